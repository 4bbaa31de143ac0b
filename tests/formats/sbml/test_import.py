"""Small SBML models, each on one feature, against libroadrunner."""

import numpy as np
import pytest
from formats.sbml.documents import formula, moving, sbml

import kermack as km


def add_local(model):
    local = model.getReaction(0).getKineticLaw().createLocalParameter()
    local.setId("k"), local.setValue(0.3)


def rank(model):
    for place, event in enumerate(model.getListOfEvents()):
        formula(event.createPriority(), str(place))


CASES = {
    "stoichiometry": sbml(reactions=[({"A": -2, "B": 3}, "0.01*A^2"), ({"B": -1}, "B")]),
    "fractional stoichiometry": sbml(reactions=[({"A": -0.5, "B": 1.25}, "0.3*A")]),
    "concentrations": moving("room*0.01*A^2", volume=2.5),
    "a growing volume": moving("A", volume=2, rules={"room'": "0.5"}),
    "a boundary species": moving("0.1*A", boundary=["A"]),
    "a local parameter": moving("k*A", parameters={"k": 9}, change=add_local),
    "functions": moving("twice(hill(A, 50))", functions={"hill": "lambda(B, k, B/(B + k))", "twice": "lambda(x, 2*x)"}),
    "rules": moving("k*A", parameters={"k": 0, "x": 1, "y": 0}, rules={"k": "0.1*x^2", "x'": "-y", "y'": "x"}),
    "a rate by its reaction's id": sbml(reactions=[({"A": -1}, "0.2*A"), ({"B": 1}, "3*r0")]),
    "piecewise": moving("A*piecewise(0.1, time < 2, 0.5, B > 30 && !(time >= 7), 0.02)"),
    "rarer functions": moving("log10(A) + root(3, A) + sinh(time/9) + tan(time/20) + 2^(-time) + exponentiale"),
    "floor": moving("0.05*A*(floor(time/2.3) + ceil(time/4.1))"),
    "taken names": moving("t*A/during", parameters={"t": 0.4, "during": 2}),
    "initial assignments": moving(
        "k*A + c",
        parameters={"k": 0.1, "c": 0, "n": 0},
        rules={"n": "A + B"},
        initial={"c": "k*n/10", "B": "A/2"},
        events=[("time > 3.3", {"k": "0"})],
    ),
    "assignments at once": moving("0.3*A", events=[("A < 20", {"A": "B", "B": "A"})], volume=2),
    "a trigger true from the start": moving("0.3*A", events=[("B < 50", {"A": "200"})], true=True),
    "a trigger that fires at the start": moving("0.3*A", events=[("B < 50", {"B": "A/4"})]),
    "a delayed event": moving("0.3*A", events=[("time >= 2.2", {"A": "7"})], delay="1.5"),
    "a delay after a level": moving("0.3*A", events=[("A < 50", {"B": "2*A"})], delay="2"),
    "events at one moment": moving(
        "0.3*A", parameters={"T": 1.5}, events=[("time > 1.5", {"A": "80"}), ("time > T", {"B": "A"})]
    ),
    "events on one trigger": moving("0.3*A", events=[("A < 50", {"A": "80"}), ("A < 50", {"B": "A"})]),
    "priorities": moving("0.3*A", events=[("time > 1.5", {"A": "9"}), ("time > 1.5", {"A": "70"})], change=rank),
    "rateOf": moving("0.1*A", parameters={"x": 0}, rules={"x'": "2*rateOf(B)"}, volume=2),
    "an infinite constant that is only reported": moving("A", parameters={"x": 0, "z": 0}, rules={"x": "1/z"}),
}


@pytest.mark.parametrize("case", CASES)
def test_paths_agree_with_libroadrunner(case, roadrunner_path):
    model = km.parse(CASES[case])
    path, expected = km.simulate(model, 10, 1), roadrunner_path(CASES[case], 10, 10, model.compartments)
    np.testing.assert_allclose([path[name][1:] for name in model.compartments], expected[:, 1:], atol=2e-4)


def test_a_delay_follows_the_method_of_steps():
    path = km.simulate(km.parse(sbml({"A": 1}, reactions=[({"A": 1}, "delay(2*A, 1)/2")])), 2, 1)
    np.testing.assert_allclose(path["A"], [1, 2, 3.5])


def test_a_trigger_at_exactly_a_time_fires():
    path = km.simulate(km.parse(moving("A", events=[("time == 2.5", {"A": "7"})])), 3, 1)
    assert path["A"][-1] == pytest.approx(7 * np.exp(-0.5))


def test_a_negative_rate_takes_its_product_below_zero():
    with pytest.warns(km.KermackWarning, match="`B` below zero"):
        path = km.simulate(km.parse(moving("-0.1*A")), 10, 10)
    assert path["B"][-1] == pytest.approx(100 - 100 * np.e)


def test_the_rate_of_that_copasi_writes_is_read():
    note = '<symbols xmlns="http://sbml.org/annotations/symbols" definition="http://en.wikipedia.org/wiki/Derivative"/>'
    parts = {"parameters": {"x": 0}, "rules": {"x'": "slope(B)"}, "functions": {"slope": "lambda(a, NaN)"}}
    path = km.simulate(km.parse(moving("A", change=lambda m: m.getFunctionDefinition(0).setAnnotation(note), **parts)))
    np.testing.assert_allclose(path["x"], path["B"])


DOUBLING = {"f0": "lambda(x, x + x*x)", **{f"f{n}": f"lambda(x, f{n - 1}(f{n - 1}(x)))" for n in range(1, 9)}}


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (
            moving("A", change=lambda m: formula(m.createAlgebraicRule(), "A - B")),
            r"line \d+: this is an algebraic rule",
        ),
        (moving("A", change=lambda m: formula(m.createConstraint(), "A > B")), "this is a constraint"),
        (moving("A", change=lambda m: m.getReaction(0).unsetKineticLaw()), "`r0` has no kinetic law"),
        (
            moving("k*A", parameters={"k": 1}, change=lambda m: m.getParameter(0).unsetValue()),
            "`k`, which has no finite value",
        ),
        (moving("arctan(A)"), "in the reaction `r0`, it uses the function `arctan`"),
        (moving("rateOf(k)", parameters={"k": 0}, rules={"k": "time"}), "`rateOf` `k`"),
        (moving("k*A"), "`k`, undeclared"),
        (moving("delay(A, B)"), "a `delay` that varies"),
        (moving("f(A)", functions={"f": "lambda(x, f(x))"}), "calls itself"),
        (moving("f8(A)", functions=DOUBLING), "over 20,000 parts"),
        (
            moving("A").replace(
                'level="3"',
                'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" level="3"',
            ),
            "package `comp`",
        ),
        (moving("A")[:400], "not valid XML"),
        ("<html></html>", "not SBML"),
        ('<!DOCTYPE sbml [<!ENTITY a "aa">]><sbml/>', "no DOCTYPE"),
        ("<sbml>" + "<a>" * 100_000, "nested more than"),
    ],
    ids=lambda value: value[:30] if len(value) < 70 else "",
)
def test_what_cannot_be_honoured_is_refused_by_name(text, told):
    with pytest.raises(km.InputError, match=told):
        km.parse(text)
