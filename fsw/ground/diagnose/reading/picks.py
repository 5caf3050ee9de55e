"""Which columns hold the time, the commands and the speeds: as the user says, or by name where that is safe."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NoReturn

from fsw.ground.diagnose.reading import names, units
from fsw.ground.diagnose.reading.cells import is_value, plain
from fsw.ground.diagnose.reading.names import Name, parse_name
from fsw.ground.diagnose.reading.options import ColumnName, ColumnNames, ReadOptions
from fsw.ground.diagnose.reading.stamps import is_date_alone, is_stamp
from fsw.ground.diagnose.reading.table import Column, Table, quoted
from hil_configs.errors import InputError

COMMAND, SPEED = "command", "speed"
RANKS: dict[str, Callable[[Name], int]] = {COMMAND: names.command_rank, SPEED: names.speed_rank}
MOST_WHEELS = 16  # in one file; a column with more labels than this does not name wheels


@dataclass(frozen=True)
class Wheel:
    tag: str
    command: Column
    speed: Column


def refuse(table: Table, trouble: str) -> NoReturn:
    raise InputError(f"{table.where}: {trouble}. {table.listing()}")


def mostly(column: Column, test: Callable[[str], bool]) -> bool:
    texts = [plain(cell) for cell in column.sample if isinstance(cell, str)]
    return 2 * sum(map(test, texts)) > len(column.sample)


def roles_in(table: Table, options: ReadOptions) -> set[str]:
    """Whether the table seems to hold commands, speeds or both."""
    found = {}
    for role in RANKS:
        wanted = getattr(options, role)
        found[role] = _best(table, role) if wanted is None else _lookup(table, wanted)
    if found[COMMAND] and found[COMMAND] == found[SPEED]:  # "X" in a file of commands and in one of speeds
        told = {role for role in RANKS if found[role][0] in _best(table, role)}
        return told or set(RANKS)
    return {role for role in RANKS if found[role]}


def pick_signals(table: Table, role: str, options: ReadOptions) -> list[Column]:
    """One column for each wheel."""
    if (wanted := getattr(options, role)) is not None:
        return _given(table, f"--{role}", wanted)
    best = _best(table, role)
    if not best:
        refuse(
            table,
            f"no column's name says that it is the wheel's {role}; give --{role} with a name or a number"
            f" (for several wheels, a list such as 8,9,10){_missing_too(table, role, options)}",
        )
    tags = {column.name.tag for column in best}
    is_family = len({column.name.words for column in best}) == 1 and len(tags) == len(best) and all(tags)
    if len(best) > 1 and not is_family:
        refuse(table, f"the {role} could be {' or '.join(map(str, best))}; choose with --{role}")
    return sorted(best, key=lambda column: tag_order(column.name.tag))


def _missing_too(table: Table, role: str, options: ReadOptions) -> str:
    """All that is needed is asked for at once."""
    others = [f"--{other}" for other in RANKS if other != role and other not in roles_in(table, options)]
    if options.time is None and options.rate_hz is None and not _times(table):
        others.append("--time (with --time-unit, or --rate-hz for a counter)")
    if others:
        return f", and likewise {' and '.join(others)}"
    return f", or add the file that holds the {role}s"


def tag_order(tag: str) -> tuple[int, str]:
    return (int(tag), "") if tag.isdecimal() else (0, tag)


def pair_up(table: Table, commands: list[Column], speeds: list[Column], options: ReadOptions) -> list[Wheel]:
    """Columns that the user lists go together in order, and the others by the wheel that their names give."""
    if options.command is None or options.speed is None:
        command_tags, speed_tags = (
            {column.name.tag: column for column in side} for side in (commands, speeds)
        )
        if options.speed is not None and speed_tags.keys() <= command_tags.keys():
            commands = [command_tags[speed.name.tag] for speed in speeds]
        elif options.command is not None and command_tags.keys() <= speed_tags.keys():
            speeds = [speed_tags[command.name.tag] for command in commands]
        elif all(command_tags) and all(speed_tags) and command_tags.keys() != speed_tags.keys():
            speeds = []
    if len(commands) != len(speeds):
        refuse(
            table,
            "its commands and speeds do not pair up; give --command and --speed, "
            "each with one column for each wheel, in the same order",
        )
    if any(command is speed for command, speed in zip(commands, speeds, strict=True)):
        refuse(table, "one column cannot be both command and speed; check them, or give --command-file")
    # The 4 of a matrix's column "data.4" is no wheel's number, as its command, "data.5", shows.
    return [
        Wheel(speed.name.tag if speed.name.tag == command.name.tag else "", command, speed)
        for command, speed in zip(commands, speeds, strict=True)
    ]


def pick_time(table: Table, options: ReadOptions) -> tuple[Column | None, Column | None]:
    """The time's column, unless rows are counted; and that of the date, where it stands apart from the clock."""
    if options.time is not None:
        time = _one_given(table, "--time", options.time)
    elif options.rate_hz is not None:
        return None, None
    elif len(times := _times(table)) == 1:
        time = times[0]
    elif times:
        refuse(table, f"the time could be {' or '.join(map(str, times))}; choose with --time")
    else:
        refuse(
            table,
            "no column's name says that it is the time; give --time with a name or a number, "
            "or --rate-hz if the rows are evenly spaced",
        )
    dates = [column for column in table.columns if column is not time and mostly(column, is_date_alone)]
    is_clock = mostly(time, lambda text: is_stamp(text) and re.match(r"\[?\d+:", text) is not None)
    return time, dates[0] if is_clock and len(dates) == 1 else None


