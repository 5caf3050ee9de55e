"""Guidance with two wheels left: point one body axis, and let the turn about it go where momentum takes it.

The wheels hold no momentum along the normal n of their plane, so n · Jω = n · H whatever they do. With the
pointed axis held, the body therefore rolls about it until n is square to H, and comes to rest there. If no
roll can do that, it takes a tilt of the pointed axis as well. A failed wheel that still spins keeps the body
rolling until it has run down.
"""

import math

from drivers.runtime.kernel import kernel
from fsw.envelope import Envelope
from fsw.model import Model
from fsw.recovery.outlook import ALIGNMENT_ERROR, INERTIA_ERROR
from fsw.signals import Estimate, Reference, WheelUse
from fsw.vectors import (
    ZERO,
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

CONE_SHARE = 0.8  # at the very edge of the cone, the roll would take for ever to die away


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
def _elevation_rad(target: Vec, momentum_nms: Vec) -> float:
    """Of H above the plane that is square to the pointed axis, once that is on its target."""
    return math.atan2(dot(target, momentum_nms), norm(cross(target, momentum_nms)))


@kernel
def _cone_rad(envelope: Envelope, pointed: Vec) -> float:
    """The highest that the wheels' plane reaches above that one."""
    return math.acos(min(1.0, abs(dot(envelope.lost_axis, pointed))))


@kernel
def needed_tilt_rad(envelope: Envelope, pointed: Vec, target: Vec, momentum_nms: Vec) -> float:
    """How far the pointed axis must be off its target for some roll to bring H into the wheels' plane."""
    return max(0.0, abs(_elevation_rad(target, momentum_nms)) - CONE_SHARE * _cone_rad(envelope, pointed))


@kernel
def rolls_for_ever(envelope: Envelope, pointed: Vec, target: Vec, momentum_nms: Vec) -> bool:
    """On target, no roll brings H into the wheels' plane."""
    return abs(_elevation_rad(target, momentum_nms)) > _cone_rad(envelope, pointed)


@kernel
def fastest_roll_rad_s(
    model: Model, envelope: Envelope, pointed: Vec, target: Vec, momentum_nms: Vec
) -> float:
    """The mean roll rate on target, if H is all that it seems."""
    inertia_kg_m2 = dot(envelope.lost_axis, matvec(model.inertia_kg_m2, pointed))
    return abs(dot(target, momentum_nms) * dot(envelope.lost_axis, pointed) / inertia_kg_m2)


@kernel
def slowest_roll_rad_s(
    model: Model,
    envelope: Envelope,
    estimate: Estimate,
    use: WheelUse,
    target: Vec,
    momentum_nms: Vec,
    noise_nms: float,
) -> float:
    """The same, for as much of H as is no error of the model's and rolls the body more than coasting wheels do."""
    doubt_nms, coasting_nms = INERTIA_ERROR * norm(matvec(model.inertia_kg_m2, estimate.rate_rad_s)), 0.0
    for i in range(model.wheel_count):
        spin_nms = model.rotor_inertia_kg_m2[i] * use.speed_rad_s[i]
        doubt_nms += ALIGNMENT_ERROR * abs(spin_nms)
        coasting_nms += spin_nms * dot(envelope.lost_axis, model.axes[i])
    doubt_nms += abs(coasting_nms) + noise_nms
    if norm(momentum_nms) <= doubt_nms:
        return 0.0
    sure_nms = scale(1 - doubt_nms / norm(momentum_nms), momentum_nms)
    return fastest_roll_rad_s(model, envelope, vec(use.pointed_axis), target, sure_nms)


@kernel
def turn_to_tilted(pointed: Vec, target: Vec, momentum_nms: Vec, tilt_rad: float) -> Vec:
    """The turn that brings the pointed axis to its target, tilted by so much towards being square to H.

    Where the target lies near H, a slight error in H would swing the direction of that tilt far round. The turn after
    it would change the error, and never end. So the direction leans to the side on which the axis is already.
    """
    if not tilt_rad:
        return swing(pointed, target)
    up = scale(math.copysign(1 / norm(momentum_nms), dot(target, momentum_nms)), momentum_nms)
    side = add(target, scale(math.sin(tilt_rad), pointed))
    leaning = swing(up, side if norm(cross(up, side)) > 1e-9 else scale(-1.0, up))
    from_up_rad = norm(swing(up, target)) + tilt_rad
    return swing(
        pointed, rotate(turned((1.0, 0.0, 0.0, 0.0), scale(from_up_rad / norm(leaning), leaning)), up)
    )
