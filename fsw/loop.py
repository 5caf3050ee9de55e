"""The fixed-rate loop: wait, read, step, write. Every way out of it stops the wheels."""

import math
import traceback
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from time import perf_counter
from typing import Literal

from drivers.errors import RigFailure, RigUnreachable
from drivers.events import Event, Severity
from drivers.rig import Rig
from fsw.realtime.clock import Clock
from fsw.realtime.interrupts import Interrupted, Interrupts
from fsw.realtime.timing import Timing
from fsw.signals import Mode
from fsw.stage import Outcome
from fsw.step import FlightStep
from hil_configs.errors import InputError
from hil_configs.schema.commands import Command
from hil_configs.schema.faults import Fault

Ending = Literal["ok", "safe_mode", "interrupted", "failed", "bad_input", "unreachable"]


class Watcher:
    """Something that follows a run: the log, the score, the screen, a socket. It must never block."""

    def tick(self) -> None:
        """Called after the wheels have been commanded, in the tick's slack."""

    def event(self, event: Event) -> None:
        pass

    def command(self, time_s: float, command: Command, source: str, outcome: Outcome) -> None:
        """The flight step was given `command` in the tick at `time_s`."""


@dataclass(frozen=True)
class Submission:
    command: Command
    source: str
    done: Callable[[Outcome], None] | None = None


