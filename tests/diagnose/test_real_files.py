"""Other people's recordings are read as they lie. The expected values were looked up in the files."""

import math

import pytest
from numpy.testing import assert_allclose

RPM = math.pi / 30
PANEL = {"time": 1, "time_unit": "ms", "command": 5, "speed": 10, "speed_unit": "rev/s"}
CORNER = {"time": 1, "time_unit": "ms", "command": "17-19", "speed": "8-10"}
AALBORG = {"time": 1, "rate_hz": 100, "command": 4, "speed": 3}
HSM150 = {"time": 1, "command": 5, "speed": 4}


@pytest.mark.parametrize(
    ("pattern", "options", "wheel_count", "row_count", "index", "row"),  # the row is the last wheel's
    [
        ("sofia_cubli/8degrees.csv", PANEL, 1, 7681, 1, [0.002, 0.03394, 8.016622 * 2 * math.pi]),
        ("sofia_cubli/12degrees.csv", PANEL, 1, 9842, 1, [0.002, 0, 0.000578 * 2 * math.pi]),
        ("sofia_cubli/perfect_equilibrium_1.log", CORNER, 3, 9096, 1, [0.008, 0, 0.002]),
        ("sofia_cubli/perfect_equilibrium_2.log", CORNER, 3, 9074, 1, [0.008, 0, 0.012]),
        ("sofia_cubli/telemetry_corner_*.csv", {}, 3, 6276, 1, [0.008, 0, 0.026]),
        ("aau_cubli/sisotool1.csv", AALBORG, 1, 11112, 2, [0.02, -0.919001, -0.240735]),
        ("hsm150/idf_pos_0.06_1.mat", HSM150, 1, 20000, 2, [0.002, 0.05, 0]),
        ("frc3512/*.csv", {}, 1, 1782, 1, [0.02, 1.01639, 0]),
        ("innocube/rw_speed_spike_[cs]*.csv", {}, 3, 15, 1, [4, 14.6, -96.5 * RPM]),
        ("vail_cubesat_wheel/*.mat", {}, 1, 6000, -1, [47.992, 311, 9582]),
        ("pi_testbed/*.csv", {}, 1, 585, 1, [0.053, 0, 0]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_values(read, shared, pattern, options, wheel_count, row_count, index, row):
    found = read(*(shared / "recordings").glob(pattern), **options)
    assert [len(rows) for rows in found.wheels] == [row_count] * wheel_count
    assert_allclose(found.wheels[-1][index], row)


def test_every_file_of_the_larger_sets(read, shared):
    folder = shared / "recordings"
    benches, passes = list(folder.glob("hsm150/*.mat")), list(folder.glob("innocube/*_speeds.csv"))
    assert benches and passes
    for path in benches:
        assert len(read(path, **HSM150).rows) == 20000
    for path in passes:
        stamps = {line.split(",")[0] for line in path.read_text("utf-8").splitlines()[1:]}
        found = read(path, path.with_name(path.name.replace("speeds", "commands")))
        assert [len(rows) for rows in found.wheels] == [len(stamps)] * 3
