"""What is made of a change: an alarm at once, an inquiry in silence, or a lesson for the model."""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum.belief import copy_belief
from fsw.fdd.momentum.body import ALIGNED, ROUGHLY_ALIGNED, felt, is_along
from fsw.fdd.momentum.change import SIZE_RATIO, Testimony, look_for_change, size_up
from fsw.fdd.momentum.follow import start_afresh
from fsw.fdd.momentum.lead import felt_nm, follow_lead
from fsw.fdd.momentum.loss import follow_loss, lost_share
from fsw.fdd.momentum.peers import change_is_shared
from fsw.fdd.momentum.probe import can_be_probed
from fsw.fdd.momentum.residual import torque_variance, value_nms, window_for
from fsw.fdd.momentum.review import alarming_nm, unlearned_nm
from fsw.fdd.momentum.rotor import CLEAR_OF_REST, LAGS, WANDER
from fsw.fdd.momentum.sample import COARSEST_STEP, NEAR_REST, is_frozen, may_be_frozen
from fsw.fdd.momentum.states import NO_CAUSE, Cause
from fsw.fdd.momentum.verdict import raise_alarm
from fsw.fdd.momentum.wheel import Detector, Wheel
from fsw.fdd.momentum.windows import SLOW, length_s
from fsw.model import Model
from fsw.signals import WheelUse
from fsw.vectors import clip

UNSEEN_STEPS = 4  # of the tachometer's resolution, by which the speed should have moved
TURNING_ROUND_S = 2.0  # for so long a rotor may slow down, turn round and speed up between the same two edges
BEARING_OUT_S = 0.3
STICKING_SHARE = 0.3  # of the torque limit: real wheels hang at zero speed under this much, now and then
BREAKAWAY_SHARE = 0.3  # of diagnosed friction, by which it may grip harder at rest
STALL_SAMPLES = 3  # real wheels hesitate at zero speed for a reading or two of a slow log
STALL_SIGMAS = 8.5  # of one reading: six of the difference of two
SLOWEST_READING_S = 0.1  # the lag of a filter that nobody told us of
LASTING_SIGMAS = 4.5
LASTING_LEVEL = 3  # what stays unusual in shorter windows only is mostly noise, and not worth a probe
STALE_TICKS = 1.3
GOING_ON = 0.35  # of the torque first seen
WAITING_LENGTHS, LONGEST_WAIT_S = 4, 5.0  # of the window, in which a step comes to show in full
STEADY_SHARE = 0.05  # of the torque limit
FIRST_REVIEWS = 12
MOVED_SIGMAS, SURE_SIGMAS = 10.0, 3.0
WAITING_SAMPLES = 5
LEAST_SHOWN = 0.6  # of a torque, which shows in so short a wait behind a lag
SMALL_OPENING = 0.1  # of the least fault's square, by which too small a change opens the drag up
UNDECIDED_SIGMAS = 1.5


@kernel
def _should_have_moved(wheel: Wheel) -> bool:
    """The reading has stood still while the model gained more than any coarse tachometer could hide."""
    figures, tachometer = wheel.figures, wheel.tachometer
    hidden_rad_s = 2 * NEAR_REST * figures.top_speed_rad_s
    if tachometer.reading_rad_s != 0:  # some read zero below a least speed
        edge_rad_s = math.sqrt(2 * figures.edge_angle_rad * figures.limit_nm / figures.inertia_kg_m2)
        slow = abs(tachometer.reading_rad_s) < NEAR_REST * figures.top_speed_rad_s
        edges = 2 if tachometer.stamp_s - tachometer.changed_s < TURNING_ROUND_S else 1
        hidden_rad_s = min(
            hidden_rad_s, UNSEEN_STEPS * tachometer.finest_step_rad_s + slow * edges * edge_rad_s
        )
    hidden_nms = figures.inertia_kg_m2 * hidden_rad_s + MOVED_SIGMAS * wheel.residual.scale.noise_nms
    usual_s = max(tachometer.refresh_s, min(tachometer.longest_hold_s, tachometer.slowest_refresh_s))
    held = tachometer.stamp_s - tachometer.changed_s > 3 * usual_s
    return held and abs(wheel.motion.unseen_nms) > hidden_nms


