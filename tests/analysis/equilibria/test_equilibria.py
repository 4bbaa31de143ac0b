import math

import pytest
import sympy as sp

import kermack as km
from kermack.analysis.equilibria.find import numeric_equilibria
from kermack.analysis.equilibria.well_posedness import well_posed
from kermack.analysis.numerics.vector_field import VectorField
from kermack.model.transforms.without_delays import without_delays

beta, gamma, mu, omega, N, R0, S, I = sp.symbols("beta gamma mu omega N R0 S I")

LEAKY = """
S -> I : beta*S*I
V -> I : leak*beta*V*I
S -> V : 0.2*S
V -> S : 0.01*V
I -> S : 0.5*I
beta = 3
leak = 0.1
S(0) = 0.99
I(0) = 0.01
"""


@pytest.fixture(scope="module")
def endemic_sir():
    return km.analyse(km.load("sir-vital-density"))


def test_the_endemic_state_is_written_with_r0(endemic_sir):
    endemic = endemic_sir.equilibria[1]
    assert endemic.formula["S"] == N / R0
    assert endemic.formula["I"] == mu * (R0 - 1) / beta
    assert endemic.condition == (R0 > 1)


def test_the_characteristic_polynomial_and_routh_hurwitz(endemic_sir):
    free, endemic = (each.characteristic for each in endemic_sir.equilibria)
    x = endemic.variable
    textbook = (x + mu) * (x**2 + mu * R0 * x + mu * (gamma + mu) * (R0 - 1))
    assert sp.expand(sp.Mul(*endemic.factors) - textbook) == 0
    assert endemic.conditions == ()
    assert free.conditions == (R0 < 1,)


def test_a_total_that_starts_at_its_limit_reduces_the_system(endemic_sir):
    posed = endemic_sir.well_posed
    assert (posed.non_negative, posed.is_bounded, posed.populations[0].bound) == (True, True, N)
    assert posed.reduced.where == {"R": N - S - I}
    s, i = sp.symbols("s i")
    assert sp.expand(posed.fractions.rates["i"] - (beta * N * s * i - (gamma + mu) * i)) == 0


def test_fractions_of_a_growing_population():
    analysis = km.analyse(km.load("sir-growing"))
    b, d, s, i = sp.symbols("b d s i")
    assert analysis.equilibria == ()
    assert "grows" in analysis.no_equilibria
    assert sp.expand(analysis.well_posed.fractions.rates["s"] - (b - b * s - beta * N * s * i)) == 0
    assert sp.expand(analysis.well_posed.fractions.rates["N"] - (b - d) * N) == 0


def test_period_and_damping_of_the_spiral():
    endemic, (r0, g, m) = numeric_equilibria(km.load("sir-vital").preset("spiral"))[1], (3, 1 / 3, 1 / 60)
    assert (endemic.stable, endemic.shape) == (True, "focus")
    assert endemic.damping_time == pytest.approx(2 / (m * r0))
    assert endemic.period == pytest.approx(2 * math.pi / math.sqrt(m * (g + m) * (r0 - 1) - (m * r0 / 2) ** 2))


def test_a_conserved_total_adds_no_zero_eigenvalue():
    free, endemic = numeric_equilibria(km.load("sis"))
    assert free.eigenvalues == pytest.approx([2.5 - 0.7])
    assert endemic.eigenvalues == pytest.approx([0.7 - 2.5])


def test_at_the_threshold_the_eigenvalues_cannot_decide():
    (free,) = numeric_equilibria(km.load("sis").preset("threshold"))
    assert (free.stable, free.dimension) == (None, 0)


def test_a_line_of_equilibria_is_one_line():
    (line,) = numeric_equilibria(km.load("sir"))
    assert (line.dimension, line.along) == (1, ("S",))


