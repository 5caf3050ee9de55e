"""Which columns are picked, in which units, and for which wheel."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hil_configs import InputError

RPM = math.pi / 30


def table(*headers):
    """Each cell holds its column's number, plus a tenth for each row."""
    width = headers[-1].count(",") + 1
    return [*headers, *(",".join(f"{column + 1}.{row}" for column in range(width)) for row in range(5))]


@pytest.mark.parametrize(
    ("header", "wheels"),  # for each wheel: its number, its command's column and unit, and its first speed
    [
        ("t,cmd,rpm", [(1, 2, None, 3 * RPM)]),
        ("Time (s),Input voltage (V),Angular velocity (rad/s)", [(1, 2, "V", 3)]),
        ("t_s,gx,imu_rpm,wheel_rpm,error,duty", [(1, 6, None, 4 * RPM)]),
        (
            "time,dt,speed_setpoint_rpm,wheelSpeedRevPerSec,torqueCmd_mNm,torque_meas",
            [(1, 5, "mN m", 8 * math.pi)],
        ),
        ("time,speed_filtered,speed (°/s),current_a,bus_voltage", [(1, 4, "A", math.pi / 60)]),
        ("time,pwm [counts],speed (m/s)", [(1, 2, "counts", 3)]),
        (
            "time,omega_x,omega_y,rw_y_rpm,rw_x_rpm,tau_x,tau_y",
            [(1, 6, None, 5 * RPM), (2, 7, None, 4 * RPM)],
        ),
        ("time,torque_nm_2,torque_nm_1,speed_rad_s_1,speed_rad_s_2", [(1, 3, "N m", 4), (2, 2, "N m", 5)]),
        ("time,torque[0],torque[1],speed[0],speed[1]", [(1, 2, None, 4), (2, 3, None, 5)]),
        ("time,torque_a,torque_b,speed_a,speed_b", [(1, 2, None, 4), (2, 3, None, 5)]),
        ("time,wheel3 torque,wheel3 speed", [(3, 2, None, 3)]),
        ("time_s,truth.wheel_speed.1,measurements.wheel_speed.1,commands.torque_nm.1", [(1, 4, "N m", 3)]),
        ("time,rho_x,rho_x_lp,tau_x,tau_cmd_x", [(1, 5, None, 2)]),
    ],
)
def test_columns_are_picked_by_name(read, header, wheels):
    found = read(table(header))
    for series, rows, (number, command, unit, speed) in zip(
        found.recording.wheels, found.wheels, wheels, strict=True
    ):
        assert (series.number, series.command_unit and series.command_unit.name) == (number, unit)
        assert_allclose(rows[0], [0, command, speed])
        assert f"column {command} {header.split(',')[command - 1]!r}" in found.said


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (
            "time,torque,speed,velocity",
            "speed could be column 3 'speed' or column 4 'velocity'; choose with --speed",
        ),
        ("time,current,voltage,speed", "command could be"),
        ("time,torque,speed,speed", "speed could be"),
        ("time,torque,omega_x,omega_y,omega_z", "give --speed"),
        ("time,speed_setpoint,speed", "give --command"),
        ("time,torque_measured,speed", "give --command"),
        ("time,torque1,torque2,speed1,speed3", "do not pair up"),
        ("time,torque,speed1,speed2", "do not pair up"),
        ("time,torque,speed (V)", "is in V, which is no speed"),
        ("n,torque,speed", "give --time .* or --rate-hz"),
        ("time,timestamp,torque,speed", "time could be"),
        ("1,2,3", "give --command .* --speed and --time"),
    ],
)
def test_a_doubtful_pick_is_refused_with_the_columns(read, header, message):
    with pytest.raises(InputError, match=message) as caught:
        read(table(header))
    assert "Its columns" in str(caught.value)


