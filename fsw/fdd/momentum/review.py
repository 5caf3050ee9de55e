"""Every few seconds: has the model followed a slow change so far that it needs an inquiry?

Learning follows whatever is gradual, a failing bearing too. So what has been learned is held against the
description, which never moves, and snapshots of it are kept for an inquiry to start from.
"""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum.belief import Belief, clear_row, copy_belief, sigma, spread
from fsw.fdd.momentum.classify import gain_is_off
from fsw.fdd.momentum.mismatch import look_for_symptoms
from fsw.fdd.momentum.peers import departure, is_shared
from fsw.fdd.momentum.residual import wandering_nm, window_for
from fsw.fdd.momentum.rotor import (
    BRAKING,
    CLEAR_OF_REST,
    DEAD_BAND,
    EDGE,
    GAIN,
    OFFSET,
    WANDER,
    WEAK_BRAKING,
    drag_sigma_nm,
    extra_drag_nm,
    learned_lag_s,
    speed_share,
)
from fsw.fdd.momentum.settings import Settings
from fsw.fdd.momentum.states import NO_CAUSE, Cause
from fsw.fdd.momentum.wheel import FRICTION_WARNING, SIZES, Detector, Wheel
from fsw.fdd.momentum.windows import TERMS, TIME, within
from fsw.model import Model
from fsw.signals import FaultKind
from fsw.vectors import clip
from hil_configs.habits import SPEED_DRIVE, TORQUE_DRIVE

REVIEW_DWELLS = 2
SNAPSHOT_REVIEWS = 2
YOUNG_REVIEWS = 4  # come sooner, while the model still learns quickly
LEAST_SHARE = 0.75  # of the smallest fault: a fault of just that size must not be found too small
WITNESSED_MARGIN = 0.75  # in smallest faults, for an alarm before any probe
SURE_SIGMAS = 3.0
DESCRIBED_SIGMAS = 2.0  # of the doubt in the stated drag, which a healthy wheel may use up
WARNING_SHARE, WARNING_ENDS = 0.65, 0.5  # of the tolerance, where the warning begins; and of that
REAL_WANDER = 2.0  # in smallest faults: a real bearing's healthy wander is worth no warning
REAL_HABITS = 2.5  # in smallest faults: a real wheel's wander, jumps and curve can add up to nearly this
MOST_WANDER = 0.05  # of the torque limit: more drag than this is windage or back-EMF, which stay as they are
VISIBLE_DRAG = 0.001  # of the torque limit
ROUGH_GAIN = 0.04  # of the command, by which a rough wheel's torque may be off without warning
ROUGH_LAG_S = 0.015  # a reading that lags by this much comes from a real wheel's firmware
NOISIER, STILL_NOISIER = 1.5, 1.15  # times the stated noise, likewise: at first, and from then on
RECENT_S = 3.0
SAME_SPEED = 0.15  # of the speed
QUIET = 1.05  # times the stated least fault
WEAK_LEAST, WEAK_SHARE = 0.3, 0.35  # of the smallest fault, and of the command
CALMING_S = 600.0
QUIET_SHARE = 0.001  # of the torque limit: less wander than this is none
NEURAL_SIGMAS = 4.0  # of the network's doubt
MOST_WANDERING = 1.5  # times the least fault, which wander may add to it
SEEMING_SHARE, SEEMING_SIGMAS = 0.9, 1.2  # of the gain's tolerance, and of the doubt in the stated drag
PUSHING = 1.5  # times the least fault
SHOWN_DRAG, SHOWN_SIGMAS = 0.4, 2.0  # of the stated drag, and of the doubt in what was learned
MOVED_GAIN, MOVED_DRAG = 0.03, 0.3  # since a verdict; the second is of the usual drag


@kernel
def _all_drag_nm(wheel: Wheel) -> float:
    rotor = wheel.rotor
    extra_nm = extra_drag_nm(wheel.residual.model, speed_share(wheel.figures, rotor))
    return rotor.stated_drag_nm + rotor.known_drag_nm + extra_nm


@kernel
def wander_nm(wheel: Wheel) -> float:
    """The rise in drag with time. Learning can trade it against the curve, but it cannot exceed all the drag."""
    risen_nm = wheel.residual.model.mean[WANDER] - wheel.memory.described.mean[WANDER]
    return min(risen_nm, max(0.0, _all_drag_nm(wheel)))


@kernel
def usual_drag_nm(wheel: Wheel) -> float:
    """At the present speed, as the wheel was first seen."""
    return max(0.0, _all_drag_nm(wheel) - wander_nm(wheel))


