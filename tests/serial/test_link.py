"""The unmodified drivers against the emulators, on a simulated clock."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from drivers.errors import RigFailure, RigUnreachable
from drivers.serial.imu_channel import DeviceClock
from hil_configs import ConfigError, load_config, make_config

MAKES = ["odrive", "vesc", "nsp", "simplefoc"]
IMUS = ["vn100", {"kind": "vn100", "output": "ascii"}, "xsens", "witmotion"]
SHARED = {
    "odrive": [{"kind": "odrive", "port": f"port{k // 2}", "axis": k % 2} for k in range(4)],
    "vesc": [{"kind": "vesc", "port": "port0", "can_id": k or None} for k in range(4)],
    "nsp": [{"kind": "nsp", "port": "port0", "address": 0x20 + k} for k in range(4)],
    "simplefoc": [{"kind": "simplefoc", "port": f"port{k // 2}", "letter": "AB"[k % 2]} for k in range(4)],
}
NO_NOISE = ("speed_noise_rpm", "torque_noise_nm", "gyro_noise_deg_s", "attitude_noise_deg", "gyro_bias_deg_s")
NO_LAG = ("speed_pll_kp_per_s", "speed_pll_ki_per_s2")
EXACT = {f"plant.{key}": 0 for key in (*NO_NOISE, "friction_scale", *NO_LAG)}
TORQUES_NM = np.array([0.01, -0.02, 0.015, -0.005])
ROUGH = {"corrupt_share": 0.03, "drop_share": 0.02, "split_share": 0.3, "delay_share": 0.02, "delay_s": 0.03}


def follow(rig, seconds):
    """Each wheel's samples, less the true speed at the time of their stamps. Rows are ticks."""
    rows = [
        (
            time_s,
            *rig.rig.truth.wheel_speed_rad_s,
            *rig.measured.wheel_time_s,
            *rig.measured.wheel_speed_rad_s,
        )
        for time_s in rig.ticks(seconds, TORQUES_NM)
    ]
    times_s, true, stamps_s, speeds = np.split(np.array(rows), [1, 5, 9], axis=1)
    misfit = [speeds[:, i] - np.interp(stamps_s[:, i], times_s[:, 0], true[:, i]) for i in range(4)]
    return np.transpose(misfit)[10:], (times_s - stamps_s)[10:]


@pytest.mark.parametrize("makes", [MAKES, *SHARED.values()], ids=["mixed", *SHARED])
def test_torque_goes_down_and_speed_comes_up_with_its_true_time(table, bench, makes):
    turned = {"rig.wheel_sign": [1, -1, -1, 1], "rig.torque_scale": [1, 0.8, -1.25, 1]}
    rig = bench(table(*makes, overrides=EXACT | turned)).start()
    misfit_rad_s, ages_s = follow(rig, 1.0)
    assert rig.rig.truth.motor_torque_nm == approx(TORQUES_NM, abs=2e-5)
    assert np.abs(misfit_rad_s).max() < 0.04  # 50 rad/s² for half a millisecond, and a VESC's count
    assert ages_s.min() > 0 and ages_s.max() < 0.02


@pytest.mark.parametrize("makes", [MAKES, *SHARED.values()], ids=["mixed", *SHARED])
def test_a_rough_line_loses_samples_but_never_mixes_them_up(table, bench, makes):
    rig = bench(table(*makes, overrides=EXACT | {"rig.virtual": ROUGH, "loop.rate_hz": 25})).start()
    misfit_rad_s, ages_s = follow(rig, 8.0)
    assert sum(wire.corrupted for wire in rig.wires.values()) > 30
    assert ages_s.max() > 0.05 and np.median(ages_s) < 0.05
    assert np.abs(misfit_rad_s).max() < 2.0  # wheels differ by tens of rad/s
    assert np.percentile(np.abs(misfit_rad_s), 95) < 0.1


@pytest.mark.parametrize("make", MAKES)
def test_a_slow_adapter_costs_samples_but_not_commands(table, bench, make):
    slow = {"loop.rate_hz": 100, "rig.virtual.adapter_latency_s": 0.016}
    rig = bench(table(make, overrides=EXACT | slow)).start()
    misfit_rad_s, ages_s = follow(rig, 1.0)
    assert np.abs(misfit_rad_s).max() < 0.06 and ages_s.max() < 0.07
    for torque_nm in np.linspace(0.01, 0.02, 12):
        assert rig.run(0.01, torque_nm).driven_nm == approx([torque_nm] * 4, abs=2e-5) or make == "nsp"
    assert rig.said("link_lost") == []


