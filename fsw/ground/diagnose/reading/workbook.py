"""A workbook's sheets as tables: .xlsx, .xlsm, .xlsb, .xls and .ods."""

import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum

from fsw.ground.diagnose.reading.cells import Cell
from fsw.ground.diagnose.reading.header import find_layout
from fsw.ground.diagnose.reading.limits import MOST_UNPACKED_BYTES, check_size
from fsw.ground.diagnose.reading.options import ReadOptions
from fsw.ground.diagnose.reading.spool import BLOCK_ROWS
from fsw.ground.diagnose.reading.table import SAMPLE_ROWS, Block, Row, Table, Tally, columns_of
from hil_configs.errors import InputError


def open_workbook(path: Path, options: ReadOptions) -> list[Table]:
    """The sheets that hold rows of numbers."""
    try:
        check_size(path, _unpacked_bytes(path), MOST_UNPACKED_BYTES, "a workbook, unpacked,")
        # Given a path, the library would go by the extension, which is often wrong.
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            names = _chosen(path, names, options.sheet)
            tables = [table for name in names if (table := _table(path, book.get_sheet_by_name(name)))]
    except PasswordError:
        raise InputError(f"{path}: is locked with a password; save a copy without one") from None
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: cannot be read as a workbook ({error}); "
            "save the table again, alone on its sheet, or unpack the file if it is an archive"
        ) from None
    if not tables:
        raise InputError(
            f"{path}: has no rows of numbers in {', '.join(map(repr, names))}; give a sheet with a time, a command "
            "and a speed in each row (formulas count once a spreadsheet has saved their values)"
        )
    return tables


def _unpacked_bytes(path: Path) -> int:
    if not zipfile.is_zipfile(path):
        return path.stat().st_size
    with zipfile.ZipFile(path) as archive:
        return sum(entry.file_size for entry in archive.infolist())


def _chosen(path: Path, names: list[str], wanted: str | int | None) -> list[str]:
    if wanted is None:
        return names
    by_name = [name for name in names if name.casefold() == str(wanted).casefold()]
    by_number = [name for number, name in enumerate(names, 1) if str(number) == str(wanted)]
    if not by_name and not by_number:
        raise InputError(
            f"{path}: has no sheet {wanted!r}; give --sheet one of {', '.join(map(repr, names))}"
        )
    return by_name or by_number


def _table(path: Path, sheet: CalamineSheet) -> Table | None:
    if sheet.start is None or sheet.end is None:
        return None
    row_count, width = sheet.end[0] + 1, sheet.end[1] + 1

    def rows() -> Iterator[list[Any]]:
        """With the empty columns on the left, so that numbers are those that the user sees."""
        return ([""] * (width - len(row)) + row for row in sheet.iter_rows())

    sample: list[Row] = [list(map(_cell, row)) for row in islice(rows(), SAMPLE_ROWS)]
    layout = find_layout(sample)
    if layout is None:
        return None
    first_row = layout.first_row

    def blocks(numbers: Sequence[int], _: Tally) -> Iterator[Block]:
        left, done = islice(rows(), first_row, None), first_row
        while some := list(islice(left, BLOCK_ROWS)):
            cells = {number: [_cell(row[number - 1]) for row in some] for number in numbers}
            yield Block(range(done + 1, done + len(some) + 1), cells, (done + len(some)) / row_count)
            done += len(some)

    columns = columns_of(layout.titles, sample[first_row:])
    return Table(f"{path}, sheet {sheet.name!r}", f"{path.stem} {sheet.name}", columns, blocks)


def _cell(value: Any) -> Cell:
    if isinstance(value, float | str):
        return value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return float(value)
