"""Short code for fields, elements and the loops that count through them.

Numba's own allows for any layout of an array, and takes some forty instructions to read one element.
"""

from functools import cache, cached_property
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from drivers.runtime.compiler.variables import INDEX, LowerVariables, is_table, part


class LowerIndexing(LowerVariables):
    def init(self) -> None:
        super().init()
        self._counters: set[Any] = set()  # values that are never negative, so never count from the end
        self._counting_up: set[Any] = set()  # the slots of the loops that give them

    def lower_expr(self, result_type: Any, expression: Any) -> Any:
        shortcut = getattr(self, f"_short_{expression.op}", None)
        value = shortcut(result_type, expression) if shortcut else None
        return super().lower_expr(result_type, expression) if value is None else value

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if not (address := self._element_address(target, index)):
            return super().lower_setitem(target, index, value, signature)
        element = self.typeof(target.name).dtype
        return self.context.pack_value(self.builder, element, self.load_as(value, element), address)

    def post_block(self, block: Any) -> None:
        """A loop over a few wheels is not unrolled, as LLVM would for hundreds. One of a fixed length still is."""
        if any(self.blkmap[target].instructions for target in block.terminator.get_targets()):
            self.builder.block.terminator.set_metadata("llvm.loop", self._not_unrolled)

    @cached_property
    def _not_unrolled(self) -> Any:
        hint = self.module.add_metadata(["llvm.loop.unroll.runtime.disable"])
        loop = self.module.add_metadata([hint])
        loop.operands = (loop, hint)
        return loop

    # Each of these stands for one kind of Numba's expressions, and gives None to leave it to Numba.

    def _short_getattr(self, result_type: Any, field: Any) -> Any:
        record = self.typeof(field.value.name)
        if not isinstance(record, types.Record) or record.typeof(field.attr) != result_type:
            return None
        if isinstance(result_type, types.NestedArray):
            return self._array_at(self._field_address(field, result_type.dtype), result_type, result_type)
        return self.context.unpack_value(self.builder, result_type, self._field_address(field, result_type))

    def _short_getitem(self, result_type: Any, item: Any) -> Any:
        whole = self.typeof(item.value.name)
        index = item.index if item.op == "getitem" else item.index_var
        if address := self._element_address(item.value, index):
            value = self.context.unpack_value(self.builder, whole.dtype, address)
            return self.context.cast(self.builder, value, whole.dtype, result_type)
        if index is None or types.unliteral(self.typeof(index.name)) != types.int64:
            return None
        if isinstance(whole, types.NestedArray) and whole.ndim == 2:
            return self._row(item.value, index, result_type)
        if not is_table(whole):
            return None
        if item.op == "getitem":
            return self._entry(item)
        entry = part(self.builder, self.loadvar(item.value.name), item.index % len(whole))
        return self.context.cast(self.builder, entry, whole[item.index], result_type)

    _short_static_getitem = _short_getitem

    def _short_getiter(self, result_type: Any, loop: Any) -> Any:
        """Numba's iterator is (address of the next value, stop, step, address of a count that we do without)."""
        if self.typeof(loop.value.name) != types.range_state64_type:
            return None
        builder, span = self.builder, self.loadvar(loop.value.name)
        start, stop, step = (part(builder, span, position) for position in range(3))
        with builder.goto_entry_block():
            upcoming = builder.alloca(INDEX)
        builder.store(start, upcoming)
        if self._is_counter(start) and self._is_counter(step):
            self._counting_up.add(upcoming)
        return cgutils.make_anonymous_struct(builder, [upcoming, stop, step, upcoming])

    def _short_iternext(self, result_type: Any, loop: Any) -> Any:
        if self.typeof(loop.value.name) != types.range_iter64_type:
            return None
        builder, iterator = self.builder, self.loadvar(loop.value.name)
        upcoming, stop, step = (part(builder, iterator, position) for position in range(3))
        value = builder.load(upcoming)
        builder.store(builder.add(value, step, flags=["nsw"]), upcoming)
        is_valid = builder.icmp_signed("<", value, stop)
        if upcoming in self._counting_up:
            self._counters.add(value)
        else:
            rising = builder.icmp_signed(">", step, INDEX(0))
            is_valid = builder.select(rising, is_valid, builder.icmp_signed(">", value, stop))
        return cgutils.make_anonymous_struct(builder, [value, is_valid])

    def _short_pair_first(self, result_type: Any, pair: Any) -> Any:
        value = part(self.builder, self.loadvar(pair.value.name), 0)
        return self.context.cast(self.builder, value, self.typeof(pair.value.name).first_type, result_type)

    def _short_pair_second(self, result_type: Any, pair: Any) -> Any:
        return part(self.builder, self.loadvar(pair.value.name), 1)

    def _field_address(self, field: Any, element: Any) -> Any:
        record, offset = self.loadvar(field.value.name), self.typeof(field.value.name).offset(field.attr)
        return cgutils.get_record_member(self.builder, record, offset, self.context.get_data_type(element))

    def _row(self, variable: Any, index: Any, row_type: Any) -> Any:
        matrix, builder = self.typeof(variable.name), self.builder
        rows, columns = matrix.shape
        first = builder.mul(self._position(self.loadvar(index.name), INDEX(rows)), INDEX(columns))
        data = builder.gep(self._data(variable), [first], inbounds=True)
        return self._array_at(data, row_type, types.NestedArray(matrix.dtype, (columns,)))

    def _entry(self, item: Any) -> Any:
        """A tuple is read as an array is. Numba jumps to a branch for each index, which is seldom foreseen."""
        kind, builder = self.fndesc.calltypes[item].args[0], self.builder
        values = self.loadvar(item.value.name)
        if isinstance(values, ir.Constant):
            constant = ir.Constant(self.context.get_value_type(kind), values.constant)
            table = cgutils.global_constant(self.module, "table", constant, "private")
        else:
            table = cgutils.alloca_once_value(builder, self.load_as(item.value, kind))
        at = self._position(self.loadvar(item.index.name), INDEX(kind.count))
        return builder.load(builder.gep(table, [INDEX(0), at], inbounds=True))

    def _element_address(self, variable: Any, index: Any) -> Any:
        """None unless this is one element of a contiguous array."""
        array = self.typeof(variable.name)
        if index is None or not isinstance(array, types.Array) or array.layout != "C":
            return None
        given = self.typeof(index.name)
        kinds = list(given) if isinstance(given, types.BaseTuple) else [given]
        if len(kinds) != array.ndim or any(types.unliteral(kind) != types.int64 for kind in kinds):
            return None
        builder, indices, flat = self.builder, self.loadvar(index.name), None
        for axis in range(array.ndim):
            size = self._size(variable, axis)
            at = part(builder, indices, axis) if isinstance(given, types.BaseTuple) else indices
            at = self._position(at, size)
            flat = at if flat is None else builder.add(builder.mul(flat, size), at)
        return builder.gep(self._data(variable), [flat], inbounds=True)

    def _is_counter(self, value: Any) -> bool:
        return (value.constant or 0) >= 0 if isinstance(value, ir.Constant) else value in self._counters

    def _position(self, at: Any, size: Any) -> Any:
        """A negative index counts from the end."""
        if self._is_counter(at):
            return at
        builder = self.builder
        return builder.select(builder.icmp_signed("<", at, INDEX(0)), builder.add(at, size), at)

    def _size(self, variable: Any, axis: int) -> Any:
        array = self.typeof(variable.name)
        if isinstance(array, types.NestedArray):
            return INDEX(array.shape[axis])
        return part(self.builder, self._member(variable, "shape"), axis)

    def _data(self, variable: Any) -> Any:
        return self._member(variable, "data")

    def _member(self, variable: Any, name: str) -> Any:
        model = self.context.data_model_manager[self.typeof(variable.name)]
        return part(self.builder, self.loadvar(variable.name), model.get_field_position(name))

    def _array_at(self, data: Any, kind: Any, shaped: Any) -> Any:
        model = self.context.data_model_manager[kind]
        return self.builder.insert_value(_all_but_data(model, shaped), data, model.get_field_position("data"))


@cache
def _all_but_data(model: Any, array: Any) -> Any:
    known = {"nitems": array.nitems, "itemsize": array.size, "shape": array.shape, "strides": array.strides}
    return ir.Constant(model.get_value_type(), [known.get(name) for name in model._fields])