@kernel
def is_surely_frozen(detector: Detector, wheel: Wheel) -> bool:
    """Its noise has stopped, or the body has felt the motor do what the reading does not show."""
    # After a jolt, a tachometer that times edges holds its last reading.
    if detector.settings.trusting or wheel.motion.jolted:
        return False
    # Smooth motion, read without noise, may really stop.
    noisy = (
        wheel.figures.dither_rad_s > 0 or wheel.residual.scale.scatter > (wheel.figures.noise_nms / 2) ** 2
    )
    if noisy and is_frozen(wheel.figures, wheel.tachometer):
        return True
    return wheel.motion.denied > 0 and _should_have_moved(wheel)


@kernel
def _has_stalled(model: Model, detector: Detector, wheel: Wheel) -> bool:
    """The motor has pushed a resting rotor for longer than any sound bearing, or slow tachometer, could hide."""
    figures, motion, rotor, residual = wheel.figures, wheel.motion, wheel.rotor, wheel.residual
    if not motion.at_rest or residual.windows.samples < 2:
        motion.stalled_nms, motion.pushed_samples = 0.0, 0
        return False
    window = window_for(residual, 2 * (detector.situation.time_s - motion.pushed_s))
    felt_nms, variance = felt(detector.body, figures, window)
    seen_nms = value_nms(residual, window)
    witnessed = felt_nms**2 > SURE_SIGMAS**2 * variance and 1 / SIZE_RATIO < felt_nms / seen_nms < SIZE_RATIO
    grip_nm = model.breakaway_friction_nm[figures.index] + alarming_nm(wheel, True)
    grip_nm += BREAKAWAY_SHARE * max(0.0, rotor.fault.drag_nm)
    if not detector.body.heard:
        grip_nm += STICKING_SHARE * figures.limit_nm
    stalled_nms = motion.stalled_nms - residual.scale.last_surprise_nms
    motion.stalled_nms = stalled_nms - clip(stalled_nms, grip_nm * motion.step_s)
    if motion.stalled_nms == 0:
        motion.pushed_s, motion.pushed_samples = detector.situation.time_s, 0
    else:
        motion.pushed_samples += abs(rotor.net_nm) > grip_nm
    push_nm = max(abs(rotor.net_nm), abs(rotor.lagged_nm[LAGS - 1]))
    hidden_nms = (
        math.sqrt(4 * figures.edge_angle_rad * push_nm * figures.inertia_kg_m2)
        + STALL_SIGMAS * residual.scale.noise_nms
    )
    hidden_nms += push_nm * (SLOWEST_READING_S + model.speed_lag_s[figures.index])
    pushing = (
        motion.stalled_nms * rotor.net_nm > 0
        and abs(rotor.net_nm) > grip_nm
        and motion.pushed_samples >= STALL_SAMPLES
    )
    return pushing and abs(motion.stalled_nms) > hidden_nms and (witnessed or not detector.body.heard)


@kernel
def _has_slipped(wheel: Wheel) -> bool:
    """Under a steady command the reading has jumped, and the body felt nothing: it is coarser than we knew."""
    figures, tachometer, scale = wheel.figures, wheel.tachometer, wheel.residual.scale
    steady = wheel.rotor.activity_nm < STEADY_SHARE * figures.limit_nm and wheel.rotor.rest < CLEAR_OF_REST
    step_rad_s = wheel.change.slip_nms / figures.inertia_kg_m2
    if not (steady and tachometer.unfelt_step_rad_s < step_rad_s < COARSEST_STEP * figures.top_speed_rad_s):
        return False
    tachometer.unfelt_step_rad_s = step_rad_s
    young = wheel.memory.reviews < FIRST_REVIEWS and not wheel.case.alarmed
    if young and scale.noise_nms < 2 * scale.stated_nms:  # it has learned from a reading that stood still
        copy_belief(wheel.memory.described, wheel.residual.model)
    return True


@kernel
def suspect_by_body(detector: Detector, wheel: Wheel) -> tuple[int, float]:
    """For a wheel with no tachometer. A push from outside feels the same, so this raises no alarm."""
    step_nm = felt_nm(detector, wheel) * wheel.rotor.power
    return (Cause.QUESTION.value, step_nm) if abs(step_nm) > alarming_nm(wheel, True) else (NO_CAUSE, 0.0)


