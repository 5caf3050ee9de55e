"""Closed-loop flight, judged against what physics allows."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation

from fsw import step
from fsw.ground.session import fly
from fsw.loop import Watcher


def rotation(wxyz):
    return Rotation.from_quat(wxyz, scalar_first=True)


def bang_bang_s(config, axis, angle_deg):
    """The eigenaxis slew at full torque, from a linear programme."""
    axes, per_rate = config.wheels.spin_axes, config.true_inertia_kg_m2 @ axis / np.linalg.norm(axis)
    limit = config.wheels.max_torque_nm
    best = linprog(
        [0] * len(axes) + [-1],
        A_eq=np.column_stack([axes.T, per_rate]),
        b_eq=np.zeros(3),
        bounds=[(-limit, limit)] * len(axes) + [(0, None)],
    )
    return 2 * math.sqrt(math.radians(angle_deg) / best.x[-1])


class Odometer(Watcher):
    degrees = 0.0

    def __call__(self, loop):
        self.truth = loop.rig.truth
        return self

    def tick(self):
        self.degrees += math.degrees(math.hypot(*self.truth.rate_rad_s)) / 100


@pytest.mark.parametrize("seed", range(6))
def test_any_geometry_slews_close_to_the_bang_bang_time(scenario, seed):
    random = np.random.default_rng(seed)
    count, axis = (3, 4, 5, 8, 12, 16)[seed], random.normal(size=3)
    axes = np.vstack([np.eye(3), np.zeros((count - 3, 3))]) + random.normal(0, 0.3, (count, 3))
    changes = {
        "wheels.axes": axes.tolist(),
        "plant.initial_wheel_speed_rpm": 0,
        "commands.1.point.axis": axis.tolist(),
        "loop.duration_s": 60,
    }
    config = scenario("microsat", changes)
    summary = fly(config, in_process=True)
    assert summary["pointing"]["settle_time_s"] < 1.2 * bang_bang_s(config, axis, 40)
    assert summary["pointing"]["final_error_deg"] < 0.005 and not summary["alarms"]


@pytest.mark.parametrize(("angle_deg", "short_deg"), [(179, 179), (180, 180), (181, 179), (320, 40)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_slew_goes_the_short_way(scenario, angle_deg, short_deg, sign):
    target, odometer = Rotation.from_rotvec(np.radians(angle_deg) * np.array([1, 2, 2]) / 3), Odometer()
    point = {"attitude_wxyz": (sign * target.as_quat(scalar_first=True)).tolist()}
    config = scenario("microsat", {"commands": [{"point": point}], "loop.duration_s": 55})
    summary = fly(config, in_process=True, watchers=[odometer])
    assert odometer.degrees == pytest.approx(short_deg, abs=0.3)
    assert (target.inv() * rotation(summary["final_state"]["attitude_wxyz"])).magnitude() < math.radians(
        0.005
    )


def test_a_slew_stays_inside_the_wheels_momentum(scenario):
    changes = {"wheels.max_speed_rpm": 700, "commands.1.point.angle_deg": 150}
    summary = fly(scenario("microsat", changes), in_process=True)
    assert summary["peak_wheel_speed_rpm"] < 700 and summary["pointing"]["final_error_deg"] < 0.005


@pytest.mark.parametrize(
    "override",
    [
        "plant.inertia_scale=1.5",
        "plant.inertia_scale=0.6",
        "plant.initial_rate_deg_s=[3, -4, 5]",
        "plant.disturbance_nm=[0.01, 0.02, 0]",
        "wheels={command_delay_s=0.03, motor_lag_s=0.05}",
        "imu={gyro_noise_deg_s=0, attitude_noise_deg=0}",
        "loop.rate_hz=5",
        "guidance.kind=step",
        "estimator.kind=none",
    ],
)
def test_it_arrives_whatever_is_changed(scenario, override):
    summary = fly(scenario("microsat", [override]), in_process=True)
    assert summary["pointing"]["final_error_deg"] < 0.005 and summary["false_alarms"] == 0


def test_with_no_command_it_holds_the_true_starting_attitude_not_the_first_sample(scenario):
    start = Rotation.from_rotvec([1, -2, 0.5])
    changes = {
        "commands": [],
        "imu.attitude_noise_deg": 0.05,
        "plant.initial_attitude_wxyz": start.as_quat(scalar_first=True).tolist(),
    }
    summary = fly(scenario("microsat", changes), in_process=True)
    assert (start.inv() * rotation(summary["final_state"]["attitude_wxyz"])).magnitude() < math.radians(0.01)


def test_a_moving_target_is_tracked(scenario):
    summary = fly(scenario("microsat", {"commands.1.point.rate_deg_s": [0.2, 0.5, 0]}), in_process=True)
    begun = Rotation.from_rotvec(np.radians(40) * np.array([1, 2, 3]) / 14**0.5)
    target = begun * Rotation.from_rotvec([24, 60, 0], degrees=True)
    assert (target.inv() * rotation(summary["final_state"]["attitude_wxyz"])).magnitude() < math.radians(
        0.005
    )


def test_detumbling_puts_all_the_momentum_in_the_wheels(scenario):
    changes = {
        "commands": [{"detumble": True}],
        "plant.initial_rate_deg_s": [3, -4, 5],
        "plant.misalignment_deg": 0,
    }
    config = scenario("microsat", changes)
    summary = fly(config, in_process=True)
    stored = 0.02 * np.array(summary["final_state"]["wheel_speed_rad_s"]) @ config.wheels.spin_axes
    tumbling = config.true_inertia_kg_m2 @ np.radians([3, -4, 5])
    assert summary["final_mode"] == "detumble"
    assert np.linalg.norm(stored) == pytest.approx(np.linalg.norm(tumbling), rel=1e-3)


def test_the_score_matches_one_computed_from_the_whole_history(scenario):
    history = []

    class History(Watcher):
        def __init__(self, loop):
            self.tick = lambda: history.append(loop.rig.truth.as_dict())

    config = scenario("dead_in_slew", {"loop.duration_s": 45})
    summary = fly(config, in_process=True, watchers=[History])
    attitudes = rotation([row["attitude_wxyz"] for row in history])
    error_deg = np.degrees((rotation(config.commands[0].point.target_wxyz).inv() * attitudes).magnitude())
    assert summary["pointing"] == {
        "source": "truth",
        "settle_time_s": pytest.approx(np.flatnonzero(error_deg > 0.1)[-1] / 100),
        "final_error_deg": pytest.approx(error_deg[-500:].mean()),
        "peak_error_after_fault_deg": pytest.approx(error_deg[300:].max()),
    }
    peak_rad_s = np.abs([row["wheel_speed_rad_s"] for row in history]).max()
    assert summary["peak_wheel_speed_rpm"] == pytest.approx(peak_rad_s * 30 / math.pi)


def test_joined_stages_fly_and_report_as_they_do_one_by_one(scenario, monkeypatch):
    config, lengths = scenario("dead_in_slew", {"loop.duration_s": 20}), []

    def count_stages(loop):
        lengths.append(len(loop.step._joined_sensing) + len(loop.step._joined_steering))
        return Watcher()

    together = fly(config, in_process=True, watchers=[count_stages])
    monkeypatch.setattr(step, "joined", list)
    apart = fly(config, in_process=True, watchers=[count_stages])
    assert lengths[0] < lengths[1] and together["alarms"]
    assert together | {"timing": None} == apart | {"timing": None}
