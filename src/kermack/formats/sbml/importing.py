"""An SBML model as model text that a person can read."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from kermack.errors import InputError, warn
from kermack.expressions import ONE, ZERO, Expr, Name, Number, add, evaluate, multiply, negate, number, to_text
from kermack.expressions.dependencies import dependency_order
from kermack.formats.sbml.document import one_line, open_document, own_settings, remark, time_unit_of
from kermack.formats.sbml.events import EventWriter, SbmlEvent
from kermack.formats.sbml.symbols import Symbols, participants
from kermack.graphs import reachable
from kermack.model import start_name
from kermack.model.terms import terms_of

_OWN_SETTINGS = ("until", "unit", "credit", "start", "infected", "new")
_MOST_MULTIPLE = 1000


def from_sbml(text: str, file: str) -> str:
    """The SBML document in `text` as model text. `file` names it in errors."""
    document = open_document(text, file)  # it owns the model, and must outlive it
    try:
        return _Translation(document.getModel(), file).text()
    except RecursionError:
        raise InputError(f"{file}: its rules are nested too deeply to write out") from None


class _Translation:
    """The translation of one libSBML model into model text."""

    def __init__(self, model: Any, file: str) -> None:
        self.model, self.file, self.symbols = model, file, Symbols(model, file)
        self.nets = {id_: self._net(reaction) for id_, reaction in self.symbols.reactions.items()}
        self.events = [SbmlEvent(event, self.symbols) for event in model.getListOfEvents()]
        self.symbols.finish(self.nets)
        self.ids = {name: id_ for id_, name in self.symbols.names.items()}

    def text(self) -> str:
        symbols = self.symbols
        if not symbols.states:
            cause = f"{self.file} has nothing to simulate: no species reacts, and there is no rate rule"
            raise InputError(cause, cure="A reaction changes only species that are neither `constant` nor a boundary.")
        self._drop_unused_non_finite()
        own = own_settings(self.model)
        signed = own.get("signed", "").replace(",", " ").split() if own else self._signed()
        events = EventWriter(self.events, symbols, self._initial_values, self._used(), signed).lines()
        starts = {start_name(name): name for name in symbols.states}
        blocks = [
            self._settings(own, signed),
            list(self._changes()),
            events,
            [self._value(name, expr, name) for name, expr in symbols.definitions.items()],
            [self._value(name, expr, name) for name, expr in symbols.values.items() if name not in starts],
            [self._value(name, expr, starts[name]) for name, expr in symbols.values.items() if name in starts],
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"

    def _used(self) -> set[str]:
        symbols = self.symbols
        held = (symbols.laws, symbols.changes, symbols.definitions, symbols.values, *self.nets.values())
        return set().union(*(expr.names for formulas in held for expr in formulas.values()))

    def _drop_unused_non_finite(self) -> None:
        """Drop the unused constants that are not finite, such as an R0 with no recovery. They do no harm."""
        symbols = self.symbols
        used = self._used().union(*(x.names for event in self.events for x in (*event.expressions(), event.priority)))
        for name, expr in list(symbols.definitions.items()):
            if name not in used and symbols.is_fixed(expr) and not math.isfinite(self._initial_values[name]):
                del symbols.definitions[name]

    def _value(self, name: str, expr: Expr, of: str) -> str:
        note = self.symbols.notes.get(name) or remark(self.symbols.elements.get(self.ids.get(of)))
        return f"{name} = {self.symbols.text(expr)}{note}"

    def _settings(self, own: dict[str, str], signed: list[str]) -> list[str]:
        settings = {
            "title": self.model.getName() or self.model.getId(),
            "time": own.get("time", time_unit_of(self.model)),
        }
        settings |= {key: own[key] for key in _OWN_SETTINGS if key in own}
        settings |= {f"host {name}": members for name, members in re.findall(r"(\w+):([^;]*)", own.get("hosts", ""))}
        settings["signed"] = ", ".join(signed)
        return [f"{key}: {one_line(value)}" for key, value in settings.items() if one_line(value).strip("#")]

    def _signed(self) -> list[str]:
        """The states that start negative or are plainly driven below zero, and all that depend on them."""
        symbols = self.symbols
        signed = {name for name in symbols.states if self._initial_values.get(start_name(name), 0) < 0}
        rules = {n: symbols.written_out(x) for n, x in symbols.changes.items() if self.model.getParameter(self.ids[n])}
        for name, rate in rules.items():
            is_drained = any(term.size < 0 and dict(term.powers).get(Name(name), 0) <= 0 for term in terms_of(rate))
            if is_drained or evaluate(rate, {**self._initial_values, name: 0.0}) < 0:
                signed.add(name)
        if sunk := self._made_at_negative_rate() - signed:
            named = ", ".join(f"`{name}`" for name in sorted(sunk))
            warn([f"{self.file}: a reaction with a negative rate can take {named} below zero, as SBML allows."])
            signed |= sunk
            for name in symbols.states:
                rules[name] = symbols.written_out(symbols.change(name, self.nets))
        readers = {state: [name for name, rate in rules.items() if state in rate.names] for state in symbols.states}
        return sorted(reachable(signed, readers))

    def _made_at_negative_rate(self) -> set[str]:
        """The species that are empty at first, and are made at a negative rate as soon as the others are not."""
        first, symbols, found = self._initial_values, self.symbols, set()
        traces = {name: 1e-9 for name in symbols.states if not first[name]}
        for id_, net in self.nets.items():
            for name in traces.keys() & net.keys():
                values = {**first, **traces, name: 0.0}
                count, law = (evaluate(symbols.written_out(x), values) for x in (net[name], symbols.laws[id_]))
                if count > 0 > law and evaluate(symbols.written_out(symbols.change(name, self.nets)), values) < 0:
                    found.add(name)
        return found

    @cached_property
    def _initial_values(self) -> dict[str, Any]:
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
        """The lines of the dynamics: flows if every stoichiometry is a whole number, and else equations."""
        symbols = self.symbols
        as_flows = all(_is_whole(count) for net in self.nets.values() for count in net.values())
        terms: dict[str, list[Expr]] = {symbols.names[id_]: [] for id_ in symbols.elements if id_ in symbols.reacting}
        for id_, net in self.nets.items():
            for name, count in net.items():
                terms[name].append(multiply(count, symbols.laws[id_]))
            if as_flows and net:
                sides = (_side({name: negate(count) for name, count in net.items()}), _side(net))
                label = f" as {symbols.names[id_]}" if id_ and not id_.startswith("_flow") else ""
                flow = f"{' -> '.join(sides).strip()} : {self.symbols.text(symbols.laws[id_])}{label}"
                yield flow + remark(symbols.reactions[id_])
        equations = {name: add(*parts) for name, parts in terms.items() if not (as_flows and parts)}
        yield from (f"{name}' = {self.symbols.text(expr)}" for name, expr in (equations | symbols.changes).items())


def _is_whole(count: Expr) -> bool:
    return isinstance(count, Number) and count.value.denominator == 1 and abs(count.value) <= _MOST_MULTIPLE


def _side(net: dict[str, Expr]) -> str:
    gains = {name: count for name, count in net.items() if isinstance(count, Number) and count.value > 0}
    return " + ".join(name if count == ONE else f"{to_text(count)}*{name}" for name, count in gains.items())
