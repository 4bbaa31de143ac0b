"""The next-generation matrix as numbers (Diekmann and others 1990; van den Driessche and Watmough 2002)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kermack.analysis.numerics.vector_field import VectorField
from kermack.arrays import Floats, Indices
from kermack.model import Model, memoised

NO_THRESHOLD = (
    "there is no threshold: the fewer the cases, the more each one causes, without limit, so the disease never dies out"
)
INFINITE = "it is infinite: an infection never ends for good, so each case goes on causing others"
_NEGATIVE = "a rate is negative near the disease-free state, so the cases that one case causes cannot be counted"
_NO_SLOPE = "the rates have no slope at the disease-free state"
_TRACE = 1e-30
_LOW_RANK = 16


class NoR0(Exception):
    """The message completes "There is no R0, because ..."."""


@dataclass(frozen=True, eq=False)
class NextGenerationMatrix:
    """Among the infected, F is the rate of new infections and V that of all other change: x' = (F - V) x."""

    F: Floats
    V: Floats
    feeders: tuple[str, ...] = ()  # other compartments whose people turn into cases with no case about
    slack: float = 0.0  # how far below zero a lifetime may dip, against the longest, and still count as finite

    @cached_property
    def entries(self) -> Indices:
        """Where new cases arrive."""
        return np.flatnonzero(self.F.any(1))

    @cached_property
    def stays(self) -> Floats:
        """Entry (i, j) is the time that a newcomer to the entry j spends in i."""
        V, stays = self.V, np.zeros((len(self.V), len(self.entries)))
        if not np.isfinite(self.F).all() or not np.isfinite(V).all():
            raise NoR0(NO_THRESHOLD if np.isposinf(self.F).any() else _NO_SLOPE)
        solved = _solve_if_leaky(V, np.eye(len(V))[:, self.entries], self.slack)
        if solved is not None:
            return solved
        # A compartment that nobody leaves does no harm if no case passes through it on the way to causing another.
        matters = _reached(V != 0, self.F.any(1)) & _reached(V.T != 0, self.F.any(0))
        solved = _solve_if_leaky(V[np.ix_(matters, matters)], np.eye(len(V))[np.ix_(matters, self.entries)], self.slack)
        if solved is None:
            raise NoR0(INFINITE)
        stays[matters] = solved
        return stays

    @cached_property
    def matrix(self) -> Floats:
        """Entry (i, j) is the new cases in the entry i that one newcomer to the entry j causes."""
        return self.F[self.entries] @ self.stays

    @cached_property
    def _spectrum(self) -> Any:
        return np.linalg.eigvals(_compressed(self.matrix)[0])

    @cached_property
    def radius(self) -> float:
        radius = float(abs(self._spectrum).max(initial=0))
        if radius and self._spectrum.real.max() < radius * (1 - 1e-6):
            raise NoR0(_NEGATIVE)
        return 1.0 if abs(radius - 1) < 1e-14 else radius

    @property
    def cycle(self) -> int:
        """The generations after which infection is back in the kind of host where it began: 2 with a vector."""
        outermost = self._spectrum[abs(self._spectrum) > self.radius * (1 - 1e-9)]
        return max(1, len(np.unique(np.round(outermost / abs(outermost), 5))))

    @cached_property
    def occupancy(self) -> Floats:
        """The time that a typical case spends in each compartment."""
        return self.stays @ _leading(self.matrix)

    @property
    def shares(self) -> Floats:
        """The part of the radius that is owed to infection by each compartment."""
        shares = _leading(self.matrix.T) @ self.F[self.entries] * self.occupancy
        return shares * self.radius / shares.sum() if shares.sum() > 0 else np.zeros(len(self.F))

    @property
    def growth_rate(self) -> float | None:
        if not np.isfinite(change := self.F - self.V).all():
            return None
        rate = float(np.linalg.eigvals(change).real.max())
        return 0.0 if abs(rate) < 1e-13 * abs(np.diag(self.V)).max() else rate


