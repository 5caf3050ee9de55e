"""What a report plots of a log, in the units that people read."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from drivers.runtime.record import Floats
from fsw.ground.log.reader import Block, Log, LogReader
from fsw.ground.orbit.aims import aimed, as_wxyz, true_ephemeris
from fsw.ground.report.attitude import pointing_error_deg, turned
from fsw.ground.report.envelope import Envelope, Line
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.commands import Point
from hil_configs.schema.spacecraft import orthonormal_basis

RECORDS: tuple[str, ...] = (
    "measurements",
    "commands",
    "truth",
    "timing",
    "estimate",
    "goal",
    "allocation",
    "diagnosis",
)
RECORDS += ("torquers", "torquing")

Signals = dict[str, list[Line]]


def read_signals(log: Log, edges_s: Floats) -> Signals:
    """Reads the file once more, a block at a time. `log` gives the commands."""
    basis = orthonormal_basis(log.config.spacecraft.controlled_axes)
    target, has_truth = _Target(log), "truth" in log.record_names
    envelopes: dict[str, Envelope] = defaultdict(lambda: Envelope(edges_s))
    with np.errstate(all="ignore"):
        for _, block in LogReader(log.path).blocks(RECORDS):
            for name, record, values in _signals(block, target, basis.T @ basis, has_truth):
                envelopes[name].add(block[record]["time_s"], values)
    return {name: envelope.lines() for name, envelope in envelopes.items()}


def _signals(
    block: Block, target: "_Target", controlled: Floats, has_truth: bool
) -> Iterator[tuple[str, str, Floats]]:
    """(the signal's name, the record that gives its times, its values)"""
    if truth := block.get("truth"):
        target_wxyz = target.at(truth["time_s"], truth["attitude_wxyz"])
        yield "error_deg", "truth", pointing_error_deg(target_wxyz, truth["attitude_wxyz"], controlled)
        yield "true_speed_rpm", "truth", truth["wheel_speed_rad_s"] / RAD_S_PER_RPM
        yield "delivered_nm", "truth", truth["motor_torque_nm"]
    elif not has_truth and (estimate := block.get("estimate")):
        error_deg = pointing_error_deg(block["goal"]["attitude_wxyz"], estimate["attitude_wxyz"], controlled)
        yield "error_deg", "estimate", np.where(estimate["ready"], error_deg, np.nan)
    if measured := block.get("measurements"):
        rate_deg_s = np.degrees((truth or measured)["rate_rad_s"])
        speed_rpm = measured["wheel_speed_rad_s"] / RAD_S_PER_RPM
        yield "rate_deg_s", "measurements", rate_deg_s
        yield "rate_size_deg_s", "measurements", np.linalg.norm(rate_deg_s, axis=1)
        yield "speed_rpm", "measurements", speed_rpm
        yield "top_speed_rpm", "measurements", np.abs(speed_rpm).max(axis=1)
        if "field_t" in measured:
            yield "field_ut", "measurements", 1e6 * measured["field_t"]
    if (torquers := block.get("torquers")) and (count := target.torquer_count):
        yield "torquer_gain", "torquers", torquers["gain"][:, :count]
    if torquing := block.get("torquing"):
        yield "momentum_nms", "torquing", torquing["momentum_nms"]
    if commands := block.get("commands"):
        yield "commanded_nm", "commands", commands["torque_nm"]
        yield "top_torque_nm", "commands", np.abs(commands["torque_nm"]).max(axis=1)
        if "dipole_a_m2" in commands:
            yield "dipole_a_m2", "commands", commands["dipole_a_m2"]
    if timing := block.get("timing"):
        yield "step_us", "timing", timing["step_us"]
        yield "lateness_us", "timing", timing["lateness_us"]
    if allocation := block.get("allocation"):
        shortfall_nm = np.linalg.norm(allocation["shortfall_nm"], axis=1)
        rounding_nm = 1e-6 * np.abs(allocation["torque_nm"]).max(axis=1) + 1e-12
        yield "shortfall_nm", "allocation", np.where(shortfall_nm > rounding_nm, shortfall_nm, 0.0)
    if diagnosis := block.get("diagnosis"):
        yield "effectiveness", "diagnosis", diagnosis["effectiveness"]
        yield "bias_nm", "diagnosis", diagnosis["bias_nm"]
        yield "friction_nm", "diagnosis", diagnosis["friction_nm"]
        if not has_truth:
            yield "delivered_nm", "diagnosis", diagnosis["delivered_nm"]


class _Target:
    """Worked out from the commands, as the summary's score is, and not taken from the flight code."""

    def __init__(self, log: Log) -> None:
        aims = [
            entry for entry in log.commands if entry.accepted and entry.command.keys() & {"point", "resume"}
        ]
        points = [None, *(entry.command.get("point") for entry in aims)]
        self._since_s = np.array([0.0, *(entry.time_s for entry in aims)])
        self._attitude_wxyz = np.full((len(points), 4), np.nan)  # NaN: hold the attitude of that moment
        self._rate_rad_s = np.zeros((len(points), 3))
        self._config, self._in_orbit = log.config, {}
        self.torquer_count = log.config.torquers.count if log.config.torquers else 0
        for k, fields in enumerate(points):
            if fields:
                point = Point.model_validate(fields)
                if point.target and log.config.orbit:
                    self._in_orbit[k] = point.aim(log.config.orbit.site)
                self._attitude_wxyz[k], self._rate_rad_s[k] = point.target_wxyz, np.radians(point.rate_deg_s)

    def at(self, times_s: Floats, attitude_wxyz: Floats) -> Floats:
        aim = np.maximum(np.searchsorted(self._since_s, times_s + 1e-9, side="right") - 1, 0)
        for k, first in zip(*np.unique(aim, return_index=True), strict=True):
            if np.isnan(self._attitude_wxyz[k, 0]):
                self._attitude_wxyz[k] = attitude_wxyz[first]
        wxyz = turned(
            self._attitude_wxyz[aim], self._rate_rad_s[aim] * (times_s - self._since_s[aim])[:, None]
        )
        for k in self._in_orbit.keys() & set(aim.tolist()):
            around = true_ephemeris(self._config).at(times_s[aim == k])
            wxyz[aim == k] = as_wxyz(aimed(around, self._in_orbit[k]))
        return wxyz
