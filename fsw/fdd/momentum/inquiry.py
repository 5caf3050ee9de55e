"""An inquiry into one wheel: measure it step by step, probe it if it can be spared, and reach a verdict.

A step lasts a dwell. Without a probe, the steps are whatever the commands happen to be.
"""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum import classify, gauge
from fsw.fdd.momentum.belief import Belief, assume, copy_belief
from fsw.fdd.momentum.classify import gyro_denies, observe
from fsw.fdd.momentum.gauge import EXCESS, MOST_STEPS, MOTOR, POWER, QUANTITIES, Step
from fsw.fdd.momentum.judge import (
    blame_tachometer,
    is_braked,
    is_clearly_off,
    judge_probed,
    judge_unprobed,
)
from fsw.fdd.momentum.probe import (
    COAST,
    COASTING,
    NONE,
    begin_round,
    can_be_probed,
    can_be_spared,
    choose_dwell,
    find_coast,
    find_spare_torque,
    set_level,
)
from fsw.fdd.momentum.recall import recall_healthy
from fsw.fdd.momentum.review import wander_nm
from fsw.fdd.momentum.rotor import clear_fault, learned_lag_s
from fsw.fdd.momentum.states import PENDING, Cause, Trigger, after
from fsw.fdd.momentum.steps import read_gauges, step_is_over, stopping_s
from fsw.fdd.momentum.verdict import raise_alarm, take_sizes
from fsw.fdd.momentum.wheel import PROBE, Detector, Wheel
from fsw.model import Model
from fsw.signals import FaultKind, WheelUse
from fsw.vectors import clip

# One sigma of the first guess at a fault: its gain, and shares of the torque limit. Less before an alarm.
GUESSED_GAIN, GUESSED_BIAS, GUESSED_DRAG, UNALARMED_OPENNESS = 0.5, 0.2, 0.1, 0.15
JUMP_ERROR = 0.3  # of the jump that opened the inquiry
GAIN_CREEP, BIAS_CREEP = 0.02, 0.01  # by which a fault may move in a step
LAG_ERROR = 0.3  # of a lag that was learned
CLIPPED_AMPLITUDE = 0.8  # of the torque limit, to probe a motor that is known to clip


@kernel
def _begin_guess(wheel: Wheel, step_nm: float) -> None:
    """From the standing sizes and the jump just seen. Until there is an alarm, it stays close to them."""
    guess, fault, limit_nm = wheel.inquiry.guess, wheel.rotor.fault, wheel.figures.limit_nm
    guess.size, openness = classify.PARAMETERS, 1.0 if wheel.case.alarmed else UNALARMED_OPENNESS
    for j in range(classify.PARAMETERS):
        assume(guess, j, 0.0, 0.0)
    strength = fault.forward if wheel.rotor.motor_nm > 0 else fault.backward
    assume(guess, classify.GAIN, strength - 1, GUESSED_GAIN * openness)
    assume(guess, classify.BIAS, fault.bias_nm, GUESSED_BIAS * openness * limit_nm)
    assume(guess, classify.DRAG, fault.drag_nm, GUESSED_DRAG * openness * limit_nm)
    assume(guess, classify.OUTSIDE, 0.0, wheel.inquiry.healthy.outside_sigma_nm)
    if step_nm:
        step = wheel.inquiry.step
        for j in range(QUANTITIES):
            step.mean[j] = 0.0
        step.mean[MOTOR], step.mean[POWER] = wheel.rotor.motor_nm, wheel.rotor.power
        step.mean[gauge.DIRECTION] = wheel.rotor.direction * (1 - wheel.rotor.rest)
        step.mean[EXCESS] = clip(wheel.rotor.net_nm - wheel.rotor.healthy_net_nm + step_nm, 2 * limit_nm)
        step.variance, step.felt_variance, step.at_rest = (
            (JUMP_ERROR * clip(step_nm, limit_nm)) ** 2,
            math.inf,
            0,
        )
        observe(guess, step, math.inf)


@kernel
def _must_break_off(detector: Detector, use: WheelUse, wheel: Wheel) -> bool:
    """A probe on mere doubt counts on the others to cancel it, so it ends when one of them fails to."""
    let_down = detector.situation.unsized > 0 and not wheel.case.alarmed
    return let_down or not can_be_probed(detector, use, wheel)


@kernel
def _begin_step(model: Model, detector: Detector, use: WheelUse, wheel: Wheel, wanted: bool) -> None:
    """A round of the probe starts, goes on or waits."""
    probe, inquiry, needed = wheel.probe, wheel.inquiry, use.needed[wheel.figures.index] != 0
    probing = wanted and can_be_probed(detector, use, wheel)
    if probing and probe.kind == NONE:
        probing = can_be_spared(detector, use, wheel)
        if probing:
            begin_round(wheel)
    elif probing and not (wheel.case.alarmed or inquiry.pressing):  # mere doubt gives way to a new slew
        probing = not detector.situation.manoeuvring or probe.level == COASTING
    if probing:
        if needed:  # it may have become so with the alarm, and nothing cancels it then
            find_spare_torque(model, use, wheel)
        find_coast(model, use, wheel)
        wheel.case.news |= PROBE * (not (inquiry.probed or wheel.case.alarmed))
        inquiry.probed = 1
        set_level(wheel, False, 0.0)
    else:
        probe.kind = NONE
    probe.began_s, inquiry.was_at_rest = detector.situation.time_s, wheel.motion.at_rest
    inquiry.stopping_s = math.inf if needed and probe.kind != COAST else stopping_s(wheel)
    gauge.reset(inquiry.by_tachometer)
    gauge.reset(inquiry.by_gyro)


