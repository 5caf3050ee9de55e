"""The summary of a run: what happened, how the diagnosis compares with the truth, and the verdict."""

import math
from collections.abc import Sequence
from typing import Any

from drivers.events import Event
from fsw.ground.score.pointing import Pointing
from fsw.loop import Loop, Watcher
from fsw.stage import Alarm
from hil_configs.schema.expect import Expect
from hil_configs.schema.faults import Fault

SUMMARY_VERSION = 1
EXIT_STATUS = {"ok": 0, "bad_input": 2, "unreachable": 3}  # every other outcome is 1

Summary = dict[str, Any]


class TrueFaults(Watcher):
    """The scheduled faults, and those injected during the run."""

    def __init__(self, scheduled: Sequence[Fault]) -> None:
        self.faults = list(scheduled)

    def event(self, event: Event) -> None:
        if event.name == "fault_injected":
            self.faults.append(Fault.model_validate(event.data))


def count_false_alarms(alarms: Sequence[Alarm], faults: Sequence[Fault]) -> int:
    """Alarms on a device that had had no fault by then. A one-sample spike excuses none."""
    real = [fault for fault in faults if fault.kind != "tach_spike"]
    return sum(not any(_explains(fault, alarm) for fault in real) for alarm in alarms)


def count_missed_faults(alarms: Sequence[Alarm], faults: Sequence[Fault], end_s: float) -> int:
    """Faults that began during the run on a device that no alarm names. A spike is meant to be ignored."""
    named = {alarm.device for alarm in alarms if any(_explains(fault, alarm) for fault in faults)}
    return sum(
        fault.at_s < end_s and fault.kind != "tach_spike" and fault.device not in named for fault in faults
    )


def _explains(fault: Fault, alarm: Alarm) -> bool:
    return fault.device == alarm.device and fault.at_s <= alarm.at_s + 1e-9


def summarise(loop: Loop, pointing: Pointing, faults: Sequence[Fault], expect: Expect) -> Summary:
    context, truth, alarms = loop.step.context, loop.rig.truth, loop.step.alarms
    state = truth or context.estimate
    summary = {
        "version": SUMMARY_VERSION,
        "outcome": loop.ending,
        "reason": loop.reason,
        "ticks": loop.ticks,
        "sim_time_s": loop.time_s,
        "final_mode": loop.step.mode.name.lower(),
        "log": None,
        "final_state": {
            "attitude_wxyz": state.attitude_wxyz.tolist(),
            "rate_rad_s": state.rate_rad_s.tolist(),
            "wheel_speed_rad_s": (truth or context.measurements).wheel_speed_rad_s.tolist(),
        },
        "pointing": pointing.summary(),
        "peak_wheel_speed_rpm": pointing.peak_wheel_speed_rpm,
        "alarms": [
            {key: value for key, value in vars(alarm).items() if key != "details"} | alarm.details
            for alarm in alarms
        ],
        "false_alarms": 0 if loop.rig.may_hide_faults else count_false_alarms(alarms, faults),
        "missed_faults": count_missed_faults(alarms, faults, loop.time_s),
        "timing": loop.timing.summary(),
    }
    summary = _as_json(summary)
    summary["unmet"] = unmet_expectations(summary, expect)
    if summary["unmet"] and summary["outcome"] == "ok":
        summary["outcome"], summary["reason"] = "expectation_missed", "; ".join(summary["unmet"])
    return summary


def unmet_expectations(summary: Summary, expect: Expect) -> list[str]:
    unmet, figures = [], summary | summary["pointing"]
    for key, limit in expect.model_dump(exclude_none=True, exclude={"alarms"}).items():
        if figures[key] is None:
            unmet.append(f"{key} was never reached (expected at most {limit:g})")
        elif figures[key] > limit:
            unmet.append(f"{key} is {figures[key]:.4g} (expected at most {limit:g})")
    if expect.alarms is None:
        return unmet
    for wanted in expect.alarms:
        if not any(
            alarm["device"] == wanted.device
            and wanted.kind in (None, alarm["kind"])
            and (wanted.by_s is None or alarm["at_s"] <= wanted.by_s)
            for alarm in summary["alarms"]
        ):
            kind, deadline = (
                f"{wanted.kind} " if wanted.kind else "",
                f" by {wanted.by_s:g} s" if wanted.by_s else "",
            )
            unmet.append(f"no {kind}alarm on {wanted.device}{deadline}")
    unexpected = {alarm["device"] for alarm in summary["alarms"]} - {
        wanted.device for wanted in expect.alarms
    }
    return unmet + [f"an alarm on {device} was not expected" for device in sorted(unexpected)]


def _as_json(value: Any) -> Any:
    """Plain Python values, with None for a number that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _as_json(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        return _as_json(value.tolist())
    if isinstance(value, list | tuple):
        return [_as_json(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
