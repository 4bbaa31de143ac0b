"""The words for regime maps and orbit diagrams."""

import numpy as np

from kermack.analysis.results.bifurcation import OrbitDiagram
from kermack.views.results.bifurcation.words import _orbits


def test_a_map_prints_the_threshold_of_each_row(kermack):
    """In the SIS model the disease stays where beta exceeds gamma."""
    with open("m.epi", "w") as file:
        file.write("S -> I : beta*S*I\nI -> S : gamma*I\nbeta = 1\ngamma = 1\nS(0) = 0.9\nI(0) = 0.1\n")
    out = kermack("bifurcate", "m.epi", "--vary", "beta=0.5:4", "--vary", "gamma=1:3:9").out
    rows = [" ".join(line.split()) for line in out.splitlines() if "|" in line]
    assert rows == [f"{gamma:g} dies out | {gamma:g} | endemic" for gamma in np.linspace(3, 1, 9)]
    assert "Endemic: one endemic state is stable" in out


def test_an_orbit_diagram_says_where_runs_are_chaotic_and_where_starts_disagree():
    """Of three values with two starts each: both annual; annual and biennial; both chaotic."""
    turns = np.array([[1, 1], [1, 2], [0, 0]])
    orbits = OrbitDiagram(
        values=np.array([0.1, 0.2, 0.3]),
        strobed=np.ones((3, 2, 4)),
        turns=turns,
        lyapunov=np.where(turns, -0.1, 0.1),
        is_chaotic=turns == 0,
        cycles=1000,
    )
    assert _orbits("season", orbits) == [
        "Runs are still chaotic after 1,000 cycles at 1 of 3 values, with season = 0.3.",
        "Different starts end differently at 1 of 3 values, with season = 0.2.",
    ]