@pytest.mark.parametrize("imu", IMUS, ids=str)
@pytest.mark.parametrize("reference", ["start", "ned", "enu", "nwu"])
def test_imu_samples_are_in_body_axes_and_on_time(table, bench, imu, reference):
    imu = {"kind": imu} if isinstance(imu, str) else imu
    settings = imu | {"mounting_wxyz": [0.5, -0.1, 0.7, 0.3], "reference": reference, "latency_s": 0.004}
    start, rate_rad_s = Rotation.from_rotvec([0.3, -0.5, 0.9]), np.radians([10, -20, 15])
    tumbling = {
        "spacecraft.inertia_kg_m2": np.eye(3).tolist(),
        "plant.initial_attitude_wxyz": np.roll(start.as_quat(), 1).tolist(),
        "plant.initial_rate_deg_s": [10, -20, 15],
    }
    rig = bench(table("vesc", imu=settings, overrides=EXACT | tumbling)).start().run(0.5)
    true = Rotation.from_rotvec(rate_rad_s * rig.measured.attitude_time_s)
    true = true if reference == "start" else start * true
    measured = Rotation.from_quat(np.roll(rig.measured.attitude_wxyz, -1))
    assert (true.inv() * measured).magnitude() < 5e-4  # a millisecond of the turn
    assert rig.measured.rate_rad_s == approx(rate_rad_s, abs=1.2e-3)
    assert 0.004 < rig.time_s - rig.measured.rate_time_s < 0.04


def test_a_device_clock_is_followed_through_jitter_drift_and_a_wrap():
    clock, random = DeviceClock(), np.random.default_rng(1)
    true_s = np.arange(0, 60, 0.01)
    device_s, arrived_s = (86_370 + true_s * 0.9999) % 86_400, true_s + random.uniform(0, 0.016, len(true_s))
    errors_s = np.array([clock.to_host(*pair) for pair in zip(device_s, arrived_s, strict=True)]) - true_s
    assert np.abs(errors_s).max() < 0.016 and np.median(np.abs(errors_s)) < 0.0005


@pytest.mark.parametrize("wheel", range(4), ids=MAKES)
def test_an_unplugged_wheel_is_stale_and_comes_back_at_zero_torque(table, bench, wheel):
    unplug = [{"device": f"wheel{wheel + 1}", "at_s": 0.5, "until_s": 2.0}]
    rig = bench(table(overrides=EXACT | {"rig.virtual.unplug": unplug})).start().run(1.9, 0.01)
    assert rig.measured.wheel_time_s[wheel] == approx(0.49, abs=0.02)
    assert rig.measured.wheel_speed_rad_s[wheel] == approx(0.49 * 0.01 / 4e-4, rel=0.05)
    assert not rig.measured.wheel_error.any()
    assert np.delete(rig.measured.wheel_time_s, wheel).min() > 1.85
    assert rig.driven_nm[wheel] == approx(0.0 if wheel < 2 else 0.01, abs=1e-5)  # two makes have no watchdog

    rig.rig.commands.torque_nm[:] = -0.01
    torques_nm = []
    emulator = rig.emulator(wheel + 1)
    receive = emulator.receive
    emulator.receive = lambda *message: (receive(*message), torques_nm.append(rig.driven_nm[wheel]))[0]
    rig.run(1.5)
    first_new = torques_nm.index(approx(-0.01, abs=1e-5))
    assert torques_nm[first_new - 1] == 0 and rig.measured.wheel_time_s[wheel] > rig.time_s - 0.03
    assert len(rig.said("link_lost")) == len(rig.said("link_restored")) == 1


@pytest.mark.parametrize("imu", IMUS, ids=str)
def test_an_imu_is_set_up_again_after_unplugging(table, bench, imu):
    unplug = [{"device": "imu", "at_s": 0.2, "until_s": 0.8}]
    rig = bench(table("vesc", imu=imu, overrides={"rig.virtual.unplug": unplug})).start().run(0.7)
    assert rig.measured.rate_time_s < 0.2
    assert rig.run(1.5).measured.rate_time_s > 2.15 and rig.said("link_restored") == ["IMU: link restored"]