@kernel
def _has_question(model: Model, wheel: Wheel) -> bool:
    """Whether there is a doubt that only a probe can settle."""
    tachometer, case = wheel.tachometer, wheel.case
    if tachometer.repeats > 2 and case.questioned_s != tachometer.changed_s:
        resolution_rad_s = model.speed_resolution_rad_s[wheel.figures.index]
        if _should_have_moved(wheel) or may_be_frozen(wheel.figures, tachometer, resolution_rad_s):
            case.questioned_s = tachometer.changed_s
            return True
    return False


@kernel
def is_in_doubt(wheel: Wheel, time_s: float) -> bool:
    """While a change waits to be borne out, the model must not learn it."""
    change = wheel.change
    waiting_s = min(LONGEST_WAIT_S, WAITING_LENGTHS * length_s(wheel.residual.windows, change.window))
    return change.awaited_s < math.inf or 0 <= time_s - change.unusual_s < max(
        waiting_s, WAITING_SAMPLES * wheel.tachometer.usual_interval_s
    )


@kernel
def _is_borne_out(wheel: Wheel, time_s: float) -> bool:
    """A tachometer that slips or wobbles, or a command that a log has missed, gives a jump. A fault goes on."""
    change = wheel.change
    change.awaited_nms += wheel.residual.scale.last_surprise_nms
    change.awaited_samples += 1
    waited_s = time_s - change.awaited_s
    crept_up = change.awaited_s - change.unusual_s > BEARING_OUT_S  # a jump passes both thresholds at once
    if waited_s < BEARING_OUT_S / (1 + crept_up) or change.awaited_samples < 2:
        return False
    change.awaited_s, since_nm = math.inf, change.awaited_nms / waited_s
    if since_nm / change.torque_nm > GOING_ON:
        change.torque_nm = math.copysign(min(abs(change.torque_nm), abs(since_nm) / LEAST_SHOWN), since_nm)
        return True
    if (change.torque_nm - since_nm) ** 2 > SURE_SIGMAS**2 * torque_variance(wheel.residual, waited_s):
        start_afresh(wheel)
    return False


@kernel
def _stale_nms(model: Model, wheel: Wheel) -> float:
    """A register with a clock of its own drifts against the loop, and now and then a reading's age jumps by a tick."""
    rotor = wheel.rotor
    push_nm = max(abs(rotor.net_nm), abs(rotor.lagged_nm[1]))
    return (wheel.memory.real | wheel.tachometer.repeated) * STALE_TICKS * model.period_s * push_nm


@kernel
def _was_weak_in_slew(detector: Detector, wheel: Wheel) -> bool:
    """The slew has ended before it settled a doubt about the motor, and a hold will not settle it either."""
    change, situation = wheel.change, detector.situation
    if situation.manoeuvring or change.unusual_s > situation.slewing_until_s or change.score < LASTING_SIGMAS:
        return False
    lost = lost_share(wheel, change.window)
    return detector.settings.gain_tolerance < lost < 1 and not change_is_shared(
        detector, wheel, change.window, 0.0
    )


@kernel
def _is_its_doing(detector: Detector, wheel: Wheel) -> bool:
    """What the gyro has felt is the step that has just been sized, and no other wheel's."""
    cosine = ALIGNED if detector.situation.unsized else ROUGHLY_ALIGNED
    return wheel.change.alike > 0 and is_along(detector.body, wheel.figures, wheel.change.window, cosine)


@kernel
def has_grown(detector: Detector, wheel: Wheel) -> bool:
    """A young step is often sized too small for an alarm, so the test goes on while its inquiry begins."""
    change, inquiry = wheel.change, wheel.inquiry
    if inquiry.cause != Cause.CHANGE.value or inquiry.evidence.count:
        return False
    look_for_change(
        detector.settings, detector.body, wheel.figures, wheel.residual, change, detector.situation.time_s
    )
    if change.testimony != Testimony.CONFIRMED.value:
        return False
    size_up(detector.body, wheel.figures, wheel.residual, change, True)
    # So many looks would sooner or later size too large a bearing's jump, or an error in cancelling a probe.
    wary = wheel.memory.rough > 0 or detector.situation.probes > 0
    margin_nm = change.sigma_nm + wary * wheel.figures.smallest_nm
    large = unlearned_nm(wheel, change.torque_nm) > alarming_nm(wheel, True) + margin_nm
    return large and _is_its_doing(detector, wheel)


