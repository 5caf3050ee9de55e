"""`fsw firmware`: the sketch, with a config's pins, in a folder that the Arduino tools accept."""

import re
from pathlib import Path

from drivers.firmware import atmega328p
from drivers.firmware.wiring import Board, boards_of, header
from hil_configs.errors import ConfigError, InputError
from hil_configs.schema.config import Config

SOURCE = Path(__file__).parent / "sketch"
SKETCH_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,62}")  # the Arduino tools' rule


def choose_board(config: Config, port: str | None) -> Board:
    boards = boards_of(config.rig) if config.rig else {}
    if not boards:
        raise InputError(
            f'{config.name} has no device of kind = "arduino"; start from bench_arduino or bench_stepper'
        )
    if port is None and len(boards) == 1:
        return next(iter(boards.values()))
    if port not in boards:
        raise InputError(f"--port: say which board of {config.name} this is for: {', '.join(boards)}")
    return boards[port]


def write_sketch(
    config: Config, board: Board, folder: Path, *, larger_board: bool = False, overwrite: bool = False
) -> list[Path]:
    """The sketch's own file comes first."""
    if not larger_board and (objections := list(atmega328p.objections(config, board))):
        lines = [
            f"{config.name} does not fit an ATmega328P (for another chip, add --larger-board):",
            *objections,
        ]
        raise ConfigError("\n  ".join(lines))
    name = folder.resolve().name
    if not SKETCH_NAME.fullmatch(name):
        raise InputError(f"{folder}: the Arduino tools refuse this name; use letters, digits, _ and -")
    texts = {folder / f"{name}.ino": (SOURCE / "sketch.ino").read_text(), folder / "wiring.h": header(board)}
    texts |= {folder / path.name: path.read_text() for path in sorted(SOURCE.glob("*.h"))}
    if others := sorted(set(folder.glob("*.ino")) - texts.keys()):
        raise InputError(f"{others[0]}: another sketch is in this folder; choose an empty one")
    if not overwrite and (existing := [path for path in texts if path.exists()]):
        raise InputError(f"{existing[0]}: exists already; choose another folder, or add --overwrite")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            path.write_text(text)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}); choose another place") from None
    return list(texts)
