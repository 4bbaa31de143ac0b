"""Erlang stays, against the gamma distribution and published thresholds."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import kermack as km
from kermack.analysis.equilibria.find import numeric_equilibria
from kermack.analysis.r0.reproduction_number import r0_number

SIR = "S -> I : 0.6*S*I\nI -> R : 0.2*I\nS(0) = 1\n"


def test_a_stay_is_erlang_and_keeps_its_mean_and_its_branches():
    model = km.parse("I -> R : 0.15*I\nI -> D : 0.05*I as deaths\nI -> : 0.01*I\nstages I: 4\nI(0) = 1")
    path = km.simulate(model.set({"I(0)": 100}), 200, 2)
    assert list(path.compartments) == ["I", "R", "D"]
    np.testing.assert_allclose(
        path["I"], 100 * stats.gamma.sf(path.time, 4, scale=5 / 4) / np.exp(0.01 * path.time), atol=1e-4
    )
    assert path.total["deaths"] == pytest.approx(25 * (0.8 / 0.81) ** 4)


@given(st.integers(1, 30))
def test_stages_leave_r0_as_it_was(count):
    assert r0_number(km.parse(SIR + "stages I: n\nn = 1").set(n=count)).value == pytest.approx(3)


def test_named_targets_end_the_stay_and_the_rest_compete():
    model = km.parse(SIR + "I -> Q : 0.1*I\nstages I -> R: 3")
    assert r0_number(model).value == pytest.approx(0.6 * (1 - (0.6 / 0.7) ** 3) / 0.1)


def test_travellers_and_pulses_keep_the_distribution():
    text = """groups g: a, b
        I[g] -> R : 0.2 each
        I[a] -> I[b] : 1 each
        at 3: I[g] -> R : I[g]/2
        at 4: I[b] -> I[a] : 0.01
        stages I: 3
        I[a](0) = 1"""
    path = km.simulate(km.parse(text), 10, 2)
    exact = stats.gamma.sf(path.time, 3, scale=5 / 3) / np.where(path.time > 3, 2, 1)
    np.testing.assert_allclose(path["I"], exact, atol=1e-6)


@pytest.mark.parametrize(
    ("n", "w", "stable"),
    [(1, 1e5, True), (2, 1e5, True), (3, 1754.2, True), (3, 1754.4, False), (4, 753.6, True), (4, 753.8, False)],
)
def test_three_stages_of_immunity_are_needed_for_cycles(n, w, stable):
    assert numeric_equilibria(km.load("sirs-stages").set(n=n, w=w))[-1].stable is stable
