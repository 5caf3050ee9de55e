"""The attitude sensor's latency and the gyro's scale and axes, measured during manoeuvres.

A Kalman filter carries an attitude of its own along the gyro's track, and holds it against the samples. What it
finds is used only once it differs beyond doubt from the description, so a true description is left alone.
"""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Quaternion, Record, Vector
from fsw.sensing.track import Place, Track, copy_place, locate, raw_turn_rad
from fsw.signals import Sensing
from fsw.vectors import (
    ZERO,
    Quat,
    Vec,
    add,
    cross,
    norm,
    relative,
    rotation_vector,
    scale,
    store,
    sub,
    turned,
)
from hil_configs.schema.sensors import MAX_LATENCY_S

# The state: a small turn of its attitude, the gyro's bias, the latency, and the scale error by rows.
BIAS, LATENCY, SCALE = 3, 6, 7
STATES = 16

LATENCY_DOUBT_S = 0.3
LEAST_SCALE_DOUBT = 0.01
LEAST_INTERVAL_S = 0.2  # nearer samples add cost, and little else
BEYOND_DOUBT = 5.0  # sigmas
MISFIT_SIGMAS = 5.0
ROUGHNESS_WEIGHT = 0.01
FITS_NEEDED = 3  # in a row, before a finding is used
LEAST_LATENCY_S = 0.01  # and a smaller error in it is not worth having
LEAST_SCALE_ERROR = 1e-3
LEAST_SWEEP_RAD, SWEEP_S = math.radians(5), 15.0  # mere hunting says nothing sure of the scale
NOISE_FLOOR_RAD = 1e-6
WHEELS_DOUBT = 0.3  # of the change of rate that they should have made
NOISE_SIGMAS = 6.0
INTEGRATION_DOUBT = 0.1  # of the track's jolts, and of the cube of a step's turn
REOPEN_LATENCY, REOPEN_SCALE = 16.0, 4.0  # times their variances, at a misfit
NOISIER = 2.0
BEND_SIGMAS = 2.0
CHANGE_SIGMAS = 15.0


class Calibration(Record):
    stated_latency_s: float
    stated_scale_doubt: float
    bias_doubt_rad_s: float

    mean: Annotated[Floats, "f8", (STATES,)]
    covariance: Annotated[Floats, "f8", (STATES, STATES)]
    column: Annotated[Floats, "f8", (STATES,)]
    attitude_wxyz: Quaternion
    place: Place  # of that attitude
    next_place: Place
    trial_place: Place
    steady_rad_s: Vector  # the rate there, without the wiggles of noise, which would be taken for evidence
    anchored: int
    stamp_s: float
    swept_rad: Vector  # the turn of this manoeuvre, most lately
    usual_rad_s: Vector
    noise_rad: float  # as it was believed when this manoeuvre began
    fits: int
    roughness: float  # the mean square of the innovations, in sigmas
    unexpected_rad_s: Vector  # the change of rate since the last step that the wheels do not account for
    expected_rad_s: Vector
    uses_latency: int


@kernel
def latency_doubt_s(own: Calibration, sensing: Sensing) -> float:
    return 3 * math.sqrt(own.covariance[LATENCY, LATENCY]) + abs(
        own.mean[LATENCY] - sensing.attitude_latency_s
    )


@kernel
def _reopen(own: Calibration, first: int, count: int, variance: float) -> None:
    for i in range(first, first + count):
        for j in range(STATES):
            own.covariance[i, j] = own.covariance[j, i] = 0.0
        own.covariance[i, i] = variance


@kernel
def _anchor(own: Calibration, sample: Quat, variance: float) -> None:
    """Take the sample as it is. If the latency is longer, the body has turned on since."""
    p, rate_rad_s = own.covariance, own.steady_rad_s
    store(own.attitude_wxyz, sample)
    _reopen(own, 0, 3, variance)
    for axis in range(3):
        for j in range(BIAS, STATES):
            p[axis, j] = p[j, axis] = rate_rad_s[axis] * p[LATENCY, j]
        for other in range(3):
            p[axis, other] += rate_rad_s[axis] * rate_rad_s[other] * p[LATENCY, LATENCY]


@kernel
def _carry(p: Floats, turn_rad: Vec, step_s: float) -> None:
    """P ← (F P)ᵀ. Twice makes F P Fᵀ."""
    for j in range(STATES):
        error = p[0, j], p[1, j], p[2, j]
        swung = cross(turn_rad, error)
        error = add(sub(error, swung), scale(0.5, cross(turn_rad, swung)))
        for axis in range(3):
            p[axis, j] = error[axis] - step_s * p[BIAS + axis, j]
            for other in range(3):
                p[axis, j] -= turn_rad[other] * p[SCALE + 3 * axis + other, j]
    for i in range(STATES):
        for j in range(i):
            p[i, j], p[j, i] = p[j, i], p[i, j]


