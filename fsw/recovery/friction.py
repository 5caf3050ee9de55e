"""The friction that each wheel's command has to make up for, at rest as well as in motion."""

from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, Record
from fsw.model import Model, stated_drag_nm
from fsw.signals import WheelUse
from fsw.vectors import clip
from hil_configs.habits import SPEED_DRIVE

REST_SIGMAS, REST_SHARE = 3.0, 1e-5  # of the noise and the top speed: a slower rotor may be at rest
HELP_AT_REST = 0.85  # of the dry friction: all of it would let a rotor at rest chatter
FULL_HELP_SHARE = 0.02  # of the torque limit: a wish this large gets all the help, however large the friction
CREEP_TICKS = 20  # a slow rotor is helped along as if it were to double its speed in this time
MOST_PUSH = 2.0  # times the friction at rest, so that a seized rotor is not pushed without end


class Friction(Record):
    extra_nm: PerWheel  # beyond the stated drag, as diagnosed
    push_nm: PerWheel  # added while a rotor will not start


@kernel
def _is_turning(model: Model, use: WheelUse, i: int) -> bool:
    return (
        abs(use.speed_rad_s[i])
        > REST_SIGMAS * model.speed_noise_rad_s[i] + REST_SHARE * model.max_speed_rad_s[i]
    )


@kernel
def dry_friction_nm(model: Model, friction: Friction, use: WheelUse, i: int) -> float:
    if model.drive[i] == SPEED_DRIVE and use.power[i]:  # a speed loop makes up for drag by itself
        return friction.extra_nm[i]
    return friction.extra_nm[i] + stated_drag_nm(model, i, use.speed_rad_s[i])


@kernel
def push_if_stuck(
    model: Model, friction: Friction, use: WheelUse, i: int, wanted_nm: float, least_nm: float
) -> None:
    """A soft loop would let the error grow to degrees before its own torque broke the bearing's grip.

    So whatever it wants beyond `least_nm` is added up, tick by tick, until the rotor turns or the wish reverses.
    """
    if _is_turning(model, use, i) or wanted_nm * friction.push_nm[i] < 0 or model.drive[i] == SPEED_DRIVE:
        friction.push_nm[i] = 0.0
    else:
        more_nm = (wanted_nm - clip(wanted_nm, least_nm)) * model.period_s / model.latency_s
        grip_nm = max(dry_friction_nm(model, friction, use, i), model.breakaway_friction_nm[i])
        friction.push_nm[i] = clip(friction.push_nm[i] + more_nm, MOST_PUSH * grip_nm)


@kernel
def drag_nm(model: Model, friction: Friction, use: WheelUse, i: int, wanted_nm: float) -> float:
    """Near rest the tachometer cannot give the sign of friction, so it goes by the net torque that was wanted."""
    speed_rad_s, dry_nm = use.speed_rad_s[i], dry_friction_nm(model, friction, use, i)
    if _is_turning(model, use, i):
        return dry_nm if speed_rad_s > 0 else -dry_nm
    if dry_nm <= 0 or use.effectiveness[i] == 0:
        return 0.0
    wanted_nm += model.rotor_inertia_kg_m2[i] * speed_rad_s / (CREEP_TICKS * model.period_s)
    help_share = clip(wanted_nm / min(dry_nm, FULL_HELP_SHARE * model.max_torque_nm[i]), 1.0)
    return HELP_AT_REST * dry_nm * help_share + friction.push_nm[i]
