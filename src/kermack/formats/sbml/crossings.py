"""Comparisons in SBML's events that must be exact at the instant when their two sides meet.

A solver stops just past a crossing, so it never sees `time == 20` or `I == 5` hold. Each such pair of sides is given a
register with the sign that their difference had before. Until that is renewed, after all the events of the moment, the
sides count as equal.
"""

from collections.abc import Collection, Mapping
from itertools import combinations
from typing import Any, NamedTuple

from kermack.expressions import COMPARISONS, ONE, TIME, ZERO, Call, Expr, Name, Number, evaluate, walk
from kermack.expressions.algebra import add, call, multiply, negate, number, rewrite, subtract
from kermack.expressions.nodes import MIRRORED, is_step
from kermack.formats.sbml.mathml import Unsupported
from kermack.formats.sbml.symbols import Symbols
from kermack.model.products import factors_of

_EQUALITIES = {"and": {"<=", ">="}, "or": {"<", ">"}}
_MARGIN = 1e-9  # by which two sides must part, lest an event that turns one back make them meet twice


class _Comparison(NamedTuple):
    """A comparison with its sides in a standard order, in which the time comes first."""

    op: str
    sides: tuple[Expr, Expr]
    is_timed: bool  # it compares the time with something that only events change


class Crossings:
    """The pairs of sides whose meeting matters, each with its register. `signed` states may fall below zero."""

    def __init__(self, symbols: Symbols, initial_values: Mapping[str, Any], signed: Collection[str]) -> None:
        self.symbols, self.initial_values, self.signed = symbols, initial_values, signed
        self.gaps: dict[tuple[Expr, Expr], Name] = {}

    def watch_trigger(self, trigger: Expr) -> None:
        """Watch the comparisons of `trigger` that can turn on and off at one instant."""
        for one, other in combinations(self._comparisons(trigger), 2):
            are_numbers = all(isinstance(x.sides[1], Number) for x in (one, other))
            if one.sides == other.sides and one.op != other.op:
                if not self._jumps(one.sides):
                    self._watch(one.sides)
                elif self._equates(trigger, one.sides):
                    raise Unsupported("its trigger tests equality on something that both drifts and jumps")
            elif one.is_timed and other.is_timed and one.op[0] != other.op[0] and not are_numbers:
                self.watch_value(Call("and", tuple(Call(x.op, x.sides) for x in (one, other))))

    def watch_value(self, value: Expr) -> None:
        """Watch the comparisons of time in `value` that the language would take as already past at their instant."""
        for comparison in self._comparisons(value):
            if comparison.is_timed and comparison.op in ("<=", ">"):
                self._watch(comparison.sides)

    def exact(self, expr: Expr) -> Expr:
        """`expr` with each watched comparison holding as it does in SBML."""

        def rule(node: Expr) -> Expr | None:
            found = self._standard(node)
            if found is None or found.sides not in self.gaps or (found.is_timed and found.op in (">=", "<")):
                return None
            return Call("or" if "=" in found.op else "and", (node, call(found.op, self.gaps[found.sides], ZERO)))

        whole = self._opened(expr)
        return made if self.gaps and (made := rewrite(whole, rule)) != whole else expr

    def renewed(self, changed: Collection[str] | None = None) -> dict[str, Expr]:
        """The assignments that follow a jump in the names `changed`, or in all: a jump across is no meeting."""
        gaps = {gap.name: subtract(*sides) for sides, gap in self.gaps.items()}
        return {name: gap for name, gap in gaps.items() if changed is None or not gap.names.isdisjoint(changed)}

    def parting(self) -> tuple[Expr, dict[str, Expr]]:
        """The trigger and the assignments with which the registers, all at once, follow their sides as those part."""
        tests, signs = [], {}
        for (left, right), gap in self.gaps.items():
            if self._is_timed(left, right):
                above = call(">", left, right)
                signs[gap.name] = call("if", above, ONE, gap)
            else:
                at_first = number(float(f"{abs(evaluate(subtract(left, right), self.initial_values)):.1g}"))
                margin = multiply(number(_MARGIN), add(call("abs", right), at_first))
                above, below = call(">", left, add(right, margin)), call("<", left, subtract(right, margin))
                signs[gap.name] = call("if", above, ONE, call("if", below, negate(ONE), gap))
                tests.append(Call("and", (below, call(">=", gap, ZERO))))
            tests.append(Call("and", (above, call("<=", gap, ZERO))))
        return Call("or", tuple(tests)) if tests[1:] else tests[0], signs

    def _watch(self, sides: tuple[Expr, Expr]) -> None:
        if sides in self.gaps or self._ends_at_zero(*sides):
            return
        self.gaps[sides] = self.symbols.register(f"gap{len(self.gaps) + 1}", "its sign says which side was the greater")

    def _jumps(self, sides: tuple[Expr, Expr]) -> bool:
        return any(is_step(node) and any(map(self._drifts, node.args)) for node in walk(*sides))

    def _equates(self, trigger: Expr, sides: tuple[Expr, Expr]) -> bool:
        """Whether `trigger` tests `sides` with `==` or `!=`, and does not merely tell one side from the other."""
        for node in walk(self._opened(trigger)):
            ops = {x.op for x in map(self._standard, node.args) if x and x.sides == sides}
            if isinstance(node, Call) and ops >= _EQUALITIES.get(node.op, {""}):
                return True
        return False

    def _opened(self, expr: Expr) -> Expr:
        """`expr` written out, with `abs(x) <= 0` as the equality that it is: `x` crosses, and `abs(x)` does not."""

        def rule(node: Expr) -> Expr | None:
            match self._standard(node):
                case _Comparison(op="<=" | ">" as op, sides=(Call(op="abs", args=(x,)), right)) if right == ZERO:
                    return Call("and" if op == "<=" else "or", (call(op, x, ZERO), call(MIRRORED[op], x, ZERO)))
            return None

        return rewrite(self.symbols.written_out(expr), rule)

    def _comparisons(self, expr: Expr) -> list[_Comparison]:
        return list(filter(None, map(self._standard, walk(self._opened(expr)))))

    def _standard(self, node: Expr) -> _Comparison | None:
        """`node` as a _Comparison, if it is a comparison with a side that changes continuously."""
        if not (isinstance(node, Call) and node.op in COMPARISONS and any(map(self._drifts, node.args))):
            return None
        left, right = sorted(node.args, key=lambda side: (side != TIME, not self._drifts(side), repr(side)))
        op = node.op if left == node.args[0] else MIRRORED[node.op]
        return _Comparison(op, (left, right), self._is_timed(left, right))

    def _is_timed(self, left: Expr, right: Expr) -> bool:
        return left == TIME and right.names.isdisjoint(self.symbols.changing)

    def _drifts(self, expr: Expr) -> bool:
        """Whether `expr` changes continuously, and not only in steps."""
        if isinstance(expr, Name):
            return expr.name in self.symbols.changing
        is_choice = isinstance(expr, Call) and expr.op == "if"
        return not is_step(expr) and any(map(self._drifts, expr.args[is_choice:]))

    def _ends_at_zero(self, left: Expr, right: Expr) -> bool:
        """Whether this compares a species with zero, where it stops and does not cross."""
        moving = [factor for factor in factors_of(left) if self._drifts(factor)]
        return right == ZERO and all(isinstance(x, Name) and x != TIME and x.name not in self.signed for x in moving)
