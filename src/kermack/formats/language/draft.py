"""A model's statements as they were written, before any name is looked up."""

from dataclasses import dataclass, field
from pathlib import Path

from kermack.errors import Place
from kermack.expressions import Expr
from kermack.model import Account, Event, Flow


@dataclass(frozen=True)
class Value:
    """`name = expr`: a parameter, a definition or a starting value, as its names will decide."""

    name: str
    expr: Expr
    place: Place | None = None
    bounds: tuple[Expr | None, Expr | None] | None = None
    description: str = ""


@dataclass(frozen=True)
class Equation:
    compartment: str
    expr: Expr
    place: Place


@dataclass(frozen=True)
class Setting:
    """`key: text`, with the text read as an expression or as names where the key calls for that."""

    key: str
    text: str
    place: Place
    items: tuple[Expr, ...] = ()


Statement = Flow | Value | Equation | Event | Account | Setting


@dataclass
class Section:
    """The body of a model, or one preset."""

    description: str = ""
    statements: list[Statement] = field(default_factory=list)


@dataclass
class Draft:
    name: str
    text: str
    body: Section = field(default_factory=Section)
    presets: dict[str, Section] = field(default_factory=dict)
    folder: Path | None = None
