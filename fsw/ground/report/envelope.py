"""Thins a long signal to its lowest and highest sample in each slice of time, so that no spike is lost."""

from collections.abc import Iterable

import numpy as np

from drivers.runtime.record import Floats

SLICES = 1500
CLOSE_UPS = 8
CLOSE_UP_S = (-1.0, 3.0)
CLOSE_UP_SLICES = 200

Line = tuple[Floats, Floats]  # times and values


def slice_edges(end_s: float, moments_s: Iterable[float]) -> Floats:
    """Even slices, and finer ones round the first few moments that someone will zoom in on."""
    close_up = np.linspace(*CLOSE_UP_S, CLOSE_UP_SLICES)
    finer = [moment_s + close_up for moment_s in sorted(set(moments_s))[:CLOSE_UPS]]
    return np.unique(np.concatenate([np.linspace(0, end_s, SLICES), *finer]))


class Envelope:
    """Takes a signal of several columns in stretches, in order of time."""

    def __init__(self, edges_s: Floats) -> None:
        self._edges_s = edges_s
        self._kept: list[list[Line]] = []

    def add(self, times_s: Floats, values: Floats) -> None:
        columns = np.reshape(values, (len(times_s), -1)).T
        self._kept = self._kept or [[] for _ in columns]
        for kept, column in zip(self._kept, columns, strict=True):
            kept.append(self._thinned(times_s, column))

    def lines(self) -> list[Line]:
        return [self._thinned(*map(np.concatenate, zip(*kept, strict=True))) for kept in self._kept]

    def _thinned(self, times_s: Floats, values: Floats) -> Line:
        slices = np.searchsorted(self._edges_s, times_s)
        order = np.lexsort((values, slices))  # within a slice by value, with NaN last
        starts = np.flatnonzero(np.diff(slices[order], prepend=-1))
        numbers = np.add.reduceat(~np.isnan(values[order]), starts)
        keep = np.unique(order[np.concatenate([starts, starts + np.maximum(numbers - 1, 0)])])
        return times_s[keep], values[keep]
