"""The sub-tables of `[plant]` that the papers' plants need. Each is off unless it is given."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from hil_configs.schema.base import NonNegative, Number, PerWheel, Positive, Share, Table, Vector

MAX_INERTIA_CHANGES = 16

Interval = Annotated[Number, Field(ge=1e-4)]


class InertiaChange(Table):
    """Adds to the diagonal of the inertia from `at_s` on; with `decay_s`, it fades exponentially."""

    at_s: NonNegative = 0.0
    diagonal_kg_m2: Vector
    decay_s: Positive | None = None


def check_stays_a_body(without_rotors_kg_m2: np.ndarray, changes: list[InertiaChange]) -> None:
    """At each change and through each decay, the inertia must exceed that of the rotors."""
    times_s = {change.at_s + (change.decay_s or 0) * n / 4 for change in changes for n in range(80)}
    for time_s in sorted(times_s | {max(0.0, change.at_s - 1e-6) for change in changes}):
        added = np.zeros(3)
        for change in changes:
            if change.at_s <= time_s:
                fading = math.exp((change.at_s - time_s) / (change.decay_s or math.inf))
                added += np.multiply(fading, change.diagonal_kg_m2)
        if np.linalg.eigvalsh(without_rotors_kg_m2 + np.diag(added))[0] <= 0:
            raise ValueError(
                f"plant.inertia_changes: at {time_s:g} s they leave no inertia about some axis; take away less"
            )


class VaryingEffectiveness(Table):
    """base + random_span · U(0, 1) + amplitude · sin(2π t / period_s + phase_deg), for each wheel."""

    base: PerWheel[Number] = 1.0
    random_span: PerWheel[Number] = 0.0
    redraw_s: Interval = 1.0
    amplitude: PerWheel[Number] = 0.0
    period_s: Positive = 1.0
    phase_deg: PerWheel[Number] = 0.0


class ProportionalNoise(Table):
    """For a command beyond `above_nm`, the torque noise is `share` of it instead of `torque_noise_nm`."""

    share: Share
    above_nm: NonNegative = 0.0


class AttitudeGainError(Table):
    """The measured rotation from the inertial frame is scaled by 1 + U(−spread, spread)."""

    spread: Share
    redraw_s: Interval = 1.0


class SmallAngle(Table):
    """The linear Earth-pointing model in place of the rigid body. `matrix_scale` scales its A matrix."""

    orbit_rate_rad_s: NonNegative = 0.0
    matrix_scale: Positive = 1.0
