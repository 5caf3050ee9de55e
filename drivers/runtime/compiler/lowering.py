"""Short code for arithmetic, and for kernels that call one another.

The optimiser would remove what Numba's own has in excess, but writing and removing it is most of the time that
compiling takes.
"""

import operator
from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from drivers.runtime.compiler.calling import add_fast_entry
from drivers.runtime.compiler.indexing import LowerIndexing
from drivers.runtime.compiler.variables import INDEX

# Instructions, before optimising. A larger kernel gains little from inlining, and makes its caller slow to optimise.
LARGEST_INLINED = 300

_SUCCESS = ir.IntType(32)(0)
_SQUARED = types.literal(2)
_BEATS: dict[Any, Any] = {min: operator.lt, max: operator.gt}
_ON_FLOATS = {
    **dict.fromkeys((operator.add, operator.iadd), "fadd"),
    **dict.fromkeys((operator.sub, operator.isub), "fsub"),
    **dict.fromkeys((operator.mul, operator.imul), "fmul"),
    **dict.fromkeys((operator.truediv, operator.itruediv), "fdiv"),
}
_ORDERS = {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">="}


def is_min_or_max(function: Any, arguments: Any) -> bool:
    """Of two numbers or more."""
    are_numbers = len(arguments) > 1 and all(
        isinstance(each, types.Number | types.Boolean) for each in arguments
    )
    return are_numbers and getattr(function, "typing_key", None) in _BEATS


class ShortLower(LowerIndexing):
    def post_lower(self) -> None:
        blocks = self.function.blocks
        if sum(len(block.instructions) for block in blocks) > LARGEST_INLINED:
            self.function.attributes.add("noinline")
        ends = (block.terminator for block in blocks)
        self.library.may_raise = any(isinstance(end, ir.Ret) and end.return_value != _SUCCESS for end in ends)

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        super().create_cpython_wrapper(release_gil)
        add_fast_entry(self)

    def _lower_call_normal(self, function: Any, call: Any, signature: Any) -> Any:
        result = signature.return_type
        if isinstance(function, types.Dispatcher) and not isinstance(result, types.Optional):
            arguments = self.fold_call_args(function, signature, call.args, call.vararg, call.kws)
            return self._call_kernel(function.dispatcher.overloads[signature.args], arguments)
        if getattr(function, "typing_key", None) is bool and signature.args == (
            types.boolean,
        ):  # of every `if`
            return self.load_as(call.args[0], types.boolean)
        if is_min_or_max(function, signature.args) and not call.vararg:
            beats = _BEATS[function.typing_key]
            best, *others = (self.load_as(argument, result) for argument in call.args)
            for other in others:  # as in Python, NaN is kept only if it comes first
                best = self.builder.select(self._operate(beats, (result, result), [other, best]), other, best)
            return best
        if result == types.range_state64_type and len(call.args) in (1, 2):
            *_, start, stop = INDEX(0), *(self.load_as(argument, types.int64) for argument in call.args)
            return cgutils.make_anonymous_struct(self.builder, [start, stop, INDEX(1)])
        return super()._lower_call_normal(function, call, signature)

    def lower_binop(self, result_type: Any, expression: Any, operation: Any) -> Any:
        signature, operands = self.fndesc.calltypes[expression], (expression.lhs, expression.rhs)
        kinds = signature.args
        if operation in (operator.pow, operator.ipow):
            if self.typeof(expression.rhs.name) != _SQUARED:
                return super().lower_binop(result_type, expression, operation)
            operation, operands, kinds = operator.mul, (expression.lhs,) * 2, (signature.return_type,) * 2
        value = self._operate(operation, kinds, list(map(self.load_as, operands, kinds)))
        return self.context.cast(self.builder, value, signature.return_type, result_type)

    def _operate(self, operation: Any, kinds: tuple[Any, ...], values: list[Any]) -> Any:
        if operation in _ON_FLOATS and kinds == (types.float64, types.float64):
            return getattr(self.builder, _ON_FLOATS[operation])(*values)
        if operation in _ORDERS and kinds == (types.float64, types.float64):
            return self.builder.fcmp_ordered(_ORDERS[operation], *values)
        return self.context.get_function(*_resolve(self.context.typing_context, operation, kinds))(
            self.builder, values
        )

    def _call_kernel(self, compiled: Any, arguments: list[Any]) -> Any:
        """Numba's functions take a place for the result and one for an exception, and return a status."""
        builder, described = self.builder, compiled.fndesc
        self.library.add_linking_library(compiled.library)
        function = self.module.globals.get(described.mangled_name) or self.context.declare_function(
            self.module, described
        )
        with builder.goto_entry_block():
            result = builder.alloca(function.args[0].type.pointee)
        flat = self.context.get_arg_packer(described.argtypes).as_arguments(builder, arguments)
        status = builder.call(function, [result, self.function.args[1], *flat])
        if getattr(compiled.library, "may_raise", True):
            with builder.if_then(builder.icmp_signed("!=", status, _SUCCESS)):
                builder.ret(status)
        return self.context.get_returned_value(builder, described.restype, builder.load(result))


@cache
def _resolve(typing: Any, operation: Any, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
    function = typing.resolve_value_type(operation)
    return function, function.get_call_type(typing, arguments, {})
