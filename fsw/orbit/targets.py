"""Targets that move with the orbit: one body axis at a first, and another as near as it can come to a second."""

import math

import erfa
import numpy as np

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Quaternion, Record, Vector
from fsw.estimation.directions import from_two_directions
from fsw.model import Model
from fsw.orbit.ahead import Ahead, look_up
from fsw.orbit.almanac import GREENWICH, POLE, POSITION, SUN, VELOCITY
from fsw.signals import Goal, Tick
from fsw.stage import Context, Stage
from fsw.vectors import (
    Quat,
    Vec,
    add,
    cross,
    multiply,
    relative,
    rotation_vector,
    scale,
    store,
    sub,
    turned,
    vec,
)
from hil_configs.schema.commands import Command, Point
from hil_configs.schema.orbit import Site

NAMES = ("nadir", "velocity", "sun", "site", "orbit_normal", "north")
NADIR, ALONG_TRACK, SUNWARD, SITE, ORBIT_NORMAL, NORTH = range(len(NAMES))
WGS84 = 1


class Leg(Record):
    axis: Vector
    target: int
    site_m: Vector  # Earth-fixed


class Aim(Record):
    active: int
    first: Leg
    second: Leg
    offset_wxyz: Quaternion


class Targets(Stage):
    """Runs after the mode logic, and moves its goal."""

    def __init__(self, context: Context, ahead: Ahead) -> None:
        super().__init__(context)
        self.aim = Aim()
        self._next, self._goal = Aim(active=1), Goal()
        self._try = bind(_update, context.model, context.tick, ahead, self._next, self._goal)
        self.update = bind(_update, context.model, context.tick, ahead, self.aim, context.goal)

    def as_of_now(self, command: Command) -> Command:
        """The same command with the target's present attitude and rate, which the mode logic understands."""
        assert self.context.config.orbit and command.point
        aim, wanted = self._next, command.point.aim(self.context.config.orbit.site)
        _fill(aim.first, wanted.axis, wanted.target)
        _fill(aim.second, wanted.second_axis, wanted.second_target)
        half_rad = np.radians(wanted.offset_deg) / 2
        size_rad = float(np.linalg.norm(half_rad))
        aim.offset_wxyz[:] = math.cos(size_rad), *(np.sinc(size_rad / math.pi) * half_rad)
        self._try()
        attitude_wxyz = self._goal.attitude_wxyz.tolist()
        rate_deg_s = np.degrees(self._goal.rate_rad_s).tolist()
        now = Point.model_construct(attitude_wxyz=tuple(attitude_wxyz), rate_deg_s=tuple(rate_deg_s))
        return command.model_copy(update={"point": now})

    def follow(self, has_target: bool) -> None:
        """The mode logic has accepted a command, which either was that one or ends the tracking."""
        self.aim.buffer[:] = self._next.buffer
        self.aim.active = int(has_target)


def _fill(leg: Leg, axis: Vec, target: str | Site) -> None:
    leg.axis[:], leg.target = axis, SITE if isinstance(target, Site) else NAMES.index(target)
    if isinstance(target, Site):
        angles_rad = math.radians(target.longitude_deg), math.radians(target.latitude_deg)
        leg.site_m[:] = erfa.gd2gc(WGS84, *angles_rad, target.height_m)


@kernel
def _direction(ahead: Ahead, leg: Leg, time_s: float) -> Vec:
    """In GCRS, and of any length."""
    if leg.target == NORTH:
        return 0.0, 0.0, 1.0
    if leg.target in (SUNWARD, ALONG_TRACK):
        return look_up(ahead, time_s, SUN if leg.target == SUNWARD else VELOCITY)
    position_m = look_up(ahead, time_s, POSITION)
    if leg.target == NADIR:
        return scale(-1.0, position_m)
    if leg.target == ORBIT_NORMAL:
        return cross(position_m, look_up(ahead, time_s, VELOCITY))
    x, z, site_m = look_up(ahead, time_s, GREENWICH), look_up(ahead, time_s, POLE), leg.site_m
    return sub(add(add(scale(site_m[0], x), scale(site_m[1], cross(z, x))), scale(site_m[2], z)), position_m)


@kernel
def aimed_attitude(ahead: Ahead, aim: Aim, time_s: float) -> Quat:
    first, second = _direction(ahead, aim.first, time_s), _direction(ahead, aim.second, time_s)
    return multiply(
        from_two_directions(vec(aim.first.axis), vec(aim.second.axis), first, second), aim.offset_wxyz
    )


@kernel
def goal_at(ahead: Ahead, aim: Aim, goal: Goal, now_s: float, time_s: float) -> Quat:
    """Where the goal will be, whether or not it is a target in orbit."""
    if aim.active:
        return aimed_attitude(ahead, aim, time_s)
    return turned(goal.attitude_wxyz, scale(time_s - now_s, goal.rate_rad_s))


@kernel
def _update(model: Model, tick: Tick, ahead: Ahead, aim: Aim, goal: Goal) -> None:
    if aim.active:
        now = aimed_attitude(ahead, aim, tick.time_s)
        then = aimed_attitude(ahead, aim, tick.time_s + model.period_s)
        store(goal.attitude_wxyz, now)
        store(goal.rate_rad_s, scale(1 / model.period_s, rotation_vector(relative(now, then))))
