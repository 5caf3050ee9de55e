"""Kernels run as plain Python, for a debugger. As in compiled ones, no arithmetic raises: it gives inf or NaN."""

import math
from collections.abc import Callable
from functools import cache, wraps
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from drivers.runtime.record import uncompiled_kernels

_QUIET = {name: getattr(np, name) for name in ("sqrt", "log", "exp", "expm1", "hypot", "sin", "cos", "tan")}
_MATH = SimpleNamespace(**vars(math) | _QUIET | {"acos": np.arccos, "asin": np.arcsin})


def uncompiled(function: Any) -> Callable[..., Any]:
    @cache
    def with_quiet_math() -> FunctionType:
        names = {name: _MATH if value is math else value for name, value in function.__globals__.items()}
        return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)

    @wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        uncompiled_kernels.append(function)
        try:
            with np.errstate(all="ignore"):
                result = with_quiet_math()(*arguments, **keywords)
        finally:
            uncompiled_kernels.pop()
        return result.item() if isinstance(result, np.generic) and not uncompiled_kernels else result

    return run
