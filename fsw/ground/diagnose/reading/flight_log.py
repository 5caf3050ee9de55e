"""One of our own logs as a recording: what the flight code sent to each wheel, and what it measured."""

from pathlib import Path

import numpy as np

from fsw.ground.diagnose.reading.options import ReadOptions
from fsw.ground.diagnose.reading.ordering import TIME_DECIMALS, merged, put_in_order
from fsw.ground.diagnose.reading.recording import Progress, Recording, Series
from fsw.ground.diagnose.reading.spool import Floats, Spool
from fsw.ground.diagnose.reading.units import NEWTON_METRE, RAD_S
from fsw.ground.log.reader import LogReader
from hil_configs.errors import InputError


def read_flight_log(path: Path, options: ReadOptions, progress: Progress) -> Recording:
    reader = LogReader(path)
    log = reader.log
    wheels = [_Wheel() for _ in range(log.config.wheels.wheel_count)]
    for _, block in reader.blocks(("measurements", "commands")):
        if "measurements" not in block or "commands" not in block:
            continue
        sent, measured = block["commands"], block["measurements"]
        torque_nm = sent["torque_nm"] * (sent["power"] != 0)  # an unpowered wheel coasts
        for index, wheel in enumerate(wheels):
            wheel.add_commands(sent["time_s"], torque_nm[:, index])
            wheel.add_speeds(measured["wheel_time_s"][:, index], measured["wheel_speed_rad_s"][:, index])
        progress(f"reading {path}", min(sent["time_s"][-1] / (log.config.loop.duration_s or np.inf), 1.0))
    if not wheels[0].commands.row_count:
        raise InputError(f"{path}: has no ticks; give the log of a run that flew")
    series = []
    for number, wheel in enumerate(wheels, 1):
        ticks = put_in_order(wheel.commands, str(path))
        rows = merged(ticks.rows, wheel.speeds, ticks.rows.span_s[1])
        source = {
            "command": f"commands.torque_nm.{number}",
            "speed": f"measurements.wheel_speed_rad_s.{number}",
        }
        series.append(Series(number, rows, ticks.breaks_s, NEWTON_METRE, RAD_S, source))
    notes = [f"The log is not whole: {log.trouble}."] if log.trouble else []
    if options != ReadOptions():
        notes.append("A gyrostat log describes itself, so the options for reading do not apply to it.")
    return Recording(str(path), series, "the loop's", notes, config=log.config)


class _Wheel:
    """A speed goes at the time when it was sampled, which is before the tick that saw it."""

    def __init__(self) -> None:
        self.commands, self.speeds = Spool(), Spool()
        self._newest_s = -(10.0**-TIME_DECIMALS)  # so that no row comes before the first tick

    def add_commands(self, time_s: Floats, torque_nm: Floats) -> None:
        self.commands.append(np.column_stack([time_s, torque_nm, np.full(len(time_s), np.nan)]))

    def add_speeds(self, sampled_s: Floats, speed_rad_s: Floats) -> None:
        sampled_s = np.round(sampled_s, TIME_DECIMALS)
        newest_s = np.fmax.accumulate(np.append(self._newest_s, sampled_s))
        self._newest_s = newest_s[-1]
        rows = np.column_stack([sampled_s, np.full(len(sampled_s), np.nan), speed_rad_s])
        self.speeds.append(rows[np.diff(newest_s) > 0])
