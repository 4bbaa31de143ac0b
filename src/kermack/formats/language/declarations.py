"""Lines that declare structure: `groups`, `ages`, `stages` and `history`."""

import re
from collections.abc import Iterator

from kermack.errors import InputError, Place
from kermack.expressions import number
from kermack.formats.language.ast import Ages, History, Stages, Statement
from kermack.formats.language.groups import groups_in
from kermack.formats.language.indices import indices_in, join_name
from kermack.formats.language.syntax import RESERVED, Reader

USUAL_CELLS = 100

DECLARATION = re.compile(r"\s*(groups|ages|stages|history)\s+(?=[^\W\d])")
_EXAMPLES = {
    "groups": "groups age: child, adult, old",
    "ages": "ages a: 0 to 100 in 200 cells",
    "stages": "stages I: 3",
    "history": "history I: 0",
}
_NAME = r"([^\W\d]\w*)\s*(\[[^\[\]]*\])?"
_NAMES = re.compile(rf"\s*{_NAME}\s*(?:,\s*{_NAME}\s*)*")
_RANGE = re.compile(r"(.+?)\sto\s(.+?)(?:\sin\s(.+)\scells)?", re.DOTALL)


def declaration(opening: re.Match[str], read: Reader) -> Iterator[Statement]:
    """The statements of a line whose `opening` is a match of `DECLARATION`."""
    code = read.line.code
    word, (subject, _, rest) = opening[1], code[opening.end() :].partition(":")
    offset, place = len(code) - len(rest), read.line.place(opening.end(), len(subject.rstrip()))
    malformed = InputError(
        f"this is not how `{word}` is written", read.line.place(), f"For example: `{_EXAMPLES[word]}`."
    )
    sources, arrow, targets = subject.partition("->") if word == "stages" else (subject, "", "")
    if not rest.strip() or not _NAMES.fullmatch(sources) or (targets.strip() and not _NAMES.fullmatch(targets)):
        raise malformed
    if word == "stages":
        ends = tuple(_names(targets, place)) or (("",) if arrow else ())
        yield from (Stages(name, read.stretch(offset), ends, place) for name in _names(sources, place))
    elif word == "history":
        yield from (History(name, read.stretch(offset), place) for name in _names(sources, place))
    elif not (name := _names(sources, place)[0]).isidentifier() or "," in sources:
        raise malformed
    elif word == "groups":
        yield groups_in(name, read, offset, place)
    elif parts := _RANGE.fullmatch(code, offset):
        count = read.stretch(*parts.span(3)) if parts[3] else number(USUAL_CELLS)
        yield Ages(name, low=read.stretch(*parts.span(1)), high=read.stretch(*parts.span(2)), count=count, place=place)
    else:
        raise malformed


def _names(text: str, place: Place) -> list[str]:
    found = re.findall(_NAME, text)
    for stem, _ in found:
        if stem in RESERVED:
            raise InputError(f"`{stem}` is taken by the language", place, "Choose another name.")
    return [join_name(stem, indices_in(brackets) if brackets else ()) for stem, brackets in found]
