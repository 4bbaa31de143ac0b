"""The rules that infer the infected and the new infections, each on the smallest model that needs it."""

import pytest

import kermack as km

# The model, with `;` between its lines; its infected; and its new infections.
RULES = {
    "loop": ("S -> E : S*I; E -> I : E; I -> R : I", "E I", "S -> E"),
    "no loop": ("A -> B : A; B -> A : B", "", ""),
    "definitions": ("S -> I : force*S; I -> R : I; force = 2*I", "I", "S -> I"),
    "denominators": ("S -> I : S*I/(S + I + R); I -> R : I", "I", "S -> I"),
    "modifiers": ("S -> I : S*I*(1 + R); I -> R : I", "I", "S -> I"),
    "tests": ("S -> I : S*I*(R < 5); I -> R : I", "I", "S -> I"),
    "contact from outside": ("-> V : S*I; S -> : S*I; V -> I : V", "V I", "-> V"),
    "eliminated susceptible": ("I' = 2*I*(1 - I) - I", "I", "-> I"),
    "susceptible within": ("S -> I : S*I; S -> I : 0.01*S; I -> S : I; S(0) = 1", "I", "S -> I"),
    "return path": ("S -> I : S*I; I -> R : I; R -> I : R*S", "I R", "S -> I"),
    "hosts": ("-> F : F*M; -> M : F*M; F -> I : F*I; I -> : I; F(0) = 9; M(0) = 9", "I", "F -> I"),
    "predator": ("S -> I : S*I; I -> : I*P; -> P : I*P; P -> : P; S(0) = 9; I(0) = 1; P(0) = 1", "I", "S -> I"),
    "immune response": ("T -> I : T*V; -> V : I; -> A : A*V; V -> : A*V; T(0) = 9; V(0) = 1", "I V", "T -> I"),
    "two strains": ("S -> I : S*I; S -> J : S*J; I, J -> R : 1 each", "I J", "S -> I, S -> J"),
    "stages": ("S -> I : S*I; I -> R : I; stages I: 2", "I.1 I.2", "S -> I.1"),
    "fixed stay": ("S -> E : S*I; E -> I after 2; I -> R after 5", "E I", "S -> E"),
    "imports": ("S -> I : S*I; -> I : 0.1; I -> R : I", "I", "S -> I"),
    "superinfection": ("S -> E : S*I; E -> I : E + E*I; I -> R : I", "E I", "S -> E"),
    "shedding": ("S -> I : S*W; -> W : I; W -> : W; I -> R : I", "I W", "S -> I"),
    "growth of what is shed": ("S -> I : S*W; -> W : I; -> W : 0.1*W; W -> : W; I -> R : I", "I W", "S -> I"),
    "vertical transmission": ("S -> E : S*I; -> E : 0.1*I; E -> I : E; I -> : I", "E I", "S -> E, -> E"),
    "linear": ("-> E : 2*I; E -> I : E; I -> : I", "E I", "-> E"),
    "declared infected": ("S -> I : S*I; I -> H : I; H -> R : H; infected: I, H", "I H", "S -> I"),
    "declared new": ("S -> I : S*W as a; -> W : I as b; W -> : W; I -> : I; new: a, b", "I W", "S -> I, -> W"),
}


@pytest.mark.parametrize("rule", RULES)
def test_the_infected_and_the_new_infections(rule):
    text, infected, new = RULES[rule]
    model = km.parse(text.replace("; ", "\n"))
    assert " ".join(model.infected) == infected
    assert ", ".join(str(model.flows[position]) for position in model.new_infections) == new


def test_a_lumped_move_in_equations_is_no_new_infection():
    """The loss `b*I` and the gain `r*I` cannot be matched, so the move back from I to E arrives from the outside."""
    model = km.parse("S' = -S*I\nE' = S*I - a*E + r*I\nI' = k*E - b*I\na = 3\nb = 2\nk = 1\nr = 0.5")
    assert "-> E" in map(str, model.flows)
    assert [str(model.flows[position]) for position in model.new_infections] == ["S -> E"]