@kernel
def _predict(own: Calibration, sensing: Sensing) -> None:
    x, step_s = own.mean, own.next_place.time_s - own.place.time_s
    raw_rad = raw_turn_rad(own.place, own.next_place)
    # A steady rate cannot tell a scale error from a bias, so only the turn beyond the usual one counts.
    fresh_rad, weight = sub(raw_rad, scale(step_s, own.usual_rad_s)), min(1.0, abs(step_s) / SWEEP_S)
    store(own.swept_rad, add(scale(1 - weight, own.swept_rad), fresh_rad))
    store(own.usual_rad_s, add(own.usual_rad_s, scale(1 / SWEEP_S, fresh_rad)))
    for axis in range(3):
        own.column[axis] = raw_rad[axis] - step_s * x[BIAS + axis]
        for other in range(3):
            own.column[axis] -= x[SCALE + 3 * axis + other] * raw_rad[other]
    store(own.attitude_wxyz, turned(own.attitude_wxyz, (own.column[0], own.column[1], own.column[2])))

    # A change of rate that no wheel caused may be the gyro's own, and must not be taken for a latency.
    unexpected_rad_s = (
        norm(own.unexpected_rad_s)
        - WHEELS_DOUBT * norm(own.expected_rad_s)
        - NOISE_SIGMAS * sensing.gyro_noise_rad_s
    )
    for axis in range(3):
        own.covariance[BIAS + axis, BIAS + axis] += (2 * max(0.0, unexpected_rad_s)) ** 2
    store(own.unexpected_rad_s, ZERO)
    store(own.expected_rad_s, ZERO)
    for _ in range(2):
        _carry(own.covariance, raw_rad, step_s)
    walk = sensing.gyro_noise_rad_s**2 * sensing.gyro_interval_s * abs(step_s)
    jolts_rad = own.next_place.jolts_rad - own.place.jolts_rad
    walk += (INTEGRATION_DOUBT * jolts_rad) ** 2 + (INTEGRATION_DOUBT * norm(raw_rad) ** 3) ** 2
    for axis in range(3):
        own.covariance[axis, axis] += walk


@kernel
def _correct(own: Calibration, sample: Quat, noise_rad: Vec, bend_rad: float) -> bool:
    """False, with nothing learned, if the sample does not fit."""
    p, x, rate_rad_s = own.covariance, own.mean, own.steady_rad_s
    innovation, latency_s = rotation_vector(relative(own.attitude_wxyz, sample)), x[LATENCY]
    for axis in range(3):
        rate = rate_rad_s[axis]
        spread = p[axis, axis] - 2 * rate * p[axis, LATENCY] + rate * rate * p[LATENCY, LATENCY]
        square = innovation[axis] ** 2 / (spread + noise_rad[axis] ** 2 + bend_rad**2)
        own.roughness += ROUGHNESS_WEIGHT * (min(square, MISFIT_SIGMAS**2) - own.roughness)
        if square > MISFIT_SIGMAS**2:
            return False
    for axis in range(3):
        rate = rate_rad_s[axis]
        for j in range(STATES):
            own.column[j] = p[j, axis] - rate * p[j, LATENCY]
        weight = 1 / (own.column[axis] - rate * own.column[LATENCY] + noise_rad[axis] ** 2 + bend_rad**2)
        surprise = innovation[axis] - x[axis] + rate * (x[LATENCY] - latency_s)
        for j in range(STATES):
            x[j] += own.column[j] * weight * surprise
            for k in range(STATES):
                p[j, k] -= own.column[j] * own.column[k] * weight
    store(own.attitude_wxyz, turned(own.attitude_wxyz, (x[0], x[1], x[2])))
    x[0] = x[1] = x[2] = 0.0
    x[LATENCY] = min(MAX_LATENCY_S, max(-LATENCY_DOUBT_S, x[LATENCY]))
    return True


@kernel
def _bend_rad(own: Calibration, track: Track, sensing: Sensing) -> float:
    """The filter takes the rate as steady over its doubt of the latency. This is by how much that may miss."""
    reach_s = BEND_SIGMAS * math.sqrt(own.covariance[LATENCY, LATENCY]) + sensing.gyro_interval_s / 2
    change_rad_s = 0.0
    for share in (-1.0, -0.5, 0.5, 1.0):
        locate(track, own.next_place.time_s + share * reach_s, own.trial_place)
        change_rad_s = max(change_rad_s, norm(sub(own.trial_place.rate_rad_s, own.next_place.rate_rad_s)))
    return change_rad_s * reach_s / 3


