"""Logarithmic coordinates on each face of the non-negative orthant, for continuation."""

from functools import cached_property

import numpy as np
from scipy import linalg

from kermack.analysis.numerics.conservation import reduce
from kermack.analysis.numerics.vector_field import VectorField
from kermack.arrays import Floats, Indices
from kermack.expressions import Name, number, substitute, subtract
from kermack.model import Assignment, Flow, Model, Parameter, transformed
from kermack.model.transforms.without_delays import without_delays

FEW = 1e-100  # a share of infected so small that the dynamics are linear in it
_CLOCK = "<clock>"


class LogCoordinates:
    """The state space of a model. `moving` leaves out the sinks, and each row of `totals` is a conservation law.

    `population` marks the first host, and `cases` its infected. With a `period`, only totals that are conserved at all
    times and by every pulse count.
    """

    def __init__(self, model: Model, period: float | None = None) -> None:
        model = without_delays(model)
        field, size = VectorField(model), len(model.compartments)
        self.reduced = reduce(VectorField(_at_all_times(model, period)) if period else field)
        totals = self.reduced.totals[:, :size]
        self.totals, self.scale = totals[totals.any(axis=1)], field.scale
        self.moving = np.isin(np.arange(size), self.reduced.moving)
        self.infected, self.signed = np.isin(model.compartments, model.infected), ~field.is_count
        self.cases = np.isin(model.compartments, model.first_host.infected)
        self.population = np.isin(model.compartments, model.first_host.compartments)

    def face(self, state: Floats, least: float = 0.0) -> "Face":
        """The face on which those compartments are empty that hold no more than the share `least` in `state`."""
        return Face(self, np.flatnonzero(self.moving & (self.signed | (state > least * self.scale))))

    def share_infected(self, states: Floats) -> Floats:
        """The infected compartments' shares of their populations, added up."""
        return (states / self.scale)[..., self.infected].sum(axis=-1)

    def on_level(self, states: Floats, starts: Floats) -> Floats:
        """Each state with its compartments scaled so that it has the totals of its start."""
        for _ in range(30 if len(self.totals) else 0):
            gaps = (starts - states) @ self.totals.T
            jacobians = np.einsum("ai,ri,bi->rab", self.totals, states, self.totals)
            logs = np.einsum("rab,rb->ra", np.linalg.pinv(jacobians), gaps) @ self.totals
            states = states * np.exp(np.clip(logs, -1, 1))
            if np.abs(logs).max() < 1e-13:
                break
        return states


def _at_all_times(model: Model, period: float) -> Model:
    """An autonomous stand-in, in which time is a compartment and pulses are flows."""
    pulses = [
        Flow(None, action.target, subtract(action.value, Name(action.target)))
        if isinstance(action, Assignment)
        else action
        for event in model.events
        for action in event.actions
        if not isinstance(action, Assignment) or action.target in model.compartments
    ]
    clock = {"t": Name(_CLOCK)}
    # An event may raise a parameter from 0, so none that it sets can be taken at its word.
    raised = {name: Parameter(number(0.37 + 1.1 * abs(model.values[name]))) for name in model.event_parameters}
    return transformed(
        model,
        compartments=(*model.compartments, _CLOCK),
        starts={**model.starts, _CLOCK: Parameter(number(1000 * period))},
        flows=tuple(Flow(f.source, f.target, substitute(f.rate, clock)) for f in (*model.flows, *pulses)),
        definitions={name: substitute(expr, clock) for name, expr in model.definitions.items()},
        parameters={**model.parameters, **raised},
        events=(),
    )


class Face:
    """The states in which only the compartments `present` hold anyone. Coordinates are logarithms of their shares."""

    def __init__(self, ambient: LogCoordinates, present: Indices) -> None:
        self.ambient, self.present, self.size = ambient, present, len(present)
        self.absent = np.setdiff1d(np.flatnonzero(ambient.moving), present)
        self.key, self.has_infected = tuple(present.tolist()), bool(ambient.infected[present].any())
        self._scale, self.signed = ambient.scale[present], ambient.signed[present]

    @cached_property
    def totals(self) -> Floats:
        """Independent conservation laws on this face, enough to single out a steady state."""
        return self._own if self.continuum_dimension else self._shared

    @cached_property
    def continuum_dimension(self) -> int:
        """The dimension of the continuum to which a steady state here belongs, as in a closed epidemic."""
        return len(self._own) - len(self._shared)

    @cached_property
    def neutral_directions(self) -> int:
        """The number of zero eigenvalues of absent, uninfected compartments that never empty, as the immune may not."""
        left, field = self.absent[~self.ambient.infected[self.absent]], self.ambient.reduced.field
        if self.has_infected or not len(left):
            return 0
        state = field.samples(1)[0]
        state[self.absent] = 0
        return len(left) - int(np.linalg.matrix_rank(np.nan_to_num(field.jacobian(state)[np.ix_(left, left)])))

    @property
    def is_neutral(self) -> bool:
        """Whether every steady state here has a zero eigenvalue that no conservation law of the model explains."""
        return bool(self.continuum_dimension or self.neutral_directions)

    @cached_property
    def _shared(self) -> Floats:
        """Those of the model's conservation laws that are independent on this face."""
        weights = self.ambient.totals[:, self.present]
        if not weights.size:
            return self.ambient.totals[:0]
        return self.ambient.totals[linalg.qr(weights.T, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(weights)]]

    @cached_property
    def _own(self) -> Floats:
        """The totals conserved while nothing else is present, which may be more than are conserved everywhere."""
        if not len(self.absent):
            return self.ambient.totals
        field, size = self.ambient.reduced.field, len(self.ambient.scale)
        base = field.start.copy()
        base[self.absent] = 0
        totals = reduce(field, base, np.append(self.present, np.arange(size, len(base)))).totals[:, :size]
        return totals[totals.any(axis=1)]

    def coordinates(self, states: Floats) -> Floats:
        shares = states[..., self.present] / self._scale
        with np.errstate(all="ignore"):
            return np.where(self.signed, shares, np.log(shares))

    def state(self, u: Floats) -> Floats:
        states = np.zeros((*u.shape[:-1], len(self.ambient.scale)))
        states[..., self.present] = self._scale * np.where(self.signed, u, np.exp(np.minimum(u, 600)))
        return states

    def units(self, states: Floats) -> Floats:
        """What a unit step in each coordinate amounts to."""
        return np.where(self.signed, self._scale, states[..., self.present])

    def penalty(self, states: Floats, starts: Floats) -> Floats:
        """A term that draws a stack of states to the totals of their starts.

        A conserved total makes one equation redundant. With this term added the equations are independent, and hold
        just where they held before and the totals are right.
        """
        return (starts - states) @ self._penalty_matrix

    def penalty_jacobian(self, states: Floats) -> Floats:
        return -self._penalty_matrix[self.present].T * self.units(states)[:, None, :]

    @cached_property
    def _penalty_matrix(self) -> Floats:
        weights = self.totals[:, self.present]
        return self.totals.T @ (weights.T / (abs(weights) @ self._scale) / abs(weights).max(axis=1, initial=0)).T

    def level(self, state: Floats, *also_across: Floats) -> Floats:
        """An orthonormal basis, as columns, of the steps that change no total and are orthogonal to `also_across`."""
        rows = np.vstack([self.totals[:, self.present] * self.units(state), *also_across])
        return np.linalg.qr(rows.T, mode="complete")[0][:, len(rows) :]
