"""A small way to write machine code: values that overload arithmetic, and `with` blocks for control.

A real holds one double for each lane, so the same source serves one run and eight side by side.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

from llvmlite import ir

DOUBLE, SINGLE, INT, INT32 = ir.DoubleType(), ir.FloatType(), ir.IntType(64), ir.IntType(32)
POINTER, FOUR = ir.PointerType(), ir.VectorType(DOUBLE, 4)

Operand = Any  # a Value, or a Python number that takes the type of what it meets


def _element(kind: ir.Type) -> ir.Type:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def _operator(real: str, whole: str, swapped: bool = False) -> Callable[["Value", Operand], "Value"]:
    def apply(self: "Value", other: Operand) -> "Value":
        a, b = self.code.matched(*((other, self) if swapped else (self, other)))
        if isinstance(_element(a.type), ir.IntType):
            return Value(self.code, getattr(self.code.ir, whole)(a, b))
        return Value(self.code, getattr(self.code.ir, real)(a, b, flags=("contract",)))

    return apply


def _comparison(sign: str) -> Callable[["Value", Operand], "Value"]:
    def apply(self: "Value", other: Operand) -> "Value":
        a, b = self.code.matched(self, other)
        whole = isinstance(_element(a.type), ir.IntType)
        return Value(self.code, (self.code.ir.icmp_signed if whole else self.code.ir.fcmp_ordered)(sign, a, b))

    return apply


class Value:
    """A real, an integer or a truth, for all lanes or for one. Any comparison with NaN is false."""

    def __init__(self, code: "Code", raw: ir.Value) -> None:
        self.code, self._raw = code, raw

    @property
    def raw(self) -> ir.Value:
        return self._raw

    __add__, __radd__ = _operator("fadd", "add"), _operator("fadd", "add", True)
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", True)
    __mul__, __rmul__ = _operator("fmul", "mul"), _operator("fmul", "mul", True)
    __truediv__, __rtruediv__ = _operator("fdiv", "sdiv"), _operator("fdiv", "sdiv", True)
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")
    equals = _comparison("==")

    def __neg__(self) -> "Value":
        return Value(self.code, self.code.ir.fneg(self.raw))

    def __invert__(self) -> "Value":
        return self ^ -1

    def __abs__(self) -> "Value":
        return self.code.intrinsic("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("a Value is known only when the code runs: use `when` or `select`")

    def plus_any_order(self, other: "Value") -> "Value":
        """A sum that a loop may regroup, so that it can be vectorised."""
        return Value(self.code, self.code.ir.fadd(self.raw, other.raw, flags=("contract", "reassoc")))

    def convert(self, how: str, element: ir.Type) -> "Value":
        """One of LLVM's casts, such as `bitcast` or `sitofp`, lane by lane."""
        raw = self.raw
        kind = ir.VectorType(element, raw.type.count) if isinstance(raw.type, ir.VectorType) else element
        return Value(self.code, getattr(self.code.ir, how)(raw, kind))

    def lane(self, number: int) -> "Value":
        raw = self.raw
        is_vector = isinstance(raw.type, ir.VectorType)
        return Value(self.code, self.code.ir.extract_element(raw, INT32(number)) if is_vector else raw)


class Variable(Value):
    """Reads as its present value wherever it is used."""

    def __init__(self, code: "Code", initial: Value) -> None:
        raw = initial.raw
        self.code, self.kind, self.pointer = code, raw.type, code.on_stack(raw.type)
        code.ir.store(raw, self.pointer)

    @property
    def raw(self) -> ir.Value:
        return self.code.ir.load(self.pointer, typ=self.kind)

    def get(self) -> Value:
        return Value(self.code, self.raw)

    def set(self, value: Operand, where: Value | None = None) -> None:
        value = value if where is None else self.code.select(where, value, self)
        self.code.ir.store(self.code.cast(value, self.kind), self.pointer)


class Four(int):
    """An index that stands for the four reals from there on."""


class Array:
    def __init__(self, code: "Code", pointer: ir.Value, kind: ir.Type) -> None:
        self.code, self.pointer, self.kind = code, pointer, kind

    def from_(self, index: Operand, kind: ir.Type | None = None) -> "Array":
        """The array that begins at `index`, perhaps seen as another kind."""
        pointer = self.code.ir.gep(self.pointer, [self.code.cast(index, INT)], True, source_etype=self.kind)
        pointer.type = POINTER
        return Array(self.code, pointer, kind or self.kind)

    def __getitem__(self, index: Operand) -> Value:
        kind = FOUR if isinstance(index, Four) else self.kind
        return Value(self.code, self.code.ir.load(self.from_(index).pointer, typ=kind, align=self._alignment))

    def __setitem__(self, index: Operand, value: Operand) -> None:
        kind = FOUR if isinstance(index, Four) else self.kind
        self.code.ir.store(self.code.cast(value, kind), self.from_(index).pointer, align=self._alignment)

    def set(self, index: Operand, value: Operand, where: Value) -> None:
        self[index] = self.code.select(where, value, self[index])

    @property
    def _alignment(self) -> int:
        return 4 if self.kind == INT32 else 8


