"""Which law drives the torquers in this tick, and the dipoles that it wants.

every axis has a wheel, or the wheels are off       DUMP while the momentum is large, else TRIM
an axis is lost                                     CAPTURE while the momentum is large, else FEW_WHEELS
no wheel is left                                    CAPTURE, which keeps the body from tumbling
"""

import math

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Record, Vector
from fsw.magnetic.dump import Dump, foresee, plan_dump
from fsw.magnetic.few_wheels import (
    FewWheels,
    begin_reference,
    cancel_residual,
    carry_reference,
    follow_plan,
    move_reference,
    plan_pointing,
)
from fsw.magnetic.output import Output, energise
from fsw.magnetic.rods import keep_within_limits, push_against, share_out
from fsw.magnetic.signals import Field, Law, Quiet, Rods, TorquerHealth, Torquing
from fsw.magnetic.wheels_left import WheelsLeft, fullest_share
from fsw.model import Model, total_momentum_nms
from fsw.orbit.ahead import Ahead
from fsw.orbit.targets import Aim
from fsw.signals import Estimate, Goal, Mode, Outside, Reference, Tick, WheelUse
from fsw.vectors import (
    ZERO,
    Vec,
    add,
    conjugate,
    cross,
    dot,
    matvec,
    norm,
    quat,
    rotate,
    scale,
    store,
    sub,
    turned,
    vec,
)

SMOOTHING_S = 3.0  # of the momentum, against the noise of gyro and tachometers
JOLT_S = 30.0  # of the torquers' torque: a larger surprise in the momentum is no noise
PLAN_S = 5.0  # between plans
TRIM_S = 250.0  # the time constant. Any quicker, and the momentum would only hide along the field.
NEARLY_GONE_S = 12.0  # of the torquers' torque: so little is left to TRIM
RESTART_TIMES = 5.0  # that much, before a dump starts again: on its way, it may turn the body faster
ROOM_SHARE = 0.98  # of the speed at which a dump is over, so that it ends inside
TUMBLING_RAD_S = 0.01  # the attitude cannot be foreseen, but its mean over a turn can
CAPTURE_SHARE = 1.5  # of the momentum that a half turn by the torquers takes
RELEASE_SHARE = 0.5  # of each limit, under which a capture is over
FULL_SHARE = 0.8
ORBIT_RATE_RAD_S = 1e-3  # a goal that turns faster does so only for a pass


class Laws(Record):
    dumps: int
    dump_above_share: float
    by_torquers: int  # the last command was to detumble with them

    planned_s: float
    due: int  # a new plan, in this tick
    goal_revision: int
    steering: int  # the reference is ours
    held_nms: Vector  # of the body and the wheels that work, smoothed
    left: WheelsLeft
    dump: Dump
    few: FewWheels
    output: Output


@kernel
def _smooth(
    momentum_nms: Vector, rods: Rods, seen_nms: Vec, gained_nms: Vec, turn_rad: Vec, step_s: float
) -> None:
    foreseen_nms = add(rotate(conjugate(turned((1.0, 0.0, 0.0, 0.0), turn_rad)), momentum_nms), gained_nms)
    surprise_nms = sub(seen_nms, foreseen_nms)
    if step_s > 0 and norm(surprise_nms) < JOLT_S * rods.typical_nm:
        store(momentum_nms, add(foreseen_nms, scale(min(1.0, step_s / SMOOTHING_S), surprise_nms)))
    else:
        store(momentum_nms, seen_nms)


@kernel
def _follow_momentum(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    use: WheelUse,
    outside: Outside,
    rods: Rods,
    own: Laws,
    torquing: Torquing,
) -> None:
    total_nms = held_nms = total_momentum_nms(model, vec(estimate.rate_rad_s), use.speed_rad_s)
    for i in range(model.wheel_count):
        if not own.left.working[i]:
            held_nms = sub(held_nms, scale(model.rotor_inertia_kg_m2[i] * use.speed_rad_s[i], model.axes[i]))
    step_s = tick.elapsed_s
    gained_nms, turn_rad = scale(step_s, outside.torque_nm), scale(step_s, estimate.rate_rad_s)
    _smooth(torquing.momentum_nms, rods, total_nms, gained_nms, turn_rad, step_s)
    _smooth(own.held_nms, rods, held_nms, gained_nms, turn_rad, step_s)


