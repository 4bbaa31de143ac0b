"""Bounds on the tests of a System's rules over a stretch of a path, by interval arithmetic.

A stretch is given by each variable's value at its start, and the least and the greatest of its slopes on the way, in
units of the whole stretch.
"""

from collections.abc import Mapping, Sequence

from kermack.engine.system import System
from kermack.expressions import add, call, derivative, multiply, negate, number, rewrite, subtract
from kermack.expressions.intervals import IntervalBounds, Range
from kermack.expressions.nodes import INFINITY, ZERO, Call, Expr, Name, is_step

_ROUNDING = number(2.0**-47)  # some thirty units in the last place


def slope_names(variable: str) -> tuple[str, str]:
    """The names of a variable's least and greatest slope."""
    return f"<least slope of {variable}>", f"<greatest slope of {variable}>"


def possible_events(system: System) -> tuple[Expr, dict[str, Expr]]:
    """An expression for how many of the `state_events` may hold somewhere on a stretch, and the definitions in it."""
    bounds = StretchBounds(system.event_definitions, system.event_variables)
    return add(*(bounds.truth(bounds.tightened(test))[1] for test in system.state_events)), bounds.definitions


def certain_events(system: System) -> tuple[Expr, dict[str, Expr]]:
    """An expression for whether one of the `state_events` holds by more than rounding, and the definitions in it."""
    errors = {name: multiply(_ROUNDING, call("abs", Name(name))) for name in system.event_variables}
    ranges = {name: (subtract(Name(name), error), add(Name(name), error)) for name, error in errors.items()}
    bounds = IntervalBounds(system.event_definitions, ranges)
    return add(*(bounds.truth(test)[0] for test in system.state_events)), bounds.definitions


def _reached(start: Expr, slopes: Range) -> Range:
    """The bounds that the mean value theorem gives."""
    return add(start, call("min", slopes[0], ZERO)), add(start, call("max", slopes[1], ZERO))


class StretchBounds(IntervalBounds):
    """Interval arithmetic with the mean value form (Moore 1966) over a stretch on which the `variables` move.

    Plain bounds on `A + B` are too wide by as much as A and B move, even where the sum is at its peak. The excess of
    the mean value form shrinks with the square of the stretch.
    """

    def __init__(self, definitions: Mapping[str, Expr], variables: Sequence[str]) -> None:
        definitions = dict(definitions)
        ranges: dict[str, Range] = {}
        self._slopes: dict[str, Expr] = {}
        self._counts = dict.fromkeys(variables, 1)
        for name in variables:
            least, greatest = map(Name, slope_names(name))
            self._slopes[name] = Name(f"<slope of {name}>")
            ranges |= {f"<slope of {name}>": (least, greatest), name: _reached(Name(name), (least, greatest))}
        for name, expr in list(definitions.items()):
            if (slope := derivative(expr, self._slopes)) != ZERO:
                definitions[f"<slope of {name}>"] = slope
                self._slopes[name], self._counts[name] = Name(f"<slope of {name}>"), self._occurrences(expr)
        super().__init__(definitions, ranges)

    def _occurrences(self, expr: Expr) -> int:
        """How often variables occur in `expr`. Plain bounds are tight if once; those of a wave never are."""
        if isinstance(expr, Name):
            return self._counts.get(expr.name, 0)
        count = sum(map(self._occurrences, expr.args))
        return 2 * count if isinstance(expr, Call) and expr.op in ("sin", "cos") else count

    def tightened(self, test: Expr) -> Expr:
        """`test` with each continuous argument of a step function replaced by a name with tight bounds."""

        def rule(node: Expr) -> Expr | None:
            if not is_step(node) or any(map(is_step, node.args)):
                return None
            if len(node.args) == 1:
                return node.with_args((self._enclosed(node.args[0]),))
            return node.with_args((self._enclosed(subtract(*node.args)), ZERO))

        return rewrite(test, rule)

    def _mean_value_form(self, expr: Expr) -> Range:
        return _reached(self._named(expr), self.of(derivative(expr, self._slopes)))

    def _enclosed(self, expr: Expr) -> Expr:
        """A name for `expr` with the tighter of its plain bounds and its mean value form."""
        if not self.varies(expr):
            return expr
        forms = [self.of(expr)]
        if self._occurrences(expr) > 1:
            forms.append(self._mean_value_form(expr))
        low: Expr = negate(INFINITY)
        high: Expr = INFINITY
        for lower, upper in forms:  # a bound that is not a number loses each comparison, and so claims nothing
            low = self._named(call("if", call(">", lower, low), lower, low))
            high = self._named(call("if", call("<", upper, high), upper, high))
        return self.variable(f"<enclosed {len(self.definitions)}>", (low, high))
