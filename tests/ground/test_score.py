"""An honest ending: alarms against faults, what a run is scored by, its concerns, and `[expect]`."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fsw.ground.report.flight import read_flight
from fsw.ground.score.concerns import Standing
from fsw.ground.score.episodes import match
from fsw.ground.session import fly
from fsw.ground.terminal.screen import describe
from fsw.loop import Watcher
from hil_configs import InputError, load_config
from hil_configs.schema.faults import Fault


def cubesat(changes):
    return load_config("cubesat", {"plant.faults": [], "loop.duration_s": 20} | changes)


def names(summary):
    return [concern["name"] for concern in summary["concerns"]]


def dead(*wheels):
    return {"plant.faults": [{"kind": "dead", "wheel": wheel, "at_s": 0.2 * wheel} for wheel in wheels]}


@pytest.mark.parametrize(
    ("spells", "alarms", "missed_at_s", "false_at_s"),
    [
        ([(5, 6), (50, 60)], [(5.1, 10)], [50], []),  # one alarm does not answer for a later fault
        ([(5, 6)], [(5.1, 10), (80, None)], [], [80]),  # nor does an ended fault excuse a later alarm
        ([(5, 6)], [(7, 9)], [], []),  # a verdict may come a little after a brief fault
        ([(5, 6), (8, 9)], [(8.1, 12)], [5], []),
        ([(5, 6), (8, 9), (30, None)], [(5.1, None)], [], []),  # it still stands
        ([(5, None)], [(5.1, 9), (20, None)], [], []),
        ([(5, None)], [(4, None)], [5], [4]),
    ],
)
def test_alarms_are_matched_episode_by_episode(spells, alarms, missed_at_s, false_at_s):
    faults = [Fault(kind="dead", wheel=1, at_s=at_s, until_s=until_s) for at_s, until_s in spells]
    raised = [{"device": "wheel1", "at_s": at_s, "cleared_at_s": cleared_s} for at_s, cleared_s in alarms]
    episodes = match(faults, raised, 0.01)
    assert [each.fault.at_s for each in episodes if each.missed] == missed_at_s
    assert [each.alarm["at_s"] for each in episodes if each.false_alarm] == false_at_s


def test_a_run_that_ends_well_has_no_concern_even_after_a_fault():
    summary = fly(cubesat(dead(1) | {"expect.no_concerns": True}), in_process=True)
    assert (summary["outcome"], summary["concerns"], len(summary["alarms"])) == ("ok", [], 1)
    assert describe(summary).startswith("Outcome")


def test_a_run_that_has_lost_says_so_first_and_says_why(tmp_path):
    summary = fly(cubesat(dead(1, 2, 3) | {"loop.duration_s": 40}), in_process=True, log=tmp_path / "x.mcap")
    assert summary["outcome"] == "ok" and names(summary) == ["target_not_reached", "axes_lost"]
    assert "too few wheels" in summary["concerns"][0]["text"]
    assert describe(summary).startswith("Concerns  it ends")
    flight = read_flight(tmp_path / "x.mcap")
    assert flight.verdict()[0] == "bad" and flight.concerns[0].startswith("It ends")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"loop.duration_s": 2, "guidance.max_rate_deg_s": 1}, "during a slew"),
        ({"plant.disturbance_nm": [0.006, 0, 0], "loop.duration_s": 3}, "no more torque"),
        (
            {"commands": [{"detumble": True}], "plant.initial_rate_deg_s": [20, 0, 0], "loop.duration_s": 1},
            "still turns",
        ),
    ],
)
def test_a_miss_with_sound_wheels_has_its_own_reason(changes, words):
    concern = fly(cubesat(changes), in_process=True)["concerns"][0]
    assert concern["name"] == "target_not_reached" and words in concern["text"]


@pytest.mark.parametrize(("command", "scored_by"), [("detumble", "rate"), ("idle", None), ("safe", None)])
def test_an_attitude_that_nobody_asked_for_is_no_concern(command, scored_by):
    changes = {"commands": [{command: True}], "plant.initial_rate_deg_s": [3, -4, 5]}
    summary = fly(cubesat(changes), in_process=True)
    assert summary["pointing"]["final_error_deg"] > 1
    assert (summary["scored_by"], summary["concerns"]) == (scored_by, [])


def test_the_further_figures_match_those_computed_from_the_whole_history():
    history = []

    class History(Watcher):
        def __init__(self, loop):
            self.tick = lambda: history.append(loop.rig.truth.as_dict() | loop.rig.commands.as_dict())

    config = cubesat(dead(1, 2))
    summary = fly(config, in_process=True, watchers=[History])
    of = {
        key: np.array([row[key] for row in history]) for key in ("attitude_wxyz", "rate_rad_s", "torque_nm")
    }
    target = Rotation.from_quat(config.commands[0].point.target_wxyz, scalar_first=True)
    errors = target.inv() * Rotation.from_quat(of["attitude_wxyz"], scalar_first=True)
    steps = np.abs(np.diff(of["torque_nm"], axis=0)).max(axis=1) / 0.002
    assert (summary["scored_by"], summary["pointed_axis"]) == ("axis", [0, 0, 1])
    expected = {
        "peak_error_deg": np.degrees(errors.magnitude().max()),
        "final_axis_error_deg": np.degrees(np.arccos(errors.as_matrix()[-100:, 2, 2])).mean(),
        "final_rate_deg_s": np.degrees(np.linalg.norm(of["rate_rad_s"][-100:], axis=1)).mean(),
        "torque_chatter_share": np.sqrt(np.mean(steps[-100:] ** 2)),
    }
    assert {key: summary[key] for key in expected} == pytest.approx(expected)


def test_a_concern_stands_until_its_event_is_taken_back():
    standing = Standing()
    for name, text in [
        ("axes_lost", "x"),
        ("model_mismatch", "a"),
        ("model_mismatch", "b"),
        ("axes_lost", "y"),
    ]:
        standing.note(name, text)
    assert standing.concerns() == [
        {"name": "axes_lost", "text": "y"},
        {"name": "model_mismatch", "text": "a; b"},
    ]
    standing.note("axes_regained", "")
    assert standing.concerns() == [{"name": "model_mismatch", "text": "a; b"}]


@pytest.mark.parametrize(
    ("expect", "unmet"),
    [
        ({"events": [{"name": "alarm", "by_s": 5, "at_most": 2}], "concerns": ["axes_lost"]}, None),
        ({"no_events": ["overrun"], "no_concerns": ["safe_mode"], "final_rate_deg_s": 500}, None),
        ({"events": ["overrun"]}, "no overrun event"),
        ({"events": [{"name": "alarm", "by_s": 0.1}]}, "no alarm event by 0.1 s"),
        ({"events": [{"name": "alarm", "at_most": 1}]}, "2 alarm events (expected at most 1)"),
        ({"no_events": ["alarm"]}, "the alarm event at"),
        ({"concerns": ["safe_mode"]}, "no safe_mode concern"),
        ({"no_concerns": True}, "the axes_lost concern was not expected"),
        ({"final_rate_deg_s": 1e-6}, "final_rate_deg_s is"),
        ({"final_axis_error_deg": 1e-6}, "final_axis_error_deg is"),
        ({"torque_chatter_share": 1e-6}, "torque_chatter_share is"),
    ],
)
def test_what_can_be_expected(expect, unmet):
    summary = fly(cubesat(dead(1, 2) | {"expect": expect}), in_process=True)
    assert summary["outcome"] == ("expectation_missed" if unmet else "ok")
    assert unmet is None or unmet in summary["reason"]


@pytest.mark.parametrize(
    ("expect", "message"),
    [
        ({"concerns": ["wheel_full"]}, "nearest is 'wheels_full'"),
        ({"concerns": []}, "no_concerns = true"),
        ({"events": ["alarm"], "no_events": ["alarm"]}, "keep one"),
    ],
)
def test_an_expectation_that_makes_no_sense_is_refused(expect, message):
    with pytest.raises(InputError, match=message):
        cubesat({"expect": expect})
