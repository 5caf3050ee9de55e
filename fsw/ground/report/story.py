"""What happened in a run: its modes, the faults that were injected, and the alarms that answered them."""

import json

from fsw.ground.log.reader import Log
from fsw.ground.score.episodes import Alarm, Episode, TrueFaults
from hil_configs.schema.faults import Fault


def judgement(episode: Episode) -> tuple[str, str]:
    """(status, words)"""
    if episode.fault is None:
        return "bad", "false alarm"
    if episode.alarm is None:
        return ("bad", "missed") if episode.missed else ("good", "ignored, as it should be")
    if episode.alarm["kind"] == episode.fault.kind:
        return "good", "found and named"
    return "warning", "found, not named" if episode.alarm["kind"] == "unknown" else "found, named otherwise"


def injected_faults(log: Log) -> list[Fault]:
    """Those that began before the end, each with the `until_s` at which it really ended."""
    acting = log.metadata.get("faults")
    true = TrueFaults(
        log.config.faults if acting is None else list(map(Fault.model_validate, json.loads(acting)))
    )
    for event in log.events:
        true.event(event)
    return sorted((fault for fault in true.faults if fault.at_s <= log.end_s), key=lambda fault: fault.at_s)


def alarms_of(log: Log) -> list[Alarm]:
    if log.summary:
        return list(log.summary["alarms"])
    alarms: list[Alarm] = []
    latest: dict[str | None, Alarm] = {}
    for event in log.events:
        if event.name == "alarm":
            latest[event.device] = {"device": event.device, "at_s": event.time_s, "kind": "unknown"}
            alarms.append(latest[event.device])
        elif event.name == "diagnosis" and event.device in latest and (kind := event.data.get("kind")):
            named = {"kind": kind, "diagnosed_at_s": event.time_s}
            latest[event.device].update({"cleared_at_s": event.time_s} if kind == "none" else named)
    return alarms


def mode_spans(log: Log) -> list[tuple[str, float, float]]:
    changes = [("idle", 0.0), *((str(e.data.get("mode")), e.time_s) for e in log.events if e.name == "mode")]
    ends_s = [*(time_s for _, time_s in changes[1:]), log.end_s]
    return [
        (mode, from_s, to_s) for (mode, from_s), to_s in zip(changes, ends_s, strict=True) if to_s > from_s
    ]
