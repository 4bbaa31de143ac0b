"""The parts that the derivations share, against SymPy's own algorithms and NumPy's roots."""

import sys

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, example, given, strategies as st

from kermack.analysis.symbolic.budget import attempt, within_budget
from kermack.analysis.symbolic.factoring import factored, tidy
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


def calls(count):
    return [(lambda: None)() for _ in range(count)]


def test_an_inner_budget_draws_on_the_outer_one():
    def twice():
        return [attempt(lambda: len(calls(600)), 10_000) for _ in range(2)]

    assert attempt(twice, 2000) == [600, 600]
    assert attempt(twice, 1000) == [600, None]


def test_a_displaced_tracer_is_put_back():
    def tracer(*_):
        return None

    before = sys.gettrace()
    sys.settrace(tracer)
    try:
        inside, after = within_budget(sys.gettrace), sys.gettrace()
    finally:
        sys.settrace(before)
    assert inside is not tracer
    assert after is tracer
