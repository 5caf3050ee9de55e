"""`fsw reproduce`. The long parts run here with fewer draws, and with the same targets."""

import re
from functools import partial

import numpy as np
import pytest

from fsw.ground.reproduce import find_paper, song_2014, zhang_2014
from fsw.ground.reproduce.history import settle_time, worst
from fsw.ground.reproduce.page import MOST_POINTS, thinned
from fsw.ground.reproduce.results import Reproduction, Row, at_most, near
from hil_configs import InputError

PARTS = {
    "2014 cases A to C": partial(zhang_2014.cases_a_to_c, draws=3),
    "2014 long run": zhang_2014.long_run,
    "2014 large slew": zhang_2014.large_slew,
    "2014 alarm": partial(zhang_2014.alarm_delay, onsets_s=(30,)),
    "2014 case D": zhang_2014.case_d,
    "2014 allocation": zhang_2014.allocation,
    "Song's tables": song_2014.paper_units,
    "Song in true units": partial(song_2014.physical_units, tables=(3, 5)),
    "Song with noise": song_2014.noisy_wheels,
    "Song's colony": partial(song_2014.colony, duration_s=100, grid_points=10, cycles=2),
}


@pytest.mark.parametrize("part", PARTS)
def test_targets_are_met(part):
    result = Reproduction("")
    PARTS[part](result)
    judged = [row for row in result.rows if row.target and "CPU time" not in row.quantity]
    assert judged and [row for row in judged if not row.met] == []


def test_json_and_page(fsw):
    rows = fsw.json("reproduce", "Zhang 2018")
    keys = ("paper", "quantity", "published", "measured", "target", "met", "as_published")
    assert {tuple(row) for row in rows} == {keys}
    assert [row["as_published"] for row in rows if row["published"] == 80] == [True, False]
    assert rows[0] == rows[0] | {"paper": "zhang-2018", "published": 80, "target": "80 ± 3", "met": True}
    assert rows[0]["measured"] == pytest.approx(80, abs=3)
    assert all(row["met"] is True for row in rows)
    (path,) = (fsw.folder / "runs").glob("*.html")
    page = path.read_text(encoding="utf-8")
    assert page.count('class="plot"') == 10 and not re.search(r"<(script|link)[^>]*(src|href)=\"http", page)


def test_table_and_refusal_to_overwrite(fsw):
    (fsw.folder / "mine.html").write_text("mine")
    assert "--overwrite" in fsw("reproduce", "--out", "mine.html", status=2).stderr
    assert (fsw.folder / "mine.html").read_text() == "mine"
    text = fsw("reproduce", "zhang-2018", "--no-page").stdout
    assert re.search(r"within 5 % from, s +80 +\d+\.\d +80 ± 3 +yes +yes", text)
    assert "As published: 1 of 2 figures" in text and "Not as published: Proof's form: within 5 %" in text
    assert not (fsw.folder / "runs").exists()


@pytest.mark.parametrize(
    ("name", "paper"),
    [
        ("Song", "song-2014"),
        ("song-qin-2014", "song-2014"),
        ("zhang2014", "zhang-2014"),
        ("2017", "moradi-2017"),
    ],
)
def test_a_paper_is_found_however_it_is_spelt(name, paper):
    assert find_paper(name) == paper


@pytest.mark.parametrize("name", ["zhang", "2014", "", "smith", "song-2019", "moradi-2018"])
def test_a_name_for_no_one_paper_is_refused(name):
    with pytest.raises(InputError, match="choose from zhang-2014"):
        find_paper(name)


def test_a_row_can_fail():
    measured = (1.0, 2.5, None, float("nan"))
    assert [Row("", None, each, at_most(2)).met for each in measured] == [True, False, False, False]
    assert Row("", None, 76.9, near(80, 3)).met is False
    assert Row("", None, float("nan"), at_most(2)).as_json("")["measured"] is None


def test_meeting_our_own_target_does_not_bear_a_paper_out():
    rows = [
        Row("theirs", 80, 112, near(112, 5), claim=near(80, 3)),
        Row("theirs, with no target", "converges", 4.8, claim=at_most(0.01)),
        Row("our variant", None, 0.001, at_most(0.01)),
    ]
    assert [row.as_published for row in rows] == [False, False, None]
    first, *missed, last = Reproduction("", rows).findings()
    assert "0 of 1 figures, and 0 of 1 checks" in first and len(missed) == 2 and "2 of 2 met" in last
    with pytest.raises(ValueError, match="must be judged"):
        Row("left out of the count", 80, 112)


def test_settling_is_the_last_time_outside_the_band():
    times = np.arange(5.0)
    assert settle_time(times, np.array([3, 0, -2, 0, 0]), 1) == 2
    assert settle_time(times, np.array([3, 0, 0, 0, np.nan]), 1) is None
    assert settle_time(times, np.zeros(5), 1) == 0
    assert worst([1, None]) is None


def test_thinning_keeps_single_peaks():
    values = np.zeros(100_001)
    values[[777, 100_000]] = 5, -3
    kept = thinned(values)
    assert len(kept) <= MOST_POINTS + 2 and {0, 777, 100_000} <= set(kept)
