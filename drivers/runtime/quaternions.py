"""The quaternion product: Hamilton, scalar first. The plant has its own, so that a wrong sign cannot cancel."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from drivers.runtime.kernel import kernel

Quat = Any  # four numbers


@kernel
def multiply(p: Quat, q: Quat) -> Quat:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


@kernel
def conjugate(q: Quat) -> Quat:
    return q[0], -q[1], -q[2], -q[3]


# The same two as plain Python, which never waits for the compiler and takes arrays as components too.
product: Callable[[Quat, Quat], Quat] = inspect.unwrap(multiply)
inverse: Callable[[Quat], Quat] = inspect.unwrap(conjugate)


def rotated(q: Sequence[float], vector: Sequence[float]) -> Sequence[float]:
    return tuple(product(product(q, (0, *vector)), inverse(q))[1:])
