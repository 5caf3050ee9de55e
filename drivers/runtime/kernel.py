"""Numba kernels over records, for the flight code and the plant alike.

    @kernel
    def _update(model: Model, estimate: Estimate, demand: Demand) -> None: ...

    update = bind(_update, model, estimate, demand)   # compiled before the first tick; update() costs about 0.1 µs

Loop over arrays and use tuples for small vectors: NumPy expressions allocate, and compile slowly.
"""

import inspect
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba

from drivers.runtime.compiler.kernels import Kernel
from drivers.runtime.compiler.schedule import Job, compile_soon
from drivers.runtime.record import Record
from drivers.runtime.uncompiled import uncompiled

__all__ = ["bind", "kernel"]

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_DISABLED = getattr(numba.config, "DISABLE_JIT", False)  # NUMBA_DISABLE_JIT=1, for a debugger


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Division by zero gives inf or NaN."""
    return cast(Function, uncompiled(function) if _DISABLED else Kernel(function))


def bind(function: Callable[..., Result], *records: Record) -> Callable[..., Result]:
    """Compile a kernel and fix its leading arguments. Any that remain are annotated `float` or `int`."""
    _check_classes(inspect.unwrap(function), records)
    if not isinstance(function, Kernel):
        return partial(function, *records)
    job = Job(function, tuple(record.dtype for record in records))
    bound: Any = partial(job, *records)
    bound.job = job
    # In place, since the caller may hold `bound` by then; a wrapper would cost as much as most kernels do.
    compile_soon(job, lambda done: bound.__setstate__((function.entry(done), records, {}, vars(bound))))
    return bound


def _check_classes(function: Callable[..., Any], records: tuple[Record, ...]) -> None:
    """Two records with the same fields would compile in each other's place."""
    for (name, wanted), record in zip(_annotations(function).items(), records, strict=False):
        if isinstance(wanted, type) and issubclass(wanted, Record) and not isinstance(record, wanted):
            raise TypeError(
                f"{function.__name__}: {name} is a {wanted.__name__}, but was given a "
                f"{type(record).__name__}; check the order of the arguments to bind"
            )


@cache
def _annotations(function: Callable[..., Any]) -> dict[str, Any]:
    given = {name: each.annotation for name, each in inspect.signature(function).parameters.items()}
    return {
        name: function.__globals__.get(hint) if isinstance(hint, str) else hint
        for name, hint in given.items()
    }
