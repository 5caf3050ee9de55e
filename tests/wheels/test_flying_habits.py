"""The config keys, the flight code's side of each habit, and their dispersion."""

import math

import numpy as np
import pytest
from pytest import approx

from fsw.ground.campaign.dispersions import draw_run
from fsw.ground.replay import replay
from fsw.ground.session import fly
from fsw.loop import Watcher
from fsw.model import available_torque_nm, make_model, stated_drag_nm
from hil_configs import ConfigError, load_config, make_config
from hil_configs.habits import SIZES, preset_figures, stated_habits, true_habits
from hil_configs.loader import config_tables
from hil_configs.schema.habits import Habits
from sim_bridge.plant.engines import make_plant
from tests.habits import habit_overrides

RPM = math.pi / 30
NO_DETECTOR = {"fdd.kind": "none"}


def history(config, look):
    """Fly, and return what `look(loop)` gave on each tick."""
    rows = []

    class Looker(Watcher):
        def __init__(self, loop):
            self.loop = loop

        def tick(self):
            rows.append(np.array(look(self.loop)))

    summary = fly(config, in_process=True, watchers=[Looker])
    assert summary["outcome"] == "ok", summary["reason"]
    return np.array(rows), summary


def test_single_keys_override_a_preset_and_the_plant_keeps_its_own_to_itself(scenario):
    keys = {"plant.habits": "Hobby_Motor", "wheels.speed_filter_s": 0.2, "plant.cogging_nm": [0, 0, 0, 0.001]}
    config = scenario("microsat", keys)
    true, stated = true_habits(config.wheels, config.plant), stated_habits(config.flight().wheels)
    assert [true[key][0] for key in ("speed_filter_s", "cogging_nm", "dead_band_nm", "drive")] == [
        0.2,
        0,
        0.002,
        0,
    ]
    assert [stated[key][3] for key in ("speed_filter_s", "cogging_nm", "dead_band_nm")] == [0.2, 0, 0]
    assert make_config(config_tables(config)) == config and set(SIZES) == set(Habits.model_fields) - {
        "habits"
    }


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"plant.drive": "duty"}, 'plant.drive: wheel 1 .* wheels.drive = "duty"'),
        ({"wheels.drive": "speed", "plant.drive": "torque"}, 'wheels.drive = "torque"'),
        ({"wheels.drive": "servo"}, "wheels.drive: .*'torque', 'speed' or 'duty'"),
        ({"wheels.drive": ["speed"] * 3}, "wheels.drive: 3 values for 4 wheels"),
        ({"plant.habits": "toy"}, "plant.habits: .*'flight wheel' or 'hobby motor'"),
        ({"plant.count_window_s": 0.1}, "plant.count_window_s: .*give tachometer_edges"),
        ({"wheels.speed_pll_kp_per_s": 2000}, "wheels.speed_pll_kp_per_s: .*speed_pll_ki_per_s2"),
        ({"wheels.no_load_speed_rpm": [9000, 600, 9000, 9000]}, r"wheels.no_load_speed_rpm: .*\(wheel 2\)"),
        ({"plant.dead_band_nm": 5}, "plant.dead_band_nm: .*check its units"),
        ({"plant.imbalance_kg_m2": 15}, "plant.imbalance_kg_m2: .*check its units"),
        ({"plant.speed_period_s": 1e-9}, "plant.speed_period_s: .*write 0"),
        ({"plant.speed_filter_s": 50}, "plant.speed_filter_s: .*less than or equal to 5"),
        ({"plant.tachometer_edges": 2.5}, "plant.tachometer_edges: .*integer"),
        ({"plant.habits": "flight wheel", "wheels.stores_momentum": False}, "an ideal torquer has no rotor"),
        ({"plant.faults": [{"kind": "dead", "wheel": 1, "at_s": 0, "direction": 0}]}, "write 1 or -1"),
        ({"plant.faults": [{"kind": "seized", "wheel": 1, "at_s": 0, "direction": 1}]}, "applies only to"),
    ],
)
def test_bad_input_names_the_key_and_the_cure(scenario, keys, message):
    with pytest.raises(ConfigError, match=message):
        scenario("microsat", keys)


