"""Every way out leaves every make of wheel without torque."""

import json
import math
import signal
import time

import numpy as np
import pytest
from pytest import approx

from drivers.serial.rig import SerialRig
from fsw.ground.bench.opening import open_bench
from hil_configs import InputError
from sim_bridge.emulators.hosts import SimulatedHost

PUSH = {"commands": [{"wheel_torque_nm": [0.004, -0.004, 0.004, -0.004]}], "fdd.kind": "none", "expect": {}}
# However slow the machine, nothing but the test ends the torque.
PATIENT = {
    "loop.rate_hz": 10,
    "safety.imu_timeout_s": 600,
    "safety.overrun_window_s": 600,
    "wheels.inertia_kg_m2": 0.02,
}


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def spinning(table, terminals, fsw):
    """`fsw run --arm` through pyserial, once all four makes are being driven."""

    def start(**changes):
        config = table(overrides=PUSH | PATIENT)
        server = terminals(config)
        lines = [
            'extends = "bench_vesc"',
            "[[commands]]",
            f"wheel_torque_nm = {config.commands[0].wheel_torque_nm}",
        ]
        for name, device in config.rig.devices.items():
            keys = device.model_dump(mode="json", exclude_defaults=True) | {"port": server.paths[device.port]}
            lines += ["[rig.imu]" if name == "imu" else "[[rig.wheels]]"]
            lines += [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
        (fsw.folder / "rig.toml").write_text("\n".join(lines))
        keys = PATIENT | {"fdd.kind": "none", "loop.priority": "false", "loop.duration_s": 600} | changes
        process = fsw.start(
            *("run", "rig.toml", "--arm", "--no-log", *(f"--set={key}={keys[key]}" for key in keys)),
            preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # even if we run under nohup
        )
        wait_for(
            lambda: all(motor.driven_nm for motor in server.devices.motors) or process.poll() is not None
        )
        assert process.poll() is None, process.communicate()
        return process, server

    return start


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal(spinning, name):
    process, server = spinning()
    process.send_signal(getattr(signal, name))
    out, err = process.communicate(timeout=300)
    assert not any(motor.on for motor in server.devices.motors)
    assert (
        "zero torque confirmed" in out and "wheel 3, wheel 4: no watchdog" in out and "Traceback" not in err
    )


def test_a_second_instance_is_refused_and_sigkill_leaves_the_watchdogs_to_act(spinning, fsw):
    process, server = spinning()
    refusal = fsw("run", "rig.toml", "--arm", "--no-log", "--set=loop.rate_hz=10", status=3).stderr
    assert f"wheel 1 on {server.paths['port1']}: the port is in use" in refusal
    wait_for(lambda: all(motor.driven_nm for motor in server.devices.motors))
    process.kill()
    process.communicate()
    odrive, vesc, *unguarded = server.devices.motors
    wait_for(lambda: not odrive.on and not vesc.on, 60)
    assert all(motor.driven_nm for motor in unguarded)  # as the warning says


def fail(loop):
    raise ZeroDivisionError


@pytest.mark.parametrize(("ending", "ends"), [("ok", lambda loop: loop.finish()), ("failed", fail)])
def test_the_end_of_the_run_or_an_exception(table, bench, ending, ends):
    rig = bench(table(overrides=PUSH))
    rig.fly(lambda loop: all(rig.driven_nm) and ends(loop))
    assert (rig.loop.ending, rig.loop.time_s < 1) == (ending, True)
    assert not any(motor.on for motor in rig.motors) and rig.said("wheels_stopped")
    assert rig.emulator(1).properties["axis0.config.enable_watchdog"] == 0


@pytest.mark.parametrize("broken", ["silent IMU", "last wheel will not arm"])
def test_a_failed_start_up_of_a_later_device(table, bench, broken):
    rig = bench(table("simplefoc", "nsp", "odrive", "vesc", overrides=PUSH))
    rig.emulator(1).drives["M"].target, rig.emulator(1).drives["M"].torque_type = 0.1, 2  # from a killed run
    if broken == "silent IMU":
        rig.emulator(5).receive = lambda data, now_s: []
    else:
        rig.emulator(4).local.fault, rig.emulator(4).local.fault_s = 3, math.inf
    summary = rig.fly()
    assert ("IMU on port5" if broken == "silent IMU" else "fault 3 (gate driver)") in summary["reason"]
    assert summary["ticks"] == 0 and not any(motor.on for motor in rig.motors)


def test_a_driver_that_raises_does_not_keep_the_others_running(table, bench):
    rig = bench(table()).start().run(0.1, 0.01)
    rig.rig.wheels[0].driver.torque = fail
    rig.rig.stop()
    assert (
        rig.driven_nm[1:] == [0, 0, 0]
        and "wheel 1: zero torque NOT confirmed" in rig.said("stop_unconfirmed")[0]
    )


def test_a_stop_that_cannot_be_confirmed_says_so(table, bench):
    rig = bench(table()).start().run(0.1, 0.01)
    rig.wires["port3"].plugged = False
    rig.wires["port4"].to_host = lambda frames, now_s: []  # it still hears
    rig.rig.stop()
    assert rig.driven_nm == approx([0, 0, 0.01, 0]) and not rig.said("wheels_stopped")
    assert [text[:7] for text in rig.said("stop_unconfirmed")] == ["wheel 3", "wheel 4"]


def test_a_stop_gets_through_a_rough_line(table, bench):
    for seed in range(8):
        rig = bench(table(overrides={"plant.seed": seed})).start().run(0.1, 0.01)
        for wire in rig.wires.values():
            wire.trouble = wire.trouble.model_copy(update={"corrupt_share": 0.15, "drop_share": 0.05})
        rig.rig.stop()
        assert rig.driven_nm == [0] * 4 and rig.said("wheels_stopped")


def test_no_torque_without_arming(table):
    with pytest.raises(InputError, match="--arm"):
        open_bench(table(), virtual=False, armed=False)
    rig = SerialRig(table(), armed=False, host=(host := SimulatedHost(table())))
    rig.start()
    rig.commands.power[:], rig.commands.torque_nm[:] = 1, 0.01
    for _ in range(20):
        rig.write(0.0)
        rig.idle(0.02)
        assert not any(motor.on for motor in host.devices.motors)


def test_commands_are_bounded_and_finite_whatever_the_loop_sends(table, bench):
    assert bench(table()).start().run(0.1, [math.nan, 9, -math.inf, -9]).driven_nm == approx(
        [0, 0.05, 0, -0.05], abs=1e-5
    )


def test_only_the_loop_feeds_the_watchdog(table, bench):
    rig = bench(table("odrive", "vesc")).start().run(0.1, 0.01)
    rig.rig.idle(1.2)  # ports are served, but the loop has hung
    assert rig.driven_nm == [0] * 4
    assert rig.run(0.2).driven_nm == approx([0.01] * 4) and not rig.measured.wheel_error.any()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rig.virtual.unplug": [{"device": "imu", "at_s": 0.3}]}, "no gyro sample"),
        ({"plant.initial_wheel_speed_rpm": [0, 5400, 0, 0]}, "wheel 2"),
        ({}, "deadlines missed"),
    ],
)
def test_safe_mode_disables_the_motors(table, bench, changes, cause):
    rig, when_safe = bench(table(overrides=PUSH | changes | {"loop.duration_s": 4})), []

    def each_tick(loop):
        when_safe[:] = [motor.on for motor in rig.motors]
        if not changes:
            rig.host.sleep(0.05)

    summary = rig.fly(each_tick)
    assert (summary["final_mode"], when_safe) == ("safe", [False] * 4) and cause in summary["reason"]


