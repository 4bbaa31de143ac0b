"""The next-generation matrix as numbers (Diekmann and others 1990; van den Driessche and Watmough 2002)."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.r0 import R0Obstacle
from kermack.arrays import Floats, Indices, Mask
from kermack.graphs import reachable
from kermack.model import Model, memoised

_NO_THRESHOLD = (
    "there is no threshold: the fewer the cases, the more each one causes, without limit, so the disease never dies out"
)
_INFINITE = "it is infinite: an infection never ends for good, so each case goes on causing others"
_NEGATIVE = "a rate is negative near the disease-free state, so the cases that one case causes cannot be counted"
_LOW_RANK = 16


class NoR0(Exception):
    """There is no R0. The arguments are an `R0Obstacle`, and the words that complete "There is no R0, because"."""


@dataclass(frozen=True, eq=False)
class NextGenerationMatrix:
    """F V⁻¹, where F is the rate of new infections and V that of all other change in the infected: x' = (F - V) x."""

    F: Floats
    V: Floats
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
        if np.isposinf(F).any():
            raise NoR0(R0Obstacle.NO_THRESHOLD, _NO_THRESHOLD)
        if not (np.isfinite(F).all() and np.isfinite(V).all()):
            raise NoR0(R0Obstacle.NOT_COMPUTABLE, "the rates have no slope at the disease-free state")
        if np.isnan(times := sojourn_times(V, arrivals, self.undershoot)).any():
            # A compartment that nobody leaves does no harm if no case passes through it on the way to causing another.
            times, kept = np.zeros_like(times), sorted(_downstream(V, F.any(1)) & _downstream(V.T, F.any(0)))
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


def next_generation(field: VectorField, state: Floats) -> NextGenerationMatrix:
    """The next-generation matrix at a disease-free state.

    Where the rates have no derivative at 0, as between age cells, it is taken at a trace of infection instead, whose
    profile is refined until it is that of a typical case.
    """

    def at(x: Floats) -> NextGenerationMatrix:
        F, V, is_feeder = linearised_infection(field, x)
        feeders = tuple(field.names[i] for i in np.flatnonzero(is_feeder))
        return NextGenerationMatrix(F=F, V=V, state=x, feeders=feeders, undershoot=field.tolerances.undershoot)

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


def linearised_infection(field: VectorField, x: Floats) -> tuple[Floats, Floats, Mask]:
    """F and V in a state or a stack of states, and a mask of the uninfected compartments on which they depend."""
    jacobian, infected = field.jacobian(x, _split(field)), field.infected
    sizes = np.nan_to_num(abs(jacobian), posinf=0).max(-2, initial=0)
    is_feeder = sizes > 1e-14 * sizes.max(-1, keepdims=True, initial=0)
    is_feeder[..., infected] = False
    return jacobian[..., : len(infected), infected], -jacobian[..., len(infected) :, infected], is_feeder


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
    eigenvalues = np.linalg.eigvals(np.nan_to_num(K))
    radius = abs(eigenvalues).max(-1, initial=0)
    is_perron = np.isfinite(K).all((-2, -1)) & (eigenvalues.real.max(-1, initial=0) >= radius * (1 - 1e-6))
    return np.where(is_perron, np.where(abs(radius - 1) < 1e-14, 1.0, radius), np.nan)


def stacked_spectral_radius(F: Floats, V: Floats) -> Floats:
    """The spectral radius of F V⁻¹ for stacks of both. NaN where it takes the care of a `NextGenerationMatrix`."""
    entries = np.flatnonzero(F.any((0, 2)))
    return spectral_radius(F[:, entries] @ sojourn_times(V, np.eye(V.shape[-1])[:, entries]))


def effective_r(field: VectorField, states: Floats, at_dfe: NextGenerationMatrix | None) -> Floats:
    """The effective reproduction number in each of a stack of states; NaN where there is none.

    Each flow of infection is attributed to the infected in proportion to its derivatives, with divisors such as N held
    constant. So F x is the true rate of new infections, however many are infected. An exit counts at its rate per head,
    and not at its derivative, which is twice that where cases crowd each other out.

    With age cells, V is that of `at_dfe`: their flux is linear only about a smooth profile, which a run need not have.
    """
    model, infected = field.model, field.infected
    rows: dict[str | None, int] = {name: i for i, name in enumerate(model.infected)}
    new, count = list(model.new_infections), len(infected)
    x, healthy = states.copy(), states.copy()
    x[:, infected] = np.maximum(x[:, infected], 1e-20 * field.scale[infected])
    healthy[:, infected] = 0
    picked = sparse.eye_array(len(model.flows), format="csr")[new]
    exits = [i for i, flow in enumerate(model.flows) if flow.source in rows and flow.source in flow.rate.names]
    sources = np.array([rows[model.flows[i].source] for i in exits], np.intp)
    rest = _split(field)[count:]
    leaving, rest = rest[:, exits], rest.multiply(~np.isin(np.arange(len(model.flows)), exits))
    both = field.jacobian(x, sparse.vstack([picked, rest], "csr"), hold_divisors=True)[..., infected]
    gradients, others, flows = both[:, : len(new)], -both[:, len(new) :], field.flows(x)
    leaving = leaving.tocoo()
    per_head = (flows[:, exits] / x[:, infected[sources]])[:, leaving.col]
    np.subtract.at(others, (np.arange(len(x))[:, None], leaving.row, sources[leaving.col]), leaving.data * per_head)
    with np.errstate(all="ignore"):
        if (is_unattributable := (gradients < 0).any(2, keepdims=True) | ~gradients.any(2, keepdims=True)).any():
            gradients = np.where(is_unattributable, field.jacobian(healthy, picked)[..., infected], gradients)
        explained = (gradients * x[:, None, infected]).sum(2)
        gradients = gradients * np.where(explained != 0, flows[:, new] / explained, 0)[..., None]
    arrivals = arrivals_of(model)[:, new]
    values = np.full(len(x), np.nan)
    if count <= 4 * _LOW_RANK and not field.tolerances.trace:  # small matrices go at once, and the awkward ones alone
        with np.errstate(all="ignore"):
            values = stacked_spectral_radius(arrivals.toarray() @ gradients, others)
    for i in np.flatnonzero(np.isnan(values)):
        with suppress(NoR0):
            F, own = arrivals @ gradients[i], at_dfe.V if at_dfe and field.tolerances.trace else others[i]
            values[i] = NextGenerationMatrix(F, own, x[i], undershoot=field.tolerances.undershoot).spectral_radius
    return values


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


def _split(field: VectorField) -> Any:
    """Weights on the flows: first the new infections of each infected compartment, then all its other change."""

    def weights(model: Model) -> Any:
        arrivals = arrivals_of(model)
        mixing = sparse.vstack([arrivals, field.stoichiometry[field.infected] - arrivals], "csr")
        mixing.eliminate_zeros()
        return mixing

    return memoised(field.model, "analysis.split", weights)


def _downstream(V: Floats, is_start: Mask | np.bool_) -> set[int]:
    """The compartments that can be reached from the marked ones, where V[i, j] leads from j to i."""
    successors = {j: np.flatnonzero(column).tolist() for j, column in enumerate(V.T)}
    return reachable(np.flatnonzero(is_start).tolist(), successors)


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
