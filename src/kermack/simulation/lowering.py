"""Lowering: the translation of a Model into the engine's System."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.engine.system import SIZE, Report, State, System
from kermack.errors import Place
from kermack.expressions import ONE, ZERO, Expr, Name, add, call, multiply, negate, number, substitute
from kermack.expressions.dependencies import dependents
from kermack.model import Model, memoised, start_name
from kermack.model.draining import draining_flows
from kermack.model.transforms.fixed_delays import echoing
from kermack.simulation.discontinuities import Discontinuities, Requirement

INFECTIONS = "<new infections>"
FEWEST_COUNTED_IN_HEADS = 100  # a smaller population is taken to be in fractions or densities
SHARE_BELOW_ONE_PERSON = 1e-10  # of any population on Earth

Followers = tuple[tuple[str, Expr], ...]
"""The parameters that depend on one which an event sets, and so change during a run, each with its formula."""


@dataclass(frozen=True)
class Lowered:
    """A Model's System, with what it takes to feed it and to read its results."""

    system: System
    inputs: tuple[Expr, ...]  # the initial levels and then the System's inputs, from the model's constants
    columns: dict[str, int]  # compartments, totals, the parameters that events set, and named flows
    relative: frozenset[str]  # states whose error is relative however small they get
    longest_step: float
    followers: Followers
    requirements: tuple[Requirement, ...]
    cautions: dict[int, str]  # by register
    origins: tuple[Place | None, ...]  # of each rule
    first_infected: int  # where a run's report holds its last value; 0 if nothing is infected
    cache: dict[Any, Any] = field(default_factory=dict)  # solvers by method, and integrators by settings

    def input_row(self, values: Mapping[str, float]) -> Floats:
        """`inputs` evaluated for one run, as an array [1, input]."""
        pick, firsts = self._sums
        terms = np.array(pick(values), ndmin=2)
        return terms if firsts is None else np.add.reduceat(terms, firsts, axis=1)

    @cached_property
    def _sums(self) -> tuple[Any, Any]:
        """A getter for the terms of `inputs`, and where each sum begins, or None if there are no sums.

        Each input is a constant or a sum of them. Walking the expressions would take longer than a run.
        """
        names = [sorted(expr.names) for expr in self.inputs]
        firsts = np.cumsum([0, *map(len, names[:-1])])
        return itemgetter(*chain(*names)), firsts if any(expr.args for expr in self.inputs) else None


def lower(model: Model, varied: Collection[str] = ()) -> Lowered:
    """The model lowered for runs that vary the given constants. It is memoised, and holds no values."""
    followers = event_dependents(model, varied) if model.events else ()
    return memoised(model, ("lowered", followers), lambda model: _lower(model, followers))


def event_dependents(model: Model, varied: Collection[str]) -> Followers:
    """The parameters that follow those which events set. One that is `varied` has a value in place of its formula."""
    formulas = {name: expr for name, expr in model.formulas.items() if name in model.parameters and name not in varied}
    return tuple(dependents(formulas, model.event_parameters).items())


