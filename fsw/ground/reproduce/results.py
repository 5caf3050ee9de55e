"""What reproducing a paper yields: rows to compare, and time histories to draw."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from drivers.runtime.record import Floats

COLUMNS = ("quantity", "published", "measured", "our target", "met", "as published")
MARKS = {True: "yes", False: "NO", None: ""}


@dataclass(frozen=True)
class Target:
    """The range that a measured figure must lie in, and how to say so."""

    text: str
    lowest: float = -math.inf
    highest: float = math.inf

    def holds(self, measured: float | None) -> bool:
        return measured is not None and bool(self.lowest <= measured <= self.highest)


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
    """`quantity` ends in its unit. Two questions are kept apart: whether the figure is what we expect of our code
    (`target`), and whether it bears the paper out (`claim`). A variant of our own has no `published` figure.
    """

    quantity: str
    published: float | str | None  # a figure, or a claim in words
    measured: float | None  # None: it never happened, which meets no target
    target: Target | None = None
    claim: Target | None = None  # by default the target

    def __post_init__(self) -> None:
        if self.published is not None and not (self.claim or self.target):
            raise ValueError(f"{self.quantity}: what is published must be judged")

    @property
    def met(self) -> bool | None:
        return self.target.holds(self.measured) if self.target else None

    @property
    def as_published(self) -> bool | None:
        claim = self.claim or self.target
        return claim.holds(self.measured) if claim and self.published is not None else None

    def as_json(self, paper: str) -> dict[str, Any]:
        finite = self.measured is not None and math.isfinite(self.measured)
        return {
            "paper": paper,
            "quantity": self.quantity,
            "published": self.published,
            "measured": float(self.measured or 0) if finite else None,
            "target": self.target.text if self.target else None,
            "met": self.met,
            "as_published": self.as_published,
        }

    def cells(self) -> list[str]:
        published = f"{self.published:g}" if isinstance(self.published, int | float) else self.published
        measured = (
            "never" if self.measured is None else f"{self.measured:.{6 if abs(self.measured) >= 1e3 else 4}g}"
        )
        return [
            self.quantity,
            published or "–",
            measured,
            self.target.text if self.target else "–",
            MARKS[self.met],
            MARKS[self.as_published],
        ]


def as_text(rows: Sequence[Row]) -> str:
    lines = [COLUMNS, *(row.cells() for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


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
    caveats: Sequence[str] = ()  # what the rows rest on, and what of the paper they leave out

    def findings(self) -> list[str]:
        """What reproduces and what does not, in sentences."""
        published = [row for row in self.rows if row.published is not None]
        in_words = [row for row in published if isinstance(row.published, str)]
        in_figures = [row for row in published if not isinstance(row.published, str)]
        counts = [
            f"{sum(bool(row.as_published) for row in rows)} of {len(rows)} {what}"
            for what, rows in (("figures", in_figures), ("checks of its claims in words", in_words))
            if rows
        ]
        missed = [row.cells() for row in published if not row.as_published]
        met = [row.met for row in self.rows if row.target]
        return [
            f"As published: {', and '.join(counts)}.",
            *(
                f"Not as published: {name}: {ours} (the paper: {theirs})."
                for name, theirs, ours, *_ in missed
            ),
            *self.caveats,
            f"Our own targets, which guard this code and are not the paper's: {met.count(True)} of {len(met)} met.",
        ]
