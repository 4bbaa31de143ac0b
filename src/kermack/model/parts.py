"""What a Model is made of."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Literal

from kermack.errors import Place
from kermack.expressions import ZERO, Expr
from kermack.model.frozen import FrozenDict


def start_name(compartment: str) -> str:
    """The name of a compartment's starting value: `I(0)`."""
    return f"{compartment}(0)"


def family_name(name: str) -> str:
    """The `I` of `I[child]`, of the stage `I.2`, and of `I` itself."""
    return name.partition("[")[0].partition(".")[0]


def is_indexed(name: str) -> bool:
    """Whether the name is that of one group's member of a family, as `I[child]` is."""
    return "[" in name


@dataclass(frozen=True)
class Flow:
    """A movement of `rate` people per unit of time from `source` to `target`, where None is the outside.

    In an event, `rate` is the number moved. Flows that share a name are counted together. One with neither end only
    counts.
    """

    source: str | None
    target: str | None
    rate: Expr
    name: str | None = None
    place: Place | None = field(default=None, compare=False, repr=False)
    by_group: tuple[str, ...] = ()  # its further names, such as `infections[child]`
    reaction: str = ""  # shared by the flows that fire together
    multiple: int = 1  # people moved by one firing; `rate` includes it
    recovered: bool = False  # from equations, so it may be a mere term that is no true flow

    @property
    def names(self) -> tuple[str, ...]:
        """Every name under which it is counted."""
        return (self.name, *self.by_group) if self.name else ()

    def __str__(self) -> str:
        return f"{self.source or ''} -> {self.target or ''}".strip()


@dataclass(frozen=True)
class Parameter:
    """A parameter or a starting value. Its `value` may name others."""

    value: Expr
    low: float = -math.inf
    high: float = math.inf
    description: str = ""
    place: Place | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Assignment:
    """An action of an event that gives a parameter or a compartment a new value."""

    target: str
    value: Expr
    place: Place | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Event:
    """Actions taken in order: `at` a time and then `every` so often up to `until`, or `when` a test turns true."""

    actions: tuple[Flow | Assignment, ...]
    at: Expr | None = None
    every: Expr | None = None
    until: Expr | None = None
    when: Expr | None = None
    place: Place | None = field(default=None, compare=False, repr=False)
    ends_stay: bool = False  # not the author's: it releases those who began a fixed stay all at once
    sizes: tuple[int, ...] = ()  # of `batches`, where any has several actions

    @property
    def batches(self) -> tuple[tuple[Flow | Assignment, ...], ...]:
        """The actions, grouped by the written action that each was expanded from over groups or stages.

        All the amounts of a batch are computed from the same state.
        """
        actions = iter(self.actions)
        return tuple(tuple(islice(actions, size)) for size in self.sizes or [1] * len(self.actions))

    def with_batches(self, batches: Sequence[Sequence[Flow | Assignment]]) -> "Event":
        """A copy with these `batches` as its actions."""
        actions, sizes = tuple(action for batch in batches for action in batch), tuple(filter(None, map(len, batches)))
        return replace(self, actions=actions, sizes=sizes if len(sizes) < len(actions) else ())

    def expressions(self) -> Iterator[Expr]:
        """The times, the test and the amounts."""
        yield from (expr for expr in (self.at, self.every, self.until, self.when) if expr is not None)
        yield from (action.rate if isinstance(action, Flow) else action.value for action in self.actions)


@dataclass(frozen=True)
class Host:
    """The `compartments` that one individual can pass through, and the `infected` among them.

    `name` is empty unless a `host` line declares it.
    """

    compartments: tuple[str, ...]
    infected: tuple[str, ...]
    name: str = ""


@dataclass(frozen=True)
class Stay:
    """A fixed delay: whoever is still in `compartment` a `duration` after entering leaves by the flow at `flow`.

    `hazard` is the rate per head of all the other ways out. Where that varies, the signed compartment `exposure` holds
    its integral over the last `duration`.
    """

    compartment: str
    duration: Expr
    flow: int
    hazard: Expr = ZERO
    exposure: str | None = None


@dataclass(frozen=True)
class AgeGrid:
    """A continuous age from `low` to `high`, cut into `count` equal cells that each hold a number of people.

    `cells` gives, for each shown compartment that has this age, the compartments in each cell from young to old.
    """

    name: str
    low: Expr
    high: Expr
    count: int
    cells: Mapping[str, tuple[tuple[str, ...], ...]] = field(default_factory=FrozenDict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, cells=FrozenDict(state["cells"]))


@dataclass(frozen=True)
class Account:
    """An `amount` due `per` person in a named flow, `per` person and unit of time in a compartment, or once `at`.

    `cost` is what illness costs, `spending` what an intervention costs, and `qaly` healthy years lost.
    """

    kind: Literal["cost", "spending", "qaly"]
    name: str
    amount: Expr
    per: str | None = None
    at: Expr | None = None
    place: Place | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Economics:
    """A model's accounts and the settings for comparing policies.

    `discount` is a yearly rate. `cases`, `deaths` and `protected` name flows or compartments, where declared.
    """

    accounts: tuple[Account, ...] = ()
    discount: Expr = ZERO
    currency: str = ""
    cases: tuple[str, ...] = ()
    deaths: tuple[str, ...] = ()
    protected: tuple[str, ...] = ()
    static: Expr | None = None  # the share who fall ill in the static model


def by_family(names: Iterable[str]) -> dict[str, list[str]]:
    """`names`, grouped by `family_name`."""
    families: dict[str, list[str]] = {}
    for name in names:
        families.setdefault(family_name(name), []).append(name)
    return families