@kernel
def _is_beyond_pointing(
    model: Model, goal: Goal, rods: Rods, own: Laws, excess_nms: Vec, share: float
) -> bool:
    """With too few wheels: it turns too fast, they are too full, or their momentum cannot be turned with the goal."""
    left = own.left
    half_turn_rad_s = math.sqrt(math.pi * rods.typical_nm * left.drift_per_nms)
    return (
        norm(matvec(left.drift, excess_nms)) > share * CAPTURE_SHARE * half_turn_rad_s
        or fullest_share(model, left, excess_nms) > share * FULL_SHARE
        or norm(excess_nms) * min(norm(goal.rate_rad_s), ORBIT_RATE_RAD_S) > share * rods.typical_nm
    )


@kernel
def _choose(model: Model, goal: Goal, rods: Rods, field: Field, own: Laws, law: int, excess_nms: Vec) -> int:
    """DUMP stands for either of DUMP and TRIM, which the plan decides between."""
    if not Mode.DETUMBLE.value <= goal.mode <= Mode.DEGRADED.value or not norm(field.body_t) > 0:
        return Law.OFF.value
    if own.output.coasting:
        return Law.DUMP.value
    if own.left.lost_axes:
        share = RELEASE_SHARE if law == Law.CAPTURE.value else 1.0
        can_point = field.aligned and own.left.lost_axes < 3 and goal.mode != Mode.DETUMBLE.value
        beyond = _is_beyond_pointing(model, goal, rods, own, excess_nms, share)
        return Law.FEW_WHEELS.value if can_point and not beyond else Law.CAPTURE.value
    return Law.DUMP.value if own.dumps else Law.OFF.value


@kernel
def _is_in_excess(model: Model, rods: Rods, own: Laws, excess_nms: Vec, room_share: float) -> bool:
    least_nms = NEARLY_GONE_S * rods.typical_nm
    excess = fullest_share(model, own.left, excess_nms) > room_share or not room_share
    for i in range(model.wheel_count):
        excess |= own.left.unloading[i] > 0 and abs(dot(own.left.shares[i], excess_nms)) > least_nms
    return excess and norm(excess_nms) > least_nms * (1.0 if own.dump.left_s or room_share else RESTART_TIMES)


@kernel
def _note_due(model: Model, tick: Tick, goal: Goal, own: Laws, law: int, last_law: int) -> None:
    changed = law != (Law.DUMP.value if last_law == Law.TRIM.value else last_law)
    own.due = (
        changed
        or own.goal_revision != goal.revision
        or tick.time_s - own.planned_s > PLAN_S - model.period_s / 2
    )
    if own.due:
        own.planned_s, own.goal_revision = tick.time_s, goal.revision


@kernel
def _plan_dump(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    goal: Goal,
    ahead: Ahead,
    aim: Aim,
    rods: Rods,
    health: TorquerHealth,
    own: Laws,
    excess_nms: Vec,
    wanted: bool,
) -> None:
    room_share = 0.0 if own.output.coasting or own.steering else ROOM_SHARE * own.dump_above_share
    if not (wanted and _is_in_excess(model, rods, own, excess_nms, room_share)):
        own.dump.left_s = 0.0
        store(own.dump.direction, ZERO)
    elif own.due:
        attitude = quat(estimate.attitude_wxyz)
        tumbling = norm(sub(estimate.rate_rad_s, goal.rate_rad_s)) > TUMBLING_RAD_S
        foresee(rods, health, ahead, aim, goal, own.dump, tick.time_s, attitude, tumbling)
        plan_dump(model, rods, own.left, own.dump, attitude, excess_nms, room_share)


