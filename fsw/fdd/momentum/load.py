"""Friction behind a speed loop, from the motor current that the wheel reports.

The loop makes up for drag, so neither the tachometer nor the gyro shows it until the motor runs out of torque.
But the current beyond the command does. Nothing needs compensating: this only raises the alarm.
"""

import math

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Record
from fsw.fdd.momentum.belief import Belief, absorb, assume, expected, spread
from fsw.fdd.momentum.rotor import CLEAR_OF_REST, Rotor
from fsw.fdd.momentum.settings import Figures

# The healthy load: the error of the current's scale, drag at any speed, more in proportion to the speed and to
# its square, and the change since the wheel was first seen.
SCALE, DRY, VISCOUS, WINDAGE, WANDER = range(5)
SIGMAS = (0.06, 0.03, 0.04, 0.06, 0.0)  # all but the first are shares of the torque limit
WANDER_WALK = 1e-3  # of the torque limit, per √s
FLOOR_SHARE = 0.005  # of the torque limit: the least scatter of a block
SCATTER_WEIGHT = 0.05
BLOCK_S, BLOCK_SAMPLES = 0.5, 5
ALARMING_FAULTS = 3.0  # times the smallest fault
ALARMING_SIGMAS = 4.0
BLOCKS = 4  # in a row, to raise the alarm and to clear it


class Load(Record):
    belief: Belief
    scatter: float  # the variance of a block
    began_s: float
    samples: int
    extra_nm: float  # sums over the block
    command_nm: float
    risen_nm: float  # beyond the healthy load, in the last block
    against: int  # blocks in a row that contradict the verdict
    alarmed: int


def expect_light(figures: Figures, load: Load) -> None:
    load.belief.size, load.scatter = len(SIGMAS), (FLOOR_SHARE * figures.limit_nm) ** 2
    for j, sigma in enumerate(SIGMAS):
        load.belief.covariance[j, j] = (sigma * (1.0 if j == SCALE else figures.limit_nm)) ** 2


@kernel
def _judge_block(figures: Figures, rotor: Rotor, load: Load, span_s: float) -> None:
    belief, direction = load.belief, rotor.direction
    belief.row[SCALE], belief.row[DRY], belief.row[WANDER] = (
        direction * load.command_nm / load.samples,
        1.0,
        1.0,
    )
    belief.row[VISCOUS], belief.row[WINDAGE] = rotor.share, rotor.share**2
    belief.covariance[WANDER, WANDER] += (WANDER_WALK * figures.limit_nm) ** 2 * span_s
    innovation_nm, variance = (
        direction * load.extra_nm / load.samples - expected(belief),
        load.scatter + spread(belief),
    )
    load.risen_nm, least_nm = innovation_nm + belief.mean[WANDER], ALARMING_FAULTS * figures.smallest_nm
    if load.alarmed:
        load.against = load.against + 1 if load.risen_nm < least_nm / 2 else 0
    else:
        sure_nm = max(load.risen_nm - ALARMING_SIGMAS * math.sqrt(variance), belief.mean[WANDER])
        load.against = load.against + 1 if load.risen_nm > least_nm and sure_nm > least_nm / 2 else 0
    if load.against >= BLOCKS:
        load.alarmed, load.against = not load.alarmed, 0
        assume(belief, WANDER, 0.0, 0.0)
    elif not load.alarmed and innovation_nm**2 < ALARMING_SIGMAS**2 * variance + (least_nm / 2) ** 2:
        absorb(belief, innovation_nm, variance)
        load.scatter *= 1 + SCATTER_WEIGHT * (min(innovation_nm**2 / variance, ALARMING_SIGMAS**2) - 1)
        load.scatter = max(load.scatter, (FLOOR_SHARE * figures.limit_nm) ** 2)


@kernel
def take_current(
    figures: Figures, rotor: Rotor, load: Load, time_s: float, reported_nm: float, calm: bool
) -> bool:
    """`calm`: the rotor is doing as it is told. Returns whether the verdict has changed."""
    was_alarmed = load.alarmed
    usable = calm and rotor.power == 1 and rotor.rest < CLEAR_OF_REST
    if usable:
        load.samples += 1
        load.extra_nm += reported_nm - rotor.command_nm
        load.command_nm += rotor.command_nm
    whole = load.samples >= BLOCK_SAMPLES and time_s - load.began_s >= BLOCK_S
    if usable and whole:
        _judge_block(figures, rotor, load, time_s - load.began_s)
    if whole or not usable:
        load.began_s, load.samples, load.extra_nm, load.command_nm = time_s, 0, 0.0, 0.0
    return load.alarmed != was_alarmed
