"""A Model as SBML Level 3 Version 2: compartments as species, flows as reactions."""

import re
import unicodedata
from collections import Counter, defaultdict
from typing import Any
from xml.sax.saxutils import quoteattr

from kermack.expressions import add, call, divide, multiply, number, rewrite, substitute, subtract, to_text
from kermack.expressions.dependencies import dependents
from kermack.expressions.nodes import ONE, TIME, ZERO, Call, Expr, Lookup, Name, Number, walk
from kermack.formats.sbml.document import NAMESPACE, libsbml
from kermack.formats.sbml.mathml import tree
from kermack.model import Assignment, Event, Flow, Model, start_name
from kermack.text import printable


def to_sbml(model: Model) -> str:
    """`model` as the text of an SBML document."""
    library = libsbml()
    document = library.SBMLDocument(3, 2)
    _Export(model, document.createModel()).write()
    return library.writeSBMLToString(document)


def left_out(model: Model) -> list[str]:
    """The features of `model` that SBML has no place for, in words."""
    bounded = any((x.low, x.high) != (float("-inf"), float("inf")) for x in model.parameters.values())
    pulses = any(isinstance(action, Flow) and action.name for event in model.events for action in event.actions)
    held = {"presets": model.presets, "bounds": bounded, "costs": model.economics.accounts, "counts of pulses": pulses}
    held |= {"totals over groups, stages or ages": model.totals, "analysis of fixed stays": model.stays}
    return [what for what, there in held.items() if there]


