"""The disease-free state is where the uninfected go from the start, by closed forms and by SciPy's integration."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp

import kermack as km
from kermack.analysis.equilibria.find import numeric_equilibria
from kermack.analysis.r0.reproduction_number import r0_number, r0_values

VACCINE = (
    "-> S: {births}; S -> V: v*S; V -> S: w*V; S, V -> : mu each; N = S + V + I; "
    "r = 0.5; K = 1000; mu = 0.1; v = 0.5; w = 0.3"
)
LOGISTIC = VACCINE.format(births="r*N*(1 - N/K)")
JUVENILES = "J' = 2*(S + I)*(1 - (S + I)/1000) - 1.2*J; -> S: J; S -> : 0.2*S"
ALLEE = "-> S: S*(S/10 - 1)*(1 - S/100)"
PREY = "-> S: S*(1 - (S + I)/K); S -> : S*P/(10 + S); -> P: 0.5*S*P/(10 + S); P -> : 0.25*P; K = 25; S(0) = 20"
RIVALS = "-> S: S*(1 - (S + I + c*C)/100); -> C: C*(1 - (C + c*(S + I))/100); S(0) = 3"


def parsed(text):
    return km.parse(text.replace("; ", "\n"))


def model_of(demography):
    """A model whose R0 is the number of the susceptible in the disease-free state."""
    return parsed(f"{demography}; S -> I: S*I; I -> : I; I(0) = 1e-12; infected: I")


LIMITS = {
    "below capacity": (f"{LOGISTIC}; S(0) = 1e-6", 3200 / 9),
    "above capacity": (f"{LOGISTIC}; S(0) = 1e9", 3200 / 9),
    "none susceptible yet": (f"{LOGISTIC}; V(0) = 5", 3200 / 9),
    "slow demography": (LOGISTIC.replace("r = 0.5", "r = 5e-9").replace("mu = 0.1", "mu = 1e-9") + "; S(0) = 9", 300),
    "Ricker": (VACCINE.format(births="r*N*exp(-N/K)") + "; S(0) = 1", 4000 / 9 * math.log(5)),
    "Beverton and Holt": (VACCINE.format(births="r*N/(1 + N/K)") + "; S(0) = 1", 16000 / 9),
    "juveniles": (f"{JUVENILES}; J(0) = 10", 880),
    "two sexes": ("-> S: b; -> M: b; S, M -> : (S + M)/1000 each; b = 2*S*M/(S + M); S(0) = 5; M(0) = 1", 500),
    "just above the Allee threshold": (f"{ALLEE}; S(0) = 10.001", 100),
    "a predator": (f"{PREY}; P(0) = 1", 10),
    "a very rare predator": (f"{PREY}; P(0) = 1e-30", 10),
    "an absent predator": (PREY, 25),
    "a predator with young": (
        "-> S: S*(1 - S/30); S -> : S*P/10; -> Q: (S + I)*P/20; Q -> P: Q; P -> : P; S(0) = 3; P(0) = 1",
        20,
    ),
    "a competitor": (f"{RIVALS}; c = 0.5; C(0) = 1", 200 / 3),
    "a competitor that loses": (f"{RIVALS}; c = 2; C(0) = 2.9", 100),
    "a return from a deep trough": ("-> S: S*(1 - S/100); S -> : 40*S*C; C -> : C/30; S(0) = 3; C(0) = 1", 100),
    "a maturation delay": ("-> J: 2*S*exp(-S/100); J -> S after 3; S -> : S; S(0) = 1", 100 * math.log(2)),
}


@pytest.mark.parametrize(("demography", "susceptible"), LIMITS.values(), ids=LIMITS)
def test_r0_is_taken_where_the_uninfected_settle(demography, susceptible):
    r0 = r0_number(model_of(demography))
    assert r0.value == pytest.approx(susceptible, rel=1e-7)
    assert "the disease" not in r0.note


@pytest.mark.parametrize("demography", [f"{ALLEE}; S(0) = 9.999", f"{RIVALS}; c = 2; C(0) = 3.1"])
def test_a_host_that_dies_out_is_named(demography):
    r0 = r0_number(model_of(demography))
    assert r0.value == r0.state["S"] == 0
    assert "`S` dies out" in r0.note


def test_a_host_that_dwindles_is_left_out_if_another_keeps_the_disease():
    second = "-> T: T/10; T -> : T/5; T -> U: T*(U + I); U -> : U; T(0) = 500"
    model = parsed(f"-> S: 100 - S; S -> I: S*I; I -> : I; I(0) = 1; {second}")
    assert r0_number(model).value == r0_values(model, {"T(0)": [500]}) == pytest.approx(100)
    assert "`T` dies out" in r0_number(model).note


@pytest.mark.parametrize(
    ("demography", "susceptible"),
    [
        (VACCINE.format(births="r*N") + "; S(0) = 130", 80),
        (VACCINE.format(births="r*N/10") + "; S(0) = 170", 70),
        ("-> S: 3; S -> V: 5*S; V -> S: 3*V; S(0) = 80", 30),
        ("-> S: S*(1 - S/100); S -> : 16; S(0) = 15", 15),
    ],
    ids=["grows", "shrinks", "immigration", "overharvested"],
)
def test_a_population_without_a_steady_state_keeps_its_size_in_its_limiting_proportions(demography, susceptible):
    r0 = r0_number(model_of(demography))
    assert r0.value == pytest.approx(susceptible)
    assert "starting size" in r0.note


@pytest.mark.parametrize(
    ("demography", "name", "calm", "cycling", "susceptible"),
    [(f"{PREY}; P(0) = 1", "K", 25, 50, 10), ("-> S: S*(1 - S(t - tau)/9); tau = 1; S(0) = 5", "tau", 1.5, 1.65, 9)],
    ids=["Rosenzweig and MacArthur", "Hutchinson"],
)
def test_there_is_no_r0_past_a_hopf_point_of_the_uninfected(demography, name, calm, cycling, susceptible):
    model = model_of(demography)
    assert "cycles" in r0_number(model.set({name: cycling})).reason
    assert r0_values(model, {name: [calm, cycling]}) == pytest.approx([susceptible, math.nan], nan_ok=True)


def test_a_sweep_crosses_extinction_and_the_values_that_switch_flows_off():
    mu, v = np.array([0, 0.1, 0.3, 0.7, 0.1]), np.array([0.5, 0.5, 0.5, 0.5, 0])
    expected = 1000 * np.maximum(1 - mu / 0.5, 0) * (mu + 0.3) / (mu + v + 0.3)
    assert r0_values(model_of(f"{LOGISTIC}; S(0) = 100"), {"mu": mu, "v": v}) == pytest.approx(expected)


STAGED_ALLEE = model_of(
    "J' = k*(5*S^2/(50*n + S)*exp(-S/500/n) - 1.2*J); -> S: k*J; S -> : k*S; k = 1; n = 1; S(0) = 1; J(0) = 1"
)


@settings(max_examples=3)
@given(st.integers(0, 2**32))
def test_the_start_decides_the_basin_at_any_scale_and_in_any_unit_of_time(seed):
    def rates(_, x):
        return [5 * x[1] ** 2 / (50 + x[1]) * math.exp(-x[1] / 500) - 1.2 * x[0], x[0] - x[1]]

    random = np.random.default_rng(seed)
    starts = 10 ** random.uniform(0, 3, (6, 2)) * [(1, 0), (0, 1), *[(1, 1)] * 4]
    ends = [solve_ivp(rates, (0, 400), x, "LSODA", rtol=1e-9, atol=1e-12).y[1, -1] for x in starts]
    n, k = 10 ** random.uniform(0, 10, 6), 10 ** random.uniform(-6, 6, 6)
    found = r0_values(STAGED_ALLEE, {"n": n, "k": k, "J(0)": n * starts[:, 0], "S(0)": n * starts[:, 1]})
    assert found / n == pytest.approx(ends, rel=1e-6, abs=1e-9)


def test_the_endemic_state_is_found_however_far_the_start_is_from_the_capacity():
    model = model_of(LOGISTIC.replace("K = 1000", "K = 1e10") + "; S(0) = 1e-3")
    free, *_, endemic = numeric_equilibria(model)
    assert (free.state["S"], endemic.state["S"]) == pytest.approx((32e9 / 9, 1))


def test_logistic_births_over_a_continuous_age():
    text = (
        "ages a: 0 to 40; -> S[0]: 0.4*N*(1 - N/1000); S[a] -> : 0.1*S[a]; N = integral(S[a] for a); S[a](0) = 1; "
        "S[a] -> I[a]: S[a]*integral(I[a] for a); I[a] -> : 5*I[a]; I[a](0) = 1e-9"
    )
    assert r0_number(parsed(text)).value == pytest.approx(200 * (1 - 0.25 / (1 - math.exp(-4))), rel=1e-3)


def test_births_that_pause_at_time_zero_keep_the_population_over_the_year():
    r0 = r0_number(model_of("-> S: 6*max(0, sin(2*pi*t))*S; S -> : S*(1 + S/100); S(0) = 1"))
    assert r0.value == pytest.approx(100 * (6 / math.pi - 1), rel=1e-6)  # the mean of S'/S is 0
    assert "dies out" not in r0.note


def test_formulas_are_at_the_true_state_and_conditions_name_no_compartment():
    infection = "S -> I: beta*S*I; I -> : (a + mu)*I; a = 0.5; beta = 0.003; S(0) = 100; I(0) = 1"
    analysis = km.analyse(parsed(f"{LOGISTIC}; {infection}"))
    r, K, mu, v, w, a, beta = sp.symbols("r K mu v w a beta")
    assert analysis.r0.value == pytest.approx(16 / 9)
    assert sp.simplify(analysis.r0.formula - beta * K * (1 - mu / r) * (mu + w) / (mu + v + w) / (a + mu)) == 0
    free, *_, endemic = analysis.equilibria
    assert free.condition == (r > mu)
    for rate, exists in ((0.003, True), (0.001, False)):
        values = {**analysis.model.values, "beta": rate, "R0": 16 / 9 * rate / 0.003}
        assert endemic.condition.subs(values) == exists


def test_a_host_whose_infections_are_not_named_as_new_is_still_there():
    vectors = "U -> W: 0.5*U*I; W -> U: 0.2*W; U(0) = 1"
    r0 = r0_number(parsed(f"S -> I: 0.5*S*W as a; I -> S: 0.1*I; {vectors}; S(0) = 0.99; I(0) = 0.01; new: a"))
    assert r0.value == pytest.approx(0.5 * 0.5 / (0.1 * 0.2))


@pytest.mark.parametrize("size", [427.4, 1767.3, 7.7e9])
@pytest.mark.parametrize("deaths", [0, 0.013])
def test_a_compartment_that_only_rounding_fills_stays_empty(size, deaths):
    model = parsed(
        "S' = mu*N - 3*S*I/N - (v + mu)*S + 0.35*V; V' = v*S - (0.35 + mu)*V; I' = 3*S*I/N - I; "
        f"R' = I - mu*R + 0.39*(N - S - V - I - R); v = 0.61; mu = {deaths}; N = {size}; S(0) = N - 1; I(0) = 1"
    )
    v = np.array([0.61, 0.2, 7.0])
    expected = 3 * (0.35 + deaths) / (0.35 + deaths + v)
    r0 = r0_number(model)
    assert (r0.value, r0.state["R"], r0.note) == (pytest.approx(expected[0]), 0, "")
    assert r0_values(model, {"v": v}) == pytest.approx(expected)


@pytest.mark.parametrize("mosquitoes", [0, 5])
def test_an_r0_of_zero_names_the_host_that_has_nobody(mosquitoes):
    text = "S -> I: S*W; I -> S: I; M -> W: M*I; -> M: (M + W)*(2 - M - W); M, W -> : 1 each; S(0) = 4"
    r0 = r0_number(parsed(f"{text}; M(0) = {mosquitoes}"))
    assert (r0.value, "`M(0)`" in r0.note) == (pytest.approx(2 if mosquitoes else 0), not mosquitoes)
