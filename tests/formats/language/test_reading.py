"""What sound text means, against arithmetic done by Python itself."""

import math
import pickle
from fractions import Fraction

import pytest
from hypothesis import given, strategies as st

import kermack as km
from kermack.expressions import Number, evaluate, to_text
from kermack.formats.loading import parse_expression

SIR = "S -> I : beta*S*I\nI -> R : gamma*I\n"
VALUES = "beta = 0.3\ngamma = 0.1\nS(0) = 0.99\nI(0) = 0.01\n"


def changes(model, **state):
    values = model.at(state)
    return {name: evaluate(rate, values) for name, rate in model.equations.items()}


def arrows(model):
    return sorted(str(flow) for flow in model.flows)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-2**2", -4),
        ("2^-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("1_000 + .5e1", 1005),
        ("3² × 2 − 1 ÷ 4", 17.75),
        ("min(3, 1, 2) + max(1, 2) + abs(-4)", 7),
        ("log(exp(2))*sqrt(9)*cos(pi)", -6),
        ("floor(-1.5)", -2),
        ("if(1 < 2 <= 2 and 3 > 4 or 1 > 0, 5, 6)", 5),
    ],
)
def test_arithmetic(text, value):
    assert km.parse(f"X' = x\nx = {text}").values["x"] == pytest.approx(value)


sums = st.recursive(
    st.sampled_from(["1", "2.5", "a", "b"]),
    lambda inner: st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner) | inner.map("-({})".format),
    max_leaves=10,
)


@given(sums)
def test_printing_and_reading_keep_the_value_that_python_gives(text):
    values = {"a": math.pi, "b": math.e}
    try:
        expected = eval(text, {}, values)  # noqa: S307
    except ZeroDivisionError:
        return
    again = parse_expression(to_text(parse_expression(text, "test")), "test")
    assert evaluate(again, values) == pytest.approx(expected)


def test_decimals_stay_exact():
    assert parse_expression("0.1", "test") == Number(Fraction(1, 10))


FREE = "E N O Q lambda zeta If β in as at each for after when every per cost floor sum table groups stages ages end"


@pytest.mark.parametrize("name", FREE.split())
def test_every_name_is_the_users(name):
    assert changes(km.parse(f"X -> Y : {name}*X\n{name} = 2"), X=3, Y=0) == {"X": -6, "Y": 6}
    assert changes(km.parse(f"{name} -> Y : 2*{name}\n{name}(0) = 1"), **{name: 3, "Y": 0}) == {name: -6, "Y": 6}


def test_text_pasted_from_a_paper():
    pasted = km.parse("\ufeffS → I : β·S·I²\r\nR′ = −γ × R\r\nβ = 2\r\nγ = 3\r\nI₀ = 1\r\nI(0) = I₀\u200b\r\n")
    assert changes(pasted, S=1, I=3, R=5) == {"S": -18, "I": 18, "R": -15}
    assert pasted.start["I"] == 1


@given(st.permutations((SIR + VALUES + "N = S + I + R\n-> S : mu*N\nmu = gamma/10").splitlines()))
def test_lines_come_in_any_order(lines):
    model = km.parse("\n".join(lines))
    assert changes(model, S=1, I=2, R=3) == pytest.approx({"S": -0.54, "I": 0.4, "R": 0.2})
    assert model.infected == ("I",)


def test_two_flows_with_the_same_ends_each_count_once():
    assert changes(km.parse("A -> B : A\nA -> B : A\nA, B -> : 10 each"), A=1, B=2) == {"A": -12, "B": -18}


def test_values_follow_what_is_set_and_presets_stack():
    model = km.parse("X' = b\na = 1 in [0, 9]  # first\nb = 2*a\nX(0) = b\n[more]\na = 3\n[other]\nb = a + 1")
    assert model.set(a=5).start == {"X": 10}
    assert model.preset("more").preset("other").start == {"X": 4}
    assert model.set(a=7).preset("other").start == {"X": 8}
    assert model.start == {"X": 2}
    assert (model.preset("more").parameters["a"].high, model.preset("more").parameters["a"].description) == (9, "first")


