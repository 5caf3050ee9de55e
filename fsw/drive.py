"""From the torque that is intended to what each wheel takes: a speed, a duty, or a torque it will not ignore."""

import math

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import PerWheel, Record
from fsw.model import Model
from fsw.signals import Tick, WheelUse
from fsw.stage import Context, Stage
from hil_configs.habits import DUTY_DRIVE, SPEED_DRIVE, TORQUE_DRIVE

LEAD_LATENCIES = 2.0  # of full torque, by which a sound wheel's reading may trail its set-point
LEAD_SIGMAS = 4.0  # of the reading's scatter, which must not drag the set-point about


class Carried(Record):
    speed_rad_s: PerWheel  # where the torques so far should have taken the rotor; NaN until it is known
    torque_nm: PerWheel  # the last one intended
    owed_nm: PerWheel  # too small to be sent yet


def needs_setpoints(model: Model) -> bool:
    return bool((model.drive != TORQUE_DRIVE).any() or model.dead_band_nm.any())


class Drive(Stage):
    """Writes `commands.setpoint`, and leaves `commands.torque_nm` as it is."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        carried = Carried(context.model.wheel_count, speed_rad_s=math.nan)
        inputs = (context.model, context.tick, context.measurements, context.wheel_use)
        self.update = bind(_update, *inputs, carried, context.commands)


@kernel
def _speed_rad_s(
    model: Model, tick: Tick, use: WheelUse, carried: Carried, i: int, torque_nm: float
) -> float:
    """The integral of the torque. It waits for a rotor that cannot keep up, so that it does not wind up."""
    inertia_kg_m2, seen_rad_s = model.rotor_inertia_kg_m2[i], use.speed_rad_s[i]
    due_rad_s = carried.speed_rad_s[i] + carried.torque_nm[i] * tick.elapsed_s / inertia_kg_m2
    if math.isnan(due_rad_s):
        due_rad_s = seen_rad_s

    acceleration_rad_s2 = model.max_torque_nm[i] / inertia_kg_m2
    late_s = model.latency_s + model.speed_lag_s[i] + model.speed_period_s[i]
    scatter_rad_s = model.speed_noise_rad_s[i] + model.speed_ripple_share[i] * abs(seen_rad_s)
    lead_rad_s = LEAD_LATENCIES * acceleration_rad_s2 * late_s + LEAD_SIGMAS * scatter_rad_s
    lead_rad_s += 2 * math.sqrt(
        acceleration_rad_s2 * model.edge_angle_rad[i]
    )  # gained over two edges from rest
    if not model.has_tachometer[i]:  # a guess must not jerk the set-point, or a stepper would lose its step
        seen_rad_s, lead_rad_s = 0.0, model.max_speed_rad_s[i]
    due_rad_s = min(seen_rad_s + lead_rad_s, max(seen_rad_s - lead_rad_s, due_rad_s))
    carried.speed_rad_s[i], carried.torque_nm[i] = due_rad_s, torque_nm

    # It is held for a period, so the speed that is due half-way through is right on average.
    setpoint_rad_s = due_rad_s + torque_nm * model.period_s / (2 * inertia_kg_m2)
    return min(model.max_speed_rad_s[i], max(-model.max_speed_rad_s[i], setpoint_rad_s))


@kernel
def _past_dead_band(model: Model, carried: Carried, i: int, torque_nm: float) -> float:
    """What the wheel would ignore is saved up until it is enough, which keeps the mean right."""
    total_nm = torque_nm + carried.owed_nm[i] if torque_nm != 0 else 0.0
    too_small = abs(total_nm) < model.dead_band_nm[i] + model.torque_resolution_nm[i] / 2
    carried.owed_nm[i] = total_nm if too_small else 0.0
    return 0.0 if too_small else total_nm


@kernel
def _duty(model: Model, use: WheelUse, carried: Carried, i: int, torque_nm: float) -> float:
    """Enough to cancel the back-EMF, plus enough for the torque."""
    speed_rad_s, stall_nm = use.speed_rad_s[i], model.stall_torque_nm[i]
    if torque_nm * speed_rad_s < 0:
        torque_nm /= model.braking_share[i]
    at_stall_nm = torque_nm + stall_nm * speed_rad_s / model.no_load_speed_rad_s[i]
    return min(1.0, max(-1.0, _past_dead_band(model, carried, i, at_stall_nm) / stall_nm))


@kernel
def _update(
    model: Model, tick: Tick, measured: Measurements, use: WheelUse, carried: Carried, commands: WheelCommands
) -> bool:
    for i in range(model.wheel_count):
        torque_nm = commands.torque_nm[i]
        unheard = model.has_tachometer[i] and math.isnan(measured.wheel_time_s[i])
        if model.drive[i] != TORQUE_DRIVE and unheard:
            commands.power[i] = 0  # with the speed unknown, any set-point could mean full torque
        if not commands.power[i]:
            commands.torque_nm[i] = carried.owed_nm[i] = 0.0
            commands.setpoint[i] = carried.speed_rad_s[i] = math.nan
        elif model.drive[i] == SPEED_DRIVE:
            commands.setpoint[i] = _speed_rad_s(model, tick, use, carried, i, torque_nm)
        elif model.drive[i] == DUTY_DRIVE:
            commands.setpoint[i] = _duty(model, use, carried, i, torque_nm)
        else:
            commands.setpoint[i] = _past_dead_band(model, carried, i, torque_nm)
    return False
