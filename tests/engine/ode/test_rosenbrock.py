"""The Rosenbrock stepper: its coefficients, and the order of its steps and of its dense output."""

import math
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import pytest

from kermack.engine.ode.rosenbrock import DENSE, GAMMA, NODES, WEIGHTS, A, C, D
from kermack.engine.ode.solver import Solver
from kermack.engine.system import Report, SolverOption, State, System
from kermack.expressions import TIME, Name, add, call, multiply, negate, subtract


@cache
def trees(order):
    """The rooted trees with so many nodes, each as the sorted tuple of its branches."""
    smaller = [tree for n in range(1, order) for tree in trees(n)]
    forests = (forest for count in range(order) for forest in combinations_with_replacement(smaller, count))
    return [forest for forest in forests if sum(map(nodes, forest)) == order - 1]


def nodes(tree):
    return 1 + sum(map(nodes, tree))


def density(tree):
    return nodes(tree) * math.prod(map(density, tree))


def square(rows):
    return np.array([[*row, *[0] * (8 - len(row))] for row in rows])


def test_the_coefficients_meet_the_order_conditions():
    """Those of Hairer and Wanner (1996), IV.7, in the untransformed coefficients."""
    gammas = np.linalg.inv(np.eye(8) / GAMMA - square(C))
    alphas = square(A) @ gammas
    np.testing.assert_allclose([alphas.sum(axis=1), gammas.sum(axis=1)], [NODES, D], atol=1e-12)

    def stages(tree):
        matrix = alphas + gammas if len(tree) == 1 else alphas
        return math.prod((matrix @ stages(branch) for branch in tree), start=np.ones(8))

    def dense(theta):
        return theta * np.array(WEIGHTS) + theta * (1 - theta) * np.dot([1, theta, theta**2], DENSE)

    assert [len(trees(order)) for order in range(1, 6)] == [1, 1, 2, 4, 9]
    for weights, theta, order in [(WEIGHTS, 1, 5), ((*A[-1], 0), 1, 4), *((dense(x), x, 4) for x in (0.2, 0.5, 0.9))]:
        for tree in (tree for n in range(1, order + 1) for tree in trees(n)):
            assert weights @ gammas @ stages(tree) == pytest.approx(theta ** nodes(tree) / density(tree), abs=1e-11)


X, RATE = Name("x"), Name("rate")
# x' = cos t - rate (x^2 - (2 + sin t)^2) has the solution 2 + sin t, and is as stiff as the rate is high.
_GOAL = add(Name("two"), call("sin", TIME))
_PULL = multiply(RATE, subtract(multiply(X, X), multiply(_GOAL, _GOAL)))
FORCED = Solver(System((State("x", add(call("cos", TIME), negate(_PULL))),), inputs=("two", "rate")), "rodas5p")


def errors(rate, times, tolerance, max_step=math.inf):
    options = np.full(len(SolverOption) + 1, tolerance)
    options[[SolverOption.SCALED, SolverOption.MAX_STEP, SolverOption.MOST_STEPS]] = 0, max_step, 1e5
    solution = FORCED.allocate(1, len(times))
    FORCED.run(np.array([[2, 2, rate / 4]]), np.append(times, math.inf), options, solution, 1)
    assert not solution.report[0, Report.STATUS]
    return abs(solution.rows[0, :, 0] - 2 - np.sin(times)), solution


def test_one_step_has_an_error_of_order_six_and_its_dense_output_of_order_five():
    coarse, fine = (errors(4.0, np.linspace(0, h, 9), 1.0, h)[0] for h in (0.02, 0.01))
    assert math.log2(coarse[-1] / fine[-1]) == pytest.approx(6, abs=0.4)
    assert math.log2(coarse[:-1].max() / fine[:-1].max()) == pytest.approx(5, abs=0.4)


@pytest.mark.parametrize("rate", [1, 1e3, 1e9])
def test_rows_and_peaks_between_long_steps_meet_the_tolerance(rate):
    """At a high rate, the end of a step of any length is right."""
    wrong, solution = errors(rate, np.linspace(0, 6, 601), 1e-8)
    assert wrong.max() < 1e-7
    assert solution.report[0, Report.STEPS] < 600
    assert solution.peaks[0, 0] == pytest.approx(3, abs=1e-7)
    assert solution.peak_times[0, 0] == pytest.approx(math.pi / 2, abs=1e-5)
