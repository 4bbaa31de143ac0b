"""Lowering for stochastic runs: the translation of a Model into the engine's jump Process."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from kermack.engine.stochastic.process import AHEAD, BEHIND, FIRE, Channel, Process, Wait
from kermack.engine.system import State
from kermack.errors import InputError, Place
from kermack.expressions import ONE, ZERO, Call, Expr, Name, add, call, divide, multiply, number, subtract, to_text
from kermack.expressions.dependencies import dependencies
from kermack.expressions.nodes import weight_and_term
from kermack.model import Assignment, Flow, Model, memoised
from kermack.simulation.discontinuities import Discontinuities
from kermack.simulation.lowering import INFECTIONS, Dependents, event_dependents
from kermack.simulation.stochastic.contacts import PER_EDGE, along_edges, reach_name, require_nodes
from kermack.simulation.stochastic.reactions import Reaction, guard_zero_by_zero, net_changes, pools_of, reactions_of

INFECTED = "<infected>"
"""The first host's infected together; in a model without any, everybody."""
CARRIERS = "<carriers>"
"""The same of every host, with what they shed. It is only watched for reaching 0, which ends an outbreak."""
_MOST_RESCANNED = 400  # reactions; with more, it is quicker to follow what each event changes than to use SIMD lanes


def lower_to_process(model: Model, varied: Collection[str] = (), on_graph: bool = False) -> "LoweredProcess":
    """The model lowered for stochastic runs that vary the given constants. It is memoised, and holds no values."""
    dependents = event_dependents(model, varied) if model.events else ()
    return memoised(model, ("process", dependents, on_graph), lambda model: LoweredProcess(model, dependents, on_graph))


