"""Ageing as flows from each age cell to the next: a finite-volume scheme that conserves people.

With u, v, w the people in three neighbouring cells, the density at the old edge of the middle one is taken to be v *
3(v + w)/(u + 4v + w). On a smooth profile that agrees with the usual third-order upwind value (-u + 5v + 2w)/6. Unlike
it, it vanishes with v, so no cell goes below zero; and unlike a slope limiter, it has no corners.
"""

from collections.abc import Sequence

from kermack.expressions import Expr, Name, add, call, divide, multiply, number
from kermack.model.products import reciprocal, weighted

_EMPTY = number(1e-100)  # added above and below the line, so that empty cells give plain upwinding and not 0/0


def ageing_rate(cells: Sequence[str], i: int, width: Expr) -> Expr:
    """The people per unit of time who leave cell `i` by growing older."""
    near = [call("abs", Name(cell)) for cell in cells[max(i - 1, 0) : i + 2]]
    if i == 0:
        # Exact for a straight rise, as from a birth at which nobody is infected; third order for an exponential fall.
        edge = call("min", number(3), _ratio((1, 3, 2), (4, 0, 2), [*near, call("min", *near)]))
    elif i == len(cells) - 1:
        edge = _ratio((1, 5), (4, 2), near)
    else:
        edge = _ratio((0, 3, 3), (1, 4, 1), near)
    return multiply(edge, Name(cells[i]), reciprocal(width))


def _ratio(above: Sequence[int], below: Sequence[int], terms: Sequence[Expr]) -> Expr:
    return divide(add(_EMPTY, weighted(above, terms)), add(_EMPTY, weighted(below, terms)))
