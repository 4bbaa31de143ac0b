"""Equilibria as a continuation problem, in logarithmic coordinates."""

import math

import numpy as np

from kermack.analysis.continuation.problem import ContinuationSetting, Problem
from kermack.analysis.numerics.characteristic_roots import by_real_part
from kermack.analysis.numerics.delay_linearisation import characteristic_roots
from kermack.analysis.numerics.log_coordinates import Face
from kermack.analysis.numerics.steady_states import fastest_rate
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.next_generation import next_generation
from kermack.arrays import Complexes, Floats
from kermack.errors import ComputationError

LARGE = 100  # compartments
_MOST_ROUNDS = 40
_SAME_JACOBIAN = 0.01  # a move after which the Jacobian of a large model is not worked out again


class EquilibriumProblem(Problem):
    """The equations that each present compartment's rate per head is zero."""

    accuracy, most_steps = 1e-10, 1500

    def __init__(self, setting: ContinuationSetting, face: Face, turns: int = 0) -> None:
        super().__init__(setting, face, turns)
        system, is_coarse = setting.coordinates.reduced, setting.is_coarse or face.ambient.moving.sum() > LARGE
        self.stride, self.widest_turn = (0.7, 0.3) if is_coarse else (0.2, 0.15)
        if face.size > LARGE:
            self.accuracy, self.widest_turn = 1e-8, 0.45
        self._trace = np.zeros(len(face.ambient.scale))
        self._fastest_rate = fastest_rate(system, system.field.samples(1)[0]) or 1.0
        self._last: tuple[Floats, Floats] | None = None  # where the Jacobian was last taken, and its value
        self.doubts: set[str] = set()  # why stability could not be judged somewhere

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        setting, there = self.setting, self.setting.axis.nudged(y[-1], 1e-7)
        u, field = y[None, :-1], setting.field(y[-1])
        starts = np.broadcast_to(setting.starts(self.face, np.array([y[-1], there])), (2, len(field.names)))
        residuals, beside = self._residuals(field, u, starts[0]), self._residuals(setting.field(there), u, starts[1])
        if self._last is None or self.face.size <= LARGE or not abs(self._last[0] - y).max() < _SAME_JACOBIAN:
            self._last = y.copy(), self._log_jacobian(field, u)[0]
        return residuals[0], np.column_stack([self._last[1], (beside - residuals)[0] / (there - y[-1])])

    def _residuals(self, field: VectorField, u: Floats, starts: Floats) -> Floats:
        face, states = self.face, self.face.state(u)
        rates = field.rates(states)
        residuals = rates[:, face.present] / face.units(states) + self._fastest_rate * face.penalty(states, starts)
        residuals[rates[:, face.absent].any(axis=1)] = math.nan  # what is taken to be empty is filling
        return residuals

    def _log_jacobian(self, field: VectorField, u: Floats) -> Floats:
        """The Jacobian of the residuals in the coordinates `u`."""
        face, present, states = self.face, self.face.present, self.face.state(u)
        units = face.units(states)
        jacobian = field.jacobian(states)[:, present[:, None], present] * (units[:, None, :] / units[:, :, None])
        jacobian[:, range(face.size), range(face.size)] -= field.rates(states)[:, present] / units * ~face.signed
        return jacobian + self._fastest_rate * face.penalty_jacobian(states)

    def search(self, positions: Floats, guesses: Floats) -> Floats:
        """The solutions that Newton's method reaches from a stack of states, each at its own position."""
        u, active = self.face.coordinates(guesses), np.arange(len(guesses))
        starts = np.broadcast_to(self.setting.starts(self.face, positions), guesses.shape)
        is_solved = np.zeros(len(u), bool)
        for _ in range(_MOST_ROUNDS):
            field = self.setting.field(positions[active])
            residuals = self._residuals(field, u[active], starts[active])
            jacobian = self._log_jacobian(field, u[active])
            sizes = abs(jacobian).max(axis=2)
            residuals, jacobian = residuals / sizes, jacobian / sizes[..., None]
            is_sound = np.isfinite(residuals).all(axis=1) & np.isfinite(jacobian).all(axis=(1, 2))
            is_sound[is_sound] = np.linalg.slogdet(jacobian[is_sound])[0] != 0
            active, steps = active[is_sound], np.linalg.solve(jacobian[is_sound], -residuals[is_sound, :, None])[..., 0]
            lengths = abs(steps).max(axis=1)
            u[active] += np.clip(steps, -2.5, 2.5)
            is_solved[active[lengths < 1e-7]] = True
            active = active[(lengths >= 1e-7) & (abs(u[active]) < 60).all(axis=1)]
            if not len(active):
                break
        return np.column_stack([u, positions])[is_solved]

    def _jacobian(self, y: Floats) -> Floats:
        """The Jacobian of the whole state. Between age cells it exists only at a trace of infection."""
        field, state = self.setting.field(y[-1]), self.state(y)
        if field.tolerances.trace and not self.face.has_infected:
            state = self._trace = next_generation(field, np.where(state == 0, self._trace, state)).state
        return field.jacobian(state)

    def exponents(self, y: Floats) -> Complexes:
        setting, jacobian, absent = self.setting, self._jacobian(y), self.face.absent
        scale = setting.coordinates.scale[setting.coordinates.reduced.free]
        reduced = setting.coordinates.reduced.restrict(jacobian) * scale / scale[:, None]
        if not np.isfinite(reduced).all():
            # As for I^p with p < 1, where a few cases outgrow every exponential.
            return np.array([math.inf] if np.isposinf(jacobian[np.ix_(absent, absent)]).any() else [], complex)
        try:
            if setting.model.has_delays:
                found = characteristic_roots(setting.model, self.state(y), setting.axis.varied(float(y[-1])))
            else:
                found = np.linalg.eigvals(reduced)
        except ComputationError as failure:
            self.doubts.add(failure.cause)
            return np.zeros(0, complex)
        zeros = np.argsort(abs(found))[: self.face.continuum_dimension + self.face.neutral_directions]
        return by_real_part(np.delete(found, zeros))

    def noise(self, y: Floats, exponents: Complexes) -> float:
        fastest = abs(exponents[np.isfinite(exponents)]).max(initial=0)
        return (1e-9 if self.setting.model.has_delays else 1e-12) * max(fastest, 1e-3 * self._fastest_rate)

    def transverse_mode(self, y: Floats) -> tuple[float, Floats]:
        absent = self.face.absent
        block = self._jacobian(y)[np.ix_(absent, absent)]
        values, vectors = np.linalg.eig(block)
        # Where what the disease leaves behind never empties, as in a closed epidemic, that zero is not the mode sought.
        is_infected = abs(vectors[self.setting.coordinates.infected[absent]]).sum(axis=0) > 1e-12
        nearest = (abs(values) + 1e-7 * self._fastest_rate * ~is_infected).argmin()
        return float(abs(values[nearest]) / self._fastest_rate), abs(vectors[:, nearest])
