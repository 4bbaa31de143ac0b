"""The inference of the infected and the new infections, on the manual's models and those of the literature."""

import re
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies as st
from model.textbook import MODELS, as_equations, parsed

import kermack as km
from kermack.analysis.numerics.periodicity import time_averaged
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.reproduction_number import linearise_at_dfe, r0_number
from kermack.expressions import evaluate
from kermack.model.linearisation import Linearisation
from kermack.simulation.outcomes import read_sweep_outcome

PAGE = (Path(__file__).parents[2] / "docs" / "infected.md").read_text(encoding="utf-8")
ROWS = [line.replace("`", "").split(" | ") for line in PAGE.splitlines() if line.count(" | ") == 3 and "`" in line]


def test_the_tables_were_found():
    assert len(ROWS) >= 24


@pytest.mark.parametrize(("text", "infected", "new"), [row[1:] for row in ROWS])
def test_the_infected_and_the_new_infections(text, infected, new):
    model = km.parse(text.replace("<br>", "\n"))
    assert (", ".join(model.infected) or "none") == infected
    assert (", ".join(str(model.flows[position]) for position in model.new_infections) or "none") == new.rstrip(" |")


def test_a_lumped_move_in_equations_is_no_new_infection():
    """The loss `b*I` and the gain `r*I` cannot be matched, so the move back from I to E arrives from the outside."""
    model = km.parse("S' = -S*I\nE' = S*I - a*E + r*I\nI' = k*E - b*I\na = 3\nb = 2\nk = 1\nr = 0.5")
    assert "-> E" in map(str, model.flows)
    assert [str(model.flows[position]) for position in model.new_infections] == ["S -> E"]


@pytest.mark.parametrize("name", MODELS)
def test_r0_is_the_one_found_by_hand_as_flows_and_multiplied_out(name):
    text, infected, r0 = MODELS[name]
    flows = parsed(text.split("; "))
    equations = parsed(as_equations(flows, multiplied_out=name != "a turned fraction")[::-1])
    for model in (flows, equations):
        assert set(model.infected) == set(infected.split())
        assert linearise_at_dfe(VectorField(time_averaged(model))).value == pytest.approx(r0)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.sampled_from(sorted(MODELS)), st.randoms(use_true_random=False))
def test_names_order_and_starting_values_do_not_decide(name, random):
    text, infected, _ = MODELS[name]
    lines = [line for line in text.split("; ") if "(0)" not in line]
    compartments = parsed(lines).compartments
    lines += [f"{each}(0) = {random.choice([0, 0.01, 1, 1e6])}" for each in compartments]
    random.shuffle(lines)
    names = {each: f"x{n}" for n, each in enumerate(random.sample(compartments, len(compartments)))}
    model = parsed([re.sub(r"[A-Z]", lambda found: names.get(found[0], found[0]), line) for line in lines])
    assert set(model.infected) == {names[each] for each in infected.split()}


