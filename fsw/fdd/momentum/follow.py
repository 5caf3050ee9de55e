"""Brings the residuals up to the latest samples: each rotor's by its tachometer, and the body's by the gyro."""

import math

from drivers.rig import Measurements
from drivers.runtime.kernel import kernel
from fsw.fdd.momentum import gauge
from fsw.fdd.momentum.body import (
    ALIGNED,
    felt,
    felt_surprise_nms,
    is_along,
    lately_learned_nm,
    restart_body,
    take_rate,
    turn_on,
)
from fsw.fdd.momentum.history import next_piece
from fsw.fdd.momentum.predict import spin_on
from fsw.fdd.momentum.residual import refresh, surprise_nms, take
from fsw.fdd.momentum.rotor import LAG, LAGS, find_torque
from fsw.fdd.momentum.sample import GAP_INTERVALS, Sample, is_wild, rounding_rad_s
from fsw.fdd.momentum.scale import learn_from_wild, take_rounding
from fsw.fdd.momentum.states import INQUIRY
from fsw.fdd.momentum.wheel import Detector, Wheel
from fsw.fdd.momentum.windows import DOUBT, NARROW, TIME, restart
from fsw.model import Model
from fsw.signals import Estimate, Outside
from fsw.vectors import ZERO, add, clip, cross, dot, matvec, norm, scale, store, sub
from hil_configs.habits import SPEED_DRIVE

LOSABLE_SHARE = 0.1  # of the torque limit: a larger change of command shows if a link loses it
MOST_MOTOR = 3.0  # torque limits: no motor, however faulty, changes the momentum faster
MOST_DRAG = 3.0  # times the usual, on a sound bearing
JUMP_WINDOW = NARROW + 2  # long enough to hold a jolt that a slow tachometer shows late
JOLT_S = 2.0  # for a tachometer to show that a jolt has stopped the rotor
MOST_GLITCHES = 10  # impossible readings in a row, before the tachometer is believed after all
STRAINING_SHARE = 0.1  # of the torque limit
TRACKING_SHARE = 0.01  # of the torque limit: the error of torque that the filtered speed is tuned for
REST_SIGMAS, CLEAR_SIGMAS, CLEAR_SAMPLES = 3.0, 5.0, 3
GROSS_SIGMAS = 10  # no noise gives such a jump
UNFELT_SHARE = 0.1  # of a jump
NOISE_SAMPLES = 10  # before the noise counts as known
JOLT_SIGMAS, JOLT_MISMATCH = 20, 0.4  # a seizure hands the body the rotor's momentum, to within this share
INTERVAL_WEIGHT = 0.1


@kernel
def advance(model: Model, detector: Detector, wheel: Wheel, until_s: float) -> None:
    """Carry the rotor forward under the commands that were sent."""
    rotor, history, motion, i = wheel.rotor, detector.history, wheel.motion, wheel.figures.index
    over_a_link = until_s != detector.situation.time_s  # stamped between ticks
    while rotor.cursor.time_s < until_s:
        slot, step_s = next_piece(history, rotor.cursor, until_s)
        change_nm = abs(history.torque_nm[slot, i] - rotor.command_nm)
        rotor.command_nm, rotor.power = history.torque_nm[slot, i], history.power[slot, i]
        find_torque(model, wheel.figures, rotor, wheel.residual)
        if (over_a_link or detector.settings.sparse) and change_nm > LOSABLE_SHARE * wheel.figures.limit_nm:
            wheel.residual.windows.pending[DOUBT] += (
                abs(rotor.strength) * change_nm * max(step_s, model.period_s)
            )
        if wheel.case.phase == INQUIRY:
            gauge.add_piece(wheel.inquiry.by_tachometer, rotor, step_s)
        else:  # diagnosed friction ends when the rotor stops, which a tachometer shows late
            rotor.doubt_nm += max(0.0, rotor.fault.drag_nm) * rotor.rest
        spin_on(model, wheel.figures, rotor, wheel.residual, step_s, detector.situation.telling > 0)
        fading = max(0.0, 1 - step_s / wheel.probe.dwell_s)
        motion.peak_command_nm = max(abs(rotor.command_nm), fading * motion.peak_command_nm)


