"""Decisions against closed forms."""

import math

import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx
from scipy.optimize import brentq

import kermack as km

FLU = km.load("flu-campaign")
SIR = km.parse("""
    S -> I : beta*S*I/1000
    I -> R : 0.2*I
    beta = 0.6
    v = 0 in [0, 0.95]
    S(0) = (1 - v)*999
    V(0) = v*999
    V -> : 0*V
    I(0) = 1
    until: 1500
""")
PLAIN = km.parse("-> A : 1\nx = 1\ny = 1")


def sir_peak(v):
    s, threshold = (1 - v) * 999, 1000 / 3
    return 1 + s - threshold * (1 + math.log(s / threshold))


def test_the_break_even_is_12708_doses(kermack):
    asked = ("decide", "flu-campaign", "--base", "none", "--vary", "doses=0:30000", "--break-even")
    found = kermack(*asked, "--json").json
    assert [round(answer["values"]["doses"]) for answer in found["answers"]] == [12_708]
    assert found["comparison"]["return_ratio"] == approx(1)
    assert "12,708" in kermack(*asked).out


def test_the_break_even_price_is_the_saving_for_each_dose():
    found = km.decide(FLU, {"price": (1, 100)}, solve="return_ratio = 1", base="none")
    assert found["price"] == approx(km.compare(FLU, "none").saving / 4400)


def test_no_neighbour_beats_the_best_coverage_and_start():
    found = km.decide(FLU, {"doses": (0, 30000), "start": (2, 15)}, base="none")
    assert found["start"] == approx(2, abs=1e-4) and found.answers[0].edges == ("start",)
    near = [{"doses": found["doses"] + step, "start": 2} for step in (-30, 30)]
    assert all(one.net_benefit < found["net_benefit"] for one in km.compare(FLU, "none", near).scenarios[1:])


@settings(max_examples=6)
@given(st.floats(20, 280))
def test_the_least_coverage_that_keeps_a_peak_under_a_capacity(beds):
    found = km.decide(SIR, "v", minimise="v", where=f"peak(I) <= {beds!r}")
    assert found["v"] == approx(brentq(lambda v: sir_peak(v) - beds, 0, 0.66), abs=1e-6)
    assert found["peak(I)"] <= beds


def test_a_limit_that_runs_across_the_axes():
    found = km.decide(PLAIN, {"x": (0, 9), "y": (0, 9)}, minimise="x + 4*y", where="x*y >= 4")
    assert (found["x"], found["y"]) == approx((4, 1), rel=1e-3)


def test_every_crossing_is_found_and_a_jump_is_called_one():
    found = km.decide(PLAIN, {"x": (0, 10)}, solve="sin(x) = 0.5")
    assert [one.values["x"] * 6 / math.pi for one in found.answers] == approx([1, 5, 13, 17])
    assert [(one.rises, one.jumps) for one in found.answers[:2]] == [(True, False), (False, False)]
    assert km.decide(PLAIN, {"x": (0, 10)}, solve="1/(x - 3) = 0").answers[0].jumps


def test_the_higher_of_two_humps():
    found = km.decide(PLAIN, {"x": (0, 10)}, maximise="exp(-(x - 1)^2) + 1.1*exp(-100*(x - 8)^2)")
    assert found["x"] == approx(8, abs=1e-5)


def test_when_nothing_will_do_it_says_so(kermack):
    asked = ("decide", "flu-campaign", "--vary", "doses=0:30000", "--minimise", "doses", "--where", "peak(I) < 100")
    assert kermack(*asked, "--json").json["values"] is None
    assert "Nothing will do" in kermack(*asked, "--plot", "a.png").out


def test_a_peak_that_is_pushed_past_the_end_draws_a_warning():
    found = km.decide(SIR, "v", minimise="v", where="peak(I) < 100", until=20)
    assert "peak is at the very end" in found.warnings[0]


def test_a_range_of_dates(kermack, tmp_path):
    (tmp_path / "m.epi").write_text("start: 2020-03-01\nuntil: 60\n-> A : during(day, 60)\nday = 5")
    outcome = kermack("decide", "m.epi", "--vary", "day=2020-03-02:2020-04-20", "--solve", "final(A) = 40")
    assert "`day` = 20 (2020-03-21)" in outcome.out


@pytest.mark.parametrize(
    ("vary", "asked", "told"),
    [
        ({}, {"base": "none"}, "1 to 8 parameters"),
        ("doses", {"base": "none"}, "needs a range"),
        ({"doses": (0, 9)}, {}, "no goal"),
        ({"doses": (9, 0)}, {"base": "none"}, "low to high"),
        ({"doses": (-9, 9)}, {"base": "none"}, "outside the bounds"),
        ({"doses": "normal(9, 1)"}, {"base": "none"}, "not a distribution"),
        ({"doses": (0, 9)}, {"solve": "peak(I) <= 4"}, "not an equation"),
        ({"doses": (0, 9)}, {"maximise": "cases", "minimise": "cases"}, "one goal"),
        ({"doses": (0, 9)}, {"minimise": "doses", "where": "peak(I)"}, "not a condition"),
        ({"doses": (0, 9), "start": (0, 9)}, {"solve": "cases = 9"}, "one parameter"),
    ],
)
def test_bad_input(vary, asked, told):
    with pytest.raises(km.InputError, match=told):
        km.decide(FLU, vary, **asked)


def test_only_the_built_in_net_benefit_makes_a_break_even():
    found = km.decide(FLU, {"price": (1, 100)}, solve="net_benefit=0", base="none")
    assert (found.sides, found.is_break_even, found.target) == (("net_benefit", "0"), True, "net_benefit = 0")
    own = km.parse("A -> : net_benefit*A\nnet_benefit = 1\nA(0) = 1")
    found = km.decide(own, {"net_benefit": (-1, 2)}, solve="net_benefit = 0")
    assert not found.is_break_even and found["net_benefit"] == approx(0, abs=1e-9)
