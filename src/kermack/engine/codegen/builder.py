"""An embedded language for LLVM IR: values that overload arithmetic, and `with` blocks for control flow.

A real holds one double for each SIMD lane, so the same source serves one run and eight side by side.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, chain
from typing import Any

from llvmlite import ir

DOUBLE, INT, INT32 = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
POINTER, FOUR = ir.PointerType(), ir.VectorType(DOUBLE, 4)

Operand = Any  # a Value, or a Python number that takes the type of what it meets


def _element(kind: ir.Type) -> ir.Type:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def _operator(real: str, integer: str, swapped: bool = False) -> Callable[["Value", Operand], "Value"]:
    def apply(self: "Value", other: Operand) -> "Value":
        a, b = self.code.matched(*((other, self) if swapped else (self, other)))
        if isinstance(_element(a.type), ir.IntType):
            return Value(self.code, getattr(self.code.ir, integer)(a, b))
        return Value(self.code, getattr(self.code.ir, real)(a, b, flags=("contract",) if self.code.fuses else ()))

    return apply


def _comparison(sign: str) -> Callable[["Value", Operand], "Value"]:
    def apply(self: "Value", other: Operand) -> "Value":
        a, b = self.code.matched(self, other)
        integer = isinstance(_element(a.type), ir.IntType)
        return Value(self.code, (self.code.ir.icmp_signed if integer else self.code.ir.fcmp_ordered)(sign, a, b))

    return apply


class Value:
    """A real, an integer or a boolean in generated code, as a vector or a scalar. Any comparison with NaN is false."""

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

    def floor(self) -> "Value":
        return self.code.intrinsic("floor", self)

    def __bool__(self) -> bool:
        raise TypeError("a Value is known only when the code runs: use `when` or `select`")

    def plus_any_order(self, other: "Value") -> "Value":
        """A sum that a loop may regroup, so that it can be vectorised."""
        return Value(self.code, self.code.ir.fadd(self.raw, other.raw, flags=("contract", "reassoc")))

    def convert(self, how: str, element: ir.Type) -> "Value":
        """The value after one of LLVM's casts, such as `bitcast` or `sitofp`, lane by lane."""
        raw = self.raw
        kind = ir.VectorType(element, raw.type.count) if isinstance(raw.type, ir.VectorType) else element
        return Value(self.code, getattr(self.code.ir, how)(raw, kind))

    def truncated(self) -> "Value":
        """The real as an integer, rounded towards zero."""
        return self.convert("fptosi", INT)

    def lane(self, number: Operand) -> "Value":
        """The scalar in that lane. A scalar is the same in all lanes."""
        code, raw = self.code, self.raw
        is_vector = isinstance(raw.type, ir.VectorType)
        return Value(code, code.ir.extract_element(raw, code.cast(number, INT32)) if is_vector else raw)


class Variable(Value):
    """A mutable value, on the stack or in an array. Each use loads what it then holds."""

    def __init__(self, place: "Array") -> None:
        self.code, self.kind, self.pointer = place.code, place.kind, place.pointer

    @property
    def raw(self) -> ir.Value:
        return self.code.ir.load(self.pointer, typ=self.kind)

    def get(self) -> Value:
        """The present value, which a later `set` does not change."""
        return Value(self.code, self.raw)

    def set(self, value: Operand, where: Value | None = None) -> None:
        """Assign `value`, in the lanes of `where` if that is given."""
        value = value if where is None else self.code.select(where, value, self)
        self.code.ir.store(self.code.cast(value, self.kind), self.pointer)


class Four(int):
    """An index that stands for four consecutive reals, which are loaded and stored as one vector."""


