"""A kernel that only other kernels call, compiled as part of them.

Left to itself, Numba optimises every function and makes machine code of it, together with all that it calls, so
a kernel ten calls deep is worked over ten times. Ours are only translated, and the kernel that Python calls is
optimised once, whole. This leans on Numba's internals; tests/core/test_kernel.py shows if they have moved.
"""

from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types.misc import unliteral

# A user's kernel may print or raise, which takes the Python environment that ours go without.
OUR_PACKAGES = ("drivers", "fsw", "sim_bridge")


class _NoEngine:
    def set_env(self, name: str, environment: Any) -> None:
        """There is no machine code to give it to."""


class _Unoptimised(JITCodeLibrary):
    codegen = _NoEngine()

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Translator(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *more: Any) -> None:
        super().__init__(typing, target, library or _Unoptimised(target.codegen(), "callee"), *more)


def make_callee(jit: Callable[..., Any], function: Callable[..., Any]) -> Any:
    ours = function.__module__.partition(".")[0] in OUR_PACKAGES
    dispatcher = jit(function, no_cpython_wrapper=True, pipeline_class=_Translator if ours else Compiler)
    template_for = dispatcher.get_call_template

    def for_any_value(arguments: Any, keywords: Any) -> Any:
        """Or it would be compiled anew for each constant that it is ever given."""
        return template_for(tuple(map(unliteral, arguments)), keywords)

    if ours:
        dispatcher.get_call_template = for_any_value
    return dispatcher
