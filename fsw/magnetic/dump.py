"""The quickest way to be rid of a momentum, given the field ahead.

In GCRS the momentum changes only by the torquers' torque, so the quickest plan pushes as hard as it can against
one fixed direction λ (Pontryagin). Each λ gives a lower bound on the time: that in which the excess along λ can be
removed. The right one is that whose bound is longest (Neustadt). It is found by a pattern search on the sphere,
which starts from the last answer.
"""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record, Vector, VectorPerWheel
from fsw.estimation.directions import across
from fsw.magnetic.rods import full_torque_nm
from fsw.magnetic.signals import Rods, TorquerHealth
from fsw.magnetic.wheels_left import WheelsLeft
from fsw.model import Model
from fsw.orbit.ahead import GRID_S, HORIZON_S, Ahead, look_up
from fsw.orbit.almanac import FIELD
from fsw.orbit.targets import Aim, goal_at
from fsw.signals import Goal
from fsw.vectors import (
    GOLDEN_ANGLE_RAD,
    Quat,
    Vec,
    add,
    conjugate,
    cross,
    dot,
    multiply,
    norm,
    rotate,
    scale,
    store,
    vec,
)
from hil_configs.schema.orbit import MAX_TORQUERS

STEPS = 150  # into which the time ahead is cut
LOOK_BEYOND = 1.5  # times the time that the last plan took
TRIALS = 24  # of each search
WIDEST_RAD, FINEST_RAD = 0.5, 0.004  # of its steps
REOPEN, WIDEN, NARROW = 4.0, 1.5, 0.8  # its step: at the start, after a gain, and after none
ROUNDING = 0.01  # of the corners of the set that the wheels may hold
TUMBLING_SHARE = 0.5  # the mean of |cos| over all attitudes


class Dump(Record):
    direction: Vector  # λ; zero before the first plan
    left_s: float
    reach_rad: float  # of the search's next step
    bearing_rad: float

    step_s: float
    torques_nm: Annotated[Floats, "f8", (STEPS, MAX_TORQUERS, 3)]  # of each torquer at its limit, in GCRS
    fields_t: Annotated[Floats, "f8", (STEPS, 3)]
    tumbling_a_m2: float  # that a tumbling body has along any direction; 0 if its attitude is foreseen
    excess_nms: Vector
    room_nms: VectorPerWheel  # what each wheel may be left with


@kernel
def _time_s(model: Model, rods: Rods, dump: Dump, direction: Vec) -> float:
    """The bound for this λ. Beyond the steps it is extrapolated, and it is negative if nothing is in excess."""
    needed_nms = dot(direction, dump.excess_nms)
    for i in range(model.wheel_count):
        needed_nms -= math.hypot(dot(direction, dump.room_nms[i]), ROUNDING * norm(dump.room_nms[i]))
    if needed_nms <= 0:
        return needed_nms / rods.typical_nm
    removed_nms = 1e-6 * needed_nms
    for k in range(STEPS):
        torque_nm = 0.0
        if dump.tumbling_a_m2:
            torque_nm = dump.tumbling_a_m2 * norm(cross(dump.fields_t[k], direction))
        else:
            for i in range(rods.count):
                torque_nm += abs(dot(dump.torques_nm[k, i], direction))
        if removed_nms + torque_nm * dump.step_s > needed_nms:
            return k * dump.step_s + (needed_nms - removed_nms) / torque_nm
        removed_nms += torque_nm * dump.step_s
    return STEPS * dump.step_s * needed_nms / removed_nms


@kernel
def foresee(
    rods: Rods,
    health: TorquerHealth,
    ahead: Ahead,
    aim: Aim,
    goal: Goal,
    dump: Dump,
    time_s: float,
    attitude: Quat,
    tumbling: bool,
) -> None:
    """Unless it tumbles, the body is taken to keep its present place relative to the goal."""
    span_s = LOOK_BEYOND * dump.left_s + GRID_S if norm(dump.direction) else HORIZON_S
    dump.step_s, dump.tumbling_a_m2 = min(span_s, HORIZON_S) / STEPS, 0.0
    for i in range(rods.count if tumbling else 0):
        dump.tumbling_a_m2 += TUMBLING_SHARE * abs(health.sign[i]) * rods.max_dipole_a_m2[i]
    from_goal = multiply(conjugate(goal.attitude_wxyz), attitude)
    for k in range(STEPS):
        then_s = time_s + (k + 0.5) * dump.step_s
        field_t = look_up(ahead, then_s, FIELD)
        store(dump.fields_t[k], field_t)
        if not tumbling:
            then = multiply(goal_at(ahead, aim, goal, time_s, then_s), from_goal)
            field_t = rotate(conjugate(then), field_t)
            for i in range(rods.count):
                store(dump.torques_nm[k, i], rotate(then, full_torque_nm(rods, health, i, field_t)))


@kernel
def plan_dump(
    model: Model, rods: Rods, left: WheelsLeft, dump: Dump, attitude: Quat, excess_nms: Vec, room_share: float
) -> None:
    """After `foresee`. The wheels may keep `room_share` of their capacity."""
    store(dump.excess_nms, rotate(attitude, excess_nms))
    for i in range(model.wheel_count):
        store(dump.room_nms[i], rotate(attitude, scale(room_share * left.capacity_nms[i], model.axes[i])))
    best, best_s = vec(dump.direction), -math.inf
    if norm(best):
        best_s, dump.reach_rad = _time_s(model, rods, dump, best), min(WIDEST_RAD, REOPEN * dump.reach_rad)
    plain = scale(1 / norm(dump.excess_nms), dump.excess_nms)
    plain_s = _time_s(model, rods, dump, plain)
    if plain_s > best_s:
        best, best_s, dump.reach_rad = plain, plain_s, WIDEST_RAD
    for _ in range(TRIALS):
        dump.bearing_rad = (dump.bearing_rad + GOLDEN_ANGLE_RAD) % math.tau  # so it can follow a ridge
        first = across(best)
        aside = add(
            scale(math.cos(dump.bearing_rad), first), scale(math.sin(dump.bearing_rad), cross(best, first))
        )
        trial = add(best, scale(dump.reach_rad, aside))
        trial = scale(1 / norm(trial), trial)
        trial_s = _time_s(model, rods, dump, trial)
        if trial_s > best_s:
            best, best_s, dump.reach_rad = trial, trial_s, min(WIDEST_RAD, WIDEN * dump.reach_rad)
        else:
            dump.reach_rad = max(FINEST_RAD, NARROW * dump.reach_rad)
    store(dump.direction, best)
    dump.left_s = max(0.0, best_s)
