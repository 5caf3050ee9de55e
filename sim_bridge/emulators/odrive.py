"""An ODrive that has been calibrated, and whose speed limit has been raised to suit its wheels."""

import math
import re
from collections.abc import Sequence
from functools import reduce
from operator import xor

from sim_bridge.emulators.base import Motor, WheelEmulator, firmware_of, leading_number

IDLE, CLOSED_LOOP = 1, 8
LINE_BYTES = 256


class ODriveEmulator(WheelEmulator):
    def __init__(self, motors: Sequence[Motor]) -> None:
        super().__init__(motors)
        self.firmware = firmware_of(motors[0].settings, "0.5.6")[:3]
        reported = (
            (0, 5, 1) if self.firmware == (0, 5, 2) else self.firmware
        )  # that release forgot to count up
        if self.firmware == (0, 0, 0):  # a clone's, built without git
            self.firmware = (0, 5, 1)
        self.axes = {motor.settings.axis or 0: motor for motor in motors}
        self._is_new = self.firmware >= (0, 6)
        self._axis_count = max(1 if self._is_new else 2, len(motors))
        self._error = "disarm_reason" if self._is_new else "error"
        self._clamp = f"enable_{'current' if self.firmware <= (0, 5, 2) else 'torque'}_mode_vel_limit"
        self.properties: dict[str, float | int | str] = {
            **dict(
                zip(
                    ("fw_version_major", "fw_version_minor", "fw_version_revision"),
                    reported,
                    strict=True,
                )
            ),
            "serial_number": 200_000_000 + sum(motors[0].settings.port.encode()),
            "vbus_voltage": 24.012345,
            "config.dc_max_negative_current": -5.0,
        }
        if (0, 5, 2) <= self.firmware < (0, 6):
            self.properties["error"] = 0
        for axis in range(self._axis_count):
            self.properties |= {f"axis{axis}.{name}": value for name, value in self._defaults(axis).items()}
        self.input_nm = [0.0] * self._axis_count
        self.fed_s = [-math.inf] * self._axis_count
        self.watchdog_works = True
        self.integer_suffix, self.takes_writes = "", True  # "d" and False on some builds before 0.5.4
        self.saves = 0
        self._line = b""

    def _defaults(self, axis: int) -> dict[str, float | int]:
        motor = self.axes.get(axis, self.motors[0])
        constant = ("config.motor" if self._is_new else "motor.config") + ".torque_constant"
        errors = ("active_errors",) if self._is_new else ("motor.error", "encoder.error", "controller.error")
        return {
            **dict.fromkeys((self._error, *errors), 0),
            "current_state": IDLE,
            "requested_state": 0,
            "config.enable_watchdog": 0,
            "config.watchdog_timeout": 0.0,
            "controller.config.control_mode": 3,
            "controller.config.input_mode": 1,
            "controller.config.vel_limit": 1.2 * motor.max_speed_rad_s / math.tau,
            "controller.config.vel_gain": 1 / 6,
            f"controller.config.{self._clamp}": 1,
            constant: motor.settings.torque_constant_nm_a or 0.04,
        }

    def receive(self, data: bytes, now_s: float) -> list[bytes]:
        *lines, rest = re.split(b"[\r\n!]", self._line + data)
        self._line = rest[: LINE_BYTES + 1]
        replies = [self._answer(line, now_s) for line in lines if len(line) <= LINE_BYTES]
        self.tick(now_s)
        return [reply for reply in replies if reply]

    def tick(self, now_s: float) -> None:
        for axis in range(self._axis_count):
            starved = now_s - self.fed_s[axis] > self._get(axis, "config.watchdog_timeout")
            if starved and self._get(axis, "config.enable_watchdog") and self.watchdog_works:
                self.trip(axis, 0x1000000 if self._is_new else 0x800)
            if (motor := self.axes.get(axis)) is None:
                continue
            turns_s, limit = (
                (motor.speed_rad_s or 0.0) / math.tau,
                self._get(axis, "controller.config.vel_limit"),
            )
            if motor.on and abs(turns_s) > 1.2 * limit:
                self.trip(axis, 0x8000 if self._is_new else 0x200)
            bus_a = motor.driven_nm * (motor.speed_rad_s or 0.0) / float(self.properties["vbus_voltage"])
            if bus_a < float(self.properties["config.dc_max_negative_current"]):
                self.trip(axis, 0x800 if self._is_new else 0x40)
                self.properties |= {"error": 0x8} if "error" in self.properties else {}
            motor.on, motor.torque_nm = self._get(axis, "current_state") == CLOSED_LOOP, self.input_nm[axis]
            if self._get(axis, f"controller.config.{self._clamp}"):
                gain = self._get(axis, "controller.config.vel_gain")
                motor.torque_nm = max(
                    (-limit - turns_s) * gain, min((limit - turns_s) * gain, motor.torque_nm)
                )

    def trip(self, axis: int, error: int) -> None:
        self.properties[f"axis{axis}.{self._error}"] = int(self._get(axis, self._error)) | error
        self.properties[f"axis{axis}.current_state"] = IDLE

    def _get(self, axis: int, name: str) -> float:
        return float(self.properties[f"axis{axis}.{name}"])

    def _answer(self, line: bytes, now_s: float) -> bytes:
        body, star, check = line.partition(b";")[0].partition(b"*")
        if star and leading_number(check.decode("latin-1")) != reduce(xor, body, 0):
            return b""
        reply = self._run(body.decode("latin-1"), now_s).encode()
        if not reply or not star:
            return reply and reply + b"\r\n"
        return b"%s*%d%s" % (reply, reduce(xor, reply, 0), b"" if self.firmware == (0, 5, 2) else b"\r\n")

    def _run(self, command: str, now_s: float) -> str:
        letter, words = command[:1], command[1:].split()
        if letter in ("c", "f", "u"):
            numbers = [leading_number(word) for word in words[: 2 if letter == "c" else 1]]
            if len(numbers) < (2 if letter == "c" else 1) or None in numbers:
                return "invalid command format"
            return self._on_axis(letter, int(numbers[0] or 0), numbers[-1] or 0.0, now_s)
        if letter in ("r", "w"):
            if not words:
                return "invalid command format"
            if words[0] not in self.properties:
                return "invalid property"
            value = self.properties[words[0]]
            if letter == "w":
                return self._write(words[0], leading_number("".join(words[1:2])))
            return (f"{value:f}" if isinstance(value, float) else f"{value}{self.integer_suffix}")[:9]
        if command.startswith("sc") and self.firmware >= (0, 5, 2):
            self.properties |= {f"axis{axis}.{self._error}": 0 for axis in range(self._axis_count)}
            self.properties |= {"error": 0} if "error" in self.properties else {}
            return ""
        if command.startswith("ss"):
            self.saves += 1
            return ""
        return "unknown command"

    def _on_axis(self, letter: str, axis: int, torque_nm: float, now_s: float) -> str:
        if not 0 <= axis < self._axis_count:
            return f"invalid motor {axis}"
        if letter == "f":
            motor = self.axes.get(axis) or Motor(self.motors[0].settings)
            if motor.speed_rad_s is None:
                return ""
            return f"{motor.angle_rad / math.tau:f} {motor.speed_rad_s / math.tau:f}"
        if letter == "c":
            self.input_nm[axis] = torque_nm
            self.properties[f"axis{axis}.controller.config.control_mode"] = 1
        self.fed_s[axis] = now_s
        return ""

    def _write(self, name: str, value: float | None) -> str:
        if value is None or not self.takes_writes:
            return "not implemented"
        self.properties[name] = value if isinstance(self.properties[name], float) else int(value)
        axis, _, leaf = name.partition(".")
        if leaf == "requested_state":
            arms = value == CLOSED_LOOP and not self.properties[f"{axis}.{self._error}"]
            self.properties[f"{axis}.current_state"] = CLOSED_LOOP if arms else IDLE
        return ""
