"""Three-axis pointing on two wheels or one, with the torquers: a guidance stage.

The wheels that are left set part of the body's rate at will. The rest follows from the momentum H, which only the
torquers and the surroundings change. With θ the error of the attitude, u the wheels' part of its rate, and m a dipole:

    dθ/dt = steered u + drift H − (the goal's rate that the wheels cannot give)
    dH/dt = m × B + gravity gradient + the torques that have been learned − ω × H

A linear-quadratic plan along the field ahead gives u and m. The reference then moves as the wheels can follow, so
the usual controller and allocator fly it. The weights grow lenient with the error, which keeps the dipoles near
their limits from a tenth of a degree to half a turn.
"""

import math

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Matrix, Record, Vector
from fsw.magnetic.riccati import (
    SIZE,
    Column,
    Riccati,
    Square,
    apply_into,
    discretise,
    take_drift,
    take_input,
    through,
)
from fsw.magnetic.rods import full_torque_nm, keep_within_limits
from fsw.magnetic.signals import Rods, TorquerHealth, Torquing
from fsw.magnetic.wheels_left import WheelsLeft
from fsw.model import Model
from fsw.orbit.ahead import Ahead, look_up
from fsw.orbit.almanac import FIELD, POSITION
from fsw.orbit.gravity import gravity_gradient_nm
from fsw.orbit.targets import Aim, goal_at
from fsw.signals import Estimate, Goal, Outside, Reference, Tick
from fsw.vectors import (
    ZERO,
    Quat,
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

STEP_S = 20.0
STEPS = 150  # half a low orbit, in which the field turns right round
FINE_S = 15.0  # in which the torquers take out a small error
QUICKER = 3.0  # the wheels, than the torquers
# Of the torquers' torque: the momentum in a wheel that costs as much as full dipoles do. Carrying that round an orbit
# takes nearly half their torque, so with much more they would saturate, which the plan cannot foresee.
HOLDING_S = 400.0
UNLOADING_S = 30.0  # the same, for a wheel that is to be brought to rest
MOST_NUTATION_RAD = 1.5  # in a step, beyond which the plan's model of it would be no good
SMOOTHING_LATENCIES = 10.0  # over which the wheels' part of the rate is changed
MOST_LEAD_RAD = math.radians(2)  # of the reference over a body that cannot keep up
ACCELERATION_SHARE = 0.2  # of one wheel's torque
MOMENTUM = 3  # where H starts in the state


class FewWheels(Record):
    max_rate_rad_s: float
    max_acceleration_rad_s2: float

    riccati: Riccati
    momentum_cost: Matrix
    angle_rad: float  # the error that costs as much as full dipoles do
    rate_rad_s: float  # and the wheels' part of the rate that does
    gains: Square  # the pull on each state's rate is gains x + offsets
    offsets: Column
    field_t: Vector  # as the plan has it for its first step
    spinning_nms: Vector  # the momentum that it is linearised about
    state: Column
    pull: Column
    steered_rad_s: Vector


@kernel
def _set_push(own: FewWheels, angle: Vec, momentum: Vec) -> None:
    for axis in range(3):
        own.riccati.push[axis], own.riccati.push[MOMENTUM + axis] = angle[axis], momentum[axis]


@kernel
def _weigh(
    model: Model, rods: Rods, left: WheelsLeft, own: FewWheels, error_rad: Vec, spare_nms: Vec
) -> None:
    acceleration_rad_s2 = rods.typical_nm * left.drift_per_nms
    stopping_rad = norm(matvec(left.drift, spare_nms)) ** 2 / (2 * acceleration_rad_s2)
    own.angle_rad = max(acceleration_rad_s2 * FINE_S**2, norm(error_rad) + stopping_rad)
    own.rate_rad_s = QUICKER * math.sqrt(own.angle_rad * acceleration_rad_s2)
    for row in range(3):
        store(own.momentum_cost[row], ZERO)
    for i in range(model.wheel_count):
        held_nms = abs(dot(left.shares[i], spare_nms))
        allowed_nms = max(rods.typical_nm * HOLDING_S, 2 * held_nms)
        if left.unloading[i]:
            allowed_nms = max(rods.typical_nm * UNLOADING_S, held_nms / 2)
        for row in range(3):
            for column in range(3):
                own.momentum_cost[row, column] += (
                    left.shares[i, row] * left.shares[i, column] / allowed_nms**2
                )


@kernel
def _linearise(left: WheelsLeft, own: FewWheels, rate_rad_s: Vec, spinning_nms: Vec) -> None:
    a = own.riccati.dynamics
    for j in range(3):
        unit = 1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2)
        swung, drifted = cross(rate_rad_s, unit), matvec(left.drift, unit)
        turning, nutating = sub(matvec(left.steered, swung), swung), sub(cross(spinning_nms, drifted), swung)
        for i in range(3):
            a[i, j], a[i, MOMENTUM + j] = turning[i], drifted[i]
            a[MOMENTUM + i, j], a[MOMENTUM + i, MOMENTUM + j] = 0.0, nutating[i]
    discretise(own.riccati, STEP_S)


