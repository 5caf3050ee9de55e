"""Where the reference is to go: to the target, or as near to it as the wheels can hold the momentum."""

import math

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Record, Vector
from fsw.decision import Decision, decide
from fsw.envelope import Envelope
from fsw.guidance.laden import is_laden, is_tumbling, restful_turn
from fsw.guidance.momentum import Burden, fullness_after, is_passable, momentum_at, nearest_holdable_turn
from fsw.guidance.two_wheels import (
    fastest_roll_rad_s,
    needed_tilt_rad,
    rolls_for_ever,
    slowest_roll_rad_s,
    swing,
    turn_to_tilted,
)
from fsw.model import Model
from fsw.signals import Estimate, Goal, Mode, Reference, Tick, WheelUse
from fsw.vectors import (
    ZERO,
    Vec,
    dot,
    matvec,
    norm,
    quat,
    relative,
    rotate,
    rotation_vector,
    store,
    sub,
    vec,
)

NOISE_SHARE = 0.02  # of the weakest torque, which the noise in the measured momentum may take up
WORTH_TELLING_RAD = math.radians(0.05)
STALLED_SHARE = 0.1  # of the way to the target: with less of it open, the reference has all but stopped
LEAST_TILT_RAD = math.radians(3)


class Course(Record):
    max_roll_rad_s: float  # a slower roll is not worth a tilt

    resting: int  # no attitude is aimed at: the body is only brought to rest
    to_go_rad: Vector
    goal_rad_s: Vector  # the target's own rate, in the reference's axes
    gentle_s: float  # where the end follows from the noisy momentum, the least time to close on it

    short: Decision  # of the target, for want of room in the wheels
    fullness_at_target: float
    target_too_full: int
    retell: int  # a new target is out of reach, like the one before
    tilted: Decision  # with two wheels: the pointed axis gives way to stop the roll
    tilt_rad: float
    laden: int  # the wheels could not hold ω × H off, so they only damp


@kernel
def _with_every_axis(envelope: Envelope, burden: Burden, course: Course, momentum_nms: Vec) -> bool:
    """Keep the turn out of attitudes at which the wheels would overflow. True if that stops it short."""
    whole_rad = vec(course.to_go_rad)
    if is_passable(envelope, burden, momentum_nms, whole_rad):
        return False
    turn_rad, found = nearest_holdable_turn(envelope, burden, momentum_nms, whole_rad)
    if found and fullness_after(envelope, burden, momentum_nms, ZERO) > 1:
        # Until it is out of here the body cannot stop turning, so the shortest way out comes before the target.
        turn_rad, found = nearest_holdable_turn(envelope, burden, momentum_nms, ZERO)
    store(course.to_go_rad, turn_rad)
    course.resting, course.gentle_s = not found, math.inf
    course.fullness_at_target = fullness_after(envelope, burden, momentum_nms, whole_rad)
    course.target_too_full = course.fullness_at_target > burden.resting_share
    if not found:
        return True
    stalled = course.short.taken > 0 or norm(turn_rad) < STALLED_SHARE * norm(whole_rad)
    return norm(sub(whole_rad, turn_rad)) > WORTH_TELLING_RAD and (course.target_too_full > 0 or stalled)


@kernel
def _with_two_wheels(
    model: Model,
    estimate: Estimate,
    use: WheelUse,
    envelope: Envelope,
    burden: Burden,
    course: Course,
    target: Vec,
    momentum_nms: Vec,
) -> bool:
    """Aim the pointed axis. True if it has to be tilted off its target."""
    pointed = vec(use.pointed_axis)
    course.tilt_rad = needed_tilt_rad(envelope, pointed, target, momentum_nms)
    if course.tilted.taken:
        roll_rad_s = fastest_roll_rad_s(model, envelope, pointed, target, momentum_nms)
        tilt = course.tilt_rad > 0 and roll_rad_s > course.max_roll_rad_s / 2
        course.gentle_s = math.inf
    else:
        roll_rad_s = slowest_roll_rad_s(
            model, envelope, estimate, use, target, momentum_nms, burden.noise_nms
        )
        roll_rad_s = min(roll_rad_s, abs(dot(pointed, estimate.rate_rad_s)))
        tilt = course.tilt_rad > LEAST_TILT_RAD and roll_rad_s > course.max_roll_rad_s
        tilt &= rolls_for_ever(envelope, pointed, target, momentum_nms)
    store(
        course.to_go_rad, turn_to_tilted(pointed, target, momentum_nms, course.tilted.taken * course.tilt_rad)
    )
    return tilt


