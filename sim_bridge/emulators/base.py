"""What an emulator is: bytes in and frames out, on a clock that it is handed."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from hil_configs.schema.rig import RigImu, RigWheel

__all__ = ["ImuEmulator", "Motor", "WheelEmulator"]


@dataclass
class Motor:
    """One wheel as its controller sees it, in the controller's own sign."""

    settings: RigWheel
    max_speed_rad_s: float = 1000.0
    speed_rad_s: float | None = 0.0  # None while the tachometer is silent
    angle_rad: float = 0.0
    on: bool = False
    torque_nm: float = 0.0
    sensed_nm: float | None = None  # what its current sensor says; None: just what was asked for

    @property
    def driven_nm(self) -> float:
        return self.torque_nm if self.on else 0.0


class Emulator:
    frame_boundary: ClassVar[re.Pattern[bytes]] = re.compile(b"(?<=\n)")  # between the host's frames
    turnaround_s: ClassVar[float] = 0.0003
    half_duplex: ClassVar[bool] = False

    def receive(self, data: bytes, now_s: float) -> list[bytes]:
        """Take in any part of the host's stream, and return the frames sent in reply."""
        raise NotImplementedError


class WheelEmulator(Emulator):
    """Stands for everything on one port, so it may have several motors."""

    reads_current: ClassVar[bool] = False
    speed_pll: ClassVar[tuple[float, float] | None] = None  # the firmware's own kp and ki, if it has them

    def __init__(self, motors: Sequence[Motor]) -> None:
        self.motors = motors

    def tick(self, now_s: float) -> None:
        """Called every 10 ms, for watchdogs and limits."""


class ImuEmulator(Emulator):
    period_s = 0.01

    def __init__(self, settings: RigImu) -> None:
        self.settings = settings

    def stream(
        self, to_enu_wxyz: Sequence[float] | None, rate_rad_s: Sequence[float], now_s: float
    ) -> list[bytes]:
        """The frames for one sample, which is in the sensor's axes. Called every `period_s`."""
        raise NotImplementedError


def firmware_of(settings: RigWheel | RigImu, default: str) -> tuple[int, ...]:
    parts = tuple(map(int, (settings.virtual_firmware or default).split(".")))
    return parts + (0,) * (default.count(".") + 1 - len(parts))


def crc16(data: bytes) -> int:
    """Polynomial 0x1021 from zero, most significant bit first."""
    crc = 0
    for byte in data:
        top = crc >> 8 ^ byte
        top ^= top >> 4
        crc = (crc << 8 ^ top << 12 ^ top << 5 ^ top) & 0xFFFF
    return crc


def leading_number(text: str) -> float | None:
    """What C's `atof` and `%f` read: the number at the start, ignoring the rest."""
    found = re.match(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text)
    return max(-3e38, min(3e38, float(found[0]))) if found else None


def euler_deg(q: Sequence[float]) -> tuple[float, float, float]:
    """Yaw, pitch and roll."""
    w, x, y, z = q
    return (
        math.degrees(math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))),
        math.degrees(math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z))))),
        math.degrees(math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))),
    )


def up_in_sensor_axes(to_enu_wxyz: Sequence[float] | None) -> tuple[float, float, float]:
    w, x, y, z = to_enu_wxyz or (1, 0, 0, 0)
    return 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)
