"""The pattern of a model's linearisation where some compartments are empty: which of them move which rates.

It holds for generic values, so a parameter that is 0 today and a window that is shut both count as positive. A power of
one compartment counts as that compartment, since its exponent may be a parameter. A product of two empty ones is of
second order, and drops out.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence, Set
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kermack.expressions import DELAYS, ZERO, Call, Expr, Name, Number, Weighted, evaluate
from kermack.expressions.operators import OPERATORS
from kermack.model.model import Model
from kermack.model.products import unscaled

Names = frozenset[str]
NOBODY: Names = frozenset()
_HUGE = 10**100  # generic values are kept below it, so that none overflows


class Influence(NamedTuple):
    """How an expression depends on the empty compartments."""

    value: float  # at a generic point; it matters only whether it is 0, and its sign
    up: Names = NOBODY  # those that raise it when they alone are filled: its first-order terms
    down: Names = NOBODY
    raising: Names = NOBODY  # those in its positive terms of any order. Divisors are left out: they only dilute
    lowering: Names = NOBODY
    meeting: Names = NOBODY  # those in a positive term that is a product of compartments
    hindering: Names = NOBODY  # those in such a negative term
    squared: Names = NOBODY  # those in a product with themselves

    def times(self, factor: float) -> "Influence":
        if factor > 0:
            return Influence(self.value * factor, *self[1:])
        value, up, down, raising, lowering, meeting, hindering, squared = self
        return Influence(value * factor, down, up, lowering, raising, hindering, meeting, squared)


class Graph(defaultdict[Hashable, list[Hashable]]):
    """Each node's successors. A set of causes is a node of its own, so that n groups that all mix take 2n edges."""

    def __init__(self, edges: Iterable[tuple[Names, str | None]] = ()) -> None:
        super().__init__(list)
        for causes, effect in edges:
            if causes and effect:
                if causes not in self:
                    for cause in causes:
                        self[cause].append(causes)
                self[causes].append(effect)


class Linearisation:
    """The `Influence` on each of a model's `rates`, where all compartments but the `present` ones are empty.

    `flows` pairs each flow with that of its rate.
    """

    def __init__(self, model: Model, present: Set[str] = NOBODY) -> None:
        self.model, self.present = model, present
        self.divisors: set[str] = set()  # the empty compartments by which, alone, a rate divides
        self._known: dict[Hashable, Influence] = {}
        for name in model.compartments:
            own = frozenset([name])
            self._known[Name(name)] = self._generic() if name in present else Influence(0.0, own, raising=own)
        with np.errstate(all="ignore"):
            for name, expr in model.definitions.items():
                self._known[Name(name)] = self._of(expr)
            self.rates = [self._of_rate(flow.rate) for flow in model.flows]
        self.flows = list(zip(model.flows, self.rates, strict=True))

    @cached_property
    def edges(self) -> list[tuple[Names, str]]:
        """The first-order terms, as the empty compartments that each suffice to fill another."""
        edges = [(rate.up, flow.target) for flow, rate in self.flows]
        edges += [(rate.down, flow.source) for flow, rate in self.flows if not rate.value]  # the flow runs backwards
        return [(causes, effect) for causes, effect in edges if causes and effect and effect not in self.present]

    @cached_property
    def filled(self) -> set[str]:
        """The empty compartments that do not stay so."""
        running = (flow for flow, rate in self.flows if rate.value)
        return {flow.target for flow in running if flow.target and flow.target not in self.present}

    def _generic(self) -> Influence:
        """A constant between 0 and 1 that is unlike the others."""
        return Influence(0.3 + 0.6 * (math.sqrt(2.5 + len(self._known) * math.pi) % 1))

    def _of_rate(self, rate: Expr) -> Influence:
        """As `_of`, but for a positive number in front."""
        if (found := self._known.get(factors := unscaled(rate))) is None:
            parts = [self._of(factor) for factor in factors if factor != ZERO or factor is rate]
            found = self._known[factors] = parts[0] if len(parts) == 1 else _product(parts)
        return found

    def _of(self, expr: Expr) -> Influence:
        # The rows of a matrix share one tuple of terms.
        key = (id(expr.args), tuple(map(bool, expr.weights))) if isinstance(expr, Weighted) else expr
        if (found := self._known.get(key)) is None:
            found = self._known[key] = self._combined(expr)
        return found

    def _combined(self, expr: Expr) -> Influence:
        if isinstance(expr, Number):
            return Influence(float(expr.value if abs(expr.value) < _HUGE else _HUGE if expr.value > 0 else -_HUGE))
        if isinstance(expr, Weighted):
            return _sum([self._of(arg) for arg, weight in zip(expr.args, expr.weights, strict=True) if weight])
        if not isinstance(expr, Call) or expr.op in ("during", "and", "or", "inf") or expr.op[0] in "<>":
            return self._generic()
        if expr.op in DELAYS:
            return self._of(expr.args[0])
        parts = [self._of(arg) for arg in expr.args]
        match expr.op:
            case "+":
                return self._bracket(expr, parts)
            case "*":  # a factor that is written as 0 is as any other value
                return _product([part for part, arg in zip(parts, expr.args, strict=True) if arg != ZERO])
            case "neg":
                return parts[0].times(-1)
            case "if":
                share = self._generic().value
                return _sum([parts[1].times(share), parts[2].times(1 - share)])
            case "inv" if not parts[0].value:
                self.divisors |= parts[0].raising if len(parts[0].raising) == 1 else NOBODY
                return self._generic()
            case "inv":
                return Influence(1 / parts[0].value, parts[0].down, parts[0].up)
            case "^":
                return self._power(*parts)
            case "min" if not all(part.value for part in parts):
                return _product(parts)._replace(squared=NOBODY)
        if not parts:
            return self._generic()
        value = float(OPERATORS[expr.op].function(*(abs(part.value) for part in parts)))
        if expr.op == "exp":
            value = math.exp(math.tanh(parts[0].value))  # it is 1 where it should be, and neither 0 nor infinite
        elif expr.op == "floor" or not math.isfinite(value):
            value = parts[0].value
        return _merged(abs(value), parts)

    def _bracket(self, expr: Call, parts: list[Influence]) -> Influence:
        """A sum. A difference such as `N - R` is taken as positive, unless it is of constants and is not: `p - 1`."""
        total = _sum(parts)
        if not min(part.value for part in parts) < 0 < max(part.value for part in parts):
            return total
        is_negative = expr.names <= self.model.constants.keys() and evaluate(expr, self.model.values) < 0
        return total._replace(value=math.copysign(total.value, -1 if is_negative else 1))

    def _power(self, base: Influence, exponent: Influence) -> Influence:
        if not base.value and exponent.value < 0:
            return self._generic()
        if exponent.value < 0:
            base = Influence(base.value, base.down, base.up)
        elif exponent.value >= 2:
            base = base._replace(meeting=base.raising, squared=base.raising)
        value = abs(base.value) ** min(max(exponent.value, -4), 4) if 1e-50 < abs(base.value) < 1e50 else base.value
        return _merged(value, [base, exponent.times(1 if abs(base.value) > 1 else -1)])


