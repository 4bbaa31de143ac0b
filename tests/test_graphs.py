"""Reachability and components, against SciPy."""

import numpy as np
from hypothesis import given, strategies as st
from scipy.sparse.csgraph import connected_components, shortest_path

from kermack import graphs
from kermack.graphs import reachable, strong_components

NODES = st.integers(0, 9)


@given(st.dictionaries(NODES, st.lists(NODES, max_size=3)), st.lists(NODES, max_size=3))
def test_what_is_reachable_is_at_a_finite_distance(successors, starts):
    adjacent = np.zeros((10, 10))
    for node, following in successors.items():
        adjacent[node, following] = 1
    expected = np.isfinite(shortest_path(adjacent)[starts]).any(0)
    assert reachable(iter(starts), successors) == set(np.flatnonzero(expected))


@given(st.dictionaries(NODES, st.lists(NODES, max_size=3)), st.lists(NODES))
def test_strong_components_agree_with_scipy(successors, nodes):
    adjacent = np.zeros((10, 10))
    for node, following in successors.items():
        adjacent[node, following] = 1
    _, labels = connected_components(adjacent, connection="strong")
    expected = [set(np.flatnonzero(labels == label)) for label in dict.fromkeys(labels[nodes])]
    assert strong_components(iter(nodes), successors) == expected


@given(st.lists(st.lists(NODES, max_size=3)))
def test_connected_components_agree_with_scipy(cliques):
    adjacent = np.zeros((10, 10))
    for clique in cliques:
        adjacent[np.ix_(clique, clique)] = 1
    _, labels = connected_components(adjacent)
    expected = {node: set(np.flatnonzero(labels == labels[node])) for clique in cliques for node in clique}
    assert graphs.connected_components(cliques) == expected


def test_a_long_path_needs_no_recursion():
    assert reachable([0], {i: [i + 1] for i in range(5000)}) == set(range(5001))
