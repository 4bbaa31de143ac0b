"""Features in pairs. Each model has a plain twin that must behave alike, in every kind of run."""

import numpy as np
import pytest

import kermack as km

PEOPLE = 4000
LINES = {
    "stages": "stages I: 2",
    "stay": "R@ -> S@ after 15",
    "pulse": "at 5.5: S@ -> R@ : 0.4*S@",
    "rounds": "every 10 from 3.5: S@ -> R@ : 0.2*S@",
    "trigger": f"when P > {PEOPLE}/6: beta = 0.3",
    "deaths": "I@, R@ -> S@ : 0.02 each",
}


def written(features, groups=1):
    index, total = ("[g]", "sum(I)") if groups > 1 else ("", "I")
    lines = [f"groups g: 1 to {groups}"] * (groups > 1) + [
        f"S@ -> I@ : beta*S@*P/{PEOPLE}",
        "I@ -> R@ : 0.2 each",
        f"P = {total}\nbeta = 0.5\nuntil: 30",
        f"S@(0) = {0.9 * PEOPLE / groups}\nI@(0) = {0.1 * PEOPLE / groups}",
        *(LINES[feature] for feature in features.split()),
    ]
    return km.parse("\n".join(lines).replace("@", index))


def recovered(model):
    return km.simulate(model, 30, 10)["R"]


@pytest.mark.parametrize("features", ["stages stay", "stay pulse", "rounds trigger"])
def test_identical_groups_are_one_group_and_many_people_follow_the_equations(features):
    expected, grouped = recovered(written(features)), written(features, groups=2)
    np.testing.assert_allclose(recovered(grouped), expected, rtol=1e-5)
    runs = km.ensemble(grouped, until=30, every=10, runs=24, seed=1)
    np.testing.assert_allclose(runs.mean["R"], expected, atol=0.015 * PEOPLE)


@pytest.mark.parametrize("features", ["stay pulse", "stages trigger"])
def test_a_path_survives_a_trip_through_sbml(features):
    pytest.importorskip("libsbml")
    from kermack.formats.sbml import to_sbml

    model = written(features)
    np.testing.assert_allclose(recovered(km.parse(to_sbml(model))), recovered(model), rtol=1e-5)


def test_rounds_of_vaccination_keep_their_r0_through_sbml():
    pytest.importorskip("libsbml")
    from kermack.formats.sbml import to_sbml

    back = km.parse(to_sbml(written("rounds deaths")))
    immune = 0.2 / (1 - 0.8 * np.exp(-0.2))  # just after a round
    mean_susceptible = 1 - immune * (1 - np.exp(-0.2)) / 0.2
    assert km.analyse(back).r0.value == pytest.approx(0.5 / 0.22 * mean_susceptible, rel=1e-5)
