"""Rewriting of formulas in terms of R0."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from kermack.analysis.symbolic.factoring import Evaluator, factored, factors, is_rational, shortest, tidy
from kermack.analysis.symbolic.r0 import SymbolicLinearisation
from kermack.model import start_name


@dataclass(frozen=True, eq=False)
class InR0:
    """Rewrites a formula in terms of R0, by solving R0's own formula for one of its parameters."""

    symbol: sp.Symbol
    linearisation: SymbolicLinearisation | None

    @cached_property
    def substitutions(self) -> list[dict[sp.Symbol, sp.Expr]]:
        """Up to two ways to replace a parameter by a formula in R0.

        The parameter is a linear factor of R0, or of its radicand. Rates of transmission come first, and population
        sizes last.
        """
        if self.linearisation is None:
            return []
        radius, model = self.linearisation.spectral_radius, self.linearisation.context.model
        is_root = radius.is_Pow and radius.exp.is_Rational and radius.exp.p == 1
        whole, power = (radius.base, radius.exp.q) if is_root else (radius, 1)
        linear = [x for x, times in factors(whole) if x.is_Symbol and times == 1 and not (whole / x).has_free(x)]
        sizes = model.ancestors(map(start_name, model.compartments))
        transmission = sp.Matrix(self.linearisation.F).free_symbols
        linear.sort(key=lambda x: (x.name in sizes, x not in transmission))
        return [{x: self.symbol**power * x / whole} for x in linear[:2]]

    def substituted(self, formula: sp.Expr) -> sp.Expr:
        """A formula with the first of the `substitutions` made, and factored."""
        return factored(formula.xreplace(self.substitutions[0])) if self.substitutions else formula

    def shortened(self, formula: sp.Expr, value: Evaluator) -> sp.Expr:
        """The shortest form of a formula: with R0 substituted throughout, only in its sums, or not at all."""
        formula, forms = factored(formula), []
        for rule in (rule for rule in self.substitutions if formula.has_free(*rule) and is_rational(*rule.values())):
            in_sums = sp.Mul(*((b.xreplace(rule) if b.is_Add else b) ** power for b, power in factors(formula)))
            forms += [tidy(formula.xreplace(rule), value), tidy(in_sums, value)]
        best, r0 = shortest(*forms, tidy(formula, value)), self.symbol
        powers = dict(factors(best))
        for sign in (1, -1):  # with two hosts, R0 comes squared
            if powers.get(r0 + 1) == powers.get(sign * (r0 - 1), 0):
                return best.xreplace({r0 + 1: sp.S.One, sign * (r0 - 1): sign * (r0**2 - 1)})
        return best
