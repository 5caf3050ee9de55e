"""Which body axes a set of wheels has lost. The allocator, recovery and `fsw check` all go by this one rule."""

import math

import numpy as np

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Matrix, PerWheelInt, VectorPerWheel
from fsw.vectors import dot, store, vec

LOST_BELOW_DEG = 2.0  # the RMS tilt of the usable axes towards a direction


def lost_below(unit_axes: Floats) -> float:
    """The least mean squared component. A layout that is flat by design has lost no axis until it is twice as flat."""
    flattest = np.linalg.eigvalsh(unit_axes.T @ unit_axes / len(unit_axes))[0]
    return max(min(math.sin(math.radians(LOST_BELOW_DEG)) ** 2, flattest / 4), 1e-14)


@kernel
def diagonalise(matrix: Matrix, vectors: Matrix) -> None:
    """Jacobi's method: leaves the eigenvalues on the diagonal, and the eigenvectors as rows."""
    for row in range(3):
        for column in range(3):
            vectors[row, column] = row == column
    for turn in range(18):
        a, b = turn % 3, (turn + 1) % 3
        if abs(matrix[a, b]) < 1e-18:
            continue
        angle = 0.5 * math.atan(2 * matrix[a, b] / (matrix[a, a] - matrix[b, b]))
        cos, sin = math.cos(angle), math.sin(angle)
        for k in range(3):
            x, y = matrix[a, k], matrix[b, k]
            matrix[a, k], matrix[b, k] = cos * x + sin * y, cos * y - sin * x
            x, y = vectors[a, k], vectors[b, k]
            vectors[a, k], vectors[b, k] = cos * x + sin * y, cos * y - sin * x
        for k in range(3):
            x, y = matrix[k, a], matrix[k, b]
            matrix[k, a], matrix[k, b] = cos * x + sin * y, cos * y - sin * x


@kernel
def find_lost_axes(
    count: int,
    axes: VectorPerWheel,
    usable: PerWheelInt,
    controlled: Matrix,
    least: float,
    spread: Matrix,
    lost_axes: Matrix,
) -> int:
    """How many there are. They become the first rows of `lost_axes`; `spread` is working space."""
    usable_count = lost_count = 0
    for i in range(count):
        usable_count += usable[i]
    for row in range(3):
        for column in range(3):
            # An axis that is not controlled counts as well covered, so that it is never lost.
            spread[row, column] = (row == column) - controlled[row, column]
            for i in range(count):
                if usable[i]:
                    product = dot(controlled[row], axes[i]) * dot(controlled[column], axes[i])
                    spread[row, column] += product / (dot(axes[i], axes[i]) * usable_count)
    diagonalise(spread, lost_axes)
    for k in range(3):
        if spread[k, k] < least:
            store(lost_axes[lost_count], vec(lost_axes[k]))
            lost_count += 1
    return lost_count
