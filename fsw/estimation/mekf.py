"""A multiplicative extended Kalman filter for attitude and gyro bias. Its state is in error_state.py."""

import math

from drivers.rig import Measurements
from drivers.runtime.kernel import bind, kernel
from fsw.estimation.error_state import (
    BIAS,
    FLOOR_RAD,
    START,
    STATES,
    Filter,
    apply_correction,
    begin,
    propagate,
)
from fsw.estimation.gravity import Gravity
from fsw.estimation.unfiltered import Heard, find_ages, has_new_attitude, has_new_rate
from fsw.model import Model
from fsw.signals import Allocation, Demand, Estimate, Tick
from fsw.stage import Context, Stage
from fsw.vectors import (
    Quat,
    add,
    matvec,
    norm,
    normalised,
    relative,
    rotation_vector,
    scale,
    store,
    sub,
    turned,
    vec,
)

SCALE_ERROR = 0.002  # of the gyro, per √s of turning: keeps a slew from being learnt as bias
OUTLIER_SIGMAS = 8.0
MOST_OUTLIERS = 3  # in a row; after that the sensor is believed and the filter is not
TREND_WEIGHT = 0.05  # of each innovation in its running mean
TREND_LIMIT = 5.5 * math.sqrt(TREND_WEIGHT / (2 - TREND_WEIGHT))


class Mekf(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        model, own = context.model, Filter()
        for axis in range(BIAS, START):
            own.covariance[axis, axis] = max(model.gyro_bias_rad_s, 0.1 * model.gyro_noise_rad_s) ** 2
        self.update = bind(
            _update,
            model,
            context.tick,
            context.measurements,
            context.demand,
            context.allocation,
            Heard(),
            own,
            context.estimate,
        )
        if not model.has_attitude_sensor:
            self._by_gyro, self._gravity = self.update, Gravity(context, own)
            self.update = self._update_with_gravity

    def _update_with_gravity(self) -> None:
        self._by_gyro()
        if self._gravity.update():
            self._gravity.report()


@kernel
def _correct(own: Filter, estimate: Estimate, attitude: Quat, variance: float, since_s: float) -> bool:
    """Take up an attitude sample, one axis at a time. False if it was left out as an outlier."""
    p, innovation = own.covariance, rotation_vector(relative(estimate.attitude_wxyz, attitude))
    worst = 0.0
    for axis in range(3):
        worst = max(worst, innovation[axis] ** 2 / (p[axis, axis] + variance))
    own.outliers = own.outliers + 1 if worst > OUTLIER_SIGMAS**2 else 0
    if 0 < own.outliers <= MOST_OUTLIERS:
        return False

    # Innovations that stay on one side mean that the bias has moved: open the filter up again.
    for axis in range(3):
        sigma = math.sqrt(p[axis, axis] + variance)
        own.trend[axis] += TREND_WEIGHT * (innovation[axis] / sigma - own.trend[axis])
        if own.outliers:
            p[axis, axis] += 100 * innovation[axis] ** 2
            p[BIAS + axis, BIAS + axis] += (innovation[axis] / since_s) ** 2
            own.trend[axis] = 0.0
        elif abs(own.trend[axis]) > TREND_LIMIT:
            p[axis, axis] += 4 * sigma * sigma
            p[BIAS + axis, BIAS + axis] += (2 * sigma * TREND_WEIGHT / since_s) ** 2
            own.trend[axis] = 0.0
    own.outliers = 0

    x = own.correction
    for j in range(STATES):
        x[j] = 0.0
    for axis in range(3):
        weight, surprise = 1 / (p[axis, axis] + variance), innovation[axis] - x[axis]
        for j in range(STATES):
            own.column[j] = p[j, axis]
        for j in range(STATES):
            x[j] += own.column[j] * weight * surprise
            for k in range(STATES):
                p[j, k] -= own.column[j] * own.column[k] * weight
    apply_correction(own, estimate)
    return True


@kernel
def _update(
    model: Model,
    tick: Tick,
    measured: Measurements,
    demand: Demand,
    allocation: Allocation,
    heard: Heard,
    own: Filter,
    estimate: Estimate,
) -> None:
    had_rate = heard.rate_s > -math.inf
    if has_new_rate(measured, heard):
        heard.rate_s = measured.rate_time_s
        store(own.gyro_rad_s, measured.rate_rad_s)

    # An old gyro sample is carried to now with the torque that the wheels were asked for.
    age_s = min(tick.time_s - heard.rate_s, model.imu_timeout_s) if heard.rate_s > -math.inf else 0.0
    guess_rad_s = scale(age_s, matvec(model.inverse_inertia, sub(demand.torque_nm, allocation.shortfall_nm)))
    if not math.isfinite(norm(guess_rad_s)):
        guess_rad_s = (0.0, 0.0, 0.0)
    gyro_rad_s = add(own.gyro_rad_s, guess_rad_s)
    before_rad_s, rate_rad_s = vec(estimate.rate_rad_s), sub(gyro_rad_s, estimate.gyro_bias_rad_s)
    if had_rate:
        step_s = tick.elapsed_s
        turn_rad = scale(step_s / 2, add(before_rad_s, rate_rad_s))
        doubt_rad_s = 0.5 * norm(guess_rad_s) + 0.25 * norm(sub(rate_rad_s, before_rad_s))
        variance = (model.gyro_noise_rad_s**2 + doubt_rad_s**2) * step_s * (step_s + abs(age_s))
        variance += ((SCALE_ERROR * norm(rate_rad_s)) ** 2 + FLOOR_RAD**2) * step_s
        store(estimate.attitude_wxyz, turned(estimate.attitude_wxyz, turn_rad))
        propagate(model, own, turn_rad, step_s, variance)

    if has_new_attitude(measured, heard):
        since_sample_rad = scale(tick.time_s - measured.attitude_time_s, rate_rad_s)
        attitude = turned(normalised(measured.attitude_wxyz), since_sample_rad)
        variance = model.attitude_noise_rad**2 + FLOOR_RAD**2 + (0.2 * norm(since_sample_rad)) ** 2
        if heard.attitude_s == -math.inf:
            begin(own, estimate, attitude, variance)
            own.accepted_s = measured.attitude_time_s
        elif _correct(own, estimate, attitude, variance, measured.attitude_time_s - own.accepted_s):
            own.accepted_s = measured.attitude_time_s
        heard.attitude_s = measured.attitude_time_s

    store(estimate.rate_rad_s, sub(gyro_rad_s, estimate.gyro_bias_rad_s))
    find_ages(tick, heard, estimate)
    # With a gyro alone, the attitude is counted from the start.
    waited = heard.attitude_s > -math.inf or tick.time_s > model.imu_timeout_s
    estimate.ready = heard.rate_s > -math.inf and waited
