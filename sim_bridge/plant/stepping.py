"""The plant's steps through time, in one order for plain wheels and for those with habits."""

from typing import Any

from drivers.runtime.kernel import kernel
from sim_bridge.plant.bearings import Bearings, apply_friction, catch_stopped
from sim_bridge.plant.body import SPEED, Body, integrate, is_finite
from sim_bridge.plant.faults import INSTANT_S, MotorFaults, Schedule, find_motor_faults
from sim_bridge.plant.motors import Motors, advance_lag, find_torques, next_step_s

Moving = tuple[Body, Motors, Bearings, Schedule, MotorFaults]


@kernel
def step_until(
    moving: Moving, habits: Any, drive: Any, resist: Any, follow: Any, until_s: float, max_step_s: float
) -> bool:
    """Steps end wherever something switches: a command arrives, a fault changes, a rotor stops.

    Three kernels say what the wheels do in a step: `drive` sets the motors' demand, `resist` applies the friction
    and returns how soon a rotor will stop, and `follow` catches up with the motion. False if it is not finite.
    """
    body, motors, bearings, schedule, faults = moving
    while body.time_s < until_s - INSTANT_S:
        step_s = next_step_s(motors, schedule, body.time_s, until_s, max_step_s)
        drive(moving, habits, step_s)
        find_motor_faults(schedule, faults, motors.demand_nm, body.wheel_count, body.time_s, step_s)
        find_torques(motors, faults, body.state[SPEED:], step_s)
        step_s = min(step_s, resist(moving, habits, step_s))
        integrate(body, step_s)
        if not is_finite(body):  # before `follow`, which counts the edges that a rotor has passed
            return False
        follow(moving, habits, step_s)
        advance_lag(motors, faults, step_s)
        catch_stopped(bearings, body, step_s)
        body.time_s += step_s
    if body.time_s < until_s + INSTANT_S:
        body.time_s = until_s  # rounding does not add up over the ticks
    return True


@kernel
def advance_plain(
    body: Body,
    motors: Motors,
    bearings: Bearings,
    schedule: Schedule,
    faults: MotorFaults,
    until_s: float,
    max_step_s: float,
) -> bool:
    moving = (body, motors, bearings, schedule, faults)
    return step_until(moving, (), _nothing, _friction_alone, _nothing, until_s, max_step_s)


@kernel
def _nothing(moving: Moving, habits: Any, step_s: float) -> None:
    pass


@kernel
def _friction_alone(moving: Moving, habits: Any, step_s: float) -> float:
    body, motors, bearings, _, faults = moving
    return apply_friction(bearings, body, motors, faults)
