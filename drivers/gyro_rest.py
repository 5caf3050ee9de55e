"""A raw gyro's bias, measured while the body is at rest."""

import math
from typing import NamedTuple

import numpy as np

from drivers.record import Floats

PARTS = 4  # of the rest, whose means must agree
APART_SIGMAS = 6.0
NOTICEABLE_RAD_S = math.radians(0.1)  # parts closer than this agree, however quiet the gyro


class Rest(NamedTuple):
    bias_rad_s: Floats
    sigma_rad_s: float  # of that bias, on the worst axis
    moved: bool  # the rate changed. A steady turn cannot be told from a bias.


def judge_rest(rates_rad_s: Floats) -> Rest:
    """From gyro samples in rows, at least four for each of `PARTS`."""
    parts = np.array_split(rates_rad_s, PARTS)
    # Differences leave out a slow swing, which would otherwise pass for noise and excuse itself.
    noise_rad_s = float(np.diff(rates_rad_s, axis=0).std(axis=0).max()) / math.sqrt(2)
    apart_rad_s = float(np.ptp([part.mean(axis=0) for part in parts], axis=0).max())
    allowed_rad_s = NOTICEABLE_RAD_S + APART_SIGMAS * noise_rad_s / math.sqrt(len(parts[0]))
    sigma_rad_s = float(rates_rad_s.std(axis=0).max()) / math.sqrt(len(rates_rad_s))
    return Rest(rates_rad_s.mean(axis=0), sigma_rad_s, apart_rad_s > allowed_rad_s)
