"""A time column as seconds: from dates and clock times, numbers in some unit, or a counter."""

import math
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from fsw.ground.diagnose.reading import units
from fsw.ground.diagnose.reading.cells import plain
from fsw.ground.diagnose.reading.options import ReadOptions
from fsw.ground.diagnose.reading.picks import mostly, refuse
from fsw.ground.diagnose.reading.spool import Floats
from fsw.ground.diagnose.reading.stamps import Stamps, is_stamp
from fsw.ground.diagnose.reading.table import Column, Table
from fsw.ground.diagnose.reading.units import Unit, unit_named
from fsw.ground.diagnose.reading.values import Values

UNIX_TIMES_S = (1e9, 4e9)  # the years 2001 to 2096
SPREADSHEET_DAYS = (36_526, 73_051)  # the years 2000 to 2100
LONGEST_STEP_DAYS = 9e-4  # over a minute; nobody watches a wheel more seldom
# Bare times that step by this much are seconds. Less would be over 5 kHz, and more is as likely milliseconds.
STEPS_OF_SECONDS = (2e-4, 0.9)
SHORTEST_ISO_STAMP = len("2025-01-31 10:40:16")


class StampValues(Values):
    """Dates and clock times."""

    def __init__(self, table: Table, column: Column, options: ReadOptions) -> None:
        super().__init__(table, column, units.SECOND, options)
        self._decimal = "."
        self._stamps = Stamps(f"{table.where}, {column}", options.date_order)

    def _all_at_once(self, cells: Any) -> Floats | None:
        # NumPy warns of a time zone, and would take a cut line's "2025" for a year.
        with suppress(ValueError, TypeError, Warning), warnings.catch_warnings(action="error"):
            if min(map(len, cells)) >= SHORTEST_ISO_STAMP:
                return np.array(cells, dtype="datetime64[us]").astype(np.int64) / 1e6
        return None

    def _number(self, cell: Any) -> float:
        seconds = self._stamps.seconds(plain(cell)) if isinstance(cell, str) else None
        return math.nan if seconds is None else seconds

    def _wanted(self) -> str:
        return "dates or clock times with seconds"


def time_values(table: Table, column: Column, options: ReadOptions) -> tuple[Values, float, str]:
    """The column's reader, the seconds in each of its units, and how to tell the user."""
    if mostly(column, is_stamp):
        if options.rate_hz is not None:
            refuse(
                table,
                f"{column} holds dates or clock times, and is no counter; leave out --time or --rate-hz",
            )
        return StampValues(table, column, options), 1.0, "dates or clock times"
    if options.rate_hz is not None:
        return Values(table, column, None, options), 1 / options.rate_hz, f"counts at {options.rate_hz:g} Hz"
    unit = unit_named(options.time_unit) if options.time_unit else column.name.unit
    values = Values(table, column, unit, options)
    if unit is not None and unit.quantity == units.TIME:
        return values, unit.in_si, f"in {unit.name}"
    if unit is None and (evident := _evident_unit(values.numbers(column.sample))):
        return values, evident[0].in_si, f"taken as {evident[1]}; if not, give --time-unit"
    refuse(
        table,
        f"the unit of the time in {column} is not clear; give --time-unit ({units.names_of(units.TIME)}), "
        "or for a counter --time with --rate-hz",
    )


def _evident_unit(times: Floats) -> tuple[Unit, str] | None:
    times = times[np.isfinite(times)]
    steps = np.diff(np.unique(times))
    if not len(steps):
        return None
    middle, step = float(np.median(times)), float(np.median(steps))
    for unit in map(unit_named, ("s", "ms", "us", "ns")):
        # A microsecond counter passes 1e9 after 17 minutes, but then it steps by thousands.
        if UNIX_TIMES_S[0] < middle * unit.in_si < UNIX_TIMES_S[1] and step * unit.in_si <= 60:
            return unit, f"Unix time in {unit.name}"
    if SPREADSHEET_DAYS[0] < middle < SPREADSHEET_DAYS[1] and step < LONGEST_STEP_DAYS:
        return (units.DAY, "a spreadsheet's dates, in days") if step < STEPS_OF_SECONDS[0] else None
    if STEPS_OF_SECONDS[0] <= step <= STEPS_OF_SECONDS[1]:
        return units.SECOND, "seconds"
    return None
