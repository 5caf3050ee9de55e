"""How wrong the model usually is, in each window.

The variance of a healthy residual is a sum over sources. Each is the square of an exposure that is known (time
near zero speed, say) times a size that is learned. A residual that is larger than expected raises the sizes
of the sources that were at work, and a smaller one lowers them, down to what the config states.
"""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Integers, Record
from fsw.fdd.momentum.windows import (
    ACTIVITY,
    CRAWL,
    DOUBT,
    EFFORT,
    NARROW,
    QUICK,
    REST,
    SLOW,
    TIME,
    WINDOWS,
    Windows,
    within,
)

BY_NOISE, BY_TIME, BY_REST, BY_ACTIVITY, BY_EFFORT, BY_CRAWL, BY_SPEED = range(7)
SOURCES = 7

DOUBT_SIGMAS = 3.0  # a bound on an error counts as this many sigmas
NOISE_WEIGHT = 0.03  # of each sample in the noise
NOISE_MARGIN = 0.6  # of the measured variance: its own scatter must not lift it over a true stated figure
LESSON_WEIGHT = 0.04  # of each lesson, once there have been many
WORST_LESSON = 16.0  # in variances: one freak must not deafen the detector
SHARED_BLAME = 0.1  # a source with this share of the variance takes half of a lesson
SURPRISING = 7.0  # in variances: chance seldom gives this, so a new source may be at work
YOUNG = 8  # lessons, before a window stops taking after the next shorter one
INHERITED = 0.5
LEAST_COLOUR = 0.2
SLOW_WEIGHT, SLOW_SAMPLES = 0.005, 50  # of each sample in the lasting noise, and how many show it
REMEMBERED, FORGETTING = 0.7, 1e-5  # of the loudest lasting noise: what still counts, and fades per sample
SECOND_DIFFERENCE = 6  # its variance, over that of white samples


class Scale(Record):
    stated_nms: float
    noise_nms: float  # of one sample: as stated, or more if the samples scatter more
    rounding_nms: float  # what the steps in the reading amount to
    scatter: float  # the measured variance of one sample
    scatters: int
    lasting_scatter: float  # the same over many more samples
    lasting_speed_rad_s: float
    loudest_nms: float
    loudest_speed_rad_s: float
    last_surprise_nms: float
    spin_nms: float
    speed_rad_s: float
    crawl_nms: float
    size: Annotated[Floats, "f8", (WINDOWS, SOURCES)]
    least: Annotated[Floats, "f8", (WINDOWS, SOURCES)]
    rough: Annotated[Floats, "f8", (SOURCES,)]  # the sizes on a typical real wheel
    most: Annotated[Floats, "f8", (SOURCES,)]
    lessons: Annotated[Integers, "i8", (WINDOWS,)]
    exposure: Annotated[Floats, "f8", (SOURCES,)]  # squared, in the window whose variance was last worked out


@kernel
def _remember_noise(scale: Scale, scatter: float) -> float:
    """What the noise has been at such a speed. A count, or a ripple that is sampled, falls quiet at some speeds,
    and is no more exact for that.
    """
    weight, speed_rad_s = max(SLOW_WEIGHT, 1 / scale.scatters), abs(scale.speed_rad_s)
    scale.lasting_scatter += weight * (scatter - scale.lasting_scatter)
    scale.lasting_speed_rad_s += weight * (speed_rad_s - scale.lasting_speed_rad_s)
    scale.loudest_nms *= 1 - FORGETTING
    slower = speed_rad_s < scale.loudest_speed_rad_s
    known_nms = scale.loudest_nms * (speed_rad_s / scale.loudest_speed_rad_s if slower else 1.0)
    variance = NOISE_MARGIN * min(scale.lasting_scatter, scale.scatter)
    if variance > known_nms**2 and scale.scatters > SLOW_SAMPLES:
        scale.loudest_nms = math.sqrt(variance)
        scale.loudest_speed_rad_s = max(scale.lasting_speed_rad_s, speed_rad_s)
    return REMEMBERED * known_nms


