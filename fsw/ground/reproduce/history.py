"""Fly a config in-process and keep its time histories."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from drivers.errors import RigFailure
from drivers.events import Event
from drivers.runtime.record import Floats, Record
from fsw.ground.reproduce.results import Panel, per_axis
from fsw.ground.score.pointing import Pointing
from fsw.ground.score.summary import Summary
from fsw.ground.session import fly
from fsw.loop import Loop, Watcher
from hil_configs import load_config, make_config, shipped_configs
from hil_configs.schema.config import Config


class History(Watcher):
    """`history["truth.rate_rad_s"]` has a row for each tick that was kept.

    `truth`, `commands` and `score` are always kept; `telemetry` names further records of the flight step.
    """

    summary: Summary

    def __init__(self, config: Config, telemetry: Sequence[str], every: int) -> None:
        self.config = config
        self.events: list[Event] = []
        self._telemetry, self._every, self._ticks = telemetry, every, 0
        self._records: dict[str, tuple[Record, bytearray]] = {}

    def watch(self, loop: Loop) -> "History":
        score = next(watcher.score for watcher in loop.watchers if isinstance(watcher, Pointing))
        offered: dict[str, Any] = {"truth": loop.rig.truth, "commands": loop.rig.commands, "score": score}
        offered |= {name: loop.step.telemetry[name] for name in self._telemetry}
        self._records = {name: (record, bytearray()) for name, record in offered.items()}
        self._copies = [(kept.extend, record.buffer) for record, kept in self._records.values()]
        return self

    def tick(self) -> None:
        if self._ticks % self._every == 0:
            for extend, buffer in self._copies:
                extend(buffer)
        self._ticks += 1

    def event(self, event: Event) -> None:
        self.events.append(event)

    def __getitem__(self, key: str) -> Floats:
        name, field = key.split(".")
        record, kept = self._records[name]
        return np.frombuffer(kept, record.dtype)[field][(slice(None), *record.wheels_in_use(field))].copy()

    @property
    def time_s(self) -> Floats:
        return self["truth.time_s"]

    @property
    def error_deg(self) -> Floats:
        """The true angle from the target."""
        return np.degrees(self["score.error_rad"])

    def motion_panels(self) -> list[Panel]:
        time_s, attitude = self.time_s, self["truth.attitude_wxyz"]
        return [
            Panel("Pointing error, °", time_s, {"error": self.error_deg}, logarithmic=True),
            Panel("Attitude quaternion", time_s, {"q₀": attitude[:, 0]} | per_axis("q", attitude[:, 1:])),
            Panel("Rate, °/s", time_s, per_axis("ω", np.degrees(self["truth.rate_rad_s"]))),
        ]


def shipped(name: str) -> Config:
    """The shipped file, even where the user has an edited copy of that name."""
    return load_config(shipped_configs()[name])


def fly_recorded(
    config: Config | str,
    overrides: Mapping[str, Any] | None = None,
    *,
    telemetry: Sequence[str] = (),
    every: int = 1,
) -> History:
    """`config` may be the name of a shipped file. One tick in `every` is kept."""
    base = shipped(config) if isinstance(config, str) else config
    history = History(make_config(base, overrides or {}), telemetry, every)
    history.summary = fly(history.config, in_process=True, watchers=[history.watch])
    if history.summary["outcome"] == "interrupted":
        raise KeyboardInterrupt
    if history.summary["outcome"] in ("failed", "bad_input"):
        raise RigFailure(f"{base.name}: {history.summary['reason']}")
    return history


def settle_time(times: Floats, errors: Floats, band: float) -> float | None:
    """The last time that the error exceeds `band`; None if it still does at the end."""
    outside = np.flatnonzero(~(np.abs(errors) <= band))
    if len(outside) and outside[-1] == len(errors) - 1:
        return None
    return float(times[outside[-1]]) if len(outside) else 0.0


def worst(times: Iterable[float | None]) -> float | None:
    """The latest of several times; None if any of them never came."""
    found = list(times)
    return None if None in found else max(time for time in found if time is not None)
