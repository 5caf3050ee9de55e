"""Other people's recordings of healthy wheels, which part of each is learned from, and faults spliced into them."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fsw.ground.diagnose import diagnose
from fsw.ground.diagnose.reading import ReadOptions, no_progress, open_sources, read_source

FOUND_WITHIN_S = 5.0
SETTLING_S = 1.0  # no onset comes sooner in a tested part


@dataclass(frozen=True)
class Recordings:
    folder: str
    limit: float  # in the command's own unit
    tested: list
    healthy: list = field(default_factory=list)
    healthy_share: float = 0.0  # of the first tested file
    columns: dict = field(default_factory=dict)

    def paths(self, root, patterns):
        return [path for pattern in patterns for path in sorted((root / self.folder).glob(pattern))]

    def rows(self, root, pattern, wheel=0):
        """Time, command and speed in rad/s."""
        options = ReadOptions(**self.columns)
        (source,) = open_sources(self.paths(root, [pattern]), [], options)
        series = read_source(source, options, no_progress).wheels[wheel]
        return np.concatenate([np.column_stack(chunk[:3]) for chunk in series.chunks()])

    def until_s(self, root):
        return self.healthy_share * self.rows(root, self.tested[0])[-1, 0]

    def diagnose(self, root, limit_stated=True):
        """The files as they lie."""
        return diagnose(
            self.paths(root, self.tested),
            healthy=self.paths(root, self.healthy),
            healthy_until_s=self.until_s(root) or None,
            command_limit=self.limit if limit_stated else None,
            **self.columns,
        )


IN_MS = {"time": 1, "time_unit": "ms"}
STEPS = ("pos_0.06_2", "pos_0.065_1", "neg_0.04_2", "neg_0.045_1")
PASSES = (
    "flight_agent_20251217_2046",
    "base_agent_20251030_1040",
    "discrepancies_20251208_2219",
    "flight_agent_20251213_1128",
    "pd_20251215_2230",
    "rw_speed_spike",
)
SETS = {
    "panel": Recordings(
        "sofia_cubli", 0.12, ["8degrees.csv"], ["12degrees.csv"],
        columns=IN_MS | {"command": 5, "speed": 10, "speed_unit": "rev/s"},
    ),
    "corner": Recordings(
        "sofia_cubli", 0.12, ["perfect_equilibrium_2.log"], ["perfect_equilibrium_1.log"],
        columns=IN_MS | {"command": "17-19", "speed": "8-10"},
    ),
    "aalborg": Recordings(
        "aau_cubli", 4, ["sisotool1.csv"], healthy_share=0.4,
        columns={"time": 1, "rate_hz": 100, "command": 4, "speed": 3},
    ),
    "hsm150": Recordings(
        "hsm150", 0.2925, [f"idf_{step}.mat" for step in STEPS], ["idf_pos_0.06_1.mat", "idf_neg_0.04_1.mat"],
        columns={"time": 1, "command": 5, "speed": 4},
    ),
    "frc": Recordings("frc3512", 12, ["*.csv"], healthy_share=0.4),
    "vail": Recordings("vail_cubesat_wheel", 511, ["*.mat"], healthy_share=0.5),
    "pi": Recordings("pi_testbed", 100, ["*.csv"], healthy_share=0.4),
    "innocube": Recordings(
        "innocube", 100, [f"{name}_[cs]*.csv" for name in PASSES], ["pd_20251215_2150_[cs]*.csv"], 0.5
    ),
}  # fmt: skip
SETS["corner, running away"] = replace(SETS["corner"], tested=["telemetry_corner_*.csv"])


def save(path, rows):
    np.savetxt(path, rows, "%.9g", ",", header="time_s,torque_nm,speed_rad_s", comments="")
    return path


def splice_delays_s(
    recordings, root, folder: Path, *, wheel=0, bias_share=0.0, effectiveness=1.0, onsets=24, phase=0.5
):
    """The delay to the alarm for each onset; infinite if there is none in time, and negative if one comes before it.

    The onsets are spread evenly over the tested parts, and the bias changes its sign from one to the next.
    """
    healthy = [
        save(folder / f"healthy{n}.csv", recordings.rows(root, name, wheel))
        for n, name in enumerate(recordings.healthy)
    ]
    files = [recordings.rows(root, name, wheel) for name in recordings.tested]
    until_s, each, delays_s = recordings.until_s(root), onsets // len(files), []
    for rows in files:
        # A weak motor cannot show where nothing is asked of it, nor a bias in one that is not switched on.
        driven_s = rows[rows[:, 1] != 0, 0]
        first_s, last_s = max(until_s, driven_s[0]) + SETTLING_S, driven_s[-1] - FOUND_WITHIN_S
        for onset_s in first_s + (last_s - first_s) * (np.arange(each) + phase) / each:
            spliced, sign = rows[rows[:, 0] <= onset_s + FOUND_WITHIN_S], (-1) ** len(delays_s)
            after = spliced[:, 0] >= onset_s
            spliced[after, 1] = spliced[after, 1] / effectiveness - sign * bias_share * recordings.limit
            alarms = diagnose(
                save(folder / "spliced.csv", spliced),
                healthy=healthy,
                healthy_until_s=until_s or None,
                command_limit=recordings.limit,
            )["alarms"]
            delays_s.append(alarms[0]["at_s"] - onset_s if alarms else np.inf)
    return np.array(delays_s)
