"""What every command has in common."""

import math

import pytest
import typer

from kermack.cli import application
from kermack.views.render.blocks import Paragraph, Table
from kermack.views.render.html import text_html
from kermack.views.render.output import percent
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
