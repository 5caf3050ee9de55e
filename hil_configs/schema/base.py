"""What every table of the schema is built from."""

import difflib
import math
from collections.abc import Iterable
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

MAX_WHEELS = 16
RAD_S_PER_RPM = math.pi / 30
GRAVITY_M_S2 = 9.80665


def nearest(word: str, known: Iterable[str]) -> str:
    """The known word that looks most like `word`."""
    return difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=0.0)[0]


class Table(BaseModel):
    """A TOML table: immutable, finite, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key in data:
                if key not in cls.model_fields:
                    closest = nearest(str(key), cls.model_fields)
                    raise ValueError(f"unknown key {key!r}; the nearest known key is {closest!r}")
        return data


def _fold_case(value: Any) -> Any:
    # A user's own class, "package.module:Class", keeps its case.
    if isinstance(value, str):
        return value.strip() if ":" in value else value.strip().lower()
    return value


def not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _unit_length(vector: tuple[float, ...]) -> tuple[float, ...]:
    length = math.hypot(*vector)
    if not 0 < length < math.inf:
        raise ValueError("has no direction; give at least one component that is not zero")
    # Leaving a unit vector alone makes a resolved config load back bit for bit.
    return vector if abs(length - 1) < 1e-14 else tuple(x / length for x in vector)


T = TypeVar("T")

AnyCase = BeforeValidator(_fold_case)
Kind = Annotated[str, AnyCase]
Number = Annotated[float, BeforeValidator(not_a_flag)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
WheelNumber = Annotated[int, BeforeValidator(not_a_flag), Field(ge=1, le=MAX_WHEELS)]
Vector = tuple[Number, Number, Number]
Direction = Annotated[Vector, AfterValidator(_unit_length)]
Attitude = Annotated[tuple[Number, Number, Number, Number], AfterValidator(_unit_length)]

# One number for all wheels, or a list with one per wheel. `Config` checks the length of every such key.
PerWheel = Annotated[T | list[T], "per wheel"]
