"""The sketch's machine code in simavr, as an emulator: the plant's motors are on its pins, and its IMU on its bus."""

import ctypes
import math
import struct
from collections import deque
from ctypes import POINTER, c_char_p, c_double, c_int, c_uint8

from drivers.firmware.atmega328p import ANALOG_PINS
from drivers.firmware.wiring import imu_address
from sim_bridge.emulators.arduino import GYRO_OFFSET_DEG_S, ArduinoEmulator, follow_pulse
from sim_bridge.emulators.base import BoardEmulator

STEP_WINDOW_S = 0.01  # over which a stepper's rotor averages its steps
NO_STEPS_S = 0.1


class _Board(ctypes.Structure):
    _fields_ = (
        ("i2c_address", c_int),
        ("has_pages", c_int),
        ("bus_hangs", c_int),
        ("registers", c_uint8 * 256 * 2),
    )


SIGNATURES = {
    "run_until": (c_int, c_double),
    "send_bytes": (None, c_char_p, c_int),
    "take_bytes": (c_int, c_char_p),
    "spin": (None, c_int, c_int, c_int, c_double),
    "hang": (None,),
    **dict.fromkeys(("mean_level", "rises", "rose_s", "high_s"), (c_double, c_int)),
}


class Cpu:
    """The functions of board.c, as methods."""

    def __init__(self, simulator, elf):
        library = ctypes.CDLL(str(simulator))
        library.open_board.restype = POINTER(_Board)
        handle = library.open_board(bytes(elf))
        self.wired = handle.contents
        for name, (result, *arguments) in SIGNATURES.items():
            function = getattr(library, name)
            function.restype, function.argtypes = result, [POINTER(_Board), *arguments]
            setattr(self, name, lambda *values, function=function: function(handle, *values))


def _counts(layout, per_deg_s, per_m_s2, rate_rad_s, force_m_s2):
    rates_deg_s = [
        math.degrees(rate) + offset for rate, offset in zip(rate_rad_s, GYRO_OFFSET_DEG_S, strict=True)
    ]
    values = [*(per_m_s2 * force for force in force_m_s2), *(per_deg_s * rate for rate in rates_deg_s)]
    return struct.pack(layout, *(max(-32768, min(32767, round(value))) for value in values))


def _mpu6050(registers, *felt):
    """It starts asleep, and its scales are those that have been set."""
    page = registers[0]
    if not page[0x6B] & 0x40:
        scales = 131 / 2 ** (page[0x1B] >> 3 & 3), 16384 / 2 ** (page[0x1C] >> 3 & 3) / 9.80665
        page[0x3B:0x49] = _counts(">3h2x3h", *scales, *felt)


def _bno055(registers, *felt):
    """It gives data only in a mode with both sensors, and in the units that have been chosen."""
    page = registers[0]
    if page[0x3D] & 0x0F in (5, 7) and page[0x3E] == 0:
        scales = math.radians(900) if page[0x3B] & 2 else 16, 1000 / 9.80665 if page[0x3B] & 1 else 100
        page[0x08:0x1A] = _counts("<3h6x3h", *scales, *felt)


CHIPS = {"mpu6050": (_mpu6050, {0x6B: 0x40, 0x75: 0x68}), "bno055": (_bno055, {0x00: 0xA0, 0x3B: 0x80})}


def machine_code(simulator, elf):
    """A class to stand in for `ArduinoEmulator`."""
    return type("Built", (Machine,), {"files": (simulator, elf)})


class Machine(BoardEmulator):
    frame_boundary = ArduinoEmulator.frame_boundary
    counts_edges = True
    turnaround_s = 0.0
    period_s = 0.002  # between looks at the pins

    def __init__(self, motors, imu):
        super().__init__(sorted(motors, key=lambda motor: motor.settings.channel or 1), imu)
        self.cpu, self.time_s = Cpu(*self.files), 0.0
        self._buffer = ctypes.create_string_buffer(1 << 16)
        self._steps = [deque() for _ in motors]
        self._pins = [
            {use: ANALOG_PINS.get(pin, pin) for use, pin in motor.settings.pins.used.items()}
            for motor in self.motors
        ]
        if imu:
            self.cpu.wired.i2c_address, self.cpu.wired.has_pages = imu_address(imu), imu.chip == "bno055"
            self.power_up_imu()

    def power_up_imu(self):
        page = self.cpu.wired.registers[0]
        page[:] = [CHIPS[self.imu.chip][1].get(address, 0) for address in range(256)]

    def receive(self, data, now_s):
        self.tick(now_s)
        self.cpu.send_bytes(data, len(data))
        return []

    def report(self, rate_rad_s, force_m_s2, now_s):
        self.tick(now_s)
        if self.imu:
            CHIPS[self.imu.chip][0](self.cpu.wired.registers, rate_rad_s, force_m_s2)
        size = self.cpu.take_bytes(self._buffer)
        return [self._buffer[:size]] if size else []

    def tick(self, now_s):
        assert self.cpu.run_until(now_s), "the CPU has crashed"
        self.time_s = now_s
        for i, (motor, pins) in enumerate(zip(self.motors, self._pins, strict=True)):
            if "a" in pins:
                pulses_per_s = (motor.speed_rad_s or 0.0) * motor.settings.pulses_per_turn / math.tau
                self.cpu.spin(i, pins["a"], pins.get("b", -1), pulses_per_s)
            self._drive(i, motor, pins)

    def active(self, i, use):
        """For what share of the time. A resistor holds a floating pin idle."""
        level = self.cpu.mean_level(self._pins[i][use])
        is_low = use in (self.motors[i].settings.active_low or ())
        return 0.0 if math.isnan(level) else 1 - level if is_low else level

    def _drive(self, i, motor, pins):
        if "servo" in pins:
            is_recent = (
                self.cpu.rises(pins["servo"]) > 1 and self.time_s - self.cpu.rose_s(pins["servo"]) < 0.1
            )
            follow_pulse(motor, 1e6 * self.cpu.high_s(pins["servo"]))
            motor.on &= is_recent
            return
        forwards = self.active(i, "direction")
        motor.on = bool(self.active(i, "enable")) if "enable" in pins else True
        if "reverse" in pins:  # with both inputs low, a bridge lets go
            motor.on &= bool(forwards or self.active(i, "reverse"))
        size = self.active(i, "pwm") if "pwm" in pins else self._step_rate_rad_s(i, pins["step"])
        motor.setpoint = size if forwards else -size
        if "brake" in pins and self.active(i, "brake"):
            motor.on, motor.setpoint = True, 0.0

    def _step_rate_rad_s(self, i, pin):
        steps, latest = self._steps[i], (self.cpu.rose_s(pin), self.cpu.rises(pin))
        if not steps or latest != steps[-1]:
            steps.append(latest)
        while len(steps) > 2 and latest[0] - steps[1][0] > STEP_WINDOW_S:
            steps.popleft()
        if len(steps) < 2 or self.time_s - latest[0] > NO_STEPS_S:
            return 0.0
        steps_per_s = (latest[1] - steps[0][1]) / (latest[0] - steps[0][0])
        return steps_per_s * math.tau / self.motors[i].settings.steps_per_turn
