"""Writing a file for the user: whole or not at all, and never over one of theirs unasked."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from hil_configs.errors import InputError


def check_output(path: Path, overwrite: bool, inputs: Sequence[Path] = ()) -> None:
    """Refuse before the work, not after it."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give a file's name")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is the file being read; choose another name")
    if path.is_file() and not overwrite:
        raise InputError(f"{path}: exists already; choose another name, or add --overwrite")


@contextmanager
def new_text_file(path: Path, overwrite: bool) -> Iterator[TextIO]:
    check_output(path, overwrite)
    special = path.exists() and not path.is_file()  # a pipe or /dev/stdout must be written, not replaced
    target = path if special else path.resolve()
    partial = path if special else target.with_name(f".{target.name[:100]}.{os.getpid()}.partial")
    try:
        partial.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        if not special:
            partial.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place") from None
    finally:
        if not special:
            with suppress(OSError):
                partial.unlink()
