"""The product's main job, with default gains: on our plant over ZeroMQ, and on Basilisk's."""

from pathlib import Path

import pytest

from fsw.ground.session import fly
from hil_configs import load_config
from sim_bridge.bridge.client import PlantProcess


def assert_recovered(summary, device=None, by_s=None):
    assert (summary["outcome"], summary["final_mode"]) == ("ok", "point")
    assert summary["pointing"]["final_error_deg"] < 0.005
    assert (summary["false_alarms"], summary["missed_faults"]) == (0, 0)
    assert [alarm["device"] for alarm in summary["alarms"]] == ([device] if device else [])
    assert not device or summary["alarms"][0]["at_s"] <= by_s


@pytest.fixture(params=["builtin", "basilisk"])
def fly_on_engine(request):
    if request.param == "basilisk":
        pytest.importorskip("Basilisk", reason="needs the basilisk extra")

    def fly_on_engine(config):
        plant = PlantProcess(config, request.param)
        try:
            return fly(config, connect=plant.endpoint())
        finally:
            plant.close()

    return fly_on_engine


def test_microsat(scenario):
    summary = fly(scenario("microsat"))
    assert_recovered(summary)
    assert 18.8 < summary["pointing"]["settle_time_s"] < 27  # no eigenaxis slew is within 0.1° sooner


def test_dead_in_slew(scenario, fly_on_engine):
    summary = fly_on_engine(scenario("dead_in_slew", {"bridge.timeout_s": 120}))
    assert_recovered(summary, "wheel2", by_s=3.3)
    assert summary["pointing"]["settle_time_s"] < 36


@pytest.mark.parametrize(("wheel", "within_s"), [(1, 0.3), (3, 2), (4, 0.3)])
def test_dead_in_slew_with_each_other_wheel(scenario, wheel, within_s):
    summary = fly(scenario("dead_in_slew", {"plant.faults.1.wheel": wheel}), in_process=True)
    assert_recovered(summary, f"wheel{wheel}", by_s=3 + within_s)
    assert summary["pointing"]["settle_time_s"] < 36


def test_stuck_in_hold(scenario, fly_on_engine):
    summary = fly_on_engine(scenario("stuck_in_hold", {"bridge.timeout_s": 120}))
    assert_recovered(summary, "wheel2", by_s=10.3)
    assert summary["pointing"]["peak_error_after_fault_deg"] < 0.02
    assert summary["peak_wheel_speed_rpm"] < 2000


@pytest.mark.parametrize("name", ["cubesat", "six_wheels"])
def test_other_spacecraft_do_the_same_job_from_their_description_alone(name):
    config = load_config(name)
    (fault,) = config.plant.faults
    assert_recovered(fly(config, in_process=True), fault.device, by_s=fault.at_s + 0.5)


def test_a_version_1_config_still_flies_and_meets_its_expectations():
    config = load_config(Path(__file__).parent.parent / "samples" / "config_v1.toml")
    assert_recovered(fly(config, in_process=True), "wheel1", by_s=11)
