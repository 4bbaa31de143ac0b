"""Sections as LaTeX, using only packages that every installation has. Whatever a user typed is escaped."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

from kermack.text import JOINERS, printable
from kermack.views.render import blocks, line_breaking
from kermack.views.render.blocks import Block, Formula, Math, Section, Table, Text, cell_text, code_and_prose, pieces
from kermack.views.render.style import Figure
from kermack.views.render.symbols import GREEK

SaveFigure = Callable[[Figure], str]
"""A function that saves a figure and returns the name of its file."""

_ROOM = 41.0  # ems across the page
_INCHES = 6.5
_ESCAPED = {c: "\\" + c for c in "_%&#${}"} | {c: f"{{{c}}}" for c in "[]*"}
_ESCAPED |= {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
}
_ESCAPED |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\textquotedbl{}"}
_ESCAPED |= dict.fromkeys(JOINERS, "")
_COMMANDS = "le ge ne approx to leftarrow leftrightarrow Rightarrow infty in partial sum surd cdot times pm ldots"
_SIGNS = {sign: f"\\{name}" for sign, name in zip("≤≥≠≈→←↔⇒∞∈∂∑√·×±…", _COMMANDS.split(), strict=True)}
_SIGNS |= {letter: f"\\{name}" for name, letter in GREEK.items()} | {"−": "-", "′": "'", "ℛ": r"\mathcal{R}"}
_SCRIPTS = {"_": "₀₁₂₃₄₅₆₇₈₉₊₋ₐₑₒₓₖₘₙₚₛₜᵢⱼ", "^": "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿᵀ"}
_KNOWN_TO_T1 = re.compile(r"[\x00-\xffĀ-ĥĨ-ķĹ-ľŁ-ňŊ-ťŨ-ž–—‘’“”„€•‰]")


def escaped(text: str) -> str:
    """The text on one line, with LaTeX's special characters escaped."""
    return "".join(" " if c.isspace() else _ESCAPED.get(c, c) for c in printable(text))


def with_signs(latex: str) -> str:
    """The LaTeX with Unicode's Greek letters, signs, subscripts and superscripts as commands, for pdfLaTeX."""
    for mark, letters in _SCRIPTS.items():
        for run in sorted(set(re.findall(f"[{letters}]+", latex)), key=len, reverse=True):
            script = unicodedata.normalize("NFKC", run).replace("−", "-")
            latex = latex.replace(run, rf"\ensuremath{{{{}}{mark}{{{script}}}}}")
    return "".join(rf"\ensuremath{{{_SIGNS[c]}}}" if c in _SIGNS else c for c in latex)


def foreign_letters(latex: str) -> list[str]:
    """The characters that pdfLaTeX's T1 fonts lack."""
    return sorted(set(_KNOWN_TO_T1.sub("", latex)))


def text_latex(text: Text) -> str:
    """The LaTeX of running text, with its inline formulas and code."""
    written = []
    for piece in pieces(text):
        if isinstance(piece, Math):
            written.append("\\allowbreak".join(f"${_fitted(line, _ROOM / 2)}$" for line in _inline(piece.latex)))
        else:
            written += [
                rf"\texttt{{{_verbatim(words)}}}" if code else escaped(words) for words, code in code_and_prose(piece)
            ]
    return "".join(written)


def section_latex(section: Section, save_figure: SaveFigure) -> str:
    """The LaTeX of a section. `save_figure` saves each figure and names its file."""
    return "\n\n".join(
        [rf"\section{{{escaped(section.title)}}}", *(block_latex(block, save_figure) for block in section.blocks)]
    )


def block_latex(block: Block, save_figure: SaveFigure) -> str:
    match block:
        case blocks.Paragraph():
            return environment("quote", [text_latex(block.text)]) if block.caution else text_latex(block.text)
        case blocks.Heading():
            return rf"\subsection*{{{text_latex(block.text)}}}"
        case blocks.Formula():
            return formula_latex(block)
        case blocks.Items():
            items = [rf"\item {text_latex(item)}" for item in block.items]
            return environment("enumerate" if block.numbered else "itemize", items)
        case blocks.Table():
            return _table(block)
        case blocks.Picture():
            share = min(1.0, block.figure.get_figwidth() * 0.85 / _INCHES)
            size = rf"width={share:.2f}\linewidth,height=0.8\textheight,keepaspectratio"
            picture = rf"\includegraphics[{size}]{{{save_figure(block.figure)}}}"
            return environment("figure", [r"\centering", picture, rf"\caption{{{text_latex(block.caption)}}}"])
        case blocks.Listing():
            # Not `verbatim`, which a line of the text could end.
            typed = [rf"\mbox{{}}{_verbatim(line)}\par" for line in block.text.expandtabs(4).splitlines()]
            return environment("flushleft", [r"\scriptsize\ttfamily\setlength{\parskip}{0pt}", *typed])


