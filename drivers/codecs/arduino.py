"""The protocol of our own sketch: SLIP frames with a CRC. docs/firmware.md is the specification."""

import struct
from binascii import crc_hqx

from drivers.codecs import slip
from drivers.codecs.framing import Frame, finite

VERSION = 1
HELLO, STREAM, ARM, DISARM, SET = range(1, 6)
ANSWER, IDENTITY, REPORT = range(0x80, 0x83)
FULL_LEVEL, COAST = 32767, -32768
HAS_WATCHDOG, HAS_BUS_TIMEOUT = 1, 2

REQUESTS = {
    HELLO: ("hello", "<", ()),
    STREAM: ("stream", "<H", ("period_us",)),
    ARM: ("arm", "<BHH", ("channel", "timeout_ms", "limit_per_s")),
    DISARM: ("disarm", "<B", ("channel",)),
    SET: ("set", "<Bh", ("channel", "level")),
}
RESULTS = ("done", "unknown type", "wrong size", "no such wheel", "bad value", "too fast")
WHEEL_STATES = ("after reset", "disarmed", "armed", "timed out", "overspeed")
IMU_STATES = ("not fitted", "starting", "ready", "no answer", "bus hung", "wrong chip")
CHIPS = ("none", "mpu6050", "bno055")

_REPORT, _WHEEL = struct.Struct("<IBB3h3h"), struct.Struct("<BHI")


def encode(kind: int, sequence: int, payload: bytes = b"") -> bytes:
    body = bytes([kind, sequence]) + payload
    return slip.wrap(body + crc_hqx(body, 0xFFFF).to_bytes(2, "little"))


def request(kind: int, sequence: int, *values: int) -> bytes:
    return encode(kind, sequence, struct.pack(REQUESTS[kind][1], *values))


def level(share: float) -> int:
    return round(FULL_LEVEL * min(1.0, max(-1.0, finite(share))))


class FrameDecoder(slip.SlipDecoder):
    max_frame_bytes = 128

    def parse_body(self, body: bytes) -> Frame | None:
        if len(body) < 4 or crc_hqx(body[:-2], 0xFFFF) != int.from_bytes(body[-2:], "little"):
            return None
        content = _content(body[0], body[2:-2]) or {"type": "unknown", "data_hex": body[:-2].hex()}
        return {"type": content["type"], "sequence": body[1], **content}


def _name(names: tuple[str, ...], code: int) -> str:
    return names[code] if code < len(names) else f"code {code}"


def _content(kind: int, payload: bytes) -> Frame | None:
    if kind == REPORT and len(payload) >= _REPORT.size and (len(payload) - _REPORT.size) % _WHEEL.size == 0:
        time_us, imu_state, chip_id, *counts = _REPORT.unpack_from(payload)
        wheels = [
            {"state": _name(WHEEL_STATES, state), "count": count, "edge_us": edge_us}
            for state, count, edge_us in _WHEEL.iter_unpack(payload[_REPORT.size :])
        ]
        imu = {"imu_state": _name(IMU_STATES, imu_state), "chip_id": chip_id}
        imu |= {"gyro_counts": counts[:3], "accelerometer_counts": counts[3:]}
        return {"type": "report", "time_us": time_us, **imu, "wheels": wheels}
    if kind == ANSWER and len(payload) == 2:
        return {"type": "answer", "to": payload[0], "result": _name(RESULTS, payload[1])}
    if kind == IDENTITY and payload and payload[0] != VERSION:
        return {"type": "identity", "version": payload[0]}  # the rest may be laid out otherwise
    if kind == IDENTITY and len(payload) >= 4 and len(payload) % 2 == 0:
        board = {"version": payload[0], "guards": payload[1], "chip": _name(CHIPS, payload[2])}
        digests = [digest for (digest,) in struct.iter_unpack("<H", payload[4:])]
        return {"type": "identity", **board, "address": payload[3], "digests": digests}
    if kind in REQUESTS and len(payload) == struct.calcsize(REQUESTS[kind][1]):
        name, layout, fields = REQUESTS[kind]
        return {"type": name, **dict(zip(fields, struct.unpack(layout, payload), strict=True))}
    return None
