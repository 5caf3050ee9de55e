"""Campaigns that compare with no detector, and those with several faults."""

import math
from collections import Counter

import pytest

from fsw.ground.campaign import load_results
from fsw.ground.campaign.capacity import can_rest
from fsw.ground.campaign.columns import full_row
from fsw.ground.campaign.dispersions import draw_run
from fsw.ground.campaign.report import make_report
from fsw.ground.session import fly
from hil_configs import make_config


def test_each_run_is_flown_again_with_no_detector(fsw):
    changes = (
        "--set",
        "commands=[]",
        "--set",
        "loop.duration_s=8",
        "--set",
        'campaign.fault_kinds=["stuck"]',
    )
    printed = fsw("campaign", "pyramid", "--runs", 2, "--compare", "--out", "x", "--workers", 1, *changes)
    assert "against the same run with no detector" in printed.stdout
    results = load_results(fsw.folder / "x")
    for row in results.rows:
        for kind, column in (("momentum", "peak_error_deg"), ("none", "peak_error_without_detector_deg")):
            alone = fly(make_config(results.config, row["overrides"] | {"fdd.kind": kind}), in_process=True)
            assert row[column] == alone["pointing"]["peak_error_after_fault_deg"]


def test_harm_is_counted_and_listed():
    peaks_deg = [(1.29, 1), (1.31, 1), (2.11, 1), (0.04, 0)]
    rows = [
        full_row(
            run=run,
            outcome="ok",
            final_error_deg=0,
            peak_error_deg=peak,
            peak_error_without_detector_deg=blind,
        )
        for run, (peak, blind) in enumerate(peaks_deg, 1)
    ]
    report = make_report([*rows, full_row(run=5, outcome="crashed", reason="died")])
    assert (report["harm"]["harmless"]["count"], report["harm"]["harmless"]["of"]) == (2, 5)
    assert report["harm"]["grave"] == 2 and [entry["run"] for entry in report["to_look_at"]] == [2, 3, 5]


def test_several_faults_fall_on_different_wheels_and_leave_the_first_as_it_was(short):
    several = short(
        {"campaign.fault_count": [2, 3], "campaign.intermittent_share": 0.5, "campaign.fault_kinds": ["dead"]}
    )
    counts, intermittent = Counter(), 0
    for run in range(1, 101):
        faults = make_config(several, draw_run(several, 0, run)).plant.faults
        (alone,) = draw_run(short({"campaign.fault_kinds": ["dead"]}), 0, run)["plant.faults"]
        assert (faults[0].wheel, faults[0].at_s) == (alone["wheel"], alone["at_s"])
        counts[len({fault.wheel for fault in faults})] += 1
        intermittent += faults[0].until_s is not None
    assert set(counts) == {2, 3} and 35 < intermittent < 65


@pytest.mark.parametrize(
    ("share", "until_s", "expected"), [(0.99, None, True), (1.01, None, False), (1.01, 2, True)]
)
def test_two_square_wheels_can_rest_up_to_their_diagonal(short, share, until_s, expected):
    fault = {"kind": "dead", "wheel": 3, "at_s": 1, "until_s": until_s}
    config = short(
        {"wheels.layout": "orthogonal", "plant.initial_wheel_speed_rpm": 0, "plant.faults": [fault]}
    )
    diagonal_rad_s = math.sqrt(2) * 0.97 * 6000 * math.pi / 30
    state = {"rate_rad_s": [0, 0, 0], "wheel_speed_rad_s": [0, 0, share * diagonal_rad_s]}
    assert can_rest(config, state) is expected
