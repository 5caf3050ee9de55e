"""Short code for what kernels do most: fields, indexing, loops, arithmetic and calling one another.

Numba's own allows for any layout of an array, and takes some forty instructions to read one element. The optimiser
would remove them, but writing and removing them is most of the time that compiling takes.
"""

import operator
from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.ir import Assign
from numba.core.lowering import Lower

# Instructions, before optimising. A larger kernel gains little from inlining, and makes its caller slow to optimise.
LARGEST_INLINED = 600

_INDEX = ir.IntType(64)
_SUCCESS = ir.IntType(32)(0)
_BEATS: dict[Any, Any] = {min: operator.lt, max: operator.gt}


def is_min_or_max(function: Any, arguments: Any) -> bool:
    """Of two numbers or more."""
    are_numbers = len(arguments) > 1 and all(
        isinstance(each, types.Number | types.Boolean) for each in arguments
    )
    return are_numbers and getattr(function, "typing_key", None) in _BEATS


class ShortLower(Lower):
    def alloca(self, name: str, kind: Any) -> Any:
        return cgutils.alloca_once(self.builder, self.context.get_value_type(kind))

    def post_lower(self) -> None:
        if sum(len(block.instructions) for block in self.function.blocks) > LARGEST_INLINED:
            self.function.attributes.add("noinline")

    def lower_inst(self, statement: Any) -> None:
        if not isinstance(statement, Assign):
            super().lower_inst(statement)
        elif isinstance(kind := self.typeof(statement.target.name), types.Dispatcher):  # its type says it all
            self.storevar(self.context.get_constant_null(kind), statement.target.name)
        else:
            self.storevar(self.lower_assign(kind, statement), statement.target.name)

    def lower_expr(self, result_type: Any, expression: Any) -> Any:
        if expression.op == "getattr" and isinstance(result_type, types.NestedArray):
            record, name = self.typeof(expression.value.name), expression.attr
            if isinstance(record, types.Record) and record.typeof(name) == result_type:
                return self._array_field(
                    self.loadvar(expression.value.name), record.offset(name), result_type
                )
        if expression.op in ("getitem", "static_getitem"):
            index = expression.index if expression.op == "getitem" else expression.index_var
            if address := self._element_address(expression.value, index):
                element = self.typeof(expression.value.name).dtype
                value = self.context.unpack_value(self.builder, element, address)
                return self.context.cast(self.builder, value, element, result_type)
        if expression.op == "getiter" and self.typeof(expression.value.name) == types.range_state64_type:
            return self._start_range(self.loadvar(expression.value.name))
        if expression.op == "iternext" and self.typeof(expression.value.name) == types.range_iter64_type:
            return self._next_in_range(self.loadvar(expression.value.name))
        return super().lower_expr(result_type, expression)

    def _lower_call_normal(self, function: Any, call: Any, signature: Any) -> Any:
        result = signature.return_type
        if isinstance(function, types.Dispatcher) and not isinstance(result, types.Optional):
            arguments = self.fold_call_args(function, signature, call.args, call.vararg, call.kws)
            return self._call_kernel(function.dispatcher.overloads[signature.args], arguments)
        if is_min_or_max(function, signature.args) and not call.vararg:
            beats = _BEATS[function.typing_key]
            best, *others = (self._load_as(argument, result) for argument in call.args)
            for other in others:  # as in Python, NaN is kept only if it comes first
                best = self.builder.select(self._operate(beats, (result, result), [other, best]), other, best)
            return best
        return super()._lower_call_normal(function, call, signature)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if not (address := self._element_address(target, index)):
            return super().lower_setitem(target, index, value, signature)
        element = self.typeof(target.name).dtype
        return self.context.pack_value(self.builder, element, self._load_as(value, element), address)

    def lower_binop(self, result_type: Any, expression: Any, operation: Any) -> Any:
        signature, operands = self.fndesc.calltypes[expression], (expression.lhs, expression.rhs)
        kinds = signature.args
        if operation in (operator.pow, operator.ipow):
            if type(expression.static_rhs) is not int or expression.static_rhs != 2:
                return super().lower_binop(result_type, expression, operation)
            operation, operands, kinds = operator.mul, (expression.lhs,) * 2, (signature.return_type,) * 2
        value = self._operate(operation, kinds, list(map(self._load_as, operands, kinds)))
        return self.context.cast(self.builder, value, signature.return_type, result_type)

    def _operate(self, operation: Any, kinds: tuple[Any, ...], values: list[Any]) -> Any:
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
        with builder.if_then(builder.icmp_signed("!=", status, _SUCCESS)):
            builder.ret(status)
        return self.context.get_returned_value(builder, described.restype, builder.load(result))

    def _start_range(self, span: Any) -> Any:
        """Numba's iterator is (address of the next value, stop, step, address of a count that we do without)."""
        builder = self.builder
        start, stop, step = (builder.extract_value(span, position) for position in range(3))
        with builder.goto_entry_block():
            upcoming = builder.alloca(_INDEX)
        builder.store(start, upcoming)
        return cgutils.make_anonymous_struct(builder, [upcoming, stop, step, upcoming])

    def _next_in_range(self, iterator: Any) -> Any:
        builder = self.builder
        upcoming, stop, step = (builder.extract_value(iterator, position) for position in range(3))
        value = builder.load(upcoming)
        builder.store(builder.add(value, step, flags=["nsw"]), upcoming)
        rising, falling = builder.icmp_signed("<", value, stop), builder.icmp_signed(">", value, stop)
        is_valid = builder.select(builder.icmp_signed(">", step, _INDEX(0)), rising, falling)
        return cgutils.make_anonymous_struct(builder, [value, is_valid])

    def _load_as(self, variable: Any, wanted: Any) -> Any:
        return self.context.cast(
            self.builder, self.loadvar(variable.name), self.typeof(variable.name), wanted
        )

    def _array_field(self, record: Any, offset: int, array: Any) -> Any:
        """All but the address of its data is constant."""
        model = self.context.data_model_manager[array]
        known = {
            "nitems": array.nitems,
            "itemsize": array.size,
            "shape": array.shape,
            "strides": array.strides,
        }
        constant = ir.Constant(model.get_value_type(), [known.get(name) for name in model._fields])
        data = cgutils.get_record_member(
            self.builder, record, offset, self.context.get_data_type(array.dtype)
        )
        return self.builder.insert_value(constant, data, model.get_field_position("data"))

    def _element_address(self, variable: Any, index: Any) -> Any:
        """None unless this is one element of a contiguous array."""
        array = self.typeof(variable.name)
        if index is None or not isinstance(array, types.Array) or array.layout != "C":
            return None
        given = self.typeof(index.name)
        kinds = list(given) if isinstance(given, types.BaseTuple) else [given]
        if len(kinds) != array.ndim or any(types.unliteral(kind) != types.int64 for kind in kinds):
            return None
        builder, model = self.builder, self.context.data_model_manager[array]
        value, indices, flat = self.loadvar(variable.name), self.loadvar(index.name), None
        for axis, kind in enumerate(kinds):
            if isinstance(array, types.NestedArray):
                size = _INDEX(array.shape[axis])
            else:
                size = builder.extract_value(value, [model.get_field_position("shape"), axis])
            at = builder.extract_value(indices, axis) if isinstance(given, types.BaseTuple) else indices
            if getattr(kind, "literal_value", -1) < 0:  # it may count from the end
                at = builder.select(builder.icmp_signed("<", at, _INDEX(0)), builder.add(at, size), at)
            flat = at if flat is None else builder.add(builder.mul(flat, size), at)
        return builder.gep(
            builder.extract_value(value, model.get_field_position("data")), [flat], inbounds=True
        )


@cache
def _resolve(typing: Any, operation: Any, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
    function = typing.resolve_value_type(operation)
    return function, function.get_call_type(typing, arguments, {})
