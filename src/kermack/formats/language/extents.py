"""How large an expression becomes once the names in it are written out, found without writing them out."""

from collections.abc import Callable
from typing import NamedTuple

from kermack.expressions import Call, Expr, Name


class Extent(NamedTuple):
    """The size of an expression with its names written out."""

    size: int = 1  # nodes, counting repeats
    depth: int = 1
    width: int = 1  # the terms or factors side by side at the top, once brackets are dropped
    lags: int = 0  # within one another


def extent(expr: Expr, of_name: Callable[[str], Extent | None], known: dict[Expr, Extent]) -> Extent:
    """The Extent of `expr`, given that of each name that will be written out. `known` is the memo."""
    if isinstance(expr, Name):
        return of_name(expr.name) or Extent()
    if expr not in known:
        parts = [extent(arg, of_name, known) for arg in expr.args] or [Extent(0, 0)]
        sizes, depths, widths, lags = zip(*parts, strict=True)
        op = expr.op if isinstance(expr, Call) else ""
        width = sum(widths) if op in ("+", "*", "neg") else 1
        known[expr] = Extent(1 + sum(sizes), 1 + max(depths), width, max(lags) + (op == "lag"))
    return known[expr]
