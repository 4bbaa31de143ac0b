"""Order, dependents and dependencies, against the transitive closure of an adjacency matrix."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import kermack as km
from kermack.errors import Place
from kermack.expressions import Name, add
from kermack.expressions.dependencies import dependencies, dependency_order, dependents

NAMES = list("abcdefgh")
SUBSETS = st.sets(st.sampled_from(NAMES))


@st.composite
def acyclic(draw):
    """Formulas in topological order, of which some names have none, and whether each name needs each, at any remove."""
    order, named, needs = draw(st.permutations(NAMES)), {}, np.eye(len(NAMES))
    for i, name in enumerate(order[2:], 2):
        used = draw(st.sets(st.sampled_from(order[:i]), max_size=2))
        named[name] = add(*map(Name, sorted(used)))
        needs[NAMES.index(name), [NAMES.index(other) for other in used]] = 1
    closure = np.linalg.matrix_power(needs, len(NAMES))
    return named, {(NAMES[i], NAMES[j]) for i, j in zip(*closure.nonzero(), strict=True)}


@given(acyclic(), SUBSETS)
def test_dependents_are_those_that_need_a_root(graph, roots):
    named, needs = graph
    expected = [(name, x) for name, x in named.items() if name not in roots and any((name, r) in needs for r in roots)]
    assert list(dependents(named, iter(roots)).items()) == expected


@given(acyclic(), SUBSETS)
def test_dependencies_are_all_that_is_needed(graph, names):
    named, needs = graph
    assert dependencies(named, iter(names)) == {needed for name, needed in needs if name in names}


@given(acyclic())
def test_each_name_comes_after_those_that_it_needs(graph):
    named, needs = graph
    order = dependency_order(dict(sorted(named.items())), lambda _: None)
    assert sorted(order) == sorted(named)
    assert all(order.index(b) <= order.index(a) for a, b in needs if a in named and b in named)


def test_a_cycle_is_shown_at_its_place():
    named = {"a": Name("b"), "b": Name("c"), "c": Name("a"), "d": Name("a")}
    with pytest.raises(km.InputError, match=r"`a` needs `b` needs `c` needs `a`") as caught:
        dependency_order(named, lambda name: Place("m.epi", 1, name))
    assert caught.value.place.text == "a"
