"""The law by which the reference closes on its target: as fast as it can still stop, and without a jolt.

The braking curve gives, for each angle to go, the fastest rate from which the reference can stop. The reference
follows the curve's own slope exactly, and closes any gap to it gently. So noise in the curve is not amplified, and
the switch from speeding up to braking is a short ramp. The curve ends in a straight tail, along which the torque fades.
"""

import math

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Record
from fsw.vectors import ZERO, Vec, add, dot, norm, scale, sub

TAIL_RAD = math.radians(0.01)  # too little to delay the arrival
CATCHING_UP = 1.06  # times the torque planned for braking, which steers the reference back onto its curve
# The time constant of the switch to braking, as a share of the time left. It delays the arrival by only its square.
# A brief slew takes the larger share, so that the switch is spread over more ticks.
CLOSING_SHARE, BRIEF_CLOSING_SHARE, CLOSING_TICKS = 0.03, 0.12, 20


class Approach(Record):
    """What bounds the approach along the present line to the target."""

    braking_rad_s2: float
    cruise_rad_s: float
    tail_s: float  # the time constant of the last stretch


@kernel
def _curve_rad_s(approach: Approach, to_go_rad: Vec, period_s: float) -> Vec:
    """The rate on the curve at the end of a period, half of whose turn is still to be taken off the angle."""
    angle_rad, braking, tail_s = norm(to_go_rad), approach.braking_rad_s2, approach.tail_s
    if angle_rad <= braking * tail_s * (tail_s + period_s / 2):
        return scale(1 / (tail_s + period_s / 2), to_go_rad)
    half_step = braking * period_s / 2
    speed_rad_s = math.sqrt(half_step**2 + 2 * braking * angle_rad - (braking * tail_s) ** 2) - half_step
    return scale(speed_rad_s / angle_rad, to_go_rad)


@kernel
def approach_acceleration(approach: Approach, to_go_rad: Vec, rate_rad_s: Vec, period_s: float) -> Vec:
    """For the coming period, however much torque it takes. The rate is relative to the target's."""
    if not approach.braking_rad_s2 > 0:
        return ZERO
    now_rad_s = _curve_rad_s(approach, to_go_rad, 0.0)
    next_rad_s = _curve_rad_s(approach, sub(to_go_rad, scale(period_s / 2, rate_rad_s)), period_s)
    left_s = norm(now_rad_s) / approach.braking_rad_s2
    closing_s = max(CLOSING_SHARE * left_s, min(BRIEF_CLOSING_SHARE * left_s, CLOSING_TICKS * period_s))
    closing_s = max(closing_s, period_s, approach.tail_s / 2)
    to_curve = add(
        scale(1 / period_s, sub(next_rad_s, now_rad_s)), scale(1 / closing_s, sub(now_rad_s, rate_rad_s))
    )
    if norm(now_rad_s) <= approach.cruise_rad_s:
        return to_curve
    cruise_rad_s = scale(approach.cruise_rad_s / norm(now_rad_s), now_rad_s)
    to_cruise = scale(1 / closing_s, sub(cruise_rad_s, rate_rad_s))
    return to_cruise if dot(to_cruise, now_rad_s) < dot(to_curve, now_rad_s) else to_curve


@kernel
def is_off_course(approach: Approach, to_go_rad: Vec, rate_rad_s: Vec) -> bool:
    """Whether it is moving away from the target, or faster than the plan allows."""
    most_rad_s = min(approach.cruise_rad_s, math.sqrt(2 * approach.braking_rad_s2 * norm(to_go_rad)))
    return dot(rate_rad_s, to_go_rad) < 0 or norm(rate_rad_s) > CATCHING_UP * most_rad_s


@kernel
def speed_within(max_rate_rad_s: float, base_rad_s: Vec, axis: Vec) -> float:
    """The most that can be added along `axis` to the rate `base_rad_s`, with the sum no larger than the limit."""
    along = dot(base_rad_s, axis)
    return math.sqrt(max(0.0, along**2 + max_rate_rad_s**2 - dot(base_rad_s, base_rad_s))) - along
