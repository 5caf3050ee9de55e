"""The sketch on an ATmega328P in simavr: `python -m benchmarks.firmware`. It needs what .ci/run installs."""

import math
import tempfile
from pathlib import Path

import numpy as np

from drivers.codecs.arduino import STREAM, request
from hil_configs import ConfigError, load_config
from sim_bridge.emulators.devices import EMULATORS
from tests.firmware.boards import ESC, FOUR_ENCODERS, NIDEC, PWM, STEPPER, board
from tests.firmware.machine import machine_code
from tests.firmware.test_machine_code import Stand
from tests.firmware.toolchain import Toolchain
from tests.serial.conftest import Bench


def sizes(toolchain):
    configs = {name: load_config(name) for name in ("bench_arduino", "bench_stepper")}
    for name, config in (configs | {"four kinds of drive": board(PWM, NIDEC, ESC, STEPPER)}).items():
        print(
            "{:22}{} bytes of flash, {} of RAM".format(
                name, *toolchain.flash_and_ram_bytes(toolchain.build(config))
            )
        )


def rates(toolchain, wheels, rates_hz):
    """Samples a second that reach the host, with every wheel commanded at its top speed."""
    EMULATORS["arduino"] = machine_code(toolchain.simulator, toolchain.build(board(*wheels)))
    for rate_hz in rates_hz:
        rig = Bench(board(*wheels, loop__rate_hz=rate_hz, plant__initial_wheel_speed_rpm=2500))
        rig.rig.rest = lambda: None
        try:
            rig.start().run(0.1, -1e-4)
        except ConfigError as error:
            print(f"{len(wheels)} wheels at {rate_hz} Hz: {error}")
            continue
        before = np.array([channel.samples for channel in rig.rig.channels])
        rig.run(1.0)
        fewest = min([each.samples for each in rig.rig.channels] - before)
        print(f"{len(wheels)} wheels at {rate_hz} Hz: {fewest} samples/s")


def stand(toolchain, config):
    built = machine_code(toolchain.simulator, toolchain.build(config))
    return Stand(built, config).run(0.3).run(0.01, request(STREAM, 0, 10_000))


def encoders(toolchain):
    rig = stand(toolchain, board(*FOUR_ENCODERS))
    for total_per_s in (4000, 12_000, 16_000, 20_000):
        pulses_per_s = total_per_s / 4 * np.array([0.985, 0.995, 1.005, 1.015])
        for motor, rate in zip(rig.motors, pulses_per_s, strict=True):
            motor.speed_rad_s = math.tau * rate / motor.settings.pulses_per_turn
        rig.run(0.05).reports.clear()
        edges = [
            [(each["count"], each["edge_us"]) for each in report["wheels"]] for report in rig.run(0.5).reports
        ]
        counts, spans_us = np.diff(edges, axis=0).T
        errors = (counts % 65536 / 2 / spans_us * 1e6).T / pulses_per_s - 1
        print(
            f"{total_per_s} pulses/s: {2 * len(edges)} reports/s, speeds out by {np.abs(errors).max():.2%} at most"
        )


def pulses(toolchain):
    rig = stand(toolchain, board(PWM, NIDEC, ESC, STEPPER)).drive(1000, 1000, -16384, 3000)
    rig.motors[0].speed_rad_s = 100.0
    widths_us = [1e6 * rig.run(0.022).board.cpu.high_s(ESC["pins"]["servo"]) for _ in range(50)][2:]
    print(
        f"a pulse of 1300 µs, beside a stepper and an encoder: {min(widths_us):.0f} to {max(widths_us):.0f} µs"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        tools = Toolchain(Path(folder))
        sizes(tools)
        rates(tools, [PWM], (100, 250, 300, 350, 400))
        rates(tools, FOUR_ENCODERS, (50, 150, 190, 200))
        encoders(tools)
        pulses(tools)
