"""The orbit, wrapped around the plant's kernels. It is worked out on a grid, and joined by cubics."""

import math
from collections.abc import Callable

import numpy as np

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import bind
from drivers.runtime.record import Floats
from hil_configs.schema.config import Config
from hil_configs.schema.orbit import Surface
from sim_bridge.plant.body import Body
from sim_bridge.plant.faults import Schedule
from sim_bridge.plant.noise import Noise
from sim_bridge.plant.orbit.devices import Devices, drive, sample
from sim_bridge.plant.orbit.ephemeris import Ephemeris
from sim_bridge.plant.orbit.pressures import air_pressure_pa, light_pressure_pa

GRID_S = 20.0  # in a low orbit, a cubic is then within 0.1 m and 0.1 nT
MOST_BATCH = 900  # intervals that are worked out together: five hours, so a bench run needs no second batch
CUBIC_FROM_NODES = np.linalg.inv(np.vander(GRID_S * np.arange(-1.0, 3.0), increasing=True))
TESLA_PER_NT = 1e-9


class InOrbit:
    """`command`, `advance` and `sense` stand in for the kernels that they are given."""

    def __init__(
        self,
        config: Config,
        records: tuple[Body, Schedule, WheelCommands, Measurements],
        command: Callable[[float], None],
        advance: Callable[[float, float], bool],
        sense: Callable[[], bool],
    ) -> None:
        assert config.orbit
        body, schedule, commands, measurements = records
        self._plant, self._space = plant, space = config.plant, body.space
        self._command, self._advance, self._sense = command, advance, sense
        self._ephemeris = Ephemeris(config.orbit, plant.clock_error_s)
        self._ephemeris.at([0.0, config.loop.duration_s])  # elements that fail do so before the run
        space.present, space.residual_a_m2 = 1, np.array(plant.residual_dipole_a_m2 or 0.0)
        space.air_arm_m3, space.light_arm_m3 = _arm_m3(plant.drag), _arm_m3(plant.solar_pressure)
        space.lag_s = config.torquers.lag_s if config.torquers else 0.0
        self._batch = min(MOST_BATCH, math.ceil(config.loop.duration_s / GRID_S) + 1)
        self._interval, self._ends_s = -1, 0.0
        self._next_interval()

        self._random = np.random.default_rng([plant.seed, 3])  # leaves other noise as it was
        devices = _make_devices(config, self._random)
        self._noise = Noise(normals=self._random.standard_normal(Noise.shapes["normals"]))
        self._drive = bind(drive, devices, schedule, commands, body)
        self._sample = bind(sample, devices, schedule, body, self._noise, measurements)

    def command(self, time_s: float) -> None:
        self._command(time_s)
        self._drive(time_s)

    def advance(self, until_s: float, max_step_s: float) -> bool:
        while until_s > self._ends_s:
            if not self._advance(self._ends_s, max_step_s):
                return False
            self._next_interval()
        return self._advance(until_s, max_step_s)

    def sense(self) -> bool:
        if self._sample():
            self._random.standard_normal(out=self._noise.normals)
            self._noise.used = 0
        return self._sense()

    def _next_interval(self) -> None:
        self._interval += 1
        if (place := self._interval % self._batch) == 0:
            self._nodes = self._rows(
                GRID_S * (self._interval + np.arange(-1, self._batch + 2, dtype=np.float64))
            )
        space = self._space
        space.cubic = CUBIC_FROM_NODES @ self._nodes[place : place + 4]
        space.origin_s, space.time_s = self._ends_s, math.nan
        self._ends_s += GRID_S

    def _rows(self, times_s: Floats) -> Floats:
        around = self._ephemeris.at(times_s)
        return np.column_stack(
            [
                around.position_gcrs_m,
                around.field_gcrs_t,
                air_pressure_pa(around, self._plant.drag),
                light_pressure_pa(around, self._plant.solar_pressure),
                around.sun_unit_gcrs,
                around.eclipse_margin_rad,
            ]
        )


def _arm_m3(surface: Surface | None) -> Floats:
    return np.multiply(surface.area_m2, surface.offset_m) if surface else np.zeros(3)


def _make_devices(config: Config, random: np.random.Generator) -> Devices:
    def true(figure: float | None, believed: float) -> float:
        return believed if figure is None else figure

    plant, devices = config.plant, Devices()
    field_draw, sun_draw = random.standard_normal((2, 3))
    if torquers := config.torquers:
        devices.torquer_count, devices.torquer_scale = torquers.count, true(plant.torquer_scale, 1.0)
        devices.axes[: torquers.count] = torquers.axes
        devices.max_dipole_a_m2[: torquers.count] = torquers.limits_a_m2
    if stated := config.magnetometer:
        devices.has_magnetometer = 1
        devices.field_sigma_t = TESLA_PER_NT * true(plant.magnetometer_noise_nt, stated.noise_nt)
        devices.field_bias_t = TESLA_PER_NT * true(plant.magnetometer_bias_nt, stated.bias_nt) * field_draw
        own_nt = true(plant.torquer_field_nt_per_a_m2, stated.torquer_field_nt_per_a_m2)
        devices.own_field_t_per_a_m2 = TESLA_PER_NT * own_nt
    if sun_sensor := config.sun_sensor:
        devices.has_sun_sensor, devices.sun_sigma_rad = 1, math.radians(sun_sensor.noise_deg)
        devices.sun_bias = math.radians(sun_sensor.bias_deg) * sun_draw
    return devices
