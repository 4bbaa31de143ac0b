"""Sentences and tables for a terminal, whatever it can show."""

import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from kermack.views.render.output import console
from kermack.views.render.words import printable

if TYPE_CHECKING:
    from rich.text import Text

WIDEST = 110


def has_unicode() -> bool:
    """Whether the terminal can show Braille dots, box lines and Greek letters."""
    try:
        "⣿─β▁".encode(sys.stdout.encoding or "utf-8")
    except (UnicodeError, LookupError):
        return False
    return not console().legacy_windows


def width() -> int:
    """The columns that output may fill."""
    return min(console().width, WIDEST)


def say(text: str = "", style: str = "") -> None:
    """Print a paragraph, wrapped between words."""
    from rich.text import Text

    out = console()
    for line in Text(printable(text)).wrap(out, width()):
        out.print(line.plain.rstrip(), style=style, soft_wrap=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence["str | Text"]], left: int = 1) -> None:
    """Print a table. The first `left` columns hold words, and give way in a narrow terminal; the rest hold numbers."""
    from rich.table import Table

    table = Table(box=None, pad_edge=False, header_style="bold", show_header=any(header))
    cells = [[printable(cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
    for i, title in enumerate(header):
        whole = max(len(cell) for cell in (title, *(row[i] for row in cells))) if i >= left or i == 0 else None
        justify = "left" if i < left else "right"
        table.add_column(printable(title), justify=justify, overflow="fold", width=whole and min(whole, 40))  # type: ignore[arg-type]
    for row in cells:
        table.add_row(*row)
    console().print(table)


def print_cells(rows: Iterable[Iterable[tuple[str, str]]]) -> None:
    """Print lines that are made of pieces of text, each with its style."""
    from rich.text import Text

    out = console()
    for row in rows:
        line = Text.assemble(*((printable(text), style) for text, style in row))
        line.rstrip()
        out.print(line, soft_wrap=True)
