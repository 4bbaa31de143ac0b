"""Putting named expressions in an order in which each needs only earlier ones."""

from collections.abc import Callable, Mapping
from graphlib import CycleError, TopologicalSorter

from kermack.errors import InputError, Place
from kermack.expressions import Expr


def dependency_order(named: Mapping[str, Expr], place_of: Callable[[str], Place | None]) -> list[str]:
    needs = {name: sorted(other for other in expr.names if other in named) for name, expr in named.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as circle:
        names = circle.args[1][::-1]
        chain = " needs ".join(f"`{name}`" for name in names[:12]) + (" ..." if len(names) > 12 else "")
        cure = "Give one of them a value that does not depend on the others."
        raise InputError(f"circular definition: {chain}", place_of(names[0]), cure) from None
