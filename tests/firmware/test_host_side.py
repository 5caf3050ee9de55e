"""The board's config keys, `fsw firmware`, and its drivers against its emulator. No toolchain is needed."""

import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from drivers.codecs import make_decoder
from drivers.errors import RigFailure
from drivers.firmware.tachometer import Tachometer
from drivers.firmware.write import choose_board, write_sketch
from fsw.ground.bench.checks import check_links
from fsw.ground.bench.identify import as_toml, identify, suggested_keys
from hil_configs import ConfigError, InputError, load_config, make_config
from hil_configs.loader import config_tables
from sim_bridge.emulators import arduino as emulated
from sim_bridge.emulators.hosts import SimulatedHost
from tests.firmware.boards import ESC, NIDEC, ONE_WAY, PWM, STEPPER, board

SAMPLE = Path(__file__).parents[1] / "samples" / "arduino_v1.json"
RPM = math.pi / 30


def wired(wheel, **pins):
    return wheel | {"pins": {use: pin for use, pin in (wheel["pins"] | pins).items() if pin is not None}}


def test_version_1_of_the_protocol_is_still_read_and_answered(bench, fsw, tmp_path):
    sample, emulator = json.loads(SAMPLE.read_text()), bench(board(PWM, STEPPER)).wires["board"].emulator
    for entry in sample["exchanges"]:
        assert b"".join(emulator.receive(bytes.fromhex(entry["request"]), 0.0)).hex() == entry["reply"]
    (tmp_path / "capture").write_bytes(b"noise" + bytes.fromhex(sample["report"]))
    assert fsw.json("decode", "arduino", "capture") == sample["decoded"]
    assert make_decoder("arduino").feed(emulated.frame(b"\x81\x00\x02 anything"))[0]["version"] == 2


def test_fsw_firmware_writes_a_sketch_and_says_how_to_upload_it(fsw, tmp_path):
    said = fsw("firmware", "bench_stepper", "my table/wheel_1").stdout
    assert "step 3, direction 4, enable 5 (active low)" in said
    assert (
        "arduino-cli compile --upload --fqbn arduino:avr:uno --port /dev/ttyACM0 'my table/wheel_1'" in said
    )
    folder = tmp_path / "my table" / "wheel_1"
    assert (folder / "wheel_1.ino").exists() and "ImuChip::Bno055" in (folder / "wiring.h").read_text()
    assert "add --overwrite" in fsw("firmware", "bench_arduino", folder, status=2).stderr


def test_a_sketch_needs_one_board_and_a_folder_of_its_own(tmp_path):
    with pytest.raises(InputError, match='no device of kind = "arduino"'):
        choose_board(load_config("bench_vesc"), None)
    config = board(PWM, rig__imu={"kind": "arduino", "port": "other", "chip": "bno055"})
    with pytest.raises(InputError, match=r"--port: .* board, other"):
        choose_board(config, None)
    (tmp_path / "blink.ino").touch()
    for folder, message in [(tmp_path, "another sketch"), (tmp_path / "a b", "refuse this name")]:
        with pytest.raises(InputError, match=message):
            write_sketch(config, choose_board(config, "other"), folder, overwrite=True)


@pytest.mark.parametrize(
    ("wheels", "message"),
    [
        ([wired(PWM, pwm=12)], r"wheels\[1\]\.pins\.pwm: 12 has no PWM"),
        ([wired(PWM, a=1)], "1 carries the serial port"),
        ([wired(PWM, b="a4")], "A4 carries the IMU's"),
        ([wired(PWM, a="A0", b=14)], r"14 is rig\.wheels\[1\]\.pins\.a already"),
        ([wired(PWM, b="A6")], "A6 is no digital pin"),
        ([wired(PWM, reverse=13)], "13 blinks at every reset"),
        ([wired(PWM, pwm=11), STEPPER], "11 loses its PWM"),
        ([wired(NIDEC, pwm=5)], "cannot have fast_pwm"),
        ([PWM | {"pulses_per_turn": 500}], "20833 pulses/s"),
    ],
)
def test_pins_that_an_uno_lacks_are_refused_but_for_a_larger_board(tmp_path, wheels, message):
    config = board(*wheels)
    with pytest.raises(ConfigError, match=message):
        write_sketch(config, choose_board(config, None), tmp_path / "sketch")
    write_sketch(config, choose_board(config, None), tmp_path / "sketch", larger_board=True)


