"""A log, boiled down to what a report shows."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fsw.ground.log.container import WHERE_LOGS_ARE
from fsw.ground.log.reader import Log, load_log
from fsw.ground.report import story
from fsw.ground.report.envelope import slice_edges
from fsw.ground.report.page import number
from fsw.ground.report.signals import Signals, read_signals
from fsw.ground.score.episodes import Alarm, Episode, match
from hil_configs.errors import InputError
from hil_configs.schema.faults import Fault

OUTCOMES = {
    "ok": "The run ended well",
    "expectation_missed": "The run missed its expectations",
    "safe_mode": "The run ended in safe mode",
    "interrupted": "The run was interrupted",
    "unreachable": "A device or the plant could not be reached",
}


@dataclass
class Flight:
    log: Log
    faults: list[Fault]
    alarms: list[Alarm]
    cases: list[Episode]
    signals: Signals

    @property
    def source(self) -> str:
        return "the plant's truth" if "truth" in self.log.record_names else "the flight code's estimate"

    @property
    def concerns(self) -> list[str]:
        """As sentences. A log of an earlier release has none."""
        texts = [str(concern["text"]) for concern in self.figure("concerns") or []]
        return [f"{text[:1].upper()}{text[1:]}." for text in texts]

    def judgement(self, case: Episode) -> tuple[str, str]:
        if case.fault is None and self.log.metadata.get("rig") == "serial":
            return "warning", "not injected: a real fault, or a false alarm"
        return story.judgement(case)

    def verdict(self) -> tuple[str, str]:
        """(status, headline)"""
        summary = self.log.summary
        if summary is None:
            return "warning", "The log stops short, so how the run ended is not known"
        if summary["outcome"] != "ok":
            status = "warning" if summary["outcome"] == "interrupted" else "bad"
            return status, OUTCOMES.get(summary["outcome"], "The run failed")
        judged = [self.judgement(case) for case in self.cases]
        missed = any(concern["name"] == "target_not_reached" for concern in summary.get("concerns", []))
        doubts = {
            "a fault was missed": ("bad", "missed") in judged,
            "an alarm had no injected cause": any(case.fault is None for case in self.cases),
            "a fault was not named rightly": any(words.startswith("found,") for _, words in judged),
            "the motors were stopped by command": summary["final_mode"] == "safe",
            "it is in degraded mode": summary["final_mode"] == "degraded",
            "pointing had not settled": summary["final_mode"] == "point"
            and self.figure("settle_time_s") is None,
            "the log is incomplete": self.log.trouble is not None,
            "it leaves a concern": bool(self.concerns) and not missed,
        }
        found = [doubt for doubt, holds in doubts.items() if holds]
        if missed:
            return "bad", "The run did not reach its target" + (f": {', and '.join(found)}" if found else "")
        if found:
            return "warning", f"The run reached its end, but {', and '.join(found)}"
        named = sum(case.alarm is not None for case in self.cases)
        faults = {0: "with no alarm", 1: "and its fault was found and named"}
        return (
            "good",
            f"{OUTCOMES['ok']}, {faults.get(named, f'and its {named} faults were found and named')}",
        )

    def figure(self, key: str) -> Any:
        summary = self.log.summary or {}
        return {**summary, **summary.get("pointing", {}), **summary.get("timing", {})}.get(key)

    def figures(self) -> dict[str, str]:
        unsettled = self.log.summary is not None and self.figure("settle_time_s") is None
        peak_deg = self.figure("peak_error_after_fault_deg")
        by_axis, by_rate = (self.figure("scored_by") == what for what in ("axis", "rate"))
        final = number(self.figure("final_error_deg"), "°", 2)
        if by_axis or by_rate:
            key, unit = ("final_axis_error_deg", "°") if by_axis else ("final_rate_deg_s", "°/s")
            final = f"{number(self.figure(key), unit, 2)} in {'the pointed axis' if by_axis else 'rate'}"
        return {
            "Flown": number(self.figure("sim_time_s") or self.log.end_s, "s", 4),
            "Settled to 0.1° at": "never"
            if unsettled and not by_rate
            else number(self.figure("settle_time_s"), "s"),
            "Final error": final,
            "Error after fault": f"≤ {number(peak_deg, '°')}" if self.faults and peak_deg else "–",
            "Peak wheel speed": number(self.figure("peak_wheel_speed_rpm"), "rpm"),
            "Step time, p99": number((self.figure("step_us") or {}).get("p99"), "µs"),
            "Missed deadlines": number(self.figure("missed_deadlines")),
        }


def read_flight(path: Path) -> Flight:
    log = load_log(path, records=())
    try:
        faults, alarms = story.injected_faults(log), story.alarms_of(log)
        moments_s = [*(fault.at_s for fault in faults), *(alarm["at_s"] for alarm in alarms)]
        signals = read_signals(log, slice_edges(log.end_s, moments_s))
        flight = Flight(log, faults, alarms, match(faults, alarms, log.config.loop.period_s), signals)
        flight.verdict()
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path}: is not laid out as our logs are ({error!r:.100}); {WHERE_LOGS_ARE}"
        ) from None
    return flight
