"""A second way in from Python, by CPython's fast convention. Numba's own needs a new tuple for every call."""

import ctypes
from typing import Any

from llvmlite import ir
from numba.core.callwrapper import PyCallWrapper

_METH_FASTCALL = 0x80


class _MethodDefinition(ctypes.Structure):
    """CPython's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


def add_fast_entry(lowering: Any) -> None:
    """Numba writes it as it does its own, but for where the arguments are found."""
    context, described = lowering.context, lowering.fndesc
    module, pointer = context.create_module("fast entry"), context.get_python_api(lowering.builder).pyobj
    kind = ir.FunctionType(pointer, [pointer, pointer.as_pointer(), ir.IntType(64)])
    entry = ir.Function(module, kind, _symbol(described))
    builder = ir.IRBuilder(entry.append_basic_block())
    python, (owner, arguments, count) = context.get_python_api(builder), entry.args

    def unpack(_tuple: Any, name: str, least: int, _most: int, *slots: Any) -> Any:
        with builder.if_then(builder.icmp_signed("!=", count, count.type(least)), likely=False):
            python.err_set_string("PyExc_TypeError", f"{name} takes {least} arguments, those bound included")
            builder.ret(python.get_null_object())
        for position, slot in enumerate(slots):
            builder.store(builder.load(builder.gep(arguments, [count.type(position)])), slot)
        return ir.IntType(32)(1)

    python.unpack_tuple = unpack
    kernel = context.declare_function(module, described)
    wrapper = PyCallWrapper(context, module, kernel, described, lowering.env, lowering.call_helper, False)
    wrapper.build_wrapper(python, builder, owner, None, None)
    lowering.library.add_ir_module(module)


def fast_entry(compiled: Any) -> Any:
    """As a Python function."""
    address = compiled.library.get_pointer_to_function(_symbol(compiled.fndesc))
    definition = _MethodDefinition(compiled.fndesc.qualname.encode(), address, _METH_FASTCALL, None)
    return _new_function(ctypes.addressof(definition), (definition, compiled), None)  # which it keeps alive


def _symbol(described: Any) -> str:
    return f"fast.{described.mangled_name}"
