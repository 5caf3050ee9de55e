"""From a rotor's motion to the speed in its telemetry register.

sensor (ripple, edges timed or counted, scale) -> PLL -> low-pass filter -> register
"""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import WHEELS, Floats, PerWheel, PerWheelInt, Record
from sim_bridge.plant.faults import INSTANT_S
from sim_bridge.plant.habits.edges import Edges, Motion, moved_on, pass_edges

RIPPLES_PER_TURN = (1, 2, 4)  # an eccentric magnet, its tilt, and the sensor's own non-linearity
FIRMWARE_STEP_S = 0.002  # how often a filter or a PLL looks at the sensor


class Tachometers(Record):
    ripple_share: PerWheel  # the amplitude of each harmonic
    ripple_phase_rad: Annotated[Floats, "f8", (WHEELS, len(RIPPLES_PER_TURN))]
    scale: PerWheel
    window_s: PerWheel  # over which edges are counted; 0: they are timed
    pll_kp_per_s: PerWheel
    pll_ki_per_s2: PerWheel
    filter_s: PerWheel
    period_s: PerWheel  # of the register; 0: it is always up to date

    window_ends_s: PerWheel
    window_began_count: PerWheelInt
    sensed_rad_s: PerWheel
    pll_error_rad: PerWheel
    pll_rad_s: PerWheel
    filtered_rad_s: PerWheel
    register_due_s: PerWheel
    register_rad_s: PerWheel
    register_s: PerWheel  # when it was written
    register_idle: PerWheelInt  # no edges were coming then


@kernel
def _sense(tachometers: Tachometers, edges: Edges, i: int, before: Motion, after: Motion) -> float:
    """Bring the sensor's reading up to date, and return its mean since `before`."""
    last_rad_s, scale = tachometers.sensed_rad_s[i], tachometers.scale[i]
    now_s, angle_rad, speed_rad_s, _ = after
    if not edges.per_turn[i]:
        ripple = 0.0
        if tachometers.ripple_share[i] > 0:
            for k in range(len(RIPPLES_PER_TURN)):
                ripple += math.cos(RIPPLES_PER_TURN[k] * angle_rad + tachometers.ripple_phase_rad[i, k])
        tachometers.sensed_rad_s[i] = scale * speed_rad_s * (1 + tachometers.ripple_share[i] * ripple)
        return (last_rad_s + tachometers.sensed_rad_s[i]) / 2

    pass_edges(edges, i, before, after)  # the ripple is in where they lie
    if tachometers.window_s[i] == 0:
        tachometers.sensed_rad_s[i] = scale * edges.timed_rad_s[i]
        return (last_rad_s + tachometers.sensed_rad_s[i]) / 2
    if now_s >= tachometers.window_ends_s[i] - INSTANT_S:
        counted = edges.count[i] - tachometers.window_began_count[i]
        tachometers.sensed_rad_s[i] = scale * counted * edges.pitch_rad[i] / tachometers.window_s[i]
        tachometers.window_began_count[i] = edges.count[i]
        tachometers.window_ends_s[i] += tachometers.window_s[i]
    return last_rad_s


@kernel
def _smooth(tachometers: Tachometers, i: int, mean_rad_s: float, step_s: float) -> None:
    """The PLL, ki / (s² + kp s + ki), by the trapezoid rule, which is stable for any gains; then the filter."""
    speed_rad_s, ki = tachometers.sensed_rad_s[i], tachometers.pll_ki_per_s2[i]
    if ki > 0:
        error_rad, last_rad_s = tachometers.pll_error_rad[i], tachometers.pll_rad_s[i]
        half_s = step_s / 2
        pull = half_s * (tachometers.pll_kp_per_s[i] + ki * half_s)
        new_error_rad = (error_rad * (1 - pull) + step_s * (mean_rad_s - last_rad_s)) / (1 + pull)
        speed_rad_s = last_rad_s + ki * half_s * (error_rad + new_error_rad)
        tachometers.pll_error_rad[i], tachometers.pll_rad_s[i] = new_error_rad, speed_rad_s
        mean_rad_s = (last_rad_s + speed_rad_s) / 2
    if tachometers.filter_s[i] > 0:
        last_rad_s = tachometers.filtered_rad_s[i]
        speed_rad_s = last_rad_s - (mean_rad_s - last_rad_s) * math.expm1(-step_s / tachometers.filter_s[i])
    tachometers.filtered_rad_s[i] = speed_rad_s


@kernel
def write_register(tachometers: Tachometers, edges: Edges, i: int, time_s: float) -> None:
    tachometers.register_rad_s[i], tachometers.register_s[i] = tachometers.filtered_rad_s[i], time_s
    tachometers.register_idle[i] = edges.per_turn[i] > 0 and tachometers.sensed_rad_s[i] == 0


@kernel
def follow_rotor(tachometers: Tachometers, edges: Edges, i: int, motion: Motion, until_s: float) -> bool:
    """True if the register was written on the way."""
    smooths = tachometers.filter_s[i] > 0 or tachometers.pll_ki_per_s2[i] > 0
    before, written = motion, False
    while before[0] < until_s:
        time_s = min(tachometers.window_ends_s[i], tachometers.register_due_s[i])
        if smooths:
            time_s = min(time_s, before[0] + FIRMWARE_STEP_S)
        after = moved_on(motion, time_s if time_s < until_s - INSTANT_S else until_s)
        _smooth(tachometers, i, _sense(tachometers, edges, i, before, after), after[0] - before[0])
        if after[0] >= tachometers.register_due_s[i] - INSTANT_S:
            write_register(tachometers, edges, i, after[0])
            tachometers.register_due_s[i] += tachometers.period_s[i]
            written = True
        before = after
    return written
