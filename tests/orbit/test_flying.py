"""Targets, detumbling, dumping, and pointing with too few wheels or no star tracker. benchmarks/orbit.py has more."""

import numpy as np
import pytest
from pytest import approx

from fsw.ground.check.config import check_config
from fsw.ground.session import fly
from hil_configs import load_config
from tests.in_orbit import DISTURBED, IDEAL, NO_TRACKER, PAUSES, SEIZURE, TUMBLING, in_orbit, wearing_out

ORBIT_S = 5677
THREE_WHEELS = {"wheels.layout": "orthogonal", "plant.initial_wheel_speed_rpm": 100}


def apart_deg(first, second):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(first, second)), np.dot(first, second)))


@pytest.mark.parametrize(
    "point",
    [
        {"target": "nadir"},
        {"target": "velocity", "axis": "-z"},
        {"target": "sun", "axis": [1, 1, 0], "second_axis": "z", "second_target": "nadir"},
        {"target": "site", "offset_deg": [3, 0, 0]},
    ],
    ids=lambda point: point["target"],
)
def test_a_target_is_pointed_at_as_other_software_places_it(flight, reference, point):
    case = reference("environment")["orbits"][0]
    k = np.argmax(case["samples"]["site_elevation_deg"])  # where the line of sight turns fastest
    then = {name: np.array(values[k]) for name, values in case["samples"].items()}
    start = np.datetime64(str(then["utc"]).removesuffix("Z")) - np.timedelta64(100, "s")
    orbit = {"tle": case["tle"], "site": case["site"], "epoch_utc": str(start)}
    flown = flight(
        {"orbit": orbit, "commands": [{"point": point}], "loop.rate_hz": 10}, duration_s=100.1, every_s=100
    )
    body, nadir = flown.attitudes[-1], -then["position_gcrs_m"]
    assert flown.summary["pointing"]["final_error_deg"] < 0.05
    if point["target"] == "nadir":
        assert abs(np.roll(body.as_quat(), 1) @ then["nadir_wxyz"]) > np.cos(np.radians(0.05) / 2)
    elif point["target"] == "velocity":
        assert apart_deg(body.apply([0, 0, -1]), then["velocity_gcrs_m_s"]) < 0.05
    elif point["target"] == "site":
        assert apart_deg(body.apply([0, 0, 1]), then["site_unit_gcrs"]) == approx(3, abs=0.05)
    else:
        assert apart_deg(body.apply([1, 1, 0]), then["sun_unit_gcrs"]) < 0.05
        nearest_deg = abs(apart_deg(nadir, then["sun_unit_gcrs"]) - 90)
        assert apart_deg(body.apply([0, 0, 1]), nadir) == approx(nearest_deg, abs=0.05)


def test_a_wrong_clock_shows_in_the_score_and_raises_no_alarm(flight):
    flown = flight({"plant.clock_error_s": 30, "orbit.field_degree": 4}, "3U", 2000)
    assert flown.summary["pointing"]["final_error_deg"] == approx(30 * 360 / ORBIT_S, abs=0.05)
    assert not flown.alarms


@pytest.mark.parametrize("number", [0, 2])
def test_detumbling_beats_b_dot_with_the_wheels_unpowered(flight, reference, number):
    case = reference("magnetic_baselines")["detumble"]["cases"][number]
    flown = flight(PAUSES | TUMBLING | {"orbit.raan_deg": case["raan_deg"]}, duration_s=2400)
    assert case["lower_bound_s"] < flown.last_s(flown.rate_deg_s > 0.5) < 0.6 * case["time_s"]
    assert flown.speeds_rpm.max() == 0 and not flown.alarms


def test_dumps_come_near_their_lower_bound_and_do_not_disturb_pointing(flight, reference):
    shares = []
    for case in reference("magnetic_baselines")["dump"]["cases"]:
        keys = {
            "orbit.raan_deg": case["raan_deg"],
            "plant.initial_wheel_speed_rpm": case["initial_wheel_speed_rpm"],
        }
        keys |= {"commands": [], "loop.rate_hz": 1, "plant.max_step_s": 1}
        flown = flight(IDEAL | keys, duration_s=1.2 * case["lower_bound_s"])
        shares.append(flown.times_s[flown.speeds_rpm.max(axis=1) < 1300][0] / case["lower_bound_s"])
        assert flown.summary["peak_error_deg"] < 0.05 and not flown.alarms
    assert min(shares) > 0.99 and np.median(shares) < 1.08


@pytest.mark.parametrize(("spacecraft", "inclination_deg"), [("3U", 97), ("6U", 30), ("microsat", 52)])
def test_two_wheels_and_then_one_hold_nadir_after_the_others_wear_out(flight, spacecraft, inclination_deg):
    keys = wearing_out(spacecraft, 1, 2, 3, apart_s=3500) | {"orbit.inclination_deg": inclination_deg}
    flown = flight(keys, spacecraft, 12_000)
    on_two = (flown.times_s > 6000) & (flown.times_s < 7500)
    assert np.sqrt(np.mean(flown.nadir_error_deg[on_two] ** 2)) < 0.2 and flown.nadir_rms_deg(9500) < 1
    assert flown.speeds_rpm[-1, :3].max() == 0 and flown.summary["false_alarms"] == 0
    assert not flown.named("torquers_capturing")


