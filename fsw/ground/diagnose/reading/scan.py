"""One pass over a table, which puts each wheel's rows in a spool."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fsw.ground.diagnose.reading import units
from fsw.ground.diagnose.reading.cells import Cell, is_missing, is_value
from fsw.ground.diagnose.reading.names import SPEED_SYMBOLS, TORQUE
from fsw.ground.diagnose.reading.options import ReadOptions
from fsw.ground.diagnose.reading.picks import (
    COMMAND,
    MOST_WHEELS,
    SPEED,
    pick_time,
    pick_wheel_label,
    refuse,
    taking_turns,
)
from fsw.ground.diagnose.reading.recording import Progress
from fsw.ground.diagnose.reading.spool import Floats, Spool
from fsw.ground.diagnose.reading.table import Block, Column, Table, Tally
from fsw.ground.diagnose.reading.times import StampValues, time_values
from fsw.ground.diagnose.reading.units import Unit, unit_named
from fsw.ground.diagnose.reading.values import Values

Pair = tuple[Column | None, Column | None]  # a wheel's command and speed; a file may hold only one of them
Key = tuple[int, str]  # which pair, and the wheel's label if rows take turns


def unit_of(column: Column, role: str, options: ReadOptions) -> Unit | None:
    given = getattr(options, f"{role}_unit")
    return unit_named(given) if given else column.name.unit


def _suits(unit: Unit, role: str, column: Column) -> bool:
    if role == SPEED:
        return unit.quantity in (units.SPEED, units.OTHER)
    return unit.quantity != units.TIME and not (unit.quantity == units.SPEED and column.name.words & TORQUE)


class Scan:
    def __init__(self, table: Table, pairs: Sequence[Pair], options: ReadOptions) -> None:
        self.spools: dict[Key, Spool] = defaultdict(Spool)
        self.notes = list(table.notes)
        self._table, self._pairs, self._options = table, pairs, options
        self._skipped, self._rows_counted, self._clipped = Tally(), 0, 0
        self._signals = {
            column.number: self._signal(column, role)
            for pair in pairs
            for role, column in zip((COMMAND, SPEED), pair, strict=True)
            if column
        }
        self.label = pick_wheel_label(table, options, [values.column for values in self._signals.values()])
        if self.label is None and (turns := taking_turns(table)):
            self.notes.append(
                f"{turns} changes from row to row. If rows are about different things, "
                "give --wheel-column or --rows-with."
            )
        time, date = pick_time(table, options)
        self._date = StampValues(table, date, options) if date else None
        self._time: Values | None = None
        if time is None:
            assert options.rate_hz is not None
            self._tick_s, self.time = 1 / options.rate_hz, f"rows counted at {options.rate_hz:g} Hz"
        elif time.number in self._signals:
            refuse(table, f"{time} cannot be both the time and a command or a speed; check the options")
        else:
            self._time, self._tick_s, how = time_values(table, time, options)
            self.time = f"{time}, {how}" + (f", with the date in {date}" if date else "")
            self._say_overruled(time, self._time.unit)

    def _signal(self, column: Column, role: str) -> Values:
        unit = unit_of(column, role, self._options)
        if unit and not _suits(unit, role, column):
            refuse(
                self._table,
                f"{column} is in {unit.name}, which is no {role}; check --{role}, or give --{role}-unit",
            )
        if role == SPEED and self._options.speed is None and column.name.words & SPEED_SYMBOLS:
            self.notes.append(
                "No name says speed, so a usual symbol for it is taken; if wrongly, give --speed."
            )
        self._say_overruled(column, unit)
        return Values(self._table, column, unit, self._options)

    def _say_overruled(self, column: Column, unit: Unit | None) -> None:
        if unit and column.name.unit and column.name.unit != unit:
            self.notes.append(f"{column} says {column.name.unit.name}, but is read in {unit.name} as asked.")

    def run(self, progress: Progress) -> None:
        readers = [*filter(None, (self._time, self._date)), *self._signals.values()]
        numbers = [values.column.number for values in readers] + ([self.label.number] if self.label else [])
        for block in self._table.blocks(numbers, self._skipped):
            if len(block.lines):
                self._add(block, readers)
            progress(f"reading {self._table.where}", block.share_read)
        self.notes += [note for values in readers for note in values.conclude()]
        if not self.spools:
            refuse(self._table, "no row has both a time and a value; check the columns")
        if self._skipped.count:
            self.notes.append(
                f"Skipped as text or as cut off: {self._skipped.count:,} of its {self._table.line_word}s "
                f"(first at {self._skipped.first})."
            )
        if self._clipped:
            self.notes.append(f"Commands clipped to ±{self._options.command_clip:g}: {self._clipped:,}.")

    def _add(self, block: Block, readers: list[Values]) -> None:
        read = {values.column.number: values.read(block) for values in readers}
        is_row = np.any([np.isfinite(read[number]) for number in self._signals], axis=0)
        time_s = self._time_s(read, is_row)
        is_row |= np.isfinite(time_s)
        for row in np.flatnonzero(~is_row).tolist():
            # Numbers that we cannot read, as after a change of the decimal mark, must not pass for a remark.
            cells = [column[row] for column in block.cells.values()]
            is_row[row] = all(isinstance(cell, str) and is_value(cell) for cell in cells)
        for values in readers:
            values.account_for(block, np.flatnonzero(is_row & np.isnan(read[values.column.number])))
        for row in np.flatnonzero(~is_row).tolist():
            self._skip(block, row, readers)
        for index, (command, speed) in enumerate(self._pairs):
            rows = np.full((len(time_s), 3), np.nan)
            rows[:, 0] = time_s
            if command:
                rows[:, 1] = self._clip(read[command.number])
            if speed:
                unit = self._signals[speed.number].unit
                rows[:, 2] = read[speed.number] * (unit.in_si if unit else 1.0)
            for label, is_its in self._wheels_in(block, np.isfinite(time_s)).items():
                self.spools[index, label].append(rows[is_its])

    def _time_s(self, read: dict[int, Floats], has_value: np.ndarray) -> Floats:
        if self._time is None:
            counts = self._rows_counted + np.cumsum(has_value) - 1
            self._rows_counted += int(has_value.sum())
            return np.where(has_value, counts * self._tick_s, np.nan)
        time_s = read[self._time.column.number] * self._tick_s
        return read[self._date.column.number] + time_s % units.DAY_S if self._date else time_s

    def _skip(self, block: Block, row: int, readers: list[Values]) -> None:
        for values in readers:
            values.check_not_renamed(block, row)
        texts = [cells[row] for cells in block.cells.values() if not is_missing(cells[row])]
        if texts:
            self._skipped.add(f"{self._table.line_word} {block.lines[row]}", texts[0])

    def _clip(self, command: Floats) -> Floats:
        if (most := self._options.command_clip) is None:
            return command
        self._clipped += int((np.abs(command) > most).sum())
        return np.clip(command, -most, most)

    def _wheels_in(self, block: Block, has_time: np.ndarray) -> dict[str, np.ndarray]:
        """For each wheel's label, which of the rows are its own."""
        if self.label is None:
            return {"": has_time} if has_time.any() else {}
        if self._time is None:
            refuse(self._table, f"rows that take turns among wheels, by {self.label}, need a --time")
        labels = np.array([_label(cell) for cell in block.cells[self.label.number]])
        present = [label for label in np.unique(labels[has_time]).tolist() if label]
        if len({*present, *(label for _, label in self.spools)}) > MOST_WHEELS:
            refuse(self._table, f"{self.label} names over {MOST_WHEELS} wheels; check --wheel-column")
        for row in np.flatnonzero(has_time & (labels == "")).tolist():
            self._skipped.add(f"{self._table.line_word} {block.lines[row]}", "no wheel is named")
        return {label: has_time & (labels == label) for label in present}


def _label(cell: Cell) -> str:
    return "" if is_missing(cell) else str(cell).strip().casefold().removesuffix(".0")[:40]
