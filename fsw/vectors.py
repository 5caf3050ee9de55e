"""Three-vectors and quaternions for kernels. They take tuples or arrays, and return tuples.

Quaternions are Hamilton, scalar first, body to inertial.
"""

import math
from typing import Any

from drivers.runtime.kernel import kernel
from drivers.runtime.quaternions import conjugate, multiply

__all__ = ["conjugate", "multiply", "relative", "rotate", "rotation_vector", "turned"]

Vec = Any  # three numbers
Quat = Any  # four numbers
ZERO = (0.0, 0.0, 0.0)
GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))  # bearings this far apart spread evenly, however many


@kernel
def clip(value: float, most: float) -> float:
    return min(most, max(-most, value))


@kernel
def vec(a: Vec) -> Vec:
    return a[0], a[1], a[2]


@kernel
def quat(q: Quat) -> Quat:
    return q[0], q[1], q[2], q[3]


@kernel
def store(target: Any, values: Any) -> None:
    for i in range(len(values)):
        target[i] = values[i]


@kernel
def add(a: Vec, b: Vec) -> Vec:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def sub(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scale(factor: float, a: Vec) -> Vec:
    return factor * a[0], factor * a[1], factor * a[2]


@kernel
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vec) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@kernel
def matvec(m: Any, a: Vec) -> Vec:
    return (
        m[0, 0] * a[0] + m[0, 1] * a[1] + m[0, 2] * a[2],
        m[1, 0] * a[0] + m[1, 1] * a[1] + m[1, 2] * a[2],
        m[2, 0] * a[0] + m[2, 1] * a[1] + m[2, 2] * a[2],
    )


@kernel
def normalised(q: Quat) -> Quat:
    factor = 1 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return factor * q[0], factor * q[1], factor * q[2], factor * q[3]


@kernel
def relative(origin: Quat, q: Quat) -> Quat:
    """The rotation from `origin` to `q` in origin's axes, the short way: its scalar is not negative."""
    r = multiply(conjugate(origin), q)
    return r if r[0] >= 0 else (-r[0], -r[1], -r[2], -r[3])


@kernel
def rotate(q: Quat, a: Vec) -> Vec:
    """q (0, a) q*: body components to inertial, for an attitude q."""
    axis = (q[1], q[2], q[3])
    twice = scale(2.0, cross(axis, a))
    return add(add(vec(a), scale(q[0], twice)), cross(axis, twice))


@kernel
def rotation_vector(q: Quat) -> Vec:
    """Axis times angle, for a quaternion whose scalar is not negative."""
    axis = (q[1], q[2], q[3])
    sine = norm(axis)
    return scale(2 * math.atan2(sine, q[0]) / sine if sine > 1e-12 else 2.0, axis)


@kernel
def turned(q: Quat, turn_rad: Vec) -> Quat:
    """The attitude q after a turn (axis times angle) about its own axes."""
    angle = norm(turn_rad)
    factor = math.sin(angle / 2) / angle if angle > 1e-12 else 0.5
    step = (math.cos(angle / 2), factor * turn_rad[0], factor * turn_rad[1], factor * turn_rad[2])
    return normalised(multiply(q, step))
