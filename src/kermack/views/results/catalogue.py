"""The list of models that ship with Kermack."""

from collections.abc import Sequence
from typing import Any

from kermack.model import Model
from kermack.views.render.console import print_table, say


def entry_json(model: Model) -> dict[str, Any]:
    """A model's entry in the list, as JSON."""
    return {
        "name": model.name,
        "title": model.title,
        "description": model.description,
        "credit": model.credit or None,
        "time_unit": model.time_unit or None,
        "compartments": model.overview,
        "presets": dict(model.presets),
    }


def print_catalogue(models: Sequence[Model]) -> None:
    if not models:
        say("No model in the catalogue speaks of that. `kermack list` shows them all.")
        return
    print_table(["name", "model", "presets"], [[m.name, m.title, ", ".join(m.presets)] for m in models], left=3)
    say()
    say(f"Try: kermack show {models[0].name}, and then run, analyse or report in place of show.", "dim")
