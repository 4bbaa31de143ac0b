import math
import shutil
from pathlib import Path

import pytest

import kermack as km
from kermack import engine, expressions
from kermack.engine.codegen import jit

DECAY = "X -> : 0.731*X\nX(0) = 1"


@pytest.fixture
def fresh(monkeypatch, tmp_path):
    """Runs DECAY as a new process would, and tells how many times it compiled."""
    monkeypatch.setenv("KERMACK_CACHE", str(tmp_path / "cache"))
    compile_ = jit._compile

    def run(**values):
        compiled = []
        monkeypatch.setattr(jit, "_loaded", {})
        monkeypatch.setattr(jit, "_compile", lambda text: compiled.append(text) or compile_(text))
        model = km.parse(DECAY)
        for start in (1, 5):
            assert km.simulate(model.set({"X(0)": start}), 1)["X"][-1] == pytest.approx(start * math.exp(-0.731))
        return len(compiled)

    return run


def test_a_model_compiles_once_whatever_its_values(fresh):
    assert [fresh(), fresh()] == [1, 0]


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-200], lambda b: b[:99] + bytes(500) + b[599:]])
def test_a_damaged_cache_only_costs_time(fresh, tmp_path, damage):
    fresh()
    (file,) = (tmp_path / "cache").glob("*.kernel")
    file.write_bytes(damage(file.read_bytes()))
    assert [fresh(), fresh()] == [1, 0]


def test_a_cache_that_cannot_be_written_only_costs_time(fresh, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert [fresh(), fresh()] == [1, 1]


def test_a_change_to_any_file_of_the_engine_or_of_expressions_changes_the_key(monkeypatch, tmp_path):
    assert [Path(package.__file__).parent for package in (engine, expressions)] == jit._SOURCES
    caches = shutil.ignore_patterns("__pycache__")
    copies = [shutil.copytree(source, tmp_path / source.name, ignore=caches) for source in jit._SOURCES]
    monkeypatch.setattr(jit, "_SOURCES", copies)
    files, keys = list(tmp_path.rglob("*.py")), {jit._environment_digest.__wrapped__()}
    for file in files:
        file.write_bytes(file.read_bytes() + b"\n")
        keys.add(jit._environment_digest.__wrapped__())
    assert {file.parent.name for file in files} >= {"engine", "codegen", "ode", "stochastic", "expressions"}
    assert len(keys) == len(files) + 1