@pytest.mark.parametrize(
    ("wheels", "keys", "message"),
    [
        ([wired(PWM, servo=5)], {}, "exactly one of pwm, servo and step"),
        ([wired(PWM, direction=None)], {}, "needs a direction pin"),
        ([wired(STEPPER, enable=None)], {}, "needs an enable pin"),
        ([wired(PWM, a="B7")], {}, "'B7' is not a pin"),
        ([wired(PWM, a=True)], {}, "True is not a pin"),
        ([PWM, wired(NIDEC, a="D9")], {}, "pin 9 of the board on board is used twice"),
        ([PWM | {"channel": 2}], {}, "skip a channel"),
        ([PWM | {"active_low": ["brake"]}], {}, r"active_low is about pins\.brake"),
        ([wired(ESC, a=2)], {}, r"pulses_per_turn and pins\.a go together"),
        ([ESC | {"pulse_us": [1500, 1000, 2000]}], {}, "full reverse, stop and full forward"),
        ([STEPPER | {"steps_per_turn": 3200}], {}, "133334 steps/s"),
        ([PWM], {"wheels__drive": "torque"}, 'takes a duty; write "duty"'),
        ([STEPPER], {"wheels__tachometer": True}, "wheel 1 has no pins.a"),
        ([STEPPER], {"rig__bench": "hybrid"}, "a hybrid bench needs the speed"),
        ([ONE_WAY], {"wheels__least_speed_rpm": 0}, "turns one way only"),
        ([STEPPER], {"wheels__least_speed_rpm": 9}, "is for a one-way ESC"),
        ([PWM], {"imu__attitude_from": "sensor"}, 'gives no attitude; write "gravity"'),
    ],
)
def test_a_wrong_description_is_refused_with_its_cure(bench, wheels, keys, message):
    with pytest.raises(ConfigError, match=message):
        bench(board(*wheels, **keys))


def test_a_boards_config_loads_back_as_it_was():
    config = board(PWM, NIDEC, ONE_WAY, STEPPER)
    assert make_config(json.loads(json.dumps(config_tables(config)))) == config


@pytest.mark.parametrize(
    ("uploaded", "quirk", "message"),
    [
        (board(wired(PWM, pwm=10)), {}, "wheel 1 on board: its sketch was written for other pins"),
        (board(PWM, imu="bno055"), {}, "IMU on board: its sketch was not written for a mpu6050 at 0x68"),
        (None, {"imu_state": emulated.NO_ANSWER}, "nothing answers at I²C address 0x68"),
        (None, {"imu_state": emulated.BUS_HUNG}, "the I²C bus hangs"),
        (None, {"guards": 0}, "a hung bus would leave the motors running"),
    ],
)
def test_a_board_that_cannot_fly_is_told_why(bench, uploaded, quirk, message):
    rig = bench(board(PWM), uploaded)
    vars(rig.wires["board"].emulator).update(quirk)
    with pytest.raises(RigFailure, match=message):
        rig.start()


def test_check_waits_for_the_bootloader_and_warns_of_a_clone_and_of_its_mounting(bench):
    config = board(PWM, NIDEC, rig__virtual__boot_s=2)
    host = SimulatedHost(make_config(config, {"rig.imu.mounting_wxyz": [0, 1, 0, 0]}))
    host.devices.wires["board"].emulator.chip_id = 0x98
    doubts = [each.text for each in check_links(config, virtual=True, host=host) if each.status != "ok"]
    for text, part in zip(
        doubts, ("with no enable pin", "0x98, so it is a clone", "-1.0] in body axes"), strict=True
    ):
        assert part in text


def test_a_table_that_will_not_keep_still_is_not_armed(bench):
    rig = bench(board(PWM))
    emulator = rig.wires["board"].emulator
    report = emulator.report
    emulator.report = lambda rate, force, now_s: report((0, 0, 0.01 * math.sin(2 * now_s)), force, now_s)
    with pytest.raises(RigFailure, match="the body keeps moving"):
        rig.start()
    assert emulator.wheels[0].state == emulated.DISARMED


def test_a_reset_a_stall_and_a_hung_bus_in_flight_are_named_and_got_over(bench):
    rig = bench(board(PWM)).start().run(0.2, 0.005)
    emulator = rig.wires["board"].emulator
    emulator.reset()
    assert not rig.run(0.05).motors[0].on
    assert rig.run(1.5).motors[0].on and rig.measured.rate_time_s > rig.time_s - 0.03
    rig.host.sleep(0.6)
    assert not rig.motors[0].on and rig.run(0.3).motors[0].on
    emulator.imu_state = emulated.BUS_HUNG
    assert "the I²C bus hangs" in rig.run(0.1).said("device_warning")[-1]
    assert rig.measured.rate_time_s < rig.time_s - 0.08 < rig.measured.wheel_time_s[0]


