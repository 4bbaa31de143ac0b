"""Which rates can be all rounding error, as `N - S - I - R` is. No tolerance that follows their size could be met."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce
from operator import or_

from kermack.engine.system import State
from kermack.expressions import Call, Expr, Name, Number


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
    return {x.name for x in states if any(cancels(each, bits.get(x.name, 0)) for each in differences(x.rate))}


def _has_both_signs(terms: Iterable[Expr]) -> bool:
    return len({x.value < 0 if isinstance(x, Number) else isinstance(x, Call) and x.op == "neg" for x in terms}) > 1
