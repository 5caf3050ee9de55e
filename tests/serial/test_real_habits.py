"""Wheels with habits behind the emulators: what the drivers read, and what `fsw identify` makes of it."""

import math

import numpy as np
import pytest
from pytest import approx

from fsw.ground.bench.identify import identify, suggested_keys
from hil_configs import ConfigError, make_config
from sim_bridge.emulators.hosts import SimulatedHost

QUIET = {"plant.speed_noise_rpm": 0, "plant.torque_noise_nm": 0, "plant.friction_scale": 0}
UNSTATED = {"wheels.speed_filter_s": 0, "loop.rate_hz": 100}


@pytest.mark.parametrize(
    ("make", "keys", "lag_s"),
    [
        ("vesc", {}, 2000 / 30000),
        ("vesc", UNSTATED, 2000 / 30000),
        ("vesc", {"plant.speed_pll_kp_per_s": 2000, "plant.speed_pll_ki_per_s2": 1e6}, 0.002),
        ("odrive", UNSTATED, 0),
        ("nsp", {"plant.speed_filter_s": 0.03}, 0.03),
        ("odrive", UNSTATED | {"plant.speed_period_s": 0.033}, 0.0165),
    ],
)
def test_a_reading_lags_as_its_firmware_makes_it(table, bench, make, keys, lag_s):
    rig = bench(table(make, overrides=QUIET | keys)).start().run(0.6, 0.02)
    truth, measured = rig.rig.truth, rig.measured
    lags_s = [
        (truth.wheel_speed_rad_s[0] - measured.wheel_speed_rad_s[0]) / 50
        - (truth.time_s - measured.wheel_time_s[0])
        for _ in rig.ticks(1)
    ]
    assert np.mean(lags_s) == approx(lag_s, abs=0.0015)


def test_a_vesc_reports_its_current_in_the_wheels_own_sign_and_scale(table, bench):
    keys = {"rig.wheel_sign": [1, -1, 1, 1], "rig.torque_scale": [1, 1.5, 1, 1]}
    keys |= {"plant.faults": [{"kind": "dead", "wheel": 3, "at_s": 0}]}
    keys |= {"rig.faults": [{"kind": "effectiveness", "wheel": 1, "at_s": 0, "value": 0.5}]}
    rig = bench(table("vesc", "vesc", "vesc", "odrive", overrides=QUIET | keys)).start().run(0.2, 0.02)
    assert rig.rig.truth.motor_torque_nm == approx([0.01, 0.02, 0, 0.02], abs=1e-4)
    assert rig.measured.wheel_torque_nm == approx([0.02, 0.02, 0, math.nan], abs=1e-4, nan_ok=True)


def test_a_torque_driver_refuses_a_duty_drive(table, bench):
    with pytest.raises(ConfigError, match=r"wheels\.drive: wheel 1 is .duty., but its device takes a torque"):
        bench(table(overrides={"wheels.drive": "duty"}))


def keys_found(config, wheels=None):
    found = identify(config, virtual=True, armed=False, wheels=wheels, host=SimulatedHost(config))
    return suggested_keys(config, found)


@pytest.mark.parametrize(
    ("make", "truth", "expected"),
    [
        (
            "vesc",
            {"command_delay_s": 0.02, "tachometer_edges": 42},
            {
                "command_delay_s": approx(0.0214, abs=0.002),
                "speed_filter_s": approx(2000 / 30000, abs=0.002),
                "speed_resolution_rpm": approx(1 / 7, rel=0.01),
                "tachometer_edges": approx(42, rel=0.25),
            },
        ),
        (
            "odrive",
            {"tachometer_edges": 24},
            {"tachometer_edges": approx(24, rel=0.25), "viscous_friction_nm_s": approx(6e-6, rel=0.2)},
        ),
        (
            "odrive",
            {"torque_noise_nm": 0.001},
            # The emulators draw that noise anew at every request, which averages some of it away.
            {"torque_noise_nm": approx(0.0008, rel=0.3), "speed_resolution_rpm": 0},
        ),
        (
            "odrive",
            {"stribeck_friction_nm": 7e-4, "stribeck_speed_rpm": 50, "windage_nm_s2": 6e-8},
            {
                "stribeck_friction_nm": approx(1.2 * 7e-4, rel=0.1),
                "stribeck_speed_rpm": approx(50, rel=0.15),
                "windage_nm_s2": approx(1.2 * 6e-8, rel=0.25),
                "coulomb_friction_nm": approx(1.2 * 8e-4, rel=0.05),
            },
        ),
        (
            "odrive",
            {"tachometer_edges": 42, "count_window_s": 0.1},
            {
                "speed_period_s": approx(0.1, rel=0.02),
                "speed_repeats": True,
                "speed_resolution_rpm": approx(60 / 4.2, rel=0.01),
                "speed_filter_s": approx(
                    0.05, abs=0.01
                ),  # half a window, which only the gyro tells from a delay
                "command_delay_s": approx(0.0014, abs=0.005),
            },
        ),
    ],
    ids=["pll and hall edges", "hall edges", "torque noise", "friction curve", "counting"],
)
def test_identify_finds_the_habits_that_are_there_and_no_others(table, make, truth, expected):
    config = table(make, overrides=UNSTATED | {"plant": truth})
    keys = keys_found(config, [1])
    first = {key: np.ravel(values)[0] for key, values in keys["wheels"].items()}
    assert {key: first.get(key) for key in expected} == expected
    assert {key for key in first if getattr(config.wheels, key) is None} <= expected.keys()
    assert "speed_filter_s" in expected or "speed_filter_s" not in first
    make_config(config, keys)


def test_a_flight_on_vescs_with_what_identify_printed_raises_no_alarm(table, bench):
    config = table("vesc", imu="xsens", overrides=UNSTATED)
    keys = keys_found(config)
    assert keys["wheels"]["speed_filter_s"] == approx([2000 / 30000] * 4, abs=0.002)
    summary = bench(make_config(config, keys)).fly()
    assert summary["alarms"] == [] and summary["pointing"]["final_error_deg"] < 0.1
