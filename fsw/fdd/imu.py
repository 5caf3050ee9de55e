"""Watches the IMU: the gyro against the attitude sensor, and the attitude sensor's silence.

The turn that the gyro reports, less the one that the attitude sensor does, grows at the gyro's bias. Three
two-state Kalman filters follow it. One allows only the stated drift, and so holds the healthy bias; a quick
and a slow one follow any bias. It works beside any estimator.
"""

import math
from typing import Annotated

from drivers.rig import Measurements
from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Matrix, Quaternion, Record, Vector
from fsw.model import Model
from fsw.modes import ATTITUDE_PATIENCE
from fsw.signals import Diagnosis, FaultKind, Tick
from fsw.stage import Context
from fsw.vectors import ZERO, add, norm, relative, scale, store, sub, vec

HEALTHY, QUICK, SLOW = range(3)
MEMORY = (math.inf, 15.0, 150.0)  # in attitude samples
FLOOR_RAD = 1e-6
FLOOR_RAD_S = 2e-6
SCALE_ERROR = 0.02  # of the recent rate, for the gyro's scale and alignment
OUTLIER_SIGMAS = 6.0


class Imu(Record):
    sigmas: float  # the threshold
    samples: int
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


class ImuAlarms:
    """Starts the watch, and turns what it finds into alarms."""

    def __init__(self, context: Context, imu: Imu, sigmas: float) -> None:
        self._context, self._imu, self._kind, model = context, imu, 0, context.model
        imu.sigmas, imu.attitude_s, imu.rate_s = sigmas, -math.inf, -math.inf
        imu.usual_interval_s = model.period_s
        imu.covariance[:, 2] = model.gyro_bias_rad_s**2
        imu.covariance[HEALTHY + 1 :, 2] += (model.attitude_noise_rad / model.period_s / MEMORY[QUICK]) ** 2

    def report(self) -> None:
        context, kind = self._context, self._context.diagnosis.imu_kind
        if kind != self._kind and self._kind:
            context.clear_alarm("imu")
            if not kind:
                context.emit("info", "diagnosis", "the IMU is well again", "imu", kind="none")
        self._kind = kind
        if kind == FaultKind.ATTITUDE_LOST:
            context.alarm("imu", "the attitude sensor is lost: flying on the gyro").kind = "attitude_lost"
        elif kind == FaultKind.GYRO_BIAS:
            alarm = context.alarm("imu", "the gyro has a new bias")
            alarm.kind = "gyro_bias"
            alarm.details["rate_deg_s"] = [math.degrees(rate) for rate in self._imu.fault_rad_s.tolist()]
            alarm.details["rate_sigma_deg_s"] = math.degrees(self._imu.fault_sigma_rad_s)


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
def _is_biased(model: Model, imu: Imu, biased: bool) -> bool:
    smallest_rad_s = max(model.gyro_noise_rad_s, FLOOR_RAD_S)
    allowed_rad_s = smallest_rad_s + SCALE_ERROR * imu.recent_rate_rad_s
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
def watch_imu(model: Model, tick: Tick, measured: Measurements, imu: Imu, found: Diagnosis) -> bool:
    """True if there is news."""
    if measured.rate_time_s > imu.rate_s and math.isfinite(norm(measured.rate_rad_s)):
        rate_rad_s, step_s = (
            vec(measured.rate_rad_s),
            min(measured.rate_time_s - imu.rate_s, model.imu_timeout_s),
        )
        store(imu.turn_rad, add(imu.turn_rad, scale(step_s / 2, add(rate_rad_s, imu.rate_rad_s))))
        jolt_rad_s = max(0.0, norm(sub(rate_rad_s, imu.rate_rad_s)) - 6 * model.gyro_noise_rad_s)
        imu.turn_variance += (model.gyro_noise_rad_s**2 + jolt_rad_s**2) * step_s**2
        fading = 1 - step_s / (3 * MEMORY[SLOW] * imu.usual_interval_s)
        imu.recent_rate_rad_s = max(norm(rate_rad_s), fading * imu.recent_rate_rad_s)
        imu.rate_s = measured.rate_time_s
        store(imu.rate_rad_s, rate_rad_s)

    kind, q = found.imu_kind, measured.attitude_wxyz
    if measured.attitude_time_s > imu.attitude_s and 0.25 < q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2 < 4:
        step_s, lead_s = measured.attitude_time_s - imu.attitude_s, measured.attitude_time_s - imu.rate_s
        lead_rad = scale(lead_s if abs(lead_s) < model.imu_timeout_s else 0.0, imu.rate_rad_s)
        turn = relative(imu.attitude_wxyz, q)
        noise = model.attitude_noise_rad**2 + FLOOR_RAD**2 + (0.5 * norm(lead_rad)) ** 2
        biased = kind == FaultKind.GYRO_BIAS.value
        if (
            imu.samples
            and turn[0] > 0.995
            and kind != FaultKind.ATTITUDE_LOST.value
            and abs(lead_s) < model.imu_timeout_s
        ):
            sensed_rad = scale(6 / (2 + turn[0]), (turn[1], turn[2], turn[3]))  # axis times angle, when small
            imu.turn_variance += (0.01 * norm(sensed_rad)) ** 2
            _filter(model, imu, sub(add(imu.turn_rad, lead_rad), sensed_rad), step_s, noise, biased)
            biased = _is_biased(model, imu, biased)
        else:
            for k in range(3):
                store(imu.gap_rad[k], ZERO)
                imu.covariance[k, 0], imu.covariance[k, 1] = noise, 0.0
        if imu.samples:
            imu.usual_interval_s += max(0.05, 1 / imu.samples) * (
                min(step_s, 10 * model.imu_timeout_s) - imu.usual_interval_s
            )
        imu.samples += 1
        imu.attitude_s, imu.turn_variance = measured.attitude_time_s, 0.0
        store(imu.attitude_wxyz, q)
        store(imu.turn_rad, scale(-1.0, lead_rad))
        found.imu_kind = FaultKind.GYRO_BIAS.value if biased else FaultKind.NONE.value
        return found.imu_kind != kind or (biased and imu.samples % 32 == 0)

    if not model.has_attitude_sensor and measured.specific_force_time_s > imu.attitude_s:  # gravity stands in
        imu.attitude_s, found.imu_kind = measured.specific_force_time_s, FaultKind.NONE.value

    # With the gyro silent too, it is the mode logic that speaks.
    patience_s = max(model.imu_timeout_s, 5 * imu.usual_interval_s)
    if imu.samples < 2:
        patience_s = ATTITUDE_PATIENCE * model.imu_timeout_s
    if (
        tick.time_s - max(imu.attitude_s, 0.0) > patience_s
        and tick.time_s - imu.rate_s < model.imu_timeout_s / 2
    ):
        found.imu_kind = FaultKind.ATTITUDE_LOST.value
    return found.imu_kind != kind
