"""A caller's numbers as arrays, or an error that names the argument."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.runtime.record import Floats
from fsw.allocation.problem import LARGEST_INPUT
from hil_configs.errors import InputError


def numbers(name: str, value: Any) -> Floats:
    """A copy as finite floats, or an error that names the argument."""
    array = real(name, value).astype(float)
    wrong = array[~(np.abs(array) <= LARGEST_INPUT)]
    if wrong.size:
        raise InputError(f"{name}: contains {wrong[0]}; give finite numbers, below {LARGEST_INPUT:g}")
    return array


def per_wheel(name: str, value: Any, count: int) -> Floats:
    array = numbers(name, value)
    if array.shape not in ((), (count,)):
        raise InputError(f"{name}: expected one number or {count}, but the shape is {array.shape}")
    return np.broadcast_to(array, count).copy()


def directions(name: str, value: Any, most: int) -> Floats:
    rows = numbers(name, value)
    if rows.ndim != 2 or rows.shape[1] != 3 or not 1 <= len(rows) <= most:
        raise InputError(f"{name}: expected 1 to {most} rows of [x, y, z], but the shape is {rows.shape}")
    if (lengths := np.linalg.norm(rows, axis=1)).min() == 0:
        raise InputError(f"{name}: row {lengths.argmin() + 1} is zero; give it a direction")
    return rows


def real(name: str, value: Any) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected numbers in rows of equal length") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name}: expected real numbers, not {value!r:.60}")
    return array
