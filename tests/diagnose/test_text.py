"""Text files in every form hold the same eight rows, and must give them back."""

import gzip
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fsw.ground.diagnose.reading import text_lines
from hil_configs import InputError

ROWS = [(0.25 * row, (-1) ** row * 0.125 * row, 1200.5 + row) for row in range(8)]
HEADER = "time_s,torque_nm,speed_rad_s"


def lines(form="{},{},{}"):
    return [form.format(*row) for row in ROWS]


def changed(some, *pairs):
    return [line.translate(str.maketrans(dict(pairs))) for line in some]


PLAIN = [HEADER, *lines()]
FORMS = {
    "plain": PLAIN,
    "tabs": changed(PLAIN, (",", "\t")),
    "bars": ["| time_s | torque_nm | speed_rad_s |", "|---|---|---|", *lines("| {} | {} | {} |")],
    "spaces": ["# time_s torque_nm speed_rad_s", *lines("{:8} {:8} {:10}")],
    "spaces, units": ["Time (s) Torque (N m) Speed [rad/s]", *lines("{} {} {}")],
    "spaces, long names": ["Time in s   Motor torque Nm   Wheel speed rad/s", *lines("{} {} {}")],
    "spaces, decimal commas": changed(PLAIN, (",", " "), (".", ",")),
    "decimal commas": changed(PLAIN, (",", ";"), (".", ",")),
    "quoted decimal commas": [HEADER, *changed(lines('"{}";"{}";"{}"'), (".", ","), (";", ","))],
    "thousands": [HEADER, *lines('{},{},"{:,}"')],
    "thousands points": [
        "sep=;",
        "time_s;torque_nm;speed_rad_s",
        *changed(lines("{};{};{:,}"), (".", ","), (",", ".")),
    ],
    "typographic minus": changed(PLAIN, ("-", "−")),
    "accountants": [HEADER, *(f"{t},{f'({-c})' if c < 0 else c},{s}" for t, c, s in ROWS)],
    "units in cells": ["time,torque,speed", *lines("{} s,{} N·m,{}rad/s")],
    "mixed units in cells": [HEADER, *(f"{t},{f'{1000 * c} mNm' if c < 0 else c},{s}" for t, c, s in ROWS)],
    "row of units": ["time,torque,speed", "s,Nm,rad/s", *lines()],
    "title and details": ["Bench run, day 2", "Exported,2025-01-31,12:00:00", "", *PLAIN],
    "sentence below the header": [HEADER, "ready, steady, go", *lines()],
    "other order": ["speed_rad_s,note,torque_nm,time_s", *lines("{2},ok,{1},{0}")],
    "separator after rows only": [HEADER, *lines("{},{},{},")],
    "remark on one row": [HEADER + ",remark", lines()[0] + ",start", *lines()[1:]],
    "line break in a cell": [HEADER + ",remark", *lines('{},{},{},"one\ntwo"')],
    "colours": [HEADER, *lines("\x1b[32m{},{},{}\x1b[0m")],
    "serial monitor": [f"10:00:00.123 -> {line}" for line in PLAIN],
    "labels": ["booting: v1.2", *lines("t={}s torque={} speed: {} rad/s")],
    "labels after a stamp": lines("[{:8.3f}] wheel: torque_nm={}, speed_rad_s={}"),
    "labels on lines of their own": "\n".join(lines("t={0} torque={1}\nt={0} speed={2}")),
    "JSON lines": lines('{{"time_s": {}, "torque_nm": {}, "speed_rad_s": {}, "mode": "hold"}}'),
    "spaces, units in cells": ["time torque speed", *lines("{} s {} Nm {} rad/s")],
    "tuples": [HEADER, *lines("({}, {}, {})")],
    "whole lines in quotes": [f'"{line}"' for line in PLAIN],
    "prefix": [HEADER, *lines("[DATA] {},{},{}"), "[WARN] 1,2,3"],
    "settings above": ["gain,1,2", "offset,3,4", "limit,5,6", *PLAIN],
    "sums below": [*PLAIN, "mean,0,1204", "max,0.75,1207.5"],
    "remarks like labels": [HEADER + ",remark", *lines("{},{},{},kp=1 ki=2")],
    "old Mac line ends": "\r".join(PLAIN),
    "newest first": [HEADER, *lines()[::-1]],
    **{code: "\r\n".join(PLAIN).encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": "\n".join(["Zeit [s];Drehmoment [N·m];Drehzahl [rad/s];°C", *lines("{};{};{};20")]).encode(
        "cp1252"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_rows(read, form):
    assert_allclose(read(FORMS[form]).rows, ROWS)


@pytest.mark.parametrize("form", ["title and details", "line break in a cell", "decimal commas", "utf-16"])
def test_blocks_may_end_anywhere(read, monkeypatch, form):
    for size in range(110, 140):
        monkeypatch.setattr(text_lines, "BLOCK_CHARACTERS", size)
        assert_allclose(read(FORMS[form]).rows, ROWS)


def test_text_and_cut_lines_are_skipped_and_told(read):
    rows = lines()
    found = read([HEADER, *rows[:3], '# "armed', "0.6,0.1", "0.7,0.1,120.8,0.2,1300", HEADER, *rows[3:]])
    assert_allclose(found.rows, ROWS)
    assert "4 of its lines (first at line 5: '# \"armed')" in found.said


def test_lines_of_several_kinds_are_told_apart_by_their_tag(read):
    prefixed = "\n".join([HEADER, *lines("RW: {},{},{}\nIMU: 1,2,3")])
    with pytest.raises(InputError, match=r"'RW:' or 'IMU:'.*--rows-with"):
        read(prefixed)
    assert_allclose(read(prefixed, rows_with="RW:").rows, ROWS)
    typed = "\n".join([f"type,{HEADER}", *lines("RW,{0},{1},{2}\nIMU,{0}1,2,3")])
    assert "column 1 'type' changes from row to row" in read(typed).said
    assert_allclose(read(typed, rows_with="RW").rows, ROWS)


def test_labelled_lines_may_take_turns_among_wheels(read):
    content = "\n".join(lines("({0}) left: torque={1} speed={2}\n({0}) right: torque=0 speed=0"))
    assert_allclose(read(content, wheel_column="line start").wheels[0], ROWS)


def test_a_file_without_a_header_is_read_by_numbers(read):
    found = read(lines("{2} 7 {0} {1}"), time=3, command=4, speed="1")
    assert_allclose(found.rows, ROWS)
    assert "taken as seconds" in found.said


def test_a_missing_command_is_held_and_a_missing_speed_is_nan(read):
    found = read([HEADER, "0,1,10", "1,,11", "2,3,n/a", "3,about 4,inf", "4,5,9.9e37", "5,6,15"])
    assert_allclose(found.rows.T[1:], [[1, 1, 3, 3, 5, 6], [10, 11, np.nan, np.nan, np.nan, 15]])
    assert "could not be read (first at line 5: 'about 4')" in found.said
    assert "3 of the cells of column 3 'speed_rad_s' had no value (first at line 4" in found.said


def test_names_in_another_code_page_need_its_name(read):
    content = "\n".join(["Время (s);Момент;Скорость", *lines("{};{};{}")]).encode("cp1251")
    with pytest.raises(InputError, match="--encoding"):
        read(content)
    assert_allclose(read(content, encoding="cp1251").rows, ROWS)


def test_a_mark_that_could_be_either_is_asked_about(read):
    content = ["t_ms;torque;speed", "0;1;1.200", "10;2;1.300", "20;3;1.400"]
    with pytest.raises(InputError, match=r"'1\.200' in column 3.*--decimal"):
        read(content)
    assert_allclose(read(content, decimal="comma").rows[:, 2], [1200, 1300, 1400])
    assert_allclose(read(content, decimal="point").rows[:, 2], [1.2, 1.3, 1.4])


def test_decimal_commas_that_begin_far_down_are_not_lost(read):
    content = [
        "t_ms;torque;speed",
        *(f"{row};0;0" for row in range(30_000)),
        "30000;0,5;1,250",
        "30001;0,5;1,5",
    ]
    assert_allclose(read(content).rows[-2:, 1:], [[0.5, 1.25], [0.5, 1.5]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        ([HEADER], "no rows of numbers"),
        (["time,wheel 1 torque,wheel 1 speed"], "no rows of numbers"),
        (bytes(range(256)) * 4, "is not text"),
        (gzip.compress(b"1,2,3"), "unpack it"),
        (b"PK\x03\x04 and no more", "cannot be read as a workbook"),
        ("1," * (1 << 21), "has a line of over"),
        (
            [HEADER, *lines("{},{} kg,{}")],
            r"8 cells of column 2 'torque_nm' are not numbers in N m \(first at line 2",
        ),
        ([HEADER, *lines("{},{},")], "column 3 'speed_rad_s' has no values"),
        ([*changed(PLAIN, (",", ";")), *["9,5;0,5;7,5"] * 4], r"first at line 10: '9,5'.*--decimal"),
        ([*PLAIN, "time_s,speed_rad_s,torque_nm", "9,1,2"], "line 10 is a second header"),
        ([HEADER, *changed(lines(), (".", ","))], "it has 3 names, and rows have 6 cells"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert "wheel.csv" in str(caught.value)


def test_a_file_over_the_limit_is_refused_unread(read, write):
    path = write(PLAIN)
    os.truncate(path, 4_100_000_000)  # sparse, so it takes no room
    with pytest.raises(InputError, match="holds 4,100 MB, and a recording may hold 4,000 MB"):
        read(path)


@pytest.mark.parametrize(
    "option",
    [
        {"rate_hz": 0},
        {"command_clip": float("nan")},
        {"time_unit": "rpm"},
        {"speed_unit": "ms"},
        {"decimal": "dot"},
        {"encoding": "zlib"},
        {"date_order": "ymd"},
        {"separator": "::"},
    ],
    ids=str,
)
def test_a_bad_option_is_named(read, option):
    with pytest.raises(InputError, match=f"--{next(iter(option)).replace('_', '-')} "):
        read(PLAIN, **option)
