import math

import numpy as np
import pytest
import sympy as sp

import kermack as km
from kermack.analysis.equilibria.find import numeric_equilibria
from kermack.analysis.r0.elasticities import critical_value, elasticities
from kermack.analysis.r0.reproduction_number import r0_number, r0_values

beta, gamma, mu, sigma, N, u = sp.symbols("beta gamma mu sigma N u")

STRAINS = """
-> S : L
S -> A : b1*S*A
S -> B : b2*S*B
S, A, B -> : mu each
A, B -> : g each
L = 20
mu = 0.02
b1 = 0.0005
b2 = 0.0004
g = 0.1
S(0) = 990
A(0) = 5
B(0) = 5
"""
TWO_GROUPS = """
S1 -> I1 : S1*(a*I1 + b*I2)
S2 -> I2 : S2*(c*I1 + d*I2)
I1, I2 -> R : g each
a = 2
b = 0.5
c = 0.7
d = 1.1
g = 1.3
S1(0) = 0.99
S2(0) = 1
I1(0) = 0.01
"""


def test_a_closed_model_keeps_its_total_in_the_disease_free_state():
    r0 = r0_number(km.load("sir-density").preset("covid-india"))
    assert r0.state == pytest.approx({"S": 14.3218, "I": 0, "R": 0})
    assert (r0.value, r0.at_start) == pytest.approx((6.33, 6.0), abs=0.005)


def test_names_mean_nothing():
    text = "I' = -N*I*S\nS' = N*I*S - E*S\nN = 0.002\nE = 0.5\nI(0) = 999\nS(0) = 1"
    assert km.parse(text).infected == ("S",)
    assert r0_number(km.parse(text)).value == pytest.approx(4)


def test_the_recovered_are_not_taken_for_the_susceptible_that_were_eliminated():
    text = "I' = 0.003*(1000 - I - R)*I - 1.5*I\nR' = I - R/2\nI(0) = 1\nR(0) = 900"
    r0 = r0_number(km.parse(text))
    assert (r0.value, r0.at_start) == pytest.approx((2, 0.198))


def test_formulas_are_those_of_the_textbook():
    analysis = km.analyse(km.load("vsirs"), critical="u")
    assert analysis.r0.formula == beta * N * (1 - u) / (gamma + mu)
    assert analysis.r0.elasticity_formulas["gamma"] == -gamma / (gamma + mu)
    assert analysis.critical["u"].value == pytest.approx(0.8)
    assert analysis.critical["u"].dies_out == "above"
    assert sp.simplify(analysis.critical["u"].formula - (1 - (gamma + mu) / (beta * N))) == 0


def test_a_parameter_that_is_zero_stays_in_the_formula():
    r0, q = km.analyse(km.load("seirs").set(omega=0)).r0, sp.Symbol("q")
    assert r0.formula == N * beta * (q / sigma + 1 / gamma)
    assert "q" not in r0.assuming


def test_shares_by_compartment():
    r0 = r0_number(km.load("seirs").preset("half-infectious"))
    assert r0.shares == pytest.approx({"E": 1.25 * 0.5 / 0.059, "I": 1.25 / 0.125})


def test_triangular_and_two_by_two_matrices_have_closed_forms():
    strains = km.analyse(km.parse(STRAINS))
    L, b1, b2, g = sp.symbols("L b1 b2 g")
    assert set(strains.r0.formula.args) == {L * b / (mu * (g + mu)) for b in (b1, b2)}
    assert [(each.kind, each.stable) for each in strains.equilibria] == [
        ("disease-free", False),
        ("endemic", False),
        ("endemic", True),
    ]
    formula = km.analyse(km.parse(TWO_GROUPS)).r0.formula
    radius = np.linalg.eigvals([[1, 5], [3, 2]]).max() / 4
    assert float(formula.subs({"a": 1, "b": 5, "c": 3, "d": 2, "g": 4})) == pytest.approx(radius)


def test_two_hosts_give_the_full_cycle_too():
    r0 = r0_number(km.load("criss-cross"))
    assert (r0.value, r0.full_cycle, r0.herd_immunity) == pytest.approx((2, 4, 0.75))


