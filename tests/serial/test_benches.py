"""Whole flights through the drivers and emulators, on a simulated clock."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from fsw.ground.bench.opening import open_bench
from hil_configs import InputError, load_config, shipped_configs
from hil_configs.schema.faults import Fault

SHIPPED = [name for name in shipped_configs() if name.startswith("bench_")]
QUIET = {"plant.speed_noise_rpm": 0, "plant.torque_noise_nm": 0, "plant.friction_scale": 0}
QUIET |= {"plant.speed_pll_kp_per_s": 0, "plant.speed_pll_ki_per_s2": 0}


def shipped(name, overrides=None):
    return load_config(name, {"loop.priority": False, **(overrides or {})})


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_bench_flies_through_its_fault(bench, name):
    config = shipped(name)
    summary = bench(config).fly()
    assert (summary["outcome"], summary["false_alarms"]) == ("ok", 0), summary["reason"]
    assert {alarm["device"] for alarm in summary["alarms"]} == {config.plant.faults[0].device}
    assert not {"saturation_ahead", "wheels_full"} & summary["events"].keys()
    if name != "bench_stepper":  # its gyro drifts by more than counts as settled; `[expect]` bounds the error
        assert summary["pointing"]["settle_time_s"] < config.loop.duration_s - 5 <= 25


def test_the_shipped_benches_cover_every_device_and_spare_real_wheels():
    configs = [shipped(name) for name in SHIPPED]
    assert len({device.kind for config in configs for device in config.rig.devices.values()}) == 8
    assert {(c.rig.bench, len(c.spacecraft.controlled_axes)) for c in configs} == {
        ("table", 3),
        ("table", 1),
        ("hybrid", 3),
    }
    for config in configs:
        rig = open_bench(config, virtual=False, armed=True)  # opens nothing yet
        assert rig.faults == []
        with pytest.raises(InputError, match="cannot inject"):
            rig.inject(Fault(kind="dead", wheel=1, at_s=0))


@pytest.mark.parametrize("trouble", [{"corrupt_share": 0.01}, {"adapter_latency_s": 0.016}], ids=str)
def test_a_poor_link_raises_no_alarm(table, bench, trouble):
    keys = {"rig.virtual": trouble, "loop.rate_hz": 100, "loop.duration_s": 12}
    summary = bench(table(overrides=keys)).fly()
    assert summary["alarms"] == [] and summary["pointing"]["settle_time_s"] < 9


@pytest.mark.parametrize("wheel", [1, 2], ids=["odrive", "vesc"])
def test_an_unplugged_wheel_is_flown_around(table, bench, wheel):
    keys = {"rig.virtual.unplug": [{"device": f"wheel{wheel}", "at_s": 0.8}], "loop.duration_s": 15}
    summary = bench(table(overrides=keys)).fly()
    assert [(alarm["device"], alarm["kind"]) for alarm in summary["alarms"]] == [(f"wheel{wheel}", "silent")]
    assert summary["pointing"]["settle_time_s"] < 12 and summary["false_alarms"] == 0


def test_the_hybrid_body_moves_as_a_free_one_would(bench):
    start = {"plant.initial_wheel_speed_rpm": [300, -100, 0, 50], "plant.initial_rate_deg_s": [2, -1, 3]}
    config = shipped("bench_hybrid", QUIET | start | {"plant.faults": [], "plant.misalignment_deg": 0})
    rig, momenta = bench(config).start(), []
    truth, axes = rig.rig.truth, config.wheels.spin_axes
    for _ in rig.ticks(3.0, [0.03, -0.01, 0.02, 0.0]):
        body_nms = config.true_inertia_kg_m2 @ truth.rate_rad_s + 4e-4 * truth.wheel_speed_rad_s @ axes
        momenta.append(Rotation.from_quat(np.roll(truth.attitude_wxyz, -1)).apply(body_nms))
    assert (
        np.ptp(momenta, axis=0).max() < 1e-7
        and np.linalg.norm(truth.rate_rad_s - np.radians([2, -1, 3])) > 0.03
    )
    # The twins follow the real rotors, which feel nothing of the body.
    real = rig.host.devices.truth()
    spin_rad_s = real.wheel_speed_rad_s - (real.time_s - truth.time_s) * real.motor_torque_nm / 4e-4
    assert truth.wheel_speed_rad_s + axes @ truth.rate_rad_s == approx(spin_rad_s, abs=0.05)
    assert np.abs(real.rate_rad_s).max() < 1e-9
    assert (
        rig.measured.rate_rad_s == approx(truth.rate_rad_s, abs=5e-4)
        and rig.measured.rate_time_s == truth.time_s
    )


def with_fault(table, bench, fault, more=None):
    keys = QUIET | {
        "rig.faults": [{"at_s": 0.1, **fault}],
        "plant.initial_wheel_speed_rpm": 1000,
        **(more or {}),
    }
    return bench(table("odrive", overrides=keys)).start()


@pytest.mark.parametrize(
    ("fault", "expected_nm", "when_off_nm"),
    [
        ({"kind": "effectiveness", "value": 0.25}, 0.005, 0),
        ({"kind": "effectiveness", "value": 0.0, "ramp_s": 0.8}, 0.0155, 0),
        ({"kind": "bias", "torque_nm": -0.005}, 0.015, 0),
        ({"kind": "stuck", "torque_nm": -0.01}, -0.01, 0),
        ({"kind": "stuck", "torque_nm": -0.01, "survives_power_off": True}, -0.01, -0.01),
        ({"kind": "dead"}, 0, 0),
        ({"kind": "dead", "direction": 1}, 0, 0),
        ({"kind": "dead", "direction": -1}, 0.02, 0),
        ({"kind": "dead", "until_s": 0.2}, 0.02, 0),
        ({"kind": "limit", "value": 0.2}, 0.01, 0),
        ({"kind": "friction", "torque_nm": 0.004}, 0.016, -0.004),
        ({"kind": "seized"}, -0.05, -0.05),
        ({"kind": "reversed"}, -0.02, 0),
    ],
    ids=str,
)
def test_motor_faults_on_real_wheels(table, bench, fault, expected_nm, when_off_nm):
    rig = with_fault(table, bench, {"wheel": 2, **fault})
    assert rig.run(0.1, 0.02).driven_nm == approx([0.02] * 4)
    assert rig.run(0.2).driven_nm == approx([0.02, expected_nm, 0.02, 0.02])
    rig.rig.commands.power[1] = 0
    assert rig.run(0.1).driven_nm[1] == approx(when_off_nm)
    rig.rig.commands.power[:] = 0  # as in safe mode
    assert not any(motor.on for motor in rig.run(0.1).motors)


def test_an_injected_fault_cannot_overspeed_a_wheel(table, bench):
    rig = with_fault(
        table, bench, {"kind": "stuck", "wheel": 1, "torque_nm": 9}, {"plant.initial_wheel_speed_rpm": 4500}
    )
    assert rig.run(0.2).driven_nm[0] == approx(0.05)
    assert rig.run(1.0).driven_nm[0] == 0 and rig.measured.wheel_speed_rad_s[0] * 30 / math.pi < 4950


@pytest.mark.parametrize("table_name", ["rig", "plant"])
def test_sensor_faults_in_either_table(table, bench, table_name):
    faults = [
        {"kind": "tach_frozen", "wheel": 1, "at_s": 0.1},
        {"kind": "silent", "wheel": 2, "at_s": 0.1},
        {"kind": "tach_spike", "wheel": 3, "at_s": 0.1, "speed_rpm": 955},
        {"kind": "tach_spike", "wheel": 4, "at_s": 0.1, "speed_rpm": 955},
        {"kind": "gyro_bias", "at_s": 0.1, "rate_deg_s": [30, 0, 0]},
        {"kind": "attitude_lost", "at_s": 0.1},
    ]
    rig = bench(table(overrides=QUIET | {f"{table_name}.faults": faults})).start()
    speeds = np.array(
        [rig.measured.wheel_speed_rad_s.copy() for _ in rig.ticks(0.3, [0.01, -0.01, 0.01, -0.01])]
    )
    assert speeds[-1, 0] == speeds[7, 0] > 1 and rig.measured.wheel_time_s[0] > 0.27
    assert rig.measured.wheel_time_s[1] < 0.1 and rig.measured.attitude_time_s < 0.1
    assert (speeds > 50).sum(axis=0).tolist() == [0, 0, 1, 1]
    assert rig.measured.rate_rad_s[0] == approx(math.pi / 6, abs=0.02)


def test_injection_during_a_run(table, bench):
    virtual = bench(table("odrive", overrides=QUIET)).start()
    virtual.rig.inject(Fault(kind="dead", wheel=3, at_s=0))
    assert virtual.run(0.1, 0.01).rig.truth.motor_torque_nm == approx([0.01, 0.01, 0, 0.01])
    virtual.rig.clear_faults("wheel3")
    assert virtual.run(0.1).rig.truth.motor_torque_nm == approx([0.01] * 4)

    real = open_bench(
        table(overrides={"rig.allow_injection": True}), virtual=False, armed=True
    )  # never started
    real.commands.power[:], real.commands.torque_nm[:] = 1, 0.01
    for change, expected_nm in [
        (lambda: real.inject(Fault(kind="dead", wheel=3, at_s=0)), 0),
        (lambda: real.clear_faults("wheel3"), 0.01),
    ]:
        change()
        real.write(0.0)
        assert real.inner.commands.torque_nm[2] == expected_nm
    for rig in (virtual.rig, real):
        with pytest.raises(InputError, match="no 'wheel5'"):
            rig.inject(Fault(kind="dead", wheel=5, at_s=0))
