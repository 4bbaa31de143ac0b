"""The cross-checks must fail on a wrong analysis, pass on a right one, and never take silence for agreement."""

import math
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

import kermack as km
from kermack.analysis.consistency.checks import cross_checked
from kermack.analysis.consistency.few_cases import growth_of_few
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.bifurcation import LongRun
from kermack.analysis.results.global_stability import GlobalStability
from kermack.views.results.analysis import analysis_sections

SEIR = """
-> S : mu
S, E, I -> : mu each
S -> E : beta*S*I
E -> I : sigma*E
I -> : gamma*I
mu = 0.01
beta = 0.5
sigma = 0.3
gamma = 0.24
S(0) = 0.999
I(0) = 0.001
"""
CRITICAL = 0.25 * 0.31 / 0.3
TWO_STRAINS = """
S -> I : 0.1*S*I as weak
S -> J : 0.6*S*J as strong
I, J -> S : 0.2 each
S(0) = 0.98
I(0) = 0.01
J(0) = 0.01
"""
LOGISTIC_VACCINE = """
-> S : 0.5*N*(1 - N/1000)
S -> V : 0.5*S
V -> S : 0.3*V
S -> I : 0.003*S*I
S, V, I -> : 0.1 each
I -> : 0.5*I
N = S + V + I
S(0) = 100
I(0) = 1
"""
VERDICTS = "spreads", "cannot spread", "die out", "dies out", "immune would", "ettles at", "halve", "double in"


def verdicts(analysis):
    return {check.parts[1] if check.parts[0] == "r0" else check.parts: check.agrees for check in analysis.checks}


@pytest.fixture(scope="module")
def sound():
    return km.analyse(km.parse(SEIR), algebra=False)


def rechecked(analysis, is_steady=True, **changes):
    return cross_checked(replace(analysis, **changes), VectorField(analysis.model), is_steady)


def test_a_sound_analysis_passes_every_check_and_keeps_its_verdicts(sound):
    assert list(verdicts(sound).values()) == [True] * 4
    assert sound.r0.herd_immunity == pytest.approx(1 - CRITICAL / 0.5)
    assert (sound.long_run.kind, sound.warnings) == ("settles", ())


def test_a_new_line_that_forgets_a_strain_is_caught_and_no_verdict_is_shown(kermack, tmp_path):
    (tmp_path / "wrong.epi").write_text(TWO_STRAINS + "new: weak")
    found, words = (
        kermack("analyse", "wrong.epi", "--numeric", "--json").json,
        kermack("analyse", "wrong.epi", "--numeric"),
    )
    assert found["r0"]["value"] == pytest.approx(0.5)
    assert {c["parts"][1] for c in found["checks"] if c["agrees"] is False} == {"stability", "few_cases"}
    assert (found["r0"]["doubling_time"], found["long_run"]["kind"]) == (None, "undetermined")
    assert "grow at the rate 0.4" in found["notes"][1]
    analysis = km.analyse(km.load(tmp_path / "wrong.epi"), algebra=False)
    assert "Yet a few cases grow" in " ".join(kermack("run", "wrong.epi").out.split())
    sections = analysis_sections(analysis)
    prose = repr([(s.summary, [getattr(block, "text", "") for block in s.blocks]) for s in sections])
    for shown in (" ".join(words.out.split()), prose):
        assert "a verdict is withheld" in shown
        assert not [verdict for verdict in VERDICTS if verdict in shown]


def test_r0_at_the_starting_size_of_a_population_that_settles_is_caught():
    analysis = km.analyse(km.parse(LOGISTIC_VACCINE), algebra=False)
    assert False not in verdicts(analysis).values()
    wrong = replace(analysis.r0, value=0.505, growth_rate=-0.297, state={"S": 101, "V": 0, "I": 0})
    found = rechecked(analysis, is_steady=False, r0=wrong)
    assert (verdicts(found)["equilibria"], verdicts(found)["few_cases"]) == (False, False)
    assert f"at the rate {0.003 * 800 * 4 / 9 - 0.6:.3g}" in found.warnings[1]


def test_a_state_that_has_lost_part_of_a_closed_population_is_caught():
    analysis = km.analyse(km.parse(TWO_STRAINS), algebra=False)
    found = rechecked(analysis, r0=replace(analysis.r0, state={"S": 0.98, "I": 0, "J": 0}))
    assert "is 0.98, but it starts at 1" in found.warnings[0]


def test_r0_on_the_wrong_side_of_one_loses_its_herd_immunity(sound):
    found = rechecked(sound, r0=replace(sound.r0, value=0.9))
    assert (verdicts(found)["stability"], verdicts(found)["few_cases"]) == (False, False)
    assert (found.r0.herd_immunity, found.r0.hosts[0].herd_immunity) == (None, None)


