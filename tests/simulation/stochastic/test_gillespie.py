import math
import pickle
import tracemalloc

import numpy as np
import pytest
from harness import Master, assert_chance, assert_counts, assert_law, assert_mean, assert_moments, final_sizes
from hypothesis import given, strategies as st
from scipy import stats

import kermack as km

SIR = km.load("sir").set(N=20, I0=1, beta=1, gamma=0.5)
SIZES = final_sizes(20, 1, lambda k: 0.5 / (0.5 + k / 20))
BIRTH_DEATH = km.parse("-> X : b*X\nX -> : d each\nb = 1\nd = 0.8\nX(0) = 5")


def run(text, until, runs=20_000, every=None, **more):
    return km.ensemble(km.parse(text), until, every or until, runs=runs, seed=1, **more)


def check_final_size(error):
    assert_counts(km.ensemble(SIR.set(beta=error), 500, 500, runs=200_000, seed=1).infections, SIZES)


def check_moments(error):
    grown = math.exp(0.2 * 3)
    sample = km.ensemble(BIRTH_DEATH.set(b=error), 3, 3, runs=50_000, seed=1).final["X"]
    assert_moments(sample, 5 * grown, 5 * 9 * grown * (grown - 1))


def gone_by(t):
    return (0.8 * np.expm1(0.2 * t) / (np.exp(0.2 * t) - 0.8)) ** 5


def check_extinction(error):
    ends = km.ensemble(BIRTH_DEATH.set(b=error), 6, 6, runs=50_000, seed=1).extinction
    assert_chance(~np.isnan(ends), gone_by(6))
    assert_law(ends[~np.isnan(ends)], lambda t: gone_by(t) / gone_by(6))


@pytest.mark.parametrize("check", [check_final_size, check_moments, check_extinction])
def test_exact_answers_are_met_and_a_rate_two_percent_off_is_caught(check):
    check(1.0)
    for error in (0.98, 1.02):
        with pytest.raises(AssertionError, match="not"):
            check(error)


def test_the_peak_between_rows_has_its_exact_distribution():
    def moves(state):
        s, i, top = state
        return [((s - 1, i + 1, max(top, i + 1)), s * i / 8), ((s, i - 1, top), 0.5 * i)]

    many = km.ensemble(SIR.set(N=8), 60, 60, runs=30_000, seed=1)
    assert_counts(many.peak["I"].value, Master((7, 1, 1), moves, 60).of(lambda state: state[2]))
    assert (many.peak["S"].value == 7).all() and (many.peak["R"].time == many.extinction).all()


def test_seasonal_rates_follow_the_master_equation():
    def moves(i):
        spread = [(i + 1, lambda t: (1 + 0.9 * math.cos(5 * t)) * i * (10 - i) / 10)] * (i < 10)
        return [*spread, (i - 1, 0.4 * i)]

    many = run("S -> I : (1 + 0.9*cos(5*t))*S*I/10\nI -> S : 0.4 each\nS(0) = 8\nI(0) = 2", 2.8, 100_000)
    assert_counts(many.final["I"], Master(2, moves, 2.8).of(int))


def test_a_brief_bump_or_window_in_a_long_quiet_run_is_not_missed():
    many = run("-> A : 40*exp(-(10*(t - 2000))^2)\n-> B : 3*during(1500, 1501)\n-> C : t/1e6", 3650, 5000)
    for name, mean in {"A": 4 * math.sqrt(math.pi), "B": 3, "C": 3650**2 / 2e6}.items():
        assert_counts(many.final[name], stats.poisson(mean).pmf(range(50)))


def test_pulses_move_whole_people():
    text = "S -> : 0 each\nat 1: S -> V : 0.4*S as jabs\nat 2: -> W : 2.25\nevery 1 from 3: V -> U : 5\nS(0) = 30"
    many = run(text, 4, every=1)
    assert_counts(many["V"][:, 1], stats.binom(30, 0.4).pmf(range(31)))
    assert (many["jabs"][:, 1] == many["V"][:, 1]).all() and not many["jabs"][:, 2:].any()
    assert_counts(many.final["W"], [0, 0, 0.75, 0.25])
    assert (many.final["U"] == np.minimum(many["V"][:, 1], 10)).all()
    assert "asked for more than `V` held" in many.warnings[0]


def test_a_trigger_acts_at_the_very_event_that_sets_it_off():
    many = run("-> X : k\nwhen X > 9: k = 0\nk = 2", 100)
    assert (many.final["X"] == 10).all()
    assert_law(many.peak["X"].time, stats.gamma(10, scale=0.5).cdf)


def test_groups_follow_the_master_equation_and_share_a_pulse():
    text = """
    groups g: a, b
    S[g] -> I[g] : k[g]*S[g]*(I[a] + 2*I[b]) as cases
    I[g] -> : 1 each
    at 2: S[g] -> V[g] : 0.5*S[g]
    k[a] = 0.1
    k[b] = 0.4
    S[g](0) = 4
    I[a](0) = 1
    """

    def moves(state):
        sa, sb, ia, ib = state
        yield (sa - 1, sb, ia + 1, ib), 0.1 * sa * (ia + 2 * ib)
        yield (sa, sb - 1, ia, ib + 1), 0.4 * sb * (ia + 2 * ib)
        yield from [((sa, sb, ia - 1, ib), ia), ((sa, sb, ia, ib - 1), ib)]

    many, exact = run(text, 2, 50_000), Master((4, 4, 1, 0), moves, 2)
    assert_counts(many.final["I"], exact.of(lambda state: state[2] + state[3]))
    assert_counts(many.total["cases[b]"], exact.of(lambda state: 4 - state[1]))
    left = exact.of(lambda state: state[0] + state[1])
    assert_counts(many.final["V"], left @ stats.binom.pmf(range(9), np.arange(9)[:, None], 0.5))


