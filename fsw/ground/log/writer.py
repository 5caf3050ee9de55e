"""The process that encodes, compresses and writes a log, so that the loop never waits for a disk.

It outlives a killed loop just long enough to close the file properly.
"""

import gc
import json
import math
import signal
import time
from contextlib import suppress
from itertools import starmap
from typing import Any, BinaryIO

import msgspec
import numpy as np
import zmq
from mcap.records import Metadata
from numpy.typing import ArrayLike, NDArray

from drivers.runtime.child import Parent
from drivers.runtime.endpoints import bound_privately
from fsw.ground.log.chunks import ChunkWriter
from fsw.ground.log.format import FIXED_SCHEMAS, METADATA, TELEMETRY, TICK, Layout, table_schema

FLUSH_S = 0.25
BATCH_BYTES = 1 << 18
WORD_BYTES = 8  # of every number in a record

# The first byte of what the recorder sends. A message's is followed by JSON.
BEGIN, MESSAGE, END = b"B", b"M", b"E"
ROWS = {TICK: b"T", TELEMETRY: b"S"}


class RowEncoder:
    """Turns the records' raw bytes, many ticks at a time, into one JSON message per tick."""

    def __init__(self, layout: Layout) -> None:
        self._records, formats, offsets, size = [], {}, [], 0
        for record, record_bytes, fields in layout:
            columns = []
            for name, element, offset, stored, used in fields:
                formats[key := f"{record}.{name}"] = (element, tuple(stored))
                offsets.append(size + offset)
                first, end = offsets[-1] // WORD_BYTES, offsets[-1] // WORD_BYTES + math.prod(stored)
                columns.append((key, (slice(None), *map(slice, used)), slice(first, end)))
            self._records.append(
                (msgspec.defstruct(record, [field[0] for field in fields], gc=False), columns)
            )
            size += record_bytes
        self._row = np.dtype(
            {"names": [*formats], "formats": [*formats.values()], "offsets": offsets, "itemsize": size}
        )
        self._tick = msgspec.defstruct("Tick", [record for record, _, _ in layout], gc=False)
        self._encode = msgspec.json.Encoder().encode

    def encode(self, raw: bytearray) -> tuple[NDArray[np.float64], list[bytes]]:
        """Each tick's time and message. A field that stays the same throughout is encoded once."""
        rows = np.frombuffer(raw, self._row)
        words = np.frombuffer(raw, np.uint64).reshape(len(rows), -1)
        changes = (words != words[0]).any(axis=0).tolist()

        def column(key: str, used: tuple[slice, ...], place: slice) -> list[Any]:
            if any(changes[place]):
                return rows[key][used].tolist()
            return [msgspec.Raw(self._encode(rows[key][used][0].tolist()))] * len(rows)

        records = (map(struct, *starmap(column, columns)) for struct, columns in self._records)
        return rows["tick.time_s"], list(map(self._encode, map(self._tick, *records)))


class LogFile:
    def __init__(self, file: BinaryIO, metadata: dict[str, str], layouts: dict[str, Layout]) -> None:
        self._started_ns = int(metadata["started_unix_ns"])
        self._encoders = {topic: RowEncoder(layout) for topic, layout in layouts.items()}
        self._pending = {topic: bytearray() for topic in layouts}
        schemas = {topic: table_schema(layout) for topic, layout in layouts.items()} | FIXED_SCHEMAS
        named = {
            topic: (f"gyrostat.{topic[1:]}", json.dumps(schema).encode()) for topic, schema in schemas.items()
        }
        self._mcap = ChunkWriter(
            file, f"gyrostat {metadata['software_version']}", Metadata(METADATA, metadata), named
        )

    def add_rows(self, topic: str, raw: bytes | memoryview) -> None:
        self._pending[topic] += raw
        if len(self._pending[topic]) > BATCH_BYTES:
            self._write_rows()

    def add_messages(self, topic: str, times_s: ArrayLike, messages: list[bytes]) -> None:
        self._mcap.add(
            topic, self._started_ns + np.rint(np.multiply(times_s, 1e9)).astype(np.int64), messages
        )

    def flush(self) -> None:
        self._write_rows()
        self._mcap.flush()

    def finish(self) -> None:
        self._write_rows()
        self._mcap.finish()

    def _write_rows(self) -> None:
        for topic, raw in self._pending.items():
            if raw:
                self._pending[topic] = bytearray()
                self.add_messages(topic, *self._encoders[topic].encode(raw))


def write_as_child(parent: Parent) -> None:
    # A service manager signals every process at once; the loop's last words must still be written.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    gc.disable()  # the rows' many short-lived lists would set it off, and they form no cycles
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
                    log.add_rows(topic, memoryview(message)[1:])
            if message.startswith(MESSAGE):
                topic, time_s, body = msgspec.json.decode(message[1:], type=tuple[str, float, msgspec.Raw])
                log.add_messages(topic, [time_s], [bytes(body)])
            if time.monotonic() > flush_at_s:
                log.flush()
                flush_at_s = time.monotonic() + FLUSH_S
        log.finish()
