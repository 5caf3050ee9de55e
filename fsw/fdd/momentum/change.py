"""The change test and its witness: has the torque left the model, and does the gyro say so too?

A tachometer can lie, but the body feels only real torque. A push from outside moves the body, but no rotor.
So a change counts when both show it, at about the same size, and together they pass the threshold.
"""

import math
from enum import IntEnum

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Record
from fsw.fdd.momentum.body import Body, felt, forgotten_nms
from fsw.fdd.momentum.residual import Residual, model_variance, noise_variance, value_nms
from fsw.fdd.momentum.scale import least_variance, rough_variance
from fsw.fdd.momentum.settings import Figures, Settings
from fsw.fdd.momentum.windows import LENGTHS, QUICK, SLOW, TIME, WINDOWS, PerWindow, filled_share, within
from fsw.vectors import dot

UNUSUAL_SIGMAS = 3.3  # from here on, the model waits to see what comes of it
SEEN_SIGMAS, FELT_SIGMAS = 4.0, 4.5  # the least that the tachometer and the gyro must each show
SIZE_RATIO = 2.5  # between them, at most: a tachometer may lag, and an inertia be wrong
DENYING_SIGMAS = 5.0  # how well the gyro must be able to see a change before its silence counts
UNLIKE = 4.0  # the same for the steps that fit each, which are rougher
LATEST_S = 1.0  # a tachometer that shows a step later than this shows another
SUDDEN_LEVEL = 4  # what the windows up to this level show is a jump
STEADY_SHARE = (
    0.75  # of a torque, which a longer window must show; and of that window, which must have filled
)
AGES = 22  # tried for the onset, from one shortest window up
AGE_RATIO = 1.4
OVERLAP = 1.7  # the windows share their samples, so a fit to all of them is this much less sure than it seems


class Testimony(IntEnum):
    """In rising order: over all windows, the highest stands."""

    NOTHING = 0
    UNWITNESSED = 1  # the tachometer shows a change that the gyro could not have felt
    DENIED = 2
    CONFIRMED = 3


class Change(Record):
    testimony: int
    denied: int  # in any window, however faintly
    stale_nms: float  # so much may be missing only because a reading is older than the one before
    slip_nms: float  # the largest jump of the reading that the gyro denies
    window: int  # in which it stands out most
    score: float  # in sigmas
    torque_nm: float
    sigma_nm: float
    alike: int  # the gyro's step is like the tachometer's, and not a jump of the gyro's own
    age_s: float
    waiting: int  # the models learn nothing until it is settled
    unusual_s: float  # since when; infinite if nothing is
    losing_s: float  # the same for a gross loss
    awaited_s: float  # since when an unwitnessed change has waited to be borne out; infinite if none does
    awaited_samples: int
    awaited_nms: float  # what has gone unexplained since
    residual_nms: PerWindow
    variance: PerWindow


@kernel
def _ask_gyro(body: Body, figures: Figures, residual: Residual, window: int) -> tuple[float, float]:
    """A window that one of the two has only just begun is not the other's window."""
    if not 0.5 < within(body.axes[0].windows, TIME, window) / within(residual.windows, TIME, window) < 2:
        return 0.0, math.inf
    return felt(body, figures, window)


@kernel
def fuse(seen: float, seen_variance: float, felt: float, felt_variance: float) -> tuple[float, float]:
    if felt_variance == math.inf:
        return seen, seen_variance
    weight = seen_variance / (seen_variance + felt_variance)
    return seen + weight * (felt - seen), weight * felt_variance


@kernel
def _hear(body: Body, figures: Figures, residual: Residual, window: int, sigmas: float) -> tuple[int, float]:
    """One window's Testimony and score."""
    seen_nms, own = value_nms(residual, window), noise_variance(residual, window)
    if not seen_nms**2 > UNUSUAL_SIGMAS**2 * own:
        return Testimony.NOTHING.value, 0.0
    rough = rough_variance(residual.scale)
    doubt = model_variance(residual, window)  # of the wheel's torque, so both witnesses share it
    score = abs(seen_nms) / math.sqrt(own + doubt)
    if score < UNUSUAL_SIGMAS:
        return Testimony.NOTHING.value, 0.0

    felt_nms, felt_variance = _ask_gyro(body, figures, residual, window)
    share = felt_nms / seen_nms
    if (
        felt_nms**2 > FELT_SIGMAS**2 * felt_variance
        and 1 / SIZE_RATIO < share < SIZE_RATIO
        and score > SEEN_SIGMAS
    ):
        both_nms, both_variance = fuse(seen_nms, own, felt_nms, felt_variance)
        together = abs(both_nms) / math.sqrt(both_variance + doubt)
        return Testimony.CONFIRMED.value if together > sigmas else Testimony.NOTHING.value, together
    learned_nms = dot(figures.felt_along, forgotten_nms(body, body.usual, window))
    felt_nms += learned_nms if learned_nms * seen_nms > 0 else 0.0
    denied = (
        felt_nms / seen_nms < 1 / SIZE_RATIO
        and (seen_nms - felt_nms) ** 2 > DENYING_SIGMAS**2 * felt_variance
    )
    if denied:  # of a real change that noise has swollen, only that noise is denied
        return Testimony.DENIED.value, min(score, abs(seen_nms - felt_nms) / math.sqrt(own))
    # On its own word, a tachometer must also pass what real wheels are known to do without warning.
    alone = seen_nms**2 > sigmas**2 * (max(own, rough) + doubt)
    return Testimony.UNWITNESSED.value if alone else Testimony.NOTHING.value, score


