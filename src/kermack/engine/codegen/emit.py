"""The expression emitter: from expression trees to instructions.

In a large system, expressions of one shape become a loop, and weighted sums a blocked matrix product.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from kermack.engine.codegen import vector_math
from kermack.engine.codegen.builder import DOUBLE, FOUR, INT, Array, Code, Operand, Value
from kermack.expressions import Call, Expr, Lookup, Name, Number, Weighted
from kermack.expressions.dependencies import dependencies
from kermack.expressions.operators import OPERATORS

_FEWEST_IN_LOOP, _FEWEST_IN_LONG_SUM = 4, 12
_MOST_IN_BLOCK = 36
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_UNARY: dict[str, Callable[[Value], Value]] = {"neg": operator.neg, "inv": lambda x: 1.0 / x, "abs": abs}
_UNARY |= {op: getattr(vector_math, op) for op, row in OPERATORS.items() if row.arity == (1, 1) and op not in _UNARY}

Address = tuple[str, int]  # the name of an array, and a place in it
Leaf = Address | float
Shape = tuple[Any, ...]  # an expression with its leaves taken out


@dataclass(frozen=True)
class Emitter:
    """The writer of the code that evaluates expressions. `addresses` gives each name's place in `arrays`."""

    code: Code
    time: Value
    arrays: Mapping[str, Array]
    workspace: Array
    addresses: Mapping[str, Address]
    definitions: Mapping[str, Expr]

    def value(self, expr: Expr) -> Value:
        """The value of one expression."""
        out = self.code.array(1, self.workspace)
        self.store([expr], out)
        return out[0]

    def store(self, exprs: Sequence[Expr], out: Array) -> None:
        """Evaluate the expressions into `out`, and once each the definitions that they need."""
        order = _EvaluationOrder(self.definitions, self.addresses, exprs)
        arrays = {**self.arrays, "out": out, "scratch": self.code.array(order.scratch, self.workspace)}
        for level in sorted(order.levels):
            for shape, jobs in order.levels[level].items():
                self._write(shape, [[order.resolved(leaf) for leaf in job] for job in jobs], arrays)
            for product in (product for product in order.products.values() if product.level == level):
                _multiply(self.code, product, arrays["scratch"])

    def _write(self, shape: Shape, jobs: list[list[Any]], arrays: Mapping[str, Array]) -> None:
        """Emit the jobs of one shape, as a loop if they are many. A job is its result's address and then its leaves."""
        code = self.code

        def run(columns: Sequence[Sequence[Any]], i: Operand) -> None:
            target, *leaves = columns
            values = (
                arrays[leaf[0][0]][_index(code, leaf, i)] if isinstance(leaf[0], tuple) else code.entry(leaf, i)
                for leaf in leaves
            )
            arrays[target[0][0]][_index(code, target, i)] = _compute(code, shape[1], values.__next__, self.time)

        if not code.unit.unrolled and len(jobs) < 2 * _FEWEST_IN_LOOP and (signs := _signs(shape[1])):
            for (array, place), *terms in jobs:
                arrays[array][place] = _long_sum(code, signs, terms, arrays)
        elif code.unit.unrolled or len(jobs) < _FEWEST_IN_LOOP:
            for job in jobs:
                run([[leaf] for leaf in job], 0)
        else:
            with code.count(0, len(jobs)) as i:
                run(list(zip(*jobs, strict=True)), i)


def _signs(shape: Shape) -> list[float]:
    """The signs of the terms if the shape is a long sum of plain names, and otherwise an empty list."""
    terms = [(-1.0, term[1]) if term[0] == "neg" else (1.0, term) for term in shape[1:]] if shape[0] == "+" else []
    is_plain = all(term[0] == "leaf" and term[1] != "number" for _, term in terms)
    return [sign for sign, _ in terms] if is_plain and len(terms) >= _FEWEST_IN_LONG_SUM else []


def _long_sum(code: Code, signs: Sequence[float], terms: Sequence[Address], arrays: Mapping[str, Array]) -> Value:
    """The signed sum of the terms. With one lane, neighbours in an array are added four at a time."""
    signed = sorted(zip(signs, terms, strict=True))
    fours: list[Value] = []
    ones: list[Value] = []
    while signed:
        sign, (array, place) = signed[0]
        is_run = code.lanes == 1 and signed[:4] == [(sign, (array, place + n)) for n in range(4)]
        (fours if is_run else ones).append(arrays[array].from_(place, FOUR if is_run else None)[0] * sign)
        del signed[: 4 if is_run else 1]
    ones += map(_interleaved_sum(fours).lane, range(4)) if fours else ()
    return _interleaved_sum(ones)


