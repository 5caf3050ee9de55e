"""`[[commands]]`: what the spacecraft is told to do, and when."""

import math
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, model_validator

from hil_configs.schema.base import AnyCase, Attitude, NonNegative, Number, Table, Vector, WheelNumber
from hil_configs.schema.orbit import Site
from hil_configs.schema.spacecraft import BODY_AXES, Axis

TargetRate = Annotated[Number, Field(ge=-360, le=360)]


def _are_parallel(first: Vector, second: Vector) -> bool:
    return abs(sum(a * b for a, b in zip(first, second, strict=True))) > SQUARE_ENOUGH


def _as_a_table(value: Any) -> Any:
    """So that a mistake in a site's table is reported as one, and not as an unknown name."""
    return "table" if isinstance(value, dict | Site) else "name"


TargetName = Annotated[Literal["nadir", "velocity", "sun", "site", "orbit_normal", "north"], AnyCase]
Target = Annotated[
    Annotated[TargetName, Tag("name")] | Annotated[Site, Tag("table")], Discriminator(_as_a_table)
]
SQUARE_ENOUGH = 0.99  # the cosine between two axes, beyond which they count as one

# For each target: the body axis that points at it, and the choices of second axis and target, best first.
X, Y, Z, MINUS_Y = BODY_AXES["x"], BODY_AXES["y"], BODY_AXES["z"], (0.0, -1.0, 0.0)
USUAL_AIMS: dict[str, tuple[Vector, list[tuple[Vector, str]]]] = {
    "nadir": (Z, [(MINUS_Y, "orbit_normal"), (X, "velocity")]),
    "site": (Z, [(MINUS_Y, "orbit_normal"), (X, "velocity")]),
    "velocity": (X, [(MINUS_Y, "orbit_normal"), (Z, "nadir")]),
    "sun": (Z, [(Y, "north"), (X, "north")]),
    "orbit_normal": (MINUS_Y, [(Z, "nadir"), (X, "velocity")]),
    "north": (Z, [(X, "sun"), (Y, "sun")]),
}


class Aim(NamedTuple):
    """A `Point` with a target, its defaults filled in."""

    axis: Vector
    target: str | Site
    second_axis: Vector
    second_target: str | Site
    offset_deg: Vector


class Point(Table):
    axis: Axis | None = None
    angle_deg: Number | None = None
    attitude_wxyz: Attitude | None = None
    rate_deg_s: tuple[TargetRate, TargetRate, TargetRate] = (0.0, 0.0, 0.0)
    target: Target | None = None
    second_axis: Axis | None = None
    second_target: Target | None = None
    offset_deg: Vector | None = None  # a turn about the body's axes, from the attitude that the targets give

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.target is not None:
            return self._aims_at_something()
        if self.second_axis or self.second_target or self.offset_deg:
            raise ValueError("second_axis, second_target and offset_deg go with a target; give one")
        given = (self.axis is not None, self.angle_deg is not None, self.attitude_wxyz is not None)
        if given not in ((True, True, False), (False, False, True)):
            raise ValueError("give either axis and angle_deg, or attitude_wxyz, or a target")
        return self

    def _aims_at_something(self) -> Self:
        if self.angle_deg is not None or self.attitude_wxyz or any(self.rate_deg_s):
            raise ValueError("a target gives the attitude and the rate; to turn away from it, use offset_deg")
        aim = self.aim()
        if _are_parallel(aim.axis, aim.second_axis):
            raise ValueError("second_axis lies along axis, and so fixes nothing; choose one across it")
        if aim.target == aim.second_target:
            raise ValueError("second_target is the same as target; choose another")
        return self

    def aim(self, site: Site | None = None) -> Aim:
        """`site` is the one that "site" stands for."""
        assert self.target is not None
        usual_axis, seconds = USUAL_AIMS["site" if isinstance(self.target, Site) else self.target]
        axis = self.axis or usual_axis
        fitting = [second for second in seconds if not _are_parallel(axis, second[0])]
        second_axis, second_target = next((s for s in fitting if s[1] == self.second_target), fitting[0])
        first, second = (
            site if site and name == "site" else name
            for name in (self.target, self.second_target or second_target)
        )
        return Aim(axis, first, self.second_axis or second_axis, second, self.offset_deg or (0.0, 0.0, 0.0))

    @property
    def target_wxyz(self) -> tuple[float, float, float, float]:
        """Of a fixed target. One in orbit has none, and gives the identity."""
        if self.attitude_wxyz or self.target:
            return self.attitude_wxyz or (1.0, 0.0, 0.0, 0.0)
        assert self.axis is not None and self.angle_deg is not None
        half = math.radians(self.angle_deg) / 2
        x, y, z = (math.sin(half) * component for component in self.axis)
        return math.cos(half), x, y, z


class Plan(BaseModel):
    """A planner's answer to the request of this number. The guidance that asked checks the other keys."""

    model_config = ConfigDict(frozen=True, extra="allow")

    request: int


class Command(Table):
    """Exactly one action. The same type comes from a config, an operator or a log."""

    model_config = ConfigDict(defer_build=False)  # first used inside a tick, which has no time to build it

    at_s: NonNegative = 0.0
    point: Point | None = None
    detumble: Annotated[Literal[True, "torquers"], AnyCase] | None = None
    wheel_torque_nm: list[Number] | None = None
    idle: Literal[True] | None = None
    safe: Literal[True] | None = None
    resume: Literal[True] | None = None
    wheel_off: WheelNumber | None = None
    readmit: WheelNumber | None = None
    trust_attitude: Literal[True] | None = None  # take a sensor that has jumped at its word
    plan: Plan | None = None
    reason: str | None = None

    @classmethod
    def actions(cls) -> list[str]:
        return [name for name in cls.model_fields if name not in ("at_s", "reason")]

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if sum(getattr(self, name) is not None for name in self.actions()) != 1:
            raise ValueError(f"a command needs exactly one of {', '.join(self.actions())}")
        return self

    @property
    def action(self) -> str:
        return next(name for name in self.actions() if getattr(self, name) is not None)

    def check_wheels(self, wheel_count: int) -> None:
        """Raise ValueError if the command does not fit a spacecraft with this many wheels."""
        if self.wheel_torque_nm is not None and len(self.wheel_torque_nm) != wheel_count:
            raise ValueError(f"wheel_torque_nm needs one value for each of the {wheel_count} wheels")
        if (wheel := self.wheel_off or self.readmit or 0) > wheel_count:
            raise ValueError(f"there is no wheel {wheel}; wheels are numbered 1 to {wheel_count}")
