"""Rows of time, command and speed, kept in a temporary file so that a recording's length costs no memory."""

import tempfile
import weakref
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hil_configs.errors import InputError

Floats = NDArray[np.float64]

TIME, COMMAND, SPEED = range(3)  # the columns of a row
ROW_BYTES = 3 * 8
BLOCK_ROWS = 1 << 16  # handled at a time: NumPy's overhead vanishes, and memory stays at a few MB
IN_MEMORY_BYTES = 4 << 20  # a short recording never reaches the disk


class Spool:
    def __init__(self) -> None:
        self.row_count = 0
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115 (it lives as long as we do)
        weakref.finalize(self, self._file.close)

    def append(self, rows: Floats) -> None:
        try:
            self._file.seek(self.row_count * ROW_BYTES)
            self._file.write(rows.tobytes())
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: cannot hold the rows read ({error.strerror}); set TMPDIR to a larger disk"
            ) from None
        self.row_count += len(rows)

    def read(self, start: int, stop: int) -> Floats:
        self._file.seek(start * ROW_BYTES)
        return np.frombuffer(self._file.read((stop - start) * ROW_BYTES)).reshape(-1, 3).copy()

    def blocks(self) -> Iterator[Floats]:
        for start in range(0, self.row_count, BLOCK_ROWS):
            yield self.read(start, start + BLOCK_ROWS)

    def reversed(self) -> "Spool":
        other = Spool()
        for stop in range(self.row_count, 0, -BLOCK_ROWS):
            other.append(self.read(max(stop - BLOCK_ROWS, 0), stop)[::-1])
        return other

    @property
    def span_s(self) -> tuple[float, float]:
        """The times of the first and the last row."""
        return float(self.read(0, 1)[0, TIME]), float(self.read(self.row_count - 1, self.row_count)[0, TIME])