class Loop:
    def __init__(self, step: FlightStep, rig: Rig, clock: Clock, schedule: Iterable[Command] = ()) -> None:
        self.step, self.rig, self.timing = step, rig, Timing()
        self.watchers: list[Watcher] = []
        self.ticks = 0
        self.time_s = 0.0
        self.ending: Ending = "ok"
        self.reason: str | None = None
        self._clock, self._config = clock, step.context.config
        self._schedule = deque(sorted(schedule, key=lambda command: command.at_s))
        self._submitted: list[Submission] = []
        self._last_tick = self._config.loop.ticks
        self._overruns: deque[tuple[float, int]] = deque()  # (time, deadlines missed before it)
        self._warned_s = -math.inf

    def submit(self, command: Command, source: str, done: Callable[[Outcome], None] | None = None) -> None:
        """Give `command` to the flight step in the next tick; `done` then learns how it ended."""
        self._submitted.append(Submission(command, source, done))

    def inject(self, fault: Fault) -> None:
        """Start a fault in the rig now, or raise InputError. The flight step is not told."""
        self.rig.inject(fault)
        fields = fault.model_copy(update={"at_s": max(fault.at_s, self.time_s)}).model_dump(exclude_none=True)
        self.emit(
            "warning", "fault_injected", f"injected {fault.kind} into {fault.device}", fault.device, **fields
        )

    def clear_faults(self, device: str) -> None:
        self.rig.clear_faults(device)
        self.emit("info", "faults_cleared", f"cleared the faults of {device}", device)

    def finish(self) -> None:
        """End the run normally after the next tick."""
        self._last_tick = min(self._last_tick, round(self.time_s * self._config.loop.rate_hz) + 2)

    def emit(
        self, severity: Severity, name: str, text: str, device: str | None = None, **data: object
    ) -> None:
        self.rig.events.append(Event(self.time_s, severity, name, text, device, data))

    def run(self) -> None:
        """Fly to the end, or until something stops us. `ending` and `reason` say which; nothing is raised."""
        with Interrupts() as interrupts:
            try:
                try:
                    self._clock.prepare()
                    self.rig.start()
                    interrupts.phase = "flying"
                    self._fly(interrupts)
                finally:
                    interrupts.phase = "stopping"
            except Interrupted as signal:
                self._end("interrupted", f"interrupted by {signal}")
            except RigUnreachable as error:
                self._end("unreachable", str(error))
            except InputError as error:
                self._end("bad_input", str(error))
            except RigFailure as error:
                self._end("failed", str(error))
            except Exception as error:
                self._end_by_exception(error)
            finally:
                for tidy in (self._stop_wheels, self.rig.close, self._clock.stop, self._pass_on_events):
                    try:
                        tidy()
                    except Exception as error:
                        self._end_by_exception(error)

    def _fly(self, interrupts: Interrupts) -> None:
        step, rig, clock, rate_hz = self.step, self.rig, self._clock, self._config.loop.rate_hz
        schedule, add_timing, read, write = self._schedule, self.timing.add, rig.read, rig.write
        tick_watchers = [each.tick for each in self.watchers if each.tick != Watcher.tick.__get__(each)]
        if note := clock.start(rig.idle):
            self.emit("warning", "real_time", note)
        tick = missed = 0
        while (tick := clock.wait(tick)) < self._last_tick:
            if interrupts.received:
                raise Interrupted(interrupts.received)
            self.time_s = time_s = tick / rate_hz
            if clock.missed_deadlines != missed:
                self._judge_overruns(missed)
                missed = clock.missed_deadlines
            read(time_s)
            while schedule and schedule[0].at_s <= time_s + 1e-9:
                self.submit(schedule.popleft(), "schedule")
            submitted = self._take_submitted() if self._submitted else ()
            commands = [submission.command for submission in submitted] if submitted else ()
            began_s = perf_counter()
            outcomes = step.update(time_s, commands)
            step_s = perf_counter() - began_s
            write(time_s)

            self.ticks += 1
            add_timing(step_s, clock.lateness_s, missed)
            if submitted:
                for submission, outcome in zip(submitted, outcomes, strict=True):
                    self._acknowledge(submission, outcome)
            if step.events or rig.events:
                self._pass_on_events()
            for watch in tick_watchers:
                watch()
            tick += 1
        self.time_s = self._last_tick / rate_hz
        self.timing.last.missed_deadlines = clock.missed_deadlines
        rig.read(self.time_s)  # the state that the last commands led to
        if step.safe_cause:
            self.ending, self.reason = "safe_mode", step.safe_cause

    def _stop_wheels(self) -> None:
        """A run is not a success if it may have left a wheel driven."""
        self.rig.stop()
        for event in list(self.rig.events):
            if event.name == "stop_unconfirmed" and event.data.get("watchdog") is False:
                self._end("unreachable", event.text)

    def _take_submitted(self) -> list[Submission]:
        taken, self._submitted = self._submitted, []
        return taken

    def _acknowledge(self, submission: Submission, outcome: Outcome) -> None:
        action = submission.command.action
        text = f"{action}: {outcome.text}" if outcome.accepted else f"{action} refused: {outcome.text}"
        self.emit("info" if outcome.accepted else "warning", "command", text)
        for watcher in self.watchers:
            watcher.command(self.time_s, submission.command, submission.source, outcome)
        if submission.done:
            submission.done(outcome)

    def _judge_overruns(self, missed_before: int) -> None:
        """Warn now and then. Go safe when too large a share of the recent deadlines was missed."""
        safety, missed = self._config.safety, self._clock.missed_deadlines
        self._overruns.append((self.time_s, missed_before))
        while self._overruns[0][0] < self.time_s - safety.overrun_window_s:
            self._overruns.popleft()
        recent = missed - self._overruns[0][1]
        allowed = max(2.0, safety.overrun_share * safety.overrun_window_s * self._config.loop.rate_hz)
        if recent > allowed and self.step.mode != Mode.SAFE:
            reason = f"{recent} deadlines missed within {safety.overrun_window_s:g} s; lower loop.rate_hz"
            self.submit(Command(safe=True, reason=reason), "loop")
        elif self.time_s - self._warned_s > 5:
            self._warned_s = self.time_s
            late_ms, step_ms = 1e3 * self._clock.lateness_s, self.timing.last.step_us / 1e3
            text = f"overrun: {late_ms:.1f} ms late after a {step_ms:.2f} ms step ({missed} deadlines missed so far)"
            self.emit("warning", "overrun", text, missed_deadlines=missed)

    def _pass_on_events(self) -> None:
        events = [*self.rig.events, *self.step.events]
        self.rig.events.clear()
        self.step.events.clear()
        for event in events:
            for watcher in self.watchers:
                watcher.event(event)

    def _end(self, ending: Ending, reason: str, **data: object) -> None:
        if self.ending == "ok":
            self.ending, self.reason = ending, reason
        self.emit("error", "run_ended", reason, None, **data)

    def _end_by_exception(self, error: Exception) -> None:
        where = traceback.extract_tb(error.__traceback__)[-1]
        reason = f"{type(error).__name__}: {error} (at {where.filename}:{where.lineno})"
        self._end("failed", reason, traceback="".join(traceback.format_exception(error)))
