"""All the emulated devices of a config, on their wires and backed by one plant. It has no clock or I/O."""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from drivers.device import Driver
from drivers.rig import Truth
from drivers.runtime.quaternions import inverse, product, rotated
from drivers.serial.registry import driver_class
from hil_configs.errors import ConfigError
from hil_configs.habits import SPEED_DRIVE, true_habits
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import Config
from hil_configs.schema.faults import Fault
from hil_configs.schema.rig import RigImu
from sim_bridge.emulators.arduino import ArduinoEmulator
from sim_bridge.emulators.base import BoardEmulator, Emulator, ImuEmulator, Motor, WheelEmulator
from sim_bridge.emulators.nsp import NspEmulator
from sim_bridge.emulators.odrive import ODriveEmulator
from sim_bridge.emulators.simplefoc import SimpleFocEmulator
from sim_bridge.emulators.vesc import VescEmulator
from sim_bridge.emulators.vn100 import Vn100Emulator
from sim_bridge.emulators.wire import Timed, Wire
from sim_bridge.emulators.witmotion import AUTO_ZERO_OFF, WitMotionEmulator
from sim_bridge.emulators.xsens import XsensEmulator
from sim_bridge.plant import Plant

EMULATORS: dict[str, type[Emulator]] = {
    "odrive": ODriveEmulator,
    "vesc": VescEmulator,
    "nsp": NspEmulator,
    "simplefoc": SimpleFocEmulator,
    "arduino": ArduinoEmulator,
    "vn100": Vn100Emulator,
    "xsens": XsensEmulator,
    "witmotion": WitMotionEmulator,
}
HOUSEKEEPING_S = 0.01
FIRST_SAMPLE_S = 0.003  # off the beat of the housekeeping
SPIKE_S = 0.002
BLIND_M_S2 = (0.0, 0.0, 0.1)  # what an accelerometer reads when a fault has lost the attitude
BOARD_BUFFER_BYTES = 64
BOLTED_DOWN = 1e9  # times the body's inertia

# How the plant's inertial frame lies in east, north and up.
_ROOT_HALF = math.sqrt(0.5)
_WORLD = {"ned": (0, _ROOT_HALF, _ROOT_HALF, 0), "nwu": (_ROOT_HALF, 0, 0, _ROOT_HALF), "enu": (1, 0, 0, 0)}
_WORLD["start"] = (math.cos(0.6), 0, 0, math.sin(0.6))  # no table happens to face east


def emulator_class(kind: str) -> Any:
    if found := EMULATORS.get(kind) or driver_class(kind, Driver).emulator:
        return found
    raise ConfigError(
        f"--virtual-rig: {kind!r} has no emulator; name one in the driver's `emulator` attribute"
    )


