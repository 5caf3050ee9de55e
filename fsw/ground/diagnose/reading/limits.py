"""How large a file may be. It is refused before it is read."""

from pathlib import Path

from hil_configs.errors import InputError

MOST_STREAMED_BYTES = 4_000_000_000  # text and logs need no memory, but this much takes many minutes
MOST_UNPACKED_BYTES = 500_000_000  # workbooks and MATLAB files are held in memory whole


def check_size(path: Path, size: int, most: int, what: str) -> None:
    if size > most:
        cure = "split it" if most == MOST_STREAMED_BYTES else "save the columns that matter as CSV"
        raise InputError(
            f"{path}: holds {size / 1e6:,.0f} MB, and {what} may hold {most / 1e6:,.0f} MB; {cure}"
        )
