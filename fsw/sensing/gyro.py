"""The gyro's way through the screen."""

import math

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import kernel
from drivers.runtime.record import Record, Vector
from fsw.model import Model, total_momentum_nms
from fsw.sensing.calibration import Calibration
from fsw.sensing.repeats import LIVE, Repeats, take_reading
from fsw.sensing.scatter import Scatter, noisy_by, take_deviation
from fsw.sensing.track import Track, extend
from fsw.signals import Estimate, Sensing, WheelUse
from fsw.vectors import ZERO, Vec, add, cross, dot, matvec, norm, scale, store, sub, vec

GAP_INTERVALS = 3.0  # a longer wait for a sample breaks the track
SWING_S = 0.5  # over which the acceleration is averaged
MANOEUVRE_S = 20.0  # for so long after a change of rate, the calibration goes on
SHAKING_WEIGHT = 0.05
SHAKING_RATIO = 5.0
INTERVAL_WEIGHT = 0.1
WAKING_S = 2.0
MANOEUVRE_SIGMAS = 10.0
LEAST_MANOEUVRE_RAD_S = 1e-4
NOISE_SIGMAS = 6.0  # no step between two readings is larger by chance


class Gyro(Record):
    grip_rad_s2: float  # the body's acceleration when a rotor sticks or slips

    stamp_s: float  # of the last sample, whatever became of it
    passed_s: float
    unbroken_s: float  # since when the track has had no gap
    reading_rad_s: Vector
    change_rad_s: Vector  # between the last two readings
    expected_rad_s2: Vector
    recent_rad_s: Vector  # running means of the reading
    usual_rad_s: Vector
    swing_rad_s2: float  # the size of the recent acceleration
    manoeuvring: int
    spin_nms: Vector  # of the rotors together, and its last change
    spin_change_nms: Vector
    # Running means of the deviation times itself, and times what the rotors' kicks would make it.
    square: float
    borne_out: float
    repeats: Repeats
    scatter: Scatter


@kernel
def expected_rad_s2(model: Model, commands: WheelCommands, use: WheelUse, estimate: Estimate) -> Vec:
    """What the last commands should have done to the body."""
    rate_rad_s = vec(estimate.rate_rad_s)
    torque_nm = cross(total_momentum_nms(model, rate_rad_s, use.speed_rad_s), rate_rad_s)
    for i in range(model.wheel_count):
        net_nm = use.effectiveness[i] * commands.torque_nm[i] + use.bias_nm[i]
        torque_nm = sub(torque_nm, scale(net_nm, model.axes[i]))
    return matvec(model.inverse_inertia, torque_nm)


@kernel
def _approach(mean: Vector, value: Vec, weight: float) -> None:
    store(mean, add(mean, scale(min(1.0, weight), sub(value, mean))))


@kernel
def _follow_motion(gyro: Gyro, sensing: Sensing, reading_rad_s: Vec, step_s: float) -> None:
    noise_rad_s = sensing.gyro_noise_rad_s
    swung_rad_s = max(0.0, norm(sub(reading_rad_s, gyro.recent_rad_s)) - NOISE_SIGMAS * noise_rad_s / 2)
    fading = max(0.0, 1 - step_s / SWING_S)  # held, since it passes through zero when the torque reverses
    gyro.swing_rad_s2 = max(swung_rad_s / max(SWING_S, step_s), fading * gyro.swing_rad_s2)
    least_rad_s = MANOEUVRE_SIGMAS * noise_rad_s + LEAST_MANOEUVRE_RAD_S
    gyro.manoeuvring = norm(sub(reading_rad_s, gyro.usual_rad_s)) > least_rad_s or swung_rad_s > least_rad_s
    _approach(gyro.recent_rad_s, reading_rad_s, step_s / SWING_S)
    _approach(gyro.usual_rad_s, reading_rad_s, step_s / MANOEUVRE_S)


