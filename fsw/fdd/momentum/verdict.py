"""How an inquiry ends: the model takes on the verdict, and the wheel is watched against that."""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum import classify, rotor
from fsw.fdd.momentum.belief import Belief, absorb, copy_belief, sigma
from fsw.fdd.momentum.body import restart_body, take_as_outside
from fsw.fdd.momentum.follow import start_afresh
from fsw.fdd.momentum.probe import NONE
from fsw.fdd.momentum.recall import MOTOR_TERMS
from fsw.fdd.momentum.review import REVIEW_DWELLS, find_least, wander_nm
from fsw.fdd.momentum.rotor import clear_fault
from fsw.fdd.momentum.states import INQUIRY, Cause, Trigger, after
from fsw.fdd.momentum.wheel import ACQUITTAL, ALARM, VERDICT, Detector, Wheel
from fsw.signals import FaultKind
from fsw.vectors import clip

LONGEST_WAIT = 64  # between retests, times `recovery.retest_s`
WARINESS_STEP, MOST_WARINESS = 1.3, 3.0
AGREEING_SIGMAS = 3.0
WEAKEST, MOST_GAIN_OPENING = 0.2, 0.05  # a weaker motor's gain is reopened no further for learning
ACQUITTAL_OPENING = 0.2  # of the least fault, by which the drag is reopened


@kernel
def raise_alarm(wheel: Wheel) -> None:
    if not wheel.case.alarmed:
        wheel.case.alarmed, wheel.case.kind = 1, FaultKind.UNKNOWN.value
        wheel.case.news |= ALARM


@kernel
def take_sizes(wheel: Wheel, fit: Belief) -> None:
    """Lay a fitted hypothesis over the healthy wheel."""
    fault, case, mean = wheel.rotor.fault, wheel.case, fit.mean
    fault.forward = 1 + mean[classify.GAIN] + mean[classify.FORWARD]
    fault.backward = 1 + mean[classify.GAIN] + mean[classify.BACKWARD]
    fault.bias_nm, fault.drag_nm = mean[classify.BIAS], mean[classify.DRAG]
    fault.limit_nm, fault.unswitchable = math.inf, 0
    one_way = max(sigma(fit, classify.FORWARD), sigma(fit, classify.BACKWARD))
    case.strength_sigma = math.hypot(sigma(fit, classify.GAIN), one_way)
    case.bias_sigma_nm, case.drag_sigma_nm = sigma(fit, classify.BIAS), sigma(fit, classify.DRAG)


@kernel
def write_off(wheel: Wheel) -> None:
    """Expect no torque at all, so that any sign of life opens a new inquiry."""
    clear_fault(wheel.rotor.fault)
    wheel.rotor.fault.forward = wheel.rotor.fault.backward = wheel.case.strength_sigma = 0.0


@kernel
def _take_drag(belief: Belief, share: float, fit: Belief) -> None:
    variance = rotor.drag_sigma_nm(belief, share) ** 2 + sigma(fit, classify.DRAG_ERROR) ** 2
    absorb(belief, fit.mean[classify.DRAG_ERROR], variance)


@kernel
def _keep_surer_friction(wheel: Wheel) -> None:
    """Heavy friction soon stops its rotor, and near zero speed it is measured far worse than it was at first."""
    fault, case, memory = wheel.rotor.fault, wheel.case, wheel.memory
    agrees = abs(fault.drag_nm - memory.friction_nm) < AGREEING_SIGMAS * case.drag_sigma_nm
    if (
        case.motor_kind == FaultKind.FRICTION.value
        and agrees
        and case.drag_sigma_nm > 2 * memory.friction_sigma_nm
    ):
        fault.drag_nm, case.drag_sigma_nm = memory.friction_nm, memory.friction_sigma_nm
    memory.friction_nm, memory.friction_sigma_nm = fault.drag_nm, case.drag_sigma_nm


