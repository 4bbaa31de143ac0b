"""Sections as HTML, with MathML for formulas and figures held within. It needs no script and no network."""

import base64
import re
from collections.abc import Iterable
from functools import lru_cache
from html import escape, unescape
from importlib.resources import files
from numbers import Real
from typing import TYPE_CHECKING, Any

from kermack.text import printable
from kermack.views.render import blocks, line_breaking
from kermack.views.render.blocks import Block, Formula, Math, Section, Table, Text, cell_text, code_and_prose, pieces
from kermack.views.render.style import Figure, rendered

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


_ROOM = 38.0  # ems of a formula that fit across a printed page
_SMALLEST = 0.4
_TALL = ("mfrac", "mtable", "msqrt", "munder", "munderover")
_PLAIN_BRACKETS = set("()[]|/")
_MINUS = re.compile(r"(?<![^\s(])-(?=\d)")  # a line could break after a hyphen, and the number lose its sign


def stylesheet() -> str:
    """The CSS for whatever stands within an element of the class `kermack`."""
    return (files(__package__) / "html.css").read_text(encoding="utf-8")


def notebook_html(parts: Iterable[Block | Section]) -> str:
    """The output of a notebook's cell, with its own stylesheet."""
    body = "\n".join(section_html(part) if isinstance(part, Section) else block_html(part) for part in parts)
    return f'<style>{stylesheet()}</style><div class="kermack" style="max-width: 52em">{body}</div>'


def section_html(section: Section, anchor: str = "") -> str:
    """The HTML of a section, with `anchor` as its id."""
    body = "\n".join(map(block_html, section.blocks))
    named = f' id="{escape(anchor)}"' if anchor else ""
    return f"<section{named}>\n<h2>{text_html(section.title)}</h2>\n{body}\n</section>"


def block_html(block: Block) -> str:
    match block:
        case blocks.Paragraph():
            return f"<p{' class=caution' if block.caution else ''}>{text_html(block.text)}</p>"
        case blocks.Heading():
            return f"<h3>{text_html(block.text)}</h3>"
        case blocks.Formula():
            return _formula(block)
        case blocks.Items():
            tag = "ol" if block.numbered else "ul"
            return f"<{tag}>{''.join(f'<li>{text_html(item)}</li>' for item in block.items)}</{tag}>"
        case blocks.Table():
            return _table(block)
        case blocks.Picture():
            caption = f"<figcaption>{text_html(block.caption)}</figcaption>" if block.caption else ""
            return f"<figure>{figure_html(block.figure, block.caption)}{caption}</figure>"
        case blocks.Listing():
            return f"<pre>{escape(printable(block.text.expandtabs(4)))}</pre>"


def text_html(text: Text) -> str:
    """The HTML of running text, with its inline formulas and code."""
    written = []
    for piece in pieces(text):
        if isinstance(piece, Math):
            is_long = line_breaking.width(piece.latex) > _ROOM / 3
            written.append(_terms(piece.latex, _ROOM / 2, False) if is_long else mathml(piece.latex))
        else:
            for words, is_code in code_and_prose(printable(piece)):
                written.append(f"<code>{escape(words)}</code>" if is_code else escape(_MINUS.sub("−", words)))
    return "".join(written)


def figure_html(figure: Figure, description: str = "") -> str:
    """A figure as an embedded image, since the ids within two inline SVGs could clash."""
    content = base64.b64encode(rendered(figure, "svg")).decode()
    width, height = (round(96 * inches) for inches in figure.get_size_inches())
    alt = escape(printable(description))
    return f'<img alt="{alt}" width="{width}" height="{height}" src="data:image/svg+xml;base64,{content}">'


@lru_cache(maxsize=4096)
def mathml(latex: str, display: bool = False) -> str:
    """LaTeX converted to MathML. `display` sets fractions at full size."""
    from latex2mathml.converter import convert_to_element

    # Browsers know no fixed sizes of bracket, and take the comma of 1,000 for a separator.
    root = convert_to_element(re.sub(r"\\big[lr]?(?![a-zA-Z])", "", latex).replace("{,}", r"\text{,}").strip() or "{}")
    for row in root.iter("mrow"):
        # A bracket that may grow has too much room around it, so only those that need to do.
        if len(row) and row[0].get("fence") and not any(node.tag in _TALL for node in row.iter()):
            row[0].attrib, row[-1].attrib = {"stretchy": "false"}, {**row[-1].attrib, "stretchy": "false"}
    return f"<math{' displaystyle=true' if display else ''}>{''.join(map(_element, root))}</math>"


def _element(node: "Element") -> str:
    """A MathML element as text. The converter's own writer leaves `<` and `&`, which would let a name be markup."""
    text, attributes = unescape(node.text or ""), dict(node.attrib)
    if node.tag == "mo" and text in _PLAIN_BRACKETS:
        attributes.setdefault("stretchy", "false")
        attributes |= {"lspace": "0", "rspace": "0"}
    if node.tag == "mi" and len(text) == 1 and "Α" <= text <= "Ω":
        attributes["mathvariant"] = "normal"
    # To a browser `mtext` is like a space, and the signs beside it lose theirs.
    tag = "mi" if node.tag == "mtext" and text.strip() else node.tag
    attributes |= {"mathvariant": "normal"} if tag != node.tag else {}
    written = "".join(f' {key}="{escape(value)}"' for key, value in attributes.items())
    return f"<{tag}{written}>{escape(text)}{''.join(map(_element, node))}</{tag}>"


def _terms(latex: str, room: float, display: bool = True) -> str:
    """A formula as one element for each term, since a browser breaks only between elements. A long term shrinks."""
    written = []
    for i, term in enumerate(line_breaking.terms(latex, room)):
        formula = mathml("{}" + term if i else term, display)
        if (scale := room / (line_breaking.width(term) or 1)) < 1:
            formula = f'<span style="font-size:{max(scale, _SMALLEST):.0%}">{formula}</span>'
        written.append(formula)
    return "<wbr>".join(written)


def _formula(formula: Formula) -> str:
    rows = formula.sides
    room = max(_ROOM / 2, _ROOM - 2 - max((line_breaking.width(left) for left, _ in rows), default=0))
    cells = [
        f"<span>{mathml(left + ' = {}', True)}</span><span>{_terms(right, room)}</span>"
        if left
        else f"<span class=whole>{_terms(right, _ROOM)}</span>"
        for left, right in rows
    ]
    return f"<div class=formula>{''.join(cells)}</div>"


def _table(table: Table) -> str:
    numeric = table.numeric_columns

    def row(tag: str, cells: Any) -> str:
        kinds = [" class=number" if i in numeric or isinstance(x, Real) else "" for i, x in enumerate(cells)]
        return "".join(f"<{tag}{kind}>{text_html(cell_text(x))}</{tag}>" for kind, x in zip(kinds, cells, strict=True))

    caption = f"<caption>{text_html(table.caption)}</caption>" if table.caption else ""
    head = f"<thead><tr>{row('th', table.header)}</tr></thead>" if any(table.header) else ""
    body = "\n".join(f"<tr>{row('td', cells)}</tr>" for cells in table.rows)
    kind = " class=wide" if len(table.header) > 7 else ""
    return f"<div class=table><table{kind}>{caption}{head}<tbody>{body}</tbody></table></div>"
