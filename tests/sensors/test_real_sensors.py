"""A star tracker and a gyro as they really are: late, slow, noisy, out of scale, and at fault."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fsw.ground.session import fly
from fsw.loop import Watcher
from hil_configs import load_config, make_config
from sim_bridge.in_process import InProcessRig
from sim_bridge.injection import InjectingRig
from sim_bridge.plant import Plant

TRACKER = {
    "imu.attitude_rate_hz": 2,
    "imu.attitude_latency_s": 0.25,
    "imu.attitude_noise_deg": [0.002, 0.002, 0.015],
}
JUMP_DEG = [2.0, 0.0, -1.0]


def rotation(wxyz):
    return Rotation.from_quat(np.roll(wxyz, -1, axis=-1))


class Flight(Watcher):
    """Of the 3U, or of the microsat, through its 40° slew."""

    def __init__(self, changes, source="cubesat", duration_s=40):
        self.events, self._rows = [], []
        config = load_config(source, {"plant.faults": [], "loop.duration_s": duration_s} | changes)
        self.summary = fly(config, in_process=True, watchers=[self._begin])
        rows = np.array(self._rows)
        self.knowledge_deg = np.degrees((rotation(rows[:, :4]).inv() * rotation(rows[:, 4:8])).magnitude())
        self.rate_deg_s = np.degrees(np.linalg.norm(rows[:, 8:], axis=1))
        self.alarms = [(alarm["device"], alarm["kind"]) for alarm in self.summary["alarms"]]
        self.error_deg = self.summary["pointing"]["final_error_deg"]
        self.advice = {e.data["key"]: e.data["value"] for e in self.events if e.name == "model_mismatch"}

    def _begin(self, loop):
        self._truth, self._estimate = loop.rig.truth, loop.step.context.estimate
        return self

    def tick(self):
        self._rows.append(
            [*self._truth.attitude_wxyz, *self._estimate.attitude_wxyz, *self._truth.rate_rad_s]
        )

    def event(self, event):
        self.events.append(event)


def fault(kind, at_s, **more):
    size = {"turn_deg": JUMP_DEG} if kind == "attitude_jump" else {}
    return {"plant.faults": [{"kind": kind, "at_s": at_s, **size, **more}]}


def spun_up(changes, seconds=4.0):
    """The plant under a steady torque: (time, true attitude, true rate, sample, its stamp, gyro) for each tick."""
    quiet = {"plant.faults": [], "imu.gyro_noise_deg_s": 0, "imu.attitude_noise_deg": 0}
    plant, rows = Plant(load_config("cubesat", quiet | changes)), []
    plant.commands.torque_nm = [2e-4, 0, -1e-4, 1e-4]
    for time_s in np.arange(0, seconds, 0.01):
        plant.advance(time_s)
        plant.sense()
        plant.command(time_s)
        truth, seen = plant.truth.as_dict(), plant.measurements.as_dict()
        keys = ("attitude_wxyz", "attitude_time_s", "rate_rad_s")
        rows.append((time_s, truth["attitude_wxyz"], truth["rate_rad_s"], *(seen[key] for key in keys)))
    return [np.array(column) for column in zip(*rows, strict=True)]


def test_the_plants_tracker_is_slow_late_and_blind_in_a_fast_turn():
    timing = {"imu.attitude_rate_hz": 4, "imu.attitude_latency_s": 0.3, "imu.attitude_max_rate_deg_s": 2}
    times_s, attitudes, rates, samples, stamps_s, _ = spun_up(timing)
    fresh = np.flatnonzero(stamps_s == times_s)
    assert np.diff(times_s[fresh]) == pytest.approx(0.25)
    late = fresh[fresh >= 30]
    assert (rotation(samples[late]).inv() * rotation(attitudes[late - 30])).magnitude().max() < 1e-7
    blinded_s = times_s[np.argmax(np.linalg.norm(rates, axis=1) > math.radians(2))]
    assert 1 < blinded_s < 3 and times_s[fresh[-1]] == pytest.approx(blinded_s + 0.3 - 0.125, abs=0.13)


def test_the_plants_noise_is_by_axis_and_its_gyro_is_out_by_what_is_stated():
    errors = {"imu.attitude_noise_deg": [0.01, 0.02, 0.2], "imu.gyro_scale_error_share": 0.02}
    _, attitudes, rates, samples, _, readings = spun_up(errors)
    noise_deg = (rotation(attitudes).inv() * rotation(samples)).as_rotvec(degrees=True).std(axis=0)
    assert noise_deg == pytest.approx([0.01, 0.02, 0.2], rel=0.15)
    assert np.abs(readings[-1] / rates[-1] - 1) == pytest.approx(0.02)


def test_a_tracker_ten_times_noisier_than_stated():
    flown = Flight({}, Path(__file__).parents[1] / "cases" / "noisy_tracker_shakes_craft.toml", 60)
    assert flown.summary["outcome"] == "ok" and not flown.alarms
    assert flown.knowledge_deg[20:].max() < 0.1
    assert flown.advice == {"imu.attitude_noise_deg": pytest.approx(0.05, rel=0.2)}


def test_a_gyro_five_times_noisier_than_stated():
    flown = Flight({"plant.gyro_noise_deg_s": 0.05})
    assert not flown.alarms and flown.advice == {"imu.gyro_noise_deg_s": pytest.approx(0.05, rel=0.25)}


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("most_deg_s", [1.5, 30])
def test_a_tracker_that_is_as_described_is_left_alone_and_never_blinded(most_deg_s, seed):
    flown = Flight(TRACKER | {"imu.attitude_max_rate_deg_s": most_deg_s, "plant.seed": seed})
    assert (flown.alarms, flown.advice) == ([], {})
    assert flown.rate_deg_s.max() < most_deg_s and flown.knowledge_deg.max() < 0.06


def test_an_outage_in_a_slew_that_was_told_to_go_faster_is_no_alarm():
    fast = {
        "imu.attitude_max_rate_deg_s": 1,
        "guidance.max_rate_deg_s": 5,
        "imu.gyro_scale_error_share": 0.01,
    }
    flown = Flight(TRACKER | fast)
    assert flown.rate_deg_s.max() > 4 and not flown.alarms and flown.error_deg < 0.02


@pytest.mark.parametrize(("craft", "most_deg"), [("cubesat", 1.5), ("microsat", 0.1)])
def test_an_unstated_latency_is_measured(scenarios, craft, most_deg):
    flown = Flight(
        {"plant.attitude_latency_s": 0.3}, scenarios / "microsat.toml" if craft == "microsat" else craft
    )
    assert not flown.alarms and flown.advice == {"imu.attitude_latency_s": pytest.approx(0.3, abs=0.02)}
    assert flown.knowledge_deg.max() < most_deg and flown.error_deg < 0.02


def test_a_scale_error_that_one_slew_has_shown_is_gone_from_the_next():
    there_and_back = [
        {"at_s": at_s, "point": {"axis": [1, 2, 3], "angle_deg": angle_deg}}
        for at_s, angle_deg in ((0, 40), (20, 0))
    ]
    changes = {"plant.gyro_scale_error_share": 0.02, "commands": there_and_back}
    flown = Flight(changes | fault("attitude_lost", 19))
    assert flown.alarms == [("imu", "attitude_lost")]
    assert flown.error_deg < 0.15  # 2 % of the slew is 0.8°


@pytest.mark.parametrize("tracker", [{}, TRACKER], ids=["every tick", "slow and late"])
@pytest.mark.parametrize("kind", ["gyro_frozen", "gyro_silent", "attitude_frozen", "attitude_jump"])
def test_each_fault_is_named_and_flown_through_a_slew(kind, tracker):
    slew = [{"at_s": 14, "point": {"axis": [1, 2, 3], "angle_deg": 40}}]
    flown = Flight(tracker | fault(kind, 10) | {"commands": slew})
    assert flown.alarms == [("imu", kind)] and flown.summary["alarms"][0]["at_s"] < 16
    assert flown.summary["outcome"] == "ok" and flown.error_deg < 0.1
    if kind == "attitude_jump":
        assert flown.summary["alarms"][0]["turn_deg"] == pytest.approx(JUMP_DEG, abs=0.05)


@pytest.mark.parametrize("kind", ["gyro_frozen", "gyro_silent", "attitude_frozen", "attitude_jump"])
def test_a_fault_that_begins_in_a_slew_and_ends_is_cleared(kind):
    flown = Flight(fault(kind, 3, until_s=15))
    assert flown.alarms == [("imu", kind)] and 15 <= flown.summary["alarms"][0]["cleared_at_s"] < 16
    assert flown.knowledge_deg.max() < 0.3 and flown.error_deg < 0.02


@pytest.mark.parametrize("kind", ["gyro_frozen", "attitude_frozen"])
def test_a_noiseless_sensor_is_frozen_only_once_the_other_sees_the_body_move(kind):
    noiseless = {"imu.gyro_noise_deg_s": 0, "imu.attitude_noise_deg": 0}
    slew = [{"at_s": 10, "point": {"axis": "x", "angle_deg": 20}}]
    still = {
        "plant.initial_wheel_speed_rpm": 0,
        "allocator.steering.enabled": False,
        "wheels.speed_noise_rpm": 0,
    }
    flown = Flight(noiseless | still | fault(kind, 2) | {"commands": slew})
    assert flown.alarms == [("imu", kind)] and 10 < flown.summary["alarms"][0]["at_s"] < 11
    assert flown.error_deg < 0.2


def test_an_operator_can_accept_a_jump():
    commands = [{"point": {"axis": "x", "angle_deg": 0}}, {"at_s": 10, "trust_attitude": True}]
    flown = Flight(fault("attitude_jump", 5) | {"commands": commands})
    assert flown.summary["alarms"][0]["cleared_at_s"] == pytest.approx(10, abs=0.2)
    assert len(flown.alarms) == 1 and flown.error_deg == pytest.approx(np.linalg.norm(JUMP_DEG), abs=0.02)


def test_with_neither_gyro_nor_attitude_the_motors_are_stopped():
    faults = [{"kind": "gyro_silent", "at_s": 5}, {"kind": "attitude_lost", "at_s": 10}]
    summary = Flight({"plant.faults": faults}).summary
    assert summary["outcome"] == "safe_mode" and "no gyro sample" in summary["reason"]


@pytest.mark.parametrize("kind", ["gyro_frozen", "gyro_silent", "attitude_frozen", "attitude_jump"])
def test_a_rig_acts_a_fault_out_as_the_plant_does(kind):
    healthy = load_config("bench_odrive", {"plant.faults": [], "plant.initial_rate_deg_s": [1, 2, 3]})
    faults = fault(kind, 0.5, until_s=1)["plant.faults"]
    acted = InjectingRig(
        make_config(healthy, {"rig.faults": faults}), InProcessRig(healthy), takes_more=False
    )
    real = InProcessRig(make_config(healthy, {"plant.faults": faults}))
    for time_s in np.arange(15) / 10:
        acted.read(time_s)
        real.read(time_s)
        for name in ("rate_rad_s", "rate_time_s", "attitude_wxyz", "attitude_time_s"):
            assert getattr(acted.measurements, name) == pytest.approx(
                getattr(real.measurements, name), abs=1e-12
            )
