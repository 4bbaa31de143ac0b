"""Outcomes, rankings, intervals and searches against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from pytest import approx
from scipy import stats

import kermack as km
from kermack.policy.sensitivity import partial_rank_correlations

FLU = km.load("flu-campaign")
DECAY = km.parse("A -> B : k*A as moves\nk = 0.5\nn = 100\ntwice = 2*k\nidle = 3 in [0, 4]\nA(0) = n\nuntil: 2")


def test_sobol_indices_of_the_ishigami_function():
    model = km.parse("signed: X\n-> X : sin(x) + 7*sin(y)^2 + 0.1*z^4*sin(x)\nx = 0\ny = 0\nz = 0\nuntil: 1")
    found = km.sensitivity(model, "final(X)", dict.fromkeys("xyz", "-pi:pi"), method="sobol")
    assert [found[name].first for name in "xyz"] == approx([0.3139, 0.4424, 0], abs=0.01)
    assert [found[name].total for name in "xyz"] == approx([0.5576, 0.4424, 0.2437], abs=0.01)


def test_a_tornado_moves_one_thing_at_a_time():
    found = km.sensitivity(DECAY, "final(A)")
    assert [one.name for one in found.effects] == ["k", "n", "idle"]
    assert (found.centre, found["k"].at_low, found["k"].at_high) == approx(100 * np.exp([-1, -0.9, -1.1]))
    assert found["idle"].least == found["idle"].most


def test_in_a_tornado_a_dependent_parameter_follows_unless_it_is_the_one_moved():
    found = km.sensitivity(DECAY, "twice", {"k": (1, 2), "twice": (5, 6)})
    assert (found["k"].at_high, found["twice"].at_high) == (4, 6)


def test_a_tornado_sees_a_turn_between_the_ends():
    found = km.sensitivity(DECAY, "(k - 1)^2", {"k": (0, 2)})
    assert (found["k"].least, found["k"].most) == (0, 1) and "turns" in found.warnings[0]


def test_partial_rank_correlations_are_those_of_the_residuals():
    random = np.random.default_rng(1)
    x = random.random((3, 300))
    y = np.exp(x[0]) - x[1] ** 2 + 0.3 * random.normal(size=300)
    ranks = stats.rankdata([*x, y], axis=1).T
    for found in partial_rank_correlations(dict(zip("012", x, strict=True)), y, []):
        others = np.column_stack([np.ones(300), np.delete(ranks, [int(found.name), 3], axis=1)])
        left = [r - others @ np.linalg.lstsq(others, r)[0] for r in ranks[:, [int(found.name), 3]].T]
        assert found.value == approx(stats.pearsonr(*left).statistic) and found.low < found.value < found.high


def test_partial_rank_correlations_warn_of_an_outcome_that_turns():
    assert "explain only" in km.sensitivity(DECAY, "(k - 0.5)^2", method="prcc").warnings[0]


def test_sobol_indices_are_refused_when_runs_fail():
    with pytest.raises(km.ComputationError, match="need every run"):
        km.sensitivity(DECAY, "final(A)", {"k": (-1, 1)}, method="sobol", runs=200)


@given(st.floats(0.1, 3))
def test_each_kind_of_reading(k):
    exact = {
        "final(B/n)": 1 - math.exp(-2 * k),
        "moves": 100 * (1 - math.exp(-2 * k)),
        "total(A^2)": 1e4 * (1 - math.exp(-4 * k)) / (2 * k),
        "peak(twice*(A + B))": 200 * k,
        "peak_time(B) + A(0)": 102,
        "base(final(A) + k) - final(A)": 100 - 100 * math.exp(-2 * k),
    }
    found = km.uncertainty(DECAY, draws={"k": [k] * 10}, outcomes=list(exact), base="k=0")
    assert {text: found[text][0] for text in exact} == approx(exact, rel=1e-6)


def test_the_base_keeps_its_own_values_and_shares_the_rest():
    found = km.uncertainty(FLU, {"doses": (0, 9000), "beta": "5%"}, base="none", scenarios=["spain"], runs=10)
    for run in (0, 7):
        exact = km.compare(FLU.set({name: x[run] for name, x in found.varied.items()}), "none", ["spain"])
        assert found["averted"][run] == approx(exact.averted, rel=1e-5)
        assert found["spain", "averted"][run] == approx(exact["spain"].averted, rel=1e-5)


def test_a_relative_value_follows_each_draw():
    found = km.uncertainty(DECAY, {"k": (1, 2)}, ["final(A)", "base(twice)"], base="k=k/4", band="A", runs=10)
    assert found["base(twice)"] == approx(found.varied["k"] / 2)
    assert found.bands["k=k/4"][2, -1] == approx(np.median(100 * np.exp(-found.varied["k"] / 2)))


def test_the_acceptability_curve_of_an_uncertain_price():
    exact = km.compare(FLU, "none")
    judged = km.uncertainty(FLU, {"price": "normal(50, 8)", "start": (9, 9 + 1e-9)}, base="none").acceptability
    highest_price = (exact.saving + judged.worths * exact.averted) / 4400
    assert judged.curves["flu-campaign"] == approx(stats.norm(50, 8).cdf(highest_price), abs=1e-3)
    z = (50 - highest_price[0]) / 8
    assert judged.best == "none"
    assert judged.value_of_information == approx(4400 * 8 * (stats.norm.pdf(z) - z * stats.norm.sf(z)), rel=0.01)


def test_bands_and_intervals_follow_the_quantiles_of_a_rate():
    found = km.uncertainty(DECAY, {"k": stats.gamma(4, scale=0.1)}, "final(A)", band="A")
    rates = stats.gamma(4, scale=0.1).ppf([0.975, 0.75, 0.5, 0.25, 0.025])
    assert found.bands[DECAY.name] == approx(100 * np.exp(-np.outer(rates, found.time)), rel=0.01)
    assert found.spreads[0].mean == approx(100 / 1.2**4, rel=1e-3)


def test_bounds_cut_a_distribution_and_negative_draws_are_told():
    found = km.uncertainty(DECAY, {"idle": "normal(3, 2)", "twice": "normal(1, 0.5)"}, "idle")
    assert found.spreads[0].mean == approx(stats.truncnorm(-1.5, 0.5, 3, 2).mean(), rel=1e-3)
    assert "draws of `twice` are negative" in found.warnings[0]


def test_rows_of_draws_stay_together(kermack, tmp_path):
    (tmp_path / "d.csv").write_text("beta,gamma,note\n" + "".join(f"{i / 10},{i / 30},x\n" for i in range(5, 25)))
    outcome = kermack("uncertainty", "sir", "--draws", "d.csv", "--outcome", "R0", "--runs", 50, "--json")
    found = outcome.json
    assert "left out: `note`" in outcome.err
    assert (found["runs"], found["outcomes"][0]["low"], found["outcomes"][0]["high"]) == approx((50, 3, 3))
    assert "replace the draws" in kermack("uncertainty", "sir", "--draws", "d.csv", "--out", "d.csv").err


def test_draws_from_a_fit():
    times = np.arange(1, 21) / 10
    data = {"t": times, "a": 100 * np.exp(-0.7 * times) + np.random.default_rng(0).normal(size=20)}
    fit = km.fit(DECAY, data, observe={"A": "a"}, estimate=["k"], noise="normal")
    spread = km.uncertainty(DECAY, draws=fit, outcomes="k").spreads[0]
    assert (spread.low, spread.high) == approx((fit.estimates["k"].low, fit.estimates["k"].high), rel=0.003)


def test_a_search_finds_just_the_sets_that_the_closed_form_allows():
    found = km.search(
        km.load("sir"), "R0 > 1 and peak(I) < 1e5", {"beta": (0.1, 1), "gamma": (0.1, 1)}, until=2e4, runs=500
    )
    r0 = found.varied["beta"] / found.varied["gamma"]
    peak = 1e6 - 1e6 / r0 * (1 + np.log(r0 * (1 - 1e-5)))
    assert (found.meets == (r0 > 1) & (peak < 1e5)).all() and 50 < len(found) < 200
    assert list(found.to_pandas()) == ["beta", "gamma", "peak(I)", "R0"]


def test_a_failed_run_is_undetermined_and_not_a_miss():
    found = km.search(DECAY, "final(A) < 1e9", {"k": (-1, 1)}, runs=100)
    assert (len(found), found.undetermined) == (50, 50) and "50 of 100 runs failed" in found.warnings[0]


def test_a_number_of_stages_is_varied_in_whole_steps():
    model = km.parse("A -> B : A\nstages A: n\nn = 2\nA(0) = 1\nuntil: 1")
    found = km.search(model, "final(A) > 0", {"n": (1, 3)}, runs=12)
    assert sorted(set(found["n"])) == [1, 2, 3]
    assert found["final(A)"] == approx(stats.gamma.sf(1, found["n"], scale=1 / found["n"]))


@pytest.mark.parametrize(("outcome", "cure"), [("highest(I)", "take peak"), ("2 cases", "To multiply")])
def test_only_an_unknown_function_is_told_the_statistics_of_a_run(outcome, cure):
    with pytest.raises(km.InputError, match=cure):
        km.sensitivity(km.load("sir"), outcome)


def test_the_models_own_name_wins_with_a_warning():
    model = km.parse("S -> I : S*I/10\nI -> R : I/2\nR0 = 7\nS(0) = 10\nx = 1")
    found = km.uncertainty(model, "x", ["R0", "R0()"], runs=10)
    assert (found["R0"][0], found["R0()"][0]) == approx((7, 2)) and "R0()" in found.warnings[0]


def test_events_in_a_sweep_fall_at_each_runs_own_times():
    model = km.parse(
        "-> A : r\nat day: A -> B : A\nwhen B + A > level: r = 0\nevery gap: -> C : 1\n"
        "r = 1\nday = 1\nlevel = 1\ngap = 1"
    )
    day, level, gap = np.random.default_rng(0).uniform(1, 9, (3, 50))
    final = km.sweep(model, {"day": day, "level": level, "gap": gap}, 10, summary=True).final
    assert final["B"] == approx(np.minimum(day, level)) and final["A"] + final["B"] == approx(level)
    assert (final["C"] == 10 // gap).all()


@pytest.mark.parametrize(
    ("outcome", "told"),
    [
        ("I", r"peak\(I\)"),
        ("peak(J)", "has no `J`"),
        ("peak(I", "never closed"),
        ("peak(S*I)", "sum of compartments"),
        ("peak(infections)", "is a flow"),
        ("max(I)", "2 arguments"),
        ("mean(I)", "peak_time"),
        ("averted", "needs a base"),
        ("avertd", "Did you mean `averted`"),
        ("deaths", "no `deaths:` line"),
        ("qalys", "no `qaly` lines"),
        ("", "an outcome is text"),
        ("1+" * 1500 + "1", "at most"),
    ],
)
def test_bad_outcomes(outcome, told):
    with pytest.raises(km.InputError, match=told):
        km.sensitivity(FLU, outcome)


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ((), "nothing is varied"),
        (("--vary", "bta=1:2"), "Did you mean `beta`"),
        (("--vary", "beta=1:2:3"), "cannot be varied"),
        (("--vary", "beta=0.3"), "cannot be varied"),
        (("--vary", "beta=normal(1)"), "normal(mean, sd)"),
        (("--vary", "beta=nromal(1,2)"), "Did you mean `normal`"),
        (("--vary", "consult=normal(9,1)"), "outside the bounds"),
        (("--vary", "beta", "--vary", "beta"), "twice"),
        (("--vary", "beta", "--runs", 10**12), "`runs` must be"),
        (("--vary", "beta", "--seed", -1), "--seed"),
        (("--vary", "beta", "--band", "J"), "has no `J`"),
        (("--vary", "I0=2e5:3e5"), "every run failed"),
        (("--draws", "missing.csv"), "no file"),
    ],
)
def test_bad_assumptions(kermack, words, told):
    outcome = kermack("uncertainty", "flu-campaign", *words)
    assert outcome.status == 2 and told in outcome.err
