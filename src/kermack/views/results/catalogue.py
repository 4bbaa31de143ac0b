"""The list of models that ship with Kermack."""

from collections.abc import Sequence
from typing import Any

from kermack.model import Model
from kermack.views.render.blocks import BLANK, Paragraph, TerminalBlock, TextTable
from kermack.views.render.output import attributes


def entry_json(model: Model) -> dict[str, Any]:
    """A model's entry in the list, as JSON."""
    return {
        **attributes(model, "name", "title", "description"),
        "credit": model.credit or None,
        "time_unit": model.time_unit or None,
        "compartments": model.overview,
        "presets": dict(model.presets),
    }


def catalogue_blocks(models: Sequence[Model]) -> list[TerminalBlock]:
    """A table of the models and their presets, with a command to try next."""
    if not models:
        return [Paragraph("No model in the catalogue speaks of that. `kermack list` shows them all.")]
    table = TextTable(["name", "model", "presets"], [[m.name, m.title, ", ".join(m.presets)] for m in models], left=3)
    hint = f"Try: kermack show {models[0].name}, and then run, analyse or report in place of show."
    return [table, BLANK, Paragraph(hint, style="dim")]
