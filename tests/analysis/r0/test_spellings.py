"""Textbook models give the R0 that is found by hand, however their equations are spelt."""

import math

import pytest

import kermack as km
from kermack.analysis.equilibria.find import numeric_equilibria
from kermack.analysis.r0.reproduction_number import r0_number

VALUES = "b = 0.6; c = 0.3; g = 0.2; k = 0.4; m = 0.05; p = 0.25; q = 0.7"
b, c, g, k, m, p, q = 0.6, 0.3, 0.2, 0.4, 0.05, 0.25, 0.7

CASES = {
    "Ross": ("x' = b*y - b*x*y - g*x; y' = c*x - c*x*y - k*y; x(0) = 0.1", "x y", math.sqrt(b * c / g / k)),
    "Ross in numbers": ("x' = 1.5*y*(1 - x) - 0.05*x; y' = 0.12*x*(1 - y) - 0.1*y; x(0) = 0.1", "x y", 6),
    "two strains alone": ("A' = c*A*(1 - A - B) - g*A; B' = b*B*(1 - A - B) - g*B; B(0) = 0.6", "A B", b / g),
    "antibodies": (
        "x' = 1 - x - b*x*v; y' = b*x*v - g*y; v' = k*y - c*v - q*v*w; w' = p*v*w - m*w; x(0) = 9; v(0) = 1; w(0) = 1",
        "y v",
        b * k / g / c,
    ),
    "carriers": (
        "S' = -b*S*(I + C); I' = b*S*(I + C) - g*I; C' = p*g*I - m*C; R' = g*I - p*g*I + m*C; S(0) = 1",
        "I C",
        b / g + p * b / m,
    ),
    "fast and slow": (
        "S' = m - b*S*I - m*S; L' = b*S*I - p*b*S*I - k*L - m*L; I' = p*b*S*I + k*L - g*I",
        "L I",
        b / g * (p + (1 - p) * k / (k + m)),
    ),
    "lumped rates": (
        "S' = m - b*S*I - m*S; L' = (1 - p)*b*S*I - k*L; I' = p*b*S*I + c*L - g*I",
        "L I",
        b / g * (p + (1 - p) * c / k),
    ),
    "two shares": (
        "S' = -b*S*I; I' = b*S*I - g*I + p*g*I + q*g*I - p*q*g*I; R' = g*I - p*g*I - q*g*I + p*q*g*I; S(0) = 1",
        "I",
        b / (g * (1 - p) * (1 - q)),
    ),
    "a leading minus": ("S' = -(1 - p)*b*S*I; I' = (1 - p)*b*S*I - g*I; S(0) = 1", "I", (1 - p) * b / g),
    "a turned share": ("S' = (p - 1)*b*S*I; I' = (1 - p)*b*S*I - g*I; S(0) = 1", "I", (1 - p) * b / g),
    "a rate per head": ("I' = I*(b - g - b*I); I(0) = 0.1", "I", b / g),
    "a leaky vaccine": (
        "I' = b*(1 - I - (1 - p)*V)*I - g*I; V' = c*(1 - I - V) - p*b*V*I - m*V; I(0) = 0.1",
        "I",
        b / g * (m + p * c) / (m + c),
    ),
    "a reservoir that grows": (
        "S -> I: b*S*B; I -> : g*I; -> B: c*I; -> B: m*B; B -> : k*B; S(0) = 1",
        "I B",
        b * c / g / (k - m),
    ),
    "a strain that most have": (
        "S -> A: c*S*A; S -> B: b*S*B; B -> A: k*A*B; A, B -> S: g each; S(0) = 0.2; A(0) = 0.1; B(0) = 0.7",
        "A B",
        b / g,
    ),
    "predators": (
        "-> S: 1 - S; S -> I: b*S*I; S, I -> : P each; I -> : g*I; -> P: k*P*(S + I); P -> : g*P; S(0) = 1; P(0) = 0.1",
        "I",
        b * (g / k) / (g + k / g - 1),
    ),
}


def model_of(text):
    return km.parse(f"{text}; {VALUES}".replace("; ", "\n"))


@pytest.mark.parametrize(("text", "infected", "r0"), CASES.values(), ids=CASES)
def test_r0_is_the_textbook_one(text, infected, r0):
    model = model_of(text)
    assert set(model.infected) == set(infected.split())
    assert r0_number(model).value == pytest.approx(r0)


def test_those_born_immune_stay_in_the_population_without_the_disease():
    flows = "-> M: m*(M + I + R); -> S: m*S; M -> S: k*M; S -> I: b*S*I; I -> R: g*I; M, S, I, R -> : m each"
    free, endemic = numeric_equilibria(model_of(f"{flows}; M(0) = 0.1; S(0) = 0.8; I(0) = 0.1"))
    assert free.state["S"] == pytest.approx(1)
    assert endemic.stable and not endemic.dimension


@pytest.mark.parametrize("loss", ["I' = b*I - b*I^2 - g*I", "I' = b*(1 - I)*I - g*I"])
def test_r_at_the_start_is_that_of_the_susceptible_who_are_left(loss):
    assert r0_number(model_of(f"{loss}; I(0) = 0.6")).at_start == pytest.approx(b * 0.4 / g)


def test_r_is_one_in_an_endemic_state_where_cases_crowd_each_other_out():
    model = model_of("S -> I: b*S*I; I -> S: g*I + c*I^2; S(0) = 1 - I(0); I(0) = (b - g)/(b + c)")
    assert r0_number(model).at_start == pytest.approx(1)


def test_infection_from_outside_leaves_everyone_recovered():
    (end,) = numeric_equilibria(model_of("S -> I: b*S*I + m*S; I -> R: g*I; S(0) = 1"))
    assert end.state == pytest.approx({"S": 0, "I": 0, "R": 1})
