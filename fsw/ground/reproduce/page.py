"""The rows and the time histories as one self-contained page."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from drivers.runtime.record import Floats, Integers
from fsw.ground.report.page import Html, marked, plot, section, table, verdict, write_page
from fsw.ground.reproduce.results import COLUMNS, MARKS, Panel, Reproduction, Row

MOST_POINTS = 1200  # on a curve


def write_reproductions(path: Path, results: Mapping[str, Reproduction], overwrite: bool) -> None:
    parts = [verdict(_status(result), paper, *result.findings()) for paper, result in results.items()]
    for paper, result in results.items():
        parts.append(section(paper, result.citation, table(COLUMNS, map(_cells, result.rows))))
        parts += [
            section(f"{paper}: {each.title}", None, *map(_plot, each.panels)) for each in result.figures
        ]
    write_page(path, "The published methods beside their papers", *parts, overwrite=overwrite)


def _status(result: Reproduction) -> str:
    if any(row.met is False for row in result.rows):
        return "bad"
    return "warning" if result.caveats or any(row.as_published is False for row in result.rows) else "good"


def _cells(row: Row) -> list[Any]:
    marks = [
        None if good is None else marked("good" if good else "bad", MARKS[good])
        for good in (row.met, row.as_published)
    ]
    return [*row.cells()[: -len(marks)], *marks]


def thinned(values: Floats) -> Integers:
    """Which points to draw: the lowest and the highest of each stretch, so that no peak or chatter is lost."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    stretch = -(-2 * len(values) // MOST_POINTS)
    blocks = np.pad(values, (0, -len(values) % stretch), mode="edge").reshape(-1, stretch)
    starts = np.arange(0, len(values), stretch)
    return np.unique(
        [0, *(starts + blocks.argmin(axis=1)), *(starts + blocks.argmax(axis=1)), len(values) - 1]
    )


def _plot(panel: Panel) -> Html:
    data = []
    for name, values in panel.curves.items():
        kept = thinned(np.asarray(values))
        x, y = (_rounded(np.asarray(each)[kept]) for each in (panel.x, values))
        data.append({"type": "scatter", "mode": "lines", "name": name, "x": x, "y": y})
    layout: dict[str, Any] = {
        "height": 290,
        "title": {"text": panel.title},
        "legend": {"orientation": "v", "x": 1.01, "y": 1, "yanchor": "top"},
        "showlegend": True,
        "margin": {"r": 170},
        "xaxis": {"title": {"text": panel.x_title}},
        "yaxis": {"type": "log" if panel.logarithmic else "linear"},
    }
    return plot({"data": data, "layout": layout})


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.6g}") for value in values]
