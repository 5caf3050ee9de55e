"""Where the reference is to go: to the target, or as near to it as the wheels can hold the momentum."""

import math

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Record, Vector
from fsw.decision import Decision, decide
from fsw.envelope import Envelope, fullness
from fsw.guidance.momentum import Burden, fullness_after, is_passable, momentum_at, nearest_holdable_turn
from fsw.guidance.two_wheels import fastest_roll_rad_s, needed_tilt_rad, slowest_roll_rad_s, turn_to_tilted
from fsw.model import Model
from fsw.signals import Estimate, Goal, Mode, Reference, Tick, WheelUse
from fsw.vectors import (
    ZERO,
    Quat,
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
RELIEF_SHARE = 0.9  # of the momentum that overloaded two wheels: with less, pointing is tried again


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
    overloaded: Decision  # with two wheels: pointing would fill one of them
    overload_nms: float


@kernel
def _with_every_axis(envelope: Envelope, burden: Burden, course: Course, momentum_nms: Vec) -> bool:
    """Keep the turn out of attitudes at which the wheels would overflow. True if that stops it short."""
    whole_rad = vec(course.to_go_rad)
    if is_passable(envelope, burden, momentum_nms, whole_rad):
        return False
    turn_rad, found = nearest_holdable_turn(envelope, burden, momentum_nms, whole_rad)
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
    to_goal: Quat,
    momentum_nms: Vec,
) -> tuple[bool, bool]:
    """Aim the pointed axis. Returns the cases for tilting it, and for giving it up."""
    pointed = vec(use.pointed_axis)
    target = rotate(to_goal, pointed)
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
    store(
        course.to_go_rad, turn_to_tilted(pointed, target, momentum_nms, course.tilted.taken * course.tilt_rad)
    )

    course.resting = course.overloaded.taken
    if course.overloaded.taken:
        return tilt, norm(momentum_nms) > RELIEF_SHARE * course.overload_nms
    course.overload_nms = norm(momentum_nms)
    return tilt, fullness(envelope, sub(momentum_nms, burden.idle_nms)) > burden.moving_share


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
) -> bool:
    """True if a decision has changed, or holds for a new target too."""
    if new_goal:
        course.short.changes = course.tilted.changes = course.overloaded.changes = 0
    to_goal = relative(reference.attitude_wxyz, goal.attitude_wxyz)
    momentum_nms = momentum_at(burden, quat(reference.attitude_wxyz))
    store(course.to_go_rad, matvec(model.controlled, rotation_vector(to_goal)))
    store(course.goal_rad_s, rotate(to_goal, goal.rate_rad_s))
    free = model.controlled_count == 3  # on a table, a turn makes no room in the wheels
    course.resting, course.gentle_s = goal.mode == Mode.DETUMBLE.value or (free and use.lost_axes > 1), 0.0

    short = tilt = overload = False
    if course.resting:
        store(course.to_go_rad, ZERO)
    elif norm(use.pointed_axis) > 0:
        tilt, overload = _with_two_wheels(
            model, estimate, use, envelope, burden, course, to_goal, momentum_nms
        )
    elif free and model.stores_momentum:
        short = _with_every_axis(envelope, burden, course, momentum_nms)
    if course.gentle_s:
        scatter_rad = burden.noise_nms / max(norm(momentum_nms), burden.noise_nms, 1e-30)
        course.gentle_s = math.sqrt(scatter_rad / (NOISE_SHARE * envelope.weakest_acceleration_rad_s2))

    course.retell = new_goal and short and course.short.taken != 0 and course.target_too_full != 0
    news = decide(course.short, short, tick.elapsed_s) or course.retell != 0
    news |= decide(course.tilted, tilt, tick.elapsed_s)
    return decide(course.overloaded, overload, tick.elapsed_s) or news
