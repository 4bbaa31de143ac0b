"""Stiff models: the implicit method against SciPy and closed forms, and the switch to it that `auto` makes."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import odeint
from scipy.linalg import expm
from scipy.optimize import brentq

import kermack as km
from kermack.analysis.attractors.long_run import long_run
from kermack.engine.ode.solver import Solver
from kermack.engine.system import Report
from kermack.simulation.lowering import lower
from kermack.simulation.runner import Runner

WATER = """
S -> I : beta*S*W/1e6 as cases
I -> R : gamma*I
-> W : k*I
W -> : k*W
beta = 0.5
gamma = 0.2
k = 1e5
seed = 10
S(0) = 1e6
I(0) = seed
"""
MODEL = km.parse(WATER)


def tight(rates, start, times, atol=1e-14):
    return odeint(lambda y, _: rates(*y), start, times, rtol=1e-11, atol=atol, mxstep=10**5).T


def water(times, beta=0.5, gamma=0.2, k=1e5, seed=10):
    def rates(S, I, R, W):
        return -beta * S * W / 1e6, beta * S * W / 1e6 - gamma * I, gamma * I, k * (I - W)

    return tight(rates, [1e6, seed, 0, 0], times, 1e-12 * seed)


def steps(model, until):
    return Runner(model, np.array([0.0, until])).one()[1].report[0, Report.STEPS]


def test_van_der_pol():
    path = km.simulate(km.parse("x' = v\nv' = 1000*(1 - x^2)*v - x\nsigned: x, v\nx(0) = 2\nv(0) = 0"), 2000, 100)
    expected = tight(lambda x, v: (v, 1000 * (1 - x * x) * v - x), [2, 0], path.time)
    np.testing.assert_allclose(path["x"], expected[0], atol=1e-6)
    assert path.warnings == ()


def test_hires():
    linear = np.zeros((8, 8))
    linear[:4, :5] = [
        [-1.71, 0.43, 8.32, 0, 0],
        [1.71, -8.75, 0, 0, 0],
        [0, 0, -10.03, 0.43, 0.035],
        [0, 8.32, 1.71, -1.12, 0],
    ]
    linear[4:, 3:7] = [[0, -1.745, 0.43, 0.43], [0.69, 1.71, -0.43, 0.69], [0, 0, 0, -1.81], [0, 0, 0, 1.81]]
    matrix = np.column_stack([linear, [0.0007, *[0] * 7], [*[0] * 5, -280, 280, -280]])
    names, text = "abcdpqrs", "a(0) = 1\ns(0) = 0.0057\n"
    for name, row in zip(names, matrix, strict=True):
        text += f"{name}' = {' '.join(f'{x:+}*{y}' for x, y in zip(row, [*names, 1, 'q*s'], strict=True) if x)}\n"
    path = km.simulate(km.parse(text), 321.8122, 10, method="rodas5p")
    expected = tight(lambda *y: matrix @ [*y, 1, y[5] * y[7]], [1, *[0] * 6, 0.0057], path.time)
    np.testing.assert_allclose([path[name] for name in names], expected, rtol=1e-6, atol=1e-10)


@settings(max_examples=15)
@given(st.floats(0.3, 1.5), st.floats(0.05, 0.25), st.floats(0, 8), st.floats(-30, 3))
def test_a_run_of_any_stiffness_agrees_with_scipy_in_few_steps(beta, gamma, power, size):
    values = {"beta": beta, "gamma": gamma, "k": 10**power, "seed": 10**size}
    path = km.simulate(MODEL.set(**values), 300)
    expected = water(path.time, **values)
    np.testing.assert_allclose([path[name] for name in "SIRW"], expected, atol=1)
    np.testing.assert_allclose(path["cases"][1:], -np.diff(expected[0]), atol=1)
    assert steps(MODEL.set(**values), 300) < 6000


def test_the_peak_of_a_stiff_compartment_is_exact():
    """In the limit, W is the I of an SIR model, which peaks where S is 400,000."""
    path = km.simulate(MODEL.set(k=1e10), 200, 200)
    time = brentq(lambda t: water([0, t], k=1e10)[0, 1] - 4e5, 30, 50)
    assert path.peak["W"].value == pytest.approx(1e6 + 10 - 4e5 * (1 + math.log(2.5)), rel=1e-7)
    assert path.peak["W"].time == pytest.approx(time, abs=1e-4)


def test_a_seed_far_below_the_absolute_tolerance_still_starts_its_epidemic_on_time():
    path = km.simulate(MODEL.set(seed=1e-40), 1000, rtol=1e-6, atol=1e-3)
    np.testing.assert_allclose(path["R"], water(path.time, seed=1e-40)[2], atol=3000)


def test_what_is_not_infected_comes_back_from_a_deep_trough():
    """A logistic population falls to e^-60 and returns."""
    text = "X' = r*X*(1 - Y)\nY' = 1e9*(X - Y)\nr = -1\nat 60: r = 1\nX(0) = 0.5\nY(0) = 0.5\n"
    path = km.simulate(km.parse(text), 150, atol=1e-8, method="rodas5p")
    np.testing.assert_allclose(path["X"], 1 / (1 + np.exp(60 - abs(path.time - 60))), atol=1e-3)


def test_a_run_in_a_sweep_does_not_depend_on_its_neighbours():
    k = 10 ** np.random.default_rng(0).uniform(0, 8, 24)
    many, fewer = (km.sweep(MODEL, {"k": x}, 200, 10)["W"] for x in (k, k[::-2]))
    np.testing.assert_array_equal(many[::-2], fewer)
    np.testing.assert_allclose(many[:4], [water(np.arange(0, 201, 10), k=x)[3] for x in k[:4]], atol=0.1)


def test_only_a_run_that_gains_much_has_the_implicit_method_compiled():
    model = km.parse(WATER).set(k=10)
    km.simulate(model, 365)
    assert "implicit" not in lower(model).cache
    assert steps(stiff := model.set(k=1000), 365) < 600
    assert "implicit" in lower(stiff).cache


def test_seasonal_measles_is_not_taken_for_stiff():
    model = km.load("seir-seasonal")
    km.simulate(model, 300, 300)
    assert "implicit" not in lower(model).cache


def test_a_trigger_on_a_stiff_compartment_and_the_transient_after_it():
    """The transient is too brief for a clock that has reached day 30. The root's Jacobian is infinite throughout."""
    text = WATER + "when W > 1e5 and beta > 0: beta = 0; W -> : W/2\nS -> J : sqrt(J)\nJ -> : J"
    path = km.simulate(km.parse(text).set(k=1e13), 60)
    time = brentq(lambda t: water([0, t], k=1e10)[3, 1] - 1e5, 20, 38)
    np.testing.assert_allclose(path["W"][40:], 1e5 * np.exp(-0.2 * (path.time[40:] - time)), rtol=1e-6)
    assert path.peak["W"].value == pytest.approx(1e5, rel=1e-9)
    assert path.final["J"] == 0


