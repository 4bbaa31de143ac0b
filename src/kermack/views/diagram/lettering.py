"""Typesetting of a rate as glyph outlines, with italic names, subscripts and no `*`."""

import re
from collections.abc import Iterator
from functools import cache

from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

from kermack.views.render.style import font_families, one_glyph_warning
from kermack.views.render.symbols import GREEK, symbol

_TOKEN = re.compile(
    r"(?P<number>\d+\.?\d*(?:e-?\d+)?)|\^(?P<power>\w+(?![\w.(\[]))|(?P<name>[^\W\d]\w*(?:\[[^\]]*\]|\.\d+)*)|\s*\*\s*|."
)
_SMALL = 0.72


def outline(text: str, size: float, is_formula: bool = True) -> tuple[Path, float]:
    """The outline of the text, from the origin along the baseline, and its width; both in points."""
    paths, x = [], 0.0
    for run, italic, scale, lift in _runs(text) if is_formula else [(text, False, 1.0, 0.0)]:
        for letter in run:
            path, advance = _glyph(letter, italic)
            paths.append(path.transformed(Affine2D().scale(size * scale).translate(x, size * lift)))
            x += advance * size * scale
    return Path.make_compound_path(*paths), x


def _runs(text: str) -> Iterator[tuple[str, bool, float, float]]:
    """The text in runs of one style: the letters, whether they are italic, their scale and how far they are raised."""
    text = text.replace("**", "^")
    tokens = list(_TOKEN.finditer(text))
    for i, token in enumerate(tokens):
        if token["name"]:
            parts = symbol(token["name"])
            base, below = GREEK.get(parts.base, parts.base), ",".join(GREEK.get(word, word) for word in parts.below)
            yield from (
                (base, len(base) == 1 and base.isalpha(), 1.0, 0.0),
                (below, len(below) == 1 and below.isalpha(), _SMALL, -0.2),
            )
        elif token["power"]:
            yield GREEK.get(token["power"], token["power"]), token["power"].isalpha(), _SMALL, 0.38
        elif token[0].strip() == "*":
            words = [symbol(other["name"]).base for other in tokens[max(0, i - 1) : i + 2] if other["name"]]
            needs_dot = any(len(GREEK.get(word, word)) > 1 for word in words) or text[token.end() :][:1].isdigit()
            yield "·" if needs_dot else " ", False, 1.0 if needs_dot else 0.7, 0.0
        else:
            yield token[0].replace("-", "−"), False, 1.0, 0.0


@cache
@one_glyph_warning()
def _glyph(letter: str, italic: bool) -> tuple[Path, float]:
    """A letter's outline and advance width at size 1. STIX comes with matplotlib, so it is the same everywhere."""
    font = FontProperties(family=["STIXGeneral", *font_families()], style="italic" if italic else "normal", size=100)
    vertices, codes = text_to_path.get_text_path(font, letter)
    # The room that it takes is measured between two others, as a space has no extent of its own.
    wide, narrow = (text_to_path.get_text_width_height_descent(f"|{x}|", font, False)[0] for x in (letter, ""))
    path = Path([(x / 100, y / 100) for x, y in vertices], codes) if len(vertices) else Path([(0, 0)], [Path.MOVETO])
    return path, (wide - narrow) / 100
