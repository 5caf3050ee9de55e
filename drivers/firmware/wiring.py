"""A board's wiring, from a config to the sketch's wiring.h."""

from binascii import crc_hqx
from dataclasses import dataclass

from hil_configs.schema.rig import Rig, RigImu, RigWheel

KIND = "arduino"
DEFAULT_PULSE_US = (1000, 1500, 2000)
DEFAULT_ADDRESSES = {"mpu6050": 0x68, "bno055": 0x28}


@dataclass(frozen=True)
class Board:
    port: str
    baud: int
    wheels: dict[int, RigWheel]  # by their numbers on the rig, in the order of their channels
    imu: RigImu | None


def boards_of(rig: Rig) -> dict[str, Board]:
    """By port."""
    boards = {}
    for port, names in rig.ports.items():
        if (first := rig.devices[names[0]]).kind == KIND:
            wheels = [(number, wheel) for number, wheel in enumerate(rig.wheels, 1) if wheel.port == port]
            wheels.sort(key=lambda numbered: numbered[1].channel or 1)
            boards[port] = Board(port, first.baud, dict(wheels), rig.imu if "imu" in names else None)
    return boards


def imu_address(imu: RigImu) -> int:
    assert imu.chip
    return imu.i2c_address or DEFAULT_ADDRESSES[imu.chip]


def _fields(wheel: RigWheel) -> str:
    """As `WheelWiring` has them, in types.h."""
    assert wheel.pins
    used, output = wheel.pins.used, wheel.pins.output
    outputs = [
        f"{{{used.get(name, 'NO_PIN')}, {str(name in (wheel.active_low or ())).lower()}}}"
        for name in (output, "direction", "reverse", "enable", "brake")
    ]
    inputs = [used.get(name, "NO_PIN") for name in ("a", "b")]
    rest = [*(wheel.pulse_us or DEFAULT_PULSE_US), str(bool(wheel.fast_pwm)).lower()]
    return ", ".join(map(str, [f"Output::{output.title()}", *outputs, *inputs, *rest]))


def digest_of(wheel: RigWheel) -> int:
    """Never 0, which is what firmware with no such wiring reports."""
    return crc_hqx(_fields(wheel).encode(), 0xFFFF) or 1


def header(board: Board) -> str:
    rows = [
        f"    {{{_fields(wheel)}, {digest_of(wheel):#06x}}},  // wheel {number}"
        for number, wheel in board.wheels.items()
    ]
    chip, address = (str(board.imu.chip), imu_address(board.imu)) if board.imu else ("none", 0)
    lines = [
        "// Written by `fsw firmware`. Change the config and run that again: the host checks that they agree.",
        "#pragma once",
        "",
        "#include <Arduino.h>",
        "",
        '#include "types.h"',
        "",
        f"static const uint32_t BAUD = {board.baud};",
        f"static const ImuChip IMU_CHIP = ImuChip::{chip.capitalize()};",
        f"static const uint8_t IMU_ADDRESS = {address:#04x};",
        f"static const uint8_t WHEEL_COUNT = {len(rows)};",
        "",
        "// output; {pin, active low} of signal, direction, reverse, enable, brake; a, b; pulses; fast PWM; digest",
        "static const WheelWiring WHEELS[MAX_WHEELS] = {",
        *rows,
        "};",
    ]
    return "\n".join(lines) + "\n"
