"""Eigenaxis slews, close to time-optimal, inside what the usable wheels can give.

The reference is an ideal spacecraft under a time-optimal feedback law. It needs no stored plan: when a
wheel fails, the envelope shrinks and the rest of the slew is planned from where the reference is. If the
real spacecraft cannot keep up, the reference restarts from the estimate and asks for less.
"""

import math

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Quaternion, Record, Vector
from fsw.envelope import Envelope, find_envelope, is_outdated, reach
from fsw.guidance.two_wheels import Rest, follow_roll, turn_to_rest
from fsw.model import Model, total_momentum_nms
from fsw.signals import Allocation, Demand, Estimate, Goal, Mode, Reference, Tick, WheelUse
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
    relative,
    rotate,
    rotation_vector,
    scale,
    store,
    sub,
    turned,
    vec,
)

BRAKING_SHARE = 0.97  # of the torque allowed: the rest steers the reference onto its braking curve
GYROSCOPIC_SHARE = 0.4  # of the weakest torque, which ω × H may take up
MOST_GYROSCOPIC_SHARE = 0.6  # of the torque allowed, when a fault has left ω × H larger than planned
PATIENCE = 10  # latencies of saturation before a restart
CAUTION = 0.95  # what each restart leaves of the torque share, down to half
FORGIVENESS = 10  # patiences without saturation, to undo one restart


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
    momentum_nms: Vector  # of body and wheels
    # What the commands must give before the body accelerates at all.
    bias_nm: Vector
    gyroscopic_nm: Vector


class Slew(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        config = context.config.guidance
        plan = Plan(
            torque_share=config.torque_share,
            momentum_share=config.momentum_share,
            max_rate_rad_s=math.radians(config.max_rate_deg_s or math.inf),
            updated_s=-math.inf,
            goal_revision=-1,
            wheel_revision=-1,
        )
        self._rest = Rest(max_roll_rad_s=math.radians(context.config.recovery.max_roll_deg_s))
        self.update = bind(
            _update,
            context.model,
            context.tick,
            context.estimate,
            context.wheel_use,
            context.goal,
            context.demand,
            context.allocation,
            Envelope(),
            plan,
            self._rest,
            context.reference,
        )

    def report(self) -> None:
        tilt_deg = math.degrees(self._rest.tilt_rad)
        if tilt_deg:
            text = f"two wheels cannot hold the momentum on target: the pointed axis rests {tilt_deg:.1f}° off it"
            self.context.emit("warning", "pointing_given_up", text, tilt_deg=tilt_deg)
        else:
            self.context.emit("info", "pointing_regained", "the momentum allows the target again")


@kernel
def _approach_rate(model: Model, envelope: Envelope, plan: Plan, to_go_rad: Vec) -> Vec:
    """The fastest rate towards the target from which the wheels can still stop on it."""
    angle_rad, period_s = norm(to_go_rad), model.period_s
    if angle_rad < 1e-14:
        return ZERO
    axis = scale(1 / angle_rad, to_go_rad)
    per_rate = matvec(envelope.steered, matvec(model.inertia_kg_m2, axis))
    momentum = vec(plan.momentum_nms)

    # ω × H turns with the body, so its whole size is set aside.
    share = plan.torque_share * plan.confidence
    braking = BRAKING_SHARE * reach(
        envelope,
        envelope.torque_nm,
        share,
        vec(plan.bias_nm),
        scale(-1.0, per_rate),
        norm(plan.gyroscopic_nm),
    )
    half_step = braking * period_s / 2
    speed = min(math.sqrt(half_step**2 + 2 * braking * angle_rad) - half_step, angle_rad / period_s)

    # The wheels hold H − J ω, and H is fixed in space: it must fit both now and on arrival.
    on_arrival = rotate(turned((1.0, 0.0, 0.0, 0.0), scale(-1.0, to_go_rad)), momentum)
    for held in (momentum, on_arrival):
        speed = min(
            speed,
            reach(envelope, envelope.momentum_nms, plan.momentum_share, held, scale(-1.0, per_rate), 0.0),
        )
    across = norm(matvec(model.controlled, cross(axis, momentum)))
    if model.stores_momentum and across > 0:
        speed = min(speed, GYROSCOPIC_SHARE * envelope.weakest_torque_nm / across)
    return scale(min(speed, plan.max_rate_rad_s), axis)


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
) -> None:
    """Bring the reference up to now, or restart it from the estimate if the body cannot keep up."""
    patience_s = PATIENCE * model.latency_s
    plan.saturated_s = plan.saturated_s + tick.elapsed_s if short else 0.0
    fallen_behind = plan.saturated_s > patience_s
    if fallen_behind:
        plan.saturated_s, plan.confidence = 0.0, max(0.5, CAUTION * plan.confidence)
    elif not short:
        plan.confidence = min(
            1.0, plan.confidence + (1 - CAUTION) * tick.elapsed_s / (FORGIVENESS * patience_s)
        )
    if fallen_behind or tick.time_s - plan.updated_s > tick.elapsed_s + model.period_s / 2:
        store(reference.attitude_wxyz, estimate.attitude_wxyz)
        store(reference.rate_rad_s, matvec(model.controlled, estimate.rate_rad_s))
    else:
        _advance(tick, reference, model.period_s)
        if goal.revision == 0:  # holding the start: a better estimate of it is no call for a slew
            refined = multiply(goal.attitude_wxyz, conjugate(plan.goal_wxyz))
            store(reference.attitude_wxyz, multiply(refined, reference.attitude_wxyz))
    plan.updated_s = tick.time_s
    store(plan.goal_wxyz, goal.attitude_wxyz)


