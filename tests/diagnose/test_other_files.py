"""Workbooks, MATLAB files and our own logs."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from fsw.ground.diagnose.reading import matlab, workbook
from fsw.ground.log.reader import load_log
from hil_configs import InputError

ROWS = np.array([(0.25 * row, (-1) ** row * 0.125 * row, 1200.5 + row) for row in range(8)])
HEADER = ["time_s", "torque_nm", "speed_rad_s"]
TABLE = [HEADER, *ROWS.tolist()]
TIME, TORQUE, SPEED = ROWS.T


@pytest.fixture
def book(tmp_path):
    def book(**sheets):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for name, rows in sheets.items():
            sheet = made.create_sheet(name)
            for row in rows:
                sheet.append(row)
        made.save(tmp_path / "wheel.xlsx")
        return tmp_path / "wheel.xlsx"

    return book


@pytest.fixture
def mat(tmp_path):
    def mat(variables, **options):
        savemat(tmp_path / "wheel.mat", variables, **options)
        return tmp_path / "wheel.mat"

    return mat


def test_the_sheet_with_the_table_is_found(read, book):
    found = read(book(Notes=[["Bench run"]], Empty=[], Sums=[[1, 2], [3, 4]], Data=[["Wheel 1"], [], *TABLE]))
    assert_allclose(found.rows, ROWS)
    assert found.recording.file.endswith("sheet 'Data'")


def test_numbers_of_columns_and_rows_are_those_that_the_user_sees(read, book):
    rows = [[None, None, *row] for row in ROWS.tolist()]
    rows[-1][-1] = "stalled"
    found = read(book(Data=[[], [], *rows]), time=3, command=4, speed=5)
    assert_allclose(found.rows[:-1], ROWS[:-1])
    assert "row 10: 'stalled'" in found.said


@pytest.mark.parametrize(
    "stamp",
    [
        lambda elapsed: datetime(2025, 3, 4, 23, 59, 59) + elapsed,
        lambda elapsed: (datetime(2025, 3, 4, 10, 59, 59) + elapsed).time(),
        lambda elapsed: timedelta(hours=25, seconds=59) + elapsed,
    ],
    ids=["date", "clock", "duration"],
)
def test_cells_may_hold_times(read, book, stamp):
    rows = [[stamp(timedelta(seconds=time)), *rest] for time, *rest in ROWS.tolist()]
    assert_allclose(read(book(Data=[["Time", *HEADER[1:]], *rows])).rows, ROWS)


def test_text_with_decimal_commas_does_not_change_true_numbers(read, book):
    rows = [
        [time, str(torque).replace(".", ",") if torque > 0 else torque, speed]
        for time, torque, speed in TABLE[1:]
    ]
    assert_allclose(read(book(Data=[HEADER, *rows])).rows, ROWS)


def test_of_several_tables_one_must_be_chosen(read, book):
    path = book(Monday=TABLE[:5], Tuesday=TABLE)
    with pytest.raises(InputError, match=r"(?s)--sheet.*Monday.*Tuesday"):
        read(path)
    with pytest.raises(InputError, match="has no sheet 'Friday'"):
        read(path, sheet="Friday")
    assert_allclose(read(path, sheet="tuesday").rows, ROWS)
    assert_allclose(read(path, sheet=1).rows, ROWS[:4])


def test_commands_and_speeds_may_be_on_separate_sheets(read, book):
    assert_allclose(read(book(A=[row[:2] for row in TABLE], B=[row[::2] for row in TABLE])).rows, ROWS)


def test_a_workbook_is_known_whatever_its_name(read, book, write):
    assert_allclose(read(write(book(Data=TABLE).read_bytes(), "wheel.csv")).rows, ROWS)


def test_the_limit_is_on_the_unpacked_size(read, book, mat, monkeypatch):
    for module, path in (
        (workbook, book(Data=TABLE * 200)),
        (matlab, mat({"zeros": np.zeros((9000, 3))}, do_compression=True)),
    ):
        monkeypatch.setattr(module, "MOST_UNPACKED_BYTES", 2 * path.stat().st_size)
        with pytest.raises(InputError, match=r"unpacked, may hold .* as CSV"):
            read(path)


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"t": TIME, "torque": TORQUE, "speed": SPEED, "J": 0.1, "axis": np.ones(6), "note": "text"}, {}),
        ({"log": {"time": TIME, "wheel": {"torque": TORQUE, "speed": SPEED}}}, {}),
        ({"a": SPEED, "data": ROWS}, {"time": 1, "command": 2, "speed": 3}),
        ({"a": np.ones((8, 4)), "b": ROWS.T}, {"variable": "b", "time": 1, "command": "b.2", "speed": 3}),
    ],
    ids=["vectors", "struct", "matrix", "chosen matrix"],
)
def test_matlab_variables_are_columns(read, mat, variables, options):
    assert_allclose(read(mat(variables), **options).rows, ROWS)


def test_a_matlab_matrix_may_hold_several_wheels(read, mat):
    path = mat({"t": TIME, "torque": np.c_[TORQUE, -TORQUE], "speed": np.c_[SPEED, 2 * SPEED]}, format="4")
    assert_allclose(read(path).wheels, [ROWS, ROWS * [1, -1, 2]])


def test_matlab_files_that_cannot_be_read_say_how_to_save_them(read, mat, write):
    with pytest.raises(InputError, match=r"v7\.3 format.*'-v7'"):
        read(write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), "new.mat"))
    with pytest.raises(InputError, match="not a sound MATLAB file"):
        read(write(mat({"data": ROWS}).read_bytes()[:200], "cut.mat"))
    with pytest.raises(InputError, match="has no vectors or matrices"):
        read(mat({"J": 0.1}))
    with pytest.raises(InputError, match="give --variable one of data"):
        read(mat({"data": ROWS}), variable="log")


def test_our_own_log_gives_every_wheel(read):
    path = Path(__file__).parent.parent / "samples" / "log_v1.mcap"
    log, found = load_log(path), read(path)
    assert len(found.wheels) == log.config.wheels.wheel_count
    for index, rows in enumerate(found.wheels):
        signals = log["commands"]["torque_nm"][:, index], log["measurements"]["wheel_speed_rad_s"][:, index]
        assert_allclose(rows.T, [log["tick"]["time_s"], *signals], atol=1e-12)
