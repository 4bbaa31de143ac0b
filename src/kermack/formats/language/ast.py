"""A model's statements as they were written, before any name is looked up."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from kermack.errors import Place
from kermack.expressions import ZERO, Expr
from kermack.model import Account, Assignment, Event, Flow

VALUED_SETTINGS = ("until", "discount", "static")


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
    """A flow as written. For a `stay`, `rate` is its length; an `outlet` takes those who reach the end of a cell."""

    loops: tuple[Loop, ...] = ()
    kind: Literal["rate", "stay", "outlet"] = "rate"
    among: tuple[str, ...] = ()  # all who take part in its reaction
    true_rate: Expr = ZERO  # set aside while `rate` is only a sketch

    def plain(self) -> Flow:
        return Flow(
            self.source, self.target, self.rate, self.name, self.place, self.by_group, self.reaction, self.multiple
        )


@dataclass(frozen=True)
class Change(Assignment):
    loops: tuple[Loop, ...] = ()

    def plain(self) -> Assignment:
        return Assignment(self.target, self.value, self.place)


@dataclass(frozen=True)
class Groups:
    name: str
    labels: tuple[str, ...]
    place: Place


@dataclass(frozen=True)
class Ages:
    name: str
    low: Expr
    high: Expr
    count: Expr
    place: Place


@dataclass(frozen=True)
class Stages:
    """`targets` are the ways out that end the stay, where the author named them."""

    compartment: str
    count: Expr
    targets: tuple[str, ...]
    place: Place


@dataclass(frozen=True)
class History:
    compartment: str
    expr: Expr
    place: Place


@dataclass(frozen=True)
class Equation:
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
    name: str
    text: str
    body: StatementGroup = field(default_factory=StatementGroup)
    presets: dict[str, StatementGroup] = field(default_factory=dict)
    folder: Path | None = None
