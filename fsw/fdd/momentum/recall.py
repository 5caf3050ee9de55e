"""The healthy wheel that an inquiry compares with: what was learned of it, less what a fault may have put in."""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum import classify
from fsw.fdd.momentum.belief import Belief, assume, copy_belief, sigma
from fsw.fdd.momentum.body import OUTSIDE, lately_learned_nm
from fsw.fdd.momentum.peers import departure
from fsw.fdd.momentum.review import (
    drag_tolerance_nm,
    provable_nm,
    usual_drag_nm,
    wander_nm,
    wander_tolerance_nm,
)
from fsw.fdd.momentum.rotor import (
    BRAKING,
    CLEAR_OF_REST,
    DEAD_BAND,
    DROOP,
    EDGE,
    GAIN,
    WANDER,
    drag_sigma_nm,
)
from fsw.fdd.momentum.states import Cause
from fsw.fdd.momentum.wheel import Detector, Wheel
from fsw.signals import FaultKind
from fsw.vectors import clip

MOTOR_TERMS = (GAIN, BRAKING, DROOP, DEAD_BAND)  # in the order of classify's first parameters
MISLEARNED = 0.5  # of what was learned: one sigma of how wrong that may be
ROUGH_LIMIT = 0.88  # of its limit, which is all that a sound but rough wheel may reach
DRAG_CHANGE = 0.15  # of the drag: one sigma of how it changes within an inquiry
LEAST_SHARE = 0.001  # of the torque limit, added to that
SLOPE_SHARE = 0.06  # of the torque limit: the doubt in how drag grows over the whole range of speed
# Of the torque limit: the doubt in the outside torque after a sudden change, and after a slow one, which the
# body's model may have taken for one.
OUTSIDE_SHARES = (0.003, 0.1)
UPSET = 0.3  # of the jump in torque, added to that
ROOM_SHARE = 0.9  # of the tolerance, so that drag which has just passed it is not found within it


@kernel
def _go_back_to(belief: Belief, snapshot: Belief, end: int) -> None:
    for j in range(end):
        assume(belief, j, snapshot.mean[j], 0.0)
    for j in range(end):
        for k in range(end):
            belief.covariance[j, k] = snapshot.covariance[j, k]


@kernel
def _find_errors(wheel: Wheel, errors: Belief) -> None:
    """The model's own doubt. Its parts go together: the sum of two may be known far better than either."""
    belief = wheel.residual.model
    errors.size = classify.PARAMETERS
    for j in range(classify.PARAMETERS):
        assume(errors, j, 0.0, 0.0)
    drag = classify.DRAG_ERROR
    errors.covariance[drag, drag] = drag_sigma_nm(belief, wheel.rotor.share) ** 2
    for j in range(drag):
        errors.covariance[j, drag] = errors.covariance[drag, j] = belief.column[MOTOR_TERMS[j]]
        for k in range(drag):
            errors.covariance[j, k] = belief.covariance[MOTOR_TERMS[j], MOTOR_TERMS[k]]
    # Each acquittal reopens the drag. That must never leave it in more doubt than its description does.
    most_nm = math.hypot(
        drag_sigma_nm(wheel.memory.described, wheel.rotor.share), 0.5 * wheel.figures.smallest_nm
    )
    shrink = min(1.0, most_nm / sigma(errors, drag))
    for j in range(drag + 1):
        errors.covariance[j, drag] *= shrink
        errors.covariance[drag, j] *= shrink
    # What was learned may have been learned wrongly.
    for j in (classify.GAIN_ERROR, classify.BRAKING, classify.DEAD_BAND):
        learned = belief.mean[MOTOR_TERMS[j]] - wheel.memory.described.mean[MOTOR_TERMS[j]]
        errors.covariance[j, j] += (MISLEARNED * learned) ** 2
    # On a duty drive, a rise in drag may really be back-EMF, which shrinks if the motor weakens.
    learned_nm, duty = departure(wheel, WANDER), wheel.figures.back_emf_doubt_nm > 0
    errors.covariance[drag, drag] += (MISLEARNED * (learned_nm if duty else min(0.0, learned_nm))) ** 2
    errors.covariance[classify.BRAKING, classify.BRAKING] += duty * wheel.residual.prior_variance[BRAKING]
    errors.covariance[classify.DROOP, classify.DROOP] += wheel.residual.prior_variance[DROOP]