def linearise(field: VectorField, state: Floats) -> tuple[NextGenerationMatrix, Floats]:
    """At a disease-free state. Also gives the state at which the slopes were taken.

    The flux between age cells has no slope where they are empty. It is taken at a trace of infection instead, whose
    profile is refined until it is that of a typical case.
    """
    if not field.model.ages:
        return _linearised(field, state), state
    trace = _TRACE * field.scale
    state, radius = np.where(state == 0, trace, state), np.inf
    for _ in range(8):
        found = _linearised(field, state)
        try:
            if not found.radius or abs(found.radius - radius) < 1e-9 * radius:
                break
        except NoR0:
            break
        radius, profile = found.radius, abs(found.occupancy)
        state[field.infected] = trace.max() * np.maximum(profile / profile.max(), 1e-100)
    return found, state


def _linearised(field: VectorField, state: Floats) -> NextGenerationMatrix:
    slopes, count = field.jacobian(state, split(field)), len(field.infected)
    feeders = tuple(field.names[i] for i in np.flatnonzero(is_feeding(field, slopes)))
    return NextGenerationMatrix(slopes[:count, field.infected], -slopes[count:, field.infected], feeders, _slack(field))


def is_feeding(field: VectorField, slopes: Floats) -> Any:
    """For each compartment, whether it is not among the infected, and yet the `split` slopes depend on it."""
    sizes = np.nan_to_num(abs(slopes), posinf=0).max(-2, initial=0)
    is_felt = sizes > 1e-14 * sizes.max(-1, keepdims=True, initial=0)
    return is_felt & ~np.isin(np.arange(len(field.names)), field.infected)


def effective(field: VectorField, states: Floats, V: Floats | None = None) -> Floats:
    """R in each of a stack of states: the cases that one case would cause if all stayed as it is. NaN for none.

    Each flow of infection is laid at the door of the infected in proportion to its slopes, with divisors such as N
    held still. So F x is the true rate of new infections, however many are infected. A way out counts at its rate per
    head, and not at its slope, which is twice that where cases crowd each other out.
    """
    model, infected = field.model, field.infected
    new, count = list(model.new_infections), len(infected)
    x, healthy = states.copy(), states.copy()
    x[:, infected] = np.maximum(x[:, infected], 1e-20 * field.scale[infected])
    healthy[:, infected] = 0
    picked = sparse.eye_array(len(model.flows), format="csr")[new]
    exits, sources = _exits(field)
    rest = split(field)[count:]
    leaving, rest = rest[:, exits], rest.multiply(~np.isin(np.arange(len(model.flows)), exits))
    both = field.jacobian(x, sparse.vstack([picked, rest], "csr"), hold_divisors=True)[..., infected]
    slopes, others, flows = both[:, : len(new)], -both[:, len(new) :], field.flows(x)
    leaving = leaving.tocoo()
    per_head = (flows[:, exits] / x[:, infected[sources]])[:, leaving.col]
    np.subtract.at(others, (np.arange(len(x))[:, None], leaving.row, sources[leaving.col]), leaving.data * per_head)
    with np.errstate(all="ignore"):
        if (is_blurred := (slopes < 0).any(2, keepdims=True) | ~slopes.any(2, keepdims=True)).any():
            slopes = np.where(is_blurred, field.jacobian(healthy, picked)[..., infected], slopes)
        explained = (slopes * x[:, None, infected]).sum(2)
        slopes = slopes * np.where(explained != 0, flows[:, new] / explained, 0)[..., None]
    arrivals = _arrivals(model)[:, new]
    values = np.full(len(x), np.nan)
    for i in range(len(x)):
        try:
            values[i] = NextGenerationMatrix(
                arrivals @ slopes[i], others[i] if V is None else V, slack=_slack(field)
            ).radius
        except NoR0:
            continue
    return values


def _exits(field: VectorField) -> tuple[Indices, Indices]:
    """The flows out of an infected compartment that depend on it, and its place among the infected."""
    rows = {name: i for i, name in enumerate(field.model.infected)}
    found = [
        (i, rows[f.source]) for i, f in enumerate(field.model.flows) if f.source in rows and f.source in f.rate.names
    ]
    exits, sources = np.array(found, np.intp).reshape(-1, 2).T
    return exits, sources


