"""What the vendors' firmware does behind its protocol. A VESC's PLL is in test_real_habits.py."""

import math

import numpy as np
import pytest
from pytest import approx

from drivers.errors import RigFailure, RigUnreachable
from fsw.ground.bench.checks import check_links
from fsw.ground.bench.identify import identify, suggested_keys
from hil_configs import load_config, make_config
from sim_bridge.emulators.hosts import SimulatedHost

SPINNING = {"plant.initial_wheel_speed_rpm": 955, "plant.speed_noise_rpm": 0, "plant.torque_noise_nm": 0}
VOLTAGE = {"rig.wheels.1.torque_mode": "voltage", "rig.wheels.1.voltage_v": 10, "wheels.drive": "duty"}
VOLTAGE |= {"wheels.stall_torque_nm": 0.06, "wheels.no_load_speed_rpm": 3200}


def odrive(firmware, **keys):
    return {"kind": "odrive", "virtual_firmware": firmware, **keys}


@pytest.fixture
def foc(bench):
    """`bench_simplefoc` without its fault. Keywords set properties of the sketch."""

    def make(keys=None, emulated=None, **sketch):
        config = load_config("bench_simplefoc", {"plant.faults": [], "loop.priority": False} | (keys or {}))
        rig = bench(config, emulated and make_config(config, emulated))
        rig.board = rig.wires["/dev/ttyACM0"].emulator
        vars(rig.board).update(sketch)
        rig.board.reset()
        return rig

    return make


def findings(rig):
    found = check_links(rig.config, virtual=True, host=rig.host)
    return "\n".join(f"{each.status} {each.subject}: {each.text}" for each in found if each.status != "ok")


def test_a_vescs_kill_switch_is_named(table, bench):
    rig = bench(table("vesc")).start().run(0.1, 0.01)
    rig.emulator(2).local.kill_switch = True
    assert rig.run(0.1).measured.wheel_error.tolist() == [0, 1, 0, 0]
    assert rig.said("device_error")[0].startswith("wheel 2: its kill switch is engaged")

    rig = bench(table("vesc"))
    rig.emulator(2).local.kill_switch = True
    assert findings(rig) == "warning wheel 2: its kill switch is engaged, so it gives no torque"
    with pytest.raises(RigFailure, match="wheel 2 on port2: its kill switch"):
        rig.start()


def test_an_odrives_limits_may_be_infinite(table, bench):
    rig = bench(table("odrive"))
    unlimited = {"config.dc_max_negative_current": -math.inf, "axis0.controller.config.vel_limit": math.inf}
    rig.emulator(1).properties |= unlimited
    assert rig.start().run(0.1, 0.01).driven_nm == approx([0.01] * 4) and not rig.said("device_warning")


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({}, RigFailure, "it answers '1.2e3' about axis0.controller.config.vel_limit"),
        (
            {"checksum": False},
            RigUnreachable,
            "to 'r axis0.controller.config.vel_limit' it answers '1.2e3', which we",
        ),
    ],
)
def test_a_reply_that_cannot_be_read_is_not_called_silence(table, bench, keys, error, message):
    rig = bench(table({"kind": "odrive", **keys}))
    emulator, run = rig.emulator(1), rig.emulator(1)._run
    emulator._run = lambda command, now_s: "1.2e3" if command.endswith(".vel_limit") else run(command, now_s)
    with pytest.raises(error, match=message):
        rig.start()


@pytest.mark.parametrize(("suffix", "cause"), [("", "0.0.0, as a build made without git"), ("d", "'0d'")])
def test_an_odrive_clone_flies_once_its_firmware_is_stated(table, bench, suffix, cause):
    unstated, stated = bench(table(odrive("0.0.0"))), bench(table(odrive("0.0.0") | {"firmware": "0.5.1"}))
    unstated.emulator(1).integer_suffix = stated.emulator(1).integer_suffix = suffix
    with pytest.raises(RigFailure, match=f'wheel 1 on port1: [^;]*{cause}[^;]*; .* as firmware = "0.5.1"'):
        unstated.start()
    assert stated.start().run(0.3, 0.01).driven_nm == approx([0.01] * 4)


@pytest.mark.parametrize(
    ("really", "quirk", "message"),
    [
        ("0.0.0", {"takes_writes": False}, "it refuses a write"),
        ("0.0.0", {"watchdog_works": False}, "its watchdog does not fire"),
        ("0.4.12", {}, "it reports firmware 0.4.12, not 0.5.6"),
    ],
)
def test_stating_an_odrives_firmware_does_not_get_round_what_is_unsafe(table, bench, really, quirk, message):
    rig = bench(table(odrive(really) | {"firmware": "0.5.1" if quirk else "0.5.6"}))
    vars(rig.emulator(1)).update(quirk)
    with pytest.raises(RigFailure, match=f"wheel 1 on port1: {message}"):
        rig.start()
    assert not any(motor.on for motor in rig.motors)


@pytest.mark.parametrize("make", [odrive("0.5.6"), odrive("0.5.2", checksum=False), odrive("0.6.11")])
def test_an_odrives_regeneration_trip_is_named_and_can_be_cleared(table, bench, make):
    rig = bench(table(make, overrides=SPINNING))
    rig.emulator(1).properties["config.dc_max_negative_current"] = -0.01
    assert "braking may trip it" in rig.start().said("device_warning")[0]
    assert rig.run(0.5, -0.02).measured.wheel_error[0]
    assert "too much regenerated current" in rig.said("device_error")[0]
    rig.rig.commands.power[0] = 0
    rig.run(0.1).rig.commands.power[0] = 1
    assert rig.run(0.3, 0.01).driven_nm[0] == approx(0.01) and not rig.emulator(1).properties.get("error")