@kernel
def _with_two_laden_wheels(
    envelope: Envelope, burden: Burden, course: Course, pointed: Vec, target: Vec, momentum_nms: Vec
) -> bool:
    """Likewise, by turns that leave the body at rest."""
    whole_rad = swing(pointed, target)
    store(course.to_go_rad, restful_turn(envelope, burden, pointed, momentum_nms, whole_rad))
    course.tilt_rad = norm(whole_rad)
    if course.tilted.taken:
        return course.tilt_rad > LEAST_TILT_RAD / 2
    spins = abs(dot(envelope.lost_axis, burden.idle_nms)) > norm(momentum_nms)
    stalled = norm(course.to_go_rad) < STALLED_SHARE * course.tilt_rad
    return course.tilt_rad > LEAST_TILT_RAD and (spins or stalled)


@kernel
def set_course(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    use: WheelUse,
    goal: Goal,
    envelope: Envelope,
    burden: Burden,
    reference: Reference,
    course: Course,
    new_goal: bool,
    upset: bool,
) -> bool:
    """True if a decision has changed, or holds for a new target too."""
    if new_goal:
        course.short.changes = course.tilted.changes = 0
    to_goal = relative(reference.attitude_wxyz, goal.attitude_wxyz)
    momentum_nms = momentum_at(burden, quat(reference.attitude_wxyz))
    store(course.to_go_rad, matvec(model.controlled, rotation_vector(to_goal)))
    store(course.goal_rad_s, rotate(to_goal, goal.rate_rad_s))
    free = model.controlled_count == 3  # on a table, a turn makes no room in the wheels
    course.resting, course.gentle_s = goal.mode == Mode.DETUMBLE.value or (free and use.lost_axes > 1), 0.0

    pointed = vec(use.pointed_axis)
    target = rotate(to_goal, pointed)
    was_laden = course.laden
    course.laden = norm(pointed) > 0 and is_laden(model, envelope, burden, pointed, momentum_nms, was_laden)

    short = tilt = False
    if course.resting:
        store(course.to_go_rad, ZERO)
    elif course.laden:
        tilt = _with_two_laden_wheels(envelope, burden, course, pointed, target, momentum_nms)
    elif norm(pointed) > 0:
        tilt = _with_two_wheels(model, estimate, use, envelope, burden, course, target, momentum_nms)
    elif free and model.stores_momentum:
        short = _with_every_axis(envelope, burden, course, momentum_nms)
    if (course.resting or upset) and free and model.stores_momentum and not use.lost_axes:
        course.laden = is_tumbling(envelope, vec(estimate.rate_rad_s), momentum_nms, was_laden)
        course.resting |= course.laden  # steering for the target would keep the nutation going
    if course.gentle_s:
        scatter_rad = burden.noise_nms / max(norm(momentum_nms), burden.noise_nms, 1e-30)
        course.gentle_s = math.sqrt(scatter_rad / (NOISE_SHARE * envelope.weakest_acceleration_rad_s2))

    course.retell = new_goal and short and course.short.taken != 0 and course.target_too_full != 0
    news = decide(course.short, short, tick.elapsed_s) or course.retell != 0
    return decide(course.tilted, tilt, tick.elapsed_s) or news
