"""Dry friction. Its sign is held over a step, and a step ends where a rotor stops, so it cannot chatter."""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, PerWheel, Record
from hil_configs.schema.plant import MAX_DRAG_POINTS
from sim_bridge.plant.body import SPEED, Body, along_axis, lock, release
from sim_bridge.plant.faults import INSTANT_S, MotorFaults
from sim_bridge.plant.motors import Motors


class Bearings(Record):
    coulomb_nm: PerWheel
    breakaway_nm: PerWheel
    curve_scale: PerWheel
    curve_count: int
    curve_rad_s: Annotated[Floats, "f8", (MAX_DRAG_POINTS,)]
    curve_nm: Annotated[Floats, "f8", (MAX_DRAG_POINTS,)]

    direction: PerWheel  # of the sliding that friction opposes in this step; 0 where there is none
    stops_in_s: PerWheel


@kernel
def _curve_nm(bearings: Bearings, i: int, speed_rad_s: float) -> float:
    """Extra drag: straight lines between the points, level beyond the ends."""
    x, y = bearings.curve_rad_s, bearings.curve_nm
    drag_nm = y[0]
    for k in range(1, bearings.curve_count):
        drag_nm += (y[k] - y[k - 1]) * min(1.0, max(0.0, (speed_rad_s - x[k - 1]) / (x[k] - x[k - 1])))
    return bearings.curve_scale[i] * drag_nm


@kernel
def apply_friction(bearings: Bearings, body: Body, motors: Motors, faults: MotorFaults) -> float:
    """Set each rotor's torque for the coming step; return how soon one of them will stop."""
    soonest_s, a = math.inf, body.acceleration_rad_s2
    for i in range(body.wheel_count):
        speed_rad_s, inertia = body.state[SPEED + i], body.rotor_inertia_kg_m2[i]
        extra_nm = faults.drag_nm[i] + _curve_nm(bearings, i, abs(speed_rad_s))
        push_nm = motors.torque_nm[i] - body.coupling * inertia * along_axis(body, i, a[0], a[1], a[2])
        sliding_nm, holding_nm = bearings.coulomb_nm[i] + extra_nm, bearings.breakaway_nm[i] + extra_nm
        bearings.direction[i], bearings.stops_in_s[i] = 0.0, math.inf

        seized = faults.seizing_s[i] == 0 or (speed_rad_s == 0 and faults.seizing_s[i] < math.inf)
        if seized or (speed_rad_s == 0 and abs(push_nm) < holding_nm):
            if not body.locked[i]:
                lock(body, i)
            continue
        if body.locked[i]:
            release(body, i)

        direction = math.copysign(1.0, speed_rad_s if speed_rad_s != 0 else push_nm)
        if faults.seizing_s[i] < math.inf:  # as much drag as stops it by the end of the ramp
            sliding_nm = max(
                sliding_nm, direction * push_nm + inertia * abs(speed_rad_s) / faults.seizing_s[i]
            )
        body.rotor_torque_nm[i] = motors.torque_nm[i] - direction * sliding_nm
        if holding_nm > 0:
            bearings.direction[i] = direction
            slowing_nm = sliding_nm - direction * push_nm
            if slowing_nm > 0 and speed_rad_s != 0:
                bearings.stops_in_s[i] = inertia * abs(speed_rad_s) / slowing_nm
                soonest_s = min(soonest_s, bearings.stops_in_s[i])
    return max(soonest_s, INSTANT_S)


@kernel
def catch_stopped(bearings: Bearings, body: Body, step_s: float) -> None:
    """Hold the rotors that came to rest. The next step frees those whose motor is strong enough."""
    for i in range(body.wheel_count):
        if bearings.stops_in_s[i] <= step_s or bearings.direction[i] * body.state[SPEED + i] < 0:
            lock(body, i)
