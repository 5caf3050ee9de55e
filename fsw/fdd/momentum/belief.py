"""What is known of a few parameters: a mean and a covariance, updated as in a Kalman filter.

An observation is `row · parameters`. Fill `row`, call `spread`, and then `absorb` if it is to be learned.
"""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record

MOST_PARAMETERS = 20
Parameters = Annotated[Floats, "f8", (MOST_PARAMETERS,)]


class Belief(Record):
    size: int
    mean: Parameters
    covariance: Annotated[Floats, "f8", (MOST_PARAMETERS, MOST_PARAMETERS)]
    row: Parameters
    column: Parameters  # covariance · row


@kernel
def sigma(belief: Belief, j: int) -> float:
    return math.sqrt(max(belief.covariance[j, j], 0.0))


@kernel
def assume(belief: Belief, j: int, mean: float, deviation: float) -> None:
    """Forget what is known of one parameter, and start it afresh."""
    for k in range(belief.size):
        belief.covariance[j, k] = belief.covariance[k, j] = 0.0
    belief.mean[j], belief.covariance[j, j] = mean, deviation * deviation


@kernel
def copy_belief(source: Belief, target: Belief) -> None:
    target.size = source.size
    for j in range(source.size):
        target.mean[j] = source.mean[j]
        for k in range(MOST_PARAMETERS):
            target.covariance[j, k] = source.covariance[j, k]


@kernel
def clear_row(belief: Belief) -> None:
    for j in range(MOST_PARAMETERS):
        belief.row[j] = 0.0


@kernel
def expected(belief: Belief) -> float:
    total = 0.0
    for j in range(belief.size):
        total += belief.row[j] * belief.mean[j]
    return total


@kernel
def spread(belief: Belief) -> float:
    """The variance of `expected`."""
    for k in range(MOST_PARAMETERS):
        belief.column[k] = 0.0
    for j in range(belief.size):
        weight = belief.row[j]
        if weight != 0:
            for k in range(MOST_PARAMETERS):
                belief.column[k] += weight * belief.covariance[j, k]
    variance = 0.0
    for j in range(belief.size):
        variance += belief.row[j] * belief.column[j]
    return max(variance, 0.0)


@kernel
def absorb(belief: Belief, innovation: float, variance: float) -> None:
    """`variance` is the innovation's: the observation's own, plus what `spread` has just returned."""
    per_variance = 1 / variance
    for j in range(belief.size):
        gain = belief.column[j] * per_variance
        if gain != 0:
            belief.mean[j] += gain * innovation
            for k in range(MOST_PARAMETERS):
                belief.covariance[j, k] -= gain * belief.column[k]
