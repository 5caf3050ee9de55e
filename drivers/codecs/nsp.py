"""The Nanosatellite Protocol of Sinclair Interplanetary wheels: SLIP frames with CRC-16/MCRF4XX."""

import re
import struct
from binascii import crc_hqx
from dataclasses import dataclass

from drivers.codecs import slip
from drivers.codecs.framing import Frame, finite, put_finite

HOST_ADDRESS = 0x11
PING, INIT, READ_FILE, WRITE_FILE = 0x00, 0x01, 0x07, 0x08
POLL, ACK = 0x80, 0x20
IDLE_MODE = 0x00


@dataclass(frozen=True)
class Profile:
    """The numbers that differ between wheel models."""

    init_address: int
    torque_mode: int
    speed_file: int


PROFILES = {
    "rw4-12": Profile(init_address=0x20050000, torque_mode=0x12, speed_file=0x15),
    "rw-0.003": Profile(init_address=0x1000, torque_mode=0x12, speed_file=0x15),
    "legacy": Profile(init_address=0x1000, torque_mode=0x16, speed_file=0x05),
}

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def crc(data: bytes) -> int:
    """The reflected form of the CRC that `crc_hqx` computes: mirror the bits on the way in and out."""
    plain = crc_hqx(data.translate(_MIRRORED), 0xFFFF)
    return _MIRRORED[plain & 0xFF] << 8 | _MIRRORED[plain >> 8]


def encode(dest: int, control: int, data: bytes = b"", src: int = HOST_ADDRESS) -> bytes:
    body = bytes([dest, src, control]) + data
    return slip.wrap(body + crc(body).to_bytes(2, "little"))


def ping(dest: int) -> bytes:
    return encode(dest, POLL | PING)


def init(dest: int, address: int) -> bytes:
    return encode(dest, POLL | INIT, struct.pack("<I", address))


def read_file(dest: int, file: int) -> bytes:
    return encode(dest, POLL | READ_FILE, bytes([file]))


def set_mode(dest: int, mode: int, value: float, reply: bool = True) -> bytes:
    return encode(dest, (POLL if reply else 0) | WRITE_FILE, struct.pack("<BBf", 0, mode, finite(value)))


class FrameDecoder(slip.SlipDecoder):
    max_frame_bytes = 1100

    def parse_body(self, body: bytes) -> Frame | None:
        if len(body) < 5 or crc(body):
            return None
        return _content(body[0], body[1], body[2], body[3:-2])


def _content(dest: int, src: int, control: int, data: bytes) -> Frame:
    command, ack = control & 0x1F, bool(control & ACK)
    frame: Frame = {"dest": dest, "src": src, "control": control, "command": command, "ack": ack}
    frame["data_hex"] = data.hex()
    if command == PING and data:
        frame["text"] = re.sub(rb"[^ -~]", b"", data).decode()
    elif command == INIT and len(data) == 4:
        frame["address"] = int.from_bytes(data, "little")
    elif command in (READ_FILE, WRITE_FILE) and data:
        frame["file"] = data[0]
        if data[0] == 0 and len(data) == 6:
            frame["mode"] = data[1]
        if len(data) == (6 if data[0] == 0 else 5):
            put_finite(frame, "value", struct.unpack("<f", data[-4:]))
        # Only the current models agree on which file is the speed. A driver goes by its profile instead.
        if command == READ_FILE and ack and data[0] == PROFILES["rw4-12"].speed_file and "value" in frame:
            frame["speed_rad_s"] = frame["value"]
    return frame
