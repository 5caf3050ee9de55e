"""Drag beyond Coulomb and viscous friction: the Stribeck rise, windage, a cold bearing, wander and jumps."""

import math

from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, Record
from sim_bridge.plant.noise import Noise, draw


class Drag(Record):
    coulomb_nm: PerWheel
    viscous_nm_s: PerWheel
    stribeck_nm: PerWheel
    stribeck_rad_s: PerWheel
    windage_nm_s2: PerWheel
    cold_share: PerWheel
    warm_up_s: PerWheel
    wander_sigma_nm: PerWheel
    wander_s: PerWheel
    most_jump_nm: PerWheel
    jump_every_s: PerWheel

    aged_s: float
    warmth: PerWheel  # from 0, cold, to 1
    wander_nm: PerWheel
    jump_nm: PerWheel
    jumps_at_s: PerWheel


@kernel
def extra_drag_nm(drag: Drag, i: int, speed_rad_s: float) -> float:
    """It may be negative, but never by so much that dry friction would push."""
    nominal_nm = drag.coulomb_nm[i] + drag.viscous_nm_s[i] * abs(speed_rad_s)
    extra_nm = drag.cold_share[i] * (1 - drag.warmth[i]) * nominal_nm + drag.wander_nm[i] + drag.jump_nm[i]
    if drag.stribeck_nm[i] > 0:
        extra_nm += drag.stribeck_nm[i] * math.exp(-((speed_rad_s / drag.stribeck_rad_s[i]) ** 2))
    return max(-drag.coulomb_nm[i], extra_nm + drag.windage_nm_s2[i] * speed_rad_s**2)


@kernel
def _uniform(noise: Noise) -> float:
    return 0.5 * math.erfc(draw(noise, 1.0) / math.sqrt(2))


@kernel
def age_bearing(drag: Drag, noise: Noise, i: int, turning: bool, time_s: float) -> None:
    """A bearing warms while it turns. Its drag wanders about the mean, and now and then jumps up, or back."""
    elapsed_s = time_s - drag.aged_s
    if drag.cold_share[i] > 0:
        drag.warmth[i] -= (turning - drag.warmth[i]) * math.expm1(-elapsed_s / drag.warm_up_s[i])
    if drag.wander_sigma_nm[i] > 0:
        kept = math.exp(-elapsed_s / drag.wander_s[i])
        fresh_nm = draw(noise, drag.wander_sigma_nm[i]) * math.sqrt(1 - kept**2)
        drag.wander_nm[i] = kept * drag.wander_nm[i] + fresh_nm
    if drag.most_jump_nm[i] > 0 and time_s >= drag.jumps_at_s[i]:
        drag.jump_nm[i] = 0.0 if drag.jump_nm[i] > 0 else drag.most_jump_nm[i] * _uniform(noise)
        drag.jumps_at_s[i] = time_s - drag.jump_every_s[i] * math.log(_uniform(noise))