class _Export:
    """The writer of one Model into the libSBML model `out`."""

    def __init__(self, model: Model, out: Any) -> None:
        self.model, self.out = model, out
        self.ids: dict[str, str] = {}
        self._taken: set[str] = set()
        names = [*model.compartments, *model.parameters, *model.definitions]
        for name in sorted(names, key=lambda name: not (name.isascii() and name.isidentifier())):
            self.ids[name] = self._fresh(name)
        self.volume = self._fresh("population")
        self.derived = {name: expr for name, expr in model.formulas.items() if name in model.parameters}
        self.windows: dict[Expr, Expr] = {}

    def _fresh(self, name: str) -> str:
        """An unused id for `name`, in plain ASCII: `β` becomes `beta`, and `I[child]` becomes `I_child`."""
        letters = (unicodedata.name(c, "_").split()[-1].lower() if "\u0391" <= c <= "\u03c9" else c for c in name)
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", unicodedata.normalize("NFKD", "".join(letters)).rstrip("])"))
        stem = wanted = stem if re.match("[A-Za-z_]", stem) else f"_{stem}"
        count = 1
        while wanted in self._taken:
            wanted = f"{stem}_{(count := count + 1)}"
        self._taken.add(wanted)
        return wanted

    def write(self) -> None:
        model, out = self.model, self.out
        out.setId(self._fresh(model.name))
        out.setName(printable(model.title or model.name))
        self._units()
        volume = out.createCompartment()
        volume.setId(self.volume)
        volume.setSize(1.0)
        volume.setSpatialDimensions(3)
        volume.setConstant(True)
        used = set().union(*(expr.names for expr in (*model.expressions(), *model.formulas.values())))
        for name in model.compartments:
            self._species(name, is_named=start_name(name) in used)
        self._parameters()
        self._windows()
        for name, expr in model.definitions.items():
            self._parameter(name, expr, rule=True)
        reactions = self._reactions()
        for event in model.events:
            self._event(event)
        self._breakpoints()
        self._annotate(reactions)

    def _units(self) -> None:
        if self.model.time_unit and (days := self.model.days_per_unit):
            definition = self.out.createUnitDefinition()
            definition.setId(f"one_{self.model.time_unit}")
            unit = definition.createUnit()
            unit.setKind(libsbml().UNIT_KIND_SECOND)
            unit.setExponent(1)
            unit.setScale(0)
            unit.setMultiplier(days * 86400)
            self.out.setTimeUnits(definition.getId())
        self.out.setSubstanceUnits("item")
        self.out.setExtentUnits("item")

    def _math(self, element: Any, expr: Expr, is_test: bool = False) -> None:
        element.setMath(tree(rewrite(expr, self.windows.get), self.ids, is_test))

    def _initial_assignment(self, name: str, expr: Expr) -> None:
        if not isinstance(expr, Number):
            assignment = self.out.createInitialAssignment()
            assignment.setSymbol(self.ids[name])
            self._math(assignment, expr)

    def _species(self, name: str, is_named: bool) -> None:
        start, species = self.model.starts[name], self.out.createSpecies()
        species.setId(self.ids[name])
        species.setName(printable(start.description or name))
        species.setCompartment(self.volume)
        species.setInitialAmount(self.model.values[start_name(name)])
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(False)
        species.setConstant(False)
        if is_named:
            self.ids[start_name(name)] = self._fresh(f"{name}_0")

    def _parameters(self) -> None:
        """Write the parameters and starting values. One that depends on what an event sets becomes a rule."""
        model = self.model
        following = dependents(self.derived, model.event_parameters)
        for name, expr in model.formulas.items():
            if name in self.ids:
                changes, description = name in model.event_parameters, model.constants[name].description
                self._parameter(name, expr, rule=name in following, changes=changes, description=description)
        for name, start in model.starts.items():
            self._initial_assignment(name, Name(start_name(name)) if start_name(name) in self.ids else start.value)

    def _parameter(
        self, name: str, expr: Expr, rule: bool = False, changes: bool = False, description: str = ""
    ) -> None:
        parameter = self.out.createParameter()
        parameter.setId(self.ids[name])
        parameter.setName(printable(description or name))
        parameter.setConstant(not (rule or changes))
        if rule:
            assignment = self.out.createAssignmentRule()
            assignment.setVariable(self.ids[name])
            self._math(assignment, expr)
        else:
            parameter.setValue(self.model.values.get(name, 0.0))
            self._initial_assignment(name, expr)

    def _reactions(self) -> dict[int, str]:
        """Write the reactions, and return the id of each flow's."""
        together = defaultdict(list)
        for position, flow in enumerate(self.model.flows):
            together[flow.reaction or position].append(position)
        ids: dict[int, str] = {}
        for positions in together.values():
            flows = [self.model.flows[position] for position in positions]
            net: Counter[str | None] = Counter()
            for flow in flows:
                net[flow.source] -= flow.multiple
                net[flow.target] += flow.multiple
            del net[None]
            if net:
                unnamed = "infection" if positions[0] in self.model.new_infections else f"_flow{positions[0] + 1}"
                id_ = self._fresh(next((flow.names[-1] for flow in flows if flow.name), unnamed))
                ids |= dict.fromkeys(positions, id_)
                self._reaction(id_, net, divide(flows[0].rate, number(flows[0].multiple)))
        return ids

    def _reaction(self, id_: str, net: dict[Any, int], rate: Expr) -> None:
        reaction = self.out.createReaction()
        reaction.setId(id_)
        reaction.setReversible(False)
        for name, count in net.items():
            reference = reaction.createProduct() if count > 0 else reaction.createReactant()
            reference.setSpecies(self.ids[name])
            reference.setStoichiometry(abs(count))
            reference.setConstant(True)
        for name in sorted(rate.names & self.model.starts.keys() - net.keys()):
            reaction.createModifier().setSpecies(self.ids[name])
        self._math(reaction.createKineticLaw(), rate)

    def _event(self, event: Event) -> None:
        changes = self._simultaneous(event)
        if event.when is not None:
            self._sbml_event(event.when, changes, persists=False)  # as an earlier event of the same moment may avert it
        elif event.every is None:
            self._sbml_event(call(">=", TIME, event.at or ZERO), changes)
        else:
            self.ids[count := f"<count {self.out.getNumEvents()}>"] = self._fresh("times_fired")
            self._parameter(count, ZERO, changes=True, description="How often the event has fired")
            due = add(event.at or ZERO, multiply(Name(count), event.every))
            last = [call("<=", due, multiply(event.until, number(1 + 1e-14)))] if event.until else []
            self._sbml_event(Call("and", (call(">=", TIME, due), *last)), {**changes, count: add(Name(count), ONE)})

    def _simultaneous(self, event: Event) -> dict[str, Expr]:
        """An event's sequence of actions as simultaneous assignments: new values in terms of the old."""
        new: dict[str, Expr] = {}
        for batch in event.batches:
            before = dict(new)
            for action in batch:
                if isinstance(action, Assignment):
                    new[action.target] = self._after(action.value, before)
                    continue
                is_bounded = action.source and action.source not in self.model.signed
                asked = call("min", action.rate, Name(action.source)) if action.source and is_bounded else action.rate
                for name, change in ((action.source, subtract), (action.target, add)):
                    if name:
                        new[name] = change(new.get(name, Name(name)), self._after(asked, before))
        return new

    def _after(self, expr: Expr, new: dict[str, Expr]) -> Expr:
        """`expr` as it will be once the `new` values are in place."""
        changed = dict(new)
        formulas = {n: x for n, x in {**self.derived, **self.model.definitions}.items() if n not in self.model.assigned}
        for name, formula in dependents(formulas, new).items():
            changed[name] = substitute(formula, changed)
        return substitute(expr, changed)

    def _sbml_event(self, test: Expr, changes: dict[str, Expr], persists: bool = True) -> None:
        event = self.out.createEvent()
        event.setId(self._fresh(f"event_{self.out.getNumEvents()}"))
        event.setUseValuesFromTriggerTime(False)
        trigger = event.createTrigger()
        trigger.setInitialValue(False)
        trigger.setPersistent(persists)
        self._math(trigger, test, is_test=True)
        for name, value in changes.items():
            assignment = event.createEventAssignment()
            assignment.setVariable(self.ids[name])
            self._math(assignment, value)

    def _windows(self) -> None:
        """Write each `during` as a parameter that events switch, since other solvers stumble on a jump in a rate."""
        for node in () if self.model.has_delays else walk(*self.model.expressions()):
            if isinstance(node, Call) and node.op == "during" and node not in self.windows:
                if self.model.ancestors(node.names) & self.model.assigned:
                    continue
                first, last = node.args
                self.ids[name := f"<window {len(self.windows)}>"] = self._fresh("window")
                is_open = call("if", call(">", last, call("max", first, ZERO)), ONE, ZERO)
                self._parameter(name, ZERO, changes=True, description=to_text(node))
                self._sbml_event(call(">=", TIME, first), {name: is_open})
                self._sbml_event(call(">=", TIME, last), {name: ZERO})
                self.windows[node] = Name(name)

    def _breakpoints(self) -> None:
        """Write an empty event at each remaining jump in a rate, so that no solver steps over it."""
        nodes = [node for node in walk(*self.model.expressions()) if node not in self.windows]
        edges = [edge for node in nodes if isinstance(node, Call) and node.op == "during" for edge in node.args]
        edges += [number(knot) for x in nodes if isinstance(x, Lookup) and "t" in x.names for knot in x.knots]
        for edge in dict.fromkeys(edges):
            self._sbml_event(call(">=", TIME, edge), {})

    def _annotate(self, reactions: dict[int, str]) -> None:
        """Write the settings that SBML has no place for as an annotation, which `own_settings` reads back."""
        model = self.model
        numbered = enumerate(model.hosts, 1)
        hosts = (f"{x.name or i}: {', '.join(self.ids[c] for c in x.compartments)}" for i, x in numbered)
        # Groups and equations do not survive as such, so the hosts could not be inferred again.
        is_needed = model.infected and (model.first_host.name or model.totals or any(x.recovered for x in model.flows))
        settings = {
            "time": model.time_unit,
            "until": to_text(number(model.until)),
            "unit": model.unit,
            "credit": model.credit,
            "start": str(model.start_date or ""),
            "infected": ", ".join(self.ids[name] for name in model.infected),
            "new": ", ".join(dict.fromkeys(reactions[position] for position in model.new_infections)),
            "signed": ", ".join(self.ids[name] for name in model.compartments if name in model.signed),
            "hosts": "; ".join(hosts) if is_needed else "",
        }
        attributes = " ".join(f"{key}={quoteattr(printable(value))}" for key, value in settings.items() if value)
        self.out.setAnnotation(f'<annotation><kermack:model xmlns:kermack="{NAMESPACE}" {attributes}/></annotation>')