def _interleaved_sum(terms: Sequence[Value]) -> Value:
    """The sum of the terms in three independent chains, so that each addition need not wait for the last."""
    return reduce(operator.add, (reduce(operator.add, terms[first::3]) for first in range(min(3, len(terms)))))


def _index(code: Code, addresses: Sequence[Address], i: Operand) -> Operand:
    """The position of `addresses[i]` in its array: by a stride if they are evenly spaced, else from a table."""
    places = [place for _, place in addresses]
    stride = places[1] - places[0] if len(places) > 1 else 0
    if all(place == places[0] + stride * n for n, place in enumerate(places)):
        return i * stride + places[0] if stride else places[0]
    return code.table(places, INT)[i]


class _MatrixProduct:
    """A constant matrix times a vector: the rows of weights that share one vector of terms."""

    def __init__(self, level: int, first_term: int) -> None:
        self.level, self.first_term, self.first_row = level, first_term, 0
        self.rows: dict[tuple[float, ...], int] = {}


class _EvaluationOrder:
    """The order of evaluation: jobs in levels that need only earlier levels, and within a level grouped by shape."""

    def __init__(
        self, definitions: Mapping[str, Expr], addresses: Mapping[str, Address], exprs: Sequence[Expr]
    ) -> None:
        self.addresses, self.scratch = addresses, 0
        self.levels: dict[int, dict[Shape, list[list[Any]]]] = defaultdict(lambda: defaultdict(list))
        self.level_of: dict[str, int] = {}
        self.products: dict[tuple[Expr, ...], _MatrixProduct] = {}

        needed = dependencies(definitions, (name for expr in exprs for name in expr.names))
        for name, expr in definitions.items():
            if name in needed:
                self.level_of[name] = self._add(("scratch", name), expr)
        for place, expr in enumerate(exprs):
            self._add(("out", place), expr)

        # Results of one loop are put side by side, so that the loops which read them run in step.
        self.places: dict[str, int] = {}
        for shapes in self.levels.values():
            for jobs in shapes.values():
                self.places.update((job[0][1], self._reserve(1)) for job in jobs if isinstance(job[0][1], str))
        for product in self.products.values():
            product.first_row = self._reserve(len(product.rows) + _MOST_IN_BLOCK)

    def resolved(self, leaf: Any) -> Leaf:
        """The leaf, with a definition or a row of a product replaced by its place in the scratch array."""
        match leaf:
            case (array, str(name)):
                return array, self.places[name]
            case (array, (product, row)):
                return array, product.first_row + row
        return leaf

    def _reserve(self, count: int) -> int:
        self.scratch += count
        return self.scratch - count

    def _add(self, target: tuple[str, Any], expr: Expr) -> int:
        """Schedule the evaluation of `expr` into `target`, and return its level."""
        leaves: list[Any] = [target]
        after = [0]
        shape = self._shape(expr, leaves, after)
        self.levels[max(after)][target[0], shape].append(leaves)
        return max(after)

    def _shape(self, expr: Expr, leaves: list[Any], after: list[int]) -> Shape:
        """The shape of `expr`. Its leaves are appended to `leaves`, and the levels that it must wait for to `after`."""
        match expr:
            case Number():
                leaves.append(float(expr.value))
                return ("leaf", "number")
            case Name(name="t"):
                return ("t",)
            case Name(name=name) if name in self.level_of:
                after.append(self.level_of[name] + 1)
                leaves.append(("scratch", name))
            case Name(name=name):
                leaves.append(self.addresses[name])
            case Weighted():
                product = self._product(expr.args)
                after.append(product.level + 1)
                leaves.append(("scratch", (product, product.rows.setdefault(expr.weights, len(product.rows)))))
            case Lookup():
                return ("lookup", expr.knots, expr.values, self._shape(expr.args[0], leaves, after))
            case Call(op="^", args=(base, Number(value=n))) if n.denominator == 1 and abs(n) <= 64:
                return ("whole power", int(n), self._shape(base, leaves, after))
            case Call(op="*"):  # what is held goes first, so that its product is worked out once
                factors = sorted(expr.args, key=lambda factor: not all(map(self._is_held, factor.names)))
                return ("*", *[self._shape(factor, leaves, after) for factor in factors])
            case Call():
                return (expr.op, *[self._shape(arg, leaves, after) for arg in expr.args])
        return ("leaf", leaves[-1][0])

    def _is_held(self, name: str) -> bool:
        return name in self.addresses and self.addresses[name][0] == "held"

    def _product(self, terms: tuple[Expr, ...]) -> _MatrixProduct:
        product = self.products.get(terms)
        if product is None:
            first = self._reserve(len(terms))
            level = max([self._add(("scratch", first + j), term) for j, term in enumerate(terms)])
            product = self.products[terms] = _MatrixProduct(level, first)
        return product


