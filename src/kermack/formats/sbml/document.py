"""Opening an SBML document, and refusing by name what Kermack cannot honour."""

import re
from typing import Any
from xml.parsers import expat

from kermack.errors import InputError, require

MOST_DEPTH = 200
NAMESPACE = "urn:kermack:1"  # of the annotation that carries what SBML has no place for

_DRAWING_PACKAGES = ("layout", "render", "l3v2extendedmath")
_DAYS = {1 / 1440: "minute", 1 / 24: "hour", 1.0: "day", 7.0: "week", 14.0: "fortnight"}
_DAYS |= {30.0: "month", 365.25 / 12: "month", 365.0: "year", 365.25: "year"}


def libsbml() -> Any:
    """The optional `libsbml` module, or an InputError that says how to install it."""
    return require("libsbml", "python-libsbml", "SBML")


def refusal(file: str, element: Any, what: str) -> InputError:
    """The error for a valid SBML `element` that Kermack cannot honour."""
    return InputError(f"{file}, line {element.getLine()}: {what}, which Kermack cannot honour")


def one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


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
    if document.getModel() is None:
        raise InputError(f"{file} holds no SBML model")
    _check_features(document, file)
    return document


def _check_xml(text: str, file: str) -> None:
    """Refuse deep nesting and a DOCTYPE before libSBML, which reads by recursion and would expand entities."""
    parser, depth = expat.ParserCreate(), 0

    def opened(name: str, _: object) -> None:
        nonlocal depth
        if not depth and name.rpartition(":")[2] != "sbml":
            raise InputError(f"{file} is XML, but not SBML: it opens with `<{name[:40]}>`")
        if (depth := depth + 1) > MOST_DEPTH:
            cause = f"{file}, line {parser.CurrentLineNumber}: elements are nested more than {MOST_DEPTH} deep"
            raise InputError(cause)

    def closed(_: str) -> None:
        nonlocal depth
        depth -= 1

    def declared(*_: object) -> None:
        raise InputError(f"{file}, line {parser.CurrentLineNumber}: SBML has no DOCTYPE", cure="Remove it.")

    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = opened, closed, declared
    try:
        parser.Parse(text, True)
    except expat.ExpatError as trouble:
        raise InputError(f"{file}, line {trouble.lineno}: not valid XML: {expat.ErrorString(trouble.code)}") from None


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
