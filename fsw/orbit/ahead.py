"""The almanac on a grid, from now to a few hours ahead, for kernels to interpolate."""

from typing import Annotated

import numpy as np

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats, Record
from fsw.orbit.almanac import COLUMNS, Almanac
from fsw.signals import Tick
from fsw.stage import Context, Stage
from fsw.vectors import Vec

GRID_S = 20.0  # in a low orbit, a cubic is then within 0.1 m and 0.1 nT
HORIZON_S = 12_000.0  # about two low orbits, in which the field shows all its directions
BATCH = 32  # nodes that one tick works out, in about a millisecond
NODES = 2048
FIRST_S = 18_000.0  # of a run are worked out before it, so that no tick of a bench run pays for a batch


class Ahead(Record):
    filled: int  # node k is at k × GRID_S, in row k mod NODES
    serves_until_s: float  # after which there is less than the horizon ahead
    rows: Annotated[Floats, "f8", (NODES, COLUMNS)]


class Lookahead(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert context.config.orbit
        self.almanac, self.ahead = Almanac(context.config.orbit), Ahead(filled=-1, serves_until_s=-HORIZON_S)
        self.update = bind(_runs_short, context.tick, self.ahead)
        self._fill(min(context.config.loop.duration_s, FIRST_S))

    def report(self) -> None:
        self._fill(self.context.tick.time_s)

    def _fill(self, time_s: float) -> None:
        ahead = self.ahead
        while time_s > ahead.serves_until_s:
            nodes = ahead.filled + np.arange(BATCH)
            ahead.rows[nodes % NODES] = self.almanac.rows(GRID_S * nodes.astype(float))
            ahead.filled += BATCH
            ahead.serves_until_s = (ahead.filled - 4) * GRID_S - HORIZON_S


@kernel
def _runs_short(tick: Tick, ahead: Ahead) -> bool:
    return tick.time_s > ahead.serves_until_s


@kernel
def look_up(ahead: Ahead, time_s: float, column: int) -> Vec:
    """The vector that starts at `column`, by the cubic through the four nearest nodes."""
    node = int(time_s / GRID_S)
    s, rows = time_s / GRID_S - node, ahead.rows
    weights = (
        -s * (s - 1) * (s - 2) / 6,
        (s + 1) * (s - 1) * (s - 2) / 2,
        -(s + 1) * s * (s - 2) / 2,
        (s + 1) * s * (s - 1) / 6,
    )
    x = y = z = 0.0
    for k in range(4):
        row = (node + k - 1) % NODES
        x += weights[k] * rows[row, column]
        y += weights[k] * rows[row, column + 1]
        z += weights[k] * rows[row, column + 2]
    return x, y, z
