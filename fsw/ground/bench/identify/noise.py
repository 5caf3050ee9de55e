"""Splits what a fit leaves into the tachometer's white noise and the random walk that torque noise makes.

The cosine transform makes both diagonal: its term k of n has the variance white · (1 + ratio / (2 sin(πk / 2n))²).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from drivers.runtime.record import Floats

RATIOS = np.concatenate([[0], np.geomspace(1e-6, 1e3, 120)])
ABSORBED_TERMS = 4  # the slowest, which the fit has taken for friction and gain
EVIDENT = 4.0  # gain in log-likelihood, about three sigma, from which a walk counts as seen


@dataclass(frozen=True)
class Noise:
    white_rad_s: float = 1.0
    walk_rad_s: float = 0.0  # from one reading to the next
    smoothing: float = 0.0  # the lag through which the walk is seen, in readings

    def whiten(self, columns: Floats) -> Floats:
        """Rows whose errors are independent and of unit size, as least squares assumes."""
        sigmas = np.sqrt(self.white_rad_s**2 + self.walk_rad_s**2 * _walk_shape(len(columns), self.smoothing))
        return (dct(columns, axis=0, norm="ortho").T / sigmas).T


def split_noise(residuals_rad_s: Floats, smoothing: float) -> Noise:
    """By maximum likelihood. The walk is 0 unless it is evident."""
    power = dct(residuals_rad_s, norm="ortho")[ABSORBED_TERMS:] ** 2 + np.finfo(float).tiny
    shapes = 1 + np.outer(RATIOS, _walk_shape(len(residuals_rad_s), smoothing)[ABSORBED_TERMS:])
    whites = np.mean(power / shapes, axis=1)
    likelihoods = -(len(power) * np.log(whites) + np.log(shapes).sum(axis=1)) / 2
    best = likelihoods.argmax() if likelihoods.max() > likelihoods[0] + EVIDENT else 0
    return Noise(math.sqrt(whites[best]), math.sqrt(whites[best] * RATIOS[best]), smoothing)


def _walk_shape(count: int, smoothing: float) -> Floats:
    frequency = 2 * np.sin(math.pi * np.maximum(0.5, np.arange(count)) / (2 * count))
    return 1 / frequency**2 / (1 + (smoothing * frequency) ** 2)
