"""Writes an MCAP file, many messages at a time.

The library's writer spends longer on each message than a tick of flight takes. Here a whole batch is indexed
at once, and the library's records do the rest.
"""

import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from io import BytesIO
from itertools import accumulate, chain
from typing import Any, BinaryIO

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

MAGIC = b"\x89MCAP0\r\n"
CHUNK_BYTES = 1 << 20
ZSTD_LEVEL = 1  # on digits, it packs tighter than the usual 3, and twice as fast

HEAD = struct.Struct("<BQHIQQ")  # of a message: opcode, length of the rest, channel, sequence, two times
FRAME_BYTES = 9  # the opcode and the length


class ChunkWriter:
    """Every channel holds JSON. `schemas` gives each topic's schema: its name and its text.

    Channels are numbered from 1, in that order.
    """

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
        # The chunk that is being filled, and for each channel the time and the place of each of its messages.
        # Its memory is kept from chunk to chunk: fresh pages would cost half as much as compressing them does.
        self._chunk = BytesIO()
        self._size = self._chunk.write(_packed(*self._schemas, *self._channels))
        self._entries: defaultdict[int, list[int]] = defaultdict(list)

    def add(self, topic: str, time_ns: int, body: bytes) -> None:
        size = HEAD.size + len(body)
        head = HEAD.pack(Opcode.MESSAGE, size - FRAME_BYTES, self._ids[topic], 0, time_ns, time_ns)
        self.add_framed(topic, [time_ns], [size], head + body)

    def add_framed(
        self, topic: str, times_ns: Sequence[int], sizes: Sequence[int], messages: bytes | memoryview
    ) -> None:
        """Whole messages, with their heads, end to end."""
        channel = self._ids[topic]
        self._entries[channel] += chain.from_iterable(
            zip(times_ns, accumulate(sizes, initial=self._size), strict=False)
        )
        self._chunk.write(messages)
        self._size += len(messages)
        self._counts[channel] += len(sizes)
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
        data, start, entries = self._chunk.getbuffer()[: self._size], self._position, self._entries
        self._size, self._entries = self._chunk.seek(0), defaultdict(list)
        times_ns = [*chain.from_iterable(pairs[::2] for pairs in entries.values())]
        described: dict[str, Any] = {
            "message_start_time": min(times_ns),
            "message_end_time": max(times_ns),
            "compression": "zstd",
            "uncompressed_size": len(data),
        }
        chunk = records.Chunk(data=self._compress(data), uncompressed_crc=zlib.crc32(data), **described)
        length, offsets = self._write(_packed(chunk)), {}
        for channel, pairs in entries.items():
            offsets[channel] = self._position
            body = struct.pack(f"<HI{len(pairs)}Q", channel, 8 * len(pairs), *pairs)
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
