"""Solving equations for the one solution that is already known as numbers, which picks each factor and each root."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from kermack.analysis.symbolic.budget import NoFormula
from kermack.analysis.symbolic.factoring import factored, factors, length, tidy

Value = Callable[[sp.Expr], float]


@dataclass(frozen=True)
class Solution:
    """`values` may hold the unknowns that stayed free, and the one in `root`, at which its equation is 0."""

    values: Mapping[sp.Symbol, sp.Expr]
    root: tuple[sp.Symbol, sp.Expr] | None = None


def eliminate(equations: Iterable[sp.Expr], unknowns: Sequence[sp.Symbol], value: Value) -> Solution:
    """Later unknowns are eliminated first. `value` gives any expression as a number, near the solution wanted."""
    left, steps = list(unknowns), []
    pending = _vanishing(equations, left, value)
    while pending and (step := _pivot(pending, left, value)):
        equation, x, solved = step
        steps.append((x, solved))
        left.remove(x)
        untouched = [other for other in pending if not other.has(x)]
        touched = [other.xreplace({x: solved}) for other in pending if other is not equation and other.has(x)]
        pending = list(dict.fromkeys([*untouched, *_vanishing(touched, left, value)]))
    involved = [x for x in left if any(equation.has_free(x) for equation in pending)]
    if len(involved) > 1:
        raise NoFormula("the equations do not come down to one unknown")
    values: dict[sp.Symbol, sp.Expr] = {x: x for x in left}
    for x, solved in reversed(steps):
        values[x] = factored(solved.xreplace(values))
    return Solution(values, (involved[0], min(pending, key=length)) if pending else None)


def quadratic_root(x: sp.Symbol, equation: sp.Expr, value: Value) -> sp.Expr | None:
    """The root that `value` has for x, or None if the equation is no quadratic."""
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
    """Of an expanded polynomial, from the constant up. None where x stands under a root or in a function."""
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
    """Rows of matrix⁻¹ right, for an M-matrix: its diagonal can always serve as the pivots."""
    size, rows = len(matrix), [[*row, *more] for row, more in zip(matrix, right, strict=True)]
    for i in range(size):
        if (pivot := rows[i][i]) == 0:
            raise NoFormula("an infected compartment has no way out")
        rows[i] = [factored(entry / pivot) if entry != 0 else entry for entry in rows[i]]
        for j in range(size):
            if j != i and (times := rows[j][i]) != 0:
                rows[j] = [factored(a - times * b) if b != 0 else a for a, b in zip(rows[j], rows[i], strict=True)]
    return [row[size:] for row in rows]


def cancellation(total: sp.Expr, value: Value) -> float:
    """A sum against its terms: 0 where they cancel, 1 where they have one sign."""
    terms = [value(term) for term in sp.Add.make_args(total)]
    return abs(sum(terms)) / size if (size := sum(map(abs, terms))) > 0 else 0.0


def _vanishing(equations: Iterable[sp.Expr], unknowns: Sequence[sp.Symbol], value: Value) -> list[sp.Expr]:
    """Of each equation that says anything, the factor that is zero."""
    found = []
    for equation in filter(lambda e: e != 0, map(factored, equations)):
        candidates = [base for base, power in factors(equation) if power > 0 and base.has_free(*unknowns)]
        if not candidates:
            raise NoFormula("it rests on a coincidence among the values")
        found.append(min(candidates, key=lambda base: cancellation(base, value)))
    return list(dict.fromkeys(found))


def _pivot(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], value: Value
) -> tuple[sp.Expr, sp.Symbol, sp.Expr] | None:
    """The equation and the unknown that is simplest to solve it for: with a constant coefficient, if possible."""
    inner = [
        part for e in equations for part in e.atoms(sp.Pow, sp.Function) if not (part.is_Pow and part.exp.is_Integer)
    ]
    buried, choices = set().union(*(part.free_symbols for part in inner)), []
    for equation in equations:
        terms = [(dict(factors(term)), term.free_symbols) for term in sp.Add.make_args(equation)]
        present = set(unknowns) & set().union(*(names for _, names in terms))
        for x in present:
            if all(powers.get(x) == 1 for powers, names in terms if x in names):
                is_mixed = any(len(names & present) > 1 for _, names in terms if x in names)
                choices.append(((x in buried, is_mixed, len(present), -unknowns.index(x), len(terms)), equation, x))
    for _, equation, x in sorted(choices, key=lambda choice: choice[0]):
        found = coefficients(equation, x)
        if found is not None and cancellation(found[1], value) > 1e-7:
            return equation, x, factored(-found[0] / found[1])
    return None
