"""When there is so much momentum that the wheels could not hold ω × H off: in a tumble, or with only two left.

A loop that falls short of that torque, or gives it late, feeds the motion that it means to stop. So it is left to
act, since it does no work. Each wheel only damps the rate about its own axis, which takes energy out however the
torque is clipped.

A body at rest on two wheels can turn about H, and about the normal n of their plane, and still be at rest afterwards.
By those two turns the pointed axis creeps to its target, or as near to it as the body can rest.
"""

from drivers.runtime.kernel import kernel
from fsw.envelope import Envelope
from fsw.guidance.momentum import Burden, is_passable, nearest_holdable_turn
from fsw.model import Model
from fsw.vectors import ZERO, Vec, add, cross, dot, matvec, norm, scale, sub

ROLL_LAG_RAD = 0.25  # the most that the body may roll within the loop's latency
RELIEF_SHARE = 0.8  # of each limit, under which the body is held firmly again
ROLL_COST = 0.25  # of a roll, against a miss of the pointed axis by the same angle


@kernel
def is_laden(
    model: Model, envelope: Envelope, burden: Burden, pointed: Vec, momentum_nms: Vec, was_laden: int
) -> bool:
    """Whether holding the pointed axis could outrun the loop, or take more torque or speed than the wheels have."""
    size_nms, share = norm(momentum_nms), RELIEF_SHARE if was_laden else 1.0
    inertia_kg_m2 = abs(dot(envelope.lost_axis, matvec(model.inertia_kg_m2, pointed)))
    roll_rad_s = (size_nms + abs(dot(envelope.lost_axis, burden.idle_nms))) / inertia_kg_m2
    held_nms = size_nms + norm(matvec(envelope.reachable, burden.idle_nms))
    return (
        roll_rad_s * model.latency_s > share * ROLL_LAG_RAD
        or roll_rad_s * size_nms > share * envelope.weakest_torque_nm
        or held_nms > share * burden.moving_share * envelope.least_momentum_nms
    )


@kernel
def is_tumbling(envelope: Envelope, rate_rad_s: Vec, momentum_nms: Vec, was_laden: int) -> bool:
    share = RELIEF_SHARE if was_laden else 1.0
    return norm(rate_rad_s) * norm(momentum_nms) > share * envelope.weakest_torque_nm


@kernel
def restful_part(envelope: Envelope, pointed: Vec, momentum_nms: Vec, turn: Vec) -> Vec:
    """The turn, or rate, about H and n that moves the pointed axis most nearly as this one does."""
    barred = cross(envelope.lost_axis, momentum_nms)
    if norm(barred) == 0:
        return ZERO
    giving_way = add(barred, scale((1 / ROLL_COST - 1) * dot(barred, pointed), pointed))
    return sub(turn, scale(dot(barred, turn) / dot(barred, giving_way), giving_way))


@kernel
def restful_turn(envelope: Envelope, burden: Burden, pointed: Vec, momentum_nms: Vec, turn_rad: Vec) -> Vec:
    """The same, and short of any attitude at which a wheel would overflow."""
    turn_rad = restful_part(envelope, pointed, momentum_nms, turn_rad)
    if is_passable(envelope, burden, momentum_nms, turn_rad):
        return turn_rad
    turn_rad, _ = nearest_holdable_turn(envelope, burden, momentum_nms, turn_rad)
    return restful_part(envelope, ZERO, momentum_nms, turn_rad)