@pytest.mark.parametrize(
    ("equations", "flows"),
    [
        ("S' = -beta*S*I\ndI/dt = I*(S*beta - gamma)\nR'(t) = gamma*I(t)\n", ["I -> R", "S -> I"]),
        ("S' = -beta*S*I\nI' = beta*S*I/3 - gamma*I\nA' = 2/3*beta*S*I\n", ["I ->", "S -> A", "S -> I"]),
        ("S' = 0\nI' = beta*I*(1 - I) - gamma*I\n", ["-> I", "I ->"]),
    ],
)
def test_flows_are_recovered_from_equations(equations, flows):
    model = km.parse(equations + VALUES)
    assert arrows(model) == flows
    assert model.infected == ("I",)
    assert all(flow.recovered for flow in model.flows)


@given(
    st.lists(sums.map(lambda text: text.replace("a", "X").replace("b", "Y").replace("/", "*")), min_size=2, max_size=2)
)
def test_recovered_flows_add_up_to_the_equations(sides):
    state = {"X": 0.7, "Y": 1.3}
    expected = {name: eval(side, {}, state) for name, side in zip(state, sides, strict=True)}  # noqa: S307
    assert changes(km.parse("X' = {}\nY' = {}".format(*sides)), **state) == pytest.approx(expected)


def test_the_infected_are_read_from_the_structure_and_not_from_names():
    model = km.parse("I -> S : k*I*R\nS -> R : S\nR -> E : R\nk = 2\nI(0) = 99\nR(0) = 1")
    assert model.infected == ("S", "R")
    assert [str(model.flows[i]) for i in model.new_infections] == ["I -> S"]


@pytest.mark.parametrize("force", ["b*I/N", "b*I/N + 1e-6", "1 - exp(-b*I/N)"])
@pytest.mark.parametrize("onset", ["k*E + q*force*E", "(k + q*force)*E"])
def test_reinfection_and_imported_cases_do_not_hide_who_is_infected(force, onset):
    model = km.parse(
        f"S -> E : force*S\nE -> I : {onset}\nI -> R : I\nR -> S : R\nforce = {force}\n"
        "N = S + E + I + R\nb = 2\nk = 1\nq = 0.5\nS(0) = 99\nI(0) = 1"
    )
    assert (model.infected, model.new_infections) == (("E", "I"), (0,))


def test_a_reaction_is_its_net_flows():
    model = km.parse("2*X + Y -> Y + 3*Z : 5*X*Y as made\nY -> : Y")
    assert changes(model, X=1, Y=2, Z=0) == {"X": -20, "Y": -2, "Z": 30}
    *firing, plain = model.flows
    assert [(str(flow), flow.multiple, flow.name) for flow in firing] == [("X -> Z", 2, None), ("-> Z", 1, "made")]
    assert firing[0].reaction == firing[1].reaction != plain.reaction == ""


def test_a_reactions_name_counts_firings():
    path = km.simulate(km.parse("2*X -> : X as pairs\nX(0) = 10"), 1)
    assert path.total["pairs"] == pytest.approx(5 * (1 - math.exp(-2)), rel=1e-5)


def test_a_reaction_over_groups_fires_apart_in_each():
    model = km.parse("groups g: a, b\nS[g] + V -> I[g] : S[g]*V")
    state = {"S[a]": 1, "S[b]": 2, "V": 3, "I[a]": 0, "I[b]": 0}
    assert changes(model, **state) == {"S[a]": -3, "S[b]": -6, "V": -9, "I[a]": 3, "I[b]": 6}
    assert len({flow.reaction for flow in model.flows}) == 2


def test_a_signed_compartment_may_be_negative():
    assert km.simulate(km.parse("signed: X\nX' = -1\nX(0) = -2"), 3).final["X"] == pytest.approx(-5)


@pytest.mark.parametrize("name", ["sir", "sir-groups", "sirs-delay"])
def test_a_model_survives_pickling(name):
    model = km.load(name).set(gamma=0.25)
    again = pickle.loads(pickle.dumps(model))
    assert again == model == again.source.build(again.edits)
