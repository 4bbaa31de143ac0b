"""The budget that stops the algebra, and the quick factoring that keeps within it."""

import math
import sys
import threading

import pytest
import sympy as sp

from kermack.analysis.symbolic import budget
from kermack.analysis.symbolic.budget import NoFormula, attempt, spend, within_budget
from kermack.analysis.symbolic.calculus import multiplied_out
from kermack.analysis.symbolic.factoring import factored, length

beta, gamma, mu, sigma, u = sp.symbols("beta gamma mu sigma u")


def test_algebra_that_runs_on_uncounted_is_abandoned(monkeypatch):
    monkeypatch.setattr(budget, "_GRACE", 0.0)
    matrix, threads = sp.Matrix(9, 9, sp.symbols("x:81")), threading.active_count()
    with pytest.raises(NoFormula, match="too long"):
        within_budget(matrix.det, 10)
    assert within_budget(lambda: (attempt(matrix.det, 10), "goes on")) == (None, "goes on")
    assert threading.active_count() == threads


@pytest.mark.parametrize("work", [factored, multiplied_out])
def test_a_vast_expansion_is_refused_by_the_count_alone(monkeypatch, work):
    monkeypatch.setattr(budget, "_GRACE", math.inf)
    product = sp.Mul(*(x + 1 for x in sp.symbols("x:40")))
    assert attempt(lambda: work(product + beta)) is None


def test_a_factor_free_of_one_symbol_is_found_where_the_rest_is_too_hard():
    hard = sp.Add(*(x**9 * beta**2 for x in sp.symbols("x:30")), 1)
    assert factored(sp.expand(hard * (gamma**3 - mu**4))) == hard * (gamma**3 - mu**4)


def test_an_inner_budget_draws_on_the_outer_one():
    def twice():
        return [attempt(lambda: spend(600) or 600, 10_000) for _ in range(2)]

    assert attempt(twice, 2000) == [600, 600]
    assert attempt(twice, 1000) == [600, None]


def test_a_debuggers_tracer_is_left_alone():
    assert within_budget(sys.gettrace) is sys.gettrace()


@pytest.mark.parametrize(
    "expr",
    [
        1 / (gamma + mu) + sigma / ((gamma + mu) * (sigma + mu)),
        sp.expand((beta - gamma) * (mu + sigma) ** 2 * u) / (sigma * u + mu * u),
        (beta**2 - gamma**2) / (3 * beta + 3 * gamma) - sp.Rational(1, 7),
    ],
)
def test_factoring_agrees_with_sympy(expr):
    assert sp.cancel(factored(expr) - expr) == 0
    assert length(factored(expr)) <= length(sp.factor(expr)) + 1