def test_a_failed_accelerometer_goes_stale_while_the_gyro_goes_on(bench):
    rig = bench(board(PWM, plant__faults=[{"kind": "attitude_lost", "at_s": 0.1}])).start().run(0.3)
    assert rig.measured.specific_force_time_s < 0.1 and rig.measured.rate_time_s > 0.28


def test_a_cut_out_for_overspeed_is_an_error_of_that_wheel(bench):
    rig = bench(board(PWM, wheels__max_speed_rpm=300), board(PWM)).start().run(1.0, 0.015)
    assert rig.measured.wheel_error[0] and "cut it out for overspeed" in rig.said("device_error")[0]
    assert 345 < rig.rig.truth.wheel_speed_rad_s[0] / RPM + 15 < 450 and not rig.motors[0].on


def test_the_tachometer_survives_the_wrap_of_its_count_and_its_clock():
    tachometer, wrap_us = Tachometer(100, timeout_s=0.5), 2**32
    assert tachometer.read(wrap_us - 4000, 65530, wrap_us - 5000) is None
    assert tachometer.read(6000, 14, 5000) == approx((10 * math.tau / 100 / 0.01, 0.0045))
    assert tachometer.read(16_000, 14, 5000)[0] == approx(1.1 * math.tau / 100 / 0.01)  # an edge is overdue
    assert tachometer.read(26_000, 12, 25_000)[0] == 0  # it has turned back
    for now_us in (400_000, 800_000):
        tachometer.read(now_us, 12, 25_000)
    assert tachometer.read(810_000, 12, 805_000)[0] == 0  # at rest, it trembles on an edge


@pytest.mark.parametrize("wheel", [PWM, NIDEC | {"pulses_per_turn": 42}], ids=["quadrature", "one line"])
def test_speeds_are_right_in_size_sign_and_time_through_zero(bench, wheel):
    rig = bench(board(wheel, rig__wheel_sign=-1, rig__virtual__corrupt_share=0.01)).start()
    truth, rows = rig.rig.truth, []
    for seconds, torque_nm in [(1.0, 0.012), (2.0, -0.012), (1.5, 0.012)]:
        for _ in rig.ticks(seconds, torque_nm):
            rows.append(
                (
                    truth.time_s,
                    truth.wheel_speed_rad_s[0],
                    rig.measured.wheel_time_s[0],
                    rig.measured.wheel_speed_rad_s[0],
                )
            )
    times_s, true_rad_s, stamps_s, read_rad_s = np.transpose(rows)
    errors_rad_s = (read_rad_s - np.interp(stamps_s, times_s, true_rad_s))[np.abs(true_rad_s) > 15]
    assert true_rad_s.min() < -50 and np.abs(errors_rad_s).max() < 1


@pytest.mark.parametrize("angle_deg", [45, -45])
def test_a_one_way_esc_slews_the_table_and_stays_above_its_least_speed(bench, angle_deg):
    keys = {"plant__initial_wheel_speed_rpm": 600, "wheels__braking_share": 0.5, "loop__duration_s": 18}
    keys["commands"] = [{"at_s": 0, "point": {"axis": "z", "angle_deg": angle_deg}}]
    speeds_rpm = []
    summary = bench(board(ONE_WAY, **keys)).fly(
        lambda loop: speeds_rpm.append(loop.rig.truth.wheel_speed_rad_s[0] / RPM)
    )
    assert min(speeds_rpm) > 385 and summary["pointing"]["final_error_deg"] < 0.5
    assert [alarm for alarm in summary["alarms"] if alarm["device"] != "imu"] == []


@pytest.mark.parametrize("wheel", [PWM, STEPPER], ids=["duty", "steps"])
def test_a_fault_is_acted_out_on_a_drive_that_takes_no_torque(bench, wheel):
    fault = {"kind": "effectiveness", "wheel": 1, "at_s": 0, "value": 0.5}
    rig = bench(board(wheel, rig__faults=[fault], plant__friction_scale=0, wheels__speed_loop_hz=20)).start()
    rig.rig.commands.setpoint[:] = 0.9
    assert rig.run(1.0, 0.01).rig.truth.wheel_speed_rad_s[0] == approx(0.005 / 2e-4, rel=0.05)


def test_duty_wheels_are_spun_down(bench):
    rig = bench(board(PWM, rig__on_exit="spin_down")).start().run(1.0, 0.015)
    rig.rig.stop()
    assert abs(rig.host.devices.truth().wheel_speed_rad_s[0]) < 2 and not rig.motors[0].on


