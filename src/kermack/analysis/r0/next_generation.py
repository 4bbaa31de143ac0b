"""The next-generation matrix as numbers (Diekmann and others 1990; van den Driessche and Watmough 2002)."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kermack.analysis.numerics.matrices import (
    MOST_DENSE,
    block,
    dense,
    entries,
    finite,
    is_sparse,
    off_diagonal,
)
from kermack.analysis.numerics.perron import Perron, abscissa, perron
from kermack.analysis.numerics.sparse_solver import SparseSolver
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.r0 import R0Obstacle
from kermack.arrays import Floats, Indices, Mask
from kermack.errors import ComputationError
from kermack.graphs import predecessors, reachable
from kermack.model import Model, memoised

_NO_THRESHOLD = (
    "there is no threshold: the fewer the cases, the more each one causes, without limit, so the disease never dies out"
)
_INFINITE = "it is infinite: an infection never ends for good, so each case goes on causing others"
_NEGATIVE = "a rate is negative near the disease-free state, so the cases that one case causes cannot be counted"
_SIGNS = f"some of the infected lessen others, which is worked out for at most {MOST_DENSE:,} infected compartments"
_LOW_RANK = 16


class NoR0(Exception):
    """There is no R0. The arguments are an `R0Obstacle`, and the words that complete "There is no R0, because"."""


@dataclass(frozen=True, eq=False)
class NextGenerationMatrix:
    """F V⁻¹, where F is the rate of new infections and V that of all other change in the infected: x' = (F - V) x."""

    F: Any
    V: Any
    state: Floats  # at which the derivatives were taken
    feeders: tuple[str, ...] = ()  # other compartments whose people turn into cases with no case about
    undershoot: float = 0.0  # as in `SchemeTolerances`

    @cached_property
    def entries(self) -> Indices:
        """The positions among the infected at which new cases arrive: the states at infection."""
        return np.flatnonzero(self.F.any(1))

    @cached_property
    def sojourn_times(self) -> Floats:
        """Columns of V⁻¹: entry (i, j) is the time that a newcomer to the entry j spends in i."""
        F, V, arrivals = self.F, self.V, np.eye(len(self.V))[:, self.entries]
        _require_slopes(F, V)
        if np.isnan(times := sojourn_times(V, arrivals, self.undershoot)).any():
            times, kept = np.zeros_like(times), _on_the_way(F, V)
            times[kept] = sojourn_times(V[np.ix_(kept, kept)], arrivals[kept], self.undershoot)
            if np.isnan(times).any():
                raise NoR0(R0Obstacle.INFINITE, _INFINITE)
        return times

    @cached_property
    def matrix(self) -> Floats:
        """Entry (i, j) is the new cases in the entry i that one newcomer to the entry j causes."""
        return self.F[self.entries] @ self.sojourn_times

    @cached_property
    def spectral_radius(self) -> float:
        """R0, if the state is disease-free. Raises `NoR0` where there is none."""
        if np.isnan(radius := spectral_radius(_compressed(self.matrix)[0])):
            raise NoR0(R0Obstacle.NOT_COMPUTABLE, _NEGATIVE)
        return float(radius)

    @property
    def cycle(self) -> int:
        """The index of imprimitivity: the generations until infection is back in the same host, 2 with a vector."""
        eigenvalues = np.linalg.eigvals(_compressed(self.matrix)[0])
        outermost = eigenvalues[abs(eigenvalues) > self.spectral_radius * (1 - 1e-9)]
        return max(1, len(np.unique(np.round(outermost / abs(outermost), 5))))

    @cached_property
    def occupancy(self) -> Floats:
        """The time that a typical case spends in each compartment."""
        return self.sojourn_times @ _perron_vector(self.matrix)

    @property
    def shares(self) -> Floats:
        """The part of the spectral radius that is owed to infection by each compartment."""
        shares = _perron_vector(self.matrix.T) @ self.F[self.entries] * self.occupancy
        return shares * self.spectral_radius / shares.sum() if shares.sum() > 0 else np.zeros(len(self.F))

    @property
    def growth_rate(self) -> float | None:
        """The largest real part of an eigenvalue of F - V."""
        if not np.isfinite(change := self.F - self.V).all():
            return None
        rate = float(np.linalg.eigvals(change).real.max())
        return 0.0 if abs(rate) < 1e-13 * abs(np.diag(self.V)).max() else rate

    def type_reproduction(self, is_own: Mask) -> float | None:
        """The spectral radius of the block of some of the infected, with every chain through the others added in.

        It is None if the others keep the disease going by themselves.
        """
        K, is_own = self.matrix, is_own[self.entries]
        own, other = np.flatnonzero(is_own), np.flatnonzero(~is_own)
        elsewhere = K[np.ix_(other, other)]
        if len(other) and not spectral_radius(elsewhere) < 1:
            return None
        returning = K[np.ix_(own, other)] @ np.linalg.solve(np.eye(len(other)) - elsewhere, K[np.ix_(other, own)])
        return float(spectral_radius(K[np.ix_(own, own)] + returning)) if len(own) else 0.0


