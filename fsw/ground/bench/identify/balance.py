"""How far a floating table is out of balance, from the momentum that gravity gave it during the pulses:

    d(J ω + wheels)/dt + ω × (J ω + wheels) = g · up × imbalance

The imbalance is the mass times the place of its centre from the pivot. J is fitted to within a factor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from drivers.runtime.record import Floats
from fsw.allocation.authority import authority_table
from fsw.ground.bench.identify.fit import Identified
from fsw.ground.bench.identify.pulses import Trace
from hil_configs.schema.base import GRAVITY_M_S2
from hil_configs.schema.config import Config
from hil_configs.schema.spacecraft import orthonormal_basis

SPAN_S = 1.0  # longer than a pulse, so that an error in its timing mostly cancels
FEWEST_SPANS = 6
CLEAR_SIGMAS = 3.0
TILT_DEG = 10.0
TRIM_KG = 0.1  # the weight whose move is given
UNSEEN_SHARE = 1e-6  # of the best-seen direction: a table that cannot turn shows nothing of the rest


@dataclass(frozen=True)
class Balance:
    imbalance_kg_m: list[float]
    sigma_kg_m: list[float]
    move_mm: list[float]  # of TRIM_KG, along each body axis; 0 where the imbalance is within its doubt
    holds_level_s: float | None  # until the wheels are full; 0 if they lack the torque, None for no limit
    holds_tilt_s: float | None  # at TILT_DEG, the worst way

    def describe(self) -> list[str]:
        figures = (
            f"{1e6 * size:.0f} +- {1e6 * sigma:.0f}"
            for size, sigma in zip(self.imbalance_kg_m, self.sigma_kg_m, strict=True)
        )
        moves = [
            f"{abs(mm):.3g} mm along {'+-'[mm < 0]}{axis}"
            for axis, mm in zip("xyz", self.move_mm, strict=True)
            if mm
        ]
        if not moves:
            return [f"balanced, as far as can be seen: [{', '.join(figures)}] g mm"]
        return [
            f"out of balance by [{', '.join(figures)}] g mm",
            f"move {1e3 * TRIM_KG:g} g by {', '.join(moves)}; half the weight, twice as far",
            f"as it is, the wheels {_holding(self.holds_level_s, 'it level')}, "
            f"and {_holding(self.holds_tilt_s, f'a tilt of {TILT_DEG:g} deg')}",
        ]


def _holding(seconds: float | None, what: str) -> str:
    if seconds == 0:
        return f"lack the torque to hold {what}"
    return f"hold {what} for {'as long as can be told' if seconds is None else f'{seconds:.0f} s'}"


def find_balance(config: Config, traces: Sequence[Trace], found: Sequence[Identified]) -> Balance | None:
    """None for a table that cannot tilt, or whose momentum cannot be followed."""
    basis, up = orthonormal_basis(config.spacecraft.controlled_axes), np.array(config.spacecraft.up)
    rows = np.array([row for trace in traces for row in trace.motion])
    can_tilt = np.linalg.norm(np.cross(basis, up)) > UNSEEN_SHARE
    turned = any(wheel.wheel_sign is not None for wheel in found)
    if (
        not (can_tilt and turned and config.wheels.all_have_tachometers)
        or np.ptp(rows[:, 0]) < FEWEST_SPANS * SPAN_S
    ):
        return None
    times_s, rates_rad_s, ups = rows[:, 0], rows[:, 1:4], rows[:, 4:7]
    body_nms, wheels_nms = (
        rates_rad_s @ np.array(config.spacecraft.inertia_kg_m2),
        _wheels_nms(config, rows, found),
    )
    ends = np.searchsorted(times_s, np.arange(times_s[0], times_s[-1], SPAN_S))

    def gained(momenta_nms: Floats, torques_nm: Floats) -> Floats:
        total_nms = momenta_nms + cumulative_trapezoid(torques_nm, times_s, axis=0, initial=0)
        return (np.diff(total_nms[ends], axis=0) @ basis.T).ravel()

    by_gravity = [gained(0 * ups, GRAVITY_M_S2 * np.cross(ups, axis)) for axis in np.eye(3)]
    columns = np.column_stack([*by_gravity, -gained(body_nms, np.cross(rates_rad_s, body_nms))])
    target = gained(wheels_nms, np.cross(rates_rad_s, wheels_nms))
    inverse = np.linalg.pinv(columns, UNSEEN_SHARE)
    figures = inverse @ target
    scatter = np.linalg.norm(target - columns @ figures) / math.sqrt(len(target) - len(figures))
    imbalance_kg_m, sigma_kg_m = figures[:3], scatter * np.linalg.norm(inverse[:3], axis=1)

    clear_kg_m = np.where(np.abs(imbalance_kg_m) > CLEAR_SIGMAS * sigma_kg_m, imbalance_kg_m, 0.0)
    level_nm, tilt_rad = (
        GRAVITY_M_S2 * float(np.linalg.norm(basis @ np.cross(up, clear_kg_m))),
        math.radians(TILT_DEG),
    )
    tilted_nm = level_nm * math.cos(tilt_rad) + GRAVITY_M_S2 * abs(clear_kg_m @ up) * math.sin(tilt_rad)
    return Balance(
        imbalance_kg_m.tolist(),
        sigma_kg_m.tolist(),
        (0.0 - 1e3 * clear_kg_m / TRIM_KG).tolist(),
        _holds_s(config, level_nm),
        _holds_s(config, tilted_nm),
    )


def _wheels_nms(config: Config, rows: Floats, found: Sequence[Identified]) -> Floats:
    """At the gyro's times, with the signs and lags that have just been found."""
    assert config.rig is not None
    wheels, count = config.wheels, config.wheels.wheel_count
    signs, lags_s = np.ones(count), np.zeros(count)
    for wheel in found:
        i = wheel.wheel - 1
        signs[i] = wheel.wheel_sign * wheels.each(config.rig.wheel_sign)[i] if wheel.wheel_sign else 1.0
        lags_s[i] = wheel.speed_lag_s or 0.0
    speeds_rad_s = [
        np.interp(rows[:, 0] + lags_s[i], rows[:, 7 + i], rows[:, 7 + count + i]) for i in range(count)
    ]
    return np.transpose(speeds_rad_s) * signs * wheels.each(wheels.inertia_kg_m2) @ wheels.spin_axes


def _holds_s(config: Config, torque_nm: float) -> float | None:
    worst = authority_table(config.flight())[0]
    if not torque_nm:
        return None
    return 0.0 if torque_nm > worst["torque_nm"] else float(worst["momentum_nms"] / torque_nm)