def _lower(model: Model, followers: Followers) -> Lowered:
    definitions = dict(followers)
    jumps = Discontinuities(model, definitions)
    for name, expr in model.definitions.items():
        definitions[name] = jumps.smooth(expr)
    rates: list[Expr] = []
    # A fixed stay releases those who really entered, who are fewer once a flow into it has run dry.
    released = {stay.flow: echoing(stay, Name(f"<entering {stay.compartment}>")) for stay in model.stays}
    for position, flow in enumerate(model.flows):
        definitions[f"<flow {position}>"] = jumps.smooth(released.get(position, flow.rate), flow.place)
        rates.append(Name(f"<flow {position}>"))
    for event in model.events:
        jumps.add_event(event)
    draining = draining_flows(model)
    jumps.stop_when_empty(draining, rates)
    for stay in model.stays:
        entering = (rate for flow, rate in zip(model.flows, rates, strict=True) if flow.target == stay.compartment)
        definitions[f"<entering {stay.compartment}>"] = add(*entering)

    levels, starts = _levels(model, rates)
    counted = defaultdict(list)
    for flow, rate in zip(model.flows, rates, strict=True):
        for name in flow.names:
            counted[name].append(rate)
    for position, flow in enumerate(model.flows):  # a counter may weigh what a named flow really moves
        if not (flow.source or flow.target) and (read := flow.rate.names.intersection(counted)):
            key = f"<flow {position}>"
            definitions[key] = substitute(definitions.pop(key), {name: add(*counted[name]) for name in read})
    counters = tuple(State(name, add(*counted[name])) for name in model.flow_names)
    hidden = tuple(jumps.hidden)
    infections = State(INFECTIONS, add(*(rates[position] for position in model.new_infections)))

    in_heads = call(">=", Name(SIZE), number(FEWEST_COUNTED_IN_HEADS))
    used = [*definitions.values(), *jumps.registers.values(), *jumps.stops, *(state.rate for state in hidden)]
    used += [expr for rule in jumps.rules for expr in (rule.test, *(value for _, value in rule.assignments))]
    needed = set().union(*(expr.names for expr in used)) - {state.name for state in levels} - definitions.keys()
    inputs = tuple(name for name in model.constants if name in needed)
    system = System(
        reported=levels,
        counters=counters,
        hidden=hidden,
        quadratures=(infections,),
        inputs=inputs,
        registers=tuple(jumps.registers.items()),
        definitions=tuple(definitions.items()),
        rules=tuple(jumps.rules),
        breakpoints=tuple(jumps.stops),
        delays=tuple(jumps.delays),
        dip_level=call("if", in_heads, ONE, multiply(Name(SIZE), number(SHARE_BELOW_ONE_PERSON))),
    )
    first_state = len(Report) + 2 * len(levels)
    return Lowered(
        system=system,
        inputs=(*starts, *map(Name, inputs)),
        columns={state.name: column for column, state in enumerate(levels + counters)},
        relative=frozenset(model.infected).difference(draining, (stay.compartment for stay in model.stays)),
        longest_step=_longest_step(model, system, jumps.located),
        followers=followers,
        requirements=tuple(jumps.requirements),
        cautions={i: jumps.cautions[name] for i, name in enumerate(jumps.registers) if name in jumps.cautions},
        origins=tuple(jumps.origins),
        first_infected=first_state + model.compartments.index(model.infected[0]) if model.infected else 0,
    )


def _levels(model: Model, rates: list[Expr]) -> tuple[tuple[State, ...], list[Expr]]:
    """The reported states, and their starting values. Totals are states too, so that their peaks are exact."""
    within = {name: {name} for name in model.compartments}
    for total, parts in model.totals.items():
        for part in parts:
            within[part].add(total)
    terms = defaultdict(list)
    for flow, rate in zip(model.flows, rates, strict=True):
        entered, left = within.get(flow.target or "", set()), within.get(flow.source or "", set())
        for name in entered ^ left:
            terms[name].append(rate if name in entered else negate(rate))

    infected, signed, assigned = set(model.infected), model.signed, model.event_parameters
    levels = [
        State(name, add(*terms[name]), signed=name in signed, sized=name not in signed, watched=name in infected)
        for name in model.compartments
    ]
    # A stage or an age that the infected have barely reached would otherwise set the pace of the whole run.
    levels = [replace(x, part_of=model.hidden.get(x.name) or "") if x.watched else x for x in levels]
    for name, parts in model.totals.items():
        summed = parts if infected.issuperset(parts) else ()
        levels.append(State(name, add(*terms[name]), signed=not signed.isdisjoint(parts), parts=summed))
    levels += [State(name, ZERO) for name in assigned]
    starts: list[Expr] = [Name(start_name(name)) for name in model.compartments]
    starts += [add(*(Name(start_name(part)) for part in parts)) for parts in model.totals.values()]
    return tuple(levels), [*starts, *map(Name, assigned)]


def _longest_step(model: Model, system: System, switch_tests: list[Expr]) -> float:
    """The default step limit: a day to a week if a rate or a switch depends smoothly on time, and otherwise none.

    A quiet run takes huge steps, and could stride over a smooth bump in a rate.
    """
    clocked = {"t", *dependents(dict(system.definitions), ["t"])}
    rates = [state.rate for state in (*system.reported, *system.hidden)]
    if all(clocked.isdisjoint(expr.names) for expr in (*rates, *switch_tests)):
        return math.inf
    days = model.days_per_unit or 1.0
    return min(max(days, 1.0), 7.0) / days
