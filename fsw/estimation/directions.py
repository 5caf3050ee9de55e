"""A direction as a measurement: gravity, the magnetic field or the Sun, seen from the body.

One direction says nothing of a turn about itself. A second, or the gyro alone, must hold that angle.
"""

import math

from drivers.runtime.kernel import kernel
from fsw.estimation.error_state import STATES, Filter, apply_correction, begin, propagate
from fsw.model import Model
from fsw.signals import Estimate
from fsw.vectors import (
    Quat,
    Vec,
    conjugate,
    cross,
    dot,
    multiply,
    norm,
    normalised,
    rotate,
    scale,
    sub,
    turned,
)


@kernel
def across(direction: Vec) -> Vec:
    """A unit vector at right angles to a unit vector."""
    normal = cross(direction, (1.0, 0.0, 0.0) if abs(direction[0]) < 0.5 else (0.0, 1.0, 0.0))
    return scale(1 / norm(normal), normal)


@kernel
def _swing(start: Vec, end: Vec, half_turn_axis: Vec) -> Quat:
    """The shortest rotation from one unit vector to another."""
    x, y, z = cross(start, end)
    scalar = 1 + dot(start, end)
    if scalar < 1e-14:
        scalar, (x, y, z) = 0.0, half_turn_axis
    return normalised((scalar, x, y, z))


@kernel
def _square_to(first: Vec, second: Vec) -> Vec:
    """The unit vector nearest to `second` that is at right angles to the unit vector `first`."""
    rest = sub(second, scale(dot(first, second), first))
    return scale(1 / norm(rest), rest) if norm(rest) > 1e-9 * norm(second) else across(first)


@kernel
def from_two_directions(first_in_body: Vec, second_in_body: Vec, first: Vec, second: Vec) -> Quat:
    """The attitude that makes the first pair agree, and the second as nearly as it can. Lengths do not matter."""
    first_in_body, first = scale(1 / norm(first_in_body), first_in_body), scale(1 / norm(first), first)
    tilt = _swing(first_in_body, first, across(first))
    twist = _swing(_square_to(first, rotate(tilt, second_in_body)), _square_to(first, second), first)
    return multiply(twist, tilt)


@kernel
def turn_to_match_rad(estimate: Estimate, seen_in_body: Vec, known_in_inertial: Vec) -> Vec:
    """The smallest turn of the estimate, about the body's axes, that makes two unit vectors agree."""
    expected = rotate(conjugate(estimate.attitude_wxyz), known_in_inertial)
    normal, cosine = cross(seen_in_body, expected), dot(seen_in_body, expected)
    sine = norm(normal)
    axis = scale(1 / sine, normal) if sine > 1e-12 else across(expected)
    return scale(math.atan2(sine, cosine), axis)


@kernel
def begin_with_direction(
    own: Filter, estimate: Estimate, seen_in_body: Vec, known_in_inertial: Vec, variance: float
) -> None:
    """Take the first direction as it is, and the angle about it as it stands."""
    turn_rad = turn_to_match_rad(estimate, seen_in_body, known_in_inertial)
    begin(own, estimate, turned(estimate.attitude_wxyz, turn_rad), variance)


@kernel
def take_direction(
    model: Model, own: Filter, estimate: Estimate, seen_in_body: Vec, known_in_inertial: Vec, variance: float
) -> None:
    """Correct the estimate by two unit vectors. `variance` is of the angle between them, per axis, in rad²."""
    p, x = own.covariance, own.correction
    innovation_rad = turn_to_match_rad(estimate, seen_in_body, known_in_inertial)
    expected = rotate(conjugate(estimate.attitude_wxyz), known_in_inertial)
    first = across(expected)
    for j in range(STATES):
        x[j] = 0.0
    for axis in (first, cross(expected, first)):
        for j in range(STATES):
            own.column[j] = dot(p[j], axis)
        weight, surprise = 1 / (dot(own.column, axis) + variance), dot(innovation_rad, axis) - dot(x, axis)
        for j in range(STATES):
            x[j] += own.column[j] * weight * surprise
            for k in range(STATES):
                p[j, k] -= own.column[j] * own.column[k] * weight
    apply_correction(own, estimate)
    # The doubt about the unseen angle is large. Unless it turns with the estimate, it leaks into the others.
    propagate(model, own, (x[0], x[1], x[2]), 0.0, 0.0)
