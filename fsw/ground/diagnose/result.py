"""The result as plain data: what `diagnose` returns and --json prints."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fsw.ground.diagnose.figures_toml import as_toml
from fsw.ground.diagnose.plan import Part
from fsw.ground.diagnose.reading.units import TORQUE
from fsw.ground.diagnose.wheel import Finding

VERSION = 1
DIGITS = 9  # significant: times keep their milliseconds for days, and the noise of arithmetic is dropped

Result = dict[str, Any]


def result_of(parts: Sequence[Part], findings: Sequence[Finding], notes: Sequence[str]) -> Result:
    alarms = [
        (
            parts.index(part),
            {"device": finding.series.device, **_sized(alarm, finding), "file": part.recording.file},
        )
        for finding in findings
        for part, alarm in finding.alarms
    ]
    alarms.sort(key=lambda entry: (entry[0], entry[1]["at_s"]))
    wheels = [_plain(_wheel(finding)) for finding in findings]
    return {
        "version": VERSION,
        "wheels": wheels,
        "alarms": [_plain(alarm) for _, alarm in alarms],
        "recordings": [_plain(_recording(part)) for part in parts],
        "notes": list(dict.fromkeys(notes)),
        "toml": as_toml(wheels),
    }


def _sized(alarm: dict[str, Any], finding: Finding) -> dict[str, Any]:
    """The detector takes every command for N m. A name may only say so where it is true."""
    unit = finding.series.command_unit
    if unit and unit.quantity == TORQUE:
        return {
            key: value * unit.in_si if value and key.endswith("_nm") else value
            for key, value in alarm.items()
        }
    return {key.removesuffix("_nm"): value for key, value in alarm.items()}


def _wheel(finding: Finding) -> dict[str, Any]:
    series = finding.series
    return {
        "device": series.device,
        "smallest_fault_share": finding.smallest_fault_share,
        "judged_share": finding.judged_share,
        "command_unit": series.command_unit and series.command_unit.name,
        "speed_unit": series.speed_unit and series.speed_unit.name,
        "figures": finding.figures,
        "stated": finding.stated,
        "trouble": finding.trouble,
    }


def _recording(part: Part) -> dict[str, Any]:
    recording = part.recording
    return {
        "file": recording.file,
        "command_file": recording.command_file,
        "duration_s": recording.duration_s,
        "healthy_until_s": min(part.healthy_until_s, recording.duration_s),
        "time": recording.time,
        "wheels": [
            {"device": series.device, "row_count": series.rows.row_count, **series.source}
            for series in recording.wheels
        ],
        "notes": recording.notes,
    }


def _plain(value: Any) -> Any:
    """As JSON would give it back: no NumPy types, and None for what is not finite."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, float):
        return float(f"{value:.{DIGITS}g}") if math.isfinite(value) else None
    return value
