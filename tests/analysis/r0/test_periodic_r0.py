import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import kermack as km
from kermack.analysis.attractors.long_run import long_run
from kermack.analysis.consistency.few_cases import growth_of_few
from kermack.analysis.numerics.periodicity import period_of
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import disease_free
from kermack.analysis.r0.floquet import r0_over_cycle
from kermack.model.transforms.without_delays import without_delays

SIRS = "S -> I : ({beta})*S*I\nI -> R : I\n{more}\nS(0) = 0.99\nI(0) = 0.01"


def sirs(beta, more="R -> S : 0.1*R"):
    return km.parse(SIRS.format(beta=beta, more=more))


def over_the_cycle(model):
    return r0_over_cycle(model, disease_free(VectorField(without_delays(model))))


@pytest.mark.parametrize(
    ("beta", "more", "period"),
    [
        ("2 + cos(2*pi*t/365)", "", 365),
        ("2 + sin(t)^2", "", math.pi),
        ("3 + cos(2*pi*t/4) + sin(2*pi*(t - 1)/6)", "", 12),
        ("2 + cos(2*pi*t)", "every 2.5: S -> R : 0.1*S", 5),
        ("2 + 0*cos(t)", "", None),
        ("3 + cos(t) + cos(pi*t)", "", None),
        ("2 + cos(t^2)", "", None),
        ("2 + cos(t)*during(0, 5)", "", None),
        ("2", "R -> S after 3", None),
    ],
)
def test_the_period_is_read_from_the_model(beta, more, period):
    assert period_of(sirs(beta, more)) == (period and pytest.approx(period))


@settings(max_examples=5)
@given(st.floats(0.2, 8), st.floats(0.05, 1))
def test_with_one_infected_compartment_r0_is_that_of_the_mean_rates(beta, season):
    model = sirs("b*(1 + s*cos(t))", "R -> S : 0.1*R\nb = 1\ns = 1").set(b=beta, s=season)
    assert over_the_cycle(model) == pytest.approx(beta, rel=1e-8)


def test_with_a_latent_period_it_is_not():
    def growth(r0):
        def rates(t, x):
            beta = 1800 * (1 + 0.8 * np.cos(2 * np.pi * t)) / r0
            return (np.array([[-35.86, beta], [35.84, -100.02]]) @ x.reshape(2, 2)).ravel()

        end = solve_ivp(rates, (0, 1), np.eye(2).ravel(), "DOP853", rtol=1e-10, atol=1e-20).y[:, -1]
        return np.log(abs(np.linalg.eigvals(end.reshape(2, 2))).max())

    r0 = over_the_cycle(km.load("seir-seasonal").set(season=0.8))
    assert r0 == pytest.approx(brentq(growth, 15, 19, xtol=1e-8), rel=1e-7)
    assert r0 < 0.95 * 1800 * 35.84 / (35.86 * 100.02)


def test_pulses_of_vaccine_leave_the_mean_share_susceptible():
    share, period, omega = 0.6, 5, 0.1
    model = sirs("3", f"R -> S : {omega}*R\nevery {period} from 2: S -> R : {share}*S")
    kept = math.exp(-omega * period)
    immune = share / (1 - (1 - share) * kept)
    assert over_the_cycle(model) == pytest.approx(3 * (1 - immune * (1 - kept) / (omega * period)), rel=1e-8)


def test_a_fixed_immunity_has_no_say_but_a_fixed_illness_is_refused():
    assert over_the_cycle(sirs("2 + cos(t)", "R -> S after 4")) == pytest.approx(2, rel=1e-8)
    with pytest.raises(km.ComputationError, match="delay"):
        over_the_cycle(km.parse("S -> I : (2 + cos(t))*S*I\nI -> S after 1\nS(0) = 1\nI(0) = 0.01"))


@pytest.mark.parametrize(
    ("demography", "susceptible"),
    [
        ("S -> : 1e-4*S\nevery 1: -> S : 2e-4*S*(1 - S/2000)", 1000),
        ("-> S : 1e-4*S*(S/90 - 1)*(1 - S/1000)\nevery 1: S -> : 3e-5*S", 0),
    ],
)
def test_a_demography_far_slower_than_the_cycle_is_followed_to_its_end(demography, susceptible):
    model = km.parse(f"S -> I : 0.001*S*I\nI -> : I\nS(0) = 100\nI(0) = 1\n{demography}")
    assert over_the_cycle(model) == pytest.approx(susceptible / 1000, rel=1e-3)


def test_too_large_a_model_to_follow_so_far_gets_no_r0_at_a_state_that_it_leaves(monkeypatch):
    monkeypatch.setattr("kermack.analysis.r0.floquet._MOST_DRIFTING", 0)
    monkeypatch.setattr("kermack.analysis.r0.floquet._MOST_COLUMNS", 0)
    text = "S -> I : 0.002*S*I\nI -> : I\nS(0) = 100\nS -> : 1e-4*S\nevery 1: -> S : 2e-4*S*(1 - S/2000)"
    with pytest.raises(km.ComputationError, match="does not settle"):
        over_the_cycle(km.parse(text))


def test_slow_pulses_raise_no_alarm_and_the_disease_is_not_gone_while_the_susceptible_build_up(monkeypatch):
    monkeypatch.setattr("kermack.analysis.attractors.periodic._MOST_WORK", 100_000)
    monkeypatch.setattr("kermack.analysis.consistency.few_cases._MOST_WORK", 20_000)
    text = "S -> I : 3*S*I\nI -> S : I\nevery 1: V -> S : 1e-5*V\nS -> V : 1e-5*S\nV(0) = 1\nS(0) = 0.1\nI(0) = 0.01"
    model = km.parse(text)
    assert long_run(model, r0=3 * 1.11 / 2).kind == "undetermined"
    assert "still changing" in growth_of_few(model, VectorField(model), np.array([0.11, 0, 1]), 1.0).doubt
