"""Growing older, as flows from each age cell to the next: a finite-volume scheme that conserves people.

With u, v, w the people in three neighbouring cells, the density at the old edge of the middle one is taken to be
v * 3(v + w)/(u + 4v + w). On a smooth profile that agrees with the usual third-order upwind value (-u + 5v + 2w)/6.
Unlike it, it vanishes with v, so no cell goes below zero; and unlike a slope limiter, it has no corners.
"""

from collections.abc import Sequence

from kermack.expressions import Expr, Name, add, call, multiply, number
from kermack.model.products import reciprocal

_EMPTY = number(1e-100)  # added above and below the line, so that empty cells give plain upwinding and not 0/0

# The weights of (u, v, w) above and below the line. Those at the two ends are of third order for an exponential.
_FIRST, _INNER, _LAST = ((0, 1, 5), (0, 4, 2)), ((0, 3, 3), (1, 4, 1)), ((1, 5, 0), (4, 2, 0))


def ageing_rate(cells: Sequence[str], i: int, width: Expr) -> Expr:
    """The people per time who leave cell `i` by growing older."""

    def mean(weights: tuple[int, int, int]) -> Expr:
        near = [(weight, cells[i + step]) for step, weight in enumerate(weights, -1) if weight]
        return add(_EMPTY, *(multiply(number(weight), call("abs", Name(cell))) for weight, cell in near))

    above, below = _FIRST if i == 0 else _LAST if i == len(cells) - 1 else _INNER
    return multiply(mean(above), call("inv", mean(below)), Name(cells[i]), reciprocal(width))
