"""The habits of real wheels. `[wheels]` states them to the flight code; `[plant]` alone keeps them from it."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from hil_configs.schema.base import AnyCase, NonNegative, PerWheel, Positive, Share, Table, not_a_flag

DriveName = Literal["torque", "speed", "duty"]
DRIVES: tuple[str, ...] = get_args(DriveName)
MAX_EDGES_PER_TURN = 4096


def _with_spaces(value: Any) -> Any:
    """A shell needs no quotes for `hobby_motor`."""
    return value.replace("_", " ").replace("-", " ") if isinstance(value, str) else value


Preset = Annotated[Literal["none", "flight wheel", "hobby motor"], AnyCase, BeforeValidator(_with_spaces)]
PerTurn = Annotated[int, BeforeValidator(not_a_flag), Field(ge=0, le=MAX_EDGES_PER_TURN)]
Interval = Annotated[NonNegative, Field(le=5)]
Tolerance = Annotated[NonNegative, Field(le=0.2)]


class Habits(Table):
    """A key left as None takes the preset's value, or is off. docs/habits.md explains each."""

    habits: Preset | None = None

    tachometer_edges: PerWheel[PerTurn] | None = None
    edge_timeout_s: PerWheel[Annotated[Interval, Field(gt=0)]] | None = None
    edge_spacing_error_share: PerWheel[Tolerance] | None = None
    count_window_s: PerWheel[Interval] | None = None
    speed_ripple_share: PerWheel[Annotated[NonNegative, Field(le=0.1)]] | None = None
    speed_scale_error_share: PerWheel[Tolerance] | None = None
    speed_filter_s: PerWheel[Interval] | None = None
    speed_pll_kp_per_s: PerWheel[NonNegative] | None = None
    speed_pll_ki_per_s2: PerWheel[NonNegative] | None = None
    speed_period_s: PerWheel[Interval] | None = None
    speed_repeats: PerWheel[bool] | None = None

    reports_current: PerWheel[bool] | None = None
    current_noise_nm: PerWheel[NonNegative] | None = None
    current_scale_error_share: PerWheel[Tolerance] | None = None

    drive: PerWheel[Annotated[DriveName, AnyCase]] | None = None
    speed_loop_hz: PerWheel[Annotated[Positive, Field(le=200)]] | None = None
    braking_share: PerWheel[Annotated[Share, Field(ge=0.1)]] | None = None
    supply_error_share: PerWheel[Tolerance] | None = None
    no_load_speed_rpm: PerWheel[NonNegative] | None = None
    stall_torque_nm: PerWheel[NonNegative] | None = None
    max_power_w: PerWheel[NonNegative] | None = None
    torque_resolution_nm: PerWheel[NonNegative] | None = None
    dead_band_nm: PerWheel[NonNegative] | None = None

    cogging_nm: PerWheel[NonNegative] | None = None
    cogging_per_turn: PerWheel[Annotated[PerTurn, Field(ge=1)]] | None = None
    imbalance_kg_m2: PerWheel[NonNegative] | None = None

    stribeck_friction_nm: PerWheel[NonNegative] | None = None
    stribeck_speed_rpm: PerWheel[Positive] | None = None
    windage_nm_s2: PerWheel[NonNegative] | None = None
    cold_drag_share: PerWheel[NonNegative] | None = None
    warm_up_s: PerWheel[Positive] | None = None
    drag_wander_nm: PerWheel[NonNegative] | None = None
    drag_wander_s: PerWheel[Positive] | None = None
    drag_jump_nm: PerWheel[NonNegative] | None = None
    drag_jump_every_s: PerWheel[Positive] | None = None

    @property
    def has_habits(self) -> bool:
        return any(getattr(self, key) not in (None, "none", "torque") for key in Habits.model_fields)
