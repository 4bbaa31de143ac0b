"""SBML's events as `at`, `every` and `when` lines."""

from collections.abc import Iterator, Mapping
from typing import Any

from kermack.expressions import ONE, TIME, ZERO, Call, Expr, Name, add, call, evaluate, multiply, substitute, subtract
from kermack.formats.sbml.document import refusal, remark
from kermack.formats.sbml.mathml import OPPOSITE, opposite
from kermack.formats.sbml.symbols import Symbols
from kermack.model.terms import polynomial, terms_of


class SbmlEvent:
    """One SBML event, with its trigger, delay, priority and assignments as expressions."""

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
        self.actions = {
            symbols.names[x.getVariable()]: symbols.as_amount(x.getVariable(), symbols.formula(x, self.what))
            for x in element.getListOfEventAssignments()
            if x.isSetMath()
        }

    def due(self) -> Expr | None:
        """The time that the trigger waits for, if it does no more than that."""
        match self.symbols.written_out(self.trigger):
            case Call(op=">" | ">=", args=(clock, time)) | Call(op="<" | "<=", args=(time, clock)) if clock == TIME:
                return time
            case Call(op="and", args=(Call(op=">=", args=pair), Call(op="<=", args=same))) if pair == same:
                return pair[pair[0] == TIME] if TIME in pair else None
        return None

    def time(self) -> Expr | None:
        """The time that the trigger waits for, if that is constant."""
        due = self.due()
        return due if due is not None and self.symbols.is_fixed(due) else None

    def expressions(self) -> list[Expr]:
        return [self.trigger, self.delay, *self.actions.values()]