def test_a_fast_wheel_that_wears_out_is_brought_to_rest_before_it_is_switched_off(flight):
    worn = {"kind": "friction", "wheel": 2, "at_s": 20, "torque_nm": 0.003, "ramp_s": 3000}
    keys = SEIZURE | {"plant.faults": [worn], "plant.initial_wheel_speed_rpm": [0, 1200, -300, 300]}
    flown = flight(keys, "3U", 2500)
    assert flown.named("wheel_unloading") and flown.named("torquers_pointing")
    assert flown.nadir_error_deg[flown.times_s > 100].max() < 10


def test_a_wheel_that_strains_ever_harder_is_retired_whatever_its_fault_is_called(flight):
    growing = {"kind": "bias", "wheel": 2, "at_s": 200, "torque_nm": 0.003, "ramp_s": 3000}
    flown = flight(THREE_WHEELS | {"plant.faults": [growing]}, "3U", 3000)
    (retired,) = flown.named("wheel_retired")
    assert retired.time_s < 2200  # when the bias passes what the motor can answer
    assert flown.nadir_error_deg[flown.times_s > 200].max() < 10 and flown.nadir_rms_deg(2500) < 0.2


def test_the_last_wheel_is_kept_though_it_drags(flight):
    commands = [{"point": {"target": "nadir"}}, {"at_s": 100, "wheel_off": 1}, {"at_s": 100, "wheel_off": 3}]
    dragging = {"kind": "friction", "wheel": 2, "at_s": 1000, "torque_nm": 0.0005}
    flown = flight(THREE_WHEELS | {"commands": commands, "plant.faults": [dragging]}, "3U", 4000)
    assert flown.alarms and not flown.named("wheel_retired") and flown.nadir_rms_deg(2000) < 1


def test_one_wheel_gathers_no_more_momentum_than_the_torquers_can_carry_round(flight):
    """At a low inclination, the wheel is the cheapest place for it until the field lines up with a lost axis."""
    keys = {
        "spacecraft.inertia_kg_m2": [[1.29, -0.012, -0.008], [-0.012, 1.05, 0.006], [-0.008, 0.006, 1.44]],
        "wheels": {"inertia_kg_m2": 7e-4, "max_torque_nm": 0.016, "coulomb_friction_nm": 2e-4},
        "wheels.speed_noise_rpm": 1,
        "imu.gyro_noise_deg_s": 0.002,
        "plant": {"inertia_scale": 1, "misalignment_deg": 0.25, "torquer_scale": 0.93},
        "orbit": {"altitude_km": 716, "inclination_deg": 36, "raan_deg": 175, "true_anomaly_deg": 40},
        "orbit.epoch_utc": "2026-07-11T03:00:00Z",
        "torquers.max_dipole_a_m2": [3.6, 5.1, 4.1],
        "plant.residual_dipole_a_m2": [0.1, 0, 0.05],
        "plant.drag": {"area_m2": 0.18, "offset_m": [0, -0.02, -0.01]},
        "magnetometer": {"noise_nt": 70, "bias_nt": 300, "torquer_field_nt_per_a_m2": 700},
        "plant.initial_wheel_speed_rpm": 0,
        "commands": [{"point": {"target": "nadir"}}, *({"at_s": 300, "wheel_off": n} for n in (1, 3, 4))],
        "loop.rate_hz": 2,
    }
    flown = flight(keys, duration_s=3 * ORBIT_S)
    assert flown.nadir_error_deg[flown.times_s > 3000].max() < 1


def test_it_recovers_unaided_from_a_seizure_and_leaves_the_torquers_when_a_wheel_returns(flight):
    commands = [*SEIZURE["commands"], {"at_s": 4000, "readmit": 1}]
    flown = flight(SEIZURE | {"commands": commands}, "3U", 4500)
    assert (
        flown.nadir_error_deg[flown.times_s > 60].max() > 90
        and flown.last_s(flown.nadir_error_deg > 1) < 3000
    )
    assert flown.summary["final_mode"] == "point" and flown.summary["pointing"]["final_error_deg"] < 0.05


@pytest.mark.parametrize(
    "keys",
    [
        NO_TRACKER | {"plant.initial_attitude_wxyz": [0.1, 0.9, -0.3, 0.3]},
        {"imu.attitude_from": "directions", "imu.gyro_bias_deg_s": 0.02},
        {
            "sun_sensor": {},
            "imu.gyro_drift_deg_s_sqrt_s": 3e-4,
            "plant.faults": [{"kind": "attitude_lost", "at_s": 300}],
        },
    ],
    ids=["field and Sun", "the field alone", "a tracker that is lost"],
)
def test_it_points_with_no_star_tracker(flight, keys):
    flown = flight(keys, "3U", ORBIT_S + 1500)
    assert flown.nadir_rms_deg(1500, in_sunlight=True) < 3 and flown.summary["false_alarms"] == 0


