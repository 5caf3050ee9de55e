"""Left to itself, Numba optimises every function and makes machine code of it, together with all that it calls,
so a kernel ten calls deep is worked over ten times. Here a callee is only translated, and the kernel that Python
calls is optimised once, whole.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary


class _Library(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        self._final_module.link_in(llvm.parse_assembly(str(module)))

    def _link_callees(self, module: Any, linkage: str) -> None:
        """Each once, however many kernels call it."""
        own = {function.name for function in module.functions if not function.is_declaration}
        libraries = list(dict.fromkeys(self._linking_libraries))
        for library in libraries:
            if isinstance(library, Callee):
                libraries += [
                    each for each in dict.fromkeys(library._linking_libraries) if each not in libraries
                ]
                module.link_in(library._final_module, preserve=True)
        for library in libraries:
            if not isinstance(library, Callee):  # Numba's own: only what is called by now is taken
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = linkage


class _NoEngine:
    def set_env(self, name: str, environment: Any) -> None:
        """There is no machine code to give it to."""


class Callee(_Library):
    codegen = _NoEngine()

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _get_module_for_linking(self) -> Any:
        """For a user's kernel that calls this one."""
        module = self._final_module.clone()
        self._link_callees(module, "linkonce_odr")
        for function in module.functions:
            if not function.is_declaration:
                function.linkage = "linkonce_odr"
        return module


class Entry(_Library):
    def finalize(self) -> None:
        self._codegen._check_llvm_bugs()
        self._link_callees(self._final_module, "internal")
        self._final_module.verify()
        self._optimize_final_module()
        self._finalize_final_module()

    def _optimize_final_module(self) -> None:
        # Loops run over three axes or a few wheels. Unrolling them pays, and vectorising them does not.
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_unrolling = options.slp_vectorization = True
        options.loop_vectorization = options.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)
