"""Numba kernels over records, for the flight code and the plant alike.

    @kernel
    def _update(model: Model, estimate: Estimate, demand: Demand) -> None: ...

    update = bind(_update, model, estimate, demand)   # compiles now; update() costs about 0.1 µs

Loop over arrays and use tuples for small vectors: NumPy expressions allocate, and compile slowly.
"""

import hashlib
import inspect
import warnings
from collections.abc import Callable
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, types
from numba.core.datamodel.models import RecordModel
from numba.extending import NativeValue, register_model, typeof_impl, unbox

from drivers.runtime.callee import make_callee
from drivers.runtime.record import Record
from drivers.runtime.uncompiled import uncompiled
from drivers.runtime.uses import copy_function, fingerprint, values_used
from hil_configs.errors import ConfigWarning

__all__ = ["bind", "kernel"]

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_DISABLED = getattr(numba.config, "DISABLE_JIT", False)  # NUMBA_DISABLE_JIT=1, for a debugger
_jit: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)


class _Kernel:
    """Called from another kernel, it is compiled into that one. Only what Python calls is cached on disk:
    such a kernel has one signature, and Numba's cache is safe between processes only for those.
    """

    def __init__(self, function: Any) -> None:
        self.function = function
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.dispatcher(*arguments, **keywords)

    @cached_property
    def dispatcher(self) -> Any:
        # Numba notices edits to a kernel's own file only. Its cache is named after the function, so a digest of
        # all that it uses makes an edited callee or constant recompile it too.
        function = copy_function(self.function)
        function.__qualname__ += "_" + self.digest
        try:
            return _jit(function, cache=True)
        except RuntimeError:  # neither the installation nor the user's home can be written to
            _warn_of_no_cache()
            return _jit(function)

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(_source(__file__) + _source(self.function.__code__.co_filename))
        for name, value in values_used(self.function):
            if value is self:
                continue
            digest.update(
                f"{name}={value.digest if isinstance(value, _Kernel) else fingerprint(value)}".encode()
            )
        return digest.hexdigest()[:8]

    @cached_property
    def callee(self) -> Any:
        return make_callee(_jit, self.function)


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Division by zero gives inf or NaN."""
    return cast(Function, uncompiled(function) if _DISABLED else _Kernel(function))


def bind(function: Callable[..., Result], *records: Record) -> Callable[..., Result]:
    """Compile a kernel and fix its leading arguments. Any that remain are annotated `float` or `int`."""
    _check_classes(inspect.unwrap(function), records)
    if not isinstance(function, _Kernel):
        return partial(function, *records)
    remaining = list(inspect.signature(function).parameters.values())[len(records) :]
    scalars = [{float: types.float64, int: types.int64}[parameter.annotation] for parameter in remaining]
    signature = (*(_numba_type(record.dtype) for record in records), *scalars)
    entry_point = function.dispatcher.compile(signature)
    bound = partial(entry_point, *(record.__index__() for record in records))
    bound.__dict__["records"] = records  # keeps their memory alive
    return bound


def _check_classes(function: Callable[..., Any], records: tuple[Record, ...]) -> None:
    """Two records with the same fields would compile in each other's place."""
    for parameter, record in zip(inspect.signature(function).parameters.values(), records, strict=False):
        wanted = parameter.annotation
        wanted = function.__globals__.get(wanted) if isinstance(wanted, str) else wanted
        if isinstance(wanted, type) and issubclass(wanted, Record) and not isinstance(record, wanted):
            raise TypeError(
                f"{function.__name__}: {parameter.name} is a {wanted.__name__}, but was given a "
                f"{type(record).__name__}; check the order of the arguments to bind"
            )


@cache
def _source(path: str) -> bytes:
    return Path(path).read_bytes() if Path(path).is_file() else b""


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "compiled kernels cannot be saved, so every run compiles them again; "
        "set NUMBA_CACHE_DIR to a folder that can be written to",
        ConfigWarning,
        stacklevel=1,
    )


class _RecordType(types.Record):
    """Numba's record, unboxed from an address: its own unboxing costs more than most kernels do."""

    @property
    def mangling_args(self) -> tuple[str, tuple[str]]:
        # The default is a serial number, which differs between the processes that share a cache.
        return "Record", (hashlib.sha256(self.name.encode()).hexdigest()[:12],)


register_model(_RecordType)(RecordModel)


@cache
def _numba_type(dtype: Any) -> _RecordType:
    fields: Any = [
        (name, {"type": _field_type(element), "offset": offset})
        for name, (element, offset, *_) in dtype.fields.items()
    ]
    return _RecordType(fields, dtype.itemsize, True)


def _field_type(element: Any) -> Any:
    if not element.base.fields:
        return numba.from_dtype(element)
    part = _numba_type(element.base)
    return types.NestedArray(part, element.shape) if element.shape else part


@typeof_impl.register(_Kernel)
def _typeof_kernel(value: _Kernel, _context: Any) -> Any:
    return numba.typeof(value.callee)


@typeof_impl.register(Record)
def _typeof_record(record: Record, _context: Any) -> _RecordType:
    return _numba_type(record.dtype)


@unbox(_RecordType)
def _unbox_record(record_type: _RecordType, source: Any, context: Any) -> NativeValue:
    address = context.pyapi.number_long(source)
    pointer = context.pyapi.long_as_voidptr(address)
    context.pyapi.decref(address)
    value = context.builder.bitcast(pointer, context.context.get_value_type(record_type))
    return NativeValue(value, is_error=cgutils.is_null(context.builder, pointer))
