"""A Record as Numba sees it."""

import hashlib
from functools import cache
from typing import Any

import numba
from numba.core import cgutils, types
from numba.core.datamodel.models import RecordModel
from numba.extending import NativeValue, register_model, typeof_impl, unbox

from drivers.runtime.record import Record

# Where CPython keeps an object's first slot, and the contents of a `bytes`.
_FIRST_SLOT, _BYTES_DATA = object.__basicsize__, bytes.__basicsize__ - 1


class _RecordType(types.Record):
    """Numba's record, with an unboxing that does not cost more than most kernels do."""

    name: str

    def __init__(self, fields: Any, size: int) -> None:
        super().__init__(fields, size, True)
        # Numba's name spells out every field of every part, and is formatted at each step of compiling.
        self.name = f"Record_{hashlib.sha256(self.name.encode()).hexdigest()[:16]}"

    def __repr__(self) -> str:
        return self.name

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        # The default is a serial number, which differs between the processes that share a cache.
        return self.name, ()


register_model(_RecordType)(RecordModel)


@cache
def record_type(dtype: Any) -> _RecordType:
    fields: Any = [
        (name, {"type": _field_type(element), "offset": offset})
        for name, (element, offset, *_) in dtype.fields.items()
    ]
    return _RecordType(fields, dtype.itemsize)


def _field_type(element: Any) -> Any:
    if not element.base.fields:
        return numba.from_dtype(element)
    part = record_type(element.base)
    return types.NestedArray(part, element.shape) if element.shape else part


@typeof_impl.register(Record)
def _typeof_record(record: Record, _context: Any) -> _RecordType:
    return record_type(record.dtype)


@unbox(_RecordType)
def _unbox_record(kind: _RecordType, source: Any, context: Any) -> NativeValue:
    """Two loads, and no call into Python: a tick hands kernels more than a hundred records."""
    builder = context.builder
    address = builder.load(cgutils.pointer_add(builder, source, _FIRST_SLOT, source.type.as_pointer()))
    wanted = context.context.get_value_type(kind).as_pointer()
    return NativeValue(builder.load(cgutils.pointer_add(builder, address, _BYTES_DATA, wanted)))
