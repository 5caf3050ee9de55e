"""The same symptom on most of the wheels is a wrong description, and not so many faults."""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum.belief import clear_row, sigma, spread
from fsw.fdd.momentum.body import is_along
from fsw.fdd.momentum.residual import noise_variance, value_nms
from fsw.fdd.momentum.rotor import EDGE, GAIN, WANDER, extra_drag_nm, speed_share
from fsw.fdd.momentum.states import BLIND
from fsw.fdd.momentum.wheel import Detector, Wheel
from fsw.fdd.momentum.windows import TERMS, TIME, within

ALIKE = 0.55  # two wheels' errors are one symptom if they differ by less than this share
SLOWLY_ALIKE = 0.3  # for drag that has crept, since every bearing's creeps a little
SINGLED_OUT = 0.97  # the cosine between a wheel's axis and what the body has felt
GAINS = (0.3, 3.0)  # that a wrong figure can give; outside them, the motor is dead or reversed
MOST_OPENING = 0.12  # of the gain or the torque limit: one sigma of what a shared error reopens
MOST_DRAG = 0.5  # of the torque limit, likewise
MOST_STRETCH = 4.0  # the size of a step is too rough to be trusted further
SHOWN_SIGMAS = 3.0  # of its own error
TELLING_SIGMAS = 4.0  # how well a peer must be able to show the error, to have a say


@kernel
def departure(wheel: Wheel, term: int) -> float:
    """How far the learned GAIN, or for WANDER all of the learned drag, has come from the description."""
    learned, described = wheel.residual.model, wheel.memory.described
    if term == GAIN:
        return learned.mean[GAIN] - described.mean[GAIN]
    share = speed_share(wheel.figures, wheel.rotor)
    return extra_drag_nm(learned, share) - extra_drag_nm(described, share)


@kernel
def _lag_variance(wheel: Wheel, window: int) -> float:
    """What a window may show only because it is not known how late the readings are."""
    belief = wheel.residual.model
    clear_row(belief)
    for j in range(EDGE, belief.size):
        belief.row[j] = within(wheel.residual.windows, TERMS + j, window)
    return spread(belief)


@kernel
def _error(wheel: Wheel, term: int, window: int, stretch: float) -> tuple[float, float]:
    """The departure and its sigma. What is not yet learned in a window, `stretch` times, is put down to it too."""
    error, doubt = departure(wheel, term), sigma(wheel.residual.model, term)
    if stretch:
        exposure = within(wheel.residual.windows, TERMS + term, window) / stretch
        error += value_nms(wheel.residual, window) / exposure
        variance = noise_variance(wheel.residual, window) + _lag_variance(wheel, window)
        doubt = math.sqrt(variance) / abs(exposure)
    unit = 1.0 if term == GAIN else wheel.figures.limit_nm
    return error / unit, doubt / unit


@kernel
def _is_singled_out(detector: Detector, wheel: Wheel, window: int) -> bool:
    along = 0
    for i in range(detector.count):
        along += is_along(detector.body, detector.wheels[i].figures, window, SINGLED_OUT)
    return along == 1 and is_along(detector.body, wheel.figures, window, SINGLED_OUT)


@kernel
def _is_shared(detector: Detector, wheel: Wheel, term: int, window: int, stretch: float) -> bool:
    """Whether most of the wheels that could tell show this wheel's error in a term. If so, it is accepted."""
    own, _ = _error(wheel, term, window, stretch)
    gain = 1 + wheel.memory.described.mean[GAIN] + own
    if not (GAINS[0] < gain < GAINS[1] if term == GAIN else abs(own) < MOST_DRAG):
        return False
    telling, alike, tolerance = 0, 0, ALIKE if stretch or term == GAIN else SLOWLY_ALIKE
    for i in range(detector.count):
        peer = detector.wheels[i]
        if peer.case.phase != BLIND and peer.rotor.power > 0 and not peer.case.alarmed:
            error, doubt = _error(peer, term, window, stretch)
            if doubt < abs(own) / TELLING_SIGMAS:
                telling += 1
                alike += abs(error - own) < tolerance * abs(own) and abs(error) > SHOWN_SIGMAS * doubt
    # One peer may be alike by chance, so it does not outweigh a gyro that points at this wheel alone.
    fewest = 3 if stretch and _is_singled_out(detector, wheel, window) else 2
    if alike < fewest or 2 * alike <= telling:
        return False
    # Let them all learn it. A hold cannot teach a gain, and would only spoil the one that is known.
    teachable = stretch > 0 and (term != GAIN or detector.situation.telling > 0)
    for i in range(detector.count if teachable else 0):
        peer = detector.wheels[i]
        if not peer.case.alarmed:
            unit = 1.0 if term == GAIN else peer.figures.limit_nm
            size = own * unit
            belief = peer.residual.model
            belief.covariance[term, term] = max(
                belief.covariance[term, term], min(size**2 / 4, (MOST_OPENING * unit) ** 2)
            )
    return True


@kernel
def is_shared(detector: Detector, wheel: Wheel, term: int) -> bool:
    """Of what has been learned."""
    return _is_shared(detector, wheel, term, 0, 0.0)


@kernel
def change_is_shared(detector: Detector, wheel: Wheel, window: int, step_nm: float) -> bool:
    """A step that is younger than the window shows there only in part. `step_nm` is 0 if it is not known."""
    shown_nm = value_nms(wheel.residual, window) / within(wheel.residual.windows, TIME, window)
    stretch = min(MOST_STRETCH, max(1.0, step_nm / shown_nm))
    return _is_shared(detector, wheel, GAIN, window, stretch) or _is_shared(
        detector, wheel, WANDER, window, stretch
    )
