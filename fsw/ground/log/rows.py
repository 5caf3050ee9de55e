"""Turns the records' raw bytes, many ticks at a time, into MCAP messages of JSON."""

import json
import math
from collections.abc import Iterator

import numpy as np
from mcap.opcode import Opcode

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Integers
from fsw.ground.log.chunks import FRAME_BYTES, HEAD
from fsw.ground.log.digits import LONGEST_BYTES, SPILL_BYTES, write_float, write_integer
from fsw.ground.log.format import Layout

WORD_BYTES = 8  # of every number in a record
MESSAGE, HEAD_BYTES = int(Opcode.MESSAGE), HEAD.size
LENGTH_AT, CHANNEL_AT, LOG_TIME_AT, PUBLISH_TIME_AT = 1, 9, 15, 23  # in a message's head

# A message is a list of steps. Each copies a label, the text that leads up to a number, and then writes the number.
LABEL_BYTES, KIND = range(2)
FLOAT, INTEGER, NOTHING = range(3)


class RowEncoder:
    """A row is the records of `layout` end to end, the first of which starts with the tick's time."""

    def __init__(self, layout: Layout, channel: int, started_ns: int) -> None:
        self._channel, self._started_ns = channel, started_ns
        self._row_words = sum(size for _, size, _ in layout) // WORD_BYTES
        steps, places, labels, label = [], [], b"", b""
        for piece in (*_pieces(layout), (NOTHING, 0)):
            if isinstance(piece, str):
                label += piece.encode()
            else:
                steps.append((len(label), piece[0]))
                places.append(piece[1])
                labels, label = labels + label + bytes(-len(label) % WORD_BYTES), b""
        self._steps, self._labels = np.array(steps, np.int64), np.frombuffer(labels, "<i8")
        self._places = np.array(places)
        self._longest_bytes = HEAD_BYTES + len(labels) + LONGEST_BYTES * len(steps)
        self._text = bytearray()
        self.encode(b"")  # so that no tick pays for a first call

    def encode(self, raw: bytes | memoryview) -> tuple[memoryview, memoryview, memoryview]:
        """The messages' times in ns and their sizes, both as 64-bit integers, and the messages end to end.

        The last is overwritten by the next call.
        """
        rows = np.frombuffer(raw, np.int64).reshape(-1, self._row_words)
        times_ns = self._started_ns + np.rint(rows[:, 0].view(np.float64) * 1e9).astype(np.int64)
        if len(self._text) < (needed := len(rows) * self._longest_bytes + SPILL_BYTES):
            self._text = bytearray(needed)
        words, sizes = _words_at_every_byte(self._text), np.empty_like(times_ns)
        numbers = rows.take(self._places, axis=1)  # in one sweep, or each would be a wait for memory
        end = _write_messages(self._steps, self._labels, self._channel, numbers, times_ns, words, sizes)
        return times_ns.data, sizes.data, memoryview(self._text)[:end]


def _words_at_every_byte(text: bytearray) -> Integers:
    return np.ndarray(len(text) - WORD_BYTES + 1, "<i8", text, strides=(1,))


def _pieces(layout: Layout) -> Iterator[str | tuple[int, int]]:
    """A message from left to right: fixed text, and each number's kind and place in the row."""
    start = 0
    for position, (record, size, fields) in enumerate(layout):
        yield f"{',' if position else '{'}{_quoted(record)}:{{"
        for place, (name, element, offset, stored, used) in enumerate(fields):
            yield f"{',' if place else ''}{_quoted(name)}:"
            yield from _nested(
                INTEGER if "i" in element else FLOAT, (start + offset) // WORD_BYTES, stored, used
            )
        yield "}"
        start += size
    yield "}"


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)


def _nested(kind: int, word: int, stored: list[int], used: list[int]) -> Iterator[str | tuple[int, int]]:
    if not used:
        yield kind, word
        return
    yield "["
    for index in range(used[0]):
        yield "," if index else ""
        yield from _nested(kind, word + index * math.prod(stored[1:]), stored[1:], used[1:])
    yield "]"


@kernel
def _write_json(steps: Integers, labels: Integers, numbers: Integers, text: Integers, at: int) -> int:
    copied = 0
    for step in range(len(steps)):
        end = at + steps[step, LABEL_BYTES]
        while at < end:
            text[at] = labels[copied]
            at, copied = at + WORD_BYTES, copied + 1
        kind, word = steps[step, KIND], numbers[step]
        if kind == FLOAT:
            at = write_float(text, end, word)
        else:
            at = write_integer(text, end, word) if kind == INTEGER else end
    return at


@kernel
def _write_messages(
    steps: Integers,
    labels: Integers,
    channel: int,
    rows: Integers,
    times_ns: Integers,
    text: Integers,
    sizes: Integers,
) -> int:
    at = 0
    for index in range(len(rows)):
        text[at] = MESSAGE
        text[at + CHANNEL_AT] = channel  # and a sequence number of 0
        text[at + LOG_TIME_AT] = text[at + PUBLISH_TIME_AT] = times_ns[index]
        sizes[index] = _write_json(steps, labels, rows[index], text, at + HEAD_BYTES) - at
        text[at + LENGTH_AT] = sizes[index] - FRAME_BYTES
        at += sizes[index]
    return at
