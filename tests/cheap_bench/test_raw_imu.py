"""Attitude from a gyro and directions, a table out of balance, and wheels with no tachometer."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from drivers.serial.stillness import Stillness
from fsw.estimation.directions import take_direction
from fsw.estimation.error_state import Filter
from fsw.ground.session import fly
from fsw.loop import Watcher
from fsw.model import make_model
from fsw.signals import Estimate
from hil_configs import ConfigError
from sim_bridge.plant import Plant

RAW = {"imu.attitude_from": "gravity", "imu.accelerometer_noise_m_s2": 0.03, "imu.gyro_noise_deg_s": 0.05}
RAW |= {"imu.gyro_bias_deg_s": 0.005, "fdd.kind": "none", "plant.faults": []}


def rotation(wxyz):
    return Rotation.from_quat(wxyz, scalar_first=True)


def flown(config, attitudes=None, **options):
    """The loop as the run left it, its events and its summary."""
    loops, events = [], []

    class Keeper(Watcher):
        def __init__(self, loop):
            loops.append(loop)
            if attitudes is not None:
                self.tick = lambda: attitudes.append(loop.rig.truth.attitude_wxyz.copy())

        def event(self, event):
            events.append(event)

    summary = fly(config, watchers=[Keeper], **{"in_process": True} | options)
    assert summary["outcome"] == "ok", summary["reason"]
    return loops[0], events, summary


def test_tilt_on_a_real_imu_is_near_an_independent_filters(shared):
    from benchmarks.inclination import inclination_errors_deg

    errors = inclination_errors_deg(shared / "recordings" / "broad" / "01_undisturbed_slow_rotation_A.mat")
    assert errors["gyrostat"] < 1.25 * errors["vqf"] < 0.5


def test_one_direction_leaves_the_angle_about_it_and_a_second_finds_it(scenario):
    model, true = make_model(scenario().flight()), Rotation.from_rotvec([0.05, -0.08, 0.3])
    own, estimate = Filter(), Estimate(attitude_wxyz=(1, 0, 0, 0), start_attitude_wxyz=(1, 0, 0, 0))
    own.covariance[:3, :3] = np.eye(3)

    def see(*directions):
        for known in 20 * directions:
            own.covariance[:3, :3] += 1e-6 * np.eye(3)
            take_direction(model, own, estimate, tuple(true.inv().apply(known)), known, 1e-6)
        return (true * rotation(estimate.attitude_wxyz).inv()).as_rotvec()

    assert see((0.0, 0.0, 1.0)) == approx([0, 0, 0.3], abs=1e-3) and own.covariance.trace() > 0.9
    assert see((0.0, 0.0, 1.0), (0.6, 0.8, 0.0)) == approx([0, 0, 0], abs=1e-4)


@pytest.mark.parametrize(("up", "in_process"), [((0, 0, 1), True), ((1, 0, 0), False)])
def test_a_tilted_table_is_levelled_and_turned_by_a_raw_imu(scenario, up, in_process):
    tilt = Rotation.from_rotvec([0, 0.2, 0]).as_quat(scalar_first=True).tolist()
    keys = {"spacecraft.up": up, "plant.initial_attitude_wxyz": tilt, "loop.duration_s": 20}
    keys["commands"] = [{"at_s": 0, "point": {"axis": up, "angle_deg": 30}}]
    attitudes = []
    loop, events, _ = flown(scenario("table", RAW | keys), attitudes, in_process=in_process)
    last_seconds = rotation(
        attitudes[-round(3 * loop.step.context.config.loop.rate_hz) :]
    )  # one sample is mostly noise
    error = last_seconds * Rotation.from_rotvec(np.radians(30) * np.array(up)).inv()
    error_deg = error.as_rotvec(degrees=True).mean(axis=0)
    assert np.linalg.norm(np.cross(error_deg, up)) < 0.05 and abs(error_deg @ up) < 0.4
    assert math.isnan(loop.rig.measurements.attitude_time_s) and loop.step.mode.name == "POINT"
    assert [event.name for event in events].count("heading_drift") == 1


def test_heading_drifts_as_the_run_says(scenario):
    keys = RAW | {
        "commands": [],
        "loop.duration_s": 60,
        "loop.rate_hz": 20,
        "imu.gyro_drift_deg_s_sqrt_s": 1e-3,
    }
    drifts_deg = []
    for seed in range(20):
        loop, events, _ = flown(scenario("table", keys | {"plant.seed": seed}))
        drifts_deg.append(rotation(loop.rig.truth.attitude_wxyz).as_rotvec(degrees=True)[2])
    [said] = [event.data["first_minute_deg"] for event in events if event.name == "heading_drift"]
    assert np.sqrt(np.mean(np.square(drifts_deg))) == approx(said, rel=0.4)


def test_gravity_needs_the_filter(scenario):
    with pytest.raises(ConfigError, match=r'estimator\.kind: "none" needs a measured attitude'):
        scenario("table", RAW | {"estimator.kind": "none"})


def test_a_rest_gives_the_bias_and_notices_a_swing():
    samples = [0.02, -0.01, 0.03, 0, 0, 9.7] + 1e-3 * np.random.default_rng(1).standard_normal((200, 6))
    rest = Stillness(samples, up=(0, 0, 1))
    assert rest.bias_rad_s == approx([0.02, -0.01, 0.03], abs=4 * rest.bias_sigma_rad_s)
    assert rest.bias_sigma_rad_s == approx(1e-3 / 200**0.5, rel=0.2) and not rest.moved and not rest.doubts()
    assert "mounting_wxyz" in Stillness(samples, up=(1, 0, 0)).doubts()[0]
    assert "1.98 g at rest" in Stillness(2 * samples, up=(0, 0, 1)).doubts()[0]
    samples[:, 0] += 0.005 * np.sin(np.linspace(0, 4, 200))
    assert Stillness(samples, up=(0, 0, 1)).moved


def test_a_table_out_of_balance_swings_about_where_its_weight_hangs(scenario):
    keys = {"plant": {"table_imbalance_kg_m": [1e-3, 0, -2e-2]}, "wheels.coulomb_friction_nm": 1e-3}
    config = scenario("table", keys | {"spacecraft.inertia_kg_m2": (0.3 * np.eye(3)).tolist()})
    plant = Plant(config)
    plant.sense()
    assert plant.truth.disturbance_nm == approx([0, 9.80665e-3, 0])
    plant.advance(math.pi * math.sqrt(0.3 / (9.80665 * math.hypot(1e-3, 2e-2))))  # half a swing
    plant.sense()
    assert rotation(plant.truth.attitude_wxyz).as_rotvec() == approx([0, 2 * math.atan(0.05), 0], abs=2e-4)


def test_wheels_with_no_tachometer_give_no_speed_and_still_fly(scenario):
    keys = {"wheels.tachometer": [False, True, False, False], "wheels.drive": "speed", "fdd.kind": "none"}
    loop, _, summary = flown(scenario("table", keys | {"plant.faults": []}))
    assert np.isnan(loop.rig.measurements.wheel_time_s).tolist() == [True, False, True, True]
    assert summary["pointing"]["final_error_deg"] < 0.1
