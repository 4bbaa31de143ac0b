"""Each state's error follows its own size, whatever stands beside it."""

import numpy as np
import pytest

import kermack as km

BESIDE_MILLIONS = km.parse(
    """
    S -> I : 0.4*S*I/N
    I -> R : 0.2*I
    S(0) = N
    I(0) = N/1000
    N = 1e9
    X' = -5*X
    X(0) = 1
    -> Y : 1
    Y -> : 20*Y as gone
    rounding' = 1.001*N - S - I - R
    signed: X, rounding
    """
)


def exact(t):
    return {"X": np.exp(-5 * t), "Y": -np.expm1(-20 * t) / 20, "gone": np.diff(t + np.expm1(-20 * t) / 20, prepend=0)}


@pytest.mark.parametrize("method", ["auto", "lsoda"])
def test_small_variables_and_counters_are_accurate_beside_a_large_population(method):
    path = km.simulate(BESIDE_MILLIONS, 100, 0.1, method=method)
    for name, course in exact(path.time).items():
        np.testing.assert_allclose(path[name], course, atol=2e-7)


def test_so_they_are_in_each_run_of_a_sweep():
    many = km.sweep(BESIDE_MILLIONS, {"N": np.geomspace(1, 1e15, 6)}, 100, 0.1)
    assert not many.failed.any()
    for name, course in exact(many.time).items():
        np.testing.assert_allclose(many[name], np.tile(course, (6, 1)), atol=2e-7)


@pytest.mark.parametrize("method", ["auto", "lsoda"])
@pytest.mark.parametrize(("k", "rate"), [(1, "5*(A - B)/(A + B)"), (1e-9, "5e-9*(2*exp(-0.01*t) - 1)")])
def test_a_share_and_a_trace_that_start_at_zero_have_their_own_scales(method, k, rate):
    path = km.simulate(km.parse(f"A -> B : 0.01*A\nA(0) = 1e15\nX' = {rate} - 5*X"), 10, 0.1, method=method)
    t = path.time
    np.testing.assert_allclose(
        path["X"] / k, (np.exp(-0.01 * t) - np.exp(-5 * t)) / 0.499 + np.expm1(-5 * t), atol=3e-6
    )


def test_a_few_people_run_out_on_time_beside_many_bacteria():
    path = km.simulate(km.parse("S -> V : 1\nS(0) = 5\nB -> : 0.01*B\nB(0) = 1e13"), 10)
    assert path.final["V"] == pytest.approx(5)


def test_nobody_is_said_to_dip_where_nobody_is_infected():
    assert km.simulate(km.parse("-> X : 1"), 10, method="lsoda").warnings == ()


def test_an_absent_strain_stays_absent_under_an_implicit_method():
    model = km.parse(
        "-> S : 0.02\nS -> A : 0.5*S*A\nS -> B : 3*S*B\nS -> : 0.02*S\n"
        "A -> : 0.1*A\nB -> : 0.1*B\nS(0) = 0.9\nA(0) = 0.1"
    )
    assert not km.simulate(model, 600, method="bdf")["B"].any()


@pytest.mark.parametrize("method", ["auto", "lsoda"])
def test_sources_that_start_empty_in_a_large_population_are_not_said_to_fall_below_zero(method):
    model = km.parse(
        "groups g: 1 to 3\nA[g] -> B[g] : 0.1 each\nB[g] -> C[g] : 1e9\nA[g](0) = g*1e8\n-> I : 0\nI(0) = 1"
    )
    assert km.simulate(model, 10, method=method).final["C"] == pytest.approx(-6e8 * np.expm1(-1))