def environment(name: str, lines: Iterable[str], options: str = "") -> str:
    """The lines inside a LaTeX environment, or an empty string if there are none."""
    body = "\n".join(lines)
    return f"\\begin{{{name}}}{options}\n{body}\n\\end{{{name}}}" if body else ""


def formula_latex(formula: Formula) -> str:
    """A displayed formula, aligned at its equals signs and broken to the width of the page."""
    rows, written = formula.sides, []
    tab = "&" if any(left for left, _ in rows) else ""
    room = max(_ROOM / 2, _ROOM - 3 - max((line_breaking.width(left) for left, _ in rows), default=0))
    for left, right in rows:
        first, *others = (_fitted(line, room) for line in line_breaking.lines(right, room))
        written.append(f"{left} &= {first}" if left else f"{tab}{{}}{first}")
        written += [rf"{tab}\quad {{}}{line}" for line in others]
    return environment("align*" if tab else "gather*", [" \\\\\n".join(f"  {line}" for line in written)])


def _inline(latex: str) -> list[str]:
    """An inline formula in pieces, between which a line may break."""
    first, *others = line_breaking.lines(latex, _ROOM / 2)
    return [first or "{}", *(f"{{}}{line}" for line in others)]


def _fitted(latex: str, room: float) -> str:
    """The formula, scaled down if it is wider than `room`, as a matrix may be, which cannot be broken."""
    scale = room / (line_breaking.width(latex) or 1)
    return rf"\scalebox{{{scale:.2f}}}{{$\displaystyle {latex}$}}" if scale < 0.97 else latex


def _verbatim(text: str) -> str:
    """The text escaped for a typewriter font, with its spaces, hyphens and quotes kept as they are."""
    return re.sub("(?<= ) |^ ", "~", escaped(text)).replace("--", "-{}-").replace("'", r"\textquotesingle{}")


def _table(table: Table) -> str:
    """A `longtable`, whose widest columns wrap until it fits the page."""
    count, numeric = max(map(len, (table.header, *table.rows))), table.numeric_columns
    rows = [[cell_text(cell) for cell in row] for row in table.rows]
    needs = [max((_text_width(row[i]) for row in rows if i < len(row)), default=0) + 1.2 for i in range(count)]
    for i, title in enumerate(table.header):
        unbroken = title.split() if count >= 5 and isinstance(title, str) else [title]
        needs[i] = max(needs[i], 1.2 + max(map(_text_width, unbroken), default=0))
    size, room = (r"\small", _ROOM * 1.1) if count <= 7 else (r"\scriptsize", _ROOM * 1.4)
    limit = max(needs, default=0)
    while sum(min(need, limit) for need in needs) > room:  # the widest columns give way
        limit *= 0.95
    columns = [
        _wrapping_column(min(need, limit) - 1.2, i in numeric) if need > limit or count >= 5 else "lr"[i in numeric]
        for i, need in enumerate(needs)
    ]
    lines = [rf"\caption{{{text_latex(table.caption)}}} \\"] if table.caption else []
    lines += [r"\toprule", *([_row(table.header), r"\midrule"] if any(table.header) else []), *map(_row, rows)]
    body = environment("longtable", [*lines, r"\bottomrule"], f"{{{''.join(columns)}}}")
    uncounted = "" if table.caption else r"\addtocounter{table}{-1}"
    return f"{{{size}\n{body}{uncounted}}}" if count else ""


def _wrapping_column(ems: float, is_numeric: bool) -> str:
    return rf">{{\ragged{'left' if is_numeric else 'right'}\arraybackslash}}p{{{max(0.5, ems):.1f}em}}"


def _row(cells: Iterable[Any]) -> str:
    return " & ".join(map(text_latex, cells)) + r" \\"


def _text_width(text: Text) -> float:
    return sum(
        line_breaking.width(piece.latex) if isinstance(piece, Math) else 0.53 * len(piece) for piece in pieces(text)
    )