def test_each_other_wrong_part_fails_its_own_check(sound):
    free, endemic = sound.equilibria
    moved = {**free.state, "S": 0.8}
    proved = GlobalStability("proved", "", proof=object())
    wrongs = [
        ("few_cases", {"r0": replace(sound.r0, growth_rate=1.3 * sound.r0.growth_rate)}),
        ("stability", {"equilibria": (replace(free, stable=True), endemic)}),
        ("equilibria", {"r0": replace(sound.r0, state=moved), "equilibria": (replace(free, state=moved), endemic)}),
        (("long_run", "equilibria"), {"equilibria": (free,)}),
        (("long_run", "equilibria"), {"equilibria": (free, replace(endemic, stable=False))}),
        (("long_run", "equilibria"), {"equilibria": (free, replace(endemic, state={**endemic.state, "S": 0.5}))}),
        (("long_run", "equilibria"), {"long_run": LongRun("dies-out", state=np.array([1.0, 0, 0]))}),
        (("long_run", "proof"), {"equilibria": (replace(free, globally=proved), endemic)}),
        (
            ("long_run", "proof"),
            {"equilibria": (free, replace(endemic, globally=proved)), "long_run": LongRun("cycles")},
        ),
    ]
    for failing, changes in wrongs:
        found = rechecked(sound, **changes)
        assert [parts for parts, agrees in verdicts(found).items() if agrees is False] == [failing]
        assert found.long_run.kind == "undetermined"
        assert not any(each.globally.proof for each in found.equilibria)
        assert (found.r0.herd_immunity is None) == isinstance(failing, str)


def test_treatment_at_a_constant_rate_ends_a_few_cases_whatever_the_slopes_say():
    model = km.parse("S -> I : 0.5*S*I\nI -> R : 0.25*I + 0.01*(I > 0)\nS(0) = 0.9\nI(0) = 0.1")
    assert "R0 is 2, but in a run a few cases decline" in km.analyse(model, algebra=False).warnings[0]


def test_a_run_that_fails_is_no_check_passed(sound, monkeypatch):
    def fail(*_):
        raise km.ComputationError("the run failed")

    monkeypatch.setattr(sys.modules[cross_checked.__module__], "growth_of_few", fail)
    found = rechecked(sound)
    assert verdicts(found)["few_cases"] is None
    assert "not checked against a run from a few cases: the run failed" in analysis_sections(found)[-1].blocks[0].text


@pytest.mark.parametrize("excess", [-1e-2, -1e-6, 0, 1e-6, 1e-2])
def test_r0_near_one_raises_no_alarm(sound, excess):
    found = verdicts(km.analyse(sound.model.set(beta=CRITICAL * (1 + excess)), algebra=False))
    assert False not in found.values()
    assert found["few_cases"] is (True if excess else None)


@pytest.mark.parametrize(
    "text",
    [
        SEIR.replace("beta*S*I", "beta*S*(1 - exp(-I))"),
        SEIR.replace("beta*S*I", "0.4*beta*(1 + 200*I)*S*I"),
        SEIR.replace("I -> : gamma*I", "I -> R after 2"),
        "S -> I : 2*S*I\nI -> R : I\nS -> : 0.02*S\n-> S : 0.03*S\nS(0) = 0.99\nI(0) = 0.01",
    ],
    ids=["rounding", "backward", "stay", "growing"],
)
def test_sound_models_of_awkward_kinds_raise_no_alarm(text):
    found = verdicts(km.analyse(km.parse(text), algebra=False))
    assert (False not in found.values(), found["few_cases"]) == (True, True)


@given(*[st.floats(-2, 1)] * 3)
def test_the_measured_growth_of_a_few_cases_brackets_the_closed_form(sound, beta, sigma, gamma):
    beta, sigma, gamma = 10**beta, 10**sigma, 10**gamma
    model = sound.model.set(beta=beta, sigma=sigma, gamma=gamma)
    exact = (math.sqrt((sigma - gamma) ** 2 + 4 * sigma * beta) - sigma - gamma) / 2 - 0.01
    found = growth_of_few(model, VectorField(model), np.array([1.0, 0, 0]), None)
    assert found.is_sharp
    assert found.high == pytest.approx(exact, rel=0.03)


def test_an_r_that_starts_below_one_is_said_to_rise_first():
    (threshold, *_) = analysis_sections(km.analyse(km.parse(LOGISTIC_VACCINE), algebra=False))
    prose = repr([getattr(block, "text", "") for block in threshold.blocks])
    assert "rises above 1, and falls below it again" in prose
    assert "first falls" not in prose


def test_cases_at_the_threshold_are_not_followed_for_ever(monkeypatch):
    spans, module = [], sys.modules[growth_of_few.__module__]
    measured = module._measured
    monkeypatch.setattr(module, "_measured", lambda *given: spans.append(given[3]) or measured(*given))
    analysis = km.analyse(km.load("sir").set(beta=0.25, gamma=0.25), algebra=False)
    assert max(spans) * 0.25 < 1e6
    assert not analysis.disagreements


def test_what_is_fed_at_second_order_does_not_set_the_growth_rate():
    model = km.parse(
        "S -> A : 2*S*(A + C)\nS -> B : 2*S*(B + C)\nA -> C : A*B\nA, B -> S : 1 each\nC -> S : 50*C\n"
        "S(0) = 1\nA(0) = 0.01\nB(0) = 0.01"
    )
    found = growth_of_few(model, VectorField(model), np.array([1.0, 0, 0, 0]), None)
    assert (found.low, found.high) == pytest.approx((1, 1), rel=0.02)
