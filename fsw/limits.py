"""The last layer before the wheels. It trusts no other stage, and is small enough to read whole."""

import math

from drivers.rig import WheelCommands
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Record
from fsw.model import Model, available_torque_nm, least_torque_nm
from fsw.modes import Modes
from fsw.signals import Allocation, Demand, Duty, Goal, Inspection, Mode, WheelUse
from fsw.stage import Context, Stage
from fsw.vectors import norm

MOST_REFUSALS = 10  # in a row, before safe mode


class Refusals(Record):
    in_a_row: int


class Limits(Stage):
    def __init__(self, context: Context, modes: Modes) -> None:
        super().__init__(context)
        self._modes, self._refusals = modes, Refusals()
        self.update = bind(
            _update,
            context.model,
            context.goal,
            context.wheel_use,
            context.inspection,
            context.demand,
            context.allocation,
            self._refusals,
            context.commands,
        )

    def report(self) -> None:
        if self._refusals.in_a_row == 1:
            self.context.emit("error", "not_finite", "a wheel command was not finite: zero torque sent")
        elif self._refusals.in_a_row >= MOST_REFUSALS:
            self._modes.enter_safe(f"wheel commands were not finite for {MOST_REFUSALS} ticks")
            self.context.commands.power[:] = 0


@kernel
def _wanted_nm(goal: Goal, use: WheelUse, seen: Inspection, allocation: Allocation, i: int) -> float:
    if goal.mode == Mode.MANUAL.value:
        return goal.wheel_torque_nm[i]
    if use.duty[i] == Duty.UNDER_TEST.value:
        return allocation.torque_nm[i] + use.test_nm[i]
    # The allocator knows one effectiveness, so a wheel that is weak one way is made as weak the other way.
    sound_way = seen.weak_side[i] * allocation.torque_nm[i] < 0
    return allocation.torque_nm[i] * (seen.weak_share[i] if sound_way else 1.0)


@kernel
def _update(
    model: Model,
    goal: Goal,
    use: WheelUse,
    seen: Inspection,
    demand: Demand,
    allocation: Allocation,
    refusals: Refusals,
    commands: WheelCommands,
) -> bool:
    """True if the torques were refused."""
    driving = goal.mode != Mode.IDLE.value and goal.mode != Mode.SAFE.value
    refused = driving and not math.isfinite(norm(demand.torque_nm))
    for i in range(model.wheel_count):
        refused |= driving and not math.isfinite(_wanted_nm(goal, use, seen, allocation, i))
    refusals.in_a_row = refusals.in_a_row + 1 if refused else 0

    for i in range(model.wheel_count):
        commands.power[i] = use.power[i] != 0 and goal.mode != Mode.SAFE.value
        commands.torque_nm[i] = 0.0
        if refused or not driving or not commands.power[i]:
            continue
        wanted_nm, most_nm = _wanted_nm(goal, use, seen, allocation, i), model.max_torque_nm[i]
        if model.stores_momentum:
            wanted_nm = max(wanted_nm, least_torque_nm(model, i, use.speed_rad_s[i]))
            # Close the gap to the top speed no faster than the latency lets us see it closing.
            outwards = math.copysign(1.0, wanted_nm) * (-1.0 if use.effectiveness[i] < 0 else 1.0)
            headroom_rad_s = model.max_speed_rad_s[i] - outwards * use.speed_rad_s[i]
            late_s = model.latency_s + model.speed_lag_s[i] + model.speed_period_s[i]
            allowed_nm = model.rotor_inertia_kg_m2[i] * headroom_rad_s / (3 * late_s)
            if wanted_nm * use.speed_rad_s[i] > 0:
                most_nm = available_torque_nm(model, i, use.speed_rad_s[i])
            most_nm = min(most_nm, allowed_nm) if allowed_nm > 0 else 0.0
        commands.torque_nm[i] = min(most_nm, max(-most_nm, wanted_nm))
    return refused
