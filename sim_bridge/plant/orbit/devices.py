"""Magnetorquers, a magnetometer and a coarse sun sensor."""

import math
from typing import Annotated

from drivers.rig import Measurements, PerTorquer, WheelCommands
from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record, Vector
from hil_configs.schema.faults import FAULT_KINDS
from hil_configs.schema.orbit import MAX_TORQUERS
from sim_bridge.plant.body import Body
from sim_bridge.plant.faults import Schedule, grown, is_active
from sim_bridge.plant.noise import Noise, draw, running_low
from sim_bridge.plant.orbit.torques import ECLIPSE_MARGIN, FIELD, SUN, bring_to, in_body

TORQUER_DEAD = FAULT_KINDS.index("torquer_dead")
TORQUER_STUCK = FAULT_KINDS.index("torquer_stuck")
TORQUER_REVERSED = FAULT_KINDS.index("torquer_reversed")
MAGNETOMETER_FROZEN = FAULT_KINDS.index("magnetometer_frozen")
MAGNETOMETER_BIAS = FAULT_KINDS.index("magnetometer_bias")


class Devices(Record):
    torquer_count: int
    axes: Annotated[Floats, "f8", (MAX_TORQUERS, 3)]
    max_dipole_a_m2: PerTorquer
    torquer_scale: float

    has_magnetometer: int
    field_sigma_t: float
    field_bias_t: Vector
    own_field_t_per_a_m2: float

    has_sun_sensor: int
    sun_sigma_rad: float
    sun_bias: Vector  # added to the unit vector


@kernel
def _dipole_a_m2(
    devices: Devices, schedule: Schedule, commands: WheelCommands, i: int, time_s: float
) -> float:
    limit_a_m2, powered = devices.max_dipole_a_m2[i], commands.torquer_power[i] != 0
    dipole_a_m2 = powered * devices.torquer_scale * min(limit_a_m2, max(-limit_a_m2, commands.dipole_a_m2[i]))
    for k in range(schedule.count):
        if schedule.unit[k] == i and is_active(schedule, k, time_s):
            kind, share = schedule.kind[k], grown(schedule, k, time_s)
            if kind == TORQUER_REVERSED:
                dipole_a_m2 *= 1 - 2 * share
            elif kind in (TORQUER_DEAD, TORQUER_STUCK):
                stuck_a_m2 = schedule.size[k, 0] if powered or schedule.survives_power_off[k] else 0.0
                dipole_a_m2 += share * (stuck_a_m2 - dipole_a_m2)
    return dipole_a_m2


@kernel
def drive(devices: Devices, schedule: Schedule, commands: WheelCommands, body: Body, time_s: float) -> None:
    """A torquer's fault starts with the first command at or after its time."""
    space = body.space
    bring_to(space, time_s)
    for axis in range(3):
        space.dipole_then_a_m2[axis], space.dipole_wanted_a_m2[axis] = space.dipole_a_m2[axis], 0.0
    for i in range(devices.torquer_count):
        dipole_a_m2 = _dipole_a_m2(devices, schedule, commands, i, time_s)
        for axis in range(3):
            space.dipole_wanted_a_m2[axis] += dipole_a_m2 * devices.axes[i, axis]
    space.switched_s, space.time_s = time_s, math.nan


@kernel
def _sample_field(
    devices: Devices, schedule: Schedule, body: Body, noise: Noise, measured: Measurements
) -> None:
    field_t, time_s, frozen = in_body(body.space, body.state, FIELD), body.time_s, False
    for k in range(schedule.count):
        frozen |= schedule.kind[k] == MAGNETOMETER_FROZEN and is_active(schedule, k, time_s)
    for axis in range(3):
        error_t = devices.field_bias_t[axis] + draw(noise, devices.field_sigma_t)
        error_t += devices.own_field_t_per_a_m2 * body.space.dipole_a_m2[axis]
        for k in range(schedule.count):
            if schedule.kind[k] == MAGNETOMETER_BIAS and is_active(schedule, k, time_s):
                error_t += grown(schedule, k, time_s) * schedule.size[k, axis]
        if not frozen or math.isnan(measured.field_time_s):
            measured.field_t[axis] = field_t[axis] + error_t
    measured.field_time_s = time_s


@kernel
def _sample_sun(devices: Devices, body: Body, noise: Noise, measured: Measurements) -> None:
    x, y, z = in_body(body.space, body.state, SUN)
    x += devices.sun_bias[0] + draw(noise, devices.sun_sigma_rad)
    y += devices.sun_bias[1] + draw(noise, devices.sun_sigma_rad)
    z += devices.sun_bias[2] + draw(noise, devices.sun_sigma_rad)
    if body.space.now[ECLIPSE_MARGIN] > 0:
        length, seen = math.sqrt(x * x + y * y + z * z), measured.sun_unit
        seen[0], seen[1], seen[2] = x / length, y / length, z / length
        measured.sun_time_s = body.time_s


@kernel
def sample(devices: Devices, schedule: Schedule, body: Body, noise: Noise, measured: Measurements) -> bool:
    """True if the noise is running low."""
    bring_to(body.space, body.time_s)
    if devices.has_magnetometer:
        _sample_field(devices, schedule, body, noise, measured)
    if devices.has_sun_sensor:
        _sample_sun(devices, body, noise, measured)
    return running_low(noise)
