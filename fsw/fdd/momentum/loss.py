"""A gross loss: much of what the motor was asked for in a slew is missing, by both witnesses.

In the first slews little is known of the motor's gain, and the body's model may learn a fault as a wrong inertia.
The change test then stays short of its threshold. But no tolerance on a sound motor comes near such a loss.
"""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum.belief import sigma
from fsw.fdd.momentum.body import felt, forgotten_nms, residual_nms
from fsw.fdd.momentum.change import fuse
from fsw.fdd.momentum.peers import change_is_shared
from fsw.fdd.momentum.residual import model_variance, noise_variance, value_nms
from fsw.fdd.momentum.review import unlearned_nm
from fsw.fdd.momentum.rotor import BRAKING, GAIN, WEAK_BRAKING
from fsw.fdd.momentum.sample import COARSEST_STEP
from fsw.fdd.momentum.states import INQUIRY
from fsw.fdd.momentum.wheel import Detector, Wheel
from fsw.fdd.momentum.windows import TERMS, TIME, WINDOWS, within
from fsw.vectors import add, dot, norm

LEAST_LOST, MOST_LOST = 0.22, 2.3  # of the commands: from a weak motor to a reversed one
SURELY_LOST = 0.15  # is enough if the gyro is sure without what it has learned away
LEAST_SHARE = 0.05  # of the torque limit, as the mean over a window
SHOWN_SIGMAS, LEANING_SIGMAS = 3.0, 1.5  # of its own noise, which each witness must show
BEYOND_SIGMAS = 4.2  # of the doubt in the healthy wheel, which both share
SIZE_RATIO = 2.2  # between them, at most
ALIGNED = 0.9  # the cosine between the wheel's axis and what the body has lacked
RIPPLE_SHARE = 0.02  # of the speed: a ripple that is sampled in step passes for a slow change
KNOWN_BRAKING = 0.03  # of the command: one sigma of how a duty drive brakes, once that has been learned
LASTING_S = 0.15


@kernel
def lost_share(wheel: Wheel, window: int) -> float:
    """Of what the motor was asked for by plan."""
    return -value_nms(wheel.residual, window) / within(wheel.residual.windows, TERMS + GAIN, window)


@kernel
def _excused_share(wheel: Wheel, window: int) -> float:
    """A sound duty drive may brake with far less than its command, until it has shown with how much."""
    windows, duty = wheel.residual.windows, wheel.figures.back_emf_doubt_nm > 0
    if not (duty and sigma(wheel.residual.model, BRAKING) > KNOWN_BRAKING):
        return 0.0
    return WEAK_BRAKING * min(
        1.0, abs(within(windows, TERMS + BRAKING, window) / within(windows, TERMS + GAIN, window))
    )


@kernel
def _shows_loss(detector: Detector, wheel: Wheel, window: int) -> bool:
    residual, body, figures, sigmas = wheel.residual, detector.body, wheel.figures, detector.settings.sigmas
    seen_nms, lost = value_nms(residual, window), lost_share(wheel, window) - _excused_share(wheel, window)
    if not (SURELY_LOST < lost < MOST_LOST and abs(seen_nms) > wheel.change.stale_nms):
        return False
    seen_nm = seen_nms / within(residual.windows, TIME, window)
    size_nm = unlearned_nm(wheel, seen_nm)
    lost *= size_nm / abs(seen_nm)
    if size_nm < LEAST_SHARE * figures.limit_nm or lost < SURELY_LOST:
        return False
    lacking_nms, learned_nms = residual_nms(body, window), forgotten_nms(body, body.recent, window)
    if dot(figures.felt_along, learned_nms) * seen_nms > 0:
        lacking_nms = add(lacking_nms, learned_nms)
    felt_nms, (still_nms, felt_variance) = dot(figures.felt_along, lacking_nms), felt(body, figures, window)
    sure = still_nms * seen_nms > 0 and still_nms**2 > sigmas**2 * felt_variance
    if not ((sure or lost > LEAST_LOST) and 1 / SIZE_RATIO < felt_nms / seen_nms < SIZE_RATIO):
        return False

    own, doubt = noise_variance(residual, window), model_variance(residual, window)
    seen_score, felt_score = abs(seen_nms) / math.sqrt(own), abs(felt_nms) / math.sqrt(felt_variance)
    misread_nms = COARSEST_STEP / 2 * figures.top_speed_rad_s * figures.inertia_kg_m2
    misread_nms += RIPPLE_SHARE * abs(wheel.rotor.spin_nms)
    if abs(seen_nms) > max(misread_nms, detector.settings.window_sigmas[window] * math.sqrt(own + doubt)):
        return felt_score > LEANING_SIGMAS  # before its inertia is learned, the body can tell no more
    both_nms, both_variance = fuse(seen_nms, own, felt_nms, felt_variance)
    return (
        min(seen_score, felt_score) > SHOWN_SIGMAS
        and math.hypot(seen_score, felt_score) > sigmas
        and both_nms**2 > BEYOND_SIGMAS**2 * (both_variance + doubt)
        and abs(felt_nms) > ALIGNED * norm(figures.felt_along) * norm(lacking_nms)
    )


@kernel
def follow_loss(detector: Detector, wheel: Wheel) -> bool:
    """After each sample. True once a gross loss has lasted; `wheel.change` then gives its size."""
    change, time_s, lost, best = wheel.change, detector.situation.time_s, 0.0, 0
    doubted = change.waiting or change.denied or detector.body.startled_s < math.inf
    doubted |= wheel.case.phase == INQUIRY
    for window in range(WINDOWS if doubted else 0):
        if _shows_loss(detector, wheel, window) and lost_share(wheel, window) > lost:
            lost, best = lost_share(wheel, window), window
    change.losing_s = min(change.losing_s, time_s) if lost else math.inf
    if time_s - change.losing_s < LASTING_S or change_is_shared(detector, wheel, best, 0.0):
        return False
    change.window, change.age_s, change.sigma_nm = best, math.inf, 0.0
    change.torque_nm = -min(lost, 1.0) * wheel.rotor.motor_nm
    return True
