"""SBML's events as `at`, `every` and `when` lines."""

from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import combinations
from typing import Any

from kermack.errors import warn
from kermack.expressions import ONE, TIME, ZERO, Call, Expr, Name, Number, evaluate
from kermack.expressions.algebra import add, call, multiply, substitute, subtract
from kermack.formats.sbml.crossings import Crossings
from kermack.formats.sbml.document import refusal, remark
from kermack.formats.sbml.mathml import OPPOSITE, opposite
from kermack.formats.sbml.symbols import Symbols
from kermack.model.terms import polynomial, terms_of


class SbmlEvent:
    """One SBML event, with its trigger, delay, priority and assignments as expressions.

    `values` are what it assigns, and `volumes` what turns each into an amount.
    """

    def __init__(self, element: Any, symbols: Symbols) -> None:
        self.element, self.symbols = element, symbols
        self.id = element.getId() or "event"
        self.what = f"the event `{self.id}`" if element.isSetId() else "an event"
        trigger = element.getTrigger()
        can_fire = trigger is not None and trigger.isSetMath()
        self.trigger = symbols.formula(trigger, self.what) if can_fire else ZERO
        if not (isinstance(self.trigger, Call) and self.trigger.op in OPPOSITE):
            self.trigger = call(">", call("abs", self.trigger), ZERO)
        self.starts_true = can_fire and trigger.getInitialValue()
        self.persists = not can_fire or trigger.getPersistent()
        self.uses_old_values = element.getUseValuesFromTriggerTime()
        self.delay = symbols.formula(element.getDelay(), self.what) if element.isSetDelay() else ZERO
        self.priority = symbols.formula(element.getPriority(), self.what) if element.isSetPriority() else ZERO
        assignments = {x.getVariable(): x for x in element.getListOfEventAssignments() if x.isSetMath()}
        self.values = {symbols.names[id_]: symbols.formula(x, self.what) for id_, x in assignments.items()}
        self.volumes = {symbols.names[id_]: symbols.volume(id_) for id_ in assignments}

    @cached_property
    def due(self) -> Expr | None:
        """The time that the trigger waits for, if it does no more than that."""
        match self.symbols.written_out(self.trigger):
            case Call(op=">" | ">=", args=(clock, time)) | Call(op="<" | "<=", args=(time, clock)) if clock == TIME:
                return time
            case Call(op="and", args=(Call(op=">=", args=pair), Call(op="<=", args=same))) if pair == same:
                outlasts_trigger = self.persists or self.delay == ZERO
                return pair[pair[0] == TIME] if TIME in pair and outlasts_trigger else None
        return None

    @cached_property
    def moment(self) -> Expr | None:
        """The time at which it acts, if that is a plain number, which no new value of a parameter can move."""
        if isinstance(self.due, Number) and isinstance(self.delay, Number):
            return add(self.due if self.due.value > 0 else ZERO, self.delay)
        return None

    def may_coincide(self, other: "SbmlEvent") -> bool:
        """Whether the two can act at one moment."""
        return self.moment is None or other.moment is None or self.moment == other.moment

    def amounts(self, values: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: multiply(value, self.volumes[name]) for name, value in values.items()}

    def expressions(self) -> list[Expr]:
        return [self.trigger, self.delay, *self.values.values(), *self.volumes.values()]