def test_twenty_stages_make_an_erlang_stay():
    assert_law(run("I -> R : 0.5 each\nstages I: 20\nI(0) = 1", 20, 5000).peak["R"].time, stats.gamma(20, 0, 0.1).cdf)


def test_a_fixed_infectious_period_gives_balls_final_sizes():
    from mpmath import exp

    many = run("S -> I : S*I/15\nI -> R after 2\nS(0) = 14\nI(0) = 1", 100, 50_000)
    assert_counts(many.infections, final_sizes(15, 1, lambda k: exp(-2 * k / 15)))
    assert (many.extinction[many.infections == 0] == 2).all()


def test_a_fixed_stay_with_another_way_out_and_a_pulse_into_it():
    many = run("-> A : 300\nA -> B after 2\nA -> : 0.5 each\nat 1: -> A : 1000", 3.5, 500, every=0.5)
    survive = math.exp(-1)
    assert not many["B"][:, :5].any()
    assert_moments(many["B"][:, 5], 150 * survive, 150 * survive)
    assert_moments(many["B"][:, 7], 1450 * survive, 450 * survive + 1000 * survive * (1 - survive))


def test_a_reaction_moves_all_its_parts_at_once():
    def moves(pairs):
        single = 11 - 2 * pairs
        return [(pairs + 1, 0.05 * single * (single - 1)), (pairs - 1, pairs)]

    many = run("2*P -> D : 0.05*P*(P - 1)\nD -> 2*P : D\n-> 5*X : 2\nP(0) = 11", 1)
    assert (many["P"] + 2 * many["D"] == 11).all()
    assert_counts(many.final["D"], Master(0, moves, 1).of(int))
    assert_counts(many.final["X"] / 5, stats.poisson(2).pmf(range(30)))


def test_equations_run_as_the_flows_that_they_are():
    many = run("S' = -S*I/20\nI' = S*I/20 - I/2\nR' = I/2\nS(0) = 19\nI(0) = 1", 500)
    assert_counts(many.infections, SIZES)


def test_doses_stop_when_nobody_is_left_and_an_empty_population_is_no_error():
    text = "S -> V : 5 as doses\nS -> I : S*I/N\nS, I, V -> : 1 each\nN = S + I + V\nS(0) = 5\nI(0) = 1"
    many = run(text, 40, 500, every=1)
    assert many["S"].min() == 0 and not many["N"][:, -1].any()
    assert many.warnings == ("In 500 of 500 runs, `S` ran out, so the flow `doses` stopped.",)


@given(st.integers(0, 2**70), st.integers(1, 70), st.integers(2, 5), st.sampled_from(["exact", "leap"]))
def test_a_run_depends_on_its_seed_and_number_alone(seed, runs, threads, method):
    model = SIR.set(N=300)
    few = km.ensemble(model, 30, runs=runs, seed=seed, threads=threads, method=method)
    more = km.ensemble(model, 30, runs=80, seed=seed, threads=1, method=method)
    assert (few["I"] == more["I"][:runs]).all()
    assert (more["S"] + more["I"] + more["R"] == 300).all() and (more["infections"][:, 1:] == -np.diff(more["S"])).all()


def test_rows_and_horizon_change_no_run_and_an_unseeded_ensemble_can_be_repeated():
    first = km.ensemble(SIR, 10, 1, runs=50)
    again = pickle.loads(pickle.dumps(km.ensemble(SIR, 20, 0.5, runs=50, seed=first.seed)))
    assert (again["I"][:, :21:2] == first["I"]).all()
    assert (km.ensemble(SIR, 10, 1, runs=50, seed=first.seed + 1)["I"] != first["I"]).any()


def test_neighbouring_runs_are_independent():
    sizes = km.ensemble(SIR, 500, 500, runs=100_000, seed=0).infections
    assert_mean((sizes[1:] - sizes.mean()) * (sizes[:-1] - sizes.mean()), 0)


def test_memory_does_not_grow_with_the_events():
    def memory(people):
        tracemalloc.start()
        km.ensemble(SIR.set(N=people, I0=10), 100, runs=8, seed=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    memory(100)
    assert memory(500_000) < 1.5 * memory(100)


def test_tables_hold_the_runs():
    many = km.ensemble(SIR, 10, 5, runs=40, seed=1)
    table = many.to_pandas()
    assert table.groupby("time")["I"].std().tolist() == pytest.approx(many.sd["I"])
    assert (many.to_pandas(summary=True)["new infections"] == 19 - many["S"][:, -1]).all()
    assert many.to_xarray()["R"].mean("run").values == pytest.approx(many.mean["R"])
    assert many.quantile([0.5, 1])["R"][:, -1].tolist() == np.sort(many["R"][:, -1])[[19, 39]].tolist()