def union(sets: Iterable[Names]) -> Names:
    """The union, which is not a copy where only one of the sets has members."""
    full = list(filter(None, sets))
    return full[0] if len(full) == 1 else NOBODY.union(*full)


def _merged(value: float, parts: Sequence[Influence]) -> Influence:
    return Influence(value, *map(union, list(zip(*parts, strict=True))[1:]))


def _sum(parts: Sequence[Influence]) -> Influence:
    total = _merged(sum(part.value for part in parts), parts)
    if not total.value < math.inf or abs(total.value) > 1e-14 * sum(abs(part.value) for part in parts):
        return total
    # Where the constants cancel, as in `1 - 1/(1 + I)`, a divisor does more than dilute.
    has_cancelled = any(part.value for part in parts)
    return total._replace(value=0.0, raising=total.raising | total.up) if has_cancelled else total


def _product(parts: Sequence[Influence]) -> Influence:
    size = math.prod(part.value for part in parts if part.value)
    size = math.copysign(min(max(abs(size), 1 / _HUGE), _HUGE), size)
    moving = [part if part.value >= 0 else part.times(-1) for part in parts if any(part[1:])]
    vanishing = [part for part in parts if not part.value]
    _, up, down, raising, lowering, meeting, hindering, squared = _merged(0.0, moving)
    if sum(bool(part.raising) for part in moving) > 1:
        meeting = raising
    if vanishing:
        up, down = vanishing[0].up, vanishing[0].down
        for part in vanishing[1:]:
            up, down = (up & part.up) | (down & part.down), (up & part.down) | (down & part.up)
    for i, part in enumerate(moving):
        squared = union([squared, *(part.raising & other.raising for other in moving[:i])])
        if part.lowering and (others := union(other.raising for other in moving if other is not part)):
            lowering = hindering = lowering | others  # `y*(1 - x)` has the negative term `x*y`
    return Influence(0.0 if vanishing else 1.0, up, down, raising, lowering, meeting, hindering, squared).times(size)
