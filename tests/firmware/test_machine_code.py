"""The sketch, built for an ATmega328P and run in simavr."""

import json
import math
import random
import tomllib

import numpy as np
import pytest
from pytest import approx

from drivers.codecs import arduino, make_decoder
from drivers.codecs.arduino import ARM, DISARM, HELLO, SET, STREAM, request
from drivers.firmware.atmega328p import MOST_PULSES_PER_S
from hil_configs import load_config, shipped_configs
from hil_configs.schema.faults import Fault
from sim_bridge.emulators.arduino import ArduinoEmulator
from sim_bridge.emulators.base import Motor
from sim_bridge.emulators.devices import EMULATORS, EmulatedDevices
from tests.firmware.boards import ESC, FOUR_ENCODERS, NIDEC, ONE_WAY, PWM, STEPPER, board
from tests.firmware.in_step import Command
from tests.firmware.machine import machine_code

FELT = (0.1, -0.2, 0.3), (1.0, -2.0, 9.5)  # rad/s and m/s²
STEP_S = 0.002


class Stand:
    """A board or its emulator alone, with rotors that turn as they are told to."""

    def __init__(self, make, config):
        self.motors = [Motor(wheel) for wheel in config.rig.wheels]
        self.board, self.time_s = make(self.motors, config.rig.imu), 0.0
        self._decoder, self.replies, self.reports = make_decoder("arduino"), [], []

    def run(self, seconds, data=b""):
        sent = self.board.receive(data, self.time_s)
        for _ in range(math.ceil(seconds / STEP_S)):
            self.time_s += STEP_S
            sent += self.board.report(*FELT, self.time_s)
        for frame in self._decoder.feed(b"".join(sent)):
            (self.reports if frame["type"] == "report" else self.replies).append(frame)
        return self

    def drive(self, *levels, timeout_ms=30_000, limit_per_s=10_000):
        for channel, level in enumerate(levels, 1):
            self.run(
                0.01, request(ARM, 0, channel, timeout_ms, limit_per_s) + request(SET, 0, channel, level)
            )
        return self

    @property
    def states(self):
        return [wheel["state"] for wheel in self.reports[-1]["wheels"]]

    @property
    def outputs(self):
        return [motor.setpoint if motor.on else None for motor in self.motors]


@pytest.fixture(scope="module")
def stand(toolchain):
    def make(config, *flags):
        built = machine_code(toolchain.simulator, toolchain.build(config, *flags))
        return Stand(built, config).run(0.01).run(0.01, request(STREAM, 0, 10_000))

    return make


@pytest.fixture
def flashed(toolchain, monkeypatch):
    """flashed(config) puts the machine code in the emulator's place."""

    def flash(config):
        monkeypatch.setitem(EMULATORS, "arduino", machine_code(toolchain.simulator, toolchain.build(config)))
        return config

    return flash


def test_the_largest_sketch_leaves_room_on_an_atmega328p(toolchain):
    flash_bytes, ram_bytes = toolchain.flash_and_ram_bytes(toolchain.build(board(PWM, NIDEC, ESC, STEPPER)))
    assert flash_bytes < 30_720 / 2 and ram_bytes < 2048 / 2  # a Nano's; the stack needs its share of the RAM


def test_the_emulator_and_the_machine_code_give_the_same_answers(stand):
    config, chance = board(PWM, NIDEC, ESC, STEPPER), random.Random(1)
    both = stand(config), Stand(ArduinoEmulator, config).run(0.01).run(0.01, request(STREAM, 0, 10_000))

    def a_request():
        channel, sequence = chance.choice([0, 1, 2, 3, 4, 1, 2, 3, 4, 5]), chance.choice([0xC0, 0xDB, 7])
        limits = chance.choice([0, 20_000, 30_000, 30_001]), chance.choice([0, 9000, 10_000, 10_001])
        return chance.choice(
            [
                request(HELLO, sequence),
                request(STREAM, sequence, chance.choice([0, 1999, 40_000])),
                request(DISARM, sequence, channel),
                arduino.encode(
                    chance.randrange(8), sequence, chance.randbytes(chance.choice([0, 4, 46, 47]))
                ),
                *3 * [request(ARM, sequence, channel, *limits)],
                *3 * [request(SET, sequence, channel, chance.randint(-32768, 32767))],
            ]
        )

    def damaged(data):
        at = chance.randrange(len(data))
        flipped = bytes([data[at] ^ 1 << chance.randrange(8)])
        return (
            data[:at] + chance.choice([flipped, b"", b"\xdb", b"\xc0", chance.randbytes(3)]) + data[at + 1 :]
        )

    states = set()
    for _ in range(10):
        for _ in range(50):
            data = damaged(a_request()) if chance.random() < 0.4 else a_request()
            for each in both:
                each.run(len(data) * 10 / 115_200 + 0.001, data)
        real, emulated = (each.run(0.07, request(STREAM, 0, 20_000)) for each in both)
        assert real.replies == emulated.replies and real.states == emulated.states
        # Pins that give no duty or no steps do not say whether the motor is on. A pulse is right to a few µs.
        for mine, theirs, doubt in zip(real.outputs, emulated.outputs, (1e-9, 1e-9, 0.02, 1.0), strict=True):
            assert (mine or 0.0) == approx(theirs or 0.0, abs=doubt, rel=doubt / 100)
        states |= set(real.states)
    assert {frame.get("result") for frame in real.replies} == {None, *arduino.RESULTS} - {"too fast"}
    assert states >= {"armed", "disarmed"}
    for key in ("imu_state", "chip_id", "gyro_counts", "accelerometer_counts"):
        assert real.reports[-1][key] == emulated.reports[-1][key]


