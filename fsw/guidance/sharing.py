"""Shares a momentum, or a torque, between the body and the wheels, so that the body moves most nearly as wanted."""

from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, Record
from fsw.model import Model
from fsw.vectors import Vec, dot, matvec, norm, scale, sub

SWEEPS = 30  # over the wheels, one at a time; each about halves the error of a body that is not very slender


class Sharing(Record):
    """In N m s to find a rate, or in N m to find an acceleration."""

    most: PerWheel  # that each wheel can take, either way
    taken: PerWheel  # a first guess, and then the answer


@kernel
def nearest_motion(model: Model, sharing: Sharing, total: Vec, wanted: Vec) -> Vec:
    """J⁻¹ (total − what the wheels take), as near to `wanted` as they allow. Distance is measured as energy."""
    for i in range(model.wheel_count):
        total = sub(total, scale(sharing.taken[i], model.axes[i]))
    motion = matvec(model.inverse_inertia, total)
    for _ in range(SWEEPS):
        for i in range(model.wheel_count):
            per_unit, most = matvec(model.inverse_inertia, model.axes[i]), sharing.most[i]
            if norm(per_unit) > 0:
                step = dot(model.axes[i], sub(motion, wanted)) / dot(model.axes[i], per_unit)
                step = min(most, max(-most, sharing.taken[i] + step)) - sharing.taken[i]
                sharing.taken[i] += step
                motion = sub(motion, scale(step, per_unit))
    return motion