@kernel
def wander_tolerance_nm(settings: Settings, wheel: Wheel) -> float:
    """How much a healthy bearing's drag may rise with time."""
    if wheel.memory.drag_doubt_nm > 0:
        return wheel.memory.least_nm + NEURAL_SIGMAS * wheel.memory.drag_doubt_nm
    known_nm = 0.5 * (wheel.rotor.stated_drag_nm + usual_drag_nm(wheel))
    known_nm = min(known_nm, MOST_WANDER * wheel.figures.limit_nm)
    return wheel.memory.least_nm + wheel.memory.usual_wander_nm + settings.friction_tolerance * known_nm


@kernel
def drag_tolerance_nm(settings: Settings, wheel: Wheel) -> float:
    """And how far it may lie from its description."""
    doubt_nm = drag_sigma_nm(wheel.memory.described, speed_share(wheel.figures, wheel.rotor))
    return wander_tolerance_nm(settings, wheel) + DESCRIBED_SIGMAS * doubt_nm


@kernel
def find_least(detector: Detector, wheel: Wheel) -> None:
    """Doubt costs sensitivity: on a wheel whose torque wanders, a fault must be larger to count."""
    wandering = wandering_nm(wheel.residual) ** 2
    for axis in range(3):  # the gyro sees wander that a noisy tachometer cannot
        wandering = max(wandering, 0.5 * wandering_nm(detector.body.axes[axis]) ** 2 * detector.body.heard)
    stated_nm = LEAST_SHARE * wheel.figures.smallest_nm
    beyond_nm = SURE_SIGMAS * max(0.0, math.sqrt(wandering) - QUIET_SHARE * wheel.figures.limit_nm)
    wheel.memory.least_nm = stated_nm * wheel.memory.wariness + min(beyond_nm, MOST_WANDERING * stated_nm)


@kernel
def alarming_nm(wheel: Wheel, witnessed: bool) -> float:
    """The change in torque that raises an alarm before any probe."""
    margin_nm = WITNESSED_MARGIN * wheel.figures.smallest_nm if witnessed else wheel.figures.unwitnessed_nm
    if witnessed and wheel.memory.rough:  # a probe will soon tell
        gain = ROUGH_GAIN + wheel.figures.back_emf_doubt_nm / wheel.figures.limit_nm
        margin_nm += gain * wheel.motion.peak_command_nm
    if witnessed and wheel.memory.real:  # a ripple that is sampled slowly passes for a small torque
        margin_nm += wheel.figures.smallest_nm
    return wheel.memory.least_nm + margin_nm


@kernel
def _is_noisy(wheel: Wheel) -> bool:
    least = STILL_NOISIER if wheel.memory.real else NOISIER
    return wheel.residual.scale.noise_nms > least * wheel.figures.noise_nms


@kernel
def provable_nm(wheel: Wheel) -> float:
    """The least change in torque that a probe may call a fault, with no other sign of one."""
    real = wheel.memory.real or _is_noisy(wheel)
    return REAL_HABITS * wheel.figures.smallest_nm if real else LEAST_SHARE * wheel.memory.least_nm


@kernel
def unlearned_nm(wheel: Wheel, step_nm: float) -> float:
    """The size of a change in torque. One that leads back to the description only undoes a wrong lesson."""
    rotor, learned_nm = wheel.rotor, 0.0
    steady = abs(rotor.mean_command_nm) / (abs(rotor.mean_command_nm) + rotor.activity_nm + 1e-100)
    for j in range(EDGE):
        # Under a command that chatters, an error in the motor's terms averages out.
        learned_nm += (
            (steady if j < OFFSET else 1.0)
            * rotor.terms[j]
            * (wheel.residual.model.mean[j] - wheel.memory.described.mean[j])
        )
    return min(abs(step_nm), abs(step_nm + learned_nm) + 0.5 * wheel.rotor.stated_drag_nm)


@kernel
def accept_as_described(wheel: Wheel, first: int, end: int) -> None:
    for j in range(first, end):
        wheel.memory.described.mean[j] = wheel.residual.model.mean[j]


