import pytest

import kermack as km
from kermack.simulation.settings import output_times
from kermack.simulation.stochastic.runner import StochasticRunner

SIR = km.load("sir")


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("X -> : 1 each\nX(0) = 2.5", r"line 2: `X\(0\)` = 2.5 is not a whole number"),
        ("S -> I : S*I\nS(0) = 1e6\nI(0) = 1e-6", r"`I\(0\)` = 1e-06 is not a whole number"),
        ("X -> : 1 each\nX(0) = 1e18", "over the limit"),
        ("-> X : 2.5 - X", r"line 1: the rate of `-> X` is negative \(-0.5\) at .* X = 3"),
        ("-> X : cos(t)", "is negative"),
        ("-> X : 1/X", "not a finite number"),
        ("X' = -Y\nY' = X\nX(0) = 1", "not made of flows"),
        ("X' = a*X - b*X*Y\na = 3\nb = 1\nY' = 2*X*Y - Y\nX(0) = 1\nY(0) = 1", "one event or two"),
        ("-> X : X(t - 1)\nX(0) = 1", "looks back in time"),
        ("-> X : 1\nsigned: X", "may be negative"),
        ("X -> Y : 0 each\nat 1: -> X : -2", "line 2: .* negative or not finite"),
    ],
)
def test_what_whole_people_cannot_do_is_told(text, told):
    with pytest.raises(km.InputError, match=told):
        km.ensemble(km.parse(text), 50, runs=20, seed=1)


@pytest.mark.parametrize(
    "wrong",
    [
        {"runs": 0},
        {"runs": 2.5},
        {"runs": 10**7},
        {"seed": -1},
        {"seed": "a"},
        {"method": "euler"},
        {"tolerance": 0.1},
        {"method": "leap", "tolerance": 2},
        {"threads": 0},
        {"per_edge": True},
        {"until": -1},
    ],
)
def test_a_wrong_argument_is_refused_before_any_work(wrong):
    with pytest.raises(km.InputError):
        km.ensemble(SIR, **wrong)


def test_features_that_do_not_join_say_so():
    with pytest.raises(km.InputError, match="continuous age"):
        km.ensemble(km.load("sir-age"))
    with pytest.raises(km.InputError, match="cannot leap"):
        km.ensemble(km.parse("A -> B after 1\nA(0) = 1"), method="leap")


def test_a_run_that_explodes_is_stopped():
    model = km.parse("-> X : X\nX(0) = 1")
    with pytest.raises(km.ComputationError, match="use the method `leap`"):
        StochasticRunner(model, output_times(100), 1, most_steps=1e5).many(1)
    with pytest.raises(km.InputError, match="blows up"):
        km.ensemble(model, 100, runs=1, method="leap")
