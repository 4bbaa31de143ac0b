"""A part of a report, in a form that becomes both HTML and LaTeX.

A `str` is always text, and is escaped; what stands in it between backticks is set as code. Only `Math` holds LaTeX.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Math:
    """Mathematics within a line. Names and expressions enter `latex` only through `typeset.tex`."""

    latex: str


Text = str | Math | Sequence[str | Math]


@dataclass(frozen=True)
class Paragraph:
    text: Text
    caution: bool = False  # set apart, as a warning is


@dataclass(frozen=True)
class Heading:
    """Within a section."""

    text: str


@dataclass(frozen=True)
class Formula:
    """Mathematics on lines of its own: pairs of sides, aligned at the `=` between them, or whole lines."""

    lines: str | Sequence[str | tuple[str, str]]


@dataclass(frozen=True)
class Items:
    items: Sequence[Text]
    numbered: bool = False


@dataclass(frozen=True)
class Table:
    """A number is rounded for reading, and a column of numbers is set to the right."""

    header: Sequence[Text]
    rows: Sequence[Sequence[Text | float | None]]
    caption: str = ""


@dataclass(frozen=True)
class Picture:
    figure: "Figure"
    caption: str


@dataclass(frozen=True)
class Listing:
    """Text as it was typed."""

    text: str


Block = Paragraph | Heading | Formula | Items | Table | Picture | Listing


@dataclass(frozen=True)
class Section:
    """`summary` joins the plain words that open the report, and `references` the list that closes it."""

    title: str
    blocks: Sequence[Block]
    summary: Sequence[Text] = ()
    references: Sequence[str] = ()


def pieces(text: Text) -> list[str | Math]:
    return [text] if isinstance(text, str | Math) else list(text)
