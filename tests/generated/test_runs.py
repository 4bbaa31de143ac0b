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


@on_drawn_models(0.32)
def test_a_run_is_the_oracles_however_few_are_infected(random):
    drawn = draw(random, stays=0.6)
    intervene(drawn)
    oracle = Oracle(drawn, r0=drawn.between(1.2, 6))
    spelling = Spelling(drawn, random)
    note(spelling.text)
    method = "auto" if any(flow.stay for flow in drawn.flows) else random.choice(["auto", "auto", "lsoda"])
    path = km.simulate(km.parse(spelling.text), HORIZON * spelling.time, TIMES[1] * spelling.time, method=method)
    found = np.column_stack([path[spelling.names[name]] for name in drawn.start]) / spelling.size
    expected = oracle.run(TIMES)
    assert found[:, oracle.infected].min() >= 0
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-7 * SIZE)
    np.testing.assert_allclose(found[:, oracle.infected], expected[:, oracle.infected], rtol=1e-4, atol=1e-20)