class Unit:
    """One module of machine code. With `unrolled`, arrays are small enough to live in registers."""

    def __init__(self, lanes: int, unrolled: bool) -> None:
        self.module, self.lanes, self.unrolled = ir.Module(), lanes, unrolled
        self.real = ir.VectorType(DOUBLE, lanes) if lanes > 1 else DOUBLE
        self.reserved = 0  # reals of workspace
        self._tables: dict[bytes, ir.GlobalVariable] = {}
        self.workspace_size = self.function("workspace", returns=INT, export=True)  # in doubles

    def function(self, name: str, *arguments: ir.Type, returns: ir.Type | None = None, export: bool = False) -> "Code":
        signature = ir.FunctionType(returns or ir.VoidType(), arguments)
        function = ir.Function(self.module, signature, self.module.get_unique_name(name))
        function.attributes.add("nounwind")
        function.linkage = "" if export else "internal"
        return Code(self, function)

    def data(self, content: bytes) -> ir.GlobalVariable:
        if content not in self._tables:
            kind = ir.ArrayType(ir.IntType(8), len(content))
            table = self._tables[content] = ir.GlobalVariable(self.module, kind, f"table{len(self._tables)}")
            table.initializer, table.global_constant = ir.Constant(kind, bytearray(content)), True
            table.linkage, table.align = "internal", 64
        return self._tables[content]

    def finished(self) -> str:
        """The module's text."""
        self.workspace_size.leave(self.reserved * self.lanes)
        return str(self.module)


