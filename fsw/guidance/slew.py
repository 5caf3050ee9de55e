"""Eigenaxis slews, close to time-optimal, inside what the usable wheels can give.

The reference is an ideal spacecraft under a time-optimal feedback law. It needs no stored plan: when a
wheel fails, the envelope shrinks and the rest of the slew is planned from where the reference is. If the
real spacecraft cannot keep up, the reference restarts from the estimate and asks for less.
"""

import math

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Quaternion, Record, Vector
from fsw.envelope import (
    Envelope,
    find_envelope,
    fullness,
    is_outdated,
    momentum_noise_nms,
    reach,
    speed_shares,
)
from fsw.guidance.approach import TAIL_RAD, Approach, approach_acceleration, speed_within
from fsw.guidance.course import NOISE_SHARE, Course, set_course
from fsw.guidance.momentum import Burden, attainable_rate, follow_momentum, momentum_at, settling_rate
from fsw.guidance.two_wheels import follow_roll
from fsw.model import Model
from fsw.signals import Allocation, Demand, Estimate, Goal, Reference, Tick, WheelUse
from fsw.stage import Context, Stage
from fsw.vectors import (
    ZERO,
    Vec,
    add,
    conjugate,
    cross,
    dot,
    matvec,
    multiply,
    norm,
    quat,
    rotate,
    scale,
    store,
    sub,
    turned,
    vec,
)

CATCHING_UP = 1.06  # times the torque planned for braking, which steers the reference back onto its curve
GYROSCOPIC_SHARE = 0.4  # of the weakest torque, which ω × H may take up
MOST_GYROSCOPIC_SHARE = 0.6  # of the torque allowed, when a fault has left ω × H larger than planned
CHASING_SHARE = 0.95  # of the rate limit, for a target that outruns it: the rest steers
PATIENCE = 10  # latencies of saturation before a restart
CAUTION = 0.95  # what each restart leaves of the torque share, down to half
FORGIVENESS = 10  # patiences without saturation, to undo one restart
SMOOTHING_S, SMOOTHING_LATENCIES = 1.0, 3  # of the measured momentum: the longer of the two
JUMP_SHARE, JUMP_SIGMAS = (
    0.1,
    6.0,
)  # of a wheel's momentum, and of the noise: more than the model's errors give
DECIDING_SMOOTHINGS = 2  # for which a case must hold before the target is given up


class Plan(Record):
    torque_share: float
    momentum_share: float
    max_rate_rad_s: float

    confidence: float
    saturated_s: float
    updated_s: float
    goal_wxyz: Quaternion
    goal_revision: int
    wheel_revision: int
    momentum_nms: Vector  # of body and wheels, in the reference's axes
    # What the commands must give before the body accelerates at all.
    bias_nm: Vector
    gyroscopic_nm: Vector

    envelope: Envelope
    approach: Approach
    burden: Burden
    course: Course