@kernel
def _add_costs(own: FewWheels, at_rest_nms: Vec) -> None:
    """`at_rest_nms` is the momentum with the body on its goal, and the wheels at their best speeds."""
    riccati, wanted = own.riccati, matvec(own.momentum_cost, at_rest_nms)
    for i in range(3):
        riccati.quadratic[i, i] += 1 / own.angle_rad**2
        riccati.linear[MOMENTUM + i] -= wanted[i]
        for j in range(3):
            riccati.quadratic[MOMENTUM + i, MOMENTUM + j] += own.momentum_cost[i, j]
    for i in range(SIZE):  # rounding must not make it lopsided
        for j in range(i):
            riccati.quadratic[i, j] = riccati.quadratic[j, i]


@kernel
def _spinning_nms(left: WheelsLeft, momentum_nms: Vec) -> Vec:
    nutation_rad = norm(momentum_nms) * left.drift_per_nms * STEP_S
    return scale(MOST_NUTATION_RAD / max(nutation_rad, MOST_NUTATION_RAD), momentum_nms)


@kernel
def plan_pointing(
    model: Model,
    rods: Rods,
    health: TorquerHealth,
    left: WheelsLeft,
    ahead: Ahead,
    aim: Aim,
    goal: Goal,
    own: FewWheels,
    time_s: float,
    attitude: Quat,
    momentum_nms: Vec,
    uncancelled_a_m2: Vec,
) -> None:
    """The body is taken to keep its present place relative to the goal, which fixes the field in its axes."""
    riccati, from_goal = own.riccati, relative(goal.attitude_wxyz, attitude)
    error_rad, now_rad_s = rotation_vector(from_goal), rotate(conjugate(from_goal), goal.rate_rad_s)
    spinning_nms = _spinning_nms(left, momentum_nms)
    _weigh(model, rods, left, own, error_rad, sub(momentum_nms, matvec(model.inertia_kg_m2, now_rad_s)))
    _linearise(left, own, now_rad_s, spinning_nms)
    store(own.spinning_nms, spinning_nms)

    later = multiply(goal_at(ahead, aim, goal, time_s, time_s + STEPS * STEP_S), from_goal)
    for k in range(STEPS - 1, -1, -1):
        middle_s = time_s + (k + 0.5) * STEP_S
        earlier = multiply(goal_at(ahead, aim, goal, time_s, time_s + k * STEP_S), from_goal)
        rate_rad_s, later = scale(1 / STEP_S, rotation_vector(relative(earlier, later))), earlier
        to_body = conjugate(turned(earlier, scale(STEP_S / 2, rate_rad_s)))
        field_t = rotate(to_body, look_up(ahead, middle_s, FIELD))
        _add_costs(own, add(matvec(model.inertia_kg_m2, rate_rad_s), left.best_nms))
        for j in range(3 + rods.count):
            if j < 3:
                turning = scale(own.rate_rad_s, left.steered[j])
                _set_push(own, turning, cross(spinning_nms, turning))
            else:
                _set_push(own, ZERO, full_torque_nm(rods, health, j - 3, field_t))
            take_input(riccati)

        unsteered_rad_s = sub(rate_rad_s, matvec(left.steered, rate_rad_s))
        swung_rad_s = cross(now_rad_s, error_rad)
        torque_nm = gravity_gradient_nm(model, rotate(to_body, look_up(ahead, middle_s, POSITION)))
        torque_nm = add(add(torque_nm, health.steady_nm), cross(uncancelled_a_m2, field_t))
        torque_nm = add(torque_nm, cross(spinning_nms, sub(matvec(left.steered, rate_rad_s), now_rad_s)))
        _set_push(own, sub(sub(swung_rad_s, matvec(left.steered, swung_rad_s)), unsteered_rad_s), torque_nm)
        take_drift(riccati)
        if k:
            through(riccati, riccati.transition, riccati.quadratic, riccati.linear)
        else:
            through(riccati, riccati.held, own.gains, own.offsets)
            store(own.field_t, field_t)


