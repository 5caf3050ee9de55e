"""A campaign's figures, from its rows. A run that crashed counts against every figure that it could be in."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from fsw.ground.campaign.columns import Row
from fsw.ground.campaign.statistics import hourly_rate, proportion, quantile
from hil_configs.schema.faults import FAULT_KINDS, WHEEL_FAULTS

REPORT_VERSION = 1
KIND_WITHIN_S = 20.0
EFFECTIVENESS_WITHIN = 0.05
BIAS_WITHIN_SHARE = 0.1  # of the bias, or
BIAS_WITHIN_LIMIT_SHARE = 0.01  # of the torque limit, whichever is larger
POINTED_DEG = 0.01
MOST_LISTED = 20
# A peak error over that with no detector: the factor and the degrees more that are harmless, and that never are.
HARMLESS, GRAVE = (1.25, 0.05), (2.0, 0.1)
TUMBLING_DEG_S = 0.25


def make_report(rows: Sequence[Row]) -> dict[str, Any]:
    faulty = [row for row in rows if row["fault_kind"]]
    significant = [row for row in faulty if _significant(row)]
    flown = [row for row in rows if row["outcome"] != "crashed"]
    compared = [row for row in rows if row["peak_error_without_detector_deg"] is not None]
    if compared:
        compared += [row for row in rows if row["outcome"] == "crashed"]
    kinds = {kind: [row for row in faulty if row["fault_kind"] == kind] for kind in FAULT_KINDS}
    return {
        "version": REPORT_VERSION,
        "runs": len(rows),
        "outcomes": dict(Counter(row["outcome"] for row in rows)),
        "significant_faults": {
            **_diagnosis(significant),
            "effectiveness_right": proportion(map(_size_right, _of_kind(significant, "effectiveness"))),
            "bias_right": proportion(map(_size_right, _of_kind(significant, "bias", "stuck"))),
            "median_delay_over_noise_limit": quantile(
                (_delay_over_noise_limit(row) for row in significant if row["noise_limit_s"]), 0.5
            ),
        },
        "by_kind": {kind: _diagnosis(some) for kind, some in kinds.items() if some},
        "confusion": {
            kind: dict(Counter(row["diagnosed_kind"] or "none" for row in some).most_common())
            for kind, some in kinds.items()
            if some
        },
        "false_alarms": {
            "total": sum(row["false_alarms"] for row in flown),
            "per_healthy_hour": hourly_rate(
                sum(row["healthy_false_alarms"] for row in flown),
                sum(row["healthy_s"] for row in flown) / 3600,
            ),
        },
        "pointing": {
            "pointed_when_healthy": proportion(_pointed(row) for row in rows if not row["fault_kind"]),
            "pointed_after_wheel_fault": proportion(_pointed(row) for row in faulty if _recoverable(row)),
            "short_of_capacity": sum(row["capacity_sufficed"] is False for row in faulty),
            "median_final_error_deg": quantile((row["final_error_deg"] for row in rows), 0.5),
            "p95_final_error_deg": quantile((row["final_error_deg"] for row in rows), 0.95),
            "median_settle_time_s": quantile((row["settle_time_s"] for row in rows), 0.5),
        },
        "endings": {
            "concerns": dict(Counter(name for row in rows for name in (row["concerns"] or "").split())),
            "tumbling_where_it_could_rest": proportion(_tumbles(row) for row in rows if row["can_rest"]),
        },
        "harm": {
            "harmless": proportion(not harmed(row, HARMLESS) for row in compared),
            "grave": sum(harmed(row, GRAVE) for row in compared),
        },
        "to_look_at": [{"run": row["run"], "why": why} for row in rows if (why := trouble(row))][
            :MOST_LISTED
        ],
    }


def trouble(row: Row) -> str | None:
    """The first thing that went wrong in a run, if anything did."""
    fault = f"{row['fault_kind']} on {row['fault_device']}"
    if row["outcome"] != "ok":
        return f"{row['outcome'].replace('_', ' ')}: {row['reason']}"
    if row["peak_error_without_detector_deg"] is not None and harmed(row, HARMLESS):
        peaks = row["peak_error_deg"], row["peak_error_without_detector_deg"]
        return "a peak error of {:.3g}°, against {:.3g}° with no detector".format(*peaks)
    if row["can_rest"] and _tumbles(row):
        return f"still turns at {row['final_rate_deg_s']:.2g}°/s, though it could rest"
    if row["false_alarms"]:
        return f"false alarm, with {fault if row['fault_kind'] else 'no fault'}"
    if _significant(row):
        if not row["right_device"]:
            return f"{fault} was missed"
        if row["right_kind_after_s"] is None:
            return f"{fault} was called {row['diagnosed_kind']}"
        if not _kind_right_in_time(row):
            return f"{fault} took {row['right_kind_after_s']:.0f} s to name"
        if row["fault_kind"] in ("effectiveness", "bias", "stuck") and not _size_right(row):
            return f"{fault} was sized wrongly"
    if (_recoverable(row) or not row["fault_kind"]) and not _pointed(row):
        return f"did not end within {POINTED_DEG}°" + (f" after {fault}" if row["fault_kind"] else "")
    return None


def harmed(row: Row, allowance: tuple[float, float]) -> bool:
    """Whether the peak error is further over that with no detector than `allowance` permits."""
    peak_deg, blind_deg = row["peak_error_deg"], row["peak_error_without_detector_deg"]
    return peak_deg is None or peak_deg > allowance[0] * blind_deg + allowance[1]


def _tumbles(row: Row) -> bool:
    """A run that follows a moving target turns too, but has no concern."""
    return bool(row["concerns"]) and (row["final_rate_deg_s"] or 0.0) > TUMBLING_DEG_S


def _diagnosis(rows: Sequence[Row]) -> dict[str, Any]:
    return {
        "right_device": proportion(row["right_device"] for row in rows),
        "right_kind_in_time": proportion(map(_kind_right_in_time, rows)),
        "median_delay_s": quantile((row["delay_s"] for row in rows), 0.5),
        "p95_delay_s": quantile((row["delay_s"] for row in rows), 0.95),
    }


def _of_kind(rows: Sequence[Row], *kinds: str) -> list[Row]:
    return [row for row in rows if row["fault_kind"] in kinds]


def _on_a_wheel(row: Row) -> bool:
    return row["fault_kind"] in WHEEL_FAULTS


def _significant(row: Row) -> bool:
    return row["significant_after_s"] is not None or (row["outcome"] == "crashed" and _on_a_wheel(row))


def _recoverable(row: Row) -> bool:
    return _on_a_wheel(row) and row["capacity_sufficed"] is not False


def _pointed(row: Row) -> bool:
    ran_to_the_end = row["outcome"] in ("ok", "expectation_missed")
    return ran_to_the_end and row["final_error_deg"] is not None and row["final_error_deg"] < POINTED_DEG


def _kind_right_in_time(row: Row) -> bool:
    after_s = row["right_kind_after_s"]
    return after_s is not None and after_s <= (row["significant_after_s"] or 0) + KIND_WITHIN_S


def _size_right(row: Row) -> bool:
    if row["effectiveness_error"] is not None:
        return abs(row["effectiveness_error"]) <= EFFECTIVENESS_WITHIN
    return row["bias_error_nm"] is not None and abs(row["bias_error_nm"]) <= max(
        BIAS_WITHIN_SHARE * abs(row["fault_size"]), BIAS_WITHIN_LIMIT_SHARE * row["torque_limit_nm"]
    )


def _delay_over_noise_limit(row: Row) -> float | None:
    return None if row["delay_s"] is None else row["delay_s"] / row["noise_limit_s"]
