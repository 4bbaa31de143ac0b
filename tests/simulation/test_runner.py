"""The batch runner: batches against single runs, and gradients against closed forms and differences."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.stats import gamma

import kermack as km
from kermack.engine.system import Report
from kermack.expressions import Name
from kermack.formats.loading import parse_expression
from kermack.simulation import BatchRunner, Reading, Runner, Settings, by_structure, gradient_obstacle

SIR = km.parse(
    "S -> I : beta*S*I/N as cases\nI -> R : g*I\nbeta = r*g in [0, 3]\nr = 2 in [0, 50]\ng = 0.25\nN = 1000\n"
    "share = I/N\nS(0) = N - I(0)\nI(0) = 5"
)
DECAY = km.parse("X -> : k*X as lost\nk = 1\nc = 2\nX(0) = 3")
STAGED = km.parse("I -> R : I/d\nstages I: n\nn = 1\nd = 4\nI(0) = 1")
TIMES, ROWS = np.arange(6.0), np.arange(6)


def reading(text, rows=ROWS, first=None):
    return Reading(parse_expression(text, "a reading"), rows, first)


def test_no_step_is_longer_than_max_step():
    model, times = km.load("sir").set(beta=0, gamma=0), np.array([0.0, 100.0])
    free, limited = (Runner(model, times, Settings(max_step=most)).one()[1] for most in (None, 0.25))
    assert free.report[0, Report.STEPS] < 50
    assert limited.report[0, Report.STEPS] == pytest.approx(400, abs=10)


@given(st.lists(st.tuples(st.floats(0.1, 10), st.floats(1, 900)), min_size=1, max_size=20))
def test_each_run_of_a_batch_is_the_single_run_with_its_values(pairs):
    runner = BatchRunner(SIR, ("r", "I(0)"), TIMES, readings=[reading("beta*share"), reading("cases")])
    found, batch = runner(np.array(pairs)), runner.batch(np.array(pairs))
    for run, (r, first) in enumerate(pairs):
        path = km.simulate(SIR.set({"r": r, "I(0)": first}), 5, 1)
        np.testing.assert_allclose(found[run, 0], [*(r / 4 * path["I"] / 1000), *path["cases"]], 1e-6, 1e-6)
        np.testing.assert_allclose(batch["S"][run], path["S"], 1e-6, 1e-6)


def test_a_value_out_of_bounds_fails_its_own_run_whether_varied_or_dependent():
    values = np.array([[2, 5], [-1, 5], [13, 5], [2, 1001], [2, -1], [np.nan, 5], [2, np.inf], [12, 1000]])
    runner = BatchRunner(SIR, ("r", "I(0)"), TIMES, readings=[reading("I")])
    failed = [False, True, True, True, True, True, True, False]
    assert np.isnan(runner(values)).all(axis=(1, 2)).tolist() == runner.batch(values).failed.tolist() == failed
    assert "`beta` = 3.25 is outside its bounds" in Runner(SIR, TIMES).error_at({"r": 13}).cause
    assert Runner(SIR, TIMES).error_at({"r": 12}) is None


def test_trusted_values_may_round_across_their_own_bounds_but_not_those_of_a_dependent():
    runner = BatchRunner(SIR.set(g=0.01), ("r",), TIMES, readings=[reading("I")], trusted=True)
    assert np.isnan(runner(np.array([[50 + 1e-13], [301]]))[:, 0, -1]).tolist() == [False, True]


def test_a_prepared_plan_serves_other_values_but_not_other_formulas():
    def last(model):
        return BatchRunner(model, ("c",), TIMES, readings=[reading("X")], gradients=True)(np.array([[0.5]]))[0, :, -1]

    assert last(DECAY) == pytest.approx([3 * np.exp(-5), 0], abs=1e-6)
    assert last(DECAY.set(k=0.1)) == pytest.approx([3 * np.exp(-0.5), 0], abs=1e-6)
    assert last(DECAY.set(k=Name("c"))) == pytest.approx([3 * np.exp(-2.5), -15 * np.exp(-2.5)], abs=1e-6)


@given(st.lists(st.tuples(st.floats(0.01, 2), st.floats(-3, 3), st.floats(0.1, 9)), min_size=2, max_size=9))
def test_gradients_are_those_of_the_closed_form(rows):
    readings = [reading("c*X^2 + t"), reading("lost", np.array([2, 5]), np.array([1, 3]))]
    found = BatchRunner(DECAY, ("k", "c", "X(0)"), TIMES, Settings(rtol=1e-10), readings, gradients=True)(
        np.array(rows)
    )
    for own, (k, c, start) in zip(found, rows, strict=True):
        x, t = start * np.exp(-k * TIMES), TIMES
        squared = [c * x**2 + t, -2 * c * t * x**2, x**2, 2 * c * x**2 / start]
        lost = -np.diff(np.array([x, -t * x, 0 * x, x / start])[:, [0, 2, 5]])
        np.testing.assert_allclose(own, np.hstack([squared, lost]), 1e-6, 1e-6)


def test_gradients_of_an_epidemic_are_its_finite_differences_and_scale():
    at, times = {"r": 3.0, "g": 0.3, "I(0)": 4.0}, 4 * TIMES
    runner = BatchRunner(SIR, tuple(at), times, readings=[reading("I"), reading("cases")], gradients=True)
    values, scales = np.array([list(at.values())]), np.array([[2.0, -1.0, 0.5]])
    found = runner(values)[0]
    for j, name in enumerate(at):
        up, down = (km.simulate(SIR.set(at | {name: at[name] + h}), 20, 4, rtol=1e-12) for h in (1e-5, -1e-5))
        differences = np.concatenate([up[x] - down[x] for x in ("I", "cases")]) / 2e-5
        np.testing.assert_allclose(found[1 + j], differences, 1e-5, 1e-4)
    np.testing.assert_allclose(runner(values, scales)[0, 1:], found[1:] * scales.T, 1e-5, 1e-4)
    np.testing.assert_array_equal(runner.inspect(values[0])[0], found)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("X -> : k*X\nat 2: X = 5", "the model has events"),
        ("X -> Y after k", "the model has (events|delays)"),
        ("X -> : k", "a flow stops when its source is empty"),
        ("X -> : X*during(k, 4)", "the time of a jump"),
        ("X -> : X\nstages X: k", "`k` changes the model's structure"),
    ],
)
def test_gradients_that_would_be_wrong_are_refused_with_the_reason(text, reason):
    model = km.parse(f"{text}\nk = 2\nX(0) = 1")
    with pytest.raises(km.InputError, match=f"do not hold, because {reason}") as refusal:
        BatchRunner(model, ("k",), TIMES, readings=[reading("X")], gradients=True)
    assert refusal.value.cause.endswith(gradient_obstacle(model, ("k",)))
    assert gradient_obstacle(DECAY, ("k",)) is None


def test_runs_of_several_structures_keep_their_order_and_follow_the_erlang_law():
    values = np.array([[4, 3], [2, 1], [5, 3], [3, 2], [1, 1]], float)
    runner, expected = BatchRunner(STAGED, ("d", "n"), TIMES, readings=[reading("I")]), []
    for d, n in values:
        expected.append(gamma.sf(TIMES, n, scale=d / n))
    np.testing.assert_allclose(runner(values)[:, 0], expected, atol=1e-6)
    np.testing.assert_allclose(runner.batch(values).peaks[:, runner.batch(values).columns["I"]], 1)
    np.testing.assert_allclose(runner.batch(values, last_row=True)["I"][:, 0], np.array(expected)[:, -1], atol=1e-6)


@given(st.lists(st.tuples(st.integers(1, 3), st.integers(1, 2), st.floats(0, 1)), min_size=1, max_size=30))
def test_the_split_by_structure_is_a_partition(rows):
    varied, rebuilt = dict(zip("nmx", np.array(rows).T, strict=True)), np.zeros((len(rows), 3))
    parts = list(by_structure(varied, {"n", "m", "other"}))
    for fixed, rest, runs in parts:
        rebuilt[runs] += np.column_stack(np.broadcast_arrays(fixed["n"], fixed["m"], rest["x"]))
    np.testing.assert_array_equal(rebuilt, rows)
    assert len(parts) == len({row[:2] for row in rows})


def test_too_many_structures_are_refused():
    with pytest.raises(km.InputError, match="at most 200 values"):
        km.sweep(STAGED, {"n": np.arange(1, 300)})


@pytest.mark.parametrize("max_steps", [None, 1000, 10**6])
def test_a_batch_of_many_parts_keeps_its_order(max_steps):
    k = np.random.default_rng(0).uniform(0.1, 1, (9001, 1))
    runner = BatchRunner(DECAY, ("k",), TIMES, Settings("tsit5", max_steps=max_steps), [reading("X")])
    np.testing.assert_allclose(runner(k, threads=2)[:, 0], 3 * np.exp(-k * TIMES), atol=1e-6)


def test_a_run_over_the_step_limit_fails_unless_the_stiff_solver_may_take_it():
    def last(settings):
        return BatchRunner(DECAY, ("k",), TIMES, settings, [reading("X")])(np.array([[1], [1e7]]))[:, 0, -1]

    assert last(Settings("tsit5", max_steps=10**4)) == pytest.approx([3 * np.exp(-5), np.nan], abs=1e-6, nan_ok=True)
    assert last(Settings("auto", max_steps=10**4)) == pytest.approx([3 * np.exp(-5), 0], abs=1e-6)
