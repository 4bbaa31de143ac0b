"""Reachability, against SciPy's shortest paths."""

import numpy as np
from hypothesis import given, strategies as st
from scipy.sparse.csgraph import shortest_path

from kermack.graphs import reachable

NODES = st.integers(0, 9)


@given(st.dictionaries(NODES, st.lists(NODES, max_size=3)), st.lists(NODES, max_size=3))
def test_what_is_reachable_is_at_a_finite_distance(successors, starts):
    adjacent = np.zeros((10, 10))
    for node, following in successors.items():
        adjacent[node, following] = 1
    expected = np.isfinite(shortest_path(adjacent)[starts]).any(0)
    assert reachable(iter(starts), successors) == set(np.flatnonzero(expected))


def test_a_long_path_needs_no_recursion():
    assert reachable([0], {i: [i + 1] for i in range(5000)}) == set(range(5001))