class EventWriter:
    """The writer of events as lines.

    Lines that are due together act one at a time, in order, each on the state that the last one left. SBML keeps an
    event's firing apart from its acting. So one that has a delay, or that an earlier one could disturb, takes two
    lines, and all that note a firing come first.
    """

    def __init__(
        self,
        events: list[SbmlEvent],
        symbols: Symbols,
        initial_values: Mapping[str, Any],
        used: set[str],
        signed: Collection[str],
    ) -> None:
        """`initial_values` are those at time 0, and `used` the names in the model's rates and definitions."""
        self.symbols, self.initial_values, self.used = symbols, initial_values, used
        for event in events:
            if events[1:] and not symbols.is_fixed(event.priority):
                raise refusal(symbols.file, event.element, f"{event.what} has a priority that varies")
            if symbols.is_fixed(event.delay) and self._at_first(event.delay) < 0:
                raise refusal(symbols.file, event.element, f"{event.what} has a negative delay")
        self.events = sorted((x for x in events if x.values), key=lambda x: -self._at_first(x.priority))
        self.crossings = Crossings(symbols, initial_values, signed)
        self._noting: list[str] = []

    def lines(self) -> list[str]:
        self._warn_of_ties()
        for event in self.events:
            with self.symbols.reading(event.element, event.what):
                if not (self._time(event) or self._repetition(event)):
                    self.crossings.watch_trigger(event.trigger)
                for value in (event.delay, *event.values.values()):
                    self.crossings.watch_value(value)
        acting = [self._acting(event) for event in self.events]
        if not (gaps := self.crossings.renewed()):
            return self._noting + acting
        parted, signs = self.crossings.parting()
        closing = f"when {self.symbols.text(parted)}: {self._set(signs)}"
        return [f"at 0: {self._set(gaps)}", *self._noting, *acting, closing]

    def _at_first(self, expr: Expr) -> float:
        return float(evaluate(expr, self.initial_values))

    def _warn_of_ties(self) -> None:
        for one, other in combinations((x for x in self.events if x.element.isSetPriority()), 2):
            if self._at_first(one.priority) == self._at_first(other.priority) and one.may_coincide(other):
                message = (
                    f"{self.symbols.file}: {one.what} and {other.what} have equal priority. If they fire together, "
                    "they act in the file's order, and not in the random order that SBML asks for."
                )
                warn([message])
                return

    def _is_disarmed(self, event: SbmlEvent) -> bool:
        """Whether the trigger holds from the start without firing, as SBML can say and a `when` line cannot."""
        return event.starts_true and bool(self._at_first(event.trigger))

    def _acting(self, event: SbmlEvent) -> str:
        """The line on which `event` acts. Those that note its firing are added on the way."""
        if isinstance(event.due, Number) and self._is_disarmed(event):
            return f"# {event.what} never fires: its trigger holds from the start."
        text, trigger = self.symbols.text, self.symbols.written_out(event.trigger)
        is_just_after = getattr(trigger, "op", "") in ("<", ">") and self.crossings.exact(trigger) != trigger
        if not is_just_after and (time := self._time(event)):
            line = self._scheduled(event, f"at {text(time)}", f"at {text(add(time, event.delay))}", event.values)
        elif not is_just_after and (repetition := self._repetition(event)):
            counter, period, start = repetition
            head = f"every {text(period)} from {text(start)}"
            line = self._scheduled(event, head, head, {n: x for n, x in event.values.items() if n != counter})
        else:
            line = self._when(event)
        return line + remark(event.element)

    def _time(self, event: SbmlEvent) -> Expr | None:
        """The time at which `event` fires, if that and its delay are constant."""
        if event.due is None or not self.symbols.is_fixed(add(event.due, call("abs", event.delay))):
            return None
        if self._is_disarmed(event):
            return None
        if self._at_first(event.due) >= 0:
            return event.due
        return call("max", event.due, ZERO) if self._at_first(event.trigger) else None

    def _repetition(self, event: SbmlEvent) -> tuple[str, Expr, Expr] | None:
        """The counter, period and start of an event that repeats by advancing a parameter in its trigger."""
        symbols, due = self.symbols, event.due
        counters = due.names & event.values.keys() - symbols.states if due is not None else set()
        if due is None or len(counters) != 1 or event.delay != ZERO or self._is_disarmed(event):
            return None
        (counter,) = counters
        actions = {name: value for name, value in event.amounts(event.values).items() if name != counter}
        others = [x for x in self.events if x is not event]
        read = [*actions.values(), *(expr for other in others for expr in other.expressions())]
        if not actions or counter in self.used.union(*(x.names for x in read), *(x.values for x in others)):
            return None
        moved, at_zero = event.amounts(event.values)[counter], {counter: ZERO}
        step, start = substitute(moved, at_zero), substitute(due, {counter: symbols.values[counter]})
        coefficient = subtract(substitute(due, {counter: ONE}), substitute(due, at_zero))
        errors = (
            subtract(moved, add(Name(counter), step)),
            subtract(due, add(substitute(due, at_zero), multiply(coefficient, Name(counter)))),
        )
        period = multiply(coefficient, step)
        if any(polynomial(terms_of(error)) for error in errors) or not symbols.is_fixed(add(period, start)):
            return None
        return (counter, period, start) if self._at_first(start) >= 0 and self._at_first(period) > 0 else None

    def _scheduled(self, event: SbmlEvent, firing: str, acting: str, values: Mapping[str, Expr]) -> str:
        """An `at` or `every` line, given how its two halves begin."""
        noted, values = self._split(event, values)
        if noted:
            self._noting.append(f"{firing}: {self._set(noted)}")
        return f"{acting}: {self._sequenced(event.amounts(values))}"

    def _when(self, event: SbmlEvent) -> str:
        symbols, text, trigger = self.symbols, self.symbols.text, self.crossings.exact(event.trigger)
        if self._is_disarmed(event):
            awake = symbols.register("awake")
            self._noting.append(f"when {text(opposite(trigger))}: {awake.name} = 1")
            trigger = Call("and", (trigger, call(">", awake, ZERO)))
        noted, values = self._split(event, event.values)
        actions = event.amounts(values)
        if not (noted or event.delay != ZERO or (event.persists and self._is_disturbed(event, event.trigger))):
            return f"when {text(trigger)}: {self._sequenced(actions)}"
        about = f"how often {event.what} has fired and not yet acted; Kermack cannot let it fire again during its delay"
        waiting = symbols.register(f"{event.id}_waits", about, most=1)
        ready = f"{waiting.name} > 0"
        if event.delay != ZERO:
            end = symbols.register(f"{event.id}_due")
            noted[end.name], ready = add(TIME, self.crossings.exact(event.delay)), f"{ready} and t >= {end.name}"
        self._noting.append(f"when {text(trigger)}: {self._set({**noted, waiting.name: add(waiting, ONE)})}")
        if event.persists:  # a second firing must stop the run, whose error then tells of the bound
            self._noting.append(f"when {waiting.name} > 1: {min(symbols.states)} = log(1 - {waiting.name})")
        else:
            self._noting.append(f"when {text(opposite(trigger))}: {waiting.name} = 0")
        return f"when {ready}: {self._sequenced({**actions, waiting.name: ZERO})}"

    def _is_disturbed(self, event: SbmlEvent, expr: Expr) -> bool:
        """Whether an event that may act just before `event`, at the same moment, sets anything that `expr` reads."""
        read, earlier = self.symbols.written_out(expr).names, self.events[: self.events.index(event)]
        return any(not read.isdisjoint(other.values) and event.may_coincide(other) for other in earlier)

    def _split(self, event: SbmlEvent, values: Mapping[str, Expr]) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """What to store as the event fires, and its `values` in terms of that."""
        noted, kept = {}, {name: self.crossings.exact(value) for name, value in values.items()}
        for name, value in values.items() if event.uses_old_values else ():
            if self._is_disturbed(event, value) if event.delay == ZERO else not self.symbols.is_fixed(value):
                held = self.symbols.register(f"{name}_next")
                noted[held.name], kept[name] = kept[name], held
        return noted, kept

    def _sequenced(self, actions: Mapping[str, Expr]) -> str:
        """SBML's simultaneous assignments as a sequence: each is set after its readers, or else stored first."""
        early: dict[str, Expr] = {}
        steps: dict[str, Expr] = {}
        reads = {name: self.symbols.written_out(value).names for name, value in actions.items()}
        while reads:
            unread = (name for name in reads if not any(name in reads[other] for other in reads if other != name))
            name = next(unread, next(iter(reads)))
            if reads.pop(name).isdisjoint(steps):
                steps[name] = actions[name]
            else:
                steps[name] = held = self.symbols.register(f"{name}_next")
                early[held.name] = actions[name]
        return self._set(early | steps | self.crossings.renewed(actions))

    def _set(self, values: Mapping[str, Expr]) -> str:
        return "; ".join(f"{name} = {self.symbols.text(value)}" for name, value in values.items())
