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
    setpoint: float = math.nan  # in place of the torque: a duty, or a speed in rad/s
    least_duty: float = 0.0  # of a one-way ESC
    is_at_rest: bool = False  # truly, whatever noise the tachometer adds

    @property
    def driven_nm(self) -> float:
        return self.torque_nm if self.on else 0.0


class Emulator:
    frame_boundary: ClassVar[re.Pattern[bytes]] = re.compile(b"(?<=\n)")  # between the host's frames
    turnaround_s: ClassVar[float] = 0.0003
    half_duplex: ClassVar[bool] = False
    resets_on_open: ClassVar[bool] = False

    def reset(self) -> None:
        """As at power-up. Called when the port is opened, if it `resets_on_open`."""

    def receive(self, data: bytes, now_s: float) -> list[bytes]:
        """Take in any part of the host's stream, and return the frames sent in reply."""
        raise NotImplementedError


class WheelEmulator(Emulator):
    """Stands for everything on one port, so it may have several motors."""

    reads_current: ClassVar[bool] = False
    counts_edges: ClassVar[bool] = False  # itself, so the plant's tachometer must not
    speed_pll: ClassVar[tuple[float, float] | None] = None  # the firmware's own kp and ki, if it has them

    def __init__(self, motors: Sequence[Motor]) -> None:
        self.motors = motors

    def tick(self, now_s: float) -> None:
        """Called every 10 ms, for watchdogs and limits."""


class BoardEmulator(WheelEmulator):
    """Motors and a raw IMU on one port, which reports on them all unasked."""

    resets_on_open = True
    period_s = 0.01
    imu_delay_s = 0.005  # of the chip's filter

    def __init__(self, motors: Sequence[Motor], imu: RigImu | None) -> None:
        super().__init__(motors)
        self.imu = imu

    def report(self, rate_rad_s: Sequence[float], force_m_s2: Sequence[float], now_s: float) -> list[bytes]:
        """Called every `period_s`, with what the IMU felt `imu_delay_s` ago, in its own axes."""
        raise NotImplementedError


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


def crc16(data: bytes, crc: int = 0) -> int:
    """Polynomial 0x1021, most significant bit first."""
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
