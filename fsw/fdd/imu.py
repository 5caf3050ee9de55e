"""Watches the IMU: the gyro against the attitude sensor, the silence of either, and what the screen has found.

The turn that the gyro reports, less the one that the attitude sensor does, grows at the gyro's bias. Three
two-state Kalman filters follow it. One allows only the stated drift, and so holds the healthy bias; a quick
and a slow one follow any bias. It works beside any estimator.
"""

import math
from typing import Annotated

import numpy as np

from drivers.rig import Measurements
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats, Matrix, Quaternion, Record, Vector
from fsw.model import Model
from fsw.modes import ATTITUDE_PATIENCE
from fsw.sensing.attitude import worst_noise_rad
from fsw.sensing.repeats import FROZEN
from fsw.signals import KIND_NAMES, Diagnosis, Estimate, FaultKind, Sensing, Tick
from fsw.stage import Context, Stage
from fsw.vectors import ZERO, add, norm, relative, scale, store, sub, vec

HEALTHY, QUICK, SLOW = range(3)
MEMORY = (math.inf, 15.0, 150.0)  # in attitude samples
FLOOR_RAD = 1e-6
FLOOR_RAD_S = 2e-6
SCALE_ERROR = 0.02  # of the recent rate, for the gyro's scale and alignment
OUTLIER_SIGMAS = 6.0
SETTLING = 10  # samples, in which the screen finds a noise that was not stated
BLIND_SHARE = 0.9  # of the rate that blinds the attitude sensor, for the gyro's own errors

FINDINGS: dict[int, str] = {
    FaultKind.GYRO_BIAS: "the gyro has a new bias",
    FaultKind.GYRO_FROZEN: "the gyro repeats its reading",
    FaultKind.GYRO_SILENT: "the gyro has stopped answering",
    FaultKind.ATTITUDE_LOST: "the attitude sensor is lost: flying on the gyro",
    FaultKind.ATTITUDE_FROZEN: "the attitude sensor repeats its reading",
    FaultKind.ATTITUDE_JUMP: "the attitude has jumped, and the gyro felt no turn (trust_attitude accepts it)",
}


class Imu(Record):
    sigmas: float  # the threshold
    blind_rad_s: float
    expects_attitude: int

    samples: int
    wary_samples: int  # since the sensors' figures were last revised
    revision: int
    interrupted: int
    biased: int
    excused_s: float  # until then, no attitude was to be expected
    attitude_s: float
    attitude_wxyz: Quaternion
    usual_interval_s: float
    rate_s: float
    rate_rad_s: Vector
    recent_rate_rad_s: float
    turn_rad: Vector  # by the gyro, from the last attitude sample to `rate_s`
    turn_variance: float
    outliers: int
    gap_rad: Matrix  # by filter and axis: what each expects of the next difference
    bias_rad_s: Matrix
    covariance: Annotated[Floats, "f8", (3, 3)]  # by filter, the same for all axes: gap², gap · bias, bias²
    fault_rad_s: Vector
    fault_sigma_rad_s: float
    quiet_samples: int


class ImuWatch(Stage):
    """`sigmas` is the threshold that gives the stated false-alarm rate."""

    def __init__(self, context: Context, screened: Measurements, sigmas: float) -> None:
        super().__init__(context)
        model, self._kind = context.model, 0
        self._imu = imu = Imu(sigmas=sigmas, attitude_s=-math.inf, rate_s=-math.inf)
        imu.blind_rad_s = BLIND_SHARE * math.radians(context.config.imu.attitude_max_rate_deg_s or math.inf)
        imu.expects_attitude = context.config.imu.attitude_from != "directions"
        imu.usual_interval_s = context.sensing.attitude_interval_s
        imu.covariance[:, 2] = model.gyro_bias_rad_s**2
        imu.covariance[HEALTHY + 1 :, 2] += (
            model.attitude_noise_rad / imu.usual_interval_s / MEMORY[QUICK]
        ) ** 2
        inputs = (model, context.tick, screened, context.sensing, context.estimate)
        self.update = bind(_update, *inputs, imu, context.diagnosis)

    def report(self) -> None:
        context, kind = self.context, self.context.diagnosis.imu_kind
        if kind != self._kind and self._kind:
            context.clear_alarm("imu")
            if not kind:
                context.emit("info", "diagnosis", "the IMU is well again", "imu", kind="none")
        self._kind = kind
        if not kind:
            return
        alarm = context.alarm("imu", FINDINGS[kind])
        alarm.kind = KIND_NAMES[kind]
        if kind == FaultKind.GYRO_BIAS:
            alarm.details["rate_deg_s"] = np.degrees(self._imu.fault_rad_s).tolist()
            alarm.details["rate_sigma_deg_s"] = math.degrees(self._imu.fault_sigma_rad_s)
        elif kind == FaultKind.ATTITUDE_JUMP:
            alarm.details["turn_deg"] = np.degrees(context.sensing.attitude_jump_rad).tolist()


