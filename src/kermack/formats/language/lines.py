"""Model text cut into statements, with comments set aside and typography made plain."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace

from kermack.errors import InputError, Place

MOST_CHARACTERS = 2_000_000
MOST_IN_STATEMENT = 20_000
MOST_BRACKETS = 50

PRESET = re.compile(r"\s*\[(.*)\]$")

_PLAIN = str.maketrans(
    dict.fromkeys("→⟶➔➝➞⇒\uf0e0", "->")
    | dict.fromkeys("·×⋅∗∙•", "*")
    | dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("′’‘´ʹ", "'")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u2061\u00ad\x1a", "")
    | {"≤": "<=", "≥": ">=", "≠": "!=", "\u2062": "*", "\t": " "}
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴-⁹]+")
_CODE = re.compile(r'(?:[^#"“]+|["“][^"”]*["”]|["“])*')
_QUOTED = re.compile(r'(["“][^"”]*["”])')
_STANDS_ALONE = re.compile(r"(?<![<>=!])=(?!=)|->|:|^\s*\[[^,]*\]\s*$")
_UNFINISHED = re.compile(r"[-+*/^(,=]\s*$")


@dataclass(frozen=True)
class Line:
    """One statement. `code` has a newline wherever it runs on to the next line of the file."""

    file: str
    number: int
    code: str
    comment: str = ""
    raw: str = ""  # its first line as typed

    def place(self, offset: int = 0, width: int = 0) -> Place:
        """The Place of a stretch of `code`, on the line of the file where it stands."""
        row = self.code.count("\n", 0, offset)
        column = offset - self.code.rfind("\n", 0, offset) - 1
        return Place(self.file, self.number + row, self.code.split("\n")[row], column=column, width=width)


def physical_lines(text: str) -> list[str]:
    return re.split("\r\n|[\n\r\v\f\x85\u2028\u2029]", text.removeprefix("\ufeff"))


def plain(code: str) -> str:
    """`code` in plain typography: `β·S·I²` as `β*S*I^(2)`, and `I₀` as `I0`. Text in quotes is left as it is."""
    pieces = _QUOTED.split(code)
    for i, piece in enumerate(pieces):
        if i % 2:
            pieces[i] = f'"{piece[1:-1]}"'
        else:
            piece = _SUPERSCRIPT.sub(lambda raised: f"^({raised[0]})", piece.translate(_PLAIN))
            pieces[i] = unicodedata.normalize("NFKC", piece).translate(_PLAIN)
    return "".join(pieces)


def lines_of(text: str, file: str) -> Iterator[Line]:
    """Statements and whole-line comments, in order. A statement runs on after an operator, or by indenting."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{file} is longer than the limit of {MOST_CHARACTERS:,} characters")
    held: Line | None = None
    for number, raw in enumerate(physical_lines(text), start=1):
        end = len(_CODE.findall(raw)[0])
        line = Line(file, number, plain(raw[:end]).rstrip(), comment=raw[end:].lstrip("#").strip(), raw=raw)
        if held and held.code and line.code and _runs_on(held.code, line.code):
            held = replace(held, code=f"{held.code}\n{line.code}", comment=held.comment or line.comment)
            within_limits(held, nesting=False)
            continue
        if held:
            yield held
        held = line
    if held:
        yield held


def _runs_on(before: str, code: str) -> bool:
    if _STANDS_ALONE.search(code):
        return False
    return bool(_UNFINISHED.search(before[-10:])) or (code[0] == " " and code.lstrip()[0] in "+-*/)")


def within_limits(line: Line, nesting: bool = True) -> Line:
    """`line`, once it is known not to be too long and, with `nesting`, to have balanced brackets."""
    if len(line.code) > MOST_IN_STATEMENT:
        cure = "Name its parts in definitions of their own."
        raise InputError(f"this statement is longer than {MOST_IN_STATEMENT:,} characters", line.place(), cure)
    opened = []
    for bracket in re.finditer("[()]", _QUOTED.sub(lambda q: " " * len(q[0]), line.code) if nesting else ""):
        if bracket[0] == "(":
            opened.append(bracket.start())
        elif not opened:
            raise InputError("this bracket was never opened", line.place(bracket.start(), 1))
        else:
            opened.pop()
        if len(opened) > MOST_BRACKETS:
            raise InputError(f"brackets are nested more than {MOST_BRACKETS} deep", line.place(bracket.start(), 1))
    if opened:
        raise InputError("this bracket is never closed", line.place(opened[-1], 1))
    return line
