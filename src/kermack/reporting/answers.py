"""A report's opening words, for a terminal and for JSON."""

from collections.abc import Sequence
from typing import Any

from kermack.model import Model
from kermack.views.render import line_breaking
from kermack.views.render.blocks import Math, Section, Text, pieces
from kermack.views.render.console import say
from kermack.views.render.words import title_of


def print_answers(model: Model, sections: Sequence[Section]) -> None:
    say(title_of(model), "bold")
    for answer in _answers(sections):
        say(answer)


def outline_json(sections: Sequence[Section]) -> dict[str, Any]:
    return {"answers": _answers(sections), "sections": [section.title for section in sections]}


def _answers(sections: Sequence[Section]) -> list[str]:
    return [_plain(text) for section in sections for text in section.summary]


def _plain(text: Text) -> str:
    return "".join(line_breaking.plain(piece.latex) if isinstance(piece, Math) else piece for piece in pieces(text))
