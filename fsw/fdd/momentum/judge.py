"""What the steps of an inquiry amount to: an alarm, a verdict, or more steps."""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum import classify, gauge
from fsw.fdd.momentum.belief import sigma
from fsw.fdd.momentum.body import ALIGNED, is_along
from fsw.fdd.momentum.change import SIZE_RATIO
from fsw.fdd.momentum.classify import weigh
from fsw.fdd.momentum.gauge import EXCESS, MOST_STEPS, MOTOR, NEAR_REST, POWER, Step
from fsw.fdd.momentum.probe import COASTING, HELPFUL, LONGEST_DWELL_S, NONE, STRAINED
from fsw.fdd.momentum.residual import model_variance, window_for
from fsw.fdd.momentum.review import WEAK_SHARE, alarming_nm, provable_nm, unlearned_nm
from fsw.fdd.momentum.rotor import CLEAR_OF_REST
from fsw.fdd.momentum.sample import COARSEST_STEP, LIVELY_CHANGES
from fsw.fdd.momentum.standstill import judge_at_rest, why_at_rest
from fsw.fdd.momentum.states import PENDING, Cause
from fsw.fdd.momentum.steps import TACHOMETER_ERROR
from fsw.fdd.momentum.verdict import adopt, raise_alarm, write_off
from fsw.fdd.momentum.wheel import Detector, Inquiry, Wheel
from fsw.fdd.momentum.windows import TIME, within
from fsw.signals import FaultKind
from fsw.vectors import clip

MOST_ROUNDS = 3
# No sound wheel comes near these.
GROSS_KINDS = (FaultKind.DEAD.value, FaultKind.STUCK.value, FaultKind.REVERSED.value)
LIFELESS_KINDS = (FaultKind.DEAD.value, FaultKind.STUCK.value)
DECISIVE, LIKELY = 3.0, 0.7  # log-odds by which a kind must beat all others together: at once, and in the end
PASSIVE_STEPS = (3, 8)  # the fewest that name a fault without a probe, and the most that doubt alone may last
WORST_MISFIT = 4.0  # chi-square for each observation; beyond it, the wheel has changed during the round
NO_FIT = 10.0  # and beyond this, the best of the kinds is not the right one
CLEAR_SIGMAS, WITNESSED_SIGMAS, LEANING_SIGMAS, AGAIN_SIGMAS = 5.0, 4.0, 2.0, 1.0
WRONG_SHARE = 0.45  # of the command: a tachometer that is further off than this is of no use
WORST_RIPPLE = 0.15  # of the speed, from crest to trough
LARGE_COMMAND, LARGE_EXCESS = 0.3, 0.1  # of the torque limit
WEAK_TOLERANCES, TELLING_COMMAND = 1.4, 0.15  # a lost gain that counts, under this share of the torque limit
DROOP_ERROR = 0.1
SHOWN_SIGMAS, SHOWN_SHARE = 3.0, 0.5  # of an excess, which each witness must show
UNDONE = (0.5, 2.3)  # of the command: from a weak motor to a reversed one
UNPOWERED = 0.1
AMPLITUDE_GROWTH, DWELL_GROWTH = 1.5, 1.4  # after a round that has decided nothing


@kernel
def _excess_nm(wheel: Wheel, step: Step) -> tuple[float, float]:
    """A step's excess by both witnesses, and its sigma with the doubt in the healthy wheel."""
    healthy = wheel.inquiry.healthy
    seen, felt = 1 / step.variance, 1 / (step.felt_variance + healthy.outside_sigma_nm**2)
    excess_nm = (seen * step.mean[EXCESS] + (felt * step.felt_nm if felt else 0.0)) / (seen + felt)
    window = window_for(wheel.residual, wheel.probe.dwell_s)
    span_s = within(wheel.residual.windows, TIME, window)
    doubt = model_variance(wheel.residual, window) / span_s**2 if span_s else 0.0
    doubt += (TACHOMETER_ERROR * step.mean[MOTOR]) ** 2 + (DROOP_ERROR * step.mean[gauge.DROOPING]) ** 2
    return excess_nm, math.sqrt(1 / (seen + felt) + doubt + healthy.drag_sigma_nm**2)