def test_growth_rate_of_seir():
    r0, (b, s, g) = r0_number(km.load("seir")), (0.5, 1 / 3, 1 / 5)
    assert r0.doubling_time == pytest.approx(2 * math.log(2) / (math.sqrt((s - g) ** 2 + 4 * b * s) - s - g))


def test_elasticities_of_seir():
    model, (s, g, m) = km.load("seir-vital"), (1, 0.1, 0.05)
    wanted = {"beta": 1, "gamma": -g / (g + m), "sigma": m / (s + m), "mu": -m / (g + m) - m / (s + m)}
    assert elasticities(model, r0_number(model).value) == pytest.approx(wanted, abs=1e-6)


def test_critical_values():
    assert critical_value(km.load("hiv-therapy"), "protease").value == pytest.approx(0.82, abs=1e-4)
    found = critical_value(km.load("sir"), "beta")
    assert (found.value, found.dies_out) == (pytest.approx(1 / 3), "below")
    assert "stays above 1" in critical_value(km.load("seir"), "sigma").reason


def test_no_herd_immunity_threshold_where_infection_saturates_in_the_susceptible():
    r0 = r0_number(km.parse("S -> I : 3*I*S/(100 + S)\nI -> R : I\nS(0) = 999\nI(0) = 1"))
    assert r0.value == pytest.approx(3000 / 1100)
    assert r0.herd_immunity is None


@pytest.mark.parametrize(
    ("name", "preset", "words"),
    [
        ("si", None, "infinite"),
        ("zombie-szpd", None, "no disease-free"),
        ("seirs-nonlinear", "sublinear", "no threshold"),
    ],
)
def test_where_there_is_no_r0_there_is_a_reason(name, preset, words):
    r0 = r0_number(km.load(name).preset(preset) if preset else km.load(name))
    assert r0.value is None
    assert words in r0.reason


def test_a_stage_left_out_of_the_infected_gives_no_r0():
    text = "S -> E : S*I\nS -> I : S*I/9\nE -> I : E\nI -> R : I/2\nS(0) = 1\nI(0) = 0.01\ninfected: I"
    assert "infected: E, I" in r0_number(km.parse(text)).reason
    assert np.isnan(r0_values(km.parse(text), {"I(0)": [0.01, 0.02]})).all()


def test_seasons_average_out_with_one_infected_compartment():
    text = "S -> I : beta*(1 + 0.4*cos(2*pi*t))*S*I\nI -> S : gamma*I\nbeta = 3\ngamma = 2\nS(0) = 0.9\nI(0) = 0.1"
    r0 = r0_number(km.parse(text))
    assert (r0.value, r0.period, r0.at_start) == pytest.approx((1.5, 1, 1.5 * 1.4 * 0.9))
    assert r0_values(km.parse(text), {"beta": [1, 4]}) == pytest.approx([0.5, 2])


def test_a_large_model_is_analysed_in_numbers():
    model = km.parse("S -> I : 0.3*S*I\nI -> R : 0.1*I\nstages I: 40\nS(0) = 1 - 1e-4\nI(0) = 1e-4")
    r0 = km.analyse(model).r0
    assert r0.value == pytest.approx(3)
    assert r0.formula is None
    assert "in numbers" in r0.reason


def test_imported_cases_leave_no_disease_free_state():
    model = km.parse("S -> I : 2*S*I + 0.001*S\nI -> S : I\nS(0) = 1\ninfected: I")
    (only,) = numeric_equilibria(model)
    assert "no disease-free state" in r0_number(model).reason
    assert (only.dimension, only.state["I"]) == (0, pytest.approx(max(np.roots([-2, 0.999, 0.001]))))


def test_with_the_infected_eliminated_there_is_no_false_threshold():
    eliminated = "S' = -b*S + b*S^2 + b*S*R\nR' = g - g*S - g*R\nb = 0.6\ng = 0.2\nS(0) = 0.99"
    r0 = km.analyse(km.parse(eliminated), algebra=False).r0
    assert r0.value is None and "eliminated" in r0.reason
    at_threshold = km.parse("I' = b*I*(1 - I) - g*I\nb = 0.2\ng = 0.2\nI(0) = 0.1")
    assert km.analyse(at_threshold, algebra=False).r0.value == pytest.approx(1)
