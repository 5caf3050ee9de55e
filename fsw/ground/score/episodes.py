"""Alarms against the faults that really happened, episode by episode."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from drivers.events import Event
from fsw.loop import Watcher
from hil_configs.schema.faults import Fault

# A detector needs some samples, and perhaps a probe, so its alarm may follow a brief fault's end by this much.
GRACE_S, GRACE_TICKS = 5.0, 20
INSTANT_S = 1e-9
TO_BE_IGNORED = ("tach_spike",)

Alarm = dict[str, Any]  # as in the summary


@dataclass(frozen=True)
class Episode:
    """A fault and its alarm. Either may be missing."""

    fault: Fault | None
    alarm: Alarm | None

    @property
    def false_alarm(self) -> bool:
        return self.fault is None

    @property
    def missed(self) -> bool:
        return self.fault is not None and self.alarm is None and self.fault.kind not in TO_BE_IGNORED


class TrueFaults(Watcher):
    """The scheduled faults and those injected during the run, each with the time at which it really ended."""

    def __init__(self, scheduled: Sequence[Fault]) -> None:
        self.faults = list(scheduled)

    def event(self, event: Event) -> None:
        if event.name == "fault_injected":
            self.faults.append(Fault.model_validate(event.data))
        elif event.name == "faults_cleared":
            self.faults = [
                fault.model_copy(update={"until_s": event.time_s})
                if fault.device == event.device and acts_at(fault, event.time_s)
                else fault
                for fault in self.faults
            ]


def acts_at(fault: Fault, time_s: float) -> bool:
    return fault.at_s <= time_s + INSTANT_S and time_s < _end_s(fault)


def match(faults: Sequence[Fault], alarms: Sequence[Alarm], period_s: float) -> list[Episode]:
    """An episode for each fault, and then one for each alarm that no fault explains.

    A fault is answered by the first alarm that it caused, or by a true one that still stood when it began.
    """
    grace_s = max(GRACE_S, GRACE_TICKS * period_s)
    lasting = [fault for fault in faults if fault.kind not in TO_BE_IGNORED]
    caused = [(alarm, _causes(alarm, lasting, grace_s)) for alarm in alarms]

    def answer_to(fault: Fault) -> Alarm | None:
        answers = (alarm for alarm, by in caused if fault in by or (by and _stands_at_onset(alarm, fault)))
        return next(answers, None) if fault in lasting else None

    episodes = [Episode(fault, answer_to(fault)) for fault in faults]
    return episodes + [Episode(None, alarm) for alarm, by in caused if not by]


def _end_s(fault: Fault) -> float:
    return math.inf if fault.until_s is None else fault.until_s


def _causes(alarm: Alarm, faults: Sequence[Fault], grace_s: float) -> list[Fault]:
    """The faults that acted on its device when it was raised; failing those, the one that had just ended."""
    at_s = alarm["at_s"]
    begun = [fault for fault in faults if fault.device == alarm["device"] and fault.at_s <= at_s + INSTANT_S]
    if acting := [fault for fault in begun if acts_at(fault, at_s)]:
        return acting
    return [fault for fault in sorted(begun, key=_end_s)[-1:] if at_s <= _end_s(fault) + grace_s]


def _stands_at_onset(alarm: Alarm, fault: Fault) -> bool:
    cleared_s = alarm.get("cleared_at_s") or math.inf
    return alarm["device"] == fault.device and alarm["at_s"] <= fault.at_s < cleared_s
