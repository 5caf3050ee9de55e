"""An inquiry into one wheel: measure it step by step, probe it if it can be spared, and reach a verdict.

A step lasts a dwell. Without a probe, the steps are whatever the commands happen to be.
"""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum import classify, gauge
from fsw.fdd.momentum.belief import Belief, assume, copy_belief, sigma
from fsw.fdd.momentum.body import ALIGNED, felt_torque_variance, is_along, model_doubt_variance
from fsw.fdd.momentum.classify import gyro_denies, observe, weigh
from fsw.fdd.momentum.gauge import EXCESS, MOST_STEPS, MOTOR, NEAR_REST, POWER, QUANTITIES, Step
from fsw.fdd.momentum.probe import (
    COAST,
    COASTING,
    LONGEST_DWELL_S,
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
from fsw.fdd.momentum.residual import model_variance, torque_variance, window_for
from fsw.fdd.momentum.review import alarming_nm, unlearned_nm
from fsw.fdd.momentum.rotor import CLEAR_OF_REST, clear_fault, clip
from fsw.fdd.momentum.sample import COARSEST_STEP
from fsw.fdd.momentum.states import Cause, Trigger, after
from fsw.fdd.momentum.verdict import adopt, raise_alarm, take_sizes, why_at_rest, write_off
from fsw.fdd.momentum.wheel import PROBE, Detector, Wheel
from fsw.fdd.momentum.windows import TIME, within
from fsw.model import Model
from fsw.signals import FaultKind, WheelUse

PENDING = -1  # in place of a FaultKind
MOST_ROUNDS = 3
GROSS_KINDS = (
    FaultKind.DEAD.value,
    FaultKind.STUCK.value,
    FaultKind.REVERSED.value,
)  # no sound wheel comes near
DECISIVE, LIKELY = 3.0, 0.7  # log-odds by which a kind must beat all others together: at once, and in the end
PASSIVE_STEPS = (3, 8)  # the fewest that name a fault without a probe, and the most that doubt alone may last
WORST_MISFIT = 4.0  # chi-square for each observation; beyond it, the wheel has changed during the round
NO_FIT = 10.0  # and beyond this, the best of the kinds is not the right one
CLEAR_SIGMAS, LEANING_SIGMAS = 5.0, 2.0
WRONG_SHARE = 0.45  # of the command: a tachometer that is further off than this is of no use
WORST_RIPPLE = 0.15  # of the speed, from crest to trough
LARGE_COMMAND = 0.3  # of the torque limit
# What no step measures better than: shares of the torque limit, and of the change in the motor's torque.
FLOOR_SHARE, TACHOMETER_ERROR, GYRO_ERROR = 0.001, 0.01, 0.03


@kernel
def _begin_guess(wheel: Wheel, step_nm: float) -> None:
    """From the standing sizes and the jump just seen. Until there is an alarm, it stays close to them."""
    guess, fault, limit_nm = wheel.inquiry.guess, wheel.rotor.fault, wheel.figures.limit_nm
    guess.size, openness = classify.PARAMETERS, 1.0 if wheel.case.alarmed else 0.15
    for j in range(classify.PARAMETERS):
        assume(guess, j, 0.0, 0.0)
    strength = fault.forward if wheel.rotor.motor_nm > 0 else fault.backward
    assume(guess, classify.GAIN, strength - 1, 0.5 * openness)
    assume(guess, classify.BIAS, fault.bias_nm, 0.2 * openness * limit_nm)
    assume(guess, classify.DRAG, fault.drag_nm, 0.1 * openness * limit_nm)
    assume(guess, classify.OUTSIDE, 0.0, wheel.inquiry.healthy.outside_sigma_nm)
    if step_nm:
        step = wheel.inquiry.step
        for j in range(QUANTITIES):
            step.mean[j] = 0.0
        step.mean[MOTOR], step.mean[POWER] = wheel.rotor.motor_nm, wheel.rotor.power
        step.mean[gauge.DIRECTION] = wheel.rotor.direction * (1 - wheel.rotor.rest)
        step.mean[EXCESS] = clip(wheel.rotor.net_nm - wheel.rotor.healthy_net_nm + step_nm, 2 * limit_nm)
        step.variance, step.felt_variance, step.at_rest = (0.3 * clip(step_nm, limit_nm)) ** 2, math.inf, 0
        observe(guess, step, math.inf)


@kernel
def _begin_step(model: Model, detector: Detector, use: WheelUse, wheel: Wheel, wanted: bool) -> None:
    """A round of the probe starts, goes on or waits."""
    probe, inquiry = wheel.probe, wheel.inquiry
    probing = wanted and can_be_probed(detector, use, wheel)
    if probing and probe.kind == NONE:
        probing = can_be_spared(detector, use, wheel)
        if probing:
            begin_round(wheel)
    if probing:
        find_coast(model, use, wheel)
        wheel.case.news |= PROBE * (not (inquiry.probed or wheel.case.alarmed))
        inquiry.probed = 1
        set_level(wheel, False, 0.0)
    else:
        probe.kind = NONE
    probe.began_s, inquiry.was_at_rest = detector.situation.time_s, wheel.motion.at_rest
    gauge.reset(inquiry.by_tachometer)
    gauge.reset(inquiry.by_gyro)


@kernel
def open_inquiry(
    model: Model, detector: Detector, use: WheelUse, wheel: Wheel, cause: int, step_nm: float
) -> None:
    case, inquiry, time_s = wheel.case, wheel.inquiry, detector.situation.time_s
    if case.motor_kind == FaultKind.NONE.value:
        case.onset_s, case.onset_nms = time_s, wheel.rotor.spin_nms
    case.phase = after(case.phase, Trigger.CONTRADICTED.value)
    inquiry.opened_s, inquiry.cause, inquiry.step_nm, inquiry.motor_nm = (
        time_s,
        cause,
        step_nm,
        wheel.rotor.motor_nm,
    )
    inquiry.last_motor_nm = wheel.rotor.motor_nm
    inquiry.by_tachometer.first_share = inquiry.by_gyro.first_share = wheel.rotor.share
    inquiry.rounds = inquiry.probed = inquiry.suspected_kind = inquiry.pressing = inquiry.evidence.count = (
        wheel.probe.coasts_early
    ) = wheel.probe.turned_round = 0
    inquiry.largest_nm, inquiry.held_nm, wheel.probe.kind = 0.0, 0.0, NONE
    wheel.probe.amplitude_nm = 0.8 * wheel.figures.limit_nm * (case.motor_kind == FaultKind.LIMIT.value)
    recall_healthy(detector, wheel, cause)
    _begin_guess(wheel, step_nm)
    if case.alarmed:
        take_sizes(wheel, inquiry.guess)
    choose_dwell(model, detector, wheel)
    find_spare_torque(model, use, wheel)
    # A jump that raised no alarm is first measured as it is: most are too small to be worth a probe.
    _begin_step(model, detector, use, wheel, case.alarmed > 0 or cause != Cause.CHANGE.value)


@kernel
def _read_gauges(detector: Detector, wheel: Wheel, step: Step) -> bool:
    """False while there are too few samples."""
    inquiry, figures = wheel.inquiry, wheel.figures
    by_tachometer, by_gyro = inquiry.by_tachometer, inquiry.by_gyro
    seen, felt = by_tachometer.samples >= 3, by_gyro.samples >= 3
    if not (seen or felt):
        return False
    for j in range(QUANTITIES):
        step.mean[j] = gauge.mean(by_tachometer if seen else by_gyro, j)
    step.at_rest = wheel.motion.moved_s <= wheel.probe.began_s + 0.3 * (
        detector.situation.time_s - wheel.probe.began_s
    )
    # A tachometer that times edges goes on showing a speed for a while after the rotor has stopped.
    stopped = wheel.probe.kind == COAST and wheel.motion.at_rest
    step.at_rest |= (stopped or (wheel.probe.kind == NONE and inquiry.probed)) and step.mean[NEAR_REST] > 0.45

    floor_nm, change_nm = FLOOR_SHARE * figures.limit_nm, abs(step.mean[MOTOR] - inquiry.last_motor_nm)
    floor_nm += 0.3 * step.mean[NEAR_REST] * abs(wheel.rotor.drag_nm + wheel.rotor.fault.drag_nm)
    step.variance = step.felt_variance = math.inf
    if seen:
        step.variance = torque_variance(wheel.residual, gauge.span_s(by_tachometer))
        step.variance += floor_nm**2 + (TACHOMETER_ERROR * change_nm) ** 2
    if felt:
        step.felt_nm = gauge.mean(by_gyro, EXCESS)
        step.felt_variance = felt_torque_variance(detector.body, figures, gauge.span_s(by_gyro))
        step.felt_variance += model_doubt_variance(detector.body, figures, gauge.span_s(by_gyro))
        step.felt_variance += floor_nm**2 + (GYRO_ERROR * max(change_nm, abs(step.mean[MOTOR]))) ** 2
    return True


@kernel
def _update_guess(guess: Belief, step: Step, limit_nm: float) -> None:
    """A fault may grow, or fit no straight line, so each step may move the sizes a little."""
    observe(guess, step, math.inf)
    guess.covariance[classify.GAIN, classify.GAIN] += 0.02**2
    guess.covariance[classify.BIAS, classify.BIAS] += (0.01 * limit_nm) ** 2


@kernel
def _excess_nm(wheel: Wheel, step: Step) -> tuple[float, float]:
    """A step's excess by both witnesses, and its sigma with the doubt in the healthy wheel."""
    healthy = wheel.inquiry.healthy
    seen, felt = 1 / step.variance, 1 / (step.felt_variance + healthy.outside_sigma_nm**2)
    excess_nm = (seen * step.mean[EXCESS] + (felt * step.felt_nm if felt else 0.0)) / (seen + felt)
    window = window_for(wheel.residual, wheel.probe.dwell_s)
    span_s = within(wheel.residual.windows, TIME, window)
    doubt = model_variance(wheel.residual, window) / span_s**2 if span_s else 0.0
    doubt += (TACHOMETER_ERROR * step.mean[MOTOR]) ** 2 + (0.1 * step.mean[gauge.DROOPING]) ** 2
    return excess_nm, math.sqrt(1 / (seen + felt) + doubt + healthy.drag_sigma_nm**2)


@kernel
def _is_clearly_off(detector: Detector, wheel: Wheel, step: Step, can_probe: bool) -> bool:
    """Whether one step is enough for an alarm. One that comes near makes the inquiry pressing."""
    inquiry, (excess_nm, sigma_nm) = wheel.inquiry, _excess_nm(wheel, step)
    felt_nm, forgotten_nm = step.felt_nm, inquiry.healthy.forgotten_nm
    felt_nm += forgotten_nm if forgotten_nm * excess_nm > 0 and step.variance < math.inf else 0.0
    felt = felt_nm / excess_nm > 0.5 and felt_nm**2 > 9 * step.felt_variance
    # Where the gyro is sure, and points at this wheel, less is asked of the tachometer.
    window = window_for(wheel.residual, wheel.probe.dwell_s)
    pointed_at = step.felt_nm**2 > detector.settings.sigmas**2 * step.felt_variance
    pointed_at &= is_along(detector.body, wheel.figures, window, ALIGNED)
    seen_sigmas = LEANING_SIGMAS if pointed_at else 3.0
    seen = step.mean[EXCESS] / excess_nm > 0.5 and step.mean[EXCESS] ** 2 > seen_sigmas**2 * step.variance
    if step.variance == math.inf:  # no tachometer: a push from outside would hardly undo just the command
        asked_nm = step.mean[MOTOR]
        undone = abs(asked_nm) > LARGE_COMMAND * wheel.figures.limit_nm and -2.3 < excess_nm / asked_nm < -0.5
        return felt and undone and excess_nm**2 > CLEAR_SIGMAS**2 * step.felt_variance
    if not felt and 25 * (step.felt_variance + inquiry.healthy.outside_sigma_nm**2) < excess_nm**2:
        return False
    size_nm, least_nm = unlearned_nm(wheel, excess_nm), alarming_nm(wheel, felt)
    inquiry.pressing |= size_nm > max(2 * wheel.memory.least_nm, 3 * sigma_nm)
    if inquiry.cause != Cause.CHANGE.value:
        least_nm = max(least_nm, inquiry.healthy.drag_room_nm)
    if not felt and can_probe and step.felt_variance < math.inf:
        return False
    return seen and size_nm > max(least_nm + sigma_nm, (3.0 if pointed_at else CLEAR_SIGMAS) * sigma_nm)


@kernel
def _is_braked(wheel: Wheel, step: Step) -> bool:
    """Coasting, it has slowed faster than the doubt in its healthy drag explains."""
    errors, braking_nm = wheel.inquiry.healthy.errors, -step.mean[EXCESS] * step.mean[gauge.DIRECTION]
    variance = step.variance + sigma(errors, classify.DRAG_ERROR) ** 2 + sigma(errors, classify.HIDDEN) ** 2
    coasts = step.mean[POWER] < 0.1 and step.mean[NEAR_REST] < CLEAR_OF_REST
    return coasts and braking_nm > wheel.memory.least_nm + 3 * math.sqrt(variance)


@kernel
def _blame_tachometer(wheel: Wheel) -> int:
    """The gyro denies what the tachometer shows. One that is only somewhat off is no reason to lose a wheel."""
    if wheel.tachometer.changed_s <= wheel.inquiry.opened_s:
        return FaultKind.TACH_FROZEN.value
    evidence, figures, largest_nm = wheel.inquiry.evidence, wheel.figures, wheel.probe.most_nm
    worst_nm = lacking_nms = most_lacking_nms = 0.0
    for k in range(min(evidence.count, MOST_STEPS)):
        step = evidence.steps[k]
        if step.mean[NEAR_REST] < 2 * CLEAR_OF_REST:
            worst_nm = max(worst_nm, abs(step.mean[EXCESS]))
            largest_nm = max(largest_nm, abs(step.mean[MOTOR]))
            lacking_nms += step.mean[EXCESS] * wheel.probe.dwell_s
            most_lacking_nms = max(most_lacking_nms, abs(lacking_nms))
    # A count that is only coarse, or a ripple, is wrong from step to step, but never falls far behind.
    coarse_nms = COARSEST_STEP * figures.top_speed_rad_s * figures.inertia_kg_m2
    far_off = most_lacking_nms > coarse_nms + WORST_RIPPLE * abs(wheel.rotor.spin_nms)
    if (
        wheel.inquiry.probed
        and worst_nm > WRONG_SHARE * largest_nm
        and far_off
        and evidence.count >= 2 * COASTING
    ):
        wheel.case.doubts_tachometer = 1
        write_off(wheel)
        return FaultKind.UNKNOWN.value
    return PENDING if wheel.inquiry.probed and evidence.count < 2 * COASTING else FaultKind.NONE.value


@kernel
def _judge_unprobed(detector: Detector, wheel: Wheel, step: Step) -> int:
    """Name what the commands have already shown."""
    inquiry, count = wheel.inquiry, wheel.inquiry.evidence.count
    if step.at_rest and wheel.motion.jolted:
        write_off(wheel)
        return why_at_rest(wheel)
    if not wheel.case.alarmed:
        excess_nm, _ = _excess_nm(wheel, step)
        as_before = (
            abs(step.mean[MOTOR] - inquiry.motor_nm) < 0.5 * abs(inquiry.motor_nm) + wheel.memory.least_nm
        )
        small = inquiry.cause == Cause.CHANGE.value and as_before and abs(excess_nm) < wheel.memory.least_nm
        if small or count >= PASSIVE_STEPS[1]:
            return FaultKind.NONE.value
    if count < PASSIVE_STEPS[0]:
        return PENDING
    kind, hypothesis, log_odds = weigh(detector.ranking, inquiry.healthy, inquiry.evidence)
    decisive = log_odds > DECISIVE
    if kind == FaultKind.NONE.value:  # only commands like the failing ones clear a wheel
        decisive &= inquiry.largest_nm >= 0.5 * abs(inquiry.motor_nm)
    else:
        decisive &= wheel.case.alarmed > 0 and kind != FaultKind.UNKNOWN.value
    if not decisive or detector.ranking.misfit > WORST_MISFIT:
        return PENDING
    adopt(detector, wheel, kind, hypothesis)
    return kind


@kernel
def _judge_probed(detector: Detector, wheel: Wheel, step: Step, needed: bool) -> int:
    """Move the probe on, or give the verdict at the end of its round."""
    probe, inquiry, limit_nm = wheel.probe, wheel.inquiry, wheel.figures.limit_nm
    if step.at_rest and (probe.level == 0 or wheel.motion.jolted):
        if probe.level == 0 and abs(probe.amplitude_nm) < limit_nm:
            probe.amplitude_nm = clip(3 * probe.amplitude_nm, limit_nm)
            return PENDING
        if not (probe.turned_round or wheel.motion.jolted):
            probe.amplitude_nm, probe.turned_round = -probe.amplitude_nm, 1
            return PENDING
        write_off(wheel)
        if (
            inquiry.held_nm and not wheel.motion.jolted
        ):  # too little to turn the rotor, but it showed while that ran
            wheel.rotor.fault.bias_nm = inquiry.held_nm
            return FaultKind.STUCK.value
        return why_at_rest(wheel)

    # A rotor that had stopped before it could coast is next let go straight from the first level.
    if probe.level == COASTING:
        probe.coasts_early = step.at_rest and not probe.coasts_early
    probe.level = COASTING if probe.level == 0 and probe.coasts_early else probe.level + 1
    coasts = wheel.motion.heard > 0  # with no tachometer, its speed would be lost
    if probe.level < COASTING or (probe.level == COASTING and coasts and not needed):
        return PENDING
    kind, hypothesis, log_odds = weigh(detector.ranking, inquiry.healthy, inquiry.evidence)
    decisive = log_odds > DECISIVE
    if probe.level == COASTING and coasts and not (decisive and kind != FaultKind.UNKNOWN.value):
        if detector.situation.manoeuvring:  # the body cannot do without it now
            probe.kind = NONE
        return PENDING
    inquiry.rounds += 1
    if kind == FaultKind.STUCK.value and log_odds > LIKELY:
        inquiry.held_nm = detector.ranking.fit.mean[classify.BIAS] * (hypothesis != classify.UNSWITCHABLE)
    fits, last = detector.ranking.misfit < WORST_MISFIT, inquiry.rounds >= MOST_ROUNDS
    last |= inquiry.rounds > 1 and fits and log_odds > LIKELY and wheel.case.alarmed > 0
    if kind != FaultKind.NONE.value and not wheel.case.alarmed:  # with no other sign, it must show twice
        decisive &= kind == inquiry.suspected_kind or kind in GROSS_KINDS
        log_odds, fits, inquiry.suspected_kind = log_odds * decisive, fits and decisive, kind
    if (decisive and fits and (kind != FaultKind.UNKNOWN.value or inquiry.rounds > 1)) or last:
        unsure = log_odds < (LIKELY if wheel.case.alarmed else DECISIVE) or detector.ranking.misfit > NO_FIT
        if unsure and kind != FaultKind.NONE.value:
            kind = FaultKind.UNKNOWN.value if wheel.case.alarmed else FaultKind.NONE.value
        adopt(detector, wheel, kind, hypothesis)
        return kind
    if not fits or kind == FaultKind.UNKNOWN.value:
        inquiry.evidence.count = 0
    probe.amplitude_nm, probe.kind = 1.5 * probe.amplitude_nm, NONE
    probe.dwell_s = max(probe.dwell_s, min(1.4 * probe.dwell_s, LONGEST_DWELL_S))
    return PENDING


@kernel
def _step_is_over(detector: Detector, wheel: Wheel) -> bool:
    """Under a probe, the part of a step in which the rotor turns is kept apart from the part in which it rests."""
    probe, inquiry = wheel.probe, wheel.inquiry
    dwells = (detector.situation.time_s - probe.began_s) / (
        probe.coast_s if probe.kind == COAST else probe.dwell_s
    )
    if probe.kind != NONE and wheel.motion.at_rest and not inquiry.was_at_rest:
        if gauge.span_s(inquiry.by_tachometer) > 0.4 * probe.dwell_s:
            return True
        gauge.reset(inquiry.by_tachometer)
        gauge.reset(inquiry.by_gyro)
    inquiry.was_at_rest = wheel.motion.at_rest
    return dwells >= 1


@kernel
def inquire(model: Model, detector: Detector, use: WheelUse, wheel: Wheel) -> int:
    """One tick of an inquiry. Returns the verdict, a FaultKind, or PENDING."""
    inquiry, step, scratch = wheel.inquiry, wheel.inquiry.step, detector.ranking.fit
    if detector.situation.safe or (wheel.probe.kind != NONE and not can_be_probed(detector, use, wheel)):
        _begin_step(model, detector, use, wheel, False)
    over, measured = _step_is_over(detector, wheel), _read_gauges(detector, wheel, step)
    if wheel.case.alarmed or inquiry.probed:  # the other wheels cancel the best guess so far
        copy_belief(inquiry.guess, scratch)
        if measured:
            observe(scratch, step, math.inf)
        take_sizes(wheel, scratch)
    if not (over and measured):
        return PENDING

    kept = inquiry.evidence.steps[inquiry.evidence.count % MOST_STEPS]
    _read_gauges(detector, wheel, kept)
    inquiry.evidence.count += 1
    inquiry.last_motor_nm, inquiry.largest_nm = (
        step.mean[MOTOR],
        max(inquiry.largest_nm, abs(step.mean[MOTOR])),
    )
    _update_guess(inquiry.guess, step, wheel.figures.limit_nm)
    if not wheel.case.alarmed and _is_clearly_off(detector, wheel, step, can_be_probed(detector, use, wheel)):
        raise_alarm(wheel)
        _begin_guess(wheel, 0.0)
        _update_guess(inquiry.guess, step, wheel.figures.limit_nm)

    wheel.case.braked |= _is_braked(wheel, step)
    wheel.case.doubts_tachometer, verdict = 0, PENDING
    if gyro_denies(inquiry.healthy, inquiry.evidence) and not wheel.motion.jolted:
        clear_fault(wheel.rotor.fault)
        verdict = _blame_tachometer(wheel)
        wheel.probe.level = (wheel.probe.level + 1) % COASTING
    elif wheel.probe.kind == NONE:
        verdict = _judge_unprobed(detector, wheel, step)
    else:
        verdict = _judge_probed(detector, wheel, step, use.needed[wheel.figures.index] != 0)
    if verdict == PENDING:
        _begin_step(model, detector, use, wheel, True)
    return verdict