@pytest.mark.parametrize("flags", [(), ("-DGYROSTAT_PORTABLE",)], ids=["atmega328p", "portable api alone"])
def test_each_drive_is_off_until_it_is_armed_and_then_follows_its_level(stand, flags):
    rig = stand(board(PWM, NIDEC, ESC, STEPPER, imu="bno055"), *flags)
    cpu = rig.board.cpu
    rig.run(0.35, b"".join(request(SET, 0, channel, 20_000) for channel in (1, 2, 3, 4)))
    assert [cpu.mean_level(pin) for pin in (9, 7, 8, 10, 12, 17)] == [0, 0, 0, 1, 0, 1]  # the Nidec is braked
    assert cpu.high_s(5) == approx(1500e-6, abs=6e-6) and cpu.rises(15) == 0

    rig.drive(16384, -8192, -16384, 3277)
    rig.motors[0].speed_rad_s, rig.motors[1].speed_rad_s = -math.tau, 10 * math.tau
    steps, counts = cpu.rises(15), [wheel["count"] for wheel in rig.run(0.0).reports[-1]["wheels"]]
    rig.run(0.3)
    assert [cpu.mean_level(pin) for pin in (9, 7, 8, 10, 11, 12)] == approx(
        [128 / 255, 1, 0, 191 / 255, 0, 1]
    )
    assert cpu.high_s(5) == approx(1300e-6, abs=6e-6)
    assert cpu.rises(15) - steps == approx(300, abs=3) and [cpu.mean_level(pin) for pin in (16, 17)] == [1, 0]
    report = rig.reports[-1]
    assert [wheel["count"] for wheel in report["wheels"][:2]] == approx([65536 + counts[0] - 60, 36], abs=5)
    assert (report["imu_state"], report["accelerometer_counts"]) == ("ready", [100, -200, 950])


def test_the_board_cuts_out_an_overspeed_by_itself(stand):
    config = board(PWM, NIDEC)
    for rig in (stand(config), Stand(ArduinoEmulator, config).run(0.0, request(STREAM, 0, 10_000))):
        rig.motors[0].speed_rad_s = -0.97 * 50 * math.tau
        assert rig.drive(-30_000, 1000).run(0.15).states == ["armed", "armed"]
        rig.motors[0].speed_rad_s = -1.03 * 50 * math.tau
        assert rig.run(0.11).states == ["overspeed", "armed"] and rig.outputs[0] is None
        assert rig.drive(-30_000).replies[-1]["result"] == "too fast" and rig.outputs[0] is None


def test_a_hung_bus_does_not_hold_up_the_time_out_and_the_imu_comes_back(stand):
    rig = stand(board(PWM)).run(0.3)
    assert rig.reports[-1]["imu_state"] == "ready"
    rig.board.cpu.wired.bus_hangs = 1
    assert rig.drive(20_000, timeout_ms=100).run(0.08).outputs[0] > 0.6
    assert rig.run(0.02).outputs == [None]
    assert rig.run(0.02).states == ["timed out"] and rig.reports[-1]["imu_state"] == "bus hung"

    rig.board.cpu.wired.bus_hangs, rig.board.cpu.wired.i2c_address = 0, 0x69
    assert rig.run(0.06).reports[-1]["imu_state"] == "no answer"
    rig.board.cpu.wired.i2c_address = 0x68
    assert rig.run(0.3).reports[-1]["imu_state"] == "ready"
    rig.board.power_up_imu()  # a dip in its supply
    assert rig.run(0.03).reports[-1]["imu_state"] == "starting"
    assert rig.run(0.3).reports[-1]["gyro_counts"] == approx([251, -679, 1172], abs=1)


def test_the_hardware_watchdog_ends_a_hang(stand):
    rig = stand(board(PWM)).drive(20_000)
    rig.board.cpu.hang()
    assert rig.run(0.1).outputs[0] > 0.6
    assert rig.run(0.04).outputs == [None]
    assert rig.run(0.05).run(0.03, request(STREAM, 0, 10_000)).states == ["after reset"]


