"""What a wheel answers when it is asked: the speed in its register, and the current that went with it."""

import math

from drivers.rig import Measurements
from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, PerWheelInt, Record
from sim_bridge.plant.faults import SensorFaults
from sim_bridge.plant.habits.tachometers import Tachometers
from sim_bridge.plant.noise import Noise, draw
from sim_bridge.plant.sensors import Sensors, publish_speed, quantised


class Reports(Record):
    repeats: PerWheelInt  # an old reading is given the time of asking
    current_scale: PerWheel  # NaN: the wheel reports no current
    current_sigma_nm: PerWheel

    register_nm: PerWheel  # the winding's torque when the register was written
    spike_rad_s: PerWheel  # waits for the next new reading
    taken_s: PerWheel
    speed_rad_s: PerWheel
    torque_nm: PerWheel


@kernel
def report(
    reports: Reports,
    tachometers: Tachometers,
    sensors: Sensors,
    faults: SensorFaults,
    noise: Noise,
    habit_noise: Noise,
    measured: Measurements,
    i: int,
    time_s: float,
) -> None:
    """Noise enters once for each new reading, so that a repeat is exact."""
    speed_noise_rad_s = draw(noise, sensors.speed_sigma_rad_s[i])
    current_noise_nm = draw(habit_noise, reports.current_sigma_nm[i])
    reports.spike_rad_s[i] += faults.spike_rad_s[i]
    if tachometers.register_s[i] > reports.taken_s[i] or tachometers.period_s[i] == 0:
        speed_rad_s = tachometers.register_rad_s[i] + reports.spike_rad_s[i]
        if not tachometers.register_idle[i]:
            speed_rad_s += speed_noise_rad_s
        reports.speed_rad_s[i] = quantised(speed_rad_s, sensors.speed_resolution_rad_s[i])
        reports.torque_nm[i] = reports.current_scale[i] * reports.register_nm[i] + current_noise_nm
        reports.taken_s[i], reports.spike_rad_s[i] = tachometers.register_s[i], 0.0

    stamp_s = time_s if reports.repeats[i] else reports.taken_s[i]
    publish_speed(faults, measured, i, reports.speed_rad_s[i], stamp_s)
    if not faults.silent[i] and not math.isnan(reports.current_scale[i]):
        measured.wheel_torque_nm[i] = reports.torque_nm[i]
