"""A board that runs our own sketch, with its motors, encoders and IMU."""

import math
import random
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.firmware.wiring import DEFAULT_PULSE_US, digest_of, imu_address
from hil_configs.schema.base import GRAVITY_M_S2
from hil_configs.schema.rig import RigImu
from sim_bridge.emulators.base import BoardEmulator, Motor, crc16

HELLO, STREAM, ARM, DISARM, SET = range(1, 6)
PAYLOADS = {HELLO: "<", STREAM: "<H", ARM: "<BHH", DISARM: "<B", SET: "<Bh"}
DONE, UNKNOWN_TYPE, WRONG_SIZE, NO_SUCH_WHEEL, BAD_VALUE, TOO_FAST = range(6)
AFTER_RESET, DISARMED, ARMED, TIMED_OUT, OVERSPEED = range(5)
NOT_FITTED, STARTING, READY, NO_ANSWER, BUS_HUNG, WRONG_CHIP = range(6)
FULL_LEVEL, COAST, FULL_PWM = 32767, -32768, 255
MAX_FRAME_BYTES = 50
SPEED_WINDOW_S = 0.05
CLOCK_STEP_US, INTERRUPT_DELAY_US = 4, 12  # of micros(); and the most that another interrupt holds an edge up

# The chip's code and id, and its counts for 1 °/s and for 1 m/s².
CHIPS = {"mpu6050": (1, 0x68, 65.5, 8192 / GRAVITY_M_S2), "bno055": (2, 0xA0, 16.0, 100.0)}
GYRO_OFFSET_DEG_S = (-1.9, 1.1, 0.7)  # a raw chip's, which only the rest before arming takes off
ESC_STALL_SHARE = 0.9  # of its least duty, below which a one-way ESC loses the rotor


def frame(body: bytes) -> bytes:
    body += struct.pack("<H", crc16(body, 0xFFFF))
    return (
        b"\xc0"
        + re.sub(b"[\xc0\xdb]", lambda found: b"\xdb\xdc" if found[0] == b"\xc0" else b"\xdb\xdd", body)
        + b"\xc0"
    )


def imu_counts(chip: str, rate_rad_s: Sequence[float], force_m_s2: Sequence[float]) -> list[int]:
    """Gyro, then accelerometer."""
    _, _, per_deg_s, per_m_s2 = CHIPS[chip]
    gyro = [
        per_deg_s * (math.degrees(rate) + off)
        for rate, off in zip(rate_rad_s, GYRO_OFFSET_DEG_S, strict=True)
    ]
    return [max(-32768, min(32767, round(x))) for x in (*gyro, *(per_m_s2 * force for force in force_m_s2))]


def follow_pulse(motor: Motor, pulse_us: float) -> None:
    """What an ESC makes of a pulse. At the stop pulse it lets the rotor coast."""
    reverse_us, stop_us, forward_us = motor.settings.pulse_us or DEFAULT_PULSE_US
    span_us = (forward_us if pulse_us > stop_us else reverse_us) - stop_us
    motor.setpoint = math.copysign((pulse_us - stop_us) / span_us, pulse_us - stop_us) if span_us else 0.0
    motor.on = abs(motor.setpoint) > ESC_STALL_SHARE * motor.least_duty


@dataclass
class Wheel:
    motor: Motor
    state: int = AFTER_RESET
    level: int = COAST
    limit_per_s: int = 0
    timeout_s: float = 0.0
    fed_s: float = 0.0

    pulses: float = 0.5  # turned so far
    speed_rad_s: float = 0.0
    count: int = 0
    edge_s: float = 0.0
    window: tuple[float, int] = (0.0, 0)  # when it began, and the count then
    edges_per_s: float = 0.0


