"""Large sparse linear systems, solved to a small componentwise backward error.

A well-connected network fills in under LU, but a Krylov method converges quickly on it. On a chain or a lattice it is
the other way round. So BiCGSTAB is tried first unless the matrix is narrow, and SuperLU takes over where it stalls.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from kermack.arrays import Floats, Indices

_MOST_ITERATIONS = 300  # of BiCGSTAB in one round of refinement
_MOST_ROUNDS = 6
_STRONG = 0.3  # an entry, against the diagonal, that the preconditioner keeps


class SparseSolver:
    """The solver of `matrix` x = b for any b. It raises `LinAlgError` where the matrix is singular.

    The last solution is exact for a matrix and a b whose entries differ by the share `error`. The aim is `tolerance`.
    Unknowns with the same label in `groups` are solved for together by the preconditioner.
    """

    def __init__(self, matrix: Any, tolerance: float = 1e-14, groups: Indices | None = None) -> None:
        self.matrix, self.tolerance, self.error = sparse.csr_array(matrix), tolerance, np.inf
        self._sizes = abs(self.matrix)
        self._is_direct = _is_narrow(self._sizes)
        self._groups = np.arange(self.matrix.shape[0]) if groups is None else groups
        self._factors: Any = None
        self._preconditioner: Any = None

    def __call__(self, right: Floats, like: Floats | None = None) -> Floats:
        """The solution. `like` is a positive guess at the proportions of its entries, if they are far apart."""
        if not (np.isfinite(right).all() and np.isfinite(self.matrix.data).all()):
            return np.full(len(right), np.nan)
        with np.errstate(all="ignore"):
            if not self._is_direct and (x := self._iterated(right, like)) is not None:
                return x
            self._is_direct, self._factors = True, self._factors or lu(self.matrix)
            x = self._factors.solve(right)
            residual, _ = self._residual(x, right)
            for _ in range(2):
                if self.error > self.tolerance:
                    residual, _ = self._residual(x := x + self._factors.solve(residual), right)
        return x

    def _residual(self, x: Floats, right: Floats) -> tuple[Floats, Floats]:
        """The residual and the size of the terms of each equation. It sets `error`."""
        residual, terms = right - self.matrix @ x, self._sizes @ abs(x) + abs(right)
        self.error = (abs(residual) / (terms + 1e-290)).max(initial=0)
        return residual, terms

    def _iterated(self, right: Floats, like: Floats | None) -> Floats | None:
        """The solution by iterative refinement, in which each equation counts against its own terms; None if slow."""
        like = np.ones(len(right)) if like is None else like
        try:
            self._preconditioner = self._preconditioner or lu(self._strong_part(like))
        except np.linalg.LinAlgError:
            return None
        x, terms = np.zeros(len(right)), self._sizes @ like
        residual, _ = self._residual(x, right)
        for _ in range(_MOST_ROUNDS):
            if self.error <= self.tolerance:
                return x
            units = np.where(terms > 0, terms, terms[terms > 0].min())
            units = units * abs(residual / units).max()
            scaled = LinearOperator(
                self.matrix.shape, lambda v, u=units: self.matrix @ self._preconditioner.solve(v * u) / u, dtype=float
            )
            goal = max(1e-10, 0.01 * self.tolerance / self.error)
            step, failure = bicgstab(scaled, residual / units, rtol=goal, maxiter=_MOST_ITERATIONS)
            if failure > 0 or not np.isfinite(step).all():
                return None
            x = x + self._preconditioner.solve(step * units)
            residual, terms = self._residual(x, right)
        return None

    def _strong_part(self, like: Floats) -> Any:
        """The matrix without its weak links: what goes on within each region, as a rule."""
        entries, diagonal = self.matrix.tocoo(), abs(self.matrix.diagonal())
        row, column, sizes = entries.row, entries.col, abs(entries.data)
        is_strong = sizes * like[column] >= _STRONG * (diagonal * like)[row]
        is_strong |= self._groups[row] == self._groups[column]
        return sparse.csc_array((entries.data[is_strong], (row[is_strong], column[is_strong])), entries.shape)


def _is_narrow(sizes: Any) -> bool:
    """Whether LU is cheap, going by the envelope of the matrix. A few full rows and columns add little to it."""
    links = (sizes + sizes.T + sparse.eye_array(sizes.shape[0])).tocsr()
    degrees = np.diff(links.indptr)
    if (is_full := degrees > 20 * np.median(degrees)).any():
        links = links[~is_full][:, ~is_full]
    places = np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True))
    widths = places - np.minimum.reduceat(places[links.indices], links.indptr[:-1]) + float(is_full.sum())
    return bool(widths @ widths < 5e6 + 300 * sizes.nnz)


def lu(matrix: Any) -> Any:
    """SuperLU's factors, with pivots from the diagonal where that is safe, which keeps the signs of an M-matrix."""
    try:
        return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
    except RuntimeError as failure:
        raise np.linalg.LinAlgError(str(failure)) from None
