"""A residual: momentum as measured, less momentum as modelled, over every window and with its scale.

Each tachometer has one, and so has each axis of the gyro. A window teaches the model and the scale once in
its own length, weighted by that scale, so that coloured noise counts for no more than it is worth.
"""

import math

import numpy as np

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record
from fsw.fdd.momentum.belief import Belief, Parameters, absorb, expected, spread
from fsw.fdd.momentum.scale import (
    BY_NOISE,
    BY_TIME,
    Scale,
    credit_noise,
    learn_noise,
    learn_sizes,
    rough_variance,
    variance,
)
from fsw.fdd.momentum.windows import (
    LENGTHS,
    LEVELS,
    MOMENTUM,
    NARROW,
    QUICK,
    SLOW,
    TERMS,
    TIME,
    WINDOWS,
    PerLevel,
    PerWindow,
    Windows,
    add_sample,
    filled_share,
    length_s,
    within,
)

FILLED = 0.04  # of a window, before it is looked at
TEACHES = 0.25  # and before it teaches
SAMPLES_PER_LESSON = 8  # at the least, once the model has settled; a lesson is the dearest part of a tick
SETTLING_SAMPLES = 16  # for each of those
SEASONED_SAMPLES = 2000  # after so many, half as many lessons will do
OUTLYING_SIGMAS = 3.0  # a larger residual teaches the model less
SHORTEST_DRIFT = 2  # the window; in the shorter ones, a surprise is noise or lag
FIRST_SAMPLES = 8  # show the noise, before anything else is learned
NOISE_GROWTH = 2.0
UNSTATED_NOISE = 3.0  # in variance: noise that nobody stated is seldom white, and teaches that much less
YOUNG_LESSONS = 30
WANDERING_S = 1.5  # the residual over this long shows how far the torque wanders
FOLLOWING = 0.1  # per √s: a parameter that drifts follows that wander within some fifteen seconds
OPENING = 0.2  # of an outlier's square, by which it opens the drifting parameter up
DUE_SHARE = 0.99  # of a window, so that rounding does not put a lesson off by a sample


class Residual(Record):
    windows: Windows
    scale: Scale
    model: Belief
    prior_variance: Parameters
    drift_step_nm: float  # the most by which one surprise opens it up
    drifting: int  # the parameter that takes up a slow change
    unexplained_nms: PerLevel
    samples: int
    eager: int  # its figures are only fitted, so it is never seasoned
    taught_noise_nms: float  # under which the model was learned
    next_lesson_s: PerWindow
    next_lesson_sample: PerWindow
    resolution_nm: PerWindow  # one sigma of the mean torque in each window, at its last lesson
    scores: PerWindow  # in sigmas, at the last lesson
    wandering_window: int


def begin_residual(
    residual: Residual, shortest_s: float, noise_nms: float, sizes: Floats, torque_walk: float
) -> None:
    """`sizes` has three rows of sigmas by source: first, least and rough.

    `torque_walk` is the stated torque noise, in N m √s."""
    scale = residual.scale
    residual.windows.shortest_s, residual.windows.used = shortest_s, TERMS + residual.model.size
    residual.prior_variance = np.diag(residual.model.covariance)
    residual.resolution_nm[:] = math.inf
    residual.wandering_window = min(NARROW - 1, int(np.searchsorted(LENGTHS[1:], WANDERING_S / shortest_s)))
    scale.stated_nms = scale.noise_nms = noise_nms
    scale.scatter, residual.taught_noise_nms = noise_nms**2, noise_nms
    first, scale.least, scale.rough = np.square(sizes)
    scale.most[:] = math.inf
    spans_s = shortest_s * (np.take(LENGTHS, SLOW) + np.take(LENGTHS, QUICK))
    scale.least[:, BY_TIME] += torque_walk**2 / (2 * spans_s)
    scale.size = np.maximum(scale.least, first)


@kernel
def surprise_nms(residual: Residual, gained_nms: float) -> float:
    """What the model leaves unexplained since the last sample, if this much was gained."""
    pending, left_nms = residual.windows.pending, gained_nms + residual.windows.pending[MOMENTUM]
    for j in range(residual.model.size):
        left_nms -= residual.model.mean[j] * pending[TERMS + j]
    return left_nms


@kernel
def refresh(residual: Residual) -> None:
    """Set the windows against the model as it now stands."""
    levels = residual.windows.levels
    for level in range(LEVELS):
        residual.unexplained_nms[level] = levels[MOMENTUM, level]
    for j in range(residual.model.size):
        mean = residual.model.mean[j]
        for level in range(LEVELS):
            residual.unexplained_nms[level] -= mean * levels[TERMS + j, level]


@kernel
def take(residual: Residual, gained_nms: float, surprise: float) -> None:
    learn_noise(residual.scale, surprise, residual.windows.samples > 0)
    residual.windows.pending[MOMENTUM] += gained_nms
    residual.samples += 1
    add_sample(residual.windows)
    refresh(residual)


@kernel
def value_nms(residual: Residual, window: int) -> float:
    return residual.unexplained_nms[SLOW[window]] - residual.unexplained_nms[QUICK[window]]


@kernel
def noise_variance(residual: Residual, window: int) -> float:
    """Of `value_nms` on a healthy wheel, if the model's parameters were known."""
    if not filled_share(residual.windows, window) > FILLED:
        return math.inf
    return variance(residual.scale, residual.windows, window)


