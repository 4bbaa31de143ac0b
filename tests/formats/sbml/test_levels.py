"""What the levels of SBML write differently, and the slips that libSBML reads without complaint."""

import math

import pytest
from formats.sbml.documents import libsbml, moving, sbml

import kermack as km

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
HALF = "<stoichiometryMath>" + MATH.format('<cn type="rational">1<sep/>2</cn>') + "</stoichiometryMath>"
PLAIN = moving("A")


def at_level(level, version, text=PLAIN):
    document = libsbml.readSBMLFromString(text)
    assert document.setLevelAndVersion(level, version, False)
    return libsbml.writeSBMLToString(document)


def changed(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


def product(text, attributes="", inner=""):
    """`text` with the reference to `B` written anew."""
    before, _, rest = text.partition("<listOfProducts>")
    reference = f'<speciesReference species="B" {attributes}>{inner}</speciesReference>'
    return f"{before}<listOfProducts>{reference}{rest[rest.index('</listOfProducts>') :]}"


@pytest.mark.parametrize(
    "text",
    [
        product(at_level(1, 2), 'stoichiometry="1" denominator="2"'),
        product(at_level(2, 1), inner=HALF),
        product(at_level(2, 4), 'id="half"', HALF),
    ],
    ids=["level 1", "level 2", "with an id"],
)
def test_a_rational_stoichiometry_keeps_its_denominator(text):
    assert km.simulate(km.parse(text), 2).final["B"] == pytest.approx(50 * (1 - math.exp(-2)), rel=1e-5)


def test_a_compartment_without_dimensions_has_a_size_in_level_3():
    text = changed(moving("A", volume=2), 'spatialDimensions="3"', 'spatialDimensions="0"')
    assert km.simulate(km.parse(text), 2).final["A"] == pytest.approx(200 * math.exp(-1), rel=1e-5)


TWO = at_level(2, 1, sbml(reactions=[({"A": -1}, "A"), ({"B": 1}, "A")]))
RANDOM = '<distribution xmlns="http://sbml.org/annotations/distribution" definition="normal"/>'
REFUSED = {
    "nothing to simulate: no species reacts": moving("A", boundary="AB"),
    "no element `listOfProduct`": PLAIN.replace("listOfProducts", "listOfProduct"),
    "no attribute `stoichiometery`": product(at_level(2, 4), 'stoichiometery="2"'),
    "no attribute `volume`": changed(PLAIN, 'size="1"', 'volume="2"'),
    "no attribute `fast`": changed(PLAIN, "<reaction ", '<reaction fast="true" '),
    "second `<math>`": changed(PLAIN, "</kineticLaw>", MATH.format("<cn>1</cn>") + "</kineticLaw>"),
    "`A` is declared twice": moving("A", parameters={"A": 1}),
    "`k` has two rules": moving("k", parameters={"k": 1}, rules={"k": "2", "k'": "1"}),
    "`A` both reacts and has a rate rule": moving("A", rules={"A'": "1"}),
    "unit of time of its own": changed(TWO, "<kineticLaw", '<kineticLaw timeUnits="dimensionless"'),
    "unit of substance of its own": changed(TWO, "<kineticLaw", '<kineticLaw substanceUnits="item"'),
    "unit of size of its own": changed(TWO, "<species ", '<species spatialSizeUnits="metre" '),
    "negative delay": moving("A", events=[("time > 2", {"A": "1"})], delay="-1"),
    "draws random numbers": moving(
        "f(A)", functions={"f": "lambda(x, x)"}, change=lambda m: m.getFunctionDefinition(0).setAnnotation(RANDOM)
    ),
}


@pytest.mark.parametrize("told", REFUSED)
def test_what_would_be_misread_is_refused(told):
    with pytest.raises(km.InputError, match=told):
        km.parse(REFUSED[told])


def test_a_slip_that_changes_no_mathematics_is_read():
    slipped = changed(PLAIN, "<reaction ", '<reaction fast="false" colour="red" ').replace(' constant="false"', "")
    assert km.parse(slipped) == km.parse(PLAIN)
    assert km.parse(changed(TWO, "<kineticLaw", '<kineticLaw timeUnits="second"')) == km.parse(TWO)


@pytest.mark.parametrize(
    ("id_", "kind", "old", "new"),
    [
        ("time", "second", "<kineticLaw", 'timeUnits="second"'),
        ("s", "second", "<kineticLaw", 'timeUnits="s"'),
        ("substance", "item", "<kineticLaw", 'substanceUnits="item"'),
        ("volume", "litre", "<species ", 'spatialSizeUnits="litre" '),
    ],
)
def test_one_unit_under_two_names_is_read(id_, kind, old, new):
    document = libsbml.readSBMLFromString(changed(TWO, old, f"{old} {new}"))
    document.getModel().removeUnitDefinition(id_)
    (definition := document.getModel().createUnitDefinition()).setId(id_)
    (unit := definition.createUnit()).setKind(libsbml.UnitKind_forName(kind))
    assert km.parse(libsbml.writeSBMLToString(document)) == km.parse(TWO)
    if kind == "second":
        unit.setMultiplier(60)
        with pytest.raises(km.InputError, match="unit of time of its own"):
            km.parse(libsbml.writeSBMLToString(document))


@pytest.mark.parametrize(("tag", "name"), [("<event ", "useValuesFromTriggerTime"), ("<trigger", "persistent")])
def test_an_attribute_of_a_later_level_is_read_if_it_says_what_this_one_implies(tag, name):
    text = at_level(2, 3, moving("A", events=[("time > 2", {"A": "1"})], delay="1", true=True))
    assert km.parse(changed(text, tag, f'{tag} {name}="true" ')) == km.parse(text)
    with pytest.raises(km.InputError, match=f"no attribute `{name}`"):
        km.parse(changed(text, tag, f'{tag} {name}="false" '))


def test_a_random_function_that_nothing_calls_is_passed_over():
    text = moving(
        "A", functions={"f": "lambda(x, x)"}, change=lambda m: m.getFunctionDefinition(0).setAnnotation(RANDOM)
    )
    assert km.parse(text) == km.parse(PLAIN)


@pytest.mark.parametrize(
    ("package", "inner"),
    [
        ("layout", '<p:listOfLayouts><p:layout p:id="a" p:size="3"><p:blob/></p:layout></p:listOfLayouts>'),
        ("other", "<p:things><p:model/><p:model/></p:things>"),
    ],
)
def test_what_a_package_without_mathematics_holds_is_not_judged(package, inner):
    uri = f"http://www.sbml.org/sbml/level3/version1/{package}/version1"
    text = changed(plain := at_level(3, 1), "<sbml ", f'<sbml xmlns:p="{uri}" p:required="false" ')
    assert km.parse(changed(text, "</model>", f"{inner}</model>")) == km.parse(plain)
