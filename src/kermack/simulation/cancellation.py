"""Which rates can be all rounding error, as `N - S - I - R` is. No tolerance that follows their size could be met."""

from collections.abc import Collection, Iterable, Mapping

from kermack.engine.system import State
from kermack.expressions import Call, Expr, Name, Number


def cancelling(states: Iterable[State], definitions: Mapping[str, Expr], moving: Collection[str]) -> set[str]:
    """The states in whose rate is a difference of terms that read two or more of `moving`, but not the state itself."""
    moving, differences = frozenset(moving), dict[Expr, frozenset[Expr]]()
    read: dict[str, frozenset[str]] = {}

    def reads(expr: Expr) -> frozenset[str]:
        return (expr.names & moving).union(*(read[name] for name in expr.names & read.keys()))

    def is_mixed(terms: Iterable[Expr]) -> bool:
        signs = {x.value < 0 if isinstance(x, Number) else isinstance(x, Call) and x.op == "neg" for x in terms}
        return len(signs) > 1

    def within(expr: Expr) -> frozenset[Expr]:
        if expr not in differences:
            own = [expr] if isinstance(expr, Call) and expr.op == "+" and is_mixed(expr.args) else []
            differences[expr] = frozenset(own).union(*map(within, expr.args))
        return differences[expr]

    def cancels(difference: Expr, name: str) -> bool:
        terms = {term: names for term in difference.args if name not in (names := reads(term))}
        return is_mixed(terms) and len(frozenset().union(*terms.values())) > 1

    for name, expr in definitions.items():
        read[name], differences[Name(name)] = reads(expr), within(expr)
    return {state.name for state in states if any(cancels(each, state.name) for each in within(state.rate))}
