import shlex
from pathlib import Path
from typing import Annotated

import typer

from fsw.cli._options import ConfigArgument, JsonOption, OverwriteOption, SetOption, print_json


def command(
    config: ConfigArgument,
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to write the sketch.")],
    port: Annotated[
        str | None, typer.Option("--port", metavar="PORT", help="Which board, if the config has several.")
    ] = None,
    larger_board: Annotated[
        bool, typer.Option("--larger-board", help="Do not hold the pins to those of an Uno or a Nano.")
    ] = False,
    overwrite: OverwriteOption = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write the Arduino sketch with a config's pins, and say how to upload it."""
    from drivers.firmware.write import choose_board, write_sketch
    from fsw.ground.terminal.screen import printable
    from hil_configs import load_config

    loaded = load_config(config, overrides or ())
    board = choose_board(loaded, port)
    files = write_sketch(loaded, board, folder, larger_board=larger_board, overwrite=overwrite)
    name = "YOUR:BOARD:NAME" if larger_board else "arduino:avr:uno"
    upload = shlex.join(
        ["arduino-cli", "compile", "--upload", "--fqbn", name, "--port", board.port, str(folder)]
    )
    if as_json:
        print_json({"version": 1, "port": board.port, "files": list(map(str, files)), "upload": upload})
        return
    lines = [f"Wrote {files[0]}, for this wiring:"]
    for number, wheel in board.wheels.items():
        assert wheel.pins
        low = wheel.active_low or ()
        pins = (f"{use} {pin}{' (active low)' * (use in low)}" for use, pin in wheel.pins.used.items())
        lines.append(f"  wheel {number}: {', '.join(pins)}")
    if board.imu:
        lines.append(f"  {board.imu.chip}: SDA and SCL{'' if larger_board else ', which are A4 and A5'}")
    lines += [
        "Switch the motors' supply off. Pins float during an upload, so give each output a resistor to its idle level.",
        f"Open {files[0].name} in the Arduino IDE and press Upload, or:",
        f"  {upload}",
        f"Then: fsw check {config}",
    ]
    print("\n".join(map(printable, lines)))
