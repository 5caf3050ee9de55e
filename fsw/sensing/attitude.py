"""The attitude sensor's way through the screen. Each sample's turn is held against the gyro's."""

import math

from drivers.rig import Measurements
from drivers.runtime.kernel import kernel
from drivers.runtime.record import Quaternion, Record, Vector
from fsw.model import Model
from fsw.sensing.calibration import (
    LEAST_INTERVAL_S,
    LEAST_SCALE_DOUBT,
    Calibration,
    calibrate,
    latency_doubt_s,
)
from fsw.sensing.gyro import GAP_INTERVALS, Gyro
from fsw.sensing.jumps import Jumps, forget, has_come_back, judge, offset_rad
from fsw.sensing.repeats import FROZEN, LIVE, Repeats, contradict, take_reading
from fsw.sensing.scatter import Scatter, noisy_by, take_deviation
from fsw.sensing.track import Place, Track, copy_place, locate, true_turn_rad
from fsw.signals import Estimate, Sensing
from fsw.vectors import (
    ZERO,
    Quat,
    Vec,
    add,
    dot,
    multiply,
    norm,
    normalised,
    quat,
    relative,
    rotation_vector,
    scale,
    store,
    sub,
    turned,
    vec,
)

LEAST_JUMP_RAD = math.radians(0.01)
LEAST_REVISION_RAD = math.radians(0.001)
LEAST_INTERVAL_WEIGHT = 0.05
UNIT_TOLERANCE = 0.2  # of a quaternion's square length
MOVED_SIGMAS = 10.0


class Attitude(Record):
    stamp_s: float  # of the last sample, whatever became of it
    compared_s: float  # of the last that was held against the gyro
    sample_wxyz: Quaternion
    place: Place  # where the gyro's track was when that was taken
    next_place: Place
    unfelt_rad: Vector  # its turn that the gyro did not feel
    span_s: float  # in this time; 0 if the two could not be compared
    disputed_rad: Vector  # the sum of such turns while either sensor repeats itself
    disputed_s: float
    slid_rad_s: float  # how fast a changing latency has lately moved the samples
    repeats: Repeats
    scatter: Scatter
    jumps: Jumps


@kernel
def _settle_dispute(
    model: Model, own: Attitude, gyro: Gyro, sensing: Sensing, unfelt_rad: Vec, span_s: float
) -> None:
    """Of two sensors that disagree, the one whose reading stands still has frozen."""
    if not (own.repeats.run or gyro.repeats.run):
        own.disputed_s = 0.0
        store(own.disputed_rad, ZERO)
        return
    own.disputed_s += span_s
    store(own.disputed_rad, add(own.disputed_rad, unfelt_rad))
    noise_rad = MOVED_SIGMAS * norm(sensing.attitude_noise_rad) + LEAST_JUMP_RAD
    drift_rad_s = 3 * (model.gyro_bias_rad_s + sensing.gyro_noise_rad_s)
    habitual = own.repeats.repeats > own.repeats.longest  # it has repeated itself in more runs than one
    if own.repeats.run > (2 * own.repeats.longest if habitual else 0):
        # A quaternion's parts move by half the angle.
        contradict(own.repeats, norm(own.disputed_rad) / 2, (noise_rad + drift_rad_s * own.disputed_s) / 2)
    elif not own.repeats.run and gyro.repeats.run * sensing.gyro_interval_s > 1.5 * span_s:
        allowed_rad_s = (
            noise_rad / own.disputed_s + drift_rad_s + 3 * LEAST_SCALE_DOUBT * norm(gyro.reading_rad_s)
        )
        contradict(gyro.repeats, norm(own.disputed_rad) / own.disputed_s, allowed_rad_s)


@kernel
def _compare(
    model: Model,
    estimate: Estimate,
    gyro: Gyro,
    track: Track,
    sensing: Sensing,
    own: Attitude,
    sample: Quat,
    late_s: float,
) -> bool:
    """True to pass the sample on. `late_s` is by how much the latency may be wrong."""
    span_s = own.next_place.time_s - own.place.time_s
    turn_rad = true_turn_rad(track, own.place, own.next_place, vec(estimate.gyro_bias_rad_s))
    offset = quat(own.jumps.offset_wxyz)
    unfelt_rad = rotation_vector(
        relative(turned(multiply(own.sample_wxyz, offset), turn_rad), multiply(sample, offset))
    )
    walk = sensing.gyro_noise_rad_s**2 * sensing.gyro_interval_s * span_s
    slack_rad = span_s * late_s * gyro.swing_rad_s2 + own.next_place.jolts_rad - own.place.jolts_rad
    if own.span_s and not own.repeats.run:
        # From one difference to the next, the gyro's bias and scale error cancel.
        ratio = span_s / own.span_s
        spread = math.sqrt(2 * (1 + ratio + ratio * ratio))
        deviation_rad = scale(1 / spread, sub(unfelt_rad, scale(ratio, own.unfelt_rad)))
        take_deviation(own.scatter, deviation_rad, walk / 3, slack_rad / spread)
        store(sensing.attitude_noise_rad, own.scatter.sigma)
    own.span_s = span_s
    store(own.unfelt_rad, unfelt_rad)

    sigma_rad = math.sqrt(2 * worst_noise_rad(sensing) ** 2 + walk)
    slack_rad += 3 * max(LEAST_SCALE_DOUBT, sensing.gyro_scale_doubt) * norm(turn_rad) + LEAST_JUMP_RAD
    passed = own.repeats.run > 0 or judge(own.jumps, unfelt_rad, sigma_rad, slack_rad)
    if passed:
        _settle_dispute(model, own, gyro, sensing, unfelt_rad, span_s)
    return passed


