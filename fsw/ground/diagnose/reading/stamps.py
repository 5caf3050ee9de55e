"""Dates and clock times, as seconds. Without a time zone they are taken as they stand."""

import re
from contextlib import suppress
from datetime import date

from fsw.ground.diagnose.reading.options import DATE_ORDERS
from fsw.ground.diagnose.reading.units import DAY_S
from hil_configs.errors import InputError

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
UNIX_EPOCH = date(1970, 1, 1).toordinal()
HOUR_S = 3600.0

_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_DATE = rf"""\d{{4}}[-/.]\d\d?[-/.]\d\d? | \d{{4}}-\d{{3}}(?=[T\ :-]\d) | \d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)
    | \d\d?[-\ ]{_MONTH}[-\ ](?:\d{{4}}|\d\d) | {_MONTH}\ \d\d?,?\ \d{{4}}"""
_STAMP = re.compile(
    rf"""\[? (?P<date>{_DATE})?
    (?: (?(date)[T_:,\ -]+)
        (?P<first>\d{{1,4}}):(?P<second>[0-5]\d) (?::(?P<third>[0-6]\d))? (?:[.,:](?P<fraction>\d+))?
        \s*(?P<half>[AP]M)? \s*(?:Z|UTC|GMT)? (?P<zone>[+-]\d\d(?::?\d\d)?)?
    )? \]?""",
    re.VERBOSE | re.IGNORECASE,
)


def is_stamp(text: str) -> bool:
    match = _STAMP.fullmatch(text)
    return match is not None and bool(match["date"] or match["first"])


def is_date_alone(text: str) -> bool:
    match = _STAMP.fullmatch(text)
    return match is not None and bool(match["date"]) and not match["first"]


class Stamps:
    """Reads one column in order, since a clock passes midnight and 01/02 is only known by what follows it."""

    def __init__(self, where: str, date_order: str | None) -> None:
        self._where = where
        self._orders = [date_order] if date_order else list(DATE_ORDERS)
        self._first_date: tuple[str, dict[str, int]] | None = None
        self._last_date: tuple[str, int | None] = ("", None)
        self._midnights = 0
        self._last_clock_s: float | None = None

    def seconds(self, text: str) -> float | None:
        match = _STAMP.fullmatch(text)
        if not match or not (match["date"] or match["first"]):
            return None
        clock_s = _clock_s(match) if match["first"] else 0.0
        if clock_s is None:
            return None
        if not match["date"]:
            return self._past_midnight_s(clock_s)
        if match["date"] != self._last_date[0]:
            self._last_date = match["date"], self._day(match["date"])
        day = self._last_date[1]
        return None if day is None else (day - UNIX_EPOCH) * DAY_S + clock_s

    def _past_midnight_s(self, clock_s: float) -> float:
        step_s = 0.0 if self._last_clock_s is None else clock_s - self._last_clock_s
        self._last_clock_s = clock_s
        if step_s < -DAY_S / 2:
            self._midnights += 1
        elif DAY_S - HOUR_S < step_s < DAY_S:  # back over midnight, in a file that has its newest row first
            self._midnights -= 1
        return clock_s + self._midnights * DAY_S

    def _day(self, text: str) -> int | None:
        days = {order: day for order in self._orders if (day := _ordinal(text, order)) is not None}
        if not days:
            return None
        self._first_date = self._first_date or (text, days)
        first_text, first_days = self._first_date
        elapsed = {order: day - first_days[order] for order, day in days.items()}
        if len(set(elapsed.values())) > 1:
            elapsed = {order: count for order, count in elapsed.items() if abs(count) == 1}
            if len(elapsed) != 1:
                raise InputError(
                    f"{self._where}: in {first_text} and {text}, the day or the month could come first; "
                    "give --date-order dmy or --date-order mdy"
                )
        self._orders = list(elapsed)
        # Only differences matter, so the first date keeps the reading that it was first given.
        return next(iter(first_days.values())) + next(iter(elapsed.values()))


def _clock_s(match: re.Match[str]) -> float | None:
    first, second = int(match["first"]), int(match["second"])
    fraction_s = float(f"0.{match['fraction'] or 0}")
    if match["third"] is None and not match["date"]:
        # A spreadsheet shows "40:16.5" for minutes and seconds. A bare "10:40" could be either.
        return 60 * first + second + fraction_s if match["fraction"] else None
    if match["half"]:
        first = first % 12 + (12 if match["half"].upper() == "PM" else 0)
    clock_s = HOUR_S * first + 60 * second + int(match["third"] or 0) + fraction_s
    if zone := (match["zone"] or "").replace(":", ""):
        clock_s -= HOUR_S * int(zone[:3]) + 60 * int(zone[0] + (zone[3:] or "0"))
    return clock_s


def _ordinal(text: str, order: str) -> int | None:
    parts = re.findall(r"\d+", text)
    numbers = [int(part) for part in parts]
    with suppress(ValueError):
        if name := re.search(r"[a-z]{3}", text.lower()):
            (day, year), month = numbers, MONTHS.index(name[0]) + 1
        elif len(numbers) == 2:  # a year and its day, as ground stations write
            return date(numbers[0], 1, 1).toordinal() + numbers[1] - 1
        elif len(parts[0]) == 4:
            year, month, day = numbers
        elif order == "dmy":
            day, month, year = numbers
        else:
            month, day, year = numbers
        return date(year if year >= 100 else 2000 + year, month, day).toordinal()
    return None
