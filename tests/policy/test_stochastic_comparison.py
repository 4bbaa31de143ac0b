"""Comparing scenarios and fitting, both by chance."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest
from harness import final_sizes
from scipy import stats

import kermack as km

PRICED = """
S -> I : beta*S*I/20 as infections
I -> R : 0.5 each
cost visit: 3 per infections
cost bed: 10 per I
spending masks: price at 0
beta = 1
price = 0
S(0) = 19
I(0) = 1
[masks]
beta = 0.6
price = 7
"""


def mean_size(beta):
    return final_sizes(20, 1, lambda k: 0.5 / (0.5 + beta * k / 20)) @ np.arange(20)


def test_intervals_hold_the_exact_cases_averted_and_savings():
    found = km.compare(km.parse(PRICED), scenarios="masks", stochastic=True, runs=8000, seed=1, until=60)
    averted = mean_size(1) - mean_size(0.6)
    saving = averted * (3 + 10 / 0.5)
    for name, exact in {"averted": averted, "saving": saving, "return_ratio": saving / 7}.items():
        assert getattr(found.low, name) < exact < getattr(found.high, name) < 1.12 * exact
    assert found.spending == found.low.spending == 7


@pytest.fixture(scope="module")
def masks():
    return km.compare(km.parse(PRICED), scenarios="masks", stochastic=True, runs=500, seed=1, until=60)


def test_the_table_holds_the_means_and_the_paired_t_interval(masks):
    table, before, after = masks.to_pandas(), masks.base.totals.cases, masks["masks"].runs.totals.cases
    assert list(table.index) == ["model", "masks"]
    assert list(table.columns[:6]) == ["cases", "peak", "major", "averted", "averted_low", "averted_high"]
    assert table["cases"].tolist() == pytest.approx([before.mean(), after.mean()])
    ends = stats.ttest_rel(before, after).confidence_interval()
    assert table.loc["masks", ["averted_low", "averted_high"]].tolist() == pytest.approx(list(ends))
    assert math.isnan(table.loc["model", "averted"]) and "deaths_averted" not in table


def test_the_figure_shows_the_exact_chance_of_exceeding_each_size(masks):
    figure = masks.plot()
    assert [axes.get_xlabel() for axes in figure.axes] == ["Cases", "Peak of infected"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["model", "masks"]
    for line, beta in zip(figure.axes[0].lines, (1, 0.6), strict=True):
        sizes, shares = line.get_data()
        drawn = shares[np.searchsorted(sizes, np.arange(1, 21), side="right") - 1]
        exact = 1 - final_sizes(20, 1, lambda k, beta=beta: 0.5 / (0.5 + beta * k / 20)).cumsum()
        assert abs(drawn - exact).max() < 1.63 / math.sqrt(500)  # Kolmogorov's bound at 1%


def test_both_kinds_are_one_type_with_optional_intervals(masks):
    plain = km.compare(km.parse(PRICED), scenarios="masks", until=60)
    assert type(plain) is type(masks) and masks.is_stochastic and not plain.is_stochastic
    assert (plain.low, plain.high, plain.runs, masks.static) == (None,) * 4 and plain.static is not None
    assert masks.best == plain.best == "masks" and masks.until == plain.until == 60
    assert {"averted", "cost_per_qaly", "herd_share", "low"} <= set(dir(masks))
    assert pickle.loads(pickle.dumps(masks)).to_dict() == masks.to_dict()


def test_progress_counts_the_runs_of_all_scenarios():
    calls = []
    km.compare(km.parse(PRICED), scenarios="masks", stochastic=True, runs=20, progress=lambda *call: calls.append(call))
    assert {total for _, total in calls} == {40} and calls[-1] == (40, 40) and (20, 40) in calls


@pytest.mark.parametrize("option", [{"runs": 5}, {"seed": 0}, {"method": "exact"}])
def test_a_stochastic_option_alone_is_refused(option):
    with pytest.raises(km.InputError, match="stochastic=True"):
        km.compare(km.parse(PRICED), scenarios="masks", **option)


def test_the_interval_covers_the_truth_nineteen_times_in_twenty():
    model, averted = km.load("sir").set(N=20, I0=1, beta=1, gamma=0.5), mean_size(1) - mean_size(0.6)
    tries = [km.compare(model, scenarios={"beta": 0.6}, stochastic=True, runs=100, seed=k) for k in range(100)]
    assert 88 <= sum(one.low.averted < averted < one.high.averted for one in tries) < 100


def test_discounted_accounts_match_their_closed_forms():
    text = (
        "time: year\ndiscount: 0.1\nI -> R : k each as cures\ncost a: 1 per I\ncost b: 1 per cures\nk = 1\nI(0) = 500"
    )
    found = km.compare(km.parse(text), scenarios={"k": 2}, stochastic=True, runs=400, seed=1, until=20)
    stay = 500 / (2 + math.log(1.1))
    assert list(found.scenarios[0].runs.means.accounts.values()) == pytest.approx([stay, 2 * stay], rel=0.008)


def test_scenarios_run_on_a_network():
    model, graph = km.load("sir").set(I0=1, beta=1, gamma=0.5), nx.complete_graph(20)
    found = km.compare(model, scenarios={"beta": 0.6}, stochastic=True, runs=4000, seed=1, until=99, network=graph)
    assert found.averted == pytest.approx(mean_size(1) - mean_size(0.6), rel=0.1)


ARRIVALS = km.parse("-> X : k as arrivals\nk = 1")


def fit_arrivals(counts, **more):
    data = {"time": range(1, len(counts) + 1), "arrivals": counts}
    return km.fit(ARRIVALS, data, observe="arrivals", estimate="k", stochastic=True, **more)


def test_runs_that_match_exactly_give_the_exact_posterior():
    found = fit_arrivals([3, 4], priors={"k": "gamma(2, 1)"}, samples=2000)
    estimate, exact = found.estimates["k"], stats.gamma(2 + 7, scale=1 / 3)
    assert exact.cdf([estimate.low, estimate.high]).tolist() == pytest.approx([0.025, 0.975], abs=0.018)
    assert exact.cdf(estimate.value) == pytest.approx(0.5, abs=0.04) and not found.warnings


def test_an_interval_whose_end_rests_on_few_runs_says_so():
    found = fit_arrivals([12, 14], priors={"k": "gamma(2, 1)"}, samples=500)
    assert any("rests on very few runs" in text for text in found.warnings)


def test_data_that_the_model_cannot_give_draw_a_warning():
    assert any("misses something" in text for text in fit_arrivals([0, 90, 1, 120, 0, 70], samples=200).warnings)


def test_an_outbreak_gives_back_its_rates():
    model = km.load("sir").set(N=300, I0=3, beta=0.9, gamma=0.3)
    seen = km.ensemble(model, 24, 2, runs=1, seed=3)
    data = {"time": seen.time[1:], "infections": seen["infections"][0, 1:], "I": seen["I"][0, 1:]}
    found = km.fit(
        model.set(beta=2, gamma=1),
        data,
        observe=["infections", "I"],
        estimate="beta,gamma",
        stochastic=True,
        samples=200,
    )
    for name, estimate in found.estimates.items():
        assert estimate.high / 2.2 < estimate.low < model.values[name] < estimate.high
    assert not found.warnings
