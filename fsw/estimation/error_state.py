"""The Kalman filter's error state, and the steps that every kind of measurement shares.

The state is a small turn about the body axes, then the gyro's bias. Three more states smooth the attitude
at the start: "hold where you started" should not mean the first noisy sample.
"""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record, Vector
from fsw.model import Model
from fsw.signals import Estimate
from fsw.vectors import Quat, Vec, add, conjugate, multiply, store, turned

BIAS = 3
START = 6
STATES = 9

FLOOR_RAD = 1e-7  # stands in for noise figures of zero


class Filter(Record):
    covariance: Annotated[Floats, "f8", (STATES, STATES)]
    correction: Annotated[Floats, "f8", (STATES,)]
    column: Annotated[Floats, "f8", (STATES,)]
    gyro_rad_s: Vector  # the last sample
    trend: Vector  # running mean of the innovations, in sigmas
    outliers: int
    accepted_s: float
    fixed_s: float  # when an attitude or a direction was last heard


@kernel
def propagate(model: Model, own: Filter, turn_rad: Vec, step_s: float, turn_variance: float) -> None:
    """P ← F P Fᵀ + Q, where the attitude rows of F are [I − [turn×], −step·I]."""
    p = own.covariance
    x, y, z = turn_rad
    shrink = 1 / math.sqrt(1 + x * x + y * y + z * z)  # the first-order rotation must not grow P
    for j in range(STATES):
        a, b, c = p[0, j], p[1, j], p[2, j]
        p[0, j] = shrink * (a + z * b - y * c) - step_s * p[BIAS, j]
        p[1, j] = shrink * (b + x * c - z * a) - step_s * p[BIAS + 1, j]
        p[2, j] = shrink * (c + y * a - x * b) - step_s * p[BIAS + 2, j]
    for j in range(STATES):
        a, b, c = p[j, 0], p[j, 1], p[j, 2]
        p[j, 0] = shrink * (a + z * b - y * c) - step_s * p[j, BIAS]
        p[j, 1] = shrink * (b + x * c - z * a) - step_s * p[j, BIAS + 1]
        p[j, 2] = shrink * (c + y * a - x * b) - step_s * p[j, BIAS + 2]
    drift = max(model.gyro_drift_rad_s_sqrt_s, 1e-3 * model.gyro_noise_rad_s, 1e-3 * FLOOR_RAD)
    for axis in range(3):
        p[axis, axis] += turn_variance
        p[BIAS + axis, BIAS + axis] += drift * drift * step_s


@kernel
def begin(own: Filter, estimate: Estimate, attitude: Quat, variance: float) -> None:
    """Take the first attitude as it is. The start keeps its place relative to the present."""
    since_start = multiply(conjugate(estimate.attitude_wxyz), estimate.start_attitude_wxyz)
    store(estimate.start_attitude_wxyz, multiply(attitude, since_start))
    store(estimate.attitude_wxyz, attitude)
    p = own.covariance
    for axis in range(3):
        for j in range(STATES):
            p[axis, j] = p[j, axis] = 0.0
    for axis in range(3):
        start = START + axis
        p[axis, axis] = p[start, start] = p[axis, start] = p[start, axis] = variance


@kernel
def reopen_bias(own: Filter, variance: float) -> None:
    for i in range(BIAS, START):
        for j in range(STATES):
            own.covariance[i, j] = own.covariance[j, i] = 0.0
        own.covariance[i, i] = variance


@kernel
def apply_correction(own: Filter, estimate: Estimate) -> None:
    x = own.correction
    store(estimate.attitude_wxyz, turned(estimate.attitude_wxyz, (x[0], x[1], x[2])))
    store(estimate.gyro_bias_rad_s, add(estimate.gyro_bias_rad_s, (x[BIAS], x[BIAS + 1], x[BIAS + 2])))
    start = turned(estimate.start_attitude_wxyz, (x[START], x[START + 1], x[START + 2]))
    store(estimate.start_attitude_wxyz, start)
