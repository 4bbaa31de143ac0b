"""Commands on a machine that fails them, or that writes in a code page."""

import errno
import io
import json
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from xml.etree import ElementTree

import pytest

from kermack import errors
from kermack.cli import main
from kermack.views.render.blocks import Picture, Section
from kermack.views.render.style import new_figure

GREEK = "S -> I : β*S*I/1000\nI -> R : γ*I\nβ = 0.5\nγ = 0.2\nS(0) = 999\nI(0) = 1"
FIT = ("fit", "sir", "data.csv", "--observe", "I=x", "--estimate", "beta")


@pytest.fixture(autouse=True)
def files(kermack):
    Path("greek.epi").write_text(GREEK, encoding="utf-8")
    Path("data.csv").write_text("t,x\n1,2\n2,3\n3,4\n4,7\n5,9\n6,14\n")


@pytest.fixture
def full_disk(monkeypatch):
    """Only .epi files can be saved. Any other fails at the last moment."""
    replace = Path.replace

    def refuse(path, target):
        if target.suffix not in (".epi", ".pdf"):
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refuse)


def made():
    return {path.name for path in Path().iterdir()} - {"greek.epi", "data.csv"}


def test_a_fit_is_shown_and_the_other_files_are_tried(kermack, full_disk):
    outcome = kermack(*FIT, "--draws", "draws.csv", "--out", "course.csv", "--save", "fitted.epi")
    assert outcome.out == kermack(*FIT, "--save", "fitted.epi").out and made() == {"fitted.epi"}
    assert outcome.status and "cannot write draws.csv: No space" in outcome.err and "course.csv" in outcome.err


def test_a_fit_is_shown_though_its_rival_fails(kermack):
    outcome = kermack(*FIT, "--against", "no-such-model")
    assert outcome.status == 2 and "no-such-model" in outcome.err and outcome.out == kermack(*FIT).out


@pytest.mark.parametrize(
    ("words", "name"), [(("run", "sir"), "a.csv"), (("convert", "sir"), "a.xml"), (("report", "sir"), "a.tex")]
)
def test_json_is_printed_and_nothing_is_left_half_written(kermack, full_disk, monkeypatch, words, name):
    figure = Section("A figure", [Picture(new_figure(1, 1), "")])
    monkeypatch.setattr("kermack.reporting.report_sections", lambda *_: [figure])
    monkeypatch.setattr("kermack.cli.background.in_background", nullcontext)
    outcome = kermack(*words, "--json", "--out", name)
    assert outcome.status and f"cannot write {name}" in outcome.err and not made()
    assert json.loads(outcome.out).get("file") is None


@pytest.mark.parametrize("encoding", ["cp1252", "cp932", "ascii"])
def test_redirected_output_is_utf_8(monkeypatch, encoding):
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", out)
        patch.setattr(sys, "stderr", err)
        assert [main(["convert", "greek.epi"]), main(["run", "greek.epi", "--set", "é=1"])] == [0, 2]
    assert {"β", "γ"} <= {element.get("name") for element in ElementTree.fromstring(out.buffer.getvalue()).iter()}
    assert "`é` is not a parameter" in err.buffer.getvalue().decode()


def test_a_redirected_formula_keeps_its_letters(monkeypatch):
    out = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", out)
        assert main(["analyse", "greek.epi"]) == 0
    assert "R0 = β/γ" in out.buffer.getvalue().decode()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_python_adds_no_complaint_of_a_full_standard_output_on_leaving():
    with open("/dev/full", "w") as full:
        done = subprocess.run([sys.executable, "-m", "kermack", "--version"], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 1 and done.stderr.count(b"\n") == 1 and b"standard output" in done.stderr


def test_a_cache_that_arviz_cannot_make_is_named(kermack, monkeypatch):
    pytest.importorskip("emcee")
    Path("arviz.py").write_text("import os; os.makedirs('data.csv/arviz')")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.delitem(sys.modules, "arviz", raising=False)
    outcome = kermack(*FIT, "--intervals", "posterior")
    assert outcome.status == 1 and "data.csv" in outcome.err and "XDG_CACHE_HOME" in outcome.err


class Refusing(io.StringIO):
    def __init__(self, number):
        self.number = number

    def write(self, _):
        raise OSError(self.number, "No room")


@pytest.mark.parametrize("words", [("run", "sir"), ("run", "sir", "--json"), ("convert", "greek.epi"), ("--version",)])
def test_a_full_standard_output_is_named(kermack, monkeypatch, words):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Refusing(errno.ENOSPC))
        outcome = kermack(*words)
    assert (outcome.status, outcome.err) == (1, "Kermack could not go on: standard output: No room\n")


def test_a_reader_that_has_gone_costs_no_file_and_no_word(kermack, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Refusing(errno.EPIPE))
        outcome = kermack("run", "sir", "--json", "--out", "a.csv")
    assert (outcome.status, outcome.err, made()) == (1, "", {"a.csv"})


def test_a_full_standard_error_costs_no_result(kermack, monkeypatch):
    expected = kermack("convert", "sir")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", Refusing(errno.ENOSPC))
        outcome = kermack("convert", "sir")
    assert "Warning" in expected.err and (outcome.status, outcome.out) == (0, expected.out)


@pytest.mark.parametrize(
    ("failure", "told"),
    [
        (MemoryError(), "more memory"),
        (OSError(errno.EMFILE, "Too many open files"), "Too many open files"),
        (PermissionError(errno.EACCES, "Permission denied", "/a/folder"), "/a/folder: Permission denied"),
        (RuntimeError("can't start new thread"), "no more threads"),
        (ImportError("failed to map segment from shared object"), "library could not be loaded"),
        (KeyError("beta"), "a fault of its own"),
    ],
)
def test_the_blame_goes_where_it_belongs(kermack, monkeypatch, failure, told):
    def fail(*_):
        raise failure

    monkeypatch.delenv("KERMACK_DEBUG")
    monkeypatch.setattr("kermack.formats.loading.load", fail)
    outcome = kermack("run", "sir")
    assert outcome.status == 1 and told in outcome.err and ("own" in outcome.err) == isinstance(failure, KeyError)


@pytest.mark.parametrize(
    ("source", "told"),
    [("import os; os.makedirs('data.csv/cache')", "could not start: data.csv"), ("import absent_part", "absent_part")],
)
def test_a_package_that_cannot_start_is_not_called_missing(monkeypatch, source, told):
    Path("fragile.py").write_text(source)
    monkeypatch.syspath_prepend(Path.cwd())
    with pytest.raises(errors.KermackError, match=told):
        errors.require("fragile", "fragile", "Sampling")
    with pytest.raises(errors.InputError, match="not installed"):
        errors.require("absent_package.part", "absent", "Sampling")
