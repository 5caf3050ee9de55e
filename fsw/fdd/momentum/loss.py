"""A gross loss: much of what the motor was asked for in a slew is missing, by both witnesses.

In the first slews little is known of the motor's gain, and the body's model may learn a fault as a wrong inertia.
The change test then stays short of its threshold. But no tolerance on a sound motor comes near such a loss.
"""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum.body import felt, forgotten_nms
from fsw.fdd.momentum.peers import any_is_shared
from fsw.fdd.momentum.residual import model_variance, noise_variance, value_nms
from fsw.fdd.momentum.review import unlearned_nm
from fsw.fdd.momentum.rotor import GAIN
from fsw.fdd.momentum.states import INQUIRY
from fsw.fdd.momentum.wheel import Detector, Wheel
from fsw.fdd.momentum.windows import TERMS, TIME, WINDOWS, within
from fsw.vectors import add, dot, norm

# Where there are two, the second holds if the other witness is sure; the gyro, without what it has learned away.
LEAST_LOST, MOST_LOST = (0.22, 0.15), 2.3  # of the commands: from a weak motor to a reversed one
LEAST_SHARE = 0.05  # of the torque limit, as the mean over a window
SEEN_SIGMAS, FELT_SIGMAS = (4.5, 3.8), (4.5, 3.0)
SIZE_RATIO = 2.2  # between them, at most
ALIGNED = 0.9  # the cosine between the wheel's axis and what the body has lacked
LASTING_S = 0.15


@kernel
def lost_share(wheel: Wheel, window: int) -> float:
    """Of what the motor was asked for by plan."""
    return -value_nms(wheel.residual, window) / within(wheel.residual.windows, TERMS + GAIN, window)


@kernel
def _shows_loss(detector: Detector, wheel: Wheel, window: int) -> bool:
    residual, body, along = wheel.residual, detector.body, wheel.figures.felt_along
    seen_nms, lost = value_nms(residual, window), lost_share(wheel, window)
    span_s = within(residual.windows, TIME, window)
    least_nms = LEAST_SHARE * wheel.figures.limit_nm * span_s
    if not (abs(seen_nms) > max(least_nms, wheel.change.stale_nms) and LEAST_LOST[1] < lost < MOST_LOST):
        return False
    unlearned_nms = (
        value_nms(body.axes[0], window),
        value_nms(body.axes[1], window),
        value_nms(body.axes[2], window),
    )
    lacking_nms = add(unlearned_nms, forgotten_nms(body, window))
    felt_nms, (still_nms, felt_variance) = dot(along, lacking_nms), felt(body, wheel.figures, window)
    sure = int(still_nms * seen_nms > 0 and still_nms**2 > detector.settings.sigmas**2 * felt_variance)
    variance = noise_variance(residual, window) + model_variance(residual, window)
    return (
        lost > LEAST_LOST[sure]
        and unlearned_nm(wheel, seen_nms / span_s) > LEAST_SHARE * wheel.figures.limit_nm
        and seen_nms**2 > SEEN_SIGMAS[sure] ** 2 * variance
        and felt_nms**2
        > FELT_SIGMAS[int(seen_nms**2 > detector.settings.sigmas**2 * variance)] ** 2 * felt_variance
        and 1 / SIZE_RATIO < felt_nms / seen_nms < SIZE_RATIO
        and abs(felt_nms) > ALIGNED * norm(along) * norm(lacking_nms)
    )


@kernel
def follow_loss(detector: Detector, wheel: Wheel) -> bool:
    """After each sample. True once a gross loss has lasted; `wheel.change` then gives its size."""
    change, time_s, lost, best = wheel.change, detector.situation.time_s, 0.0, 0
    doubted = change.score > SEEN_SIGMAS[1] or change.denied or wheel.case.phase == INQUIRY
    for window in range(WINDOWS if doubted else 0):
        if _shows_loss(detector, wheel, window) and lost_share(wheel, window) > lost:
            lost, best = lost_share(wheel, window), window
    change.losing_s = min(change.losing_s, time_s) if lost else math.inf
    if time_s - change.losing_s < LASTING_S or any_is_shared(detector, wheel, best):
        return False
    change.window, change.age_s, change.sigma_nm = best, math.inf, 0.0
    change.torque_nm = -min(lost, 1.0) * wheel.rotor.motor_nm
    return True
