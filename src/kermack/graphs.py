"""Reachability in directed graphs, given as each node's successors. Without SciPy, so that starting stays quick."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)


def reachable(starts: Iterable[Node], successors: Mapping[Node, Iterable[Node]]) -> set[Node]:
    """`starts`, and every node at the end of a path from one. A node that `successors` lacks has none."""
    reached = set(starts)
    pending = list(reached)
    while pending:
        fresh = set(successors.get(pending.pop(), ())) - reached
        reached |= fresh
        pending += fresh
    return reached
