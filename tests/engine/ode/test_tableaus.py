"""Butcher's order conditions, one for each rooted tree (Hairer, Nørsett and Wanner 1993, II.2)."""

import math
from functools import cache

import numpy as np
import pytest

from kermack.engine.ode.tableaus import TABLEAUS


@cache
def trees(order):
    """The rooted trees with so many nodes, each as the sorted tuple of its root's subtrees."""
    grafts = ((tree, branch) for n in range(1, order) for tree in trees(n) for branch in trees(order - n))
    return {tuple(sorted((*tree, branch))) for tree, branch in grafts} or {()}


def nodes(tree):
    return 1 + sum(map(nodes, tree))


def density(tree):
    return nodes(tree) * math.prod(map(density, tree))


def matrix(tableau):
    return np.array([np.pad(row, (0, len(tableau.rows) + 1 - len(row))) for row in ((0.0,), *tableau.rows)])


def order_of(a, b):
    def weights(tree):
        return math.prod((a @ weights(branch) for branch in tree), start=np.ones(len(a)))

    return next(p for p in range(9) if any(abs(b @ weights(t) - 1 / density(t)) > 1e-13 for t in trees(p + 1)))


def test_the_trees_are_all_there():
    assert [len(trees(order)) for order in range(1, 7)] == [1, 1, 2, 4, 9, 20]


@pytest.mark.parametrize("name", TABLEAUS)
def test_a_method_has_exactly_its_stated_order(name):
    a = matrix(TABLEAUS[name])
    assert order_of(a, a[-1]) == TABLEAUS[name].order


@pytest.mark.parametrize("name", [name for name in TABLEAUS if TABLEAUS[name].error])
def test_the_embedded_method_is_one_order_lower(name):
    tableau, a = TABLEAUS[name], matrix(TABLEAUS[name])
    assert order_of(a, a[-1] - tableau.error) == tableau.order - 1
