"""SBML documents from formulas."""

import pytest

libsbml = pytest.importorskip("libsbml")


def sbml(species=None, parameters=None, reactions=(), rules=(), initial=None, events=(), functions=None, **options):
    """A document from formulas. A reaction is `({species: net change}, law)`; a rule on `x'` is a rate rule."""
    document = libsbml.SBMLDocument(3, 2)
    model, parse = document.createModel(), libsbml.parseL3Formula
    room = model.createCompartment()
    room.setId("room"), room.setSize(options.get("volume", 1)), room.setConstant(False), room.setSpatialDimensions(3)
    for id_, formula in (functions or {}).items():
        function = model.createFunctionDefinition()
        function.setId(id_), function.setMath(parse(formula))
    for id_, value in (species or {"A": 100, "B": 0}).items():
        x = model.createSpecies()
        x.setId(id_), x.setCompartment("room"), x.setInitialConcentration(value), x.setConstant(False)
        x.setHasOnlySubstanceUnits(False), x.setBoundaryCondition(id_ in options.get("boundary", ()))
    for id_, value in (parameters or {}).items():
        x = model.createParameter()
        x.setId(id_), x.setValue(value), x.setConstant(False)
    for number, (changes, law) in enumerate(reactions):
        reaction = model.createReaction()
        reaction.setId(f"r{number}"), reaction.setReversible(False), reaction.createKineticLaw().setMath(parse(law))
        for id_, count in changes.items():
            x = reaction.createProduct() if count > 0 else reaction.createReactant()
            x.setSpecies(id_), x.setStoichiometry(abs(count)), x.setConstant(True)
    for id_, formula in dict(rules).items():
        rule = model.createRateRule() if id_.endswith("'") else model.createAssignmentRule()
        rule.setVariable(id_.rstrip("'")), rule.setMath(parse(formula))
    for id_, formula in (initial or {}).items():
        x = model.createInitialAssignment()
        x.setSymbol(id_), x.setMath(parse(formula))
    for number, (test, changes) in enumerate(events):
        event = model.createEvent()
        event.setId(f"e{number}"), event.setUseValuesFromTriggerTime(True)
        trigger = event.createTrigger()
        trigger.setMath(parse(test)), trigger.setPersistent(True), trigger.setInitialValue(options.get("true", False))
        if "delay" in options:
            event.createDelay().setMath(parse(options["delay"]))
        for id_, formula in changes.items():
            x = event.createEventAssignment()
            x.setVariable(id_), x.setMath(parse(formula))
    options.get("change", lambda _: None)(model)
    return libsbml.writeSBMLToString(document)


def moving(law, **parts):
    return sbml(reactions=[({"A": -1, "B": 1}, law)], **parts)


def formula(element, text):
    element.setMath(libsbml.parseL3Formula(text))
