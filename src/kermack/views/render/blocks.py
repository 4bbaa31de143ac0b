"""The blocks in which results are worded, which become terminal text, HTML and LaTeX.

A `str` is always text, and is escaped; what stands in it between backticks is set as code. Only `Math` holds LaTeX.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

from kermack.views.render.math import tex
from kermack.views.render.output import readable
from kermack.views.render.style import Figure

if TYPE_CHECKING:
    import rich.text


_NUMBER = re.compile(r"[-−+]?[\d.,]+(e[-+]?\d+)?%?")


@dataclass(frozen=True)
class Math:
    """Mathematics within a line. Names and expressions enter `latex` only through `math.tex`."""

    latex: str


Text = str | Math | Sequence[str | Math]


@dataclass(frozen=True)
class Paragraph:
    """A paragraph of prose."""

    text: Text
    caution: bool = False  # set apart, as a warning is
    style: Literal["", "bold", "dim"] = ""  # in the terminal


BLANK = Paragraph("")
"""An empty line in the terminal."""


@dataclass(frozen=True)
class Heading:
    """A heading within a section."""

    text: str


@dataclass(frozen=True)
class Formula:
    """Mathematics on lines of its own: pairs of sides, aligned at the `=` between them, or whole lines."""

    lines: str | Sequence[str | tuple[str, str]]

    @property
    def sides(self) -> list[tuple[str, str]]:
        """The left and right side of each line. A whole line has an empty left side."""
        lines = [self.lines] if isinstance(self.lines, str) else self.lines
        return [("", line) if isinstance(line, str) else line for line in lines]


@dataclass(frozen=True)
class Items:
    """A bulleted or numbered list."""

    items: Sequence[Text]
    numbered: bool = False


@dataclass(frozen=True)
class Table:
    """A table. Numbers are rounded for reading, and a column of them is aligned to the right."""

    header: Sequence[Text]
    rows: Sequence[Sequence[Text | float | None]]
    caption: str = ""

    @property
    def numeric_columns(self) -> set[int]:
        """The positions of the columns that hold only numbers, whether or not these are already strings."""
        columns = islice(zip_longest(*self.rows), len(self.header))
        filled = [[cell for cell in column if cell not in (None, "")] for column in columns]
        return {i for i, cells in enumerate(filled) if cells and all(map(_is_number, cells))}


@dataclass(frozen=True)
class Picture:
    """A figure with its caption. The terminal leaves it out."""

    figure: Figure
    caption: str


@dataclass(frozen=True)
class Listing:
    """Preformatted text, shown as it was typed."""

    text: str


@dataclass(frozen=True)
class Chart:
    """A picture in characters, for the terminal: lines of pieces of text, each with its style, under a `label`."""

    lines: Sequence[Sequence[tuple[str, str]]]
    label: str = ""


@dataclass(frozen=True)
class TextTable:
    """A table for the terminal, printed as it stands. The first `left` columns hold words, and the rest numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence["str | rich.text.Text"]]
    left: int = 1


Block = Paragraph | Heading | Formula | Items | Table | Picture | Listing
TerminalBlock = Block | Chart | TextTable


@dataclass(frozen=True)
class Section:
    """A titled part of a report. `summary` joins the words that open the report, and `references` its last list."""

    title: str
    blocks: Sequence[Block]
    summary: Sequence[Text] = ()
    references: Sequence[str] = ()


def pieces(text: Text) -> list[str | Math]:
    """The strings and formulas that a text is made of."""
    return [text] if isinstance(text, str | Math) else list(text)


def flattened(text: Text, convert: Callable[[str], str] = str) -> str:
    """A text as one string, with each formula as `convert` writes it."""
    return "".join(convert(piece.latex) if isinstance(piece, Math) else piece for piece in pieces(text))


def code_and_prose(text: str) -> list[tuple[str, bool]]:
    """The stretches of a text, and whether each stood between backticks."""
    return [(words, bool(i % 2)) for i, words in enumerate(re.split(r"`([^`]+)`", text)) if words]


def cell_text(cell: Any) -> Text:
    """A table's cell as text, with a number rounded and typeset."""
    if not isinstance(cell, Real):
        return "" if cell is None else cell
    if math.isnan(cell):
        return ""
    text = readable(float(cell))
    return Math(tex(float(cell))) if "e" in text else text.replace("-", "−").replace("inf", "∞")


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real) or (isinstance(cell, str) and bool(_NUMBER.fullmatch(cell)))


def table_of(header: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = "") -> Table:
    """A table without the rows and columns that hold nothing."""

    def known(cell: Any) -> Any:
        return None if isinstance(cell, float) and math.isnan(cell) else cell

    cells = [[known(cell) for cell in row] for row in rows]
    cells = [row for row in cells if any(cell is not None for cell in row[1:])]
    kept = [i for i in range(len(header)) if any(row[i] is not None for row in cells)]
    return Table([header[i] for i in kept], [[row[i] for i in kept] for row in cells], caption)