def test_swapped_cables_are_not_flown(table, bench):
    rig = bench(table("vesc")).start()
    first, second = rig.wires["port1"], rig.wires["port2"]
    first.plugged = second.plugged = False
    rig.run(0.1)
    first.emulator, second.emulator, first.plugged, second.plugged = (
        second.emulator,
        first.emulator,
        True,
        True,
    )
    assert rig.run(1.5, 0.01).driven_nm == approx([0, 0, 0.01, 0.01])
    assert "another unit is on this port" in rig.said("device_warning")[0]


def test_a_dead_wheel_does_not_silence_the_bus(table, bench):
    rig = bench(table(*SHARED["nsp"])).start()
    del rig.emulator(0).wheels[0x21]
    ages_s = np.array([time_s - rig.measured.wheel_time_s for time_s in rig.ticks(3.0, 0.01)])
    assert ages_s[:, [0, 2, 3]].max() < 0.15 and ages_s[-1, 1] > 2.9
    assert [text[:7] for text in rig.said("link_lost")] == ["wheel 2"]


def test_a_wheel_that_restarts_is_set_up_again(table, bench):
    rig = bench(table()).start().run(0.2, 0.01)
    rig.emulator(3).wheels[0x20].started_s, rig.motors[2].on = None, False
    rig.emulator(4).reset()
    assert rig.run(1.5).driven_nm == approx([0.01] * 4, abs=1e-5)
    assert len(rig.said("link_restored")) == 2


@pytest.mark.parametrize("firmware", ["0.5.1", "0.5.6", "0.6.11"])
def test_a_controller_fault_is_held_until_the_wheel_is_switched_off(table, bench, firmware):
    rig = bench(table({"kind": "odrive", "virtual_firmware": firmware}, "vesc", "vesc", "simplefoc")).start()
    rig.run(0.2, 0.01)
    rig.emulator(1).trip(0, 0x100)
    rig.emulator(2).local.fault, rig.emulator(2).local.fault_s = 5, rig.host.now()
    rig.run(1.0)  # by now the VESC has forgotten
    assert (rig.measured.wheel_error.tolist(), rig.driven_nm) == (
        [0x100, 5, 0, 0],
        approx([0, 0, 0.01, 0.01], abs=1e-5),
    )
    assert rig.measured.wheel_time_s.min() > rig.time_s - 0.03
    assert any("transistors too hot" in text for text in rig.said("device_error"))
    rig.rig.commands.power[:] = 0
    assert (
        not any(motor.on for motor in rig.run(0.2).motors)
        and rig.measured.wheel_time_s.min() > rig.time_s - 0.05
    )
    rig.rig.commands.power[:] = 1
    assert rig.run(0.2).driven_nm == approx([0.01] * 4, abs=1e-5) and not rig.measured.wheel_error.any()


def test_torque_inside_a_vescs_dead_band_is_right_on_average(table, bench):
    rig = bench(table("vesc")).start()
    assert np.mean([rig.driven_nm[0] for _ in rig.ticks(2.0, 2e-4)]) == approx(2e-4, rel=0.05)


@pytest.mark.parametrize("imu", ["vn100", "xsens", "witmotion"])
def test_start_up_gets_through_a_noisy_line(table, bench, imu):
    for seed in range(10):
        rig = bench(table(imu=imu, overrides={"plant.seed": seed, "rig.virtual.corrupt_share": 0.02})).start()
        assert all(wheel.enabled for wheel in rig.rig.wheels)


def test_a_reply_lost_as_the_loop_begins_is_not_awaited_with_start_ups_patience(table, bench):
    rig = bench(table("odrive"))
    wire, begin = rig.wires["port1"], rig.rig.begin

    def lose_a_reply_then_begin():
        wire.to_host = lambda frames, now_s: []
        rig.rig.run_until(lambda: False, 0.03, power=True)
        del wire.to_host
        begin()

    rig.rig.begin = lose_a_reply_then_begin
    assert rig.start().run(0.06).measured.wheel_time_s[0] > 0


