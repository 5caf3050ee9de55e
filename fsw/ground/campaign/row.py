"""One run of a campaign, flown and scored against the truth as one row of the table."""

import math
from typing import Any

from fsw.ground.campaign.capacity import can_rest, capacity_used
from fsw.ground.campaign.columns import Row
from fsw.ground.campaign.dispersions import first_fault
from fsw.ground.campaign.fault_watch import FaultWatch
from fsw.ground.score.summary import Summary
from fsw.ground.session import fly
from fsw.loop import Loop
from fsw.model import Model, make_model
from hil_configs.loader import make_config
from hil_configs.schema.config import Config
from hil_configs.schema.faults import Fault

STEP_SHARE = 0.8  # a change is a step if its first window has this much of its largest


def fly_row(tables: dict[str, Any], overrides: dict[str, Any]) -> Row:
    """With several faults, the row follows the earliest."""
    config = make_config(tables, overrides)
    fault, watches = first_fault(config), []

    def watch(loop: Loop) -> FaultWatch:
        assert fault
        watches.append(FaultWatch(loop, fault))
        return watches[0]

    summary = fly(config, in_process=True, watchers=[watch] if fault else [])
    healthy_s = min(summary["sim_time_s"], fault.at_s if fault else math.inf)
    row = {
        **{key: summary[key] for key in ("outcome", "reason", "sim_time_s", "final_mode", "false_alarms")},
        **{key: value for key, value in summary["pointing"].items() if key != "source"},
        "peak_wheel_speed_rpm": summary["peak_wheel_speed_rpm"],
        "healthy_s": healthy_s,
        "healthy_false_alarms": sum(alarm["at_s"] < healthy_s - 1e-9 for alarm in summary["alarms"]),
        "final_rate_deg_s": summary["final_rate_deg_s"],
        "can_rest": can_rest(config, summary["final_state"]),
        "concerns": " ".join(concern["name"] for concern in summary["concerns"]),
        "peak_error_deg": _peak_error_deg(summary, fault),
        "alarms": summary["alarms"],
    }
    if config.campaign.compare:
        blind = fly(make_config(config, {"fdd.kind": "none"}), in_process=True)
        row["peak_error_without_detector_deg"] = _peak_error_deg(blind, fault)
        row["final_error_without_detector_deg"] = blind["pointing"]["final_error_deg"]
    if fault:
        row |= _diagnosis(config, fault, watches[0], summary)
    if fault and fault.wheel:
        row |= _torque_change(make_model(config), fault, watches[0])
        used = capacity_used(config, summary["final_state"], fault.wheel)
        row |= {"capacity_used": used if math.isfinite(used) else None}
        row |= {"capacity_sufficed": used <= config.allocator.speed_limit_share}
    return row


def _peak_error_deg(summary: Summary, fault: Fault | None) -> float | None:
    """From the fault on, so that the size of a slew before it hides nothing."""
    return summary["pointing"]["peak_error_after_fault_deg"] if fault else summary["peak_error_deg"]


def _diagnosis(config: Config, fault: Fault, watch: FaultWatch, summary: Summary) -> Row:
    first, last, since_s = watch.first_alarm, watch.last_alarm, watch.right_kind_since_s
    row: Row = {"right_device": first is not None and summary["false_alarms"] == 0}
    if first is None or last is None:
        return row
    row["delay_s"], row["diagnosed_kind"] = first.at_s - fault.at_s, last.kind
    row["right_kind_after_s"] = None if since_s is None else since_s - fault.at_s
    if fault.wheel and fault.kind == "effectiveness" and last.effectiveness is not None:
        healthy = config.wheels.each(config.plant.torque_scale)[fault.wheel - 1]
        row["effectiveness_error"] = float(last.effectiveness - healthy * fault.size)
    if fault.kind in ("bias", "stuck") and last.bias_nm is not None:
        row["bias_error_nm"] = float(last.bias_nm - fault.size)
    return row


def _torque_change(model: Model, fault: Fault, watch: FaultWatch) -> Row:
    change, wheel = watch.change, watch.change.wheel
    row: Row = {
        "torque_limit_nm": float(model.max_torque_nm[wheel]),
        "torque_change_share": change.largest_nm / float(model.max_torque_nm[wheel]),
        "significant_after_s": None
        if math.isnan(change.significant_s)
        else change.significant_s - fault.at_s,
    }
    if fault.kind != "seized" and change.first_nm >= STEP_SHARE * change.largest_nm > 0:
        momentum_noise_nms = float(model.rotor_inertia_kg_m2[wheel] * model.speed_noise_rad_s[wheel])
        row["step_nm"] = change.first_nm
        row["noise_limit_s"] = noise_limit_s(model.period_s, momentum_noise_nms, change.first_nm)
    return row


def noise_limit_s(period_s: float, momentum_noise_nms: float, step_nm: float) -> float:
    """How long a 6-sigma test needs to see the ramp in momentum that a torque step makes; a tick at least."""
    return period_s * max(1.0, 108 ** (1 / 3) * (momentum_noise_nms / step_nm / period_s) ** (2 / 3))