@kernel
def suspect(model: Model, detector: Detector, use: WheelUse, wheel: Wheel) -> tuple[int, float]:
    """After each sample. Returns the Cause for an inquiry, if there is one, and the jump in torque."""
    settings, change, time_s = detector.settings, wheel.change, detector.situation.time_s
    if settings.trusting:
        return NO_CAUSE, 0.0
    if _has_stalled(model, detector, wheel):
        raise_alarm(wheel)
        change.age_s = 0.0
        return Cause.CHANGE.value, -wheel.rotor.net_nm
    change.stale_nms = _stale_nms(model, wheel)
    look_for_change(settings, detector.body, wheel.figures, wheel.residual, change, time_s)
    wheel.motion.denied |= change.testimony == Testimony.DENIED.value
    wheel.motion.denied &= change.testimony != Testimony.CONFIRMED.value
    if _has_slipped(wheel):
        return NO_CAUSE, 0.0
    witnessed, probed = change.testimony == Testimony.CONFIRMED.value, can_be_probed(detector, use, wheel)
    if not witnessed and follow_loss(detector, wheel):
        raise_alarm(wheel)
        return Cause.CHANGE.value, change.torque_nm
    led = not witnessed and follow_lead(detector, wheel)
    # What stays unusual for as long as the model can wait is looked into, if it is large, and not just learned.
    lasting = (
        change.testimony != Testimony.DENIED.value
        and change.waiting
        and not wheel.lead.open
        and change.score > LASTING_SIGMAS
        and SLOW[change.window] >= LASTING_LEVEL
        and not is_in_doubt(wheel, time_s)
    )
    if witnessed or led or lasting:
        change.awaited_s, witnessed = math.inf, witnessed or led
        if not led:
            size_up(detector.body, wheel.figures, wheel.residual, change, witnessed)
        if wheel.lead.open and not (change.alike or wheel.motion.jolted):
            return NO_CAUSE, 0.0  # the reading's noise has fallen in with the gyro; the lead will tell
        witnessed &= _is_its_doing(detector, wheel) or wheel.motion.jolted > 0
    elif change.awaited_s < math.inf and change.testimony != Testimony.DENIED.value:
        if not _is_borne_out(wheel, time_s):
            return NO_CAUSE, 0.0
    else:
        change.awaited_s = math.inf
        if change.testimony == Testimony.UNWITNESSED.value:
            size_up(detector.body, wheel.figures, wheel.residual, change, False)
            change.awaited_s, change.awaited_nms, change.awaited_samples = time_s, 0.0, 0
        elif probed and wheel.tachometer.repeats <= 2 and _was_weak_in_slew(detector, wheel):
            return Cause.DRIFT.value, 0.0
        return Cause.QUESTION.value if probed and _has_question(model, wheel) else NO_CAUSE, 0.0

    step_nm, least_nm = change.torque_nm, wheel.memory.least_nm
    if abs(step_nm) < least_nm or not math.isfinite(step_nm):
        wheel.residual.model.covariance[WANDER, WANDER] += min(SMALL_OPENING * least_nm**2, step_nm**2)
        return NO_CAUSE, 0.0
    if not (led or change.denied or wheel.case.alarmed) and change_is_shared(
        detector, wheel, change.window, step_nm
    ):
        return NO_CAUSE, 0.0

    size_nm, alarm_nm = unlearned_nm(wheel, step_nm), alarming_nm(wheel, witnessed)
    if (
        witnessed
        and abs(size_nm - alarm_nm) < UNDECIDED_SIGMAS * change.sigma_nm
        and change.age_s < wheel.probe.dwell_s
    ):
        return NO_CAUSE, 0.0  # a few more samples will tell
    # Without the gyro's word, a wheel that can be probed is probed first.
    conclusive = witnessed or not (lasting or (probed and detector.body.heard))
    if conclusive and size_nm > alarm_nm:
        raise_alarm(wheel)
    return Cause.CHANGE.value, step_nm
