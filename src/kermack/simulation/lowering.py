"""Lowering: the translation of a Model into the engine's System."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.engine.system import SIZE, Report, State
from kermack.expressions import ONE, ZERO, Call, Expr, Name, add, call, evaluate, multiply, number, substitute
from kermack.expressions.dependencies import dependents
from kermack.model import Model, memoised, start_name
from kermack.model.draining import draining_flows
from kermack.simulation.cancellation import cancelling, term_sizes
from kermack.simulation.corners import CORNERS, window_corners
from kermack.simulation.discontinuities import Discontinuities, share_name
from kermack.simulation.links import Links
from kermack.simulation.stays import LoweredStays

INFECTIONS = "<new infections>"
FEWEST_COUNTED_IN_HEADS = 100  # a smaller population is taken to be in fractions or densities
SHARE_BELOW_ONE_PERSON = 1e-10  # of any population on Earth

Dependents = tuple[tuple[str, Expr], ...]
"""The parameters that depend on one which an event sets, and so change during a run, each with its formula."""


class Lowered(Discontinuities):
    """A Model's `system`, with what it takes to feed it and to read its results.

    `inputs` are the initial values of the reported states and then the System's inputs, from the model's constants.
    `columns` places the compartments, totals, parameters that events set, and named flows. `relative` names the states
    whose error is relative however small they get. `cautions` are by the number of their register. `first_infected` is
    where a run's report holds the last value of the first infected compartment, or 0 if nothing is infected.
    """

    def __init__(self, model: Model, formulas: Dependents) -> None:
        super().__init__(model, formulas)
        self._computed: dict[str, Expr] = {}  # the inputs that are not the model's constants
        draining, self._links = draining_flows(model), Links(model.flows)
        rates, stays = self._flow_rates(draining)
        (reported, starts), counters = _reported_states(model, rates, self._links), self._counters(rates)
        reported = tuple(
            replace(x, margin=self.margins[x.name].name) if x.name in self.margins else x for x in reported
        )
        sizes = self._term_sizes(reported + counters, draining)
        reported, counters = (
            tuple(replace(x, term_size=sizes[x.name]) if x.name in sizes else x for x in part)
            for part in (reported, counters)
        )
        dip_level = _dip_level(model)
        read = (dip_level, *rates, *(state.rate for state in self.hidden))
        needed = self.free_names((state.name for state in reported), read)
        self.system = replace(
            self.assembled(reported, inputs=(name for name in (*model.constants, *self._computed) if name in needed)),
            counters=counters,
            quadratures=(State(INFECTIONS, self._links.total(rates, model.counted_infections)),),
            conveyors=tuple(stays.conveyors.values()),
            dip_level=dip_level,
        )
        self.inputs = (*starts, *(self._computed.get(name) or Name(name) for name in self.system.inputs))
        self.columns = {state.name: column for column, state in enumerate(reported + counters)}
        self.relative = frozenset(model.infected).difference(draining)
        self.cautions = {i: self.happenings[name] for i, name in enumerate(self.registers) if name in self.happenings}
        first_state = len(Report) + 2 * len(reported)
        self.first_infected = first_state + model.compartments.index(model.infected[0]) if model.infected else 0
        self.cache: dict[Any, Any] = {}  # solvers by method, and integrators by settings

    def constant(self, expr: Expr) -> Name:
        self._computed[name := f"<constant {len(self._computed)}>"] = expr
        return Name(name)

    def _held(self, node: Expr) -> Expr | None:
        if isinstance(node, Call) and node.op in CORNERS and node in self._corners:
            return self.smooth(self._corners[node])
        return super()._held(node)

    @cached_property
    def _corners(self) -> dict[Expr, Expr]:
        return window_corners(self.model)

    def _flow_rates(self, draining: dict[str, list[int]]) -> tuple[list[Expr], LoweredStays]:
        """Add the definitions, the flows and the events, and return each flow's rate, and the stays."""
        model, definitions = self.model, self.definitions
        for name, expr in model.definitions.items():
            definitions[name] = self.smooth(expr)
        rates: list[Expr] = []
        stays = LoweredStays(self)
        for position, flow in enumerate(model.flows):
            rate = self.smooth(stays.rates.get(position, flow.rate), flow.place)
            if position not in self._links.matrix:  # a link's weight must stay in sight
                definitions[f"<flow {position}>"], rate = rate, Name(f"<flow {position}>")
            rates.append(rate)
        for event in stays.events():
            self.add_event(event)
        self.stop_when_empty(draining, rates, self._links)
        stays.define_inflows(rates)
        return rates, stays

    def _term_sizes(self, states: tuple[State, ...], draining: Collection[str]) -> dict[str, str]:
        """For each state whose rate may be all rounding error, a register with the size of its terms."""
        noisy = cancelling(states, self.definitions, self.model.compartments).union(draining)
        constants = self.model.constants.keys() - self._set_by_events
        factors = {"t", *self.registers, *self._computed, *self._set_by_events, *map(share_name, draining)}
        sizes = term_sizes([x for x in states if x.name in noisy], self.definitions, constants, factors)
        registers = {size: self.register("term size", size).name for size in dict.fromkeys(sizes.values())}
        return {name: registers[size] for name, size in sizes.items()}

    def _counters(self, rates: list[Expr]) -> tuple[State, ...]:
        """The states that count the named flows."""
        model, definitions, counted = self.model, self.definitions, defaultdict(list)
        for position, flow in enumerate(model.flows):
            for name in flow.names:
                counted[name].append(position)
        sums = {name: self._links.total(rates, counted.get(name, ())) for name in model.flow_names}
        for position, flow in enumerate(model.flows):  # a counter may weigh what a named flow really moves
            if not (flow.source or flow.target) and (read := [name for name in flow.rate.names if name in counted]):
                key = f"<flow {position}>"
                definitions[key] = substitute(definitions.pop(key), {name: sums[name] for name in read})
        return tuple(State(name, rate) for name, rate in sums.items())

    def input_row(self, values: Mapping[str, float]) -> Floats:
        """`inputs` evaluated for one run, as an array [1, input]."""
        if self._computed:
            return np.array([[evaluate(expr, values) for expr in self.inputs]])
        pick, places, firsts = self._sums
        terms = np.array(pick(values), float, ndmin=2)
        return terms if firsts is None else np.add.reduceat(terms.take(places, 1), firsts, axis=1)

    @cached_property
    def _sums(self) -> tuple[Any, Any, Any]:
        """A getter for the constants in `inputs`; and if there are sums, which each term is and where each sum begins.

        Each input is a constant or a sum of them. Walking the expressions would take longer than a run.
        """
        names = [sorted(expr.names) for expr in self.inputs]
        if not any(expr.args for expr in self.inputs):
            return itemgetter(*chain(*names)), None, None
        distinct: dict[str, int] = {}
        places = np.array([distinct.setdefault(name, len(distinct)) for name in chain(*names)])
        return itemgetter(*distinct), places, np.cumsum([0, *map(len, names[:-1])])


