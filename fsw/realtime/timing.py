"""How long ticks take and how late they start, kept in constant memory."""

import math
from typing import Annotated, Any

import numpy as np

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats, Integers, Record

BINS = 2200
BIN_RATIO = 1.01  # percentiles are good to 1 %, from 0.1 µs to five minutes
SHORTEST_US = 0.1


class TickTiming(Record):
    step_us: float
    lateness_us: float
    missed_deadlines: int


class Histograms(Record):
    counts: Annotated[Integers, "i8", (2, BINS)]
    longest_us: Annotated[Floats, "f8", (2,)]


class Timing:
    def __init__(self) -> None:
        self.last, self._histograms = TickTiming(), Histograms()
        self.add = bind(_add, self._histograms, self.last)

    def summary(self) -> dict[str, Any]:
        return {
            "step_us": self._percentiles(0),
            "lateness_us": self._percentiles(1),
            "missed_deadlines": self.last.missed_deadlines,
        }

    def _percentiles(self, row: int) -> dict[str, float]:
        below, longest_us = np.cumsum(self._histograms.counts[row]), float(self._histograms.longest_us[row])
        p50, p99 = (
            SHORTEST_US * BIN_RATIO ** int(np.searchsorted(below, share * below[-1])) for share in (0.5, 0.99)
        )
        return {
            name: round(min(us, longest_us), 1)
            for name, us in (("p50", p50), ("p99", p99), ("max", longest_us))
        }


@kernel
def _add(histograms: Histograms, last: TickTiming, step_s: float, lateness_s: float, missed: int) -> None:
    last.step_us, last.lateness_us, last.missed_deadlines = 1e6 * step_s, 1e6 * lateness_s, missed
    for row, us in enumerate((last.step_us, last.lateness_us)):
        index = math.ceil(math.log(us / SHORTEST_US) / math.log(BIN_RATIO)) if us > SHORTEST_US else 0
        histograms.counts[row, min(index, BINS - 1)] += 1
        histograms.longest_us[row] = max(histograms.longest_us[row], us)