def measure(config, **options):
    return identify(config, virtual=True, armed=False, host=SimulatedHost(config), **options)


TRUTH = {"stall_torque_nm": 0.045, "no_load_speed_rpm": 3000, "dead_band_nm": 0.002, "braking_share": 0.7}


@pytest.mark.parametrize(
    ("wheel", "keys", "expected"),
    [
        (PWM, {"plant__torque_scale": -1}, {"torque_scale": -1, "wheel_sign": 1}),
        (PWM, {"rig__virtual__wheel_sign": -1}, {"torque_scale": 1, "wheel_sign": -1}),
        (ESC, {"rig__virtual__wheel_sign": -1}, {"torque_scale": None, "wheel_sign": -1}),
    ],
    ids=["motor reversed", "mounted the other way", "no tachometer"],
)
def test_identify_finds_a_duty_drives_figures_from_wrong_guesses(wheel, keys, expected):
    config = board(wheel, plant__inertia_scale=1, **keys, **{f"plant__{key}": TRUTH[key] for key in TRUTH})
    (found,) = measured = measure(config)
    assert {key: getattr(found, key) for key in TRUTH} == approx(TRUTH, rel=0.06)
    assert {key: getattr(found, key) for key in expected} == expected and found.reversed
    assert found.coulomb_friction_nm == approx(6e-4, rel=0.1) and found.stribeck_friction_nm is None
    assert make_config(config, suggested_keys(config, measured)).imu.gyro_noise_deg_s == approx(0.05, rel=0.2)


def test_identify_measures_a_one_way_esc_above_its_least_speed():
    (found,) = measure(board(ONE_WAY, plant__stall_torque_nm=0.05), speed_rpm=300)
    assert (found.stall_torque_nm, found.no_load_speed_rpm) == approx((0.05, 4000), rel=0.05)


def test_identify_finds_the_bodys_inertia_and_the_sign_from_a_stepper():
    config = load_config("bench_stepper", {"plant.faults": [], "rig.virtual.wheel_sign": -1})
    keys = suggested_keys(config, measure(config))
    assert keys["rig"]["wheel_sign"] == [-1] and keys["spacecraft"]["inertia_kg_m2"][2][2] == approx(
        0.0105, rel=0.01
    )


def test_identify_says_how_to_balance_a_table_and_how_long_it_can_be_held(bench):
    keys = {"plant.faults": [], "loop.rate_hz": 50, "plant.table_imbalance_kg_m": [2e-3, -1e-3, -1e-2]}
    config = load_config("bench_vesc", keys | {"loop.priority": False})
    found = measure(config, wheels=[1, 2])
    assert found.balance.move_mm == approx([-20, 10, 100], rel=0.03)
    printed = as_toml(config, found, "bench_vesc")
    assert "mm along -x, " in printed and "hold it level for 16 s" in printed and tomllib.loads(printed)
    assert found.balance.holds_tilt_s == approx(0.342 / (0.0216 + 0.017), rel=0.05)

    # The promise is of the worst direction, so the wheels must last at least that long.
    held = make_config(
        config, {"commands": [], "loop.duration_s": found.balance.holds_level_s, "fdd.kind": "none"}
    )
    rig = bench(held)
    rig.fly()
    assert rig.rig.truth.attitude_wxyz[0] > math.cos(math.radians(1))
    assert np.abs(rig.rig.truth.wheel_speed_rad_s).max() > 0.7 * 5000 * RPM
    assert measure(load_config("bench_stepper", {"plant.faults": []})).balance is None  # it cannot tilt


@pytest.mark.parametrize("name", ["bench_arduino", "bench_stepper"])
def test_with_what_identify_finds_the_fault_is_named_and_rest_raises_no_alarm(bench, name):
    config = load_config(name, {"loop.priority": False})
    measured = make_config(config, suggested_keys(config, measure(make_config(config, {"plant.faults": []}))))
    summary, fault = bench(measured).fly(), config.plant.faults[0]
    assert summary["outcome"] == "ok", summary["reason"]
    assert [(alarm["device"], alarm["kind"]) for alarm in summary["alarms"]] == [(fault.device, fault.kind)]
    assert summary["pointing"]["final_error_deg"] < 0.5  # the gyro's drift, and nothing from the fault
    resting = make_config(measured, {"plant.faults": [], "commands": [], "loop.duration_s": 60})
    assert bench(resting).fly()["alarms"] == []