def test_a_slow_flow_is_not_lost_beside_a_fast_exchange():
    model = km.parse("A -> C : 0.1*A\nA -> B : k*A\nB -> A : k*B\nk = 1e12\nA(0) = 1")
    path = km.simulate(model, 100, 10, method="rodas5p")
    np.testing.assert_allclose(path["C"], 1 - np.exp(-0.05 * path.time), atol=1e-8)


def test_a_delay_and_a_fixed_stay_in_a_stiff_model():
    """Y follows the X of a day ago, and feeds a stay of two days."""
    text = "X -> : X\n-> Y : k*X(t - 1)\nY -> : k*Y\n-> Q : Y\nQ -> Z after 2\nk = 1e9\nX(0) = 1\nY(0) = 1"
    path = km.simulate(model := km.parse(text), 12, 0.25)

    def entered(t):
        return np.clip(t, 0, 1) + 1 - np.exp(-np.maximum(t - 1, 0))

    np.testing.assert_allclose(path["Y"], np.exp(-np.maximum(path.time - 1, 0)), atol=1e-7)
    np.testing.assert_allclose(path["Q"], entered(path.time) - entered(path.time - 2), atol=1e-7)
    assert steps(model, 12) < 1000


def test_the_analysis_follows_a_stiff_model_to_its_end():
    end = long_run(km.parse(WATER + "R -> S : R/100"))
    assert (end.kind, end.high) == ("settles", pytest.approx((1e6 + 10 - 4e5) / 21, rel=1e-6))


