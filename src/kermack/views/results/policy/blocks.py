"""What the views of policy results share."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from kermack.model import Model
from kermack.views.render.blocks import Block, Paragraph, Picture, Section, Table
from kermack.views.render.output import MISSING, readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EFFECTS = {"case": "case averted", "qaly": "QALY"}


def shown(value: float | None, digits: int = 4) -> str:
    return MISSING if value is None or math.isnan(value) else readable(value, digits)


def money(model: Model, amount: float) -> str:
    return f"{shown(amount)} {model.economics.currency}".strip()


def in_currency(model: Model, label: str) -> str:
    return f"{label} ({model.economics.currency})" if model.economics.currency else label


def table_of(header: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = "") -> Table:
    """Without the rows and columns that hold nothing."""

    def known(cell: Any) -> Any:
        return None if isinstance(cell, float) and math.isnan(cell) else cell

    cells = [[known(cell) for cell in row] for row in rows]
    cells = [row for row in cells if any(cell is not None for cell in row[1:])]
    kept = [i for i in range(len(header)) if any(row[i] is not None for row in cells)]
    return Table([header[i] for i in kept], [[row[i] for i in kept] for row in cells], caption)


@dataclass(frozen=True)
class View:
    """Every way to show one kind of result. `figure` takes a title too, and `caption` says what it shows."""

    title: str
    json: Callable[[Any], Any]
    blocks: Callable[[Any], Sequence[Block]]
    figure: Callable[[Any, str], "Figure"]
    caption: Callable[[Any], str]
    references: Callable[[Any], Sequence[str]] = lambda _: ()

    def section(self, result: Any) -> Section:
        picture = Picture(self.figure(result, ""), self.caption(result))
        return section_of(self.title, self.blocks(result), picture, result.warnings, self.references(result))


def section_of(
    title: str, blocks: Sequence[Block], picture: Picture, cautions: Iterable[str], references: Sequence[str] = ()
) -> Section:
    """The opening paragraphs, the figure, and then the tables. The first paragraph is the summary."""
    words = next((i for i, block in enumerate(blocks) if not isinstance(block, Paragraph)), len(blocks))
    told = [Paragraph(text, caution=True) for text in cautions]
    summary = [block.text for block in blocks[:1] if isinstance(block, Paragraph)]
    return Section(title, [*blocks[:words], *told, picture, *blocks[words:]], summary, references)
