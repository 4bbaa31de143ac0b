"""Which named expressions depend on which: their order, their dependents and their dependencies."""

from collections.abc import Callable, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from kermack.errors import InputError, Place
from kermack.expressions.nodes import Expr


def dependency_order(named: Mapping[str, Expr], place_of: Callable[[str], Place | None]) -> list[str]:
    """The names in topological order, each after those that it needs. A cycle is an error at `place_of` a name."""
    needs = {name: sorted(other for other in expr.names if other in named) for name, expr in named.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as circle:
        names = circle.args[1][::-1]
        chain = " needs ".join(f"`{name}`" for name in names[:12]) + (" ..." if len(names) > 12 else "")
        cure = "Give one of them a value that does not depend on the others."
        raise InputError(f"circular definition: {chain}", place_of(names[0]), cure) from None


def dependents(named: Mapping[str, Expr], roots: Iterable[str]) -> dict[str, Expr]:
    """The entries of `named` that depend on any of `roots`, directly or not, without the roots themselves.

    `named` must be in topological order, and the result keeps that order.
    """
    reached, found = set(roots), {}
    for name, expr in named.items():
        if name not in reached and not reached.isdisjoint(expr.names):
            reached.add(name)
            found[name] = expr
    return found


def dependencies(named: Mapping[str, Expr], names: Iterable[str]) -> set[str]:
    """`names`, and every name that they need through `named`."""
    reached = set(names)
    pending = list(reached)
    while pending:
        if (expr := named.get(pending.pop())) is not None:
            pending += (fresh := expr.names - reached)
            reached |= fresh
    return reached
