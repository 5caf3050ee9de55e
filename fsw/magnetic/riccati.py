"""One step backwards of a linear-quadratic problem with a known drift.

    x' = Φ x + Ψ (c + Σ bⱼ uⱼ)        cost to go = xᵀ S x + 2 sᵀ x

Each input is scaled to cost uⱼ², so they can be taken one at a time, and no matrix is ever inverted.
"""

from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record

SIZE = 6
TERMS = 10  # of the series for Φ, which is exact enough for two radians of nutation in a step

Square = Annotated[Floats, "f8", (SIZE, SIZE)]
Column = Annotated[Floats, "f8", (SIZE,)]


class Riccati(Record):
    dynamics: Square  # A, of dx/dt = A x + ...
    transition: Square  # Φ
    held: Square  # Ψ, the response to a push that is held for a step
    quadratic: Square  # S
    linear: Column  # s
    push: Column  # the caller's: a bⱼ, or c
    response: Column
    pulled: Column
    scratch: Square


@kernel
def multiply_into(target: Floats, left: Floats, right: Floats) -> None:
    for i in range(SIZE):
        for j in range(SIZE):
            total = 0.0
            for k in range(SIZE):
                total += left[i, k] * right[k, j]
            target[i, j] = total


@kernel
def apply_into(target: Floats, matrix: Floats, column: Floats) -> None:
    for i in range(SIZE):
        total = 0.0
        for k in range(SIZE):
            total += matrix[i, k] * column[k]
        target[i] = total


@kernel
def discretise(own: Riccati, step_s: float) -> None:
    """Ψ = h (I + A h / 2 (I + A h / 3 (...))), and Φ = I + A Ψ. The cost to go starts from nothing."""
    for term in range(TERMS, 0, -1):
        multiply_into(own.scratch, own.dynamics, own.held)
        for i in range(SIZE):
            for j in range(SIZE):
                own.held[i, j] = step_s * (
                    (i == j) + (own.scratch[i, j] / (term + 1) if term < TERMS else 0.0)
                )
    multiply_into(own.transition, own.dynamics, own.held)
    for i in range(SIZE):
        own.transition[i, i] += 1
        own.linear[i] = 0.0
        for j in range(SIZE):
            own.quadratic[i, j] = 0.0


@kernel
def take_input(own: Riccati) -> None:
    """Minimise over the input whose b is `push`."""
    apply_into(own.response, own.held, own.push)
    apply_into(own.pulled, own.quadratic, own.response)
    curvature, slope = 1.0, 0.0
    for i in range(SIZE):
        curvature += own.response[i] * own.pulled[i]
        slope += own.response[i] * own.linear[i]
    for i in range(SIZE):
        share = own.pulled[i] / curvature
        own.linear[i] -= share * slope
        for j in range(SIZE):
            own.quadratic[i, j] -= share * own.pulled[j]


@kernel
def take_drift(own: Riccati) -> None:
    """After the inputs, with c in `push`. Then uⱼ = −bⱼᵀ Ψᵀ (scratch x + linear)."""
    apply_into(own.response, own.held, own.push)
    apply_into(own.pulled, own.quadratic, own.response)
    for i in range(SIZE):
        own.linear[i] += own.pulled[i]
    multiply_into(own.scratch, own.quadratic, own.transition)


@kernel
def through(own: Riccati, matrix: Floats, quadratic: Floats, linear: Floats) -> None:
    """`matrix`ᵀ times `scratch` and `linear`. With Φ that ends the step; with Ψ it gives the gains."""
    for i in range(SIZE):
        own.pulled[i] = 0.0
        for k in range(SIZE):
            own.pulled[i] += matrix[k, i] * own.linear[k]
        for j in range(SIZE):
            total = 0.0
            for k in range(SIZE):
                total += matrix[k, i] * own.scratch[k, j]
            quadratic[i, j] = total
    for i in range(SIZE):
        linear[i] = own.pulled[i]
