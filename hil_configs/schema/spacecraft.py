"""The spacecraft as the flight code believes it to be: `[spacecraft]` and `[wheels]`."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, field_validator, model_validator

from hil_configs.schema.base import (
    MAX_WHEELS,
    AnyCase,
    Direction,
    NonNegative,
    Number,
    PerWheel,
    Positive,
    Table,
    Vector,
    WheelNumber,
)
from hil_configs.schema.habits import Habits

BODY_AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}


def _named_axis(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    name = value.strip().lower()
    if (axis := BODY_AXES.get(name[1:] if name[:1] in "+-" else name)) is None:
        raise ValueError(f'{value!r} is not an axis; write "x", "y", "z", "-z" or a vector')
    return tuple(0.0 - part for part in axis) if name[0] == "-" else axis


Axis = Annotated[Direction, BeforeValidator(_named_axis)]
Matrix = tuple[Vector, Vector, Vector]


def orthonormal_basis(axes: Any) -> NDArray[np.float64]:
    """Orthonormal rows that span the same space as the rows of `axes`."""
    _, sizes, rows = np.linalg.svd(np.asarray(axes, dtype=float), full_matrices=False)
    basis = rows[sizes > 1e-6]
    return np.eye(3) if len(basis) == 3 else basis


def check_inertia(inertia: Matrix) -> Matrix:
    matrix = np.array(inertia)
    if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
        raise ValueError("the inertia is not symmetric; make each [i][j] equal to [j][i]")
    if (smallest := np.linalg.eigvalsh(matrix)[0]) <= 0:
        raise ValueError(
            f"the inertia is not positive definite (a principal moment is {smallest:.3g}); "
            "check the diagonal and the products of inertia"
        )
    return inertia


class Spacecraft(Table):
    inertia_kg_m2: Matrix
    controlled_axes: list[Axis] = Field(default=list(BODY_AXES.values()), min_length=1, max_length=3)
    up: Axis = BODY_AXES["z"]  # on a table: away from the ground, in the inertial frame

    _check_inertia = field_validator("inertia_kg_m2")(check_inertia)


@lru_cache(maxsize=16)
def _pyramid(count: int, elevation_deg: float) -> NDArray[np.float64]:
    azimuth = (np.arange(count) + 0.5) * 2 * math.pi / count
    up, out = math.sin(math.radians(elevation_deg)), math.cos(math.radians(elevation_deg))
    return np.column_stack([out * np.cos(azimuth), out * np.sin(azimuth), np.full(count, up)])


class Wheels(Habits):
    layout: Annotated[Literal["pyramid", "orthogonal", "orthogonal_plus_skew"], AnyCase] | None = None
    elevation_deg: Number = math.degrees(math.asin(1 / math.sqrt(3)))
    count: WheelNumber | None = None
    axes: list[Axis] | None = Field(default=None, min_length=1, max_length=MAX_WHEELS)
    inertia_kg_m2: PerWheel[Positive]
    max_torque_nm: PerWheel[Positive]
    max_speed_rpm: PerWheel[Positive]
    least_speed_rpm: PerWheel[NonNegative] = 0.0  # of a wheel that turns one way only
    coulomb_friction_nm: PerWheel[NonNegative] = 0.0
    viscous_friction_nm_s: PerWheel[NonNegative] = 0.0
    breakaway_friction_nm: PerWheel[NonNegative] = 0.0
    speed_noise_rpm: PerWheel[NonNegative] = 0.0
    speed_resolution_rpm: PerWheel[NonNegative] = 0.0
    torque_noise_nm: PerWheel[NonNegative] = 0.0
    motor_lag_s: PerWheel[NonNegative] = 0.0
    command_delay_s: Annotated[NonNegative, Field(le=1)] = 0.0
    misalignment_deg: PerWheel[Annotated[NonNegative, Field(le=45)]] = 0.0
    standby: list[WheelNumber] = Field(default=[])
    stores_momentum: bool = True
    tachometer: PerWheel[bool] = True

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        if self.layout is None and self.axes is None:
            raise ValueError('the geometry is missing; give layout = "pyramid", or axes = [[x, y, z], ...]')
        if self.layout is not None and self.axes is not None:
            raise ValueError("both layout and axes are given; keep one")
        if self.count not in (None, self.wheel_count):
            raise ValueError(f"count is {self.count}, but the geometry has {self.wheel_count}; remove count")
        return self

    @property
    def spin_axes(self) -> NDArray[np.float64]:
        """One unit row per wheel, in body components."""
        if self.axes is not None:
            return np.array(self.axes)
        if self.layout == "orthogonal":
            return np.eye(3)
        if self.layout == "orthogonal_plus_skew":
            return np.vstack([np.eye(3), np.ones(3) / math.sqrt(3)])
        return _pyramid(self.count or 4, self.elevation_deg).copy()

    @property
    def wheel_count(self) -> int:
        return len(self.spin_axes)

    @property
    def all_have_tachometers(self) -> bool:
        return bool(np.all(self.tachometer))

    def each(self, figure: float | Sequence[float]) -> NDArray[np.float64]:
        """A per-wheel figure as an array with one entry per wheel."""
        return np.broadcast_to(np.asarray(figure, dtype=float), self.wheel_count).copy()
