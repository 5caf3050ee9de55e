"""The reference's acceleration along its course, inside the torque and the momentum that the wheels have."""

import math

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Quaternion, Record, Vector
from fsw.envelope import Envelope, fullness, reach
from fsw.guidance.approach import (
    CATCHING_UP,
    TAIL_RAD,
    Approach,
    approach_acceleration,
    is_off_course,
    speed_within,
)
from fsw.guidance.course import LEAST_TILT_RAD, NOISE_SHARE, Course
from fsw.guidance.laden import restful_part
from fsw.guidance.momentum import Burden, attainable_rate, mean_inertia_kg_m2, settling_rate
from fsw.guidance.sharing import nearest_motion
from fsw.model import Model, total_momentum_nms
from fsw.signals import WheelUse
from fsw.vectors import (
    ZERO,
    Vec,
    add,
    cross,
    dot,
    matvec,
    norm,
    rotate,
    scale,
    store,
    sub,
    turned,
    vec,
)

GYROSCOPIC_SHARE = 0.4  # of the weakest torque, which ω × H may take up
MOST_GYROSCOPIC_SHARE = 0.6  # of the torque allowed, when a fault has left ω × H larger than planned
CHASING_SHARE = 0.95  # of the rate limit, for a target that outruns it: the rest steers
EMERGENCY_SHARE = 0.97  # of the torque, to stop a body that a fault has upset
OVERREACH = 30.0  # times the straight acceleration, which is asked for to bring every wheel in
BIAS_TICKS = 40  # over which the bias is smoothed
BIAS_JUMP_SHARE = 0.1  # of the weakest torque: a larger change of it is planned for at once
DAMPING_LAG_RAD = 0.5  # phase that delay may take from a law that only damps
CREEP_SHARE = 0.12  # of that law's pace: a slower turn does not stir the body up
DRIFT_SHARE = 0.25  # of that pace, at which a drift is learned without overshoot
FILLING_LAGS = 5.0  # in which a wheel closes on its top speed


class Plan(Record):
    torque_share: float
    momentum_share: float
    max_rate_rad_s: float

    confidence: float
    upset: int  # by a fault, so that it cannot stop at the target, or has passed it
    saturated_s: float
    updated_s: float
    goal_wxyz: Quaternion
    goal_revision: int
    wheel_revision: int
    momentum_nms: Vector  # of body and wheels, in the reference's axes
    # What the commands must give before the body accelerates at all.
    bias_nm: Vector
    gyroscopic_nm: Vector
    steady_bias_nm: Vector  # smoothed: the braking curve would magnify every waver of a fault's estimate
    drift_rad_s: Vector  # that two laden wheels make up for

    envelope: Envelope
    approach: Approach
    burden: Burden
    course: Course


@kernel
def _bound_approach(model: Model, plan: Plan, goal_rad_s: Vec, thrown: bool) -> None:
    """How hard the reference can brake on its way, and how fast it may go.

    A body that is being thrown away is far from any cruise. With none to aim at, its light axes turn back at once.
    """
    envelope, approach, to_go_rad = plan.envelope, plan.approach, vec(plan.course.to_go_rad)
    weakest_rad_s2, momentum_nms = envelope.weakest_acceleration_rad_s2, vec(plan.momentum_nms)
    approach.tail_s = max(model.period_s / 2, math.sqrt(TAIL_RAD / weakest_rad_s2), plan.course.gentle_s)
    approach.braking_rad_s2, approach.cruise_rad_s = weakest_rad_s2, math.inf
    if norm(to_go_rad) < 1e-14:
        return
    axis = scale(1 / norm(to_go_rad), to_go_rad)
    backwards = scale(-1.0, matvec(envelope.steered, matvec(model.inertia_kg_m2, axis)))

    # ω × H turns with the body, so its whole size is set aside.
    share, set_aside_nm = min(plan.torque_share * plan.confidence, 1 / CATCHING_UP), norm(plan.gyroscopic_nm)
    approach.braking_rad_s2 = reach(
        envelope, envelope.torque_nm, share, vec(plan.steady_bias_nm), backwards, set_aside_nm
    )

    approach.cruise_rad_s = speed_rad_s = speed_within(plan.max_rate_rad_s, goal_rad_s, axis)
    if thrown:
        return

    # The wheels hold H − J ω, and H is fixed in space: it must fit both now and on arrival.
    elsewhere_nms = add(plan.burden.idle_nms, matvec(model.inertia_kg_m2, goal_rad_s))
    on_arrival_nms = rotate(turned((1.0, 0.0, 0.0, 0.0), scale(-1.0, to_go_rad)), momentum_nms)
    for total_nms in (momentum_nms, on_arrival_nms):
        held_nms = sub(total_nms, elsewhere_nms)
        room_rad_s = reach(envelope, envelope.momentum_nms, plan.momentum_share, held_nms, backwards, 0.0)
        speed_rad_s = min(speed_rad_s, room_rad_s)
    across_nms = norm(matvec(model.controlled, cross(axis, momentum_nms)))
    if model.stores_momentum and across_nms > 0:
        speed_rad_s = min(speed_rad_s, GYROSCOPIC_SHARE * envelope.weakest_torque_nm / across_nms)
    approach.cruise_rad_s = speed_rad_s


