"""The Earth's field, by Cunningham's recursion in Cartesian coordinates, which has no trouble at the poles."""

import math

import numpy as np

from drivers.runtime.record import Floats
from hil_configs.geomagnetic import REFERENCE_RADIUS_M
from hil_configs.schema.orbit import FIELD_DEGREE

_DEGREE, _ORDER = np.indices((FIELD_DEGREE + 1, FIELD_DEGREE + 1))
_SCHMIDT = np.array(
    [
        [
            math.sqrt((2 if m else 1) * math.factorial(n - m) / math.factorial(n + m)) if m <= n else 0.0
            for m in row
        ]
        for n, row in enumerate(_ORDER.tolist())
    ]
)


def field_itrs_t(position_itrs_m: Floats, gauss_t: Floats) -> Floats:
    """A row for each row of positions."""
    harmonics = _solid_harmonics(position_itrs_m / REFERENCE_RADIUS_M)[1:]
    weights = (gauss_t[0] - 1j * gauss_t[1]) * _SCHMIDT
    gap = _DEGREE - _ORDER + 1

    def total(factors: Floats, terms: Floats) -> Floats:
        return np.einsum("nm,nmk->k", factors, terms)

    above = total(weights * np.where(_ORDER, 0.5, 1.0), harmonics[:, 1:])
    below = total((0.5 * weights * gap * (gap + 1))[:, 1:], harmonics[:, :-2])
    across = above - below.conj()
    return np.column_stack([across.real, across.imag, total(weights * gap, harmonics[:, :-1]).real])


def _solid_harmonics(position: Floats) -> Floats:
    """Pₙₘ(sin φ) exp(i m λ) / rⁿ⁺¹, indexed [n, m, point], to one degree beyond the model's."""
    inverse_square = 1 / np.sum(position**2, axis=1)
    x, y, z = position.T * inverse_square
    size = FIELD_DEGREE + 2
    harmonics = np.zeros((size, size, len(position)), complex)
    harmonics[0, 0] = np.sqrt(inverse_square)
    for n in range(1, size):
        m = np.arange(n)[:, None]
        older = (n + m - 1) * inverse_square * harmonics[max(0, n - 2), :n]
        harmonics[n, :n] = ((2 * n - 1) * z * harmonics[n - 1, :n] - older) / (n - m)
        harmonics[n, n] = (2 * n - 1) * (x + 1j * y) * harmonics[n - 1, n - 1]
    return harmonics
