"""What is not well when a run ends, and why. A run that has lost its target must say so."""

import math
from collections import defaultdict
from typing import Any

from drivers.events import Event
from fsw.loop import Loop, Watcher
from fsw.signals import Mode
from fsw.stage import Context

Concern = dict[str, str]  # "name" and "text"

REACHED_DEG = 0.1
COARSE_SENSORS_DEG = 3.0  # with only the Sun and the magnetic field to go by
TORQUERS_DEG = 1.0  # with torquers standing in for a wheel
AT_REST_DEG_S = 0.05
NOISE_SIGMAS = 3.0  # no loop holds the body closer than its sensors can tell

# An event that raises a concern: the concern's name, and the event that lays it to rest.
RAISED_BY = {
    "stopping_short": ("wheels_full", "target_in_reach"),
    "wheels_full": ("wheels_full", "wheels_have_room"),
    "pointing_given_up": ("wheels_full", "pointing_regained"),
    "axes_lost": ("axes_lost", "axes_regained"),
    "torquers_capturing": ("axes_lost", "torquers_pointing"),
    "model_mismatch": ("model_mismatch", None),
}
REASONS = {
    "safe_mode": "the motors are off",
    "wheels_full": "the wheels cannot hold the momentum",
    "axes_lost": "too few wheels are left",
    "gyro_lost": "the rate is not measured",
    "attitude_lost": "the attitude is not measured",
}


class Standing:
    """The concerns that the events so far leave open."""

    def __init__(self) -> None:
        self._texts: dict[str, list[str]] = {}

    def note(self, name: str, text: str) -> None:
        if name in RAISED_BY:
            earlier = self._texts.get(name, []) if RAISED_BY[name][1] is None else []
            self._texts[name] = earlier if text in earlier else [*earlier, text]
        self._texts = {event: texts for event, texts in self._texts.items() if RAISED_BY[event][1] != name}

    def concerns(self) -> list[Concern]:
        texts: dict[str, list[str]] = defaultdict(list)
        for event, (name, _) in RAISED_BY.items():
            texts[name] += self._texts.get(event, [])
        return [{"name": name, "text": "; ".join(some)} for name, some in texts.items() if some]


class EventTally(Watcher):
    """How often each event came, when it first did, and which concerns stand."""

    def __init__(self) -> None:
        self.seen: dict[str, dict[str, Any]] = {}
        self.standing = Standing()

    def event(self, event: Event) -> None:
        self.seen.setdefault(event.name, {"count": 0, "first_s": event.time_s})["count"] += 1
        self.standing.note(event.name, event.text)


def find_concerns(loop: Loop, summary: dict[str, Any], standing: Standing) -> list[Concern]:
    """The missed target comes first, and then what may explain it."""
    step, found = loop.step, {concern["name"]: concern["text"] for concern in standing.concerns()}
    if lost := step.context.wheel_use.lost_axes:
        found.setdefault("axes_lost", f"the usable wheels cannot control {lost} of the axes")
    else:
        found.pop("axes_lost", None)  # the allocator says nothing while the loop is open
        if step.context.estimate.gyro_lost:
            found["gyro_lost"] = (
                "there is no gyro, so the rate comes from the wheels' speeds and the attitude"
            )
        elif step.mode == Mode.DEGRADED:
            found["attitude_lost"] = (
                "there is no attitude sensor to go by, so the error grows with the gyro's"
            )
    if step.safe_cause:
        found = {"safe_mode": f"every motor is off: {step.safe_cause}"} | found
    if miss := _miss(loop, summary):
        reasons = [reason for name, reason in REASONS.items() if name in found]
        found = {
            "target_not_reached": f"{miss}: {', and '.join(reasons) or _other_reason(loop, summary)}"
        } | found
    elif step.context.config.torquers:  # they have stood in
        found.pop("axes_lost", None)
    return [{"name": name, "text": text} for name, text in found.items()]


def _allowed_deg(context: Context) -> float:
    config = context.config
    return max(
        COARSE_SENSORS_DEG if config.imu.attitude_from == "directions" else REACHED_DEG,
        TORQUERS_DEG if config.torquers and context.wheel_use.lost_axes else REACHED_DEG,
        NOISE_SIGMAS * math.degrees(context.model.attitude_noise_rad),
    )


def _miss(loop: Loop, summary: dict[str, Any]) -> str | None:
    """How the run's end falls short of what it is scored by, if it does."""
    model, scored_by = loop.step.context.model, summary["scored_by"]
    if scored_by == "rate":
        rate_deg_s = summary["final_rate_deg_s"] or 0.0
        doubt_deg_s = NOISE_SIGMAS * math.degrees(model.gyro_noise_rad_s)
        return (
            f"it still turns at {rate_deg_s:.3g}°/s" if rate_deg_s > max(AT_REST_DEG_S, doubt_deg_s) else None
        )
    allowed_deg = _allowed_deg(loop.step.context)
    if scored_by == "axis" and (error_deg := summary["final_axis_error_deg"] or 0.0) > allowed_deg:
        return f"the pointed axis ends {error_deg:.3g}° from its target"
    if scored_by == "attitude":
        error_deg = summary["pointing"]["final_error_deg"] or 0.0
        if error_deg > allowed_deg:
            return f"it ends {error_deg:.3g}° from its target"
        if summary["pointing"]["settle_time_s"] is None and error_deg and allowed_deg == REACHED_DEG:
            return f"it ends more than {REACHED_DEG}° from its target"
    return None


def _other_reason(loop: Loop, summary: dict[str, Any]) -> str:
    context = loop.step.context
    if context.allocation.saturated.any():
        return "the wheels have no more torque to give"
    if summary["scored_by"] == "rate":
        return "the run ended before the rate was gone"
    by_axis = summary["scored_by"] == "axis"
    miss_deg = summary["final_axis_error_deg"] if by_axis else summary["pointing"]["final_error_deg"]
    if _apart_deg(context.estimate.attitude_wxyz, summary["final_state"]["attitude_wxyz"]) > miss_deg / 2:
        return "the estimate of the attitude is wrong"
    if by_axis:
        return "the two wheels that are left have not brought it to rest yet"
    if _apart_deg(context.reference.attitude_wxyz, context.goal.attitude_wxyz) > REACHED_DEG:
        return "the run ended during a slew"
    if context.standing_alarms:
        return f"the fault on {' and '.join(context.standing_alarms)} still upsets it"
    return "the loop has not settled, though no wheel is at a limit"


def _apart_deg(one_wxyz: Any, other_wxyz: Any) -> float:
    cosine = abs(sum(a * (b or 0.0) for a, b in zip(one_wxyz, other_wxyz, strict=True)))
    return math.degrees(2 * math.acos(min(1.0, cosine)))
