"""The instructions for each operator of an expression."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce

from kermack.engine.codegen import vector_math
from kermack.engine.codegen.builder import Code, Operand, Value
from kermack.engine.codegen.schedule import Shape
from kermack.expressions.operators import OPERATORS

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_UNARY: dict[str, Callable[[Value], Value]] = {"neg": operator.neg, "inv": lambda x: 1.0 / x, "abs": abs}
_UNARY |= {op: getattr(vector_math, op) for op, row in OPERATORS.items() if row.arity == (1, 1) and op not in _UNARY}


def compute(code: Code, shape: Shape, leaf: Callable[[], Operand], time: Value) -> Value:
    """The value of a shape, whose leaves come in order from `leaf`."""

    def real(part: Shape) -> Value:
        return compute(code, part, leaf, time)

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