FORMS = [
    "{} + {}",
    "({})*({})",
    "({})/(1 + {})",
    "min({}, {})",
    "max({}, {})",
    "1 - exp(-({})*({}))",
    "log(1 + {} + {})",
]
rates = st.recursive(
    st.sampled_from(["S", "A", "B", "k", "A^2"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=6,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(rates)
def test_a_first_order_term_is_one_that_a_single_empty_compartment_sets_going(rate):
    model = km.parse(f"-> Z : {rate}\nS, A, B -> : k each\nk = 0.5")
    found = Linearisation(model, {"S"}).rates[0]

    def runs(*filled):
        return evaluate(model.flows[0].rate, model.at({name: float(name in ("S", *filled)) for name in "SABZ"})) > 0

    assert bool(found.value) == runs()
    assert runs() or found.up == {name for name in "AB" if runs(name)}


@pytest.mark.parametrize(
    "text",
    [
        "S -> I: b*S*I + m*S; I -> R: g*I; R -> S: c*R; S -> V: c*S; V -> S: m*V; V -> I: p*V*I + m*V; S(0) = 1",
        "ages a: 0 to 80 in 9 cells; -> S[0]: m; S[a] -> I[a]: S[a]*(b*sum(I) + m); I[a] -> S[a]: g each",
        "S -> I: b*S*(N - S); I -> S: g*I; N = S + I",
        "S -> I: -(p - 1)*S*I; I -> S: g*I",
        "S -> I: z*S*I*during(1, 2); I -> S: g*I; z = 0",
        "S -> I: S*I^p/(1 + I^q); I -> S: g*I",
        "S -> I: b*S*I; I -> Q: g*I; I -> Q: I*Q; Q -> S after 5; stages I: 3",
    ],
)
def test_imports_zeros_and_structure_do_not_hide_the_infected(text):
    model = parsed(text.split("; "))
    assert model.shown_for(model.infected) == ("I",)


def test_latent_immigrants_are_infected():
    text = "-> S: m; -> L: c; S -> E: b*S*I; E -> L: k*E; L -> I: c*L + L*I; E -> I: k*E; I -> S: g*I"
    assert set(parsed(text.split("; ")).infected) == {"E", "L", "I"}


def test_a_named_force_times_the_eliminated_susceptible_is_one_infection():
    text = "f = b*Y; E' = K*f - E*f - I*f - k*E; I' = k*E - g*I; X' = m - m*X - c*X*I; Y' = c*X*I - r*Y"
    r0 = r0_number(parsed(text.split("; ")))
    assert (r0.value, r0.note) == (pytest.approx((2 * 0.6 / 0.9 * 0.3 / 0.2) ** 0.5), "")


def guesses(model):
    return r0_number(model).note


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("I' = b*I - b*I^2 - q*V*I - g*I; V' = c - k*V", "`new: infections`"),
        ("S' = m - b*S*I - m*S; I' = b*S*I - g*I - c*K*I + c*S*I + c*R*I; R' = g*I - m*R", "`new: infections`"),
        ("X' = m - m*X - b*X*I; Y' = b*X*I - k*Y; I' = c*Y - q*Y*I - g*I", "`new: infections`"),
        ("I' = 0.4*I - 0.6*I^2", "`new: infections`"),
        ("S' = -S*I; E' = S*I - q*E + c*I; I' = k*E - r*I; S(0) = 1", "`new: infections`"),
        ("S' = m - m*S - b*S*I; I' = b*S*I + c*I - k*I; S(0) = 1", "`new: infections`"),
        ("-> S: m; S -> I: b*S*I; S -> : c*S*P + m*S; -> P: p*c*S*P; I, P -> : g each", "`infected: E, I`"),
    ],
)
def test_a_guess_is_told_with_its_cure(text, cure):
    told = guesses(parsed(text.split("; ")))
    assert "guess" in told
    assert cure in told


def test_what_is_declared_or_evident_is_no_guess():
    declared = "-> S: m; S -> I: b*S*I; S -> : c*S*P + m*S; -> P: p*c*S*P; I, P -> : g each; infected: I"
    for text in (declared, MODELS["infected young"][0], MODELS["stiflers alone"][0], MODELS["a prey"][0]):
        assert "guess" not in guesses(parsed(text.split("; ")))


def test_a_counter_and_an_absorbed_virus_take_nobody():
    lines = ["C' = b*T*V", "V' = r*I - b*T*V - c*V", "T' = -b*T*V", "I' = b*T*V - g*I"]
    model = parsed(lines)
    assert [str(model.flows[position]) for position in model.new_infections] == ["T -> I"]


def test_a_guess_goes_wherever_r0_does():
    model = parsed(["S' = -S*I", "E' = S*I - q*E + c*I", "I' = k*E - r*I", "S(0) = 1", "I(0) = 0.01"])
    assert not model.warnings
    assert "guess" in str(km.analyse(model, algebra=False).to_dict())
    assert "guess" in read_sweep_outcome("R0", model.set(k=0.5)).warnings[0]


@pytest.mark.parametrize(("new", "wanted"), [("b", 0.6 * 2 / (3 * 0.5 - 0.25 * 2)), ("b, c", (0.6 + 0.25) * 2 / 1.5)])
def test_parameters_settle_a_guessed_split(new, wanted):
    text = "S' = -force*S; E' = force*S - (k + 1)*E + c*I; I' = k*E - r*I; force = b*I; S(0) = 1"
    text += "; b = 0.6; c = 0.25; k = 2; r = 0.5"
    r0 = r0_number(km.parse(f"{text}; new: {new}".replace("; ", "\n")))
    assert (r0.value, "guess" in r0.note) == (pytest.approx(wanted), False)
    with pytest.raises(km.InputError, match="`r` is in no flow by which"):
        km.parse(f"{text}; new: r".replace("; ", "\n"))


def test_no_r0_suggests_naming_the_infected_where_that_mends_it():
    lines = ["S -> I: b*S*I", "I -> S: g*I", "S -> V: c*S + k*S*V", "V -> S: (c + k/2)*V", "S(0) = 1"]
    assert "`infected: E, I`" in r0_number(parsed(lines)).reason
    # Without the disease (0.3 + 0.4*V)*(1 - V) = 0.5*V, so V = 0.5.
    assert r0_number(parsed([*lines, "infected: I"])).value == pytest.approx(0.6 * 0.5 / 0.2)
