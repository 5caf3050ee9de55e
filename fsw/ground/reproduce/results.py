"""What reproducing a paper yields: rows to compare, and time histories to draw."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from drivers.runtime.record import Floats

COLUMNS = ("quantity", "published", "measured", "target", "met")


@dataclass(frozen=True)
class Target:
    """The range that a measured figure must lie in, and how to say so."""

    text: str
    lowest: float = -math.inf
    highest: float = math.inf


def at_most(highest: float) -> Target:
    return Target(f"≤ {highest:g}", highest=highest)


def at_least(lowest: float) -> Target:
    return Target(f"≥ {lowest:g}", lowest=lowest)


def exactly(value: float) -> Target:
    return Target(f"{value:g}", value, value)


def near(value: float, tolerance: float) -> Target:
    return Target(f"{value:g} ± {tolerance:g}", value - tolerance, value + tolerance)


def within_percent(value: float, percent: float) -> Target:
    tolerance = abs(value) * percent / 100
    return Target(f"{value:g} ± {percent:g} %", value - tolerance, value + tolerance)


@dataclass(frozen=True)
class Row:
    """`quantity` ends in its unit. With no `target`, the row is for information and claims nothing."""

    quantity: str
    published: float | str | None  # None: the paper gives no figure
    measured: float | None  # None: it never happened, which meets no target
    target: Target | None = None

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        return self.measured is not None and bool(self.target.lowest <= self.measured <= self.target.highest)

    def as_json(self, paper: str) -> dict[str, Any]:
        finite = self.measured is not None and math.isfinite(self.measured)
        return {
            "paper": paper,
            "quantity": self.quantity,
            "published": self.published,
            "measured": float(self.measured or 0) if finite else None,
            "target": self.target.text if self.target else None,
            "met": self.met,
        }

    def cells(self) -> list[str]:
        published = f"{self.published:g}" if isinstance(self.published, int | float) else self.published
        measured = (
            "never" if self.measured is None else f"{self.measured:.{6 if abs(self.measured) >= 1e3 else 4}g}"
        )
        met = {True: "yes", False: "NO", None: ""}[self.met]
        return [
            self.quantity,
            published or "–",
            measured,
            self.target.text if self.target else "no claim",
            met,
        ]


def as_text(rows: Sequence[Row]) -> str:
    lines = [COLUMNS, *(row.cells() for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def tally(rows: Sequence[Row]) -> str:
    judged = [row.met for row in rows if row.met is not None]
    return f"{sum(judged)} of {len(judged)} targets are met."


@dataclass(frozen=True)
class Panel:
    """One plot. Each curve has a name, and a value for each of `x`."""

    title: str  # with the unit
    x: Floats
    curves: Mapping[str, Floats]
    x_title: str = "time, s"
    logarithmic: bool = False


def columns(name: str, values: Floats) -> dict[str, Floats]:
    """A curve for each column: "wheel 1", "wheel 2", ..."""
    return {f"{name} {number}": column for number, column in enumerate(values.T, 1)}


def per_axis(name: str, vectors: Floats) -> dict[str, Floats]:
    return {f"{name} {axis}": column for axis, column in zip("xyz", vectors.T, strict=True)}


@dataclass(frozen=True)
class Figure:
    title: str
    panels: Sequence[Panel]


@dataclass
class Reproduction:
    citation: str
    rows: list[Row] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
