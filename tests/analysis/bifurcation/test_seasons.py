import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import kermack as km
from kermack.analysis.equilibria.find import numeric_equilibria


@pytest.fixture(scope="module")
def measles():
    return km.bifurcate(km.load("seir-seasonal"), {"season": (0, 0.28, 29)}, cycles=400, show="I")


def test_the_period_doubles_at_the_published_values(measles):
    doublings = {point.period: point.value for point in measles.points if point.kind == "period-doubling"}
    assert (doublings[1], doublings[2]) == (pytest.approx(0.05417, abs=5e-6), pytest.approx(0.2396, abs=5e-5))
    assert {point.kind for point in measles.points} == {"period-doubling", "fold"}


def test_an_unstable_cycle_and_its_multiplier_agree_with_scipy(measles):
    yearly = next(branch for branch in measles.branches if (branch.kind, branch.turns) == ("cycle", 1))
    season, start = yearly.values[-1], [yearly.state[name][-1] for name in "SEI"]

    def rates(t, x):
        (S, E, I), beta = x[:3], 1800 * (1 + season * np.cos(2 * np.pi * t))
        slopes = np.array([[-beta * I - 0.02, 0, -beta * S], [beta * I, -35.86, beta * S], [0, 35.84, -100.02]])
        own = [0.02 * (1 - S) - beta * S * I, beta * S * I - 35.86 * E, 35.84 * E - 100.02 * I]
        return [*own, *(slopes @ x[3:].reshape(3, 3)).ravel()]

    end = solve_ivp(rates, (0, 1), [*start, *np.eye(3).ravel()], "DOP853", rtol=1e-10, atol=1e-14).y[:, -1]
    assert end[:3] == pytest.approx(start, rel=1e-6)
    assert yearly.multiplier[-1] == pytest.approx(abs(np.linalg.eigvals(end[3:].reshape(3, 3))).max(), rel=1e-5)
    assert yearly.stable[-1] is False


def test_several_starts_show_cycles_side_by_side_and_then_chaos(measles):
    orbits = measles.orbits
    assert any({2, 3} <= set(turns) for turns in orbits.turns)
    assert orbits.is_chaotic[-1].any()
    assert not orbits.is_chaotic[orbits.values < 0.14].any()
    # Without seasons the exponent is the real part of the endemic state's slowest eigenvalue.
    rest = numeric_equilibria(km.load("seir-seasonal").set(season=0))[-1]
    assert orbits.lyapunov[0] == pytest.approx(rest.eigenvalues.real.max(), abs=0.004)


def test_the_longest_gap_between_pulses_of_vaccine():
    text = "S -> I : 2*S*I\nI -> R : I\nR -> S : 0.1*R\nevery gap: S -> R : 0.6*S\ngap = 5\nS(0) = 0.99\nI(0) = 0.01"

    def r0(gap):
        kept = math.exp(-0.1 * gap)
        return 2 * (1 - 0.6 / (1 - 0.4 * kept) * (1 - kept) / (0.1 * gap))

    (threshold,) = km.bifurcate(km.parse(text), {"gap": (2, 10, 9)}, cycles=200).thresholds
    assert threshold.value == pytest.approx(brentq(lambda gap: r0(gap) - 1, 2, 10), rel=1e-6)
    assert (threshold.safe, threshold.direction) == ("below", "forward")


def test_a_map_of_periods():
    regimes = km.bifurcate(km.load("seir-seasonal"), {"season": (0.02, 0.08, 2), "beta": (50, 1800, 2)}, cycles=700)
    assert [row.regimes for row in regimes.rows] == [("dies out",), ("period 1", "period 2")]
