"""The abstract syntax tree: a model's statements as they were written, before any name is looked up."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Literal, TypeVar

from kermack.errors import Place
from kermack.expressions import ZERO, Expr
from kermack.model import Account, Assignment, Event, Flow

VALUED_SETTINGS = ("until", "discount", "static")
_FLOW_FIELDS = [part.name for part in fields(Flow)]

T = TypeVar("T")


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
    """`groups name: labels`, a set of groups. Numbered ones have a `span` instead: the first, the last and the step."""

    name: str
    labels: tuple[str, ...]
    place: Place
    span: tuple[Expr, ...] = ()
    doubtful: str = ""  # a label, as written, that may be meant as several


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
_KEYWORDS = {Groups: "groups", Ages: "ages", Stages: "stages", History: "history"}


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


def of_kind(kind: type[T], statements: Iterable[object]) -> list[T]:
    """Those of `statements` that are instances of `kind`."""
    return [statement for statement in statements if isinstance(statement, kind)]


def expressions_in(statement: Statement) -> Iterator[Expr]:
    """The expressions that a statement holds."""
    match statement:
        case Flow():
            yield statement.rate
        case ValueStatement() | Equation() | History():
            yield statement.expr
        case Stages():
            yield statement.count
        case Groups(labels=()):
            yield from statement.span
        case Ages():
            yield from (statement.low, statement.high, statement.count)
        case Event():
            yield from statement.expressions()
        case Account():
            yield from (expr for expr in (statement.amount, statement.at) if expr is not None)
        case Setting() if statement.key in VALUED_SETTINGS:
            yield from statement.items


def compartments_in(statements: Iterable[Statement]) -> tuple[str, ...]:
    """The compartments of `statements`, in the order in which they first appear."""
    names: list[str | None] = []
    for statement in statements:
        if isinstance(statement, Equation):
            names.append(statement.compartment)
        for flow in statement.actions if isinstance(statement, Event) else [statement]:
            if isinstance(flow, Flow):
                names += [flow.source, flow.target]
    return tuple(name for name in dict.fromkeys(names) if name)


def subject_of(statement: Statement) -> str | None:
    """What a statement defines, as an error names it, or None for what may be repeated."""
    match statement:
        case ValueStatement():
            return statement.name + "".join(map(str, statement.loops))
        case Groups() | Ages():
            return f"{_KEYWORDS[type(statement)]} {statement.name}"
        case Stages() | History():
            return f"{_KEYWORDS[type(statement)]} {statement.compartment}"
        case Equation():
            return f"{statement.compartment}'" + "".join(map(str, statement.loops))
        case Setting():
            return f"{statement.key}:"
        case Account():
            return f"{statement.kind} {statement.name}"
    return None
