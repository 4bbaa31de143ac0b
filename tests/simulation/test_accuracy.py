"""Paths against closed forms and SciPy."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import kermack as km

LOGISTIC = km.parse("S -> I : beta*S*I as infections\nbeta = 1\nS(0) = 0.9\nI(0) = 0.1")
SIR = km.parse("S -> I : beta*S*I/N\nI -> R : gamma*I\nbeta = 1\ngamma = 1/3\nN = 1e6\nS(0) = N - 10\nI(0) = 10")


def logistic(t):
    return 1 / (1 + 9 * np.exp(-t))


def tight(rates, start, times, **options):
    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14, **options}
    return solve_ivp(rates, (0, times[-1]), start, t_eval=times, **options).y


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4)])
def test_fixed_steps_converge_at_their_order(method, order):
    errors = []
    for step in (0.1, 0.05):
        path = km.simulate(LOGISTIC, 4, 0.013, method=method, step=step)  # most rows fall within a step
        errors.append(np.abs(path["I"] - logistic(path.time)).max())
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("method", ["dopri5", "tsit5"])
def test_the_adaptive_pairs_converge_at_order_five(method):
    # A window's edges and a loose tolerance force steps of a known length.
    model = km.parse("X -> : X\nevery h: X = X\nh = 1\nX(0) = 1")
    ends = [km.simulate(model.set(h=h), 4, 4, method=method, rtol=0.1)["X"][-1] for h in (0.05, 0.025)]
    assert math.log2((ends[0] - math.exp(-4)) / (ends[1] - math.exp(-4))) == pytest.approx(5, abs=0.2)


def test_euler_is_the_textbook_recurrence():
    infected = [0.1]
    for _ in range(8):
        infected.append(infected[-1] + 0.5 * infected[-1] * (1 - infected[-1]))
    np.testing.assert_allclose(km.simulate(LOGISTIC, 4, 0.5, method="euler", step=0.5)["I"], infected, rtol=1e-13)


@pytest.mark.parametrize("method", ["auto", "lsoda", "radau", "bdf"])
def test_the_peak_is_exact_on_any_grid(method):
    path = km.simulate(SIR, 60, 60, method=method)
    threshold = 1e6 / 3
    assert path.peak["I"].value == pytest.approx(1e6 - threshold * (1 + math.log((1e6 - 10) / threshold)), rel=1e-7)
    assert km.simulate(SIR, path.peak["I"].time).final["S"] == pytest.approx(threshold, rel=1e-5)
    assert (path.peak["S"].time, path.peak["R"].time) == (0, 60)
    assert path.infections == pytest.approx(1e6 - 10 - path.final["S"])


def test_neither_the_horizon_nor_the_grid_changes_the_past():
    short, long, coarse = km.simulate(SIR, 20, 1), km.simulate(SIR, 5000, 1), km.simulate(SIR, 20, 10)
    np.testing.assert_array_equal(short["I"], long["I"][:21])
    np.testing.assert_array_equal(short["I"][::10], coarse["I"])


def test_a_horizon_before_a_blow_up_is_reached():
    assert km.simulate(km.parse("-> X : X^2\nX(0) = 1"), 0.999).final["X"] == pytest.approx(1000, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "lsoda"])
def test_a_deep_trough_comes_back_on_time(method):
    def in_logarithms(_, y):
        return [(1 - y[0]) / 3650 - y[0] * math.exp(min(y[1], 0)), y[0] - 1 / 3 - 1 / 3650]

    with pytest.warns(km.KermackWarning, match="real outbreak would have ended"):
        path = km.simulate(km.load("sir-vital").preset("deep-trough"), 4000, 100, method=method)
    assert path["I"].min() < 1e-70
    np.testing.assert_allclose(
        np.log(path["I"]), tight(in_logarithms, [0.999, math.log(0.001)], path.time)[1], atol=1e-4
    )


def test_only_a_return_from_below_one_person_draws_the_warning():
    endemic = km.load("sir-vital").preset("deep-trough").set(N=1e6, I0=10)
    assert km.simulate(endemic, 1000).warnings == ()
    with pytest.warns(km.KermackWarning, match="below one person"):
        km.simulate(endemic, 4000)


def test_a_flow_is_counted_over_each_interval():
    model = km.parse("S -> I : S*I as infections\nS -> V : 0.2*S\nS(0) = 0.9\nI(0) = 0.1")
    path = km.simulate(model, 7, 2)
    assert path.time.tolist() == [0, 2, 4, 6, 7]
    np.testing.assert_allclose(path["infections"], np.diff(path["I"], prepend=0.1), atol=1e-12)


def test_a_small_count_late_in_a_run_keeps_its_digits():
    path = km.simulate(km.parse("I -> R : I as recoveries\ninfected: I\nI(0) = 1e6"), 200, 1)
    assert path["recoveries"][-1] == pytest.approx(1e6 * (math.exp(-199) - math.exp(-200)), rel=1e-5, abs=0)


def test_two_flows_with_the_same_ends_count_once_each():
    path = km.simulate(km.parse("A -> B : A as x\nA -> B : A as y\nA -> B : A\nA(0) = 1"), 1)
    assert path.final["A"] == pytest.approx(math.exp(-3))
    assert path.total == pytest.approx(dict.fromkeys("xy", (1 - math.exp(-3)) / 3))


def test_a_smooth_bump_in_a_quiet_run_is_not_stepped_over():
    path = km.simulate(km.parse("-> X : exp(-(t - 2000)^2)"), 3650, 3650)
    assert path.final["X"] == pytest.approx(math.sqrt(math.pi), rel=1e-6)


def test_robertsons_stiff_kinetics():
    robertson = km.parse("A -> B : 0.04*A\nB -> A : 1e4*B*C\nB -> C : 3e7*B^2 as made\nA(0) = 1")

    def rates(_, y):
        return [-0.04 * y[0] + 1e4 * y[1] * y[2], 0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2, 3e7 * y[1] ** 2]

    path = km.simulate(robertson, 1e6, 1e5)
    expected = tight(rates, [1, 0, 0], path.time, method="LSODA")
    np.testing.assert_allclose([path[name] for name in "ABC"], expected, atol=1e-7)
    np.testing.assert_allclose(path["made"][1:], np.diff(expected[2]), atol=1e-7)


def test_a_root_that_reaches_zero_in_finite_time_stays_there():
    path = km.simulate(km.parse("I -> R : sqrt(I)\ninfected: I\nI(0) = 4"), 10, 0.5)
    np.testing.assert_allclose(path["I"], np.maximum(2 - path.time / 2, 0) ** 2, atol=1e-6)


def test_every_function_agrees_with_python():
    rate = "exp(-t) + log(1 + t) + sqrt(t + 1) + sin(t) + cos(pi*t)^2 + tanh(t) + 1/cosh(t) + abs(t - 1)^p + min(t, 1)"
    model = km.parse(f"-> X : {rate} + max(t, 2, 1)\np = 1.5")

    def rates(t, _):
        smooth = math.exp(-t) + math.log1p(t) + math.sqrt(t + 1) + math.sin(t) + math.cos(math.pi * t) ** 2
        return [smooth + math.tanh(t) + 1 / math.cosh(t) + abs(t - 1) ** 1.5 + min(t, 1) + max(t, 2)]

    path = km.simulate(model, 3, 1)
    np.testing.assert_allclose(path["X"], tight(rates, [0], path.time)[0], rtol=1e-6)


@settings(max_examples=6)
@given(st.sampled_from([3, 7, 40]), st.integers(0, 2**16))
def test_random_linear_networks_follow_the_matrix_exponential(size, seed):
    random = np.random.default_rng(seed)
    lines, matrix, start = [], np.zeros((size, size)), random.integers(0, 100, size)
    for source in [*range(size), *random.integers(0, size, size)]:
        target, rate = (source + random.integers(1, size)) % size, round(random.uniform(0.1, 3), 3)
        lines.append(f"X{source} -> X{target} : {rate}*X{source}")
        matrix[[source, target], source] += [-rate, rate]
    path = km.simulate(km.parse("\n".join(lines + [f"X{i}(0) = {x}" for i, x in enumerate(start)])), 2, 1)
    np.testing.assert_allclose([path.final[f"X{i}"] for i in range(size)], expm(2 * matrix) @ start, atol=1e-5)


def test_a_path_goes_to_pandas_and_xarray_and_through_pickle():
    model = km.parse("time: week\nstart: 2020-01-06\nN = S + I\n" + LOGISTIC.text)
    path = pickle.loads(pickle.dumps(km.simulate(model, 2, 1)))
    table, data = path.to_pandas(), path.to_xarray()
    assert list(table.columns) == ["date", "S", "I", "infections"]
    assert str(table["date"].iloc[-1].date()) == "2020-01-20"
    assert table.loc[2.0, "I"] == data["I"].sel(time=2).item() == pytest.approx(logistic(2))
    assert data["time"].attrs == {"units": "week"}
    np.testing.assert_allclose(path["N"], 1)
    with pytest.raises(KeyError, match="Did you mean `infections`"):
        path["infection"]


@pytest.mark.parametrize("method", ["auto", "lsoda"])
def test_a_trough_too_deep_for_a_float_ends_the_outbreak_and_says_so(method):
    model = km.parse("-> S : 1e-5*(1 - S)\nS -> I : S*I\nI -> : I/3\nS(0) = 0.1\nI(0) = 1e-200")
    path = km.simulate(model, 60_000, 1000, method=method)
    assert not path["I"][5:].any()
    assert "too few for a floating-point number" in path.warnings[0]
    assert km.simulate(model, 10_000, 1000, method=method).warnings == ()  # S is still under the threshold


def test_the_last_of_many_stages_empties_with_relative_accuracy():
    from scipy.stats import gamma

    model = km.parse("S -> I : 0*S*I\nI -> R : I/4\nstages I: 30\ninfected: I\nS(0) = 1\nI(0) = 1")
    path = km.simulate(model, 30, 3)
    np.testing.assert_allclose(path["I"], gamma.sf(path.time, 30, scale=4 / 30), rtol=1e-4)  # down to 1e-60


@pytest.mark.parametrize("count", [7, 9, 14, 45])
def test_one_run_and_many_agree_with_a_matrix_exponential_however_the_code_is_laid_out(count, tmp_path):
    from scipy.linalg import expm

    weights, labels = np.random.default_rng(count).uniform(0, 1 / count, (count, count)), range(1, count + 1)
    rows = [["g", *labels], *([label, *row] for label, row in zip(labels, weights, strict=True))]
    (tmp_path / "w.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    text = f'groups g: 1 to {count}\nW[g, g] = table("w.csv")\nX[g]\' = sum(W[g, h]*X[h] for h in g) - k*X[g]\nk = 1\n'
    model = km.parse(text + "X[g](0) = 0\nX[1](0) = 1", folder=tmp_path)
    expected = expm(3 * (weights - np.eye(count)))[:, 0]
    for result in (km.simulate(model, 3), km.sweep(model, {"k": [1, 1]}, 3)):
        ends = np.array([np.ravel(result.final[name])[0] for name in (*model.compartments, "X")])
        np.testing.assert_allclose(ends, [*expected, expected.sum()], atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"method": "bdf"}])
def test_of_equal_peaks_the_first_is_told(options):
    model = km.parse("X' = r*X\nwhen X > top: r = -0.3\nwhen X < 1: r = 0.2\nr = 0.2\ntop = 2\nX(0) = 1")
    for top in (2, 3, 7, 10):
        assert km.simulate(model.set(top=top), 60, **options).peak["X"].time == pytest.approx(
            np.log(top) / 0.2, rel=1e-4
        )
