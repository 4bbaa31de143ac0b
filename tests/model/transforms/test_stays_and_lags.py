"""Fixed stays and lags, against closed forms and characteristic equations derived by hand."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.special import lambertw

import kermack as km
from kermack.analysis.equilibria.find import numeric_equilibria
from kermack.analysis.numerics.delay_linearisation import characteristic_roots, growth_rate
from kermack.analysis.r0.reproduction_number import r0_number

SEIR = km.parse(
    "S -> E : 0.6*S*I\nE -> I after 3\nI -> R after 5\n-> S : mu\nS, E, I, R -> : mu each\n"
    "mu = 0.01\nS(0) = 0.99\nI(0) = 0.01"
)
LAGGED = km.parse("signed: X\nX' = -k*X(t - tau)\nk = 1\ntau = 1\nX(0) = 1")


def endemic(model):
    return np.array(list(numeric_equilibria(model)[-1].state.values()))


def test_a_stay_with_deaths_releases_only_the_survivors():
    path = km.simulate(km.parse("-> R : 2\nR -> S after 5 as out\nR -> : 0.1*R\nR(0) = 7"), 12, 2)
    t, alive = path.time, math.exp(-0.5)
    np.testing.assert_allclose(path["S"], (t > 5) * (7 + 2 * (t - 5)) * alive, atol=1e-5)
    assert path.final["R"] == pytest.approx(20 * (1 - alive), rel=1e-5)
    assert path.total["out"] == pytest.approx(path.final["S"])


def test_survival_follows_a_hazard_that_varies():
    path = km.simulate(km.parse("-> R : 1\nR -> S after 2\nR -> : t*R/10\nR(0) = 3"), 6, 3)
    exact = 3 * math.exp(-0.2) + 5 * math.exp(-0.2) * (1 - np.exp(-0.2 * (path.time[1:] - 2)))
    np.testing.assert_allclose(path["S"][1:], exact, rtol=1e-5)
    assert list(path.compartments) == ["R", "S"]


def test_a_hazard_that_an_event_changes():
    model = km.parse("R -> S after 4\nR -> : mu*R\nmu = 0.1\nat 1: mu = 0.3\nR(0) = 1")
    assert km.simulate(model, 5).final["S"] == pytest.approx(math.exp(-1), rel=1e-5)


def test_pulses_pass_through_a_chain_of_stays():
    text = "every 2 until 4: S -> A : S/2\nA -> B after 3\nB -> C after 1.5\nB -> : B\nS(0) = 8\nA(0) = 1"
    path = km.simulate(km.parse(text), 10.4, 0.8)
    arrived = sum(size * (path.time > entered + 4.5) for entered, size in ((0, 1), (2, 4), (4, 2)))
    np.testing.assert_allclose(path["C"], arrived * math.exp(-1.5), atol=1e-5)
    assert path.final["A"] + path.final["B"] < 1e-5


def test_each_group_has_its_own_stay():
    model = km.parse("groups g: a, b\n-> R[g] : 1\nR[g] -> S after w[g]\nw[g] = 1, 2")
    np.testing.assert_allclose(km.sweep(model, {"w[b]": [0.5, 3, 20]}, 10).final["R"], [1.5, 4, 11], rtol=1e-6)


def test_a_history_is_the_start_unless_given():
    assert km.simulate(LAGGED, 2).final["X"] == pytest.approx(-0.5)
    text = "signed: X\nX' = -pi/2*before(t - 1)\nbefore = X\nX(0) = 1\nhistory X: cos(pi*t/2)"
    path = km.simulate(km.parse(text), 8, 0.5)
    np.testing.assert_allclose(path["X"], np.cos(np.pi * path.time / 2), atol=1e-5)


@given(st.floats(0.05, 60), st.floats(0.1, 3))
def test_the_roots_of_a_lag_are_lamberts(k, tau):
    roots = characteristic_roots(LAGGED, np.zeros(1), {"k": k, "tau": tau})
    exact = lambertw(-k * tau, np.arange(-60, 60)) / tau
    assert (roots.real > 0).sum() == (exact.real > 0).sum()
    assert abs(roots[:2, None] - exact).min(1).max() < 1e-6
    assert roots[0].real == pytest.approx(exact.real.max(), abs=1e-6)


def test_fixed_immunity_loses_stability_at_the_published_point():
    model = km.load("sirs-delay").set(w=27.304)
    state = endemic(model)
    assert state[1] == pytest.approx((1 - 1 / 3) / (1 + 0.2 * 27.304))
    root = characteristic_roots(model, state)[0]
    assert abs(root.real) < 1e-6
    assert 2 * math.pi / root.imag == pytest.approx(43.43, abs=0.005)


@pytest.mark.parametrize("w", [5, 30, 3000])
def test_the_roots_of_fixed_immunity_solve_its_equation(w):
    model = km.load("sirs-delay").set(w=w)
    state = endemic(model)
    z = characteristic_roots(model, state)
    np.testing.assert_allclose(z + 0.6 * state[1] * (1 + 0.2 * (1 - np.exp(-z * w)) / z), 0, atol=1e-8)
    assert (z[0].real > 0) == (w > 27.304)


def test_at_the_threshold_the_roots_do_not_decide():
    assert characteristic_roots(km.load("sirs-delay").set(beta=0.2), np.array([1.0, 0, 0]))[0] == pytest.approx(
        0, abs=1e-12
    )


@pytest.mark.parametrize("mu", [0, 0.01])
def test_r0_and_growth_with_fixed_latency_and_illness(mu):
    def offspring(rate):
        return 0.6 * math.exp(-3 * rate) * (-math.expm1(-5 * rate) / rate if rate else 5)

    model = SEIR.set(mu=mu)
    assert r0_number(model).value == pytest.approx(offspring(mu))
    assert offspring(growth_rate(model, np.array([1.0, 0, 0, 0])) + mu) == pytest.approx(1)


def test_a_run_settles_where_the_analysis_says_and_as_fast():
    model = km.parse("S -> I : 0.6*S*I\nI -> R : 0.2*I\nR -> I : 0.1*I*R\nR -> S after 30\nS(0) = 0.99\nI(0) = 0.01")
    state, path = endemic(model), km.simulate(model, 900, 0.1, rtol=1e-10)
    root, away = characteristic_roots(model, state)[0], path["I"] - state[1]
    peaks = np.flatnonzero((away[1:-1] > away[:-2]) & (away[1:-1] > away[2:]))[-6:] + 1
    assert np.diff(path.time[peaks]).mean() == pytest.approx(2 * math.pi / root.imag, rel=2e-3)
    assert np.polyfit(path.time[peaks], np.log(away[peaks]), 1)[0] == pytest.approx(root.real, rel=1e-2)


def test_sublinear_incidence_sustains_cycles():
    model = km.load("sirs-delay-nonlinear")
    assert 0.5 < model.values["p"] < 1
    assert characteristic_roots(model, endemic(model))[0].real > 0
    assert np.ptp(km.simulate(model, 3000, 1)["I"][-200:]) > 0.1


def test_a_stay_written_as_a_lag_is_not_mistaken_for_a_conserved_total():
    model = km.parse("S -> I : 0.6*S*I\nI -> R : 0.2*I\nR -> S : 0.2*I(t - 30)\nS(0) = 0.99\nI(0) = 0.01")
    with pytest.raises(km.ComputationError, match="after w"):
        characteristic_roots(model, np.array([1 / 3, 2 / 3, 0]))


def test_a_flow_that_runs_dry_is_released_only_as_far_as_it_ran():
    assert km.simulate(km.parse("S -> V : 2\nV -> R after 3\nS(0) = 10"), 20).final["R"] == pytest.approx(10)
