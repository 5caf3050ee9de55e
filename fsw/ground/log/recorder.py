"""The loop's side of the log: it copies records, turns them into messages, and hands those to the writer's process."""

import json
import os
import time
from collections.abc import Mapping
from io import BytesIO
from itertools import count
from pathlib import Path
from typing import Any

import msgspec
import zmq

from drivers.events import Event
from drivers.rig import Measurements, WheelCommands
from drivers.runtime.child import Child
from drivers.runtime.record import Record
from fsw import __version__
from fsw.ground.log import format
from fsw.ground.log.rows import RowEncoder
from fsw.ground.log.writer import Begin, End, Message, Order, Rows, send
from fsw.ground.plain import as_plain, slug
from fsw.loop import Loop, Watcher
from fsw.stage import Outcome
from hil_configs.errors import InputError
from hil_configs.loader import config_tables
from hil_configs.schema.commands import Command
from hil_configs.schema.config import Config

BATCH_S = 0.25
MOST_TICKS_PER_BATCH = 10  # they are all encoded in the slack of one
MOST_TICKS_IN_LOCKSTEP = 800  # they come far faster than real time, and waking the writer costs dozens
BACKLOG_S = 30  # how far the writer may fall behind a real-time loop before ticks are dropped
PATIENCE_S = 60
PER_TORQUER = ("dipole_a_m2", "torquer_power")


def new_log_path(name: str, folder: Path = Path("runs")) -> Path:
    """Create an empty, unused file for a run with this name, and return its path."""
    stem = f"{slug(name)}-{time.strftime('%Y%m%d-%H%M%S')}"
    paths = (folder / (f"{stem}.mcap" if number == 1 else f"{stem}-{number}.mcap") for number in count(1))
    return next(path for path in paths if _create(path, "xb"))


def claim_log_path(path: Path, overwrite: bool) -> Path:
    if not _create(path, "ab" if overwrite else "xb"):
        raise InputError(f"{path}: exists already; choose another name, or add --overwrite")
    return path


def _create(path: Path, mode: str) -> bool:
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
        path.open(mode).close()
    except FileExistsError:
        return False
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); use --log FILE, or --no-log"
        ) from None
    return True


def tick_records(loop: Loop) -> dict[str, Record]:
    rig = loop.rig
    records = {"tick": loop.step.context.tick, "measurements": rig.measurements, "commands": rig.commands}
    return records | ({"truth": rig.truth} if rig.truth else {}) | {"timing": loop.timing.last}


def telemetry_records(loop: Loop) -> dict[str, Record]:
    return {"tick": loop.step.context.tick, **loop.step.telemetry}


def logged_records(loop: Loop) -> dict[str, Record]:
    return tick_records(loop) | telemetry_records(loop)


def layout_of(records: Mapping[str, Record], config: Config) -> format.Layout:
    """The fields of devices that this spacecraft lacks are left out."""
    torquers = config.torquers.count if config.torquers else 0
    fitted = {
        **dict.fromkeys(PER_TORQUER, torquers),
        **dict.fromkeys(("field_t", "field_time_s"), config.magnetometer),
        **dict.fromkeys(("sun_unit", "sun_time_s"), config.sun_sensor),
    }

    def field(record: Record, name: str) -> tuple[str, str, int, list[int], list[int]]:
        stored, offset, *_ = dict(record.dtype.fields or {})[name]
        used = getattr(record, name).shape if stored.shape else ()
        if isinstance(record, WheelCommands) and name in PER_TORQUER:
            used = (torquers,)
        return name, stored.base.str, offset, list(stored.shape), list(used)

    def names(record: Record) -> list[str]:
        of_the_rig = isinstance(record, Measurements | WheelCommands)
        return [name for name in record.shapes if not of_the_rig or fitted.get(name, True)]

    return [
        (title, record.dtype.itemsize, [field(record, name) for name in names(record)])
        for title, record in records.items()
    ]


