"""A summary against `[expect]`."""

from collections.abc import Iterator
from typing import Any

from hil_configs.schema.expect import LIMITS, Expect


def unmet_expectations(summary: dict[str, Any], expect: Expect) -> list[str]:
    checks = (_unmet_limits, _unmet_alarms, _unmet_events, _unmet_concerns)
    return [unmet for check in checks for unmet in check(summary, expect)]


def _unmet_limits(summary: dict[str, Any], expect: Expect) -> Iterator[str]:
    figures = summary | summary["pointing"]
    for key in LIMITS:
        if (limit := getattr(expect, key)) is None:
            continue
        if figures[key] is None:
            yield f"{key} was never reached (expected at most {limit:g})"
        elif figures[key] > limit:
            yield f"{key} is {figures[key]:.4g} (expected at most {limit:g})"


def _unmet_alarms(summary: dict[str, Any], expect: Expect) -> Iterator[str]:
    if expect.alarms is None:
        return
    for wanted in expect.alarms:
        if not any(
            alarm["device"] == wanted.device
            and wanted.kind in (None, alarm["kind"])
            and (wanted.by_s is None or alarm["at_s"] <= wanted.by_s)
            for alarm in summary["alarms"]
        ):
            kind = f"{wanted.kind} " if wanted.kind else ""
            yield f"no {kind}alarm on {wanted.device}{_deadline(wanted.by_s)}"
    named = {alarm["device"] for alarm in summary["alarms"]}
    for device in sorted(named - {wanted.device for wanted in expect.alarms}):
        yield f"an alarm on {device} was not expected"


def _unmet_events(summary: dict[str, Any], expect: Expect) -> Iterator[str]:
    for wanted in expect.events or []:
        seen = summary["events"].get(wanted.name)
        if seen is None or (wanted.by_s is not None and seen["first_s"] > wanted.by_s):
            yield f"no {wanted.name} event{_deadline(wanted.by_s)}"
        elif wanted.at_most is not None and seen["count"] > wanted.at_most:
            yield f"{seen['count']} {wanted.name} events (expected at most {wanted.at_most})"
    for name in expect.no_events or []:
        if seen := summary["events"].get(name):
            yield f"the {name} event at {seen['first_s']:.2f} s was not expected"


def _unmet_concerns(summary: dict[str, Any], expect: Expect) -> Iterator[str]:
    names = [concern["name"] for concern in summary["concerns"]]
    yield from (f"no {name} concern" for name in expect.concerns or [] if name not in names)
    yield from (
        f"the {name} concern was not expected" for name in names if name in (expect.no_concerns or [])
    )


def _deadline(by_s: float | None) -> str:
    return "" if by_s is None else f" by {by_s:g} s"
