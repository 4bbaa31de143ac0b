"""Opening an SBML document, and refusing by name what Kermack cannot honour."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any
from xml.parsers import expat

from kermack.errors import InputError, require
from kermack.text import printable

MOST_DEPTH = 200
NAMESPACE = "urn:kermack:1"  # of the annotation that carries what SBML has no place for

_DRAWING_PACKAGES = ("layout", "render", "l3v2extendedmath")
_SINGLE = ("model", "kineticLaw", "trigger", "delay", "priority", "stoichiometryMath", "math")
_MATHEMATICAL = re.findall(
    r"\w+",
    "size volume value initialamount initialconcentration boundarycondition hasonlysubstanceunits conversionfactor "
    "stoichiometry denominator formula type usevaluesfromtriggertime persistent initialvalue",
)
_IMPLIED = {  # attributes of other levels, with the values that a level without them implies
    "fast": ("false", "0"),
    "denominator": ("1",),
    **dict.fromkeys(("useValuesFromTriggerTime", "persistent", "initialValue"), ("true", "1")),
}
_BUILT_IN = {"time": "second", "substance": "mole", "volume": "litre", "length": "metre"}
_DAYS = {1 / 1440: "minute", 1 / 24: "hour", 1.0: "day", 7.0: "week", 14.0: "fortnight"}
_DAYS |= {30.0: "month", 365.25 / 12: "month", 365.0: "year", 365.25: "year"}


def libsbml() -> Any:
    """The optional `libsbml` module, or an InputError that says how to install it."""
    return require("libsbml", "python-libsbml", "SBML")


def refusal(file: str, element: Any, what: str) -> InputError:
    """The error for a valid SBML `element` that Kermack cannot honour."""
    return InputError(f"{file}, line {element.getLine()}: {what}, which Kermack cannot honour")


def one_line(text: str) -> str:
    return " ".join(printable(text).split())


def remark(element: Any) -> str:
    """The element's name as a comment, where that says more than its id."""
    name = one_line(element.getName()) if element is not None else ""
    return f"  # {name}" if name and re.sub(r"\W", "_", name) != element.getId() else ""


def open_document(text: str, file: str) -> Any:
    """The libSBML document in `text`, once it is known to be valid and to use only supported features."""
    # The text is decoded already, whatever its declaration says.
    text = re.sub(r"\A[\ufeff\s]*(<\?xml[^>]*\?>)?", '<?xml version="1.0" encoding="UTF-8"?>', text)
    _check_xml(text, file)
    library = libsbml()
    document = library.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        # A slip in a note, an annotation or an attribute's presence does not change the mathematics.
        harms = error.getCategory() in (library.LIBSBML_CAT_XML, library.LIBSBML_CAT_MATHML_CONSISTENCY)
        if error.isFatal() or (error.isError() and (harms or not document.getModel())):
            raise InputError(f"{file}, line {error.getLine()}: not valid SBML: {error.getShortMessage()}")
        if passed_over := _passed_over(error, text):
            cause = f"{file}, line {error.getLine()}: SBML level {document.getLevel()} has no {passed_over} here"
            raise InputError(cause, cure="Correct it or remove it.")
    if document.getModel() is None:
        raise InputError(f"{file} holds no SBML model")
    _check_features(document, file)
    _check_unambiguous(document.getModel(), file)
    _check_units(document.getModel(), file)
    return document


def _passed_over(error: Any, text: str) -> str:
    """The unknown element or attribute that `error` reports, if the mathematics may depend on it."""
    found = re.search(r"(Element|Attribute) '(\w+)' is not part of(.*)", error.getMessage())
    if not found or re.search("Package (layout|render)|<modifierSpeciesReference>", found[3]):
        return ""
    kind, name = found[1].lower(), found[2]
    if kind == "attribute" and name in _IMPLIED:
        matters = not set(re.findall(rf"""\s{name}\s*=\s*["']\s*(\w*)""", text)) <= {*_IMPLIED[name]}
    else:
        matters = kind == "element" or bool(get_close_matches(name.lower(), _MATHEMATICAL, cutoff=0.85))
    return f"{kind} `{name[:40]}`" if matters else ""


def _check_xml(text: str, file: str) -> None:
    """Refuse deep nesting, a DOCTYPE and a repeated element, which libSBML would recurse into, expand and drop."""
    parser = expat.ParserCreate()
    path: list[tuple[str, set[str]]] = []  # each open element, with its children so far

    def opened(name: str, _: object) -> None:
        local, where = name.rpartition(":")[2], f"{file}, line {parser.CurrentLineNumber}"
        if not path and local != "sbml":
            raise InputError(f"{file} is XML, but not SBML: it opens with `<{name[:40]}>`")
        if len(path) >= MOST_DEPTH:
            raise InputError(f"{where}: elements are nested more than {MOST_DEPTH} deep")
        if path and local in _SINGLE and all(_is_core(outer, path[0][0]) for outer, _ in path):
            if local in path[-1][1]:
                raise InputError(f"{where}: not valid SBML: `<{path[-1][0]}>` has a second `<{local}>`")
            path[-1][1].add(local)
        path.append((name, set()))

    def closed(_: str) -> None:
        path.pop()

    def declared(*_: object) -> None:
        raise InputError(f"{file}, line {parser.CurrentLineNumber}: SBML has no DOCTYPE", cure="Remove it.")

    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = opened, closed, declared
    try:
        parser.Parse(text, True)
    except expat.ExpatError as trouble:
        raise InputError(f"{file}, line {trouble.lineno}: not valid XML: {expat.ErrorString(trouble.code)}") from None