@kernel
def _was_foreseen(inquiry: Inquiry, step: Step, excess_nm: float) -> bool:
    """It is what the change that opened the inquiry would give, as an offset or as a gain."""
    as_offset = excess_nm / inquiry.step_nm
    as_gain = as_offset * inquiry.motor_nm / step.mean[MOTOR]
    return 1 / SIZE_RATIO < as_offset < SIZE_RATIO or 1 / SIZE_RATIO < as_gain < SIZE_RATIO


@kernel
def is_clearly_off(detector: Detector, wheel: Wheel, step: Step, can_probe: bool) -> bool:
    """Whether one step is enough for an alarm. One that comes near makes the inquiry pressing."""
    inquiry, (excess_nm, sigma_nm) = wheel.inquiry, _excess_nm(wheel, step)
    inquiry.worst_nm = max(inquiry.worst_nm, abs(excess_nm) - min(sigma_nm, math.sqrt(step.variance)))
    foreseen = inquiry.cause == Cause.CHANGE.value and _was_foreseen(inquiry, step, excess_nm)
    felt_nm, forgotten_nm = step.felt_nm, step.mean[gauge.FORGOTTEN]
    large = abs(excess_nm) > LARGE_EXCESS * wheel.figures.limit_nm and step.variance < math.inf
    felt_nm += forgotten_nm if large and foreseen and forgotten_nm * excess_nm > 0 else 0.0
    felt = felt_nm / excess_nm > SHOWN_SHARE and felt_nm**2 > SHOWN_SIGMAS**2 * step.felt_variance
    # Where the gyro is sure, and points at this wheel, less is asked of the tachometer.
    window = window_for(wheel.residual, wheel.probe.dwell_s)
    pointed_at = step.felt_nm**2 > detector.settings.sigmas**2 * step.felt_variance
    pointed_at &= is_along(detector.body, wheel.figures, window, ALIGNED)
    seen_sigmas = SHOWN_SIGMAS
    if pointed_at:  # and least where it has shown the same change already
        seen_sigmas = AGAIN_SIGMAS if foreseen and inquiry.evidence.count <= 2 else LEANING_SIGMAS
    seen = (
        step.mean[EXCESS] / excess_nm > SHOWN_SHARE
        and step.mean[EXCESS] ** 2 > seen_sigmas**2 * step.variance
    )
    if step.variance == math.inf:  # no tachometer: a push from outside would hardly undo just the command
        asked_nm = step.mean[MOTOR]
        undone = abs(asked_nm) > LARGE_COMMAND * wheel.figures.limit_nm
        undone &= UNDONE[0] < -excess_nm / asked_nm < UNDONE[1]
        return felt and undone and excess_nm**2 > CLEAR_SIGMAS**2 * step.felt_variance
    if (
        not felt
        and CLEAR_SIGMAS**2 * (step.felt_variance + inquiry.healthy.outside_sigma_nm**2) < excess_nm**2
    ):
        return False
    size_nm, least_nm = unlearned_nm(wheel, excess_nm), alarming_nm(wheel, felt)
    inquiry.pressing |= size_nm > max(2 * wheel.memory.least_nm, 3 * sigma_nm)
    if inquiry.cause != Cause.CHANGE.value:
        least_nm = max(least_nm, inquiry.healthy.drag_room_nm)
    if not felt and can_probe and step.felt_variance < math.inf:
        return False
    sigmas = SHOWN_SIGMAS if pointed_at else WITNESSED_SIGMAS if felt and foreseen else CLEAR_SIGMAS
    return seen and size_nm > max(least_nm + sigma_nm, sigmas * sigma_nm)


