"""A result is worded once, as a report's blocks; the terminal prints those same blocks, with plain mathematics."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

from kermack.views.render.blocks import (
    Block,
    Formula,
    Heading,
    Items,
    Math,
    Paragraph,
    Section,
    Table,
    Text,
    numeric_columns,
    pieces,
    sides,
)
from kermack.views.render.console import print_table, say
from kermack.views.render.output import MISSING, console, readable
from kermack.views.render.words import printable


def print_sections(sections: Sequence[Section]) -> None:
    """The answers first, and then each section that has more to say."""
    say()
    for section in sections:
        for answer in section.summary:
            say(_flat(answer))
    for section in sections:
        if section.blocks:
            print_blocks([Heading(section.title.upper()), *section.blocks])


def print_blocks(blocks: Iterable[Block]) -> None:
    """Pictures are left out, and a table stands between blank lines."""
    previous = None
    for block in blocks:
        if isinstance(block, Table) and not block.rows:
            continue
        if isinstance(block, Heading) or (not isinstance(previous, Heading) and Table in (type(block), type(previous))):
            say()
        _print(previous := block)


def _print(block: Block) -> None:
    match block:
        case Paragraph():
            say(_flat(block.text), "yellow" if block.caution else "")
        case Heading():
            say(block.text, "bold")
        case Formula():
            for left, right in sides(block):
                opening = f"{left} = " if left else ""
                _print_whole(opening + right.replace("\n", "\n" + " " * (len(opening) + 4)))
        case Items():
            for item in block.items:
                _print_whole(_flat(item))
        case Table():
            _print_table(block)


def _print_whole(formula: str) -> None:
    """Unbroken, so that it can be copied."""
    console().print(f"    {printable(formula)}", soft_wrap=True)


def _print_table(table: Table) -> None:
    cells = [[_cell(cell) for cell in row] for row in table.rows]
    kept = [i for i in range(len(table.header)) if any(row[i] not in ("", MISSING) for row in cells)]
    numeric = numeric_columns(table) | {i for i in kept if any(isinstance(row[i], Real) for row in table.rows)}
    if table.caption:
        say(_flat(table.caption), "bold")
    left = min((k for k, i in enumerate(kept) if i in numeric), default=1)
    print_table([_flat(table.header[i]) for i in kept], [[row[i] for i in kept] for row in cells], left)


def _cell(cell: Any) -> str:
    if isinstance(cell, Real):
        return MISSING if math.isnan(cell) else readable(float(cell))
    return MISSING if cell is None else _flat(cell)


def _flat(text: Text) -> str:
    return "".join(piece.latex if isinstance(piece, Math) else piece for piece in pieces(text))
