"""Lines whose cells stand between separators: CSV, TSV, and columns set apart by spaces."""

import csv
import re
from collections.abc import Iterator, Sequence

from fsw.ground.diagnose.reading.cells import is_value
from fsw.ground.diagnose.reading.header import COMMENT_MARKS, rows_of_values, spread
from fsw.ground.diagnose.reading.stamps import is_date_alone
from fsw.ground.diagnose.reading.table import Row
from fsw.ground.diagnose.reading.text_lines import MOST_LINES_IN_A_CELL
from fsw.ground.diagnose.reading.units import known_unit

SPACE = " "
UNMISTAKABLE = "\t;|"  # a comma or a space can also stand inside a number or a date

_MONITOR_STAMP = re.compile(r"^(\d\d:\d\d:\d\d\.\d+) -> ", re.MULTILINE)  # the Arduino serial monitor's
# A printed tuple or list, and a line that a spreadsheet took for one cell.
_WRAPPED = re.compile(r'^(?:[(\[]([^()\[\]\n]*)[)\]]|"([^"\n]*)")$', re.MULTILINE)
_CLOSERS = ')]"'
# Of single letters only "s" is a unit, since "A" or "V" could as well be a column of states.
_SPACED_UNIT = re.compile(r"(?<!\S)([-+]?[\d.,]+) (s|[A-Za-z°µ][A-Za-z/]+)(?!\S)")
_NAME_WITH_UNIT = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]')


def lines_of(text: str, separator: str) -> list[str]:
    if " -> " in text:
        text = _MONITOR_STAMP.sub(rf"\1{separator}", text)
    if text.endswith(tuple(_CLOSERS)) or any(f"{closer}\n" in text for closer in _CLOSERS):
        text = _WRAPPED.sub(lambda match: match[match.lastindex or 0], text)
    if separator == SPACE:
        text = _SPACED_UNIT.sub(lambda match: match[1] + match[2] if known_unit(match[2]) else match[0], text)
    return text.split("\n")


def find_separator(lines: Sequence[str]) -> str:
    """Empty if none gives rows of numbers."""
    text = "\n".join(str(row[0]) for row in spread([[line] for line in lines if line.strip()]))
    tables = {
        separator: rows_of_values(list(split_rows(lines_of(text, separator), separator)))
        for separator in (*UNMISTAKABLE, ",", SPACE)
    }
    most_rows = max(map(len, tables.values()))
    if most_rows == 0:
        return ""
    for separator in UNMISTAKABLE:
        if 2 * len(tables[separator]) > most_rows:
            return separator
    return max((",", SPACE), key=lambda mark: sum(sum(map(is_value, row)) / len(row) for row in tables[mark]))


def split_rows(lines: Sequence[str], separator: str) -> Iterator[Row]:
    """One for each line. A row with line breaks in a quoted cell is followed by empty ones."""
    taken_until = 0
    for index, line in enumerate(lines):
        if index < taken_until:
            yield []
        elif '"' not in line:
            yield list(line.split() if separator == SPACE else line.split(separator))
        else:
            taken_until = _end_of_row(lines, index, separator)
            yield _unquoted(" ".join(lines[index:taken_until]), separator)


def _end_of_row(lines: Sequence[str], index: int, separator: str) -> int:
    line = lines[index]
    if separator != SPACE and line.count('"') % 2 and (line.startswith('"') or f'{separator}"' in line):
        for end in range(index + 1, min(index + MOST_LINES_IN_A_CELL, len(lines))):
            if lines[end].count('"') % 2:
                return end + 1
    return index + 1


def _unquoted(line: str, separator: str) -> Row:
    try:
        line = " ".join(line.split()) if separator == SPACE else line
        return list(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
    except csv.Error:  # a cell longer than the module allows
        return [line]


def spaced_names(line: str, width: int, below: Row) -> Row:
    """Names set apart by spaces may hold spaces too, as in "Time (s)  Wheel speed (rpm)"."""
    line = line.lstrip(COMMENT_MARKS)
    ways = [[name.strip('"') for name in _NAME_WITH_UNIT.findall(line)], re.split(r"\s{2,}", line.strip())]
    if below and is_date_alone(str(below[0])):  # one name may stand over both the date and the clock
        ways += [["date", *names] for names in ways]
    return list(next((names for names in ways if len(names) == width), []))
