"""A result is worded once, as a report's blocks; the terminal prints those same blocks."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from kermack.model import Model
from kermack.views.output import readable
from kermack.views.sections import Block, Heading, Paragraph, Picture, Section, Table
from kermack.views.terminal import print_table, say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MISSING = "-"
EFFECTS = {"case": "case averted", "qaly": "QALY"}


def shown(value: float | None, digits: int = 4) -> str:
    return MISSING if value is None or math.isnan(value) else readable(value, digits)


def percent(share: float) -> str:
    """Never 0% or 100% for what is only close to it."""
    if math.isnan(share):
        return MISSING
    if 0 < share < 0.0005 or 0.9995 <= share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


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


def print_blocks(blocks: Iterable[Block]) -> None:
    previous = None
    for block in blocks:
        if isinstance(block, Paragraph):
            if previous is not None and not isinstance(previous, Paragraph | Heading):
                say()
            say(str(block.text))
        elif isinstance(block, Heading):
            say()
            say(block.text, "bold")
        elif isinstance(block, Table) and block.rows:
            say()
            if block.caption:
                say(block.caption, "bold")
            rows = [[cell if isinstance(cell, str) else shown(cell) for cell in row] for row in block.rows]  # type: ignore[arg-type]
            print_table([str(title) for title in block.header], rows)
        previous = block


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