@kernel
def is_braked(wheel: Wheel, step: Step) -> bool:
    """Coasting, it has slowed faster than the doubt in its healthy drag explains."""
    errors, braking_nm = wheel.inquiry.healthy.errors, -step.mean[EXCESS] * step.mean[gauge.DIRECTION]
    variance = step.variance + sigma(errors, classify.DRAG_ERROR) ** 2 + sigma(errors, classify.HIDDEN) ** 2
    coasts = step.mean[POWER] < UNPOWERED and step.mean[NEAR_REST] < CLEAR_OF_REST
    return coasts and braking_nm > wheel.memory.least_nm + 3 * math.sqrt(variance)


@kernel
def blame_tachometer(wheel: Wheel) -> int:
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
            unfelt_nm = step.mean[EXCESS] - (step.felt_nm if step.felt_variance < math.inf else 0.0)
            lacking_nms += clip(unfelt_nm, abs(step.mean[EXCESS])) * wheel.probe.dwell_s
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
def judge_unprobed(detector: Detector, wheel: Wheel, step: Step) -> int:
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
        # On a wheel that has always been quiet, a small excess may be much of a small command.
        small &= wheel.memory.rough > 0 or -excess_nm / step.mean[MOTOR] < WEAK_SHARE
        if small:
            return FaultKind.NONE.value
    if count < PASSIVE_STEPS[0]:
        return PENDING
    kind, hypothesis, log_odds = weigh(detector.ranking, inquiry.healthy, inquiry.evidence)
    awaits_probe = inquiry.probed and detector.ranking.guilt > DECISIVE and count < MOST_STEPS
    if count >= PASSIVE_STEPS[1] and not (wheel.case.alarmed or awaits_probe):
        return FaultKind.NONE.value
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
def _is_worth_an_alarm(detector: Detector, wheel: Wheel, kind: int) -> bool:
    """Small steps can fit a fault well, and be only what is not known of a healthy wheel."""
    fit, inquiry = detector.ranking.fit, wheel.inquiry
    lost = -(fit.mean[classify.GAIN] + fit.mean[classify.FORWARD] + fit.mean[classify.BACKWARD])
    weak = kind == FaultKind.EFFECTIVENESS.value and lost > WEAK_TOLERANCES * detector.settings.gain_tolerance
    return inquiry.worst_nm > provable_nm(wheel) or (
        weak and inquiry.largest_nm > TELLING_COMMAND * wheel.figures.limit_nm
    )


@kernel
def _note_if_lifeless(detector: Detector, wheel: Wheel, kind: int, hypothesis: int, log_odds: float) -> None:
    """Once the rotor has stopped, it can no longer show that its motor is at fault, and not its bearing."""
    fits = detector.ranking.misfit < WORST_MISFIT and not wheel.case.braked
    if (kind == FaultKind.STUCK.value and log_odds > LIKELY) or (fits and kind in LIFELESS_KINDS):
        wheel.inquiry.held_nm = detector.ranking.fit.mean[classify.BIAS] * (kind == FaultKind.STUCK.value)
        wheel.inquiry.seemed = FaultKind.NONE.value if hypothesis == classify.UNSWITCHABLE else kind


@kernel
def _is_lost_unproven(detector: Detector, wheel: Wheel, log_odds: float) -> bool:
    """A motor whose bias the controller holds off gives no torque either, and small probes can hardly tell."""
    fit, inquiry = detector.ranking.fit, wheel.inquiry
    telling_nm = (TELLING_COMMAND if log_odds > DECISIVE else STRAINED) * wheel.figures.limit_nm
    return 1 + fit.mean[classify.GAIN] < HELPFUL and inquiry.largest_nm < telling_nm


