"""Groups, stages, delays, ages and events: each fit recovers the values behind a closed form."""

import numpy as np
import pytest
from scipy import stats

import kermack as km

T = np.arange(1.0, 13)
STAGES = "X -> : X/w\nstages X: n\nn = 3\nw = 2\nX(0) = 100"
CASES = {
    "groups": (
        "groups g: a, b\nX[g] -> : k[g]*X[g] as gone\nk[g] = 1, 1\nX[g](0) = 100",
        {"gone[a]": 100 * np.exp(-0.2 * T) * np.expm1(0.2), "2*X[b]": 200 * np.exp(-0.3 * T)},
        {"k[a]": 0.2, "k[b]": 0.3},
    ),
    "stages": (STAGES, {"X": 100 * stats.gamma.sf(T, 3, scale=5 / 3)}, {"w": 5}),
    "a fixed stay": ("-> X : r\nX -> Y after w\nr = 1\nw = 3", {"X": 2 * np.minimum(T, 4.5)}, {"r": 2, "w": 4.5}),
    "ages": (
        "ages a: 0 to 40 in 10 cells\nX[a] -> : k each\nX[a](0) = 1\nk = 1",
        {"X": (40 - T) * np.exp(-0.2 * T)},
        {"k": 0.2},
    ),
    "the time of an event": (
        "-> X : r\nat c: r = 1\nr = 2\nc = 3.2",
        {"X": np.minimum(3 * T, T + 11)},
        {"r": 3, "c": 5.5},
    ),
    "a flow that runs dry": ("X -> Y : r\nX(0) = 20\nr = 1", {"Y": np.minimum(3 * T, 20)}, {"r": 3}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_truth_is_recovered(case):
    text, observed, truth = CASES[case]
    fit = km.fit(km.parse(text), {"t": T, **observed}, observe=list(observed), estimate=list(truth), noise="normal")
    assert {name: found.value for name, found in fit.estimates.items()} == pytest.approx(truth, rel=1e-3)


def test_a_number_of_stages_cannot_be_estimated():
    with pytest.raises(km.InputError, match="decides the model's structure"):
        km.fit(km.parse(STAGES), {"t": T, "X": T}, observe="X", estimate="n")
