"""Model comparison, against likelihoods in closed form."""

import numpy as np
import pytest
from scipy import stats

import kermack as km
from kermack.fitting import rank

DATA = {"t": [1, 2, 3, 4, 5, 6], "cases": [3, 5, 6, 9, 11, 12]}
STEP = km.parse("-> X : a + b*(t > 3) as cases\na = 1\nb = 0")


def fit(estimate, data=DATA, **asked):
    return km.fit(STEP, data, **{"observe": "cases", "estimate": estimate, "noise": "poisson", **asked})


def test_the_ranking_has_akaikes_differences_and_weights():
    counts = np.reshape(DATA["cases"], (2, 3))
    step = 4 - 2 * stats.poisson.logpmf(counts, counts.mean(1, keepdims=True)).sum()
    steady = 2 - 2 * stats.poisson.logpmf(counts, counts.mean()).sum()
    ranking = rank({"steady": fit("a"), "step": fit("a,b")})
    table = ranking.to_pandas()
    assert list(table.index) == [row.label for row in ranking] == ["step", "steady"]
    assert list(table["aic"]) == pytest.approx([step, steady], abs=1e-3)
    assert list(table["behind"]) == pytest.approx([0, steady - step], abs=1e-3)
    assert ranking[1].weight == pytest.approx(1 / (1 + np.exp((steady - step) / 2)), rel=1e-3)


def test_a_ranking_and_a_forecast_carry_the_warnings_of_their_fits():
    bounded = fit({"a": (0, 2)})
    assert f"{STEP.name}: {bounded.warnings[0]}" in rank(iter([fit("a"), bounded])).warnings
    assert bounded.forecast(1).warnings == bounded.warnings


@pytest.mark.parametrize(
    ("others", "message"),
    [
        (lambda: [fit("a", to=5)], "different data"),
        (lambda: [fit("a", noise="normal")], "counts or measurements"),
        (lambda: [fit({"a": (5, 10)}, stochastic=True, samples=100)], "no AIC"),
        (lambda: [STEP], "list or a mapping of Fits"),
    ],
)
def test_fits_that_aic_cannot_compare_are_refused(others, message):
    with pytest.raises(km.InputError, match=message):
        rank([fit("a"), *others()])
