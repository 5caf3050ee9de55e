"""From a telemetry message to what the page shows, in the units that people read."""

from typing import Any

import numpy as np

from fsw.ground.report.attitude import pointing_error_deg
from fsw.magnetic.signals import Law
from fsw.signals import Duty, FaultKind, Health
from hil_configs.schema.base import RAD_S_PER_RPM

Message = dict[str, Any]

DUTIES: dict[int, str] = {
    Duty.IN_USE: "in use",
    Duty.COMPENSATED: "in use, compensated",
    Duty.UNDER_TEST: "under test",
    Duty.SET_ASIDE: "off until retested",
    Duty.RETIRED: "off",
    Duty.STANDBY: "on standby",
}
LAWS: dict[int, str] = {
    Law.OFF: "idle",
    Law.TRIM: "trimming the momentum",
    Law.DUMP: "dumping momentum",
    Law.FEW_WHEELS: "pointing",
    Law.CAPTURE: "ending a tumble",
}


def _numbers(values: Any) -> Any:
    return np.array(values, float)  # null becomes NaN


def sample_of(run: Message, telemetry: Message) -> Message:
    """One point of each chart."""
    records = telemetry["records"]
    truth = records.get("truth")
    state = truth or records["estimate"]
    error_deg = None
    if target_wxyz := _target(telemetry):
        angles = _numbers(target_wxyz), _numbers(state["attitude_wxyz"])
        error_deg = float(pointing_error_deg(*angles, run["controlled"]))
    return {
        "time_s": telemetry["time_s"],
        "error_deg": error_deg,
        "rate_deg_s": np.degrees(_numbers(state["rate_rad_s"])).tolist(),
        "speed_rpm": (_numbers(records["measurements"]["wheel_speed_rad_s"]) / RAD_S_PER_RPM).tolist(),
        "commanded_nm": records["commands"]["torque_nm"],
        "dipole_a_m2": records["commands"].get("dipole_a_m2"),
        "delivered_nm": truth["motor_torque_nm"] if truth else records["diagnosis"]["delivered_nm"],
    }


def status_of(run: Message, telemetry: Message) -> Message:
    """What is shown of the present only."""
    records = telemetry["records"]
    return {
        "mode": telemetry["mode"],
        "missed_deadlines": records["timing"]["missed_deadlines"],
        "attitude_wxyz": records.get("truth", records["estimate"])["attitude_wxyz"],
        "target_wxyz": _target(telemetry),
        "alarms_s": [alarm["at_s"] for alarm in telemetry["alarms"]],
        "devices": [
            *(_wheel(run, telemetry, i) for i in range(len(run["axes"]))),
            _imu(run, telemetry),
            *(
                _torquer(run, telemetry, name)
                for name in run.get("devices", ())
                if name.startswith("torquer")
            ),
            *([_magnetometer(run, telemetry)] if "magnetometer" in run.get("devices", ()) else []),
        ],
    }


def _target(telemetry: Message) -> list[float] | None:
    return (
        telemetry["records"]["goal"]["attitude_wxyz"] if telemetry["mode"] in ("point", "degraded") else None
    )


def _silent(run: Message, telemetry: Message, sampled_s: float | None) -> bool:
    return telemetry["time_s"] - (sampled_s or 0.0) > max(0.5, 5 / run["rate_hz"])


def _kind(code: int) -> str:
    return (
        "fault"
        if code in (FaultKind.NONE, FaultKind.UNKNOWN)
        else FaultKind(code).name.lower().replace("_", " ")
    )


def _wheel(run: Message, telemetry: Message, i: int) -> Message:
    records = telemetry["records"]
    found, use, measured = records["diagnosis"], records["wheel_use"], records["measurements"]
    in_service = use["duty"][i] not in (Duty.SET_ASIDE, Duty.RETIRED, Duty.STANDBY)
    if found["health"][i] == Health.FAULTY:
        tone, state = "bad", f"Faulty: {_kind(found['kind'][i])}".removesuffix(": fault")
    elif _silent(run, telemetry, measured["wheel_time_s"][i]):
        tone, state = "bad", "No data"
    elif measured["wheel_error"][i]:
        tone, state = "bad", "Controller error"
    elif found["health"][i] == Health.SUSPECT:
        tone, state = "warning", "Suspect"
    elif not in_service:
        tone, state = "", "Standby" if use["duty"][i] == Duty.STANDBY else "Switched off"
    else:
        tone, state = ("good", "Healthy") if run["diagnoses"] else ("", "Not diagnosed")
    speed_rpm = _numbers(measured["wheel_speed_rad_s"][i]) / RAD_S_PER_RPM
    duty = "motor off" if telemetry["mode"] == "safe" else DUTIES[use["duty"][i]]
    if found["kind"][i] == FaultKind.EFFECTIVENESS:
        duty = f"{_numbers(found['effectiveness'][i]):.0%} left, {duty}"
    detail = f"{speed_rpm:,.0f} rpm, {duty}"
    offers = {
        "wheel_off": use["duty"][i] != Duty.RETIRED,
        "readmit": not in_service or bool(found["health"][i]),
    }
    tile = {"id": f"wheel{i + 1}", "tone": tone, "state": state, "detail": detail}
    return tile | {"in_service": in_service, "offers": offers}


def _verdict(run: Message, kind: int, silent: bool = False) -> Message:
    if silent or kind:
        return {"tone": "bad", "state": "No data" if silent else f"Faulty: {_kind(kind)}"}
    return (
        {"tone": "good", "state": "Healthy"} if run["diagnoses"] else {"tone": "", "state": "Not diagnosed"}
    )


def _imu(run: Message, telemetry: Message) -> Message:
    records = telemetry["records"]
    silent = _silent(run, telemetry, records["measurements"]["rate_time_s"])
    rate_deg_s = np.degrees(np.linalg.norm(_numbers(records["measurements"]["rate_rad_s"])))
    tile = {"id": "imu", "detail": f"turning at {rate_deg_s:.2f} °/s"}
    return tile | _verdict(run, records["diagnosis"]["imu_kind"], silent)


def _torquer(run: Message, telemetry: Message, name: str) -> Message:
    records, i = telemetry["records"], int(name.removeprefix("torquer")) - 1
    found, torquing = records["torquers"], records["torquing"]
    doing = f"{_numbers(torquing['dipole_a_m2'][i]):+.2g} A m², {LAWS[torquing['law']]}"
    return {"id": name, "detail": doing if found["sign"][i] else "off until retested"} | _verdict(
        run, found["kind"][i]
    )


def _magnetometer(run: Message, telemetry: Message) -> Message:
    records = telemetry["records"]
    silent = _silent(run, telemetry, records["measurements"]["field_time_s"])
    field_ut = 1e6 * np.linalg.norm(_numbers(records["field"]["body_t"]))
    return {"id": "magnetometer", "detail": f"{field_ut:.1f} µT"} | _verdict(
        run, records["field"]["kind"], silent
    )
