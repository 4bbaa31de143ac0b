"""One language of outcomes, and one of `--vary`, for sweeps and for the policy commands."""

import pickle

import numpy as np
import pytest
from hypothesis import given, seed, settings, strategies as st
from scipy.integrate import solve_ivp

import kermack as km
from kermack.policy.cost_effectiveness import Measures
from kermack.simulation.outcomes import MEASURES
from kermack.simulation.vary import read_grid

TEXT = """
S -> E : beta*S*I/N
E -> I : sigma*E as onset
I -> R : gamma*I
I -> D : alpha*I as deaths
beta = 0.6
sigma = 0.5
gamma = 0.2
alpha = 0.05
N = 1000
S(0) = 990
I(0) = 10
until: 80
"""
SEIR = km.parse(TEXT)


def by_scipy(beta):
    def rates(_, y):
        S, E, I, *_ = y
        return -beta * S * I / 1000, beta * S * I / 1000 - 0.5 * E, 0.5 * E - 0.25 * I, 0.2 * I, 0.05 * I, I

    turns = (lambda t, y: rates(t, y)[2], lambda t, y: sum(rates(t, y)[1:3]))
    run = solve_ivp(rates, (0, 80), [990, 0, 10, 0, 0, 0], "DOP853", rtol=1e-11, atol=1e-11, events=turns)
    S, E, _, R, D, days = run.y[:, -1]
    of_i, of_sum = run.y_events[0][:, 2], run.y_events[1][:, 1:3].sum(axis=1)
    return {
        "peak(I)": of_i.max(),
        "peak_time(I)": run.t_events[0][of_i.argmax()],
        "peak(E+I)": of_sum.max(),
        "peak": of_sum.max(),
        "cases": 1000 - S,
        "infections": 990 - S,
        "deaths": D,
        "onset": 990 - S - E,
        "total(I)": days,
        "final(R)/N": R / 1000,
        "r0": beta / 0.25,
        "R0": beta / 0.25,
        "R0*peak(I)/cases": beta / 0.25 * of_i.max() / (1000 - S),
    }


EXPECTED = {beta: by_scipy(beta) for beta in (0.5, 0.9)}


def drawn(runs, outcome):
    return runs.plot(outcome=outcome).axes[0].lines[0].get_ydata()


@pytest.mark.parametrize("outcome", EXPECTED[0.5])
def test_a_sweep_and_a_tornado_agree_with_scipy(outcome):
    expected = pytest.approx([EXPECTED[beta][outcome] for beta in (0.5, 0.9)], rel=1e-5)
    assert drawn(km.sweep(SEIR, {"beta": (0.5, 0.9)}, summary=True), outcome) == expected
    swing = km.sensitivity(SEIR, outcome, {"beta": (0.5, 0.9)})["beta"]
    assert [swing.at_low, swing.at_high] == expected


def test_the_command_gives_a_computed_outcome_in_json_and_in_its_table(kermack, tmp_path):
    (tmp_path / "m.epi").write_text(TEXT)
    words = "sweep", tmp_path / "m.epi", "--vary", "beta=0.5,0.9", "--outcome", "peak(E+I)"
    expected = [EXPECTED[beta]["peak(E+I)"] for beta in (0.5, 0.9)]
    assert kermack(*words, "--json").json["outcome"] == {"text": "peak(E+I)", "values": pytest.approx(expected)}
    assert f"peak(E+I): from {expected[0]:.4g} (beta = 0.5)" in kermack(*words).out


def test_runs_that_are_made_again_keep_the_solver_and_their_failures():
    with pytest.warns(km.KermackWarning, match="1 of 3 runs failed"):
        runs = km.sweep(SEIR, {"I(0)": [-1, 5, 10]}, summary=True, method="euler", step=1)
    runs = pickle.loads(pickle.dumps(runs))
    assert drawn(runs, "final(R + D)") == pytest.approx(runs.final["R"] + runs.final["D"], rel=1e-12, nan_ok=True)
    assert np.isnan(drawn(runs, "N")).tolist() == [True, False, False]