@kernel
def _set_torque_aside(model: Model, use: WheelUse, plan: Plan, rate_rad_s: Vec) -> Vec:
    """Holding ω × H off does no braking. What would take too much is left to turn the rate, as is returned."""
    envelope, share, held = plan.envelope, plan.torque_share * plan.confidence, 1.0
    gyroscopic_nm = matvec(envelope.steered, cross(rate_rad_s, plan.momentum_nms))
    if norm(gyroscopic_nm) > GYROSCOPIC_SHARE * share * envelope.weakest_torque_nm:
        held = min(
            1.0, reach(envelope, envelope.torque_nm, MOST_GYROSCOPIC_SHARE * share, ZERO, gyroscopic_nm, 0.0)
        )
    store(plan.gyroscopic_nm, scale(held, gyroscopic_nm))
    bias_nm = ZERO
    for i in range(model.wheel_count):
        bias_nm = add(bias_nm, scale(use.bias_nm[i], model.axes[i]))
    store(plan.bias_nm, bias_nm)
    change_nm = sub(bias_nm, plan.steady_bias_nm)
    weight = 1.0 if norm(change_nm) > BIAS_JUMP_SHARE * envelope.weakest_torque_nm else 1 / BIAS_TICKS
    store(plan.steady_bias_nm, add(plan.steady_bias_nm, scale(weight, change_nm)))
    return matvec(model.inverse_inertia, scale(held - 1, gyroscopic_nm))


@kernel
def _affordable(model: Model, plan: Plan, acceleration: Vec) -> Vec:
    envelope, share = plan.envelope, plan.torque_share * plan.confidence
    if dot(acceleration, plan.course.to_go_rad) < 0:
        share = min(1.0, CATCHING_UP * share)
    torque_nm = matvec(envelope.steered, matvec(model.inertia_kg_m2, acceleration))
    idle_nm = add(plan.bias_nm, plan.gyroscopic_nm)
    return scale(min(1.0, reach(envelope, envelope.torque_nm, share, idle_nm, torque_nm, 0.0)), acceleration)


@kernel
def _offer_torque(model: Model, use: WheelUse, plan: Plan, share: float) -> None:
    sharing = plan.burden.sharing
    for i in range(model.wheel_count):
        most_nm = min(use.max_torque_nm[i], plan.envelope.available_nm[i])
        sharing.taken[i], sharing.most[i] = 0.0, share * abs(use.effectiveness[i]) * most_nm


@kernel
def _hardest(model: Model, use: WheelUse, plan: Plan, rate_rad_s: Vec, acceleration: Vec) -> Vec:
    """Every wheel brakes, even if that bends the way to the target, and none is kept to hold ω × H off."""
    gyroscopic_nm = cross(rate_rad_s, plan.momentum_nms)
    most_rad_s2 = norm(_affordable(model, plan, acceleration)) + norm(
        matvec(model.inverse_inertia, gyroscopic_nm)
    )
    if norm(acceleration) > OVERREACH * most_rad_s2:
        acceleration = scale(OVERREACH * most_rad_s2 / norm(acceleration), acceleration)
    _offer_torque(model, use, plan, max(plan.torque_share, EMERGENCY_SHARE))
    return nearest_motion(
        model, plan.burden.sharing, scale(-1.0, add(plan.bias_nm, gyroscopic_nm)), acceleration
    )


@kernel
def _pursue(model: Model, use: WheelUse, plan: Plan, rate_rad_s: Vec, lag_s: float) -> Vec:
    """The acceleration towards the course's end, bent where the wheels have no room for the rate that it leads to."""
    goal_rad_s, pointed = vec(plan.course.goal_rad_s), vec(use.pointed_axis)
    if norm(goal_rad_s) > plan.max_rate_rad_s:
        goal_rad_s = scale(CHASING_SHARE * plan.max_rate_rad_s / norm(goal_rad_s), goal_rad_s)
    goal_rad_s = sub(goal_rad_s, scale(dot(pointed, goal_rad_s), pointed))
    roll_rad_s = scale(dot(pointed, rate_rad_s), pointed)
    closing_rad_s = sub(sub(rate_rad_s, goal_rad_s), roll_rad_s)
    _bound_approach(model, plan, goal_rad_s, plan.upset > 0 and dot(closing_rad_s, plan.course.to_go_rad) < 0)
    acceleration = approach_acceleration(
        plan.approach, vec(plan.course.to_go_rad), closing_rad_s, model.period_s
    )
    acceleration = add(acceleration, cross(closing_rad_s, roll_rad_s))  # the line to the target does not roll
    acceleration = matvec(model.controlled, acceleration)
    plan.upset &= is_off_course(plan.approach, vec(plan.course.to_go_rad), closing_rad_s)

    burden, ahead_rad_s = plan.burden, add(rate_rad_s, scale(lag_s, _affordable(model, plan, acceleration)))
    held_nms = sub(sub(plan.momentum_nms, burden.idle_nms), matvec(model.inertia_kg_m2, ahead_rad_s))
    if fullness(plan.envelope, held_nms) <= burden.moving_share:
        return acceleration
    ahead_rad_s = attainable_rate(
        model, use, burden, vec(plan.momentum_nms), ahead_rad_s, burden.moving_share
    )
    return scale(1 / lag_s, sub(ahead_rad_s, rate_rad_s))


