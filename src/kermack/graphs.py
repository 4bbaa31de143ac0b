"""Paths in directed graphs, given as each node's successors. Without SciPy, so that starting stays quick."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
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


def predecessors(successors: Mapping[Node, Iterable[Node]]) -> dict[Node, list[Node]]:
    """The graph with its edges reversed."""
    found: dict[Node, list[Node]] = {}
    for node, following in successors.items():
        for successor in following:
            found.setdefault(successor, []).append(node)
    return found


def strong_components(nodes: Iterable[Node], successors: Mapping[Node, Iterable[Node]]) -> list[frozenset[Node]]:
    """The strongly connected components that hold any of `nodes`, in the order in which those first meet them.

    This is Kosaraju's algorithm, whose time is linear.
    """
    nodes = list(nodes)
    finished: list[Node] = []
    unplaced: set[Node] = set()
    path, branches = list[Node](), [iter(nodes)]
    while branches:
        for node in branches[-1]:
            if node not in unplaced:
                unplaced.add(node)
                path.append(node)
                branches.append(iter(successors.get(node, ())))
                break
        else:
            branches.pop()
            finished += [path.pop()] if path else []
    before, component = predecessors(successors), dict[Node, frozenset[Node]]()
    for root in reversed(finished):
        if root in unplaced:
            unplaced.remove(root)
            members = [root]
            for member in members:
                members += (fresh := unplaced.intersection(before.get(member, ())))
                unplaced -= fresh
            component.update(dict.fromkeys(members, frozenset(members)))
    return list(dict.fromkeys(component[node] for node in nodes))


def connected_components(cliques: Iterable[Sequence[Node]]) -> dict[Node, set[Node]]:
    """The component of each node, in an undirected graph that is given as `cliques`. Its members share one set."""
    components: dict[Node, set[Node]] = {}
    for clique in filter(None, cliques):
        component = components.setdefault(clique[0], {clique[0]})
        for node in set(clique) - component:
            if (other := components.setdefault(node, {node})) is not component:
                other, component = sorted((other, component), key=len)
                component |= other
                components.update(dict.fromkeys(other, component))
    return components
