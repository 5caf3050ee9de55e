"""The spacecraft as the flight code believes it to be, in SI."""

import math

import numpy as np

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Matrix, PerWheel, PerWheelInt, Record, VectorPerWheel
from fsw.vectors import Vec, add, matvec, scale
from hil_configs.habits import SPEED_DRIVE, Figures, stated_habits
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import FlightConfig
from hil_configs.schema.spacecraft import Wheels, orthonormal_basis


class Model(Record):
    """Constant during a run. Noise figures are one sigma, per sample."""

    wheel_count: int
    period_s: float
    inertia_kg_m2: Matrix  # with the wheels locked
    inverse_inertia: Matrix  # body torque to angular acceleration, within the controlled axes
    controlled: Matrix  # projects a body vector onto the controlled axes
    controlled_count: int
    stores_momentum: int  # 0: ideal torquers or thrusters, whose speed means nothing
    axes: VectorPerWheel
    rotor_inertia_kg_m2: PerWheel
    max_torque_nm: PerWheel
    max_speed_rad_s: PerWheel
    least_speed_rad_s: PerWheel  # 0 for a wheel that turns both ways
    coulomb_friction_nm: PerWheel
    viscous_friction_nm_s: PerWheel
    breakaway_friction_nm: PerWheel
    speed_noise_rad_s: PerWheel  # quantisation included
    speed_resolution_rad_s: PerWheel
    torque_noise_nm: PerWheel
    motor_lag_s: PerWheel
    misalignment_rad: PerWheel
    has_tachometer: PerWheelInt  # if not, no speed sample ever comes

    # The wheels' stated habits. A figure is 0 where there is none, or none is stated.
    drive: PerWheelInt  # 0 torque, 1 speed, 2 duty
    speed_loop_lag_s: PerWheel  # of a speed drive: one over its bandwidth
    speed_lag_s: PerWheel  # mean, behind its stamp: filter, PLL, half a counting window, half a repeat
    speed_period_s: PerWheel  # between new readings
    edge_angle_rad: PerWheel  # between Hall edges that are timed
    edge_timeout_s: PerWheel  # with no edge for this long, the speed reads zero
    speed_ripple_share: PerWheel  # rms, of the speed, uneven edges included; before any filter
    speed_scale_error_share: PerWheel
    current_noise_nm: PerWheel
    current_scale_error_share: PerWheel
    dead_band_nm: PerWheel
    torque_resolution_nm: PerWheel
    stall_torque_nm: PerWheel
    no_load_speed_rad_s: PerWheel
    max_power_w: PerWheel
    torque_falls: int  # with speed, on some wheel
    braking_share: PerWheel  # of a duty drive; 1 if it brakes as it drives
    cogging_nm: PerWheel
    stribeck_friction_nm: PerWheel
    stribeck_speed_rad_s: PerWheel
    windage_nm_s2: PerWheel
    drag_doubt_nm: PerWheel  # how far wander, jumps and a cold bearing take the drag from the stated one

    command_delay_s: float
    latency_s: float  # period, command delay and the longest lag of a motor: what limits every gain
    gyro_noise_rad_s: float
    gyro_bias_rad_s: float
    gyro_drift_rad_s_sqrt_s: float
    attitude_noise_rad: float  # about the worst axis
    imu_timeout_s: float
    has_attitude_sensor: int  # if not, the attitude comes from directions: gravity, or the field and the Sun


def make_model(config: FlightConfig) -> Model:
    wheels, imu, each = config.wheels, config.imu, config.wheels.each
    inertia = np.array(config.spacecraft.inertia_kg_m2)
    basis = orthonormal_basis(config.spacecraft.controlled_axes)
    resolution_rad_s = each(wheels.speed_resolution_rpm) * RAD_S_PER_RPM
    habits = _habit_fields(config.wheels)
    # A count is out by the difference of two roundings.
    count_rad_s = habits.pop("count_rad_s")
    rounding_rad_s = np.hypot(resolution_rad_s / 12**0.5, count_rad_s / 6**0.5)
    at_rest_nm = each(wheels.coulomb_friction_nm) + habits["stribeck_friction_nm"]
    lag_s = each(wheels.motor_lag_s) + habits["speed_loop_lag_s"]
    return Model(
        wheels.wheel_count,
        wheel_count=wheels.wheel_count,
        period_s=config.loop.period_s,
        inertia_kg_m2=inertia,
        inverse_inertia=basis.T @ np.linalg.inv(basis @ inertia @ basis.T) @ basis,
        controlled=basis.T @ basis,
        controlled_count=len(basis),
        stores_momentum=int(wheels.stores_momentum),
        axes=wheels.spin_axes,
        rotor_inertia_kg_m2=wheels.inertia_kg_m2,
        max_torque_nm=wheels.max_torque_nm,
        max_speed_rad_s=each(wheels.max_speed_rpm) * RAD_S_PER_RPM,
        least_speed_rad_s=each(wheels.least_speed_rpm) * RAD_S_PER_RPM,
        coulomb_friction_nm=wheels.coulomb_friction_nm,
        viscous_friction_nm_s=wheels.viscous_friction_nm_s,
        breakaway_friction_nm=np.maximum(wheels.breakaway_friction_nm, at_rest_nm),
        speed_noise_rad_s=np.hypot(each(wheels.speed_noise_rpm) * RAD_S_PER_RPM, rounding_rad_s),
        speed_resolution_rad_s=np.maximum(resolution_rad_s, count_rad_s),
        torque_noise_nm=wheels.torque_noise_nm,
        motor_lag_s=wheels.motor_lag_s,
        misalignment_rad=np.radians(wheels.misalignment_deg),
        has_tachometer=wheels.tachometer,
        command_delay_s=wheels.command_delay_s,
        latency_s=config.loop.period_s + wheels.command_delay_s + lag_s.max(),
        gyro_noise_rad_s=math.radians(imu.gyro_noise_deg_s),
        gyro_bias_rad_s=math.radians(imu.gyro_bias_deg_s),
        gyro_drift_rad_s_sqrt_s=math.radians(imu.gyro_drift_deg_s_sqrt_s),
        attitude_noise_rad=math.radians(np.max(imu.attitude_noise_deg)),
        imu_timeout_s=config.safety.imu_timeout_s or max(0.5, 10 * config.loop.period_s),
        has_attitude_sensor=int(imu.attitude_from == "sensor"),
        torque_falls=int(habits["stall_torque_nm"].any() or habits["max_power_w"].any()),
        **habits,
    )


