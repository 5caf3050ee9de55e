"""The process that encodes, compresses and writes a log, so that the loop never waits for a disk.

It outlives a killed loop just long enough to close the file properly.
"""

import gc
import json
import signal
import time
from contextlib import suppress
from typing import Any, BinaryIO

import msgspec
import numpy as np
import zmq
from mcap.writer import Writer

from drivers.runtime.child import Parent
from drivers.runtime.endpoints import bound_privately
from fsw.ground.log.format import FIXED_SCHEMAS, METADATA, TELEMETRY, TICK, Layout, table_schema

FLUSH_S = 0.25
BATCH_BYTES = 1 << 17

# The first byte of what the recorder sends. A message's is followed by JSON.
BEGIN, MESSAGE, END = b"B", b"M", b"E"
ROWS = {TICK: b"T", TELEMETRY: b"S"}


class RowEncoder:
    """Turns the records' raw bytes, many ticks at a time, into one JSON message per tick."""

    def __init__(self, layout: Layout) -> None:
        self._records = []
        self._tick_bytes = 0
        for record, size, fields in layout:
            struct = msgspec.defstruct(record, [field[0] for field in fields], gc=False)
            self._records.append((struct, self._tick_bytes, fields))
            self._tick_bytes += size
        self._tick = msgspec.defstruct("Tick", [record for record, _, _ in layout], gc=False)
        self._encode = msgspec.json.Encoder().encode

    def encode(self, raw: bytes) -> list[tuple[float, bytes]]:
        count, columns = len(raw) // self._tick_bytes, []
        for struct, start, fields in self._records:
            values = []
            for _, element, offset, stored, used in fields:
                strides = (self._tick_bytes, *np.empty(stored, element).strides)
                values.append(np.ndarray((count, *used), element, raw, start + offset, strides).tolist())
            columns.append(map(struct, *values))
        ticks: list[Any] = list(map(self._tick, *columns))
        return [(tick.tick.time_s, self._encode(tick)) for tick in ticks]


class LogFile:
    def __init__(self, file: BinaryIO, metadata: dict[str, str], layouts: dict[str, Layout]) -> None:
        self._started_ns = int(metadata["started_unix_ns"])
        self._encoders = {topic: RowEncoder(layout) for topic, layout in layouts.items()}
        self._pending = {topic: bytearray() for topic in layouts}
        self._mcap = Writer(file)
        self._mcap.start(library=f"gyrostat {metadata['software_version']}")
        self._mcap.add_metadata(METADATA, metadata)
        schemas = {topic: table_schema(layout) for topic, layout in layouts.items()} | FIXED_SCHEMAS
        self._channels = {}
        for topic, schema in schemas.items():
            schema_id = self._mcap.register_schema(
                f"gyrostat.{topic[1:]}", "jsonschema", json.dumps(schema).encode()
            )
            self._channels[topic] = self._mcap.register_channel(topic, "json", schema_id)

    def add_rows(self, topic: str, raw: bytes) -> None:
        self._pending[topic] += raw
        if len(self._pending[topic]) > BATCH_BYTES:
            self._write_rows()

    def add_message(self, topic: str, time_s: float, data: bytes) -> None:
        time_ns = self._started_ns + round(time_s * 1e9)
        self._mcap.add_message(self._channels[topic], time_ns, data, time_ns)

    def flush(self) -> None:
        self._write_rows()
        self._mcap.flush()

    def finish(self) -> None:
        self._write_rows()
        self._mcap.finish()

    def _write_rows(self) -> None:
        for topic, raw in self._pending.items():
            for time_s, data in self._encoders[topic].encode(bytes(raw)) if raw else ():
                self.add_message(topic, time_s, data)
            raw.clear()


def write_as_child(parent: Parent) -> None:
    # A service manager signals every process at once; the loop's last words must still be written.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    gc.freeze()  # the rows' many short-lived lists would have the collector scan every import again
    with zmq.Context() as context, context.socket(zmq.PAIR) as socket, bound_privately(socket) as endpoint:
        socket.linger, socket.rcvtimeo, socket.rcvhwm = 1000, 100, 16
        parent.answer(endpoint)
        try:
            _write(parent, socket)
            parent.answer("written")
        except OSError as error:
            trouble = error.strerror or str(error)
            with suppress(zmq.Again):
                socket.send_string(trouble, zmq.DONTWAIT)
            parent.answer(trouble)
            while not parent.gone.is_set():
                _receive(parent, socket)


def _receive(parent: Parent, socket: zmq.Socket) -> bytes:
    try:
        return socket.recv()
    except zmq.Again:
        return END if parent.gone.is_set() else b""


def _write(parent: Parent, socket: zmq.Socket) -> None:
    while not (message := _receive(parent, socket)):
        pass
    if message == END:
        return
    path, metadata, layouts = json.loads(message[1:])
    with open(path, "wb") as file:
        log, flush_at_s = LogFile(file, metadata, layouts), 0.0
        while (message := _receive(parent, socket)) != END:
            for topic, mark in ROWS.items():
                if message.startswith(mark):
                    log.add_rows(topic, message[1:])
            if message.startswith(MESSAGE):
                topic, time_s, body = msgspec.json.decode(message[1:], type=tuple[str, float, msgspec.Raw])
                log.add_message(topic, time_s, bytes(body))
            if time.monotonic() > flush_at_s:
                log.flush()
                flush_at_s = time.monotonic() + FLUSH_S
        log.finish()