@pytest.mark.parametrize(("wheels", "rate_hz"), [([PWM], 250), (FOUR_ENCODERS, 150)], ids=["one", "four"])
def test_the_rate_that_it_holds_at_top_speed(flashed, bench, wheels, rate_hz):
    config = board(
        *wheels, loop__rate_hz=rate_hz, plant__initial_wheel_speed_rpm=2500, plant__friction_scale=0
    )
    assert (
        len(wheels) == 1 or sum(wheel["pulses_per_turn"] for wheel in wheels) * 2500 / 60 == MOST_PULSES_PER_S
    )
    rig = bench(flashed(config))
    rig.rig.rest = lambda: None  # two seconds saved
    rig.start().run(0.1, -1e-4)
    channels, errors_rad_s = rig.rig.channels, []
    before = [channel.samples for channel in channels]
    for _ in rig.ticks(1.0):
        errors_rad_s.append(rig.measured.wheel_speed_rad_s - rig.rig.truth.wheel_speed_rad_s)
    assert [each.samples - count for each, count in zip(channels, before, strict=True)] == approx(
        [rate_hz] * len(channels), abs=2
    )
    assert np.abs(errors_rad_s).max() < 0.01 * 262 and all(motor.on for motor in rig.motors)
    assert rig.rig.links[0].decoder.skipped_bytes == 0


def test_a_stepper_and_a_bno055_fly_a_slew(flashed, bench):
    config = load_config("bench_stepper", {"plant.faults": [], "loop.duration_s": 8, "loop.priority": False})
    summary = bench(flashed(config)).fly()
    assert summary["outcome"] == "ok", summary["reason"]


def test_a_one_way_esc_is_run_up_and_never_driven_below_its_least_speed(flashed, bench):
    rig = bench(flashed(board(ONE_WAY)))
    rig.rig.rest = lambda: None
    rig.start().run(0.2, -0.01)
    assert rig.rig.host.devices.wires["board"].emulator.cpu.high_s(6) == approx(1100e-6, abs=6e-6)
    assert rig.run(0.5).measured.wheel_speed_rad_s[0] == approx(rig.rig.truth.wheel_speed_rad_s[0], rel=0.1)


@pytest.fixture
def table(flashed, tmp_path):
    """`bench_arduino` with its board on a pseudo-terminal, and a config of our own, rig.toml, that names it."""
    pytest.importorskip("termios")
    from sim_bridge.emulators.terminals import Terminal

    text = shipped_configs()["bench_arduino"].read_text().partition("[expect]")[0]
    (tmp_path / "rig.toml").write_text(text.replace("/dev/ttyACM0", str(tmp_path / "tty")))
    devices = EmulatedDevices(flashed(load_config("bench_arduino", {"plant.faults": []})), now_s=0.0)
    devices.begin(0.0)
    terminal, commands = Terminal(*devices.wires.values(), tmp_path / "tty"), []

    def start(*arguments):
        commands.append(Command(devices, terminal, tmp_path, *arguments, "--set", "loop.priority=false"))
        return commands[-1]

    devices.start = start
    yield devices
    for command in commands:
        command.kill()
    terminal.close()


def test_the_commands_check_identify_and_fly_it_through_a_fault(table, tmp_path):
    checked = table.start("check", "rig.toml").output()
    for line in (
        "MPU-6050 on our sketch",
        "streams 100 samples/s",
        "wheel 2: its watchdog fires",
        "at rest, the gyro",
    ):
        assert line in checked
    assert "warning" not in checked and not table.truth().wheel_speed_rad_s.any()

    measured = table.start("identify", "rig.toml", "--arm", "--wheel", "1").output()
    (tmp_path / "measured.toml").write_text(measured)
    found = [
        tomllib.loads(measured)["wheels"][key][0]
        for key in ("stall_torque_nm", "no_load_speed_rpm", "dead_band_nm")
    ]
    assert found == [approx(0.06, rel=0.03), approx(4000, rel=0.05), approx(6e-4, rel=0.4)]

    def heading_deg():
        w, _, _, z = table.truth().attitude_wxyz
        return math.degrees(2 * math.atan2(z, w))

    run = table.start("run", "measured.toml", "--arm", "--no-log", "--json", "--set", "loop.duration_s=7")
    run.serve(until=lambda: table.motors[1].on)
    began_deg = heading_deg()
    table.inject(Fault(kind="dead", wheel=2, at_s=table.now_s + 0.6))
    summary = json.loads(run.output())
    assert [(alarm["device"], alarm["kind"]) for alarm in summary["alarms"]] == [("wheel2", "dead")]
    assert heading_deg() - began_deg == approx(90, abs=0.5) and not any(motor.on for motor in table.motors)


def test_after_sigkill_the_pins_stop_the_motors_within_the_time_out(table):
    run = table.start("run", "rig.toml", "--arm", "--no-log")
    run.serve(until=lambda: abs(table.motors[0].speed_rad_s) > 10)
    run.kill()
    killed_s = table.now_s
    table.advance(killed_s + 0.48)
    assert all(motor.on and motor.setpoint for motor in table.motors)
    table.advance(killed_s + 0.5 + 2 * STEP_S)  # the last command was on the wire
    cpu = next(iter(table.wires.values())).emulator.cpu
    assert [cpu.mean_level(pin) for pin in (7, 8, 9, 10, 11, 12)] == 6 * [0]