def _is_core(name: str, root: str) -> bool:
    """Whether the element `name` holds SBML's own, and neither free text nor a package's."""
    prefix, _, local = name.rpartition(":")
    return prefix == root.rpartition(":")[0] and local not in ("annotation", "notes")


def _check_features(document: Any, file: str) -> None:
    model = document.getModel()
    packages = [document.getPlugin(i).getPackageName() for i in range(document.getNumPlugins())]
    packages += [document.getUnknownPackagePrefix(i) for i in range(document.getNumUnknownPackages())]
    for package in packages:
        if package not in _DRAWING_PACKAGES and (package == "fbc" or document.getPackageRequired(package)):
            raise refusal(file, document, f"it uses the SBML package `{package}`")
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise refusal(file, rule, "this is an algebraic rule")
    for constraint in model.getListOfConstraints():
        raise refusal(file, constraint, "this is a constraint")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise refusal(file, reaction, f"the reaction `{reaction.getId()}` is marked fast")
        if not reaction.isSetKineticLaw() or not reaction.getKineticLaw().isSetMath():
            raise refusal(file, reaction, f"the reaction `{reaction.getId()}` has no kinetic law")


def _check_unambiguous(model: Any, file: str) -> None:
    """Refuse the invalid files that libSBML reads without a word, and that could mean two things."""

    def once(elements: Iterable[Any], getter: str, what: str) -> None:
        seen = set()
        for element in elements:
            if (id_ := getattr(element, getter)()) in seen:
                raise InputError(f"{file}, line {element.getLine()}: not valid SBML: `{id_}` {what}")
            seen.add(id_)

    reactions, rules = model.getListOfReactions(), model.getListOfRules()
    quantities = (*model.getListOfSpecies(), *model.getListOfParameters(), *model.getListOfCompartments())
    once((*quantities, *reactions), "getId", "is declared twice")
    once(model.getListOfFunctionDefinitions(), "getId", "is declared twice")
    once(rules, "getVariable", "has two rules")
    once(model.getListOfInitialAssignments(), "getSymbol", "has two initial assignments")
    for event in model.getListOfEvents():
        once(event.getListOfEventAssignments(), "getVariable", "is set twice by one event")
    driven = {rule.getVariable() for rule in rules if rule.isRate()}
    for reaction in reactions:
        law = reaction.getKineticLaw()
        once(map(law.getParameter, range(law.getNumParameters())), "getId", "is declared twice")
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            species = model.getSpecies(id_ := reference.getSpecies())
            if id_ in driven and species is not None and not species.getBoundaryCondition():
                cause = f"{file}, line {reference.getLine()}: not valid SBML: `{id_}` both reacts and has a rate rule"
                raise InputError(cause, cure="If the rule gives its whole change, set its `boundaryCondition`.")


def _check_units(model: Any, file: str) -> None:
    """Refuse the mixed units that level 1 and early versions of level 2 allow, and expect a tool to convert."""

    def alike(pairs: Iterable[tuple[Any, str]], what: str) -> None:
        seen = set()
        for element, unit in pairs:
            seen.add(_in_si(model, unit))
            if len(seen) > 1:
                raise refusal(file, element, f"this has a unit of {what} of its own, `{unit[:40]}`")

    laws = [reaction.getKineticLaw() for reaction in model.getListOfReactions()]
    delayed = [event for event in model.getListOfEvents() if event.isSetDelay()]
    alike(((x, x.getTimeUnits() or "time") for x in (*laws, *delayed)), "time")
    alike(((law, law.getSubstanceUnits() or "substance") for law in laws), "substance")
    for species in model.getListOfSpecies():
        if species.isSetSpatialSizeUnits() and (room := model.getCompartment(species.getCompartment())):
            usual = room.getUnits() or {1: "length", 2: "area"}.get(room.getSpatialDimensions(), "volume")
            alike([(room, usual), (species, species.getSpatialSizeUnits())], "size")


def _in_si(model: Any, unit: str) -> str:
    """A unit spelt in one way, whether the model defines it or it is built in."""
    library = libsbml()
    if (definition := model.getUnitDefinition(unit)) is None:
        if (kind := library.UnitKind_forName(_BUILT_IN.get(unit, unit))) == library.UNIT_KIND_INVALID:
            return unit
        definition = library.UnitDefinition(2, 1)
        definition.createUnit().setKind(kind)
    return str(library.UnitDefinition.printUnits(library.UnitDefinition.convertToSI(definition), True))


def time_unit_of(model: Any) -> str:
    """The calendar unit of time of an SBML model, or empty.

    Seconds give empty too: they are SBML's default, and most epidemic models that carry them mean days.
    """
    definition = model.getUnitDefinition(model.getTimeUnits() or "time")
    if definition is None or definition.getNumUnits() != 1 or not definition.getUnit(0).isSecond():
        return ""
    unit = definition.getUnit(0)
    days = unit.getMultiplier() * 10.0 ** max(-99, min(unit.getScale(), 99)) / 86400
    return next((name for length, name in _DAYS.items() if abs(days / length - 1) < 1e-3), "")


def own_settings(model: Any) -> dict[str, str]:
    """The settings in Kermack's own annotation, if the file was exported with one."""
    annotation = model.getAnnotation()
    children = [annotation.getChild(i) for i in range(annotation.getNumChildren())] if annotation else []
    own = next((child for child in children if child.getURI() == NAMESPACE), None)
    return {own.getAttrName(i): own.getAttrValue(i) for i in range(own.getAttributesLength())} if own else {}
