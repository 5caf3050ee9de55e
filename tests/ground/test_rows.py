"""The log's own JSON writer, against msgspec's."""

import math
from typing import Annotated

import msgspec
import numpy as np
from mcap.data_stream import RecordBuilder
from mcap.records import Message

from drivers.runtime.record import WHEELS, Floats, PerWheelInt, Record, VectorPerWheel
from fsw.ground.log.recorder import layout_of
from fsw.ground.log.rows import HEAD_BYTES, RowEncoder
from fsw.signals import Tick
from hil_configs import load_config


def written(values: np.ndarray) -> list[bytes]:
    """As one field of one row, after a time of 0."""
    layout = [("r", 8 + values.nbytes, [("v", values.dtype.str, 8, [len(values)], [len(values)])])]
    *_, message = RowEncoder(layout, 1, 0).encode(bytes(8) + values.tobytes())
    return bytes(message[HEAD_BYTES:]).removeprefix(b'{"r":{"v":[').removesuffix(b"]}}").split(b",")


def with_neighbours(values):
    return np.concatenate([values, np.nextafter(values, 0), np.nextafter(values, math.inf)])


def floats_to_try(random: np.random.Generator, count: int) -> np.ndarray:
    short = [float(f"{digits}e{power}") for digits in (1, 5, 9, 25, 1234567) for power in range(-324, 302)]
    return np.concatenate(
        [
            [0.0, -0.0, math.inf, -math.inf, math.nan, -math.nan, np.finfo(float).max],
            random.integers(-(2**63), 2**63, count).view(float),
            random.standard_normal(count) * 10 ** random.uniform(-8, 18, count),
            random.integers(-(2**55), 2**55, count) / 4,  # exact halves, where digits tie
            np.arange(2000) / 100,
            np.arange(2000).view(float),  # the smallest
            with_neighbours(2.0 ** np.arange(-1074, 1024)),
            with_neighbours(np.array(short)),
        ]
    )


def test_floats_are_written_as_msgspec_writes_them():
    values = floats_to_try(np.random.default_rng(1), 20_000)
    assert written(values) == [msgspec.json.encode(value) for value in values.tolist()]


def test_integers_are_written_as_python_writes_them():
    edges = [sign * 10**power + step for sign in (1, -1) for power in range(19) for step in (-1, 0, 1)]
    values = [*edges, 2**63 - 1, -(2**63), *range(-20, 20)]
    assert written(np.array(values)) == [b"%d" % value for value in values]


class Mixed(Record):
    count: int
    axes: VectorPerWheel
    flags: PerWheelInt
    lagged_µs: Annotated[Floats, "f8", (2, WHEELS)]


def test_rows_become_the_messages_that_the_libraries_would_write():
    records, random = {"tick": Tick(), 'a "name"': Mixed(3)}, np.random.default_rng(2)
    tick, mixed = records.values()
    raw, expected, started_ns = b"", [], 1_800_000_000_000_000_001
    for count in range(3):
        tick.time_s, mixed.count, mixed.flags = count / 8, -count, [1, 0, 500]
        mixed.axes, mixed.lagged_µs = random.standard_normal((3, 3)), random.standard_normal((2, 3))
        raw += b"".join(record.buffer for record in records.values())
        body = msgspec.json.encode({name: record.as_dict() for name, record in records.items()})
        time_ns, builder = started_ns + count * 125_000_000, RecordBuilder()
        Message(channel_id=2, log_time=time_ns, data=body, publish_time=time_ns, sequence=0).write(builder)
        expected.append((time_ns, builder.end()))
    encoder = RowEncoder(layout_of(records, load_config("pyramid")), 2, started_ns)
    times_ns, sizes, messages = encoder.encode(raw)
    assert list(zip(times_ns, sizes, strict=True)) == [(time_ns, len(each)) for time_ns, each in expected]
    assert messages == b"".join(each for _, each in expected)