@kernel
def worst_noise_rad(sensing: Sensing) -> float:
    noise_rad = sensing.attitude_noise_rad
    return max(noise_rad[0], noise_rad[1], noise_rad[2])


@kernel
def _since_exposure_rad(track: Track, sensing: Sensing, own: Attitude, bias_rad_s: Vec) -> Vec:
    """The body's turn between the last sample's exposure and its stamp."""
    if not (sensing.attitude_latency_s and track.count):
        return ZERO
    locate(track, own.stamp_s, own.next_place)
    return true_turn_rad(track, own.place, own.next_place, bias_rad_s)


@kernel
def screen_attitude(
    model: Model,
    raw: Measurements,
    estimate: Estimate,
    gyro: Gyro,
    track: Track,
    calibration: Calibration,
    own: Attitude,
    sensing: Sensing,
    screened: Measurements,
) -> None:
    q, stamp_s = raw.attitude_wxyz, raw.attitude_time_s
    if not (own.stamp_s < stamp_s < math.inf and abs(dot(q, q) + q[3] ** 2 - 1) < UNIT_TOLERANCE):
        return
    step_s, longest_s = stamp_s - own.stamp_s, GAP_INTERVALS * sensing.attitude_interval_s
    if own.repeats.samples:
        weight = max(LEAST_INTERVAL_WEIGHT, 1 / own.repeats.samples)
        sensing.attitude_interval_s += weight * (min(step_s, 2 * longest_s) - sensing.attitude_interval_s)
    own.stamp_s = stamp_s
    take_reading(own.repeats, q, noisy_by(own.scatter) / 2)
    sample, passed, bias_rad_s = normalised(q), own.repeats.state == LIVE, vec(estimate.gyro_bias_rad_s)

    if track.count and own.repeats.state != FROZEN:
        locate(track, stamp_s - sensing.attitude_latency_s, own.next_place)
        unbroken = (
            gyro.unbroken_s <= own.place.time_s < own.next_place.time_s
            and stamp_s - own.compared_s < longest_s
        )
        if unbroken and own.next_place.time_s - gyro.passed_s < GAP_INTERVALS * sensing.gyro_interval_s:
            late_s = latency_doubt_s(calibration, sensing) + max(0.0, own.next_place.time_s - gyro.passed_s)
            passed &= _compare(model, estimate, gyro, track, sensing, own, sample, late_s)
        else:
            own.span_s, own.jumps.held, calibration.anchored = 0.0, 0, 0
        own.compared_s = stamp_s
        store(own.sample_wxyz, sample)
        copy_place(own.next_place, own.place)
    sensing.attitude_frozen, sensing.gyro_frozen = own.repeats.state, gyro.repeats.state
    if not passed or own.repeats.state != LIVE:
        return

    if own.jumps.offset_wxyz[0] != 1:
        carried = turned(sample, _since_exposure_rad(track, sensing, own, bias_rad_s))
        if has_come_back(own.jumps, carried, quat(estimate.attitude_wxyz)):
            forget(own.jumps)
        sample = multiply(sample, own.jumps.offset_wxyz)
    store(sensing.attitude_jump_rad, offset_rad(own.jumps) if own.jumps.offset_wxyz[0] != 1 else ZERO)

    calibration.anchored &= gyro.manoeuvring and not gyro.repeats.run
    if gyro.manoeuvring and own.span_s and not own.repeats.run:
        latency_s = sensing.attitude_latency_s
        calibrate(calibration, track, sensing, sample, stamp_s, bias_rad_s)
        locate(track, stamp_s - sensing.attitude_latency_s, own.place)
        moved_rad = abs(sensing.attitude_latency_s - latency_s) * norm(gyro.reading_rad_s)
        own.slid_rad_s = max(own.slid_rad_s, moved_rad / max(step_s, LEAST_INTERVAL_S))
        sensing.revision += moved_rad > 3 * worst_noise_rad(sensing) + LEAST_REVISION_RAD

    carried_rad = _since_exposure_rad(track, sensing, own, bias_rad_s)
    untouched = not norm(carried_rad) and not norm(sensing.attitude_jump_rad)
    store(screened.attitude_wxyz, quat(q) if untouched else turned(sample, carried_rad))
    screened.attitude_time_s = stamp_s
