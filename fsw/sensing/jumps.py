"""An attitude that jumps, though the gyro felt no such turn.

one sample away, and back        a wild sample: it is left out
away, and it stays there         a jump: it is measured, and taken off every later sample
away, and further with each      the gyro's fault, or noise: the samples are passed on
"""

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Quaternion, Record, Vector
from fsw.vectors import (
    ZERO,
    Quat,
    Vec,
    add,
    conjugate,
    multiply,
    norm,
    relative,
    rotation_vector,
    scale,
    store,
    sub,
    turned,
)

TRUSTED_AFTER = 10  # samples that agree with the gyro; before that, the first may be the wrong one
AGREEING = 4  # samples at the new place
STAYS_SHARE = 0.35  # of the jump, by which they may wander
STAYS_SIGMAS = 5.0
JUMP_SIGMAS = 10.0
NEARER_SHARE = 0.3


class Jumps(Record):
    offset_wxyz: Quaternion  # turns a sample into the attitude
    agreed: int  # samples that have agreed with the gyro
    passing: int  # they disagree, but it is no jump
    held: int  # samples held back
    away_rad: Vector  # how far the latest of them is from where the gyro leads
    first_rad: Vector
    sum_rad: Vector


@kernel
def judge(own: Jumps, unfelt_rad: Vec, sigma_rad: float, slack_rad: float) -> bool:
    """`unfelt_rad` is the sensor's turn since its last sample, less the gyro's. True to pass this one on."""
    limit_rad = JUMP_SIGMAS * sigma_rad + slack_rad
    store(own.away_rad, add(own.away_rad, unfelt_rad) if own.held else unfelt_rad)
    away_rad = norm(own.away_rad)
    if away_rad < (limit_rad / 2 if own.held else limit_rad):
        own.agreed, own.held, own.passing = own.agreed + 1, 0, 0
        return True
    if not own.held:
        store(own.first_rad, own.away_rad)
        store(own.sum_rad, ZERO)
    wandered_rad = norm(sub(own.away_rad, own.first_rad))
    stays = wandered_rad < min(STAYS_SHARE * away_rad, STAYS_SIGMAS * sigma_rad + own.held * slack_rad)
    if own.passing or not stays or own.agreed < TRUSTED_AFTER:
        own.held, own.passing = 0, 1
        return True
    own.held += 1
    store(own.sum_rad, add(own.sum_rad, own.away_rad))
    if own.held == AGREEING:
        before_rad = norm(offset_rad(own))
        store(own.offset_wxyz, turned(own.offset_wxyz, scale(-1 / AGREEING, own.sum_rad)))
        if norm(offset_rad(own)) < max(limit_rad, NEARER_SHARE * before_rad):
            forget(own)
        own.held = 0
    return False


@kernel
def offset_rad(own: Jumps) -> Vec:
    """The jump, about the body's axes."""
    return rotation_vector(relative(own.offset_wxyz, (1.0, 0.0, 0.0, 0.0)))


@kernel
def forget(own: Jumps) -> None:
    store(own.offset_wxyz, (1.0, 0.0, 0.0, 0.0))


@kernel
def has_come_back(own: Jumps, sample: Quat, believed: Quat) -> bool:
    """Whether a sample is right as it stands, as when the jump has ended during an outage."""
    as_it_stands_rad = norm(rotation_vector(relative(believed, sample)))
    expected = multiply(believed, conjugate(own.offset_wxyz))
    return as_it_stands_rad < NEARER_SHARE * norm(rotation_vector(relative(expected, sample)))