def _multiply(code: Code, product: _MatrixProduct, scratch: Array) -> None:
    """Emit a matrix product in blocks of rows, whose sums stay in registers while the terms stream past."""
    rows = list(product.rows)
    width = len(rows[0])
    if code.unit.unrolled:
        for r, row in enumerate(rows):
            terms = [weight * scratch[product.first_term + j] for j, weight in enumerate(row) if weight]
            scratch[product.first_row + r] = reduce(operator.add, terms) if terms else 0.0
        return
    count = -(-len(rows) // _MOST_IN_BLOCK)
    height = -(-len(rows) // (4 * count)) * 4 if code.lanes == 1 else 4
    rows += [(0.0,) * width] * (-len(rows) % height)
    blocks = (zip(*rows[top : top + height], strict=True) for top in range(0, len(rows), height))
    weights = code.table([weight for block in blocks for column in block for weight in column])
    with code.count(0, len(rows), height) as top:
        out = scratch.from_(top + product.first_row)
        _multiply_block(code, weights.from_(top * width), height, scratch.from_(product.first_term), width, out)


def _multiply_block(code: Code, weights: Array, height: int, terms: Array, width: int, out: Array) -> None:
    # With one lane the vector runs down the rows; with several it runs across the lanes.
    kind, parts = (FOUR, height // 4) if code.lanes == 1 else (code.unit.real, height)
    sums = [code.variable(Value(code, code.cast(0.0, kind))) for _ in range(parts)]
    with code.count(0, width) as j:
        column = weights.from_(j * height, kind if code.lanes == 1 else DOUBLE)
        for part, total in enumerate(sums):
            total.set(total + column[part] * terms[j])
    for part, total in enumerate(sums):
        out.from_(0, kind)[part] = total


def _compute(code: Code, shape: Shape, leaf: Callable[[], Operand], time: Value) -> Value:
    """The value of a shape, whose leaves come in order from `leaf`."""

    def real(part: Shape) -> Value:
        return _compute(code, part, leaf, time)

    def truth(part: Shape) -> Value:
        if part[0] in _COMPARISONS:
            return _COMPARISONS[part[0]](real(part[1]), real(part[2]))
        if part[0] in ("and", "or"):
            return reduce(operator.and_ if part[0] == "and" else operator.or_, map(truth, part[1:]))
        return ~real(part).equals(0)

    match shape:
        case ("leaf", _):
            return code.real(leaf())
        case ("t",):
            return time
        case ("pi",) | ("inf",):
            return code.real(math.pi if shape[0] == "pi" else math.inf)
        case ("+", *terms):
            return reduce(operator.add, map(real, terms))
        case ("*", first, *factors):
            product = real(first)
            for factor in factors:
                product = product / real(factor[1]) if factor[0] == "inv" else product * real(factor)
            return product
        case ("whole power", n, x):
            return vector_math.whole_power(real(x), n)
        case ("^", x, y):
            return vector_math.power(real(x), real(y))
        case ("min" | "max", *args):
            pick = code.minimum if shape[0] == "min" else code.maximum
            return reduce(lambda a, b: code.select(a.equals(a), pick(a, b), a), map(real, args))  # NaN is kept
        case ("if", test, then, otherwise):
            return code.select(truth(test), real(then), real(otherwise))
        case ("lookup", knots, values, x):
            at = real(x)
            return code.from_lanes([_look_up(code, knots, values, at.lane(lane)) for lane in range(code.lanes)])
        case (name, x) if name in _UNARY:
            return _UNARY[name](real(x))
        case ("<" | "<=" | ">" | ">=" | "and" | "or", *_):
            return code.select(truth(shape), 1.0, 0.0)
    raise ValueError(f"the engine has no `{shape[0]}`")


def _look_up(code: Code, knots: Sequence[float], values: Sequence[float], x: Value) -> Value:
    """The value at the last knot not above the scalar `x`, or else the first, by binary search."""
    low, length = code.variable(code.integer(0)), code.variable(code.integer(len(knots)))
    with code.loop() as only_while:
        only_while(length > 1)
        half = length >> 1
        low.set(low + half, where=code.table(knots)[low + half] <= x)
        length.set(length - half)
    return code.table(values)[low]