def _habit_fields(wheels: Wheels) -> Figures:
    stated = stated_habits(wheels)
    window_s, period_s = stated["count_window_s"], stated["speed_period_s"]
    pitch_rad = _ratio(wheels.each(math.tau), stated["tachometer_edges"])
    timed = (pitch_rad > 0) & (window_s == 0)
    smoothing_s = stated["speed_filter_s"] + _ratio(
        stated["speed_pll_kp_per_s"], stated["speed_pll_ki_per_s2"]
    )
    cold_nm = stated["cold_drag_share"] * wheels.coulomb_friction_nm
    return {key: stated[key] for key in stated.keys() & Model.shapes.keys()} | {
        "speed_loop_lag_s": (stated["drive"] == SPEED_DRIVE) / (math.tau * stated["speed_loop_hz"]),
        "speed_lag_s": smoothing_s + window_s / 2 + stated["speed_repeats"] * period_s / 2,
        "edge_angle_rad": timed * pitch_rad,
        "edge_timeout_s": timed * stated["edge_timeout_s"],
        "count_rad_s": _ratio(pitch_rad, window_s),
        "speed_ripple_share": np.hypot(
            stated["speed_ripple_share"], timed * stated["edge_spacing_error_share"]
        ),
        "no_load_speed_rad_s": stated["no_load_speed_rpm"] * RAD_S_PER_RPM,
        "stribeck_speed_rad_s": stated["stribeck_speed_rpm"] * RAD_S_PER_RPM,
        "drag_doubt_nm": stated["drag_wander_nm"] + stated["drag_jump_nm"] + cold_nm,
    }


def _ratio(above: Floats, below: Floats) -> Floats:
    """Zero where `below` is, which stands for a habit that is off."""
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)


@kernel
def _beyond_linear_nm(model: Model, wheel: int, speed_rad_s: float) -> float:
    drag_nm = model.windage_nm_s2[wheel] * speed_rad_s**2
    if model.stribeck_friction_nm[wheel] > 0:
        fading = math.exp(-((speed_rad_s / model.stribeck_speed_rad_s[wheel]) ** 2))
        drag_nm += model.stribeck_friction_nm[wheel] * fading
    return drag_nm


@kernel
def stated_drag_nm(model: Model, wheel: int, speed_rad_s: float) -> float:
    """The size of the drag on a sliding rotor: Coulomb, viscous, Stribeck and windage."""
    linear_nm = model.coulomb_friction_nm[wheel] + model.viscous_friction_nm_s[wheel] * abs(speed_rad_s)
    return linear_nm + _beyond_linear_nm(model, wheel, speed_rad_s)


@kernel
def available_torque_nm(model: Model, wheel: int, speed_rad_s: float) -> float:
    """The most torque that speeds the rotor up at this speed. Braking always has the full limit."""
    most_nm = model.max_torque_nm[wheel]
    if model.stall_torque_nm[wheel] > 0:
        left = max(0.0, 1 - abs(speed_rad_s) / model.no_load_speed_rad_s[wheel])
        most_nm = min(most_nm, left * model.stall_torque_nm[wheel])
    if 0 < model.max_power_w[wheel] < most_nm * abs(speed_rad_s):
        most_nm = model.max_power_w[wheel] / abs(speed_rad_s)
    return most_nm


@kernel
def least_torque_nm(model: Model, wheel: int, speed_rad_s: float) -> float:
    """What the least duty of a one-way wheel gives: a push below its least speed, and weak braking above it."""
    if model.least_speed_rad_s[wheel] == 0:
        return -math.inf
    short = (model.least_speed_rad_s[wheel] - speed_rad_s) / model.no_load_speed_rad_s[wheel]
    return short * model.stall_torque_nm[wheel] * (model.braking_share[wheel] if short < 0 else 1.0)


@kernel
def friction_nm(model: Model, wheel: int, speed_rad_s: float) -> float:
    """The nominal drag on a rotor, with the sign of its speed. It fades out where that sign is in doubt."""
    doubt_rad_s = 3 * model.speed_noise_rad_s[wheel] + 1e-5 * model.max_speed_rad_s[wheel]
    direction = min(1.0, max(-1.0, speed_rad_s / doubt_rad_s))
    dry_nm = model.coulomb_friction_nm[wheel] + _beyond_linear_nm(model, wheel, speed_rad_s)
    return dry_nm * direction + model.viscous_friction_nm_s[wheel] * speed_rad_s


@kernel
def total_momentum_nms(model: Model, rate_rad_s: Vec, wheel_speed_rad_s: PerWheel) -> Vec:
    """H = J ω + Σ Js Ω g, in body components."""
    momentum = matvec(model.inertia_kg_m2, rate_rad_s)
    if model.stores_momentum:
        for i in range(model.wheel_count):
            momentum = add(
                momentum, scale(model.rotor_inertia_kg_m2[i] * wheel_speed_rad_s[i], model.axes[i])
            )
    return momentum
