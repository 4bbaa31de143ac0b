"""The characteristic polynomial at an equilibrium, and the Routh-Hurwitz conditions for it to be stable."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np
import sympy as sp

from kermack.analysis.numerics.conservation import reduce
from kermack.analysis.r0.next_generation import irreducible_blocks
from kermack.analysis.results.equilibria import Characteristic, Equilibrium
from kermack.analysis.symbolic.budget import STEPS, NoFormula, attempt
from kermack.analysis.symbolic.calculus import derivative
from kermack.analysis.symbolic.conditions import Conditions
from kermack.analysis.symbolic.context import FormulaMismatch, agrees
from kermack.analysis.symbolic.conversion import plain, unused_name
from kermack.analysis.symbolic.equilibria import EquilibriumFormulas
from kermack.analysis.symbolic.factoring import factored, length, shortest, tidy
from kermack.analysis.symbolic.r0 import conservation_equations

_Factors = list[list[sp.Expr]]  # monic polynomials, each as its coefficients after the leading 1

_LARGEST_BLOCK = 4
_LONGEST = 90
_STAGE_STEPS = 280_000


def characteristic(steady: EquilibriumFormulas, equilibrium: Equilibrium, r0: float | None) -> Characteristic:
    """The Jacobian at an equilibrium, its characteristic polynomial and the Routh-Hurwitz conditions.

    The result has only the Jacobian where the polynomial is out of reach.
    """
    model, in_r0, jacobian = steady.context.model, steady.in_r0, _jacobian(steady, equilibrium)
    point = {**model.values, **equilibrium.state, in_r0.symbol.name: r0 or np.nan}
    size = abs(equilibrium.eigenvalues).max(initial=0)
    pairs = zip(jacobian, equilibrium.jacobian.flat, strict=True)
    if not all(agrees(formula, point, number, size) for formula, number in pairs):
        raise FormulaMismatch
    x = sp.Symbol(unused_name(model, "lambda", "z"))

    def readable(coefficient: sp.Expr) -> sp.Expr:
        if length(short := in_r0.shortened(coefficient, steady.value)) > _LONGEST:
            raise NoFormula("it would be too long to read")
        return short

    def polynomials() -> tuple[_Factors, _Factors]:
        sums = _factors(steady, jacobian, equilibrium)
        shown = [[readable(c) for c in part] for part in sums]  # one too long spares us the longer ones after it
        parts = [[factored(c) for c in part] for part in sums]
        product = sp.Mul(*(_polynomial(part, x) for part in shown))
        for at in (0.37 * size, 1.9 * size) if size else (1.0,):
            number = float(np.linalg.det(at * np.eye(jacobian.rows) - equilibrium.jacobian))
            if not agrees(product, {**point, x.name: at}, number, at**jacobian.rows):
                raise FormulaMismatch
        return parts, shown

    found = attempt(polynomials, _STAGE_STEPS)
    return _with_conditions(steady, plain(jacobian), x, *found) if found else Characteristic(plain(jacobian), x)


def _jacobian(steady: EquilibriumFormulas, equilibrium: Equilibrium) -> sp.Matrix:
    """The Jacobian of the reduced system. A compartment's symbol stands for its steady value, unless that is zero."""
    symbolic, system = steady.symbolic, reduce(steady.context.generic.field)
    if system.names != equilibrium.coordinates:
        raise FormulaMismatch
    symbols = list(symbolic.state.values())
    totals = conservation_equations(system, symbols, [sp.S.Zero] * len(symbols))
    zeros = {symbolic.state[n]: x for n, x in steady.exact.items() if x == 0 and n not in equilibrium.along}

    def entry(rate: sp.Expr, x: sp.Symbol) -> sp.Expr:
        implicit = (
            derivative(rate, symbols[i]) * total.coeff(x) for i, total in zip(system.dependent, totals, strict=True)
        )
        found = (derivative(rate, x) - sp.Add(*implicit)).xreplace(zeros)
        return shortest(found, tidy(found, steady.value)) if found.is_Add or found.is_Mul else found

    return sp.Matrix([[entry(symbolic.rates[row], symbols[i]) for i in system.free] for row in system.names])


