"""A MATLAB file as tables: the vectors and matrices of one length are the columns of one table."""

import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, whosmat

from fsw.ground.diagnose.reading.limits import MOST_UNPACKED_BYTES, check_size
from fsw.ground.diagnose.reading.options import ReadOptions
from fsw.ground.diagnose.reading.spool import BLOCK_ROWS
from fsw.ground.diagnose.reading.table import SAMPLE_ROWS, Block, Column, Table, Tally
from hil_configs.errors import InputError

FEWEST_ROWS = 5  # anything shorter is a parameter, such as a quaternion or an inertia
MOST_COLUMNS = 200  # anything wider is an image or a grid
DOUBLE_BYTES = 8

Variables = dict[str, NDArray[Any]]  # each with one row for each moment


def open_matlab(path: Path, options: ReadOptions) -> list[Table]:
    variables = dict(_arrays("", _load(path)))
    if not variables:
        raise InputError(
            f"{path}: has no vectors or matrices of numbers. Tables, timetables and timeseries cannot be read; "
            "export them with writetable, or save their columns as plain arrays"
        )
    if (wanted := options.variable) is not None:
        chosen = {name: array for name, array in variables.items() if f"{name}.".startswith(f"{wanted}.")}
        if not chosen:
            raise InputError(
                f"{path}: has no variable {wanted!r}; give --variable one of {', '.join(variables)}"
            )
        variables = chosen
    lengths = sorted({len(array) for array in variables.values()}, reverse=True)
    groups = [{name: array for name, array in variables.items() if len(array) == size} for size in lengths]
    return [_table(path, group, is_alone=len(groups) == 1) for group in groups]


def _load(path: Path) -> dict[str, Any]:
    check_size(path, path.stat().st_size, MOST_UNPACKED_BYTES, "a MATLAB file")
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            size = DOUBLE_BYTES * sum(math.prod(shape) for _, shape, _ in _listing(file))
            check_size(path, size, MOST_UNPACKED_BYTES, "a MATLAB file, unpacked,")
            return loadmat(file, simplify_cells=True)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(
            f"{path}: is in MATLAB's v7.3 format, which cannot be read; save it again with save(name, '-v7')"
        ) from None
    except Exception as error:  # on damaged bytes, SciPy raises whatever its parsers happen to
        raise InputError(
            f"{path}: is not a sound MATLAB file ({error!s:.80}); save it again with save(name, '-v7')"
        ) from None


def _listing(file: Any) -> list[Any]:
    try:
        return whosmat(file)
    except TypeError:  # it cannot list a file that holds objects, though the arrays beside them can be loaded
        return []


def _arrays(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """Those inside structs and cell arrays too, under dotted names."""
    if isinstance(value, dict | list):
        entries = value.items() if isinstance(value, dict) else enumerate(value[:MOST_COLUMNS], 1)
        for key, entry in entries:
            if not str(key).startswith("__"):
                yield from _arrays(f"{name}.{key}" if name else str(key), entry)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.ndim in (1, 2) and value.size:
        array = value.reshape(len(value), -1)
        array = array.T if array.shape[1] > len(array) else array
        if len(array) >= FEWEST_ROWS and array.shape[1] <= MOST_COLUMNS:
            yield name, array


def _table(path: Path, variables: Variables, is_alone: bool) -> Table:
    vectors: dict[str, NDArray[Any]] = {}
    # The widest matrix comes first, so that its columns keep their numbers.
    for name, array in sorted(variables.items(), key=lambda pair: -pair[1].shape[1]):
        for index, vector in enumerate(array.T, 1):
            vectors[f"{name}.{index}" if array.shape[1] > 1 else name] = vector
    values = list(vectors.values())
    row_count = len(values[0])

    def blocks(numbers: Sequence[int], _: Tally) -> Iterator[Block]:
        for start in range(0, row_count, BLOCK_ROWS):
            stop = min(start + BLOCK_ROWS, row_count)
            cells = {number: values[number - 1][start:stop] for number in numbers}
            yield Block(range(start + 1, stop + 1), cells, stop / row_count)

    columns = [
        Column(number, name, [float(value) for value in vector[:SAMPLE_ROWS].tolist() if value == value])
        for number, (name, vector) in enumerate(vectors.items(), 1)
    ]
    where = str(path) if is_alone else f"{path}, variables {', '.join(variables)[:80]}"
    return Table(where, path.stem, columns, blocks)
