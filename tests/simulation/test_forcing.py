"""No step passes over a bump in a forced rate, and a plain season or a trend does not hold the steps back."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp
from scipy.special import beta, ive

import kermack as km
from kermack.engine.system import Report
from kermack.simulation.runner import Runner
from kermack.simulation.settings import Settings

ROOT_PI = math.sqrt(math.pi)
BUMPS = {  # each of x = (t - c)/w, with its integral over x
    "exp(-x^2)": ROOT_PI,
    "(1 + x^2)^(-3.5)": 16 / 15,
    "1/cosh(x)^2": 2,
    "tanh(x + 3) - tanh(x)": 6,
    "1/(1 + exp(-x))/(1 + exp(x - 3))": 3 / (1 - math.exp(-3)),
    "2^(-x*x)": ROOT_PI / math.sqrt(math.log(2)),
    "if(t > c, x*exp(-x), 0)": 1,
    "exp(-((clock - c)/w)^2)\n-> clock : 1": ROOT_PI,
    "t/c*exp(-((square - c^2)/(2*c*w))^2)\n-> square : 2*t": ROOT_PI,
}
SEASONS = {  # each of an angle, with its mean for a sharpness k
    "cos(a)^(2*k)": lambda k: beta(k + 0.5, 0.5) / math.pi,
    "exp(k*cos(a))/exp(k)": lambda k: ive(0, k),
    "1/(1 + 1/k^2 + cos(a))": lambda k: ((1 + k**-2) ** 2 - 1) ** -0.5,
    "max(0, cos(a) - cos(1/k))": lambda k: (math.sin(1 / k) - math.cos(1 / k) / k) / math.pi,
}
parsed = cache(km.parse)
drawn = settings(max_examples=30, derandomize=True, deadline=None)


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


def bump(shape):
    return parsed(f"-> X : (1/w)*bump\nbump = {shape}\nx = (t - c)/w\nc = 1\nw = 1")


def steps(text, until):
    return Runner(km.parse(text), np.array([0.0, until]), Settings()).one()[1].report[0, Report.STEPS]


@pytest.mark.parametrize("shape", BUMPS)
@drawn
@given(place=powers_of_ten(-2, 5), narrowness=powers_of_ten(-6, -2), rtol=st.sampled_from([1e-5, 1e-8]))
def test_a_bump_at_rest_is_found_whatever_its_width_and_place(shape, place, narrowness, rtol):
    path = km.simulate(bump(shape).set(c=place, w=place * narrowness), 3 * place, 3 * place, rtol=rtol)
    assert path.final["X"] == pytest.approx(BUMPS[shape], rel=200 * rtol)


@pytest.mark.parametrize("shape", SEASONS)
@drawn
@given(period=powers_of_ten(-3, 4), phase=st.floats(0, 6), k=st.integers(1, 600))
def test_every_peak_of_a_sharp_season_is_found(shape, period, phase, k):
    model = parsed(f"-> X : ({shape})/period\na = 2*pi*t/period + phase\nperiod = 1\nphase = 0\nk = 1")
    path = km.simulate(model.set(period=period, phase=phase, k=k), 7 * period, 7 * period, atol=1e-20)
    assert path.final["X"] == pytest.approx(7 * SEASONS[shape](k), rel=1e-5)


def test_each_run_of_a_sweep_has_its_own_limit():
    places, widths = np.geomspace(5, 900, 20), np.geomspace(1, 1e-3, 20)
    runs = km.sweep(bump("exp(-x^2)"), {"c": places, "w": widths}, 1000, 1000)
    np.testing.assert_allclose(runs["X"][:, -1], ROOT_PI, rtol=1e-6)


@pytest.mark.parametrize("method", ["dopri5", "rodas5p", "lsoda", "radau", "bdf"])
def test_every_method_finds_a_bump(method):
    path = km.simulate(bump("exp(-x^2)").set(c=700.3, w=0.01), 1000, 1000, method=method)
    assert path.final["X"] == pytest.approx(ROOT_PI, rel=1e-6)


def test_a_stiff_run_finds_a_bump():
    model = km.parse("-> A : 100*exp(-((t - 700.3)/0.01)^2)\nA -> B : 1e6*A\nB -> A : 1e6*B\nA(0) = 1")
    assert km.simulate(model, 1000, 1000).final["B"] == pytest.approx((1 + ROOT_PI) / 2, rel=1e-6)


def test_an_event_may_move_a_bump_and_narrow_it():
    decay = "I -> : I\ninfected: I\nI(0) = 1\n"  # it keeps the steps short, so that one bound serves for many
    model = km.parse(decay + "-> X : exp(-((t - c)/w)^2)/w\nc = 5000\nw = 30\nat 100: w = 1e-4; c = 100.2")
    assert km.simulate(model, 200, 200).final["X"] == pytest.approx(ROOT_PI, rel=1e-6)


def test_a_bump_is_found_again_after_each_delay():
    text = "-> X : 10*exp(-((t - 300)/0.1)^2)\nX -> : 30*X\n-> Y : 30*X(t - 170)\nY -> : 30*Y\n-> Z : 30*Y(t - 130)"
    assert km.simulate(km.parse(text), 1000, 1000).final["Z"] == pytest.approx(ROOT_PI, rel=1e-6)


def test_a_brief_importation_starts_an_outbreak_on_time():
    def rates(t, y):
        infections = 0.3 * y[0] * y[1] / 1e6
        return -infections, infections - 0.2 * y[1] + 5 * math.exp(-(((t - 900) / 0.05) ** 2))

    model = km.parse("S -> I : 0.3*S*I/1e6\nI -> : 0.2*I\n-> I : 5*exp(-((t - 900)/0.05)^2)\nS(0) = 1e6")
    expected = solve_ivp(rates, (899.5, 1000), [1e6, 0], "DOP853", first_step=0.01, rtol=1e-12, atol=1e-30).y[1, -1]
    assert km.simulate(model, 1000, 1000).final["I"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "most"),
    [
        ("1 + 0.1*cos(2*pi*t/365)", 200),
        ("exp(-0.01*t)", 50),
        ("1/(1 + exp(5*(t - 100)))", 100),
        ("sqrt(t)", 200),
        ("exp(-(t^2 - 2000*t + 1e6))", 250),
        ("1 + during(0, 3)*sin(t^3)", 200),
        ("1/max(2 + sin(t/58), 2 + sin(t*58^-1))", 1000),
    ],
)
def test_steps_stay_long_where_a_rate_can_do_little(rate, most):
    assert steps(f"-> X : {rate}", 3650) < most


@pytest.mark.parametrize(
    "zero", ["sqrt(abs(1 - sin(t)^2 - cos(t)^2))", "abs(a - b)\na = sin(2*t)/2\nb = sin(t)*cos(t)"]
)
def test_an_argument_that_cancels_identically_is_excused(zero):
    assert steps(f"-> X : 1 + {zero}", 100) < 2000


def test_a_wave_too_fast_to_follow_is_given_up_with_a_warning():
    model = km.parse("-> X : 1e-14*sin(k*t) + exp(-((t - 300)/0.01)^2)\nk = 1e7")
    path, runs = km.simulate(model, 365, 365), km.sweep(model, {"k": [1, 1e7]}, 365, 365)
    assert [path.final["X"], *runs["X"][:, -1]] == pytest.approx([0.01 * ROOT_PI] * 3, rel=1e-6)
    assert "too fast to be followed" in path.warnings[0]
    assert runs.warnings[0].startswith("In 1 of 2 runs a rate varies")
