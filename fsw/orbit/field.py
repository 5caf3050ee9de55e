"""The Earth's magnetic field, from Gauss coefficients, in spherical coordinates."""

import numpy as np

from drivers.runtime.record import Floats
from hil_configs.geomagnetic import REFERENCE_RADIUS_M

OFF_THE_POLE = 1e-9  # the sine of the colatitude is divided by


def earth_fixed_field_t(position_m: Floats, gauss_t: Floats, degree: int) -> Floats:
    """A row for each row of Earth-fixed positions, from the terms up to `degree`."""
    radius_m = np.linalg.norm(position_m, axis=1)
    cos = position_m[:, 2] / radius_m
    sin = np.maximum(np.hypot(position_m[:, 0], position_m[:, 1]) / radius_m, OFF_THE_POLE)
    longitude_rad = np.arctan2(position_m[:, 1], position_m[:, 0])
    legendre = _schmidt_legendre(cos, sin, degree)

    n, m = np.indices((degree + 1, degree + 1))[..., None]
    g, h = gauss_t[:, : degree + 1, : degree + 1, None]
    cos_m, sin_m = np.cos(m[0] * longitude_rad), np.sin(m[0] * longitude_rad)
    falling = (REFERENCE_RADIUS_M / radius_m) ** (n[:, :1] + 2)
    wave = falling * (g * cos_m + h * sin_m)
    slope = (n * cos * legendre - np.sqrt(np.maximum(n * n - m * m, 0)) * np.roll(legendre, 1, axis=0)) / sin
    up_t = ((n + 1) * wave * legendre).sum(axis=(0, 1))
    south_t = -(wave * slope).sum(axis=(0, 1))
    east_t = (falling * m * (g * sin_m - h * cos_m) * legendre).sum(axis=(0, 1)) / sin

    outward_t, cos_east, sin_east = up_t * sin + south_t * cos, cos_m[1], sin_m[1]
    return np.column_stack(
        [
            outward_t * cos_east - east_t * sin_east,
            outward_t * sin_east + east_t * cos_east,
            up_t * cos - south_t * sin,
        ]
    )


def left_out_t(radius_m: float, gauss_t: Floats, degree: int) -> float:
    """The size of the terms beyond `degree`, as an rms over a sphere."""
    n = np.arange(gauss_t.shape[1])
    power_t2 = (n + 1) * (REFERENCE_RADIUS_M / radius_m) ** (2 * n + 4) * (gauss_t**2).sum(axis=(0, 2))
    return float(np.sqrt(power_t2[degree + 1 :].sum()))


def _schmidt_legendre(cos: Floats, sin: Floats, degree: int) -> Floats:
    """Indexed [degree, order, point]."""
    legendre = np.zeros((degree + 1, degree + 1, len(cos)))
    legendre[0, 0], legendre[1, 0], legendre[1, 1] = 1.0, cos, sin
    for n in range(2, degree + 1):
        m = np.arange(n)[:, None]
        older = np.sqrt((n - 1) ** 2 - m * m) * legendre[n - 2, :n]
        legendre[n, :n] = ((2 * n - 1) * cos * legendre[n - 1, :n] - older) / np.sqrt(n * n - m * m)
        legendre[n, n] = np.sqrt(1 - 0.5 / n) * sin * legendre[n - 1, n - 1]
    return legendre
