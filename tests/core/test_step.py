"""The estimator, the modes and the last limits, fed by hand."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fsw.signals import Mode
from fsw.stage import Stage
from fsw.step import FlightStep
from hil_configs import ConfigError
from hil_configs.schema.commands import Command

TOP_SPEED = 6000 * math.pi / 30
RATE = np.array([0.02, -0.05, 0.03])
START = Rotation.from_rotvec([0.3, 1.0, -2.0])


class NotANumber(Stage):
    def update(self):
        self.context.demand.torque_nm = math.nan


@pytest.fixture
def make_step(scenario):
    return lambda changes=None: FlightStep(scenario("microsat", {"fdd.kind": "none", **(changes or {})}))


def feed(step, ticks, speed=50.0, imu=True, command=None):
    """A spacecraft at rest. Returns the outcome of `command`, which goes in with the first tick."""
    outcomes = []
    for _ in range(ticks):
        time_s, measured = step.context.tick.count / 100, step.measurements
        measured.wheel_speed_rad_s, measured.wheel_time_s = speed, time_s
        if imu:
            measured.attitude_wxyz, measured.attitude_time_s, measured.rate_time_s = (
                (1, 0, 0, 0),
                time_s,
                time_s,
            )
        outcomes += step.update(time_s, [Command(**command)] if command and not outcomes else [])
    return outcomes[0] if outcomes else None


def track(step, seconds, bias=lambda time_s: 0, age_s=0.0, every=1, spoil=lambda tick, measured: None):
    """A steady spin seen by a noisy IMU. Returns the attitude error of each tick, in degrees."""
    random, errors, measured = np.random.default_rng(3), [], step.measurements
    times = np.arange(round(100 * seconds)) / 100
    noise = Rotation.from_rotvec(random.normal(0, math.radians(0.003), (len(times), 3)))
    seen = (START * Rotation.from_rotvec(np.outer(times - age_s, RATE)) * noise).as_quat(scalar_first=True)
    for tick, time_s in enumerate(times):
        measured.rate_rad_s = RATE + bias(time_s) + random.normal(0, math.radians(0.001), 3)
        measured.rate_time_s = time_s - age_s
        if tick % every == 0:
            measured.attitude_wxyz, measured.attitude_time_s = seen[tick] * (-1) ** tick, time_s - age_s
        spoil(tick, measured)
        step.update(time_s, [Command(idle=True)] if tick == 0 else [])
        errors.append(step.context.estimate.attitude_wxyz.copy())
    true = START * Rotation.from_rotvec(np.outer(times, RATE))
    return np.degrees((true.inv() * Rotation.from_quat(errors, scalar_first=True)).magnitude())


def test_the_filter_beats_its_sensor_and_learns_the_bias(make_step):
    step, bias = make_step({"imu.gyro_bias_deg_s": 0.1}), np.radians([0.1, -0.05, 0.2])
    errors = track(step, 60, lambda _: bias)
    assert errors[1000:].mean() < 0.6 * 0.003 * math.sqrt(3)
    assert step.context.estimate.gyro_bias_rad_s == pytest.approx(bias, abs=math.radians(0.004))


@pytest.mark.parametrize("size_deg_s", [0.05, 3.0])
def test_the_filter_follows_a_bias_that_it_was_not_told_of(make_step, size_deg_s):
    step, bias = make_step(), np.radians([size_deg_s, 0, -size_deg_s])
    errors = track(step, 60, lambda time_s: bias * (time_s > 10))
    assert errors.max() < 0.25 and errors[-1000:].mean() < 0.005
    assert step.context.estimate.gyro_bias_rad_s == pytest.approx(bias, abs=math.radians(0.01))


def test_old_and_sparse_samples_are_carried_to_the_present(make_step):
    assert track(make_step(), 20, age_s=0.03, every=10)[500:].mean() < 0.02  # as they are, 0.1° behind


def test_wild_and_non_finite_samples_are_left_out(make_step):
    def spoil(tick, measured):
        if tick % 100 == 50:
            measured.attitude_wxyz = [(0, 1, 0, 0), (0, 0, 0, 0), math.nan][tick // 100 % 3]
        if tick % 100 == 70:
            measured.rate_rad_s = math.inf

    assert track(make_step(), 10, spoil=spoil)[20:].max() < 0.01


def test_no_torque_until_the_imu_is_heard(make_step):
    step = make_step()
    feed(step, 20, imu=False, command={"point": {"axis": "x", "angle_deg": 10}})
    assert step.mode == Mode.IDLE and not step.commands.torque_nm.any()
    feed(step, 2)
    assert step.mode == Mode.POINT and step.commands.torque_nm.any()


def test_manual_torque_is_sent_as_given_within_the_limits(make_step):
    step = make_step()
    feed(step, 1, command={"wheel_torque_nm": [0.05, -5, 5, 0]})
    assert step.commands.torque_nm.tolist() == [0.05, -0.2, 0.2, 0]
    feed(step, 5, speed=TOP_SPEED)
    assert step.commands.torque_nm.tolist() == [0, -0.2, 0, 0]


def test_a_stale_imu_means_safe_mode_until_resumed(make_step):
    step = make_step()
    feed(step, 10)
    feed(step, 49, imu=False)
    assert step.mode == Mode.POINT
    feed(step, 3, imu=False)
    assert step.mode == Mode.SAFE and "no gyro sample" in step.safe_cause
    assert not step.commands.power.any() and not step.commands.torque_nm.any()
    assert not feed(step, 1, imu=False, command={"resume": True}).accepted
    assert not feed(step, 5, command={"detumble": True}).accepted
    assert feed(step, 1, command={"resume": True}).accepted
    assert (step.mode, step.safe_cause, step.commands.power.all()) == (Mode.POINT, None, True)


def test_overspeed_means_safe_mode_but_one_reading_does_not(make_step):
    step = make_step()
    for share in (1.02, 1.06, 1.06, 1.02):
        feed(step, 1, [50, 50, -share * TOP_SPEED, 50])
    assert step.mode == Mode.POINT
    feed(step, 3, [50, 50, -1.06 * TOP_SPEED, 50])
    assert step.mode == Mode.SAFE and "wheel 3" in step.safe_cause


@pytest.mark.parametrize("detector", ["none", "momentum"])
def test_an_impossible_speed_that_the_gyro_did_not_feel_costs_that_wheel_at_most(make_step, detector):
    step = make_step({"fdd.kind": detector})
    feed(step, 5)
    feed(step, 10, [50, 50, -2 * TOP_SPEED, 50])
    assert step.context.wheel_use.speed_rad_s[2] == pytest.approx(50, abs=2)
    feed(step, 20, [50, 50, -2 * TOP_SPEED, 50])
    assert step.mode == Mode.POINT and step.commands.power.tolist() == [1, 1, 0, 1]
    assert [event.device for event in step.events if event.name == "speed_not_believed"] == ["wheel3"]
    feed(step, 1)
    assert step.commands.power.all() or step.alarms


def test_a_jump_to_overspeed_that_the_body_felt_means_safe_mode(make_step):
    step = make_step({"estimator.kind": "none"})
    feed(step, 5)
    model = step.context.model
    gained_nms = 0.02 * (1.1 * TOP_SPEED - 50) * model.axes[2]
    step.measurements.rate_rad_s = -np.linalg.solve(model.inertia_kg_m2, gained_nms)
    feed(step, 3, [50, 50, 1.1 * TOP_SPEED, 50])
    assert step.mode == Mode.SAFE and "wheel 3" in step.safe_cause


def test_a_controller_that_gives_nan_never_reaches_the_wheels(make_step, monkeypatch):
    monkeypatch.setattr("fsw.control.tracking.NotANumber", NotANumber, raising=False)
    step = make_step({"controller.kind": "fsw.control.tracking:NotANumber"})
    for _ in range(12):
        feed(step, 1)
        assert not step.commands.torque_nm.any()
    assert step.mode == Mode.SAFE and "not finite" in step.safe_cause


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controller.kind": "traking"}, "controller.kind: 'traking' is unknown; the nearest is 'tracking'"),
        ({"estimator.kind": "nowhere.module:Class"}, "estimator.kind: cannot load"),
        ({"controller.tracking.bandwidth_rad_s": 90}, "bandwidth_rad_s: 90 would ring or diverge"),
    ],
)
def test_a_stage_that_cannot_fly_is_refused(make_step, changes, message):
    with pytest.raises(ConfigError, match=message):
        make_step(changes)
