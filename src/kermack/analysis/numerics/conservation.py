"""Conservation laws, and the reduced system that is left when they eliminate compartments."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from kermack.analysis.numerics.matrices import MOST_DENSE, block, dense, finite, is_sparse
from kermack.analysis.numerics.sparse_solver import lu
from kermack.analysis.numerics.vector_field import VectorField
from kermack.arrays import Floats, Indices, Mask
from kermack.errors import ComputationError

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Reduced:
    """The system of the compartments `moving`, on the level set of the conserved totals through the state `base`.

    The others stay as in `base`. Row k of `totals` has a 1 at `dependent[k]` and 0 at the other dependent ones. The
    coordinates `y` are the compartments `free`. `totals` is sparse if the field is.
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


def reduce(field: VectorField, base: Floats | None = None, moving: Indices | None = None) -> Reduced:
    """The reduced system of `field`: by default through the start, and without the sinks, which affect nothing.

    The conserved totals are the weights w with w . rates = 0 in many generic states. They come from the rates and not
    from the stoichiometry, so births that make up for deaths count. In a sparse field, only totals of heads are sought.
    """
    base = field.start if base is None else base
    moving = field.moving if moving is None else moving
    fewest = 0 if field.is_sparse else len(moving)
    states = np.tile(base, (fewest + 24, 1))
    states[:, moving] = field.samples(len(states))[:, moving]
    if (lift := np.maximum(1e-4 * field.scale.max() / field.scale, 1)).max() > 1:
        states = np.vstack([states, states[:4] * lift])  # or a population that starts tiny would seem to do nothing
    rates, turnover = field.rates(states)[:, moving], field.turnover(states)[:, moving]
    is_defined = np.isfinite(turnover).all(1)
    if is_defined.sum() <= fewest:
        cure = "Look for a division by zero, or a root or a logarithm of something negative."
        raise ComputationError("the rates are not numbers in most states, so they cannot be analysed", cure=cure)
    rates, turnover = rates[is_defined], turnover[is_defined]
    if field.is_sparse and len(moving):
        return Reduced(field, base, moving, *_head_counts(field, moving, states[is_defined], rates, turnover))
    by_state = _or_one(turnover.max(1, keepdims=True, initial=0))
    by_compartment = _or_one(np.linalg.norm(turnover / by_state, axis=0))
    null = _null_rows(rates / by_state / by_compartment) if len(moving) else np.zeros((0, 0))
    weights = np.zeros((len(null), len(field.names)))
    weights[:, moving] = null / by_compartment
    infected = set(field.infected.tolist())
    totals, dependent = _echelon(weights, sorted(moving.tolist(), key=lambda i: (i in infected, -i)))
    return Reduced(field=field, base=base, moving=moving, totals=totals, dependent=dependent)


def _head_counts(
    field: VectorField, moving: Indices, states: Floats, rates: Floats, turnover: Floats
) -> tuple[Any, Indices]:
    """The conserved totals of heads as sparse rows, and their dependent compartments.

    A connected population may keep its size. Where it drains into several closed classes, as by one-way travel, each
    of those may keep the number that will end in it. These candidates are held against the `rates` in the `states`.
    """
    size, jacobian = len(moving), block(finite(field.jacobian(states[0])), moving, moving)
    (into, out_of), populations = jacobian.nonzero(), field.populations[moving]
    is_move = populations[into] == populations[out_of]
    into, out_of = into[is_move], out_of[is_move]
    moves = sparse.csr_array((jacobian[into, out_of] if len(into) else [], (into, out_of)), (size, size))
    parts, classes = (connected_components(moves, connection=kind)[1] for kind in ("weak", "strong"))
    is_closed = ~np.isin(classes, classes[out_of[classes[into] != classes[out_of]]])
    order = np.lexsort((-moving, field.is_infected[moving]))

    def conserved(weights: Any) -> Mask:
        return (abs(weights @ rates.T) <= 0.1 * _ROUNDING * abs(weights) @ turnover.T).all(1)

    ends = order[is_closed[order]][np.unique(classes[order][is_closed[order]], return_index=True)[1]]
    fates = _absorption(moves, parts, classes, ends)
    is_split = ~np.isin(parts, parts[ends[~conserved(fates)]])
    heads = sparse.csr_array((np.ones(size), (parts, np.arange(size))))
    firsts = order[np.unique(parts[order], return_index=True)[1]]
    is_whole = conserved(heads) & ~is_split[firsts]
    totals = sparse.vstack([fates[is_split[ends]], heads[is_whole]], "csr")
    dependent = moving[np.concatenate([ends[is_split[ends]], firsts[is_whole]])]
    totals = sparse.csr_array((totals.data, moving[totals.indices], totals.indptr), (len(dependent), len(field.names)))
    return totals[np.argsort(dependent)], np.sort(dependent)


def _absorption(moves: Any, parts: Indices, classes: Indices, ends: Indices) -> Any:
    """Entry (k, j) is the chance that one who is in j ends in the closed class of `ends[k]`, where a part has several.

    A part with only one has 1 throughout. Different parts share the right-hand sides of one linear system.
    """
    counts = np.bincount(parts[ends], minlength=parts.max(initial=-1) + 1)
    by_part, starts = np.argsort(parts[ends], kind="stable"), np.cumsum(counts) - counts
    places = np.full(len(parts), -1)  # of each closed class among those of its part
    places[classes[ends[by_part]]] = np.arange(len(ends)) - starts[parts[ends[by_part]]]
    places = np.where(counts[parts] == 1, 0, places[classes])
    known, passing = np.flatnonzero(places >= 0), np.flatnonzero(places < 0)
    chances = sparse.csr_array((np.ones(len(known)), (known, places[known])), (len(parts), counts.max(initial=1)))
    members, columns, weights = known, places[known], np.ones(len(known))
    if 0 < len(passing) * chances.shape[1] <= MOST_DENSE**2:
        with suppress(np.linalg.LinAlgError):
            solved = lu(block(moves, passing, passing).T).solve(-(moves[:, passing].T @ chances).toarray())
            i, k = np.nonzero(abs(solved) > 1e-15)
            members, columns, weights = (
                np.append(known, passing[i]),
                np.append(columns, k),
                np.append(weights, solved[i, k]),
            )
    return sparse.csr_array((weights, (by_part[starts[parts[members]] + columns], members)), (len(ends), len(parts)))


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
