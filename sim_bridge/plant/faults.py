"""The fault schedule, and what it does to each device at a given time."""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Integers, PerWheel, PerWheelInt, Record, Vector
from hil_configs.errors import InputError
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.faults import FAULT_KINDS, MAX_FAULTS, SIZE_KEYS, Fault

EFFECTIVENESS = FAULT_KINDS.index("effectiveness")
BIAS = FAULT_KINDS.index("bias")
STUCK = FAULT_KINDS.index("stuck")
DEAD = FAULT_KINDS.index("dead")
LIMIT = FAULT_KINDS.index("limit")
FRICTION = FAULT_KINDS.index("friction")
SEIZED = FAULT_KINDS.index("seized")
REVERSED = FAULT_KINDS.index("reversed")
TACH_FROZEN = FAULT_KINDS.index("tach_frozen")
TACH_SPIKE = FAULT_KINDS.index("tach_spike")
SILENT = FAULT_KINDS.index("silent")
GYRO_BIAS = FAULT_KINDS.index("gyro_bias")
ATTITUDE_LOST = FAULT_KINDS.index("attitude_lost")
GYRO_FROZEN = FAULT_KINDS.index("gyro_frozen")
GYRO_SILENT = FAULT_KINDS.index("gyro_silent")
ATTITUDE_FROZEN = FAULT_KINDS.index("attitude_frozen")
ATTITUDE_JUMP = FAULT_KINDS.index("attitude_jump")
TO_SI = {"speed_rpm": RAD_S_PER_RPM, "rate_deg_s": math.pi / 180, "turn_deg": math.pi / 180, "field_nt": 1e-9}

INSTANT_S = 1e-9  # times closer than this are the same time


class Schedule(Record):
    count: int
    kind: Annotated[Integers, "i8", (MAX_FAULTS,)]
    unit: Annotated[Integers, "i8", (MAX_FAULTS,)]  # the wheel or the torquer, from 0; else -1
    survives_power_off: Annotated[Integers, "i8", (MAX_FAULTS,)]
    direction: Annotated[Floats, "f8", (MAX_FAULTS,)]  # 0: both
    at_s: Annotated[Floats, "f8", (MAX_FAULTS,)]
    until_s: Annotated[Floats, "f8", (MAX_FAULTS,)]
    ramp_s: Annotated[Floats, "f8", (MAX_FAULTS,)]
    size: Annotated[Floats, "f8", (MAX_FAULTS, 3)]  # SI; only a sensor's fault uses all three

    def __init__(self) -> None:
        super().__init__()
        self.devices = [""] * MAX_FAULTS

    def add(self, fault: Fault, now_s: float = 0.0) -> None:
        ended = [slot for slot in range(self.count) if self.until_s[slot] < now_s]
        if not ended and self.count == MAX_FAULTS:
            raise InputError(f"the plant holds at most {MAX_FAULTS} faults; clear some")
        slot = ended[0] if ended else self.count
        self.count = max(self.count, slot + 1)
        self.kind[slot] = FAULT_KINDS.index(fault.kind)
        self.devices[slot], self.unit[slot] = fault.device, (fault.wheel or fault.torquer or 0) - 1
        self.survives_power_off[slot] = fault.survives_power_off
        self.direction[slot] = fault.direction or 0
        self.at_s[slot] = max(fault.at_s, now_s)
        self.until_s[slot] = math.inf if fault.until_s is None else fault.until_s
        self.ramp_s[slot] = fault.ramp_s
        self.size[slot] = fault.size or 0.0
        self.size[slot] *= TO_SI.get(SIZE_KEYS.get(fault.kind, ""), 1.0)

    def clear(self, device: str, now_s: float) -> None:
        for slot in range(self.count):
            if self.devices[slot] == device and self.at_s[slot] <= now_s + INSTANT_S:
                self.until_s[slot] = min(self.until_s[slot], now_s)


class MotorFaults(Record):
    """Motor torque = gain · clip(command, limit_share) + offset when powered, else unpowered_nm."""

    gain: PerWheel
    limit_share: PerWheel
    offset_nm: PerWheel
    unpowered_nm: PerWheel
    drag_nm: PerWheel
    seizing_s: PerWheel  # time left until the bearing locks: 0 once locked, infinite when healthy
    # The current in the winding, as a torque, is obeyed_share · clip(command, limit_share) + stuck_nm.
    obeyed_share: PerWheel
    stuck_nm: PerWheel


class SensorFaults(Record):
    frozen: PerWheelInt
    silent: PerWheelInt
    spike_rad_s: PerWheel
    gyro_bias_rad_s: Vector
    gyro_frozen: int
    gyro_silent: int
    attitude_lost: int
    attitude_frozen: int
    attitude_jump_rad: Vector