class Array:
    """A pointer to elements of the LLVM type `kind`. Indexing emits a load or a store, with no check of bounds.

    Elements of 32 bits are integers, which are read and written as 64-bit ones.
    """

    def __init__(self, code: "Code", pointer: ir.Value, kind: ir.Type) -> None:
        self.code, self.pointer, self.kind = code, pointer, kind
        self._alignment = 4 if kind == INT32 else 8

    def from_(self, index: Operand, kind: ir.Type | None = None) -> "Array":
        """The array that begins at `index`, perhaps seen as another kind."""
        pointer = self.code.ir.gep(self.pointer, [self.code.cast(index, INT)], True, source_etype=self.kind)
        pointer.type = POINTER
        return Array(self.code, pointer, kind or self.kind)

    def __getitem__(self, index: Operand) -> Value:
        kind = FOUR if isinstance(index, Four) else self.kind
        value = Value(self.code, self.code.ir.load(self.from_(index).pointer, typ=kind, align=self._alignment))
        return value.convert("sext", INT) if kind == INT32 else value

    def __setitem__(self, index: Operand, value: Operand) -> None:
        kind = FOUR if isinstance(index, Four) else self.kind
        raw = self.code.cast(value.convert("trunc", INT32) if kind == INT32 else value, kind)
        self.code.ir.store(raw, self.from_(index).pointer, align=self._alignment)

    def set(self, index: Operand, value: Operand, where: Value) -> None:
        """Assign one element, in the lanes of `where`."""
        self[index] = self.code.select(where, value, self[index])


class Unit:
    """One LLVM module. With `unrolled`, loops over states are written out, so that arrays can live in registers."""

    def __init__(self, lanes: int, unrolled: bool) -> None:
        self.module, self.lanes, self.unrolled = ir.Module(), lanes, unrolled
        self.real = ir.VectorType(DOUBLE, lanes) if lanes > 1 else DOUBLE
        self.reserved = 0  # reals of workspace
        self._tables: dict[bytes, ir.GlobalVariable] = {}
        self.workspace_size = self.function("workspace", returns=INT, export=True)  # in doubles

    def function(self, name: str, *arguments: ir.Type, returns: ir.Type | None = None, export: bool = False) -> "Code":
        """A new function with those types of arguments. Python can call it only with `export`."""
        signature = ir.FunctionType(returns or ir.VoidType(), arguments)
        function = ir.Function(self.module, signature, self.module.get_unique_name(name))
        function.attributes.add("nounwind")
        function.attributes.alignstack = 64  # or LLVM spills vectors across cache lines
        function.linkage = "" if export else "internal"
        return Code(self, function)

    def declared(self, name: str, returns: ir.Type, *arguments: ir.Type) -> ir.Function:
        """The LLVM intrinsic of that name, declared on first use."""
        return self.module.globals.get(name) or ir.Function(self.module, ir.FunctionType(returns, arguments), name)

    def data(self, content: bytes) -> ir.GlobalVariable:
        """A constant global that holds `content`. Equal contents share one."""
        if content not in self._tables:
            kind = ir.ArrayType(ir.IntType(8), len(content))
            table = self._tables[content] = ir.GlobalVariable(self.module, kind, f"table{len(self._tables)}")
            table.initializer, table.global_constant = ir.Constant(kind, bytearray(content)), True
            table.linkage, table.align = "internal", 64
        return self._tables[content]

    def finished(self) -> str:
        """The module's IR, as text. Nothing can be added afterwards."""
        self.workspace_size.ret(self.reserved * self.lanes)
        return str(self.module)