@kernel
def start_afresh(wheel: Wheel) -> None:
    """Compare from the last sample on, and forget what the windows held."""
    restart(wheel.residual.windows)
    refresh(wheel.residual)
    gauge.reset(wheel.inquiry.by_tachometer)
    gauge.reset(wheel.inquiry.by_gyro)
    wheel.motion.stalled_nms, wheel.change.awaited_s = 0.0, math.inf
    wheel.lead.open, wheel.change.unusual_s = 0, math.inf


@kernel
def _note_rest(wheel: Wheel, spin_nms: float, time_s: float) -> None:
    motion, noise_nms = wheel.motion, wheel.residual.scale.noise_nms
    motion.free_samples = motion.free_samples + 1 if abs(spin_nms) > CLEAR_SIGMAS * noise_nms else 0
    if motion.free_samples:
        motion.stirred_s, motion.stirred_nms = time_s, spin_nms
    if abs(spin_nms) < REST_SIGMAS * noise_nms:
        motion.at_rest = 1
    elif motion.free_samples >= CLEAR_SAMPLES:
        motion.at_rest = 0
    if not motion.at_rest:
        motion.moved_s = time_s


@kernel
def _filter_speed(model: Model, wheel: Wheel, spin_nms: float, step_s: float) -> None:
    """Lean on the model as far as the noise asks, but follow a reading that is clearly elsewhere."""
    rotor, noise_nms = wheel.rotor, wheel.residual.scale.noise_nms
    if not wheel.motion.at_rest:
        spin_nms += model.speed_lag_s[wheel.figures.index] * rotor.stated_lagged_nm
        for k in range(LAGS):
            spin_nms += wheel.residual.model.mean[LAG + k] * rotor.lagged_nm[k]
    error_nms = spin_nms - rotor.spin_nms
    weight = math.sqrt(TRACKING_SHARE * wheel.figures.limit_nm * step_s / noise_nms)
    rotor.spin_nms += min(1.0, max(weight, abs(error_nms) / (3 * noise_nms) - 1)) * error_nms


@kernel
def _note_kept(wheel: Wheel, step_s: float) -> None:
    rotor, motion = wheel.rotor, wheel.motion
    braking_nm = max(0.0, -math.copysign(1.0, motion.kept_nms) * rotor.motor_nm)
    motion.kept_nms -= clip(motion.kept_nms, (braking_nm + MOST_DRAG * abs(rotor.drag_nm)) * step_s)
    if abs(rotor.spin_nms) > abs(motion.kept_nms) or not motion.at_rest:
        motion.kept_nms = rotor.spin_nms


@kernel
def _went_unfelt(detector: Detector, wheel: Wheel, jump_nms: float) -> bool:
    felt_nms, variance = felt(detector.body, wheel.figures, JUMP_WINDOW)
    return felt_nms / jump_nms < UNFELT_SHARE and jump_nms**2 > GROSS_SIGMAS**2 * variance


