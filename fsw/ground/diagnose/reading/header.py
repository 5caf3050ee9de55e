"""Finds the table among a file's first rows: how wide it is, where it starts, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from fsw.ground.diagnose.reading.cells import Cell, is_missing, is_value
from fsw.ground.diagnose.reading.names import command_rank, parse_name, speed_rank, time_rank
from fsw.ground.diagnose.reading.table import Row, quoted
from fsw.ground.diagnose.reading.units import known_unit

FEWEST_VALUES = 2  # in a row: a time and one signal
FEWEST_ROWS = 2  # a header alone can pass for one, as "wheel 1 torque wheel 1 speed" does
ROWS_IN_A_RUN = 3  # export details above a table can look like a row or two of it, but hardly like three
ROWS_TO_JUDGE_BY = 200  # spread over the sample
LONGEST_HEADER = 4096  # characters looked at
COMMENT_MARKS = "#%/; "


@dataclass
class Layout:
    width: int
    titles: list[str]  # at least `width` of them, since rows may leave out empty cells at their end
    first_row: int  # an index into the sample
    notes: list[str] = field(default_factory=list)
    is_headed: bool = False  # by names that tell at least two of time, command and speed


def spread(rows: Sequence[Row]) -> Sequence[Row]:
    # An odd stride, so that two kinds of line that take turns are both seen.
    return rows[:: len(rows) // ROWS_TO_JUDGE_BY | 1]


def rows_of_values(rows: Sequence[Row]) -> list[Row]:
    """Those that hold values and have the commonest width."""
    holding = [row for row in rows if sum(map(is_value, row)) >= FEWEST_VALUES]
    width = max(Counter(map(len, holding)).items(), key=lambda pair: pair[::-1], default=(0, 0))[0]
    return [row for row in holding if len(row) == width]


def find_layout(rows: Sequence[Row], resplit: Callable[[int, int], Row] | None = None) -> Layout | None:
    """`resplit(index, width)` gives a row as names, where those are not split as values are."""
    typical = rows_of_values(spread(rows)) or rows_of_values(rows)
    if len(typical) < FEWEST_ROWS:
        return None
    width = len(typical[0])
    numeric = [index for index in range(width) if _is_numeric([row[index] for row in typical])]
    start = _start_of_run(rows, width, numeric)

    def names_in(index: int) -> list[str]:
        return _names(resplit(index, width) if resplit else rows[index])

    above = [names_in(index) for index in range(start)]
    naming = [index for index in range(start) if _names_columns(above[index], width, numeric)]
    notes = []
    # Settings above a header can be rows of numbers, and a capture can begin before the device restarts.
    for index in range(start, len(rows) - 1) if not naming else ():
        if not all(map(is_value, rows[index][:width])) and _is_late_header(names_in(index), width, numeric):
            above, naming, start = [names_in(row) for row in range(index + 2)], [index], index + 2
            notes.append(f"Its header is not at the top; the {index:,} rows above it are left out.")
            break
    naming = [index for index in naming if not _is_units(above[index])] or naming
    if not naming:
        return Layout(width, [""] * width, 0, _why_no_header(above, width))
    header = max(naming, key=lambda index: (_roles_named(above[index]), index))
    titles = _padded(above[header], width)
    first_row = header + 1
    if _has_twins(titles):
        if first_row in naming:
            titles, first_row = _grouped(titles, above[first_row]), first_row + 1
        elif header > 0:
            titles = _grouped(above[header - 1], titles)
    if first_row < start and _is_units(above[first_row]):
        units = (unit.strip("()[] -") for unit in _padded(above[first_row], len(titles)))
        titles = [f"{title} ({unit})" if unit else title for title, unit in zip(titles, units, strict=False)]
        first_row += 1
    return Layout(width, titles, first_row, notes, is_headed=_roles_named(titles) > 1)


def _is_numeric(cells: list[Cell]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_value, present)) > len(present)


def _start_of_run(rows: Sequence[Row], width: int, numeric: list[int]) -> int:
    def is_row(row: Row) -> bool:
        return len(row) >= width and _is_numeric([row[index] for index in numeric])

    found: list[int] = []
    run = 0
    for index, row in enumerate(rows):
        if is_row(row):
            found.append(index)
            run += 1
            if run == ROWS_IN_A_RUN:
                return found[-run]
        elif not all(map(is_missing, row)):
            run = 0
    return found[0] if found else 0


def _names(row: Row) -> list[str]:
    names = [" ".join(str(cell).split()) for cell in row]
    if names and len(names[0]) > 1:
        names[0] = names[0].lstrip(COMMENT_MARKS)
    return names


def _names_columns(names: list[str], width: int, numeric: list[int]) -> bool:
    if len(names) <= max(numeric, default=0):
        return False
    named = [index for index in numeric if not is_missing(names[index]) and not is_value(names[index])]
    # Names beyond the rows' end are those of empty columns, or a sign that this is a sentence.
    return 2 * len(named) > len(numeric) and (len(names) <= width or _roles_named(names) > 1)


def _is_late_header(names: list[str], width: int, numeric: list[int]) -> bool:
    return _names_columns(names, width, numeric) and _roles_named(names) > 1


def is_header(line: str) -> bool:
    """Whether a line could be one, before its separator is known."""
    return _roles_named(re.split(r"[\s,;|]+", line[:LONGEST_HEADER])) > 1


def _roles_named(names: list[str]) -> int:
    parsed = [parse_name(name) for name in names]
    return sum(any(map(rank, parsed)) for rank in (time_rank, command_rank, speed_rank))


def _is_units(names: list[str]) -> bool:
    filled = [name for name in names if not is_missing(name)]
    units = [name for name in filled if known_unit(name) or name[0] + name[-1] in ("()", "[]")]
    return bool(units) and 2 * len(units) >= len(filled) and _roles_named(list(set(filled) - set(units))) == 0


def _has_twins(titles: list[str]) -> bool:
    filled = [title for title in titles if title]
    return len(set(filled)) < len(filled)


def _padded(names: list[str], width: int) -> list[str]:
    return names + [""] * (width - len(names))


def _grouped(groups: list[str], names: list[str]) -> list[str]:
    """A header of two rows. A group's name stands over its first column only, as in a merged cell."""
    titles, group = [], ""
    for above, name in zip_longest(groups, names, fillvalue=""):
        group = above or group
        titles.append(f"{group} {name}".strip())
    return titles


def _why_no_header(above: list[list[str]], width: int) -> list[str]:
    return [
        f"{quoted(' '.join(names))} is not taken for a header: it has {len(names)} names, and rows have {width} cells. "
        "If only some lines are rows, or rows begin with a tag, give --rows-with."
        for names in above
        if len(names) != width and _roles_named(names) > 1
    ][-1:]
