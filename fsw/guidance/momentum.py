"""Which attitudes and rates the wheels can hold the momentum at.

The total momentum H is fixed in space, so the attitude decides where it lies in the body. At rest the usable wheels
must hold all of it, less what the other rotors still carry. Each face of their envelope therefore bars H from a cap
of directions about its normal. A turn about H is always free.
"""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record, Vector
from fsw.envelope import MAX_FACES, Envelope, fullness
from fsw.guidance.sharing import Sharing, nearest_motion
from fsw.model import Model, total_momentum_nms
from fsw.signals import Estimate, WheelUse
from fsw.vectors import (
    ZERO,
    Quat,
    Vec,
    add,
    conjugate,
    cross,
    dot,
    matvec,
    norm,
    rotate,
    scale,
    store,
    sub,
    turned,
    vec,
)

PATH_POINTS = 12
SETTLING_LAG_RAD = 0.3  # phase that delay may take from the law that brings the body to rest
LONE_GAIN = 5.0  # brings that law up to the slowest rate where the other two moments differ by half


class Burden(Record):
    """The momentum that guidance has to find room for."""

    resting_share: float  # of their top speed, up to which the wheels may be filled at rest
    moving_share: float  # and while the body turns
    smoothing_s: float
    noise_nms: float  # of one sample of H
    jump_nms: float  # a larger change is not smoothed

    inertial_nms: Vector  # H, smoothed
    idle_nms: Vector  # in the rotors that are not in use
    sharing: Sharing

    # The caps near the reference, each as a limit on its turn: dot(towards, turn) <= room.
    cap_count: int
    towards: Annotated[Floats, "f8", (2 * MAX_FACES, 3)]
    room_rad: Annotated[Floats, "f8", (2 * MAX_FACES,)]


@kernel
def follow_momentum(model: Model, estimate: Estimate, use: WheelUse, burden: Burden, step_s: float) -> None:
    """An endless step starts afresh. So does a jump, which H cannot make: what came before may have been wrong."""
    body_nms = total_momentum_nms(model, vec(estimate.rate_rad_s), use.speed_rad_s)
    change_nms = sub(rotate(estimate.attitude_wxyz, body_nms), burden.inertial_nms)
    weight = 1.0 if norm(change_nms) > burden.jump_nms else min(1.0, step_s / burden.smoothing_s)
    store(burden.inertial_nms, add(burden.inertial_nms, scale(weight, change_nms)))
    idle_nms = ZERO
    for i in range(model.wheel_count if model.stores_momentum else 0):
        if use.effectiveness[i] == 0:
            idle_nms = add(idle_nms, scale(model.rotor_inertia_kg_m2[i] * use.speed_rad_s[i], model.axes[i]))
    store(burden.idle_nms, idle_nms)


@kernel
def momentum_at(burden: Burden, attitude_wxyz: Quat) -> Vec:
    return rotate(conjugate(attitude_wxyz), burden.inertial_nms)


@kernel
def fullness_after(envelope: Envelope, burden: Burden, momentum_nms: Vec, turn_rad: Vec) -> float:
    """How full the wheels would be at rest after this turn."""
    after_nms = rotate(turned((1.0, 0.0, 0.0, 0.0), scale(-1.0, turn_rad)), momentum_nms)
    return fullness(envelope, sub(after_nms, burden.idle_nms))


@kernel
def is_passable(envelope: Envelope, burden: Burden, momentum_nms: Vec, turn_rad: Vec) -> bool:
    """Whether the wheels can hold the momentum all along this turn."""
    if norm(momentum_nms) + norm(burden.idle_nms) <= burden.resting_share * envelope.least_momentum_nms:
        return True
    for point in range(PATH_POINTS, -1, -1):
        most = burden.resting_share if point == PATH_POINTS else burden.moving_share
        if fullness_after(envelope, burden, momentum_nms, scale(point / PATH_POINTS, turn_rad)) > most:
            return False
    return True


