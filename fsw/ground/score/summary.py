"""The summary of a run: what happened, how the diagnosis compares with the truth, and the verdict."""

import math
from collections.abc import Sequence
from typing import Any

from fsw.ground.score.concerns import find_concerns
from fsw.ground.score.episodes import match
from fsw.ground.score.expectations import unmet_expectations
from fsw.ground.score.pointing import Pointing
from fsw.loop import Loop
from hil_configs.schema.expect import Expect
from hil_configs.schema.faults import Fault

SUMMARY_VERSION = 1
EXIT_STATUS = {"ok": 0, "bad_input": 2, "unreachable": 3}  # every other outcome is 1

Summary = dict[str, Any]


def summarise(loop: Loop, pointing: Pointing, faults: Sequence[Fault], expect: Expect) -> Summary:
    context, truth = loop.step.context, loop.rig.truth
    state = truth or context.estimate
    alarms = [
        {key: value for key, value in vars(alarm).items() if key != "details"} | alarm.details
        for alarm in loop.step.alarms
    ]
    episodes = match([fault for fault in faults if fault.at_s < loop.time_s], alarms, context.model.period_s)
    summary = {
        "version": SUMMARY_VERSION,
        "outcome": loop.ending,
        "reason": loop.reason,
        "concerns": [],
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
        **pointing.further_figures(),
        "alarms": alarms,
        "false_alarms": 0 if loop.rig.may_hide_faults else sum(each.false_alarm for each in episodes),
        "missed_faults": sum(each.missed for each in episodes),
        "events": pointing.events.seen,
        "timing": loop.timing.summary(),
    }
    summary = _as_json(summary)
    summary["concerns"] = find_concerns(loop, summary, pointing.events.standing)
    summary["unmet"] = unmet_expectations(summary, expect)
    if summary["unmet"] and summary["outcome"] == "ok":
        summary["outcome"], summary["reason"] = "expectation_missed", "; ".join(summary["unmet"])
    return summary


def _as_json(value: Any) -> Any:
    """Plain Python values, with None for a number that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _as_json(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        return _as_json(value.tolist())
    if isinstance(value, list | tuple):
        return [_as_json(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
