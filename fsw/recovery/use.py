"""What the rest of the step is told about each wheel, every tick."""

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, PerWheelInt, Record
from fsw.model import Model, stated_drag_nm, total_momentum_nms
from fsw.recovery.outlook import Ledger, Outlook, look_ahead
from fsw.recovery.relapses import count_failures
from fsw.recovery.roster import FIT, Roster, assign, has_news
from fsw.recovery.speeds import follow_speed
from fsw.signals import Allocation, Diagnosis, Estimate, Goal, Health, Inspection, Mode, Probe, Tick, WheelUse
from fsw.vectors import ZERO, relative, rotate, scale, store, sub, vec
from hil_configs.habits import SPEED_DRIVE

LIMIT_MARGIN = 0.97
REPLAN = 0.05  # the change in a wheel's range of torque that is worth a new plan
HELP_AT_REST = 0.85  # of the dry friction: all of it would let a rotor at rest chatter
LEAST_GUESS, MOST_GUESS = 0.3, 1.1  # a provisional effectiveness near zero must not be divided by


class Flown(Record):
    """The sizes that each wheel is flown by: the diagnosis's, unless acting on a first guess could do harm."""

    effectiveness: PerWheel
    bias_nm: PerWheel
    friction_nm: PerWheel
    held: PerWheelInt  # they are those of the last verdict, and wait for the next
    planned_nm: PerWheel  # the range of torque that guidance was last told of


@kernel
def _clip(value: float, most: float) -> float:
    return min(most, max(-most, value))


@kernel
def _dry_friction_nm(model: Model, flown: Flown, use: WheelUse, i: int) -> float:
    if model.drive[i] == SPEED_DRIVE and use.power[i]:  # a speed loop makes up for drag by itself
        return flown.friction_nm[i]
    return flown.friction_nm[i] + stated_drag_nm(model, i, use.speed_rad_s[i])


@kernel
def _drag_nm(model: Model, commands: WheelCommands, flown: Flown, use: WheelUse, i: int) -> float:
    """Near rest the tachometer cannot give the sign of friction, so it goes by where the rotor is being sent."""
    speed_rad_s, dry_nm = use.speed_rad_s[i], _dry_friction_nm(model, flown, use, i)
    if abs(speed_rad_s) > 3 * model.speed_noise_rad_s[i] + 1e-5 * model.max_speed_rad_s[i]:
        return dry_nm if speed_rad_s > 0 else -dry_nm
    if dry_nm <= 0 or use.effectiveness[i] == 0:
        return 0.0
    sent_nm = use.effectiveness[i] * commands.torque_nm[i] + use.bias_nm[i]
    sent_nm += model.rotor_inertia_kg_m2[i] * speed_rad_s / (20 * model.period_s)
    return HELP_AT_REST * dry_nm * _clip(sent_nm / min(dry_nm, 0.02 * model.max_torque_nm[i]), 1.0)


@kernel
def _take_sizes(
    found: Diagnosis, seen: Inspection, use: WheelUse, flown: Flown, i: int, working: int
) -> None:
    """A suspect that no other wheel can stand in for is flown as before, unless it clearly turns the wrong way.

    The controller is already making up for its fault, and a guess at that would have it made up for twice.
    """
    gain, suspect = found.effectiveness[i], found.health[i] == Health.SUSPECT.value
    reversed_ = gain < -2 * found.effectiveness_sigma[i] - 0.1
    flown.held[i] = suspect and use.needed[i] and reversed_ == (flown.effectiveness[i] < 0)
    if flown.held[i]:
        return
    if working and suspect:
        gain = min(gain, -LEAST_GUESS) if reversed_ else min(MOST_GUESS, max(LEAST_GUESS, gain))
    elif working and seen.active and found.health[i] == Health.HEALTHY.value:
        gain = 1.0
    flown.effectiveness[i], flown.bias_nm[i], flown.friction_nm[i] = (
        gain,
        found.bias_nm[i],
        found.friction_nm[i],
    )


@kernel
def _resting_torque_nm(
    model: Model, found: Diagnosis, seen: Inspection, flown: Flown, use: WheelUse, i: int, bias_nm: float
) -> float:
    """On a rotor that is not in use, for the others to cancel."""
    net_nm = bias_nm + flown.effectiveness[i] * _clip(use.test_nm[i], found.limit_nm[i])
    if not seen.pinned[i]:
        return net_nm
    # A known fault that is powered for a retest starts the rotor at once, before any reading shows it.
    if found.health[i] == Health.FAULTY.value and abs(use.speed_rad_s[i]) < model.max_speed_rad_s[i] / 2:
        return net_nm - _clip(net_nm, _dry_friction_nm(model, flown, use, i))
    return 0.0


