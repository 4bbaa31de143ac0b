import pickle

import pytest

import kermack as km
from kermack.expressions import evaluate
from kermack.formats.loading import parse_expression
from kermack.views.render.html import section_html
from kermack.views.results.analysis import analysis_sections


def test_json_holds_the_contract_and_formulas_in_the_language(kermack):
    found, model = kermack("analyze", "sir-vital", "--critical", "beta,gamma", "--json").json, km.load("sir-vital")
    values = {**model.values, "R0": found["r0"]["value"]}
    assert (found["infected"], found["final_state"]) == (["I"], None)
    assert evaluate(parse_expression(found["r0"]["formula"], "R0"), values) == pytest.approx(5 / 3)
    assert [found["critical"][name]["value"] for name in ("beta", "gamma")] == pytest.approx([0.15, 0.2])
    assert [(each["kind"], each["stable"]) for each in found["equilibria"]] == [
        ("disease-free", False),
        ("endemic", True),
    ]
    endemic = found["equilibria"][1]
    assert endemic["global"]["status"] == "proved"
    for name, formula in endemic["formula"].items():
        assert evaluate(parse_expression(formula, name), values) == pytest.approx(endemic["state"][name])


def test_the_answer_comes_first_and_the_workings_on_request(kermack):
    short, full = (kermack("analyse", "sis", *more).out for more in ((), ("--full",)))
    assert short.splitlines()[2].startswith("R0 = N*beta/gamma = 3.571.")
    assert "It settles at 7,200 infected of 10,000." in short
    assert "Jacobian" not in short
    assert "Jacobian" in full


def test_your_own_function_is_checked(kermack):
    assert kermack("analyse", "sis", "--lyapunov", "I - I_star*log(I)", "--json").json["lyapunov"]["status"] == "proved"


@pytest.mark.parametrize(
    ("words", "told"),
    [
        (["sir", "--critical", "betta"], "Did you mean `beta`?"),
        (["sir", "--critical", "S"], "is a compartment"),
        (["sirs-stages", "--critical", "n"], "structure"),
        (["sir", "--attack-rate", "35"], "0.35 for 35%"),
        (["sir", "--attack-rate", "nan"], "between 0 and 1"),
        (["sirs", "--attack-rate", "0.3"], "replenished"),
    ],
)
def test_bad_input_is_told(kermack, words, told):
    outcome = kermack("analyse", *words)
    assert outcome.status == 2
    assert told in outcome.err


def test_a_model_without_infection_still_has_its_steady_state(kermack, tmp_path):
    (tmp_path / "m.epi").write_text("X' = a - b*X\na = 6\nb = 2")
    found = kermack("analyse", "m.epi", "--json").json
    assert found["r0"]["value"] is None
    assert (found["equilibria"][0]["state"], found["equilibria"][0]["formula"]) == ({"X": 3}, {"X": "a/b"})


def test_a_model_that_has_taken_the_name_r0():
    analysis = km.analyse(km.parse("S -> I : R0*g*S*I\nI -> S : g*I\nR0 = 2\ng = 1\nS(0) = 0.9\nI(0) = 0.1"))
    assert (analysis.r0_symbol, str(analysis.r0.formula)) == ("R_0", "R0")


def test_an_analysis_is_pickled_tabled_and_set_in_a_report():
    analysis = pickle.loads(pickle.dumps(km.analyse(km.load("sirs"))))
    assert analysis.to_pandas()["S"].tolist() == pytest.approx([1e6, 1e6 / 5.5])
    page = "".join(map(section_html, analysis_sections(analysis)))
    assert "Routh" in page
    assert "<mfrac>" in page


@pytest.mark.parametrize(
    ("function", "verdict"),
    [("S - S_star*log(S) + I - I_star*log(I)", "proves that"), ("-(I - I_star)^2", "does not prove that")],
)
def test_a_page_gives_the_verdict_on_the_users_lyapunov_function(function, verdict):
    sections = analysis_sections(km.analyse(km.load("sir-vital"), lyapunov=function))
    (page,) = [section_html(section) for section in sections if section.title == "Your Lyapunov function"]
    assert verdict in page and ("LaSalle" in page) == (verdict == "proves that")
