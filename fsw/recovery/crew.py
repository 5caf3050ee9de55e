"""What a set of wheels could do between them: which axes they control, which they point, and what they can hold."""

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Matrix, PerWheelInt, Record, Vector
from fsw.allocation.coverage import find_lost_axes
from fsw.envelope import Envelope, find_envelope, fullness
from fsw.model import Model
from fsw.signals import WheelUse
from fsw.vectors import ZERO, Vec, cross, dot, matvec, norm, vec

LEAST_POINTABLE = 0.15  # under this, moving an axis would roll the body many times as fast
WELL_POINTED = 0.5


class Crew(Record):
    least_spread: float  # see `lost_below`
    wanted_axis: Vector  # to be pointed with two wheels left; zero for whichever suits them

    working: PerWheelInt
    # All the momentum, which they will have to hold once the others have run down: here, and at the target.
    here_nms: Vector
    there_nms: Vector

    # Working space.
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
    """The share of their top speed at which they hold all the momentum, at the worse of the two attitudes."""
    for i in range(model.wheel_count):
        crew.use.effectiveness[i] = crew.working[i]
    find_envelope(model, crew.use, crew.envelope)
    return max(fullness(crew.envelope, vec(crew.here_nms)), fullness(crew.envelope, vec(crew.there_nms)))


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