@kernel
def _froze_young(wheel: Wheel) -> bool:
    """Its reading changed with each of its first samples, too few to know its noise by, and with no probe since."""
    tachometer = wheel.tachometer
    young = (
        1 < tachometer.changes <= LIVELY_CHANGES
        and tachometer.longest_hold_s < 2 * tachometer.usual_interval_s
    )
    return young and tachometer.changed_s <= wheel.inquiry.opened_s and not wheel.motion.at_rest


@kernel
def judge_probed(detector: Detector, wheel: Wheel, step: Step, needed: bool) -> int:
    """Move the probe on, or give the verdict at the end of its round."""
    probe, inquiry = wheel.probe, wheel.inquiry
    if step.at_rest and (probe.level == 0 or wheel.motion.jolted):
        return judge_at_rest(wheel, step)

    # A rotor that had stopped before it could coast is next let go straight from the first level.
    if probe.level == COASTING:
        probe.coasts_early = step.at_rest and not probe.coasts_early
    probe.level = COASTING if probe.level == 0 and probe.coasts_early else probe.level + 1
    coasts = wheel.motion.heard > 0  # with no tachometer, its speed would be lost
    if probe.level < COASTING or (probe.level == COASTING and coasts and not needed):
        return PENDING
    kind, hypothesis, log_odds = weigh(detector.ranking, inquiry.healthy, inquiry.evidence)
    unproven = needed and _is_lost_unproven(detector, wheel, log_odds)
    decisive = log_odds > DECISIVE and not unproven
    if probe.level == COASTING and coasts and not (decisive and kind != FaultKind.UNKNOWN.value):
        if detector.situation.manoeuvring and not probe.no_loss:  # the body cannot do without it now
            probe.kind = NONE
        return PENDING
    inquiry.rounds += 1
    _note_if_lifeless(detector, wheel, kind, hypothesis, log_odds)
    fits, last = detector.ranking.misfit < WORST_MISFIT, inquiry.rounds >= MOST_ROUNDS
    runs_away = probe.no_loss > 0 and kind == FaultKind.STUCK.value  # and would for another round
    last |= (inquiry.rounds > 1 or runs_away) and fits and log_odds > LIKELY and wheel.case.alarmed > 0
    if kind != FaultKind.NONE.value and not wheel.case.alarmed:  # with no other sign, it must show twice
        guilty = fits and detector.ranking.guilt > DECISIVE and _is_worth_an_alarm(detector, wheel, kind)
        inquiry.suspicions = guilty * (inquiry.suspicions + 1)
        if inquiry.suspicions > 1 or (guilty and decisive and kind in GROSS_KINDS):
            raise_alarm(wheel)
        else:
            log_odds, fits = 0.0, False
    if (decisive and fits and (kind != FaultKind.UNKNOWN.value or inquiry.rounds > 1)) or last:
        unsure = log_odds < (LIKELY if wheel.case.alarmed else DECISIVE) or detector.ranking.misfit > NO_FIT
        if unsure and kind != FaultKind.NONE.value:
            kind = FaultKind.UNKNOWN.value if wheel.case.alarmed else FaultKind.NONE.value
        if kind != FaultKind.NONE.value and _froze_young(wheel):
            return FaultKind.TACH_FROZEN.value
        if unproven and kind != FaultKind.NONE.value:  # if it is lost, the commands will grow and show it
            kind, hypothesis = FaultKind.UNKNOWN.value, classify.OFFSET_ONLY
            classify.fit_hypothesis(detector.ranking, inquiry.healthy, inquiry.evidence, hypothesis)
        adopt(detector, wheel, kind, hypothesis)
        return kind
    if not fits or kind == FaultKind.UNKNOWN.value:
        inquiry.evidence.count = 0
    probe.amplitude_nm, probe.kind = AMPLITUDE_GROWTH * probe.amplitude_nm, NONE
    probe.dwell_s = max(probe.dwell_s, min(DWELL_GROWTH * probe.dwell_s, LONGEST_DWELL_S))
    return PENDING
