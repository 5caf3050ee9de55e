"""A kernel: how it is compiled, and under what name it is cached."""

import hashlib
import warnings
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any

import numba
from numba.extending import typeof_impl

from drivers.runtime.compiler.calling import fast_entry
from drivers.runtime.compiler.pipeline import ShortCompiler, for_any_value
from drivers.runtime.compiler.uses import copy_function, fingerprint, values_used
from hil_configs.errors import ConfigWarning

OUR_PACKAGES = ("drivers", "fsw", "sim_bridge")


def is_ours(function_or_class: Any) -> bool:
    return function_or_class.__module__.partition(".")[0] in OUR_PACKAGES


class Kernel:
    """Called from another kernel, it is compiled into that one. Only what Python calls is cached on disk:
    such a kernel has one signature, and Numba's cache is safe between processes only for those.
    """

    def __init__(self, function: Any) -> None:
        self.function = function
        self.name = f"{function.__module__}:{function.__qualname__}"
        self.is_ours = is_ours(function)
        self.compiled: dict[Any, Any] = {}  # by the dtypes of the records that it has been bound to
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
            return self._jit(function, cache=True)
        except RuntimeError:  # neither the installation nor the user's home can be written to
            _warn_of_no_cache()
            return self._jit(function)

    @cached_property
    def callee(self) -> Any:
        dispatcher = self._jit(self.function, no_cpython_wrapper=True)
        return for_any_value(dispatcher) if self.is_ours else dispatcher

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(_compiler_digest() + _source(self.function.__code__.co_filename))
        for name, value in values_used(self.function):
            if value is not self:
                digest.update(
                    f"{name}={value.digest if isinstance(value, Kernel) else fingerprint(value)}".encode()
                )
        return digest.hexdigest()[:8]

    @cached_property
    def parts(self) -> frozenset[str]:
        """Its name, and those of all the kernels that are compiled into it."""
        used = (value for _, value in values_used(self.function) if value is not self)
        return frozenset([self.name]).union(*(value.parts for value in used if isinstance(value, Kernel)))

    def entry(self, compiled: Any) -> Any:
        """The quickest way to call what has been compiled of it. It checks no types."""
        return fast_entry(compiled) if self.is_ours else compiled.entry_point

    def is_cacheable(self) -> bool:
        return self.dispatcher.stats.cache_path is not None

    def is_compiled(self) -> bool:
        """In this process, or on disk."""
        dispatcher = self.dispatcher
        return bool(
            dispatcher.overloads or (self.is_cacheable() and dispatcher._cache._cache_file._load_index())
        )

    def _jit(self, function: Any, **options: Any) -> Any:
        if self.is_ours:
            options |= {
                "pipeline_class": ShortCompiler,
                "_nrt": False,
            }  # no arrays are made, so none is counted
        return numba.njit(function, error_model="numpy", no_cfunc_wrapper=True, **options)


@typeof_impl.register(Kernel)
def _typeof_kernel(value: Kernel, _context: Any) -> Any:
    return numba.typeof(value.callee)


@cache
def _compiler_digest() -> bytes:
    return hashlib.sha256(b"".join(map(_source, sorted(Path(__file__).parent.glob("*.py"))))).digest()


@cache
def _source(path: str | Path) -> bytes:
    return Path(path).read_bytes() if Path(path).is_file() else b""


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "compiled kernels cannot be saved, so every run compiles them again; "
        "set NUMBA_CACHE_DIR to a folder that can be written to",
        ConfigWarning,
        stacklevel=1,
    )
