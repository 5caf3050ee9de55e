"""A sensor's noise, measured. The stated figure stands until the samples clearly scatter more."""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record, Vector
from fsw.vectors import Vec, norm

RECENT = 15  # samples, whose median a few wild ones cannot move
FEWEST = 7  # for a median: one wild sample spoils three second differences
MEDIAN_SQUARE = 0.455  # of a normal deviate
MEMORY = 200  # samples
WILD_SIGMAS = 3.0
CLEARLY_MORE = 1.5  # times the stated figure
DOUBT_SIGMAS = 6.0  # of the measurement itself, while it rests on few samples


class Scatter(Record):
    stated: Vector
    floor: float  # stands in for a stated figure of zero

    samples: int
    skipped: int
    weight: int  # samples behind `variance`
    variance: Vector  # of the deviations
    squares: Annotated[Floats, "f8", (3, RECENT)]
    sigma: Vector  # what is believed
    overruled: int  # how often the median has set the variance


@kernel
def _median(values: Floats, count: int) -> float:
    for candidate in range(count):
        below = equal = 0
        for other in range(count):
            below += values[other] < values[candidate]
            equal += values[other] == values[candidate]
        if below <= count // 2 < below + equal:
            return values[candidate]
    return 0.0


@kernel
def take_deviation(scatter: Scatter, deviation: Vec, other_variance: float, doubt: float) -> None:
    """`deviation` has the noise's variance plus `other_variance`, and may be wrong by up to `doubt`."""
    usual = math.sqrt(norm(scatter.sigma) ** 2 / 3 + other_variance) + scatter.floor
    if doubt > usual / 2 and norm(deviation) < WILD_SIGMAS * (doubt + 2 * usual):
        scatter.skipped += 1
        return
    scatter.samples += 1
    scatter.weight = min(scatter.weight + 1, MEMORY)
    for axis in range(3):
        square, least = deviation[axis] ** 2, scatter.stated[axis] ** 2 + other_variance + scatter.floor**2
        scatter.squares[axis, (scatter.samples - 1) % RECENT] = square
        expected = max(scatter.variance[axis], least)
        wild, hushed = square > WILD_SIGMAS**2 * expected, expected > WILD_SIGMAS**2 * max(square, least)
        scatter.variance[axis] += (
            min(square, WILD_SIGMAS**2 * expected) - scatter.variance[axis]
        ) / scatter.weight
        if (wild or hushed) and scatter.samples >= FEWEST:
            robust = _median(scatter.squares[axis], min(scatter.samples, RECENT)) / MEDIAN_SQUARE
            if robust > (1 + WILD_SIGMAS) ** 2 * expected or robust < expected / (3 * WILD_SIGMAS) ** 2:
                scatter.variance[axis], scatter.weight = robust, RECENT
                scatter.overruled += robust > expected
        margin = max(CLEARLY_MORE, 1 + DOUBT_SIGMAS / math.sqrt(scatter.weight))
        if scatter.sigma[axis] > scatter.stated[axis]:
            margin = 1.0
        clearly = scatter.samples >= FEWEST and scatter.variance[axis] > margin**2 * least
        scatter.sigma[axis] = (
            math.sqrt(scatter.variance[axis] - other_variance) if clearly else scatter.stated[axis]
        )


@kernel
def noisy_by(scatter: Scatter) -> float:
    """The noise that has been seen, if it is near the stated one. Zero for a sensor that shows none."""
    if (
        scatter.samples < FEWEST < scatter.skipped
    ):  # in a slow loop, the body's own jerks may hide it for good
        return norm(scatter.stated) / math.sqrt(3)
    seen = math.sqrt((scatter.variance[0] + scatter.variance[1] + scatter.variance[2]) / 3)
    return seen if scatter.samples >= FEWEST and 0 < norm(scatter.stated) < 2 * WILD_SIGMAS * seen else 0.0
