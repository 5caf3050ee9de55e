"""What reading gives: for each wheel, its commands and speeds in order of time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fsw.ground.diagnose.reading.ordering import TIME_DECIMALS, last_known
from fsw.ground.diagnose.reading.spool import COMMAND, SPEED, TIME, Floats, Spool
from fsw.ground.diagnose.reading.units import Unit

if TYPE_CHECKING:
    from hil_configs.schema.config import Config

Progress = Callable[[str, float], None]  # what is being done, and the share of it that is


def no_progress(doing: str, share: float) -> None:
    pass


class Chunk(NamedTuple):
    time_s: Floats  # from the recording's first row, strictly rising
    command: Floats  # held until the next row
    speed: Floats  # NaN where a row has no new one
    follows_on: bool  # False at the start, and after a gap or a restart of the clock


@dataclass
class Series:
    number: int  # the wheel's, from 1
    rows: Spool
    breaks_s: list[float]  # by the file's own clock, as is the origin
    command_unit: Unit | None
    speed_unit: Unit | None  # rad/s, if the file's unit is one that we know
    source: dict[str, str]  # where the command and the speed came from, in words
    origin_s: float = 0.0
    command_factor: float = 1.0  # to the unit that another file has for this wheel

    @property
    def device(self) -> str:
        return f"wheel{self.number}"

    def chunks(self, until_s: float = math.inf) -> Iterator[Chunk]:
        """Rows before the first command are left out."""
        breaks_s = np.array(self.breaks_s)
        held, last_stretch = math.nan, -1
        for rows in self.rows.blocks():
            latest = last_known(rows[:, COMMAND])
            command = np.where(latest < 0, held, rows[latest, COMMAND])
            held = command[-1]
            time_s = np.round(rows[:, TIME] - self.origin_s, TIME_DECIMALS)
            if time_s[0] >= until_s:
                return
            stretch = np.searchsorted(breaks_s, rows[:, TIME], side="right")
            is_new = np.diff(time_s, prepend=-math.inf) > 0  # rounding can join rows 1 µs apart
            wanted = np.flatnonzero((time_s < until_s) & np.isfinite(command) & is_new)
            for part in np.split(wanted, np.flatnonzero(np.diff(stretch[wanted])) + 1) if len(wanted) else ():
                follows_on, last_stretch = stretch[part[0]] == last_stretch, stretch[part[0]]
                yield Chunk(
                    time_s[part], command[part] * self.command_factor, rows[part, SPEED], bool(follows_on)
                )


@dataclass
class Recording:
    file: str
    wheels: list[Series]
    time: str  # where the time came from, in words
    notes: list[str]
    command_file: str | None = None
    config: "Config | None" = None  # of one of our own logs
    duration_s: float = field(init=False)

    def __post_init__(self) -> None:
        origin_s = min(series.rows.span_s[0] for series in self.wheels)
        for series in self.wheels:
            series.origin_s = origin_s
        end_s = max(series.rows.span_s[1] for series in self.wheels)
        self.duration_s = round(end_s - origin_s, TIME_DECIMALS)
        self.notes = list(dict.fromkeys(self.notes))
