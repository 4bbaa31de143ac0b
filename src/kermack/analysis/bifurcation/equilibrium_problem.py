"""Steady states as equations to continue: each present compartment's rate per head is zero."""

import math
from typing import Any

import numpy as np

from kermack.analysis.bifurcation.problem import ContinuationSetting, Problem, by_real_part
from kermack.analysis.numerics.delay_linearisation import characteristic_roots
from kermack.analysis.numerics.log_coordinates import Face
from kermack.analysis.numerics.steady_states import pace_at
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.next_generation import linearise
from kermack.arrays import Floats
from kermack.errors import ComputationError

LARGE = 100  # compartments
_MOST_ROUNDS = 40
_SAME_SLOPES = 0.01  # a move after which the slopes of a large model are not worked out again


class EquilibriumProblem(Problem):
    accuracy, most_steps = 1e-10, 1500

    def __init__(self, setting: ContinuationSetting, face: Face) -> None:
        super().__init__(setting, face)
        system, is_hurried = setting.space.reduced, setting.is_hurried or face.space.moving.sum() > LARGE
        self.stride, self.widest_turn = (0.7, 0.3) if is_hurried else (0.2, 0.15)
        if face.size > LARGE:
            self.accuracy, self.widest_turn = 1e-8, 0.45
        self._trace = np.zeros(len(face.space.scale))
        self._pace = pace_at(system, system.field.samples(1)[0]) or 1.0
        self._last: tuple[Floats, Floats] | None = None  # where slopes were taken, and those
        self.doubts: set[str] = set()  # why stability could not be judged somewhere

    def on(self, face: Face) -> "EquilibriumProblem":
        return EquilibriumProblem(self.setting, face)

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        setting, there = self.setting, self.setting.axis.nudged(y[-1], 1e-7)
        u, field = y[None, :-1], setting.field(y[-1])
        starts = np.broadcast_to(setting.starts(self.face, np.array([y[-1], there])), (2, len(field.names)))
        misses, beside = self._misses(field, u, starts[0]), self._misses(setting.field(there), u, starts[1])
        if self._last is None or self.face.size <= LARGE or not abs(self._last[0] - y).max() < _SAME_SLOPES:
            self._last = y.copy(), self._slopes(field, u)[0]
        return misses[0], np.column_stack([self._last[1], (beside - misses)[0] / (there - y[-1])])

    def _misses(self, field: VectorField, u: Floats, starts: Floats) -> Floats:
        face, states = self.face, self.face.state(u)
        rates = field.rates(states)
        misses = rates[:, face.present] / face.units(states) + self._pace * face.pull(states, starts)
        misses[rates[:, face.absent].any(axis=1)] = math.nan  # what is taken to be empty is filling
        return misses

    def _slopes(self, field: VectorField, u: Floats) -> Floats:
        face, present, states = self.face, self.face.present, self.face.state(u)
        units = face.units(states)
        slopes = field.jacobian(states)[:, present[:, None], present] * (units[:, None, :] / units[:, :, None])
        slopes[:, range(face.size), range(face.size)] -= field.rates(states)[:, present] / units * ~face.signed
        return slopes + self._pace * face.pull_slopes(states)

    def search(self, positions: Floats, guesses: Floats) -> Floats:
        """The solutions that Newton's method reaches from a stack of states, each at its own position."""
        u, active = self.face.coordinates(guesses), np.arange(len(guesses))
        starts = np.broadcast_to(self.setting.starts(self.face, positions), guesses.shape)
        is_solved = np.zeros(len(u), bool)
        for _ in range(_MOST_ROUNDS):
            field = self.setting.field(positions[active])
            misses, slopes = self._misses(field, u[active], starts[active]), self._slopes(field, u[active])
            sizes = abs(slopes).max(axis=2)
            misses, slopes = misses / sizes, slopes / sizes[..., None]
            is_sound = np.isfinite(misses).all(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
            is_sound[is_sound] = np.linalg.slogdet(slopes[is_sound])[0] != 0
            active, steps = active[is_sound], np.linalg.solve(slopes[is_sound], -misses[is_sound, :, None])[..., 0]
            lengths = abs(steps).max(axis=1)
            u[active] += np.clip(steps, -2.5, 2.5)
            is_solved[active[lengths < 1e-7]] = True
            active = active[(lengths >= 1e-7) & (abs(u[active]) < 60).all(axis=1)]
            if not len(active):
                break
        return np.column_stack([u, positions])[is_solved]

    def _jacobian(self, y: Floats) -> Floats:
        """Of the whole state. The flux between age cells has a slope only at a trace of infection."""
        field, state = self.setting.field(y[-1]), self.state(y)
        if field.model.ages and not self.face.has_infected:
            state = self._trace = linearise(field, np.where(state == 0, self._trace, state))[1]
        return field.jacobian(state)

    def exponents(self, y: Floats) -> Any:
        setting, slopes, absent = self.setting, self._jacobian(y), self.face.absent
        scale = setting.space.scale[setting.space.reduced.free]
        jacobian = setting.space.reduced.restrict(slopes) * scale / scale[:, None]
        if not np.isfinite(jacobian).all():
            # As for I^p with p < 1, where a few cases outgrow every exponential.
            return np.array([math.inf] * bool(np.isposinf(slopes[np.ix_(absent, absent)]).any()), complex)
        try:
            if setting.model.has_delays:
                found = characteristic_roots(setting.model, self.state(y), setting.axis.varied(float(y[-1])))
            else:
                found = np.linalg.eigvals(jacobian)
        except ComputationError as failure:
            self.doubts.add(failure.cause)
            return np.zeros(0, complex)
        return by_real_part(np.delete(found, np.argsort(abs(found))[: self.face.freedom + self.face.idle]))

    def noise(self, y: Floats, exponents: Any) -> float:
        fastest = abs(exponents[np.isfinite(exponents)]).max(initial=0)
        return (1e-9 if self.setting.model.has_delays else 1e-12) * max(fastest, 1e-3 * self._pace)

    def invader(self, y: Floats) -> tuple[float, Floats]:
        absent = self.face.absent
        block = self._jacobian(y)[np.ix_(absent, absent)]
        values, vectors = np.linalg.eig(block)
        # Where what the disease leaves behind never empties, as in a closed epidemic, that zero is not the invader's.
        is_infected = abs(vectors[self.setting.space.infected[absent]]).sum(axis=0) > 1e-12
        nearest = (abs(values) + 1e-7 * self._pace * ~is_infected).argmin()
        return float(abs(values[nearest]) / self._pace), abs(vectors[:, nearest])

    def wave(self, y: Floats, speed: float) -> Any:
        """At a Hopf point: each coordinate's part in the oscillation, as a complex number."""
        values, vectors = np.linalg.eig(self(y)[1][:, :-1])
        return vectors[:, abs(values - 1j * speed).argmin()]
