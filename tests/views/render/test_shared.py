"""What every command has in common."""

import math
import sys
import threading
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
import typer

from kermack.cli import application
from kermack.views.render import progress
from kermack.views.render.blocks import Paragraph, Table
from kermack.views.render.html import text_html
from kermack.views.render.output import percent, strict
from kermack.views.render.terminal import print_blocks


def test_every_command_takes_the_shared_flags():
    for name, command in typer.main.get_command(application()).commands.items():
        spellings = {spelling for option in command.params for spelling in option.opts}
        assert {"--preset", "--set", "--json"} <= spellings, name
        assert ("--out" in spellings) == ("-o" in spellings), name


def test_list_keeps_the_models_that_have_a_preset(kermack):
    names = [model["name"] for model in kermack("list", "1918", "--preset", "autumn", "--json").json["models"]]
    assert names == ["spanish-flu"]
    assert kermack("list", "1918", "--preset", "winter").status == 2


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0%"), (1e-9, "under 0.001%"), (0.05251, "5.25%"), (0.9975, "99.75%"), (0.99996, "99.996%"), (1, "100%")],
)
def test_a_percentage_is_never_rounded_to_none_or_all(share, text):
    assert percent(share) == text


def test_a_printed_table_drops_only_the_empty_column(capsys):
    rows = [["`a`", 1234.5, None, 2], ["b", math.nan, None, 3]]
    print_blocks([Paragraph("Before."), Table(["name", "x", "y", "z"], rows), Paragraph("After.")])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines == ["Before.", "", "name x z", "`a` 1,234 2", "b - 3", "", "After."]


def test_a_negative_number_keeps_its_sign_on_a_page():
    assert (
        text_html("From -3 (-4), season-2011, 1e-05, `x -1`") == "From −3 (−4), season-2011, 1e-05, <code>x -1</code>"
    )


def test_records_formulas_and_complex_numbers_become_json():
    @dataclass
    class Linearisation:
        jacobian: sp.Matrix
        eigenvalues: np.ndarray

    x = sp.Symbol("x")
    assert strict([Linearisation(sp.Matrix([[x**2, 0]]), np.array([1 + 2j, complex(math.inf, 0)]))]) == [
        {"jacobian": [["x^2", "0"]], "eigenvalues": [{"re": 1, "im": 2}, {"re": None, "im": 0}]}
    ]


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_is_shown_only_once_the_work_has_taken_a_while(is_terminal, monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setenv("TERM", "xterm")
    threads = threading.enumerate()
    with progress.progress_bar("Runs") as tick:
        tick(1, 8)
        assert not capsys.readouterr().err
        clock.monotonic = lambda: 60.0
        tick(3, 8)
    assert ("3/8" if is_terminal else "Runs: 3 of 8") in capsys.readouterr().err
    for thread in set(threading.enumerate()) - set(threads):
        thread.join(5)
        assert not thread.is_alive()
