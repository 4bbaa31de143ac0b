"""What every derivation shares: the model in symbols, and other values at which to check what comes out."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import sympy as sp

from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.check_points import coincidences, exponents, is_start, nearby, proportions, special_values
from kermack.analysis.r0.reproduction_number import DfeLinearisation, linearise_at_dfe
from kermack.analysis.symbolic.budget import NoFormula, within_budget
from kermack.analysis.symbolic.conversion import Symbolic, plain, value_of
from kermack.analysis.symbolic.factoring import factored, factors
from kermack.errors import ComputationError
from kermack.expressions import Expr
from kermack.model import Model

T = TypeVar("T")

_SPREAD = 2e-3  # near enough for an equilibrium to be followed, and far beyond the tolerance
_TOLERANCE = 1e-7


class Disagrees(NoFormula):
    def __init__(self) -> None:
        super().__init__("the one derived did not agree with the numbers at other values")


@dataclass(frozen=True, eq=False)
class Context:
    """The first of the `trials` has the model's own values. The last, where nothing is special, guides the algebra."""

    model: Model
    given: Mapping[str, Expr]
    expand: bool = False

    @cached_property
    def symbolic(self) -> Symbolic:
        return self.near(self.guide.field.named(self.guide.free.state))

    def near(self, state: Mapping[str, float]) -> Symbolic:
        return Symbolic(self.model, self.given, self.expand, state)

    @cached_property
    def trials(self) -> list[DfeLinearisation]:
        try:
            others = [VectorField(self.model, nearby(self.model, self.given, seed, _SPREAD)) for seed in (1, 2)]
            return [linearise_at_dfe(field) for field in (VectorField(self.model), *others)]
        except ComputationError:
            raise Disagrees from None

    @property
    def guide(self) -> DfeLinearisation:
        return self.trials[-1]

    def value(self, expr: sp.Expr) -> float:
        """At the guiding values, in the disease-free state."""
        return roughly(expr, self._guiding)

    def check(self, formula: sp.Expr, number: Callable[[DfeLinearisation], float | None], size: float = 0.0) -> None:
        for trial in self.trials:
            if not agrees(formula, trial.field.values, number(trial), size):
                raise Disagrees

    def sign(self, expr: sp.Expr) -> int | None:
        """1, 0 or -1 where no values could give another sign, with the proportions between 0 and 1."""
        shifts = {x: 1 / (1 + x) for x in self._proportions}
        sign, product = 1, factored(expr.xreplace(shifts))
        if product == 0:
            return 0
        for base, power in factors(product):
            terms = sp.Add.make_args(base)
            if power % 2 and not all(term.is_nonnegative for term in terms):
                if not all(term.is_nonpositive for term in terms):
                    return None
                sign = -sign
        return sign

    @property
    def assuming(self) -> dict[str, sp.Expr]:
        bare = Symbolic(self.model)
        return {name: plain(bare.of(expr)) for name, expr in self.given.items() if not is_start(self.model, name)}

    @cached_property
    def _guiding(self) -> dict[str, float]:
        return {**self.guide.field.values, **self.guide.field.named(self.guide.free.state)}

    @cached_property
    def _proportions(self) -> list[sp.Symbol]:
        return [self.symbolic.symbol(name) for name in sorted(proportions(self.model))]


def approaches(invasion: DfeLinearisation) -> list[Context]:
    """The most general first. Then with derived parameters written out, and at last with every coincidence kept."""
    model = invasion.field.model
    given = special_values(model) | exponents(model, invasion.field.named(invasion.free.state))
    found = [Context(model, given)]
    if any(parameter.value.names for parameter in model.parameters.values()):
        found.append(Context(model, given, True))
    if more := coincidences(model, given):
        zeros = {name: value for name, value in more.items() if not value.names}
        found += [Context(model, given | kept, True) for kept in ([zeros, more] if {} != zeros != more else [more])]
    return found


def derive(ways: Iterable[Context], work: Callable[[Context], T], steps: int) -> T:
    """By the first way whose result stands its checks, all within one budget."""

    def try_each() -> T:
        failure = NoFormula()
        for workings in ways:
            try:
                return work(workings)
            except NoFormula as error:
                failure = error
        raise failure

    return within_budget(try_each, steps)


def agrees(formula: sp.Expr, values: Mapping[str, float], number: float | None, size: float = 0.0) -> bool:
    """`size` is what a difference is small against where the number itself is near zero."""
    if number is None or any(not math.isfinite(values.get(x.name, math.nan)) for x in formula.free_symbols):
        return False
    return abs(value_of(formula, values) - number) <= _TOLERANCE * (abs(number) + size)


def roughly(expr: sp.Expr, values: Mapping[str, float]) -> float:
    """In floating point, which is quick and enough to choose by. NaN where it is not real."""
    if expr.is_Symbol:
        return float(values[expr.name])
    if expr.is_Rational:
        return expr.p / expr.q
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow):
        return value_of(expr, values)
    parts = [roughly(arg, values) for arg in expr.args]
    try:
        return sum(parts) if expr.is_Add else math.prod(parts) if expr.is_Mul else math.pow(*parts)
    except (ValueError, OverflowError):
        return math.nan
