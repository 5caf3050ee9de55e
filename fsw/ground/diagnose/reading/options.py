"""What a user can say about their files. Each field is an option of `fsw diagnose`."""

import codecs
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from fsw.ground.diagnose.reading.units import OTHER, SPEED, TIME, names_of, unit_named
from hil_configs.errors import InputError

ColumnName = str | int  # a name, or a number from 1
ColumnNames = ColumnName | Sequence[ColumnName]  # text may also be a list "a,b,c" or a range "8-10"

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
DECIMAL_MARKS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy")


@dataclass(frozen=True)
class ReadOptions:
    time: ColumnName | None = None
    command: ColumnNames | None = None
    speed: ColumnNames | None = None
    wheel_column: ColumnName | None = None
    time_unit: str | None = None
    command_unit: str | None = None
    speed_unit: str | None = None
    rate_hz: float | None = None
    command_clip: float | None = None
    sheet: str | int | None = None
    variable: str | None = None
    rows_with: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        check_positive("--rate-hz", self.rate_hz)
        check_positive("--command-clip", self.command_clip)
        _check_choice("--separator", self.separator, list(SEPARATORS), list(SEPARATORS.values()))
        _check_choice("--decimal", self.decimal, list(DECIMAL_MARKS), list(DECIMAL_MARKS.values()))
        _check_choice("--date-order", self.date_order, DATE_ORDERS)
        if self.time_unit is not None and unit_named(self.time_unit).quantity != TIME:
            raise InputError(
                f"--time-unit {self.time_unit}: choose from {names_of(TIME)}; for a counter, give --rate-hz"
            )
        if self.time_unit is not None and self.rate_hz is not None:
            raise InputError("--time-unit and --rate-hz both say how time passes; keep one")
        if self.speed_unit is not None and unit_named(self.speed_unit).quantity not in (SPEED, OTHER):
            raise InputError(f"--speed-unit {self.speed_unit}: choose from {names_of(SPEED)}")
        if self.encoding is not None:
            _check_encoding(self.encoding)


def check_positive(option: str, value: object) -> None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{option} {value}: give a number above zero")


def _check_choice(option: str, value: str | None, names: Sequence[str], signs: Sequence[str] = ()) -> None:
    if value not in (None, *names, *signs):
        raise InputError(f"{option} {value}: choose from {', '.join(names)}")


def _check_encoding(encoding: str) -> None:
    try:
        "a".encode(codecs.lookup(encoding).name)  # codecs such as zlib are found, but are not for text
    except (LookupError, ValueError):
        raise InputError(f"--encoding {encoding}: is not known; try utf-8, utf-16, cp1251 or gbk") from None