class EmulatedDevices:
    """The plant stands still until `begin`, so that its time is the loop's however long start-up takes."""

    def __init__(self, config: Config, now_s: float) -> None:
        assert config.rig is not None
        rig, each = config.rig, config.wheels.each
        self.now_s = self._born_s = now_s
        self._config, self._rig, self._origin_s = config, rig, math.inf
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._plant = Plant(_as_the_emulators_need_it(config))
        self._spikes = [fault for fault in config.plant.faults if fault.kind == "tach_spike"]
        self._spiked_s: dict[Fault, float] = {}
        self._signs = each(rig.virtual.wheel_sign or rig.wheel_sign)
        told = each(config.plant.torque_scale)
        self._gains = self._signs * np.where(told == 1, each(rig.torque_scale), told)

        true = true_habits(config.wheels, config.plant)
        self._setpoint_gains = np.where(true["drive"] == SPEED_DRIVE, self._signs, self._gains)

        top_rad_s = each(config.wheels.max_speed_rpm) * RAD_S_PER_RPM
        self.motors = [Motor(wheel, float(top)) for wheel, top in zip(rig.wheels, top_rad_s, strict=True)]
        for motor, least_rpm, no_load_rpm in zip(
            self.motors, each(config.wheels.least_speed_rpm), true["no_load_speed_rpm"], strict=True
        ):
            if no_load_rpm:
                motor.least_duty = least_rpm / no_load_rpm
        self.wires = {port: self._plug_in(port, names) for port, names in rig.ports.items()}
        self._housekeep()

    @property
    def next_event_s(self) -> float:
        return self._events[0][0]

    def begin(self, origin_s: float) -> None:
        self._origin_s = origin_s
        for unplug in self._rig.virtual.unplug:
            wire = self.wires[self._rig.devices[unplug.device].port]
            self._at(origin_s + unplug.at_s, partial(setattr, wire, "plugged", False))
            self._at(origin_s + (unplug.until_s or math.inf), partial(setattr, wire, "plugged", True))

    def open(self, wire: Wire) -> None:
        """The host opens a port."""
        if wire.emulator.resets_on_open and self._rig.virtual.boot_s:
            wire.emulator.reset()
            wire.deaf_until_s = self.now_s + self._rig.virtual.boot_s

    def advance(self, until_s: float) -> None:
        while self.next_event_s <= until_s:
            time_s, _, action = heapq.heappop(self._events)
            self.now_s = max(self.now_s, time_s)
            action()
        self.now_s = max(self.now_s, until_s)

    def send(self, wire: Wire, data: bytes) -> None:
        """The host writes to a port."""
        for time_s, piece in wire.to_device(data, self.now_s):
            self._at(time_s, partial(self._receive, wire, piece))

    def truth(self) -> Truth:
        """In the frame that the flight code's commands are in."""
        self._sense()
        truth = self._plant.truth
        if (
            self._rig.imu
            and self._rig.imu.reference == "start"
            and self._config.imu.attitude_from == "sensor"
        ):
            start = inverse(self._config.plant.initial_attitude_wxyz)
            truth.attitude_wxyz[:] = product(start, truth.attitude_wxyz.tolist())
        return truth

    def inject(self, fault: Fault) -> None:
        self._sense()
        if fault.kind == "tach_spike":
            self._spikes.append(fault)
        else:
            self._plant.inject(fault)

    def clear_faults(self, device: str) -> None:
        self._sense()
        self._plant.clear_faults(device)

    def _plug_in(self, port: str, names: list[str]) -> Wire:
        rig, device = self._rig, self._rig.devices[names[0]]
        make, motors = (
            emulator_class(device.kind),
            [each for each in self.motors if each.settings.port == port],
        )
        is_board = issubclass(make, BoardEmulator)
        emulator = make(motors, rig.imu if "imu" in names else None) if is_board else make(motors or device)
        wire = Wire(
            emulator, rig.virtual.baud or device.baud, rig.virtual, f"{self._config.plant.seed} {names[0]}"
        )
        self.open(wire)
        if isinstance(emulator, WitMotionEmulator):
            emulator.registers[AUTO_ZERO_OFF] = int(not rig.virtual.gyro_auto_zero)
        if is_board:
            self._at(self.now_s + FIRST_SAMPLE_S, partial(self._feel, wire, emulator))
        elif isinstance(device, RigImu):
            self._at(self.now_s + FIRST_SAMPLE_S, partial(self._stream, wire, emulator, device))
        return wire

    def _at(self, time_s: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time_s, next(self._order), action))

    def _sense(self) -> None:
        self._plant.advance(max(self._plant.time_s, self.now_s - self._origin_s))
        self._plant.sense()

    def _read_tachometers(self) -> None:
        self._sense()
        measured, time_s = self._plant.measurements, self._plant.time_s
        speeds = (self._signs * measured.wheel_speed_rad_s).tolist()
        for motor, speed_rad_s, sampled_s in zip(
            self.motors, speeds, measured.wheel_time_s.tolist(), strict=True
        ):
            motor.speed_rad_s = speed_rad_s if sampled_s == time_s else None
        for motor, true_rad_s in zip(self.motors, self._plant.truth.wheel_speed_rad_s.tolist(), strict=True):
            motor.is_at_rest = true_rad_s == 0
        for motor, torque_nm, gain in zip(
            self.motors, measured.wheel_torque_nm.tolist(), self._gains, strict=True
        ):
            motor.sensed_nm = torque_nm / gain if gain and math.isfinite(torque_nm) else None

    def _drive_motors(self) -> None:
        self._plant.commands.torque_nm = self._gains * [motor.torque_nm for motor in self.motors]
        self._plant.commands.setpoint = self._setpoint_gains * [motor.setpoint for motor in self.motors]
        self._plant.commands.power[:] = [motor.on for motor in self.motors]
        self._plant.command(self._plant.time_s)

    def _housekeep(self) -> None:
        self._read_tachometers()
        for motor in self.motors:
            motor.angle_rad += (motor.speed_rad_s or 0.0) * HOUSEKEEPING_S
        for wire in self.wires.values():
            if isinstance(wire.emulator, WheelEmulator):
                wire.emulator.tick(self.now_s - self._born_s)
        self._drive_motors()
        self._at(self.now_s + HOUSEKEEPING_S, self._housekeep)

    def _receive(self, wire: Wire, data: bytes) -> None:
        if not wire.plugged or self.now_s < wire.deaf_until_s:
            return
        self._read_tachometers()
        spikes = [fault for fault in self._spikes if self._add_spike(fault, wire)]
        replies = wire.emulator.receive(data, self.now_s - self._born_s)
        if replies:
            self._spiked_s = dict.fromkeys(spikes, self.now_s) | self._spiked_s
        self._drive_motors()
        self._deliver(wire, wire.to_host(replies, self.now_s + wire.emulator.turnaround_s))

    def _add_spike(self, fault: Fault, wire: Wire) -> bool:
        """The plant would spend a spike on a sample that no one asked for, so it is kept for a reply."""
        motor = self.motors[(fault.wheel or 1) - 1]
        due = fault.at_s <= self._plant.time_s and self.now_s < self._spiked_s.get(fault, math.inf) + SPIKE_S
        if not due or self.wires[motor.settings.port] is not wire or motor.speed_rad_s is None:
            return False
        motor.speed_rad_s += fault.size * RAD_S_PER_RPM * self._signs[(fault.wheel or 1) - 1]
        return True

    def _stream(self, wire: Wire, imu: ImuEmulator, settings: RigImu) -> None:
        self._sense()
        measured, mounting = self._plant.measurements, settings.mounting_wxyz
        attitude = product(product(_WORLD[settings.reference], measured.attitude_wxyz.tolist()), mounting)
        rate = rotated(inverse(mounting), measured.rate_rad_s.tolist())
        is_fresh = measured.attitude_time_s == self._plant.time_s
        frames = imu.stream(attitude if is_fresh else None, rate, self.now_s - self._born_s)
        is_heard = measured.rate_time_s == self._plant.time_s  # no make sends a frame without its gyro
        if is_heard and wire.backlog_s(self.now_s) < 0.02:  # else its output buffer overflows
            pieces = wire.to_host(frames, self.now_s)
            self._deliver(wire, [(time_s + settings.latency_s, piece) for time_s, piece in pieces])
        self._at(self.now_s + imu.period_s, partial(self._stream, wire, imu, settings))

    def _feel(self, wire: Wire, board: BoardEmulator) -> None:
        """A board's IMU takes a sample, which comes out of its filter a little later."""
        self._sense()
        measured, to_sensor = (
            self._plant.measurements,
            inverse(board.imu.mounting_wxyz if board.imu else _WORLD["enu"]),
        )
        rate_rad_s = measured.rate_rad_s.copy()
        if self.now_s < self._origin_s:  # held still, and let go with a push
            rate_rad_s -= self._plant.truth.rate_rad_s
        is_fresh = measured.specific_force_time_s == self._plant.time_s
        force_m_s2 = measured.specific_force_m_s2.tolist() if is_fresh else BLIND_M_S2
        felt = rotated(to_sensor, rate_rad_s.tolist()), rotated(to_sensor, force_m_s2)
        delay_s = board.imu_delay_s + (board.imu.latency_s if board.imu else 0.0)
        self._at(self.now_s + delay_s, partial(self._report, wire, board, *felt))
        self._at(self.now_s + board.period_s, partial(self._feel, wire, board))

    def _report(
        self, wire: Wire, board: BoardEmulator, rate_rad_s: Sequence[float], force_m_s2: Sequence[float]
    ) -> None:
        self._read_tachometers()
        spikes = [fault for fault in self._spikes if self._add_spike(fault, wire)]
        self._spiked_s = dict.fromkeys(spikes, self.now_s) | self._spiked_s
        frames = board.report(rate_rad_s, force_m_s2, self.now_s - self._born_s)
        self._drive_motors()
        if wire.backlog_s(self.now_s) < BOARD_BUFFER_BYTES * 10 / wire.baud:
            self._deliver(wire, wire.to_host(frames, self.now_s))

    def _deliver(self, wire: Wire, pieces: Timed) -> None:
        def arrive(piece: bytes) -> None:
            if wire.plugged:
                wire.arrived = (wire.arrived + piece)[-4096:]

        for time_s, piece in pieces:
            self._at(time_s, partial(arrive, piece))


