import _thread
import pickle
import signal
import threading

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.special import lambertw

import kermack as km

SIR = km.parse(
    "S -> I : beta*S*I as infections\nI -> R : gamma*I\nbeta = r*gamma\nr = 2 in [0, 50]\ngamma = 0.25\n"
    "S(0) = 1 - I(0)\nI(0) = 0.001"
)


def escaped(r, first=0.001):
    return -lambertw(-r * (1 - first) * np.exp(-r)).real / r


@given(st.lists(st.floats(1.5, 20), min_size=1, max_size=20))
def test_each_lane_finds_its_own_final_size_and_peak(values):
    r = np.array(values)
    many = km.sweep(SIR, {"r": r}, 600, 100)
    assert many["I"].shape == (len(r), 7)
    np.testing.assert_allclose(many["S"][:, -1], escaped(r), atol=1e-7)
    np.testing.assert_allclose(many.peak["I"].value, 1 - (1 + np.log(0.999 * r)) / r, rtol=1e-6)


def test_threads_and_neighbours_change_nothing():
    r = np.linspace(0.5, 9, 1003)
    alone, shared = km.sweep(SIR, {"r": r}, threads=1), km.sweep(SIR, {"r": r[::-1]}, threads=3)
    np.testing.assert_array_equal(alone["I"], shared["I"][::-1])


def test_a_failed_run_is_marked_and_counted_and_spoils_no_other():
    model = km.parse("-> X : a*X^2/b\na = 0 in [0, 10]\nb = 1\nX(0) = 1")
    a = np.array([0.1, 5, 0.2, -1, np.nan, 0.3, 0, 0.4, 0.45])
    with pytest.warns(km.KermackWarning, match="4 of 9 runs failed. The first had a = 5, b = 1: the solution blows up"):
        many = km.sweep(model, {"a": a, "b": [1, 1, 1, 1, 1, 1, 0, 1, 1]}, 2, 1)
    assert np.flatnonzero(many.failed).tolist() == [1, 3, 4, 6]
    assert np.isnan(many["X"][many.failed]).all()
    np.testing.assert_allclose(many.final["X"][~many.failed], 1 / (1 - 2 * a[~many.failed]), rtol=1e-6)


def test_stiff_runs_among_easy_ones():
    rates = np.array([1, 1e8, 2, 1e7])
    many = km.sweep(km.parse("A -> B : k*A\nB -> A : k*B\nA -> : 0.02*A\nk = 1\nA(0) = 1"), {"k": rates}, 100, 50)
    np.testing.assert_allclose(many.final["B"][[1, 3]], np.exp(-1) / 2, rtol=1e-6)
    assert not many.failed.any()


def test_a_grid_of_summaries():
    r, first, told = np.linspace(2, 5, 30), [0.001, 0.1], []
    many = km.sweep(
        SIR, {"r": r, "I(0)": first}, 500, grid=True, summary=True, progress=lambda *done: told.append(done)
    )
    data = pickle.loads(pickle.dumps(many)).to_xarray()
    np.testing.assert_allclose(data["final S"], escaped(r[:, None], np.array(first)), atol=1e-7)
    np.testing.assert_allclose(data["total infections"], 1 - data["final S"] - data["I(0)"], atol=1e-7)
    assert len(many.to_pandas()) == 60
    assert told == sorted(told) and len(told) > 1 and told[-1] == (60, 60)
    with pytest.raises(km.InputError, match="summaries only"):
        many["I"]


def test_courses_go_to_pandas_and_xarray():
    many = km.sweep(SIR, {"r": [2, 3]}, 10, 5)
    assert many.to_pandas().loc[(1, 10.0), ["r", "I"]].tolist() == [3, many["I"][1, 2]]
    assert many.to_xarray()["I"].dims == ("run", "time")
    np.testing.assert_allclose(many["beta"][:, 0], [0.5, 0.75])


@pytest.mark.parametrize(
    ("vary", "options", "told"),
    [
        ({"gama": [1]}, {}, "Did you mean `gamma`"),
        ({"I": [1]}, {}, r"Its starting value is `I\(0\)`"),
        ({"r": [1, 2], "gamma": [1, 2, 3]}, {}, "differ in length"),
        ({"r": []}, {}, "one or more numbers"),
        ({"r": "many"}, {}, "must be given numbers"),
        ({}, {}, "needs names"),
        ({"r": [1]}, {"threads": 0}, "whole number"),
        ({"r": np.ones(10**5), "gamma": np.ones(10**5)}, {"grid": True}, "over the limit"),
        ({"r": np.ones(10**5)}, {"until": 10**4, "every": 1}, "summaries only"),
    ],
)
def test_bad_arguments(vary, options, told):
    with pytest.raises(km.InputError, match=told):
        km.sweep(SIR, vary, **options)


def test_ctrl_c_ends_a_sweep_that_would_take_hours():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
    km.sweep(SIR, {"r": [1, 2]}, 1, method="euler", step=0.1)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        km.sweep(SIR, {"r": np.ones(100_000)}, summary=True, method="euler", step=1e-9)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("kermack")]


def test_a_sweep_over_the_number_of_stages_follows_the_erlang_law():
    from scipy.stats import gamma

    model = km.parse("I -> R : I/4\nstages I: n\nn = 1\nI(0) = 1")
    many = km.sweep(model, {"n": [3, 1, 2, 3]}, until=5, every=1)
    np.testing.assert_allclose(many["I"], [gamma.sf(many.time, n, scale=4 / n) for n in (3, 1, 2, 3)], atol=1e-6)


def test_sorting_runs_into_lanes_changes_no_result():
    rates = np.random.default_rng(0).uniform(0.1, 2, (2, 2000))
    many = km.sweep(km.parse("X -> : a*b*X\na = 1\nb = 1\nX(0) = 1"), {"a": rates[0], "b": rates[1]}, 1, 1, threads=1)
    np.testing.assert_allclose(many["X"][:, -1], np.exp(-rates.prod(axis=0)), atol=1e-7)
