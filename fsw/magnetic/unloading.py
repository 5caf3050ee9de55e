"""A wheel whose friction has risen far will soon stop by itself, and throw its momentum into the body.

Where the others could not catch that, the torquers first bring the wheel to rest. Then it is switched off.
"""

from collections.abc import Callable

from drivers.rig import WheelCommands
from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, Record
from fsw.magnetic.signals import Rods
from fsw.magnetic.wheels_left import WheelsLeft
from fsw.model import Model, friction_nm
from fsw.signals import Diagnosis, Health, Tick, WheelUse
from fsw.stage import Context, Outcome
from fsw.vectors import Vec, dot

AT_REST_S = 15.0  # of the torquers' torque: the body can take so little momentum
STOPPED_TIMES = 3.0  # that much, from a wheel that has stopped anyway and would only stick and slip
EASED_SHARE = 0.5  # of the limit, under which the friction must fall for the wheel to be kept after all
STRAIN_S = 60.0  # over which a wheel's command and speed are averaged
STRAIN_TIMES = 3.0  # the limit of friction: the strain that counts in a wheel that is not under suspicion
FAST_SHARE = 0.5  # of the top speed: above it, back-EMF may strain a sound motor
WEAKEST_SHARE = 0.1  # of its command, which even a weak motor turns into speed


class Wear(Record):
    worn_share: float
    mean_command_nm: PerWheel  # beyond the stated friction
    mean_speed_rad_s: PerWheel


@kernel
def _strain_nm(model: Model, tick: Tick, commands: WheelCommands, use: WheelUse, wear: Wear, i: int) -> float:
    """The torque that gains it no speed. At a steady speed, friction is easily taken for another fault."""
    weight, speed_rad_s = min(1.0, tick.elapsed_s / STRAIN_S), use.speed_rad_s[i]
    command_nm = commands.torque_nm[i] - friction_nm(model, i, speed_rad_s)
    wear.mean_command_nm[i] += weight * (command_nm - wear.mean_command_nm[i])
    wear.mean_speed_rad_s[i] += weight * (speed_rad_s - wear.mean_speed_rad_s[i])
    if abs(speed_rad_s) > FAST_SHARE * model.max_speed_rad_s[i]:
        return 0.0
    gaining_nm = model.rotor_inertia_kg_m2[i] * (speed_rad_s - wear.mean_speed_rad_s[i]) / STRAIN_S
    return abs(wear.mean_command_nm[i]) - abs(gaining_nm) / WEAKEST_SHARE


@kernel
def _is_worn(model: Model, found: Diagnosis, left: WheelsLeft, wear: Wear, i: int, strain_nm: float) -> bool:
    limit_nm = wear.worn_share * model.max_torque_nm[i] * (EASED_SHARE if left.unloading[i] else 1.0)
    suspect = found.health[i] == Health.SUSPECT.value
    if strain_nm > limit_nm * (1.0 if suspect or left.unloading[i] else STRAIN_TIMES):
        return True
    if suspect:  # its sizes are provisional
        return left.unloading[i] > 0
    # A later probe may call the same drag a bias.
    drag_nm = found.friction_nm[i] + left.unloading[i] * abs(found.bias_nm[i])
    return found.health[i] == Health.FAULTY.value and drag_nm > limit_nm


@kernel
def _is_last(model: Model, use: WheelUse, left: WheelsLeft, i: int) -> bool:
    """With no wheel nothing can be pointed, so the last is flown for as long as it turns."""
    last = True
    for other in range(model.wheel_count):
        last &= other == i or use.effectiveness[other] == 0 or left.unloading[other] > 0
    return last


@kernel
def _is_empty(model: Model, use: WheelUse, rods: Rods, left: WheelsLeft, i: int, stored_nms: Vec) -> bool:
    """By its share of what is stored. Its speed alone would not do: a probe may swing that through zero."""
    least_nms = AT_REST_S * rods.typical_nm
    stopped = abs(model.rotor_inertia_kg_m2[i] * use.speed_rad_s[i]) < least_nms
    return abs(dot(left.shares[i], stored_nms)) < least_nms * (STOPPED_TIMES if stopped else 1.0)


@kernel
def note_worn(
    model: Model,
    tick: Tick,
    commands: WheelCommands,
    found: Diagnosis,
    use: WheelUse,
    rods: Rods,
    left: WheelsLeft,
    wear: Wear,
    stored_nms: Vec,
) -> bool:
    """True if a wheel is newly to be unloaded, no longer is, or can be switched off."""
    news = False
    for i in range(model.wheel_count):
        worn = _is_worn(model, found, left, wear, i, _strain_nm(model, tick, commands, use, wear, i))
        worn = worn and use.effectiveness[i] != 0 and not _is_last(model, use, left, i)
        left.can_go[i] = worn and (not use.needed[i] or _is_empty(model, use, rods, left, i, stored_nms))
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
