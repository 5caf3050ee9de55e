"""The mode logic: commands and the spacecraft's condition in, `Goal` out.

    idle       no torque; also the wait for the first IMU sample
    manual     wheel torques as given
    detumble   bring the rate to zero
    point      reach and hold the target; with no command, the attitude at the start
    degraded   point, with an axis, the gyro or the attitude sensor lost; it ends when they return
    safe       every motor off; entered by command, overspeed, a stale IMU or a broken stage

Only `resume` leaves safe mode, so that a command scheduled for later cannot spin the wheels up again.
"""

import math
from enum import IntEnum

import numpy as np

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Record
from fsw.model import Model
from fsw.signals import Estimate, Goal, Mode, Tick, WheelUse
from fsw.stage import Context, Outcome, Stage
from fsw.vectors import norm, scale, store, turned
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.commands import Command

ATTITUDE_PATIENCE = 10  # IMU time-outs: an attitude sensor may be much slower than the gyro


class Hazard(IntEnum):
    NONE = 0
    OVERSPEED = 1
    STALE_IMU = 2


class Watch(Record):
    ordered: int  # the mode asked for; `Goal.mode` is the one that conditions allow
    holds_start: int
    goal_revision: int
    hazard: int


class Modes(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._watch = Watch(ordered=Mode.POINT, holds_start=1)
        self.mode = Mode.IDLE
        self.safe_cause: str | None = None  # None unless something other than a plain command caused it
        self.update = bind(
            _update,
            context.model,
            context.tick,
            context.estimate,
            context.wheel_use,
            self._watch,
            context.goal,
        )

    def command(self, command: Command) -> Outcome:
        goal, watch = self.context.goal, self._watch
        if command.safe:
            self.enter_safe(command.reason)
            return Outcome(True, "every motor off")
        if command.resume:
            return self._resume()
        if watch.ordered == Mode.SAFE:
            return Outcome(False, "in safe mode; send resume first")
        watch.holds_start = 0
        goal.revision += 1
        goal.rate_rad_s[:] = 0
        if command.point:
            watch.ordered = Mode.POINT
            goal.attitude_wxyz[:] = command.point.target_wxyz
            goal.rate_rad_s[:] = np.radians(command.point.rate_deg_s)
            cosine = min(1.0, abs(float(goal.attitude_wxyz @ self.context.estimate.attitude_wxyz)))
            return Outcome(True, f"slewing {math.degrees(2 * math.acos(cosine)):.1f}°")
        if command.wheel_torque_nm is not None:
            watch.ordered = Mode.MANUAL
            goal.wheel_torque_nm[:] = command.wheel_torque_nm
            return Outcome(True, f"{command.wheel_torque_nm} N m, open loop")
        watch.ordered = Mode.DETUMBLE if command.detumble else Mode.IDLE
        return Outcome(True, "bringing the rate to zero" if command.detumble else "no torque")

    def enter_safe(self, cause: str | None) -> None:
        if self._watch.ordered == Mode.SAFE:
            return
        self._watch.ordered = self.context.goal.mode = self.mode = Mode.SAFE
        self.safe_cause = cause
        text = f"safe mode, every motor off: {cause or 'commanded'}"
        self.context.emit("error" if cause else "warning", "mode", text, mode="safe")

    def report(self) -> None:
        context, mode = self.context, Mode(self.context.goal.mode)
        if mode == Mode.SAFE:
            self.enter_safe(self._hazard())
            return
        if mode == Mode.DEGRADED:
            lost = context.wheel_use.lost_axes
            why = (
                f"the wheels cannot control {lost} of the axes" if lost else "no attitude, flying on the gyro"
            )
            if context.estimate.gyro_lost and not lost:
                why = "no gyro, flying on the wheels' speeds and the attitude"
            context.emit("warning", "mode", f"degraded mode: {why}", mode="degraded")
        else:
            context.emit("info", "mode", f"{mode.name.lower()} mode", mode=mode.name.lower())
        self.mode = mode

    def _resume(self) -> Outcome:
        watch, goal = self._watch, self.context.goal
        if watch.ordered != Mode.SAFE:
            return Outcome(False, "not in safe mode")
        if watch.hazard != Hazard.NONE:
            return Outcome(False, f"still unsafe: {self._hazard()}")
        watch.ordered, watch.holds_start, self.safe_cause = Mode.POINT, 0, None
        goal.attitude_wxyz[:], goal.rate_rad_s[:] = self.context.estimate.attitude_wxyz, 0
        goal.revision += 1
        return Outcome(True, "holding the present attitude")

    def _hazard(self) -> str:
        if self._watch.hazard == Hazard.STALE_IMU:
            return f"no gyro sample for {self.context.estimate.rate_age_s:.2f} s (safety.imu_timeout_s)"
        wheel = int(self.context.wheel_use.overspeeding.argmax())
        speed_rpm = self.context.measurements.wheel_speed_rad_s[wheel] / RAD_S_PER_RPM
        return f"wheel {wheel + 1} is over its speed limit, at {speed_rpm:.0f} rpm"


@kernel
def _find_hazard(model: Model, estimate: Estimate, use: WheelUse) -> int:
    for i in range(model.wheel_count):
        if use.overspeeding[i]:
            return Hazard.OVERSPEED.value
    return Hazard.STALE_IMU.value if estimate.rate_age_s > model.imu_timeout_s else Hazard.NONE.value


@kernel
def _update(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    use: WheelUse,
    watch: Watch,
    goal: Goal,
) -> bool:
    """True if the mode changed."""
    watch.hazard = _find_hazard(model, estimate, use)
    mode = watch.ordered
    if watch.hazard == Hazard.OVERSPEED.value or (watch.hazard and mode != Mode.IDLE.value):
        mode = Mode.SAFE.value
    elif not estimate.ready and (mode == Mode.POINT.value or mode == Mode.DETUMBLE.value):
        mode = Mode.IDLE.value
    elif mode == Mode.POINT.value and (
        use.lost_axes
        or estimate.gyro_lost
        or estimate.attitude_age_s > ATTITUDE_PATIENCE * model.imu_timeout_s
    ):
        mode = Mode.DEGRADED.value

    if watch.holds_start:
        store(goal.attitude_wxyz, estimate.start_attitude_wxyz)
    elif norm(goal.rate_rad_s) > 0 and watch.goal_revision == goal.revision:
        store(goal.attitude_wxyz, turned(goal.attitude_wxyz, scale(tick.elapsed_s, goal.rate_rad_s)))
    watch.goal_revision = goal.revision
    changed = mode != goal.mode
    goal.mode = mode
    return changed
