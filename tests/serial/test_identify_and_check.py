import tomllib

import pytest
from pytest import approx

from drivers.errors import RigUnreachable
from fsw.ground.bench.checks import check_links
from fsw.ground.bench.identify import as_toml, identify, suggested_keys
from hil_configs import InputError, load_config, make_config
from sim_bridge.emulators.hosts import SimulatedHost

TRUTH = {
    "plant.torque_scale": [0.7, 1.3, 1.1, 0.9],
    "plant.friction_scale": [1.5, 0.7, 1.0, 2.0],
    "plant.speed_noise_rpm": 0.8,
    "plant.command_delay_s": 0.01,
    "plant.faults": [{"kind": "reversed", "wheel": 2, "at_s": 0}],
    "rig.virtual.wheel_sign": [1, 1, -1, 1],
}


def measure(config, **options):
    host = SimulatedHost(config)
    found = identify(config, virtual=True, armed=False, host=host, **options)
    assert not any(motor.on for motor in host.devices.motors)
    return found


@pytest.fixture(scope="module")
def measured(table):
    config = table(overrides=TRUTH)
    return config, measure(config)


def test_identify_recovers_each_make_of_wheel(measured):
    config, found = measured
    assert [wheel.reversed for wheel in found] == [False, True, True, False]
    assert [wheel.wheel_sign for wheel in found] == [1, 1, -1, 1]
    assert [wheel.torque_scale for wheel in found] == approx([0.7, -1.3, 1.1, 0.9], rel=0.01)
    for wheel, scale in zip(found, config.plant.friction_scale, strict=True):
        assert wheel.coulomb_friction_nm == approx(8e-4 * scale, rel=0.1)
        assert wheel.viscous_friction_nm_s == approx(5e-6 * scale, rel=0.1)
        assert wheel.speed_noise_rpm == approx(0.8, rel=0.2)
        assert wheel.delay_s == approx(0.0112, abs=0.001)  # with a millisecond or so on the wire


def test_what_identify_prints_corrects_the_config(measured):
    config, found = measured
    printed = tomllib.loads(as_toml(config, found, extends="bench_vesc"))
    assert printed.pop("extends") == "bench_vesc" and printed == suggested_keys(config, found)
    again = measure(make_config(config, printed), wheels=[2, 3])
    assert [(wheel.reversed, wheel.gain_rad_s2_per_nm) for wheel in again] == [
        (False, approx(2500, rel=0.01))
    ] * 2


@pytest.mark.parametrize("name", ["bench_simplefoc", "bench_nsp", "bench_hybrid"])
def test_identify_on_other_benches_keeps_its_pulses_small(name):
    config = load_config(name, {"plant.faults": []})
    host, peaks = SimulatedHost(config), []
    wait = host.wait

    def watch(ports, seconds):
        truth = host.devices.truth()
        peaks.append(
            (abs(host.devices.motors[0].driven_nm), abs(truth.wheel_speed_rad_s[0]), -truth.attitude_wxyz[0])
        )
        return wait(ports, seconds)

    host.wait = watch
    (wheel,) = identify(config, virtual=True, armed=False, wheels=[1], host=host)
    assert wheel.gain_rad_s2_per_nm == approx(1 / config.wheels.inertia_kg_m2, rel=0.02)
    assert wheel.coulomb_friction_nm == approx(1.2 * config.wheels.coulomb_friction_nm, rel=0.1)
    torque_nm, speed_rad_s, cosine = map(max, zip(*peaks, strict=True))
    assert (
        torque_nm < 0.51 * config.wheels.max_torque_nm and speed_rad_s < 0.035 * config.wheels.max_speed_rpm
    )
    assert -cosine > 0.97  # under 28°


def test_identify_says_what_it_cannot_measure(table):
    config = table(overrides={"plant.faults": [{"kind": "dead", "wheel": 1, "at_s": 0}]})
    (wheel,) = measure(config, wheels=[1])
    assert wheel.torque_scale is None and "hardly moves it" in wheel.notes[0]
    assert suggested_keys(config, [wheel])["rig"]["torque_scale"] == [1.0] * 4

    config = table("vesc")
    crossed = make_config(config, {"rig.wheels.1.port": "port2", "rig.wheels.2.port": "port1"})
    (wheel,) = identify(crossed, virtual=True, armed=False, wheels=[1], host=SimulatedHost(config))
    assert wheel.wheel_sign is None and "not its axis" in wheel.notes[0]

    with pytest.raises(RigUnreachable, match="wheel 1 on port1: its speed readings have stopped"):
        measure(table(overrides={"rig.virtual.unplug": [{"device": "wheel1", "at_s": 1}]}))
    for options, message in [({"wheels": [5]}, "1 to 4"), ({"speed_rpm": 4000}, "up to 2500")]:
        with pytest.raises(InputError, match=message):
            measure(config, **options)
    with pytest.raises(InputError, match="--arm"):
        identify(config, virtual=False, armed=False)
    with pytest.raises(InputError, match=r"no \[rig\] table"):
        identify(load_config("pyramid"), virtual=True, armed=False)


def check(config):
    host, enabled = SimulatedHost(config), []
    wait = host.wait
    host.wait = lambda *arguments: (
        enabled.extend(motor.driven_nm for motor in host.devices.motors) or wait(*arguments)
    )
    findings = check_links(config, virtual=True, host=host)
    assert not any(enabled)
    assert all(finding.cure for finding in findings if finding.status != "ok")
    return [f"{finding.status} {finding.subject}: {finding.text} -> {finding.cure}" for finding in findings]


def test_check_of_a_sound_rig(table):
    lines = "\n".join(check(table()))
    for expected in (
        "ok wheel 1 on port1: ODrive, firmware 0.5.6, axis 0",
        "ok wheel 2 on port2: VESC 60, firmware 6.06",
        "ok IMU on port5: VectorNav VN-100S-CR, firmware 3.1.0.0",
        "ok port2: round trip 3.2 ms",  # 33 bytes, and the device's 0.3 ms
        "ok port1: the loop rate needs 24% of what 115200 baud carries",
        "ok wheel 2: its watchdog fires",
        "warning wheel 4: has no watchdog",
        "warning wheel 3: the NSP driver is experimental",
    ):
        assert expected in lines
    assert "failed" not in lines and "unreachable" not in lines


@pytest.mark.parametrize(
    ("makes", "imu", "changes", "expected"),
    [
        (
            ["vesc"],
            "xsens",
            {"rig.virtual.adapter_latency_s": 0.016, "loop.rate_hz": 100},
            "latency timer to 1 ms",
        ),
        (["odrive"], "vn100", {"loop.rate_hz": 250}, "failed port1: the loop rate needs 122%"),
        (
            ["vesc"],
            "xsens",
            {"rig.virtual.baud": 230_400},
            "it talks at 230400, not 115200 -> set baud = 230400",
        ),
        (["odrive"], "vn100", {"rig.virtual.baud": 57_600}, "is its baud rate 115200?"),
        (["vesc"], {"kind": "witmotion", "baud": 9600}, {}, "warning IMU on port5: streams 20 samples/s"),
        (["vesc"], "vn100", {"rig.virtual.corrupt_share": 0.1}, "replies were lost"),
    ],
)
def test_check_gives_each_failure_its_cure(table, makes, imu, changes, expected):
    assert expected in "\n".join(check(table(*makes, imu=imu, overrides=changes)))