@kernel
def cancel_residual(rods: Rods, health: TorquerHealth, torquing: Torquing, on_share: float) -> Vec:
    """Start with the dipoles that cancel the spacecraft's own, pauses and all. Returns what is left of that."""
    left_a_m2 = vec(health.residual_a_m2)
    for i in range(rods.count):
        mean_a_m2 = -abs(health.sign[i]) * dot(rods.axes[i], left_a_m2)
        torquing.dipole_a_m2[i] = mean_a_m2 / on_share
        left_a_m2 = add(left_a_m2, scale(mean_a_m2, rods.axes[i]))
    return left_a_m2


@kernel
def follow_plan(
    rods: Rods,
    health: TorquerHealth,
    left: WheelsLeft,
    goal: Goal,
    own: FewWheels,
    torquing: Torquing,
    attitude: Quat,
    momentum_nms: Vec,
) -> Vec:
    """Adds to the dipoles. Returns the wheels' part of the rate."""
    from_goal = relative(goal.attitude_wxyz, attitude)
    error_rad = rotation_vector(from_goal)
    for axis in range(3):
        own.state[axis], own.state[MOMENTUM + axis] = error_rad[axis], momentum_nms[axis]
    apply_into(own.pull, own.gains, own.state)
    pull, offsets = own.pull, own.offsets
    on_angle = pull[0] + offsets[0], pull[1] + offsets[1], pull[2] + offsets[2]
    on_momentum = pull[3] + offsets[3], pull[4] + offsets[4], pull[5] + offsets[5]
    for i in range(rods.count):
        share = dot(full_torque_nm(rods, health, i, vec(own.field_t)), on_momentum)
        torquing.dipole_a_m2[i] -= share * rods.max_dipole_a_m2[i]
    keep_within_limits(rods, torquing.dipole_a_m2)
    own_rad_s = scale(-(own.rate_rad_s**2), add(on_angle, cross(on_momentum, own.spinning_nms)))
    own_rad_s = matvec(left.steered, own_rad_s)
    own_rad_s = scale(min(1.0, own.max_rate_rad_s / (norm(own_rad_s) + 1e-12)), own_rad_s)
    return add(own_rad_s, matvec(left.steered, rotate(conjugate(from_goal), goal.rate_rad_s)))


@kernel
def begin_reference(left: WheelsLeft, estimate: Estimate, own: FewWheels, reference: Reference) -> None:
    store(reference.attitude_wxyz, estimate.attitude_wxyz)
    store(reference.rate_rad_s, estimate.rate_rad_s)
    store(own.steered_rad_s, matvec(left.steered, estimate.rate_rad_s))


@kernel
def carry_reference(tick: Tick, left: WheelsLeft, estimate: Estimate, reference: Reference) -> None:
    """It moves on at its rate, and keeps its lead over the body only where the wheels can make that good."""
    attitude = turned(reference.attitude_wxyz, scale(tick.elapsed_s, reference.rate_rad_s))
    lead_rad = matvec(left.steered, rotation_vector(relative(estimate.attitude_wxyz, attitude)))
    lead_rad = scale(MOST_LEAD_RAD / max(norm(lead_rad), MOST_LEAD_RAD), lead_rad)
    store(reference.attitude_wxyz, turned(estimate.attitude_wxyz, lead_rad))


@kernel
def move_reference(
    model: Model,
    left: WheelsLeft,
    outside: Outside,
    own: FewWheels,
    reference: Reference,
    wanted_rad_s: Vec,
    momentum_nms: Vec,
) -> None:
    change_rad_s2 = scale(1 / (SMOOTHING_LATENCIES * model.latency_s), sub(wanted_rad_s, own.steered_rad_s))
    most_rad_s2 = own.max_acceleration_rad_s2
    change_rad_s2 = scale(most_rad_s2 / max(norm(change_rad_s2), most_rad_s2), change_rad_s2)
    rate_rad_s = add(own.steered_rad_s, matvec(left.drift, momentum_nms))
    drifting_rad_s2 = matvec(left.drift, sub(outside.torque_nm, cross(rate_rad_s, momentum_nms)))
    store(reference.rate_rad_s, rate_rad_s)
    store(reference.acceleration_rad_s2, add(change_rad_s2, drifting_rad_s2))
    store(own.steered_rad_s, add(own.steered_rad_s, scale(model.period_s, change_rad_s2)))