@kernel
def follow_tachometer(
    model: Model, estimate: Estimate, detector: Detector, wheel: Wheel, sample: int
) -> bool:
    """True if the residual has taken a new sample."""
    tachometer, motion, residual, figures = wheel.tachometer, wheel.motion, wheel.residual, wheel.figures
    spin_nms, time_s = figures.inertia_kg_m2 * tachometer.reading_rad_s, tachometer.stamp_s
    if not motion.heard:
        wheel.rotor.cursor.time_s, wheel.rotor.spin_nms = max(time_s, wheel.rotor.cursor.time_s), spin_nms
    advance(model, detector, wheel, time_s)
    if sample == Sample.HELD.value:
        return False

    take_rounding(residual.scale, figures.inertia_kg_m2 * rounding_rad_s(tachometer))
    measured_nms = spin_nms + figures.inertia_kg_m2 * dot(model.axes[figures.index], estimate.rate_rad_s)
    gained_nms, step_s = measured_nms - motion.anchor_nms, residual.windows.pending[TIME]
    surprise, noise_nms = surprise_nms(residual, gained_nms), residual.scale.noise_nms
    comparable = motion.heard and step_s > 0 and sample != Sample.AFTER_GAP.value
    # A spike does not land on zero twice.
    stays_at_rest = motion.at_rest and abs(spin_nms) < REST_SIGMAS * noise_nms
    if comparable and not stays_at_rest and is_wild(tachometer, surprise, noise_nms):
        learn_from_wild(residual.scale)
        return False
    if comparable and tachometer.wild:
        impossible = abs(surprise) > MOST_MOTOR * figures.limit_nm * step_s + GROSS_SIGMAS * noise_nms
        unfelt = _went_unfelt(detector, wheel, surprise)
        if (
            impossible
            and unfelt
            and residual.scale.scatters > NOISE_SAMPLES
            and tachometer.wild < MOST_GLITCHES
        ):
            tachometer.wild += 1
            return False
        if impossible and not unfelt and abs(spin_nms) < abs(wheel.rotor.spin_nms):
            motion.jolted, motion.jolted_s = 1, time_s
        # It may be the sample before that was wild, if nothing has borne that one out.
        comparable = residual.windows.samples > 0 or (detector.body.heard > 0 and not unfelt)
    elif not motion.at_rest and time_s - motion.jolted_s > JOLT_S:
        motion.jolted = 0

    tachometer.wild, motion.heard, motion.anchor_nms = 0, 1, measured_nms
    _note_rest(wheel, spin_nms, time_s)
    _filter_speed(model, wheel, spin_nms, step_s)
    _note_kept(wheel, step_s)
    if not comparable or time_s <= motion.blank_until_s:
        motion.unseen_nms = 0.0
        start_afresh(wheel)
        return False
    motion.step_s = step_s
    take(residual, gained_nms, surprise)
    motion.unseen_nms = motion.unseen_nms - surprise if tachometer.repeats else 0.0
    motion.denied &= tachometer.repeats > 0
    if wheel.case.phase == INQUIRY:
        gauge.add_surprise(wheel.inquiry.by_tachometer, surprise)
    return True


@kernel
def _push_body(model: Model, outside: Outside, detector: Detector, until_s: float) -> None:
    """The rotors' models were left at their own last samples, so the commands since are added to them."""
    body, history = detector.body, detector.history
    while body.cursor.time_s < until_s:
        slot, step_s = next_piece(history, body.cursor, until_s)
        torque_nm, rest, doubt_nm = sub(outside.torque_nm, body.gyroscopic_nm), ZERO, outside.doubt_nm
        for i in range(detector.count):
            wheel, axis = detector.wheels[i], model.axes[i]
            rotor, newer_nm = wheel.rotor, history.torque_nm[slot, i] - wheel.rotor.command_nm
            torque_nm = sub(torque_nm, scale(rotor.net_nm + rotor.strength * newer_nm, axis))
            sticks = model.has_tachometer[i] or model.drive[i] != SPEED_DRIVE  # a stepper does not
            rest = add(rest, scale(rotor.rest * sticks, (abs(axis[0]), abs(axis[1]), abs(axis[2]))))
            doubt_nm += rotor.doubt_nm
            if body.cursor.time_s <= wheel.motion.blank_until_s:
                doubt_nm += abs(rotor.net_nm) + abs(newer_nm) + abs(rotor.fault.bias_nm)
            if wheel.case.phase == INQUIRY:
                gauge.add_piece(wheel.inquiry.by_gyro, rotor, step_s)
                integral = wheel.inquiry.by_gyro.integral
                integral[gauge.EXCESS] += (rotor.strength - 1) * newer_nm * step_s
                integral[gauge.FORGOTTEN] += lately_learned_nm(body, wheel.figures) * step_s
        turn_on(
            body, matvec(model.controlled, torque_nm), rest, doubt_nm, step_s, detector.situation.telling > 0
        )