@kernel
def _find_caps(envelope: Envelope, burden: Burden, momentum_nms: Vec) -> None:
    size_nms, burden.cap_count = norm(momentum_nms), 0
    for side in range(2 * envelope.face_count):
        normal = scale(1.0 - 2 * (side % 2), envelope.normals[side // 2])
        most_nms = burden.resting_share * envelope.momentum_nms[side // 2] + dot(normal, burden.idle_nms)
        towards = cross(normal, momentum_nms)
        if most_nms < size_nms and norm(towards) > 0:
            apart_rad = math.atan2(norm(towards), dot(normal, momentum_nms))
            store(burden.towards[burden.cap_count], scale(1 / norm(towards), towards))
            burden.room_rad[burden.cap_count] = apart_rad - math.acos(max(-1.0, most_nms / size_nms))
            burden.cap_count += 1


@kernel
def nearest_holdable_turn(
    envelope: Envelope, burden: Burden, momentum_nms: Vec, turn_rad: Vec
) -> tuple[Vec, bool]:
    """The turn nearest to `turn_rad` that enters no cap, and whether there is one.

    Each cap is replaced by its tangent, which leaves a polygon in the plane square to H. As the reference moves
    the tangents turn, so it slides round a cap where it can, and stops where it is nearest to the target.
    """
    _find_caps(envelope, burden, momentum_nms)
    best_rad, best_miss_rad, barred = ZERO, math.inf, False
    for cap in range(burden.cap_count):
        towards = vec(burden.towards[cap])
        over_rad = dot(towards, turn_rad) - burden.room_rad[cap]
        if over_rad <= 0:
            continue
        barred, foot_rad = True, sub(turn_rad, scale(over_rad, towards))
        edge = scale(1 / norm(momentum_nms), cross(momentum_nms, towards))
        lowest_rad, highest_rad = -math.pi, math.pi
        for other in range(burden.cap_count):
            slope = dot(burden.towards[other], edge)
            left_rad = burden.room_rad[other] - dot(burden.towards[other], foot_rad) + 1e-9
            if slope >= 0:
                highest_rad = min(highest_rad, left_rad / max(slope, 1e-12))
            else:
                lowest_rad = max(lowest_rad, left_rad / min(slope, -1e-12))
        slide_rad = min(highest_rad, max(lowest_rad, 0.0))
        if lowest_rad <= highest_rad and math.hypot(over_rad, slide_rad) < best_miss_rad:
            best_rad, best_miss_rad = add(foot_rad, scale(slide_rad, edge)), math.hypot(over_rad, slide_rad)
    return (best_rad, best_miss_rad < math.inf) if barred else (turn_rad, True)


@kernel
def attainable_rate(
    model: Model, use: WheelUse, burden: Burden, momentum_nms: Vec, wanted_rad_s: Vec, share: float
) -> Vec:
    """The rate nearest to the wanted one at which the wheels hold the rest, within `share` of their top speed."""
    sharing = burden.sharing
    for i in range(model.wheel_count):
        inertia_kg_m2 = model.rotor_inertia_kg_m2[i] * (use.effectiveness[i] != 0)
        sharing.taken[i] = inertia_kg_m2 * use.speed_rad_s[i]
        sharing.most[i] = share * inertia_kg_m2 * model.max_speed_rad_s[i]
    return nearest_motion(model, sharing, sub(momentum_nms, burden.idle_nms), wanted_rad_s)


@kernel
def mean_inertia_kg_m2(model: Model) -> float:
    inverse = model.inverse_inertia
    return model.controlled_count / (inverse[0, 0] + inverse[1, 1] + inverse[2, 2])


@kernel
def settling_rate(model: Model, use: WheelUse, burden: Burden, momentum_nms: Vec, lag_s: float) -> Vec:
    """The slowest rate that the wheels allow, and a turn that brings H to where they can hold more of it.

    With the slowest rate w, a further rate d changes the body's energy at d · (w × H), so d is chosen against that.
    """
    slowest_rad_s = attainable_rate(model, use, burden, momentum_nms, ZERO, burden.resting_share)
    size_nms, inertia_kg_m2 = norm(momentum_nms), mean_inertia_kg_m2(model)
    if size_nms == 0:
        return slowest_rad_s
    pace_per_s = min(size_nms / inertia_kg_m2, SETTLING_LAG_RAD / lag_s)
    uphill = matvec(model.inverse_inertia, cross(slowest_rad_s, momentum_nms))
    wanted_rad_s = sub(slowest_rad_s, scale(pace_per_s * (inertia_kg_m2 / size_nms) ** 2, uphill))
    wanted_rad_s = attainable_rate(model, use, burden, momentum_nms, wanted_rad_s, burden.moving_share)
    further_rad_s = sub(wanted_rad_s, slowest_rad_s)
    if use.lost_axes < 2 or norm(further_rad_s) == 0:
        return wanted_rad_s
    # A lone wheel near a principal axis has a hold on the nutation only by its square, so it must act far harder.
    boost = LONE_GAIN * size_nms / norm(matvec(model.inertia_kg_m2, slowest_rad_s))
    boost = max(1.0, min(boost, norm(slowest_rad_s) / norm(further_rad_s)))
    return add(slowest_rad_s, scale(boost, further_rad_s))
