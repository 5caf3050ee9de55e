"""What the rest of the step is told about each wheel, every tick."""

import math

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, PerWheelInt, Record
from fsw.model import Model, total_momentum_nms
from fsw.recovery.blind import Blind, correct_predictions
from fsw.recovery.friction import Friction, drag_nm, dry_friction_nm, push_if_stuck
from fsw.recovery.outlook import Ledger, Outlook, look_ahead
from fsw.recovery.relapses import count_failures
from fsw.recovery.roster import Roster, assign, count_retest, has_news
from fsw.recovery.spare import cancellable_nm
from fsw.recovery.speeds import follow_speed
from fsw.signals import (
    Allocation,
    Diagnosis,
    Duty,
    Estimate,
    Goal,
    Health,
    Inspection,
    Mode,
    Outside,
    Probe,
    Tick,
    WheelUse,
)
from fsw.vectors import ZERO, clip, relative, rotate, scale, store, sub, vec

LIMIT_MARGIN = 0.97
REPLAN = 0.05  # the change in a wheel's range of torque that is worth a new plan
LEAST_GUESS, MOST_GUESS = 0.3, 1.1  # a provisional effectiveness near zero must not be divided by


class Flown(Record):
    """The sizes that each wheel is flown by: the diagnosis's, unless acting on a first guess could do harm."""

    effectiveness: PerWheel
    bias_nm: PerWheel
    friction: Friction
    held: PerWheelInt  # they are those of the last verdict, and wait for the next
    planned_nm: PerWheel  # the range of torque that guidance was last told of


@kernel
def _net_nm(
    model: Model, allocation: Allocation, flown: Flown, use: WheelUse, i: int, wanted_nm: float
) -> float:
    motor_nm = flown.effectiveness[i] * allocation.torque_nm[i] + flown.bias_nm[i]
    return motor_nm - drag_nm(model, flown.friction, use, i, wanted_nm)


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
    flown.effectiveness[i], flown.bias_nm[i] = gain, found.bias_nm[i]
    flown.friction.extra_nm[i] = found.friction_nm[i]


@kernel
def _resting_torque_nm(
    model: Model, found: Diagnosis, seen: Inspection, flown: Flown, use: WheelUse, i: int, bias_nm: float
) -> float:
    """On a rotor that is not in use, for the others to cancel."""
    net_nm = bias_nm + flown.effectiveness[i] * clip(use.test_nm[i], found.limit_nm[i])
    if not seen.pinned[i]:
        return net_nm
    # A known fault that is powered for a retest starts the rotor at once, before any reading shows it.
    if found.health[i] == Health.FAULTY.value and abs(use.speed_rad_s[i]) < model.max_speed_rad_s[i] / 2:
        return net_nm - clip(net_nm, dry_friction_nm(model, flown.friction, use, i))
    return 0.0


@kernel
def _within_spare_nm(
    model: Model, flown: Flown, use: WheelUse, i: int, probe_nm: float, bias_nm: float
) -> float:
    """A probe of a turning rotor is cut to what the others can cancel."""
    side, gain = math.copysign(1.0, probe_nm), flown.effectiveness[i]
    if gain < LEAST_GUESS or use.lost_axes:
        return probe_nm
    return clip(probe_nm, max(0.0, cancellable_nm(model, use, i, side) - side * bias_nm) / gain)


@kernel
def _describe(
    model: Model,
    commands: WheelCommands,
    allocation: Allocation,
    found: Diagnosis,
    seen: Inspection,
    roster: Roster,
    flown: Flown,
    use: WheelUse,
    i: int,
) -> None:
    was_held, most_nm, limit_nm = flown.held[i], model.max_torque_nm[i], found.limit_nm[i]
    working, wanted_nm = roster.crew.working[i], use.effectiveness[i] * commands.torque_nm[i] + use.bias_nm[i]
    push_if_stuck(model, flown.friction, use, i, wanted_nm, roster.harmless_nm)
    before_nm = _net_nm(model, allocation, flown, use, i, wanted_nm)
    _take_sizes(found, seen, use, flown, i, working)
    bias_nm = flown.bias_nm[i] if use.power[i] or seen.unswitchable[i] else 0.0
    bias_nm -= drag_nm(model, flown.friction, use, i, wanted_nm)
    probe_nm = clip(seen.probe_nm[i], most_nm)
    # The detector sets a needed wheel's probe about the last allocation. Only the difference is kept, or the
    # controller would act a tick late.
    driven = seen.probe[i] == Probe.DRIVE.value and use.duty[i] == Duty.UNDER_TEST.value and use.power[i]
    if driven and not (working or seen.pinned[i]):
        probe_nm = _within_spare_nm(model, flown, use, i, probe_nm, bias_nm)
    use.test_nm[i] = probe_nm - working * allocation.torque_nm[i] if driven else 0.0
    use.probe_nm[i] = probe_nm if seen.probe[i] == Probe.NUDGE.value else 0.0
    gain = flown.effectiveness[i] if working else 0.0
    news_nm = scale(_net_nm(model, allocation, flown, use, i, wanted_nm) - before_nm, model.axes[i])
    if not working:
        bias_nm = _resting_torque_nm(model, found, seen, flown, use, i, bias_nm)
        if use.effectiveness[i] != 0 and not found.kind[i]:  # doubt finds nothing that has only just begun
            store(use.explained_nm, sub(use.explained_nm, news_nm))
        elif use.effectiveness[i] != 0:
            store(use.blamed_nm, sub(use.blamed_nm, news_nm))
    elif gain * use.effectiveness[i] > 0 and (
        was_held or (seen.active and found.health[i] != Health.SUSPECT.value)
    ):
        # What a detector learns slowly, or tells late, the controller has been making up for already.
        store(use.explained_nm, sub(use.explained_nm, news_nm))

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
    for i in range(model.wheel_count):
        roster.crew.spin_nms[i] = model.rotor_inertia_kg_m2[i] * use.speed_rad_s[i]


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
    torquers: Outside,
    blind: Blind,
    use: WheelUse,
) -> bool:
    """True if there is something to announce."""
    closed_loop = Mode.DETUMBLE.value <= goal.mode <= Mode.DEGRADED.value
    looking = estimate.ready and model.stores_momentum and tick.time_s - ledger.noted_s >= ledger.interval_s
    changed, news = roster.revision != found.revision or roster.closed_loop != closed_loop, False
    for i in range(model.wheel_count):
        changed |= follow_speed(model, tick, measured, commands, estimate, seen, roster.speeds, use, i)
        changed |= count_failures(model, tick, found, roster.relapses, i, roster.resting[i])
        count_retest(model, tick, found, use, roster, i)
        news |= roster.speeds.unannounced[i] != 0
        if not seen.active:
            motor_nm = (
                found.effectiveness[i] * clip(commands.torque_nm[i], found.limit_nm[i]) + found.bias_nm[i]
            )
            found.delivered_nm[i] = motor_nm * commands.power[i]
    if changed or looking:  # the momentum decides which wheels are needed, too
        roster.revision, roster.closed_loop = found.revision, closed_loop
        _note_momentum(model, estimate, goal, use, roster)
        assign(model, found, seen, roster, use)
        news |= has_news(model, found, roster, use)
    store(use.explained_nm, ZERO)
    store(use.blamed_nm, ZERO)
    for i in range(model.wheel_count):
        _describe(model, commands, allocation, found, seen, roster, flown, use, i)
    correct_predictions(model, tick, estimate, found, outlook, torquers, use, blind, seen)
    if looking:
        news |= look_ahead(model, tick, estimate, found, seen, use, ledger, outlook, closed_loop)
    return news
