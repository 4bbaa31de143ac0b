"""An order of the diagonal pivots of a sparse matrix that keeps the fill of its LU factors small."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

TILE = 4
"""The size of a dense block is a multiple of this."""

_FEWEST_IN_DENSE = 20
_DENSE_SPEEDUP = 10  # how many multiplications in a dense block cost as much as one through tables
_MOST_UPDATES_IN_PYTHON = 500_000  # beyond four for each entry
_MOST_UPDATES_BY_PIVOT = 4_000_000

Pattern = Sequence[Sequence[int]]
"""The columns of the entries in each row."""


class Elimination(NamedTuple):
    """An order of pivots, of which the last `dense` form a dense block, and the rest of L and U in that order."""

    order: list[int]
    lower: list[list[int]]
    upper: list[list[int]]
    dense: int


def elimination(pattern: Pattern) -> Elimination:
    """The elimination by Markowitz's rule, or by minimum degree if that makes much fill.

    The first sees that most flows go one way. The second is quicker to find, and better for a network of places.
    """
    return _markowitz(pattern) or _minimum_degree(pattern)


def _is_filled(updates: int, left: int) -> bool:
    """Whether the rows that are `left` should be a dense block, if the next pivot would update so many entries."""
    is_dear = updates * _DENSE_SPEEDUP > left**2 or updates > _MOST_UPDATES_BY_PIVOT
    return is_dear and left >= _FEWEST_IN_DENSE and left % TILE == 0


def _markowitz(pattern: Pattern) -> Elimination | None:
    """Take each time the pivot that updates the fewest entries. Give up if they come to too many."""
    size, budget = len(pattern), _MOST_UPDATES_IN_PYTHON + 4 * sum(map(len, pattern))
    right = [set(row) - {i} for i, row in enumerate(pattern)]
    below: list[set[int]] = [set() for _ in pattern]
    for i, row in enumerate(right):
        for j in row:
            below[j].add(i)
    updates = [len(row) * len(column) for row, column in zip(right, below, strict=True)]
    heap = sorted(zip(updates, range(size), strict=True))
    lower: list[list[int]] = [[] for _ in pattern]
    places: dict[int, int] = {}
    while left := size - len(places):
        least, k = heapq.heappop(heap)
        if k in places or least != updates[k]:
            continue
        if _is_filled(least, left):
            break
        if (budget := budget - least) < 0:
            return None
        for i in below[k]:
            lower[i].append(len(places))
        for neighbours, others, sets in ((below[k], right[k], right), (right[k], below[k], below)):
            for i in neighbours:
                sets[i] |= others
                sets[i] -= {i, k}
        for i in below[k] | right[k]:
            updates[i] = len(right[i]) * len(below[i])
            heapq.heappush(heap, (updates[i], i))
        places[k] = len(places)
    order = [*places, *(k for k in range(size) if k not in places)]
    places = {k: place for place, k in enumerate(order)}
    upper = [sorted(map(places.__getitem__, right[k])) for k in order[: size - left]]
    return Elimination(order, [lower[k] for k in order], upper, left)


def _minimum_degree(pattern: Pattern) -> Elimination:
    """Make the pattern symmetric, take SuperLU's multiple minimum degree order, and follow the elimination tree."""
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import spilu

    size, ends = len(pattern), np.cumsum([0, *map(len, pattern)], dtype=np.int32)
    matrix = csc_array((np.ones(ends[-1]), np.concatenate(pattern, dtype=np.int32), ends), shape=(size, size))
    # SciPy gives the order only with a factorisation, so it is asked for one that drops all but the diagonal.
    dominant = matrix + 1e9 * eye_array(size, format="csc")
    places = spilu(dominant, 0.5, 1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c.tolist()
    right: list[set[int]] = [set() for _ in pattern]
    for i, row in zip(places, pattern, strict=True):
        for j in map(places.__getitem__, row):
            right[min(i, j)].add(max(i, j))
    lower: list[list[int]] = [[] for _ in pattern]
    upper = []
    for k in range(size):
        if _is_filled(len(columns := sorted(right[k] - {k})) ** 2, size - k):
            break
        upper.append(columns)
        for i in columns:
            lower[i].append(k)
        if columns:
            right[columns[0]].update(columns)
    return Elimination(np.argsort(places).tolist(), lower, upper, size - len(upper))
