"""What a set of wheels could do between them: which axes they control, which they point, and what they can hold."""

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Matrix, PerWheel, PerWheelInt, Record, Vector
from fsw.allocation.coverage import find_lost_axes
from fsw.envelope import Envelope, find_envelope, fullness
from fsw.model import Model
from fsw.signals import WheelUse
from fsw.vectors import ZERO, Vec, add, cross, dot, matvec, norm, scale, store, sub, vec

LEAST_POINTABLE = 0.15  # under this, moving an axis would roll the body many times as fast
WELL_POINTED = 0.5


class Crew(Record):
    least_spread: float  # see `lost_below`
    wanted_axis: Vector  # to be pointed with two wheels left; zero for whichever suits them

    working: PerWheelInt
    spin_nms: PerWheel
    # All the momentum, at the present attitude and at the target.
    here_nms: Vector
    there_nms: Vector

    # How full the working wheels are, and will be once the idle rotors have run down.
    share_now: float
    share_in_the_end: float

    # Working space.
    idle_nms: Vector  # in the other rotors, until they have run down
    spread: Matrix
    lost_axes: Matrix
    use: WheelUse
    envelope: Envelope


@kernel
def count_lost_axes(model: Model, crew: Crew) -> int:
    count, axes = model.wheel_count, model.axes
    return find_lost_axes(
        count, axes, crew.working, model.controlled, crew.least_spread, crew.spread, crew.lost_axes
    )


@kernel
def fullness_alone(model: Model, crew: Crew) -> float:
    """The share of their top speed at which they hold the momentum: here or at the target, now or in the end."""
    idle_nms = ZERO
    for i in range(model.wheel_count):
        crew.use.effectiveness[i] = crew.working[i]
        idle_nms = add(idle_nms, scale(crew.spin_nms[i] * (1 - crew.working[i]), model.axes[i]))
    store(crew.idle_nms, idle_nms)
    find_envelope(model, crew.use, crew.envelope)
    now = in_the_end = 0.0
    for total_nms in (vec(crew.here_nms), vec(crew.there_nms)):
        now = max(now, fullness(crew.envelope, sub(total_nms, idle_nms)))
        in_the_end = max(in_the_end, fullness(crew.envelope, total_nms))
    crew.share_now, crew.share_in_the_end = now, in_the_end
    return max(now, in_the_end)


@kernel
def fullness_without(model: Model, crew: Crew, i: int, stray_nms: float) -> float:
    """After `fullness_alone`: the same for now without one of them, whose momentum may stray so far either way."""
    envelope, share = crew.envelope, 0.0
    capacity_nms = model.rotor_inertia_kg_m2[i] * model.max_speed_rad_s[i]
    for face in range(envelope.face_count):
        normal = vec(envelope.normals[face])
        along = dot(normal, model.axes[i])
        room_nms = max(envelope.momentum_nms[face] - abs(along) * capacity_nms, 1e-30)
        for total_nms in (vec(crew.here_nms), vec(crew.there_nms)):
            held_nms = dot(normal, sub(total_nms, crew.idle_nms)) - along * crew.spin_nms[i]
            share = max(share, (abs(held_nms) + abs(along) * stray_nms) / room_nms)
    return share


@kernel
def axis_to_point(model: Model, crew: Crew) -> Vec:
    """The wanted axis if two wheels can point it; else z if they do so well; else the best of x, y, z."""
    normal = ZERO
    for i in range(model.wheel_count):
        for j in range(i):
            across = cross(model.axes[i], model.axes[j])
            if crew.working[i] and crew.working[j] and norm(across) > norm(normal):
                normal = across
    best, best_merit = ZERO, 0.0
    for axis in (vec(crew.wanted_axis), (0.0, 0.0, 1.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)):
        rolling = matvec(model.inertia_kg_m2, axis)
        merit = abs(dot(normal, rolling)) / (norm(normal) * norm(rolling)) if norm(axis) else 0.0
        if merit > (LEAST_POINTABLE if axis == vec(crew.wanted_axis) else WELL_POINTED):
            return axis
        if merit > best_merit:
            best, best_merit = axis, merit
    return best
