"""`[expect]`: what a run must achieve to exit with status 0."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from hil_configs.schema.base import Kind, NonNegative, Table, nearest
from hil_configs.schema.faults import FAULT_KINDS

CONCERNS = (
    "target_not_reached",
    "safe_mode",
    "wheels_full",
    "axes_lost",
    "attitude_lost",
    "gyro_lost",
    "model_mismatch",
)


def _known_concern(name: str) -> str:
    if name not in CONCERNS:
        raise ValueError(f"no concern is called {name!r}; the nearest is {nearest(name, CONCERNS)!r}")
    return name


ConcernName = Annotated[Kind, AfterValidator(_known_concern)]


class ExpectedAlarm(Table):
    device: Annotated[Kind, Field(pattern=r"^((wheel|torquer)[1-9][0-9]?|imu|magnetometer)$")]
    kind: Kind | None = None
    by_s: NonNegative | None = None

    @model_validator(mode="before")
    @classmethod
    def _device_alone(cls, data: Any) -> Any:
        return {"device": data} if isinstance(data, str) else data

    @field_validator("kind")
    @classmethod
    def _known_kind(cls, kind: str | None) -> str | None:
        if kind not in (None, "unknown", *FAULT_KINDS):
            raise ValueError(
                f"no fault is called {kind!r}; the nearest is {nearest(kind or '', FAULT_KINDS)!r}"
            )
        return kind


class ExpectedEvent(Table):
    name: Kind
    by_s: NonNegative | None = None
    at_most: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data


class Limits(Table):
    """Each is an upper limit on the summary's figure of that name."""

    settle_time_s: NonNegative | None = None
    final_error_deg: NonNegative | None = None
    final_axis_error_deg: NonNegative | None = None
    final_rate_deg_s: NonNegative | None = None
    peak_error_deg: NonNegative | None = None
    peak_error_after_fault_deg: NonNegative | None = None
    peak_wheel_speed_rpm: NonNegative | None = None
    torque_chatter_share: NonNegative | None = None
    false_alarms: Annotated[int, Field(ge=0)] | None = None
    missed_faults: Annotated[int, Field(ge=0)] | None = None


LIMITS = tuple(Limits.model_fields)


class Expect(Limits):
    """`alarms` lists exactly the devices that must be named. Other events and concerns than these may occur."""

    alarms: list[ExpectedAlarm] | None = None
    events: list[ExpectedEvent] | None = None
    no_events: list[Kind] | None = None
    concerns: list[ConcernName] | None = None
    no_concerns: list[ConcernName] | None = None

    @field_validator("no_concerns", mode="before")
    @classmethod
    def _true_bars_all(cls, names: Any) -> Any:
        return list(CONCERNS) * names if isinstance(names, bool) else names

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.concerns == []:
            raise ValueError(
                "an empty list of concerns asks for nothing; to allow none, write no_concerns = true"
            )
        events = [event.name for event in self.events or []]
        for key, wanted, barred in (
            ("events", events, self.no_events),
            ("concerns", self.concerns, self.no_concerns),
        ):
            if both := sorted(set(wanted or []) & set(barred or [])):
                raise ValueError(f"{both[0]} is in both {key} and no_{key}; keep one")
        return self