def _factors(steady: EquilibriumFormulas, jacobian: sp.Matrix, equilibrium: Equilibrium) -> _Factors:
    """The characteristic polynomial's factors, by irreducible block, each as its coefficients after the leading 1.

    The kth coefficient is (-1)^k times the sum of the principal minors of order k.
    """
    at = {steady.symbolic.state[name]: x for name, x in steady.exact.items() if name not in equilibrium.along}
    matrix = jacobian.applyfunc(lambda entry: factored(entry.xreplace(at)))
    found = []
    for block in irreducible_blocks(np.array([[entry != 0 for entry in row] for row in matrix.tolist()])):
        part = matrix.extract(block.tolist(), block.tolist())
        # A common column sum, as where all die at one rate, is an eigenvalue, and is deflated.
        if part.rows > 2 and len(sums := {factored(sp.Add(*part.col(j))) for j in range(part.cols)}) == 1:
            found.append([-sums.pop()])
            part = part[:-1, :-1] - part[:-1, -1] * sp.ones(1, part.cols - 1)
        if part.rows > _LARGEST_BLOCK:
            raise NoFormula("its degree is too high")
        rows = range(part.rows)
        minors = ([part.extract(list(some), list(some)) for some in combinations(rows, k + 1)] for k in rows)
        found.append([(-1) ** (k + 1) * sp.Add(*map(_determinant, some)) for k, some in enumerate(minors)])
    return found


def _determinant(matrix: sp.Matrix) -> sp.Expr:
    """The determinant by Laplace expansion, which needs no division."""
    if matrix.rows == 1:
        return matrix[0]
    row = [(j, entry) for j, entry in enumerate(matrix.row(0)) if entry != 0]
    return sp.Add(*((-1) ** j * entry * _determinant(matrix.minor_submatrix(0, j)) for j, entry in row))


def _polynomial(after_first: Sequence[sp.Expr], x: sp.Symbol) -> sp.Expr:
    return sp.Add(*(c * x**power for power, c in enumerate([*reversed(after_first), sp.S.One])))


def lienard_chipart(a: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Expressions that are all positive exactly when xⁿ + a[0] xⁿ⁻¹ + ... + a[n-1] is Hurwitz, for n <= 4.

    This is the Routh-Hurwitz criterion in the short form of Liénard and Chipart.
    """
    if len(a) == 3:
        return [a[0], a[2], a[0] * a[1] - a[2]]
    if len(a) == 4:
        return [a[0], a[2], a[3], a[0] * a[1] * a[2] - a[2] ** 2 - a[0] ** 2 * a[3]]
    return list(a)


def _with_conditions(
    steady: EquilibriumFormulas, jacobian: sp.Matrix, x: sp.Symbol, parts: _Factors, shown: _Factors
) -> Characteristic:
    """The result for a polynomial with the factors `parts`, which are displayed as `shown`.

    Long coefficients are named a1, a2 and so on. Zero roots are counted and divided out, and the conditions that hold
    wherever the equilibrium exists are dropped.
    """
    names: dict[sp.Symbol, sp.Expr] = {}
    polynomials, tests, zeros = [], dict[sp.Expr, sp.Expr](), 0
    for exact, short in zip(parts, shown, strict=True):
        if sum(map(length, short)) > 30 and len(short) > 1:
            model = steady.context.model
            symbols = [sp.Symbol(unused_name(model, f"a{len(names) + k + 1}")) for k in range(len(short))]
            names.update((symbol, plain(c)) for symbol, c in zip(symbols, short, strict=True) if c != 0)
            short = [symbol if c != 0 else c for symbol, c in zip(symbols, short, strict=True)]
        polynomials.append(plain(_polynomial(short, x)))
        degree = max((k + 1 for k, c in enumerate(exact) if c != 0), default=0)
        zeros += len(exact) - degree
        tests.update(zip(lienard_chipart(exact[:degree]), lienard_chipart(short[:degree]), strict=True))
    conditions = Conditions(steady.context, steady.in_r0, steady.value)
    tractable = [test for test in tests if attempt(partial(factored, test), STEPS // 10) is not None]
    tractable = [test for test in tractable if length(factored(test)) <= 10 * _LONGEST]
    needed = attempt(lambda: conditions.for_positive(tractable, steady.condition), _STAGE_STEPS)
    written = [
        needed[test] if needed and test in needed and length(needed[test]) <= 20 else sp.Gt(short, 0, evaluate=False)
        for test, short in tests.items()
        if needed is None or test in needed or test not in tractable
    ]
    written = [sp.false] if sp.false in written else written
    distinct = tuple(map(plain, dict.fromkeys(written)))
    return Characteristic(jacobian, x, factors=tuple(polynomials), coefficients=names, conditions=distinct, zeros=zeros)
