"""What release 0.1.0 pickled opens whole, with the tables that the release itself made of it."""

import dataclasses
import io
import json
import os
import pickle
import zipfile
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack import compat

ARCHIVE = zipfile.ZipFile(io.BytesIO((Path(__file__).parent / "pickles" / "0.1.0.zip").read_bytes()))
NAMES = [name.removesuffix(".pickle") for name in ARCHIVE.namelist() if name.endswith(".pickle")]

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the pickles hold POSIX paths")


def opened(name):
    return pickle.loads(ARCHIVE.read(f"{name}.pickle"))


def assert_as_released(table, file):
    released, today = pd.read_csv(io.BytesIO(ARCHIVE.read(file))), pd.read_csv(io.StringIO(table.to_csv()))
    pd.testing.assert_frame_equal(today[released.columns], released, rtol=1e-5)


def records_in(thing):
    seen, pending = set(), [thing]
    while pending:
        if id(item := pending.pop()) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, dict | list | tuple):
            pending += item.values() if isinstance(item, dict) else item
        elif str(type(item).__module__).startswith("kermack") and hasattr(item, "__dict__"):
            pending += vars(item).values()
            if dataclasses.is_dataclass(item):
                yield item


@pytest.mark.parametrize("name", NAMES)
def test_a_released_pickle_opens_whole(name):
    result = opened(name)
    for record in records_in(result):
        fields = {field.name for field in dataclasses.fields(record)}
        assert [field for field in fields if not hasattr(record, field)] == [], type(record)
        assert [key for key in vars(record) if key not in fields and not hasattr(type(record), key)] == [], type(record)
    if f"{name}.csv" in ARCHIVE.namelist():
        assert_as_released(result.to_pandas(), f"{name}.csv")
    if name.startswith("fit"):
        assert_as_released(pd.DataFrame(result.draws(5)), f"{name}.draws.csv")
        if f"{name}.forecast.csv" in ARCHIVE.namelist():
            assert_as_released(result.forecast(2).to_pandas(), f"{name}.forecast.csv")


@pytest.mark.parametrize("name", NAMES)
def test_a_released_pickle_has_what_a_new_result_has(name):
    result = opened(name)
    assert all(isinstance(warning, str) for warning in result.warnings)
    assert pickle.loads(pickle.dumps(result)).to_dict() == json.loads(json.dumps(result.to_dict(), allow_nan=False))


def test_a_released_model_is_built_again_from_its_text_and_its_table():
    model = opened("model").preset("mild").set(n=3)
    assert len(model.compartments) == 2 * (1 + 3 + 1)
    contacts = np.array([[2, 1], [1, 3]])
    expected = 0.3 / 0.5 * 500 / 1000 * np.linalg.eigvalsh(contacts).max()
    assert km.analyse(model, algebra=False).r0.value == pytest.approx(expected)
    with pytest.raises(TypeError, match="cannot be changed"):
        opened("model").parameters["beta"] = 1


def test_every_row_of_the_tables_leads_somewhere():
    for old, new in compat.MODULES.items():
        assert import_module(f"kermack.{old}") and import_module(f"kermack.{new}")
    for path, new in compat.CLASSES.items():
        module, _, name = path.rpartition(".")
        assert getattr(import_module(f"kermack.{module}"), name).__name__ == new


def test_a_module_that_never_was_is_not_found():
    with pytest.raises(ModuleNotFoundError):
        import_module("kermack.analysis.dynamics.nothing")


def test_a_released_sweep_is_not_run_again_with_another_solver():
    with pytest.raises(km.InputError, match="does not name its solver"):
        opened("sweep").to_dict(outcome="peak(I + R)")


def test_a_released_trajectory_keeps_its_peaks_and_its_count_of_infections():
    paths = [result for result in map(opened, NAMES) if isinstance(result, km.Trajectory)]
    assert paths
    for path in paths:
        again = km.simulate(path.model, path.time[-1])
        assert path.infections == pytest.approx(again.infections, rel=1e-4)
        for name, peak in path.peak.items():
            assert peak.value == pytest.approx(again.peak[name].value, rel=1e-4)
