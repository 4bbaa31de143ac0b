"""The abstract syntax tree: a model's statements as they were written, before any name is looked up."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Literal

from kermack.errors import Place
from kermack.expressions import ZERO, Expr
from kermack.model import Account, Assignment, Event, Flow

VALUED_SETTINGS = ("until", "discount", "static")
_FLOW_FIELDS = [part.name for part in fields(Flow)]


@dataclass(frozen=True)
class Loop:
    """`for variable in domain`, where the domain is a set or a list of labels in square brackets."""

    variable: str
    domain: str
    place: Place | None = field(compare=False)

    def __str__(self) -> str:
        return f" for {self.variable} in {self.domain}"


@dataclass(frozen=True)
class ValueStatement:
    """`name = expr`: a parameter, a definition or a starting value, as its names will decide."""

    name: str
    expr: Expr
    place: Place | None = None
    bounds: tuple[Expr | None, Expr | None] | None = None
    description: str = ""
    loops: tuple[Loop, ...] = ()
    layer: int = 0  # how many edits lie under it, itself included


@dataclass(frozen=True)
class Move(Flow):
    """A flow as written.

    For a `stay`, `rate` is its length; an `outlet` takes those who reach the end of an age cell.
    """

    loops: tuple[Loop, ...] = ()
    kind: Literal["rate", "stay", "outlet"] = "rate"
    among: tuple[str, ...] = ()  # all who take part in its reaction
    true_rate: Expr = ZERO  # held here while `rate` is a placeholder: see `apply_transforms`

    def plain(self) -> Flow:
        """The Flow, without what only the language needs."""
        return Flow(**{part: getattr(self, part) for part in _FLOW_FIELDS})


@dataclass(frozen=True)
class Change(Assignment):
    """An event's assignment as written, with its loops."""

    loops: tuple[Loop, ...] = ()

    def plain(self) -> Assignment:
        return Assignment(self.target, self.value, self.place)


@dataclass(frozen=True)
class Groups:
    """`groups name: labels`, a set of groups."""

    name: str
    labels: tuple[str, ...]
    place: Place


@dataclass(frozen=True)
class Ages:
    """`ages name: low to high in count cells`, a continuous age."""

    name: str
    low: Expr
    high: Expr
    count: Expr
    place: Place


@dataclass(frozen=True)
class Stages:
    """`stages compartment -> targets: count`.

    `targets` are the ways out that end the stay, if the author named them.
    """

    compartment: str
    count: Expr
    targets: tuple[str, ...]
    place: Place


@dataclass(frozen=True)
class History:
    """`history compartment: expr`, its value before time 0."""

    compartment: str
    expr: Expr
    place: Place


@dataclass(frozen=True)
class Equation:
    """`compartment' = expr`, a differential equation."""

    compartment: str
    expr: Expr
    place: Place
    loops: tuple[Loop, ...] = ()


@dataclass(frozen=True)
class Setting:
    """`key: text`, with the text read as an expression or as names where the key calls for that."""

    key: str
    text: str
    place: Place
    items: tuple[Expr, ...] = ()


Statement = Flow | ValueStatement | Equation | Event | Account | Setting | Groups | Ages | Stages | History


@dataclass
class StatementGroup:
    """The body of a model, or one preset."""

    description: str = ""
    statements: list[Statement] = field(default_factory=list)


@dataclass
class Draft:
    """The syntax tree of a whole file: its body and its presets."""

    name: str
    text: str
    body: StatementGroup = field(default_factory=StatementGroup)
    presets: dict[str, StatementGroup] = field(default_factory=dict)
    folder: Path | None = None
