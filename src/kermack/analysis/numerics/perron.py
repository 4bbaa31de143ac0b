"""The Perron root of F V⁻¹ for a large sparse F ≥ 0 and M-matrix V, within a bracket that is proved.

Like regions that are weakly linked make the leading eigenvalues cluster, so an iteration that has stopped moving proves
nothing. Noda's inverse iteration gives the bounds of Collatz and Wielandt at each step. And s V - F is a nonsingular
M-matrix just where s is above the root, which the signs of a solution show.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from kermack.analysis.numerics.matrices import block
from kermack.analysis.numerics.sparse_solver import SparseSolver
from kermack.arrays import Floats, Indices
from kermack.errors import ComputationError

_WIDTH = 1e-10  # of the bracket, against the root, and the least distance of a shift from its upper end
_TIGHT = 1e-13
_MOST_STEPS = 100
_LEAST = 1e-200  # an entry of a vector, against the largest of its block


@dataclass(frozen=True, eq=False)
class Perron:
    """The `root`, and the irreducible blocks that attain it: their `rows`, with the `labels` of their blocks.

    `F` and `V` are those blocks alone, and `vector` solves F x = `root` V x in each.
    """

    root: float
    rows: Indices
    labels: Indices
    F: Any
    V: Any
    vector: Floats

    def left_vector(self) -> Floats:
        """The solution of x F = `root` x V in each block, by inverse iteration."""
        solver, x = SparseSolver((self.V - self.F / (self.root * (1 + _WIDTH))).T), np.ones(len(self.rows))
        for _ in range(3):
            x = _normalised(abs(solver(self.F.T @ x, x)), self.labels)
        return x

    def period(self) -> int:
        """The index of imprimitivity: the greatest common divisor of the numbers of F's edges on the cycles."""
        if not len(self.rows):
            return 1
        order, before = breadth_first_order(self.F + abs(self.V), 0)
        levels = np.full(len(self.rows), -1)
        levels[0], new = 0, set(zip(*self.F.nonzero(), strict=True))
        for node in order[1:]:
            levels[node] = levels[before[node]] + ((before[node], node) in new)
        edges = (*self.F.nonzero(), 1), (*self.V.nonzero(), 0)
        return int(
            np.gcd.reduce(np.concatenate([(levels[i] + step - levels[j])[levels[i] >= 0] for i, j, step in edges]))
        )


def perron(F: Any, V: Any) -> Perron:
    """The Perron root of F V⁻¹. Raises `ComputationError` if its bracket does not close.

    All irreducible blocks are iterated at once, each with its own shift, for as long as its root may be the largest.
    """
    count, labels = connected_components(F + abs(V), connection="strong")
    F, V = _within(F, labels), _within(V, labels)
    low, (high, fall, shifts) = np.zeros(count), np.full((3, count), np.inf)
    arrivals, vector = 1.0 * (F.sum(1) > 0), np.ones(len(labels))
    is_open = np.bincount(labels, arrivals, count) > 0
    high[~is_open] = 0
    for _ in range(_MOST_STEPS):
        if not len(rows := np.flatnonzero(is_open[labels])):
            root = float(high.max(initial=0))
            rows = np.flatnonzero((high[labels] >= root * (1 - _WIDTH)) & (root > 0))
            return Perron(root, rows, labels[rows], block(F, rows, rows), block(V, rows, rows), vector[rows])
        own, new, u = labels[rows], block(F, rows, rows), arrivals[rows]
        solver = SparseSolver(block(V, rows, rows) - sparse.diags_array(1 / shifts[own]) @ new)
        try:
            x = solver(u, vector[rows])
        except np.linalg.LinAlgError:
            break
        is_above = is_open & (np.bincount(own, x < 0, count) == 0)
        if not solver.error < 10 * _TIGHT or np.isinf(shifts[is_open & ~is_above]).any():
            break
        after = u + (caused := new @ x) / shifts[own]  # which is V x, without cancellation
        least, most = np.full(count, np.inf), np.zeros(count)
        np.minimum.at(least, own[u > 0], ratios := caused[u > 0] / after[u > 0])
        np.maximum.at(most, own[u > 0], ratios)
        low = np.where(is_above, np.maximum(low, least), np.where(is_open, shifts, low))
        before, fall = fall, np.where(is_above, np.maximum(high - most, 0), fall)
        high, kept = np.where(is_above, np.minimum(high, most), high), is_above[own]
        arrivals[rows[kept]] = (_normalised(abs(after), own) * (u > 0))[kept]
        vector[rows[kept]] = _normalised(abs(x), own)[kept]
        # The lower bound lags where the vector is all but 0 in far regions, so a still upper one is tested from below.
        is_still, is_slow = fall <= _TIGHT * high, is_above & (fall > 0.4 * before)
        is_open &= (high - low > np.where(is_still, 2 * _WIDTH, _TIGHT) * high) & (high >= low.max())
        shifts = np.select([is_still, is_slow], [high * (1 - _WIDTH), (low + high) / 2], high * (1 + _WIDTH))
    raise ComputationError("the leading eigenvalue of so large a model could not be enclosed between bounds")


def abscissa(metzler: Any) -> float:
    """The largest real part of an eigenvalue of a sparse matrix that has no negative entry off its diagonal."""
    identity, shift = sparse.eye_array(metzler.shape[0], format="csr"), 1.01 * abs(metzler.diagonal()).max()
    return perron((metzler + shift * identity).T, identity).root - float(shift)


def _within(matrix: Any, labels: Indices) -> Any:
    """The matrix without the entries between blocks, which change no eigenvalue."""
    entries = matrix.tocoo()
    is_kept = (labels[entries.row] == labels[entries.col]) & (entries.data != 0)
    return sparse.csr_array((entries.data[is_kept], (entries.row[is_kept], entries.col[is_kept])), entries.shape)


def _normalised(x: Floats, labels: Indices) -> Floats:
    return np.maximum(x / np.maximum(np.bincount(labels, x)[labels], 1e-300), _LEAST)
