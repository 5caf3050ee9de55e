"""The detector on other people's recordings. benchmarks/fdd_recordings.py splices in more faults."""

from pathlib import Path

import numpy as np
import pytest

from tests.recordings import SETS, splice_delays_s


@pytest.fixture
def root(shared):
    return shared / "recordings"


@pytest.mark.parametrize(
    "name", ["panel", "corner", "corner, running away", "aalborg", "hsm150", "frc", "pi"]
)
def test_a_healthy_wheel_raises_no_alarm(root, name):
    result = SETS[name].diagnose(root)
    assert result["alarms"] == [] and all(wheel["judged_share"] > 0.6 for wheel in result["wheels"])


def test_a_wheel_that_brakes_by_another_law_is_alarmed_only_where_it_stumbles(root):
    assert all(31.7 < alarm["at_s"] < 33 for alarm in SETS["vail"].diagnose(root)["alarms"])


def test_a_stall_in_orbit_is_flagged_and_spikes_are_not(root):
    alarms = [
        (Path(a["file"]).name, a["device"], a["at_s"]) for a in SETS["innocube"].diagnose(root)["alarms"]
    ]
    assert any("2046" in file and device == "wheel2" and 558 <= at_s <= 568 for file, device, at_s in alarms)
    assert not any("spike" in file for file, _, _ in alarms)
    for file, device, at_s in alarms:  # each follows a reading near rest, under more than half the limit
        rows = SETS["innocube"].rows(root, file.replace("speeds", "[cs]*"), int(device[-1]) - 1)
        before = rows[(at_s - 10 <= rows[:, 0]) & (rows[:, 0] <= at_s)]
        assert np.any((np.abs(before[:, 1]) > 50) & (np.abs(before[:, 2]) < 2))


@pytest.mark.parametrize(
    ("name", "fault"),
    [(name, {"bias_share": 0.1}) for name in ("panel", "corner", "aalborg", "hsm150", "frc")]
    + [(name, {"effectiveness": 0.5}) for name in ("panel", "hsm150", "frc")],
    ids=str,
)
def test_a_spliced_fault_is_found(root, tmp_path, name, fault):
    delays_s = splice_delays_s(SETS[name], root, tmp_path, onsets=4, **fault)
    assert np.sum((delays_s >= 0) & (delays_s < 5)) >= 3