def test_spin_down_brakes_to_rest_but_gives_up_on_a_wheel_that_does_not_obey(table, bench):
    faults = [{"kind": "reversed", "wheel": 2, "at_s": 0}]
    keys = {
        "rig.on_exit": "spin_down",
        "plant.initial_wheel_speed_rpm": [900, 900, -900, 900],
        "plant.faults": faults,
    }
    rig = bench(table(overrides=keys)).start().run(0.1)
    rig.rig.stop()
    speeds_rpm = np.abs(rig.host.devices.truth().wheel_speed_rad_s) * 30 / math.pi
    assert speeds_rpm[[0, 2, 3]].max() < 20 and speeds_rpm[1] < 1100
    assert not any(motor.on for motor in rig.motors)


@pytest.mark.parametrize(("make", "outcome"), [("vesc", "ok"), ("simplefoc", "unreachable")])
def test_a_run_that_may_have_left_a_wheel_driven_is_no_success(table, bench, make, outcome):
    rig = bench(table(make, overrides=PUSH | {"loop.duration_s": 0.5}))

    def pull_the_cable(loop):
        rig.wires["port2"].plugged = loop.time_s < 0.3

    summary = rig.fly(pull_the_cable)
    assert summary["outcome"] == outcome and "wheel 2" in rig.said("stop_unconfirmed")[0]
