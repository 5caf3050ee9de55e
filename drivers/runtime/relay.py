"""Several bound kernels for the price of one call from Python, which costs as much as a small kernel does."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from drivers.runtime.compiler.schedule import Job, compile_soon
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Integers, Record

MOST_KERNELS, MOST_RECORDS = 16, 20
_RESULTS = (types.none, types.boolean, types.int64)  # one word, which is zero if it is false


class _Table(Record):
    count: int
    functions: Annotated[Integers, "i8", (MOST_KERNELS,)]  # addresses, as are the records
    records: Annotated[Integers, "i8", (MOST_KERNELS, MOST_RECORDS)]
    stopped_at: int


def can_relay(call: Any) -> bool:
    """Whether it is one of our own kernels, and is bound to all of its arguments."""
    job = getattr(call, "job", None)
    if not isinstance(job, Job) or not job.kernel.is_ours:
        return False
    return len(job.records) == job.kernel.function.__code__.co_argcount <= MOST_RECORDS


class Relay:
    """`run` makes the calls in order. If one returns something true, it stops there and returns True."""

    def __init__(self, calls: Sequence[Any]) -> None:
        self._calls = calls  # keeps their records alive
        self._table = _Table(count=len(calls))
        for position, call in enumerate(calls):
            self._table.records[position, : len(call.args)] = [record.__index__() for record in call.args]
            compile_soon(call.job, partial(self._enter, position))
        self.run = bind(_run, self._table)

    @property
    def stopped_at(self) -> int:
        return self._table.stopped_at

    def _enter(self, position: int, compiled: Any) -> None:
        if types.unliteral(compiled.signature.return_type) not in _RESULTS:
            raise TypeError(f"{compiled.fndesc.qualname}: a relayed kernel returns nothing, a bool or an int")
        self._table.functions[position] = compiled.library.get_pointer_to_function(
            compiled.fndesc.llvm_func_name
        )


@intrinsic
def _call(_typing: Any, function: Any, records: Any) -> Any:
    """Numba's functions take a place for the result and one for an exception, then the arguments, and return a
    status. Each is given a whole row of addresses: as in C, it takes no notice of those that it does not need.
    """

    def write(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        word, status_type = ir.IntType(64), ir.IntType(32)
        row = context.make_array(records)(context, builder, values[1]).data
        result = cgutils.alloca_once_value(builder, word(0))
        arguments = [result, builder.function.args[1]]
        arguments += [builder.load(builder.gep(row, [word(k)])) for k in range(MOST_RECORDS)]
        kind = ir.FunctionType(status_type, [argument.type for argument in arguments])
        status = builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)
        with builder.if_then(builder.icmp_signed("!=", status, status_type(0))):
            builder.ret(status)
        return builder.load(result)

    return types.int64(function, records), write


@kernel
def _run(table: _Table) -> bool:
    for position in range(table.count):
        if _call(table.functions[position], table.records[position]):
            table.stopped_at = position
            return True
    return False
