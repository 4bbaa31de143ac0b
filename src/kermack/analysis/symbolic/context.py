"""The context of a derivation: the model in symbols, and the parameter values at which its formulas are checked."""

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
from kermack.analysis.symbolic.factoring import evident_sign
from kermack.errors import ComputationError
from kermack.expressions import Expr
from kermack.model import Model

T = TypeVar("T")

_PERTURBATION = 2e-3  # near enough for an equilibrium to be followed, and far beyond the tolerance
_TOLERANCE = 1e-7


class FormulaMismatch(NoFormula):
    """A derived formula differs from the numerical result at one of the trial values."""

    def __init__(self) -> None:
        super().__init__("the one derived did not agree with the numbers at other values")


@dataclass(frozen=True, eq=False)
class Context:
    """A model with the `given` parameters replaced and the others as symbols. `expand` writes out derived ones."""

    model: Model
    given: Mapping[str, Expr]
    expand: bool = False

    @cached_property
    def symbolic(self) -> Symbolic:
        """The model in SymPy, with its switches set as at the disease-free state."""
        return self.near(self.generic.field.named(self.generic.free.state))

    def near(self, state: Mapping[str, float]) -> Symbolic:
        """The model in SymPy, with its switches set as in `state`."""
        return Symbolic(self.model, self.given, self.expand, state)

    @cached_property
    def check_points(self) -> list[DfeLinearisation]:
        """The numerical linearisations that formulas must match: at the model's values, and at two perturbations."""
        try:
            others = [VectorField(self.model, nearby(self.model, self.given, seed, _PERTURBATION)) for seed in (1, 2)]
            return [linearise_at_dfe(field) for field in (VectorField(self.model), *others)]
        except ComputationError:
            raise FormulaMismatch from None

    @property
    def generic(self) -> DfeLinearisation:
        """The check point with no coincidence among its values, which decides what is zero and which root is meant."""
        return self.check_points[-1]

    def value(self, expr: sp.Expr) -> float:
        """An expression as a float, at the generic parameter values and their disease-free state."""
        return float_value(expr, self.values)

    def check(self, formula: sp.Expr, number: Callable[[DfeLinearisation], float | None], size: float = 0.0) -> None:
        """Raise FormulaMismatch unless `formula` is `number(trial)` at each check point. For `size`, see `agrees`."""
        for trial in self.check_points:
            if not agrees(formula, trial.field.values, number(trial), size):
                raise FormulaMismatch

    def sign(self, expr: sp.Expr) -> int | None:
        """The sign of an expression for all admissible values, or None if its factors do not show it.

        The sign is not strict: 1 means >= 0, and -1 means <= 0. A proportion, which lies between 0 and 1, is written
        as 1/(1 + p) with p positive.
        """
        return evident_sign(expr.xreplace({x: 1 / (1 + x) for x in self._proportions}))

    @property
    def assuming(self) -> dict[str, sp.Expr]:
        """The given parameters as formulas, to be stated beside a result."""
        bare = Symbolic(self.model)
        return {name: plain(bare.of(expr)) for name, expr in self.given.items() if not is_start(self.model, name)}

    @cached_property
    def values(self) -> dict[str, float]:
        """The generic parameter values, with their disease-free state."""
        return {**self.generic.field.values, **self.generic.field.named(self.generic.free.state)}

    @cached_property
    def _proportions(self) -> list[sp.Symbol]:
        return [self.symbolic.symbol(name) for name in sorted(proportions(self.model))]


def candidate_contexts(dfe: DfeLinearisation) -> list[Context]:
    """The contexts in which to try a derivation, the most general first.

    The first keeps derived parameters as symbols, and the next writes them out. The last ones also assume the
    coincidences among the model's values: first its zeros, and then its equalities too.
    """
    model = dfe.field.model
    given = special_values(model) | exponents(model, dfe.field.named(dfe.free.state))
    found = [Context(model, given)]
    if any(parameter.value.names for parameter in model.parameters.values()):
        found.append(Context(model, given, True))
    if more := coincidences(model, given):
        zeros = {name: value for name, value in more.items() if not value.names}
        found += [Context(model, given | kept, True) for kept in ([zeros, more] if {} != zeros != more else [more])]
    return found


def first_verified(contexts: Iterable[Context], work: Callable[[Context], T], steps: int) -> T:
    """The result of `work` in the first context in which it passes its checks, all within one budget."""

    def try_each() -> T:
        failure = NoFormula()
        for context in contexts:
            try:
                return work(context)
            except NoFormula as error:
                failure = error
        raise failure

    return within_budget(try_each, steps)


def agrees(formula: sp.Expr, values: Mapping[str, float], number: float | None, size: float = 0.0) -> bool:
    """Whether `formula` at `values` equals `number`, to a tolerance relative to |number| + `size`."""
    if number is None or any(not math.isfinite(values.get(x.name, math.nan)) for x in formula.free_symbols):
        return False
    return abs(value_of(formula, values) - number) <= _TOLERANCE * (abs(number) + size)


def float_value(expr: sp.Expr, values: Mapping[str, float]) -> float:
    """An expression as a float, or NaN where it is not real. It is quick, for choosing roots and signs."""
    if expr.is_Symbol:
        return float(values[expr.name])
    if expr.is_Rational:
        return expr.p / expr.q
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow):
        return value_of(expr, values)
    parts = [float_value(arg, values) for arg in expr.args]
    try:
        return sum(parts) if expr.is_Add else math.prod(parts) if expr.is_Mul else math.pow(*parts)
    except (ValueError, OverflowError):
        return math.nan
