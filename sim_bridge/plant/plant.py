"""The plant: its parts put together and stepped through time."""

from collections.abc import Callable

import numpy as np

from drivers.errors import RigFailure
from drivers.rig import Measurements, Truth, WheelCommands
from drivers.runtime.kernel import bind, kernel
from hil_configs.schema.config import Config
from hil_configs.schema.faults import Fault, check_device
from sim_bridge.plant.body import Body, find_mobility
from sim_bridge.plant.build import make_bearings, make_body, make_motors, make_sensors
from sim_bridge.plant.extras import Extras
from sim_bridge.plant.faults import (
    MotorFaults,
    Schedule,
    SensorFaults,
    find_sensor_faults,
)
from sim_bridge.plant.fewer_sensors import FewerSensors, lacks_sensors
from sim_bridge.plant.motors import Motors, send
from sim_bridge.plant.noise import Noise, running_low
from sim_bridge.plant.sensors import Sensors, find_truth, sample_imu, sample_wheels
from sim_bridge.plant.stepping import advance_plain
from sim_bridge.plant.tracker import Tracker, has_timing


class Plant:
    """Fill `commands` and call `command`; `advance` time; `sense` to refresh `measurements` and `truth`."""

    def __init__(self, config: Config) -> None:
        count = config.wheels.wheel_count
        self.commands = WheelCommands(count, power=1)
        self.measurements = Measurements(count)
        self.truth = Truth(count)
        self._devices, self._max_step_s = config.devices, config.plant.max_step_s
        self._random = np.random.default_rng(config.plant.seed)
        self._body = make_body(config, self._random)
        self._motors = make_motors(config)
        self._schedule = Schedule()
        for fault in config.plant.faults:
            self._schedule.add(fault)
        sensors = make_sensors(config, self._random)
        self._noise = Noise()
        self._refill_noise()

        bind(find_mobility, self._body)()
        self._motor_faults = MotorFaults(count)
        self.command: Callable[..., None] = bind(send, self._motors, self.commands)
        moving = (self._body, self._motors, make_bearings(config), self._schedule, self._motor_faults)
        sensing = (
            self._body,
            self._motors,
            sensors,
            self._schedule,
            SensorFaults(count),
            self._noise,
            self.truth,
            self.measurements,
        )
        self._advance: Callable[[float, float], bool]
        self._sense: Callable[[], bool]
        if config.has_habits:
            from sim_bridge.plant.habits.wheels import RealWheels

            wheels = RealWheels(config, moving, sensing)
            self._advance, self._sense = wheels.advance, wheels.sense
        else:
            self._advance, self._sense = bind(advance_plain, *moving), bind(_sense, *sensing)
        if config.plant.has_extras:
            parts = (self._body, self._motors, self._noise, self.measurements)
            extras = Extras(config, *parts, self._advance, self._sense)
            self._advance, self._sense = extras.advance, extras.sense
        if lacks_sensors(config):
            self._sense = FewerSensors(config, self._body, self._noise, self.measurements, self._sense).sense
        if has_timing(config):
            self._sense = Tracker(config, self._body, sensors, self._sense).sense
        if config.orbit:
            from sim_bridge.plant.orbit.in_orbit import InOrbit

            records = (self._body, self._schedule, self.commands, self.measurements)
            orbit = InOrbit(config, records, self.command, self._advance, self._sense)
            self.command, self._advance, self._sense = orbit.command, orbit.advance, orbit.sense

    @property
    def time_s(self) -> float:
        return self._body.time_s

    def advance(self, until_s: float) -> None:
        if not self._advance(until_s, self._max_step_s):
            raise self._not_finite()

    def sense(self) -> None:
        if self._sense():
            self._refill_noise()

    def advance_and_sense(self, until_s: float) -> None:
        advance, sense = self._advance, self._sense
        if not advance(until_s, self._max_step_s):
            raise self._not_finite()
        if sense():
            self._refill_noise()

    def inject(self, fault: Fault) -> None:
        """Add a fault. One whose `at_s` has passed starts now."""
        check_device(fault.device, self._devices)
        self._schedule.add(fault, self.time_s)

    def clear_faults(self, device: str) -> None:
        check_device(device, self._devices)
        self._schedule.clear(device, self.time_s)

    def _not_finite(self) -> RigFailure:
        return RigFailure(
            f"the plant's state stopped being finite at {self.time_s:.3f} s; check the units of the "
            "inertias, rates and torques, or lower plant.max_step_s"
        )

    def _refill_noise(self) -> None:
        self._random.standard_normal(out=self._noise.normals)
        self._noise.used = 0


@kernel
def _sense(
    body: Body,
    motors: Motors,
    sensors: Sensors,
    schedule: Schedule,
    faults: SensorFaults,
    noise: Noise,
    truth: Truth,
    measurements: Measurements,
) -> bool:
    find_truth(body, motors, noise, truth)
    find_sensor_faults(schedule, faults, body.wheel_count, body.time_s)
    sample_imu(sensors, faults, noise, truth, measurements)
    sample_wheels(sensors, faults, noise, truth, measurements)
    return running_low(noise)