@kernel
def model_variance(residual: Residual, window: int) -> float:
    """What the doubt in the parameters adds. It is large after a change that the wheel has not yet shown us."""
    for j in range(residual.model.size):
        residual.model.row[j] = within(residual.windows, TERMS + j, window)
    return spread(residual.model)


@kernel
def _doubt_more(residual: Residual, factor: float) -> None:
    """The scale has proved too small, so what was learned under it is less sure than it seemed."""
    model = residual.model
    for j in range(model.size):
        if 0 < model.covariance[j, j] < residual.prior_variance[j]:
            stretch = math.sqrt(min(factor, residual.prior_variance[j] / model.covariance[j, j]))
            for k in range(model.size):
                model.covariance[j, k] *= stretch
                model.covariance[k, j] *= stretch


@kernel
def _teach_model(residual: Residual, window: int, innovation_nms: float, own: float, score: float) -> None:
    model, drifting = residual.model, residual.drifting
    span_s = within(residual.windows, TIME, window)
    if score > OUTLYING_SIGMAS and window >= SHORTEST_DRIFT and residual.scale.lessons[window] > 2:
        model.covariance[drifting, drifting] += min(
            OPENING * (innovation_nms / span_s) ** 2, residual.drift_step_nm**2
        )
        spread(model)
    total = own
    for j in range(model.size):
        total += model.row[j] * model.column[j]
    total *= max(1.0, innovation_nms**2 / total / OUTLYING_SIGMAS**2)
    absorb(model, innovation_nms, total)


@kernel
def learn(residual: Residual, time_s: float, model_too: bool, most_sigmas: float, longest: int) -> None:
    """Give the lessons that are due. A window that is beyond `most_sigmas` teaches nothing, and nor does
    one that looks further back than the level `longest`.
    """
    windows, taught, noise_nms = residual.windows, False, residual.scale.noise_nms
    if noise_nms > NOISE_GROWTH * residual.taught_noise_nms:
        factor = (noise_nms / residual.taught_noise_nms) ** 2
        _doubt_more(residual, factor)
        credit_noise(residual.scale, factor)
    if not residual.taught_noise_nms / NOISE_GROWTH < noise_nms < NOISE_GROWTH * residual.taught_noise_nms:
        residual.taught_noise_nms = noise_nms
    model_too &= residual.scale.scatters >= FIRST_SAMPLES
    for window in range(WINDOWS):
        if time_s < residual.next_lesson_s[window] or residual.samples < residual.next_lesson_sample[window]:
            continue
        filled = filled_share(windows, window)
        if not filled > TEACHES or SLOW[window] > longest:
            continue
        residual.next_lesson_s[window] = time_s + min(filled, DUE_SHARE) * length_s(windows, window)
        between = min(SAMPLES_PER_LESSON, residual.samples / SETTLING_SAMPLES)
        between *= 2 if residual.samples > SEASONED_SAMPLES and not residual.eager else 1
        residual.next_lesson_sample[window] = residual.samples + between

        own = variance(residual.scale, windows, window)
        # Until a window has had its lessons, its scale may be far too small.
        teaching = own * (UNSTATED_NOISE if noise_nms > NOISE_GROWTH * residual.scale.stated_nms else 1.0)
        teaching += rough_variance(residual.scale) / (1 + residual.scale.lessons[window]) ** 2
        doubt = model_variance(residual, window)
        innovation_nms = within(windows, MOMENTUM, window) - expected(residual.model)
        score = abs(innovation_nms) / math.sqrt(own + doubt)
        residual.resolution_nm[window] = math.sqrt(own + doubt) / within(windows, TIME, window)
        residual.scores[window] = score
        if score > most_sigmas:
            continue
        growth = learn_sizes(residual.scale, window, innovation_nms, own + doubt)
        if model_too and window < NARROW:  # the wide windows repeat what these say
            _teach_model(residual, window, innovation_nms, teaching, score)
            taught = True
            if score > OUTLYING_SIGMAS and residual.scale.lessons[window] < YOUNG_LESSONS:
                _doubt_more(residual, growth)
    if taught:
        refresh(residual)


@kernel
def wandering_nm(residual: Residual) -> float:
    """One sigma of the torque's slow wander, as the scale has learned it."""
    return math.sqrt(residual.scale.size[residual.wandering_window, BY_TIME])


@kernel
def window_for(residual: Residual, span_s: float) -> int:
    """The longest narrow window that looks back no further than this. It takes two lengths to forget."""
    window, windows = 1, residual.windows
    while (
        window + 1 < NARROW
        and 2 * length_s(windows, window + 1) < span_s
        and filled_share(windows, window + 1) > TEACHES
    ):
        window += 1
    return window


@kernel
def torque_variance(residual: Residual, span_s: float) -> float:
    """Of the mean torque over the last `span_s`, from the two narrow windows that are nearest in length."""
    window, windows = window_for(residual, span_s), residual.windows
    if not filled_share(windows, window) > FILLED:
        return math.inf
    shorter = variance(residual.scale, windows, window) / within(windows, TIME, window) ** 2
    ratio = span_s / (2 * length_s(windows, window))
    if ratio < 1:
        return shorter / ratio**3  # as white noise goes
    if window + 1 == NARROW or not filled_share(windows, window + 1) > TEACHES:
        white = residual.scale.size[window, BY_NOISE] * residual.scale.exposure[BY_NOISE]
        white /= within(windows, TIME, window) ** 2
        return shorter - white + white / ratio**3
    longer = variance(residual.scale, windows, window + 1) / within(windows, TIME, window + 1) ** 2
    return shorter * (longer / shorter) ** (math.log(ratio) / math.log(3))