@kernel
def _is_steady(residual: Residual, window: int) -> bool:
    """The next longer window shows much the same torque, and a jump would be a third as large there."""
    torque_nm = value_nms(residual, window) / within(residual.windows, TIME, window)
    longer_nm = value_nms(residual, window + 1) / within(residual.windows, TIME, window + 1)
    return filled_share(residual.windows, window + 1) > STEADY_SHARE and longer_nm / torque_nm > STEADY_SHARE


@kernel
def look_for_change(
    settings: Settings, body: Body, figures: Figures, residual: Residual, change: Change, time_s: float
) -> None:
    testimony, change.score, change.denied, change.slip_nms = Testimony.NOTHING.value, 0.0, 0, 0.0
    for window in range(WINDOWS):
        seen_nms = value_nms(residual, window)
        quiet = seen_nms**2 < UNUSUAL_SIGMAS**2 * least_variance(residual.scale, residual.windows, window)
        if quiet or abs(seen_nms) < change.stale_nms:
            continue
        heard, score = _hear(body, figures, residual, window, settings.window_sigmas[window])
        if heard == Testimony.DENIED.value:
            change.denied = 1
            if SLOW[window] <= SUDDEN_LEVEL and score > DENYING_SIGMAS and not _is_steady(residual, window):
                change.slip_nms = max(change.slip_nms, abs(seen_nms))
            heard, score = (
                (heard, score) if score > settings.window_sigmas[window] else (Testimony.NOTHING.value, 0.0)
            )
        if heard > testimony or (heard == testimony and score > change.score):
            testimony, change.window, change.score = heard, window, score
    change.testimony = testimony
    unusual = change.score > UNUSUAL_SIGMAS and testimony != Testimony.DENIED.value
    change.unusual_s = min(change.unusual_s, time_s) if unusual else math.inf


@kernel
def _after_step_s(residual: Residual, level: int, age_s: float) -> float:
    """A level's answer to a unit step in torque. One that has not filled is as short as it is."""
    length_s = residual.windows.levels[TIME, level]
    return -length_s * math.expm1(-age_s / length_s) if LENGTHS[level] else 0.0


@kernel
def _fit_step(residual: Residual, change: Change) -> tuple[float, float, float]:
    """The step in torque that fits `change.residual_nms` best, its sigma and its age."""
    best, step_nm, sigma_nm, best_age_s, age_s = 0.0, 0.0, math.inf, 0.0, 1.5 * residual.windows.shortest_s
    for _ in range(AGES):
        along = length = 0.0
        for window in range(WINDOWS):
            shape_s = _after_step_s(residual, SLOW[window], age_s) - _after_step_s(
                residual, QUICK[window], age_s
            )
            along += shape_s * change.residual_nms[window] / change.variance[window]
            length += shape_s**2 / change.variance[window]
        if along**2 / length > best:
            best, step_nm, sigma_nm, best_age_s = (
                along**2 / length,
                along / length,
                OVERLAP / math.sqrt(length),
                age_s,
            )
        age_s *= AGE_RATIO
    return step_nm, sigma_nm, best_age_s


@kernel
def size_up(body: Body, figures: Figures, residual: Residual, change: Change, witnessed: bool) -> None:
    """Find the step in torque. With the gyro's word, it is the smaller of the two that they show."""
    for window in range(WINDOWS):
        change.residual_nms[window] = value_nms(residual, window)
        change.variance[window] = noise_variance(residual, window) + model_variance(residual, window)
    change.torque_nm, change.sigma_nm, change.age_s = _fit_step(residual, change)
    change.alike = 0
    if witnessed:
        for window in range(WINDOWS):
            change.residual_nms[window], change.variance[window] = _ask_gyro(body, figures, residual, window)
        felt_nm, sigma_nm, age_s = _fit_step(residual, change)
        change.alike = 1 / UNLIKE < felt_nm / change.torque_nm < UNLIKE
        change.alike &= age_s < UNLIKE * change.age_s + LATEST_S
        if change.alike and abs(felt_nm) < abs(change.torque_nm):
            change.torque_nm, change.sigma_nm, change.age_s = felt_nm, sigma_nm, age_s
