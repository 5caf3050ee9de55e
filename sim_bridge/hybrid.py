"""Wheels bolted to a bench, flying a simulated body.

The momentum that each real rotor gains is given to its twin in the plant, whose body and IMU then respond.
The bench does not turn, so a real rotor's speed is its spin in inertial space; the flight code is told the
speed relative to the simulated body, as a tachometer on that body would read it. In an orbit, the
torquers, the magnetometer and the sun sensor are simulated too.
"""

import numpy as np

from drivers.rig import Rig
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import Config
from hil_configs.schema.faults import Fault
from hil_configs.schema.habits import Habits
from sim_bridge.layer import Layer
from sim_bridge.plant import Plant

UNLIMITED = 1e12
BRIDGED_PERIODS = 8  # a rotor that goes unheard is taken to keep its acceleration for this long


class HybridRig(Layer):
    def __init__(self, config: Config, inner: Rig) -> None:
        wheels = config.wheels
        super().__init__(wheels.wheel_count, inner)
        self.commands = inner.commands
        self._config, self._period_s = config, config.loop.period_s
        self._axes, self._inertia_kg_m2 = wheels.spin_axes, wheels.each(wheels.inertia_kg_m2)
        self._plant = Plant(_body_alone(config, 0.0))  # compiles now; `start` makes the one that flies
        self.truth = self._shown = type(self._plant.truth)(wheels.wheel_count)
        self._spin_rad_s, self._sampled_s = np.zeros(wheels.wheel_count), np.zeros(wheels.wheel_count)
        self._given_rad_s, self._slope_rad_s2 = np.zeros(wheels.wheel_count), np.zeros(wheels.wheel_count)
        self._has_begun = False

    def read(self, time_s: float) -> None:
        self.inner.read(time_s)
        real, told = self.inner.measurements, self.measurements
        if not self._has_begun:
            self._begin()
        fresh = real.wheel_time_s > self._sampled_s
        gained_rad_s, elapsed_s = (
            real.wheel_speed_rad_s - self._spin_rad_s,
            real.wheel_time_s - self._sampled_s,
        )
        self._slope_rad_s2[fresh] = gained_rad_s[fresh] / np.maximum(elapsed_s[fresh], self._period_s)
        self._spin_rad_s[:], self._sampled_s[:] = real.wheel_speed_rad_s, real.wheel_time_s

        # The body goes no further than the wheels' samples reach, so it answers to torques that were real.
        self._advance(min(time_s, max(float(self._sampled_s.max()), time_s - 3 * self._period_s)))
        imu = self._plant.measurements
        told.attitude_wxyz, told.attitude_time_s = imu.attitude_wxyz, imu.attitude_time_s
        told.rate_rad_s, told.rate_time_s = imu.rate_rad_s, imu.rate_time_s
        told.specific_force_m_s2, told.specific_force_time_s = (
            imu.specific_force_m_s2,
            imu.specific_force_time_s,
        )
        told.field_t, told.field_time_s = imu.field_t, imu.field_time_s
        told.sun_unit, told.sun_time_s = imu.sun_unit, imu.sun_time_s
        new = ~(real.wheel_time_s <= told.wheel_time_s)
        # A rotor that friction holds to the bench would be held to the body too, so it reads zero there as well.
        turning = real.wheel_speed_rad_s != 0
        told.wheel_speed_rad_s[new] = (
            real.wheel_speed_rad_s - turning * (self._axes @ self._plant.truth.rate_rad_s)
        )[new]
        told.wheel_time_s, told.wheel_error = real.wheel_time_s, real.wheel_error
        told.wheel_torque_nm = real.wheel_torque_nm
        self._shown.buffer[:] = self._plant.truth.buffer

    def write(self, time_s: float) -> None:
        self.inner.write(time_s)

    def inject(self, fault: Fault) -> None:
        (self.inner if fault.wheel else self._plant).inject(fault)

    def clear_faults(self, device: str) -> None:
        (self.inner if device.startswith("wheel") else self._plant).clear_faults(device)

    def _begin(self) -> None:
        real = self.inner.measurements
        self._has_begun = True
        self._given_rad_s[:] = self._spin_rad_s[:] = real.wheel_speed_rad_s
        self._sampled_s[:] = real.wheel_time_s
        relative_rad_s = real.wheel_speed_rad_s - self._axes @ np.radians(
            self._config.plant.initial_rate_deg_s
        )
        self._plant = Plant(_body_alone(self._config, (relative_rad_s / RAD_S_PER_RPM).tolist()))
        self._plant.sense()

    def _advance(self, until_s: float) -> None:
        plant = self._plant
        if (step_s := until_s - plant.time_s) < self._period_s / 10:
            return
        ahead_s = np.minimum(until_s - self._sampled_s, BRIDGED_PERIODS * self._period_s)
        spin_rad_s = self._spin_rad_s + self._slope_rad_s2 * ahead_s
        plant.commands.torque_nm = self._inertia_kg_m2 * (spin_rad_s - self._given_rad_s) / step_s
        self._given_rad_s = spin_rad_s
        plant.commands.dipole_a_m2 = self.commands.dipole_a_m2
        plant.commands.torquer_power = self.commands.torquer_power
        plant.command(plant.time_s)
        plant.advance(until_s)
        plant.sense()


def _body_alone(config: Config, wheel_speed_rpm: float | list[float]) -> Config:
    """Perfect wheels: friction, limits, lag, habits and faults are already in the measured speeds."""
    perfect = dict.fromkeys(("friction_scale", "motor_lag_s", "command_delay_s", "torque_noise_nm"), 0.0)
    faults = [fault for fault in config.plant.faults if not fault.wheel]
    plant = {**perfect, "torque_scale": 1.0, "faults": faults, "initial_wheel_speed_rpm": wheel_speed_rpm}
    wheels = {"max_torque_nm": UNLIMITED, "max_speed_rpm": UNLIMITED}
    no_habits = dict.fromkeys(Habits.model_fields)
    return config.model_copy(
        update={
            "plant": config.plant.model_copy(update=plant | no_habits),
            "wheels": config.wheels.model_copy(update=wheels | no_habits),
        }
    )
