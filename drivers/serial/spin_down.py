"""The controlled stop that `rig.on_exit = "spin_down"` asks for."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.rig import Measurements
from drivers.runtime.record import Floats
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import Config


class SpinDown:
    """Brakes each rotor to rest at half its torque. It gives a wheel up as soon as anything looks wrong."""

    def __init__(self, config: Config) -> None:
        wheels, each = config.wheels, config.wheels.each
        self._torque_nm = each(wheels.max_torque_nm) / 2
        self._ease_s = max(0.2, 6 * (config.loop.period_s + wheels.command_delay_s))
        self._inertia_kg_m2 = each(wheels.inertia_kg_m2)
        top_rad_s = each(wheels.max_speed_rpm) * RAD_S_PER_RPM
        noise_rad_s = (5 * each(wheels.speed_noise_rpm) + each(wheels.speed_resolution_rpm)) * RAD_S_PER_RPM
        self._rest_rad_s = 0.002 * top_rad_s + noise_rad_s
        self._slowest_rad_s = np.full(wheels.wheel_count, math.inf)
        self._slowed_s = np.zeros(wheels.wheel_count)
        self.limit_s = (
            float(np.max(1.2 * self._inertia_kg_m2 * top_rad_s / self._torque_nm)) + 8 * self._ease_s
        )

    def torques(self, time_s: float, measured: Measurements, braking: NDArray[np.bool_]) -> Floats:
        """Clears `braking` for a wheel that is at rest, or unheard, or that speeds up or will not slow."""
        speed_rad_s = np.abs(measured.wheel_speed_rad_s)
        self._slowed_s[speed_rad_s < self._slowest_rad_s - self._rest_rad_s / 2] = time_s
        self._slowest_rad_s[self._slowed_s == time_s] = speed_rad_s[self._slowed_s == time_s]
        acceleration_rad_s2 = self._torque_nm / self._inertia_kg_m2
        braking &= speed_rad_s > self._rest_rad_s
        braking &= time_s - measured.wheel_time_s < 2 * self._ease_s
        braking &= speed_rad_s < self._slowest_rad_s + self._rest_rad_s + acceleration_rad_s2 * self._ease_s
        braking &= time_s - self._slowed_s < 3 * (self._ease_s + self._rest_rad_s / acceleration_rad_s2)
        wanted_nm = -self._inertia_kg_m2 * measured.wheel_speed_rad_s / self._ease_s
        return np.clip(wanted_nm, -self._torque_nm, self._torque_nm) * braking
