"""The columns of a campaign's table. A value is None where it does not apply, or never came about."""

from typing import Any

import msgspec

Row = dict[str, Any]


class _Columns(msgspec.Struct):
    run: int
    outcome: str  # a summary's, or "crashed"
    reason: str | None = None

    fault_kind: str | None = None
    fault_device: str | None = None
    fault_at_s: float | None = None
    fault_size: float | None = None
    torque_limit_nm: float | None = None
    torque_change_share: float | None = None
    significant_after_s: float | None = None
    step_nm: float | None = None

    right_device: bool | None = None
    delay_s: float | None = None
    noise_limit_s: float | None = None
    diagnosed_kind: str | None = None
    right_kind_after_s: float | None = None
    effectiveness_error: float | None = None
    bias_error_nm: float | None = None
    false_alarms: int = 0
    healthy_false_alarms: int = 0
    healthy_s: float = 0.0

    sim_time_s: float | None = None
    final_mode: str | None = None
    settle_time_s: float | None = None
    final_error_deg: float | None = None
    peak_error_after_fault_deg: float | None = None
    peak_wheel_speed_rpm: float | None = None
    capacity_used: float | None = None
    capacity_sufficed: bool | None = None
    final_rate_deg_s: float | None = None
    can_rest: bool | None = None
    concerns: str | None = None  # their names, with spaces between

    peak_error_deg: float | None = None
    peak_error_without_detector_deg: float | None = None
    final_error_without_detector_deg: float | None = None

    alarms: list[dict[str, Any]] = []
    overrides: dict[str, Any] = {}


COLUMNS = _Columns.__struct_fields__


def full_row(**values: Any) -> Row:
    return msgspec.structs.asdict(_Columns(**values))


def checked_row(line: bytes) -> Row | None:
    """None for a line that is not a whole row."""
    try:
        return msgspec.structs.asdict(msgspec.json.decode(line, type=_Columns))
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