@kernel
def open_inquiry(
    model: Model, detector: Detector, use: WheelUse, wheel: Wheel, cause: int, step_nm: float
) -> None:
    case, inquiry, time_s = wheel.case, wheel.inquiry, detector.situation.time_s
    if case.motor_kind == FaultKind.NONE.value:
        case.onset_s, case.onset_nms = (
            time_s,
            wheel.motion.kept_nms if wheel.motion.heard else wheel.rotor.spin_nms,
        )
    case.phase = after(case.phase, Trigger.CONTRADICTED.value)
    inquiry.opened_s, inquiry.cause = time_s, cause
    inquiry.step_nm, inquiry.motor_nm = step_nm, wheel.rotor.motor_nm
    inquiry.last_motor_nm = wheel.rotor.motor_nm
    inquiry.by_tachometer.first_share = inquiry.by_gyro.first_share = wheel.rotor.share
    inquiry.rounds = inquiry.probed = inquiry.suspicions = inquiry.pressing = inquiry.evidence.count = 0
    wheel.probe.coasts_early = wheel.probe.turned_round = 0
    inquiry.seemed, inquiry.opened_at_rest = FaultKind.NONE.value, wheel.motion.at_rest
    inquiry.largest_nm, inquiry.worst_nm, inquiry.held_nm, wheel.probe.kind = 0.0, 0.0, 0.0, NONE
    lag_s, sigma_s = learned_lag_s(wheel.residual.model)
    inquiry.lag_sigma_s = math.hypot(sigma_s, LAG_ERROR * lag_s)
    wheel.probe.amplitude_nm = (
        CLIPPED_AMPLITUDE * wheel.figures.limit_nm * (case.motor_kind == FaultKind.LIMIT.value)
    )
    risen_nm = 0.0 if detector.situation.telling else wander_nm(wheel)
    recall_healthy(detector, wheel, cause)
    _begin_guess(wheel, step_nm)
    if case.alarmed:
        take_sizes(wheel, inquiry.guess)
    # To the gyro, drag that has crept is an outside torque. So the tachometer gets its time, if that costs nothing.
    crept = cause != Cause.CHANGE.value and not case.alarmed and risen_nm > wheel.memory.least_nm
    choose_dwell(model, detector, wheel, not crept or use.needed[wheel.figures.index] != 0)
    find_spare_torque(model, use, wheel)
    # A jump that raised no alarm is first measured as it is: most are too small to be worth a probe.
    _begin_step(model, detector, use, wheel, case.alarmed > 0 or cause != Cause.CHANGE.value)


@kernel
def _update_guess(guess: Belief, step: Step, limit_nm: float) -> None:
    """A fault may grow, or fit no straight line, so each step may move the sizes a little."""
    observe(guess, step, math.inf)
    guess.covariance[classify.GAIN, classify.GAIN] += GAIN_CREEP**2
    guess.covariance[classify.BIAS, classify.BIAS] += (BIAS_CREEP * limit_nm) ** 2


@kernel
def raise_alarm_within(wheel: Wheel, step_nm: float) -> None:
    """During an inquiry, whose guess may now move freely, and whose verdict needs no further margin."""
    raise_alarm(wheel)
    wheel.inquiry.healthy.drag_sigmas = 0.0
    _begin_guess(wheel, step_nm)


@kernel
def inquire(model: Model, detector: Detector, use: WheelUse, wheel: Wheel) -> int:
    """One tick of an inquiry. Returns the verdict, a FaultKind, or PENDING."""
    inquiry, step, scratch = wheel.inquiry, wheel.inquiry.step, detector.ranking.fit
    if detector.situation.safe or (wheel.probe.kind != NONE and _must_break_off(detector, use, wheel)):
        _begin_step(model, detector, use, wheel, False)
    over, measured = step_is_over(detector, wheel), read_gauges(detector, wheel, step)
    if wheel.case.alarmed or inquiry.probed:  # the other wheels cancel the best guess so far
        copy_belief(inquiry.guess, scratch)
        if measured:
            observe(scratch, step, math.inf)
        take_sizes(wheel, scratch)
    if not (over and measured):
        return PENDING

    kept = inquiry.evidence.steps[inquiry.evidence.count % MOST_STEPS]
    read_gauges(detector, wheel, kept)
    inquiry.evidence.count += 1
    inquiry.last_motor_nm = step.mean[MOTOR]
    inquiry.largest_nm = max(inquiry.largest_nm, abs(step.mean[MOTOR]))
    if not step.at_rest:
        inquiry.healthy.large_nm = max(
            inquiry.healthy.large_nm, min(abs(step.mean[EXCESS]), wheel.figures.limit_nm)
        )
    _update_guess(inquiry.guess, step, wheel.figures.limit_nm)
    if not wheel.case.alarmed and is_clearly_off(detector, wheel, step, can_be_probed(detector, use, wheel)):
        raise_alarm_within(wheel, 0.0)
        _update_guess(inquiry.guess, step, wheel.figures.limit_nm)

    wheel.case.braked |= is_braked(wheel, step)
    wheel.case.doubts_tachometer, verdict = 0, PENDING
    if gyro_denies(inquiry.healthy, inquiry.evidence) and not wheel.motion.jolted:
        clear_fault(wheel.rotor.fault)
        verdict = blame_tachometer(wheel)
        wheel.probe.level = (wheel.probe.level + 1) % COASTING
    elif wheel.probe.kind == NONE:
        verdict = judge_unprobed(detector, wheel, step)
    else:
        verdict = judge_probed(detector, wheel, step, use.needed[wheel.figures.index] != 0)
    if verdict == PENDING:
        _begin_step(model, detector, use, wheel, True)
    return verdict
