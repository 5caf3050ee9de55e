"""A log's measurements and commands, through the flight step again."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from drivers.events import Event
from drivers.runtime.record import Record
from fsw import __version__
from fsw.ground.log.reader import Block, Fields, Log, LogReader, load_log
from fsw.ground.log.recorder import PER_TORQUER
from fsw.stage import Alarm
from fsw.step import FlightStep
from hil_configs.errors import InputError
from hil_configs.loader import explain, make_config, parse_override
from hil_configs.schema.commands import Command
from hil_configs.schema.config import Config, FlightConfig

__all__ = ["replay"]

REPLAY_VERSION = 1
DIAGNOSIS_EVENTS = ("alarm", "diagnosis")
ALARM_KEYS = ("device", "at_s", "kind", "effectiveness", "bias_nm")


def replay(
    path: str | Path,
    overrides: Iterable[str] | Mapping[str, Any] = (),
    *,
    allow_import: bool = False,
    ready: Callable[[], None] = lambda: None,
) -> dict[str, Any]:
    """Do what `fsw replay` does, and return what its --json prints.

    A class that only the log names, as "package.module:Class", is imported only with `allow_import`.
    `ready` is called once the kernels are compiled.
    """
    changes = dict(overrides if isinstance(overrides, Mapping) else map(parse_override, overrides))
    log = load_log(path, records=())
    config = _config_for(log, changes, allow_import)
    with closing(FlightStep(config.flight())) as step:
        ready()
        player = _Player(step, log)
        for _, block in LogReader(path).blocks(("tick", "measurements", "commands")):
            if block and not player.play(block):
                break
    if not player.ticks:
        raise InputError(f"{path}: holds no tick to replay")

    whole = log.summary is not None and log.summary.get("ticks") == player.ticks
    events = {"recorded": log.events, "replayed": step.events}
    diagnosis = {side: _diagnosis(some, player.time_s) for side, some in events.items()}
    alarms = {
        "recorded": log.summary.get("alarms", []) if log.summary and whole else None,
        "replayed": [_as_json(alarm) for alarm in step.alarms],
    }
    same_alarms = _same(*diagnosis.values(), keys=("time_s", "name", "device")) and (
        not whole or _same(*alarms.values(), keys=ALARM_KEYS)
    )
    return {
        "version": REPLAY_VERSION,
        "identical": same_alarms and not player.difference.differing_ticks,
        "log": str(path),
        "overrides": list(changes),
        "motion": "recorded",
        "ticks": player.ticks,
        "until_s": player.time_s,
        "log_trouble": log.trouble,
        "software": {"recorded": log.metadata.get("software_version"), "replayed": __version__},
        "commands": vars(player.difference),
        "same_alarms": same_alarms,
        "alarms": alarms,
        "diagnosis": diagnosis,
    }


def _config_for(log: Log, changes: dict[str, Any], allow_import: bool) -> Config:
    for key in changes:
        if key.partition(".")[0] not in FlightConfig.model_fields:
            raise InputError(
                f"--set {key}: a replay keeps the recorded motion and commands, so only the flight code's tables "
                f"can change ({', '.join(FlightConfig.model_fields)}); use fsw run for the rest"
            )
    recorded = log.config
    config = make_config(log.config_tables, changes, f"{log.path} with --set")
    if (config.loop.rate_hz, config.wheels.wheel_count) != (
        recorded.loop.rate_hz,
        recorded.wheels.wheel_count,
    ):
        raise InputError(
            "--set: the loop's rate and the number of wheels are those of the recording; use fsw run"
        )
    if config.devices != recorded.devices:
        raise InputError("--set: the torquers and the magnetometer are those of the recording; use fsw run")
    named = set(_class_names(config.model_dump(include=set(FlightConfig.model_fields) - {"orbit"})))
    if (foreign := named - set(_class_names(changes))) and not allow_import:
        raise InputError(
            f"{log.path}: replaying it would import and run {', '.join(map(repr, sorted(foreign))):.300}; "
            "if you trust the log, add --allow-import"
        )
    return config


def _class_names(value: Any) -> Iterator[str]:
    if isinstance(value, str) and ":" in value:
        yield value.strip()
    elif isinstance(value, dict | list | tuple):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _class_names(entry)


def _diagnosis(events: list[Event], until_s: float) -> list[dict[str, Any]]:
    return [
        {"time_s": event.time_s, "name": event.name, "device": event.device, "text": event.text}
        for event in events
        if event.name in DIAGNOSIS_EVENTS and event.time_s <= until_s
    ]


def _as_json(alarm: Alarm) -> Any:
    fields = {key: getattr(alarm, key) for key in ALARM_KEYS} | alarm.details
    return msgspec.json.decode(msgspec.json.encode(fields, enc_hook=lambda value: value.tolist()))


def _same(recorded: Any, replayed: Any, *, keys: tuple[str, ...]) -> bool:
    first, second = ([[entry.get(key) for key in keys] for entry in side] for side in (recorded, replayed))
    return first == second


@dataclass
class _Difference:
    differing_ticks: int = 0
    first_difference_s: float | None = None
    largest_difference_nm: float = 0.0


class _Player:
    def __init__(self, step: FlightStep, log: Log) -> None:
        self._step, self._path = step, log.path
        self.ticks, self.time_s = 0, -math.inf
        self.difference = _Difference()
        self._commands: dict[float, list[Command]] = defaultdict(list)
        for entry in log.commands:
            try:
                self._commands[entry.time_s].append(Command.model_validate(entry.command))
            except ValidationError as error:
                why = explain(error, entry.command)
                raise InputError(f"{log.path}: the command at {entry.time_s:g} s: {why}") from None

    def play(self, block: Block) -> bool:
        """False at a gap in the log, beyond which the step's state cannot be known."""
        step = self._step
        try:
            counts = block["tick"]["count"]
            count = int(np.cumprod(counts == self.ticks + 1 + np.arange(len(counts))).sum())
            times_s = block["tick"]["time_s"][:count]
            measured = _as_records(step.measurements, block["measurements"], count)
            recorded = _as_records(step.commands, block["commands"], count)
        except (LookupError, ValueError) as error:
            raise InputError(f"{self._path}: its ticks do not fit its config ({error})") from None
        replayed = np.zeros_like(recorded)
        inputs, outputs = np.asarray(step.measurements.buffer), np.asarray(step.commands.buffer)
        for time_s, given, sent, result in zip(
            times_s.tolist(), *map(_rows_of_bytes, (measured, recorded, replayed)), strict=True
        ):
            inputs[:] = given
            step.update(time_s, self._commands.get(time_s, ()))
            result[:] = outputs
            # The next measurements answer the torque that was really sent. Held against any other, a sound
            # wheel would look faulty.
            outputs[:] = sent
            self.time_s = time_s
        self.ticks += count
        self._compare(times_s, recorded, replayed)
        return count == len(counts)

    def _compare(self, times_s: NDArray[Any], recorded: NDArray[Any], replayed: NDArray[Any]) -> None:
        unequal = np.zeros(len(recorded), dtype=bool)
        for name in self._step.commands.shapes:
            both_nan = np.isnan(recorded[name]) & np.isnan(replayed[name])
            unequal |= ((recorded[name] != replayed[name]) & ~both_nan).any(axis=1)
        differs, difference = np.flatnonzero(unequal), self.difference
        if len(differs):
            if not difference.differing_ticks:
                difference.first_difference_s = float(times_s[differs[0]])
            difference.differing_ticks += len(differs)
            apart_nm = np.nan_to_num(np.abs(recorded["torque_nm"] - replayed["torque_nm"]))
            difference.largest_difference_nm = max(difference.largest_difference_nm, float(apart_nm.max()))


