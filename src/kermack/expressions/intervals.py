"""Interval arithmetic on expressions: bounds on one, as expressions of the bounds on its names."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

from kermack.expressions.algebra import add, call, multiply, negate, number, subtract
from kermack.expressions.dependencies import dependents
from kermack.expressions.nodes import INFINITY, ONE, ZERO, Call, Expr, Lookup, Name, Number, Weighted
from kermack.expressions.operators import OPERATORS

Range = tuple[Expr, Expr]

_HALF = number(0.5)


class IntervalBounds:
    """The builder of expressions for bounds, while the names in `ranges` vary within those and all others are fixed.

    `definitions` gains a name for each bound, so that none is written twice.
    """

    def __init__(self, definitions: Mapping[str, Expr], ranges: Mapping[str, Range]) -> None:
        self.definitions = dict(definitions)
        self._varying: set[str] = set()
        self._known: dict[Expr, Range] = {}
        for name, ends in ranges.items():
            self.variable(name, ends)
        for name, expr in dependents(definitions, ranges).items():
            self.variable(name, self.of(expr))

    def variable(self, name: str, ends: Range) -> Name:
        """The name, from now on taken to vary between these ends."""
        self._varying.add(name)
        self._known[Name(name)] = self._named(ends[0]), self._named(ends[1])
        return Name(name)

    def varies(self, expr: Expr) -> bool:
        """Whether the expression depends on a name that varies."""
        return not self._varying.isdisjoint(expr.names)

    def of(self, expr: Expr) -> Range:
        """Expressions for a lower and an upper bound of `expr`."""
        if not self.varies(expr):
            return expr, expr
        if expr not in self._known:
            low, high = self._range(expr)
            self._known[expr] = self._named(low), self._named(high)
        return self._known[expr]

    def _named(self, expr: Expr) -> Expr:
        if not expr.args:
            return expr
        self.definitions[name := f"<bound {len(self.definitions)}>"] = expr
        return Name(name)

    def _range(self, expr: Expr) -> Range:
        ranges = [self.of(arg) for arg in expr.args]
        lows, highs = zip(*ranges, strict=True)
        low, high = ranges[0]
        if isinstance(expr, Weighted):
            return _weighted(expr.weights, lows, highs), _weighted(expr.weights, highs, lows)
        if isinstance(expr, Lookup):
            return _looked_up(expr, low, high)
        assert isinstance(expr, Call)
        op, operator = expr.op, OPERATORS[expr.op]
        if op in ("and", "or"):  # they increase with the truth of their operands, and not with their values
            lows, highs = zip(*map(self.truth, expr.args), strict=True)
        elif operator.domain[0] > -math.inf:
            lows = tuple(call("max", low, number(operator.domain[0])) for low in lows)
        match operator.monotonicity or op:
            case "increasing":
                return Call(op, lows), Call(op, highs)
            case "decreasing":
                return call(op, *highs), call(op, *lows)
            case "even":
                return call(op, _nearest_zero(low, high)), call("max", call(op, low), call(op, high))
            case "*":
                steady = multiply(*(arg for arg in expr.args if not self.varies(arg)))
                return reduce(self._product, [self.of(arg) for arg in expr.args if self.varies(arg)], (steady, steady))
            case "inv":
                apart = _never_zero(low, high)
                return call("if", apart, call(op, high), negate(INFINITY)), call("if", apart, call(op, low), INFINITY)
            case "sin" | "cos":
                middle = call(op, multiply(_HALF, add(low, high)))
                reach = multiply(_HALF, subtract(high, low))  # their derivative is never more than 1
                least, most = map(number, operator.range)
                return call("max", least, subtract(middle, reach)), call("min", most, add(middle, reach))
            case "^":
                bases, exponent = [low, high, _nearest_zero(low, high)], expr.args[1]
                if not isinstance(exponent, Number) or exponent.value < 0:  # a pole at 0 has a negative side too
                    bases.append(call("max", low, call("min", high, number(-1e-300))))
                return _hull([Call(op, (x, y)) for x in bases for y in dict.fromkeys(ranges[1])])
            case "<" | "<=":
                return Call(op, (high, lows[1])), Call(op, (low, highs[1]))
            case ">" | ">=":
                return Call(op, (low, highs[1])), Call(op, (high, lows[1]))
            case "if":
                always, never = _never_zero(low, high), _always_zero(low, high)
                lower, upper = (
                    call("if", always, a, call("if", never, b, call(either, a, b)))
                    for either, (_, a, b) in (("min", lows), ("max", highs))
                )
                return lower, upper
        raise ValueError(f"the engine cannot bound `{op}`")

    def truth(self, operand: Expr) -> Range:
        """The bounds of an operand as a truth value. Any number but 0 is true, a negative one too."""
        low, high = self.of(operand)
        is_test = isinstance(operand, Call) and OPERATORS[operand.op].range == (0, 1)
        if is_test or not self.varies(operand):
            return low, high
        return _never_zero(low, high), subtract(ONE, _always_zero(low, high))

    def _product(self, left: Range, right: Range) -> Range:
        corners = [Call("*", (x, y)) for x in dict.fromkeys(left) for y in right]
        lower, upper = _hull(corners)
        return self._named(lower), self._named(upper)


def _hull(values: Sequence[Expr]) -> Range:
    return Call("min", tuple(values)), Call("max", tuple(values))


def _never_zero(low: Expr, high: Expr) -> Expr:
    return call("or", call(">", low, ZERO), call("<", high, ZERO))


def _always_zero(low: Expr, high: Expr) -> Expr:
    return call("and", call(">=", low, ZERO), call("<=", high, ZERO))


def _nearest_zero(low: Expr, high: Expr) -> Expr:
    return call("max", low, call("min", high, ZERO))


def _weighted(weights: tuple[float, ...], if_positive: tuple[Expr, ...], if_negative: tuple[Expr, ...]) -> Expr:
    total = Weighted(tuple(max(weight, 0.0) for weight in weights), if_positive)
    if min(weights) >= 0:
        return total
    return add(total, Weighted(tuple(min(weight, 0.0) for weight in weights), if_negative))


def _looked_up(table: Lookup, low: Expr, high: Expr) -> Range:
    """The bounds of a step function: its value if the interval holds no knot, and otherwise its extremes."""
    crosses = call("<", Lookup(table.knots, table.knots, low), Lookup(table.knots, table.knots, high))
    lower, upper = (call("if", crosses, number(pick(table.values)), table.with_args((low,))) for pick in (min, max))
    return lower, upper
