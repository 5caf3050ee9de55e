"""Guidance with two wheels left: point one body axis, and let the turn about it go where momentum takes it.

The wheels hold no momentum along the normal n of their plane, so n · Jω = n · H whatever they do. With the
pointed axis held, the body therefore rolls about it until n is square to H, and comes to rest there. If no
roll can do that, it takes a tilt of the pointed axis as well. A failed wheel that still spins keeps the body
rolling until it has run down.
"""

import math

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Record
from fsw.envelope import Envelope
from fsw.model import Model
from fsw.recovery.outlook import ALIGNMENT_ERROR, INERTIA_ERROR
from fsw.signals import Estimate, Reference, WheelUse
from fsw.vectors import (
    ZERO,
    Quat,
    Vec,
    add,
    cross,
    dot,
    matvec,
    norm,
    relative,
    rotate,
    scale,
    store,
    sub,
    turned,
    vec,
)

LEAST_TILT_RAD = math.radians(3)
CONE_SHARE = 0.8  # at the very edge of the cone, the roll would take for ever to die away


class Rest(Record):
    max_roll_rad_s: float  # a slower roll is not worth a tilt
    tilt_rad: float  # of the pointed axis from its target; 0 if none is needed


@kernel
def swing(start: Vec, end: Vec) -> Vec:
    """The shortest turn, as axis times angle, from one unit vector to another."""
    axis, cosine = cross(start, end), dot(start, end)
    if norm(axis) < 1e-9 and cosine < 0:
        axis = scale(1e-9, cross(start, (1.0, 0.0, 0.0) if abs(start[0]) < 0.7 else (0.0, 1.0, 0.0)))
    return scale(math.atan2(norm(axis), cosine) / norm(axis), axis) if norm(axis) > 0 else ZERO


@kernel
def follow_roll(estimate: Estimate, pointed: Vec, reference: Reference) -> None:
    """Give the reference the body's own roll and roll rate, so that no controller fights them."""
    from_body = relative(estimate.attitude_wxyz, reference.attitude_wxyz)
    attitude = turned(estimate.attitude_wxyz, swing(pointed, rotate(from_body, pointed)))
    rate_rad_s = rotate(relative(attitude, reference.attitude_wxyz), reference.rate_rad_s)
    store(reference.attitude_wxyz, attitude)
    store(
        reference.rate_rad_s,
        add(rate_rad_s, scale(dot(pointed, sub(estimate.rate_rad_s, rate_rad_s)), pointed)),
    )


@kernel
def _sure_momentum_nms(
    model: Model, envelope: Envelope, estimate: Estimate, use: WheelUse, momentum_nms: Vec
) -> float:
    """How much of H is no error of the model's, and rolls the body more than the coasting wheels do anyway."""
    doubt_nms, coasting_nms = INERTIA_ERROR * norm(matvec(model.inertia_kg_m2, estimate.rate_rad_s)), 0.0
    for i in range(model.wheel_count):
        spin_nms = model.rotor_inertia_kg_m2[i] * use.speed_rad_s[i]
        doubt_nms += ALIGNMENT_ERROR * abs(spin_nms)
        coasting_nms += spin_nms * dot(envelope.lost_axis, model.axes[i])
    return norm(momentum_nms) - doubt_nms - abs(coasting_nms)


@kernel
def turn_to_rest(
    model: Model,
    envelope: Envelope,
    estimate: Estimate,
    use: WheelUse,
    rest: Rest,
    to_goal: Quat,
    momentum_nms: Vec,
) -> Vec:
    """The turn that brings the pointed axis to its target, or as near as allows the body to rest."""
    pointed = vec(use.pointed_axis)
    target = rotate(to_goal, pointed)
    square = cross(target, momentum_nms)
    elevation_rad = math.atan2(dot(target, momentum_nms), norm(square))
    if norm(square) < 1e-9 * norm(momentum_nms):
        square = swing(target, scale(-1.0, target))
    along = abs(dot(envelope.lost_axis, pointed))
    inertia_kg_m2 = abs(dot(envelope.lost_axis, matvec(model.inertia_kg_m2, pointed)))
    roll_per_nms = abs(math.sin(elevation_rad)) * along / inertia_kg_m2  # the mean rate over a turn
    if rest.tilt_rad:
        rolls = norm(momentum_nms) * roll_per_nms > 0.5 * rest.max_roll_rad_s
    else:
        rolls = (
            _sure_momentum_nms(model, envelope, estimate, use, momentum_nms) * roll_per_nms
            > rest.max_roll_rad_s
        )

    tilt_rad = abs(elevation_rad) - CONE_SHARE * math.acos(min(1.0, along))
    rest.tilt_rad = tilt_rad if rolls and tilt_rad > (0.0 if rest.tilt_rad else LEAST_TILT_RAD) else 0.0
    if rest.tilt_rad:
        turn_rad = scale(-math.copysign(tilt_rad, elevation_rad) / norm(square), square)
        target = rotate(turned((1.0, 0.0, 0.0, 0.0), turn_rad), target)
    return swing(pointed, target)
