"""The drive electronics: from a torque, a speed or a duty to the current in the winding, given as a torque.

The motor's faults come after this, and so act inside a speed loop.
"""

import math

from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, PerWheelInt, Record
from hil_configs.habits import DUTY_DRIVE, SPEED_DRIVE
from sim_bridge.plant.faults import MotorFaults
from sim_bridge.plant.motors import Motors, below_top_speed
from sim_bridge.plant.sensors import quantised


class Drives(Record):
    kind: PerWheelInt
    resolution_nm: PerWheel
    dead_band_nm: PerWheel
    stall_nm: PerWheel  # 0: back-EMF sets no limit
    no_load_rad_s: PerWheel
    max_power_w: PerWheel  # 0: nor does power
    supply_scale: PerWheel
    braking_share: PerWheel
    speed_scale: PerWheel  # of the tachometer that a speed loop believes
    proportional_nm_s: PerWheel
    integral_gain_nm: PerWheel  # for each radian of error

    reference_rad_s: PerWheel
    integral_nm: PerWheel
    integral_rate_nm_s: PerWheel
    winding_nm: PerWheel  # torque constant × current


@kernel
def _as_resolved(drives: Drives, i: int, command_nm: float) -> float:
    command_nm = quantised(command_nm, drives.resolution_nm[i])
    return 0.0 if abs(command_nm) < drives.dead_band_nm[i] else command_nm


@kernel
def _within_reach(drives: Drives, motors: Motors, i: int, torque_nm: float, speed_rad_s: float) -> float:
    """Back-EMF and the power limit hold back only a torque that speeds the rotor up."""
    most_nm = motors.max_torque_nm[i]
    if torque_nm * speed_rad_s > 0:
        if drives.stall_nm[i] > 0:
            left = drives.supply_scale[i] - abs(speed_rad_s) / drives.no_load_rad_s[i]
            most_nm = min(most_nm, drives.stall_nm[i] * max(0.0, left))
        if drives.max_power_w[i] > 0:
            most_nm = min(most_nm, drives.max_power_w[i] / abs(speed_rad_s))
    return min(most_nm, max(-most_nm, torque_nm))


@kernel
def _duty_nm(drives: Drives, i: int, duty: float, speed_rad_s: float) -> float:
    applied_nm = _as_resolved(drives, i, drives.stall_nm[i] * min(1.0, max(-1.0, duty)))
    torque_nm = (
        drives.supply_scale[i] * applied_nm - drives.stall_nm[i] * speed_rad_s / drives.no_load_rad_s[i]
    )
    return drives.braking_share[i] * torque_nm if torque_nm * speed_rad_s < 0 else torque_nm


@kernel
def _speed_loop_nm(drives: Drives, motors: Motors, i: int, speed_rad_s: float) -> float:
    """A PI loop. Given a torque instead of a speed, it feeds that forward and ramps its own reference."""
    believed_rad_s, forward_nm = drives.speed_scale[i] * speed_rad_s, 0.0
    reference_rad_s, top_rad_s = motors.setpoint[i], motors.max_speed_rad_s[i]
    if math.isnan(reference_rad_s):
        # The ramp waits for a rotor that cannot keep up.
        lead_rad_s, forward_nm = motors.max_torque_nm[i] / drives.proportional_nm_s[i], motors.command_nm[i]
        reference_rad_s = min(believed_rad_s + lead_rad_s, drives.reference_rad_s[i])
        reference_rad_s = max(believed_rad_s - lead_rad_s, reference_rad_s)
    drives.reference_rad_s[i] = min(top_rad_s, max(-top_rad_s, reference_rad_s))

    error_rad_s = drives.reference_rad_s[i] - believed_rad_s
    wanted_nm = forward_nm + drives.proportional_nm_s[i] * error_rad_s + drives.integral_nm[i]
    winding_up = (wanted_nm - _within_reach(drives, motors, i, wanted_nm, speed_rad_s)) * error_rad_s > 0
    drives.integral_rate_nm_s[i] = 0.0 if winding_up else drives.integral_gain_nm[i] * error_rad_s
    return wanted_nm


@kernel
def find_demand(drives: Drives, motors: Motors, i: int, speed_rad_s: float) -> None:
    setpoint = motors.setpoint[i]
    if not motors.power[i]:
        drives.reference_rad_s[i] = drives.speed_scale[i] * speed_rad_s
        drives.integral_nm[i] = drives.integral_rate_nm_s[i] = torque_nm = 0.0
    elif drives.kind[i] == SPEED_DRIVE:
        torque_nm = _as_resolved(drives, i, _speed_loop_nm(drives, motors, i, speed_rad_s))
    elif drives.kind[i] == DUTY_DRIVE and not math.isnan(setpoint):
        torque_nm = _duty_nm(drives, i, setpoint, speed_rad_s)
    else:
        torque_nm = _as_resolved(drives, i, motors.command_nm[i] if math.isnan(setpoint) else setpoint)
    motors.demand_nm[i] = _within_reach(drives, motors, i, torque_nm, speed_rad_s)


@kernel
def advance_drive(
    drives: Drives, motors: Motors, faults: MotorFaults, i: int, speed_rad_s: float, step_s: float
) -> None:
    """Current does not show what the motor makes of it: a weak motor draws as much as a sound one."""
    if drives.kind[i] == SPEED_DRIVE:
        drives.integral_nm[i] += drives.integral_rate_nm_s[i] * step_s
        drives.reference_rad_s[i] += motors.command_nm[i] / motors.rotor_inertia_kg_m2[i] * step_s

    settled_nm = faults.unpowered_nm[i]
    if motors.power[i]:
        limit_nm = motors.max_torque_nm[i] * faults.limit_share[i]
        settled_nm = faults.obeyed_share[i] * min(limit_nm, max(-limit_nm, motors.demand_nm[i]))
        settled_nm += faults.stuck_nm[i]
    settled_nm = below_top_speed(motors, i, settled_nm, speed_rad_s, step_s)
    followed = -math.expm1(-step_s / motors.lag_s[i]) if motors.lag_s[i] > 0 else 1.0
    drives.winding_nm[i] += followed * (settled_nm - drives.winding_nm[i])
