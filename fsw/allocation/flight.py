"""The kernels of the allocation stage: from the step's signals to a problem, and back."""

import math

from drivers.rig import WheelCommands
from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, Record
from fsw.allocation.active_set import least_squares
from fsw.allocation.problem import Problem, assess, clip, is_sound, pose
from fsw.allocation.steering import Steering, add_unfelt, plan
from fsw.model import Model, available_torque_nm, least_torque_nm
from fsw.signals import Allocation, Demand, WheelUse
from fsw.vectors import ZERO, store


class Bounds(Record):
    max_change_nm: PerWheel  # from one tick to the next
    top_speed_rad_s: PerWheel
    taper_nm_s: PerWheel  # net torque allowed for each rad/s that is left below the top speed


@kernel
def prepare(
    model: Model, use: WheelUse, demand: Demand, last: WheelCommands, bounds: Bounds, p: Problem
) -> bool:
    """Pose this tick's problem. Where limits conflict, torque outranks speed, and speed outranks slew."""
    store(p.demand_nm, demand.torque_nm)
    for i in range(p.count):
        effectiveness, bias_nm = use.effectiveness[i], use.bias_nm[i]
        lower_nm = upper_nm = 0.0
        if effectiveness != 0:
            lower_nm, upper_nm = -use.max_torque_nm[i], use.max_torque_nm[i]
            if model.stores_momentum:
                top, speed, taper = bounds.top_speed_rad_s[i], use.speed_rad_s[i], bounds.taper_nm_s[i]
                if speed > 0:
                    upper_nm = min(upper_nm, available_torque_nm(model, i, speed))
                else:
                    lower_nm = max(lower_nm, -available_torque_nm(model, i, speed))
                lower_nm = clip(least_torque_nm(model, i, speed), lower_nm, upper_nm)
                down_nm = clip((taper * (-top - speed) - bias_nm) / effectiveness, lower_nm, upper_nm)
                up_nm = clip((taper * (top - speed) - bias_nm) / effectiveness, lower_nm, upper_nm)
                lower_nm, upper_nm = min(down_nm, up_nm), max(down_nm, up_nm)
        p.lower_nm[i] = clip(last.torque_nm[i] - bounds.max_change_nm[i], lower_nm, upper_nm)
        p.upper_nm[i] = clip(last.torque_nm[i] + bounds.max_change_nm[i], lower_nm, upper_nm)
        p.effectiveness[i], p.bias_nm[i] = effectiveness, bias_nm
        p.effectiveness_sigma[i] = use.effectiveness_sigma[i]
    p.sound = is_sound(p)
    if not p.sound:
        store(p.demand_nm, ZERO)
    return pose(p)


@kernel
def finish(model: Model, use: WheelUse, s: Steering, null: Problem, p: Problem, out: Allocation) -> None:
    """Add steering and the diagnostic probe to the solver's answer, and publish it."""
    s.due_in_s -= model.period_s
    if s.enabled and s.due_in_s <= 0:
        for i in range(p.count):
            s.momentum_nms[i] = model.rotor_inertia_kg_m2[i] * use.speed_rad_s[i]
        plan(s, p, null)
    for i in range(p.count):
        # The solver cancels only what the body would feel of the biases; the rest would spin wheels up.
        steering_nm = s.torque_nm[i] - use.bias_nm[i] if s.enabled else 0.0
        null.preferred_nm[i] = use.probe_nm[i] + steering_nm
    add_unfelt(p, null)
    assess(p)
    for i in range(p.count):
        # NaN is passed on, for the limits layer to refuse and report.
        out.torque_nm[i], out.saturated[i] = p.torque_nm[i] if p.sound else math.nan, p.saturated[i]
    store(out.shortfall_nm, p.shortfall_nm)


@kernel
def fly_least_squares(
    model: Model,
    use: WheelUse,
    demand: Demand,
    last: WheelCommands,
    bounds: Bounds,
    s: Steering,
    null: Problem,
    p: Problem,
    out: Allocation,
) -> bool:
    """The default stage in one call. Returns whether there is something to report."""
    changed = prepare(model, use, demand, last, bounds, p)
    p.solved = least_squares(p)
    finish(model, use, s, null, p, out)
    return changed or not p.solved
