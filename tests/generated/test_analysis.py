"""The analysis of a drawn model is the oracle's, in any spelling and from any start in the same basin."""

import numpy as np
import pytest
from hypothesis import assume, note

import kermack as km
from kermack.analysis.r0.reproduction_number import r0_number, r0_values

from generated.examples import on_drawn_models
from generated.models import draw
from generated.oracle import Oracle
from generated.spellings import Spelling


def case(random, stays=0.2):
    drawn = draw(random, stays)
    oracle = Oracle(drawn, r0=drawn.between(0.4, 6))
    spelling = Spelling(drawn, random)
    note(spelling.text)
    return oracle, spelling, km.parse(spelling.text)


def state_of(spelling, named):
    return np.array([named[spelling.names[name]] for name in spelling.drawn.start]) / spelling.size


@on_drawn_models(1)
def test_r0_is_taken_for_the_infected_at_the_state_that_the_uninfected_go_to(random):
    oracle, spelling, model = case(random)
    r0 = r0_number(model)
    assert set(model.infected) == spelling.named(oracle.drawn.infected)
    assert r0.value == pytest.approx(oracle.r0, rel=1e-6)
    assert state_of(spelling, r0.state) == pytest.approx(oracle.disease_free, rel=1e-6, abs=1e-6)


@on_drawn_models(0.4)
def test_with_a_compartment_eliminated_r0_is_the_same_or_the_doubt_is_told(random):
    drawn = draw(random, births=("closed", "balanced"))
    people = drawn.hosts[0]
    gone = random.choice([name for name in people if name not in drawn.infected])
    total = drawn.parameter("total", 1, 1, time=0, size=1)
    drawn.values[total] = sum(drawn.start[name] for name in people)
    oracle = Oracle(drawn, r0=drawn.between(0.4, 6))
    spelling = Spelling(drawn, random, {gone: total - sum(name for name in people if name != gone)})
    note(spelling.text)
    r0 = r0_number(km.parse(spelling.text))
    if r0.value is None:
        assert "infected:" in r0.reason
        return
    assert (r0.value > 1) == (oracle.r0 > 1) or "name all the infected" in r0.note
    assert r0.value == pytest.approx(oracle.r0, rel=1e-6) or "guess" in r0.note


@on_drawn_models(0.4)
def test_r0_over_a_sweep_of_starts_and_values_is_the_oracles(random):
    oracle, spelling, model = case(random)
    drawn = oracle.drawn
    parameter, S = random.choice(list(drawn.values)), drawn.hosts[0][0]
    factors, value, start = np.array([[1, 0.9, 1.1], [1, 0.01, 1.2]]), drawn.values[parameter], drawn.start[S]
    expected = []
    for on_value, on_start in factors.T:
        drawn.values[parameter], oracle.start[oracle.names.index(S)] = value * on_value, start * on_start
        vars(oracle).pop("disease_free")
        expected.append(oracle.r0)
    names = spelling.names[parameter], f"{spelling.names[S]}(0)"
    varied = {name: model.values[name] * row for name, row in zip(names, factors, strict=True)}
    assert r0_values(model, varied) == pytest.approx(expected, rel=1e-6)


@on_drawn_models(0.4)
def test_each_host_has_the_oracles_threshold(random):
    oracle, spelling, model = case(random)
    found = {frozenset(host.compartments): each for host, each in zip(model.hosts, r0_number(model).hosts, strict=True)}
    assert set(found) == {frozenset(spelling.named(host)) for host in oracle.drawn.hosts}
    for host in oracle.drawn.hosts:
        threshold, expected = found[frozenset(spelling.named(host))], oracle.herd_immunity(host)
        if expected:
            assert threshold.type_reproduction == pytest.approx(1 / (1 - expected), rel=1e-5)
        if {"Beddington", "vertical"} & oracle.drawn.features and host is oracle.drawn.hosts[0]:
            expected = None  # infection is not proportional to the susceptible
        assert threshold.herd_immunity == (expected and pytest.approx(expected, rel=1e-5))


@on_drawn_models(0.2)
def test_an_analysis_agrees_with_itself_and_ends_where_the_oracle_does(random):
    oracle, spelling, model = case(random)
    drawn, found = oracle.drawn, km.analyse(model, algebra=False)
    assume(abs(oracle.r0 - 1) > 0.02)
    assert not found.disagreements
    for equilibrium in found.equilibria:
        x = state_of(spelling, equilibrium.state)
        assert abs(oracle.change @ oracle.rates(x)).max() < 1e-7 * oracle.rates(x).max() + 1e-12
    end = None if any(flow.stay for flow in drawn.flows) else oracle.settled(oracle.start, 1)
    if end is not None and found.long_run:
        first = [name for name in drawn.infected if spelling.names[name] in model.hosts[0].compartments]
        cases = end[oracle.positions(first)].sum()
        assert found.long_run.kind == ("settles" if end[oracle.infected].sum() > 1e-6 else "dies-out")
        assert (found.long_run.low or 0) / spelling.size == pytest.approx(cases, rel=1e-4, abs=1e-6)
