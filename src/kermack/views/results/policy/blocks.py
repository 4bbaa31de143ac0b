"""What the views of policy results share."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from kermack.model import Model
from kermack.views.render.blocks import Table
from kermack.views.render.output import MISSING, readable

EFFECTS = {"case": "case averted", "qaly": "QALY"}


def shown(value: float | None, digits: int = 4) -> str:
    """A number rounded for reading, or a dash where there is none."""
    return MISSING if value is None or math.isnan(value) else readable(value, digits)


def money(model: Model, amount: float) -> str:
    """An amount with the model's currency."""
    return f"{shown(amount)} {model.economics.currency}".strip()


def in_currency(model: Model, label: str) -> str:
    return f"{label} ({model.economics.currency})" if model.economics.currency else label


def table_of(header: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = "") -> Table:
    """A table without the rows and columns that hold nothing."""

    def known(cell: Any) -> Any:
        return None if isinstance(cell, float) and math.isnan(cell) else cell

    cells = [[known(cell) for cell in row] for row in rows]
    cells = [row for row in cells if any(cell is not None for cell in row[1:])]
    kept = [i for i in range(len(header)) if any(row[i] is not None for row in cells)]
    return Table([header[i] for i in kept], [[row[i] for i in kept] for row in cells], caption)
