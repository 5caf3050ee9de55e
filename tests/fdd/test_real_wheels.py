"""Wheels with the habits of real ones: none is a fault, and faults are found among them."""

import numpy as np
import pytest

from fsw.fdd.momentum import Momentum
from fsw.fdd.momentum.rotor import CURVE, EDGE
from fsw.ground.session import fly
from fsw.loop import Watcher
from fsw.model import make_model
from hil_configs import load_config
from tests.habits import ALONE, CRAFTS, TOGETHER, four_slews, habit_overrides

HOBBY = {"plant.habits": "hobby motor"}
COUNTING = {"plant.tachometer_edges": 30, "plant.count_window_s": 0.1}  # steps of 20 rpm
CASES = [(craft, habit) for craft in ("cubesat", "table") for habit in ALONE | TOGETHER]
CASES += [("microsat", habit) for habit in ("edge timing", "edge counting", "speed drive", *TOGETHER)]


@pytest.mark.parametrize(("craft", "habit"), CASES)
def test_a_habit_raises_no_alarm_and_costs_no_pointing(craft, habit):
    path = CRAFTS[craft][0]
    for overrides in habit_overrides(load_config(path))[habit]:
        ours, none = (
            fly(load_config(path, four_slews(craft) | overrides | more), in_process=True)
            for more in ({}, {"fdd.kind": "none"})
        )
        assert ours["alarms"] == []
        assert ours["pointing"]["final_error_deg"] < 1.25 * none["pointing"]["final_error_deg"] + 0.05