@kernel
def _use_scale(own: Calibration, track: Track, sensing: Sensing, sigmas: float) -> None:
    """One slew shows the scale error only about its own axis, so only that part is corrected."""
    p, along, doubt = own.covariance, scale(1 / norm(own.swept_rad), own.swept_rad), 0.0
    for axis in range(3):
        row, error, variance = SCALE + 3 * axis, 0.0, 0.0
        for j in range(3):
            error += (own.mean[row + j] - track.scale_error[axis, j]) * along[j]
            for k in range(3):
                variance += along[j] * p[row + j, row + k] * along[k]
        sigma = math.sqrt(abs(variance))
        # Once the scale has proved wrong, it follows the estimate closely.
        corrected = norm(track.scale_error[axis]) > 0
        if abs(error) > (sigma if corrected else LEAST_SCALE_ERROR + sigmas * sigma):
            store(track.scale_error[axis], add(track.scale_error[axis], scale(error, along)))
            error = 0.0
        doubt = max(doubt, sigma + abs(error))
    sensing.gyro_scale_doubt = min(own.stated_scale_doubt, doubt)


@kernel
def _use_findings(own: Calibration, track: Track, sensing: Sensing) -> None:
    p, x = own.covariance, own.mean
    sigmas = BEYOND_DOUBT * max(1.0, own.roughness)  # vibration that the gyro samples too seldom misleads it
    error_s = abs(max(0.0, x[LATENCY]) - own.stated_latency_s)
    own.uses_latency |= error_s > LEAST_LATENCY_S + sigmas * math.sqrt(p[LATENCY, LATENCY])
    if own.uses_latency:
        sensing.attitude_latency_s = max(0.0, x[LATENCY])

    if norm(own.swept_rad) > LEAST_SWEEP_RAD:
        _use_scale(own, track, sensing, sigmas)


@kernel
def calibrate(
    own: Calibration,
    track: Track,
    sensing: Sensing,
    sample: Quat,
    stamp_s: float,
    bias_rad_s: Vec,
) -> None:
    """Take up a sample from a manoeuvre. After a pause, clear `anchored` first."""
    if own.anchored and stamp_s - own.stamp_s < LEAST_INTERVAL_S - 1e-6:
        return
    p, noise_rad = own.covariance, add(sensing.attitude_noise_rad, scale(NOISE_FLOOR_RAD, (1.0, 1.0, 1.0)))
    locate(track, stamp_s - own.mean[LATENCY], own.next_place)
    bend_rad = _bend_rad(own, track, sensing)
    if norm(sub(own.next_place.rate_rad_s, own.steady_rad_s)) > CHANGE_SIGMAS * sensing.gyro_noise_rad_s:
        store(own.steady_rad_s, own.next_place.rate_rad_s)
    variance = norm(noise_rad) ** 2 + bend_rad**2
    if own.anchored and norm(noise_rad) > NOISIER * own.noise_rad:  # it has trusted the samples too much
        _reopen(own, LATENCY, 1, LATENCY_DOUBT_S**2)
        _reopen(own, SCALE, STATES - SCALE, max(own.stated_scale_doubt, LEAST_SCALE_DOUBT) ** 2)
        own.anchored = 0
    if not own.anchored:
        own.noise_rad = norm(noise_rad)
        _reopen(own, BIAS, 3, max(own.bias_doubt_rad_s, sensing.gyro_noise_rad_s) ** 2)
        own.mean[BIAS], own.mean[BIAS + 1], own.mean[BIAS + 2] = bias_rad_s
        _anchor(own, sample, variance)
        own.fits = 0
        store(own.usual_rad_s, own.next_place.rate_rad_s)
        store(own.swept_rad, ZERO)
    else:
        _predict(own, sensing)
        if _correct(own, sample, noise_rad, bend_rad):
            own.fits += 1
        else:  # one of its figures is wrong, and there is no telling which
            missed_rad = norm(rotation_vector(relative(own.attitude_wxyz, sample)))
            _reopen(own, BIAS, 3, (missed_rad / (stamp_s - own.stamp_s)) ** 2)
            p[LATENCY, LATENCY] = max(
                p[LATENCY, LATENCY], min(REOPEN_LATENCY * p[LATENCY, LATENCY], LATENCY_DOUBT_S**2)
            )
            for j in range(SCALE, STATES):
                p[j, j] = max(p[j, j], min(REOPEN_SCALE * p[j, j], LEAST_SCALE_DOUBT**2))
            _anchor(own, sample, variance)
            own.fits = 0
    if own.fits >= FITS_NEEDED:
        _use_findings(own, track, sensing)
    copy_place(own.next_place, own.place)
    own.anchored, own.stamp_s = 1, stamp_s