def pick_wheel_label(table: Table, options: ReadOptions, signals: Sequence[Column]) -> Column | None:
    """The column that says which wheel a row is about, if rows take turns."""
    if options.wheel_column is not None:
        if len(signals) > len(RANKS):
            refuse(table, "--wheel-column needs one column of commands and one of speeds")
        return _one_given(table, "--wheel-column", options.wheel_column)
    labels = [
        column
        for column in table.columns
        if names.is_wheel_label(column.name) and column not in signals and not column.name.tag
        if 0 < len(set(column.sample)) <= MOST_WHEELS
    ]
    if not labels or any(column.name.tag for column in signals) or len(signals) > len(RANKS):
        return None
    if len(labels) > 1:
        refuse(table, f"wheels could be told by {' or '.join(map(str, labels))}; choose with --wheel-column")
    return labels[0]


def taking_turns(table: Table) -> Column | None:
    """A column of a few words that change from row to row: the rows may be about different things."""
    for column in table.columns:
        words = column.sample
        changes = sum(word != last for last, word in pairwise(words))
        if len(set(words)) <= MOST_WHEELS and 2 * changes > len(words) and not any(map(is_value, set(words))):
            return column
    return None


def _times(table: Table) -> list[Column]:
    def rank(column: Column) -> int:
        if not _holds_values(column) or mostly(column, is_date_alone):
            return 0
        return names.time_rank(column.name) or mostly(column, is_stamp)

    return _highest(table.columns, rank)


def _best(table: Table, role: str) -> list[Column]:
    def rank(column: Column) -> int:
        name = column.name
        if name.tag and name.words <= names.WHEEL and name.quantity in (None, units.SPEED):
            # A bare "X" or "wheel1" holds what the file's name says, as in "speeds.csv".
            said = parse_name(table.title).words & (names.SPEED | names.COMMANDED | names.TORQUE)
            name = replace(name, words=name.words | said)
        return RANKS[role](name) if _holds_values(column) else 0

    return _highest(table.columns, rank)


def _holds_values(column: Column) -> bool:
    """An empty column counts: its values may begin further down."""
    return not column.sample or any(map(is_value, column.sample))


def _highest(columns: Sequence[Column], rank: Callable[[Column], int]) -> list[Column]:
    ranks = [rank(column) for column in columns]
    return [column for column, its in zip(columns, ranks, strict=True) if its == max(ranks) > 0]


def _one_given(table: Table, option: str, wanted: ColumnName) -> Column:
    columns = _given(table, option, wanted)
    if len(columns) > 1:
        refuse(table, f"{option} takes one column")
    return columns[0]


def _given(table: Table, option: str, wanted: ColumnNames) -> list[Column]:
    columns = _lookup(table, wanted)
    if not columns:
        text = wanted if isinstance(wanted, str | int) else ",".join(map(str, wanted))
        refuse(
            table,
            f"{option} {quoted(text)} does not name a column, or names several; give a name or a number",
        )
    return columns


def _lookup(table: Table, wanted: ColumnNames) -> list[Column]:
    """Empty unless each part names exactly one column."""
    if not isinstance(wanted, str | int):
        found = [_lookup(table, part) for part in wanted]
        return [column for some in found for column in some] if all(found) else []
    text = " ".join(str(wanted).split())
    if span := re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", text):
        first, last = int(span[1]), int(span[2] or span[1])
        return table.columns[first - 1 : last] if 1 <= first <= last <= len(table.columns) else []
    for form in (str, str.casefold, _without_unit):
        if matching := [column for column in table.columns if text and form(column.title) == form(text)]:
            return matching if len(matching) == 1 else []
    return _lookup(table, text.split(",")) if "," in text else []


def _without_unit(title: str) -> str:
    return re.sub(r"\s*[(\[][^,]*[)\]]$", "", plain(title)).casefold()