def test_a_stiff_fit_has_exact_gradients_from_one_kernel(monkeypatch):
    kernels, kernel = set(), Solver.kernel
    monkeypatch.setattr(Solver, "kernel", lambda s, n: kernels.add((s.method, len(s.system.states))) or kernel(s, n))
    text = "A -> B : 1e6*A\nB -> A : 1e6*B\nB -> : g*B\ng = 0.3\nA(0) = 1000"
    days = np.arange(1, 21)
    counts = np.array([expm(np.array([[-1e6, 1e6], [1e6, -1e6 - 0.2]]) * day)[1, 0] * 1000 for day in days])
    data = {"day": days, "seen": counts + 0.01 * (-1.0) ** days}
    fit = km.fit(km.parse(text), data, observe={"B": "seen"}, estimate="g", noise="normal")
    assert [method for method, size in kernels if size > 3] == ["switching"]
    assert fit.derivatives == "exact sensitivities"
    assert fit.estimates["g"].low < 0.2 < fit.estimates["g"].high < 0.2001


@pytest.mark.parametrize("fast", [1e12, 1e16])
def test_a_rate_that_turns_fast_late_makes_auto_switch(fast):
    """The infected are removed as they arise, by steps too short for the clock, and what they had shed decays."""
    model = km.parse("-> I : W/2\nI -> : c*I*during(30, 99)\n-> W : I/2\nW -> : W/2\nc = 1\nI(0) = 1").set(c=fast)
    path = km.simulate(model, 33, 1)
    shed = expm(15 * np.array([[0, 1], [1, -1]]))[1, 0]
    np.testing.assert_allclose(path["W"][30:], shed * np.exp(-np.arange(4) / 2), rtol=1e-6)


def test_lsoda_follows_a_trough_of_130_orders_of_magnitude():
    model = km.parse("S -> I : b*S*I\nI -> : I\nb = t/600\nS(0) = 1\nI(0) = 1e-12")
    path = km.simulate(model, 1000, 100, method="lsoda")
    np.testing.assert_allclose(path["I"], 1e-12 * np.exp(path.time**2 / 1200 - path.time), rtol=1e-5)


def test_a_run_is_judged_again_where_implicit_steps_prove_far_dearer_than_guessed(monkeypatch):
    monkeypatch.setattr("kermack.engine.ode.rosenbrock.relative_cost", lambda _: 1000.0)
    model = km.parse(WATER).set(k=1000)
    assert steps(model, 365) > 365 * 1000 / 4
    assert "implicit" in lower(model).cache
    assert km.simulate(model, 365).final["R"] == pytest.approx(water([0, 365], k=1000)[2, 1], rel=1e-7)


@pytest.mark.parametrize("method", ["auto", "rodas5p"])
def test_a_pole_is_told_as_a_blow_up_and_not_hopped_over_for_ever(method):
    # (3 - X)^2 = 9 - 2t, so the solution ends at t = 4.5.
    with pytest.raises(km.KermackError, match=r"blows up at t = 4\.5"):
        km.simulate(km.parse("X' = 1/(3 - X)\nsigned: X"), 10, method=method)