@kernel
def next_change_s(schedule: Schedule, time_s: float) -> float:
    """When a fault next starts, reaches its full size, or ends."""
    soonest = math.inf
    for k in range(schedule.count):
        for edge in (schedule.at_s[k], schedule.at_s[k] + schedule.ramp_s[k], schedule.until_s[k]):
            if edge > time_s + INSTANT_S:
                soonest = min(soonest, edge)
    return soonest


@kernel
def is_active(schedule: Schedule, k: int, time_s: float) -> bool:
    return schedule.at_s[k] <= time_s + INSTANT_S < schedule.until_s[k]


@kernel
def _acts(schedule: Schedule, k: int, command_nm: Floats, time_s: float) -> bool:
    direction = schedule.direction[k]
    return is_active(schedule, k, time_s) and (direction == 0 or direction * command_nm[schedule.unit[k]] > 0)


@kernel
def grown(schedule: Schedule, k: int, time_s: float) -> float:
    """How far along its ramp a fault is, from 0 to 1."""
    if schedule.ramp_s[k] == 0:
        return 1.0
    return min(1.0, max(0.0, (time_s - schedule.at_s[k]) / schedule.ramp_s[k]))


@kernel
def find_motor_faults(
    schedule: Schedule, faults: MotorFaults, command_nm: Floats, count: int, time_s: float, step_s: float
) -> None:
    """The faults over a step that crosses no change. Several on one wheel act in the order listed."""
    for i in range(count):
        faults.gain[i] = faults.limit_share[i] = faults.obeyed_share[i] = 1.0
        faults.offset_nm[i] = faults.unpowered_nm[i] = faults.drag_nm[i] = faults.stuck_nm[i] = 0.0
        faults.seizing_s[i] = math.inf
    for k in range(schedule.count):
        if not _acts(schedule, k, command_nm, time_s):
            continue
        kind, i, size = schedule.kind[k], schedule.unit[k], schedule.size[k, 0]
        share = grown(schedule, k, time_s + step_s / 2)
        if kind == EFFECTIVENESS:
            faults.gain[i] *= 1 + share * (size - 1)
        elif kind == REVERSED:
            faults.gain[i] *= 1 - 2 * share
        elif kind == LIMIT:
            faults.limit_share[i] *= 1 + share * (size - 1)
        elif kind == BIAS:
            faults.offset_nm[i] += share * size
        elif kind == FRICTION:
            faults.drag_nm[i] += share * size
        elif kind == SEIZED:
            left_s = schedule.at_s[k] + schedule.ramp_s[k] - time_s
            faults.seizing_s[i] = min(faults.seizing_s[i], left_s if left_s > INSTANT_S else 0.0)
    # A motor that is stuck or dead overrides its other faults.
    for k in range(schedule.count):
        if (schedule.kind[k] == STUCK or schedule.kind[k] == DEAD) and _acts(schedule, k, command_nm, time_s):
            i, share = schedule.unit[k], grown(schedule, k, time_s + step_s / 2)
            faults.gain[i] *= 1 - share
            faults.offset_nm[i] += share * (schedule.size[k, 0] - faults.offset_nm[i])
            faults.obeyed_share[i] *= 1 - share
            faults.stuck_nm[i] += share * (schedule.size[k, 0] - faults.stuck_nm[i])
            faults.unpowered_nm[i] = share * schedule.size[k, 0] * schedule.survives_power_off[k]


@kernel
def find_sensor_faults(schedule: Schedule, faults: SensorFaults, count: int, time_s: float) -> None:
    """The faults of the sample taken now. A spike is spent by the one sample that shows it."""
    for i in range(count):
        faults.frozen[i] = faults.silent[i] = 0
        faults.spike_rad_s[i] = 0.0
    for axis in range(3):
        faults.gyro_bias_rad_s[axis] = faults.attitude_jump_rad[axis] = 0.0
    faults.gyro_frozen = faults.gyro_silent = faults.attitude_lost = faults.attitude_frozen = 0
    for k in range(schedule.count):
        if not is_active(schedule, k, time_s):
            continue
        kind, i = schedule.kind[k], schedule.unit[k]
        if kind == TACH_FROZEN:
            faults.frozen[i] = 1
        elif kind == SILENT:
            faults.silent[i] = 1
        elif kind == TACH_SPIKE:
            faults.spike_rad_s[i] += schedule.size[k, 0]
            schedule.until_s[k] = time_s
        elif kind == ATTITUDE_LOST:
            faults.attitude_lost = 1
        elif kind == ATTITUDE_FROZEN:
            faults.attitude_frozen = 1
        elif kind == GYRO_FROZEN:
            faults.gyro_frozen = 1
        elif kind == GYRO_SILENT:
            faults.gyro_silent = 1
        elif kind == ATTITUDE_JUMP:
            for axis in range(3):
                faults.attitude_jump_rad[axis] += schedule.size[k, axis]
        elif kind == GYRO_BIAS:
            for axis in range(3):
                faults.gyro_bias_rad_s[axis] += grown(schedule, k, time_s) * schedule.size[k, axis]
