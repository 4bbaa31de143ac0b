"""Additions to the builder for lanes that diverge: masks, and loops over single lanes."""

from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir

from kermack.engine.codegen.builder import DOUBLE, INT, Array, Operand, Value, Variable


class Cell(Variable):
    """One element of an array, used as a variable."""

    def __init__(self, array: Array, index: Operand) -> None:
        self.code, self.kind, self.pointer = array.code, array.kind, array.from_(index).pointer


def whole(value: Value) -> Value:
    """A real truncated to an integer."""
    return value.convert("fptosi", INT)


def floor(value: Value) -> Value:
    return value.code.intrinsic("floor", value)


def in_lane(value: Value, lane: Value) -> Value:
    """The scalar in a lane whose number is known only when the code runs."""
    raw = value.raw
    return Value(value.code, value.code.ir.extract_element(raw, lane.raw) if value.code.lanes > 1 else raw)


def only(lane: Value) -> Value:
    """The mask that holds in that lane alone."""
    code = lane.code
    return code.view(Value(code, code.table(range(code.lanes)).pointer))[0].equals(lane.convert("sitofp", DOUBLE))


@contextmanager
def lanes_where(test: Value) -> Iterator[Value]:
    """A block that runs once for each lane in which the test holds."""
    code, module = test.code, test.code.unit.module
    signature = ir.FunctionType(INT, [INT, ir.IntType(1)])
    trailing_zeros = module.globals.get("llvm.cttz.i64") or ir.Function(module, signature, "llvm.cttz.i64")
    left = code.variable(Value(code, code.ir.zext(code.ir.bitcast(test.raw, ir.IntType(code.lanes)), INT)))
    with code.loop() as only_while:
        only_while(left > 0)
        yield Value(code, code.ir.call(trailing_zeros, [left.raw, ir.IntType(1)(1)]))
        left.set(left & (left - 1))
