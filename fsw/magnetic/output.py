"""From the wanted dipoles to the torquers' commands: probes, pauses for the magnetometer, signs and limits."""

import math

from drivers.rig import PerTorquer, WheelCommands
from drivers.runtime.kernel import kernel
from drivers.runtime.record import Record
from fsw.magnetic.signals import Field, Law, Quiet, Rods, TorquerHealth, Torquing
from fsw.model import Model
from fsw.signals import Estimate, Goal, Mode, Outside, Tick
from fsw.vectors import ZERO, add, cross, norm, scale, store, sub

SETTLING_LAGS = 6.0  # after which a quarter of a percent of the field is left
ON_PER_OFF = 19.0  # so that pauses cost a twentieth of the torque
SHORTEST_ON_S, LONGEST_ON_S = 2.0, 20.0  # meanwhile the gyro and the model carry the field
LONGEST_WAIT_S = 2.0  # for a magnetometer that does not answer
PROBE_SHARE = 0.5  # of a torquer's limit, while the wheels can cancel it
GENTLE_PROBE_SHARE = 0.3
FIELD_DOUBT = 0.05


class Output(Record):
    coasting: int  # the wheels are to be without power
    paused: int
    on_share: float  # of the time
    switched_s: float  # when the pause began, or when the next is due
    dipole_a_m2: PerTorquer


@kernel
def _time_pause(
    model: Model, tick: Tick, rods: Rods, field: Field, quiet: Quiet, output: Output, wanted: bool
) -> None:
    time_s = tick.time_s
    if output.paused:
        answered = field.heard_s >= quiet.since_s or time_s > quiet.since_s + LONGEST_WAIT_S
        if wanted and (answered or not quiet.pausing):
            on_s = min(LONGEST_ON_S, max(SHORTEST_ON_S, ON_PER_OFF * (time_s - output.switched_s)))
            if field.tracked:  # the model then holds the field well, and samples are needed less
                on_s = LONGEST_ON_S
            output.on_share = (
                on_s / (on_s + min(time_s - output.switched_s, LONGEST_WAIT_S)) if quiet.pausing else 1.0
            )
            output.paused, output.switched_s, quiet.since_s = 0, time_s + on_s - model.period_s / 2, math.inf
    elif not wanted or (quiet.pausing and time_s > output.switched_s):
        output.paused, output.switched_s = 1, time_s
        quiet.since_s = time_s + max(SETTLING_LAGS * rods.lag_s + model.command_delay_s, model.period_s / 2)


@kernel
def _probed_a_m2(rods: Rods, health: TorquerHealth, torquing: Torquing, i: int) -> float:
    """A torquer that is working hard is only eased off now and then, which never pushes the wrong way."""
    wanted_a_m2, probe = torquing.dipole_a_m2[i], health.probe[i]
    size_a_m2 = (
        GENTLE_PROBE_SHARE if torquing.law == Law.FEW_WHEELS.value else PROBE_SHARE
    ) * rods.max_dipole_a_m2[i]
    if abs(wanted_a_m2) > rods.max_dipole_a_m2[i] - size_a_m2:
        return wanted_a_m2 - math.copysign(2 * size_a_m2, wanted_a_m2) * (probe * wanted_a_m2 < 0)
    return wanted_a_m2 + probe * size_a_m2


@kernel
def energise(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    rods: Rods,
    field: Field,
    health: TorquerHealth,
    torquing: Torquing,
    quiet: Quiet,
    output: Output,
    outside: Outside,
) -> None:
    """Settle this tick's commands, and say what torque they will make."""
    _time_pause(model, tick, rods, field, quiet, output, torquing.law != Law.OFF.value)
    total_a_m2, doubt_a_m2 = ZERO, 0.0
    for i in range(rods.count):
        limit_a_m2, dipole_a_m2 = rods.max_dipole_a_m2[i], _probed_a_m2(rods, health, torquing, i)
        usable = health.power[i] and not output.paused and math.isfinite(dipole_a_m2)
        dipole_a_m2 = min(limit_a_m2, max(-limit_a_m2, dipole_a_m2)) if usable else 0.0
        output.dipole_a_m2[i] = -dipole_a_m2 if health.sign[i] < 0 else dipole_a_m2
        total_a_m2 = add(total_a_m2, scale(health.sign[i] * output.dipole_a_m2[i], rods.axes[i]))
        doubt_a_m2 += abs(dipole_a_m2) * (
            FIELD_DOUBT + health.gain_sigma[i] + abs(health.gain[i] - health.sign[i])
        )
    store(quiet.dipole_a_m2, total_a_m2)
    midway_t = sub(field.body_t, scale(model.period_s / 2, cross(estimate.rate_rad_s, field.body_t)))
    store(outside.torque_nm, cross(total_a_m2, midway_t) if norm(total_a_m2) else ZERO)
    outside.doubt_nm = doubt_a_m2 * norm(field.body_t) if doubt_a_m2 else 0.0


@kernel
def command(
    model: Model, goal: Goal, rods: Rods, health: TorquerHealth, output: Output, commands: WheelCommands
) -> None:
    """After the wheels' limits, which may have called for safe mode."""
    on = not output.paused and goal.mode != Mode.SAFE.value
    for i in range(rods.count):
        commands.torquer_power[i] = on and health.power[i] != 0
        commands.dipole_a_m2[i] = output.dipole_a_m2[i] if on else 0.0
    for i in range(model.wheel_count if output.coasting else 0):
        commands.power[i], commands.torque_nm[i] = 0, 0.0
