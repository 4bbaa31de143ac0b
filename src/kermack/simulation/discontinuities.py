"""The discontinuities of a model (switches, events, delays, emptied sources) as registers, rules and breakpoints."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from operator import attrgetter

from kermack.engine.system import SIZE, Delay, Named, Rule, State, System
from kermack.errors import InputError, Place
from kermack.expressions import COMPARISONS, Values, evaluate, to_text, walk
from kermack.expressions.algebra import add, call, multiply, number, rewrite, subtract
from kermack.expressions.dependencies import dependents
from kermack.expressions.nodes import INFINITY, MIRRORED, ONE, TIME, ZERO, Call, Expr, Lookup, Name, Number, is_step
from kermack.graphs import strong_components
from kermack.model import Assignment, Event, Flow, Model, start_name
from kermack.simulation.links import Links


@dataclass(frozen=True)
class Requirement:
    """A test on the constants that a run must pass."""

    test: Expr
    cause: str
    place: Place | None

    def enforce(self, values: Values) -> None:
        if not evaluate(self.test, values):
            raise InputError(self.cause, self.place)


class Discontinuities:
    """What both lowerings share: the parts of a System, gathered as a model's expressions pass through `smooth`.

    A register holds a value that only a rule changes, and no step may cross a breakpoint. `dependents` are the
    parameters that depend on one which an event sets. A lowering serves every copy of `model` that differs only in
    its values, so it must not read those.
    """

    def __init__(self, model: Model, formulas: Named) -> None:
        self.model, self.dependents, self.definitions = model, formulas, dict(formulas)
        self.registers: dict[str, Expr] = {}
        self.rules: list[Rule] = []
        self.origins: list[Place | None] = []  # of each rule
        self.breakpoints: dict[Expr, None] = {}
        self.delays: list[Delay] = []
        self.hidden: list[State] = []
        self.requirements: list[Requirement] = []
        self.happenings: dict[str, str] = {}  # a register that keeps when something first happened, and what
        self.margins: dict[str, Name] = {}  # how far below zero a source or a total may be before its flows stop
        self._compartments = frozenset(model.compartments)
        self._changing = {"t", *model.compartments, *model.definitions}
        self._event_dependents, self._event_parameters = dict(formulas), model.event_parameters
        self._set_by_events = {*self._event_parameters, *self._event_dependents}
        self.lags: dict[Expr, tuple[str, Place | None]] = {}  # the register of each, and where it is first used
        self._done: dict[Expr, Expr] = {}
        self._place: Place | None = None
        self._switched: dict[str, Expr] = {}  # the value that each switch holds
        self._is_instant = False  # whether an event's actions are being lowered

    def free_names(self, states: Iterable[str], rates: Iterable[Expr]) -> set[str]:
        """The names that these parts and `rates` read and that nothing defines: the System's inputs."""
        used = [*self.definitions.values(), *self.registers.values(), *self.breakpoints, *rates]
        used += [expr for rule in self.rules for expr in (rule.test, *(value for _, value in rule.assignments))]
        return set().union(*(expr.names for expr in used)).difference(states, self.definitions, self.registers, ["t"])

    def assembled(self, reported: Iterable[State], inputs: Iterable[str]) -> System:
        """The System of these parts."""
        return System(
            reported=tuple(reported),
            hidden=tuple(self.hidden),
            inputs=tuple(inputs),
            registers=tuple(self.registers.items()),
            definitions=tuple(self.definitions.items()),
            rules=tuple(self.rules),
            breakpoints=tuple(self.breakpoints),
            delays=tuple(self.delays),
        )

    def register(self, role: str, first: Expr = ZERO) -> Name:
        """A new register with the initial value `first`. Its `role` only makes the name readable."""
        self.registers[name := f"<{role} {len(self.registers)}>"] = first
        return Name(name)

    def rule(self, test: Expr, *assignments: tuple[Name, Expr], timed: bool = False, waits: bool = False) -> None:
        """Add a rule. Those that wait go last, so that an event acts only once every switch is up to date."""
        position = len(self.rules) if waits else bisect_left(self.rules, True, key=attrgetter("waits"))
        self.rules.insert(position, Rule(test, tuple((name.name, value) for name, value in assignments), timed, waits))
        self.origins.insert(position, self._place)

    def require(self, test: Expr, cause: str, place: Place | None = None) -> None:
        """Add a test on the constants, blamed on `place` or else on the statement being lowered."""
        self.requirements.append(Requirement(test, cause, place or self._place))

    def _require_steady(self, expr: Expr, what: str, cure: str) -> None:
        """Raise an InputError about `what`, which is read once, if events change the value of `expr`."""
        for node in walk(expr):
            if isinstance(node, Name) and node.name in self._set_by_events:
                how = "an event sets" if node.name in self._event_parameters else "follows what an event sets"
                raise InputError(f"{what} cannot depend on `{node.name}`, which {how}", node.place or self._place, cure)

    def caution(self, happening: str, test: Expr = ONE) -> tuple[Name, Expr]:
        """An assignment that notes the first time at which it is made with `test` true."""
        first = self.register("first", INFINITY)
        self.happenings[first.name] = happening
        return first, call("if", test, call("min", first, TIME), first)

    def overdrawn(self, pulse: Flow, test: Expr) -> tuple[Name, Expr]:
        """The `caution` for a pulse that asks for more than its source holds."""
        return self.caution(f"the pulse `{pulse}` asked for more than `{pulse.source}` held, and moved only that", test)

    def smooth(self, expr: Expr, place: Place | None = None) -> Expr:
        """`expr` with each discontinuous term held in a register, so that it is smooth within a step."""
        self._place = place or self._place
        return rewrite(expr, self._held, self._done)

    def _held(self, node: Expr) -> Expr | None:
        """The replacement for one node in `smooth`, or None to look inside it."""
        if self._changing.isdisjoint(node.names):
            is_delicate = is_step(node) and any(x.args for x in node.args) and node.names <= self.model.constants.keys()
            return self.constant(node) if is_delicate and self._set_by_events.isdisjoint(node.names) else None
        match node:
            case Lookup(args=(argument,)) if argument == TIME:
                self.breakpoints[Lookup(node.knots, (*node.knots[1:], float("inf")), TIME)] = None
                return self._switch(node, timed=True)
            case Call(op="during", args=(first, last)):
                self.breakpoints |= {first: None, last: None}
                return self._switch(Call("and", (call(">=", TIME, first), call("<", TIME, last))), timed=True)
            case Call(args=(left, right)) if node.op in COMPARISONS:
                timed = self._timed(node)
                return self._switch(timed or Call(node.op, (self.smooth(left), self.smooth(right))), bool(timed))
            case Call(op="floor", args=(argument,)) | Lookup(args=(argument,)):
                return self._switch(node.with_args((self.smooth(argument),)), timed=False)
            case Call(op="lag", args=(past, lag)) if not (isinstance(past, Name) and past.name in self._compartments):
                # The lag of a compound expression is pushed down to the states in it.
                return self.smooth(rewrite(self.model.inline(past), lambda inner: self._shifted(inner, lag)))
            case Call(op="lag" | "echo", args=(past, lag)):
                return self._history_register(node.op, past, lag)
            case Call(op="sqrt" | "^", args=(Name() as base, *exponent)) if base.name in self._compartments:
                is_whole = any(isinstance(n, Number) and n.value.denominator == 1 for n in exponent)
                if not is_whole and base.name not in self.model.signed:  # a trial step may overshoot zero
                    return Call(node.op, (call("max", base, ZERO), *map(self.smooth, exponent)))
        return None

    def constant(self, expr: Expr) -> Name:
        """A name for `expr` as `evaluate` computes it. A step function could tell the engine's rounding from that."""
        return self.register("constant", expr)

    def _timed(self, node: Call) -> Expr | None:
        """A comparison of `t` with a fixed time made right-continuous, with a breakpoint there; None for any other."""
        for op, (left, right) in ((node.op, node.args), (MIRRORED[node.op], node.args[::-1])):
            if left == TIME and self._changing.isdisjoint(right.names):
                self.breakpoints[right] = None
                return call(">=" if op[0] == ">" else "<", TIME, right)
        return None

    def _switch(self, value: Expr, timed: bool) -> Expr:
        """A register that a rule keeps equal to the piecewise constant `value`; in an action, `value` itself."""
        if self._is_instant:
            return value
        held = self.register("switch")
        self._switched[held.name] = value
        differs = Call("or", (call("<", held, value), call(">", held, value)))
        self.rule(differs, (held, value), timed=timed)
        return held

    def lag_register(self, lag: Expr, place: Place | None = None) -> str:
        """The register that holds the length of a delay."""
        if lag not in self.lags:
            self._require_steady(lag, "a delay", "Switch between two delayed terms: `if(late, I(t - 9), I(t - 5))`.")
            self.lags[lag] = self.register("lag", lag).name, place or self._place
            self.require(call(">", lag, ZERO), f"the delay `{to_text(lag)}` must be positive", place)
        return self.lags[lag][0]

    def _history_register(self, op: str, past: Expr, lag: Expr) -> Name:
        """A register that holds `past` as it was `lag` ago, read from the delay history."""
        length = self.lag_register(lag)
        if op == "echo":  # the rate of a running total, so that exactly those who entered come out
            rate = self.smooth(past)
            self.hidden.append(State(f"<past {len(self.hidden)}>", rate))
        state = self.hidden[-1].name if op == "echo" else to_text(past)
        self.delays.append(Delay(f"<delayed {len(self.delays)}>", state, length, is_derivative=op == "echo"))
        return Name(self.delays[-1].register)

    def _shifted(self, node: Expr, lag: Expr) -> Expr | None:
        """The replacement that shifts one node back in time by `lag`, or None to look inside it."""
        match node:
            case Name(name="t"):
                return subtract(TIME, lag)
            case Name() if node.name in self._compartments:
                return Call("lag", (node, lag))
            case Name() if node.name in self._event_parameters:
                return self._history_register("lag", node, lag)
            case Name() if node.name in self._event_dependents:
                return rewrite(self._event_dependents[node.name], lambda inner: self._shifted(inner, lag))
            case Call(op="during", args=edges):
                return Call("during", tuple(add(edge, lag) for edge in edges))
            case Call(op="lag" | "echo", args=(past, other)):
                return Call(node.op, (past, add(other, lag)))
        return None

    def add_event(self, event: Event) -> None:
        """Add the rules of an event: one that fires as its condition turns true, or at each of its times.

        A single time that events can move is the condition that it has come.
        """
        self._place, condition = event.place, event.when
        actions = self._actions(event)
        if event.at is not None:
            self.require(call(">=", event.at, ZERO), "this event falls before the start")
        if event.every is not None:
            cure = "Let the event set its own next time: `at next: ...; next = next + period`."
            for time in filter(None, (event.every, event.at, event.until)):
                self._require_steady(time, "the times of `every`", cure)
        elif event.at is not None and not self._set_by_events.isdisjoint(event.at.names):
            condition = call(">=", TIME, event.at)
        if condition is not None:
            test, spent = self.smooth(condition), self.register("spent")
            # The test is made of switches, whose own rules find the moment.
            self.rule(call(">", test, spent), *actions, (spent, ONE), timed=True, waits=True)
            self.rule(call("<", test, spent), (spent, ZERO), timed=True)
            return
        assert event.at is not None
        period, last = event.every or INFINITY, multiply(event.until or INFINITY, number(1 + 1e-14))
        self.require(call(">", period, ZERO), "the time between events must be positive")

        def unless_late(time: Expr) -> Expr:
            return call("if", call("<=", time, last), time, INFINITY)

        due, count = self.register("due", unless_late(event.at)), self.register("count")
        following = add(self.register("first", event.at), multiply(count, self.register("period", period)))
        self.breakpoints[due] = None
        advance = (count, add(count, ONE)), (due, unless_late(following))
        self.rule(call(">=", TIME, due), *actions, *advance, timed=True, waits=True)

    def _actions(self, event: Event) -> list[tuple[Name, Expr]]:
        """The assignments of an event. They read no switch, which would not see what earlier ones have changed."""
        done, self._done, self._is_instant = self._done, {}, True
        actions = [pair for batch in event.batches for pair in self._assignments(batch)]
        self._done, self._is_instant = done, False
        if all(self.definitions.keys().isdisjoint(value.names) for _, value in actions):
            return actions
        held = self._switched | dependents(self.definitions, self._switched)

        def afresh(node: Expr) -> Expr | None:
            return rewrite(held[node.name], afresh, known) if isinstance(node, Name) and node.name in held else None

        known: dict[Expr, Expr] = {}
        return [(name, rewrite(value, afresh, known)) for name, value in actions]

    def _assignments(self, batch: Sequence[Flow | Assignment]) -> Iterator[tuple[Name, Expr]]:
        """The assignments of simultaneous actions: all amounts first, then all departures, then all arrivals."""
        amounts = [(action, self.register("amount")) for action in batch]
        for action, amount in amounts:
            yield amount, self.smooth(action.rate if isinstance(action, Flow) else action.value)
        changed = {action.target for action in batch}
        for action, amount in amounts:
            if isinstance(action, Flow) and action.source:
                changed.add(action.source)
                yield from self._withdrawal(action, Name(action.source), amount)
        for action, amount in amounts:
            if isinstance(action, Assignment):
                yield Name(action.target), amount
            else:
                yield from ((Name(n), add(Name(n), amount)) for n in (action.target, *action.names) if n)
        for total, parts in self.model.totals.items():
            if not changed.isdisjoint(parts):
                yield Name(total), add(*map(Name, parts))

    def _withdrawal(self, pulse: Flow, source: Name, amount: Name) -> Iterator[tuple[Name, Expr]]:
        """The assignments that take a pulse from its source, cut to what that holds."""
        if source.name not in self.model.signed:
            holds = call("max", source, ZERO)
            short = call(">", amount, multiply(holds, number(1 + 1e-9)))
            yield self.overdrawn(pulse, short)
            yield amount, call("min", amount, holds)
        yield source, subtract(source, amount)

    def _margins(self, sources: Iterable[str]) -> dict[str, Name]:
        """What is only rounding in each source: a trace of the starting size of all that flows join to it."""
        joined: dict[str, list[str]] = {}
        for flow in self.model.flows if sources else ():
            if flow.source and flow.target:
                joined.setdefault(flow.source, []).append(flow.target)
                joined.setdefault(flow.target, []).append(flow.source)
        margins: dict[str, Name] = {}
        for members in strong_components(sources, joined):
            own = add(*(Name(start_name(name)) for name in sorted(members - self.model.signed)))
            size = call("if", own, own, call("if", Name(SIZE), Name(SIZE), ONE))
            margins |= dict.fromkeys(members, self.register("margin", multiply(size, number(1e-13))))
        return margins

    def stop_when_empty(self, draining: dict[str, list[int]], rates: list[Expr], links: Links) -> None:
        """Change `rates` so that the draining flows of an empty compartment share only what flows in."""
        flows = self.model.flows
        empty = {source: self.register("empty") for source in draining}
        pending = {position: source for source, positions in draining.items() for position in positions}
        margins = self._margins(draining)
        self.margins = {source: margins[source] for source in draining}
        for total, parts in self.model.totals.items():
            if firsts := [self.registers[margins[part].name] for part in parts if part in draining]:
                self.margins[total] = self.register("margin", add(*firsts))
        entering = defaultdict(list)
        for p, flow in enumerate(flows if draining else ()):
            entering[flow.target].append(p)
        for source, positions in draining.items():
            inflows = {p: rates[p] for p in entering[source]}
            for p in filter(pending.__contains__, entering[source]):
                inflows[p] = links.changed(p, rates[p], partial(call, "if", empty[pending[p]], ZERO))
            supply, demand = links.total(inflows, inflows), links.total(rates, positions)
            met = call("if", call(">", demand, supply), multiply(supply, call("inv", demand)), ONE)
            share = Name(share_name(source))
            when_empty = call("if", call(">", supply, ZERO), met, ZERO)
            self.definitions[share.name] = call("if", empty[source], when_empty, ONE)
            limit = cache(partial(_limited, share))
            for p in positions:
                rates[p] = links.changed(p, rates[p], limit)
                if p not in links.matrix:
                    self.definitions[f"<limited {p}>"], rates[p] = rates[p], Name(f"<limited {p}>")
                del pending[p]

            self._place, level, margin = flows[positions[0]].place, Name(source), margins[source]
            names = list(dict.fromkeys(f"`{flows[p].name or flows[p]}`" for p in positions))
            named = ", ".join(names) if len(names) <= 8 else f"{', '.join(names[:3])} and {len(names) - 3} more"
            noted = self.caution(f"`{source}` ran empty, so the flow {named} stopped or was cut to what comes in")
            runs_out = Call("and", (call("<", add(level, margin), ZERO), subtract(ONE, empty[source])))
            self.rule(runs_out, (level, ZERO), (empty[source], ONE), noted)
            refills = Call("and", (call(">", level, multiply(margin, number(100))), empty[source]))
            self.rule(refills, (empty[source], ZERO))


def share_name(source: str) -> str:
    """The definition that holds the share of their rates at which the draining flows of a source run."""
    return f"<share {source}>"


def _limited(share: Name, rate: Expr) -> Expr:
    return call("if", share, multiply(share, rate), ZERO)