class Code:
    """The body of one function, written from top to bottom."""

    def __init__(self, unit: Unit, function: ir.Function) -> None:
        self.unit, self.function, self.lanes = unit, function, unit.lanes
        self._entry = ir.IRBuilder(function.append_basic_block())
        self.ir = ir.IRBuilder(function.append_basic_block())
        self._entry.position_before(self._entry.branch(self.ir.block))
        self.arguments = [Value(self, argument) for argument in function.args]

    def cast(self, value: Operand, kind: ir.Type) -> ir.Value:
        """A number as a constant of that kind; a single value spread over the lanes if need be."""
        if not isinstance(value, Value):
            element = _element(kind)
            constant = element(int(value) if isinstance(element, ir.IntType) else float(value))
            return ir.Constant(kind, [constant] * kind.count) if isinstance(kind, ir.VectorType) else constant
        raw = value.raw
        if isinstance(kind, ir.VectorType) and not isinstance(raw.type, ir.VectorType):
            first = self.ir.insert_element(kind(ir.Undefined), raw, INT32(0))
            return self.ir.shuffle_vector(first, first, ir.Constant(ir.VectorType(INT32, kind.count), [0] * kind.count))
        return raw

    def matched(self, *values: Operand) -> list[ir.Value]:
        held = [Value(self, value.raw) if isinstance(value, Value) else value for value in values]
        kinds = [value.raw.type for value in held if isinstance(value, Value)] or [self.unit.real]
        kind = next((kind for kind in kinds if isinstance(kind, ir.VectorType)), kinds[0])
        return [self.cast(value, kind) for value in held]

    def real(self, value: Operand) -> Value:
        return Value(self, self.cast(value, self.unit.real))

    def integer(self, value: int) -> Value:
        return Value(self, INT(value))

    def truth(self, value: bool) -> Value:
        return self.real(float(value)) > 0

    def variable(self, initial: Operand) -> Variable:
        return Variable(self, initial if isinstance(initial, Value) else self.real(initial))

    def on_stack(self, kind: ir.Type, count: int = 1) -> ir.Value:
        pointer = self._entry.alloca(ir.ArrayType(kind, count))
        pointer.type = POINTER
        pointer.allocated_type = ir.ArrayType(kind, count)
        return pointer

    def array(self, length: int, workspace: Array) -> Array:
        """Reals of our own. Many go in the caller's workspace, as large stack frames break on Windows."""
        if self.unit.unrolled:
            return Array(self, self.on_stack(self.unit.real, max(1, length)), self.unit.real)
        self.unit.reserved += (size := -(-length // 8) * 8)
        return workspace.from_(self.unit.reserved - size)

    def view(self, pointer: Value, kind: ir.Type | None = None) -> Array:
        return Array(self, pointer.raw, kind or self.unit.real)

    def table(self, values: Sequence[float], kind: ir.Type = DOUBLE) -> Array:
        content = struct.pack(f"={len(values)}{'d' if kind == DOUBLE else 'q'}", *values)
        return Array(self, self.unit.data(content), kind)

    def entry(self, values: Sequence[float], index: Operand) -> Operand:
        """`values[index]`, as a plain number wherever it is known already."""
        if isinstance(index, Four):
            return Value(self, ir.Constant(FOUR, [float(value) for value in values[index : index + 4]]))
        if isinstance(index, int) or len(set(values)) == 1:
            return values[index if isinstance(index, int) else 0]
        return self.real(self.table(values)[index])

    def from_lanes(self, values: Sequence[Value]) -> Value:
        if len(values) == 1:
            return values[0]
        raws = [value.raw for value in values]
        vector = ir.VectorType(raws[0].type, len(raws))(ir.Undefined)
        for number, raw in enumerate(raws):
            vector = self.ir.insert_element(vector, raw, INT32(number))
        return Value(self, vector)

    def select(self, test: Value, then: Operand, otherwise: Operand) -> Value:
        raw = test.raw
        is_wide = isinstance(raw.type, ir.VectorType) and self.lanes == 1
        options = [self.cast(x, FOUR) for x in (then, otherwise)] if is_wide else self.matched(then, otherwise)
        return Value(self, self.ir.select(raw, *options))

    def least(self, a: Operand, b: Operand) -> Value:
        """`b` if either is NaN."""
        return self.select(a < b, a, b)

    def greatest(self, a: Operand, b: Operand) -> Value:
        """`b` if either is NaN."""
        return self.select(a > b, a, b)

    def any(self, test: Value) -> Value:
        raw = test.raw
        if not isinstance(raw.type, ir.VectorType):
            return Value(self, raw)
        return ~Value(self, self.ir.bitcast(raw, ir.IntType(raw.type.count))).equals(0)

    def intrinsic(self, name: str, argument: Value) -> Value:
        raw = argument.raw
        name = f"llvm.{name}.{f'v{raw.type.count}' if isinstance(raw.type, ir.VectorType) else ''}f64"
        module = self.unit.module
        function = module.globals.get(name) or ir.Function(module, ir.FunctionType(raw.type, [raw.type]), name)
        return Value(self, self.ir.call(function, [raw]))

    def call(self, callee: "Code", *arguments: Operand) -> Value:
        pairs = zip(arguments, callee.function.args, strict=True)
        raws = [given.pointer if isinstance(given, Array) else self.cast(given, slot.type) for given, slot in pairs]
        return Value(self, self.ir.call(callee.function, raws))

    def leave(self, result: Operand = None) -> "Code":
        if result is None:
            self.ir.ret_void()
        else:
            self.ir.ret(self.cast(result, self.function.ftype.return_type))
        return self

    @contextmanager
    def when(self, test: Value, likely: bool | None = None) -> Iterator[None]:
        """A block that runs if the test holds in any lane."""
        with self.ir.if_then(self.any(test).raw, likely):
            yield

    @contextmanager
    def loop(self) -> Iterator[Callable[[Value], None]]:
        """A block that repeats. It is given a function that leaves the loop unless a test holds in some lane."""
        top, after = self.function.append_basic_block(), self.function.append_basic_block()

        def only_while(test: Value) -> None:
            onward = self.function.append_basic_block()
            self.ir.cbranch(self.any(test).raw, onward, after)
            self.ir.position_at_end(onward)

        self.ir.branch(top)
        self.ir.position_at_end(top)
        yield only_while
        self.ir.branch(top)
        self.ir.position_at_end(after)

    @contextmanager
    def count(self, first: Operand, stop: Operand, step: int = 1) -> Iterator[Value]:
        index = self.variable(Value(self, self.cast(first, INT)))
        with self.loop() as only_while:
            only_while(index < stop)
            yield index.get()
            index.set(index + step)

    def each(self, indices: range) -> Iterator[Operand]:
        """`for i in code.each(...)` writes its body once for each index if the unit is unrolled, else as a loop."""
        if self.unit.unrolled or len(indices) < 2:
            yield from indices
        else:
            with self.count(indices.start, indices.stop) as index:
                yield index

    def in_fours(self, indices: range) -> Iterator[Operand]:
        """As `each`, but a single run with many states fills its vectors with neighbours, having no lanes to fill."""
        if self.lanes == 1 and self.unit.unrolled and len(indices) >= 8 and not indices.start:
            yield from map(Four, indices[:-3:4])
            indices = indices[len(indices) // 4 * 4 :]
        yield from self.each(indices)

    def fold(self, join: Callable[[Value, Value], Value], term: Callable[[Operand], Value], indices: range) -> Value:
        """The terms joined in any order."""
        if not self.unit.unrolled:
            total = self.variable(term(indices.start))
            for i in self.each(indices[1:]):
                total.set(join(term(i), total))
            return total.get()
        terms = [(isinstance(i, Four), term(i)) for i in self.in_fours(indices)]
        ones = [value for is_four, value in terms if not is_four]
        if fours := [value for is_four, value in terms if is_four]:
            a, b, c, d = map(reduce(join, fours).lane, range(4))
            ones.append(join(join(a, c), join(b, d)))
        return reduce(join, ones)