def test_outcomes_over_numbers_of_stages_are_those_of_each_model():
    model = km.load("sirs-stages")
    runs = km.sweep(model, {"n": [1, 3]}, until=300, summary=True)
    alone = [km.simulate(model.set(n=n), until=300).final for n in (1, 3)]
    assert drawn(runs, "final(I + R)") == pytest.approx([one["I"] + one["R"] for one in alone], rel=1e-5)
    assert drawn(runs, "R0") == pytest.approx([km.analyse(model).r0.value] * 2)


def test_r0_alone_in_a_sweep_is_never_a_parameter():
    model = km.parse(TEXT + "R0 = 7")
    runs = km.sweep(model, {"beta": [0.5, 1]}, summary=True)
    assert drawn(runs, "R0") == pytest.approx([2, 4])
    with pytest.warns(km.KermackWarning, match="read as the model's parameter"):
        assert drawn(runs, "R0 + R0()") == pytest.approx([9, 11])


@pytest.mark.parametrize("name", ["averted", "net_benefit", "base(cases)"])
def test_a_sweep_refuses_a_measure_against_a_base(name):
    with pytest.raises(km.InputError, match=f"`{name[:4]}.*a sweep has none"):
        km.sweep(SEIR, {"beta": [0.5, 1]}).plot(outcome=name)


def test_the_language_knows_every_measure():
    assert tuple(Measures.__dataclass_fields__) == MEASURES


@seed(0)
@settings(max_examples=30, deadline=None)
@given(st.floats(0.01, 9), st.floats(0.01, 9), st.integers(2, 20))
def test_ranges_and_lists_give_numpys_values(low, high, count):
    assert read_grid(SEIR, "beta", f"{low}:{high}:{count}") == pytest.approx(np.linspace(low, high, count))
    assert read_grid(SEIR, "beta", f"{low}:{high}:{count}:log") == pytest.approx(np.geomspace(low, high, count))
    assert read_grid(SEIR, "beta", f"{low}, max({low}, {high}), 2*gamma").tolist() == [low, max(low, high), 0.4]


def test_a_share_is_the_same_range_everywhere(kermack):
    value = km.load("sir-vital").values["beta"]
    ends = [0.8 * value, 1.2 * value]
    swept = kermack("sweep", "sir-vital", "--vary", "beta=20%", "--summary", "--json").json["axes"]["beta"]
    assert swept == pytest.approx(np.linspace(*ends, 50))
    swing = kermack("sensitivity", "sir-vital", "--vary", "beta=20%", "--outcome", "R0", "--json").json["effects"][0]
    assert [swing["low"], swing["high"]] == pytest.approx(ends)
    written = f"beta={swing['low']}:{swing['high']}"
    diagrams = [kermack("bifurcate", "sir-vital", "--vary", how, "--json").json for how in ("beta=20%", written)]
    assert diagrams[0] == diagrams[1]


def test_a_share_of_a_number_of_stages_is_whole():
    assert read_grid(km.load("sirs-stages").set(n=4), "n", "25%").tolist() == [3, 4, 5]


@pytest.mark.parametrize(
    ("command", "how", "told"),
    [
        ("sensitivity", "beta=0.3:1:3", "Write 0.3:1."),
        ("uncertainty", "beta=0.3:1:log", "loguniform(0.3, 1)"),
        ("sensitivity", "beta=0.3,0.5", "A list of values is for `sweep`"),
        ("decide", "gamma=1:2,beta=1/3,(1/2),1", "A list of values is for `sweep`"),
        ("sweep", "beta=normal(1, 0.1)", "not a distribution"),
        ("sweep", "beta=1:2:3:4", "LO:HI:COUNT"),
        ("sweep", "beta=20%:5", "percentage"),
    ],
)
def test_a_form_that_a_command_cannot_use_is_refused_by_name(kermack, command, how, told):
    outcome = kermack(command, "sir", "--vary", how)
    assert outcome.status == 2 and told in " ".join(outcome.err.split())


def test_three_numbers_are_no_range():
    with pytest.raises(km.InputError, match="A list of values is for `sweep`"):
        km.sensitivity(SEIR, "R0", {"beta": [0.3, 1, 3]})
