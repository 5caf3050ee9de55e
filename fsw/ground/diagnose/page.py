"""The result as one HTML page, with each wheel's signals in each file that was tested."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fsw.ground.diagnose import text
from fsw.ground.diagnose.plan import Part
from fsw.ground.diagnose.reading.units import RAD_S, RPM_RAD_S
from fsw.ground.diagnose.result import Result
from fsw.ground.diagnose.wheel import Finding
from fsw.ground.report.charts import MOST_MARKS, chart, trace
from fsw.ground.report.page import Html, label, section, table, tag, verdict, write_page

MOST_PLOTTED = 48  # wheels times files; each adds about 0.3 MB
PLOT_HEIGHT = 200
ALARM_COLOUR, THRESHOLD_COLOUR, HEALTHY_COLOUR = "#c02626", "#e0730b", "#b9dfca"
LEGEND = (
    "Green is learned from, and a dotted line is an alarm. "
    "Unexplained is the command that the wheel's motion does not account for; "
    "where the orange lines are missing, the wheel was not judged."
)


def write_diagnosis(path: Path, result: Result, findings: Sequence[Finding], overwrite: bool) -> None:
    sketched = [(finding, part) for finding in findings for part in finding.sketches]
    left_out = len(sketched) - MOST_PLOTTED
    write_page(
        path,
        f"Diagnosis of {Path(sketched[0][1].recording.file).name}",
        _verdict(result),
        _alarms(result) if result["alarms"] else None,
        *(_plots(finding, part) for finding, part in sketched[:MOST_PLOTTED]),
        tag("p", f"{left_out} more sets of plots are left out.") if left_out > 0 else None,
        section("Figures", "Fitted to the healthy rows, unless stated.", tag("pre", result["toml"])),
        _recordings(result),
        overwrite=overwrite,
    )


def _verdict(result: Result) -> Html:
    all_judged = all(wheel["judged_share"] for wheel in result["wheels"])
    status = "bad" if result["alarms"] else "good" if all_judged else "warning"
    seen = (f"{wheel['device']}: {text.sight_words(wheel)}." for wheel in result["wheels"])
    return verdict(status, text.headline(result), *seen, *result["notes"])


def _alarms(result: Result) -> Html:
    rows = (
        (alarm["device"], f"{alarm['at_s']:.2f}", alarm["kind"], text.size_words(alarm), alarm["file"])
        for alarm in result["alarms"]
    )
    return section("Alarms", None, table(("Wheel", "Seconds", "Kind", "Size", "File"), rows))


def _recordings(result: Result) -> Html:
    rows = (
        (
            " with ".join(filter(None, (recording["file"], recording["command_file"]))),
            text.use_words(recording),
            tag("div", *(tag("div", line) for line in text.pick_lines(recording))),
        )
        for recording in result["recordings"]
    )
    return section("What was read", None, table(("File", "Use", "Columns"), rows))


def _plots(finding: Finding, part: Part) -> Html:
    series, sketch = finding.series, finding.sketches[part]
    command_unit = f" ({series.command_unit.name})" if series.command_unit else ""
    speed_unit = f" ({series.speed_unit.name})" if series.speed_unit else ""
    speed_s, speed = sketch.line("speed")
    if series.speed_unit == RAD_S:
        speed, speed_unit = speed / RPM_RAD_S, " (rpm)"
    judged_s, threshold = sketch.line("threshold")
    plots = {
        f"command{command_unit}": [trace(sketch.line("command"), "command", shape="hv")],
        f"speed{speed_unit}": [trace((speed_s, speed), "speed")],
        f"unexplained{command_unit}": [
            trace(sketch.line("unexplained"), "unexplained"),
            trace((judged_s, threshold), "smallest visible fault", color=THRESHOLD_COLOUR),
            trace((judged_s, -threshold), "smallest visible fault", color=THRESHOLD_COLOUR)
            | {"showlegend": False},
        ],
    }
    marks, end_s = _marks(finding, part), part.recording.duration_s
    charts = (
        chart(traces, label(title), end_s, marks, height=PLOT_HEIGHT) for title, traces in plots.items()
    )
    return section(f"{series.device} in {part.recording.file}", LEGEND, *charts)


def _marks(finding: Finding, part: Part) -> list[dict[str, Any]]:
    upright = {"yref": "paper", "y0": 0, "y1": 1}
    line = {"type": "line", "line": {"color": ALARM_COLOUR, "dash": "dot", "width": 1.5}}
    shade = {
        "type": "rect",
        "fillcolor": HEALTHY_COLOUR,
        "opacity": 0.35,
        "layer": "below",
        "line": {"width": 0},
    }
    moments_s = [alarm["at_s"] for its, alarm in finding.alarms if its is part][:MOST_MARKS]
    marks = [{**upright, **line, "x0": at_s, "x1": at_s} for at_s in moments_s]
    return [*marks, {**upright, **shade, "x0": 0, "x1": part.healthy_until_s}]