class LoweredProcess(Discontinuities):
    """A Model's jump `process`, with what it takes to feed it and to read its results.

    Events and switches are the rules of a deterministic run, but pulses are whole. `states` numbers all the states, and
    `columns` those of the output: the `reported` ones, and then the named flows. `infections` names the counter of new
    infections. The first channels are the `reactions`. A key of `happenings` may also be a state, which is 1 once it
    has happened.
    """

    def __init__(self, model: Model, dependents: Dependents, on_graph: bool) -> None:
        super().__init__(model, dependents)
        self.on_graph, self.pools = on_graph, pools_of(model)
        self.varying = frozenset((*model.compartments, *model.totals, *model.definitions))
        self.guarded: dict[Expr, Expr] = {}
        self.totals = dict(model.totals)
        counted = self._total(INFECTED, model.first_host.infected or self.pools)
        self.watched = self._total(CARRIERS, model.infected or self.pools)
        self.within: dict[str, list[str]] = defaultdict(list)
        for total, parts in self.totals.items():
            for part in parts:
                self.within[part].append(total)

        targets = (a.target for event in model.user_events for a in event.actions if isinstance(a, Assignment))
        self.assigned = dict.fromkeys(targets)
        self.fixed = {*model.constants, PER_EDGE}.difference(self.assigned, self.definitions)
        self.reported = [*self.pools, *self.totals, *(name for name in self.assigned if name in model.parameters)]
        reaches = [reach_name(name) for name in (*self.pools, "")] if on_graph else []
        self.infections, self.cases = _counter_of_infections(model), frozenset(model.first_host.infected)
        names = (*self.pools, *reaches, *self.reported, *model.flow_names, self.infections)
        self.states = {name: i for i, name in enumerate(dict.fromkeys(names))}
        self.columns = {name: i for i, name in enumerate((*self.reported, *model.flow_names))}
        self.columns |= {INFECTED: self.columns[counted], CARRIERS: self.columns[self.watched]}
        self.reactions = reactions_of(model)
        if on_graph:
            self.reactions = [part for reaction in self.reactions for part in along_edges(model, reaction)]
        self.channels: list[Channel] = []
        self.incremental = len(self.reactions) > _MOST_RESCANNED and not on_graph
        self._shared: dict[tuple[Expr, tuple[tuple[str, int], ...]], tuple[Name, Name]] = {}
        self.process = self._process(self._add_dynamics())

    def _total(self, name: str, parts: tuple[str, ...]) -> str:
        """The name of the state that sums `parts`: one that is there already, or else a new total called `name`."""
        wanted = set(parts)
        same = (each for each in (*self.pools, *self.totals) if set(self.totals.get(each, (each,))) == wanted)
        if (found := next(same, name)) == name:
            self.totals[name] = parts
        return found

    def _add_dynamics(self) -> tuple[Wait, ...]:
        """Add the definitions, the channels and the events, and return the fixed delays."""
        model, events, reactions = self.model, self.model.user_events, self.reactions
        used = [*(r.rate for r in reactions), *(e for event in events for e in event.expressions())]
        needed = _names_read(model.definitions, used)
        for name, expr in model.definitions.items():
            if name in needed:
                self.definitions[name] = self._rate(expr)
        wanted = [self._add_reaction(reaction) for reaction in reactions]
        for j, reaction in enumerate(reactions):
            self._note_refusals(j, reaction, wanted[j])
        waits = tuple(self._wait(j, reaction) for j, reaction in enumerate(reactions) if reaction.stay)
        for event in events:
            self.add_event(event)
        if self.delays:
            raise InputError("an event that looks back in time cannot be run with whole people", self._place)
        return waits

    def _rate(self, expr: Expr, place: Place | None = None) -> Expr:
        """`expr` as the kernel evaluates it: with its switches in registers, and with 0/0 as 0."""
        return self.smooth(guard_zero_by_zero(expr, self.varying, self.guarded), place)

    def _with_coefficient(self, rate: Expr) -> Expr:
        """`rate` with its constant factors, as the `beta/N` of `beta*S*I/N`, computed once a run and not each event."""
        factors = rate.args if isinstance(rate, Call) and rate.op == "*" else ()
        fixed = [factor for factor in factors if factor.names <= self.fixed]
        if len(fixed) < 2:
            return rate
        held = self.register("coefficient", multiply(*fixed))
        return multiply(held, *(factor for factor in factors if not factor.names <= self.fixed))

    def _define(self, role: str, expr: Expr) -> Name:
        self.definitions[name := f"<{role} {len(self.definitions)}>"] = expr
        return Name(name)

    def _add_reaction(self, reaction: Reaction) -> Name:
        """Add a reaction's channel, and return its rate as it would be if no source ran out.

        In an incremental process, reactions whose rates differ only by a number share one, and keep that as a weight.
        """
        weight, term = weight_and_term(reaction.rate) if self.incremental else (1.0, reaction.rate)
        if weight <= 0:
            weight, term = 1.0, reaction.rate
        if not (self.incremental and (term, reaction.needs) in self._shared):
            wanted = rate = self._define("rate", self._with_coefficient(self._rate(term, reaction.flows[0].place)))
            if reaction.needs:
                rate = self._define("rate", call("if", _can_happen(reaction), wanted, ZERO))
            self._shared[term, reaction.needs] = wanted, rate
        wanted, rate = self._shared[term, reaction.needs]
        self._add_channel(rate, reaction, weight)
        return wanted

    def _add_channel(self, rate: Expr, reaction: Reaction, weight: float = 1.0) -> None:
        """Add a reaction channel: its propensity, and its change to every compartment, total and counter."""
        changes = net_changes(reaction.flows)
        for pool, amount in list(changes.items()):
            for total in self.within[pool]:
                changes[total] += amount
        for flow in reaction.flows:
            for name in dict.fromkeys(flow.names):
                changes[name] += flow.multiple
        is_counted = reaction.infections and any(flow.target in self.cases for flow in reaction.flows)
        changes[self.infections] = reaction.infections if is_counted else 0
        channel = Channel(rate, tuple([(self.states[name], n) for name, n in changes.items() if n]), weight=weight)
        if self.on_graph:
            flow, index = require_nodes(reaction), self.states.get
            leaves, contact = index(flow.source or "", -1), index(reaction.contact or "", -1)
            enters = index(flow.target or "", len(self.pools))
            channel = replace(channel, leaves=leaves, enters=enters, contact=contact, marks=bool(reaction.infections))
        self.channels.append(channel)

    def _note_refusals(self, j: int, reaction: Reaction, wanted: Name) -> None:
        """Add a channel that fires once, when reaction `j` would first have taken someone who is not there."""
        if reaction.needs:
            flag, flow, weight = Name(f"<refused {j}>"), reaction.flows[0], self.channels[j].weight
            self.states[flag.name] = len(self.states)
            is_idle = call("or", _can_happen(reaction), flag)
            rate = call("if", is_idle, ZERO, call("if", call(">", wanted, ZERO), wanted, ZERO))
            self.channels.append(Channel(self._define("rate", rate), ((self.states[flag.name], 1),), weight=weight))
            self.happenings[flag.name] = f"`{reaction.needs[0][0]}` ran out, so the flow `{flow.name or flow}` stopped"

    def _wait(self, j: int, reaction: Reaction) -> Wait:
        """The queue of a fixed stay, whose end fires channel `j`."""
        assert reaction.stay
        duration, place = reaction.stay.duration, reaction.flows[0].place
        self.require(call(">", duration, ZERO), f"the stay `{to_text(duration)}` must be positive", place)
        return Wait(self.states[reaction.stay.compartment], self.register("stay", duration).name, j)

    def _assignments(self, batch: Sequence[Flow | Assignment]) -> Iterator[tuple[Name, Expr]]:
        """The assignments of simultaneous actions, in which every number is drawn before anyone moves.

        Pulses from one source share its people, as a multinomial.
        """
        pulses = [a for a in batch if isinstance(a, Flow) and {a.source, a.target} <= {None, *self.pools}]
        counts = [(pulse, self.register("count")) for pulse in _onward_first(pulses)]
        values = [(action, self.register("value")) for action in batch if isinstance(action, Assignment)]
        left: dict[str, tuple[Name, Name]] = {}
        for pulse, count in counts:
            if pulse.source and pulse.source not in left:
                left[pulse.source] = self.register("people left"), self.register("share left")
                yield from zip(left[pulse.source], (Name(pulse.source), ONE), strict=True)
            if pulse.source:
                yield from self._drawn_from(pulse, count, *left[pulse.source])
            else:
                yield count, Call("whole", (self._rate(pulse.rate),))
        yield from ((value, self._rate(action.value)) for action, value in values)
        for pulse, count in counts:
            yield Name(FIRE), Call("times", (number(len(self.channels)), count))
            self._add_channel(ZERO, Reaction((pulse,), ZERO))
        for action, value in values:
            yield from self._set(action, value)

    def _drawn_from(self, pulse: Flow, count: Name, people: Name, unspent: Name) -> Iterator[tuple[Name, Expr]]:
        """The assignments that draw a pulse's `count` from the `people` whom earlier pulses have left in its source."""
        source = Name(pulse.source or "")
        share = self._share(pulse.rate, source)
        amount, room = (self._rate(pulse.rate), people) if share is None else (self._rate(share), unspent)
        yield self.overdrawn(pulse, call(">", amount, add(room, number(1e-9))))
        if share is None:
            yield count, Call("whole", (call("min", amount, people),))
        else:
            probability = call("if", call(">=", amount, unspent), ONE, divide(amount, unspent))
            yield count, Call("binomial", (people, probability))
            yield unspent, subtract(unspent, amount)
        yield people, subtract(people, count)

    def _share(self, amount: Expr, source: Name) -> Expr | None:
        """Each person's probability of moving, as the `0.4` of `0.4*S`; None for a number, such as doses shared out."""
        factors = list(amount.args) if isinstance(amount, Call) and amount.op == "*" else [amount]
        if source not in factors:
            return None
        factors.remove(source)
        read = _names_read(self.model.definitions, factors)
        return multiply(*factors) if read.isdisjoint((*self.pools, *self.totals)) else None

    def _set(self, action: Assignment, value: Name) -> Iterator[tuple[Name, Expr]]:
        """The assignments of an event that sets a parameter or a compartment, with the totals that hold it."""
        if action.target in self.model.parameters:
            yield Name(action.target), value
        elif self.on_graph:
            cause = f"on a network an event cannot set `{action.target}`, since every node must be somewhere"
            raise InputError(cause, action.place or self._place, "Move nodes with a pulse, such as `S -> I : 5`.")
        elif action.target in self.pools:
            yield Name(action.target), Call("whole", (value,))
            yield from ((Name(total), add(*map(Name, self.totals[total]))) for total in self.within[action.target])

    def _process(self, waits: tuple[Wait, ...]) -> Process:
        channels = tuple(self.channels) or (Channel(ZERO, ()),)
        self.registers |= dict.fromkeys((BEHIND, AHEAD) if self.incremental else (AHEAD,), ZERO)
        rates = [channel.rate for channel in channels]
        inputs = sorted(self.free_names(self.states, rates))
        rising = {state for channel in channels for state, amount in channel.changes if amount > 0}
        rising |= {self.states[name] for target in self.assigned for name in (target, *self.within[target])}
        read = _names_read(self.definitions, (*rates, *(rule.test for rule in self.rules)))
        influential = [i for i, name in enumerate(self.pools) if read & {name, *self.within[name]}]
        if self.incremental:  # a refusal's flag then rises as a critical event, and shortens no leap
            influential += [self.states[name] for name in self.happenings if name in self.states]
        return Process(
            system=self.assembled((State(name, ZERO) for name in self.states), inputs),
            channels=channels,
            pools=len(self.pools),
            columns=tuple(self.states[name] for name in (*self.reported, *self.model.flow_names)),
            peaked=tuple(self.states[name] for name in self.reported if self.states[name] in rising),
            watched=self.states[self.watched],
            influential=tuple(influential),
            waits=waits,
            on_graph=self.on_graph,
            incremental=self.incremental,
        )


