"""Elimination of unknowns from nonlinear equations by substitution, and Gauss-Jordan elimination for linear ones.

Only one solution is sought. It is already known numerically, which selects each factor and each root.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from kermack.analysis.symbolic.budget import NoFormula
from kermack.analysis.symbolic.factoring import Evaluator, factored, factors, length, tidy


@dataclass(frozen=True)
class Solution:
    """Each unknown as a formula, which may hold the unknowns that stayed free and that of `root`.

    `root` is an unknown that could not be eliminated, with the expression that is zero at it.
    """

    values: Mapping[sp.Symbol, sp.Expr]
    root: tuple[sp.Symbol, sp.Expr] | None = None


def eliminate(equations: Iterable[sp.Expr], unknowns: Sequence[sp.Symbol], value: Evaluator) -> Solution:
    """The solution of `equations` = 0, by repeatedly solving for an unknown that appears linearly.

    Later unknowns are preferred as pivots. `value` evaluates any expression near the solution that is sought.
    """
    left, steps = list(unknowns), []
    pending = _vanishing_factors(equations, left, value)
    while pending and (step := _pivot(pending, left, value)):
        equation, x, solved = step
        steps.append((x, solved))
        left.remove(x)
        untouched = [other for other in pending if not other.has(x)]
        touched = [other.xreplace({x: solved}) for other in pending if other is not equation and other.has(x)]
        pending = list(dict.fromkeys([*untouched, *_vanishing_factors(touched, left, value)]))
    involved = [x for x in left if any(equation.has_free(x) for equation in pending)]
    if len(involved) > 1:
        raise NoFormula("the equations do not come down to one unknown")
    values: dict[sp.Symbol, sp.Expr] = {x: x for x in left}
    for x, solved in reversed(steps):
        values[x] = factored(solved.xreplace(values))
    return Solution(values, (involved[0], min(pending, key=length)) if pending else None)


def quadratic_root(x: sp.Symbol, equation: sp.Expr, value: Evaluator) -> sp.Expr | None:
    """The root of a quadratic in x that is nearest to `value(x)`, or None if the equation is no quadratic."""
    found = coefficients(equation, x)
    if found is None or len(found) != 3:
        return None
    c, b, a = (tidy(part if value(found[2]) > 0 else -part, value) for part in found)
    scale = sp.Mul(*(base**power for base, power in factors(b) if not base.is_Add and not base.is_Number))
    forms = [
        (outside, tidy((b / outside) ** 2, value) - 4 * a * c / outside**2)
        for outside in (sp.S.One, scale)
        if outside.is_positive
    ]
    outside, inside = min(forms, key=lambda form: length(form[0]) + length(form[1]))
    roots = [outside * (tidy(-b / outside, value) + sign * sp.sqrt(inside)) / (2 * a) for sign in (1, -1)]
    return min(roots, key=lambda root: abs(value(root) - value(x)))


def coefficients(polynomial: sp.Expr, x: sp.Symbol) -> list[sp.Expr] | None:
    """The coefficients of an expanded polynomial in x, from the constant up, or None if it is not one."""
    found: dict[int, list[sp.Expr]] = {}
    for term in sp.Add.make_args(polynomial):
        parts = sp.Mul.make_args(term)
        holding = [part for part in parts if part.has(x)]
        base, power = next(factors(holding[0])) if holding else (x, 0)
        if len(holding) > 1 or base != x or power < 0:
            return None
        found.setdefault(power, []).append(sp.Mul(*(part for part in parts if part not in holding)) if power else term)
    return [sp.Add(*found.get(power, ())) for power in range(max(found) + 1)]


def solve_linear(matrix: Sequence[Sequence[sp.Expr]], right: Sequence[Sequence[sp.Expr]]) -> list[list[sp.Expr]]:
    """The rows of X with `matrix` X = `right`, by Gauss-Jordan elimination. An M-matrix needs no row exchanges."""
    size, rows = len(matrix), [[*row, *more] for row, more in zip(matrix, right, strict=True)]
    for i in range(size):
        if (pivot := rows[i][i]) == 0:
            raise NoFormula("an infected compartment has no way out")
        rows[i] = [factored(entry / pivot) if entry != 0 else entry for entry in rows[i]]
        for j in range(size):
            if j != i and (times := rows[j][i]) != 0:
                rows[j] = [factored(a - times * b) if b != 0 else a for a, b in zip(rows[j], rows[i], strict=True)]
    return [row[size:] for row in rows]


def cancellation(total: sp.Expr, value: Evaluator) -> float:
    """The ratio |Σ terms| / Σ |terms| of a sum: 0 where the terms cancel, and 1 where they have one sign."""
    terms = [value(term) for term in sp.Add.make_args(total)]
    return abs(sum(terms)) / size if (size := sum(map(abs, terms))) > 0 else 0.0


def _vanishing_factors(equations: Iterable[sp.Expr], unknowns: Sequence[sp.Symbol], value: Evaluator) -> list[sp.Expr]:
    """The factor that is zero at the solution, for each equation that is not an identity."""
    found = []
    for equation in filter(lambda e: e != 0, map(factored, equations)):
        candidates = [base for base, power in factors(equation) if power > 0 and base.has_free(*unknowns)]
        if not candidates:
            raise NoFormula("it rests on a coincidence among the values")
        found.append(min(candidates, key=lambda base: cancellation(base, value)))
    return list(dict.fromkeys(found))


def _pivot(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], value: Evaluator
) -> tuple[sp.Expr, sp.Symbol, sp.Expr] | None:
    """An equation, an unknown in which it is linear, and the solution for that unknown.

    An unknown that stands in no root or function is preferred, and then one with a constant coefficient.
    """
    inner = [
        part for e in equations for part in e.atoms(sp.Pow, sp.Function) if not (part.is_Pow and part.exp.is_Integer)
    ]
    nested, choices = set().union(*(part.free_symbols for part in inner)), []
    for equation in equations:
        terms = [(dict(factors(term)), term.free_symbols) for term in sp.Add.make_args(equation)]
        present = set(unknowns) & set().union(*(names for _, names in terms))
        for x in present:
            if all(powers.get(x) == 1 for powers, names in terms if x in names):
                is_mixed = any(len(names & present) > 1 for _, names in terms if x in names)
                choices.append(((x in nested, is_mixed, len(present), -unknowns.index(x), len(terms)), equation, x))
    for _, equation, x in sorted(choices, key=lambda choice: choice[0]):
        found = coefficients(equation, x)
        if found is not None and cancellation(found[1], value) > 1e-7:
            return equation, x, factored(-found[0] / found[1])
    return None
