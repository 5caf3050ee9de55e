"""A multiplicative extended Kalman filter for attitude and gyro bias. Its state is in error_state.py."""

import math

from drivers.rig import Measurements
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Record, Vector
from fsw.estimation.error_state import (
    BIAS,
    FLOOR_RAD,
    START,
    STATES,
    Filter,
    apply_correction,
    begin,
    propagate,
    reopen_bias,
)
from fsw.estimation.gravity import Gravity
from fsw.estimation.unfiltered import Heard, find_ages, has_new_attitude, has_new_rate, is_tracked
from fsw.estimation.without_gyro import (
    StandIn,
    hand_back,
    note_momentum,
    rate_from_wheels,
    tachometer_noise_rad_s,
    take_over,
)
from fsw.model import Model
from fsw.signals import Allocation, Demand, Estimate, Outside, Sensing, Tick, WheelUse
from fsw.stage import Context, Stage
from fsw.vectors import (
    ZERO,
    Vec,
    add,
    dot,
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
MOST_SCATTERED = 12  # such outliers are noise, which the screen has measured by then
AGREEING = 0.9  # the cosine between two outliers
EARLY_SAMPLES = 30
SLEW_SQRT_S = 3.0  # a scale error acts one way for the ten seconds or so of a slew
LATE_SIGMAS = 4.5
UNSURE_S = 0.5  # for which an unknown latency acts before it is measured
GAP_INTERVALS = 2.5
UNKNOWN_RATE_RAD_S = 0.1
STAND_IN_PATIENCE = 10.0  # IMU time-outs for which the wheels alone may give the rate
TREND_WEIGHT = 0.05  # of each innovation in its running mean
TREND_LIMIT = 5.5 * math.sqrt(TREND_WEIGHT / (2 - TREND_WEIGHT))


class Extra(Record):
    """What the filter holds besides its state."""

    prior_bias_variance: float
    may_lose_gyro: int
    was_fresh: int  # the last tick had a new gyro sample
    revision: int
    samples: int
    outlier_rad: Vector  # the last innovation that was left out
    stand_in: StandIn
    # At the last tick: the gyro's sample, its age, and the turn that was guessed since it.
    sample_rad_s: Vector
    sample_age_s: float
    guessed_rad: Vector


class Mekf(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        model, source = context.model, context.config.imu.attitude_from
        self.filter = own = Filter()  # for the stages that correct it by directions
        extra = Extra(
            prior_bias_variance=max(model.gyro_bias_rad_s, 0.1 * model.gyro_noise_rad_s) ** 2,
            may_lose_gyro=int(source == "sensor"),  # directions are too coarse to give a rate
        )
        for axis in range(BIAS, START):
            own.covariance[axis, axis] = extra.prior_bias_variance
        self.update = bind(
            _update,
            model,
            context.tick,
            context.measurements,
            context.sensing,
            context.wheel_use,
            context.demand,
            context.allocation,
            context.outside,
            Heard(),
            own,
            extra,
            context.estimate,
        )
        if source == "gravity":
            self._by_gyro, self._gravity = self.update, Gravity(context, own)
            self.update = self._update_with_gravity

    def _update_with_gravity(self) -> None:
        self._by_gyro()
        if self._gravity.update():
            self._gravity.report()


@kernel
def _is_left_out(own: Filter, extra: Extra, innovation: Vec, variance: Vec) -> bool:
    """Outliers that agree with each other are believed sooner than those that scatter."""
    worst = 0.0
    for axis in range(3):
        worst = max(worst, innovation[axis] ** 2 / (own.covariance[axis, axis] + variance[axis]))
    own.outliers = own.outliers + 1 if worst > OUTLIER_SIGMAS**2 else 0
    agrees = dot(innovation, extra.outlier_rad) > AGREEING * norm(innovation) * norm(extra.outlier_rad)
    store(extra.outlier_rad, innovation)
    return 0 < own.outliers <= (MOST_OUTLIERS if agrees else MOST_SCATTERED)


@kernel
def _correct(
    own: Filter, estimate: Estimate, innovation: Vec, variance: Vec, since_s: float, carried_s: float
) -> None:
    """Take up a sample, one axis at a time. The gyro has carried it over `carried_s`, bias and all."""
    p = own.covariance

    # Innovations that stay on one side mean that the bias has moved: open the filter up again.
    for axis in range(3):
        sigma = math.sqrt(p[axis, axis] + variance[axis])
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
        for j in range(STATES):
            own.column[j] = p[j, axis] + carried_s * p[j, BIAS + axis]
        weight = 1 / (own.column[axis] + carried_s * own.column[BIAS + axis] + variance[axis])
        surprise = innovation[axis] - x[axis] - carried_s * x[BIAS + axis]
        for j in range(STATES):
            x[j] += own.column[j] * weight * surprise
            for k in range(STATES):
                p[j, k] -= own.column[j] * own.column[k] * weight
    apply_correction(own, estimate)


@kernel
def _variance(sensing: Sensing, own: Filter, innovation: Vec, doubt_rad: float) -> Vec:
    """A sample that does not fit may be late, while the latency is still being measured."""
    x, y, z = vec(sensing.attitude_noise_rad)
    variance = (
        x * x + FLOOR_RAD**2 + doubt_rad**2,
        y * y + FLOOR_RAD**2 + doubt_rad**2,
        z * z + FLOOR_RAD**2 + doubt_rad**2,
    )
    late = (UNSURE_S * sensing.latency_doubt_rad_s) ** 2
    for axis in range(3):
        if innovation[axis] ** 2 > LATE_SIGMAS**2 * (own.covariance[axis, axis] + variance[axis]):
            return add(variance, (late, late, late))
    return variance


@kernel
def _take_attitude(
    tick: Tick,
    measured: Measurements,
    sensing: Sensing,
    heard: Heard,
    own: Filter,
    extra: Extra,
    estimate: Estimate,
) -> None:
    since_sample_rad = scale(tick.time_s - measured.attitude_time_s, estimate.rate_rad_s)
    attitude = turned(normalised(measured.attitude_wxyz), since_sample_rad)
    innovation = rotation_vector(relative(estimate.attitude_wxyz, attitude))
    variance = _variance(sensing, own, innovation, 0.2 * norm(since_sample_rad))
    revised, extra.revision = extra.revision != sensing.revision, sensing.revision
    if revised and extra.samples < EARLY_SAMPLES and not estimate.gyro_lost:  # all that it knows is in doubt
        store(estimate.gyro_bias_rad_s, ZERO)
        reopen_bias(own, extra.prior_bias_variance)
        extra.samples = 0
    if not extra.samples:
        begin(own, estimate, attitude, max(variance))
        own.accepted_s, own.outliers = measured.attitude_time_s, 0
    else:
        for axis in range(3 if revised else 0):
            own.covariance[axis, axis] += innovation[axis] ** 2
        if not _is_left_out(own, extra, innovation, variance):
            since_s = measured.attitude_time_s - own.accepted_s
            _correct(own, estimate, innovation, variance, since_s, sensing.attitude_latency_s)
            own.accepted_s = measured.attitude_time_s
    heard.attitude_s = measured.attitude_time_s
    extra.samples += 1


@kernel
def _is_gyro_lost(model: Model, tick: Tick, sensing: Sensing, heard: Heard, estimate: Estimate) -> bool:
    """Only an attitude that is newer than the gyro's last sample can stand in for it."""
    age_s = tick.time_s - max(heard.rate_s, 0.0)
    overdue_s = min(GAP_INTERVALS * sensing.gyro_interval_s, model.imu_timeout_s / 2)
    expected_s = max(0.0, sensing.attitude_interval_s - model.period_s)
    return age_s > overdue_s and estimate.attitude_age_s + tick.elapsed_s < age_s - overdue_s / 2 + expected_s


@kernel
def _turn_by_samples(extra: Extra, step_s: float, sample_rad_s: Vec, age_s: float, guess_rad_s: Vec) -> Vec:
    """Each new sample takes back what was guessed before it, so a wheel that does not obey leaves no error."""
    between_s = step_s - age_s + extra.sample_age_s
    sampled_rad = scale(between_s / 2, add(extra.sample_rad_s, sample_rad_s))
    guessed_rad = scale(age_s, add(sample_rad_s, scale(0.5, guess_rad_s)))
    turn_rad = add(sampled_rad, sub(guessed_rad, extra.guessed_rad))
    store(extra.sample_rad_s, sample_rad_s)
    store(extra.guessed_rad, guessed_rad)
    extra.sample_age_s = age_s
    return turn_rad


@kernel
def _update(
    model: Model,
    tick: Tick,
    measured: Measurements,
    sensing: Sensing,
    use: WheelUse,
    demand: Demand,
    allocation: Allocation,
    outside: Outside,
    heard: Heard,
    own: Filter,
    extra: Extra,
    estimate: Estimate,
) -> None:
    had_rate, step_s = heard.rate_s > -math.inf or estimate.gyro_lost, tick.elapsed_s
    if extra.was_fresh or tick.count == 2:
        note_momentum(model, use, extra.stand_in, estimate, tick.time_s - step_s)
    extra.was_fresh = has_new_rate(measured, heard)
    if extra.was_fresh:
        heard.rate_s = measured.rate_time_s
        store(own.gyro_rad_s, measured.rate_rad_s)
        if estimate.gyro_lost:
            hand_back(model, extra.stand_in, own, estimate, tick.time_s)
            estimate.gyro_lost = 0

    # An old gyro sample is carried to now with the torque that the wheels were asked for.
    given_nm = sub(demand.torque_nm, allocation.shortfall_nm)
    given_nm = given_nm if math.isfinite(norm(given_nm)) else ZERO
    age_s = min(tick.time_s - heard.rate_s, model.imu_timeout_s) if heard.rate_s > -math.inf else 0.0
    guess_rad_s, noise_rad_s = scale(age_s, matvec(model.inverse_inertia, given_nm)), sensing.gyro_noise_rad_s
    gyro_rad_s = add(own.gyro_rad_s, guess_rad_s)
    if (
        extra.may_lose_gyro
        and is_tracked(tick, measured, sensing)
        and not estimate.gyro_lost
        and _is_gyro_lost(model, tick, sensing, heard, estimate)
    ):
        doubt_rad_s = norm(guess_rad_s) + 3 * noise_rad_s if had_rate else UNKNOWN_RATE_RAD_S
        take_over(model, extra.stand_in, own, estimate, tick.time_s - step_s, doubt_rad_s)
        estimate.gyro_lost = 1
    if estimate.gyro_lost:
        gyro_rad_s = rate_from_wheels(
            model, tick, measured, use, allocation, sensing, outside, extra.stand_in, own, estimate, given_nm
        )
        age_s, guess_rad_s, noise_rad_s = 0.0, ZERO, tachometer_noise_rad_s(model)

    before_rad_s, rate_rad_s = vec(estimate.rate_rad_s), sub(gyro_rad_s, estimate.gyro_bias_rad_s)
    turn_rad = _turn_by_samples(extra, step_s, sub(gyro_rad_s, guess_rad_s), age_s, guess_rad_s)
    turn_rad = sub(turn_rad, scale(step_s, estimate.gyro_bias_rad_s))
    if had_rate:
        doubt_rad_s = 0.5 * norm(guess_rad_s) + 0.25 * norm(sub(rate_rad_s, before_rad_s))
        variance = (noise_rad_s**2 + doubt_rad_s**2) * step_s * (step_s + abs(age_s))
        scale_error = max(SCALE_ERROR, SLEW_SQRT_S * sensing.gyro_scale_doubt)
        variance += ((scale_error * norm(rate_rad_s)) ** 2 + FLOOR_RAD**2) * step_s
        store(estimate.attitude_wxyz, turned(estimate.attitude_wxyz, turn_rad))
        propagate(model, own, turn_rad, step_s, variance)

    store(estimate.rate_rad_s, rate_rad_s)
    if has_new_attitude(measured, heard):
        _take_attitude(tick, measured, sensing, heard, own, extra, estimate)
        own.fixed_s = heard.attitude_s
    store(estimate.rate_rad_s, sub(gyro_rad_s, estimate.gyro_bias_rad_s))

    find_ages(tick, heard, estimate)
    # A slow sensor is not late until its next sample is due.
    due_s = own.fixed_s + max(0.0, sensing.attitude_interval_s - model.imu_timeout_s)
    estimate.attitude_age_s = (
        max(0.0, tick.time_s - due_s) if due_s > heard.attitude_s else estimate.attitude_age_s
    )
    if estimate.gyro_lost:
        estimate.rate_age_s = min(estimate.rate_age_s, estimate.attitude_age_s / STAND_IN_PATIENCE)
    # With a gyro alone, the attitude is counted from the start.
    waited = heard.attitude_s > -math.inf or tick.time_s > model.imu_timeout_s
    estimate.ready = (heard.rate_s > -math.inf or estimate.gyro_lost) and waited