@kernel
def _is_shaking(model: Model, raw: Measurements, gyro: Gyro, deviation_rad_s: Vec) -> bool:
    """Whether the tachometers bear the gyro's scatter out, as when a rotor sticks and slips. Then it is no noise."""
    spin_nms = ZERO
    for i in range(model.wheel_count):
        spin_nms = add(
            spin_nms, scale(model.rotor_inertia_kg_m2[i] * raw.wheel_speed_rad_s[i], model.axes[i])
        )
    change_nms = sub(spin_nms, gyro.spin_nms)
    kick_rad_s = matvec(model.inverse_inertia, scale(1 / math.sqrt(6), sub(gyro.spin_change_nms, change_nms)))
    store(gyro.spin_nms, spin_nms)
    store(gyro.spin_change_nms, change_nms)
    # A far larger kick is the tachometers' own noise, a spike, or NaN.
    if norm(kick_rad_s) < SHAKING_RATIO * norm(deviation_rad_s):
        gyro.borne_out += SHAKING_WEIGHT * (dot(deviation_rad_s, kick_rad_s) - gyro.borne_out)
        gyro.square += SHAKING_WEIGHT * (dot(deviation_rad_s, deviation_rad_s) - gyro.square)
    return gyro.borne_out > gyro.square / 2


@kernel
def screen_gyro(
    model: Model,
    raw: Measurements,
    expected: Vec,
    gyro: Gyro,
    track: Track,
    calibration: Calibration,
    sensing: Sensing,
    screened: Measurements,
) -> None:
    stamp_s, reading_rad_s = raw.rate_time_s, vec(raw.rate_rad_s)
    if not (gyro.stamp_s < stamp_s < math.inf and math.isfinite(norm(reading_rad_s))):
        return
    gyro.stamp_s = stamp_s
    take_reading(gyro.repeats, raw.rate_rad_s, noisy_by(gyro.scatter))
    sensing.gyro_frozen = gyro.repeats.state
    if gyro.repeats.state != LIVE:
        return

    step_s, change_rad_s = stamp_s - gyro.passed_s, sub(reading_rad_s, gyro.reading_rad_s)
    if gyro.passed_s == -math.inf:
        store(gyro.recent_rad_s, reading_rad_s)
        store(gyro.usual_rad_s, reading_rad_s)
    else:
        _follow_motion(gyro, sensing, reading_rad_s, step_s)
    if step_s > GAP_INTERVALS * sensing.gyro_interval_s:
        gyro.unbroken_s = stamp_s
    else:
        if not calibration.anchored:  # it will want to know what woke it
            _approach(calibration.expected_rad_s, ZERO, step_s / WAKING_S)
            _approach(calibration.unexpected_rad_s, ZERO, step_s / WAKING_S)
        store(calibration.expected_rad_s, add(calibration.expected_rad_s, scale(step_s, expected)))
        store(
            calibration.unexpected_rad_s,
            add(calibration.unexpected_rad_s, sub(change_rad_s, scale(step_s, expected))),
        )
        if gyro.passed_s > gyro.unbroken_s:
            # A motor's lag spreads a change of torque over later samples.
            jerk_rad_s2 = norm(sub(expected, gyro.expected_rad_s2)) + gyro.grip_rad_s2
            deviation_rad_s = scale(1 / math.sqrt(6), sub(change_rad_s, gyro.change_rad_s))
            if not _is_shaking(model, raw, gyro, deviation_rad_s):
                take_deviation(gyro.scatter, deviation_rad_s, 0.0, step_s * jerk_rad_s2 / math.sqrt(6))
            sensing.gyro_noise_rad_s = max(
                gyro.scatter.sigma[0], gyro.scatter.sigma[1], gyro.scatter.sigma[2]
            )
    if gyro.passed_s > -math.inf:
        sensing.gyro_interval_s += INTERVAL_WEIGHT * (
            min(step_s, 2 * GAP_INTERVALS * sensing.gyro_interval_s) - sensing.gyro_interval_s
        )

    # Between samples the rate is taken to run straight. A change of slope may have come anywhere in between.
    bent_rad_s = norm(sub(change_rad_s, gyro.change_rad_s)) - 2 * NOISE_SIGMAS * sensing.gyro_noise_rad_s
    extend(track, stamp_s, reading_rad_s, max(0.0, bent_rad_s))
    gyro.passed_s = screened.rate_time_s = stamp_s
    store(gyro.reading_rad_s, reading_rad_s)
    store(gyro.change_rad_s, change_rad_s)
    _approach(gyro.expected_rad_s2, expected, 0.5)
    store(screened.rate_rad_s, sub(reading_rad_s, matvec(track.scale_error, reading_rad_s)))
