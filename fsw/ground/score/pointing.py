"""Scores pointing as a run goes, in constant memory.

The target is worked out here from the commands, not taken from the flight code that is being scored.
"""

import math
from typing import Annotated, Any

import numpy as np

from drivers.events import Event
from drivers.rig import Truth, WheelCommands
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats, Integers, PerWheel, Quaternion, Record, Vector
from fsw.ground.score.concerns import REACHED_DEG, EventTally
from fsw.loop import Loop, Watcher
from fsw.model import Model
from fsw.signals import Estimate, Tick, WheelUse
from fsw.stage import Outcome
from fsw.vectors import cross, dot, matvec, norm, relative, rotate, rotation_vector, scale, store, turned, vec
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.commands import Command

SETTLED_RAD = math.radians(REACHED_DEG)
FINAL_S = 5.0
SLOTS = 500
ERROR, AXIS_ERROR, RATE, SQUARED_STEP = FIGURES = range(4)  # that are averaged over FINAL_S
# What a run is scored by after each of these commands.
AIMS = {
    "point": "attitude",
    "resume": "attitude",
    "detumble": "rate",
    "idle": None,
    "wheel_torque_nm": None,
    "safe": None,
}


class Score(Record):
    first_fault_s: float
    commanded: int  # until then, the target is the attitude at the start
    commanded_s: float
    target_wxyz: Quaternion
    target_rad_s: Vector
    axis: Vector  # the body axis whose own error is scored

    samples: int
    error_rad: float
    unsettled_s: float
    peak_rad: float
    peak_after_fault_rad: float
    peak_speed_rad_s: float
    torque_nm: PerWheel  # of the tick before


class Recent(Record):
    """The figures of the last FINAL_S, summed in slots of time, since a run may end at any moment."""

    slot: Annotated[Integers, "i8", (SLOTS,)]
    sums: Annotated[Floats, "f8", (SLOTS, len(FIGURES))]
    samples: Annotated[Integers, "i8", (SLOTS,)]


class Pointing(Watcher):
    def __init__(self, loop: Loop, first_fault_s: float) -> None:
        context, truth = loop.step.context, loop.rig.truth
        self._state = truth or context.estimate
        self.source = "truth" if truth else "estimate"
        self.score = Score(
            first_fault_s=first_fault_s, axis=context.config.recovery.pointed_axis or (0, 0, 1)
        )
        self.events = EventTally()
        self._use, self._recent = context.wheel_use, Recent()
        self._aim: str | None = "attitude"
        common = context.model, context.wheel_use, context.commands, self.score, self._recent
        if truth:
            update = bind(_score_truth, truth, *common)
        else:
            update = bind(_score_estimate, context.tick, context.estimate, *common)
        self.tick = update  # type: ignore[method-assign]

    def command(self, time_s: float, command: Command, source: str, outcome: Outcome) -> None:
        if outcome.accepted and not (command.safe and command.reason):  # a hazard excuses nothing
            self._aim = AIMS.get(command.action, self._aim)
        if outcome.accepted and (command.point or command.resume):
            score = self.score
            score.commanded, score.commanded_s = 1, time_s
            score.target_wxyz[:] = command.point.target_wxyz if command.point else self._state.attitude_wxyz
            score.target_rad_s[:] = np.radians(command.point.rate_deg_s) if command.point else 0

    def event(self, event: Event) -> None:
        self.events.event(event)
        if event.name == "fault_injected":
            self.score.first_fault_s = min(self.score.first_fault_s, event.data["at_s"])

    def summary(self) -> dict[str, Any]:
        score = self.score
        return {
            "source": self.source,
            "settle_time_s": score.unsettled_s if score.samples and score.error_rad <= SETTLED_RAD else None,
            "final_error_deg": math.degrees(self._final(ERROR)),
            "peak_error_after_fault_deg": math.degrees(score.peak_after_fault_rad),
        }

    def further_figures(self) -> dict[str, Any]:
        return {
            "scored_by": "axis" if self._aim == "attitude" and self._use.pointed_axis.any() else self._aim,
            "peak_error_deg": math.degrees(self.score.peak_rad),
            "pointed_axis": self.score.axis,
            "final_axis_error_deg": math.degrees(self._final(AXIS_ERROR)),
            "final_rate_deg_s": math.degrees(self._final(RATE)),
            "torque_chatter_share": math.sqrt(self._final(SQUARED_STEP)),
            "peak_wheel_speed_rpm": self.score.peak_speed_rad_s / RAD_S_PER_RPM,
        }

    def _final(self, figure: int) -> float:
        """Its mean over the last FINAL_S; NaN if nothing was scored."""
        recent = self._recent
        final = recent.slot > recent.slot.max() - SLOTS
        samples = recent.samples[final].sum()
        return float(recent.sums[final, figure].sum() / samples) if samples else math.nan


