"""A wrong torque constant or rotor inertia shows on every wheel, from its first large command on.

The models would each take that for a fault of their own wheel, one after another. So the first answers of all
the wheels are measured plainly, with no model, and an error that most of them share goes into the description.
"""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum.belief import assume, copy_belief
from fsw.fdd.momentum.body import forget_response
from fsw.fdd.momentum.follow import start_afresh
from fsw.fdd.momentum.peers import ALIKE, GAINS
from fsw.fdd.momentum.rotor import BRAKING, CLEAR_OF_REST, DROOP, GAIN
from fsw.fdd.momentum.states import INQUIRY
from fsw.fdd.momentum.verdict import conclude
from fsw.fdd.momentum.wheel import Detector, Wheel
from fsw.signals import FaultKind

SMOOTHING_S = 0.25
LARGE_SHARE = 0.2  # of the torque limit: under a smaller command, the doubt in the drag rules
STEADY_SHARE = 0.2  # of the command, by which it may be changing, or a lag would pass for a low gain
LEAST_S, MOST_S = 0.15, 5.0  # of full torque, over which the first answers are taken
LEAST_SIGMAS = 40  # of a reading's noise, which the momentum must amount to
LONGEST_LAG_S = 0.15  # of a reading; while the command rises, that passes for a low gain
MOST_DOUBT = (0.04, 0.25)  # that this may leave in the gain, and more as a share of its error
GROSS_ERROR = 0.25  # a smaller one may be one wheel's fault and another's lag, so it must show on three
LEAST_ERROR = 0.12  # of the gain; a smaller error is learned like any other


@kernel
def note_answer(wheel: Wheel) -> None:
    """After each sample."""
    answer, rotor, figures = wheel.answer, wheel.rotor, wheel.figures
    step_s, spin_nms = (
        wheel.tachometer.stamp_s - answer.stamp_s,
        figures.inertia_kg_m2 * wheel.tachometer.reading_rad_s,
    )
    answer.stamp_s = wheel.tachometer.stamp_s
    if not (wheel.residual.windows.samples and answer.asked_nms < MOST_S * figures.limit_nm):
        answer.spin_nms, answer.command_nm = spin_nms, 0.0
        return
    weight = step_s / (step_s + SMOOTHING_S)
    gained_nms = weight * (spin_nms - answer.spin_nms)
    answer.spin_nms += gained_nms
    before_nm = abs(answer.command_nm)
    answer.command_nm += weight * (rotor.command_nm - answer.command_nm)
    size_nm = abs(answer.command_nm)
    usable = (
        size_nm > LARGE_SHARE * figures.limit_nm
        and abs(rotor.command_nm - answer.command_nm) < STEADY_SHARE * size_nm
    )
    usable &= rotor.rest < CLEAR_OF_REST and rotor.terms[DROOP] == 0 and not wheel.case.alarmed
    usable &= not (figures.back_emf_doubt_nm and rotor.terms[BRAKING])  # a duty drive brakes by another law
    if usable:
        given_nms = gained_nms + rotor.direction * rotor.stated_drag_nm * step_s
        answer.given_nms += given_nms if answer.command_nm > 0 else -given_nms
        answer.asked_nms += size_nm * step_s
        answer.risen_nm += size_nm - before_nm


@kernel
def _error(wheel: Wheel) -> float:
    """Of the gain; NaN until the wheel has shown it."""
    least_nms = max(LEAST_S * wheel.figures.limit_nm, LEAST_SIGMAS * wheel.residual.scale.noise_nms)
    answer = wheel.answer
    error, doubt = (
        answer.given_nms / answer.asked_nms - 1,
        LONGEST_LAG_S * abs(answer.risen_nm) / answer.asked_nms,
    )
    shown = answer.asked_nms > least_nms and doubt < MOST_DOUBT[0] + MOST_DOUBT[1] * abs(error)
    return error if shown else math.nan


@kernel
def _is_wrong_figure(error: float) -> bool:
    """A motor that gives next to nothing has failed, however many others have."""
    return abs(error) > LEAST_ERROR and GAINS[0] < 1 + error < GAINS[1]


@kernel
def _redescribe(detector: Detector, wheel: Wheel, error: float, deviation: float) -> None:
    memory = wheel.memory
    assume(memory.described, GAIN, error, deviation)
    for belief in (memory.sound, memory.recent, memory.suspended, wheel.residual.model):
        copy_belief(memory.described, belief)
    start_afresh(wheel)
    if wheel.case.phase == INQUIRY:
        conclude(detector, wheel, FaultKind.NONE.value)


@kernel
def calibrate(detector: Detector, wheel: Wheel) -> None:
    """Once, if most of the wheels that have shown their gain are off as this one is."""
    own = _error(wheel)
    if detector.calibrated or not _is_wrong_figure(own):
        return
    telling, alike, total = 0, 0, 0.0
    for i in range(detector.count):
        error = _error(detector.wheels[i])
        telling += math.isfinite(error)
        if abs(error - own) < ALIKE * abs(own) and _is_wrong_figure(error):
            alike, total = alike + 1, total + error
    fewest = 2 if abs(total) > alike * GROSS_ERROR else min(3, detector.count)
    if alike < fewest or 2 * alike <= telling:
        return
    detector.calibrated, shared = 1, total / alike
    for i in range(detector.count):
        peer = detector.wheels[i]
        error = _error(peer)
        if not (peer.case.alarmed or abs(error - own) >= ALIKE * abs(own)):
            # One that has not shown its gain yet may prove to be as stated.
            deviation = detector.settings.gain_tolerance if math.isfinite(error) else abs(shared) / 2
            _redescribe(detector, peer, shared, deviation)
    forget_response(detector.body, abs(shared))