@kernel
def recall_healthy(detector: Detector, wheel: Wheel, cause: int) -> None:
    settings, belief, healthy, memory = (
        detector.settings,
        wheel.residual.model,
        wheel.inquiry.healthy,
        wheel.memory,
    )
    limit_nm, first = wheel.figures.limit_nm, wheel.case.motor_kind == FaultKind.NONE.value
    copy_belief(belief, memory.suspended)
    if first and cause == Cause.CHANGE.value and wheel.change.age_s < wheel.probe.dwell_s / 2:
        copy_belief(belief, memory.sound)  # learning stopped as the change began
    if cause == Cause.DEPARTURE.value:
        _go_back_to(memory.sound, memory.described, EDGE)
    crept = memory.sound.mean[GAIN] - memory.described.mean[GAIN]
    if not -settings.gain_tolerance < crept < 2 * settings.gain_tolerance:
        _go_back_to(memory.sound, memory.described, EDGE)
    copy_belief(memory.sound, belief)

    usual_nm = usual_drag_nm(wheel)
    crept_nm = wander_nm(wheel) - clip(
        wander_nm(wheel), 0.5 * min(usual_nm, memory.least_nm) + memory.usual_wander_nm
    )
    belief.mean[WANDER] -= crept_nm
    healthy.limit_nm, healthy.least_nm, healthy.drag_nm = limit_nm, memory.least_nm, usual_nm
    healthy.gain, healthy.gain_tolerance = (
        1 + departure(wheel, GAIN),
        settings.gain_tolerance * memory.wariness,
    )
    # Near zero speed, friction gives jumps of its own.
    gripping = wheel.case.motor_kind == FaultKind.FRICTION.value and wheel.rotor.rest > CLEAR_OF_REST
    jumped = cause == Cause.CHANGE.value and not gripping
    healthy.standing_kind = FaultKind.NONE.value if jumped else wheel.case.motor_kind
    healthy.large_nm = abs(wheel.rotor.fault.drag_nm) + abs(wheel.rotor.fault.bias_nm)
    healthy.most_limit_nm = (ROUGH_LIMIT if memory.rough else 1.0) * limit_nm
    doubt_nm = DRAG_CHANGE * usual_nm + LEAST_SHARE * limit_nm + memory.drag_doubt_nm
    healthy.drag_sigma_nm = math.hypot(doubt_nm, min(abs(crept_nm), 0.5 * memory.least_nm))
    healthy.drag_step_nm = memory.least_nm + 2 * doubt_nm + max(0.0, crept_nm)
    healthy.drag_room_nm = max(
        2 * doubt_nm, ROOM_SHARE * wander_tolerance_nm(settings, wheel) - wander_nm(wheel)
    )
    # If it has learned less drag than it was said to have, the undoing of that is no fault.
    lightened_nm = max(0.0, -departure(wheel, WANDER) - 0.5 * wheel.rotor.stated_drag_nm)
    healthy.drag_step_nm += lightened_nm
    healthy.drag_room_nm += lightened_nm
    healthy.drag_sigmas = 0.0
    if memory.real and not wheel.case.alarmed:
        healthy.drag_sigmas = 1.0
        healthy.drag_step_nm = max(healthy.drag_step_nm, provable_nm(wheel))
        healthy.drag_room_nm = max(healthy.drag_room_nm, provable_nm(wheel))
    if cause == Cause.DEPARTURE.value:
        healthy.drag_room_nm = healthy.drag_step_nm = drag_tolerance_nm(settings, wheel)

    healthy.outside_sigma_nm = OUTSIDE_SHARES[0 if cause == Cause.CHANGE.value else 1] * limit_nm
    for axis in range(3):
        outside_nm = wheel.figures.felt_along[axis] * sigma(detector.body.axes[axis].model, OUTSIDE)
        healthy.outside_sigma_nm = math.hypot(healthy.outside_sigma_nm, outside_nm)
    forgotten_nm = lately_learned_nm(detector.body, wheel.figures)
    healthy.outside_sigma_nm = math.hypot(healthy.outside_sigma_nm, forgotten_nm)
    _find_errors(wheel, healthy.errors)
    # A fault that takes the body off its course may upset the body's model too.
    assume(
        healthy.errors,
        classify.OUTSIDE,
        0.0,
        healthy.outside_sigma_nm + UPSET * abs(clip(wheel.inquiry.step_nm, limit_nm)),
    )

    # Without power there is no speed loop and no back-EMF, so the drag that was learned under them is not this.
    hidden_nm = wheel.rotor.hidden_nm / 2 + wheel.figures.back_emf_doubt_nm * wheel.rotor.share
    assume(healthy.errors, classify.HIDDEN, 0.0, hidden_nm)
    assume(healthy.errors, classify.SLOPE, 0.0, SLOPE_SHARE * limit_nm + wheel.figures.back_emf_doubt_nm)
