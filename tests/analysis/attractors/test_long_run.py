import numpy as np
import pytest
from scipy.integrate import solve_ivp

import kermack as km
from kermack.analysis.attractors.long_run import long_run
from kermack.analysis.equilibria.find import numeric_equilibria
from kermack.views.results.analysis.long_run import as_json, section, sentences

LORENZ = """
signed: X, Y
X' = 10*(Y - X)
Y' = X*(28 - Z) - Y
Z' = X*Y - 8/3*Z
infected: Z
X(0) = 1
Y(0) = 1
Z(0) = 20
"""


def test_a_closed_epidemic_dies_out_and_so_does_one_on_the_threshold():
    assert long_run(km.load("sir")).kind == "dies-out"
    assert long_run(km.load("sis").preset("threshold")).kind == "dies-out"


def test_a_deep_trough_is_not_taken_for_the_end():
    run, mu = long_run(km.load("sir-vital").preset("deep-trough")), 1 / 3650
    assert (run.kind, run.high) == ("settles", pytest.approx(mu * (1 / (1 / 3 + mu) - 1)))


def test_a_trough_too_deep_for_numbers_is_said_to_be_so():
    run = long_run(km.load("sir-vital").preset("deep-trough").set(mu=1e-5))
    assert (run.kind, "1e-290" in run.reason) == ("undetermined", True)


def test_the_other_stable_state_is_named():
    model = km.load("seirs-nonlinear").set(beta=40, I0=1e-4)
    run = long_run(model, numeric_equilibria(model))
    assert (run.kind, [other.kind for other in run.others]) == ("dies-out", ["settles"])
    assert "The start matters" in sentences(model, run)[-1]


def test_a_growing_population_settles_in_its_shares():
    run = long_run(km.load("mseir-growing"))
    fractions = numeric_equilibria(km.load("mseir"))[-1].state
    assert run.high == pytest.approx(fractions["E"] + fractions["I"], rel=1e-3)
    assert run.population_growth == pytest.approx(1 / 50 - 1 / 70, rel=1e-2)


def test_a_cycle_has_the_period_and_range_that_scipy_finds():
    def rates(_, x):
        immune = 8 / 200 * np.exp(x[1:])
        inflow = np.append(0.2 * np.exp(x[0]), immune[:-1])
        return [0.3 * (1 - np.exp(x).sum()) - 0.2, *((inflow - immune) / np.exp(x[1:]))]

    start = np.log([5e-3, *[0.03] * 8])
    turns = solve_ivp(rates, (0, 8000), start, "LSODA", rtol=1e-9, atol=1e-9, events=lambda t, x: rates(t, x)[0])
    run = long_run(km.load("sirs-stages").set(w=200, n=8, beta=0.3))
    assert run.kind == "cycles"
    assert run.period == pytest.approx(turns.t_events[0][-1] - turns.t_events[0][-3], rel=1e-4)
    assert [run.low, run.high] == pytest.approx(sorted(np.exp(turns.y_events[0][-2:, 0])), rel=1e-3)
    assert abs(run.multipliers).max() < 1


@pytest.mark.parametrize(("w", "kind"), [(26, "settles"), (27.6, "cycles")])
def test_fixed_immunity_cycles_only_past_its_hopf_point(w, kind):
    run = long_run(km.load("sirs-delay").set(w=w))
    assert run.kind == kind
    assert run.period == pytest.approx(43.43, rel=0.02) if run.period else run.high == pytest.approx(2 / 3 / 6.2)


@pytest.mark.parametrize(("season", "years"), [(0.05, 1), (0.06, 2), (0.25, 4)])
def test_measles_returns_after_one_two_or_four_years(season, years):
    run = long_run(km.load("seir-seasonal").set(season=season))
    assert (run.kind, run.period, run.forcing_period) == ("cycles", years, 1)
    assert run.lyapunov < 0


def test_strong_seasons_are_chaotic_and_a_weak_disease_dies_out_in_them():
    model = km.load("seir-seasonal").set(season=0.28)
    run = long_run(model)
    assert as_json(run)["kind"] == "chaotic"
    assert "chaotic" in section(model, run).summary[0]
    assert long_run(model.set(beta=50)).kind == "dies-out"


def test_a_slow_fade_at_the_threshold_is_not_taken_for_a_cycle():
    model = km.parse("S -> I : (1 + sin(t)/5)*S*I\nI -> S : I\nS(0) = 0.99\nI(0) = 0.01")
    assert long_run(model).kind == "undetermined"


def test_the_lorenz_equations_have_their_published_exponent():
    run = long_run(km.parse(LORENZ))
    assert (run.kind, run.lyapunov) == ("chaotic", pytest.approx(0.906, abs=0.06))


def test_it_is_the_rates_after_the_last_event_that_count():
    text = "S -> I : beta*S*I\nI -> S : I\nbeta = 0.9\nS(0) = 0.9\nI(0) = 0.1\nuntil: 10\nat 500: beta = 4"
    assert long_run(km.parse(text)).high == pytest.approx(0.75)
    assert long_run(km.load("hiv-early-therapy")).kind == "undetermined"
