"""Which rates can be all rounding error, as `N - S - I - R` is. No tolerance that follows their size could be met."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache, reduce
from operator import or_

from kermack.engine.system import SIZE, State
from kermack.expressions import ONE, ZERO, Call, Expr, Name, Number, call, multiply, negate, number, summands
from kermack.expressions.dependencies import dependencies
from kermack.expressions.nodes import Weighted


def cancelling(states: Iterable[State], definitions: Mapping[str, Expr], moving: Sequence[str]) -> set[str]:
    """The states in whose rate is a difference of terms that read two or more of `moving`, but not the state itself."""
    bits = {name: 1 << i for i, name in enumerate(moving)}  # sets of thousands of names would fill the memory
    defined: dict[str, frozenset[Expr]] = {}
    below: dict[int, frozenset[Expr]] = {}  # by the identity of the arguments, which the rows of a matrix share

    @cache
    def reads(names: frozenset[str]) -> int:
        return reduce(or_, (bits.get(name, 0) for name in names), 0)

    def differences(expr: Expr) -> frozenset[Expr]:
        if isinstance(expr, Name):
            return defined.get(expr.name, frozenset())
        if id(expr.args) not in below:
            below[id(expr.args)] = frozenset().union(*map(differences, expr.args))
        is_difference = isinstance(expr, Call) and expr.op == "+" and _has_both_signs(expr.args)
        return below[id(expr.args)] | {expr} if is_difference else below[id(expr.args)]

    def cancels(difference: Expr, own: int) -> bool:
        terms = [term for term in difference.args if not reads(term.names) & own]
        return _has_both_signs(terms) and reduce(or_, (reads(term.names) for term in terms)).bit_count() > 1

    for name, expr in definitions.items():
        bits[name], defined[name] = reads(expr.names), differences(expr)
    rates = {state.name: _spelled_out(state.rate) for state in states}
    return {name for name, rate in rates.items() if any(cancels(each, bits.get(name, 0)) for each in differences(rate))}


def term_sizes(
    states: Sequence[State], definitions: Mapping[str, Expr], constants: Collection[str], factors: Collection[str]
) -> dict[str, Expr]:
    """How large the terms of each state's rate can be, as an expression of the `constants`.

    The `states` count as 0, since their own rounding is within any relative tolerance. Each of `factors` counts as 1,
    and any other variable as the whole population. So the terms of `(I - R)/N` are about 1.
    """
    population = Name(SIZE)

    @cache
    def largest(terms: tuple[Expr, ...]) -> Expr:
        sizes = tuple(dict.fromkeys(map(size, terms)))
        return Call("max", sizes) if len(sizes) > 1 else sizes[0]

    @cache
    def size(expr: Expr) -> Expr:
        if all(name in constants for name in expr.names):
            return number(abs(expr.value)) if isinstance(expr, Number) else call("abs", expr)
        match expr:
            case Name(name=name):
                return defined.get(name, ONE if name in factors else population)
            case Weighted():
                return multiply(number(max(map(abs, expr.weights))), largest(expr.args))
            case Call(op="*" | "inv"):
                return call(expr.op, *map(size, expr.args))
            case Call(op="+" | "neg"):
                return largest(expr.args)
            case Call(op="if"):
                return largest(expr.args[1:])
        return largest((ONE, *expr.args))

    defined: dict[str, Expr] = {state.name: ZERO for state in states}
    needed = dependencies(definitions, (name for state in states for name in state.rate.names))
    for name in filter(needed.__contains__, definitions):
        defined[name] = ONE if name in factors else size(definitions[name])
    return {state.name: size(state.rate) for state in states}


def _spelled_out(rate: Expr) -> Expr:
    """A state's rate with the terms of its rows of links among the others, with their signs but not their weights."""
    parts = summands(rate)
    rows = [part for part in parts if isinstance(part, Weighted)]
    links = [x if weight > 0 else negate(x) for row in rows for weight, x in zip(row.weights, row.args, strict=True)]
    return Call("+", (*(part for part in parts if not isinstance(part, Weighted)), *links)) if rows else rate


def _has_both_signs(terms: Iterable[Expr]) -> bool:
    return len({x.value < 0 if isinstance(x, Number) else isinstance(x, Call) and x.op == "neg" for x in terms}) > 1
