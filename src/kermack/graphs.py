"""Paths in directed graphs, given as each node's successors. Without SciPy, so that starting stays quick."""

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


def strong_components(nodes: Iterable[Node], successors: Mapping[Node, Iterable[Node]]) -> list[frozenset[Node]]:
    """The strongly connected components that hold any of `nodes`, in the order in which those first meet them."""
    predecessors: dict[Node, list[Node]] = {}
    for node, following in successors.items():
        for successor in following:
            predecessors.setdefault(successor, []).append(node)
    component: dict[Node, frozenset[Node]] = {}
    for node in nodes:
        if node not in component:
            members = frozenset(reachable([node], successors) & reachable([node], predecessors))
            component.update(dict.fromkeys(members, members))
    return list(dict.fromkeys(component.values()))
