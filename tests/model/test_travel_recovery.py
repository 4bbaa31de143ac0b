"""Travel written in equations, against the flows and the next-generation matrix that NumPy gives."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings, strategies as st

import kermack as km
from kermack.analysis.r0.reproduction_number import r0_number
from kermack.expressions import evaluate

SIS = """
groups r: table("m.csv")
M[r, r] = table("m.csv")
S[r]' = mu*100 - mu*S[r] - b[r]*S[r]*I[r]/(S[r] + I[r]) + 0.2*I[r] + {S}
I[r]' = b[r]*S[r]*I[r]/(S[r] + I[r]) - (0.2 + mu)*I[r] + {I}
b[r] = 0.3
b[r0] = 0.9
mu = 0.01
k = 1
S[r](0) = 100
"""
SPELLINGS = [
    "sum(M[q, r]*X[q] for q in r) - M[r, *]*X[r]",
    "sum(k*M[q, r]*X[q] for q in r) - sum(k*M[r, q]*X[r] for q in r)",
    "k*sum(M[q, r]*X[q] - M[r, q]*X[r] for q in r)",
    "2*(1 - k/2)*(sum(M[q, r]*X[q] for q in r) - X[r]*sum(M[r, q] for q in r))",
]


def read(folder, travel, spelling):
    names = [f"r{i}" for i in range(len(travel))]
    rows = [["r", *names], *([name, *map(str, row)] for name, row in zip(names, travel.tolist(), strict=True))]
    (folder / "m.csv").write_text("\n".join(map(",".join, rows)))
    return km.parse(SIS.format(S=spelling.replace("X", "S"), I=spelling.replace("X", "I")), folder=folder)


@pytest.mark.parametrize("spelling", SPELLINGS)
@settings(max_examples=4, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.sampled_from([4, 10]), st.sampled_from([0.3, 1]))
def test_each_link_is_a_flow_whatever_the_diagonal(tmp_path_factory, spelling, seed, size, density):
    random = np.random.default_rng(seed)
    travel = random.uniform(0.02, 0.1, (size, size)) * (random.random((size, size)) < density)
    model, found = read(tmp_path_factory.mktemp("travel"), travel, spelling), np.zeros((size, size))
    for flow in model.flows:
        if flow.source and flow.target and flow.source[0] == flow.target[0] == "I":
            found[int(flow.source[3:-1]), int(flow.target[3:-1])] += evaluate(flow.rate, {"k": 1, flow.source: 1})
    assert found == pytest.approx(travel - np.diag(travel.diagonal()))
    assert sum(not (flow.source and flow.target) for flow in model.flows) == 3 * size  # births and deaths


def test_arrivals_are_no_new_infections(tmp_path):
    travel = np.random.default_rng(0).uniform(0.02, 0.1, (9, 9))
    F, V = np.diag([0.9, *[0.3] * 8]), np.diag(0.21 + travel.sum(1)) - travel.T
    expected = abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max()
    assert r0_number(read(tmp_path, travel, SPELLINGS[2])).value == pytest.approx(expected)