@kernel
def _update(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    use: WheelUse,
    goal: Goal,
    demand: Demand,
    allocation: Allocation,
    envelope: Envelope,
    plan: Plan,
    rest: Rest,
    reference: Reference,
) -> bool:
    """True if a tilt of the pointed axis has become necessary, or ceased to be."""
    if plan.wheel_revision != use.revision or is_outdated(model, use, envelope):
        find_envelope(model, use, envelope)
    if plan.wheel_revision != use.revision or plan.goal_revision != goal.revision:
        plan.wheel_revision, plan.goal_revision, plan.confidence = use.revision, goal.revision, 1.0
    short = norm(matvec(envelope.reachable, allocation.shortfall_nm)) > 0.05 * norm(demand.torque_nm)
    _carry_on(model, tick, estimate, goal, plan, reference, short)

    pointed, was_tilted = vec(use.pointed_axis), rest.tilt_rad > 0
    damping = goal.mode == Mode.DETUMBLE.value or (model.controlled_count == 3 and use.lost_axes > 1)
    if damping:
        store(reference.attitude_wxyz, estimate.attitude_wxyz)
    if norm(pointed) > 0:
        follow_roll(estimate, pointed, reference)
    rate_rad_s = vec(reference.rate_rad_s)
    store(plan.momentum_nms, total_momentum_nms(model, vec(estimate.rate_rad_s), use.speed_rad_s))

    # Holding ω × H off does no braking. What would take too much of the torque is left to turn the rate.
    share = plan.torque_share * plan.confidence
    gyroscopic_nm = matvec(envelope.steered, cross(rate_rad_s, plan.momentum_nms))
    held = 1.0
    if norm(gyroscopic_nm) > GYROSCOPIC_SHARE * share * envelope.weakest_torque_nm:
        held = min(
            1.0, reach(envelope, envelope.torque_nm, MOST_GYROSCOPIC_SHARE * share, ZERO, gyroscopic_nm, 0.0)
        )
    store(plan.gyroscopic_nm, scale(held, gyroscopic_nm))
    bias_nm = ZERO
    for i in range(model.wheel_count):
        bias_nm = add(bias_nm, scale(use.bias_nm[i], model.axes[i]))
    store(plan.bias_nm, bias_nm)

    to_goal = (1.0, 0.0, 0.0, 0.0) if damping else relative(reference.attitude_wxyz, goal.attitude_wxyz)
    goal_rad_s = ZERO if damping else rotate(to_goal, goal.rate_rad_s)
    if norm(pointed) > 0:
        turn_rad = turn_to_rest(model, envelope, estimate, use, rest, to_goal, vec(plan.momentum_nms))
        goal_rad_s = add(goal_rad_s, scale(dot(pointed, sub(rate_rad_s, goal_rad_s)), pointed))
    else:
        turn_rad, rest.tilt_rad = rotation_vector(to_goal), 0.0
    wanted_rad_s = goal_rad_s
    if not damping or rest.tilt_rad > 0:
        # Half of the coming period's turn is already fixed by the present rate.
        to_go_rad = sub(turn_rad, scale(model.period_s / 2, sub(rate_rad_s, goal_rad_s)))
        approach_rad_s = _approach_rate(model, envelope, plan, matvec(model.controlled, to_go_rad))
        wanted_rad_s = matvec(model.controlled, add(goal_rad_s, approach_rad_s))

    acceleration = scale(1 / model.period_s, sub(wanted_rad_s, rate_rad_s))
    torque_nm = matvec(envelope.steered, matvec(model.inertia_kg_m2, acceleration))
    idle_nm = add(bias_nm, plan.gyroscopic_nm)
    affordable = min(1.0, reach(envelope, envelope.torque_nm, share, idle_nm, torque_nm, 0.0))
    drift = matvec(model.inverse_inertia, scale(held - 1, gyroscopic_nm))
    store(reference.acceleration_rad_s2, add(scale(affordable, acceleration), drift))
    return was_tilted != (rest.tilt_rad > 0)
