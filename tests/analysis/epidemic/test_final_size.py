import math

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import kermack as km


def survivors(r0, susceptible, cases):
    """As shares of the population."""
    return -lambertw(-r0 * susceptible * math.exp(-r0 * (susceptible + cases))).real / r0


def test_sir_has_the_classic_peak_and_final_size():
    analysis = km.analyse(km.load("sir"), attack_rate=0.5)
    epidemic, s0 = analysis.epidemic, 1 - 1e-5
    assert analysis.final_state["S"] == pytest.approx(1e6 * survivors(3, s0, 1e-5), rel=1e-10)
    assert epidemic.first_integral.peak == pytest.approx(1e6 * (1 - (1 + math.log(3 * s0)) / 3))
    assert analysis.r_over_time.falls_below_one == pytest.approx(epidemic.peaks["I"].time, abs=0.02)
    assert analysis.implied_r0.value == pytest.approx(math.log(2) / (s0 / 2 + 1e-5), rel=1e-7)
    assert epidemic.small.error > 0.5


def test_below_the_threshold_the_first_cases_still_count():
    final = km.analyse(km.load("sir").preset("dies-out")).final_state
    assert final["R"] == pytest.approx(1 - survivors(0.6, 0.75, 0.25))
    assert final["R"] > 0.25


def test_the_first_integral_of_seir_and_the_dead_of_sird():
    S, E, I, N, R0 = sp.symbols("S E I N R0")
    assert km.analyse(km.load("seir")).epidemic.first_integral.formula == S + E + I - N * sp.log(S) / R0
    final = km.analyse(km.load("sird"), algebra=False).final_state
    assert final["D"] == pytest.approx(1e6 * (1 - survivors(12, 1 - 1e-6, 1e-6)) * 0.006 / 0.136)


def test_the_sech_curve_is_close_for_a_small_epidemic():
    small = km.analyse(km.load("sir").set(beta=0.34)).epidemic.small
    time = np.linspace(0, 2500, 300)
    run = solve_ivp(
        lambda _, x: [-0.34e-6 * x[0] * x[1], (0.34e-6 * x[0] - 1 / 3) * x[1]],
        (0, 2500),
        [999990, 10],
        t_eval=time,
        rtol=1e-9,
    )
    true = run.y[1] / 3
    error = abs(small.height / np.cosh(small.pace * time - small.phase) ** 2 - true).max() / true.max()
    assert small.error == pytest.approx(error, rel=0.02)
    assert small.error < 0.05


def test_a_slow_start_and_a_late_campaign_are_waited_for():
    slow = km.analyse(km.load("sir").set(beta=0.34, I0=1e-9), algebra=False)
    assert slow.final_state["S"] == pytest.approx(1e6 * survivors(1.02, 1, 1e-15), rel=1e-6)
    late = km.parse(km.load("sir").text.split("[")[0] + "\nat 5000: S -> R : S/2")
    assert km.analyse(late, algebra=False).final_state["S"] == pytest.approx(5e5 * survivors(3, 1 - 1e-5, 1e-5))


def test_the_final_size_by_group():
    text = "groups g: a, b\nS[g] -> I[g] : k[g]*S[g]*sum(I[h] for h in g)\nI[g] -> R[g] : I[g]\nk[a] = 3\nk[b] = 1\n"
    epidemic = km.analyse(km.parse(text + "S[g](0) = 0.5\nI[g](0) = 1e-4"), algebra=False).epidemic
    removed = epidemic.final_state["R"]
    assert epidemic.attack_rates == pytest.approx({"S[a]": 1 - math.exp(-3 * removed), "S[b]": 1 - math.exp(-removed)})


def test_an_endemic_model_has_no_final_state():
    assert km.analyse(km.load("sirs"), algebra=False).final_state is None


def test_si_is_logistic():
    found, rate = km.analyse(km.load("si")).logistic, 0.25
    assert found.fastest_growth == pytest.approx(math.log(9999) / rate)
    assert found.one_left == pytest.approx(2 * math.log(9999) / rate)
    at_ten = found.solution.subs({"N": 1e4, "beta": 0.25e-4, "t": 10, sp.Symbol("I(0)"): 1})
    assert at_ten == pytest.approx(1e4 / (1 + 9999 * math.exp(-10 * rate)))


def test_sis_at_its_threshold_declines_as_one_over_time():
    found, (beta, t, I0) = km.analyse(km.load("sis").preset("threshold")).logistic, sp.symbols("beta t I(0)")
    assert found.solution == I0 / (1 + beta * I0 * t)
    assert found.one_left == pytest.approx(0.999 / 0.7e-4)


@pytest.mark.parametrize(("births", "runs_down"), [("0.01*N", True), ("0.011*N", False), ("0.01", False)])
def test_hosts_run_down_when_births_only_replace_natural_deaths(births, runs_down):
    from kermack.analysis.epidemic.final_size import hosts_run_down

    text = f"-> S : {births}\nS -> I : S*I/N\nI -> R : 0.2*I\nI -> D : 0.1*I\nS, I, R -> : 0.01 each\nN = S + I + R\n"
    assert hosts_run_down(km.parse(text + "S(0) = 1\nI(0) = 0.01")) == runs_down


def test_an_analysis_says_when_its_runs_may_have_missed_a_bump():
    model = km.parse("S -> I : (2 + 1e-12*sin(1e6*t^2))*S*I\nI -> R : I\nS(0) = 0.99\nI(0) = 0.01")
    found = km.analyse(model, algebra=False)
    end = found.epidemic.final_state["S"]
    assert end == pytest.approx(0.99 * math.exp(-2 * (1 - end)), rel=1e-6)
    doubts = " ".join(note for note in found.notes if "may have been missed" in note)
    assert "R over time" in doubts
    assert "final size" in doubts