def test_no_driver_writes_stored_settings(table, bench):
    for imu in IMUS:
        rig = bench(table("odrive", imu=imu)).start().run(0.1)
        rig.rig.stop()
        assert (rig.emulator(1).saves, rig.emulator(5).saves) == (0, 0)


def test_start_up_names_what_is_wrong(table, bench):
    rig = bench(table("odrive"))
    rig.emulator(2).properties["axis0.controller.config.vel_limit"] = 2.0
    with pytest.raises(
        RigFailure, match=r"wheel 2 on port2: .*vel_limit allows only 120 rpm; raise it to 100"
    ):
        rig.start()
    with pytest.raises(RigFailure, match=r"torque_constant is 0.04, but the config says 0.02"):
        bench(table({"kind": "odrive", "torque_constant_nm_a": 0.02}), table("odrive")).start()
    with pytest.raises(RigFailure, match="no speed even after INIT; check `profile`"):
        bench(table({"kind": "nsp", "profile": "legacy"}), table("nsp")).start()
    with pytest.raises(RigUnreachable, match=r"wheel 1 on port1: the port is alive.*can_id"):
        bench(table({"kind": "vesc", "can_id": 9}), table("vesc")).start()
    with pytest.raises(RigFailure, match=r"streams no rate; check `device_port`"):
        bench(table(imu={"kind": "vn100", "device_port": 2}), table()).start()
    with pytest.raises(
        ConfigError, match=r"needs 243% of what 115200 baud carries; lower loop.rate_hz to 154"
    ):
        bench(table("odrive", overrides={"loop.rate_hz": 500})).start()


OWN_EMULATOR = """
from sim_bridge.emulators.base import WheelEmulator

class Controller(WheelEmulator):
    def receive(self, data, now_s):
        (motor,), (word, *rest) = self.motors, data.split()
        if word == b"torque":
            motor.torque_nm = float(rest[0])
            return []
        motor.on = {b"on": True, b"off": False}.get(word, motor.on)
        return [b"%s %f\\n" % (word, motor.speed_rad_s)]

class Emulated(MyWheel):
    emulator = Controller
"""


def test_the_manuals_own_driver(table, bench, tmp_path, monkeypatch, pytestconfig):
    manual = (pytestconfig.rootpath / "docs" / "devices.md").read_text("utf-8")
    (tmp_path / "own_wheel.py").write_text(manual.split("```python")[1].split("```")[0] + OWN_EMULATOR)
    monkeypatch.syspath_prepend(tmp_path)
    rig = bench(table("own_wheel:Emulated", overrides=EXACT)).start()
    assert np.abs(follow(rig, 0.5)[0]).max() < 0.04 and rig.driven_nm == approx(TORQUES_NM)
    for kind, message in [
        ("own_wheel:MyWheel", "no emulator"),
        ("own_wheel:No", "cannot load"),
        ("math:pi", "not a class"),
        ("pathlib:Path", "subclass"),
    ]:
        with pytest.raises(ConfigError, match=message):
            bench(table(kind))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("rig.wheels.1.kind", "vsec", "the nearest is 'vesc'"),
        ("rig.wheels.1.axis", 1, "takes no axis"),
        ("rig.wheels.1", {"kind": "nsp", "port": "bus"}, "needs profile"),
        ("rig.wheels.2.port", "/dev/ttyUSB0", "wheel1 and wheel2 share /dev/ttyUSB0"),
        ("rig.imu.port", "/dev/ttyUSB0", "differ in kind or baud"),
        ("rig.wheel_sign", [1, -1], "2 values for 4 wheels"),
        ("rig.wheel_sign", 0, "write 1 or -1"),
        ("rig.torque_scale", 0.01, "between 0.2 and 5"),
        ("rig.virtual.unplug", [{"device": "wheel5", "at_s": 1}], "no wheel5"),
        ("rig.faults", [{"kind": "dead", "wheel": 5, "at_s": 1}], "no wheel 5"),
        ("rig.imu", None, "needs .rig.imu."),
        ("rig.imu.latency_s", math.inf, "finite"),
    ],
)
def test_a_bad_rig_table_is_explained(key, value, message):
    with pytest.raises(ConfigError, match=message):
        make_config(load_config("bench_vesc"), {key: value})
