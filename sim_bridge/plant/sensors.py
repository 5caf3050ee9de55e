"""The IMU and the tachometers: truth in, measurements out."""

import math

from drivers.rig import Measurements, Truth
from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Matrix, PerWheel, Quaternion, Record, Vector
from sim_bridge.plant.body import RATE, SPEED, Body, find_outside_torque
from sim_bridge.plant.faults import SensorFaults
from sim_bridge.plant.motors import Motors
from sim_bridge.plant.noise import Noise, draw


class Sensors(Record):
    wheel_count: int
    speed_sigma_rad_s: PerWheel
    speed_resolution_rad_s: PerWheel
    gyro_sigma_rad_s: float
    gyro_drift_rad_s_sqrt_s: float
    gyro_response: Matrix  # its scale and axes: the reading for each unit of rate
    attitude_sigma_rad: Vector
    has_timing: int  # then tracker.py fills the next two before each sample

    has_fix: int
    seen_wxyz: Quaternion
    gyro_bias_rad_s: Vector
    sampled_s: float


@kernel
def find_truth(body: Body, motors: Motors, noise: Noise, truth: Truth) -> None:
    """Also draws the motors' noise for the coming tick."""
    truth.time_s = body.time_s
    find_outside_torque(body, body.state, body.time_s)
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
def turned_by(q: Floats, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """The attitude `q`, turned about the body's axes by this rotation vector."""
    angle_rad = math.sqrt(x * x + y * y + z * z)
    factor = math.tan(angle_rad / 2) / angle_rad if angle_rad > 0 else 0.0
    return turned_slightly(q, factor * x, factor * y, factor * z)


@kernel
def _sample_gyro(
    sensors: Sensors, faults: SensorFaults, noise: Noise, truth: Truth, measured: Measurements
) -> None:
    drift_rad_s = sensors.gyro_drift_rad_s_sqrt_s * math.sqrt(max(0.0, truth.time_s - sensors.sampled_s))
    sensors.sampled_s = truth.time_s
    renewed = not faults.gyro_silent and (not faults.gyro_frozen or math.isnan(measured.rate_time_s))
    for axis in range(3):
        sensors.gyro_bias_rad_s[axis] += draw(noise, drift_rad_s)
        rate_rad_s, error_rad_s = 0.0, sensors.gyro_bias_rad_s[axis] + faults.gyro_bias_rad_s[axis]
        for other in range(3):
            rate_rad_s += sensors.gyro_response[axis, other] * truth.rate_rad_s[other]
        rate_rad_s = rate_rad_s + error_rad_s + draw(noise, sensors.gyro_sigma_rad_s)
        if renewed:
            measured.rate_rad_s[axis] = rate_rad_s
    if not faults.gyro_silent:
        measured.rate_time_s = truth.time_s


@kernel
def sample_imu(
    sensors: Sensors, faults: SensorFaults, noise: Noise, truth: Truth, measured: Measurements
) -> None:
    """Noise is drawn whatever the faults, so that runs with and without one differ by the fault alone."""
    _sample_gyro(sensors, faults, noise, truth, measured)
    sigma = sensors.attitude_sigma_rad
    x, y, z = draw(noise, sigma[0] / 2), draw(noise, sigma[1] / 2), draw(noise, sigma[2] / 2)
    if faults.attitude_lost or (sensors.has_timing and not sensors.has_fix):
        return
    if not faults.attitude_frozen or math.isnan(measured.attitude_time_s):
        q, jump = measured.attitude_wxyz, faults.attitude_jump_rad
        q[0], q[1], q[2], q[3] = turned_slightly(
            sensors.seen_wxyz if sensors.has_timing else truth.attitude_wxyz, x, y, z
        )
        if jump[0] or jump[1] or jump[2]:
            q[0], q[1], q[2], q[3] = turned_by(q, jump[0], jump[1], jump[2])
    measured.attitude_time_s = truth.time_s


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
