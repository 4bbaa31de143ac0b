"""The parts that the derivations share, against SymPy's own algorithms and NumPy's roots."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, example, given, strategies as st

from kermack.analysis.symbolic.calculus import derivative
from kermack.analysis.symbolic.conversion import value_of
from kermack.analysis.symbolic.factoring import evident_sign, factored, factors, tidy
from kermack.analysis.symbolic.routh_hurwitz import lienard_chipart
from kermack.analysis.symbolic.variable_elimination import eliminate, quadratic_root, solve_linear

a, b, c, x, y = sp.symbols("a b c x y", positive=True)
terms = st.builds(sp.Mul, st.sampled_from([-2, -1, 1, 3]), *[st.sampled_from([1, a, b, c])] * 2)
sums = st.lists(terms, min_size=1, max_size=3).map(sum).filter(lambda total: total != 0)


def evaluator(values):
    return lambda expr: float(expr.subs(values))


@given(sums, sums, sums)
def test_factoring_keeps_the_value(p, q, r):
    expr = sp.expand(p * q) / r + q / p
    assert sp.cancel(factored(expr) - expr) == 0
    assert sp.cancel(tidy(expr, evaluator({a: 0.3, b: 1.7, c: 2.9})) - expr) == 0


@given(st.lists(st.integers(-2, 12), min_size=1, max_size=4))
@example([1, 1, 2])  # positive coefficients are not enough from the third degree on
@example([1, 2, 1, 2])
@example([4, 6, 4, 1])
def test_the_routh_hurwitz_conditions_agree_with_the_roots(coefficients):
    abscissa = np.roots([1, *coefficients]).real.max()
    assume(abs(abscissa) > 1e-4)
    assert (min(lienard_chipart(coefficients)) > 0) == (abscissa < 0)


def test_a_linear_system_is_solved_as_sympy_solves_it():
    matrix = sp.Matrix([[a + b, 0, -c], [-a, b + x, 0], [0, -x, c + y]])
    found = sp.Matrix(solve_linear(matrix.tolist(), sp.eye(3).tolist()))
    assert (found - matrix.inv()).applyfunc(sp.cancel).is_zero_matrix


@pytest.mark.parametrize("root", [2, 3])
def test_elimination_finds_the_solution_that_the_numbers_choose(root):
    value = evaluator({a: 5, b: 6, x: root, y: 5 - root})
    found = eliminate([x + y - a, x * y - b], [x, y], value)
    assert found.values[y] == a - x
    assert value(quadratic_root(*found.root, value)) == pytest.approx(root)


positive = st.floats(0.01, 100)


@given(sums, sums, sums)
@example(10**30 * a + b, a - 10**40 * b, 2 * a + 3 * b)
def test_every_factor_that_sympy_finds_is_found(p, q, r):
    def degrees(product):
        found = [(sp.total_degree(base, a, b, c), power) for base, power in factors(product) if base.free_symbols]
        return sorted(degree for degree, power in found for _ in range(power))

    expr = sp.expand(p * q * r)
    assert sp.expand(factored(expr)) == expr
    assert degrees(factored(expr)) == degrees(sp.factor(expr))


@given(sums, sums, st.sampled_from([-2, -1, sp.S.Half, 3, b]), st.sampled_from([sp.Id, sp.exp]))
def test_a_derivative_is_written_as_sympy_writes_it(p, q, power, outer):
    expr = c * outer(p) * q**power + p / 3
    assert derivative(expr, a) == expr.diff(a)


@given(sums, sums, st.sampled_from([-1, sp.S.Half, 2]), st.tuples(positive, positive, positive))
def test_values_and_signs_agree_with_sympy(p, q, power, point):
    expr, values = p * q**power, dict(zip("abc", point, strict=True))
    exact = expr.subs({x: sp.Rational(repr(values[x.name])) for x in (a, b, c)}).evalf(40)
    assume(exact.is_finite and exact != 0)
    assert value_of(expr, values) == pytest.approx(float(exact) if exact.is_real else np.nan, rel=1e-15, nan_ok=True)
    if exact.is_real:
        assert evident_sign(expr) in (None, sp.sign(exact))
