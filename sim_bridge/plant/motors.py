"""From a wheel command to the torque on its rotor: delay, power switch, limits, faults and lag."""

import math
from typing import Annotated

from drivers.rig import WheelCommands
from drivers.runtime.kernel import kernel
from drivers.runtime.record import WHEELS, Floats, Integers, PerWheel, PerWheelInt, Record
from sim_bridge.plant.faults import INSTANT_S, MotorFaults, Schedule, next_change_s

IN_FLIGHT = 1024  # commands that can be on their way at once


class Motors(Record):
    count: int
    delay_s: float
    max_torque_nm: PerWheel
    max_speed_rad_s: PerWheel
    rotor_inertia_kg_m2: PerWheel
    torque_scale: PerWheel
    lag_s: PerWheel
    noise_sigma_nm: PerWheel

    sent: int
    arrived: int
    due_s: Annotated[Floats, "f8", (IN_FLIGHT,)]
    queued_nm: Annotated[Floats, "f8", (IN_FLIGHT, WHEELS)]
    queued_setpoint: Annotated[Floats, "f8", (IN_FLIGHT, WHEELS)]
    queued_power: Annotated[Integers, "i8", (IN_FLIGHT, WHEELS)]

    command_nm: PerWheel
    setpoint: PerWheel
    demand_nm: PerWheel  # what the drive asks of the motor: the command, unless it has habits
    power: PerWheelInt
    noise_nm: PerWheel
    lagged_nm: PerWheel
    torque_nm: PerWheel  # mean over the current step


@kernel
def send(motors: Motors, commands: WheelCommands, time_s: float) -> None:
    if motors.sent - motors.arrived == IN_FLIGHT:
        motors.arrived += 1  # the oldest is overtaken
    slot = motors.sent % IN_FLIGHT
    motors.due_s[slot] = time_s + motors.delay_s
    for i in range(motors.count):
        motors.queued_nm[slot, i] = commands.torque_nm[i]
        motors.queued_setpoint[slot, i] = commands.setpoint[i]
        motors.queued_power[slot, i] = commands.power[i]
    motors.sent += 1


@kernel
def receive(motors: Motors, time_s: float) -> float:
    """Take up the commands that have arrived; return when the next one will."""
    while motors.arrived < motors.sent:
        slot = motors.arrived % IN_FLIGHT
        if motors.due_s[slot] > time_s + INSTANT_S:
            return motors.due_s[slot]
        for i in range(motors.count):
            motors.command_nm[i] = motors.demand_nm[i] = motors.queued_nm[slot, i]
            motors.setpoint[i] = motors.queued_setpoint[slot, i]
            motors.power[i] = motors.queued_power[slot, i]
        motors.arrived += 1
    return math.inf


@kernel
def next_step_s(
    motors: Motors, schedule: Schedule, time_s: float, until_s: float, max_step_s: float
) -> float:
    """Take up the commands that have arrived; return how long it is until a command or a fault switches."""
    step_s = min(until_s, receive(motors, time_s), next_change_s(schedule, time_s)) - time_s
    return max_step_s if step_s > max_step_s + INSTANT_S else step_s


@kernel
def below_top_speed(motors: Motors, i: int, torque_nm: float, speed_rad_s: float, step_s: float) -> float:
    """At its top speed a motor can brake, but push no further."""
    headroom_rad_s = motors.max_speed_rad_s[i] - math.copysign(1.0, torque_nm) * speed_rad_s
    most_nm = max(0.0, motors.rotor_inertia_kg_m2[i] * headroom_rad_s / step_s)
    return min(most_nm, max(-most_nm, torque_nm))


@kernel
def _settled_nm(motors: Motors, faults: MotorFaults, i: int) -> float:
    """The torque that the motor would give if it had no lag."""
    if not motors.power[i]:
        return faults.unpowered_nm[i]
    limit_nm = motors.max_torque_nm[i] * faults.limit_share[i]
    command_nm = min(limit_nm, max(-limit_nm, motors.demand_nm[i])) + motors.noise_nm[i]
    return faults.gain[i] * motors.torque_scale[i] * command_nm + faults.offset_nm[i]


@kernel
def find_torques(motors: Motors, faults: MotorFaults, speed_rad_s: Floats, step_s: float) -> None:
    for i in range(motors.count):
        torque_nm = _settled_nm(motors, faults, i)
        if motors.lag_s[i] > 0:
            steps = step_s / motors.lag_s[i]
            torque_nm += (torque_nm - motors.lagged_nm[i]) * math.expm1(-steps) / steps
        motors.torque_nm[i] = below_top_speed(motors, i, torque_nm, speed_rad_s[i], step_s)


@kernel
def advance_lag(motors: Motors, faults: MotorFaults, step_s: float) -> None:
    for i in range(motors.count):
        if motors.lag_s[i] > 0:
            gap_nm = _settled_nm(motors, faults, i) - motors.lagged_nm[i]
            motors.lagged_nm[i] -= gap_nm * math.expm1(-step_s / motors.lag_s[i])