@pytest.mark.parametrize(
    ("fault", "within_s"),
    [
        ({"kind": "dead"}, 3),
        ({"kind": "stuck", "torque_nm": 0.05}, 3),
        ({"kind": "effectiveness", "value": 0.6}, 3),
        ({"kind": "friction", "torque_nm": 0.02}, 15),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else "",
)
def test_a_fault_of_a_hobby_motor_is_named(flight, fault, within_s):
    alarm = flight(fault | {"wheel": 2, "at_s": 5}, duration_s=50, hold=False, settings=HOBBY).alarm
    assert (alarm["device"], alarm["kind"]) == ("wheel2", fault["kind"])
    assert 5 < alarm["at_s"] < 5 + within_s


def test_the_gyro_leads_where_a_count_is_too_coarse(flight):
    """10 % of the torque takes two seconds to move this reading by one step."""
    friction = {"kind": "friction", "wheel": 1, "at_s": 40, "torque_nm": 0.02}
    alarm = flight(friction, duration_s=70, settings=COUNTING).alarm
    assert (alarm["device"], alarm["kind"]) == ("wheel1", "friction") and alarm["at_s"] < 55


@pytest.mark.parametrize("tachometer", [{}, COUNTING], ids=["fine", "coarse"])
def test_a_push_along_a_wheels_axis_is_no_fault_of_it(flight, tachometer):
    axis = make_model(load_config(CRAFTS["microsat"][0])).axes[0]

    def pushed(loop):
        if loop.time_s > 40:
            loop.rig._plant._body.constant_nm[:] = 0.02 * axis
        return loop.rig.truth.wheel_speed_rad_s[0]

    flown = flight(duration_s=80, hold=False, settings=tachometer, sample=pushed)
    assert flown.summary["alarms"] == [] and flown.samples[-1] - flown.samples[4000] > 20


@pytest.mark.parametrize("direction", [1, -1])
def test_a_motor_that_is_weak_one_way(flight, direction):
    fault = {"kind": "effectiveness", "wheel": 2, "at_s": 1, "value": 0.4, "direction": direction}
    flown = flight(fault, duration_s=50, hold=False)
    assert (flown.alarm["kind"], flown.alarm["direction"]) == (
        "effectiveness",
        ["negative", "positive"][direction > 0],
    )
    assert flown.alarm["effectiveness"] == pytest.approx(0.4, abs=0.05) and flown.final_error_deg < 0.01


def test_friction_behind_a_speed_loop_shows_in_the_current_or_is_said_not_to(flight):
    friction, loop = (
        {"kind": "friction", "wheel": 3, "at_s": 10, "torque_nm": 0.02},
        {"wheels.drive": "speed"},
    )
    flown = flight(friction, settings=loop | {"plant.reports_current": True})
    assert (flown.alarm["device"], flown.alarm["kind"], flown.alarm["seen_in"]) == (
        "wheel3",
        "friction",
        "current",
    )
    assert flown.alarm["friction_nm"] == pytest.approx(0.02, rel=0.1) and not flown.named("friction_unseen")
    assert len(flight(friction, settings=loop).named("friction_unseen")) == 1


@pytest.mark.parametrize(
    ("truth", "key", "value"),
    [
        ({"plant.speed_filter_s": 0.05}, "wheels.speed_filter_s", 0.05),
        ({"plant.command_delay_s": 0.05}, "wheels.command_delay_s", 0.05),
        ({"plant.speed_noise_rpm": 3}, "wheels.speed_noise_rpm", 3),
        ({"plant.torque_scale": 0.8}, "wheels.inertia_kg_m2", 0.02 / 0.8),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_symptom_of_every_wheel_names_the_key_and_a_value(flight, truth, key, value):
    flown = flight(duration_s=140, settings=four_slews("microsat") | truth)
    said = {event.data["key"]: event.data["value"] for event in flown.named("model_mismatch")}
    assert said[key] == pytest.approx(value, rel=0.3) and flown.summary["alarms"] == []


@pytest.mark.parametrize("craft", CRAFTS)
@pytest.mark.parametrize("torque_scale", [0.6, 1.4])
def test_a_wrong_torque_constant_is_no_fault_but_one_weak_wheel_is(craft, torque_scale):
    def alarms(scale):
        config = load_config(CRAFTS[craft][0], four_slews(craft) | {"plant.torque_scale": scale})
        return {(alarm["device"], alarm["kind"]) for alarm in fly(config, in_process=True)["alarms"]}

    assert alarms(torque_scale) == set()
    assert alarms([1, 0.6, 1, 1]) == {("wheel2", "effectiveness")}


def test_slow_friction_on_a_real_wheel_is_not_learned_away():
    fault = {"kind": "friction", "wheel": 1, "at_s": 60, "ramp_s": 1800, "torque_nm": 2e-4}
    config = load_config("cubesat", HOBBY | {"plant.faults": [fault], "loop.duration_s": 2000})
    (alarm,) = fly(config, in_process=True)["alarms"]
    assert (alarm["device"], alarm["kind"]) == ("wheel1", "friction")


@pytest.mark.parametrize("rate_hz", [1, 2, 5])
@pytest.mark.parametrize("fault", [{"kind": "friction", "torque_nm": 0.02}, {"kind": "tach_frozen"}], ids=str)
def test_a_slow_loop_finds_a_fault_within_a_few_ticks(flight, fault, rate_hz):
    alarm = flight(fault | {"wheel": 1, "at_s": 60}, duration_s=120, settings={"loop.rate_hz": rate_hz}).alarm
    assert (alarm["device"], alarm["kind"]) == ("wheel1", fault["kind"])
    assert alarm["at_s"] <= 60 + 10 / rate_hz


def test_a_probe_that_follows_no_alarm_says_so(flight):
    flown = flight({"kind": "effectiveness", "wheel": 1, "at_s": 4, "value": 0.5})
    (probe,) = flown.named("probe")
    assert probe.device == "wheel1" and 4 < probe.time_s < flown.alarm["at_s"]


def test_a_long_hold_teaches_the_drag_curve_no_slope():
    """The noise of a counting tachometer is in the speed and in the residual alike."""
    counting = {"plant.tachometer_edges": 31, "plant.count_window_s": 0.1, "plant.faults": [], "commands": []}
    wandering = {"plant.drag_wander_nm": 1e-5, "plant.initial_wheel_speed_rpm": [835, -835, 835, -835]}
    turn = {"commands": [{"at_s": 900, "point": {"axis": "x", "angle_deg": 20}}], "loop.duration_s": 930}
    loops = []
    config = load_config("cubesat", counting | wandering | turn)
    summary = fly(config, in_process=True, watchers=[lambda loop: loops.append(loop) or Watcher()])
    (stage,) = (stage for stage in loops[0].step._sensing if isinstance(stage, Momentum))
    assert summary["alarms"] == []
    for wheel in stage.detector.wheels:  # the true drag is under 4 % of the limit at every speed
        assert np.abs(wheel.residual.model.mean[CURVE:EDGE]).max() < 0.04 * wheel.figures.limit_nm


@pytest.mark.parametrize("craft", ["cubesat", "table"])
@pytest.mark.parametrize("after_s", [0, 0.4, 0.8])
def test_a_weak_motor_is_found_in_the_first_slew_of_coarse_wheels(craft, after_s):
    fault = {"kind": "effectiveness", "wheel": 1, "at_s": 5 + after_s, "value": 0.6}
    slew = [{"at_s": 5, "point": {"axis": [1, 1, 1], "angle_deg": 50}}]
    settings = HOBBY | {"plant.faults": [fault], "commands": slew, "loop.duration_s": 20}
    (alarm,) = fly(load_config(CRAFTS[craft][0], settings), in_process=True)["alarms"]
    assert (alarm["device"], alarm["kind"]) == ("wheel1", "effectiveness")
    assert 0 < alarm["at_s"] - fault["at_s"] < 3


def test_a_tachometer_that_freezes_near_rest_is_not_found_sound():
    fault = {"kind": "tach_frozen", "wheel": 1, "at_s": 3}
    settings = {"plant.faults": [fault], "commands": [], "plant.initial_wheel_speed_rpm": [14, -14, 14, -14]}
    summary = fly(load_config("cubesat", settings | {"fdd.probe_period_s": 20}), in_process=True)
    assert [(alarm["device"], alarm["kind"]) for alarm in summary["alarms"]] == [("wheel1", "tach_frozen")]


@pytest.mark.parametrize("speed_rpm", [120, 170])
def test_a_slow_rotor_that_seizes_is_not_called_unknown(speed_rpm):
    speeds = {"plant.initial_wheel_speed_rpm": [speed_rpm, -speed_rpm] * 2, "loop.duration_s": 10}
    settings = speeds | {"plant.faults": [{"kind": "seized", "wheel": 4, "at_s": 1.03}], "commands": []}
    (alarm,) = fly(load_config("cubesat", settings), in_process=True)["alarms"]
    assert (alarm["device"], alarm["kind"]) == ("wheel4", "seized")


def test_rising_friction_near_zero_speed_does_not_outrun_its_threshold():
    fault = {"kind": "friction", "wheel": 1, "at_s": 20, "ramp_s": 3000, "torque_nm": 0.003}
    settings = {"plant.faults": [fault], "commands": [], "loop.rate_hz": 10, "loop.duration_s": 260}
    settings["plant.initial_wheel_speed_rpm"] = [100, -100, 100, -100]
    alarm = fly(load_config("cubesat", settings), in_process=True)["alarms"][0]  # by 12 % of the limit
    assert (alarm["device"], alarm["kind"]) == ("wheel1", "friction")


@pytest.mark.parametrize("onsets_s", [(0.2, 0.4, 0.6), (0.4, 0.4, 0.4), (0, 0, 0)])
def test_motors_that_die_together_at_the_start_are_no_wrong_torque_constant(onsets_s):
    faults = [{"kind": "dead", "wheel": wheel, "at_s": at_s} for wheel, at_s in enumerate(onsets_s, 1)]
    summary = fly(load_config("cubesat", {"plant.faults": faults, "loop.duration_s": 20}), in_process=True)
    assert [alarm["kind"] for alarm in summary["alarms"]] == ["dead"] * 3
    assert summary["false_alarms"] == 0 and "model_mismatch" not in summary["events"]
