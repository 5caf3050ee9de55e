"""The passes that our kernels go through: six, where Numba has some thirty."""

from contextlib import suppress
from functools import cache, lru_cache
from types import ModuleType
from typing import Any

from numba.core import errors, ir, ir_utils, ssa, typed_passes, types, untyped_passes
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import LoweringPass, PassManager, register_pass
from numba.core.rewrites import static_raise

from drivers.runtime.compiler.library import Callee, Entry
from drivers.runtime.compiler.lowering import ShortLower, is_min_or_max


class ShortCompiler(CompilerBase):
    def __init__(self, typing: Any, target: Any, _: Any, arguments: Any, result: Any, flags: Any, *more: Any):
        library = (Callee if flags.no_cpython_wrapper else Entry)(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(_remembering(typing), target, library, arguments, result, flags, *more)

    def define_pipelines(self) -> list[Any]:
        manager = PassManager("kernel")
        for each in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            _Prepare,
            typed_passes.NopythonTypeInference,
            _Lower,
            typed_passes.NoPythonBackend,
        ):
            manager.add_pass(each)
        manager.finalize()
        return [manager]


@register_pass(mutates_CFG=True, analysis_only=False)
class _Prepare(LoweringPass):
    """Finds constant indices and exceptions, and gives each assignment a variable, and so a type, of its own."""

    _name = "gyrostat_prepare"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for label, block in state.func_ir.blocks.items():
            for statement in block.find_insts(ir.Assign):
                _mark_constant_index(state.func_ir, statement)
            if (raises := static_raise.RewriteConstRaises(state)).match(state.func_ir, block, None, None):
                state.func_ir.blocks[label] = raises.apply()
        state.func_ir = ssa.reconstruct_ssa(state.func_ir)
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return True


def _mark_constant_index(function: Any, statement: Any) -> None:
    """Numba's own tries every index, and words an error for each that is not constant."""
    item = statement.value
    if not isinstance(item, ir.Expr) or item.op != "getitem":
        return
    source = ir_utils.guard(ir_utils.get_definition, function, item.index)
    may_be_a_slice = isinstance(source, ir.Expr) and source.op == "call"
    if isinstance(source, ir.Const | ir.Global | ir.FreeVar) or may_be_a_slice:
        with suppress(errors.ConstantInferenceError):
            index = function.infer_constant(item.index)
            statement.value = ir.Expr.static_getitem(item.value, index, item.index, item.loc)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lower(typed_passes.NativeLowering):
    _name = "gyrostat_lower"
    lowering_class = ShortLower

    def run_pass(self, state: Any) -> bool:
        state.func_ir = typed_passes.PreLowerStripPhis()._strip_phi_nodes(state.func_ir)
        return super().run_pass(state)


class _Remembering:
    """Numba's typing context, which works out the type of `float * float` anew each time that it meets one."""

    def __init__(self, typing: Any) -> None:
        self._typing = typing
        self._calls: dict[Any, Any] = {}
        self.resolve_getattr = cache(typing.resolve_getattr)
        self.resolve_setitem = cache(typing.resolve_setitem)
        self.resolve_setattr = cache(typing.resolve_setattr)
        self._value = lru_cache(None, typed=True)(typing.resolve_value_type)
        self._item = cache(typing.resolve_static_getitem)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._typing, name)

    def resolve_value_type(self, value: Any) -> Any:
        is_plain = callable(value) or isinstance(value, int | float | ModuleType)
        return (self._value if is_plain else self._typing.resolve_value_type)(value)

    def resolve_static_getitem(self, value: Any, index: Any) -> Any:
        return (self._item if type(index) is int else self._typing.resolve_static_getitem)(value, index)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        call = (function, tuple(arguments), tuple(dict(keywords).items()))
        if call not in self._calls:
            self._calls[call] = self._resolve_call(function, arguments, keywords)
        return self._calls[call]

    def _resolve_call(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if is_min_or_max(
            function, arguments
        ):  # Numba would compile a function for each, which is never called
            kinds = [*map(types.unliteral, arguments)]
            return self._typing.unify_types(*kinds)(*kinds)
        return self._typing.resolve_function_type(function, arguments, keywords)


_remembering = cache(_Remembering)


def for_any_value(dispatcher: Any) -> Any:
    """Or a callee would be compiled anew for each constant that it is ever given."""
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template_for(
        tuple(map(types.unliteral, arguments)), keywords
    )
    return dispatcher
