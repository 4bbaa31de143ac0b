import numpy as np
import pytest

import kermack as km
from kermack.analysis.epidemic.phase_portrait import phase

SIR = "S -> I : 2*S*I\nI -> R : I\nS(0) = 0.99\nI(0) = 0.01\n"


def test_every_path_in_the_table_keeps_the_first_integral():
    portrait = phase(km.parse(SIR), starts=3)
    table = portrait.to_pandas()
    assert portrait.axes == ("S", "I") and portrait.warnings == ()
    assert len(table.groupby("path")) == 4
    for _, path in table.groupby("path"):
        assert np.ptp(path.I + path.S - np.log(path.S) / 2) < 1e-5


def test_one_axis_may_be_a_plain_name_and_has_the_logistic_rate():
    portrait = phase(km.parse(SIR.replace("I -> R", "Sick -> S").replace("I", "Sick")), "Sick")
    assert portrait.rates == pytest.approx(portrait.grid * (1 - 2 * portrait.grid), abs=1e-12)


def test_what_is_left_out_is_a_warning():
    portrait = phase(km.parse(SIR.replace("2*", "(2 + cos(t))*")))
    assert len(portrait.paths) == 1 and "depend on time" in portrait.warnings[0]


@pytest.mark.parametrize("wrong", [{"axes": []}, {"axes": ["S", 3]}, {"axes": "I"}, {"starts": 1.5}, {"until": -1}])
def test_wrong_arguments_are_explained(wrong):
    with pytest.raises(km.InputError):
        phase(km.parse(SIR), **wrong)


def test_an_outbreak_has_a_table_of_one_row():
    many = km.ensemble(km.load("sir").set(N=500, I0=1), runs=50, seed=1)
    (row,) = km.outbreak(many, threshold=30).to_pandas().itertuples()
    assert (row.chance, row.runs, row.threshold) == (np.mean(many.infections >= 30), 50, 30)
