"""Finds numbers, none negative, that make a sum of polynomials vanish.

Floating point only proposes which polynomials take part: a linear programme picks an edge of the cone of solutions.
The numbers are then solved for exactly, and the sum and the signs are checked exactly.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from kermack.analysis.lyapunov.constants import Constants
from kermack.analysis.lyapunov.elimination import Column, null_vector
from kermack.analysis.lyapunov.laurent import Poly, powers

Points = Sequence[Sequence[float]]
"""Values for all the constants. A proof that is to hold for all values is looked for at several such points."""

_ROUNDS = 3
_MOST_TRIED = 2
_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "maxiter": 5000}


class Cone:
    def __init__(self, columns: Sequence[Column], costs: Sequence[float], constants: Constants, points: Points) -> None:
        self.columns, self.costs, self.constants, self.points = columns, np.array(costs), constants, points
        self.matrices = [balanced(matrix)[0] for matrix in as_matrices(columns, points)[1]]

    def solve(self, wanted: Collection[int], most: int | None = None) -> dict[int, Poly] | None:
        """Exact and positive numbers for some columns, one of the `wanted` among them.

        With `most`, no more columns than that take part, and it is worth looking longer for the fewest.
        """
        supports: Iterable[tuple[int, ...]] = self._supports(wanted)
        if most is not None:
            supports = sorted((support for support in supports if len(support) <= most), key=len)
        for support in islice(supports, _MOST_TRIED):
            sizes = null_vector({j: self.columns[j] for j in support}, self.constants, self.points[0]) or {}
            noted = len(self.constants.conditions)
            if sizes.keys() & set(wanted) and all(self.constants.sign(size) == 1 for size in sizes.values()):
                return sizes
            del self.constants.conditions[noted:]
        return None

    def _supports(self, wanted: Collection[int]) -> Iterator[tuple[int, ...]]:
        """Sets of columns that serve at every point. Each round favours those that the last one used most."""
        costs, random = self.costs, np.random.default_rng(0)
        seen: set[tuple[int, ...]] = set()
        for _ in range(_ROUNDS):
            use, count, has_served = np.zeros(len(costs)), len(seen), False
            for matrix in self.matrices:
                if (found := cheapest(matrix, costs * random.uniform(1, 1 + bool(count), len(costs)), wanted)) is None:
                    return
                support = tuple(np.flatnonzero(found > 1e-11 * found.max()).tolist())
                if support not in seen and (len(self.points) == 1 or self._serves(support)):
                    has_served = True
                    yield support
                seen.add(support)
                use += np.minimum(found / np.median(found[list(support)]), 1) / len(self.points)
            if has_served or len(seen) == count:
                return
            costs = self.costs / (0.02 + use**2)

    def _serves(self, support: Sequence[int]) -> bool:
        for matrix in self.matrices:
            null = np.linalg.svd(part := matrix[:, list(support)])[2][-1]
            if abs(part @ null).max(initial=0) > 1e-8 or (null * null[0]).min() <= 0:
                return False
        return True


def cheapest(matrix: Any, costs: Any, wanted: Collection[int]) -> Any:
    matrix = np.vstack([matrix, np.isin(np.arange(len(costs)), list(wanted))])
    right = np.arange(len(matrix)) == len(matrix) - 1
    found = linprog(costs, A_eq=sparse.csc_array(matrix), b_eq=right * 1.0, method="highs-ds", options=_OPTIONS)
    return found.x if found.status == 0 else None


def as_matrices(columns: Sequence[Column], points: Points) -> tuple[list[Any], Any]:
    """The names of the rows, and a matrix for each point. What cancels to within rounding is zero."""
    rows: dict[Any, int] = {}
    terms = [
        (rows.setdefault(row, len(rows)), j, monomial, size)
        for j, column in enumerate(columns)
        for row, poly in column.items()
        for monomial, size in poly.items()
    ]
    values = np.array(points)
    monomials = {m: np.prod(values[:, list(powers(m))] ** list(powers(m).values()), 1) for m in {t[2] for t in terms}}
    sizes = np.array([monomials[monomial] * float(size) for _, _, monomial, size in terms]).reshape(-1, len(points))
    where = np.array([term[:2] for term in terms], int).reshape(-1, 2).T
    sums, scales = np.zeros((2, len(rows), len(columns), len(points)))
    np.add.at(sums, tuple(where), sizes)
    np.add.at(scales, tuple(where), abs(sizes))
    if not np.isfinite(scales).all():
        raise OverflowError
    return list(rows), np.moveaxis(np.where(abs(sums) > 1e-10 * scales, sums, 0), 2, 0)


def balanced(matrix: Any) -> tuple[Any, Any]:
    """With rows and columns scaled so that the entries are near 1, which changes no sign; and the rows' factors."""
    where = np.nonzero(matrix)
    logs, shifts = np.log(abs(matrix[where])), [np.zeros(count) for count in matrix.shape]
    for _ in range(12):
        for index, shift in zip(where, shifts, strict=True):
            mean = np.bincount(index, logs, len(shift)) / np.maximum(np.bincount(index, minlength=len(shift)), 1)
            logs, shift[:] = logs - mean[index], shift - mean
    return matrix * np.exp(shifts[0])[:, None] * np.exp(shifts[1]), np.exp(shifts[0])