@kernel
def learn_noise(scale: Scale, surprise_nms: float, continued: bool) -> None:
    """From the difference of successive surprises, which a fault in torque hardly touches."""
    if continued:
        scale.scatters += 1
        scatter = (surprise_nms - scale.last_surprise_nms) ** 2 / SECOND_DIFFERENCE
        scatter = min(scatter, WORST_LESSON * scale.noise_nms**2)
        scale.scatter += max(NOISE_WEIGHT, 1 / (scale.scatters + 1)) * (scatter - scale.scatter)
        least_nms = max(scale.stated_nms, scale.rounding_nms, _remember_noise(scale, scatter))
        scale.noise_nms = max(least_nms, math.sqrt(NOISE_MARGIN * scale.scatter))
    scale.last_surprise_nms = surprise_nms


@kernel
def take_rounding(scale: Scale, rounding_nms: float) -> None:
    scale.rounding_nms, scale.noise_nms = rounding_nms, max(scale.noise_nms, rounding_nms)


@kernel
def credit_noise(scale: Scale, factor: float) -> None:
    """The noise has proved this much larger in variance, which explains what the sizes had made up for."""
    for window in range(WINDOWS):
        size = scale.size[window, BY_NOISE]
        scale.size[window, BY_NOISE] = min(size, max(1.0, size / factor))


@kernel
def learn_from_wild(scale: Scale) -> None:
    """A sample that was left out is noise too, if that happens often."""
    scale.scatter += NOISE_WEIGHT * (0.5 * WORST_LESSON * scale.noise_nms**2 - scale.scatter)


@kernel
def variance(scale: Scale, windows: Windows, window: int) -> float:
    levels, quick, slow = windows.levels, QUICK[window], SLOW[window]
    crawl_nms = max(scale.crawl_nms, levels[CRAWL, slow] / levels[TIME, slow])
    if quick:
        crawl_nms = max(crawl_nms, levels[CRAWL, quick] / levels[TIME, quick])
    exposures = (
        scale.noise_nms**2 * windows.white_gain[window],
        within(windows, TIME, window) ** 2,
        within(windows, REST, window) ** 2,
        within(windows, ACTIVITY, window) ** 2,
        within(windows, EFFORT, window) ** 2,
        crawl_nms**2,
        (scale.spin_nms / (1 + abs(scale.speed_rad_s) * levels[TIME, quick])) ** 2,  # ripple averages out
    )
    total = (within(windows, DOUBT, window) / DOUBT_SIGMAS) ** 2
    for source in range(SOURCES):
        scale.exposure[source] = exposures[source]
        total += scale.size[window, source] * exposures[source]
    return total


@kernel
def least_variance(scale: Scale, windows: Windows, window: int) -> float:
    """The first two parts of `variance`. They are quickly had, and enough to show that most windows are quiet."""
    by_noise = scale.size[window, BY_NOISE] * scale.noise_nms**2 * windows.white_gain[window]
    return by_noise + scale.size[window, BY_TIME] * within(windows, TIME, window) ** 2


@kernel
def rough_variance(scale: Scale) -> float:
    """Follows `variance`: what a typical real wheel would have in that window."""
    total = 0.0
    for source in range(SOURCES):
        total += scale.rough[source] * scale.exposure[source]
    return total


@kernel
def learn_sizes(scale: Scale, window: int, residual_nms: float, total: float) -> float:
    """Follows `variance`. `total` includes the model's own doubt. Returns the factor that it grew by."""
    scale.lessons[window] += 1
    weight = max(LESSON_WEIGHT, 1 / (scale.lessons[window] + 3))
    score = min(residual_nms**2 / total, WORST_LESSON)
    excess, unexplained = weight * (score - 1), 0.0
    if score > SURPRISING:
        unexplained = min(weight, 0.5 * excess * total / (total + rough_variance(scale)))
    longer = window + 1 if window + 1 not in (NARROW, WINDOWS) else window
    for source in range(SOURCES):
        part = scale.size[window, source] * scale.exposure[source]
        size = scale.size[window, source] * (1 + excess * part / (part + SHARED_BLAME * total))
        size += unexplained * scale.rough[source]
        least = scale.least[window, source]
        if source == BY_NOISE:  # noise that alternates counts for less in a long window than its scatter says
            least *= max(LEAST_COLOUR, (max(scale.stated_nms, scale.rounding_nms) / scale.noise_nms) ** 2)
        scale.size[window, source] = size = min(scale.most[source], max(least, size))
        if scale.lessons[longer] < YOUNG:
            scale.size[longer, source] = max(scale.size[longer, source], INHERITED * size)
    return 1 + excess
