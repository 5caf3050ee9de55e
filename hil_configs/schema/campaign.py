"""`[campaign]`: how the runs of a campaign are dispersed."""

from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import AfterValidator, Field, field_validator

from hil_configs.schema.base import AnyCase, NonNegative, Number, Positive, Share, Table
from hil_configs.schema.faults import COMMON_FAULTS, MAX_FAULTS, FaultName

MOST_FAULTS = 8
MOST_SPELLS = MAX_FAULTS // MOST_FAULTS  # of one intermittent fault

Dispersion = Literal["inertia", "friction", "misalignment", "initial_state", "slew", "fault", "habits"]


def _low_first(ends: tuple[Any, Any]) -> tuple[Any, Any]:
    if ends[0] > ends[1]:
        raise ValueError("a range is [lowest, highest]; exchange the two")
    return ends


T = TypeVar("T")
Range = Annotated[tuple[T, T], AfterValidator(_low_first)]


class Campaign(Table):
    """Whatever `disperse` leaves out keeps the value that the rest of the file gives it."""

    disperse: list[Annotated[Dispersion, AnyCase]] = Field(
        default=[name for name in get_args(Dispersion) if name != "habits"]
    )

    inertia_share: Annotated[NonNegative, Field(lt=1)] = 0.1
    friction_scale: Range[NonNegative] = (0.5, 1.5)
    misalignment_deg: Annotated[NonNegative, Field(le=90)] = 2.0
    initial_attitude_deg: Annotated[NonNegative, Field(le=180)] = 180.0
    initial_rate_deg_s: NonNegative | None = None
    initial_wheel_speed_share: Share = 0.15
    slew_deg: Range[Annotated[NonNegative, Field(le=180)]] = (10.0, 60.0)

    compare: bool = False  # fly each run again with no detector

    healthy_share: Share = 0.0
    fault_count: Range[Annotated[int, Field(ge=1, le=MOST_FAULTS)]] = (1, 1)
    intermittent_share: Share = 0.0
    fault_kinds: list[Annotated[FaultName, AnyCase]] = Field(default=list(COMMON_FAULTS), min_length=1)
    one_direction_share: Share = 0.0
    fault_at_s: Range[NonNegative] | None = None
    fault_torque_share: Range[Positive] = (0.02, 0.5)
    fault_value: Range[Share] = (0.1, 0.9)
    spike_speed_share: Range[Positive] = (0.01, 0.5)
    gyro_bias_deg_s: Range[Positive] | None = None

    uniform: dict[str, Range[Number]] = Field(default={})

    @field_validator("uniform", mode="before")
    @classmethod
    def _dotted_keys(cls, ranges: Any) -> Any:
        """TOML reads `plant.command_delay_s = [0, 0.02]` as nested tables, unless the key is quoted."""
        if not isinstance(ranges, dict):
            return ranges
        flat: dict[str, Any] = {}
        for key, value in ranges.items():
            if isinstance(value, dict):
                flat |= {f"{key}.{inner}": ends for inner, ends in cls._dotted_keys(value).items()}
            else:
                flat[key] = value
        return flat
