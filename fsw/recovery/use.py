"""What the rest of the step is told about each wheel, every tick."""

import math

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import kernel
from fsw.envelope import Envelope
from fsw.model import Model, stated_drag_nm
from fsw.recovery.outlook import Ledger, Outlook, look_ahead
from fsw.recovery.roster import Roster, assign, has_news
from fsw.signals import Diagnosis, Estimate, Goal, Health, Inspection, Mode, Probe, Tick, WheelUse
from hil_configs.habits import SPEED_DRIVE

LIMIT_MARGIN = 0.97
REPLAN = 0.05  # the change in a wheel's range of torque that is worth a new plan
SPIKE_SIGMAS = 6.0
HELP_AT_REST = 0.85  # of the dry friction: all of it would let a rotor at rest chatter


@kernel
def _read_tachometer(model: Model, measured: Measurements, roster: Roster, use: WheelUse, i: int) -> None:
    """A jump that no motor could make is believed only once the next reading bears it out."""
    reading_rad_s = measured.wheel_speed_rad_s[i]
    if math.isfinite(reading_rad_s) and measured.wheel_time_s[i] > roster.read_s[i]:
        step_s = measured.wheel_time_s[i] - roster.read_s[i]
        most_rad_s = 3 * model.max_torque_nm[i] * step_s / model.rotor_inertia_kg_m2[i]
        most_rad_s += SPIKE_SIGMAS * model.speed_noise_rad_s[i]
        if (
            min(abs(reading_rad_s - use.speed_rad_s[i]), abs(reading_rad_s - roster.reading_rad_s[i]))
            <= most_rad_s
        ):
            use.speed_rad_s[i] = reading_rad_s
        roster.reading_rad_s[i], roster.read_s[i] = reading_rad_s, measured.wheel_time_s[i]


@kernel
def _reckon(model: Model, tick: Tick, commands: WheelCommands, use: WheelUse, i: int) -> None:
    """With no tachometer and no detector that follows the rotor, it is taken to do as it is told."""
    if model.drive[i] == SPEED_DRIVE and commands.power[i] and math.isfinite(commands.setpoint[i]):
        use.speed_rad_s[i] = commands.setpoint[i]
    else:
        net_nm = use.effectiveness[i] * commands.torque_nm[i] + use.bias_nm[i]
        use.speed_rad_s[i] += net_nm * tick.elapsed_s / model.rotor_inertia_kg_m2[i]


@kernel
def _drag_nm(model: Model, commands: WheelCommands, found: Diagnosis, use: WheelUse, i: int) -> float:
    """Near rest the tachometer cannot give the sign of friction, so it goes by where the rotor is being sent."""
    speed_rad_s, dry_nm = use.speed_rad_s[i], found.friction_nm[i]
    if model.drive[i] != SPEED_DRIVE or not use.power[i]:  # a speed loop makes up for drag by itself
        dry_nm += stated_drag_nm(model, i, speed_rad_s)
    if abs(speed_rad_s) > 3 * model.speed_noise_rad_s[i] + 1e-5 * model.max_speed_rad_s[i]:
        return dry_nm if speed_rad_s > 0 else -dry_nm
    if dry_nm <= 0 or use.effectiveness[i] == 0:
        return 0.0
    sent_nm = use.effectiveness[i] * commands.torque_nm[i] + use.bias_nm[i]
    sent_nm += model.rotor_inertia_kg_m2[i] * speed_rad_s / (20 * model.period_s)
    return HELP_AT_REST * dry_nm * min(1.0, max(-1.0, sent_nm / min(dry_nm, 0.02 * model.max_torque_nm[i])))


@kernel
def _describe(
    model: Model,
    commands: WheelCommands,
    found: Diagnosis,
    seen: Inspection,
    roster: Roster,
    use: WheelUse,
    i: int,
) -> None:
    gain, gain_sigma, limit_nm = found.effectiveness[i], found.effectiveness_sigma[i], found.limit_nm[i]
    most_nm = model.max_torque_nm[i]
    probe_nm = min(most_nm, max(-most_nm, seen.probe_nm[i]))
    use.test_nm[i] = probe_nm if seen.probe[i] == Probe.DRIVE.value else 0.0
    use.probe_nm[i] = probe_nm if seen.probe[i] == Probe.NUDGE.value else 0.0
    bias_nm = found.bias_nm[i] if use.power[i] or seen.unswitchable[i] else 0.0
    bias_nm -= _drag_nm(model, commands, found, use, i)

    if not roster.working[i]:
        bias_nm = 0.0 if seen.pinned[i] else bias_nm + gain * min(limit_nm, max(-limit_nm, use.test_nm[i]))
        gain = gain_sigma = 0.0
    elif found.health[i] == Health.SUSPECT.value:  # a provisional gain near zero must not be divided by
        gain = min(gain, -0.3) if gain < -2 * gain_sigma - 0.1 else min(1.1, max(0.3, gain))
    elif found.health[i] == Health.HEALTHY.value and seen.active:
        gain, gain_sigma = 1.0, 0.0
    use.effectiveness[i], use.effectiveness_sigma[i], use.bias_nm[i] = gain, gain_sigma, bias_nm
    use.max_torque_nm[i] = LIMIT_MARGIN * limit_nm if limit_nm < most_nm else most_nm

    range_nm = gain * use.max_torque_nm[i]
    if abs(range_nm - roster.planned_nm[i]) > REPLAN * abs(range_nm):
        roster.planned_nm[i] = range_nm
        use.revision += 1


@kernel
def update_use(
    model: Model,
    tick: Tick,
    measured: Measurements,
    commands: WheelCommands,
    estimate: Estimate,
    goal: Goal,
    found: Diagnosis,
    seen: Inspection,
    roster: Roster,
    envelope: Envelope,
    ledger: Ledger,
    outlook: Outlook,
    use: WheelUse,
) -> bool:
    """True if there is something to announce."""
    closed_loop = Mode.DETUMBLE.value <= goal.mode <= Mode.DEGRADED.value
    news = False
    if roster.revision != found.revision or roster.closed_loop != closed_loop:
        roster.revision, roster.closed_loop = found.revision, closed_loop
        assign(model, found, seen, roster, use)
        news = has_news(model, found, roster, use)
    for i in range(model.wheel_count):
        if seen.active:
            use.speed_rad_s[i] = seen.speed_rad_s[i]
        else:
            if model.has_tachometer[i]:
                _read_tachometer(model, measured, roster, use, i)
            else:
                _reckon(model, tick, commands, use, i)
            command_nm = min(found.limit_nm[i], max(-found.limit_nm[i], commands.torque_nm[i]))
            found.delivered_nm[i] = (found.effectiveness[i] * command_nm + found.bias_nm[i]) * commands.power[
                i
            ]
        _describe(model, commands, found, seen, roster, use, i)
    if estimate.ready and model.stores_momentum and tick.time_s - ledger.noted_s >= ledger.interval_s:
        news |= look_ahead(model, tick, estimate, seen, use, envelope, ledger, outlook)
    return news
