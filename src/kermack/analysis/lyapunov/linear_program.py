"""Exact non-negative solutions of A x = 0, where each column of A is a polynomial in the state.

Floating point only proposes the support of x: a linear programme picks an extreme ray of the cone of solutions. The
coefficients are then solved for exactly, and the sum and the signs are checked exactly.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kermack.analysis.lyapunov.constants import Constants
from kermack.analysis.lyapunov.gaussian_elimination import Column, null_vector
from kermack.analysis.lyapunov.laurent import Monomial, Poly, powers
from kermack.analysis.symbolic.budget import spend
from kermack.arrays import Floats

Points = Sequence[Sequence[float]]
"""Values for all the constants. A proof that is to hold for all values is looked for at several such points."""

_ROUNDS = 3
_MOST_TRIED = 2
_DUAL_SIMPLEX: dict[str, float | str] = {
    "output_flag": False,
    "presolve": "on",
    "solver": "simplex",
    "simplex_iteration_limit": 5000,
}


class LinearProgram:
    """The problem of minimising `costs` x subject to A x = 0 and x >= 0, with A evaluated at each of `points`.

    Some entries of x, the targets, are to add up to 1, which rules out x = 0.
    """

    def __init__(self, columns: Sequence[Column], costs: Sequence[float], constants: Constants, points: Points) -> None:
        self.columns, self.costs, self.constants, self.points = columns, np.array(costs), constants, points
        self.matrices = [equilibrated(matrix)[0] for matrix in as_matrices(columns, points)]

    def solve(self, targets: Collection[int], most: int | None = None) -> dict[int, Poly] | None:
        """An exact solution, as its positive entries by column, with one of the `targets` among them; or None.

        With `most`, the support has no more columns than that, and the smallest supports are tried first.
        """
        supports: Iterable[tuple[int, ...]] = self._supports(targets)
        if most is not None:
            supports = sorted((support for support in supports if len(support) <= most), key=len)
        for support in islice(supports, _MOST_TRIED):
            coeffs = null_vector({j: self.columns[j] for j in support}, self.constants, self.points[0]) or {}
            noted = len(self.constants.conditions)
            if coeffs.keys() & set(targets) and all(self.constants.sign(coeff) == 1 for coeff in coeffs.values()):
                return coeffs
            del self.constants.conditions[noted:]
        return None

    def _supports(self, targets: Collection[int]) -> Iterator[tuple[int, ...]]:
        """The supports of optimal solutions that are feasible at every point.

        Until there is one, each round lowers the costs of the columns that the last one used most.
        """
        costs, random = self.costs, np.random.default_rng(0)
        seen: set[tuple[int, ...]] = set()
        for _ in range(_ROUNDS):
            use, count, has_yielded = np.zeros(len(costs)), len(seen), False
            for matrix in self.matrices:
                jittered = costs * random.uniform(1, 1 + bool(count), len(costs))
                result = minimum_cost(matrix, jittered, targets, primal_feasibility_tolerance=1e-10)
                if result is None:
                    return
                found = result.x
                support = tuple(np.flatnonzero(found > 1e-11 * found.max()).tolist())
                if support not in seen and (len(self.points) == 1 or self._is_feasible_everywhere(support)):
                    has_yielded = True
                    yield support
                seen.add(support)
                use += np.minimum(found / np.median(found[list(support)]), 1) / len(self.points)
            if has_yielded or len(seen) == count:
                return
            costs = self.costs / (0.02 + use**2)

    def _is_feasible_everywhere(self, support: Sequence[int]) -> bool:
        """Whether the columns `support` have a positive null vector at every point."""
        for matrix in self.matrices:
            null = np.linalg.svd(part := matrix[:, list(support)])[2][-1]
            if abs(part @ null).max(initial=0) > 1e-8 or (null * null[0]).min() <= 0:
                return False
        return True


class Optimum(NamedTuple):
    """The solution `x` of a linear programme, its `cost`, and the dual variable of each row of A."""

    x: Floats
    cost: float
    duals: Floats


def minimum_cost(matrix: Floats, costs: Floats, targets: Collection[int], **options: float) -> Optimum | None:
    """The x >= 0 of least cost with A x = 0 whose `targets` add up to 1, if the dual simplex method finds it.

    HiGHS is called directly, since importing `scipy.optimize` for it takes longer than most proofs.
    """
    import highspy

    count = len(costs)
    matrix = np.vstack([matrix, np.isin(np.arange(count), list(targets))])
    entries, right = sparse.csc_array(matrix), 1.0 * (np.arange(len(matrix)) == len(matrix) - 1)
    spend(800 + entries.nnz // 2)
    program, solver = highspy.HighsLp(), highspy.Highs()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = costs, np.zeros(count), np.full(count, np.inf)
    program.row_lower_ = program.row_upper_ = right
    stored = program.a_matrix_
    stored.start_, stored.index_, stored.value_ = entries.indptr, entries.indices, entries.data
    for name, value in (_DUAL_SIMPLEX | options).items():
        solver.setOptionValue(name, value)
    solver.passModel(program)
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    found = solver.getSolution()
    return Optimum(np.array(found.col_value), solver.getObjectiveValue(), np.array(found.row_dual[:-1]))


def as_matrices(columns: Sequence[Column], points: Points) -> Floats:
    """The columns as a floating-point matrix for each point. What cancels to within rounding is zero."""
    rows: dict[Hashable, int] = {}
    cells = [(rows.setdefault(row, len(rows)), j) for j, column in enumerate(columns) for row in column]
    polys = [poly for column in columns for poly in column.values()]
    spend(sum(map(len, polys)) // 2)
    numbers: dict[Monomial, int] = {}
    which = [numbers.setdefault(monomial, len(numbers)) for poly in polys for monomial in poly]
    factors = [(n, *factor) for monomial, n in numbers.items() for factor in powers(monomial).items()]
    owners, symbols, exponents = np.array(factors, int).reshape(-1, 3).T
    monomials = np.ones((len(numbers), len(points)))
    np.multiply.at(monomials, owners, np.transpose(points)[symbols] ** exponents[:, None])
    coeffs = np.array([coeff for poly in polys for coeff in poly.values()], float)
    terms = monomials[which] * coeffs[:, None]
    where = np.repeat(np.array(cells, int).reshape(-1, 2), list(map(len, polys)), 0).T
    sums, scales = np.zeros((2, len(rows), len(columns), len(points)))
    np.add.at(sums, tuple(where), terms)
    np.add.at(scales, tuple(where), abs(terms))
    if not np.isfinite(scales).all():
        raise OverflowError
    return np.moveaxis(np.where(abs(sums) > 1e-10 * scales, sums, 0), 2, 0)


def equilibrated(matrix: Floats) -> tuple[Floats, Floats]:
    """A matrix with rows and columns scaled so that its entries are near 1 in size, and the rows' factors.

    The scaling is by geometric means, and changes no sign.
    """
    where = np.nonzero(matrix)
    logs, shifts = np.log(abs(matrix[where])), [np.zeros(count) for count in matrix.shape]
    for _ in range(12):
        for index, shift in zip(where, shifts, strict=True):
            mean = np.bincount(index, logs, len(shift)) / np.maximum(np.bincount(index, minlength=len(shift)), 1)
            logs, shift[:] = logs - mean[index], shift - mean
    return matrix * np.exp(shifts[0])[:, None] * np.exp(shifts[1]), np.exp(shifts[0])