class Recorder(Watcher):
    """Make it early, so that the writer starts meanwhile; `begin` before the run; `close` in any case.

    In lockstep the loop waits for a slow writer. In real time it never does: ticks are dropped, and it says so.
    """

    def __init__(self, lockstep: bool) -> None:
        self._writer = Child("fsw.ground.log.writer:write_as_child")
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PAIR)
        self._flags = 0 if lockstep else int(zmq.DONTWAIT)
        self._encode = msgspec.json.Encoder(enc_hook=as_plain).encode
        self._ticks, self._telemetry = BytesIO(), BytesIO()
        self._batched = self._telemetry_in = 0  # ticks
        self._unsent: list[tuple[Message, bytes]] = []  # events and commands are never dropped
        self._dropped_ticks, self._due_s = 0, 0.0
        self.path: Path | None = None
        self.trouble: str | None = None

    def begin(self, path: Path, config: Config, loop: Loop, rig_kind: str) -> None:
        tables = {format.TICK: tick_records(loop), format.TELEMETRY: telemetry_records(loop)}
        self.path, self._loop = path, loop
        self._tick_buffers, self._telemetry_buffers = (
            [record.buffer for record in records.values()] for records in tables.values()
        )
        self._telemetry_every = max(1, round(config.loop.rate_hz / config.log.telemetry_hz))
        self._batch_size = max(1, min(MOST_TICKS_PER_BATCH, round(BATCH_S * config.loop.rate_hz)))
        backlog = 2 * round(BACKLOG_S * config.loop.rate_hz / self._batch_size) + 100
        self._socket.sndhwm, self._socket.sndtimeo = backlog if self._flags else 16, 1000
        if (endpoint := self._writer.answer()) is None:
            raise InputError(f"{path}: the log writer did not start; check the installation, or use --no-log")
        self._socket.connect(endpoint)
        faults = config.faults if loop.rig.faults is None else loop.rig.faults
        self._started_ns = time.time_ns()
        metadata = {
            "format_version": str(format.FORMAT_VERSION),
            "software_version": __version__,
            "started_unix_ns": str(self._started_ns),
            "rig": rig_kind,
            "config": json.dumps(config_tables(config)),
            "faults": json.dumps([fault.model_dump(mode="json", exclude_none=True) for fault in faults]),
        }
        layouts = {topic: layout_of(records, config) for topic, records in tables.items()}
        self._encoders = {
            topic: RowEncoder(layout, channel, self._started_ns)
            for channel, (topic, layout) in enumerate(layouts.items(), 1)
        }
        send(self._socket, Begin(os.fsencode(path.absolute()), metadata, layouts))

    def tick(self) -> None:
        self._ticks.writelines(self._tick_buffers)
        self._batched += 1
        self._telemetry_in -= 1
        if self._telemetry_in <= 0:
            self._telemetry.writelines(self._telemetry_buffers)
            self._telemetry_in = self._telemetry_every
        if self._batched % self._batch_size == 0 and (
            self._flags or self._batched >= MOST_TICKS_IN_LOCKSTEP or time.monotonic() > self._due_s
        ):
            self._due_s = time.monotonic() + BATCH_S
            self._send_ticks()

    def event(self, event: Event) -> None:
        self._telemetry_in = 0
        self._message(format.EVENT, event.time_s, event)

    def command(self, time_s: float, command: Command, source: str, outcome: Outcome) -> None:
        fields = command.model_dump(mode="json", exclude_none=True)
        self._message(
            format.COMMAND,
            time_s,
            {"time_s": time_s, "command": fields, "source": source, **outcome._asdict()},
        )

    def close(self, summary: Mapping[str, Any] | None = None) -> None:
        """Write what is left and wait until the file is whole. `trouble` then says if it is not."""
        if self._context.closed:
            return
        if self.path:
            self._flags = 0
            self._send_ticks()
            if summary:
                self._message(format.SUMMARY, summary["sim_time_s"], summary)
            if self._send(End()) and (answer := self._writer.answer()) != "written":
                self.trouble = answer or "its writer's process ended"
            if self._dropped_ticks and not self.trouble:
                self.trouble = f"the disk was too slow, and {self._dropped_ticks} ticks were dropped"
        self._context.destroy(linger=0)
        self._writer.close()

    def _message(self, topic: str, time_s: float, body: Any) -> None:
        self._unsent.append((Message(topic, self._started_ns + round(1e9 * time_s)), self._encode(body)))
        self._send_messages()

    def _send_messages(self) -> None:
        while self._unsent and (self._send(*self._unsent[0]) or self.trouble):
            del self._unsent[0]

    def _send_ticks(self) -> None:
        ticks, telemetry, batched, self._batched = (
            _take(self._ticks),
            _take(self._telemetry),
            self._batched,
            0,
        )
        self._send_messages()
        if self._send_rows(format.TICK, ticks):
            self._send_rows(format.TELEMETRY, telemetry)
        elif not self.trouble:
            if not self._dropped_ticks:
                self._loop.emit("warning", "log_gap", "the disk is too slow: ticks are missing from the log")
            self._dropped_ticks += batched
        if not self.trouble and self._socket.getsockopt(zmq.EVENTS) & _READABLE:  # type: ignore[operator]
            self._give_up(self._socket.recv_string())

    def _send_rows(self, topic: str, rows: memoryview) -> bool:
        if not rows:
            return True
        times_ns, sizes, messages = self._encoders[topic].encode(rows)
        return self._send(Rows(topic, times_ns, sizes), messages)

    def _send(self, order: Order, data: bytes | memoryview = b"") -> bool:
        for _ in range(0 if self.trouble else PATIENCE_S):
            try:
                send(self._socket, order, data, self._flags)
                return True
            except zmq.Again:
                if not self._writer.running():
                    self._give_up("its writer's process ended")
                if self._flags or self.trouble:
                    return False
        if not self.trouble:
            self._give_up(f"the disk has not answered for {PATIENCE_S} s")
        return False

    def _give_up(self, trouble: str) -> None:
        self.trouble = trouble
        self._loop.emit("error", "log_failed", f"{self.path}: {trouble}; the run goes on without a log")


def _take(batch: BytesIO) -> memoryview:
    """What has been written to it. Its memory serves the next batch."""
    filled = batch.getbuffer()[: batch.tell()]
    batch.seek(0)
    return filled


_READABLE = int(zmq.POLLIN)
