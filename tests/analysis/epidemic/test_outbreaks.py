import math

import pytest
from harness import assert_chance
from hypothesis import given, strategies as st
from scipy import optimize, stats

import kermack as km
from kermack.analysis.epidemic.branching_process import branching
from kermack.analysis.epidemic.outbreak_probability import wilson

SIR = km.load("sir")


@given(st.floats(0.1, 20), st.integers(1, 6))
def test_sir_has_whittles_chance(r0, first):
    expected = 1 - min(1, 1 / r0) ** first
    assert branching(SIR.set(beta=r0, gamma=1, I0=first)).chance == pytest.approx(expected, abs=1e-6)


def test_the_immune_count_and_a_critical_outbreak_never_takes_off():
    assert branching(SIR.set({"S(0)": 499_999, "I0": 1, "R(0)": 500_000})).chance == pytest.approx(1 / 3, abs=1e-5)
    assert branching(SIR.set(beta=1, gamma=1)).chance == 0


def test_hosts_and_vectors_have_bartletts_chances():
    text = "S -> I : 0.5*S*W/1000\nI -> R : 0.2 each\nM -> W : 0.1*M*I/1000\nW -> : 0.4 each\n"
    found = branching(km.parse(text + "S(0) = 999\nI(0) = 1\nM(0) = 4000"))
    by_host, by_vector = 0.4 / 0.2, 0.5 / 0.4
    assert found.chance == pytest.approx(1 - (1 + by_vector) / (by_vector * (1 + by_host)))
    assert found.by_compartment["W"] == pytest.approx(1 - (1 + by_host) / (by_host * (1 + by_vector)))


@pytest.mark.parametrize(
    ("leaving", "offspring"),
    [
        ("I -> R after 2", lambda q: math.exp(2 * (q - 1))),
        ("I -> R : 0.5 each\nstages I: 3", lambda q: (1 + 2 * (1 - q) / 3) ** -3),
    ],
)
def test_the_shape_of_the_stay_counts(leaving, offspring):
    model = km.parse(f"S -> I : S*I/1000\n{leaving}\nS(0) = 999\nI(0) = 1")
    assert branching(model).chance == pytest.approx(1 - optimize.brentq(lambda q: offspring(q) - q, 0, 0.9))


def test_runs_take_off_as_often_as_the_branching_process_says():
    text = "S -> E : S*I/N\nE -> I : 1 each\nE -> R : 0.25 each\nI -> R : 0.25 each\nN = S + E + I + R\n"
    found = km.outbreak(km.ensemble(km.parse(text + "S(0) = 2999\nE(0) = 1"), 400, runs=4000, seed=1, summary=True))
    assert found.branching == pytest.approx(0.8 * (1 - 1 / 3.2))
    assert_chance(found.is_major, found.branching)
    assert (found.threshold, found.undecided, found.notes) == (208, 0, ())


def test_runs_that_are_not_over_widen_the_interval():
    found = km.outbreak(km.ensemble(SIR.set(N=10_000, I0=1), 3, runs=500, seed=1))
    assert found.chance == 0 and found.undecided > 300 and found.high > found.branching


def test_imported_cases_leave_the_theory_undetermined():
    found = branching(km.parse("S -> I : S*I/100\nS -> I : 0.001*S\nI -> R : 0.5 each\nS(0) = 99\nI(0) = 1"))
    assert found.chance is None and "does not stop" in found.reason


@given(st.integers(0, 50), st.integers(50, 10_000))
def test_the_interval_is_wilsons(hits, tries):
    assert wilson(hits, tries) == pytest.approx(tuple(stats.binomtest(hits, tries).proportion_ci(method="wilson")))
