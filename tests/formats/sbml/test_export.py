import numpy as np
import pytest

import kermack as km
from kermack.formats.loading import catalogue_names
from kermack.formats.sbml import to_sbml

libsbml = pytest.importorskip("libsbml")

EVENTFUL = """
title: <b>Pulses</b> & triggers
S -> I : β*S*I/N*(1 - 0.5*during(20, 20.5)) as infections
I -> R : I/5
2*R -> S : 1e-5*R^2
at 3.3: S -> V : 0.2*S; S -> V : 0.1*N*(S > 700)
every 7.1 from 10.05 until 30: V -> S : 50
when I > 100: r = 1.2
N = S + I + R + V
β = r/5
r = 3
S(0) = 1000 - I(0)
I(0) = 2
until: 60
"""


def checked(text):
    document = libsbml.readSBMLFromString(text)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    assert [error.getMessage() for error in errors if error.isError() or error.isFatal()] == []
    return [species.getId() for species in document.getModel().getListOfSpecies()]


def course(model, names):
    path = km.simulate(model, model.until, model.until / 10)
    return np.array([path[name] for name in names])


@pytest.mark.parametrize("name", ["eventful", *catalogue_names()])
def test_an_export_is_valid_and_runs_to_the_same_path_elsewhere(name, roadrunner_path):
    model = km.parse(EVENTFUL) if name == "eventful" else km.load(name)
    if model.ages:
        model = model.regridded(10 / model.ages[0].count)
    text, ours = to_sbml(model), course(model, model.compartments)
    ids = checked(text)
    # libroadrunner has no delays, so those are read back by Kermack.
    theirs = course(km.parse(text), ids) if model.has_delays else roadrunner_path(text, model.until, 10, ids)
    np.testing.assert_allclose(theirs, ours, atol=1e-5 * ours.max())


def test_a_model_comes_back_with_what_sbml_has_no_words_for():
    model = km.parse(f"{EVENTFUL}time: week\ninfected: I, R")
    back = km.parse(to_sbml(model))
    assert (back.title, back.time_unit, back.until, back.infected) == (model.title, "week", 60, ("I", "R"))
    assert back.flow_names == ("infections",)
    np.testing.assert_allclose(course(back.set(r=4), "SIRV"), course(model.set(r=4), "SIRV"), atol=1e-4)


def test_convert_goes_both_ways_and_every_command_takes_sbml(kermack, tmp_path):
    there = kermack("convert", "sir", "--set", "beta=2/3", "-o", "sir.xml")
    assert there.status == 0 and "presets" in there.err
    assert kermack("analyse", "sir.xml", "--json").json["r0"]["value"] == pytest.approx(2)
    assert kermack("convert", "sir.xml", "back.epi").status == 0
    assert "S -> I : beta*S*I/N" in (tmp_path / "back.epi").read_text(encoding="utf-8")
    assert kermack("convert", "sir", "-o", "sir.docx").status == 2