def lower(model: Model, varied: Collection[str] = ()) -> Lowered:
    """The model lowered for runs that vary the given constants. It is memoised, and holds no values."""
    formulas = event_dependents(model, varied) if model.events else ()
    return memoised(model, ("lowered", formulas), lambda model: Lowered(model, formulas))


def event_dependents(model: Model, varied: Collection[str]) -> Dependents:
    """The parameters that follow those which events set. One that is `varied` has a value in place of its formula."""
    formulas = {name: expr for name, expr in model.formulas.items() if name in model.parameters and name not in varied}
    return tuple(dependents(formulas, model.event_parameters).items())


def one_person(size: float) -> float:
    """One individual, in the units that a population of that `size` suggests: heads, or else shares."""
    return 1.0 if size >= FEWEST_COUNTED_IN_HEADS else SHARE_BELOW_ONE_PERSON * size


def _dip_level(model: Model) -> Expr:
    """`one_person` of the first host, as an expression of the starting values."""
    counted = [name for name in model.first_host.compartments if name not in model.signed]
    is_everyone = len(counted) + len(model.signed) == len(model.compartments)
    size = Name(SIZE) if is_everyone else add(*(Name(start_name(name)) for name in counted))
    in_heads = call(">=", size, number(FEWEST_COUNTED_IN_HEADS))
    return call("if", in_heads, ONE, multiply(size, number(SHARE_BELOW_ONE_PERSON)))


def _reported_states(model: Model, rates: list[Expr], links: Links) -> tuple[tuple[State, ...], list[Expr]]:
    """The reported states, and their starting values. Totals are states too, so that their peaks are exact."""
    within = {name: {name} for name in model.compartments}
    for total, parts in model.totals.items():
        for part in parts:
            within[part].add(total)
    gains, losses = (defaultdict[str, list[int]](list) for _ in range(2))
    for position, flow in enumerate(model.flows):
        entered, left = within.get(flow.target or "", set()), within.get(flow.source or "", set())
        for name in entered ^ left:
            (gains if name in entered else losses)[name].append(position)
    net = {name: links.total(rates, gains[name], losses[name]) for name in (*model.compartments, *model.totals)}

    infected, signed, assigned = set(model.infected), model.signed, model.event_parameters
    watched = set(model.first_host.infected)
    states = [
        State(name, net[name], signed=name in signed, sized=name not in signed, watched=name in watched)
        for name in model.compartments
    ]
    # A stage or an age that the infected have barely reached would otherwise set the pace of the whole run.
    for i, state in enumerate(states):
        if whole := model.hidden.get(state.name):
            states[i] = replace(state, part_of=whole if state.name in infected else "", cell_of=whole)
    for name, parts in model.totals.items():
        summed = parts if infected.issuperset(parts) or model.stays else ()  # a stay corrects its neighbours too
        states.append(State(name, net[name], signed=not signed.isdisjoint(parts), parts=summed))
    states += [State(name, ZERO) for name in assigned]
    starts: list[Expr] = [Name(start_name(name)) for name in model.compartments]
    starts += [add(*(Name(start_name(part)) for part in parts)) for parts in model.totals.values()]
    return tuple(states), [*starts, *map(Name, assigned)]