@pytest.mark.parametrize("key", ["plant.habits", "wheels.habits"])
def test_basilisk_refuses_habits_by_name(scenario, key):
    with pytest.raises(ConfigError, match=key):
        make_plant(scenario("microsat", {key: "hobby motor"}), "basilisk")


@pytest.mark.parametrize(
    "keys",
    [
        {"speed_filter_s": 0.03, "speed_pll_kp_per_s": 2000, "speed_pll_ki_per_s2": 30000},
        {"speed_period_s": 0.0973, "speed_repeats": True},
        {"speed_period_s": 0.1},
        {"tachometer_edges": 512, "count_window_s": 0.0973, "speed_repeats": True},
    ],
)
def test_the_models_lag_is_the_plants(stand, keys):
    wheel = stand(keys)
    run = wheel.run(20, 0.2)
    lag_s = np.mean((run.stamp_s - run.read_rad_s / 10)[200:])
    assert make_model(wheel.config).speed_lag_s[0] == approx(lag_s, abs=0.001)


@pytest.mark.parametrize("rpm", [-5500, -20, 50, 4000])
def test_the_models_drag_and_torque_are_the_plants(stand, rpm):
    keys = {"coulomb_friction_nm": 0.002, "viscous_friction_nm_s": 1e-5, "windage_nm_s2": 4e-8}
    keys |= {"stribeck_friction_nm": 0.003, "no_load_speed_rpm": 7000, "max_power_w": 65}
    wheel = stand(keys, initial_wheel_speed_rpm=rpm)
    run, model = wheel.run(1e-4, math.copysign(0.2, rpm), step_s=1e-4), make_model(wheel.config)
    assert abs(run.motor_nm[0]) == approx(available_torque_nm(model, 0, rpm * RPM))
    drag_nm = run.motor_nm[0] - 0.02 * (run.speed_rad_s[0] - rpm * RPM) / 1e-4
    assert abs(drag_nm) == approx(stated_drag_nm(model, 0, rpm * RPM), rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "torque_nm"),
    [
        ({"drive": "speed"}, 0.02),
        ({"drive": "duty", "braking_share": 0.6}, -0.02),
        ({"dead_band_nm": 0.002, "torque_resolution_nm": 1e-4}, 0.0005),
    ],
    ids=["speed", "duty", "dead band"],
)
def test_a_set_point_delivers_the_intended_torque(scenario, keys, torque_nm):
    quiet = {"plant.friction_scale": 0, "wheels.torque_noise_nm": 0, "wheels.speed_noise_rpm": 0}
    run = {"commands": [{"wheel_torque_nm": [torque_nm, 0, 0, 0]}], "loop.duration_s": 3}
    run |= {"plant.initial_wheel_speed_rpm": 2000, "plant.inertia_scale": 1e4}
    config = scenario("table", NO_DETECTOR | quiet | run | {"wheels": keys})
    rows, _ = history(
        config, lambda loop: (loop.rig.commands.torque_nm[0], loop.rig.truth.wheel_speed_rad_s[0])
    )
    assert np.all(rows[:, 0] == torque_nm)
    assert (rows[-1, 1] - rows[99, 1]) * 4e-4 / 2 == approx(torque_nm, rel=0.02)


def test_a_speed_set_point_waits_for_a_wheel_that_cannot_follow(scenario):
    dead = [{"kind": "dead", "wheel": 1, "at_s": 0, "until_s": 3}]
    run = {"commands": [{"wheel_torque_nm": [0.05, 0, 0, 0]}, {"at_s": 2.5, "wheel_torque_nm": [0] * 4}]}
    config = scenario(
        "table", NO_DETECTOR | run | {"wheels.drive": "speed", "plant.faults": dead, "loop.duration_s": 6}
    )
    assert 0 < fly(config, in_process=True)["final_state"]["wheel_speed_rad_s"][0] < 15  # of 312 commanded


