"""Simplification of inequalities: factors of evident sign are dropped, and R0 > 1 or R0 < 1 is recognised."""

from collections.abc import Iterable
from dataclasses import dataclass

import sympy as sp

from kermack.analysis.symbolic.budget import STEPS, attempt
from kermack.analysis.symbolic.context import Context
from kermack.analysis.symbolic.factoring import Evaluator, factored, factors, length, shortest, tidy
from kermack.analysis.symbolic.in_r0 import InR0


@dataclass(frozen=True, eq=False)
class Conditions:
    """A simplifier of inequalities at one equilibrium, at which `value` evaluates an expression."""

    context: Context
    in_r0: InR0
    value: Evaluator

    def for_positive(self, formulas: Iterable[sp.Expr], given: sp.Basic | None = None) -> dict[sp.Expr, sp.Basic]:
        """Inequalities that together hold exactly when all the formulas are positive, each keyed by its formula.

        Factors of even power are taken to be nonzero. An inequality that always holds, or follows from `given` or from
        another on R0, is left out.
        """
        known: dict[sp.Expr, int] = {}  # factors whose sign an earlier test has settled
        left: dict[sp.Expr, sp.Expr] = {}
        for formula in sorted(formulas, key=lambda formula: len(self._undetermined(formula, {})[1])):
            sign, bases = self._undetermined(formula, known)
            if len(bases) == 1:
                known[bases[0]] = sign
            if bases or sign <= 0:
                left[formula] = sign * sp.Mul(*bases)
        on_r0 = {formula: test for formula, part in left.items() if (test := self._on_r0(part)) is not None}
        side = next((test for test in (given, *on_r0.values()) if test in self._sides), None)
        return {
            formula: on_r0[formula] if formula in on_r0 else self._inequality(part)
            for formula, part in left.items()
            if (on_r0[formula] != given if formula in on_r0 else not self._follows(part, side))
        }

    @property
    def _sides(self) -> dict[sp.Basic, sp.Expr]:
        """R0 > 1 and R0 < 1, each with its parametrisation by a positive r: R0 = 1 + r, and R0 = 1/(1 + r)."""
        r0 = self.in_r0.symbol
        return {sp.Gt(r0, 1, evaluate=False): 1 + r0, sp.Lt(r0, 1, evaluate=False): 1 / (1 + r0)}

    def _undetermined(self, formula: sp.Expr, known: dict[sp.Expr, int]) -> tuple[int, list[sp.Expr]]:
        """The product of the signs that are known among a formula's factors, and the other factors of odd power."""
        sign, bases = 1, []
        for base, power in factors(factored(formula)):
            if power % 2 and (own := known.get(base) or self.context.sign(base)) is not None:
                sign *= own
            elif power % 2:
                bases.append(base)
        return sign, bases

    def _on_r0(self, part: sp.Expr) -> sp.Basic | None:
        """R0 > 1 or R0 < 1, if either is equivalent to `part > 0`."""
        r0, (above, below) = self.in_r0.symbol, self._sides
        if not self.in_r0.substitutions or not part.has_free(*self.in_r0.substitutions[0]):
            return None
        sign = attempt(lambda: self.context.sign(self.in_r0.substituted(part) / (r0 - 1)), STEPS // 8)
        return above if sign == 1 else below if sign == -1 else None

    def _follows(self, part: sp.Expr, side: sp.Basic | None) -> bool:
        """Whether `part > 0` follows from `side`, an inequality on R0."""
        if side is None:
            return False
        shift = {self.in_r0.symbol: self._sides[side]}
        return attempt(lambda: self.context.sign(self.in_r0.substituted(part).xreplace(shift)), STEPS // 8) == 1

    def _inequality(self, part: sp.Expr) -> sp.Basic:
        """The inequality `part > 0`, written with the positive terms on the left and the negative ones on the right."""
        if part.is_Number:
            return sp.false
        size, rest = self.in_r0.shortened(part, self.value).as_coeff_Mul()
        undetermined = sp.Mul(*(b**p for b, p in factors(rest) if not (b.is_nonnegative or self.context.sign(b) == 1)))
        whole = shortest(sp.sign(size) * undetermined, part) if length(undetermined) else part
        gains = sp.Add(*(term for term in sp.Add.make_args(whole) if not term.could_extract_minus_sign()))
        return sp.Gt(*(shortest(side, tidy(side, self.value)) for side in (gains, gains - whole)), evaluate=False)
