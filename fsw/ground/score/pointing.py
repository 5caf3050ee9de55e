"""Scores pointing as a run goes, in constant memory.

The target is worked out here from the commands, not taken from the flight code that is being scored.
"""

import math
from typing import Annotated, Any

import numpy as np

from drivers.events import Event
from drivers.rig import Truth
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats, Integers, Quaternion, Record, Vector
from fsw.loop import Loop, Watcher
from fsw.model import Model
from fsw.signals import Estimate, Tick, WheelUse
from fsw.stage import Outcome
from fsw.vectors import matvec, norm, relative, rotation_vector, scale, store, turned
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.commands import Command

SETTLED_RAD = math.radians(0.1)
FINAL_S = 5.0
SLOTS = 500


class Score(Record):
    first_fault_s: float
    commanded: int  # until then, the target is the attitude at the start
    commanded_s: float
    target_wxyz: Quaternion
    target_rad_s: Vector

    samples: int
    error_rad: float
    unsettled_s: float
    peak_after_fault_rad: float
    peak_speed_rad_s: float


class Recent(Record):
    """The errors of the last FINAL_S, summed in slots of time, since a run may end at any moment."""

    slot: Annotated[Integers, "i8", (SLOTS,)]
    sum_rad: Annotated[Floats, "f8", (SLOTS,)]
    samples: Annotated[Integers, "i8", (SLOTS,)]


class Pointing(Watcher):
    def __init__(self, loop: Loop, first_fault_s: float) -> None:
        context, truth = loop.step.context, loop.rig.truth
        self._state = truth or context.estimate
        self.source = "truth" if truth else "estimate"
        self.score = Score(first_fault_s=first_fault_s)
        self._recent = Recent()
        if truth:
            update = bind(_score_truth, context.model, truth, self.score, self._recent)
        else:
            records = context.model, context.tick, context.estimate, context.wheel_use
            update = bind(_score_estimate, *records, self.score, self._recent)
        self.tick = update  # type: ignore[method-assign]

    def command(self, time_s: float, command: Command, source: str, outcome: Outcome) -> None:
        if outcome.accepted and (command.point or command.resume):
            score = self.score
            score.commanded, score.commanded_s = 1, time_s
            score.target_wxyz[:] = command.point.target_wxyz if command.point else self._state.attitude_wxyz
            score.target_rad_s[:] = np.radians(command.point.rate_deg_s) if command.point else 0

    def event(self, event: Event) -> None:
        if event.name == "fault_injected":
            self.score.first_fault_s = min(self.score.first_fault_s, event.data["at_s"])

    def summary(self) -> dict[str, Any]:
        score, recent = self.score, self._recent
        final = recent.slot > recent.slot.max() - SLOTS
        samples = recent.samples[final].sum()
        return {
            "source": self.source,
            "settle_time_s": score.unsettled_s if score.samples and score.error_rad <= SETTLED_RAD else None,
            "final_error_deg": math.degrees(recent.sum_rad[final].sum() / samples) if samples else None,
            "peak_error_after_fault_deg": math.degrees(score.peak_after_fault_rad),
        }

    @property
    def peak_wheel_speed_rpm(self) -> float:
        return self.score.peak_speed_rad_s / RAD_S_PER_RPM


@kernel
def _score(
    model: Model, time_s: float, attitude: Quaternion, speeds: Floats, score: Score, recent: Recent
) -> None:
    target = turned(score.target_wxyz, scale(time_s - score.commanded_s, score.target_rad_s))
    score.error_rad = norm(matvec(model.controlled, rotation_vector(relative(target, attitude))))
    score.samples += 1
    if not score.error_rad <= SETTLED_RAD:
        score.unsettled_s = time_s
    if time_s >= score.first_fault_s:
        score.peak_after_fault_rad = max(score.peak_after_fault_rad, score.error_rad)
    for i in range(model.wheel_count):
        score.peak_speed_rad_s = max(score.peak_speed_rad_s, abs(speeds[i]))
    slot = int(time_s * SLOTS / FINAL_S + 1e-6)
    index = slot % SLOTS
    if recent.slot[index] != slot:
        recent.slot[index], recent.sum_rad[index], recent.samples[index] = slot, 0.0, 0
    recent.sum_rad[index] += score.error_rad
    recent.samples[index] += 1


@kernel
def _score_truth(model: Model, truth: Truth, score: Score, recent: Recent) -> None:
    if not score.commanded and not score.samples:
        store(score.target_wxyz, truth.attitude_wxyz)
    _score(model, truth.time_s, truth.attitude_wxyz, truth.wheel_speed_rad_s, score, recent)


@kernel
def _score_estimate(
    model: Model, tick: Tick, estimate: Estimate, use: WheelUse, score: Score, recent: Recent
) -> None:
    if not score.commanded:
        store(score.target_wxyz, estimate.start_attitude_wxyz)
    if estimate.ready:
        _score(model, tick.time_s, estimate.attitude_wxyz, use.speed_rad_s, score, recent)
