"""An SBML model as model text that a person can read."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from kermack.errors import InputError
from kermack.expressions import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    add,
    call,
    evaluate,
    multiply,
    negate,
    number,
    to_text,
)
from kermack.formats.sbml.document import open_document, own_settings, refusal, time_unit_of
from kermack.formats.sbml.mathml import opposite
from kermack.formats.sbml.symbols import Symbols, participants
from kermack.model import start_name
from kermack.model.ordering import dependency_order
from kermack.model.terms import terms_of

_OWN_SETTINGS = ("until", "unit", "credit", "start", "infected", "new")
_MOST_MULTIPLE = 1000


def from_sbml(text: str, file: str) -> str:
    document = open_document(text, file)  # it owns the model, and must outlive it
    try:
        return _Translation(document.getModel(), file).text()
    except RecursionError:
        raise InputError(f"{file}: its rules are nested too deeply to write out") from None


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


class _Translation:
    def __init__(self, model: Any, file: str) -> None:
        self.model, self.file, self.symbols = model, file, Symbols(model, file)
        self.nets = {id_: self._net(reaction) for id_, reaction in self.symbols.reactions.items()}
        self.events = [_Event(event, self.symbols) for event in model.getListOfEvents()]
        self.symbols.finish()
        self.ids = {name: id_ for id_, name in self.symbols.names.items()}

    def text(self) -> str:
        symbols, events = self.symbols, [line for event in self.events for line in self._event(event)]
        starts = {start_name(name): name for name in symbols.states}
        blocks = [
            self._settings(),
            list(self._changes()),
            events,
            [self._value(name, expr, name) for name, expr in symbols.definitions.items()],
            [self._value(name, expr, name) for name, expr in symbols.values.items() if name not in starts],
            [self._value(name, expr, starts[name]) for name, expr in symbols.values.items() if name in starts],
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"

    def _written(self, expr: Expr) -> str:
        return to_text(self.symbols.with_plain_lags(expr))

    def _value(self, name: str, expr: Expr, of: str) -> str:
        return f"{name} = {self._written(expr)}{self._remark(self.symbols.elements.get(self.ids.get(of)))}"

    def _remark(self, element: Any) -> str:
        name = _one_line(element.getName()) if element is not None else ""
        return f"  # {name}" if name and re.sub(r"\W", "_", name) != element.getId() else ""

    def _settings(self) -> list[str]:
        own = own_settings(self.model)
        settings = {
            "title": self.model.getName() or self.model.getId(),
            "time": own.get("time", time_unit_of(self.model)),
        }
        settings |= {key: own[key] for key in _OWN_SETTINGS if key in own}
        settings["signed"] = own.get("signed", ", ".join(self._signed()))
        return [f"{key}: {_one_line(value)}" for key, value in settings.items() if _one_line(value).strip("#")]

    def _signed(self) -> list[str]:
        """What starts negative, and the SBML parameters whose rate rules could take them below zero."""
        symbols = self.symbols
        signed = {name for name in symbols.states if self._first_values.get(start_name(name), 0) < 0}
        rules = {n: symbols.written_out(x) for n, x in symbols.changes.items() if self.model.getParameter(self.ids[n])}
        for name, rate in rules.items():
            if any(term.size < 0 and dict(term.powers).get(Name(name), 0) <= 0 for term in terms_of(rate)):
                signed.add(name)
        while more := {name for name, rate in rules.items() if rate.names & signed} - signed:
            signed |= more
        return sorted(signed)

    @cached_property
    def _first_values(self) -> dict[str, Any]:
        named = {**self.symbols.values, **self.symbols.definitions}
        named |= {name: Name(start_name(name)) for name in self.symbols.states}
        values: dict[str, Any] = {"t": 0.0}
        for name in dependency_order(named, lambda _: None):
            values[name] = evaluate(named[name], values)
        return values

    def _net(self, reaction: Any) -> dict[str, Expr]:
        """How much each firing changes each species."""
        counts = defaultdict(list)
        for sign, reference in participants(reaction):
            if reference.getSpecies() in self.symbols.reacting:
                count = multiply(number(sign), self.symbols.stoichiometry(reference))
                counts[self.symbols.names[reference.getSpecies()]].append(count)
        return {name: add(*parts) for name, parts in counts.items() if add(*parts) != ZERO}

    def _changes(self) -> Iterator[str]:
        symbols = self.symbols
        as_flows = all(_is_whole(count) for net in self.nets.values() for count in net.values())
        terms: dict[str, list[Expr]] = {symbols.names[id_]: [] for id_ in symbols.elements if id_ in symbols.reacting}
        for id_, net in self.nets.items():
            for name, count in net.items():
                terms[name].append(multiply(count, symbols.laws[id_]))
            if as_flows and net:
                sides = (_side({name: negate(count) for name, count in net.items()}), _side(net))
                label = f" as {symbols.names[id_]}" if id_ and not id_.startswith("_flow") else ""
                flow = f"{' -> '.join(sides).strip()} : {self._written(symbols.laws[id_])}{label}"
                yield flow + self._remark(symbols.reactions[id_])
        equations = {name: add(*parts) for name, parts in terms.items() if not (as_flows and parts)}
        yield from (f"{name}' = {self._written(expr)}" for name, expr in (equations | symbols.changes).items())

    def _event(self, event: "_Event") -> Iterator[str]:
        if not event.actions:
            return
        symbols, actions = self.symbols, self._in_sequence(event)
        time = event.time()
        if event.delay != ZERO:
            waits_safely = not event.uses_old_values or all(map(symbols.is_fixed, event.actions.values()))
            if time is None or not waits_safely or not symbols.is_fixed(event.delay):
                raise refusal(self.file, event.element, f"{event.what} has a delay")
        self._check_company(event)
        # SBML can say that a trigger which holds from the start has not fired. Ours always fire.
        sleeps = event.starts_true and bool(evaluate(event.trigger, self._first_values))
        remark = self._remark(event.element)
        if time is not None and sleeps:
            yield f"# {_one_line(event.what)} never fires: its trigger holds from the start."
        elif time is not None:
            start = time if evaluate(time, self._first_values) >= 0 else call("max", time, ZERO)
            yield f"at {self._written(add(start, event.delay))}: {actions}{remark}"
        elif sleeps:
            symbols.values[awake := symbols.fresh("awake")] = ZERO
            yield f"when {self._written(opposite(event.trigger))}: {awake} = 1"
            yield f"when {self._written(Call('and', (event.trigger, call('>', Name(awake), ZERO))))}: {actions}{remark}"
        else:
            yield f"when {self._written(event.trigger)}: {actions}{remark}"

    def _in_sequence(self, event: "_Event") -> str:
        """SBML works out all new values before it sets any. Ours are set one by one."""
        early, steps = [], []
        changed: set[str] = set()
        for name, value in event.actions.items():
            if changed & self.symbols.written_out(value).names:
                self.symbols.values[held := self.symbols.fresh(f"{name}_next")] = ZERO
                early.append((held, value))
                value = Name(held)
            steps.append((name, value))
            changed.add(name)
        return "; ".join(f"{name} = {self._written(value)}" for name, value in early + steps)

    def _check_company(self, event: "_Event") -> None:
        read = set().union(*(self.symbols.written_out(value).names for value in event.actions.values()))
        for other in self.events[: self.events.index(event)]:
            if other.trigger == event.trigger and event.uses_old_values and not read.isdisjoint(other.actions):
                raise refusal(self.file, event.element, f"{event.what} reads what {other.what} sets at the same moment")


class _Event:
    def __init__(self, element: Any, symbols: Symbols) -> None:
        self.element, self.symbols = element, symbols
        self.what = f"the event `{element.getId()}`" if element.isSetId() else "an event"
        trigger = element.getTrigger()
        can_fire = trigger is not None and trigger.isSetMath()
        self.trigger = symbols.formula(trigger, self.what) if can_fire else ZERO
        if not (isinstance(self.trigger, Call) and self.trigger.op in ("<", "<=", ">", ">=", "and", "or")):
            self.trigger = call(">", call("abs", self.trigger), ZERO)
        self.starts_true = can_fire and trigger.getInitialValue()
        self.uses_old_values = element.getUseValuesFromTriggerTime()
        self.delay = symbols.formula(element.getDelay(), self.what) if element.isSetDelay() else ZERO
        self.actions = {
            symbols.names[x.getVariable()]: symbols.as_held(x.getVariable(), symbols.formula(x, self.what))
            for x in element.getListOfEventAssignments()
            if x.isSetMath()
        }

    def time(self) -> Expr | None:
        """The fixed time from which the trigger holds, if it is that simple."""
        match self.trigger:
            case Call(op=">" | ">=", args=(clock, time)) | Call(op="<" | "<=", args=(time, clock)):
                return time if clock == TIME and self.symbols.is_fixed(time) else None
        return None


def _is_whole(count: Expr) -> bool:
    return isinstance(count, Number) and count.value.denominator == 1 and abs(count.value) <= _MOST_MULTIPLE


def _side(net: dict[str, Expr]) -> str:
    gains = {name: count for name, count in net.items() if isinstance(count, Number) and count.value > 0}
    return " + ".join(name if count == ONE else f"{to_text(count)}*{name}" for name, count in gains.items())
