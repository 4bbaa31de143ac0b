"""A model's own text with its presets and set values written in, and its comments kept."""

import math
import os
import re
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from itertools import takewhile
from pathlib import Path

from kermack.errors import InputError
from kermack.expressions import Expr, number, to_text
from kermack.files import write_text
from kermack.formats.language.lines import PRESET, lines_of, physical_lines
from kermack.formats.language.statements import FORMAT, Surroundings
from kermack.formats.loading import read_model
from kermack.model import Model

_SUBJECT = re.compile(r"\s*(?:(?P<key>\w+|(?:cost|spending|qaly|host)\s+\w+)\s*:|(?P<name>[^:=<>]+)=)")
_TABLE = re.compile(r'(\b(?:table|series)\s*\(\s*)["“]([^"”\n]*)["”]')
_BOUNDS = re.compile(r"\s+in\s*\[[^\[\]]*,[^\[\]]*\]\s*$")


@dataclass
class _Statement:
    """One statement as it was typed. Comments and empty lines have no `code`."""

    text: str
    code: str = ""
    comment: str = ""

    @property
    def subject(self) -> str | None:
        """The name or setting that it defines, or None for what may be repeated, such as a flow."""
        if not (match := _SUBJECT.match(self.code)):
            return None
        if match["key"]:
            return " ".join(match["key"].split()) + ":" if " " in match["key"] else match["key"].lower() + ":"
        name = "".join(match["name"].split()).removesuffix("(t)")
        return re.sub(r"^d(.+)/dt$", r"\1'", name)


@dataclass
class _Text:
    """A model's text as statements that can be replaced one at a time."""

    body: list[_Statement] = field(default_factory=list)
    presets: dict[str, list[_Statement]] = field(default_factory=dict)

    def override(self, new: _Statement) -> None:
        """Put `new` in place of the statement with its subject, whose bounds and comment stay, or else at the end."""
        for i, old in enumerate(self.body):
            if new.subject and old.subject == new.subject:
                self.body[i] = new if new.subject.endswith(":") else _merged(old, new)
                return
        filled = [i for i, statement in enumerate(self.body) if statement.code]
        self.body.insert(filled[-1] + 1 if filled else 0, new)

    def set_header(self, key: str, value: object) -> None:
        """Put a setting such as `until: 90` in place of the old one, or else after those that open the text."""
        line = _Statement(f"{key}: {value}", f"{key}: {value}")
        if any(old.subject == line.subject for old in self.body):
            self.override(line)
            return
        opening = list(takewhile(lambda part: not part.code or (part.subject or "").endswith(":"), self.body))
        settings = [i + 1 for i, part in enumerate(opening) if part.code]
        self.body.insert(settings[-1] if settings else len(opening), line)

    @property
    def statements(self) -> list[_Statement]:
        return [*self.body, *(statement for preset in self.presets.values() for statement in preset)]

    def __str__(self) -> str:
        return "\n".join(part.text for part in self.statements).rstrip() + "\n"


def _merged(old: _Statement, new: _Statement) -> _Statement:
    bounds = None if _BOUNDS.search(new.code) else _BOUNDS.search(old.code)
    code, comment = " ".join((new.code + (bounds[0] if bounds else "")).split()), old.comment or new.comment
    column = old.text.find("#") if old.comment and "\n" not in old.text else 0
    return _Statement(f"{code.ljust(column - 2)}  # {comment}" if comment else code, code, comment)


def _split_text(model: Model) -> _Text:
    if not model.text or model.source is None:
        raise InputError(f"{model.name} was not read from model text, or has been transformed since, so it has none")
    typed, text = physical_lines(model.text), _Text()
    section = text.body
    for line in lines_of(model.text, model.name):
        if preset := PRESET.match(line.code):
            section = text.presets[preset[1].strip()] = []
        own = typed[line.number - 1 : line.number + line.code.count("\n")]
        section.append(_Statement("\n".join(own), line.code, line.comment))
    return text


def _setting(name: str, value: Expr) -> _Statement:
    code = f"{name} = {to_text(value)}"
    return _Statement(code, code)


def model_text(model: Model) -> str:
    """The text that reads back as `model`. A preset that has been laid on top becomes part of the body."""
    return str(_edited(model))


def _edited(model: Model) -> _Text:
    text = _split_text(model)
    presets = dict(text.presets)
    for edit in model.edits:
        if isinstance(edit, str):
            text.presets.pop(edit, None)
        for statement in presets[edit][1:] if isinstance(edit, str) else [_setting(*edit)]:
            if statement.code:
                text.override(statement)
    return text


def with_parameter(model: Model, name: str, value: float) -> Model:
    """The model with one more parameter, which is in its text too."""
    text = _split_text(model)
    text.override(_setting(name, number(value)))
    wider = read_model(str(text), f"{model.name}.epi", Surroundings(model.folder or Path()))
    assert wider.source is not None
    return wider.source.build(model.edits)


def save_model(
    model: Model, path: str | os.PathLike[str], remark: str = "", start: date | None = None, until: float = 0
) -> None:
    """Write `model` as a file that states its format, with its tables named as seen from the new folder.

    `remark` closes the file as a comment, `start` dates a model that has no date, and the horizon is extended to
    `until`.
    """
    text = _edited(model)
    if start and not model.start_date:
        text.set_header("start", start.isoformat())
    if until > model.until:
        text.set_header("until", math.ceil(until))
    text.set_header("format", FORMAT)
    if model.folder:
        moved = partial(_moved, old=model.folder, new=Path(path).resolve().parent)
        for statement in text.statements:
            statement.text = _TABLE.sub(moved, statement.text)
    closing = "".join(f"\n# {line}".rstrip() for line in physical_lines(remark)) + "\n" if remark else ""
    write_text(path, f"{text}{closing}")


def _moved(match: re.Match[str], old: Path, new: Path) -> str:
    """A `table(` or `series(` call with its relative path rebased from the folder `old` to `new`."""
    if old == new or Path(match[2]).is_absolute() or not os.path.isfile(file := old / match[2]):
        return match[0]
    try:
        name = Path(os.path.relpath(file, new)) if len(Path(os.path.commonpath([file, new])).parts) > 1 else file
    except ValueError:  # on another drive
        name = file
    return f'{match[1]}"{name.as_posix()}"'
