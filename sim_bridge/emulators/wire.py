"""The cable and adapter between the host and an emulator: their pace, and what they do to bytes."""

import math
import random

from hil_configs.schema.rig import Virtual
from sim_bridge.emulators.base import Emulator

Timed = list[tuple[float, bytes]]


class Wire:
    def __init__(self, emulator: Emulator, baud: int, trouble: Virtual, seed: str) -> None:
        self.emulator, self.baud, self.trouble = emulator, baud, trouble
        self.host_baud = baud
        self.plugged = True
        self.deaf_until_s = -math.inf  # while the device boots
        self.arrived = b""  # at the host, and not yet read
        self.frames = self.corrupted = 0
        self._random = random.Random(seed)
        self._free_s = {"down": 0.0, "up": 0.0}
        self._delivered_s = {"down": 0.0, "up": 0.0}
        self._reply_began_s = 0.0

    def backlog_s(self, now_s: float) -> float:
        return self._free_s["up"] - now_s

    def to_device(self, data: bytes, now_s: float) -> Timed:
        """What reaches the device, and when."""
        ends_s = max(now_s, self._free_s["down"]) + len(data) * 10 / self.baud
        if self.emulator.half_duplex and self._reply_began_s < ends_s and now_s < self._free_s["up"]:
            data = self._random.randbytes(len(data))  # two talkers on one pair
        frames = [frame for frame in self.emulator.frame_boundary.split(data) if frame]
        return [piece for frame in frames for piece in self._carry(frame, now_s, "down")]

    def to_host(self, frames: list[bytes], now_s: float) -> Timed:
        self._reply_began_s = now_s if frames else self._reply_began_s
        pieces = [piece for frame in frames for piece in self._carry(frame, now_s, "up")]
        if timer_s := self.trouble.adapter_latency_s:  # the adapter holds bytes until its timer next runs out
            return [(math.ceil(time_s / timer_s) * timer_s, piece) for time_s, piece in pieces]
        return pieces

    def _carry(self, frame: bytes, now_s: float, direction: str) -> Timed:
        chance, trouble, byte_s = self._random.random, self.trouble, 10 / self.baud
        began_s = max(now_s, self._free_s[direction])
        self._free_s[direction] = began_s + len(frame) * byte_s
        self.frames += 1
        if self.host_baud != self.baud:
            frame = self._random.randbytes(len(frame))
        at = self._random.randrange(len(frame))
        if chance() < trouble.corrupt_share:
            frame = frame[:at] + bytes([frame[at] ^ 1 << self._random.randrange(8)]) + frame[at + 1 :]
            self.corrupted += 1
        if chance() < trouble.drop_share:
            frame = frame[:at] + frame[self._random.randint(at + 1, len(frame)) :]
        if chance() < trouble.delay_share:
            began_s += trouble.delay_s
        pieces, sent = [], 0
        for piece in (frame[:at], frame[at:]) if chance() < trouble.split_share else (frame,):
            sent += len(piece)
            self._delivered_s[direction] = max(self._delivered_s[direction], began_s + sent * byte_s)
            pieces.append((self._delivered_s[direction], piece))  # a wire never reorders
        return [(time_s, piece) for time_s, piece in pieces if piece]
