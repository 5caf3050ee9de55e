"""Sensors that are missing: no attitude sensor, perhaps an accelerometer in its place, and no tachometer."""

import math
from collections.abc import Callable

from drivers.rig import Measurements
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import PerWheelInt, Record
from hil_configs.schema.base import GRAVITY_M_S2
from hil_configs.schema.config import Config
from sim_bridge.plant.body import Body, up_in_body
from sim_bridge.plant.build import true_figure
from sim_bridge.plant.noise import Noise, draw


class Fitted(Record):
    has_tachometer: PerWheelInt
    has_attitude_sensor: int
    has_accelerometer: int
    accelerometer_sigma_m_s2: float


def lacks_sensors(config: Config) -> bool:
    return config.imu.attitude_from != "sensor" or not config.wheels.all_have_tachometers


class FewerSensors:
    """`sense` stands in for the kernel that it is given."""

    def __init__(
        self, config: Config, body: Body, noise: Noise, measurements: Measurements, sense: Callable[[], bool]
    ) -> None:
        fitted = Fitted(
            config.wheels.wheel_count,
            has_tachometer=config.wheels.tachometer,
            has_attitude_sensor=int(config.imu.attitude_from == "sensor"),
            has_accelerometer=int(config.imu.attitude_from == "gravity"),
            accelerometer_sigma_m_s2=true_figure(config, "accelerometer_noise_m_s2"),
        )
        self._sense, self._withhold = sense, bind(_withhold, fitted, body, noise, measurements)

    def sense(self) -> bool:
        running_low = self._sense()
        self._withhold()
        return running_low


@kernel
def _withhold(fitted: Fitted, body: Body, noise: Noise, measured: Measurements) -> None:
    for i in range(body.wheel_count):
        if not fitted.has_tachometer[i]:
            measured.wheel_speed_rad_s[i] = 0.0
            measured.wheel_time_s[i] = measured.wheel_torque_nm[i] = math.nan
    if fitted.has_attitude_sensor:
        return
    # It sits at the pivot, so it feels gravity alone. A fault that loses the attitude silences it.
    up = up_in_body(body, body.state)
    for axis in range(3 if fitted.has_accelerometer else 0):
        force_m_s2 = GRAVITY_M_S2 * up[axis] + draw(noise, fitted.accelerometer_sigma_m_s2)
        if not math.isnan(measured.attitude_time_s):
            measured.specific_force_m_s2[axis] = force_m_s2
            measured.specific_force_time_s = body.time_s
    measured.attitude_time_s = math.nan
    for j in range(4):
        measured.attitude_wxyz[j] = 0.0
