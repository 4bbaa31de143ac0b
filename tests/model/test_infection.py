"""The rules that infer the infected and the new infections, on the models of the manual's tables."""

from pathlib import Path

import pytest

import kermack as km

PAGE = (Path(__file__).parents[2] / "docs" / "infected.md").read_text(encoding="utf-8")
ROWS = [line.replace("`", "").split(" | ") for line in PAGE.splitlines() if line.startswith("| ") and "`" in line]


def test_the_tables_were_found():
    assert len(ROWS) >= 24


@pytest.mark.parametrize(("text", "infected", "new"), [row[1:] for row in ROWS])
def test_the_infected_and_the_new_infections(text, infected, new):
    model = km.parse(text.replace("<br>", "\n"))
    assert (", ".join(model.infected) or "none") == infected
    assert (", ".join(str(model.flows[position]) for position in model.new_infections) or "none") == new.rstrip(" |")


def test_a_lumped_move_in_equations_is_no_new_infection():
    """The loss `b*I` and the gain `r*I` cannot be matched, so the move back from I to E arrives from the outside."""
    model = km.parse("S' = -S*I\nE' = S*I - a*E + r*I\nI' = k*E - b*I\na = 3\nb = 2\nk = 1\nr = 0.5")
    assert "-> E" in map(str, model.flows)
    assert [str(model.flows[position]) for position in model.new_infections] == ["S -> E"]