class SparseNextGeneration(NextGenerationMatrix):
    """The same for a sparse F ≥ 0 and a sparse V with no positive entry off its diagonal. F V⁻¹ is never formed."""

    @cached_property
    def _leading(self) -> tuple[Perron, Indices]:
        """The Perron root of the transposes, and the positions of its rows among the infected.

        Travel changes no number of cases, so the left vector is nearly even, which is where the iteration starts.
        """
        _require_slopes(self.F, self.V)
        kept = np.arange(self.V.shape[0])
        if not _is_left_by_all(self.V):
            kept = _on_the_way(self.F, self.V)
            if not _is_left_by_all(block(self.V, kept, kept)):
                raise NoR0(R0Obstacle.INFINITE, _INFINITE)
        try:
            found = perron(block(self.F, kept, kept).T, block(self.V, kept, kept).T)
        except ComputationError as failure:
            raise NoR0(R0Obstacle.NOT_COMPUTABLE, failure.cause) from None
        return found, kept[found.rows]

    @cached_property
    def spectral_radius(self) -> float:
        return 1.0 if abs((root := self._leading[0].root) - 1) < 1e-13 else root

    @property
    def cycle(self) -> int:
        return self._leading[0].period()

    @property
    def shares(self) -> Floats:
        (found, rows), shares = self._leading, np.zeros(self.F.shape[0])
        own = found.F @ found.vector * found.left_vector()
        shares[rows] = own / np.bincount(found.labels, own)[found.labels] / len(np.unique(found.labels))
        return shares * self.spectral_radius

    @property
    def growth_rate(self) -> float | None:
        if not np.isfinite((change := self.F - self.V).data).all():
            return None
        with suppress(ComputationError):
            return 0.0 if abs(rate := abscissa(change)) < 1e-12 * abs(self.V.diagonal()).max() else rate
        return None

    def type_reproduction(self, is_own: Mask) -> float | None:
        own, others = (sparse.diags_array(1.0 * rows) @ self.F for rows in (is_own, ~is_own))
        if not SparseNextGeneration(others, self.V, self.state).spectral_radius < 1:
            return None
        return SparseNextGeneration(own, self.V - others, self.state).spectral_radius


def of_matrices(F: Any, V: Any, field: VectorField, x: Floats, feeders: tuple[str, ...] = ()) -> NextGenerationMatrix:
    """The next-generation matrix of F and V. It stays sparse if they are, and have the signs of an infection."""
    if is_sparse(F):
        if not ((F.data < 0).any() or (finite(off_diagonal(V)).data > 0).any()):
            return SparseNextGeneration(F, V, x, feeders)
        if F.shape[0] > MOST_DENSE:
            raise NoR0(R0Obstacle.NOT_COMPUTABLE, _SIGNS)
    return NextGenerationMatrix(dense(F), dense(V), x, feeders, field.tolerances.undershoot)


def next_generation(field: VectorField, state: Floats) -> NextGenerationMatrix:
    """The next-generation matrix at a disease-free state.

    Where the rates have no derivative at 0, as between age cells, it is taken at a trace of infection instead, whose
    profile is refined until it is that of a typical case.
    """

    def at(x: Floats) -> NextGenerationMatrix:
        F, V, is_feeder = linearised_infection(field.sparse_if_large(), x)
        feeders = tuple(field.names[i] for i in np.flatnonzero(is_feeder))
        return of_matrices(F, V, field, x, feeders)

    if not field.tolerances.trace:
        return at(state)
    trace = field.tolerances.trace * field.scale
    state, before = np.where(state == 0, trace, state), np.inf
    with suppress(NoR0):
        for _ in range(8):
            found = at(state)
            if not found.spectral_radius or abs(found.spectral_radius - before) < 1e-9 * before:
                break
            before, profile = found.spectral_radius, abs(found.occupancy)
            state[field.infected] = trace.max() * np.maximum(profile / profile.max(), 1e-100)
    return found


def linearised_infection(field: VectorField, x: Floats) -> tuple[Any, Any, Mask]:
    """F and V in a state or a stack of states, and a mask of the uninfected compartments on which they depend."""
    jacobian, infected = field.jacobian(x, split_weights(field)), field.infected
    sizes = abs(finite(jacobian))
    sizes = sizes.max(0).toarray().ravel() if is_sparse(sizes) else sizes.max(-2, initial=0)
    is_feeder = sizes > 1e-14 * sizes.max(-1, keepdims=True, initial=0)
    is_feeder[..., infected] = False
    new = np.arange(len(infected))
    return block(jacobian, new, infected), -block(jacobian, new + len(new), infected), is_feeder


def sojourn_times(V: Floats, arrivals: Floats, undershoot: float = 0.0) -> Floats:
    """V⁻¹ `arrivals`, for one V or a stack. NaN unless everyone leaves in a finite time.

    For an M-matrix that is so exactly when V⁻¹ 1 is positive. One singular matrix makes the whole stack NaN.
    """
    try:
        solved = np.linalg.solve(V, np.column_stack([np.ones(len(arrivals)), arrivals]))
    except np.linalg.LinAlgError:
        return np.full((*V.shape[:-1], arrivals.shape[1]), np.nan)
    total = solved[..., :1]
    is_finite = total > -undershoot * total.max(-2, keepdims=True, initial=0)
    is_finite &= abs(V) @ abs(total) < 1e13  # V differs from a singular matrix by more than rounding
    is_finite &= (V.diagonal(0, -2, -1) > 0)[..., None].any(-2, keepdims=True)
    return np.where(is_finite.all(-2, keepdims=True), solved[..., 1:], np.nan)


