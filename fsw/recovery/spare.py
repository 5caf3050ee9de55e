"""How much of a probe the working wheels can cancel, with the torque and the room that they have left."""

import math

from drivers.runtime.kernel import kernel
from fsw.model import Model
from fsw.signals import WheelUse
from fsw.vectors import Vec, cross, dot, scale

SPARE_SHARE = 0.9  # of a wheel's torque, and of its top speed: the rest is for pointing
FILLING_LATENCIES = 5.0  # in which a wheel closes on that speed, a little slower than the allocator lets it
PARALLEL = 1e-6


@kernel
def _most_nm(model: Model, use: WheelUse, i: int, side: float) -> float:
    """The net torque that a working rotor can take on that side."""
    motor_nm = SPARE_SHARE * abs(use.effectiveness[i]) * use.max_torque_nm[i] + side * use.bias_nm[i]
    room_rad_s = SPARE_SHARE * model.max_speed_rad_s[i] - side * use.speed_rad_s[i] * model.stores_momentum
    filling_nm = model.rotor_inertia_kg_m2[i] * room_rad_s / (FILLING_LATENCIES * model.latency_s)
    return max(0.0, min(motor_nm, filling_nm) if model.stores_momentum else motor_nm)


@kernel
def _most_through_nm(model: Model, use: WheelUse, probed: int, normal: Vec, direction: Vec) -> float:
    """Along `direction`, up to the face of the others' torques that has this normal."""
    through, most_nm = dot(normal, direction), 0.0
    if abs(through) < PARALLEL:
        return math.inf
    for i in range(model.wheel_count):
        along = dot(normal, model.axes[i]) / through
        if i != probed and use.effectiveness[i] != 0:
            most_nm += abs(along) * _most_nm(model, use, i, math.copysign(1.0, along))
    return most_nm


@kernel
def cancellable_nm(model: Model, use: WheelUse, probed: int, side: float) -> float:
    """The largest net torque of that sign on the probed rotor. Infinite unless all three axes are controlled."""
    direction, most_nm = scale(-side, model.axes[probed]), math.inf
    for a in range(model.wheel_count if model.controlled_count == 3 else 0):
        for b in range(a):
            normal = cross(model.axes[a], model.axes[b])
            most_nm = min(most_nm, _most_through_nm(model, use, probed, normal, direction))
    return most_nm
