"""Blocks printed in a terminal, with mathematics as plain text."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import rich.table
import rich.text

from kermack.text import printable
from kermack.views.render import blocks
from kermack.views.render.blocks import BLANK, Chart, Heading, Table, TerminalBlock, TextTable, flattened
from kermack.views.render.output import MISSING, console, readable, width


def print_blocks(parts: Iterable[TerminalBlock]) -> None:
    """Print blocks, leaving out pictures. A `Table` stands between blank lines; a heading or chart follows one."""
    previous = None
    for block in parts:
        if isinstance(block, Table) and not block.rows:
            continue
        meets_table = Table in (type(block), type(previous)) and not isinstance(previous, Heading)
        if isinstance(block, Heading | Chart) or (meets_table and block is not BLANK):
            say()
        _print(previous := block)


def say(text: str = "", style: str = "") -> None:
    """Print a paragraph, wrapped between words."""
    out = console()
    for line in rich.text.Text(printable(text)).wrap(out, width()):
        out.print(line.plain.rstrip(), style=style, soft_wrap=True)


def _print(block: TerminalBlock) -> None:
    match block:
        case blocks.Paragraph():
            say(flattened(block.text), "yellow" if block.caution else block.style)
        case blocks.Heading():
            say(block.text, "bold")
        case blocks.Formula():
            for left, right in block.sides:
                opening = f"{left} = " if left else ""
                _print_whole(opening + right.replace("\n", "\n" + " " * (len(opening) + 4)))
        case blocks.Items():
            for item in block.items:
                _print_whole(flattened(item))
        case blocks.Table():
            if block.caption:
                say(block.caption, "bold")
            _print_table(_in_text(block))
        case blocks.TextTable():
            _print_table(block)
        case blocks.Chart():
            _print_chart(block)


def _print_whole(formula: str) -> None:
    """Print a formula without wrapping, so that it can be copied."""
    console().print(f"    {printable(formula)}", soft_wrap=True)


def _print_chart(chart: Chart) -> None:
    if chart.label:
        say(chart.label, "dim")
    out = console()
    for row in chart.lines:
        line = rich.text.Text.assemble(*((printable(text), style) for text, style in row))
        line.rstrip()
        out.print(line, soft_wrap=True)


def _print_table(table: TextTable) -> None:
    """Print a table. In a narrow terminal the columns of words give way, except the first."""
    grid = rich.table.Table(box=None, pad_edge=False, header_style="bold", show_header=any(table.header))
    cells = [[printable(cell) if isinstance(cell, str) else cell for cell in row] for row in table.rows]
    for i, title in enumerate(table.header):
        is_words = i < table.left
        fixed = None if is_words and i else min(40, max(len(cell) for cell in (title, *(row[i] for row in cells))))
        grid.add_column(printable(title), justify="left" if is_words else "right", overflow="fold", width=fixed)
    for row in cells:
        grid.add_row(*row)
    console().print(grid)


def _in_text(table: Table) -> TextTable:
    """The table with its cells as text, and without its empty columns."""
    cells = [[_cell(cell) for cell in row] for row in table.rows]
    kept = [i for i in range(len(table.header)) if any(row[i] not in ("", MISSING) for row in cells)]
    numeric = table.numeric_columns | {i for i in kept if any(isinstance(row[i], Real) for row in table.rows)}
    left = min((k for k, i in enumerate(kept) if i in numeric), default=1)
    return TextTable([flattened(table.header[i]) for i in kept], [[row[i] for i in kept] for row in cells], left)


def _cell(cell: Any) -> str:
    if isinstance(cell, Real):
        return MISSING if math.isnan(cell) else readable(float(cell))
    return MISSING if cell is None else flattened(cell)