@kernel
def _filter(
    model: Model, imu: Imu, difference_rad: Vector, step_s: float, noise: float, biased: bool
) -> None:
    wild = False
    for k in range(3):
        c = imu.covariance[k]
        walk = model.gyro_drift_rad_s_sqrt_s**2 * step_s
        walk += (noise / MEMORY[k] ** 4 + imu.turn_variance / MEMORY[k] ** 2) / step_s**2
        c[0] += step_s * (2 * c[1] + step_s * c[2]) + imu.turn_variance
        c[1] += step_s * c[2]
        c[2] += walk
        for axis in range(3):
            imu.gap_rad[k, axis] += step_s * imu.bias_rad_s[k, axis] - difference_rad[axis]
            wild |= k == QUICK and imu.gap_rad[k, axis] ** 2 > OUTLIER_SIGMAS**2 * (c[0] + noise)
    imu.outliers = imu.outliers + 1 if wild else 0
    if imu.outliers == 1:
        return
    for k in range(3):
        c = imu.covariance[k]
        if imu.outliers == 2 or (k == HEALTHY and (biased or wild)):  # a jump in attitude is not a rate
            store(imu.gap_rad[k], ZERO)
            c[0], c[1] = noise, 0.0
            continue
        gap_gain, bias_gain = c[0] / (c[0] + noise), c[1] / (c[0] + noise)
        for axis in range(3):
            imu.bias_rad_s[k, axis] -= bias_gain * imu.gap_rad[k, axis]
            imu.gap_rad[k, axis] *= 1 - gap_gain
        c[0], c[1], c[2] = c[0] * (1 - gap_gain), c[1] * (1 - gap_gain), c[2] - bias_gain * c[1]


@kernel
def _is_biased(sensing: Sensing, imu: Imu, biased: bool) -> bool:
    smallest_rad_s = max(sensing.gyro_noise_rad_s, FLOOR_RAD_S)
    allowed_rad_s = smallest_rad_s + max(SCALE_ERROR, 2 * sensing.gyro_scale_doubt) * imu.recent_rate_rad_s
    allowed_rad_s += sensing.latency_doubt_rad_s
    worst = 0.0
    for k in (QUICK, SLOW):
        sigma_rad_s = math.sqrt(imu.covariance[k, 2] + imu.covariance[HEALTHY, 2])
        for axis in range(3):
            excess_rad_s = abs(imu.bias_rad_s[k, axis] - imu.bias_rad_s[HEALTHY, axis])
            worst = max(
                worst,
                (excess_rad_s - (0.0 if biased else allowed_rad_s)) / (sigma_rad_s + 0.1 * smallest_rad_s),
            )
    if not biased:
        return worst > imu.sigmas
    # The slow filter gives the size, unless the quick one shows that it lags.
    lagging = norm(sub(imu.bias_rad_s[QUICK], imu.bias_rad_s[SLOW])) > 4 * math.sqrt(imu.covariance[QUICK, 2])
    if lagging:
        store(imu.bias_rad_s[SLOW], imu.bias_rad_s[QUICK])
        store(imu.gap_rad[SLOW], imu.gap_rad[QUICK])
        store(imu.covariance[SLOW], imu.covariance[QUICK])
    imu.quiet_samples = imu.quiet_samples + 1 if worst < 0.5 * imu.sigmas else 0
    if not lagging and not imu.quiet_samples:
        store(imu.fault_rad_s, sub(imu.bias_rad_s[SLOW], imu.bias_rad_s[HEALTHY]))
        imu.fault_sigma_rad_s = math.sqrt(imu.covariance[SLOW, 2] + imu.covariance[HEALTHY, 2])
    return imu.quiet_samples < 3 * MEMORY[SLOW]


@kernel
def _take_rate(model: Model, measured: Measurements, sensing: Sensing, imu: Imu) -> None:
    rate_rad_s, step_s = vec(measured.rate_rad_s), min(measured.rate_time_s - imu.rate_s, model.imu_timeout_s)
    store(imu.turn_rad, add(imu.turn_rad, scale(step_s / 2, add(rate_rad_s, imu.rate_rad_s))))
    jolt_rad_s = max(0.0, norm(sub(rate_rad_s, imu.rate_rad_s)) - 6 * sensing.gyro_noise_rad_s)
    imu.turn_variance += (sensing.gyro_noise_rad_s**2 + jolt_rad_s**2) * step_s**2
    fading = 1 - step_s / (3 * MEMORY[SLOW] * imu.usual_interval_s)
    imu.recent_rate_rad_s = max(norm(rate_rad_s), fading * imu.recent_rate_rad_s)
    imu.rate_s = measured.rate_time_s
    store(imu.rate_rad_s, rate_rad_s)