def _names_read(definitions: Mapping[str, Expr], exprs: Iterable[Expr]) -> set[str]:
    """The names that `exprs` read, directly or through `definitions`."""
    return dependencies(definitions, (name for expr in exprs for name in expr.names))


def _counter_of_infections(model: Model) -> str:
    """The state that counts the first host's new infections: a named flow that counts just those, or else its own."""
    new = set(model.counted_infections)
    for name in model.flows[min(new)].names[:1] if new else ():
        if new == {p for p, flow in enumerate((*model.flows, *model.pulses)) if name in flow.names}:
            return name
    return INFECTIONS


def _can_happen(reaction: Reaction) -> Expr:
    """The test that every source holds what the reaction takes from it."""
    return Call("and", tuple(call(">=", Name(name), number(count)) for name, count in reaction.needs))


def _onward_first(pulses: list[Flow]) -> Iterator[Flow]:
    """The pulses ordered so that one out of a pool precedes one into it. On a network no node is then moved twice."""
    waiting, sources = list(pulses), Counter(pulse.source for pulse in pulses if pulse.source)
    while waiting:
        ready = [pulse for pulse in waiting if not sources[pulse.target or ""]] or waiting
        waiting = [pulse for pulse in waiting if sources[pulse.target or ""]] if ready is not waiting else []
        sources.subtract(pulse.source for pulse in ready if pulse.source)
        yield from ready
