"""Each host's type-reproduction number and herd immunity, and counts that are of the first host alone."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp

import kermack as km
from kermack.analysis.r0.reproduction_number import r0_number, r0_values

# The shares p and q of the two hosts are immune from birth. `{bite}` divides the contacts between them.
TWO_HOSTS = """
S -> I : S*(a*Iv/({bite}) + c*I/N + w*B){season} as cases
I -> R : 0.2*I
-> S : 10*(1 - p)
-> R : 10*p
S, I, R -> : 0.01 each
Sv -> Iv : Sv*(a*I/({bite}) + v*Iv/Nv)
-> Sv : 500*(1 - q)
-> Rv : 500*q
Sv, Iv, Rv -> : 0.1 each
-> B : 30*I
B -> : 0.5*B
N = S + I + R
Nv = Sv + Iv + Rv
a = 0.15
c = 0.05
v = 0.02
w = 1e-6
p = 0
q = 0
S(0) = 1000
I(0) = 5
Sv(0) = 5000
Iv(0) = 20
B(0) = 300
"""
MODELS = {bite: km.parse(TWO_HOSTS.format(bite=bite, season="")) for bite in ("N", "1000", "N + 200", "N + Nv/9")}
CLOSED = """
S -> I : 0.0004*S*Iv
I -> R : 0.2*I
Sv -> Iv : 0.0004*Sv*I
Iv -> : 0.1*Iv
S(0) = 500
I(0) = 2
Sv(0) = 3000
Iv(0) = 10
until: 400
"""


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.sampled_from(sorted(MODELS)), st.floats(0.15, 0.5), st.floats(0, 0.3), st.floats(0, 0.15))
def test_making_that_share_of_one_host_immune_brings_r0_to_1(bite, a, c, v):
    model = MODELS[bite].set(a=a, c=c, v=v)
    r0 = r0_number(model)
    assert r0.herd_immunity == r0.hosts[0].herd_immunity
    for share, found in zip("pq", r0.hosts, strict=True):
        if found.herd_immunity is None:
            assert (found.type_reproduction, found.reason) == (None, "the disease would go on without this host")
            assert r0_number(model.set({share: 1 - 1e-9})).value > 1 - 1e-6
        else:
            assert r0_number(model.set({share: found.herd_immunity})).value == pytest.approx(1)


def test_the_same_holds_under_seasons():
    model = km.parse(TWO_HOSTS.format(bite="N", season="*(1 + 0.9*cos(2*pi*t/10))")).set(c=0.3)
    people, vectors = r0_number(model).hosts
    assert "go on without" in vectors.reason
    assert r0_values(model, {"p": people.herd_immunity}) == pytest.approx([1])


def test_spread_by_a_vector_and_directly():
    equations = "Sh' = mu - (a*Iv + c*Ih)*Sh - mu*Sh\nIh' = (a*Iv + c*Ih)*Sh - g*Ih\n"
    equations += "Sv' = m - a*Ih*Sv - m*Sv\nIv' = a*Ih*Sv - m*Iv\n"
    model = km.parse(
        equations + "mu = 0.001\ng = 0.1\nm = 0.1\na = 0.3\nc = 0.001\nSh(0) = 1\nSv(0) = 1\nIh(0) = 0.001"
    )
    people, vectors = km.analyse(model, algebra=False).to_dict()["hosts"]
    assert (people["compartments"], people["infected"]) == (["Sh", "Ih"], ["Ih"])
    assert (people["type_reproduction"], people["herd_immunity"]) == pytest.approx((9.01, 1 - 1 / 9.01))
    assert vectors["type_reproduction"] == pytest.approx(9 / 0.99)


def test_eliminated_susceptibles_have_the_threshold_of_ross_and_macdonald():
    r0 = r0_number(km.parse("x' = 0.6*y*(1 - x) - 0.1*x\ny' = 0.2*x*(1 - y) - 0.3*y\nx(0) = 0.01"))
    assert [host.herd_immunity for host in r0.hosts] == pytest.approx([0.75, 0.75])


@pytest.mark.parametrize(
    "text",
    [
        "-> S : 10\nS -> I : 0.002*S*I\n-> I : 0.05*I\nS, I -> : 0.1 each\nnew: a, b",
        "S' = 10 - 0.1*S - 0.002*S*V\nI' = 0.002*S*V - 0.5*I\nV' = 50*I - V - 0.002*S*V\ninfected: I, V",
    ],
    ids=["from mother to child", "absorbed virus"],
)
def test_no_threshold_is_given_where_immunity_does_not_act_in_proportion(text):
    text = text.replace("S*I\n", "S*I as a\n").replace("0.05*I", "0.05*I as b")
    (only,) = r0_number(km.parse(f"{text}\nS(0) = 100\nI(0) = 1")).hosts
    assert only.type_reproduction > 1
    assert only.herd_immunity is None
    assert "in proportion" in only.reason


def test_counts_are_of_the_first_host():
    def rates(_, x):
        people, vectors = 0.0004 * x[0] * x[3], 0.0004 * x[2] * x[1]
        return [-people, people - 0.2 * x[1], -vectors, vectors - 0.1 * x[3]]

    truth = solve_ivp(rates, (0, 400), [500, 2, 3000, 10], rtol=1e-10, atol=1e-10, t_eval=np.arange(0, 400, 0.01)).y
    model, infections = km.parse(CLOSED), 500 - truth[0, -1]
    assert km.simulate(model).infections == pytest.approx(infections, rel=1e-5)
    assert km.analyse(model, algebra=False).epidemic.attack_rate == pytest.approx(infections / 500, rel=1e-5)
    base = km.compare(model, {"Sv(0)": 1000}).scenarios[0].option.totals
    assert (base.cases, base.peak, base.population) == pytest.approx((infections + 2, truth[1].max(), 502), rel=1e-4)


def test_an_outbreak_is_counted_in_the_first_host_and_ends_with_the_last():
    many = km.ensemble(km.parse(CLOSED), runs=20, seed=1)
    assert (many.infections == 500 - many["S"][:, -1]).all()
    assert (many.infected == many["I"]).all()
    assert km.outbreak(many).threshold == round(502 ** (2 / 3))
    assert ((many["I"] + many["Iv"] > 0) == (many.time < many.extinction[:, None])).all()


def test_bacteria_are_not_infected_people():
    equations = "S' = n*(10000 - S) - S*B/(1e6 + B)\nI' = S*B/(1e6 + B) - 0.2*I\nB' = 10*I - 0.33*B\n"
    found = km.analyse(km.parse(equations + "n = 0.0001\nS(0) = 10000\nI(0) = 1"), algebra=False)
    k = 0.33e6 / 10  # the cases whose bacteria halve the force of infection
    assert math.isclose(found.long_run.low, 0.0001 * (10000 - 0.2 * k) / (0.2 * 1.0001), rel_tol=1e-4)
