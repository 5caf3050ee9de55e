"""Which way is up, from an accelerometer.

It also feels the body's own acceleration. A body that goes nowhere has none on average, in axes that do
not turn, so the samples are averaged in such axes and believed less while they scatter.
"""

import math

from drivers.rig import Measurements
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Record, Vector
from fsw.estimation.directions import begin_with_direction, take_direction
from fsw.estimation.error_state import BIAS, FLOOR_RAD, Filter
from fsw.model import Model
from fsw.signals import Estimate, Tick
from fsw.stage import Context, Stage
from fsw.vectors import add, conjugate, dot, norm, rotate, scale, store, sub, turned, vec
from hil_configs.schema.base import GRAVITY_M_S2

AVERAGE_S = 0.5  # longer than a knock or a wheel's shaking, shorter than the gyro takes to drift
SWAY_S = 0.1  # for how long the body's own acceleration keeps its direction
MOST_OFF_SHARE = 0.75  # of 1 g: a sample further off than this is a blow, or no sample at all
LEAST_NOISE_M_S2 = 0.01  # no table is stiller than this
RAW_SCALE_ERROR = 0.01  # per √s of turning: an uncalibrated gyro's scale and axes are out by about 1 %
MINUTE_S = 60.0


class Level(Record):
    up: Vector  # in the inertial frame
    noise_m_s2: float
    sampled_s: float  # -inf before the first sample
    samples: int
    mean_m_s2: Vector  # in body axes, turned against the body's own turning
    scatter_m2_s4: float  # mean square about that mean, per axis


class Gravity(Stage):
    """Runs after the filter has been carried to the present by the gyro."""

    def __init__(self, context: Context, own: Filter) -> None:
        super().__init__(context)
        noise_m_s2 = max(context.config.imu.accelerometer_noise_m_s2, LEAST_NOISE_M_S2)
        level = Level(up=context.config.spacecraft.up, noise_m_s2=noise_m_s2, sampled_s=-math.inf)
        self._bias_variance = own.covariance[BIAS, BIAS]
        self.update = bind(
            _update, context.model, context.tick, context.measurements, level, own, context.estimate
        )

    def report(self) -> None:
        model = self.context.model
        variance = self._bias_variance * MINUTE_S**2 + model.gyro_noise_rad_s**2 * model.period_s * MINUTE_S
        drift_deg = math.degrees(math.sqrt(variance + model.gyro_drift_rad_s_sqrt_s**2 * MINUTE_S**3 / 3))
        text = (
            "tilt comes from gravity, and heading from the gyro alone: "
            f"it may drift by {drift_deg:.2g}° in the first minute (one sigma)"
        )
        self.context.emit("info", "heading_drift", text, "imu", first_minute_deg=drift_deg)


@kernel
def _average(level: Level, measured: Measurements, force_m_s2: Vector) -> None:
    level.samples += 1
    weight = max(1 / level.samples, min(1.0, (measured.specific_force_time_s - level.sampled_s) / AVERAGE_S))
    off_m_s2 = sub(force_m_s2, level.mean_m_s2)
    store(level.mean_m_s2, add(level.mean_m_s2, scale(weight, off_m_s2)))
    if level.samples > 1:
        level.scatter_m2_s4 += weight * (dot(off_m_s2, off_m_s2) / 3 - level.scatter_m2_s4)
    level.sampled_s = measured.specific_force_time_s


@kernel
def _update(
    model: Model, tick: Tick, measured: Measurements, level: Level, own: Filter, estimate: Estimate
) -> bool:
    """True at the first sample."""
    unturned = (1.0, 0.0, 0.0, 0.0)
    step = turned(unturned, scale(tick.elapsed_s, estimate.rate_rad_s))
    store(level.mean_m_s2, rotate(conjugate(step), level.mean_m_s2))
    for axis in range(3):
        own.covariance[axis, axis] += (RAW_SCALE_ERROR * norm(estimate.rate_rad_s)) ** 2 * tick.elapsed_s

    is_new = level.sampled_s < measured.specific_force_time_s < math.inf
    usable = is_new and abs(norm(measured.specific_force_m_s2) / GRAVITY_M_S2 - 1) < MOST_OFF_SHARE
    if usable:
        since_sample = turned(
            unturned, scale(tick.time_s - measured.specific_force_time_s, estimate.rate_rad_s)
        )
        interval_s = min(measured.specific_force_time_s - level.sampled_s, SWAY_S)
        _average(level, measured, rotate(conjugate(since_sample), measured.specific_force_m_s2))
        seen, up = scale(1 / norm(level.mean_m_s2), level.mean_m_s2), vec(level.up)
        sway_m2_s4 = max(0.0, level.scatter_m2_s4 - level.noise_m_s2**2) * SWAY_S / interval_s
        variance = (level.noise_m_s2**2 + sway_m2_s4) / GRAVITY_M_S2**2 + FLOOR_RAD**2
        if level.samples == 1:
            begin_with_direction(own, estimate, seen, up, variance)
        else:
            take_direction(model, own, estimate, seen, up, variance)
    if level.samples:
        estimate.attitude_age_s = tick.time_s - level.sampled_s
        estimate.ready |= math.isfinite(measured.rate_time_s)
    return usable and level.samples == 1