class EventWriter:
    """The writer of events as lines.

    One that acts later than it fires takes two, and all that note a firing come first.
    """

    def __init__(
        self, events: list[SbmlEvent], symbols: Symbols, initial_values: Mapping[str, Any], used: set[str]
    ) -> None:
        """`initial_values` are those at time 0, and `used` the names in the model's rates and definitions."""
        self.symbols, self.initial_values, self.used = symbols, initial_values, used
        for event in events if len(events) > 1 else ():
            if not symbols.is_fixed(event.priority):
                raise refusal(symbols.file, event.element, f"{event.what} has a priority that varies")
        self.events = sorted((x for x in events if x.actions), key=lambda x: -evaluate(x.priority, initial_values))
        self._noting: list[str] = []

    def lines(self) -> list[str]:
        acting = [line for event in self.events for line in self._lines(event)]
        return self._noting + acting

    def _lines(self, event: SbmlEvent) -> Iterator[str]:
        # SBML can say that a trigger which holds from the start has not fired. Ours always fire.
        is_disarmed = event.starts_true and bool(evaluate(event.trigger, self.initial_values))
        time = event.time()
        if time is not None and is_disarmed:
            yield f"# {event.what} never fires: its trigger holds from the start."
            return
        if time is not None and self.symbols.is_fixed(event.delay):
            line = self._at(event, time if evaluate(time, self.initial_values) >= 0 else call("max", time, ZERO))
        else:
            line = (not is_disarmed and self._every(event)) or self._when(event, is_disarmed)
        yield line + remark(event.element)

    def _at(self, event: SbmlEvent, time: Expr) -> str:
        is_stale = event.delay != ZERO or self._reads_simultaneous(event)
        noted, actions = self._split(event) if is_stale else ({}, event.actions)
        if noted:
            self._noting.append(f"at {self.symbols.text(time)}: {self._set(noted)}")
        return f"at {self.symbols.text(add(time, event.delay))}: {self._sequenced(actions)}"

    def _every(self, event: SbmlEvent) -> str | None:
        """An `every` line, if the event repeats as SBML does it: by advancing a parameter that puts off its trigger."""
        symbols, due = self.symbols, event.due()
        counters = due.names & event.actions.keys() - symbols.states if due is not None else set()
        if due is None or len(counters) != 1 or event.delay != ZERO or self._shares_trigger(event):
            return None
        (counter,) = counters
        actions = {name: value for name, value in event.actions.items() if name != counter}
        others = [x for x in self.events if x is not event]
        read = [*actions.values(), *(expr for other in others for expr in other.expressions())]
        if not actions or counter in self.used.union(*(x.names for x in read), *(x.actions for x in others)):
            return None
        moved, at_zero = event.actions[counter], {counter: ZERO}
        step, start = substitute(moved, at_zero), substitute(due, {counter: symbols.values[counter]})
        coefficient = subtract(substitute(due, {counter: ONE}), substitute(due, at_zero))
        errors = (
            subtract(moved, add(Name(counter), step)),
            subtract(due, add(substitute(due, at_zero), multiply(coefficient, Name(counter)))),
        )
        period = multiply(coefficient, step)
        if any(polynomial(terms_of(error)) for error in errors) or not symbols.is_fixed(add(period, start)):
            return None
        if evaluate(start, self.initial_values) < 0 or evaluate(period, self.initial_values) <= 0:
            return None
        return f"every {symbols.text(period)} from {symbols.text(start)}: {self._sequenced(actions)}"

    def _when(self, event: SbmlEvent, is_disarmed: bool) -> str:
        """The `when` line. If it `is_disarmed`, its trigger holds from the start and must first turn false."""
        text, due = self.symbols.text, event.due()
        trigger = event.trigger if due is None else call(">=", TIME, due)  # no solver meets `t == due` by chance
        if is_disarmed:
            awake = self._register("awake")
            self._noting.append(f"when {text(opposite(trigger))}: {awake.name} = 1")
            trigger = Call("and", (trigger, call(">", awake, ZERO)))
        if event.delay == ZERO and not self._shares_trigger(event):
            return f"when {text(trigger)}: {self._sequenced(event.actions)}"
        waiting, end = self._register(f"{event.id}_waits"), self._register(f"{event.id}_due")
        noted, actions = self._split(event)
        noted |= {end.name: add(TIME, event.delay), waiting.name: add(waiting, ONE)}
        self._noting.append(f"when {text(trigger)}: {self._set(noted)}")
        if event.persists and event.delay != ZERO and self.symbols.states:
            # Only one firing can be held, so a second must stop the run. The error shows this line.
            zero = self._register("cannot_fire_again_during_its_delay")
            self._noting.append(f"when {waiting.name} > 1: {min(self.symbols.states)} = log({zero.name})")
        if not event.persists:
            self._noting.append(f"when {text(opposite(trigger))}: {waiting.name} = 0")
        return f"when {waiting.name} > 0 and t >= {end.name}: {self._sequenced({**actions, waiting.name: ZERO})}"

    def _register(self, wanted: str) -> Name:
        """A new parameter, starting at 0, in which events keep a value."""
        self.symbols.values[name := self.symbols.fresh(wanted)] = ZERO
        return Name(name)

    def _split(self, event: SbmlEvent) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """The values to store as the event fires, and the actions that use them."""
        noted, actions = {}, dict(event.actions)
        for name, value in event.actions.items():
            if event.uses_old_values and not self.symbols.is_fixed(value):
                actions[name] = held = self._register(f"{name}_next")
                noted[held.name] = value
        return noted, actions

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
                steps[name] = held = self._register(f"{name}_next")
                early[held.name] = actions[name]
        return self._set(early | steps)

    def _set(self, values: Mapping[str, Expr]) -> str:
        return "; ".join(f"{name} = {self.symbols.text(value)}" for name, value in values.items())

    def _shares_trigger(self, event: SbmlEvent) -> bool:
        return any(other is not event and other.trigger == event.trigger for other in self.events)

    def _reads_simultaneous(self, event: SbmlEvent) -> bool:
        """Whether `event` reads what an earlier event sets at the same moment."""
        read = set().union(*(self.symbols.written_out(value).names for value in event.actions.values()))
        moment = evaluate(event.time() or ZERO, self.initial_values)
        times = [other.time() for other in self.events[: self.events.index(event)] if read & other.actions.keys()]
        return any(time is not None and evaluate(time, self.initial_values) == moment for time in times)
