"""Every way to write the time, and every way for it to go wrong."""

import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fsw.ground.diagnose.reading import ReadOptions, no_progress, open_sources, read_source
from fsw.ground.diagnose.reading.spool import BLOCK_ROWS
from hil_configs import InputError

TIMES_S = np.arange(8) * 0.5
OVER_MIDNIGHT = [datetime(2025, 3, 4, 23, 59, 58) + timedelta(seconds=time_s) for time_s in TIMES_S]


def table(times, title="time", separator=";"):
    """Each row's speed is its number."""
    rows = [(title, "torque", "speed"), *((time, 1, row) for row, time in enumerate(times))]
    return [separator.join(map(str, row)) for row in rows]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%dT%H:%M:%S.%f-03:30",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d.%m.%Y %H:%M:%S,%f",
        "%m/%d/%y %I:%M:%S.%f %p",
        "%d %b %Y %H:%M:%S.%f",
        "%B %d, %Y %H:%M:%S.%f",
        "%Y-%jT%H:%M:%S.%f",
        "%H:%M:%S.%f",
        "[%H:%M:%S:%f]",
    ],
)
def test_dates_and_clocks_run_over_midnight(read, form):
    found = read(table(moment.strftime(form) for moment in OVER_MIDNIGHT))
    assert_allclose(found.rows[:, 0], TIMES_S)
    assert not found.recording.notes


def test_a_change_of_time_zone_is_no_jump(read):
    stamps = ["2025-03-30T01:59:58+01:00", "2025-03-30T01:59:59+01:00", "2025-03-30T03:00:00+02:00"]
    assert_allclose(read(table(stamps)).rows[:, 0], [0, 1, 2])


@pytest.mark.parametrize(("title", "separator"), [("date;time", ";"), ("time", " ")])
def test_a_date_may_stand_apart_from_its_clock(read, title, separator):
    stamps = [f"2025-03-0{day}{separator}10:00:0{second}" for day in (1, 3) for second in range(3)]
    assert_allclose(read(table(stamps, title, separator)).rows[:, 0], [0, 1, 2, 172800, 172801, 172802])


def test_dates_that_could_be_read_either_way_are_asked_about(read):
    content = table(f"0{first}/02/2025 10:00:0{second}" for first in (1, 3) for second in range(3))
    with pytest.raises(InputError, match="--date-order"):
        read(content)
    assert read(content, date_order="dmy").rows[3, 0] == 2 * 86400
    assert read(content, date_order="mdy").rows[3, 0] == 59 * 86400


@pytest.mark.parametrize(
    ("title", "times", "options", "said"),
    [
        ("t_ms", 83574 + 1000 * TIMES_S, {}, "in ms"),
        ("micros", 1e6 * TIMES_S, {}, "in us"),
        ("Time [min]", TIMES_S / 60, {}, "in min"),
        ("time", 7060 + TIMES_S, {}, "taken as seconds"),
        ("timestamp", 1.7e12 + 1000 * TIMES_S, {}, "Unix time in ms"),
        ("time", 45720 + TIMES_S / 86400, {}, "a spreadsheet's dates"),
        ("time", 1000 * TIMES_S, {"time_unit": "ms"}, "in ms"),
        ("n", 5 + 4 * TIMES_S, {"time": "n", "rate_hz": 4}, "counts at 4 Hz"),
        ("n", 0 * TIMES_S, {"rate_hz": 2}, "rows counted at 2 Hz"),
    ],
)
def test_numbers_become_seconds_from_the_first_row(read, title, times, options, said):
    found = read(table(times, title), **options)
    assert_allclose(found.rows[:, 0], TIMES_S, atol=2e-6)
    assert said in found.said


@pytest.mark.parametrize("start", [0, 1_500_000_000])
def test_a_time_that_could_be_in_any_unit_is_asked_about(read, start):
    with pytest.raises(InputError, match="--time-unit"):
        read(table(start + 2000 * np.arange(8)))


@pytest.mark.parametrize(
    ("row", "stamp", "said"),
    [
        (20, 3, "out of order: 1"),
        (20, 9999, "out of order: 1"),
        (0, 7, "out of order: 1"),
        (39, 1e5, "out of order: 1"),
    ],
)
def test_a_stray_stamp_costs_only_its_row(read, row, stamp, said):
    times = 1000.0 + np.arange(40)
    times[row] = stamp
    found = read(table(times, "time_s"))
    kept = np.delete(np.arange(40), row)
    assert_allclose(found.rows[:, [0, 2]].T, [kept - kept[0], kept])
    assert said in found.said


def test_of_rows_with_one_stamp_the_last_counts(read):
    found = read(table([0, 1, 2, 2, 3, 4, 5], "time_s"))
    assert_allclose(found.rows[:, 2], [0, 1, 3, 4, 5, 6])
    assert "have its time: 1" in found.said


def test_a_gap_and_a_restart_each_begin_a_new_stretch(read):
    found = read(table([*range(100, 130), *range(500, 530), *range(30)], "time_s"))
    chunks = list(found.recording.wheels[0].chunks())
    assert [(chunk.time_s[0], len(chunk.time_s), chunk.follows_on) for chunk in chunks] == [
        (0, 30, False),
        (400, 30, False),
        (430, 30, False),
    ]
    assert "starts anew" in found.said and "Gaps of over 10 s: 1" in found.said


def test_a_coarse_clock_is_refused_with_the_rate_that_fits(read):
    with pytest.raises(InputError, match=r"--rate-hz \(about 10\)"):
        read(table(np.arange(50) // 10, "time_s"))


def test_rows_sorted_by_something_else_are_refused(read):
    with pytest.raises(InputError, match="not in order of time"):
        read(table(np.random.default_rng(1).permutation(100), "time_s"))


def test_trouble_at_the_edge_of_a_block_is_handled_like_any(read, write):
    times = np.arange(2 * BLOCK_ROWS + 50)
    times[BLOCK_ROWS] -= 1  # repeats the last stamp of the first block
    times[2 * BLOCK_ROWS - 1] = 5
    commands = write(["t_ms,torque", *(f"{time},{time}" for time in range(0, len(times), 7))], "commands.csv")
    found = read(commands, ["t_ms,speed", *(f"{time},{row}" for row, time in enumerate(times))])
    time_ms = np.round(1000 * found.rows[:, 0])
    assert np.all(np.diff(time_ms) > 0)
    assert_allclose(found.rows[:, 1], time_ms // 7 * 7)
    assert time_ms[found.rows[:, 2] != time_ms].tolist() == [BLOCK_ROWS - 1]
    assert sum(not chunk.follows_on for chunk in found.recording.wheels[0].chunks()) == 1


def test_memory_does_not_grow_with_the_rows(write):
    def peak_bytes(row_count):
        path = write(
            ["t_ms,torque,speed", *(f"{row + 10**7},0.0123456789,123.456789012" for row in range(row_count))]
        )
        tracemalloc.start()
        (source,) = open_sources([path], [], ReadOptions())
        series = read_source(source, ReadOptions(), no_progress).wheels[0]
        assert sum(len(chunk.time_s) for chunk in series.chunks()) == row_count
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(600_000) < peak_bytes(200_000) + 4e6  # the further rows hold 10 MB