@kernel
def _note_habits(model: Model, wheel: Wheel) -> None:
    belief, rotor, figures, memory = wheel.residual.model, wheel.rotor, wheel.figures, wheel.memory
    lag_s, sigma_s = learned_lag_s(belief)
    lags = lag_s > max(ROUGH_LAG_S, SURE_SIGMAS * sigma_s)
    memory.real = lags or _is_noisy(wheel) or model.drive[figures.index] != TORQUE_DRIVE
    if (
        figures.back_emf_doubt_nm and not wheel.case.alarmed
    ):  # an inquiry must not forget how a duty drive brakes
        memory.described.mean[BRAKING] = clip(belief.mean[BRAKING], WEAK_BRAKING)
    memory.rough = (
        memory.real or memory.symptoms > 0 or memory.least_nm > QUIET * LEAST_SHARE * figures.smallest_nm
    )
    if not rotor.falling_behind_nm and rotor.power == 1 and rotor.rest < CLEAR_OF_REST:
        # Under a small command, a dead band cannot be told from drag.
        drag_nm = rotor.drag_nm - belief.mean[DEAD_BAND] * rotor.terms[DEAD_BAND] * rotor.direction
        drag_nm -= SHOWN_SIGMAS * drag_sigma_nm(belief, rotor.share)
        shows = drag_nm > SHOWN_DRAG * rotor.stated_drag_nm + VISIBLE_DRAG * figures.limit_nm
        rotor.shows_drag = shows and model.drive[figures.index] != SPEED_DRIVE


@kernel
def _has_moved(wheel: Wheel) -> bool:
    """Since the verdict on a faulty wheel."""
    belief, memory = wheel.residual.model, wheel.memory
    if abs(belief.mean[GAIN] - memory.concluded_gain) > MOVED_GAIN + SURE_SIGMAS * sigma(belief, GAIN):
        return True
    moved_nm = abs(belief.mean[WANDER] - memory.concluded_drag_nm)
    return (
        moved_nm
        > 0.5 * memory.least_nm + MOVED_DRAG * usual_drag_nm(wheel) + SURE_SIGMAS * memory.drag_doubt_nm
    )


@kernel
def _drag_is_off(detector: Detector, wheel: Wheel) -> bool:
    settings, memory = detector.settings, wheel.memory
    margin_nm = SURE_SIGMAS * drag_sigma_nm(wheel.residual.model, speed_share(wheel.figures, wheel.rotor))
    risen_nm, tolerance_nm = wander_nm(wheel), wander_tolerance_nm(settings, wheel)
    off = (
        not -usual_drag_nm(wheel) - memory.least_nm - memory.usual_wander_nm
        < risen_nm
        < max(tolerance_nm, memory.excused_nm)
    )
    off &= abs(risen_nm) > margin_nm
    if off and is_shared(detector, wheel, WANDER):
        accept_as_described(wheel, WANDER, EDGE)
        return False
    warning_nm = max(
        WARNING_SHARE * tolerance_nm, margin_nm, memory.real * REAL_WANDER * wheel.figures.smallest_nm
    )
    rising = risen_nm > warning_nm * (WARNING_ENDS if memory.warned else 1.0)
    wheel.case.news |= FRICTION_WARNING * (rising and not memory.warned and not off)
    memory.warned = rising
    return off


@kernel
def _gain_is_off(detector: Detector, wheel: Wheel) -> bool:
    # The tolerance covers the doubt of a datasheet. A fitted gain may be less sure than that.
    unsure = max(0.0, sigma(wheel.memory.described, GAIN) - detector.settings.gain_tolerance / 2)
    margin = SURE_SIGMAS * (sigma(wheel.residual.model, GAIN) + unsure)
    off = gain_is_off(
        1 + departure(wheel, GAIN), detector.settings.gain_tolerance * wheel.memory.wariness, margin
    )
    if off and is_shared(detector, wheel, GAIN):
        accept_as_described(wheel, GAIN, GAIN + 1)
        return False
    return off


@kernel
def _torque_beyond_nm(wheel: Wheel, belief: Belief) -> float:
    """What the model now expects of the recent commands, less what `belief` does. It leaves that one's row set."""
    windows, window, beyond_nm = wheel.residual.windows, window_for(wheel.residual, RECENT_S), 0.0
    clear_row(belief)
    for j in range(EDGE):
        belief.row[j] = within(windows, TERMS + j, window) / within(windows, TIME, window)
        beyond_nm += belief.row[j] * (wheel.residual.model.mean[j] - belief.mean[j])
    return beyond_nm


@kernel
def _has_departed(detector: Detector, wheel: Wheel) -> bool:
    """A slow fault can hide in several terms at once, since the commands that make up for it change with it."""
    described = wheel.memory.described
    beyond_nm = _torque_beyond_nm(wheel, described)
    allowed_nm = wander_tolerance_nm(detector.settings, wheel) + SURE_SIGMAS * math.sqrt(spread(described))
    # Drag at a speed that is new is learned freely, and doubt in the gain must not excuse it.
    rotor, memory = wheel.rotor, wheel.memory
    drag_nm = memory.least_nm + memory.usual_wander_nm + SURE_SIGMAS * drag_sigma_nm(described, rotor.share)
    drag_nm += detector.settings.friction_tolerance * (
        rotor.stated_drag_nm + max(0.0, extra_drag_nm(described, rotor.share))
    )
    # Nor does any bearing push, whatever the doubt in it was.
    pushes_nm = min(-rotor.drag_nm, -departure(wheel, WANDER)) - wheel.figures.back_emf_doubt_nm * rotor.share
    pushes = pushes_nm > PUSHING * memory.least_nm + SURE_SIGMAS * drag_sigma_nm(
        wheel.residual.model, rotor.share
    )
    if not (abs(beyond_nm) > allowed_nm or departure(wheel, WANDER) > drag_nm or pushes):
        return False
    for term in (GAIN, WANDER):
        if is_shared(detector, wheel, term):
            accept_as_described(wheel, GAIN, EDGE)
            return False
    return True


