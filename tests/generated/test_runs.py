"""The run of a drawn model with events, windows and fixed stays is the oracle's, in any spelling."""

import numpy as np
from hypothesis import note

import kermack as km

from generated.examples import on_drawn_models
from generated.interventions import HORIZON, intervene
from generated.models import SIZE, draw
from generated.oracle import Oracle
from generated.spellings import Spelling

TIMES = np.linspace(0, HORIZON, 8)


def states(spelling, **options):
    """The rows of Kermack's run, in the drawn model's own units."""
    until = HORIZON * spelling.time
    path = km.simulate(km.parse(spelling.text), until, until / (len(TIMES) - 1), **options)
    return np.column_stack([path[spelling.names[name]] for name in spelling.drawn.start]) / spelling.size


def case(random, stays):
    drawn = draw(random, stays)
    intervene(drawn)
    oracle = Oracle(drawn, r0=drawn.between(1.2, 6))
    spelling = Spelling(drawn, random)
    note(spelling.text)
    return oracle, spelling


@on_drawn_models(0.2)
def test_a_run_is_the_oracles(random):
    oracle, spelling = case(random, stays=0.4)
    method = "auto" if any(flow.stay for flow in oracle.drawn.flows) else random.choice(["auto", "auto", "lsoda"])
    found, expected = states(spelling, method=method), oracle.run(TIMES)
    assert found.min() >= -1e-9 * SIZE <= 0 <= found[:, oracle.infected].min()
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-7 * SIZE)


@on_drawn_models(0.12)
def test_the_infected_of_two_spellings_agree_however_few_they_are(random):
    oracle, spelling = case(random, stays=1)
    other = Spelling(oracle.drawn, random)
    note(other.text)
    one, another = (states(each)[:, oracle.infected] for each in (spelling, other))
    np.testing.assert_allclose(one, another, rtol=1e-4, atol=0)
