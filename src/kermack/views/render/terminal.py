"""Blocks printed in a terminal, with mathematics as plain text."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

from kermack.views.render.blocks import (
    BLANK,
    Chart,
    Formula,
    Heading,
    Items,
    Math,
    Paragraph,
    Table,
    TerminalBlock,
    Text,
    TextTable,
    numeric_columns,
    pieces,
    sides,
)
from kermack.views.render.console import print_cells, print_table, say
from kermack.views.render.output import MISSING, console, readable
from kermack.views.render.words import printable


def print_blocks(blocks: Iterable[TerminalBlock]) -> None:
    """Print blocks, leaving out pictures. A `Table` stands between blank lines; a heading or chart follows one."""
    previous = None
    for block in blocks:
        if isinstance(block, Table) and not block.rows:
            continue
        meets_table = Table in (type(block), type(previous)) and not isinstance(previous, Heading)
        if isinstance(block, Heading | Chart) or (meets_table and block is not BLANK):
            say()
        _print(previous := block)


def _print(block: TerminalBlock) -> None:
    match block:
        case Paragraph():
            say(_flat(block.text), "yellow" if block.caution else block.style)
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
        case TextTable():
            print_table(block.header, block.rows, block.left)
        case Chart():
            if block.label:
                say(block.label, "dim")
            print_cells(block.lines)


def _print_whole(formula: str) -> None:
    """Print a formula without wrapping, so that it can be copied."""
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