def test_a_slew_is_planned_and_allocated_within_the_torque_that_is_left(scenario):
    fast = {"plant.initial_wheel_speed_rpm": [4500, -4500, 4500, -4500], "allocator.steering.enabled": False}
    fast |= {"loop.duration_s": 50, **NO_DETECTOR}

    def look(loop):
        context, rig = loop.step.context, loop.rig
        saturated = np.linalg.norm(context.allocation.shortfall_nm) > 0.01
        return saturated, *context.allocation.torque_nm, *rig.commands.torque_nm, *rig.truth.motor_torque_nm

    stated, summary = history(scenario("microsat", fast | {"wheels.max_power_w": 40}), look)
    hidden, _ = history(scenario("microsat", fast | {"plant.max_power_w": 40}), look)
    for rows, agree in ((stated, True), (hidden, False)):
        assert (np.abs(rows[:-1, 5:9] - rows[1:, 9:]).max() < 0.001) == agree
    assert stated[:, 1:5] == approx(stated[:, 5:9]) and stated[:, 0].mean() < 0.02
    assert summary["pointing"]["final_error_deg"] < 0.01


@pytest.mark.parametrize("craft", ["table", "cubesat"])
def test_every_habit_flies_stated_or_not(scenario, craft):
    config = scenario("table") if craft == "table" else load_config(craft, {"plant.faults": []})
    for name, pair in habit_overrides(config).items():
        for keys in pair:
            pointing = fly(make_config(config, keys | NO_DETECTOR), in_process=True)["pointing"]
            assert pointing["final_error_deg"] < 0.02 and pointing["settle_time_s"] < 10, (name, keys)


def test_a_log_with_set_points_and_currents_replays_identically(scenario, tmp_path):
    keys = {"wheels.drive": ["speed", "duty", "torque", "speed"], "wheels.habits": "hobby motor"}
    config = scenario("table", keys | {"plant.reports_current": True, "loop.duration_s": 2})
    fly(config, in_process=True, log=tmp_path / "run.mcap")
    assert replay(tmp_path / "run.mcap")["identical"]
    assert not replay(tmp_path / "run.mcap", {"wheels.braking_share": 0.9})["identical"]


def test_the_dispersion_spans_the_presets_in_the_plant_alone(scenario):
    plain = scenario(
        "microsat", {"wheels.drive": ["duty", "torque", "torque", "torque"], "plant.cogging_nm": 0}
    )
    config = make_config(plain, {"campaign.disperse": [*plain.campaign.disperse, "habits"]})
    figures = []
    for run in range(60):
        before, drawn = draw_run(plain, 1, run), draw_run(config, 1, run)
        assert before.items() <= drawn.items() and all(
            key.startswith("plant.") for key in drawn.keys() - before.keys()
        )
        flown = make_config(config, drawn)
        figures.append(true_habits(flown.wheels, flown.plant))
    drawn = {key: np.array([each[key] for each in figures]) for key in SIZES}
    ends = [preset_figures(plain.wheels, name) for name in ("flight wheel", "hobby motor")]
    for key in ("speed_ripple_share", "windage_nm_s2", "tachometer_edges", "dead_band_nm", "warm_up_s"):
        assert [drawn[key].min(), drawn[key].max()] == approx(sorted(end[key][0] for end in ends), rel=0.15)
    for key in ("count_window_s", "speed_filter_s", "speed_pll_ki_per_s2", "speed_repeats"):
        assert 0.1 < np.mean(drawn[key] > 0) < 0.9
    assert not drawn["cogging_nm"].any() and np.all(drawn["drive"] == [2, 0, 0, 0])
    assert np.ptp(drawn["no_load_speed_rpm"], axis=0).astype(bool).tolist() == [False, True, True, True]


def test_one_direction_faults_are_drawn_only_when_asked_for(scenario):
    def faults(share):
        config = scenario("microsat", {"campaign.one_direction_share": share})
        return [draw_run(config, 1, run)["plant.faults"][0] for run in range(80)]

    both, one = faults(0), faults(1)
    assert {(fault["kind"], fault["direction"]) for fault in one if "direction" in fault} == {
        (kind, sign) for kind in ("dead", "effectiveness", "limit") for sign in (1, -1)
    }
    assert both == [{key: value for key, value in fault.items() if key != "direction"} for fault in one]
