"""A Model cannot be changed, and its mappings still serve as dictionaries."""

import copy
import dataclasses
import json
import operator
import pickle
from collections.abc import Mapping

import pandas as pd
import pytest

import kermack as km

TEXT = """
groups g: u, v
ages a: 0 to 80 in 8 cells
S[g] -> I[g] : force*S[g] as cases
I[g] -> R : 0.2*I[g]
-> P[0] : 10
stages R: 2
R -> : 0.1*R
force = beta*sum(I)
beta = 0.5
S[g](0) = 1
[mild]
beta = 0.3
"""
MAPPINGS = {"values", "parameters", "starts", "constants", "formulas", "definitions", "equations"}
MAPPINGS |= {"totals", "groups", "hidden", "presets", "ages.cells"}
COPIES = {
    "parsed": lambda model: model,
    "set": lambda model: model.set(beta=0.6),
    "preset": lambda model: model.preset("mild"),
    "regridded": lambda model: model.regridded(2),
    "pickled": lambda model: pickle.loads(pickle.dumps(model)),
    "copied": copy.copy,
    "deep-copied": copy.deepcopy,
}
CHANGES = [
    lambda mapping, key: operator.setitem(mapping, key, 5),
    operator.delitem,
    lambda mapping, key: operator.ior(mapping, {key: 5}),
    lambda mapping, key: mapping.update({key: 5}),
    lambda mapping, key: mapping.setdefault("new", 5),
    lambda mapping, key: mapping.pop(key),
    lambda mapping, key: mapping.popitem(),
    lambda mapping, key: mapping.clear(),
]


def containers(thing, path):
    """Each mapping, list and set at or below `thing`."""
    if isinstance(thing, Mapping | list | set):
        yield path, thing
    if dataclasses.is_dataclass(thing):
        for field in dataclasses.fields(thing):
            yield from containers(getattr(thing, field.name), f"{path}.{field.name}")
    elif isinstance(thing, Mapping | tuple):
        for part in thing.values() if isinstance(thing, Mapping) else thing:
            yield from containers(part, path)


@pytest.mark.parametrize("made", COPIES)
def test_no_mapping_of_a_model_can_be_changed(made):
    model = COPIES[made](km.parse(TEXT))
    # `start` is a new dictionary each time, and `source` is the parser's own.
    names = [name for name in dir(model) if not name.startswith("_") and name not in ("start", "source")]
    found = [pair for name in names for pair in containers(getattr(model, name), name)]
    assert {path for path, _ in found} >= MAPPINGS
    for _, mapping in found:
        before = dict(mapping)
        for change in CHANGES:
            with pytest.raises(TypeError, match=r"model\.set"):
                change(mapping, next(iter(before)))
        assert mapping == before


def test_neither_the_model_nor_its_parts_take_assignments():
    model = km.parse(TEXT)
    for owner, name in (
        (model, "values"),
        (model, "until"),
        (model.parameters["beta"], "value"),
        (model.flows[0], "rate"),
    ):
        with pytest.raises(AttributeError):
            setattr(owner, name, 5)


@pytest.mark.parametrize("copied", [dict, copy.copy, copy.deepcopy, lambda values: values.copy(), lambda v: v | {}])
def test_a_copy_of_the_values_is_the_users_own(copied):
    model = km.parse(TEXT)
    values, start = copied(model.values), model.start
    values["beta"] = start["S[u]"] = 5
    assert (model.values["beta"], model.start["S[u]"]) == (0.5, 1)
    assert model.set({"beta": values["beta"]}).values["beta"] == 5


def test_the_values_go_to_json_pickle_and_pandas():
    values, expected = km.parse("I -> : k*I\nk = 0.5\nI(0) = 2").values, {"k": 0.5, "I(0)": 2.0}
    assert json.loads(json.dumps(values)) == pickle.loads(pickle.dumps(values)) == expected
    assert pd.Series(values).to_dict() == pd.DataFrame([values]).iloc[0].to_dict() == expected


@pytest.mark.parametrize("made", ["pickled", "deep-copied"])
def test_a_copied_model_is_equal_and_can_be_rebuilt(made):
    model = km.parse(TEXT)
    copied = COPIES[made](model)
    assert copied == model and hash(copied) == hash(model)
    assert copied.preset("mild").values["beta"] == 0.3


@pytest.mark.parametrize("fineness", [0, -1, 0.1, 1e9, float("nan")])
def test_a_grid_that_cannot_be_made_is_refused(fineness):
    with pytest.raises(km.InputError, match="`a` cannot be cut into"):
        km.parse(TEXT).regridded(fineness)


def test_stages_lists_the_staged_compartments_and_not_the_age_cells():
    text = "groups g: a, b\nages x: 0 to 1 in 8 cells\nP[x] -> : 1 each\nI[g] -> R[g] : 1 each\nstages I: 2"
    assert km.parse(text).stages == {"I[a]": ("I[a].1", "I[a].2"), "I[b]": ("I[b].1", "I[b].2")}
    assert km.load("sir").stages == {}