FAULTS = [
    {"kind": "torquer_dead", "torquer": 1},
    {"kind": "torquer_reversed", "torquer": 2},
    {"kind": "torquer_stuck", "torquer": 3, "dipole_a_m2": 0.1},
    {"kind": "magnetometer_frozen"},
    {"kind": "magnetometer_bias", "field_nt": [3000, 0, -4000]},
]


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault["kind"])
def test_a_fault_from_the_start_of_a_tumble_is_named_and_the_tumble_still_ends(flight, fault):
    flown = flight(TUMBLING | {"plant.faults": [fault | {"at_s": 2}], "loop.rate_hz": 2}, "3U", 3000)
    assert flown.alarms == [(flown.config.faults[0].device, fault["kind"])]
    assert flown.rate_deg_s.max() < 1.05 * flown.rate_deg_s[0] and flown.rate_deg_s[-1] < 0.5


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault["kind"])
def test_a_fault_in_a_hold_is_named_and_sized_and_cleared_when_it_ends(flight, fault):
    flown = flight({"plant.faults": [fault | {"at_s": 600, "until_s": 3500}]}, "3U", 7500)
    (alarm,) = flown.summary["alarms"]
    assert alarm["kind"] == fault["kind"] and alarm["cleared_at_s"] > 3500
    assert flown.nadir_error_deg[flown.times_s > 100].max() < 0.1
    if "dipole_a_m2" in fault:
        assert alarm["dipole_a_m2"] == approx(0.1, abs=3 * alarm["dipole_sigma_a_m2"])


def test_torquers_learn_to_pause_for_a_magnetometer_that_was_not_said_to_feel_them(flight):
    keys = {"plant.torquer_field_nt_per_a_m2": 30_000, "magnetometer.noise_nt": 100}
    flown = flight(TUMBLING | keys, duration_s=1800)
    (event,) = flown.named("model_mismatch")
    assert event.data["value"] == approx(30_000, rel=0.3) and not flown.alarms and flown.rate_deg_s[-1] < 0.5


def test_safe_mode_switches_the_torquers_off(flight):
    flown = flight(
        TUMBLING | {"commands": [{"detumble": "torquers"}, {"at_s": 20, "safe": True}]},
        duration_s=60,
        every_s=1,
    )
    assert (
        flown.loop.step.telemetry["torquing"].law == 0 and not flown.loop.step.context.outside.torque_nm.any()
    )


def test_leo_does_what_it_says():
    summary = fly(load_config("leo"), in_process=True)
    assert summary["outcome"] == "ok", summary["reason"]
    assert summary["events"].keys() >= {"dump_finished", "wheel_unloading", "torquers_pointing"}


@pytest.mark.parametrize(
    ("keys", "status", "text"),
    [
        ({"plant.drag.offset_m": [0, 0, 0.3], "orbit.altitude_km": 280}, "failed", "the wheels will fill"),
        ({"orbit.altitude_km": 35_786, "orbit.inclination_deg": 0}, "warning", "swamp the model"),
        ({"torquers.axes": ["z"]}, "warning", "will not point finely"),
        (TUMBLING, "warning", "detumbling should take"),
        (
            {
                "commands": [
                    {"point": {"target": "nadir"}},
                    {"at_s": 9, "point": {"target": "nadir", "axis": "x"}},
                ]
            },
            "ok",
            "holding nadir as from 9 s",
        ),
        (
            {"commands": [{"point": {"target": {"latitude_deg": -80, "longitude_deg": 0}}}]},
            "warning",
            "never in sight",
        ),
    ],
)
def test_check_says_beforehand_what_cannot_be_done(keys, status, text):
    findings = check_config(in_orbit(DISTURBED | keys))
    assert any(finding.status == status and text in finding.text for finding in findings), findings


@pytest.mark.parametrize("spacecraft", ["3U", "6U", "microsat"])
@pytest.mark.parametrize("inclination_deg", [30, 98])
def test_check_finds_nothing_wrong_with_what_flies(spacecraft, inclination_deg):
    findings = check_config(in_orbit({"orbit.inclination_deg": inclination_deg}, spacecraft))
    assert {finding.status for finding in findings} == {"ok"}, findings


def test_a_torquer_that_sticks_in_a_tumble_casts_no_blame_on_the_others(flight):
    stuck = {"kind": "torquer_stuck", "torquer": 3, "dipole_a_m2": 0.1, "at_s": 300}
    assert flight(TUMBLING | {"plant.faults": [stuck]}, "3U", 4000).alarms == [("torquer3", "torquer_stuck")]
