"""Sections whose mathematics is plain text, printed."""

from collections.abc import Sequence

from kermack.views.output import console, readable
from kermack.views.sections import Block, Formula, Heading, Items, Math, Paragraph, Section, Table, Text, pieces
from kermack.views.terminal import print_table, say
from kermack.views.words import printable


def blocks_of(lines: Sequence[str]) -> list[Block]:
    """A line that starts with a space is a formula."""
    return [Formula(line.removeprefix("    ")) if line.startswith(" ") else Paragraph(line) for line in lines]


def print_sections(sections: Sequence[Section]) -> None:
    say()
    for section in sections:
        for answer in section.summary:
            say(_flat(answer))
    for section in (section for section in sections if section.blocks):
        say()
        say(section.title.upper(), "bold")
        for block in section.blocks:
            _print(block)


def _print(block: Block) -> None:
    match block:
        case Paragraph():
            say(_flat(block.text), "yellow" if block.caution else "")
        case Heading():
            say()
            say(block.text, "bold")
        case Formula():
            for line in [block.lines] if isinstance(block.lines, str) else block.lines:
                left, right = ("", line) if isinstance(line, str) else (f"{line[0]} = ", line[1])
                _print_whole(left + right.replace("\n", "\n" + " " * (len(left) + 4)))
        case Items():
            for item in block.items:
                _print_whole(_flat(item))
        case Table():
            columns = [i for i in range(len(block.header)) if any(_cell(row[i]) for row in block.rows)]
            numeric = [k for k, i in enumerate(columns) if any(isinstance(row[i], float) for row in block.rows)]
            rows = [[_cell(row[i]) for i in columns] for row in block.rows]
            print_table([_flat(block.header[i]) for i in columns], rows, min(numeric, default=1))
            if block.caption:
                say(block.caption, "dim")


def _print_whole(formula: str) -> None:
    """Unbroken, so that it can be copied."""
    console().print(f"    {printable(formula)}", soft_wrap=True)


def _cell(cell: Text | float | None) -> str:
    return "" if cell is None else readable(cell) if isinstance(cell, float | int) else _flat(cell)


def _flat(text: Text) -> str:
    return "".join(piece.latex if isinstance(piece, Math) else piece.replace("`", "") for piece in pieces(text))