@kernel
def _come_to_rest(model: Model, use: WheelUse, plan: Plan, rate_rad_s: Vec, lag_s: float) -> Vec:
    burden, momentum_nms = plan.burden, vec(plan.momentum_nms)
    has_room = fullness(plan.envelope, sub(momentum_nms, burden.idle_nms)) <= burden.resting_share
    if not model.stores_momentum or (has_room and not use.lost_axes):
        return scale(-1 / model.period_s, rate_rad_s)
    wanted_rad_s = settling_rate(model, use, burden, momentum_nms, lag_s + model.latency_s)
    return scale(1 / lag_s, sub(wanted_rad_s, rate_rad_s))


@kernel
def _creep_rad_s(model: Model, use: WheelUse, plan: Plan, momentum_nms: Vec, pace_per_s: float) -> Vec:
    """Along the course of two laden wheels. Near its end, a drift that an outside torque keeps up is learned."""
    envelope, course = plan.envelope, plan.course
    learned_rad_s = add(
        plan.drift_rad_s, scale(DRIFT_SHARE * pace_per_s**2 * model.period_s, course.to_go_rad)
    )
    store(plan.drift_rad_s, learned_rad_s if course.tilt_rad < LEAST_TILT_RAD else ZERO)
    steady_rad_s = add(course.goal_rad_s, plan.drift_rad_s)
    creep_rad_s = restful_part(envelope, vec(use.pointed_axis), momentum_nms, steady_rad_s)
    creep_rad_s = add(creep_rad_s, scale(pace_per_s, course.to_go_rad))
    if norm(creep_rad_s) == 0:
        return ZERO
    most_rad_s = min(plan.max_rate_rad_s, GYROSCOPIC_SHARE * envelope.weakest_torque_nm / norm(momentum_nms))
    return scale(min(1.0, most_rad_s / norm(creep_rad_s)), creep_rad_s)


@kernel
def _damp(model: Model, use: WheelUse, plan: Plan, rate_rad_s: Vec, lag_s: float) -> Vec:
    """With laden wheels: each damps the rate about its own axis, and ω × H is left to act."""
    momentum_nms, sharing = total_momentum_nms(model, rate_rad_s, use.speed_rad_s), plan.burden.sharing
    nutation_rad_s = norm(momentum_nms) / mean_inertia_kg_m2(model)
    damping_per_s = min(DAMPING_LAG_RAD / lag_s, nutation_rad_s + norm(rate_rad_s))
    pace_per_s = CREEP_SHARE * min(damping_per_s, nutation_rad_s)
    creep_rad_s = ZERO if plan.course.resting else _creep_rad_s(model, use, plan, momentum_nms, pace_per_s)
    wanted = scale(damping_per_s, sub(creep_rad_s, rate_rad_s))
    wanted = add(wanted, matvec(model.inverse_inertia, cross(creep_rad_s, momentum_nms)))

    # The allocator would hand a full wheel's share to the others, and that is no longer sure to damp.
    _offer_torque(model, use, plan, plan.torque_share)
    for i in range(model.wheel_count):
        side = -math.copysign(1.0, dot(model.axes[i], wanted))
        room_rad_s = plan.burden.resting_share * model.max_speed_rad_s[i] - side * use.speed_rad_s[i]
        most_nm = model.rotor_inertia_kg_m2[i] * room_rad_s / (FILLING_LAGS * lag_s) - side * use.bias_nm[i]
        sharing.most[i] = min(sharing.most[i], max(0.0, most_nm))
    acceleration = nearest_motion(model, sharing, scale(-1.0, plan.bias_nm), wanted)
    return sub(acceleration, matvec(model.inverse_inertia, cross(rate_rad_s, momentum_nms)))


@kernel
def accelerate(model: Model, use: WheelUse, plan: Plan, rate_rad_s: Vec, detumbling: bool) -> Vec:
    if not plan.envelope.face_count:
        return ZERO
    # A rate that follows from the noisy momentum is approached no faster than this.
    lag_s = max(model.latency_s, plan.burden.noise_nms / (NOISE_SHARE * plan.envelope.weakest_torque_nm))
    drift = _set_torque_aside(model, use, plan, rate_rad_s)
    if plan.course.laden:
        return _damp(model, use, plan, rate_rad_s, lag_s)
    if plan.course.resting:
        acceleration = _come_to_rest(model, use, plan, rate_rad_s, lag_s)
    else:
        acceleration = _pursue(model, use, plan, rate_rad_s, lag_s)
    if plan.upset and not (use.lost_axes or detumbling):
        return _hardest(model, use, plan, rate_rad_s, acceleration)
    return add(_affordable(model, plan, acceleration), drift)
