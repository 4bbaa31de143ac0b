"""The budget that stops the algebra, and the quick factoring that keeps within it."""

import pytest
import sympy as sp

from kermack.analysis.symbolic.budget import NoFormula, within_budget
from kermack.analysis.symbolic.factoring import factored, length

beta, gamma, mu, sigma, u = sp.symbols("beta gamma mu sigma u")


def test_algebra_that_runs_on_is_abandoned():
    symbols = sp.symbols("x:81")
    with pytest.raises(NoFormula, match="too long"):
        within_budget(sp.Matrix(9, 9, symbols).det, 20_000)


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
