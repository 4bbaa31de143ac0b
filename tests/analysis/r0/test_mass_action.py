"""The warning of a missing /N."""

import pytest

import kermack as km
from kermack.analysis.r0.reproduction_number import r0_number

SIR = "S -> I : RATE\nI -> R : gamma*I\nbeta = 0.5\ngamma = 0.25\nN = 1e6\nS(0) = N - 1\nI(0) = 1\n"


@pytest.mark.parametrize(
    ("rate", "values", "is_suspect"),
    [
        ("beta*S*I", {}, True),
        ("beta*S*I", {"N": 100}, True),
        ("beta*S*I/(1 + I)", {"N": 1000}, True),
        ("S*I/4", {}, True),
        ("beta*S*I", {"beta": 5e-7}, False),
        ("beta*S*I", {"beta": 5e-7, "gamma": 1e-3}, False),
        ("beta*S*I", {"N": 2, "gamma": 1e-4}, False),
        ("beta*S*I/N", {"N": 100, "gamma": 1e-4}, False),
        ("b*S*I\nb = beta/N", {"N": 100, "gamma": 1e-4}, False),
        ("beta*S*I/(S + I + R)", {"gamma": 1e-6}, False),
    ],
)
def test_only_an_r0_that_is_the_size_of_an_undivided_population_is_suspect(rate, values, is_suspect):
    assert ("missing `/N`" in r0_number(km.parse(SIR.replace("RATE", rate)).set(values)).note) == is_suspect


@pytest.mark.parametrize("words", [["run"], ["analyse", "--numeric"], ["sweep", "--vary", "gamma=0.2,0.3"]])
def test_the_warning_is_shown_wherever_that_r0_is(kermack, tmp_path, words):
    (tmp_path / "sir.epi").write_text(SIR.replace("RATE", "beta*S*I").replace("1e6", "1000"))
    assert "suggests a missing" in " ".join(kermack(words[0], "sir.epi", *words[1:]).out.split())


def test_the_warning_is_given_where_r0_is_an_outcome():
    model = km.parse(SIR.replace("RATE", "beta*S*I"))
    with pytest.warns(km.KermackWarning, match="missing `/N`"):
        km.sensitivity(model, vary={"gamma": "10%"}, outcome="R0")
