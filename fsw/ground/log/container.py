"""The records of an MCAP file, front to back, for as far as the file is sound."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, Footer, Metadata, Schema
from mcap.stream_reader import get_chunk_data_stream

from fsw.ground.log.chunks import MAGIC
from hil_configs.errors import InputError

MAX_RECORD_BYTES = 64 << 20  # our chunks hold about 1 MiB
WHERE_LOGS_ARE = "give a .mcap file that `fsw run` wrote, by default under runs/"

_HEAD = struct.Struct("<BQ")  # opcode and length
_MESSAGE, _MESSAGE_HEAD_BYTES = int(Opcode.MESSAGE), 22  # channel, sequence number and two times
_PARSERS: dict[int, Any] = {
    Opcode.SCHEMA: Schema,
    Opcode.CHANNEL: Channel,
    Opcode.CHUNK: Chunk,
    Opcode.METADATA: Metadata,
    Opcode.FOOTER: Footer,
}


class Message(msgspec.Struct, gc=False):
    channel_id: int
    data: bytes


class Container:
    """The index at the file's end is not used, since a killed run or a full disk leaves none."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.whole = False
        self.bad_chunks = 0  # before the last sound one

    def records(self) -> Iterator[Message | Schema | Channel | Metadata | None]:
        self.whole, self.bad_chunks, bad_since_sound = False, 0, 0
        with self._open() as file:
            for record in _until_unreadable(file):
                if isinstance(record, Footer):
                    self.whole, self.bad_chunks = True, self.bad_chunks + bad_since_sound
                elif not isinstance(record, Chunk):
                    yield record
                elif (inner := _unpack(record)) is None:
                    bad_since_sound += 1
                else:
                    self.bad_chunks, bad_since_sound = self.bad_chunks + bad_since_sound, 0
                    yield from inner

    def _open(self) -> BinaryIO:
        path = self.path
        try:
            if not path.is_file():
                raise InputError(
                    f"{path}: {'is not a' if path.exists() else 'no such'} file; {WHERE_LOGS_ARE}"
                )
            with path.open("rb") as file:
                start = file.read(len(MAGIC))
            if not start:
                raise InputError(f"{path}: is empty; the run ended before it began, or the disk was full")
            if not MAGIC.startswith(start):
                raise InputError(f"{path}: is not an MCAP file; {WHERE_LOGS_ARE}")
            return path.open("rb")
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


# The library's StreamReader is slow over each message and its index entry, so the framing is done here.
# On damaged bytes its parsers raise whatever struct, the codecs or the decompressor happen to.


def _until_unreadable(file: BinaryIO) -> Iterator[Any]:
    with suppress(Exception):
        file.seek(len(MAGIC))
        while True:
            opcode, size = _HEAD.unpack(file.read(_HEAD.size))
            if size > MAX_RECORD_BYTES or len(body := file.read(size)) < size:
                return
            if record := _parsed(opcode, body):
                yield record
            if opcode == Opcode.FOOTER:
                return


def _unpack(chunk: Chunk) -> list[Any] | None:
    with suppress(Exception):
        claimed = zstandard.frame_content_size(chunk.data) if chunk.compression == "zstd" else 0
        if max(claimed, chunk.uncompressed_size) > MAX_RECORD_BYTES:
            return None
        stream, length = get_chunk_data_stream(chunk, validate_crc=True)
        data, end, records = stream.read(length), 0, []
        while end < length:
            opcode, size = _HEAD.unpack_from(data, end)
            end += _HEAD.size + size
            records.append(_parsed(opcode, data[end - size : end]))
        return records
    return None


def _parsed(opcode: int, body: bytes) -> Any:
    if opcode == _MESSAGE:
        return Message(body[0] | body[1] << 8, body[_MESSAGE_HEAD_BYTES:])
    return _PARSERS[opcode].read(ReadDataStream(BytesIO(body))) if opcode in _PARSERS else None
