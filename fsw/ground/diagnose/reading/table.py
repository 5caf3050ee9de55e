"""What every kind of file is opened as: named columns, and their cells a block at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from fsw.ground.diagnose.reading.cells import Cell, is_missing, unit_in
from fsw.ground.diagnose.reading.names import Name, parse_name
from fsw.ground.diagnose.reading.units import unit_named

SAMPLE_ROWS = 2000  # looked at to find the header and the columns; enough to get past a device's banner
MOST_LISTED = 60  # columns in a message
MOST_ON_ONE_LINE = 4
LONGEST_QUOTE = 40  # characters of a user's text in a message

Row = list[Cell]


def quoted(text: object) -> str:
    text = str(text).strip()
    return repr(text if len(text) <= LONGEST_QUOTE else text[:LONGEST_QUOTE] + "...")


@dataclass
class Column:
    number: int  # from 1
    title: str  # "" without a header
    sample: list[Cell]  # its first cells, without the missing ones

    @cached_property
    def name(self) -> Name:
        """With the unit that its cells give, if its title has none."""
        name = parse_name(self.title)
        if name.unit is None and self.sample:
            unit, _ = Counter(map(unit_in, self.sample)).most_common(1)[0]
            return replace(name, unit=unit_named(unit) if unit else None)
        return name

    def __str__(self) -> str:
        return f"column {self.number} {quoted(self.title)}" if self.title else f"column {self.number}"


@dataclass
class Tally:
    """How often something was met, and where first."""

    count: int = 0
    first: str = ""

    def add(self, place: str, text: object, count: int = 1) -> None:
        self.first = self.first or f"{place}: {quoted(text)}"
        self.count += count


@dataclass
class Block:
    lines: Sequence[int]  # where each row stands in the file, from 1
    cells: dict[int, Any]  # by column number: a list of cells, or an array
    share_read: float


@dataclass
class Table:
    where: str  # the file, and the sheet if there is one
    title: str  # the name of the file or sheet, which may say what bare columns hold
    columns: list[Column]
    # Takes the numbers of the wanted columns, and a tally for the lines that are no rows.
    blocks: Callable[[Sequence[int], Tally], Iterator[Block]]
    line_word: str = "row"
    separator: str = ""
    notes: list[str] = field(default_factory=list)

    def listing(self) -> str:
        entries = [
            f"{column.number} {quoted(column.title) if column.title else '(no name)'}: "
            + (" | ".join(quoted(cell)[1:-1] for cell in column.sample[:2]) or "empty")
            for column in self.columns[:MOST_LISTED]
        ]
        if len(self.columns) > MOST_LISTED:
            entries.append(f"and {len(self.columns) - MOST_LISTED} more")
        listed = f" {'; '.join(entries)}" if len(entries) <= MOST_ON_ONE_LINE else "\n  ".join(["", *entries])
        return " ".join([*self.notes, f"Its columns, with their first values:{listed}"])


def columns_of(titles: Sequence[str], rows: Sequence[Row]) -> list[Column]:
    return [
        Column(index + 1, title, [row[index] for row in rows if row[index:] and not is_missing(row[index])])
        for index, title in enumerate(titles)
    ]