@kernel
def _take_attitude(
    model: Model, measured: Measurements, sensing: Sensing, imu: Imu, comparable: bool
) -> None:
    step_s, lead_s = measured.attitude_time_s - imu.attitude_s, measured.attitude_time_s - imu.rate_s
    lead_rad = scale(lead_s if abs(lead_s) < model.imu_timeout_s else 0.0, imu.rate_rad_s)
    turn = relative(imu.attitude_wxyz, measured.attitude_wxyz)
    noise = worst_noise_rad(sensing) ** 2 + FLOOR_RAD**2 + (0.5 * norm(lead_rad)) ** 2
    if imu.revision != sensing.revision:  # what the followers have learned came of a wrong figure
        imu.revision, imu.wary_samples, comparable = sensing.revision, 0, False
        for k in (QUICK, SLOW):
            store(imu.bias_rad_s[k], add(imu.bias_rad_s[HEALTHY], scale(1.0 * imu.biased, imu.fault_rad_s)))
            imu.covariance[k, 2] += noise / (imu.usual_interval_s * MEMORY[QUICK]) ** 2
    if comparable and imu.samples and turn[0] > 0.995 and abs(lead_s) < model.imu_timeout_s:
        sensed_rad = scale(6 / (2 + turn[0]), (turn[1], turn[2], turn[3]))  # axis times angle, when small
        imu.turn_variance += (0.01 * norm(sensed_rad)) ** 2 + (sensing.latency_doubt_rad_s * step_s) ** 2
        _filter(model, imu, sub(add(imu.turn_rad, lead_rad), sensed_rad), step_s, noise, imu.biased > 0)
        imu.wary_samples += 1
        imu.biased = _is_biased(sensing, imu, imu.biased > 0) and (imu.biased or imu.wary_samples > SETTLING)
    else:
        for k in range(3):
            store(imu.gap_rad[k], ZERO)
            imu.covariance[k, 0], imu.covariance[k, 1] = noise, 0.0
    if imu.samples:
        weight = max(0.05, 1 / imu.samples)
        imu.usual_interval_s += weight * (
            min(step_s, 10 * max(model.imu_timeout_s, sensing.attitude_interval_s)) - imu.usual_interval_s
        )
    imu.samples += 1
    imu.attitude_s, imu.turn_variance = measured.attitude_time_s, 0.0
    store(imu.attitude_wxyz, measured.attitude_wxyz)
    store(imu.turn_rad, scale(-1.0, lead_rad))


@kernel
def _is_attitude_lost(
    model: Model, tick: Tick, sensing: Sensing, estimate: Estimate, imu: Imu, was_lost: bool
) -> bool:
    """An outage while the body turns too fast for the sensor is expected, and so is no fault."""
    if not was_lost and (norm(estimate.rate_rad_s) > imu.blind_rad_s or sensing.attitude_frozen):
        imu.excused_s = tick.time_s + sensing.attitude_latency_s
    patience_s = max(model.imu_timeout_s, 5 * imu.usual_interval_s)
    if imu.samples < 2:
        patience_s = max(patience_s, ATTITUDE_PATIENCE * model.imu_timeout_s)
    overdue = tick.time_s - max(imu.attitude_s, imu.excused_s) > patience_s
    # With the gyro silent too, it is the mode logic that speaks.
    return (
        imu.expects_attitude > 0
        and overdue
        and (was_lost or tick.time_s - imu.rate_s < model.imu_timeout_s / 2)
    )


@kernel
def _update(
    model: Model,
    tick: Tick,
    measured: Measurements,
    sensing: Sensing,
    estimate: Estimate,
    imu: Imu,
    found: Diagnosis,
) -> bool:
    """True if there is news."""
    kind, sampled = found.imu_kind, measured.attitude_time_s > imu.attitude_s
    was_lost = kind == FaultKind.ATTITUDE_LOST.value
    if measured.rate_time_s > imu.rate_s:
        _take_rate(model, measured, sensing, imu)
    if sampled:
        in_step = not (was_lost or estimate.gyro_lost or sensing.gyro_frozen or imu.interrupted)
        _take_attitude(model, measured, sensing, imu, in_step)
        imu.interrupted = 0
    elif not model.has_attitude_sensor and measured.specific_force_time_s > imu.attitude_s:
        imu.attitude_s = measured.specific_force_time_s  # gravity stands in
    imu.interrupted |= estimate.gyro_lost or sensing.gyro_frozen or sensing.attitude_frozen

    alone_s = imu.attitude_s - max(imu.rate_s, 0.0)  # for which the attitude has gone on without the gyro
    if sensing.gyro_frozen == FROZEN:
        found.imu_kind = FaultKind.GYRO_FROZEN.value
    elif alone_s > model.imu_timeout_s and not sensing.gyro_frozen and model.has_attitude_sensor:
        found.imu_kind = FaultKind.GYRO_SILENT.value
    elif sensing.attitude_frozen == FROZEN:
        found.imu_kind = FaultKind.ATTITUDE_FROZEN.value
    elif _is_attitude_lost(model, tick, sensing, estimate, imu, was_lost):
        found.imu_kind = FaultKind.ATTITUDE_LOST.value
    elif norm(sensing.attitude_jump_rad) > 0:
        found.imu_kind = FaultKind.ATTITUDE_JUMP.value
    else:
        found.imu_kind = FaultKind.GYRO_BIAS.value if imu.biased else FaultKind.NONE.value
    return found.imu_kind != kind or (sampled and kind != FaultKind.NONE.value and imu.samples % 32 == 0)