class Code:
    """The body of one function, written from top to bottom."""

    def __init__(self, unit: Unit, function: ir.Function) -> None:
        self.unit, self.function, self.lanes = unit, function, unit.lanes
        self.fuses = True  # whether a product and a sum may be rounded as one
        self._entry = ir.IRBuilder(function.append_basic_block())
        self.ir = ir.IRBuilder(function.append_basic_block())
        self._entry.position_before(self._entry.branch(self.ir.block))
        self.arguments = [Value(self, argument) for argument in function.args]

    def cast(self, value: Operand, kind: ir.Type) -> ir.Value:
        """`value` as the type `kind`: a number becomes a constant, and a scalar is broadcast to a vector."""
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
        """The operands cast to one type: that of the first vector, else of the first Value, else real."""
        held = [Value(self, value.raw) if isinstance(value, Value) else value for value in values]
        kinds = [value.raw.type for value in held if isinstance(value, Value)] or [self.unit.real]
        kind = next((kind for kind in kinds if isinstance(kind, ir.VectorType)), kinds[0])
        return [self.cast(value, kind) for value in held]

    def real(self, value: Operand) -> Value:
        return Value(self, self.cast(value, self.unit.real))

    def integer(self, value: int) -> Value:
        return Value(self, INT(value))

    def truth(self, value: bool) -> Value:
        """A boolean constant in every lane."""
        return self.real(float(value)) > 0

    def variable(self, initial: Operand) -> Variable:
        raw = (initial if isinstance(initial, Value) else self.real(initial)).raw
        variable = Variable(self.on_stack(raw.type))
        self.ir.store(raw, variable.pointer)
        return variable

    def on_stack(self, kind: ir.Type, count: int = 1) -> Array:
        """A new array of `count` elements, allocated in the entry block so that LLVM can promote them to registers."""
        pointer = self._entry.alloca(ir.ArrayType(kind, count))
        pointer.type = POINTER
        return Array(self, pointer, kind)

    def array(self, length: int, workspace: Array) -> Array:
        """A new array of reals: on the stack if unrolled, else in `workspace`, as large frames break on Windows."""
        if self.unit.unrolled:
            return self.on_stack(self.unit.real, max(1, length))
        self.unit.reserved += (size := -(-length // 8) * 8)
        return workspace.from_(self.unit.reserved - size)

    def view(self, pointer: Value, kind: ir.Type | None = None) -> Array:
        """The memory at `pointer` as an array of `kind`, or of reals."""
        return Array(self, pointer.raw, kind or self.unit.real)

    def table(self, values: Sequence[float], kind: ir.Type = DOUBLE) -> Array:
        """A constant array of doubles or of integers."""
        content = struct.pack(f"={len(values)}{'d' if kind == DOUBLE else 'i' if kind == INT32 else 'q'}", *values)
        return Array(self, self.unit.data(content), kind)

    def entry(self, values: Sequence[float], index: Operand) -> Operand:
        """The real `values[index]`, as a plain number wherever it is known already."""
        if isinstance(index, Four):
            return Value(self, ir.Constant(FOUR, [float(value) for value in values[index : index + 4]]))
        if isinstance(index, int) or len(set(values)) == 1:
            return values[index if isinstance(index, int) else 0]
        return self.real(self.table(values)[index])

    def index(self, indices: Sequence[int], position: Operand) -> Operand:
        """The integer `indices[position]`, as a plain number if `position` is one."""
        return indices[position] if isinstance(position, int) else self.table(indices, INT)[position]

    def is_set(self, flag: Value) -> Value:
        """Whether the `Flag` at that address is set, by an atomic load that no loop can hoist."""
        return Value(self, self.ir.load_atomic(flag.raw, "monotonic", 8, typ=INT)) > 0

    def from_lanes(self, values: Sequence[Value]) -> Value:
        """The vector of these scalars."""
        if len(values) == 1:
            return values[0]
        raws = [value.raw for value in values]
        vector = ir.VectorType(raws[0].type, len(raws))(ir.Undefined)
        for number, raw in enumerate(raws):
            vector = self.ir.insert_element(vector, raw, INT32(number))
        return Value(self, vector)

    def only(self, lane: Value) -> Value:
        """The mask that holds in that lane alone."""
        numbers = Array(self, self.table(range(self.lanes)).pointer, self.unit.real)
        return numbers[0].equals(lane.convert("sitofp", DOUBLE))

    def select(self, test: Value, then: Operand, otherwise: Operand) -> Value:
        """`then` in the lanes where the test holds, and `otherwise` in the rest. Both are evaluated."""
        raw = test.raw
        is_wide = isinstance(raw.type, ir.VectorType) and self.lanes == 1
        options = [self.cast(x, FOUR) for x in (then, otherwise)] if is_wide else self.matched(then, otherwise)
        return Value(self, self.ir.select(raw, *options))

    def minimum(self, a: Operand, b: Operand) -> Value:
        """The lesser in each lane; `b` if either is NaN."""
        return self.select(a < b, a, b)

    def maximum(self, a: Operand, b: Operand) -> Value:
        """The greater in each lane; `b` if either is NaN."""
        return self.select(a > b, a, b)

    def any(self, test: Value) -> Value:
        """Whether the test holds in some lane, as a scalar."""
        raw = test.raw
        if not isinstance(raw.type, ir.VectorType):
            return Value(self, raw)
        return ~Value(self, self.ir.bitcast(raw, ir.IntType(raw.type.count))).equals(0)

    def intrinsic(self, name: str, argument: Value) -> Value:
        """A call of an LLVM intrinsic of one real, such as `sqrt`."""
        raw = argument.raw
        name = f"llvm.{name}.{f'v{raw.type.count}' if isinstance(raw.type, ir.VectorType) else ''}f64"
        return Value(self, self.ir.call(self.unit.declared(name, raw.type, raw.type), [raw]))

    def call(self, callee: "Code", *arguments: Operand) -> Value:
        pairs = zip(arguments, callee.function.args, strict=True)
        raws = [given.pointer if isinstance(given, Array) else self.cast(given, slot.type) for given, slot in pairs]
        return Value(self, self.ir.call(callee.function, raws))

    def ret(self, result: Operand = None) -> "Code":
        """End the function with a return of `result`, and give the function back."""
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
        """A loop like that over `range(first, stop, step)`, whose block is given the counter."""
        index = self.variable(Value(self, self.cast(first, INT)))
        with self.loop() as only_while:
            only_while(index < stop)
            yield index.get()
            index.set(index + step)

    @contextmanager
    def lanes_where(self, test: Value) -> Iterator[Value]:
        """A block that runs once for each lane in which the test holds, and is given its number."""
        trailing_zeros = self.unit.declared("llvm.cttz.i64", INT, INT, ir.IntType(1))
        left = self.variable(Value(self, self.ir.zext(self.ir.bitcast(test.raw, ir.IntType(self.lanes)), INT)))
        with self.loop() as only_while:
            only_while(left > 0)
            yield Value(self, self.ir.call(trailing_zeros, [left.raw, ir.IntType(1)(1)]))
            left.set(left & (left - 1))

    def each(self, indices: range) -> Iterator[Operand]:
        """`for i in code.each(...)` writes its body once for each index if the unit is unrolled, else as a loop."""
        if self.unit.unrolled or len(indices) < 2:
            yield from indices
        else:
            with self.count(indices.start, indices.stop) as index:
                yield index

    def each_of(self, lists: Sequence[Sequence[int]], which: Operand) -> Iterator[Value]:
        """`for x in code.each_of(...)` writes its body once, in a loop over the integers in `lists[which]`."""
        starts = self.table([0, *accumulate(map(len, lists))], INT32)
        with self.count(starts[which], starts[which + 1]) as k:
            yield self.table([*chain.from_iterable(lists)], INT32)[k]

    def in_fours(self, indices: range) -> Iterator[Operand]:
        """Like `each`, but one run of eight or more states is vectorised over its states, with indices of `Four`."""
        if self.lanes == 1 and self.unit.unrolled and len(indices) >= 8 and not indices.start:
            yield from map(Four, indices[:-3:4])
            indices = indices[len(indices) // 4 * 4 :]
        yield from self.each(indices)
