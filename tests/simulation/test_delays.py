"""The engine's memory of the past, against the method of steps."""

import math
from dataclasses import replace

import numpy as np
import pytest

import kermack as km
from kermack.expressions import Call, Name
from kermack.model import Stay, transformed


def with_rates(text, **rates):
    model = km.parse(text)
    return transformed(model, flows=tuple(replace(flow, rate=rates.get(flow.name, flow.rate)) for flow in model.flows))


GROWTH = with_rates("-> X : tau as made\ntau = 1\nX(0) = 1", made=Call("lag", (Name("X"), Name("tau"))))


def grown(t, tau):
    """X' = X(t - tau), from a history of 1."""
    return sum(math.exp(k * math.log(t - (k - 1) * tau) - math.lgamma(k + 1)) for k in range(math.ceil(t / tau) + 1))


def test_a_lag_follows_the_method_of_steps():
    path = km.simulate(GROWTH, 12.5, 1.25)
    np.testing.assert_allclose(path["X"][1:], [grown(t, 1) for t in path.time[1:]], rtol=1e-7)


def test_each_lane_has_its_own_lag():
    lags = [0.013, 0.3, 0.7, 1.1, 2, 3, 4.9, 7, 20]
    np.testing.assert_allclose(
        km.sweep(GROWTH, {"tau": lags}, 5).final["X"], [grown(5, tau) for tau in lags], rtol=1e-7
    )


def test_a_lag_that_spans_many_steps():
    path = km.simulate(GROWTH.set(tau=3), 7, 7, method="rk4", step=1e-3)
    assert path.final["X"] == pytest.approx(grown(7, 3), rel=1e-9)


def test_a_fixed_stay_releases_exactly_those_who_entered():
    text = "-> R : entering\nR -> S : w as leaving\nentering = (1 + sin(t))*during(2, 3.5)\nw = 10"
    model = with_rates(text, leaving=Call("echo", (Name("entering"), Name("w"))))
    path = km.simulate(transformed(model, stays=(Stay("R", Name("w"), 1),)), 40, 0.25)
    entered = np.clip(path.time - 10, 2, 3.5)
    np.testing.assert_allclose(path["S"], entered - np.cos(entered) - 2 + math.cos(2), atol=1e-6)
    assert path.final["R"] < 1e-6


def test_a_lag_must_be_positive():
    with pytest.raises(km.InputError, match="the delay `tau` must be positive"):
        km.simulate(GROWTH.set(tau=0))


def test_a_lag_too_short_to_step_through_is_refused_before_the_run():
    with pytest.raises(km.ComputationError, match=r"the delay `tau` = 1e-09, so the limit of [\d,]+ steps"):
        km.simulate(GROWTH.set(tau=1e-9))
    with pytest.warns(km.KermackWarning):
        assert km.sweep(GROWTH, {"tau": [1e-9, 1]}, 5).failed.tolist() == [True, False]


def test_a_stay_releases_only_those_whom_a_stopped_flow_brought():
    path = km.simulate(km.parse("S -> V : 2\nV -> R after 3\nS(0) = 10"), 20)
    assert (path.final["V"], path.final["R"]) == pytest.approx((0, 10), abs=1e-6)


@pytest.mark.parametrize("rate", ["k*X", "twice*X/2", "X*(k > 0.5)"])
def test_a_lag_remembers_what_a_parameter_was_before_an_event_set_it(rate):
    model = km.parse(f"X' = 0\nY' = P(t - 2)\nP = {rate}\nk = 1\ntwice = 2*k\nX(0) = 1\nat 3: k = 0")
    assert km.simulate(model, 10).final["Y"] == pytest.approx(5)
