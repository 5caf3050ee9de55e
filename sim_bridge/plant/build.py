"""The plant's records from a config: `[plant]` where it speaks, else what the flight code believes."""

import math
from typing import Any

import numpy as np

from drivers.runtime.record import Floats
from hil_configs.schema.base import GRAVITY_M_S2, RAD_S_PER_RPM
from hil_configs.schema.config import Config
from hil_configs.schema.spacecraft import orthonormal_basis
from sim_bridge.plant.bearings import Bearings
from sim_bridge.plant.body import RATE, SPEED, Body
from sim_bridge.plant.motors import Motors
from sim_bridge.plant.sensors import Sensors


def true_figure(config: Config, key: str) -> Any:
    """A key that `[plant]` shares with `[wheels]` or `[imu]`."""
    believed = config.wheels if hasattr(config.wheels, key) else config.imu
    return getattr(believed if getattr(config.plant, key) is None else config.plant, key)


def _misaligned(axis: Floats, alpha_rad: float, beta_rad: float) -> Floats:
    """The forms of Zhang et al.

    A wheel along a body axis tilts by α; β turns that tilt from the first of the other two axes towards
    the second. Any other wheel gains α of elevation and β of azimuth.
    """
    if alpha_rad == beta_rad == 0:
        return axis
    if axis.sum() < 0:
        return -_misaligned(-axis, alpha_rad, beta_rad)
    if axis.max() > 1 - 1e-12:
        across = math.sin(alpha_rad) * np.array([math.cos(beta_rad), math.sin(beta_rad)])
        return np.insert(across, axis.argmax(), math.cos(alpha_rad))
    up, around = math.asin(axis[2]) + alpha_rad, math.atan2(axis[1], axis[0]) + beta_rad
    return np.array([math.cos(up) * math.cos(around), math.cos(up) * math.sin(around), math.sin(up)])


def true_axes(config: Config, random: np.random.Generator) -> Floats:
    """Each axis turned by its exact angles, then tilted by its misalignment in a random direction."""
    alpha_rad = np.radians(config.wheels.each(config.plant.misalignment_alpha_deg))
    beta_rad = np.radians(config.wheels.each(config.plant.misalignment_beta_deg))
    axes = np.array(list(map(_misaligned, config.wheels.spin_axes, alpha_rad, beta_rad)))
    sideways = np.cross(axes, random.standard_normal(axes.shape))
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
    tilt_rad = np.radians(config.wheels.each(config.plant.misalignment_deg))[:, None]
    return np.cos(tilt_rad) * axes + np.sin(tilt_rad) * sideways


def make_body(config: Config, random: np.random.Generator) -> Body:
    wheels, plant, count = config.wheels, config.plant, config.wheels.wheel_count
    basis = orthonormal_basis(plant.free_axes or config.spacecraft.controlled_axes)
    body = Body(
        count,
        wheel_count=count,
        inertia_kg_m2=config.true_inertia_kg_m2,
        free=basis.T @ basis,
        axes=true_axes(config, random),
        rotor_inertia_kg_m2=wheels.inertia_kg_m2,
        coupling=float(wheels.stores_momentum and not plant.small_angle),
        viscous_nm_s=wheels.each(wheels.viscous_friction_nm_s) * plant.friction_scale,
        constant_nm=plant.disturbance_nm,
        up=config.spacecraft.up,
        is_imbalanced=int(any(plant.table_imbalance_kg_m)),
        weight_moment_nm=GRAVITY_M_S2 * np.array(plant.table_imbalance_kg_m),
        periodic_count=len(plant.periodic_disturbances),
    )
    for k, wave in enumerate(plant.periodic_disturbances):
        body.amplitude_nm[k] = wave.amplitude_nm
        body.frequency_rad_s[k] = 2 * math.pi / wave.period_s
        body.phase_rad[k] = math.radians(wave.phase_deg)
    body.state[:RATE] = plant.initial_attitude_wxyz
    body.state[RATE:SPEED] = body.free @ np.radians(plant.initial_rate_deg_s)
    body.state[SPEED : SPEED + count] = wheels.each(plant.initial_wheel_speed_rpm) * RAD_S_PER_RPM
    return body


def make_motors(config: Config) -> Motors:
    wheels = config.wheels
    return Motors(
        wheels.wheel_count,
        count=wheels.wheel_count,
        delay_s=true_figure(config, "command_delay_s"),
        max_torque_nm=wheels.max_torque_nm,
        max_speed_rad_s=wheels.each(wheels.max_speed_rpm) * RAD_S_PER_RPM
        if wheels.stores_momentum
        else math.inf,
        rotor_inertia_kg_m2=wheels.inertia_kg_m2,
        torque_scale=config.plant.torque_scale,
        lag_s=true_figure(config, "motor_lag_s"),
        noise_sigma_nm=true_figure(config, "torque_noise_nm"),
        power=1,
        setpoint=math.nan,
    )


def make_bearings(config: Config) -> Bearings:
    wheels, plant = config.wheels, config.plant
    scale = wheels.each(plant.friction_scale)
    coulomb_nm = scale * wheels.coulomb_friction_nm
    bearings = Bearings(
        wheels.wheel_count,
        coulomb_nm=coulomb_nm,
        breakaway_nm=np.maximum(coulomb_nm, scale * true_figure(config, "breakaway_friction_nm")),
        curve_scale=scale,
        curve_count=len(plant.drag_curve_rpm_nm),
    )
    for k, (speed_rpm, drag_nm) in enumerate(plant.drag_curve_rpm_nm):
        bearings.curve_rad_s[k], bearings.curve_nm[k] = speed_rpm * RAD_S_PER_RPM, drag_nm
    return bearings


def _gyro_response(config: Config) -> Floats:
    """Each axis is out of scale by the stated share, and tilted by the stated angle, in a seeded direction."""
    random = np.random.default_rng([config.plant.seed, 4])  # leaves other noise as it was
    sideways = random.standard_normal((3, 3)) * (1 - np.eye(3))
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
    tilt_rad = math.radians(true_figure(config, "gyro_misalignment_deg"))
    scales = 1 + true_figure(config, "gyro_scale_error_share") * random.choice([-1.0, 1.0], (3, 1))
    return scales * (math.cos(tilt_rad) * np.eye(3) + math.sin(tilt_rad) * sideways)


def make_sensors(config: Config, random: np.random.Generator) -> Sensors:
    wheels = config.wheels
    return Sensors(
        wheels.wheel_count,
        wheel_count=wheels.wheel_count,
        speed_sigma_rad_s=wheels.each(true_figure(config, "speed_noise_rpm")) * RAD_S_PER_RPM,
        speed_resolution_rad_s=wheels.each(true_figure(config, "speed_resolution_rpm")) * RAD_S_PER_RPM,
        gyro_sigma_rad_s=math.radians(true_figure(config, "gyro_noise_deg_s")),
        gyro_drift_rad_s_sqrt_s=math.radians(true_figure(config, "gyro_drift_deg_s_sqrt_s")),
        gyro_response=_gyro_response(config),
        attitude_sigma_rad=np.radians(true_figure(config, "attitude_noise_deg")),
        gyro_bias_rad_s=math.radians(true_figure(config, "gyro_bias_deg_s")) * random.standard_normal(3),
    )
