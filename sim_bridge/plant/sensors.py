"""The IMU and the tachometers: truth in, measurements out."""

import math

from drivers.rig import Measurements, Truth
from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, PerWheel, Record, Vector
from sim_bridge.plant.body import RATE, SPEED, Body, add_imbalance, find_disturbance
from sim_bridge.plant.faults import SensorFaults
from sim_bridge.plant.motors import Motors
from sim_bridge.plant.noise import Noise, draw


class Sensors(Record):
    wheel_count: int
    speed_sigma_rad_s: PerWheel
    speed_resolution_rad_s: PerWheel
    gyro_sigma_rad_s: float
    gyro_drift_rad_s_sqrt_s: float
    attitude_sigma_rad: float

    gyro_bias_rad_s: Vector
    sampled_s: float


@kernel
def find_truth(body: Body, motors: Motors, noise: Noise, truth: Truth) -> None:
    """Also draws the motors' noise for the coming tick."""
    truth.time_s = body.time_s
    find_disturbance(body, body.time_s)
    add_imbalance(body, body.state)
    for j in range(4):
        truth.attitude_wxyz[j] = body.state[j]
    for axis in range(3):
        truth.rate_rad_s[axis] = body.state[RATE + axis]
        truth.disturbance_nm[axis] = body.disturbance_nm[axis]
    for i in range(body.wheel_count):
        truth.wheel_speed_rad_s[i] = body.state[SPEED + i]
        truth.motor_torque_nm[i] = motors.torque_nm[i]
        motors.noise_nm[i] = draw(noise, motors.noise_sigma_nm[i])


@kernel
def turned_slightly(q: Floats, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """The attitude `q`, turned about the body's axes by twice these small angles."""
    length = math.sqrt(1 + x * x + y * y + z * z)
    return (
        (q[0] - q[1] * x - q[2] * y - q[3] * z) / length,
        (q[1] + q[0] * x + q[2] * z - q[3] * y) / length,
        (q[2] + q[0] * y + q[3] * x - q[1] * z) / length,
        (q[3] + q[0] * z + q[1] * y - q[2] * x) / length,
    )


@kernel
def sample_imu(
    sensors: Sensors, faults: SensorFaults, noise: Noise, truth: Truth, measured: Measurements
) -> None:
    """Noise is drawn whatever the faults, so that runs with and without one differ by the fault alone."""
    time_s = truth.time_s
    drift_rad_s = sensors.gyro_drift_rad_s_sqrt_s * math.sqrt(max(0.0, time_s - sensors.sampled_s))
    sensors.sampled_s = time_s
    for axis in range(3):
        sensors.gyro_bias_rad_s[axis] += draw(noise, drift_rad_s)
        error_rad_s = sensors.gyro_bias_rad_s[axis] + faults.gyro_bias_rad_s[axis]
        measured.rate_rad_s[axis] = (
            truth.rate_rad_s[axis] + error_rad_s + draw(noise, sensors.gyro_sigma_rad_s)
        )
    measured.rate_time_s = time_s

    half_sigma = sensors.attitude_sigma_rad / 2
    x, y, z = draw(noise, half_sigma), draw(noise, half_sigma), draw(noise, half_sigma)
    if not faults.attitude_lost:
        q = measured.attitude_wxyz
        q[0], q[1], q[2], q[3] = turned_slightly(truth.attitude_wxyz, x, y, z)
        measured.attitude_time_s = time_s


@kernel
def quantised(value: float, step: float) -> float:
    return step * ((value / step + 0.5) // 1) if step > 0 else value


@kernel
def publish_speed(
    faults: SensorFaults, measured: Measurements, i: int, speed_rad_s: float, time_s: float
) -> None:
    if not faults.silent[i]:
        if not faults.frozen[i] or math.isnan(measured.wheel_time_s[i]):
            measured.wheel_speed_rad_s[i] = speed_rad_s
        measured.wheel_time_s[i] = time_s


@kernel
def sample_wheels(
    sensors: Sensors, faults: SensorFaults, noise: Noise, truth: Truth, measured: Measurements
) -> None:
    for i in range(sensors.wheel_count):
        speed_rad_s = (
            truth.wheel_speed_rad_s[i] + faults.spike_rad_s[i] + draw(noise, sensors.speed_sigma_rad_s[i])
        )
        speed_rad_s = quantised(speed_rad_s, sensors.speed_resolution_rad_s[i])
        publish_speed(faults, measured, i, speed_rad_s, truth.time_s)