@pytest.mark.parametrize("command", ["2-3", "2,3", [2, 3], "A,b", ["a (V)", "3"]])
def test_columns_are_given_by_name_or_number(read, command):
    found = read(table("time,a (V),b (V),c,d"), command=command, speed="d,c", speed_unit="rpm")
    assert_allclose([rows[0] for rows in found.wheels], [[0, 2, 5 * RPM], [0, 3, 4 * RPM]])


@pytest.mark.parametrize("speed", ["nothing", 0, 4, "3-2", ""])
def test_a_column_that_is_not_there_is_refused(read, speed):
    with pytest.raises(InputError, match=r"--speed .* does not name a column"):
        read(table("time,torque,speed"), speed=speed)


def test_one_wheel_is_chosen_by_its_speed_alone(read):
    found = read(table("time,torque1,torque2,speed1,speed2"), speed="speed2")
    assert found.recording.wheels[0].device == "wheel2"
    assert_allclose(found.rows[0], [0, 3, 5])


def test_a_header_of_two_rows_names_the_wheels(read):
    found = read(table(",Wheel 1,,Wheel 2,", "time,torque,speed,torque,speed"))
    assert_allclose([rows[0] for rows in found.wheels], [[0, 2, 3], [0, 4, 5]])


def test_an_option_overrules_a_header_and_says_so(read):
    found = read(table("time,torque,speed_rpm"), speed_unit="rad/s")
    assert found.rows[0, 2] == 3
    assert "says rpm, but is read in rad/s" in found.said


def test_a_command_is_clipped_only_when_asked(read):
    content = ["time_s,duty,speed", "0,-150,1", "1,50,2", "2,120,3"]
    assert_allclose(read(content).rows[:, 1], [-150, 50, 120])
    assert_allclose(read(content, command_clip=100).rows[:, 1], [-100, 50, 100])


def test_rows_may_take_turns_among_wheels(read):
    rows = [f"{row},RW{wheel},{wheel},{10 * wheel + row}" for row in range(4) for wheel in (4, 2)]
    found = read(["time_s,wheel,torque,speed", *rows])
    assert [series.device for series in found.recording.wheels] == ["wheel2", "wheel4"]
    assert_allclose(found.wheels[1], [[row, 4, 40 + row] for row in range(4)])
    with pytest.raises(InputError, match="--wheel-column"):
        read(["time_s,unit,torque,speed", *rows])
    assert_allclose(read(["time_s,unit,torque,speed", *rows], wheel_column="unit").wheels, found.wheels)


COMMANDS, SPEEDS = ["0,1", "2,2", "4,3", "6,4"], ["1,10", "2,20", "3,30", "5,50", "7,70"]
JOINED = [[0, 1, np.nan], [1, 1, 10], [2, 2, 20], [3, 2, 30], [4, 3, np.nan], [5, 3, 50], [6, 4, np.nan]]


@pytest.mark.parametrize(("command", "speed"), [("torque", "speed"), ("X", "X")])
def test_commands_and_speeds_in_separate_files_pair_up(read, write, command, speed):
    commands = write([f"time_s,{command}", *COMMANDS], "run_commands.csv")
    speeds = write([f"time_s,{speed}", *SPEEDS], "run_speeds.csv")
    found = read(speeds, commands)
    assert_allclose(found.rows, JOINED)
    assert found.recording.command_file == str(commands)
    assert "before or after all commands: 1 s" in found.said


def test_files_without_names_are_paired_by_an_option(read, write):
    commands, speeds = write(COMMANDS, "a.csv"), write(SPEEDS, "b.csv")
    options = {"time": 1, "time_unit": "s", "command": 2, "speed": 2}
    assert_allclose(read(speeds, command_files=[commands], **options).rows, JOINED)
    with pytest.raises(InputError, match="--command-file"):
        read(speeds, **options)


def test_files_of_different_runs_do_not_pair(read, write):
    commands = write(["time_s,torque", *(f"10{line}" for line in COMMANDS)], "a.csv")
    with pytest.raises(InputError, match="cover different times"):
        read(commands, ["time_s,speed", *SPEEDS])
