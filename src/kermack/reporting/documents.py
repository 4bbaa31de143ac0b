"""Sections bound into one page, or into one LaTeX document."""

import re
from collections.abc import Sequence
from importlib.resources import files

import kermack
from kermack.model import Model
from kermack.text import printable
from kermack.views import labelling
from kermack.views.render import html, latex, line_breaking
from kermack.views.render.blocks import Items, Section, Text, flattened
from kermack.views.render.words import title_of

_PREAMBLE = r"""\documentclass[11pt,a4paper]{article}
\usepackage[margin=22mm]{geometry}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
% To paste a part into another document, give that one the next three lines.
\usepackage{amsmath,amssymb,array,booktabs,graphicx,longtable}
\setcounter{MaxMatrixCols}{64}
\allowdisplaybreaks
\IfFileExists{float.sty}{\usepackage{float}\floatplacement{figure}{H}}{}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\emergencystretch}{4em}"""


def page(model: Model, sections: Sequence[Section]) -> str:
    """One HTML file: the answers in plain words, the sections, and their references."""
    from jinja2 import Environment

    parts = []
    for number, section in enumerate(_with_references(sections), 1):
        anchor = f"{number}-{re.sub('[^a-z0-9]+', '-', section.title.lower())}"
        parts.append((anchor, printable(section.title), html.section_html(section, anchor)))
    source = (files(__package__) / "page.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True).from_string(source)
    return template.render(
        title=title_of(model),
        byline=labelling.credit(model),
        answers=[html.text_html(answer) for answer in _answers(sections)],
        sections=parts,
        stylesheet=html.stylesheet(),
        version=kermack.__version__,
    )


def document(model: Model, sections: Sequence[Section], save_figure: latex.SaveFigure) -> str:
    """One LaTeX document with the same parts as `page`. `save_figure` saves each figure and names its file."""
    opening = [
        rf"\title{{{latex.escaped(title_of(model))}}}",
        r"\author{}",
        rf"\date{{{latex.escaped(labelling.credit(model))}}}",
    ]
    parts = ["\n".join([*opening, r"\maketitle"]), *map(latex.text_latex, _answers(sections))]
    parts += [latex.section_latex(section, save_figure) for section in _with_references(sections)]
    body = latex.with_signs("\n\n".join(parts))
    # pdfLaTeX stops at a letter that it has no type for, unless told what to print.
    stand_ins = [
        rf"  \DeclareUnicodeCharacter{{{ord(c):04X}}}{{\mbox{{[U+{ord(c):04X}]}}}}" for c in latex.foreign_letters(body)
    ]
    letters = [r"\ifdefined\DeclareUnicodeCharacter", *stand_ins, r"\fi"] if stand_ins else []
    return "\n".join([_PREAMBLE, *letters, "", latex.environment("document", [body]), ""])


def plain_answers(sections: Sequence[Section]) -> list[str]:
    """The report's opening words as plain text, for a terminal and for JSON."""
    return [flattened(answer, line_breaking.plain) for answer in _answers(sections)]


def _answers(sections: Sequence[Section]) -> list[Text]:
    return [answer for section in sections for answer in section.summary]


def _with_references(sections: Sequence[Section]) -> list[Section]:
    references = sorted({reference for section in sections for reference in section.references})
    return [*sections, *([Section("References", [Items(references)])] if references else [])]