class Slew(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        config, model = context.config.guidance, context.model
        plan = Plan(
            torque_share=config.torque_share,
            momentum_share=config.momentum_share,
            max_rate_rad_s=math.radians(config.max_rate_deg_s or math.inf),
            updated_s=-math.inf,
            goal_revision=-1,
            wheel_revision=-1,
        )
        burden, self._course = plan.burden, plan.course
        burden.resting_share, burden.moving_share = speed_shares(context.config)
        burden.smoothing_s = max(SMOOTHING_S, SMOOTHING_LATENCIES * model.latency_s)
        burden.noise_nms = momentum_noise_nms(model)
        capacity_nms = float(max(model.rotor_inertia_kg_m2 * model.max_speed_rad_s))
        burden.jump_nms = JUMP_SHARE * capacity_nms + JUMP_SIGMAS * burden.noise_nms
        self._course.max_roll_rad_s = math.radians(context.config.recovery.max_roll_deg_s)
        self._told_short = self._told_tilted = 0
        for decision in (self._course.short, self._course.tilted, self._course.overloaded):
            decision.first_patience_s = DECIDING_SMOOTHINGS * burden.smoothing_s
        inputs = model, context.tick, context.estimate, context.wheel_use, context.goal
        self.update = bind(_update, *inputs, context.demand, context.allocation, plan, context.reference)

    def report(self) -> None:
        course, emit = self._course, self.context.emit
        if course.short.taken > self._told_short:
            needed = f"{course.fullness_at_target:.0%} of their top speed".replace("%", " %")
            where = (
                f"at the target (it would take {needed})" if course.target_too_full else "on the way there"
            )
            text = (
                f"the wheels cannot hold the momentum {where}: stopping at the nearest attitude that they can"
            )
            emit("warning", "stopping_short", text, speed_share=course.fullness_at_target)
        elif course.short.taken < self._told_short:
            emit("info", "target_in_reach", "the wheels can hold the momentum at the target again")
        tilted = course.tilted.taken | course.overloaded.taken
        if tilted > self._told_tilted:
            tilt_deg = math.degrees(course.tilt_rad)
            how = (
                "the body is only brought to rest"
                if course.overloaded.taken
                else f"the pointed axis rests {tilt_deg:.1f}° off it"
            )
            emit(
                "warning",
                "pointing_given_up",
                f"two wheels cannot hold the momentum on target: {how}",
                tilt_deg=tilt_deg,
            )
        elif tilted < self._told_tilted:
            emit("info", "pointing_regained", "the momentum allows the target again")
        self._told_short, self._told_tilted = course.short.taken, tilted


@kernel
def _bound_approach(model: Model, plan: Plan, goal_rad_s: Vec) -> None:
    """How hard the reference can brake on its way, and how fast it may go."""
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
        envelope, envelope.torque_nm, share, vec(plan.bias_nm), backwards, set_aside_nm
    )

    # The wheels hold H − J ω, and H is fixed in space: it must fit both now and on arrival.
    speed_rad_s = speed_within(plan.max_rate_rad_s, goal_rad_s, axis)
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
def _advance(tick: Tick, reference: Reference, period_s: float) -> None:
    """Last tick's acceleration was meant for one period; after an overrun the reference coasts."""
    before = vec(reference.rate_rad_s)
    after = add(before, scale(period_s, reference.acceleration_rad_s2))
    turn_rad = add(scale(period_s / 2, add(before, after)), scale(tick.elapsed_s - period_s, after))
    store(reference.attitude_wxyz, turned(reference.attitude_wxyz, turn_rad))
    store(reference.rate_rad_s, after)


