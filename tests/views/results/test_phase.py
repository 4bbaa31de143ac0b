from pathlib import Path

import numpy as np
import pytest

import kermack as km
from kermack.analysis.epidemic.phase_portrait import portrait, usual_axes


def points(line, *names):
    return np.array([line[name] for name in names])


def test_nullclines_region_and_equilibria_of_the_endemic_model(kermack):
    found = kermack("phase", "sir-vital", "--json", "--plot", "p.png").json
    beta, gamma, mu = 1 / 4, 1 / 10, 1 / 20
    ((S, I),) = (points(line, "S", "I") for line in found["nullclines"]["S"])
    assert pytest.approx(mu / (mu + beta * I), abs=1e-3) == S
    edge, upright = (points(line, "S", "I") for line in found["nullclines"]["I"])
    assert not edge[1].any()
    assert upright[0] == pytest.approx((gamma + mu) / beta)
    assert found["region"] == [{"weights": {"S": 1, "I": 1}, "most": pytest.approx(1)}]
    assert [(one["stable"], one["state"]["S"]) for one in found["equilibria"]] == [
        (False, pytest.approx(1)),
        (True, pytest.approx(0.6)),
    ]
    assert len(found["trajectories"]) == 9
    for S, I in (points(path, "S", "I") for path in found["trajectories"]):
        assert (S + I).max() <= 1 + 1e-6
        assert (S[-1], I[-1]) == pytest.approx((0.6, 2 / 15), abs=0.01)


def test_every_path_belongs_to_the_same_model_though_its_size_follows_the_start():
    model = km.parse("S -> I : 2*S*I/N\nI -> R : I\nN = 2*S(0)\nS(0) = 99\nI(0) = 9\nuntil: 9")
    found = portrait(model, [["S", "I"]])
    assert len(found.paths) > 4
    for S, I in map(np.transpose, found.paths):
        assert np.ptp(S + I - 99 * np.log(S)) < 1e-4
    assert np.sort(found.marks[0].ends, axis=0) == pytest.approx(np.array([[0, 0], [108, 0]]), abs=1e-6)


def test_a_projection_has_no_nullclines(kermack):
    found = kermack("phase", "seir-vital", "--json").json
    assert (found["closed"], found["nullclines"]) == (False, {})
    assert "projection from 3 dimensions" in kermack("phase", "seir-vital").out


def test_a_total_that_births_keep_closes_the_plane():
    model = km.load("sirs-vital")
    found = portrait(model, usual_axes(model), starts=0)
    (S, I), rate, value = found.grid[20, 30], found.rates[20, 30, 0], model.values
    assert rate == pytest.approx(value["mu"] * (1e6 - S) + value["omega"] * (1e6 - S - I) - value["beta"] * S * I)


def test_one_dimension_gives_a_phase_line():
    model = km.load("sis")
    found = portrait(model, usual_axes(model))
    assert found.axes == ("I",)
    assert found.rates == pytest.approx(0.25e-3 * (1e4 - found.grid) * found.grid - 0.7 * found.grid, abs=1e-6)


def test_three_dimensions_keep_the_population(kermack):
    paths = kermack("phase", "sirs", "--axes", "S,I,R", "--json", "--plot", "p.svg").json["trajectories"]
    assert len(paths) > 4
    assert all(points(path, "S", "I", "R").sum(0) == pytest.approx(1e6) for path in paths)
    assert Path("p.svg").exists()


@pytest.mark.parametrize(("name", "why"), [("flu-campaign", "depend on time"), ("sirs-delay", "delay")])
def test_a_model_with_a_clock_or_a_memory_shows_only_its_own_run(kermack, name, why):
    found = kermack("phase", name, "--json").json
    assert (len(found["trajectories"]), found["nullclines"]) == (1, {})
    assert why in found["notes"][0]
