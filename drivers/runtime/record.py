"""Records: preallocated named numbers that Python, kernels and the log share without copying.

    class Demand(Record):
        torque_nm: Vector
        saturated: int

In Python, an array field is a NumPy view: write into it (`demand.torque_nm[:] = ...`, or assign, which
does the same). A per-wheel field has one entry per wheel. In a kernel it has `MAX_WHEELS` entries, so
that one compilation serves every spacecraft: loop over `range(wheel_count)`.

A field may be a record itself, or a list of them: `Annotated[list[Wheel], Wheel, (WHEELS,)]`. Kernels pass
such parts on by reference. A record with parts is for a stage's own state, and cannot be logged.
"""

import os
import struct
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Annotated, Any, ClassVar, Self, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from hil_configs.schema.base import MAX_WHEELS

__all__ = ["Matrix", "PerWheel", "PerWheelInt", "Quaternion", "Record", "Vector"]

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# The annotation gives the element type and the shape; WHEELS stands for the number of wheels.
WHEELS = -1
Vector = Annotated[Floats, "f8", (3,)]
Quaternion = Annotated[Floats, "f8", (4,)]
Matrix = Annotated[Floats, "f8", (3, 3)]
PerWheel = Annotated[Floats, "f8", (WHEELS,)]
PerWheelInt = Annotated[Integers, "i8", (WHEELS,)]
VectorPerWheel = Annotated[Floats, "f8", (WHEELS, 3)]
_ELEMENTS = {float: "f8", int: "i8"}

# Those that are running as plain Python. They are given NumPy's numbers, which divide by zero as a kernel's do.
uncompiled_kernels: list[object] = []


class Record:
    """Fields are `float`, `int` (flags too), an annotated array type, or parts. All start at zero."""

    # Kernels read the first slot directly (compiler/records.py). It holds the address of the fields, as bytes.
    __slots__ = ("__dict__", "__weakref__", "_address")

    dtype: ClassVar[np.dtype[np.void]]
    shapes: ClassVar[dict[str, tuple[int, ...]]]
    part_types: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        fields, cls.shapes, cls.part_types = [], {}, {}
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if get_origin(hint) is ClassVar:
                continue
            element, shape = getattr(hint, "__metadata__", None) or (_ELEMENTS.get(hint, hint), ())
            if isinstance(element, str):
                setattr(cls, name, _Array(name) if shape else _scalar(name))
            else:
                cls.part_types[name], element = element, element.dtype
            fields.append((name, element, tuple(MAX_WHEELS if size == WHEELS else size for size in shape)))
            cls.shapes[name] = shape
        cls.dtype = np.dtype(fields, align=True)

    def __init__(self, wheel_count: int = MAX_WHEELS, /, **values: Any) -> None:
        array = np.zeros(1, self.dtype)
        self._occupy(array, array.ctypes.data, wheel_count)
        for name, value in values.items():
            if name not in self.shapes:
                raise TypeError(f"{type(self).__name__} has no field {name!r}")
            setattr(self, name, value)

    def _occupy(self, array: NDArray[np.void], address: int, wheel_count: int) -> Self:
        self._wheel_count, self._array = wheel_count, array
        self._address = struct.pack("P", address)
        self._cells: dict[str, memoryview] = {}
        for name, used in self._in_use(wheel_count).items():
            view = array[name][0][used] if used else array[name]
            if kind := self.part_types.get(name):
                first, size = address + self.dtype.fields[name][1], kind.dtype.itemsize  # type: ignore[index]
                parts = [
                    kind.__new__(kind)._occupy(view[k : k + 1], first + k * size, wheel_count)
                    for k in range(len(view))
                ]
                view = parts if used else parts[0]
            self.__dict__[name] = view
        return self

    @cached_property
    def buffer(self) -> memoryview:
        """Its bytes."""
        return self._array.view(np.uint8).data

    def wheels_in_use(self, name: str) -> tuple[slice, ...]:
        """The part of a field that this spacecraft's wheels occupy."""
        return self._in_use(self._wheel_count).get(name, ())

    @classmethod
    @cache
    def _in_use(cls, wheel_count: int) -> dict[str, tuple[slice, ...]]:
        """For each field that is not one number."""
        return {
            name: tuple(slice(wheel_count if size == WHEELS else None) for size in shape)
            for name, shape in cls.shapes.items()
            if shape or name in cls.part_types
        }

    def writer(self, *names: str) -> Callable[..., None]:
        """A function that sets these fields, named in their order, from flat numbers in one quick call.

        Fields that lie between them are zeroed. The wrong count of numbers raises `struct.error`.
        """
        fields, layout, end = dict(self.dtype.fields or {}), "=", None
        for name in names:
            element, offset = fields[name][:2]
            count = np.size(getattr(self, name))
            layout += (
                f"{0 if end is None else offset - end}x{count}{'d' if element.base.kind == 'f' else 'q'}"
            )
            end = offset + 8 * count
        return partial(struct.Struct(layout).pack_into, self.buffer, fields[names[0]][1])

    def __index__(self) -> int:
        """The address of its fields."""
        return self._array.ctypes.data

    def as_dict(self) -> dict[str, Any]:
        """A copy as plain numbers and lists."""
        values = {name: getattr(self, name) for name in self.shapes if name not in self.part_types}
        return {name: value.tolist() if self.shapes[name] else value for name, value in values.items()}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.as_dict()})"


class _Array:
    """Assignment writes into the view. With no `__get__`, reading finds the view in the instance, at no cost."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __set__(self, record: Record, value: Any) -> None:
        record.__dict__[self._name][...] = value


def _scalar(name: str) -> property:
    def cell(record: Record) -> Any:
        """Made when it is first needed, since most fields are for kernels alone."""
        record._cells[name] = record._array[name].data
        return record._cells[name]

    def write(record: Record, value: Any) -> None:
        try:
            (record._cells.get(name) or cell(record))[0] = value
        except TypeError:  # NumPy's bool, or a float for an int, which a kernel would convert
            record._array[name] = value

    def read(record: Record) -> Any:
        return (record._cells.get(name) or cell(record))[0]

    def read_as_a_kernel_would(record: Record) -> Any:
        return record._array[name][0] if uncompiled_kernels else read(record)

    return property(
        read if os.environ.get("NUMBA_DISABLE_JIT", "0") == "0" else read_as_a_kernel_would, write
    )