def test_both_endemic_states_of_a_backward_bifurcation_are_found():
    analysis = km.analyse(km.parse(LEAKY))
    # Kribs-Zaleta and Velasco-Hernández (2000) reduce it to a quadratic in I.
    roots = sorted(sp.solve(0.9 * I**2 + 3 * (0.01 + 0.1 * (0.7 - 3)) * I + 0.5 * 0.21 - 3 * 0.03, I))
    assert analysis.r0.value < 1
    assert [each.stable for each in analysis.equilibria] == [True, False, True]
    assert [each.state["I"] for each in analysis.equilibria[1:]] == pytest.approx(roots)
    assert [each.formula["I"].subs({"beta": 3, "leak": 0.1}) for each in analysis.equilibria[1:]] == pytest.approx(
        roots
    )
    assert analysis.equilibria[0].globally.status == "false"


def test_a_delay_is_judged_by_its_characteristic_roots():
    model = km.load("sirs-delay")
    assert [numeric_equilibria(model.set(w=w))[1].stable for w in (27.2, 27.4)] == [True, False]
    assert numeric_equilibria(model)[1].state["I"] == pytest.approx((1 - 1 / 3) / (1 + 0.2 * 30))


@pytest.mark.parametrize(
    ("flow", "verdict"),
    [
        ("S -> V : 0.1*S*(1 + 0.9*cos(t))", True),
        ("S -> V : 5*during(10, 11)", False),
        ("S -> V : 0.1*S*(1 + 2*cos(t))", False),
        ("S -> V : min(5, 3*S)", True),
        ("S -> V : S*(2 - V/100)", True),
        ("S -> V : S*(2 - I/100)", None),
    ],
)
def test_whether_compartments_stay_non_negative(flow, verdict):
    model = km.parse(f"S -> I : S*I/100\nI -> R : I/3\n{flow}\nS(0) = 99\nI(0) = 1")
    assert well_posed(model, VectorField(model)).non_negative is verdict


def test_a_lag_conserves_only_what_the_arrows_do():
    model = km.parse("S -> I : S*I\nI -> R : I/5\nR -> S : I(t - 30)/5\nS(0) = 0.99\nI(0) = 0.01")
    (total,) = well_posed(model, VectorField(without_delays(model))).conserved
    assert total.weights == {"S": 1, "I": 1, "R": 1}


def test_an_endemic_state_in_which_almost_no_susceptible_grow_old():
    free, endemic = numeric_equilibria(km.load("sir-age").regridded(0.5).set(beta=684))
    assert (free.stable, endemic.kind) == (False, "endemic")
    assert endemic.state["I"] == pytest.approx(1 / 75 / 26, rel=0.05)  # nearly every newborn is infected


def test_a_share_of_zero_stays_a_symbol_where_it_would_fill_a_compartment_of_its_own():
    endemic = km.analyse(km.load("vsirs").preset("none")).equilibria[1]
    assert not endemic.assuming
    assert endemic.formula["V"] == N * sp.Symbol("u")


def test_a_disease_free_state_with_a_radical_always_exists_only_if_the_radical_outweighs_the_rest():
    text = "S' = r*S*(1 - S) {} s - beta*S*I\nI' = beta*S*I - I\ns = 0.01\nr = 0.5\nbeta = 0.1\nS(0) = 0.8"
    supplied, harvested = (km.analyse(km.parse(text.format(sign))).equilibria[0] for sign in "+-")
    assert supplied.condition == sp.true
    assert harvested.condition != sp.true


@pytest.mark.parametrize("treated", ["min(I, K)", "if(I < K, I, K)", "-max(-I, -K)"])
def test_a_state_exists_only_on_its_own_side_of_a_switch(treated):
    model = km.parse(f"I' = beta*(1 - I)*I - I - r*({treated})\nbeta = 4\nr = 1\nK = 0.9\nI(0) = 0.1")
    endemic = km.analyse(model).equilibria[1]
    for capacity in (0.3, 0.49, 0.51, 0.9):  # below the capacity, I = 1 - (1 + r)/beta = 0.5
        assert bool(endemic.condition.subs({"beta": 4, "r": 1, "R0": 2, "K": capacity})) == (capacity > 0.5)


def test_a_switch_in_transmission_is_no_condition_for_the_disease_free_state():
    model = km.parse("I' = max(b - k*I, c)*(1 - I)*I - g*I\nb = 0.6\nk = 2\nc = 0.3\ng = 0.2\nI(0) = 0.01")
    assert km.analyse(model).equilibria[0].condition == sp.true