@kernel
def _any_in_doubt(detector: Detector) -> bool:
    """Whether what the body feels may yet prove to be a wheel's doing, and no outside torque."""
    doubt = False
    for i in range(detector.count):
        wheel = detector.wheels[i]
        doubt |= (
            wheel.motion.at_rest > 0 and abs(wheel.rotor.net_nm) > STRAINING_SHARE * wheel.figures.limit_nm
        )
        doubt |= wheel.change.waiting > 0
    return doubt


@kernel
def _has_seized(detector: Detector, wheel: Wheel, felt_nms: float, interval_s: float) -> bool:
    """The body has just taken all of the rotor's momentum, faster than any motor could give it."""
    most_nms = (
        MOST_MOTOR * wheel.figures.limit_nm * interval_s + JOLT_SIGMAS * detector.body.axes[0].scale.noise_nms
    )
    whole = abs(felt_nms + wheel.rotor.spin_nms) < JOLT_MISMATCH * abs(wheel.rotor.spin_nms)
    return abs(felt_nms) > most_nms and whole and is_along(detector.body, wheel.figures, NARROW, ALIGNED)


@kernel
def follow_gyro(
    model: Model, measured: Measurements, outside: Outside, detector: Detector, learning: bool
) -> None:
    body, time_s = detector.body, measured.rate_time_s
    interval_s, patience_s = time_s - body.cursor.time_s, GAP_INTERVALS * body.usual_interval_s
    if not (interval_s > 0 and math.isfinite(norm(measured.rate_rad_s))):
        body.heard &= detector.situation.time_s - body.cursor.time_s < model.imu_timeout_s
        return
    body.usual_interval_s += INTERVAL_WEIGHT * (min(interval_s, 2 * patience_s) - body.usual_interval_s)
    total_nms = matvec(model.inertia_kg_m2, measured.rate_rad_s)
    momentum_nms = matvec(model.controlled, total_nms)
    for i in range(detector.count):
        total_nms = add(total_nms, scale(detector.wheels[i].rotor.spin_nms, model.axes[i]))
    gyroscopic_nm = cross(measured.rate_rad_s, total_nms)
    free = model.controlled[0, 0] + model.controlled[1, 1] + model.controlled[2, 2] > 1.5  # not on one axis
    body.turning_nm = free * norm(measured.rate_rad_s) * norm(momentum_nms)

    if interval_s > patience_s or detector.situation.safe:
        restart_body(body)
        body.cursor.time_s = time_s
        store(body.momentum_nms, momentum_nms)
        for i in range(detector.count):
            gauge.reset(detector.wheels[i].inquiry.by_gyro)
    else:
        store(body.gyroscopic_nm, scale(0.5, add(body.gyroscopic_nm, gyroscopic_nm)))
        _push_body(model, outside, detector, time_s)
        take_rate(body, momentum_nms, time_s, learning, _any_in_doubt(detector))
        for i in range(detector.count):
            wheel = detector.wheels[i]
            felt_nms = felt_surprise_nms(body, wheel.figures)
            wheel.lead.felt_nms += felt_nms * wheel.lead.open
            if wheel.case.phase == INQUIRY:
                gauge.add_surprise(wheel.inquiry.by_gyro, felt_nms)
            if _has_seized(detector, wheel, felt_nms, interval_s):
                wheel.motion.jolted, wheel.motion.jolted_s = 1, time_s
    store(body.gyroscopic_nm, gyroscopic_nm)
    body.heard = 1