@kernel
def _describe(
    model: Model,
    commands: WheelCommands,
    allocation: Allocation,
    found: Diagnosis,
    seen: Inspection,
    flown: Flown,
    use: WheelUse,
    i: int,
    working: int,
) -> None:
    was_held, most_nm, limit_nm = flown.held[i], model.max_torque_nm[i], found.limit_nm[i]
    _take_sizes(found, seen, use, flown, i, working)
    probe_nm = _clip(seen.probe_nm[i], most_nm)
    # The detector sets a needed wheel's probe about the last allocation. Only the difference is kept, or the
    # controller would act a tick late.
    driven = seen.probe[i] == Probe.DRIVE.value and use.power[i]
    use.test_nm[i] = probe_nm - working * allocation.torque_nm[i] if driven else 0.0
    use.probe_nm[i] = probe_nm if seen.probe[i] == Probe.NUDGE.value else 0.0
    bias_nm = flown.bias_nm[i] if use.power[i] or seen.unswitchable[i] else 0.0
    bias_nm -= _drag_nm(model, commands, flown, use, i)
    gain = flown.effectiveness[i] if working else 0.0
    if not working:
        bias_nm = _resting_torque_nm(model, found, seen, flown, use, i, bias_nm)
    elif was_held and not flown.held[i] and gain * use.effectiveness[i] > 0:
        explained_nm = (gain - use.effectiveness[i]) * allocation.torque_nm[i] + bias_nm - use.bias_nm[i]
        store(use.explained_nm, sub(use.explained_nm, scale(explained_nm, model.axes[i])))

    sure = not working or (seen.active and found.health[i] == Health.HEALTHY.value)
    use.effectiveness[i], use.bias_nm[i] = gain, bias_nm
    use.effectiveness_sigma[i] = 0.0 if sure else found.effectiveness_sigma[i]
    use.max_torque_nm[i] = LIMIT_MARGIN * limit_nm if limit_nm < most_nm else most_nm
    range_nm = gain * use.max_torque_nm[i]
    if abs(range_nm - flown.planned_nm[i]) > REPLAN * abs(range_nm):
        flown.planned_nm[i] = range_nm
        use.revision += 1


@kernel
def _note_momentum(model: Model, estimate: Estimate, goal: Goal, use: WheelUse, roster: Roster) -> None:
    here_nms = there_nms = total_momentum_nms(model, vec(estimate.rate_rad_s), use.speed_rad_s)
    if goal.mode == Mode.POINT.value:
        there_nms = rotate(relative(goal.attitude_wxyz, estimate.attitude_wxyz), here_nms)
    store(roster.crew.here_nms, here_nms)
    store(roster.crew.there_nms, there_nms)


@kernel
def update_use(
    model: Model,
    tick: Tick,
    measured: Measurements,
    commands: WheelCommands,
    estimate: Estimate,
    goal: Goal,
    allocation: Allocation,
    found: Diagnosis,
    seen: Inspection,
    roster: Roster,
    flown: Flown,
    ledger: Ledger,
    outlook: Outlook,
    use: WheelUse,
) -> bool:
    """True if there is something to announce."""
    closed_loop = Mode.DETUMBLE.value <= goal.mode <= Mode.DEGRADED.value
    looking = estimate.ready and model.stores_momentum and tick.time_s - ledger.noted_s >= ledger.interval_s
    changed, news = roster.revision != found.revision or roster.closed_loop != closed_loop, False
    for i in range(model.wheel_count):
        changed |= follow_speed(model, tick, measured, commands, estimate, seen, roster.speeds, use, i)
        changed |= count_failures(model, tick, found, roster.relapses, i, roster.resting[i])
        changed |= (
            looking != 0 and roster.grade[i] != FIT
        )  # the momentum may call for a doubtful wheel by now
        news |= roster.speeds.unannounced[i] != 0
        if not seen.active:
            motor_nm = (
                found.effectiveness[i] * _clip(commands.torque_nm[i], found.limit_nm[i]) + found.bias_nm[i]
            )
            found.delivered_nm[i] = motor_nm * commands.power[i]
    if changed:
        roster.revision, roster.closed_loop = found.revision, closed_loop
        _note_momentum(model, estimate, goal, use, roster)
        assign(model, found, seen, roster, use)
        news |= has_news(model, found, roster, use)
    store(use.explained_nm, ZERO)
    for i in range(model.wheel_count):
        _describe(model, commands, allocation, found, seen, flown, use, i, roster.crew.working[i])
    if looking:
        news |= look_ahead(model, tick, estimate, found, seen, use, ledger, outlook, closed_loop)
    return news
