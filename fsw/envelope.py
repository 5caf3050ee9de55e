"""The torque and the momentum that the usable wheels can reach together.

Each set is a sum of line segments, one per wheel. Its faces are normal to pairs of wheel axes, and a face
lies as far out as all the wheels can push along its normal.
"""

import math
from typing import Annotated

import numpy as np

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Matrix, PerWheel, Record, Vector
from fsw.model import Model, available_torque_nm, least_torque_nm
from fsw.signals import WheelUse
from fsw.vectors import Vec, cross, dot, matvec, norm, scale, store, sub, vec
from hil_configs.schema.base import MAX_WHEELS
from hil_configs.schema.config import FlightConfig

MAX_EDGES = MAX_WHEELS + 3
MAX_FACES = MAX_EDGES * (MAX_EDGES - 1) // 2
INDEPENDENT = 0.02  # an axis within about 1° of the others' span adds no direction
CLEAR_OF_LEAST = (
    1.5  # at its least speed a one-way wheel cannot brake at all, but a slew may still speed it up
)
OUTDATED_SHARE = 0.01  # a change in the torque left at a wheel's speed that is worth a new envelope
# Of the top speed, kept below the allocator's limit: for the controller, and at rest also for a change of course.
MOVING_RESERVE, RESTING_RESERVE = 0.01, 0.02


class Envelope(Record):
    reachable: Matrix  # projects onto the directions in which there is any torque
    lost_axis: Vector  # with two wheels left, the normal to their plane
    steered: Matrix  # then turns a torque into the one in that plane that moves the pointed axis alike
    edges: Annotated[Floats, "f8", (MAX_EDGES, 3)]
    face_count: int
    normals: Annotated[Floats, "f8", (MAX_FACES, 3)]
    torque_nm: Annotated[Floats, "f8", (MAX_FACES,)]
    momentum_nms: Annotated[Floats, "f8", (MAX_FACES,)]
    available_nm: PerWheel  # at the speeds that it was found for
    weakest_torque_nm: float
    weakest_acceleration_rad_s2: float
    least_momentum_nms: float  # that fits in every direction


def momentum_noise_nms(model: Model) -> float:
    """One sigma of the total momentum, as one sample of the gyro and of each tachometer gives it."""
    rotors_nms = model.rotor_inertia_kg_m2 * model.speed_noise_rad_s * model.stores_momentum
    return math.hypot(*rotors_nms, float(np.linalg.norm(model.inertia_kg_m2, 2)) * model.gyro_noise_rad_s)


def speed_shares(config: FlightConfig) -> tuple[float, float]:
    """How full the wheels may be made with the body at rest, and while it turns."""
    limit = config.allocator.speed_limit_share
    return limit * (1 - RESTING_RESERVE), limit * (1 - MOVING_RESERVE)


@kernel
def _find_reachable(model: Model, use: WheelUse, envelope: Envelope) -> None:
    """Gram–Schmidt over the usable axes, the most independent first."""
    for row in range(3):
        store(envelope.reachable[row], (0.0, 0.0, 0.0))
    for _ in range(3 - use.lost_axes if norm(use.pointed_axis) else 3):
        best = (0.0, 0.0, 0.0)
        for i in range(model.wheel_count):
            axis = matvec(model.controlled, model.axes[i])
            fresh = sub(axis, matvec(envelope.reachable, axis))
            if use.effectiveness[i] != 0 and norm(fresh) > max(norm(best), INDEPENDENT):
                best = fresh
        if norm(best) > 0:
            for row in range(3):
                for column in range(3):
                    envelope.reachable[row, column] += best[row] * best[column] / dot(best, best)


@kernel
def _find_steered(model: Model, use: WheelUse, envelope: Envelope) -> None:
    """What the wheels cannot give is made up by a torque that only rolls the body about the pointed axis."""
    rolling = matvec(model.inertia_kg_m2, use.pointed_axis)
    lost = sub(rolling, matvec(envelope.reachable, rolling))
    size = norm(lost)
    store(envelope.lost_axis, scale(1 / size if size else 0.0, lost))
    for row in range(3):
        store(envelope.steered[row], scale(-rolling[row] / size**2 if size else 0.0, lost))
        envelope.steered[row, row] += 1