@kernel
def _score(
    model: Model,
    use: WheelUse,
    commands: WheelCommands,
    score: Score,
    recent: Recent,
    time_s: float,
    attitude_wxyz: Quaternion,
    rate_rad_s: Vector,
    speeds_rad_s: Floats,
) -> None:
    target = turned(score.target_wxyz, scale(time_s - score.commanded_s, score.target_rad_s))
    error = relative(target, attitude_wxyz)
    score.error_rad = norm(matvec(model.controlled, rotation_vector(error)))
    if not score.error_rad <= SETTLED_RAD:
        score.unsettled_s = time_s
    score.peak_rad = max(score.peak_rad, score.error_rad)
    if time_s >= score.first_fault_s:
        score.peak_after_fault_rad = max(score.peak_after_fault_rad, score.error_rad)
    if norm(use.pointed_axis) > 0:
        store(score.axis, use.pointed_axis)
    axis, step_share = vec(score.axis), 0.0
    for i in range(model.wheel_count):
        score.peak_speed_rad_s = max(score.peak_speed_rad_s, abs(speeds_rad_s[i]))
        step_share = max(step_share, abs(commands.torque_nm[i] - score.torque_nm[i]) / model.max_torque_nm[i])
        score.torque_nm[i] = commands.torque_nm[i]
    score.samples += 1

    slot = int(time_s * SLOTS / FINAL_S + 1e-6)
    index, pointed = slot % SLOTS, rotate(error, axis)
    if recent.slot[index] != slot:
        recent.slot[index], recent.samples[index] = slot, 0
        store(recent.sums[index], (0.0, 0.0, 0.0, 0.0))
    recent.sums[index, ERROR] += score.error_rad
    recent.sums[index, AXIS_ERROR] += math.atan2(norm(cross(axis, pointed)), dot(axis, pointed))
    recent.sums[index, RATE] += norm(matvec(model.controlled, rate_rad_s))
    recent.sums[index, SQUARED_STEP] += step_share**2
    recent.samples[index] += 1


@kernel
def _score_truth(
    truth: Truth, model: Model, use: WheelUse, commands: WheelCommands, score: Score, recent: Recent
) -> None:
    if not score.commanded and not score.samples:
        store(score.target_wxyz, truth.attitude_wxyz)
    attitude, rate, speeds = truth.attitude_wxyz, truth.rate_rad_s, truth.wheel_speed_rad_s
    _score(model, use, commands, score, recent, truth.time_s, attitude, rate, speeds)


@kernel
def _score_estimate(
    tick: Tick,
    estimate: Estimate,
    model: Model,
    use: WheelUse,
    commands: WheelCommands,
    score: Score,
    recent: Recent,
) -> None:
    if not score.commanded:
        store(score.target_wxyz, estimate.start_attitude_wxyz)
    if estimate.ready:
        attitude, rate = estimate.attitude_wxyz, estimate.rate_rad_s
        _score(model, use, commands, score, recent, tick.time_s, attitude, rate, use.speed_rad_s)
