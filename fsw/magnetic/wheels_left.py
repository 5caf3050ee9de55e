"""The geometry of the wheels that work, as the torquers' laws need it."""

from itertools import product

import numpy as np

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Matrix, PerWheel, PerWheelInt, Record, Vector, VectorPerWheel
from fsw.model import Model
from fsw.signals import Goal, WheelUse
from fsw.vectors import Vec, dot

CLEAR_SHARE = 0.02  # of the top speed


class WheelsLeft(Record):
    working: PerWheelInt
    unloading: PerWheelInt  # it still works, but is to be brought to rest
    can_go: PerWheelInt  # and it is near enough to rest to be switched off
    lost_axes: int
    capacity_nms: PerWheel  # 0 for a wheel that is to hold nothing
    best_nms: Vector  # the momentum at which they are best kept
    shares: VectorPerWheel  # a wheel's momentum, for each unit of what they all hold

    # The body's rate is `steered @ rate + drift @ momentum`: the wheels choose the first part, and not the second.
    steered: Matrix
    drift: Matrix
    drift_per_nms: float  # the largest gain of `drift`


def survey(model: Model, use: WheelUse, goal: Goal, left: WheelsLeft, most_idle_nms: float) -> None:
    """`most_idle_nms` is what a wheel may hold merely to keep turning."""
    left.working[:], left.lost_axes = use.effectiveness != 0, use.lost_axes
    holding = (left.working > 0) & (left.unloading == 0)
    left.capacity_nms[:] = holding * model.rotor_inertia_kg_m2 * model.max_speed_rad_s
    axes = model.axes.T * left.working
    directions, sizes, back = np.linalg.svd(axes)
    rank = min(3 - use.lost_axes, int(np.sum(sizes > 1e-6)))
    left.shares[:] = back[:rank].T / sizes[:rank] @ directions[:, :rank].T

    lost = directions[:, rank:].T
    free = np.linalg.pinv(lost @ model.inertia_kg_m2) if rank < 3 else np.zeros((3, 0))
    left.drift[:] = free @ lost
    left.steered[:] = np.eye(3) - left.drift @ model.inertia_kg_m2
    left.drift_per_nms = float(np.linalg.norm(left.drift, 2))
    left.best_nms[:] = (
        _clear_of_rest_nms(model, goal, left, most_idle_nms) if left.working.sum() == rank else 0
    )


def _clear_of_rest_nms(model: Model, goal: Goal, left: WheelsLeft, most_nms: float) -> Floats:
    """With no wheel to spare, only the torquers can keep the rotors turning, and so out of the grip of friction.

    Each may turn either way. The choice is that which takes the least torque to carry round with the goal.
    """
    sticks = (left.capacity_nms > 0) & (model.breakaway_friction_nm > 0)
    spins_nms = np.minimum(CLEAR_SHARE * left.capacity_nms[sticks, None], most_nms) * model.axes[sticks]
    choices_nms = np.array(list(product((1.0, -1.0), repeat=len(spins_nms)))) @ spins_nms
    carrying_nm = np.linalg.norm(np.cross(goal.rate_rad_s, choices_nms), axis=1)
    return choices_nms[np.argmin(carrying_nm)]


@kernel
def has_changed(model: Model, use: WheelUse, left: WheelsLeft) -> bool:
    changed = use.lost_axes != left.lost_axes
    for i in range(model.wheel_count):
        changed |= (use.effectiveness[i] != 0) != left.working[i]
    return changed


@kernel
def fullest_share(model: Model, left: WheelsLeft, momentum_nms: Vec) -> float:
    """Of its top speed, which the fastest wheel needs for them to hold this."""
    fullest = 0.0
    for i in range(model.wheel_count):
        capacity_nms = model.rotor_inertia_kg_m2[i] * model.max_speed_rad_s[i]
        fullest = max(fullest, abs(dot(left.shares[i], momentum_nms)) / capacity_nms)
    return fullest