@kernel
def _has_just_moved(wheel: Wheel) -> bool:
    """Since the last sound snapshot, which then shows the change better than the description could."""
    sound = wheel.memory.sound
    moved_nm = abs(_torque_beyond_nm(wheel, sound))
    return moved_nm > wheel.memory.least_nm + SURE_SIGMAS * math.sqrt(spread(sound))


@kernel
def _may_be_weak(detector: Detector, wheel: Wheel) -> bool:
    """In a hold, a wheel that has always been quiet lacks much of a command that is too small to prove it."""
    memory, rotor = wheel.memory, wheel.rotor
    as_then = abs(rotor.spin_nms - memory.resting_nms) < SAME_SPEED * abs(rotor.spin_nms)
    if detector.situation.manoeuvring or rotor.rest > CLEAR_OF_REST or not as_then:
        memory.resting_nms = math.nan
    if math.isnan(memory.resting_nms):
        copy_belief(wheel.residual.model, memory.resting)
    lacking_nm = -_torque_beyond_nm(wheel, memory.resting)
    least_nm, command_nm = WEAK_LEAST * wheel.figures.smallest_nm, memory.resting.row[GAIN]
    if math.isnan(memory.resting_nms) and spread(memory.resting) < (least_nm / SURE_SIGMAS) ** 2:
        memory.resting_nms = rotor.spin_nms
    return not memory.rough and abs(lacking_nm) > least_nm and lacking_nm / command_nm > WEAK_SHARE


@kernel
def _seems_weak(detector: Detector, wheel: Wheel) -> bool:
    """A fault that begins in the first slew is learned, in part as a low gain and in part as drag. Neither need
    pass its tolerance, but they are worth one probe.
    """
    memory, belief = wheel.memory, wheel.residual.model
    if memory.vetted or detector.situation.telling:
        return False
    braking = belief.mean[BRAKING] - memory.described.mean[BRAKING]
    lost = -departure(wheel, GAIN) - min(0.0, braking) * (wheel.figures.back_emf_doubt_nm == 0)
    drag_nm = abs(departure(wheel, WANDER) - wander_nm(wheel))
    weak = lost > SEEMING_SHARE * detector.settings.gain_tolerance
    weak |= drag_nm > SEEMING_SIGMAS * drag_sigma_nm(memory.described, wheel.rotor.share) + memory.least_nm
    memory.vetted = weak
    return weak and not (is_shared(detector, wheel, GAIN) or is_shared(detector, wheel, WANDER))


@kernel
def review(model: Model, detector: Detector, wheel: Wheel, can_probe: bool, can_spare: bool) -> int:
    """Returns the Cause for an inquiry, if there is one."""
    memory, between_s = wheel.memory, REVIEW_DWELLS * wheel.probe.dwell_s
    memory.reviews += 1
    memory.review_s = detector.situation.time_s + between_s * min(1.0, memory.reviews / YOUNG_REVIEWS)
    memory.wariness = 1 + (memory.wariness - 1) * math.exp(-between_s / CALMING_S)
    find_least(detector, wheel)
    _note_habits(model, wheel)
    if wheel.case.motor_kind != FaultKind.NONE.value:
        if _has_moved(wheel):
            return Cause.DRIFT.value
        wheel.case.news |= SIZES
        return NO_CAUSE
    if not detector.settings.trusting:
        if _drag_is_off(detector, wheel) or _gain_is_off(detector, wheel):
            return Cause.DRIFT.value
        if _has_departed(detector, wheel):
            return Cause.DRIFT.value if _has_just_moved(wheel) else Cause.DEPARTURE.value
        if can_probe and _may_be_weak(detector, wheel):
            return Cause.DEPARTURE.value
        if can_spare and _seems_weak(detector, wheel):
            return Cause.DEPARTURE.value
    look_for_symptoms(model, wheel)
    if memory.reviews % SNAPSHOT_REVIEWS == 0:
        copy_belief(memory.recent, memory.sound)
        copy_belief(wheel.residual.model, memory.recent)
    return NO_CAUSE
