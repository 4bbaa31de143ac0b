"""The one model type that every layer shares."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import date
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, TypeVar

from kermack.compat import upgraded
from kermack.display import Displayed
from kermack.errors import InputError, Place, suggest
from kermack.expressions import Expr, Values, add, evaluate, has_delay, negate, number, substitute, to_text
from kermack.expressions.dependencies import dependencies, dependency_order
from kermack.model.frozen import FrozenDict
from kermack.model.hosts import infer_hosts
from kermack.model.parts import (
    AgeGrid,
    Assignment,
    Economics,
    Event,
    Flow,
    Host,
    Parameter,
    Stay,
    family_name,
    start_name,
)

T = TypeVar("T")
Edit = str | tuple[str, Expr]
"""The name of a preset, or a name with its new value."""

DAYS_IN = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0, "fortnight": 14.0}
DAYS_IN |= {"month": 365.25 / 12, "year": 365.25}
_MAPPINGS = ("parameters", "starts", "definitions", "totals", "groups", "hidden", "presets")


class Source(Protocol):
    """The parsed text of a model, from which it is built again when an edit changes more than a value."""

    def build(self, edits: tuple[Edit, ...], fineness: float | None = None) -> "Model":
        """The model with `edits` laid over the text. `fineness` multiplies the number of age cells."""


@dataclass(frozen=True, repr=False)
class Model(Displayed):
    """A compartmental model: compartments, the flows between them, and their parameters.

    Make one with `load` or `parse`. A Model never changes: its mappings are read-only, and `set`, `preset` and
    `regridded` return copies. Groups, stages and ages are already expanded into plain compartments, such as
    `I[child]` and `I.2`, which `totals` gathers again. Members that are not listed here are for Kermack's own use.

    Attributes
    ----------
    name, title, description : str
        The file's stem or catalogue name, its `title:`, and its opening comment.
    compartments : tuple of str
        The state variables.
    flows : tuple
        The flows, each with a `source`, `target`, `rate` and `name`. An end that is None is the outside.
    infected : tuple of str
        The infected compartments, as declared or as inferred from the flows.
    new_infections : tuple of int
        The positions in `flows` of those that make new cases.
    hosts : tuple
        The sets of compartments that one individual can pass through, each with its `compartments`, its `infected` and
        its `name`, which is empty unless it is declared. Where a result gives one count, it is of the first.
    values : mapping of str to float
        Every parameter as a number, and every starting value under a name such as "I(0)".
    parameters : mapping
        Every parameter as it was written: its `value`, which is an expression, its bounds `low` and `high`, and its
        `description`.
    start : dict of str to float
        The starting value of each compartment, as a number.
    starts : mapping
        The same starting values as they were written, in the form of `parameters`. Where the text says
        `S(0) = N - 1`, `start["S"]` is a number and `starts["S"].value` is the expression `N - 1`.
    totals : mapping of str to tuple of str
        The sums over groups, stages and ages that results report, each with its compartments.
    groups : mapping of str to tuple of str
        Each set of groups, with its labels.
    presets : mapping of str to str
        The name and description of each preset.
    until : float
        The time at which a run ends by default.
    time_unit : str
        Such as "day". Empty if it is not stated.
    start_date : datetime.date or None
        The date at time 0.
    warnings : tuple of str
        The cautions given when it was read, such as that a contact matrix may be transposed.

    Methods
    -------
    set(values=None, /, **named)
        A copy with other values of parameters or starting values.
    preset(name)
        A copy with one of `presets` applied.
    regridded(fineness)
        A copy with more or fewer age cells.

    Examples
    --------
    >>> import kermack as km
    >>> model = km.parse("S -> I : beta*S*I/N\\nbeta = 0.5\\nN = 100\\nS(0) = N - 1\\nI(0) = 1")
    >>> model.start["S"], model.starts["S"].value
    (99.0, <Expr N - 1>)
    >>> [str(model.flows[position]) for position in model.new_infections]
    ['S -> I']
    """

    compartments: tuple[str, ...]
    flows: tuple[Flow, ...]
    parameters: Mapping[str, Parameter]
    starts: Mapping[str, Parameter]  # by compartment
    definitions: Mapping[str, Expr] = field(default_factory=dict)  # each needs only earlier ones
    events: tuple[Event, ...] = ()
    infected: tuple[str, ...] = ()
    new_infections: tuple[int, ...] = ()  # positions in `flows`
    hosts: tuple[Host, ...] = ()
    totals: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # sums of compartments that results report
    signed: frozenset[str] = frozenset()  # compartments that are not people and may be negative, as sensitivities are
    economics: Economics = field(default_factory=Economics)

    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # each set, with its labels
    hidden: Mapping[str, str | None] = field(default_factory=dict)  # the total shown instead; None for a delay helper
    stays: tuple[Stay, ...] = ()
    ages: tuple[AgeGrid, ...] = ()
    ageing: frozenset[int] = frozenset()  # positions of the flows that carry people from one age cell to the next

    name: str = "model"
    title: str = ""
    description: str = ""
    credit: str = ""
    time_unit: str = ""  # singular; empty if not stated
    unit: str = ""  # of the compartments; empty if not stated
    until: float = 100.0
    start_date: date | None = None
    presets: Mapping[str, str] = field(default_factory=dict)  # name: description

    warnings: tuple[str, ...] = field(default=(), compare=False)  # about its tables; told when it is read
    guesses: tuple[str, ...] = field(default=(), compare=False)  # at the infected and the new infections; told with R0
    folder: Path | None = field(default=None, compare=False)  # where its tables are looked for
    text: str = field(default="", compare=False)
    edits: tuple[Edit, ...] = field(default=(), compare=False)  # what has been laid over the text, in order
    build_parameters: frozenset[str] = frozenset()  # read once as the model is built: a number of stages, the horizon
    group_parameters: frozenset[str] = frozenset()  # those of `build_parameters` that decide which groups there are
    source: Source | None = field(default=None, compare=False)  # None once a transform has parted it from its text
    _memo: dict[Any, Any] = field(default_factory=dict, compare=False, init=False)

    def __post_init__(self) -> None:
        state = self.__dict__
        for name in _MAPPINGS:
            if type(state[name]) is not FrozenDict:
                state[name] = FrozenDict(state[name])

    def set(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> "Model":
        """Return a copy with other values. Parameters and starting values that are defined by them follow.

        Parameters
        ----------
        values : mapping of str to number, optional
            New values by name, for names that are not Python identifiers, such as "I(0)" and "beta[child]".
        **named : number
            New values of parameters. A string such as "1/3" is read as an exact fraction.

        Returns
        -------
        Model

        Raises
        ------
        InputError
            If a name is not a parameter or a starting value, or a value is not finite or is outside its bounds.

        Examples
        --------
        >>> import kermack as km
        >>> model = km.parse("I -> R : gamma*I\\ngamma = 1/days\\ndays = 5\\nI(0) = 1")
        >>> changed = model.set({"I(0)": 20}, days=4)
        >>> changed.values["gamma"], changed.start["I"], model.values["gamma"]
        (0.25, 20.0, 0.2)
        """
        changes = {name: _as_expression(name, value) for name, value in {**(values or {}), **named}.items()}
        edits = (*(e for e in self.edits if isinstance(e, str) or e[0] not in changes), *changes.items())
        plain = all(name in self.constants and value.names <= self.constants.keys() for name, value in changes.items())
        if self.source and (not plain or self.build_parameters & changes.keys()):
            return self.source.build(edits)

        def changed(name: str, old: Parameter) -> Parameter:
            return replace(old, value=changes[name], place=None) if name in changes else old

        for name, value in changes.items():
            for needed in (name, *value.names):
                self.require_constant(needed)
        model = replace(
            self,
            parameters={name: changed(name, old) for name, old in self.parameters.items()},
            starts={name: changed(start_name(name), old) for name, old in self.starts.items()},
            edits=edits,
        )
        model.__dict__["_memo"] = self._memo
        if not any(value.names for value in changes.values()):
            model.__dict__["_order"] = self._order
        return validated(model)

    def preset(self, name: str) -> "Model":
        """Return a copy with a preset applied, on top of any values and presets that were applied before.

        Parameters
        ----------
        name : str
            One of `presets`: a section of the model's text that begins with `[name]`.

        Returns
        -------
        Model

        Examples
        --------
        >>> import kermack as km
        >>> model = km.parse("I -> R : gamma*I\\ngamma = 0.2\\n[treated]\\ngamma = 0.5")
        >>> model.preset("treated").values["gamma"]
        0.5
        """
        if name not in self.presets or self.source is None:
            raise InputError(f"{self.name} has no preset `{name}`", cure=suggest(name, self.presets))
        return self.source.build((*self.edits, name))

    def regridded(self, fineness: float) -> "Model":
        """Return a copy with more or fewer cells in each continuous age, to see whether a result depends on the grid.

        Parameters
        ----------
        fineness : float
            The factor on the number of cells that the text asks for. It replaces any earlier factor.

        Returns
        -------
        Model

        Examples
        --------
        >>> import kermack as km
        >>> model = km.parse("ages a: 0 to 80 in 20 cells\\n-> P[0] : 10\\nP[a] -> : 0.01 each")
        >>> len(model.compartments), len(model.regridded(2).compartments)
        (20, 40)
        """
        if self.source is None:
            raise InputError(f"{self.name} has been transformed since it was read, so its age cells are fixed")
        return self.source.build(self.edits, fineness=fineness)

    @cached_property
    def constants(self) -> Mapping[str, Parameter]:
        """Parameters, and starting values under names such as `I(0)`."""
        return FrozenDict(self.parameters, **{start_name(name): start for name, start in self.starts.items()})

    @cached_property
    def formulas(self) -> Mapping[str, Expr]:
        """The expression of each of `constants`, in topological order."""
        return FrozenDict({name: self.constants[name].value for name in self._order})

    @cached_property
    def values(self) -> Mapping[str, float]:
        """Each of `constants` as a number."""
        return FrozenDict({name: float(value) for name, value in self.values_with({}).items()})

    def values_with(self, varied: Values) -> dict[str, Any]:
        """The value of each of `constants`, when those in `varied` are given as numbers or arrays.

        Nothing is checked.
        """
        values: dict[str, Any] = {}
        for name in self._order:
            values[name] = varied[name] if name in varied else evaluate(self.constants[name].value, values)
        return values

    def at(self, state: Values, time: Any = 0.0) -> dict[str, Any]:
        """Every name's value in the given state, ready for `evaluate`."""
        values = {**self.values, **state, "t": time}
        for name, expr in self.definitions.items():
            values[name] = evaluate(expr, values)
        for name, parts in self.totals.items():
            if name not in values and all(part in values for part in parts):
                values[name] = sum(values[part] for part in parts)
        return values

    @property
    def start(self) -> dict[str, float]:
        """The starting value of each compartment, in a new dict: changing that does not change the model."""
        return {name: self.values[start_name(name)] for name in self.compartments}

    @cached_property
    def first_host(self) -> Host:
        """The host of which every single count is: of the infected, of cases, of the population."""
        return (self.hosts or infer_hosts(self)[0])[0]

    @cached_property
    def counted_infections(self) -> tuple[int, ...]:
        """The positions in `flows` of the new infections of `first_host`."""
        infected = frozenset(self.first_host.infected)
        return tuple(position for position in self.new_infections if self.flows[position].target in infected)

    @cached_property
    def shed(self) -> tuple[str, ...]:
        """The infected compartments that belong to no host, such as bacteria in water."""
        hosted = {name for host in self.hosts for name in host.infected}
        return tuple(name for name in self.infected if name not in hosted)

    @cached_property
    def equations(self) -> Mapping[str, Expr]:
        """The rate of change of each compartment."""
        terms: dict[str, list[Expr]] = {name: [] for name in self.compartments}
        for flow in self.flows:
            if flow.target:
                terms[flow.target].append(flow.rate)
        for flow in self.flows:
            if flow.source:
                terms[flow.source].append(negate(flow.rate))
        return FrozenDict({name: add(*parts) for name, parts in terms.items()})

    @cached_property
    def flow_names(self) -> tuple[str, ...]:
        """The names of the counted flows and pulses."""
        return tuple(dict.fromkeys(name for flow in (*self.flows, *self.pulses) for name in flow.names))

    @cached_property
    def assigned(self) -> frozenset[str]:
        """The parameters and compartments that events set."""
        return frozenset(act.target for event in self.events for act in event.actions if isinstance(act, Assignment))

    @cached_property
    def event_parameters(self) -> tuple[str, ...]:
        """The parameters that events set, in the order in which they are first set."""
        targets = (act.target for event in self.events for act in event.actions if isinstance(act, Assignment))
        return tuple(name for name in dict.fromkeys(targets) if name in self.parameters)

    @property
    def user_events(self) -> tuple[Event, ...]:
        """The events that the author wrote, without those that end a fixed stay."""
        return tuple(event for event in self.events if not event.ends_stay)

    @property
    def pulses(self) -> tuple[Flow, ...]:
        """The transfers that events make, each at an instant."""
        return tuple(action for event in self.events for action in event.actions if isinstance(action, Flow))

    @property
    def is_autonomous(self) -> bool:
        """Whether the model has no events, and no expression that reads the time. A delayed term reads it."""
        return not self.events and not any("t" in expr.names for expr in self.expressions())

    @property
    def structural_parameters(self) -> frozenset[str]:
        """The parameters whose values may change the compartments, such as a number of groups, stages or cells."""
        return self.build_parameters if self.hidden else self.group_parameters

    @cached_property
    def delay_helpers(self) -> frozenset[str]:
        """The compartments that hold nobody, and only keep the books of a fixed stay."""
        return frozenset(name for name, total in self.hidden.items() if total is None)

    @cached_property
    def stages(self) -> Mapping[str, tuple[str, ...]]:
        """Each compartment that is cut into stages, under the name that results give it, with its stages."""
        staged = (total for name, total in self.hidden.items() if total and "." in name.rpartition("]")[2])
        return FrozenDict({total: self.parts(total) for total in staged})

    @cached_property
    def shown(self) -> tuple[str, ...]:
        """The names that results list: the compartments, with stages and age cells gathered into their totals."""
        return self.shown_for(self.compartments)

    @cached_property
    def overview(self) -> tuple[str, ...]:
        """`shown` with the groups gathered too: `S, I, R`, whatever the structure."""
        whole = (family_name(name) if family_name(name) in self.totals else name for name in self.shown)
        return tuple(dict.fromkeys(whole))

    def shown_for(self, compartments: Iterable[str]) -> tuple[str, ...]:
        """`compartments` as results list them: stages and age cells as their totals, and no delay helpers."""
        return tuple(filter(None, dict.fromkeys(self.hidden.get(name, name) for name in compartments)))

    def parts(self, name: str) -> tuple[str, ...]:
        """The compartments that a total or a compartment stands for."""
        return self.totals.get(name, (name,))

    def gathered(self, state: Values) -> dict[str, Any]:
        """`state` as results give it: the amount in each of `shown`, and then the other totals."""
        return {name: sum(state[part] for part in self.parts(name)) for name in (*self.shown, *self.totals)}

    @cached_property
    def has_delays(self) -> bool:
        """Whether any expression looks back in time, by a lag or a fixed stay."""
        return has_delay(*self.expressions())

    @property
    def days_per_unit(self) -> float | None:
        """The days in the model's unit of time: 1 where none is stated, and None for a unit that no calendar knows."""
        return DAYS_IN.get(self.time_unit or "day")

    def expressions(self) -> Iterator[Expr]:
        """Every expression that is evaluated during a run."""
        yield from self.definitions.values()
        yield from (flow.rate for flow in self.flows)
        for event in self.events:
            yield from event.expressions()

    def inline(self, expr: Expr) -> Expr:
        """`expr` with the definitions written out."""
        return substitute(expr, self._inlined)

    def ancestors(self, names: Iterable[str]) -> frozenset[str]:
        """The constants among `names`, and all that they depend on."""
        return frozenset(dependencies(self.formulas, (name for name in names if name in self.constants)))

    def require_constant(self, name: str) -> None:
        """Raise an InputError unless `name` is a parameter or a starting value."""
        if name in self.compartments:
            raise InputError(f"`{name}` is a compartment", cure=f"Its starting value is `{start_name(name)}`.")
        if name not in self.constants:
            raise InputError(f"`{name}` is not a parameter of {self.name}", cure=suggest(name, self.constants))

    def require_unassigned(self, names: Iterable[str], what: str, place: Place | None) -> None:
        """Raise an InputError about `what` if any of `names` depends on a constant that an event sets."""
        if assigned := sorted(self.ancestors(names) & self.assigned):
            raise InputError(f"{what} cannot depend on `{assigned[0]}`, which an event sets", place)

    @cached_property
    def _order(self) -> list[str]:
        constants = self.constants
        return dependency_order({name: c.value for name, c in constants.items()}, lambda name: constants[name].place)

    @cached_property
    def _inlined(self) -> dict[str, Expr]:
        inlined: dict[str, Expr] = {}
        for name, expr in self.definitions.items():
            inlined[name] = substitute(expr, inlined)
        return inlined

    def __getstate__(self) -> dict[str, Any]:
        return {**{part.name: getattr(self, part.name) for part in fields(self)}, "_memo": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(upgraded(self, state))
        self.__post_init__()
        if not self.hosts:  # a pickle of release 0.1.0
            self.__dict__["hosts"] = infer_hosts(self)[0]

    def __hash__(self) -> int:
        return hash((self.compartments, self.flows))

    def __repr__(self) -> str:
        shown = ", ".join(self.compartments[:12]) + (", ..." if len(self.compartments) > 12 else "")
        return f"<Model {self.name}: {shown}>"


def transformed(model: Model, **changes: Any) -> Model:
    """A copy of `model` with other parts. It has no `source` and no presets, since the text no longer describes it."""
    return replace(model, **{"source": None, "presets": {}, **changes})


def memoised(model: Model, key: Any, make: Callable[[Model], T]) -> T:
    """`make(model)`, cached for every copy that differs only in its values. It must not depend on those."""
    if key not in model._memo:
        model._memo[key] = make(model)
    return model._memo[key]


def with_values_of(model: Model, other: Model) -> Model:
    """`model`, a transform of some original, given the values of `other`, a copy of that original."""
    starts = {name: other.starts.get(name, own) for name, own in model.starts.items()}
    if model.parameters == other.parameters and starts == model.starts:
        return model
    carried = replace(model, parameters=other.parameters, starts=starts, edits=other.edits)
    carried.__dict__["_memo"] = model._memo
    return carried


def validated(model: Model) -> Model:
    """The model itself, once every value is known to be a number within its bounds."""
    for name, value in model.values.items():
        constant = model.constants[name]
        if not math.isfinite(value):
            cause = f"`{name}` = {to_text(constant.value)[:80]} is not a finite number"
            raise InputError(cause, constant.place, "Look for a division by zero, or an overflow.")
        if value < 0 and name.endswith("(0)") and name.removesuffix("(0)") not in model.signed:
            cause = f"the starting value `{name}` is {value:g}"
            raise InputError(cause, constant.place, "A compartment cannot start negative.")
        if not constant.low <= value <= constant.high:
            cause = f"`{name}` = {value:g} is outside its bounds [{constant.low:g}, {constant.high:g}]"
            raise InputError(cause, constant.place)
    for stay in model.stays:
        if not 0 < (length := evaluate(stay.duration, model.values)) < math.inf:
            cause = f"the stay in `{stay.compartment}` must last a positive time, not {length:g}"
            raise InputError(cause, model.flows[stay.flow].place)
    for grid in model.ages:
        if not (low := evaluate(grid.low, model.values)) < (high := evaluate(grid.high, model.values)) < math.inf:
            raise InputError(f"`{grid.name}` must run from low to high, not from {low:g} to {high:g}")
    return model


def _as_expression(name: str, value: Any) -> Expr:
    if isinstance(value, Expr):
        return value
    try:
        exact = Fraction(value) if isinstance(value, str) and "e" not in value.lower() else value
        if math.isfinite(float(exact)):
            return number(exact)
    except (TypeError, ValueError, ZeroDivisionError, OverflowError):
        pass
    raise InputError(f"`{name}` must be set to a finite number, not {value!r:.60}")


def require_model(model: object, function: str) -> Model:
    """`model` itself, or an error that tells the caller of the public `function` how to make one."""
    if not isinstance(model, Model):
        raise InputError(f"`{function}` takes a Model, not {model!r:.60}", cure="Make one with `kermack.load`.")
    return model
