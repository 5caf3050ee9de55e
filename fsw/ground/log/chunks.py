"""Writes an MCAP file, many messages at a time.

The library's writer spends longer on each message than a tick of flight takes. Here NumPy frames and indexes a
whole batch, and the library's records do the rest.
"""

import struct
import zlib
from collections import Counter, defaultdict
from typing import Any, BinaryIO

import numpy as np
import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from numpy.typing import ArrayLike

MAGIC = b"\x89MCAP0\r\n"
CHUNK_BYTES = 1 << 20
ZSTD_LEVEL = 1  # on digits, it packs tighter than the usual 3, and twice as fast

_HEAD = np.dtype(
    [
        ("opcode", "u1"),
        ("length", "<u8"),  # of what follows
        ("channel", "<u2"),
        ("sequence", "<u4"),
        ("log_time", "<u8"),
        ("publish_time", "<u8"),
    ]
)
_FRAME_BYTES = 9  # the opcode and the length


class ChunkWriter:
    """Every channel holds JSON. `schemas` gives each topic's schema: its name and its text."""

    def __init__(
        self, file: BinaryIO, library: str, metadata: records.Metadata, schemas: dict[str, tuple[str, bytes]]
    ) -> None:
        self._file, self._position = file, 0
        self._compress = zstandard.ZstdCompressor(level=ZSTD_LEVEL).compress
        self._ids = {topic: number for number, topic in enumerate(schemas, 1)}
        self._schemas = [
            records.Schema(id=self._ids[topic], name=name, encoding="jsonschema", data=text)
            for topic, (name, text) in schemas.items()
        ]
        self._channels = [
            records.Channel(id=number, topic=topic, message_encoding="json", metadata={}, schema_id=number)
            for topic, number in self._ids.items()
        ]
        self._write(MAGIC + _packed(records.Header("", library)))
        offset = self._position
        self._metadata_index = records.MetadataIndex(offset, self._write(_packed(metadata)), metadata.name)
        self._counts: Counter[int] = Counter()
        self._chunk_indexes: list[records.ChunkIndex] = []
        # The chunk that is being filled, and for each channel the times and places of its messages in it.
        self._pieces = [_packed(*self._schemas, *self._channels)]
        self._size = len(self._pieces[0])
        self._entries: defaultdict[int, list[Any]] = defaultdict(list)

    def add(self, topic: str, times_ns: ArrayLike, messages: list[bytes]) -> None:
        channel, heads = self._ids[topic], np.zeros(len(messages), _HEAD)
        sizes = np.fromiter(map(len, messages), np.uint64, len(messages)) + _HEAD.itemsize
        heads["opcode"], heads["length"], heads["channel"] = Opcode.MESSAGE, sizes - _FRAME_BYTES, channel
        heads["log_time"] = heads["publish_time"] = times_ns
        pieces = 2 * messages
        pieces[::2], pieces[1::2] = heads.view(f"V{_HEAD.itemsize}").tolist(), messages
        self._pieces += pieces
        self._entries[channel].append(
            np.column_stack([heads["log_time"], self._size + sizes.cumsum() - sizes])
        )
        self._size += int(sizes.sum())
        self._counts[channel] += len(messages)
        if self._size > CHUNK_BYTES:
            self._write_chunk()

    def flush(self) -> None:
        self._write_chunk()
        self._file.flush()

    def finish(self) -> None:
        self._write_chunk()
        self._write(_packed(records.DataEnd(0)))
        groups: dict[Opcode, list[Any]] = {
            Opcode.SCHEMA: self._schemas,
            Opcode.CHANNEL: self._channels,
            Opcode.STATISTICS: [self._statistics()],
            Opcode.CHUNK_INDEX: self._chunk_indexes,
            Opcode.METADATA_INDEX: [self._metadata_index],
        }
        start, summary, offsets = self._position, b"", []
        for opcode, group in groups.items():
            packed = _packed(*group)
            offsets.append(records.SummaryOffset(opcode, start + len(summary), len(packed)))
            summary += packed
        footer = _packed(records.Footer(start, start + len(summary), 0))[:-4]  # less its checksum
        summary += _packed(*offsets) + footer
        self._write(summary + struct.pack("<I", zlib.crc32(summary)) + MAGIC)

    def _write_chunk(self) -> None:
        if not self._entries:
            return
        data, start = b"".join(self._pieces), self._position
        entries = {channel: np.concatenate(parts).astype("<u8") for channel, parts in self._entries.items()}
        self._pieces, self._size, self._entries = [], 0, defaultdict(list)
        times_ns = np.concatenate(list(entries.values()))[:, 0]
        described: dict[str, Any] = {
            "message_start_time": int(times_ns.min()),
            "message_end_time": int(times_ns.max()),
            "compression": "zstd",
            "uncompressed_size": len(data),
        }
        chunk = records.Chunk(data=self._compress(data), uncompressed_crc=zlib.crc32(data), **described)
        length, offsets = self._write(_packed(chunk)), {}
        for channel, rows in entries.items():
            offsets[channel] = self._position
            body = struct.pack("<HI", channel, rows.nbytes) + rows.tobytes()
            self._write(struct.pack("<BQ", Opcode.MESSAGE_INDEX, len(body)) + body)
        self._chunk_indexes.append(
            records.ChunkIndex(
                chunk_start_offset=start,
                chunk_length=length,
                compressed_size=len(chunk.data),
                message_index_offsets=offsets,
                message_index_length=self._position - start - length,
                **described,
            )
        )

    def _statistics(self) -> records.Statistics:
        return records.Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=self._counts,
            chunk_count=len(self._chunk_indexes),
            message_count=self._counts.total(),
            message_start_time=min((index.message_start_time for index in self._chunk_indexes), default=0),
            message_end_time=max((index.message_end_time for index in self._chunk_indexes), default=0),
            metadata_count=1,
            schema_count=len(self._schemas),
        )

    def _write(self, data: bytes) -> int:
        self._file.write(data)
        self._position += len(data)
        return len(data)


def _packed(*parts: Any) -> bytes:
    builder = RecordBuilder()
    for part in parts:
        part.write(builder)
    return builder.end()