@kernel
def adopt(detector: Detector, wheel: Wheel, kind: int, hypothesis: int) -> None:
    """What the kind explains becomes the fault. The rest of the fit goes to the healthy model."""
    fit, fault, belief = detector.ranking.fit, wheel.rotor.fault, wheel.residual.model
    take_sizes(wheel, fit)
    if kind == FaultKind.FRICTION.value:
        _keep_surer_friction(wheel)
    if hypothesis == classify.CLIPPING:
        fault.limit_nm = detector.ranking.limit_nm + fit.mean[classify.LIMIT]
    if kind in (FaultKind.DEAD.value, FaultKind.STUCK.value):
        fault.forward = fault.backward = 0.0
    if hypothesis == classify.UNSWITCHABLE and kind == FaultKind.STUCK.value:
        fault.bias_nm, fault.drag_nm = -math.copysign(1.0, wheel.rotor.spin_nms) * fault.drag_nm, 0.0
        fault.unswitchable, wheel.case.bias_sigma_nm = 1, wheel.case.drag_sigma_nm
    if kind in (FaultKind.BIAS.value, FaultKind.STUCK.value, FaultKind.UNKNOWN.value):
        belief.covariance[rotor.OFFSET, rotor.OFFSET] += wheel.case.bias_sigma_nm**2
    else:
        fault.bias_nm = 0.0
    if kind != FaultKind.NONE.value and wheel.case.motor_kind == FaultKind.NONE.value:
        # Later inquiries start from the sound wheel, whose drag this one has measured.
        _take_drag(wheel.memory.sound, wheel.rotor.share, fit)
    if not wheel.motion.heard:  # with no tachometer, a wrong lesson could not be unlearned
        take_as_outside(detector.body, wheel.figures, fit.mean[classify.OUTSIDE])
        if kind == FaultKind.DEAD.value:
            coasted_nms = wheel.rotor.stated_drag_nm * (detector.situation.time_s - wheel.case.onset_s)
            wheel.rotor.spin_nms = wheel.case.onset_nms - clip(wheel.case.onset_nms, coasted_nms)
        return
    for j in range(classify.DRAG_ERROR):
        belief.mean[MOTOR_TERMS[j]] += fit.mean[j]
    if kind == FaultKind.NONE.value:  # as a rise with time, so that a slow one still adds up
        belief.mean[rotor.WANDER] += fit.mean[classify.DRAG_ERROR] + fault.drag_nm
    else:
        _take_drag(belief, wheel.rotor.share, fit)
    strength = max(WEAKEST, min(abs(fault.forward), abs(fault.backward)))
    belief.covariance[rotor.GAIN, rotor.GAIN] += (
        min(MOST_GAIN_OPENING, wheel.case.strength_sigma / strength) ** 2
    )
    belief.covariance[rotor.WANDER, rotor.WANDER] += min(wheel.case.drag_sigma_nm, wheel.memory.least_nm) ** 2


@kernel
def _excuse(wheel: Wheel) -> None:
    """So that the same doubt does not bring probe after probe. A rising drag must not outrun its own threshold."""
    memory, risen_nm = wheel.memory, wander_nm(wheel)
    if wheel.inquiry.cause == Cause.DRIFT.value and risen_nm > wheel.figures.smallest_nm:
        memory.excused_nm = max(risen_nm, memory.excused_nm) + wheel.figures.smallest_nm / 2
    else:
        memory.wariness = min(memory.wariness * WARINESS_STEP, MOST_WARINESS)


@kernel
def conclude(detector: Detector, wheel: Wheel, kind: int) -> None:
    """Go back to watching, with the model as it now stands."""
    case, probe, memory, belief = wheel.case, wheel.probe, wheel.memory, wheel.residual.model
    settings, time_s = detector.settings, detector.situation.time_s
    if kind == FaultKind.NONE.value:
        if not case.alarmed and case.phase == INQUIRY:
            if not wheel.motion.heard:  # only the gyro can have opened it
                wheel.lead.acquitted_s = time_s
            if wheel.inquiry.probed:
                case.news |= ACQUITTAL
                _excuse(wheel)
                copy_belief(belief, memory.sound)
            else:
                copy_belief(memory.suspended, belief)
        clear_fault(wheel.rotor.fault)
        step_nm = clip(wheel.inquiry.step_nm, memory.least_nm)
        belief.covariance[rotor.WANDER, rotor.WANDER] += (
            ACQUITTAL_OPENING * memory.least_nm
        ) ** 2 + step_nm**2
        memory.resting_nms = math.nan
        copy_belief(belief, memory.recent)
        probe.check_s = time_s + settings.probe_period_s
    else:
        raise_alarm(wheel)
        again = kind == case.motor_kind and abs(wheel.inquiry.step_nm) < memory.least_nm
        longer_s = min(2 * probe.check_wait_s, LONGEST_WAIT * settings.retest_s)
        probe.check_wait_s = longer_s if again else settings.retest_s
        probe.check_s = time_s + probe.check_wait_s
    if case.alarmed or wheel.inquiry.probed:
        restart_body(detector.body)
    start_afresh(wheel)
    find_least(detector, wheel)
    memory.concluded_gain, memory.concluded_drag_nm = belief.mean[rotor.GAIN], belief.mean[rotor.WANDER]
    memory.review_s = time_s + REVIEW_DWELLS * probe.dwell_s
    case.news |= VERDICT * case.alarmed
    case.phase, probe.kind = after(case.phase, Trigger.VERDICT.value), NONE
    case.motor_kind = case.kind = kind
    case.alarmed = kind != FaultKind.NONE.value
    # One that has just been started from rest has not seized when it stops again.
    case.braked &= (
        case.alarmed and time_s - wheel.motion.moved_s < probe.dwell_s and not wheel.inquiry.opened_at_rest
    )


@kernel
def go_blind(wheel: Wheel, kind: int) -> None:
    """Forget what the failing tachometer has taught the model."""
    copy_belief(wheel.memory.sound, wheel.residual.model)
    if wheel.case.motor_kind == FaultKind.NONE.value:
        clear_fault(wheel.rotor.fault)
    wheel.rotor.spin_nms += wheel.motion.unseen_nms
    raise_alarm(wheel)
    wheel.case.phase, wheel.case.kind = after(wheel.case.phase, Trigger.SPEED_LOST.value), kind
    wheel.case.news |= VERDICT
    wheel.tachometer.changes, wheel.probe.kind, wheel.motion.unseen_nms = 0, NONE, 0.0