def spectral_radius(K: Floats) -> Floats:
    """The Perron root of a next-generation matrix, or of each in a stack; NaN if no positive eigenvalue dominates."""
    eigenvalues = finite(K)[..., 0] if K.shape[-1] == 1 else np.linalg.eigvals(finite(K))
    radius = abs(eigenvalues).max(-1, initial=0)
    is_perron = np.isfinite(K).all((-2, -1)) & (eigenvalues.real.max(-1, initial=0) >= radius * (1 - 1e-6))
    return np.where(is_perron, np.where(abs(radius - 1) < 1e-14, 1.0, radius), np.nan)


def stacked_spectral_radius(F: Floats, V: Floats) -> Floats:
    """The spectral radius of F V⁻¹ for stacks of both. NaN where it takes the care of a `NextGenerationMatrix`."""
    entries = np.flatnonzero(F.any((0, 2)))
    return spectral_radius(F[:, entries] @ sojourn_times(V, np.eye(V.shape[-1])[:, entries]))


def irreducible_blocks(matrix: Any) -> list[Indices]:
    """The strongly connected sets of rows. A matrix has the eigenvalues of these diagonal blocks."""
    reach = (matrix != 0) | np.eye(len(matrix), dtype=bool)
    for _ in range(len(matrix).bit_length()):
        reach = reach.astype(np.float32) @ reach > 0
    return [np.array(block) for block in dict.fromkeys(tuple(np.flatnonzero(row)) for row in reach & reach.T)]


def arrivals_of(model: Model) -> Any:
    """The sparse matrix that sums the flows into the new infections of each infected compartment."""
    rows = {name: i for i, name in enumerate(model.infected)}
    new = [i for i in model.new_infections if model.flows[i].target in rows]
    where = np.array([rows[model.flows[i].target or ""] for i in new], int), np.array(new, int)
    return sparse.csr_array((np.ones(len(new)), where), shape=(len(rows), len(model.flows)))


def split_weights(field: VectorField) -> Any:
    """Weights on the flows: first the new infections of each infected compartment, then all its other change."""

    def weights(model: Model) -> Any:
        arrivals = arrivals_of(model)
        mixing = sparse.vstack([arrivals, field.stoichiometry[field.infected] - arrivals], "csr")
        mixing.eliminate_zeros()
        return mixing

    return memoised(field.model, "analysis.split", weights)


def _require_slopes(F: Any, V: Any) -> None:
    if np.isposinf(entries(F)).any():
        raise NoR0(R0Obstacle.NO_THRESHOLD, _NO_THRESHOLD)
    if not (np.isfinite(entries(F)).all() and np.isfinite(entries(V)).all()):
        raise NoR0(R0Obstacle.NOT_COMPUTABLE, "the rates have no slope at the disease-free state")


def _is_left_by_all(V: Any) -> bool:
    """Whether everyone leaves the compartments of a sparse V in a finite time, by the test of `sojourn_times`."""
    try:
        total = SparseSolver(V)(np.ones(V.shape[0])) if V.shape[0] else np.zeros(0)
    except np.linalg.LinAlgError:
        return False
    return bool(((total > 0) & (abs(V) @ abs(total) < 1e13)).all())


def _on_the_way(F: Any, V: Any) -> Indices:
    """The compartments that a case passes on the way to causing another. It does no harm to stay in the rest."""
    (entered, infectious), onward = F.nonzero(), defaultdict(list)
    for target, source in np.transpose(V.nonzero()).tolist():
        onward[source].append(target)
    kept = reachable(entered.tolist(), onward) & reachable(infectious.tolist(), predecessors(onward))
    return np.array(sorted(kept), np.intp)


def _perron_vector(matrix: Floats) -> Floats:
    """The Perron vector, scaled to sum to 1."""
    if not len(matrix):
        return np.zeros(0)
    small, basis = _compressed(matrix)
    values, vectors = np.linalg.eig(small)
    leading = vectors[:, values.real.argmax()]
    leading = abs(leading if basis is None else basis @ leading)
    return leading / leading.sum()


def _compressed(matrix: Floats) -> tuple[Floats, Floats | None]:
    """A large matrix of low rank, as over ages, restricted to a basis of its range. The eigenvalues are kept."""
    if len(matrix) > 4 * _LOW_RANK and matrix.any():
        image = matrix @ np.random.default_rng(0).normal(size=(len(matrix), _LOW_RANK))
        basis = np.linalg.qr(image)[0] * matrix.any(1, keepdims=True)
        if abs(matrix - basis @ (basis.T @ matrix)).max() <= 1e-13 * abs(matrix).max():
            return basis.T @ matrix @ basis, basis
    return matrix, None
