"""A wheel whose friction has risen far will soon stop by itself, and throw its momentum into the body.

Where the others could not catch that, the torquers first bring the wheel to rest. Then it is switched off.
"""

from collections.abc import Callable

from drivers.runtime.kernel import kernel
from fsw.magnetic.signals import Rods
from fsw.magnetic.wheels_left import WheelsLeft
from fsw.model import Model
from fsw.signals import Diagnosis, Health, WheelUse
from fsw.stage import Context, Outcome

AT_REST_S = 15.0  # of the torquers' torque: the body can take so little momentum
EASED_SHARE = 0.5  # of the limit, under which the friction must fall for the wheel to be kept after all


@kernel
def is_worn(
    model: Model, found: Diagnosis, use: WheelUse, left: WheelsLeft, i: int, worn_share: float
) -> bool:
    limit_nm = worn_share * model.max_torque_nm[i] * (EASED_SHARE if left.unloading[i] else 1.0)
    if found.health[i] == Health.SUSPECT.value:  # its sizes are provisional
        return left.unloading[i] > 0 and use.effectiveness[i] != 0
    return (
        found.health[i] == Health.FAULTY.value
        and found.friction_nm[i] > limit_nm
        and use.effectiveness[i] != 0
    )


@kernel
def can_go(model: Model, use: WheelUse, rods: Rods, i: int) -> bool:
    return (
        not use.needed[i]
        or abs(model.rotor_inertia_kg_m2[i] * use.speed_rad_s[i]) < AT_REST_S * rods.typical_nm
    )


@kernel
def note_worn(
    model: Model, found: Diagnosis, use: WheelUse, rods: Rods, left: WheelsLeft, worn_share: float
) -> bool:
    """True if a wheel is newly to be unloaded, no longer is, or can be switched off."""
    news = False
    for i in range(model.wheel_count):
        worn = is_worn(model, found, use, left, i, worn_share)
        left.can_go[i] = worn and can_go(model, use, rods, i)
        news |= worn != left.unloading[i] or left.can_go[i] > 0
        left.unloading[i] = worn
    return news


class Unloading:
    def __init__(self, context: Context, left: WheelsLeft, switch_off: Callable[[int], Outcome]) -> None:
        self._context, self._left, self._switch_off = context, left, switch_off
        self._told: set[int] = set()

    def report(self) -> None:
        context, left = self._context, self._left
        for i in range(context.model.wheel_count):
            number, device = i + 1, f"wheel{i + 1}"
            if left.can_go[i]:
                left.can_go[i] = left.unloading[i] = 0
                text = f"wheel {number} drags too much to be relied on: switched off until it is readmitted by command"
                context.emit("warning", "wheel_retired", text, device)
                self._switch_off(number)
            elif left.unloading[i] and i not in self._told:
                text = f"wheel {number} drags too much to be relied on: the torquers are bringing it to rest"
                context.emit("warning", "wheel_unloading", text, device)
        self._told = set(left.unloading.nonzero()[0].tolist())
