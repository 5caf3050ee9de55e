"""The rows and the time histories as one self-contained page."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from drivers.runtime.record import Floats, Integers
from fsw.ground.report.page import Html, marked, plot, section, table, verdict, write_page
from fsw.ground.reproduce.results import COLUMNS, Panel, Reproduction, tally

MOST_POINTS = 1200  # on a curve


def write_reproductions(path: Path, results: Mapping[str, Reproduction], overwrite: bool) -> None:
    rows = [row for result in results.values() for row in result.rows]
    parts = [verdict("bad" if any(row.met is False for row in rows) else "good", tally(rows))]
    for paper, result in results.items():
        lines = [
            [
                *row.cells()[:-1],
                None if row.met is None else marked("good" if row.met else "bad", row.cells()[-1]),
            ]
            for row in result.rows
        ]
        parts.append(section(paper, result.citation, table(COLUMNS, lines)))
        parts += [
            section(f"{paper}: {each.title}", None, *map(_plot, each.panels)) for each in result.figures
        ]
    write_page(path, "The published methods, reproduced", *parts, overwrite=overwrite)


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
