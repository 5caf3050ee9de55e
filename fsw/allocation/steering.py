"""Null-space steering: torque among the wheels that the body does not feel.

It works in net rotor torque, on a second `Problem` whose columns are the usable axes and whose target is
zero. A plan, renewed now and then, says how much momentum to move; every tick adds a share of that.
"""

from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, Record
from fsw.allocation.active_set import FREE, PINNED, aim, free_span, least_squares
from fsw.allocation.problem import Problem, clip
from fsw.vectors import ZERO, matvec, store

URGENCY = 100.0  # the cost of a speed outside its band, against that of moving it as far
IDLE_SPIN = 3.0  # times the clearance: null-space momentum beyond this is unwound
PLANS_PER_TIME_CONSTANT = 20


class Steering(Record):
    enabled: int
    low_share: float  # of the speed limit: the band in which wheels are kept
    high_share: float
    time_constant_s: float
    max_torque_nm: PerWheel
    capacity_nms: PerWheel
    momentum_nms: PerWheel  # given before each plan
    idle_nms: PerWheel  # the part of it that cancels among the wheels
    shift_nms: PerWheel  # the plan
    due_in_s: float
    torque_nm: PerWheel


@kernel
def _span_usable_wheels(p: Problem, null: Problem) -> None:
    for i in range(p.count):
        store(null.columns[i], matvec(p.controlled, p.axes[i]) if p.usable[i] else ZERO)


@kernel
def add_unfelt(p: Problem, null: Problem) -> None:
    """Add the net torque nearest to `null.preferred_nm` that is within the limits and not felt."""
    _span_usable_wheels(p, null)
    wanted = False
    for i in range(p.count):
        down_nm = p.effectiveness[i] * (p.lower_nm[i] - p.torque_nm[i])
        up_nm = p.effectiveness[i] * (p.upper_nm[i] - p.torque_nm[i])
        null.lower_nm[i], null.upper_nm[i] = min(down_nm, up_nm), max(down_nm, up_nm)
        null.preferred_nm[i] *= p.usable[i]
        wanted |= null.preferred_nm[i] != 0
    if wanted:
        least_squares(null)  # it starts from zero, so even an unfinished answer is not felt
        for i in range(p.count):
            if null.torque_nm[i] != 0:
                torque_nm = p.torque_nm[i] + null.torque_nm[i] / p.effectiveness[i]
                p.torque_nm[i] = clip(torque_nm, p.lower_nm[i], p.upper_nm[i])


@kernel
def _cost(s: Steering, null: Problem, kept: float, step_nms: float) -> float:
    """Of keeping that share of the planned shift, and adding a step along `null.trial_nm`."""
    cost = 0.0
    for i in range(null.count):
        if null.held[i] == FREE:
            shift_nms = kept * s.shift_nms[i] + step_nms * null.trial_nm[i]
            share = abs(s.momentum_nms[i] + shift_nms) / s.capacity_nms[i]
            astray = max(s.low_share - share, share - s.high_share, 0.0)
            idle = max(abs(s.idle_nms[i] + shift_nms) / s.capacity_nms[i] - IDLE_SPIN * s.low_share, 0.0)
            cost += URGENCY * astray**2 + idle**2 + (shift_nms / s.capacity_nms[i]) ** 2
    return cost


@kernel
def plan(s: Steering, p: Problem, null: Problem) -> None:
    """Find a small null-space shift of momentum that brings the speeds into their band.

    The band has a gap around zero, so a gradient would stall there. This tries steps of many lengths,
    both ways, along the null-space direction that belongs to each wheel.
    """
    _span_usable_wheels(p, null)
    for i in range(p.count):
        null.held[i] = FREE if p.usable[i] and p.lower_nm[i] < p.upper_nm[i] else PINNED
        null.torque_nm[i] = 0.0
        null.preferred_nm[i] = s.shift_nms[i] * (1 - 1 / PLANS_PER_TIME_CONSTANT)
    basis = free_span(null, 1.0)
    aim(null, basis)  # a wheel may have been lost since the last plan
    for i in range(p.count):
        s.shift_nms[i], null.preferred_nm[i] = null.trial_nm[i], s.momentum_nms[i]
    aim(null, basis)
    for i in range(p.count):
        s.idle_nms[i] = null.trial_nm[i]
    cost = _cost(s, null, 1.0, 0.0)
    if _cost(s, null, 0.0, 0.0) <= cost:
        cost = _cost(s, null, 0.0, 0.0)
        for i in range(p.count):
            s.shift_nms[i] = 0.0

    for wheel in range(p.count):
        if cost == 0:
            break
        for i in range(p.count):
            null.preferred_nm[i] = i == wheel
        aim(null, basis)
        if null.trial_nm[wheel] < 1e-3:  # the body needs this wheel as it is
            continue
        best_nms, step_nms = 0.0, 0.5 * s.capacity_nms[wheel] / null.trial_nm[wheel]
        for rung in range(20):
            trial = _cost(s, null, 1.0, step_nms)
            if trial < cost:
                best_nms, cost = step_nms, trial
            step_nms *= -0.5 if rung % 2 else -1.0
        for i in range(p.count):
            s.shift_nms[i] += best_nms * null.trial_nm[i]

    time_s = s.time_constant_s
    for i in range(p.count):
        time_s = max(time_s, abs(s.shift_nms[i]) / s.max_torque_nm[i])
    for i in range(p.count):
        s.torque_nm[i] = s.shift_nms[i] / time_s
    s.due_in_s = s.time_constant_s / PLANS_PER_TIME_CONSTANT