def test_a_simplefoc_wheel_at_rest_reads_zero_though_its_last_speed_is_kept(foc):
    rig = foc().start().run(0.2)
    assert rig.board.receive(b"MMG5\n", 0.0) == [b"MMG0.0456\r\n"] and rig.measured.wheel_speed_rad_s[0] == 0
    assert foc({"commands": [], "loop.duration_s": 12}).fly()["alarms"] == []


def test_a_rotor_at_rest_on_a_hybrid_bench_reads_zero_while_the_body_turns(bench):
    keys = {"plant.speed_noise_rpm": 0, "plant.initial_rate_deg_s": [2, -1, 3], "plant.faults": []}
    rig = bench(load_config("bench_hybrid", keys)).start().run(0.3, 0.0)
    assert not rig.measured.wheel_speed_rad_s.any() and np.linalg.norm(rig.measured.rate_rad_s) > 0.05


def test_a_simplefoc_board_is_given_time_to_align_and_is_not_reset_again(foc):
    rig = foc({"rig.virtual.boot_s": 8.3 + 2})
    opened, open_port = [], rig.host.open

    def open_with_a_banner(name, baud):
        opened.append(name)
        port = open_port(name, baud)
        port.wire.arrived = b"booting...\r\n"
        return port

    rig.host.open = open_with_a_banner
    assert rig.start().run(0.1, 0.01).driven_nm == approx([0.01], rel=1e-3)
    assert opened.count("/dev/ttyACM0") == 1 and 10.3 < rig.origin_s < 12


def test_a_simplefoc_sketch_with_no_current_sensor_is_found_out(foc):
    assert "no current sensor" in findings(foc(has_current_sensor=False))
    assert "no current sensor" not in findings(foc())
    with pytest.raises(RigFailure, match=r'it has no current sensor, .* torque_mode = "voltage"'):
        foc(has_current_sensor=False).start()


@pytest.mark.parametrize("version", ["2.3.5", "2.4.0"])
def test_simplefocs_voltage_mode_is_a_duty_drive(foc, version):
    keys = VOLTAGE | {"rig.wheels.1.virtual_firmware": version}
    rig = foc(keys | SPINNING, has_current_sensor=False).start().run(0.3, 0.01)
    assert rig.rig.truth.motor_torque_nm[0] == approx(0.01, rel=0.05)
    assert rig.board.drives["M"].target == approx(10 * (0.01 / 0.06 + 120 / 335), rel=0.05)
    fault = {"kind": "effectiveness", "wheel": 1, "at_s": 0.6, "value": 0.5}
    summary = foc(keys | {"plant.faults": [fault]}, has_current_sensor=False).fly()
    assert summary["outcome"] == "ok", summary["reason"]
    assert [(alarm["device"], alarm["kind"]) for alarm in summary["alarms"]] == [("wheel1", "effectiveness")]
    assert summary["peak_error_deg"] == approx(90), "the probe must not work against the only wheel's braking"


def test_identify_measures_a_motor_in_voltage_mode(foc):
    config = foc(VOLTAGE | {"plant.stall_torque_nm": 0.05, "plant.no_load_speed_rpm": 2800}).config
    (found,) = identify(config, virtual=True, armed=False, host=SimulatedHost(config))
    assert (found.stall_torque_nm, found.no_load_speed_rpm) == approx((0.05, 2800), rel=0.05)


def test_voltage_mode_refuses_what_would_scale_or_clamp_its_volts(foc):
    with pytest.raises(RigFailure, match="voltage mode takes amperes once a phase resistance is set"):
        foc(VOLTAGE | {"rig.wheels.1.virtual_firmware": "2.3.5"}, phase_resistance_ohm=5.0).start()
    foc(VOLTAGE, phase_resistance_ohm=5.0).start()
    with pytest.raises(RigFailure, match="it clamps targets at 12 V"):
        foc(VOLTAGE | {"rig.wheels.1.voltage_v": 24}).start()


def test_an_estimated_current_is_warned_of_and_flies_on_what_identify_finds(foc):
    rig = foc({"rig.wheels.1.torque_mode": "estimated_current", "plant.friction_scale": 1})
    assert "looks like friction" in findings(rig)
    found = identify(rig.config, virtual=True, armed=False, speed_rpm=1000, host=SimulatedHost(rig.config))
    assert found[0].viscous_friction_nm_s == approx(2.3 * 3e-6, rel=0.1)
    measured = make_config(rig.config, suggested_keys(rig.config, found))
    assert type(rig)(measured, emulated=rig.config).fly()["alarms"] == []


@pytest.mark.parametrize(("version", "torque_nm"), [("2.4.0", 0.06), ("2.3.5", 0.09)])
def test_simplefocs_current_limit_is_warned_of_where_it_clamps(foc, version, torque_nm):
    rig = foc({"wheels.max_torque_nm": 0.09, "rig.wheels.1.virtual_firmware": version}).start().run(0.1, 0.09)
    assert rig.driven_nm == approx([torque_nm])
    assert any("clamps targets at 2 A" in text for text in rig.said("device_warning")) == (torque_nm < 0.09)


@pytest.mark.parametrize(("stated", "torque_nm"), [(False, 0.0), (True, -0.017)])
def test_a_simplefoc_driver_with_no_enable_pin_coasts_only_if_that_is_stated(foc, stated, torque_nm):
    key = "rig.wheels.1.has_enable_pin"
    rig = foc(SPINNING | {key: stated}, emulated={key: False}).start().run(0.1, 0.0)
    rig.rig.commands.power[:] = 0
    assert rig.run(0.06).driven_nm == approx([torque_nm], abs=1e-3)
