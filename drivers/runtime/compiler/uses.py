"""What a function takes from outside itself. Numba bakes all of that into the machine code."""

import hashlib
import inspect
from collections.abc import Iterator
from enum import Enum, EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def values_used(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Its globals, its closure and its defaults, and what it may take from the modules among them."""
    names, cells = sorted(_names(function.__code__)), function.__closure__ or ()
    waiting = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    waiting += zip(function.__code__.co_freevars, (cell.cell_contents for cell in cells), strict=True)
    waiting.append(("defaults", function.__defaults__))
    modules: set[str] = set()
    for name, value in waiting:
        if not isinstance(value, ModuleType):
            yield name, value
        elif value.__name__ not in modules:
            modules.add(value.__name__)
            waiting += [(f"{name}.{inner}", vars(value)[inner]) for inner in names if inner in vars(value)]


def fingerprint(value: Any) -> str:
    """The same in every process, and different for a different value."""
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple):
        return f"({','.join(map(fingerprint, value))})"
    if isinstance(value, EnumMeta):
        return repr(list(value))
    if isinstance(value, int | float | complex | str | bytes | np.generic | Enum):
        return repr(value)
    if plain := getattr(value, "py_func", None):  # compiled by Numba's own decorator
        used = (fingerprint(inner) for _, inner in values_used(plain) if inner is not value)
        return inspect.getsource(plain) + "".join(used)
    return ""


def copy_function(function: FunctionType) -> FunctionType:
    copy = FunctionType(
        function.__code__,
        function.__globals__,
        function.__name__,
        function.__defaults__,
        function.__closure__,
    )
    copy.__qualname__, copy.__module__ = function.__qualname__, function.__module__
    return copy


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
