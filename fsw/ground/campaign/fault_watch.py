"""Follows one true fault through a run: how much torque it changed, and what the diagnosis called it when.

The change is the torque on the rotor with the fault, less that without it, for the command that was sent and
the rotor's true speed. It is averaged over WINDOW_TICKS, and followed only until the device's first alarm:
probing a wheel that is already suspected must not make its fault count as a large one.
"""

import math
from typing import Annotated

from drivers.rig import Truth, WheelCommands
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats, Record
from fsw.loop import Loop, Watcher
from fsw.model import Model
from fsw.stage import Alarm
from hil_configs.schema.faults import Fault

WINDOW_TICKS = 10
SIGNIFICANT_SHARE = 0.05  # of the torque limit


class Change(Record):
    """With the fault, motor torque = gain · clip(command, limit_nm) + offset_nm."""

    wheel: int
    at_s: float
    until_s: float
    ramp_s: float
    gain: float
    limit_nm: float
    offset_nm: float
    drag_nm: float
    seized: int
    direction: float  # the sign of the commands that it acts on; 0: both

    command_nm: float  # of the tick that has just ended
    powered: int
    speed_rad_s: float  # when it began
    ticks: int
    recent_nm: Annotated[Floats, "f8", (WINDOW_TICKS,)]
    first_nm: float  # the first window's mean
    largest_nm: float
    significant_s: float  # when the first window began whose mean was significant


class FaultWatch(Watcher):
    def __init__(self, loop: Loop, fault: Fault) -> None:
        model, kind = loop.step.context.model, fault.kind
        wheel = (fault.wheel or 1) - 1
        self._loop, self._fault, self._alarms, self._seen = loop, fault, loop.step.alarms, 0
        self.first_alarm: Alarm | None = None
        self.last_alarm: Alarm | None = None
        self.right_kind_since_s: float | None = None
        self.change = Change(
            wheel=wheel,
            at_s=fault.at_s,
            until_s=fault.until_s or math.inf,
            ramp_s=fault.ramp_s,
            gain={"effectiveness": fault.value, "stuck": 0, "dead": 0, "reversed": -1}.get(kind, 1),
            limit_nm=model.max_torque_nm[wheel] * (fault.size if kind == "limit" else 1),
            offset_nm=fault.size if kind in ("bias", "stuck") else 0,
            drag_nm=fault.size if kind == "friction" else 0,
            seized=int(kind == "seized"),
            direction=fault.direction or 0,
            significant_s=math.nan,
        )
        assert loop.rig.truth
        self._follow = bind(_follow, model, loop.rig.truth, loop.rig.commands, self.change)

    def tick(self) -> None:
        if len(self._alarms) > self._seen:
            self._take_new_alarms()
        if self.last_alarm is None:
            self._follow(0)
        elif self.last_alarm.kind != self._fault.kind:
            self.right_kind_since_s = None
        elif self.right_kind_since_s is None:
            self.right_kind_since_s = self._loop.time_s

    def _take_new_alarms(self) -> None:
        for alarm in self._alarms[self._seen :]:
            if alarm.device == self._fault.device and alarm.at_s >= self._fault.at_s - 1e-9:
                if self.first_alarm is None:
                    self._follow(1)
                self.first_alarm, self.last_alarm = self.first_alarm or alarm, alarm
        self._seen = len(self._alarms)


@kernel
def _change_nm(model: Model, truth: Truth, change: Change) -> float:
    """Over the tick that has just ended."""
    command_nm, speed_rad_s = change.command_nm, truth.wheel_speed_rad_s[change.wheel]
    if change.direction * command_nm < 0:
        return 0.0
    if change.seized:
        momentum_nms = model.rotor_inertia_kg_m2[change.wheel] * (speed_rad_s - change.speed_rad_s)
        return momentum_nms / model.period_s - command_nm
    motor_nm = change.gain * min(change.limit_nm, max(-change.limit_nm, command_nm))
    motor_nm += change.offset_nm * change.powered
    drag_nm = math.copysign(change.drag_nm, speed_rad_s)
    if speed_rad_s == 0:  # a rotor at rest is held with no more than it is pushed
        drag_nm = min(change.drag_nm, max(-change.drag_nm, command_nm))
    grown = min(1.0, (truth.time_s - change.at_s) / change.ramp_s) if change.ramp_s else 1.0
    return grown * (motor_nm - drag_nm - command_nm)


@kernel
def _follow(model: Model, truth: Truth, commands: WheelCommands, change: Change, last: int) -> None:
    """An alarm (`last`) cuts the first window short."""
    if truth.time_s > change.at_s:
        active = truth.time_s <= change.until_s
        change.recent_nm[change.ticks % WINDOW_TICKS] = _change_nm(model, truth, change) if active else 0.0
        change.ticks += 1
        if change.ticks >= WINDOW_TICKS or last:
            count, sum_nm = min(change.ticks, WINDOW_TICKS), 0.0
            for k in range(count):
                sum_nm += change.recent_nm[k]
            mean_nm = abs(sum_nm) / count
            if change.ticks <= WINDOW_TICKS:
                change.first_nm = mean_nm
            change.largest_nm = max(change.largest_nm, mean_nm)
            significant = mean_nm >= (SIGNIFICANT_SHARE - 1e-12) * model.max_torque_nm[change.wheel]
            if significant and math.isnan(change.significant_s):
                change.significant_s = max(change.at_s, truth.time_s - count * model.period_s)
    change.command_nm, change.powered = commands.torque_nm[change.wheel], commands.power[change.wheel]
    change.speed_rad_s = truth.wheel_speed_rad_s[change.wheel]
