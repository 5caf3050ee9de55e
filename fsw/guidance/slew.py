"""Eigenaxis slews, close to time-optimal, inside what the usable wheels can give.

The reference is an ideal spacecraft under a time-optimal feedback law. It needs no stored plan: when a
wheel fails, the envelope shrinks and the rest of the slew is planned from where the reference is. If the
real spacecraft cannot keep up, the reference restarts from the estimate and asks for less.
"""

import math

from drivers.runtime.kernel import bind, kernel
from fsw.envelope import (
    Envelope,
    find_envelope,
    is_outdated,
    momentum_noise_nms,
    speed_shares,
)
from fsw.guidance.course import Course, set_course
from fsw.guidance.momentum import follow_momentum, momentum_at
from fsw.guidance.pursuit import Plan, accelerate
from fsw.guidance.two_wheels import follow_roll
from fsw.model import Model
from fsw.signals import Allocation, Demand, Estimate, Goal, Mode, Reference, Tick, WheelUse
from fsw.stage import Context, Stage
from fsw.vectors import (
    add,
    conjugate,
    matvec,
    multiply,
    norm,
    quat,
    relative,
    rotation_vector,
    scale,
    store,
    sub,
    turned,
    vec,
)

PATIENCE = 10  # latencies of saturation before a restart
ASTRAY_RAD = math.radians(15)  # from the reference: out there, the body may meet limits that the plan avoids
CAUTION = 0.95  # what each restart leaves of the torque share, down to half
FORGIVENESS = 10  # patiences without saturation, to undo one restart
SMOOTHING_S, SMOOTHING_LATENCIES = 1.0, 10  # of the measured momentum: the longer of the two
DECIDING_S, DECIDING_LATENCIES = 2.0, 6  # likewise, for which a case must hold before the target is given up
# Of a wheel's momentum, and of the noise: more of a change in H than the model's errors give.
JUMP_SHARE, JUMP_SIGMAS = 0.1, 6.0
SHORTFALL_SHARE = 0.05  # of the demand: with more than this missing, the wheels are saturated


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
        for decision in (self._course.short, self._course.tilted):
            decision.first_patience_s = max(DECIDING_S, DECIDING_LATENCIES * model.latency_s)
        inputs = model, context.tick, context.estimate, context.wheel_use, context.goal
        self.update = bind(_update, *inputs, context.demand, context.allocation, plan, context.reference)

    def report(self) -> None:
        course, emit = self._course, self.context.emit
        if course.short.taken > self._told_short or course.retell:
            emit("warning", "stopping_short", _why_short(course), speed_share=course.fullness_at_target)
        elif course.short.taken < self._told_short:
            emit("info", "target_in_reach", "the wheels can hold the momentum at the target again")
        tilted = course.tilted.taken
        if tilted > self._told_tilted:
            emit("warning", "pointing_given_up", _why_tilted(course), tilt_deg=math.degrees(course.tilt_rad))
        elif tilted < self._told_tilted:
            emit("info", "pointing_regained", "the momentum allows the target again")
        self._told_short, self._told_tilted, course.retell = course.short.taken, tilted, 0


def _why_short(course: Course) -> str:
    needed = f"{100 * course.fullness_at_target:.0f} % of their top speed, and a reserve"
    where = f"at the target (it would take {needed})" if course.target_too_full else "on the way there"
    return f"the wheels cannot hold the momentum {where}: stopping at the nearest attitude that they can"


def _why_tilted(course: Course) -> str:
    off = f"{math.degrees(course.tilt_rad):.1f}° off it"
    how = f"is {off}, and comes as near as the body can rest" if course.laden else f"rests {off}"
    return f"two wheels cannot hold the momentum on target: the pointed axis {how}"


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
    model: Model,
    tick: Tick,
    estimate: Estimate,
    goal: Goal,
    plan: Plan,
    reference: Reference,
    short: bool,
    new_wheels: bool,
) -> bool:
    """Bring the reference up to now, or restart it if the body cannot keep up. True if the loop was open."""
    patience_s = PATIENCE * model.latency_s
    plan.saturated_s = plan.saturated_s + tick.elapsed_s if short else 0.0
    behind_rad = norm(
        matvec(model.controlled, rotation_vector(relative(reference.attitude_wxyz, estimate.attitude_wxyz)))
    )
    fallen_behind = plan.saturated_s > patience_s or ((short or new_wheels) and behind_rad > ASTRAY_RAD)
    if fallen_behind:
        plan.saturated_s, plan.confidence, plan.upset = 0.0, max(0.5, CAUTION * plan.confidence), 1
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
def _follow_drift(model: Model, estimate: Estimate, envelope: Envelope, reference: Reference) -> None:
    """The part of the body's rate that no wheel can change is taken as it is."""
    slip_nms = matvec(model.inertia_kg_m2, sub(estimate.rate_rad_s, reference.rate_rad_s))
    slip_rad_s = matvec(model.inverse_inertia, sub(slip_nms, matvec(envelope.reachable, slip_nms)))
    store(reference.rate_rad_s, add(reference.rate_rad_s, slip_rad_s))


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
    new_wheels = 0 <= plan.wheel_revision < use.revision
    plan.upset |= new_wheels
    new_goal = plan.goal_revision != goal.revision
    if plan.wheel_revision != use.revision or new_goal:
        plan.wheel_revision, plan.goal_revision, plan.confidence = use.revision, goal.revision, 1.0
    short = norm(matvec(envelope.reachable, allocation.shortfall_nm)) > SHORTFALL_SHARE * norm(
        demand.torque_nm
    )
    was_open = _carry_on(model, tick, estimate, goal, plan, reference, short, new_wheels)
    follow_momentum(model, estimate, use, burden, math.inf if was_open else tick.elapsed_s)
    if norm(use.pointed_axis) > 0:
        follow_roll(estimate, vec(use.pointed_axis), reference)

    news = set_course(
        model, tick, estimate, use, goal, envelope, burden, reference, course, new_goal, plan.upset > 0
    )
    if course.resting or course.laden:
        store(reference.attitude_wxyz, estimate.attitude_wxyz)
    if course.laden:
        reference.damping_tick = tick.count
        store(reference.rate_rad_s, estimate.rate_rad_s)
    if course.resting and use.lost_axes and norm(use.pointed_axis) == 0:
        _follow_drift(model, estimate, envelope, reference)
    store(plan.momentum_nms, momentum_at(burden, quat(reference.attitude_wxyz)))

    acceleration = accelerate(model, use, plan, vec(reference.rate_rad_s), goal.mode == Mode.DETUMBLE.value)
    store(reference.acceleration_rad_s2, acceleration)
    return news
