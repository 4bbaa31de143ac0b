"""Formulas in terms of R0."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from kermack.analysis.symbolic.elimination import Value
from kermack.analysis.symbolic.factoring import factored, factors, is_rational, shortest, tidy
from kermack.analysis.symbolic.r0 import SymbolicLinearisation


@dataclass(frozen=True, eq=False)
class InR0:
    """Rewrites a formula in terms of R0, by solving R0's own formula for one of its parameters."""

    symbol: sp.Symbol
    threshold: SymbolicLinearisation | None

    @cached_property
    def trades(self) -> list[dict[sp.Symbol, sp.Expr]]:
        if self.threshold is None:
            return []
        radius, model = self.threshold.radius, self.threshold.workings.model
        is_root = radius.is_Pow and radius.exp.is_Rational and radius.exp.p == 1
        whole, power = (radius.base, radius.exp.q) if is_root else (radius, 1)
        alone = [x for x, times in factors(whole) if x.is_Symbol and times == 1 and not (whole / x).has_free(x)]
        sizes = model.ancestors(f"{name}(0)" for name in model.compartments)
        transmission = sp.Matrix(self.threshold.F).free_symbols
        alone.sort(key=lambda x: (x.name in sizes, x not in transmission))
        return [{x: self.symbol**power * x / whole} for x in alone[:2]]

    def throughout(self, formula: sp.Expr) -> sp.Expr:
        return factored(formula.xreplace(self.trades[0])) if self.trades else formula

    def shortened(self, formula: sp.Expr, value: Value) -> sp.Expr:
        """Where that is no longer: in the whole formula, or only in its sums."""
        formula, forms = factored(formula), []
        for trade in (trade for trade in self.trades if formula.has_free(*trade) and is_rational(*trade.values())):
            in_sums = sp.Mul(*((b.xreplace(trade) if b.is_Add else b) ** power for b, power in factors(formula)))
            forms += [tidy(formula.xreplace(trade), value), tidy(in_sums, value)]
        best, r0 = shortest(*forms, tidy(formula, value)), self.symbol
        powers = dict(factors(best))
        for sign in (1, -1):  # with two hosts, R0 comes squared
            if powers.get(r0 + 1) == powers.get(sign * (r0 - 1), 0):
                return best.xreplace({r0 + 1: sp.S.One, sign * (r0 - 1): sign * (r0**2 - 1)})
        return best
