"""The projection of the state space onto the axes of a phase portrait, and its inverse."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from kermack.analysis.numerics.conservation import reduce
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.equilibria import Equilibrium
from kermack.arrays import Floats

_ROUNDING = 1e-9


def _conserved_at_start(field: VectorField) -> Floats:
    """Rows of weights: what no flow changes, and populations whose births match their deaths at this size."""
    rows = list(reduce(field, moving=np.arange(len(field.names))).totals)
    for label in np.unique(field.populations):
        members, states = field.populations == label, field.samples(12)
        states[:, members] *= field.start[members].sum() / states[:, members].sum(1, keepdims=True)
        is_kept = (abs(field.rates(states) @ members) <= _ROUNDING * (field.turnover(states) @ members)).all()
        if is_kept and np.linalg.matrix_rank([*rows, members]) > len(rows):
            rows.append(members.astype(float))
    return np.reshape(rows, (-1, len(field.names)))


class Projection:
    """The linear map from states to a few `axes`, on the level set of the conserved totals through the start."""

    def __init__(self, field: VectorField, axes: Sequence[str]) -> None:
        self.field, self.axes = field, tuple(axes)
        self.seen = np.array([[name in field.model.parts(axis) for name in field.names] for axis in axes], float)
        self.totals = _conserved_at_start(field)
        self._constraints = np.vstack([self.seen, self.totals])

    @cached_property
    def dimension(self) -> int:
        """The dimension of the dynamics, without sinks and conserved totals."""
        sinks = self.totals[:, self.field.sinks]
        among_moving = len(self.totals) - (np.linalg.matrix_rank(sinks) if sinks.size else 0)
        return len(self.field.names) - len(self.field.sinks) - int(among_moving)

    @cached_property
    def bounds(self) -> Floats:
        """Weights on the axes and the most that their sum can be, since the other compartments are not negative."""
        rows = []
        is_apart = self.seen.sum(0).max() <= 1
        counts = [total for total in self.totals if (total >= 0).all() and self.field.is_count[total > 0].all()]
        # An axis that sums over groups is held only by their totals together.
        overlapping = ([total for total in counts if total @ row] for row in self.seen if row.sum() > 1)
        joint = [sum(totals) for totals in overlapping if totals]
        for total in np.unique([*counts, *joint], axis=0):
            weights = np.array([total[row > 0].min() for row in self.seen])
            if weights.any():
                rows += [[*part, total @ self.field.start] for part in ([weights] if is_apart else np.diag(weights))]
        return np.reshape(rows, (-1, len(self.axes) + 1))

    @property
    def reach(self) -> Floats:
        """The most that each axis can be."""
        weights, most = self.bounds[:, :-1], self.bounds[:, -1:]
        return np.where(weights * most > 0, most / np.where(weights, weights, 1), np.inf).min(0, initial=np.inf)

    @cached_property
    def is_closed(self) -> bool:
        """Whether the axes form a closed system: they can vary freely, and determine their own rates of change."""
        if np.linalg.matrix_rank(self._constraints) < len(self._constraints):
            return False
        states, unseen = self.field.samples(8), linalg.null_space(self._constraints)
        jacobians = self.seen @ self.field.jacobian(states)
        return bool((abs(jacobians @ unseen) <= _ROUNDING * abs(jacobians).max((1, 2), keepdims=True)).all())

    def rates(self, points: Floats) -> Floats:
        """The vector field of closed axes at a stack of points; NaN outside the bounds."""
        start = self.field.start
        states = start + (points - self.seen @ start) @ linalg.pinv(self._constraints)[:, : len(self.axes)].T
        states = np.where(abs(states) < 1e-13 * self.field.scale, 0.0, states)
        is_within: Any = (points @ self.bounds[:, :-1].T <= self.bounds[:, -1] * (1 + _ROUNDING)).all(1)
        with np.errstate(all="ignore"):
            return np.where(is_within[:, None], self.field.rates(states) @ self.seen.T, np.nan)

    def rim(self, low: Floats, high: Floats, count: int) -> Floats:
        """States that project near the edge of the box from `low` to `high`, or of the region if that is nearer."""
        if len(low) == 2:
            turn = np.linspace(0, 2 * np.pi, count, endpoint=False) + 0.1
            ways = np.column_stack([np.cos(turn), np.sin(turn)])
        else:
            ways = np.random.default_rng(0).normal(size=(count, len(low)))
        ways *= high - low
        middle = low + (high - low) / (len(low) + 1.2)
        walls = np.vstack([np.eye(len(low)), -np.eye(len(low)), self.bounds[:, :-1]])
        room, pace = np.concatenate([high, -low, self.bounds[:, -1]]) - walls @ middle, ways @ walls.T
        far = np.where(pace > 0, room / np.where(pace > 0, pace, 1), np.inf).min(1)
        states = map(self._preimage, middle + 0.98 * far[:, None] * ways)
        return np.array([state for state in states if state is not None])

    def _preimage(self, point: Floats) -> Floats | None:
        """The state that projects nearest to `point`; of several, the most like the start in its infected."""
        from scipy.optimize import nnls

        field = self.field
        penalty = np.full(len(field.names), 1e-3)
        penalty[field.infected] = 1e-1
        wanted = np.concatenate([point, self.totals @ field.start])
        size = abs(self._constraints) @ field.scale
        weight = np.repeat([1e2, 1e6], [len(point), len(self.totals)]) / size
        matrix = np.vstack([self._constraints * field.scale * weight[:, None], np.diag(penalty)])
        target = np.concatenate([wanted * weight, penalty * field.start / field.scale])
        if not field.is_count.all():
            return np.linalg.lstsq(matrix, target)[0] * field.scale
        state = nnls(matrix, target, maxiter=50 * len(penalty))[0] * field.scale
        return state if (abs(self._constraints @ state - wanted) <= 1e-7 * size)[len(point) :].all() else None

    def line_through(self, equilibrium: Equilibrium) -> Floats | None:
        """The projected ends of the straight line of equilibria through this one, if there is one and it is bounded."""
        if equilibrium.dimension != 1 or not np.isfinite(x := self.field.vector(equilibrium.state)).all():
            return None
        field = self.field
        ways = linalg.null_space(np.vstack([field.jacobian(x), self.totals]) * field.scale, 1e-9)
        if ways.shape[1] != 1:
            return None
        way = np.where(abs(ways[:, 0]) > _ROUNDING, ways[:, 0], 0.0) * field.scale
        if not ((way > 0).any() and (way < 0).any()):
            return None
        steps = np.linspace((-x[way > 0] / way[way > 0]).max(), (-x[way < 0] / way[way < 0]).min(), 9)
        states = np.maximum(x + steps[:, None] * way, 0)
        is_steady = abs(field.rates(states)) <= 1e-8 * field.turnover(field.samples(8)).max(0)
        return states[[0, -1]] @ self.seen.T if is_steady.all() else None