@kernel
def _carry_on(
    model: Model, tick: Tick, estimate: Estimate, goal: Goal, plan: Plan, reference: Reference, short: bool
) -> bool:
    """Bring the reference up to now, or restart it if the body cannot keep up. True if the loop was open."""
    patience_s = PATIENCE * model.latency_s
    plan.saturated_s = plan.saturated_s + tick.elapsed_s if short else 0.0
    fallen_behind = plan.saturated_s > patience_s
    if fallen_behind:
        plan.saturated_s, plan.confidence = 0.0, max(0.5, CAUTION * plan.confidence)
    elif not short:
        plan.confidence = min(
            1.0, plan.confidence + (1 - CAUTION) * tick.elapsed_s / (FORGIVENESS * patience_s)
        )
    was_open = tick.time_s - plan.updated_s > tick.elapsed_s + model.period_s / 2
    if fallen_behind or was_open:
        store(reference.attitude_wxyz, estimate.attitude_wxyz)
        store(reference.rate_rad_s, matvec(model.controlled, estimate.rate_rad_s))
    else:
        _advance(tick, reference, model.period_s)
        if goal.revision == 0:  # holding the start: a better estimate of it is no call for a slew
            refined = multiply(goal.attitude_wxyz, conjugate(plan.goal_wxyz))
            store(reference.attitude_wxyz, multiply(refined, reference.attitude_wxyz))
    plan.updated_s = tick.time_s
    store(plan.goal_wxyz, goal.attitude_wxyz)
    return was_open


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
def _pursue(model: Model, use: WheelUse, plan: Plan, rate_rad_s: Vec, lag_s: float) -> Vec:
    """The acceleration towards the course's end, bent where the wheels have no room for the rate that it leads to."""
    goal_rad_s, pointed = vec(plan.course.goal_rad_s), vec(use.pointed_axis)
    if norm(goal_rad_s) > plan.max_rate_rad_s:
        goal_rad_s = scale(CHASING_SHARE * plan.max_rate_rad_s / norm(goal_rad_s), goal_rad_s)
    goal_rad_s = sub(goal_rad_s, scale(dot(pointed, goal_rad_s), pointed))
    _bound_approach(model, plan, goal_rad_s)
    roll_rad_s = scale(dot(pointed, rate_rad_s), pointed)
    closing_rad_s = sub(sub(rate_rad_s, goal_rad_s), roll_rad_s)
    acceleration = approach_acceleration(
        plan.approach, vec(plan.course.to_go_rad), closing_rad_s, model.period_s
    )
    acceleration = add(acceleration, cross(closing_rad_s, roll_rad_s))  # the line to the target does not roll
    acceleration = _affordable(model, plan, matvec(model.controlled, acceleration))

    burden, ahead_rad_s = plan.burden, add(rate_rad_s, scale(lag_s, acceleration))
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
def _update(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    use: WheelUse,
    goal: Goal,
    demand: Demand,
    allocation: Allocation,
    plan: Plan,
    reference: Reference,
) -> bool:
    """True if the target has been given up, or taken up again."""
    envelope, burden, course = plan.envelope, plan.burden, plan.course
    if plan.wheel_revision != use.revision or is_outdated(model, use, envelope):
        find_envelope(model, use, envelope)
    if plan.goal_revision != goal.revision:
        course.short.changes = course.tilted.changes = course.overloaded.changes = 0
    if plan.wheel_revision != use.revision or plan.goal_revision != goal.revision:
        plan.wheel_revision, plan.goal_revision, plan.confidence = use.revision, goal.revision, 1.0
    short = norm(matvec(envelope.reachable, allocation.shortfall_nm)) > 0.05 * norm(demand.torque_nm)
    was_open = _carry_on(model, tick, estimate, goal, plan, reference, short)
    follow_momentum(model, estimate, use, burden, math.inf if was_open else tick.elapsed_s)
    if norm(use.pointed_axis) > 0:
        follow_roll(estimate, vec(use.pointed_axis), reference)

    news = set_course(model, tick, estimate, use, goal, envelope, burden, reference, course)
    if course.resting:
        store(reference.attitude_wxyz, estimate.attitude_wxyz)
    if (
        course.resting and use.lost_axes and norm(use.pointed_axis) == 0
    ):  # what no wheel can change is taken as it is
        slip_nms = matvec(model.inertia_kg_m2, sub(estimate.rate_rad_s, reference.rate_rad_s))
        slip_rad_s = matvec(model.inverse_inertia, sub(slip_nms, matvec(envelope.reachable, slip_nms)))
        store(reference.rate_rad_s, add(reference.rate_rad_s, slip_rad_s))
    store(plan.momentum_nms, momentum_at(burden, quat(reference.attitude_wxyz)))

    rate_rad_s, acceleration = vec(reference.rate_rad_s), ZERO
    if envelope.face_count:
        lag_s = max(model.latency_s, burden.noise_nms / (NOISE_SHARE * envelope.weakest_torque_nm))
        drift = _set_torque_aside(model, use, plan, rate_rad_s)
        if course.resting:
            acceleration = _come_to_rest(model, use, plan, rate_rad_s, lag_s)
        else:
            acceleration = _pursue(model, use, plan, rate_rad_s, lag_s)
        acceleration = add(_affordable(model, plan, acceleration), drift)
    store(reference.acceleration_rad_s2, acceleration)
    return news
