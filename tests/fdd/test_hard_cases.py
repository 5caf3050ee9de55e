"""Faults and healthy flights that lie near a line which the detector must draw."""

import numpy as np
import pytest

from fsw.ground.campaign.dispersions import draw_run
from fsw.ground.session import fly
from hil_configs import load_config
from tests.habits import CRAFTS, DISPERSE, four_slews, habit_overrides

HALL = {"plant.tachometer_edges": 28, "plant.edge_timeout_s": 0.5, "plant.speed_filter_s": 0.02}
COUNTING = {"plant.tachometer_edges": 30, "plant.count_window_s": 0.1}  # steps of 20 rpm


@pytest.mark.parametrize(
    ("craft", "seed", "run"),
    [
        pytest.param("microsat", 52, 91, id="a ripple has taught a wrong drag"),
        pytest.param("microsat", 52, 396, id="a count stands still in the first second"),
        pytest.param("microsat", 52, 415, id="a seizure has upset the body's model"),
        pytest.param("microsat", 52, 710, id="the gyro jumps while a count stands still"),
        pytest.param("microsat", 52, 854, id="a ripple falls in with what the body has learned"),
        pytest.param("microsat", 71, 284, id="a wheel cancels another's probe"),
        pytest.param("table", 63, 556, id="friction stops the rotor before its tachometer says so"),
        pytest.param("table", 63, 492, id="the same in a second inquiry"),
    ],
)
def test_a_drawn_fault_is_named_and_no_other_device_is_blamed(craft, seed, run):
    settings = {"campaign.disperse": [*DISPERSE, "habits"], "campaign.one_direction_share": 0.1}
    settings |= {"loop.duration_s": 50, "campaign.fault_at_s": [0.5, 12]} if craft == "table" else {}
    drawn = draw_run(load_config(CRAFTS[craft][0], settings), seed, run)
    config = load_config(CRAFTS[craft][0], settings | drawn)
    (fault,) = config.plant.faults
    alarms = fly(config, in_process=True)["alarms"]
    assert [(alarm["device"], alarm["kind"]) for alarm in alarms] == [(fault.device, fault.kind)]


def test_a_count_that_seldom_flickers_is_known_to_be_coarse(flight):
    """At 501 rpm, one reading in twenty is 520."""
    speeds = {"plant.initial_wheel_speed_rpm": [501, -501, 501, -501]}

    def smallest_share(tachometer):
        vigilance = flight(settings=speeds | tachometer).context.telemetry["vigilance"]
        return vigilance.smallest_fault_share[:4]

    assert np.all(smallest_share(COUNTING) > 1.5 * smallest_share({}))


@pytest.mark.parametrize("friction_nm", [0.08, 0.1, 0.12])
def test_heavy_friction_keeps_its_name_and_its_rotor_is_left_at_rest(flight, friction_nm):
    fault = {"kind": "friction", "wheel": 4, "at_s": 10, "torque_nm": friction_nm}
    flown = flight(
        fault, duration_s=120, settings=HALL, sample=lambda loop: loop.step.context.inspection.probe[3]
    )
    assert {event.data["kind"] for event in flown.named("diagnosis")} == {"friction"}
    assert len(flown.named("diagnosis")) <= 2
    assert np.mean(np.array(flown.samples[3000:]) > 0) < 0.3


def test_a_slow_rotor_that_seizes_is_told_from_a_dead_one(flight):
    slow = {"plant.initial_wheel_speed_rpm": [5, -5, 5, -5]}
    assert flight({"kind": "seized", "wheel": 1, "at_s": 5}, settings=slow).alarm["kind"] == "seized"


def test_a_step_that_is_first_sized_too_small_does_not_wait_for_a_probe(scenario):
    """The noise limit of this step is 0.23 s."""
    _, second = fly(scenario("weak_then_friction"), in_process=True)["alarms"]
    assert second["kind"] == "friction" and second["at_s"] < 60 + 1.4 * 0.23


@pytest.mark.parametrize(
    ("craft", "habit", "stated", "seed"),
    [
        pytest.param("microsat", "all, speed drive", True, 58, id="a speed loop has fallen far behind"),
        pytest.param("microsat", "all, speed drive", True, 66, id="it catches up once"),
        pytest.param("table", "speed drive", False, 62, id="it catches up with little to spare"),
        pytest.param(
            "microsat", "all, duty drive", False, 57, id="a duty drive brakes weakly from the start"
        ),
        pytest.param("microsat", "all, duty drive", False, 84, id="and in a probe"),
        pytest.param("microsat", "all", False, 57, id="the wheels drift alike in a hold"),
        pytest.param("cubesat", "all", False, 102, id="a bearing jumps while its tachometer is quiet"),
    ],
)
def test_a_healthy_wheel_raises_no_alarm(craft, habit, stated, seed):
    path = CRAFTS[craft][0]
    habits = habit_overrides(load_config(path))[habit][not stated]
    config = load_config(path, four_slews(craft) | habits | {"plant.seed": seed})
    assert fly(config, in_process=True)["alarms"] == []
