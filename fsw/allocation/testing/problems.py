"""Allocation problems to test with.

Everything is built from `pick(n)`, a whole number below n, where 0 is the plainest choice. Hypothesis
supplies the picks for the strategies, and shrinks them; a seeded generator supplies them for long runs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.runtime.record import Floats, Integers
from hil_configs.schema.base import MAX_WHEELS

Pick = Callable[[int], int]
STEPS = 1000


@dataclass(frozen=True, eq=False)
class Case:
    axes: Floats
    demand_nm: Floats
    lower_nm: Floats
    upper_nm: Floats
    effectiveness: Floats
    bias_nm: Floats
    # What single properties need besides.
    commands_nm: Floats  # some commands within the limits: what they deliver is attainable
    effectiveness_sigma: Floats
    steering_nm: Floats
    factor: float
    rotation: Floats
    order: Integers

    @property
    def capacity_nm(self) -> float:
        """What the wheels would give if they all pulled one way: the scale of every tolerance."""
        return float(np.abs(self.effectiveness) @ np.maximum(self.upper_nm, -self.lower_nm))

    def body_torque_nm(self, torque_nm: Floats) -> Floats:
        return -self.axes.T @ (self.effectiveness * torque_nm + self.bias_nm)

    def __str__(self) -> str:
        names = ("axes", "demand_nm", "lower_nm", "upper_nm", "effectiveness", "bias_nm")
        return "\n".join(f"{name} = {getattr(self, name).tolist()}" for name in names)


def _shares(pick: Pick, count: int) -> Floats:
    """From 0 to 1."""
    return np.array([pick(STEPS + 1) for _ in range(count)]) / STEPS


def _signed(pick: Pick, count: int) -> Floats:
    """From -1 to 1."""
    return np.array([(-1) ** k * (k // 2) for k in (pick(2 * STEPS + 2) for _ in range(count))]) / STEPS


def rotation(pick: Pick) -> Floats:
    turned = np.eye(3)
    for angle in math.pi * _signed(pick, 3):
        cos, sin = math.cos(angle), math.sin(angle)
        turned = np.array([[cos, -sin, 0], [0, 0, 1], [-sin, -cos, 0]]) @ turned
    return turned


def geometry(pick: Pick, min_wheels: int = 3, max_wheels: int = MAX_WHEELS) -> Floats:
    """A pyramid, tilted or not; axes anywhere; nearly or exactly coplanar ones; or repeats of a few."""
    family, count = pick(6), min_wheels + pick(max_wheels - min_wheels + 1)
    azimuth, elevation = 2 * np.pi * np.arange(count) / count, np.full(count, math.asin(3**-0.5))
    if family == 1:
        azimuth, elevation = azimuth + 0.2 * _signed(pick, count), elevation + 0.2 * _signed(pick, count)
    elif family == 2:
        azimuth, elevation = azimuth + np.pi * _signed(pick, count), np.arcsin(_signed(pick, count))
    elif family in (3, 4):
        flatness_rad = (0.05, math.radians(1), 1e-3, 1e-4, 0.0)[pick(5)]
        azimuth, elevation = azimuth + _signed(pick, count), flatness_rad * _signed(pick, count)
    axes = np.column_stack([np.cos(azimuth), np.sin(azimuth), np.zeros(count)]) * np.cos(elevation)[:, None]
    axes[:, 2] = np.sin(elevation)
    if family == 5:
        axes = np.vstack([np.eye(3), np.full(3, 3**-0.5), -np.eye(3)])[np.arange(count) % (3 + pick(5))]
    return axes @ rotation(pick) if pick(2) else axes


def health(pick: Pick, count: int) -> Floats:
    """Effectiveness: all sound, or a mixture of sound, dead, weak and reversed wheels."""
    odds = (0, 8, 4)[pick(3)]
    effectiveness = np.ones(count)
    for wheel in range(count if odds else 0):
        fault = odds - pick(odds)
        if fault <= 3:
            effectiveness[wheel] = (0.0, -1.0, 1.0)[fault - 1] * (1 - 0.95 * pick(STEPS + 1) / STEPS)
    return effectiveness


def bounds(pick: Pick, count: int) -> tuple[Floats, Floats]:
    """Equal; unequal; lopsided, as near top speed; or a window that may leave out zero, as under slew."""
    family, scale_nm = pick(4), 10.0 ** (0, -1, -2, -3, -4, -5, -6, 1, 2, 3)[pick(10)]
    upper = 1 - 0.9 * _shares(pick, count) if family else np.ones(count)
    lower = -upper
    if family == 2:
        lower, upper = (side * np.clip(1.5 - 2 * _shares(pick, count), 0, 1) for side in (lower, upper))
    elif family == 3:
        last, reach = upper * _signed(pick, count), upper * (1 - _shares(pick, count))
        lower, upper = np.maximum(lower, last - reach), np.minimum(upper, last + reach)
    return scale_nm * lower, scale_nm * upper


def commands(pick: Pick, lower_nm: Floats, upper_nm: Floats) -> Floats:
    """Anywhere within the limits; or very small; or mostly at them."""
    gain = (1.0, 1e-3, 3.0, 1e6)[pick(4)]
    return np.clip(gain * _signed(pick, len(lower_nm)) * np.maximum(upper_nm, -lower_nm), lower_nm, upper_nm)


def demand(pick: Pick, capacity_nm: float) -> Floats:
    return capacity_nm * (0.3, 0.1, 1e-3, 0.6, 1.0, 30.0)[pick(6)] * _signed(pick, 3)


def shuffle(pick: Pick, count: int) -> Integers:
    left = list(range(count))
    return np.array([left.pop(-1 - pick(len(left))) for _ in range(count)])


def case(pick: Pick, axes: Floats) -> Case:
    count = len(axes)
    effectiveness, (lower_nm, upper_nm) = health(pick, count), bounds(pick, count)
    limits_nm = np.maximum(upper_nm, -lower_nm)
    return Case(
        axes=axes,
        demand_nm=demand(pick, float(np.abs(effectiveness) @ limits_nm) or 1.0),
        lower_nm=lower_nm,
        upper_nm=upper_nm,
        effectiveness=effectiveness,
        bias_nm=0.3 * limits_nm * _signed(pick, count) if pick(2) else np.zeros(count),
        commands_nm=commands(pick, lower_nm, upper_nm),
        effectiveness_sigma=0.1 * _shares(pick, count) ** 4 if pick(2) else np.zeros(count),
        steering_nm=limits_nm * np.roll(np.linspace(1, -0.5, count), pick(count)),
        factor=10.0 ** (3, -3, 0.5, -6)[pick(4)],
        rotation=rotation(pick),
        order=shuffle(pick, count),
    )
