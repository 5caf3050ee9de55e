"""The evidence of an inquiry: for each step, what the wheel was asked and how far it fell short.

A step's *excess* is the net torque that the rotor had beyond a healthy one's: the slope of a straight line
through the momentum, once by the tachometer and once by the gyro.
"""

from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record
from fsw.fdd.momentum.rotor import BRAKING, DEAD_BAND, DROOP, LAGS, Rotor

# What is averaged over a step.
EXCESS, MOTOR, FORWARD, WHILE_BRAKING, DROOPING, DEADENED, POWER, DIRECTION, NEAR_REST, TRAVEL = range(10)
SWING = 10  # how fast the net torque changes, which a reading's lag turns into an excess
FORGOTTEN = 11  # what the body's model has lately learned, and so no longer feels
QUANTITIES = 12
MOST_STEPS = 16

Quantities = Annotated[Floats, "f8", (QUANTITIES,)]


class Gauge(Record):
    """Sums for the least-squares slope of each quantity's integral."""

    first_share: float  # of the top speed, when the inquiry opened
    time_s: float
    integral: Quantities
    samples: int
    first_s: float
    last_s: float
    sum_s: float
    sum_s2: float
    sums: Quantities
    moments: Quantities


class Step(Record):
    mean: Quantities
    variance: float  # of the excess
    felt_nm: float  # the excess, by the gyro
    felt_variance: float
    at_rest: int  # friction holds the rotor, so the excess says nothing of the motor


class Evidence(Record):
    count: int  # the oldest steps make way
    steps: Annotated[list[Step], Step, (MOST_STEPS,)]


@kernel
def reset(gauge: Gauge) -> None:
    gauge.time_s = gauge.sum_s = gauge.sum_s2 = gauge.first_s = gauge.last_s = 0.0
    gauge.samples = 0
    for j in range(QUANTITIES):
        gauge.integral[j] = gauge.sums[j] = gauge.moments[j] = 0.0


@kernel
def add_piece(gauge: Gauge, rotor: Rotor, step_s: float) -> None:
    """The part of the excess that the rotor's model already expects. The samples' surprises bring the rest."""
    rates = (
        rotor.net_nm - rotor.healthy_net_nm,
        rotor.motor_nm,
        max(0.0, rotor.motor_nm),
        rotor.terms[BRAKING],
        rotor.terms[DROOP],
        rotor.terms[DEAD_BAND],
        rotor.power,
        rotor.direction,
        rotor.rest,
        rotor.share - gauge.first_share,
    )
    gauge.time_s += step_s
    for j in range(SWING):
        gauge.integral[j] += rates[j] * step_s
    gauge.integral[SWING] = rotor.lagged_nm[LAGS - 2]


@kernel
def add_surprise(gauge: Gauge, surprise_nms: float) -> None:
    gauge.integral[EXCESS] += surprise_nms
    if not gauge.samples:
        gauge.first_s = gauge.time_s
    gauge.samples, gauge.last_s = gauge.samples + 1, gauge.time_s
    gauge.sum_s += gauge.time_s
    gauge.sum_s2 += gauge.time_s**2
    for j in range(QUANTITIES):
        gauge.sums[j] += gauge.integral[j]
        gauge.moments[j] += gauge.integral[j] * gauge.time_s


@kernel
def span_s(gauge: Gauge) -> float:
    return gauge.last_s - gauge.first_s


@kernel
def mean(gauge: Gauge, j: int) -> float:
    middle_s = gauge.sum_s / gauge.samples
    return (gauge.moments[j] - middle_s * gauge.sums[j]) / (gauge.sum_s2 - middle_s * gauge.sum_s)