def _as_records(record: Record, fields: Fields, count: int) -> NDArray[Any]:
    """Rows laid out as `record` is in memory. What the log lacks keeps the record's present value."""
    rows = np.frombuffer(record.buffer, record.dtype).repeat(count)
    for name in record.shapes.keys() & fields.keys():
        values = fields[name][:count]
        used = (slice(values.shape[1]),) if name in PER_TORQUER else record.wheels_in_use(name)
        rows[name][(slice(None), *used)] = values
    return rows


def _rows_of_bytes(rows: NDArray[Any]) -> NDArray[np.uint8]:
    return rows.view(np.uint8).reshape(len(rows), rows.itemsize)


def describe_replay(result: dict[str, Any]) -> str:
    commands, software, changed = result["commands"], result["software"], result["overrides"]
    verdict = "identical commands and alarms" if result["identical"] else "not identical"
    rows = [("Replay", f"{verdict}, over {result['ticks']} ticks to {result['until_s']:.2f} s")]
    if result["log_trouble"]:
        rows.append(("Log", f"incomplete: {result['log_trouble']}"))
    if software["recorded"] != software["replayed"]:
        rows.append(("Software", f"recorded by {software['recorded']}, replayed by {software['replayed']}"))
    if changed:
        rows += [
            ("Changed", ", ".join(changed)),
            (
                "Motion",
                "is the recorded one: other commands, and the detector's own probes, were never flown",
            ),
        ]
    if commands["differing_ticks"]:
        size = f"by up to {commands['largest_difference_nm']:.3g} N m"
        start = f"from {commands['first_difference_s']:.2f} s"
        rows.append(("Commands", f"differ in {commands['differing_ticks']} ticks, {start}, {size}"))
    rows.append(("Diagnosis", "the same" if result["same_alarms"] else "differs"))
    sides = result["diagnosis"]
    lines = [
        (event["time_s"], "both" if event in sides[other] else f"{side} only", event["text"])
        for side, other in (("recorded", "replayed"), ("replayed", "recorded"))
        for event in sides[side][:100]
    ]
    rows += [("", f"{at_s:8.2f} s  {side:15}{text}") for at_s, side, text in sorted(dict.fromkeys(lines))]
    for side, alarms in result["alarms"].items():
        if alarms is not None and not result["same_alarms"]:
            found = (
                f"{alarm.get('device')} {alarm.get('kind')} at {alarm.get('at_s')} s" for alarm in alarms
            )
            rows.append((side.capitalize(), ", ".join(found) or "no alarm"))
    return "\n".join(f"{title:10}{text}" for title, text in rows)
