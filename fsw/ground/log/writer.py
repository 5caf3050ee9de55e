"""The process that compresses and writes a log, so that the loop never waits for a disk.

It outlives a killed loop just long enough to close the file properly.
"""

import json
import signal
import time
from contextlib import suppress
from typing import BinaryIO

import msgspec
import zmq
from mcap.records import Metadata

from drivers.runtime.child import Parent
from drivers.runtime.endpoints import bound_privately
from fsw.ground.log.chunks import ChunkWriter
from fsw.ground.log.format import FIXED_SCHEMAS, METADATA, Layout, table_schema

FLUSH_S = 0.25
_MORE = int(zmq.SNDMORE)


class Begin(msgspec.Struct, tag=True):
    path: bytes
    metadata: dict[str, str]
    layouts: dict[str, Layout]  # their topics are the first channels, in this order


class Message(msgspec.Struct, tag=True):
    """Its data is one message's JSON."""

    topic: str
    time_ns: int


class Rows(msgspec.Struct, tag=True):
    """With its data, what `RowEncoder.encode` gives."""

    topic: str
    times_ns: memoryview
    sizes: memoryview


class End(msgspec.Struct, tag=True):
    pass


Order = Begin | Message | Rows | End
_decode = msgspec.msgpack.Decoder(Order).decode


def send(socket: zmq.Socket, order: Order, data: bytes | memoryview = b"", flags: int = 0) -> None:
    """For the recorder. The data goes in a frame of its own, which saves copying it."""
    socket.send(msgspec.msgpack.encode(order), flags | _MORE)
    socket.send(data, flags)


def write_as_child(parent: Parent) -> None:
    # A service manager signals every process at once; the loop's last words must still be written.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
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


def _receive(parent: Parent, socket: zmq.Socket) -> tuple[Order | None, bytes | memoryview]:
    try:
        *_, order, data = socket.recv_multipart(copy=False)  # a signal may have cut the one before in half
        return _decode(order.buffer), data.buffer
    except zmq.Again:
        return End() if parent.gone.is_set() else None, b""


def _write(parent: Parent, socket: zmq.Socket) -> None:
    while (begin := _receive(parent, socket)[0]) is None:
        pass
    if not isinstance(begin, Begin):
        return
    with open(begin.path, "wb") as file:
        log, flush_at_s = _start_log(file, begin), 0.0
        while True:
            order, data = _receive(parent, socket)
            if isinstance(order, End):
                break
            if isinstance(order, Rows):
                log.add_framed(order.topic, order.times_ns.cast("q"), order.sizes.cast("q"), data)
            elif isinstance(order, Message):
                log.add(order.topic, order.time_ns, bytes(data))
            if time.monotonic() > flush_at_s:
                log.flush()
                flush_at_s = time.monotonic() + FLUSH_S
        log.finish()


def _start_log(file: BinaryIO, begin: Begin) -> ChunkWriter:
    schemas = {topic: table_schema(layout) for topic, layout in begin.layouts.items()} | FIXED_SCHEMAS
    named = {
        topic: (f"gyrostat.{topic[1:]}", json.dumps(schema).encode()) for topic, schema in schemas.items()
    }
    library = f"gyrostat {begin.metadata['software_version']}"
    return ChunkWriter(file, library, Metadata(METADATA, begin.metadata), named)