class ArduinoEmulator(BoardEmulator):
    frame_boundary = re.compile(b"(?<=\xc0)(?=\xc0)")
    counts_edges = True

    def __init__(self, motors: Sequence[Motor], imu: RigImu | None) -> None:
        super().__init__(sorted(motors, key=lambda motor: motor.settings.channel or 1), imu)
        self.guards, self.imu_state = 3, READY if imu else NOT_FITTED
        self.chip_code, self.chip_id = CHIPS[str(imu.chip)][:2] if imu else (0, 0)
        self._random = random.Random(0)
        self._turned_s = 0.0
        self.reset()

    def reset(self) -> None:
        self.wheels = [Wheel(motor) for motor in self.motors]
        self._streams, self._reports, self._waiting = False, 0, b""

    def receive(self, data: bytes, now_s: float) -> list[bytes]:
        self.tick(now_s)
        *pieces, rest = (self._waiting + data).split(b"\xc0")
        self._waiting = rest[: 2 * MAX_FRAME_BYTES + 2]  # enough to stay too long
        replies = [self._obey(body[:-2], now_s) for body in map(_unescaped, pieces) if _is_sound(body)]
        self.tick(now_s)
        return [frame(reply) for reply in replies if reply]

    def tick(self, now_s: float) -> None:
        for wheel in self.wheels:
            self._turn(wheel, now_s)
            self._guard(wheel, now_s)
            self._drive(wheel)
        self._turned_s = now_s

    def report(self, rate_rad_s: Sequence[float], force_m_s2: Sequence[float], now_s: float) -> list[bytes]:
        self.tick(now_s)
        if not self._streams:
            return []
        counts = imu_counts(str(self.imu.chip), rate_rad_s, force_m_s2) if self.imu else []
        body = struct.pack(
            "<BBIBB", 0x82, self._reports % 256, _clock_us(now_s), self.imu_state, self.chip_id
        )
        body += struct.pack("<6h", *(counts if self.imu_state == READY else 6 * [0]))
        for wheel in self.wheels:
            body += struct.pack("<BHI", wheel.state, wheel.count % 65536, _clock_us(wheel.edge_s))
        self._reports += 1
        return [frame(body)]

    def _obey(self, body: bytes, now_s: float) -> bytes:
        kind, sequence, payload = body[0], body[1], body[2:]
        if kind not in PAYLOADS:
            result = UNKNOWN_TYPE
        elif len(payload) != struct.calcsize(PAYLOADS[kind]):
            result = WRONG_SIZE
        elif kind == HELLO:
            head = [0x81, sequence, 1, self.guards, self.chip_code, imu_address(self.imu) if self.imu else 0]
            return bytes(head) + b"".join(
                struct.pack("<H", digest_of(motor.settings)) for motor in self.motors
            )
        else:
            result = self._carry_out(kind, struct.unpack(PAYLOADS[kind], payload), now_s)
        return b"" if (kind, result) == (SET, DONE) else bytes([0x80, sequence, kind, result])

    def _carry_out(self, kind: int, values: tuple[int, ...], now_s: float) -> int:
        if kind == STREAM:
            if 0 < values[0] < 2000:
                return BAD_VALUE
            self._streams, self.period_s = values[0] > 0, values[0] / 1e6 or self.period_s
            return DONE
        if not 1 <= values[0] <= len(self.wheels):
            return NO_SUCH_WHEEL
        wheel = self.wheels[values[0] - 1]
        if kind == ARM:
            _, timeout_ms, limit_per_s = values
            most_per_s = 10_000 if wheel.motor.settings.steps_per_turn else math.inf
            if not (0 < timeout_ms <= 30_000 and 0 < limit_per_s <= most_per_s):
                return BAD_VALUE
            if wheel.edges_per_s > limit_per_s:
                return TOO_FAST
            wheel.state, wheel.level, wheel.fed_s = ARMED, COAST, now_s
            wheel.timeout_s, wheel.limit_per_s = timeout_ms / 1e3, limit_per_s
        elif kind == DISARM:
            wheel.state = DISARMED
        elif wheel.state == ARMED:
            wheel.level, wheel.fed_s = values[1], now_s
        return DONE

    def _turn(self, wheel: Wheel, now_s: float) -> None:
        """A tachometer that is silent in the plant gives no edges."""
        settings, step_s = wheel.motor.settings, now_s - self._turned_s
        if not settings.pulses_per_turn or step_s <= 0:
            return
        assert settings.pins
        began_rad_s, wheel.speed_rad_s = wheel.speed_rad_s, wheel.motor.speed_rad_s or 0.0
        pulses_per_s = (began_rad_s + wheel.speed_rad_s) / 2 * settings.pulses_per_turn / math.tau
        pulses_per_s = abs(pulses_per_s) if settings.pins.b is None else pulses_per_s
        before, wheel.pulses = wheel.pulses, wheel.pulses + pulses_per_s * step_s
        if passed := math.floor(wheel.pulses) - math.floor(before):
            beyond = wheel.pulses - math.floor(wheel.pulses) - (passed < 0)
            late_s = self._random.uniform(0, INTERRUPT_DELAY_US / 1e6)
            wheel.count, wheel.edge_s = (
                wheel.count + 2 * passed,
                min(now_s, now_s - beyond / pulses_per_s + late_s),
            )

    def _guard(self, wheel: Wheel, now_s: float) -> None:
        began_s, count = wheel.window
        if now_s - began_s >= SPEED_WINDOW_S:
            wheel.edges_per_s = (abs(wheel.count - count) - 2) / (now_s - began_s)
            wheel.window = now_s, wheel.count
        if wheel.state == ARMED and wheel.edges_per_s > wheel.limit_per_s:
            wheel.state = OVERSPEED
        if wheel.state == ARMED and now_s - wheel.fed_s > wheel.timeout_s:
            wheel.state = TIMED_OUT

    def _drive(self, wheel: Wheel) -> None:
        motor, settings = wheel.motor, wheel.motor.settings
        assert settings.pins
        motor.on = wheel.state == ARMED and wheel.level != COAST
        share = wheel.level / FULL_LEVEL if motor.on else 0.0
        if settings.steps_per_turn:
            motor.setpoint = share * wheel.limit_per_s * math.tau / settings.steps_per_turn
        elif settings.pins.output == "servo":
            reverse_us, stop_us, forward_us = settings.pulse_us or DEFAULT_PULSE_US
            follow_pulse(
                motor, stop_us + int(abs(share) * ((reverse_us if share < 0 else forward_us) - stop_us))
            )
        else:
            motor.setpoint = round(share * FULL_PWM) / FULL_PWM
            motor.on |= settings.pins.brake is not None and wheel.state not in (
                ARMED,
                DISARMED,
            )  # a shorted winding


def _clock_us(time_s: float) -> int:
    return int(time_s * 1e6) // CLOCK_STEP_US * CLOCK_STEP_US % 2**32


def _unescaped(piece: bytes) -> bytes:
    """Empty if an escape is wrong."""
    first, *others = piece.split(b"\xdb")
    if not all(other[:1] in (b"\xdc", b"\xdd") for other in others):
        return b""
    return first + b"".join((b"\xc0" if other[0] == 0xDC else b"\xdb") + other[1:] for other in others)


def _is_sound(body: bytes) -> bool:
    return 4 <= len(body) <= MAX_FRAME_BYTES and struct.pack("<H", crc16(body[:-2], 0xFFFF)) == body[-2:]
