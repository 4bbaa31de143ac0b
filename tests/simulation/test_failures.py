import math

import pytest

import kermack as km

SIR = km.load("sir")


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("S -> I : S*I/N\nN = S + I", "line 1: the rate of `S -> I` cannot be computed at t = 0: it divides by `N`"),
        ("-> X : X^2\nX(0) = 1", "line 1: the solution blows up: `X` reaches .* at t = 1"),
        ("-> X : 10*X\nX(0) = 1", "the solution blows up"),
        ("-> X : 1/(5 - t)", "line 1: .*at t = 5"),
        ("A -> B : 1\n-> X : sqrt(3 - B)\nA(0) = 9", r"line 2: .*at t = 3: `sqrt\(3 - B\)` is not a number"),
        ("A -> B : -0.1*A\nA(0) = 1", "line 1: `B` falls below zero .* `A -> B` has a negative rate"),
        ("A -> B : A\nat 3: A = -1\nA(0) = 1", "line 2: `A` falls below zero at t = 3"),
        ("A -> B : 1*A\nat 3: B = B/A", "line 2: at t = 3 this makes `B` infinite or not a number"),
        ("every p: -> X : 1\np = 0", "line 1: the time between events must be positive"),
        ("at -3: -> X : 1", "line 1: this event falls before the start"),
    ],
)
@pytest.mark.parametrize("method", ["auto", "lsoda"])
def test_a_run_that_cannot_be_made_names_its_line(text, told, method):
    with pytest.raises(km.InputError, match=told):
        km.simulate(km.parse(text), method=method)


def test_a_step_too_long_is_an_error_and_never_a_negative_count():
    with pytest.raises(km.InputError, match="A step of 5 is too long"):
        km.simulate(SIR, method="euler", step=5)


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"until": -1}, "`until` must be a positive number"),
        ({"until": math.nan}, "`until` must be a positive number"),
        ({"every": 0}, "`every` must be a positive number"),
        ({"until": 1e12, "every": 1}, "over the limit of 2,000,000 rows"),
        ({"method": "eular", "step": 1}, "Did you mean `euler`"),
        ({"method": "rk4"}, "needs a step"),
        ({"step": 0.1}, "only the methods"),
        ({"rtol": 1e-30}, "must lie between"),
        ({"atol": -1}, "not negative"),
        ({"atol": [1, 2]}, "one for each of 3"),
    ],
)
def test_bad_arguments(options, told):
    with pytest.raises(km.InputError, match=told):
        km.simulate(SIR, **options)


def test_a_run_has_a_limit_of_steps(monkeypatch):
    monkeypatch.setattr("kermack.engine.system.STATE_STEPS", 0)
    with pytest.raises(km.ComputationError, match="after 1,000,001 steps"):
        km.simulate(SIR, method="euler", step=1e-12)
