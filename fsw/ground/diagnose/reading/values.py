"""A column's cells as numbers, with an account of those that are none."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from fsw.ground.diagnose.reading.cells import Cell, decimal_mark_shown, is_missing, number_in
from fsw.ground.diagnose.reading.options import DECIMAL_MARKS, ReadOptions
from fsw.ground.diagnose.reading.spool import Floats
from fsw.ground.diagnose.reading.table import Block, Column, Table, Tally, quoted
from fsw.ground.diagnose.reading.units import Unit, unit_named
from hil_configs.errors import InputError

MOST_UNREADABLE_SHARE = 0.1  # of a column's cells; more is a form that we misunderstand, not damage
FEW_CELLS = 3  # are forgiven in a short table too: rows such as "mean" and "total" below it
LARGEST_VALUE = 1e20  # above nanoseconds since 1970; loggers write larger ones, such as 9.9e37, for "none"


class Values:
    """Reads one column. A cell that holds no number becomes NaN."""

    def __init__(self, table: Table, column: Column, unit: Unit | None, options: ReadOptions) -> None:
        self.table, self.column, self.unit = table, column, unit
        self.read_count = 0
        self.missing, self.unreadable = Tally(), Tally()
        self._decimal = DECIMAL_MARKS.get(options.decimal or "", options.decimal) or _decimal(table, column)
        self._other_titles = {other.title for other in table.columns if other.title != column.title} - {""}

    def read(self, block: Block) -> Floats:
        values = self.numbers(block.cells[self.column.number])
        self.read_count += int(np.isfinite(values).sum())
        return values

    def numbers(self, cells: Any) -> Floats:
        values = self._all_at_once(cells)
        if self._decimal is None and values is None and any("," in str(cell) for cell in cells):
            self._decimal = decimal_mark_shown(cells)  # the first rows were all whole numbers
        if values is None:
            values = np.array([self._number(cell) for cell in cells], dtype=float)
        values[~(np.abs(values) < LARGEST_VALUE)] = np.nan
        return values

    def _all_at_once(self, cells: Any) -> Floats | None:
        if isinstance(cells, np.ndarray):
            return cells.astype(float)
        with suppress(ValueError, TypeError):
            if self._decimal != ",":
                return np.fromiter(map(float, cells), float, len(cells))
            if "." not in (text := "\n".join(cells)):
                return np.fromiter(map(float, text.replace(",", ".").split("\n")), float, len(cells))
        return None

    def _number(self, cell: Cell) -> float:
        if not isinstance(cell, str):
            return cell
        if not cell or (self._decimal is None and "," in cell):
            return math.nan
        if self._decimal != ",":
            try:
                return float(cell)
            except ValueError:
                pass
        value, suffix = number_in(cell, self._decimal or ".") or (math.nan, "")
        if not suffix:
            return value
        factor = unit_named(suffix).factor_to(self.unit) if self.unit else None
        return math.nan if factor is None else value * factor

    def account_for(self, block: Block, rows: Any) -> None:
        """Takes the indices of rows that should have had a value here."""
        for row in rows.tolist():
            cell = block.cells[self.column.number][row]
            is_none = (
                not isinstance(cell, str) or is_missing(cell) or abs(self._number(cell)) >= LARGEST_VALUE
            )
            tally = self.missing if is_none else self.unreadable
            if tally.count:
                tally.count += 1
            else:
                tally.add(f"{self.table.line_word} {block.lines[row]}", cell)

    def check_not_renamed(self, block: Block, row: int) -> None:
        """Two exports in one file may each have a header, and not the same one."""
        cell = str(block.cells[self.column.number][row]).strip()
        if cell in self._other_titles:
            raise InputError(
                f"{self.table.where}: {self.table.line_word} {block.lines[row]} is a second header, in which "
                f"{self.column} is {quoted(cell)}; split the file there"
            )

    def conclude(self) -> list[str]:
        """Refuses a column that was not understood. Returns what the user should know of one that was."""
        column, unreadable = self.column, self.unreadable
        if unreadable.count > max(MOST_UNREADABLE_SHARE * self.read_count, min(FEW_CELLS, self.read_count)):
            raise InputError(
                f"{self.table.where}: {unreadable.count:,} cells of {column} are not {self._wanted()} "
                f"(first at {unreadable.first}); correct them, choose another column, or give --decimal"
            )
        if self.read_count == 0:
            raise InputError(f"{self.table.where}: {column} has no values; choose another column")
        notes = [f"{column} has decimal commas."] if self._decimal == "," else []
        for tally, what in ((unreadable, "could not be read"), (self.missing, "had no value")):
            if tally.count:
                notes.append(f"{tally.count:,} of the cells of {column} {what} (first at {tally.first}).")
        return notes

    def _wanted(self) -> str:
        return f"numbers in {self.unit.name}" if self.unit else "numbers"


def _decimal(table: Table, column: Column) -> str | None:
    """As the column shows it, or else the table. None where no cell tells, and so far none needs it."""
    texts = [cell for cell in column.sample if isinstance(cell, str)]
    if not texts and column.sample:
        return None
    shown = decimal_mark_shown(texts)
    shown = shown or decimal_mark_shown(cell for other in table.columns for cell in other.sample)
    # Semicolons are written where the comma is the decimal mark, and the point stands between thousands.
    doubtful = ",." if table.separator == ";" else ","
    for text in () if shown else texts:
        if any(mark in text for mark in doubtful) and number_in(text, "."):
            raise InputError(
                f"{table.where}: {quoted(text)} in {column} could have a decimal mark or one between thousands; "
                "give --decimal point or --decimal comma"
            )
    return shown
