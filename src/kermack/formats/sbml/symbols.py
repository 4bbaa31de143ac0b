"""What each id of an SBML model stands for: a compartment, a parameter or a definition, and its value."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from kermack.errors import InputError
from kermack.expressions import add, divide, multiply, rewrite, substitute, subtract, to_text
from kermack.expressions.dependencies import dependency_order, dependents
from kermack.expressions.nodes import ONE, TIME, ZERO, Call, Expr, Name
from kermack.formats.language.syntax import RESERVED
from kermack.formats.sbml.document import refusal
from kermack.formats.sbml.mathml import MathReader, Unsupported, finite
from kermack.model import start_name

Nets = Mapping[str, Mapping[str, Expr]]  # by reaction, how much each firing changes each species


def participants(reaction: Any) -> list[tuple[int, Any]]:
    """Each reference to a species, with -1 for a reactant and 1 for a product."""
    return [(-1, x) for x in reaction.getListOfReactants()] + [(1, x) for x in reaction.getListOfProducts()]


class Symbols:
    """The symbol table of an SBML model.

    A species is held as an amount. Where SBML means its concentration, that is the amount over the volume.
    """

    def __init__(self, model: Any, file: str) -> None:
        self.model, self.file = model, file
        reactions = list(model.getListOfReactions())
        references = [reference for reaction in reactions for _, reference in participants(reaction)]
        quantities = (*model.getListOfSpecies(), *model.getListOfParameters(), *model.getListOfCompartments())
        self.elements = {x.getId(): x for x in (*quantities, *filter(lambda x: x.isSetId(), references))}
        self.reactions = {reaction.getId(): reaction for reaction in reactions}
        self.rules = {rule.getVariable(): rule for rule in model.getListOfRules() if rule.isSetMath()}
        self.initial = {x.getSymbol(): x for x in model.getListOfInitialAssignments() if x.isSetMath()}
        self.assigned = {x.getVariable() for e in model.getListOfEvents() for x in e.getListOfEventAssignments()}
        for id_ in sorted({*self.rules, *self.initial, *self.assigned} - self.elements.keys()):
            raise InputError(f"{file}: `{id_}` is given a value, but is not declared")

        self._taken = {*RESERVED, *self.elements, *self.reactions}
        self.names = {id_: self.fresh(id_) if id_ in RESERVED else id_ for id_ in (*self.elements, *self.reactions)}
        self.reacting = {x.getSpecies() for x in references if self._reacts(x)}
        self.reacting |= {
            x.getId() for x in model.getListOfSpecies() if x.getId() in self.assigned and self._is_free(x)
        }
        self.states = {self.names[id_] for id_ in self.reacting | {i for i, r in self.rules.items() if r.isRate()}}
        self.changing = {"t", *self.states}
        self.values: dict[str, Expr] = {}  # parameters, and starting values by their own names
        self.definitions: dict[str, Expr] = {}
        self.notes: dict[str, str] = {}  # the bounds and the comment that follow a register's value
        self._rate_names: dict[str, str] = {}
        self._derivative_names: dict[str, str] = {}
        self._initial_names: dict[str, str] = {}
        self._reading = MathReader(model, self._symbol, self._rate_of)

        self.laws = {id_: self._law(reaction) for id_, reaction in self.reactions.items()}
        self._read_quantities()

    def fresh(self, wanted: str) -> str:
        """An unused name like `wanted`, which is then taken."""
        while wanted in self._taken:
            wanted += "_"
        self._taken.add(wanted)
        return wanted

    def register(self, wanted: str, about: str = "", most: int | None = None) -> Name:
        """A new parameter, starting at 0, in which events keep a value."""
        self.values[name := self.fresh(wanted)] = ZERO
        self.notes[name] = (f" in [0, {most}]" if most else "") + (f"  # {about}" if about else "")
        return Name(name)

    @contextmanager
    def reading(self, element: Any, what: str) -> Iterator[None]:
        """A block in which `Unsupported` becomes an InputError at the line of `element`."""
        try:
            yield
        except Unsupported as trouble:
            raise refusal(self.file, element, f"in {what}, {trouble}") from None

    def formula(self, element: Any, what: str, local: Mapping[str, Expr] | None = None) -> Expr:
        with self.reading(element, what):
            return self._reading.formula(element.getMath(), local)

    def as_amount(self, id_: str, value: Expr) -> Expr:
        """The amount for a `value` of the symbol, which may be a concentration."""
        return multiply(value, self.volume(id_))

    def volume(self, id_: str) -> Expr:
        """What a symbol's value is multiplied by to give an amount: 1, but for a concentration."""
        species = self.model.getSpecies(id_)
        if species is None or species.getHasOnlySubstanceUnits():
            return ONE
        return self._compartment_size(species)

    def _compartment_size(self, species: Any) -> Expr:
        room = self.model.getCompartment(species.getCompartment())
        if room is None:
            raise refusal(self.file, species, f"`{species.getId()}` is in no compartment")
        has_no_size = room.getLevel() < 3 and room.getSpatialDimensions() == 0
        return ONE if has_no_size else self._symbol(room.getId())

    def _reacts(self, reference: Any) -> bool:
        species = self.model.getSpecies(reference.getSpecies())
        if species is None:
            raise InputError(f"{self.file}, line {reference.getLine()}: there is no species `{reference.getSpecies()}`")
        return self._is_free(species)

    def _is_free(self, species: Any) -> bool:
        return not (species.getBoundaryCondition() or species.getConstant() or species.getId() in self.rules)

    def _is_plain(self, id_: str) -> bool:
        return id_ not in self.rules and id_ not in self.initial and id_ not in self.assigned

    def _symbol(self, id_: str) -> Expr:
        if id_ in self.reactions:
            if id_ not in self._rate_names:
                self._rate_names[id_] = self.fresh(f"{id_}_rate")
            return Name(self._rate_names[id_])
        if id_ not in self.elements:
            raise Unsupported(f"it uses `{id_}`, undeclared")
        if self._is_blank(id_):
            raise Unsupported(f"it uses `{id_}`, which has no finite value")
        if self._is_left_out(id_):
            return self._stated(id_)
        return divide(Name(self.names[id_]), self.volume(id_))

    def _rate_of(self, id_: str) -> Expr:
        """SBML's `rateOf`."""
        species, rule = self.model.getSpecies(id_), self.rules.get(id_)
        is_diluted = self.volume(id_) != ONE and species.getCompartment() in self.rules
        if id_ not in self.elements or is_diluted or (rule is not None and not rule.isRate()):
            raise Unsupported(f"it takes `rateOf` `{id_}`, whose change no reaction or rate rule gives")
        if id_ not in self._derivative_names:
            self._derivative_names[id_] = self.fresh(f"{id_}_change")
        return divide(Name(self._derivative_names[id_]), self.volume(id_))

    def change(self, name: str, nets: Nets) -> Expr:
        """The rate of change of a state, from its rate rule and its reactions."""
        made = (multiply(net[name], self.laws[id_]) for id_, net in nets.items() if name in net)
        return add(self.changes.get(name, ZERO), *made)

    def _is_blank(self, id_: str) -> bool:
        """Whether `id_` is a parameter with no finite value, which does no harm until it is used."""
        parameter = self.model.getParameter(id_)
        has_value = parameter is None or (parameter.isSetValue() and math.isfinite(parameter.getValue()))
        return not has_value and self._is_plain(id_)

    def _is_left_out(self, id_: str) -> bool:
        """Whether `id_` is a volume of 1 or a plain stoichiometry, which reads better as its number."""
        kind = self.elements[id_].getElementName()
        return self._is_plain(id_) and (
            kind == "speciesReference" or (kind == "compartment" and self._stated(id_) == ONE)
        )

    def _stated(self, id_: str) -> Expr:
        element = self.elements[id_]
        match element.getElementName():
            case "compartment":
                return finite(element.getSize()) if element.isSetSize() else ONE
            case "speciesReference":
                return _stated_stoichiometry(element)
            case "parameter" if element.isSetValue():
                return finite(element.getValue())
            case "species" | "specie" if element.isSetInitialAmount():
                return finite(element.getInitialAmount())
            case "species" | "specie" if element.isSetInitialConcentration():
                return multiply(finite(element.getInitialConcentration()), self._compartment_size(element))
        raise Unsupported("no value is given")

    def stoichiometry(self, reference: Any) -> Expr:
        what = f"the stoichiometry of `{reference.getSpecies()}`"
        if reference.isSetStoichiometryMath():
            return self.formula(reference.getStoichiometryMath(), what)
        with self.reading(reference, what):
            count = self._symbol(reference.getId()) if reference.isSetId() else _stated_stoichiometry(reference)
            species = self.model.getSpecies(reference.getSpecies())
            factor = species.getConversionFactor() or self.model.getConversionFactor()
            return multiply(count, self._symbol(factor)) if factor else count

    def _law(self, reaction: Any) -> Expr:
        law, local, what = reaction.getKineticLaw(), {}, f"the reaction `{reaction.getId()}`"
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            id_ = parameter.getId()
            local[id_] = Name(name := self.fresh(f"{reaction.getId()}_{id_}"))
            with self.reading(parameter, f"`{id_}` of {what}"):
                self.values[name] = finite(parameter.getValue() if parameter.isSetValue() else float("nan"))
        return self.formula(law, what, local)

    def _read_quantities(self) -> None:
        self.changes: dict[str, Expr] = {}  # from rate rules
        for id_, element in self.elements.items():
            name, rule = self.names[id_], self.rules.get(id_)
            if rule is not None:
                expr = self.as_amount(id_, self.formula(rule, f"the rule for `{id_}`"))
                (self.changes if rule.isRate() else self.definitions)[name] = expr
            self._check_volume(id_, element, rule)
            if name not in self.definitions and not self._is_left_out(id_) and not self._is_blank(id_):
                with self.reading(element, f"`{id_}`"):
                    first = self.initial.get(id_)
                    given = self.formula(first, f"the initial assignment to `{id_}`") if first else None
                    value = self._stated(id_) if given is None else self.as_amount(id_, given)
                self.values[start_name(name) if name in self.states else name] = value

    def _check_volume(self, id_: str, element: Any, rule: Any) -> None:
        room = element.getCompartment() if self.volume(id_) != ONE else None
        follows_concentration = (
            rule.isRate() if rule is not None else element.getElementName() == "species" and element.getConstant()
        )
        if room and follows_concentration and (room in self.rules or room in self.assigned):
            raise refusal(self.file, element, f"the concentration of `{id_}` is set while its compartment changes size")

    def finish(self, nets: Nets) -> None:
        """Name the rates that formulas refer to, and fix initial values at time 0. Call it once all are read."""
        self.definitions |= {name: self.laws[id_] for id_, name in self._rate_names.items()}
        self.laws |= {id_: Name(name) for id_, name in self._rate_names.items()}
        self.definitions |= {name: self.change(self.names[id_], nets) for id_, name in self._derivative_names.items()}
        self._settable = {self.names[id_] for id_ in self.assigned} - self.states
        self._at_start: dict[str, Expr] = {"t": ZERO, **{name: Name(start_name(name)) for name in self.states}}
        self._written_out: dict[str, Expr] = {}
        ordered = {name: self.definitions[name] for name in dependency_order(self.definitions, lambda _: None)}
        for name, expr in dependents(ordered, self.changing | self._settable).items():
            self._written_out[name] = substitute(expr, self._written_out)
        for name, value in list(self.values.items()):
            self.values[name] = self._at_time_zero(value)
        for name, first in self._initial_names.items():
            self.values[first], self.values[name] = self.values[name], Name(first)

    def written_out(self, expr: Expr) -> Expr:
        """`expr` with the definitions that change written out."""
        return substitute(expr, self._written_out)

    def is_fixed(self, expr: Expr) -> bool:
        """Whether `expr` is constant throughout a run."""
        return self.written_out(expr).names.isdisjoint(self.changing | self._settable)

    def _at_time_zero(self, expr: Expr) -> Expr:
        """`expr` in terms of values at time 0.

        Our parameters follow the ones they name when an event sets those. SBML's initial assignments do not.
        """
        expr = rewrite(self.written_out(expr), lambda node: node.args[0] if getattr(node, "op", "") == "lag" else None)
        for name in sorted(expr.names & self._settable - self._initial_names.keys()):
            self._initial_names[name] = self.fresh(f"{name}_first")
        return substitute(expr, {**self._at_start, **{name: Name(x) for name, x in self._initial_names.items()}})

    def text(self, expr: Expr) -> str:
        """`expr` in the model language."""
        return to_text(self._with_plain_lags(expr))

    def _with_plain_lags(self, expr: Expr) -> Expr:
        """`expr` with each delay moved onto the compartments in it, since the language delays only those."""

        def delayed(node: Expr) -> Expr | None:
            if not (isinstance(node, Call) and node.op == "lag"):
                return None
            past, lag = self._with_plain_lags(self.written_out(node.args[0])), node.args[1]
            if not self.is_fixed(lag) or past.names & self._settable or past != rewrite(past, _without_lags):
                raise InputError(f"{self.file}: a `delay` that varies, is nested or spans an event cannot be honoured")
            earlier = {name: Call("lag", (Name(name), lag)) for name in past.names & self.states}
            return past if lag == ZERO else substitute(past, {**earlier, "t": subtract(TIME, lag)})

        return rewrite(expr, delayed)


def _stated_stoichiometry(reference: Any) -> Expr:
    """libSBML keeps a denominator apart, both level 1's attribute and that of a rational number in level 2."""
    if not reference.getDenominator():
        raise Unsupported("its denominator is 0")
    return divide(finite(reference.getStoichiometry()), finite(reference.getDenominator()))


def _without_lags(node: Expr) -> Expr | None:
    return ZERO if isinstance(node, Call) and node.op == "lag" else None
