"""The magnetometer's bias, by a Kalman filter on what its samples have beyond the model.

With an attitude sensor all three components tell of it. Without one, the attitude rests on the field itself, and
only its size does. The clock's error is a state too, or it would be taken for a bias.
"""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record
from fsw.magnetic.signals import Field, Quiet
from fsw.orbit.ahead import Ahead, look_up
from fsw.orbit.almanac import FIELD
from fsw.signals import Estimate, FaultKind, Tick
from fsw.vectors import Vec, add, conjugate, dot, norm, rotate, scale, store, sub

MODEL_DOUBT_T = 200e-9  # what IGRF leaves out: the crust, and currents in space
CORRELATION_S = 300.0  # for which such an error lasts along an orbit
CLOCK_DOUBT_S = 60.0
BIAS_WALK_T = 10e-9  # per √s
LEAST_ALARM_T = 1000e-9  # two degrees
ALARM_SIGMAS = 5.0  # of the stated bias
MODEL_SIGMAS = 3.0
CLEAR_SHARE = 0.5  # of the size that raises the alarm
ALARM_S = 10.0  # for which a bias must stand
CLOCK, STATES = 3, 4


class Bias(Record):
    noise_t: float
    model_doubt_t: float
    alarm_t: float

    learned_s: float
    covariance: Annotated[Floats, "f8", (STATES, STATES)]
    row: Annotated[Floats, "f8", (STATES,)]
    column: Annotated[Floats, "f8", (STATES,)]
    large_since_s: float


def expect_bias(own: Bias, noise_t: float, bias_t: float, left_out_t: float) -> None:
    """`left_out_t` is the size of the terms that the on-board model lacks."""
    own.noise_t, own.model_doubt_t = noise_t, math.hypot(MODEL_DOUBT_T, left_out_t / math.sqrt(3))
    own.alarm_t = LEAST_ALARM_T + ALARM_SIGMAS * bias_t + MODEL_SIGMAS * own.model_doubt_t
    own.learned_s, own.large_since_s = -math.inf, math.inf
    own.covariance[range(STATES), range(STATES)] = *[bias_t**2 + MODEL_DOUBT_T**2] * 3, CLOCK_DOUBT_S**2


@kernel
def _learn_along(
    own: Bias, field: Field, along: Vec, residual_t: Vec, changing_t_s: Vec, variance: float
) -> None:
    p = own.covariance
    own.row[0], own.row[1], own.row[2] = along
    own.row[CLOCK] = dot(along, changing_t_s)
    surprise_t = dot(along, sub(residual_t, field.bias_t)) - own.row[CLOCK] * field.clock_error_s
    for i in range(STATES):
        own.column[i] = dot(p[i], own.row) + p[i, CLOCK] * own.row[CLOCK]
        variance += own.row[i] * own.column[i]
    store(field.bias_t, add(field.bias_t, scale(surprise_t / variance, own.column)))
    field.clock_error_s += own.column[CLOCK] * surprise_t / variance
    for i in range(STATES):
        for j in range(STATES):
            p[i, j] -= own.column[i] * own.column[j] / variance


@kernel
def learn_bias(
    tick: Tick, estimate: Estimate, ahead: Ahead, own: Bias, field: Field, reading_t: Vec, tracked: bool
) -> None:
    step_s, own.learned_s = min(tick.time_s - own.learned_s, CORRELATION_S), tick.time_s
    to_body, p = conjugate(estimate.attitude_wxyz), own.covariance
    changing_t_s = sub(look_up(ahead, tick.time_s + 1, FIELD), field.model_gcrs_t)
    variance = own.noise_t**2 + own.model_doubt_t**2 * CORRELATION_S / step_s
    for axis in range(3):
        p[axis, axis] += BIAS_WALK_T**2 * step_s
    if tracked:
        residual_t = sub(reading_t, rotate(to_body, field.model_gcrs_t))
        changing_t_s = rotate(to_body, changing_t_s)
        for along in ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)):
            _learn_along(own, field, along, residual_t, changing_t_s, variance)
    else:
        size_t, along = norm(field.model_gcrs_t), scale(1 / norm(field.seen_t), field.seen_t)
        growing_t_s = scale(dot(changing_t_s, field.model_gcrs_t) / size_t, along)
        _learn_along(own, field, along, sub(reading_t, scale(size_t, along)), growing_t_s, variance)
    field.doubt_t = math.sqrt(own.model_doubt_t**2 + (p[0, 0] + p[1, 1] + p[2, 2]) / 3)


@kernel
def judge_bias(tick: Tick, quiet: Quiet, own: Bias, field: Field) -> None:
    was_biased = field.kind == FaultKind.MAGNETOMETER_BIAS.value
    if quiet.in_doubt and not was_biased:
        own.large_since_s = math.inf
    elif norm(field.bias_t) > own.alarm_t * (CLEAR_SHARE if was_biased else 1.0):
        own.large_since_s = min(own.large_since_s, tick.time_s)
    else:
        own.large_since_s = math.inf
    biased = tick.time_s - own.large_since_s > ALARM_S
    field.kind = FaultKind.MAGNETOMETER_BIAS.value if biased else FaultKind.NONE.value