@kernel
def _remove_momentum(
    model: Model,
    estimate: Estimate,
    goal: Goal,
    field: Field,
    rods: Rods,
    health: TorquerHealth,
    own: Laws,
    torquing: Torquing,
    excess_nms: Vec,
) -> None:
    """By the plan if there is one, and else gently."""
    field_t = vec(field.body_t)
    if own.dump.left_s > 0:
        to_midway = conjugate(turned(estimate.attitude_wxyz, scale(model.period_s / 2, estimate.rate_rad_s)))
        midway_t = rotate(to_midway, rotate(estimate.attitude_wxyz, field_t))
        push_against(rods, health, midway_t, rotate(to_midway, own.dump.direction), torquing.dipole_a_m2)
    else:
        torque_nm = sub(scale(-1 / TRIM_S, excess_nms), cross(health.residual_a_m2, field_t))
        torque_nm = add(torque_nm, cross(goal.rate_rad_s, own.left.best_nms))
        share_out(rods, health, field_t, torque_nm, torquing.dipole_a_m2)
        keep_within_limits(rods, torquing.dipole_a_m2)


@kernel
def _point(
    model: Model,
    tick: Tick,
    goal: Goal,
    reference: Reference,
    ahead: Ahead,
    aim: Aim,
    rods: Rods,
    health: TorquerHealth,
    own: Laws,
    torquing: Torquing,
) -> Vec:
    """Returns the wheels' part of the rate. The plan steers the reference, which is free of their jitter."""
    attitude, held_nms, left = quat(reference.attitude_wxyz), vec(own.held_nms), own.left
    rest_a_m2 = cancel_residual(rods, health, torquing, own.output.on_share)
    if own.due:
        plan_pointing(
            model, rods, health, left, ahead, aim, goal, own.few, tick.time_s, attitude, held_nms, rest_a_m2
        )
    return follow_plan(rods, health, left, goal, own.few, torquing, attitude, held_nms)


@kernel
def steer(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    use: WheelUse,
    goal: Goal,
    ahead: Ahead,
    aim: Aim,
    field: Field,
    rods: Rods,
    health: TorquerHealth,
    quiet: Quiet,
    own: Laws,
    torquing: Torquing,
    outside: Outside,
    reference: Reference,
) -> int:
    """Returns the law."""
    _follow_momentum(model, tick, estimate, use, outside, rods, own, torquing)
    own.output.coasting = own.by_torquers and goal.mode == Mode.DETUMBLE.value
    excess_nms = vec(torquing.momentum_nms)
    if goal.mode != Mode.DETUMBLE.value:
        excess_nms = sub(excess_nms, add(matvec(model.inertia_kg_m2, goal.rate_rad_s), own.left.best_nms))
    law = _choose(model, goal, rods, field, own, torquing.law, excess_nms)
    _note_due(model, tick, goal, own, law, torquing.law)

    steering = law in (Law.FEW_WHEELS.value, Law.CAPTURE.value)
    if steering and own.steering:
        carry_reference(tick, own.left, estimate, reference)
    elif steering:
        begin_reference(own.left, estimate, own.few, reference)
    own.steering, wanted_rad_s = steering, ZERO

    dumping = law in (Law.DUMP.value, Law.CAPTURE.value)
    _plan_dump(
        model, tick, estimate, goal, ahead, aim, rods, health, own, excess_nms, dumping and field.aligned > 0
    )
    if dumping:
        _remove_momentum(model, estimate, goal, field, rods, health, own, torquing, excess_nms)
    elif law == Law.FEW_WHEELS.value:
        wanted_rad_s = _point(model, tick, goal, reference, ahead, aim, rods, health, own, torquing)
    else:
        for i in range(rods.count):
            torquing.dipole_a_m2[i] = 0.0
    torquing.dump_left_s = own.dump.left_s
    torquing.law = Law.TRIM.value if law == Law.DUMP.value and not own.dump.left_s else law

    energise(model, tick, estimate, rods, field, health, torquing, quiet, own.output, outside)
    if steering:
        move_reference(model, own.left, outside, own.few, reference, wanted_rad_s, vec(own.held_nms))
    return torquing.law
