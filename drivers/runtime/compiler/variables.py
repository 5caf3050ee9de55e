"""Variables as plain values. Numba gives a slot in memory to each that outlives its block, and the optimiser then
has to take it out again.
"""

from collections import Counter
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.errors import LoweringError
from numba.core.ir import Assign, Const, Global
from numba.core.lowering import Lower

INDEX = ir.IntType(64)
NUMBERS = (types.int64, types.float64)


def part(builder: Any, whole: Any, position: int) -> Any:
    """Of a tuple or a structure: the very value that was put there, if that is in sight."""
    source = whole
    while isinstance(source, ir.InsertValue):
        if source.indices == [position]:
            return source.value
        source = source.aggregate
    if isinstance(source, ir.Constant) and isinstance(source.constant, list):
        return source.constant[position]
    return builder.extract_value(whole, position)


def is_table(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple) and all(types.unliteral(each) in NUMBERS for each in kind)


class LowerVariables(Lower):
    def init(self) -> None:
        statements = (each for block in self.blocks.values() for each in block.find_insts(Assign))
        self._assignments = Counter(statement.target.name for statement in statements)
        self._values: dict[str, Any] = {}

    def lower_block(self, block: Any) -> None:
        """Numba's prepares for `try`, which our kernels lack, and words an error for each statement in advance."""
        for statement in block.body:
            self.loc = statement.loc
            try:
                self.lower_inst(statement)
            except Exception as error:
                raise LoweringError(f"{statement}: {error!r}", loc=self.loc) from error
        self.post_block(block)

    def lower_inst(self, statement: Any) -> None:
        if not isinstance(statement, Assign):
            super().lower_inst(statement)
            return
        kind, source = self.typeof(statement.target.name), statement.value
        if isinstance(kind, types.Dispatcher):  # its type says it all
            value = self.context.get_constant_null(kind)
        elif isinstance(source, Global | Const) and types.unliteral(kind) in NUMBERS:
            value = ir.Constant(self.context.get_value_type(kind), source.value)
        elif isinstance(source, Global | Const) and is_table(kind):
            value = ir.Constant(self.context.get_value_type(kind), list(source.value))
        else:
            value = self.lower_assign(kind, statement)
        self.storevar(value, statement.target.name)

    def storevar(self, value: Any, name: str) -> None:
        if self._assignments[name] == 1 and name not in self.varmap:
            self._values[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def loadvar(self, name: str) -> Any:
        return self._values[name] if name in self._values else self.builder.load(self.getvar(name))

    def getvar(self, name: str) -> Any:
        if name not in self.varmap:
            kind = self.context.get_value_type(self.typeof(name))
            self.varmap[name] = cgutils.alloca_once(self.builder, kind)
        return self.varmap[name]

    def load_as(self, variable: Any, wanted: Any) -> Any:
        kind = self.typeof(variable.name)
        return self.context.cast(self.builder, self.loadvar(variable.name), kind, wanted)
