"""Moves the score's target along the true orbit."""

from typing import Annotated

import numpy as np

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats, Record
from fsw.ground.orbit.aims import aimed, as_wxyz, true_ephemeris
from fsw.ground.score.pointing import Score
from fsw.loop import Loop, Watcher
from fsw.signals import Tick
from fsw.stage import Outcome
from hil_configs.schema.commands import Aim, Command
from hil_configs.schema.config import Config

NODES = 256
GRID_S = 1.0  # a cubic then follows a pass overhead to a millionth of a degree


class Path(Record):
    active: int
    first_s: float
    attitudes_wxyz: Annotated[Floats, "f8", (NODES, 4)]


class TrueTarget(Watcher):
    """Goes before `Pointing` among the watchers."""

    def __init__(self, loop: Loop, config: Config, score: Score) -> None:
        assert config.orbit
        self._loop, self._site, self._ephemeris = loop, config.orbit.site, true_ephemeris(config)
        self._path = Path()
        self._aim: Aim | None = None
        self._follow = bind(_follow, loop.step.context.tick, self._path, score)

    def command(self, time_s: float, command: Command, source: str, outcome: Outcome) -> None:
        if outcome.accepted and (command.point or command.resume):
            self._aim = command.point.aim(self._site) if command.point and command.point.target else None
            self._path.active, self._path.first_s = int(self._aim is not None), -np.inf

    def tick(self) -> None:
        if self._follow():
            assert self._aim
            self._path.first_s = first_s = self._loop.time_s - GRID_S
            attitudes = as_wxyz(aimed(self._ephemeris.at(first_s + GRID_S * np.arange(NODES)), self._aim))
            flips = np.sign(np.sum(attitudes[1:] * attitudes[:-1], axis=1))
            self._path.attitudes_wxyz = attitudes * np.cumprod([1.0, *flips])[:, None]
            self._follow()


@kernel
def _follow(tick: Tick, path: Path, score: Score) -> bool:
    """True if the path has run out."""
    place = (tick.time_s - path.first_s) / GRID_S
    if not path.active or place >= NODES - 2:
        return path.active > 0
    node = max(1, int(place))
    s, q = place - node, path.attitudes_wxyz
    for j in range(4):
        a, b, c, d = q[node - 1, j], q[node, j], q[node + 1, j], q[node + 2, j]
        score.target_wxyz[j] = (
            b + s * (c - b) + s * (s - 1) / 6 * ((2 - s) * (a - 2 * b + c) + (1 + s) * (b - 2 * c + d))
        )
    return False
