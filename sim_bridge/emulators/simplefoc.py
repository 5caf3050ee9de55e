"""A SimpleFOC sketch that binds each motor's letter to the Commander's full handler."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sim_bridge.emulators.base import Motor, WheelEmulator, firmware_of, leading_number

SILENT, BARE, LABELLED, MACHINE = range(4)
BUFFER_BYTES = 20
MOTIONS = ("torque", "vel", "angle", "vel open", "angle open")
TORQUE_TYPES = ("volt", "dc curr", "foc curr", "est. curr")
VARIABLES = ("target", "Vq", "Vd", "Cq", "Cd", "vel", "angle")
VOLTAGE, ESTIMATED_CURRENT = 0, 3
SENSOR_OFFSET_A = 0.0012  # no current sensor reads exactly zero
WINDING_OHM = 5.0  # of a small gimbal motor
MISSED_BACK_EMF_A_S = (
    1.3e-4  # by an estimated current: seen once, as 1.3 times a small wheel's viscous friction
)
FIRST_HELD_RAD_S = 0.0456  # what a wheel at rest was seen to report


@dataclass
class Drive:
    motor: Motor
    enabled: bool = True  # as the library's own start-up leaves it
    target: float = 0.0
    motion: int = 0
    torque_type: int = VOLTAGE
    sensed_a: float = 0.0  # as the current loop last measured it
    held: tuple[float, float] = (FIRST_HELD_RAD_S, 0.0)  # speed and angle, when the angle last changed
    downsample: int = 10
    limits: dict[str, float] = field(default_factory=lambda: {"C": 2.0, "U": 12.0, "V": 20.0})


def _clamped(value: float, limit: float) -> float:
    return min(limit, max(-limit, value))


class SimpleFocEmulator(WheelEmulator):
    turnaround_s = 0.0005
    resets_on_open = True

    def __init__(self, motors: Sequence[Motor]) -> None:
        super().__init__(motors)
        self.firmware = firmware_of(motors[0].settings, "2.4.0")
        # Properties of the sketch.
        self.has_current_sensor, self.phase_resistance_ohm = True, 0.0
        self.reset()

    def reset(self) -> None:
        self.drives = {
            motor.settings.letter or "M": Drive(motor, sensed_a=self._offset_a) for motor in self.motors
        }
        self.verbose, self.decimals, self._line = LABELLED, 3, ""

    def receive(self, data: bytes, now_s: float) -> list[bytes]:
        replies = []
        for character in data.decode("latin-1"):
            self._line += character
            if character == "\r" and self.verbose == LABELLED:
                replies.append("Warn: \\r detected! \n")
            if character == "\n":
                replies += self._run(self._line.rstrip("\r\n"))
            if character == "\n" or len(self._line) >= BUFFER_BYTES:
                self._line = ""
        self.tick(now_s)
        return [reply.encode("latin-1") for reply in replies]

    def tick(self, now_s: float) -> None:
        for drive in self.drives.values():
            motor, speed_rad_s = drive.motor, drive.motor.speed_rad_s or 0.0
            nm_per_a, voltage_v = motor.settings.torque_constant_nm_a or 0.0, motor.settings.voltage_v
            is_shorted = not drive.enabled and motor.settings.has_enable_pin is False
            amperes = -nm_per_a * speed_rad_s / WINDING_OHM if is_shorted else self._amperes(drive)
            motor.on, motor.torque_nm = drive.enabled or is_shorted, amperes * nm_per_a
            if voltage_v:
                motor.setpoint = self._volts(drive) / voltage_v if drive.enabled else 0.0
            if not motor.is_at_rest:
                drive.held = speed_rad_s, motor.angle_rad

    @property
    def _offset_a(self) -> float:
        return SENSOR_OFFSET_A * self.has_current_sensor

    def _amperes(self, drive: Drive) -> float:
        if drive.motion or drive.torque_type == VOLTAGE or not drive.enabled:
            return 0.0
        amperes = _clamped(drive.target, drive.limits["C"]) if self.firmware >= (2, 4) else drive.target
        if drive.torque_type == ESTIMATED_CURRENT:
            return amperes - MISSED_BACK_EMF_A_S * (drive.motor.speed_rad_s or 0.0)
        drive.sensed_a = (amperes + SENSOR_OFFSET_A) * self.has_current_sensor
        return amperes * self.has_current_sensor

    def _volts(self, drive: Drive) -> float:
        ohm = self.phase_resistance_ohm if self.firmware < (2, 4) else 0.0
        in_voltage_mode = (drive.motion, drive.torque_type) == (0, VOLTAGE)
        return _clamped(drive.target * (ohm or 1.0), drive.limits["U"]) * in_voltage_mode

    def _run(self, line: str) -> list[str]:
        first, rest = line[:1], line[1:]
        number = int(leading_number(rest) or 0)
        if first == "?":
            return [line for letter in self.drives for line in self._say("?", "", f"{letter}:motor")]
        if first == "@":
            self.verbose = number if rest else self.verbose
            return self._say("@", "Verb:", "machine" if self.verbose == MACHINE else "on!")
        if first == "#":
            self.decimals = number % 16 if rest else self.decimals
            return self._say("#", "Decimal:", str(self.decimals))
        if first not in self.drives:
            return []
        drive = self.drives[first]
        if not rest or rest[0] in "+-0123456789":
            drive.target = (leading_number(rest) or 0.0) if rest else drive.target
            return self._say(first, "Target: ", self._print(drive.target))
        name = rest[:2] if "A" <= rest[1:2] <= "Z" else rest[:1]
        value = (leading_number(rest[len(name) :]) or 0.0) if rest[len(name) :] else None
        outcome = self._on_motor(drive, name, value)
        return self._say(first + name, *outcome) if outcome else []

    def _on_motor(self, drive: Drive, name: str, value: float | None) -> tuple[str, str] | None:
        if name == "C":
            drive.motion = int(value) if value in range(len(MOTIONS)) and value is not None else drive.motion
            return "Motion:", MOTIONS[drive.motion]
        if name == "T":
            known = range(4 if self.firmware >= (2, 4) else 3)
            drive.torque_type = int(value) if value in known and value is not None else drive.torque_type
            return "Torque: ", TORQUE_TYPES[drive.torque_type]
        if name[0] == "E":
            drive.enabled = drive.enabled if value is None else bool(value)
            return "Status: ", str(int(drive.enabled))
        if name == "MD":
            drive.downsample = drive.downsample if value is None else int(value)
            return "Monitor | downsample: ", str(drive.downsample)
        if name == "MG" and (index := int(value or 0)) in range(8):
            if (speed_rad_s := drive.motor.speed_rad_s) is None:
                return None
            motion = speed_rad_s, drive.motor.angle_rad
            if drive.motor.is_at_rest and self.firmware >= (2, 4):
                motion = drive.held
            iq_a = drive.sensed_a if drive.torque_type else drive.target
            state = [self._print(x) for x in (drive.target, 0, 0, iq_a, 0, *motion)]
            return f"Monitor | {(*VARIABLES, 'all')[index]}: ", (*state, ";".join(state))[index]
        if name == "R":
            return "R phase: ", self._print(self.phase_resistance_ohm) if self.phase_resistance_ohm else "0"
        if name[0] == "L" and name[1:] in drive.limits:
            drive.limits[name[1]] = drive.limits[name[1]] if value is None else value
            return "Limits| ", self._print(drive.limits[name[1]])
        return "unknown cmd ", "err"

    def _print(self, value: float) -> str:
        return "ovf" if abs(value) > 4294967040 else f"{value + 0.0:.{self.decimals}f}"

    def _say(self, echo: str, label: str, text: str) -> list[str]:
        prefix = {LABELLED: label, MACHINE: echo}.get(self.verbose, "")
        return [] if self.verbose == SILENT else [f"{prefix}{text}\r\n"]
