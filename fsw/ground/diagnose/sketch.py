"""One wheel's signals in one file, thinned to what a plot can show."""

import numpy as np

from drivers.runtime.record import Floats
from fsw.ground.diagnose.reading import Chunk
from fsw.ground.report.envelope import Envelope, Line, slice_edges


class Sketch:
    def __init__(self, duration_s: float) -> None:
        edges_s = slice_edges(duration_s, ())
        self._envelopes = {
            name: Envelope(edges_s) for name in ("command", "speed", "unexplained", "threshold")
        }

    def add(self, chunk: Chunk, unexplained: Floats, threshold: Floats) -> None:
        self._envelopes["command"].add(chunk.time_s, chunk.command)
        has_speed = np.isfinite(chunk.speed)  # the other rows would break the lines into dots
        if has_speed.any():
            for name, values in {
                "speed": chunk.speed,
                "unexplained": unexplained,
                "threshold": threshold,
            }.items():
                finite = np.where(np.isfinite(values), values, np.nan)
                self._envelopes[name].add(chunk.time_s[has_speed], finite[has_speed])

    def line(self, name: str) -> Line:
        return next(iter(self._envelopes[name].lines()), (np.empty(0), np.empty(0)))
