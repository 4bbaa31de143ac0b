"""Simplification of inequalities: factors of evident sign are dropped, and R0 > 1 or R0 < 1 is recognised."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from kermack.analysis.symbolic.budget import STEPS, attempt
from kermack.analysis.symbolic.calculus import multiplied_out
from kermack.analysis.symbolic.context import Context
from kermack.analysis.symbolic.factoring import Evaluator, factored, factors, shortest, tidy
from kermack.analysis.symbolic.in_r0 import InR0
from kermack.analysis.symbolic.variable_elimination import coefficients


def is_positive_surd(context: Context, formula: sp.Expr) -> bool:
    """Whether `formula` is p + q sqrt(r), with q positive and q² r above p² for all admissible values."""
    radicals = [power for power in formula.atoms(sp.Pow) if not power.exp.is_Integer]
    if len(radicals) != 1 or radicals[0].exp != sp.S.Half:
        return False
    root = sp.Dummy()
    line = coefficients(multiplied_out(formula.xreplace({radicals[0]: root}), powers=True), root) or []
    return len(line) == 2 and context.sign(line[1]) == context.sign(line[1] ** 2 * radicals[0].base - line[0] ** 2) == 1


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
        found = {
            formula: on_r0[formula] if formula in on_r0 else self._inequality(part)
            for formula, part in left.items()
            if (on_r0[formula] != given if formula in on_r0 else not self._follows(part, side))
        }
        return {formula: test for formula, test in found.items() if test != sp.true}

    def for_root(self, formulas: Iterable[sp.Expr], x: sp.Symbol, quadratic: Sequence[sp.Expr]) -> sp.Basic | None:
        """The condition for a root `x` of c + b x + a x² to be real, with the formulas positive; None if out of reach.

        `quadratic` is c, b and a. Each formula must come down to x being above or below some level.
        """
        c, b, a = (part if self.value(quadratic[2]) > 0 else -part for part in quadratic)
        if self.context.sign(a) != 1:
            return None
        is_larger = self.value(x) > self.value(-b / (2 * a))
        needs, bounds, tests = list[sp.Expr](), [(sp.S.Zero, 1)], list[sp.Basic]()
        for formula in formulas:
            sign, bases = self._undetermined(formula, {})
            line = coefficients(multiplied_out(sign * bases[0], powers=True), x) if len(bases) == 1 else None
            if not any(base.has_free(x) for base in bases):
                needs.append(formula)
            elif line and len(line) == 2 and (slope := self.context.sign(line[1])):
                bounds.append((-line[0] / line[1], slope))
            else:
                return None
        for level, side in dict.fromkeys(bounds):
            # The distance y beyond the level solves a y² - middle y + height = 0.
            height, middle = c + b * level + a * level**2, -side * (b + 2 * a * level)
            signs = self.context.sign(middle), self.context.sign(height)
            if is_larger != (side > 0):
                needs += [height, middle]
                tests.append(self._is_real(c, b, a))
            elif -1 in signs:
                needs.append(-height)
            elif signs[0] == 1:
                tests.append(self._is_real(c, b, a))
            else:
                tests.append(sp.Or(self.whole([-height]), sp.And(self._inequality(middle), self._is_real(c, b, a))))
        return sp.And(self.whole(needs), *tests)

    def _is_real(self, c: sp.Expr, b: sp.Expr, a: sp.Expr) -> sp.Basic:
        """The condition b² > 4 a c. It is multiplied out only if b and c have evident signs, for then it is short."""
        if self.context.sign(b) is not None and self.context.sign(c) is not None:
            return self.whole([b**2 - 4 * a * c])
        b, product = (self.in_r0.shortened(part, self.value) for part in (b, 4 * a * c))
        return sp.Gt(b**2, product, evaluate=False)

    def whole(self, formulas: Iterable[sp.Expr]) -> sp.Basic:
        """The one condition for all the formulas to be positive."""
        return sp.And(*self.for_positive(formulas).values())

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
        if undetermined == 1:
            return sp.true if size > 0 else sp.false
        whole = shortest(sp.sign(size) * undetermined, part)
        gains = sp.Add(*(term for term in sp.Add.make_args(whole) if not term.could_extract_minus_sign()))
        return sp.Gt(*(shortest(side, tidy(side, self.value)) for side in (gains, gains - whole)), evaluate=False)