@kernel
def _available_nm(model: Model, use: WheelUse, i: int) -> float:
    """The set is symmetric, so a wheel counts with what it has in its weaker direction."""
    speed_rad_s = min(abs(use.speed_rad_s[i]), model.max_speed_rad_s[i])
    braking_nm = -least_torque_nm(model, i, max(speed_rad_s, CLEAR_OF_LEAST * model.least_speed_rad_s[i]))
    return min(available_torque_nm(model, i, speed_rad_s), braking_nm)


@kernel
def is_outdated(model: Model, use: WheelUse, envelope: Envelope) -> bool:
    """Whether the wheels' speeds have changed the torque that they have left."""
    outdated = False
    for i in range(model.wheel_count if model.torque_falls else 0):
        change_nm = _available_nm(model, use, i) - envelope.available_nm[i]
        outdated |= abs(change_nm) > OUTDATED_SHARE * envelope.available_nm[i]
    return outdated


@kernel
def find_envelope(model: Model, use: WheelUse, envelope: Envelope) -> None:
    _find_reachable(model, use, envelope)
    _find_steered(model, use, envelope)
    count = 0
    for i in range(model.wheel_count):
        envelope.available_nm[i] = _available_nm(model, use, i)
        if use.effectiveness[i] != 0:
            store(envelope.edges[count], matvec(envelope.reachable, model.axes[i]))
            count += 1
    for axis in range(3):  # where the set is flat, the directions out of it make faces of its edges
        store(envelope.edges[count], scale(-1.0, envelope.reachable[axis]))
        envelope.edges[count, axis] += 1
        count += 1

    faces = 0
    envelope.weakest_torque_nm = envelope.weakest_acceleration_rad_s2 = envelope.least_momentum_nms = math.inf
    for a in range(count):
        for b in range(a):
            normal = matvec(envelope.reachable, cross(envelope.edges[a], envelope.edges[b]))
            if norm(normal) < 1e-6:
                continue
            normal = scale(1 / norm(normal), normal)
            torque_nm = momentum_nms = 0.0
            for i in range(model.wheel_count):
                if use.effectiveness[i] != 0:
                    share = abs(dot(normal, model.axes[i]))
                    most_nm = min(use.max_torque_nm[i], envelope.available_nm[i])
                    torque_nm += share * abs(use.effectiveness[i]) * most_nm
                    momentum_nms += share * model.rotor_inertia_kg_m2[i] * model.max_speed_rad_s[i]
            store(envelope.normals[faces], normal)
            envelope.torque_nm[faces] = torque_nm
            envelope.momentum_nms[faces] = momentum_nms if model.stores_momentum else math.inf
            envelope.least_momentum_nms = min(envelope.least_momentum_nms, envelope.momentum_nms[faces])
            faces += 1
            inertia_kg_m2 = norm(matvec(model.controlled, matvec(model.inertia_kg_m2, normal)))
            envelope.weakest_torque_nm = min(envelope.weakest_torque_nm, torque_nm)
            envelope.weakest_acceleration_rad_s2 = min(
                envelope.weakest_acceleration_rad_s2, torque_nm / inertia_kg_m2
            )
    envelope.face_count = faces
    if faces == 0:
        envelope.weakest_torque_nm = envelope.weakest_acceleration_rad_s2 = 0.0


@kernel
def fullness(envelope: Envelope, held_nms: Vec) -> float:
    """The least share of their top speed at which the usable wheels hold as much of this as lies in their span."""
    share = 0.0
    for face in range(envelope.face_count):
        share = max(share, abs(dot(envelope.normals[face], held_nms)) / envelope.momentum_nms[face])
    return share


@kernel
def reach(
    envelope: Envelope, extent: Floats, share: float, start: Vec, direction: Vec, margin: float
) -> float:
    """How many times `direction` fits between `start` and the boundary of the torque or momentum `extent`.

    The set is first shrunk to `share` and then by `margin`. Some of what the whole set has left is always
    granted, and never less than a twentieth, so that a plan can still be made from outside it.
    """
    times = math.inf if envelope.face_count else 0.0
    for face in range(envelope.face_count):
        normal = vec(envelope.normals[face])
        along = dot(normal, direction)
        if along != 0:
            taken = margin + math.copysign(1.0, along) * dot(normal, start)
            room = max(
                share * extent[face] - taken, 0.5 * share * (extent[face] - taken), 0.05 * extent[face]
            )
            times = min(times, room / abs(along))
    return times