def is_proportional(field: VectorField, free: Floats) -> bool:
    """Whether the infections that a few cases cause fall in proportion as the susceptible are made immune.

    They must be of degree one in the uninfected, but for a divisor that counts everyone.
    """
    x, is_healthy = free.copy(), ~np.isin(np.arange(len(free)), field.infected)
    x[field.infected] = np.maximum(x[field.infected], 1e-20 * field.scale[field.infected])
    arrivals = _arrivals(field.model)
    new = arrivals @ field.flows(x)
    slopes = [np.nan_to_num(field.jacobian(x, arrivals, hold)) for hold in (True, False)]
    held, whole = ((each @ (x * is_healthy))[new > 0] / new[new > 0] for each in slopes)
    is_whole = np.isclose(whole, 0, atol=1e-6) | np.isclose(whole, 1, atol=1e-6)
    are_eliminated = not any(field.model.flows[i].source for i in field.model.new_infections) and np.allclose(held, 0)
    return bool(is_whole.all() and (np.allclose(held, 1, atol=1e-6) or are_eliminated))


def irreducible_blocks(matrix: Any) -> list[Indices]:
    """The sets of rows that all bear on one another. A matrix has the eigenvalues of these blocks."""
    reach = (matrix != 0) | np.eye(len(matrix), dtype=bool)
    for _ in range(len(matrix).bit_length()):
        reach = reach.astype(np.float32) @ reach > 0
    return [np.array(block) for block in dict.fromkeys(tuple(np.flatnonzero(row)) for row in reach & reach.T)]


def nonzero_eigenvalues(matrix: Floats) -> Any:
    values = np.linalg.eigvals(matrix)
    return values[abs(values) > 1e-7 * abs(values).max(initial=0)]


def closed_form_obstacle(matrix: Floats) -> str:
    """Why the spectral radius has no formula, or nothing where it has one."""
    for block in irreducible_blocks(matrix):
        sizes = abs(nonzero_eigenvalues(matrix[np.ix_(block, block)]))
        if len(sizes) > 2 and not np.allclose(sizes, sizes[0], rtol=1e-9, atol=0):
            return f"it is the largest eigenvalue of a {len(block)} by {len(block)} matrix of rank {len(sizes)}"
    return ""


def _arrivals(model: Model) -> Any:
    rows = {name: i for i, name in enumerate(model.infected)}
    new = [i for i in model.new_infections if model.flows[i].target in rows]
    where = np.array([rows[model.flows[i].target or ""] for i in new], int), np.array(new, int)
    return sparse.csr_array((np.ones(len(new)), where), shape=(len(rows), len(model.flows)))


def split(field: VectorField) -> Any:
    """Weights on the flows: first the new infections of each infected compartment, then all its other change."""

    def weights(model: Model) -> Any:
        arrivals = _arrivals(model)
        mixing = sparse.vstack([arrivals, field.stoichiometry[field.infected] - arrivals], "csr")
        mixing.eliminate_zeros()
        return mixing

    return memoised(field.model, "analysis.split", weights)


def _slack(field: VectorField) -> float:
    """The flux between age cells is of third order, which makes V not quite an M-matrix."""
    return 0.05 if field.model.ages else 0.0


def _solve_if_leaky(V: Floats, right: Floats, slack: float) -> Floats | None:
    """V⁻¹ right, if everyone leaves in a finite time: exactly when V⁻¹ 1 is positive, for an M-matrix."""
    leaving = np.diag(V)
    if (leaving <= 0).all() and len(V):
        return None
    try:
        solved = np.linalg.solve(V, np.column_stack([np.ones(len(V)), right]))
    except np.linalg.LinAlgError:
        return None
    is_distinct = abs(V) @ abs(solved[:, 0]) < 1e13  # from a singular matrix, beyond rounding
    return (
        np.asarray(solved[:, 1:], float)
        if (solved[:, 0] > -slack * solved[:, 0].max(initial=0)).all() and is_distinct.all()
        else None
    )


def _reached(steps: Any, reached: Any) -> Any:
    while ((further := reached | steps[:, reached].any(1)) != reached).any():
        reached = further
    return reached


def _leading(matrix: Floats) -> Floats:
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
