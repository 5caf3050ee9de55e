"""The result in words. On the terminal all but the figures is a comment, so the whole can be saved as TOML."""

from typing import Any

Entry = dict[str, Any]  # the result, or one of its wheels, alarms or recordings

MOST_ALARMS = 30  # printed; --json and the page have them all
HEALTHY_SIZES = {"effectiveness": 1.0, "bias": 0.0, "friction": 0.0}
TELLING_SIGMAS = 2.0  # a size nearer to health than this is noise


def describe(result: Entry) -> str:
    read = [line for recording in result["recordings"] for line in _recording_lines(recording)]
    alarms = [f"  {alarm_words(result, alarm)}" for alarm in result["alarms"][:MOST_ALARMS]]
    if len(result["alarms"]) > MOST_ALARMS:
        alarms.append(f"  and {len(result['alarms']) - MOST_ALARMS} more, which --json lists")
    seen = [f"{wheel['device']}: {sight_words(wheel)}" for wheel in result["wheels"]]
    found = [*seen, headline(result) + (":" if alarms else "."), *alarms]
    return "\n\n".join([_commented([*read, *result["notes"]]), result["toml"], _commented(found)])


def _commented(lines: list[str]) -> str:
    return "\n".join(f"# {piece}" for line in lines for piece in line.splitlines())


def _recording_lines(recording: Entry) -> list[str]:
    files = " with ".join(filter(None, (recording["file"], recording["command_file"])))
    return [f"{files}: {use_words(recording)}", *(f"  {line}" for line in pick_lines(recording))]


def pick_lines(recording: Entry) -> list[str]:
    lines = [f"time: {recording['time']}"]
    for wheel in recording["wheels"]:
        lines += [
            f"{wheel['device']} {role}: {wheel[role]}"
            for role in ("rows", "command", "speed")
            if role in wheel
        ]
    return lines + recording["notes"]


def use_words(recording: Entry) -> str:
    until_s, duration_s = recording["healthy_until_s"], recording["duration_s"]
    if 0 < until_s < duration_s:
        return f"{duration_s:g} s, learned from until {until_s:g} s and then tested"
    return f"{duration_s:g} s, {'learned from' if until_s else 'tested'}"


def headline(result: Entry) -> str:
    count = len(result["alarms"])
    if count:
        return f"{count} alarm{'s' * (count > 1)}"
    unjudged = [wheel["device"] for wheel in result["wheels"] if not wheel["judged_share"]]
    return f"No alarm, but {', '.join(unjudged)} could not be judged" if unjudged else "No alarm"


def percent(share: float | None) -> str:
    return "unknown" if share is None else f"{100 * share:.{0 if share >= 0.1 else 1}f} %"


def sight_words(wheel: Entry) -> str:
    if wheel["trouble"]:
        return f"not judged: {wheel['trouble']}"
    if not wheel["judged_share"]:
        return "not judged: at no time could a fault have been seen"
    limit = f"{wheel['figures']['command_limit']:.4g} {wheel['command_unit'] or ''}".strip()
    return (
        f"judged {percent(wheel['judged_share'])} of the time; "
        f"the smallest fault that could be seen is {percent(wheel['smallest_fault_share'])} of {limit}"
    )


def size_words(alarm: Entry) -> str:
    """Only the sizes that stand out from a healthy wheel's."""
    words = []
    for name, healthy in HEALTHY_SIZES.items():
        suffix, unit = ("_nm", " N m") if f"{name}_nm" in alarm else ("", "")
        size, sigma = alarm.get(name + suffix), alarm.get(f"{name}_sigma{suffix}") or 0.0
        if size is not None and abs(size - healthy) > TELLING_SIGMAS * sigma:
            words.append(f"{name} {size:.3g}{f' ± {sigma:.2g}' if sigma else ''}{unit}")
    moments = {"named": alarm.get("diagnosed_at_s"), "cleared": alarm.get("cleared_at_s")}
    return ", ".join(words + [f"{what} at {at_s:.2f} s" for what, at_s in moments.items() if at_s])


def alarm_words(result: Entry, alarm: Entry) -> str:
    where = f" in {alarm['file']}" if len(result["recordings"]) > 1 else ""
    sizes = size_words(alarm)
    return (
        f"{alarm['device']} at {alarm['at_s']:.2f} s{where}: {alarm['kind']}{f' ({sizes})' if sizes else ''}"
    )
