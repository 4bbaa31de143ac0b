import math

import numpy as np
import pytest
from harness import assert_alike, assert_counts, assert_moments, final_sizes
from hypothesis import given, strategies as st
from scipy import stats
from scipy.linalg import expm

import kermack as km
from kermack.simulation.stochastic import runner

SIR = km.load("sir")
BIRTH_DEATH = km.parse("-> X : b*X + m\nX -> : d each\nb = 1\nd = 0.8\nm = 0\nX(0) = 5")


def leap(model, until, every=None, runs=10_000, **more):
    return km.ensemble(model, until, every or until, runs=runs, seed=2, method="leap", **more)


def test_few_people_are_run_exactly():
    many = leap(SIR.set(N=20, I0=1, beta=1, gamma=0.5), 500, runs=30_000)
    assert_counts(many.infections, final_sizes(20, 1, lambda k: 0.5 / (0.5 + k / 20)))


@pytest.mark.parametrize("start", [200, 100_000])
def test_leaps_keep_the_moments_of_birth_and_death(start):
    grown = math.exp(0.2 * 5)
    assert_moments(leap(BIRTH_DEATH.set({"X(0)": start}), 5).final["X"], start * grown, start * 9 * grown * (grown - 1))


@pytest.mark.parametrize("mean", [0.5, 9, 11, 400])
def test_one_leap_draws_a_poisson_count(mean):
    many = leap(BIRTH_DEATH.set({"X(0)": 1e6, "b": 0, "d": 0, "m": mean}), 1, runs=100_000)
    assert_counts(many.final["X"] - 1e6, stats.poisson(mean).pmf(range(700)))


def test_an_epidemic_in_leaps_is_like_an_exact_one():
    model = SIR.set(N=10_000, I0=3)
    leaps, exact = leap(model, 100, 10, 2000), km.ensemble(model, 100, 10, runs=2000, seed=1)
    assert_alike(leaps["I"][:, 1], exact["I"][:, 1])
    assert_alike(leaps.infections, exact.infections)
    assert_alike(leaps.extinction, exact.extinction)


def test_the_error_in_the_mean_falls_with_the_square_of_the_tolerance():
    model = SIR.set(N=1e13, I0=1e10)
    truth = km.simulate(model, 10, 10)["I"][-1]
    errors = [abs(leap(model, 10, runs=64, tolerance=x).mean["I"][-1] / truth - 1) for x in (0.12, 0.03)]
    assert errors[1] < 3e-4 and errors[1] < errors[0] / 10


def test_leaps_stop_for_windows_pulses_and_triggers():
    text = """
    S -> I : beta*(1 + 0.5*cos(t))*S*I/1e9
    I -> R : 0.2 each
    S -> V : 1e8*during(3, 3.5)
    at 5: S -> V : 0.1*S
    when I > 5e7: beta = 0.3
    beta = 0.6
    S(0) = 1e9
    I(0) = 1e6
    """
    model = km.parse(text)
    many, path = leap(model, 30, 10, 64), km.simulate(model, 30, 10)
    for name in "SIRV":
        assert many.mean[name] == pytest.approx(path[name], rel=2e-3)


@given(st.floats(0.1, 50), st.floats(0.1, 50), st.integers(10, 10**9), st.floats(0.01, 0.3))
def test_nobody_is_lost_and_no_count_is_negative(beta, gamma, people, tolerance):
    many = leap(SIR.set(beta=beta, gamma=gamma, N=people), 20, 2, 8, tolerance=tolerance)
    counts = np.array([many[name] for name in "SIR"])
    assert counts.min() >= 0 and (counts.sum(axis=0) == people).all() and (counts == np.rint(counts)).all()


PATCHES = "groups r: " + ", ".join(f"r{i}" for i in range(201)) + "\n"  # with two flows each, a large process


def test_a_large_process_keeps_the_peaks_within_its_leaps():
    many = leap(km.parse(PATCHES + "-> X[r] : 200\nX[r] -> : 1 each\nX[r](0) = 200"), 1, runs=40)
    peaks, counts = np.concatenate([many.peak[f"X[r{i}]"].value for i in range(201)]), np.arange(130, 280)
    generator = np.diag(np.full(149, 200.0), 1) + np.diag(counts[1:], -1) - np.diag(200 + counts)
    for level in (201, 205, 215, 230):  # the chance of first passage, by the master equation
        below = level - 130
        assert np.mean(peaks < level) == pytest.approx(expm(generator[:below, :below])[70].sum(), abs=0.015)


def test_sources_that_run_out_do_not_shorten_the_leaps_of_a_large_process(monkeypatch):
    monkeypatch.setattr(runner, "_MOST_LEAPS", 1000)
    with pytest.warns(km.KermackWarning, match="ran out"):
        many = leap(km.parse(PATCHES + "A[r] -> B[r] : 2\nB[r] -> C[r] : 1\nA[r](0) = 5"), 60, runs=1)
    assert many.final["C"] == 5 * 201
