"""Conservation laws, and the reduced system that is left when they eliminate compartments."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from kermack.analysis.numerics.head_counts import head_counts
from kermack.analysis.numerics.matrices import MOST_DENSE, block, dense, finite, is_sparse, times
from kermack.analysis.numerics.sparse_solver import SparseSolver
from kermack.analysis.numerics.vector_field import VectorField
from kermack.arrays import Floats, Indices, Mask
from kermack.errors import ComputationError

_ROUNDING = 1e-12
_MOST_STATES = 64  # in which all flows are held at once


@dataclass(frozen=True, eq=False)
class Reduced:
    """The system of the compartments `moving`, on the level set of the conserved totals through the state `base`.

    The others stay as in `base`. Row k of `totals` has a 1 at `dependent[k]` and 0 at the other dependent ones. The
    coordinates `y` are the compartments `free`. `totals` may be sparse if the field is.
    """

    field: VectorField
    base: Floats
    moving: Indices
    totals: Any
    dependent: Indices

    @cached_property
    def free(self) -> Indices:
        return np.setdiff1d(self.moving, self.dependent)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.field.names[i] for i in self.free)

    def state(self, y: Floats) -> Floats:
        """The whole state at the coordinates `y`. The way back is `x[..., free]`."""
        x = np.broadcast_to(self.base, (*np.shape(y)[:-1], len(self.field.names))).copy()
        x[..., self.dependent] -= (y - x[..., self.free]) @ self.totals[:, self.free].T
        x[..., self.free] = y
        return x

    def rates(self, y: Floats) -> Floats:
        return self.field.rates(self.state(y))[..., self.free]

    def jacobian(self, y: Floats) -> Floats:
        return self.restrict(self.field.jacobian(self.state(y)))

    def restrict(self, jacobian: Any) -> Floats:
        """A Jacobian of the whole state, without the conserved directions. A sparse one gives a dense stack of one."""
        if is_sparse(jacobian):
            own, fixed = (block(jacobian, self.free, columns) for columns in (self.free, self.dependent))
            return dense(own - fixed @ self.totals[:, self.free])[None]
        rows = jacobian[..., self.free, :]
        return rows[..., self.free] - rows[..., self.dependent] @ self.totals[:, self.free]

    def select(self, rows: Indices) -> "Reduced":
        """The system for some `rows` of a stack of values and of bases."""
        return replace(self, field=self.field.select(rows), base=self.base[rows])

    def shared_with(self, x: Floats) -> "Reduced":
        """This reduction without the totals that have another value in the state `x`."""
        same = abs(self.totals @ (x - self.base)) <= 1e-9 * abs(self.totals) @ (abs(x) + abs(self.base))
        return replace(self, totals=self.totals[same], dependent=self.dependent[same])


def reduce(
    field: VectorField, base: Floats | None = None, moving: Indices | None = None, is_thorough: bool = True
) -> Reduced:
    """The reduced system of `field`: by default through the start, and without the sinks, which affect nothing.

    The conserved totals are the weights w with w . rates = 0 in many generic states. They come from the rates and not
    from the stoichiometry, so births that make up for deaths count.

    In a large model the totals of heads are tried first. They are all that there is if they leave a generic Jacobian
    nonsingular. They must do without `is_thorough`, and in a sparse field that is too large for the dense search.
    """
    base = field.start if base is None else base
    moving = field.moving if moving is None else moving
    if (large := field.sparse_if_large()).is_sparse and len(moving):
        states, rates, turnover = _sampled(field, base, moving, 0)
        system = Reduced(large, base, moving, *head_counts(large, moving, states[0], rates, turnover))
        is_enough = not is_thorough or (field.is_sparse and len(moving) > MOST_DENSE)
        if is_enough or not is_singular(system, states[:1])[0]:
            return system if field.is_sparse else replace(system, field=field, totals=system.totals.toarray())
    _, rates, turnover = _sampled(field, base, moving, len(moving))
    by_state = _or_one(turnover.max(1, keepdims=True, initial=0))
    by_compartment = _or_one(np.linalg.norm(turnover / by_state, axis=0))
    null = _null_rows(rates / by_state / by_compartment) if len(moving) else np.zeros((0, 0))
    weights = np.zeros((len(null), len(field.names)))
    weights[:, moving] = null / by_compartment
    infected = set(field.infected.tolist())
    totals, dependent = _echelon(weights, sorted(moving.tolist(), key=lambda i: (i in infected, -i)))
    return Reduced(field=field, base=base, moving=moving, totals=totals, dependent=dependent)


def _sampled(field: VectorField, base: Floats, moving: Indices, fewest: int) -> tuple[Floats, Floats, Floats]:
    """More than `fewest` generic states, with the rates and the turnover of the compartments `moving` in each."""
    states = np.tile(base, (fewest + 24, 1))
    states[:, moving] = field.samples(len(states))[:, moving]
    if (lift := np.maximum(1e-4 * field.scale.max() / field.scale, 1)).max() > 1:
        states = np.vstack([states, states[:4] * lift])  # or a population that starts tiny would seem to do nothing
    parts = (states[first : first + _MOST_STATES] for first in range(0, len(states), _MOST_STATES))
    rates, turnover = np.hstack([(field.rates(part), field.turnover(part)) for part in parts])[..., moving]
    is_defined = np.isfinite(turnover).all(1)
    if is_defined.sum() <= fewest:
        cure = "Look for a division by zero, or a root or a logarithm of something negative."
        raise ComputationError("the rates are not numbers in most states, so they cannot be analysed", cure=cure)
    return states[is_defined], rates[is_defined], turnover[is_defined]


def bordered_solver(system: Reduced, x: Floats, matrix: Any, tolerance: float = 1e-14) -> Callable[[Floats], Floats]:
    """The solver of a sparse Jacobian, perhaps shifted, with the totals in the rows of the dependent compartments.

    It takes and gives whole states, and gives NaN if the matrix is singular.
    """
    field, moving, free = system.field, system.moving, system.free
    x, order = x.reshape(-1), np.argsort(np.concatenate([free, system.dependent]))
    square = sparse.vstack([block(matrix, free, moving), sparse.csr_array(system.totals[:, moving])], "csr")[order]
    like = (abs(x) + 1e-6 * field.scale)[moving]
    if (low_rank := field.low_rank_part(x)) is not None:  # it would fill the matrix, so it gets unknowns of its own
        left, right = (sparse.diags_array(1.0 * np.isin(moving, free)) @ low_rank[0][moving], low_rank[1][:, moving])
        square = sparse.block_array([[square, left], [right, -sparse.eye_array(right.shape[0])]], format="csr")
        like = np.append(like, abs(right) @ like + 1e-300)
    solver = SparseSolver(square, tolerance, np.append(field.groups[moving], [-1] * (len(like) - len(moving))))

    def solve(right: Floats) -> Floats:
        wanted, solved = np.zeros(len(like)), np.zeros_like(right)
        wanted[: len(moving)] = right[..., moving]
        try:
            solved[..., moving] = solver(wanted, like)[: len(moving)]
        except np.linalg.LinAlgError:
            solved[..., moving] = np.nan
        return solved

    return solve


def is_singular(system: Reduced, x: Floats) -> Mask:
    """Whether the Jacobian is singular within the level set of the totals, in each state of a stack."""
    jacobian = finite(system.field.jacobian(x))
    if not is_sparse(jacobian):
        return np.linalg.matrix_rank(system.restrict(jacobian)) < len(system.free)
    scale = abs(x) + 1e-6 * system.field.scale
    right = times(abs(jacobian), scale) * np.random.default_rng(0).uniform(0.5, 1, x.shape)
    right[:, system.dependent] = 0
    return np.array([not (abs(bordered_solver(system, x, jacobian)(right)) < 1e12 * scale).all()])


def _or_one(sizes: Floats) -> Floats:
    return np.where(sizes > 0, sizes, 1.0)


def _null_rows(matrix: Floats) -> Floats:
    """A basis of the null space as rows, by pivoted QR."""
    triangle, order = linalg.qr(matrix, mode="r", pivoting=True)
    rank, width = int((abs(np.diag(triangle)) > _ROUNDING).sum()), matrix.shape[1]
    null = np.zeros((width - rank, width))
    null[:, order[rank:]] = np.eye(width - rank)
    if 0 < rank < width:
        null[:, order[:rank]] = -linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]).T
    return np.where(abs(null) > 1e-10 * abs(null).max(1, keepdims=True, initial=0), null, 0.0)


def _echelon(weights: Floats, preferred: list[int]) -> tuple[Floats, Indices]:
    """The reduced row echelon form and its pivot columns, which are taken in the order `preferred`."""
    pivots: dict[int, int] = {}
    for column in preferred:
        rows = [row for row in np.flatnonzero(weights[:, column]).tolist() if row not in pivots]
        if rows:
            row = max(rows, key=lambda row: abs(weights[row, column]) / abs(weights[row]).max())
            pivots[row], solved = column, weights[row] / weights[row, column]
            for other in np.flatnonzero(weights[:, column]):
                left = weights[other] - weights[other, column] * solved
                weights[other] = np.where(abs(left) > 1e-7 * abs(weights[other]), left, 0.0)
            weights[row] = solved
    rows = sorted(pivots, key=pivots.__getitem__)
    weights, whole = weights[rows], np.round(weights[rows])
    is_whole = abs(weights - whole) <= 1e-7 * abs(whole)
    return np.where(is_whole, whole, weights), np.array([pivots[row] for row in rows], np.intp)