def _as_the_emulators_need_it(config: Config) -> Config:
    """The wires supply the command delay, and the emulators the torque scale and the spikes."""
    assert config.rig is not None
    changes: dict[str, Any] = {
        "command_delay_s": config.plant.command_delay_s or 0.0,
        "torque_scale": 1.0,
        "faults": [fault for fault in config.plant.faults if fault.kind != "tach_spike"],
    }
    changes |= _firmware_habits(config)
    if config.rig.bench == "hybrid":
        changes |= {"inertia_scale": BOLTED_DOWN, "initial_rate_deg_s": (0.0, 0.0, 0.0)}
    wheels = config.wheels.model_copy(update={"tachometer": True})  # it is the driver that gives no speed
    plant = config.plant.model_copy(update=changes)
    return config.model_copy(
        update={"plant": plant, "wheels": wheels, "orbit": None}
    )  # a bench stays on the ground


def _firmware_habits(config: Config) -> dict[str, Any]:
    """A make with a PLL has it whatever the config believes. A filter that `[wheels]` states stands for it."""
    assert config.rig is not None
    makes = [emulator_class(wheel.kind) for wheel in config.rig.wheels]
    if not (config.has_habits or any(make.speed_pll or make.reads_current for make in makes)):
        return {}
    true = true_habits(config.wheels, config.plant)
    filter_s, kp, ki = (
        true[key].tolist() for key in ("speed_filter_s", "speed_pll_kp_per_s", "speed_pll_ki_per_s2")
    )
    for i, make in enumerate(makes):
        if make.speed_pll and config.plant.speed_filter_s is None:
            filter_s[i] = 0.0
        if make.speed_pll and not ki[i] and config.plant.speed_pll_ki_per_s2 is None:
            kp[i], ki[i] = make.speed_pll
    return {
        "speed_filter_s": filter_s,
        "speed_pll_kp_per_s": kp,
        "speed_pll_ki_per_s2": ki,
        "reports_current": [make.reads_current for make in makes],
        "tachometer_edges": [
            0 if make.counts_edges else edges
            for make, edges in zip(makes, true["tachometer_edges"].tolist(), strict=True)
        ],
        "speed_repeats": True,  # no reply says how old its reading is
    }
