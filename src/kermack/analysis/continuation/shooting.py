"""Periodic orbits by shooting: a state that one period brings back, and its Floquet multipliers."""

import math
from typing import Any

import numpy as np

from kermack.analysis.continuation.problem import ContinuationSetting, Problem
from kermack.analysis.numerics.characteristic_roots import by_real_part
from kermack.analysis.numerics.log_coordinates import FEW, Face
from kermack.arrays import Complexes, Floats, Mask

MOST_COMPARTMENTS = 60
_NUDGE = 2e-5  # of a logarithm, for central differences between runs side by side
_RTOL = 1e-9
_ROWS = 128  # to a turn, where the course of a cycle is wanted


class Shooting(Problem):
    """The equations of a periodic orbit by single shooting, with derivatives by central differences.

    In a forced model the cycle lasts `turns` periods, and starts when they do. Otherwise the logarithm of its period is
    one more unknown, and the phase condition is that it starts at a peak of the infected.
    """

    accuracy, most_steps, stride, widest_turn = 1e-6, 200, 0.4, 0.28

    def __init__(self, setting: ContinuationSetting, face: Face, turns: int) -> None:
        super().__init__(setting, face, turns)
        self.is_forced = setting.period is not None
        self._known: dict[bytes, tuple[Floats, Floats]] = {}
        self._last: tuple[Floats, Floats, Floats] | None = None
        self._multipliers: dict[bytes, Complexes] = {}
        self._gain = 1.0

    def period(self, y: Floats) -> Any:
        if self.is_forced:
            return self.turns * self.setting.period_at(self.setting.axis.value(y[..., -1]))
        return np.exp(y[..., -2])

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        face, size, count = self.face, self.face.size, len(y)
        # Close to a saddle, a small step at the start is a great one by the end.
        nudge = float(np.clip(10 * _NUDGE / self._gain, 1e-9, _NUDGE))
        steps = nudge * np.eye(count)
        ys = np.vstack([y, y + steps[:-1], y - steps[:-1], y])
        ys[-1, -1] = self.setting.axis.nudged(y[-1], nudge / 20)
        states = self.state(ys)
        course = self._run(states, ys, [0.5, 1.0])
        halfway, ends = face.coordinates(course[:, 0]), face.coordinates(course[:, 1])
        if course[0, 1, face.absent].any():
            ends[:] = math.nan
        residuals = ends - ys[:, :size] + face.penalty(states, self.setting.starts(face, ys[:, -1]))
        if not self.is_forced:
            field, weights = self.setting.field(ys[:, -1]), self.phase_weights
            phase = field.rates(states) @ weights / (states @ weights) * self.period(ys)
            residuals = np.column_stack([residuals, phase])
        central = (residuals[1:count] - residuals[count:-1]).T / (2 * nudge)
        monodromy = (ends[1 : size + 1] - ends[count : count + size]).T / (2 * nudge)
        self._last = y.copy(), monodromy, halfway[0] - y[:size]
        if np.isfinite(monodromy).all():
            self._gain = max(1.0, abs(monodromy).max(initial=0))
        return residuals[0], np.column_stack([central, (residuals[-1] - residuals[0]) / (ys[-1, -1] - y[-1])])

    @property
    def phase_weights(self) -> Floats:
        """The weights of the sum of compartments that peaks at the start of an unforced cycle."""
        coordinates = self.setting.coordinates
        if self.face.has_infected:
            return coordinates.infected.astype(float)
        return np.eye(1, len(coordinates.scale), self.face.present[0])[0]

    def _run(self, states: Floats, ys: Floats, shares: Any) -> Floats:
        """The states at those shares of the whole cycle."""
        period, varied = self.period(ys) / self.turns, self.setting.axis.varied(ys[..., -1])
        return self.setting.period_map(states, np.multiply(shares, self.turns), period, varied, _RTOL)

    def _linear(self, y: Floats) -> tuple[Floats, Floats]:
        """The monodromy matrix and `halfway`. Newton's method has mostly just found them."""
        if (key := y.tobytes()) not in self._known:
            if self._last is None or abs(self._last[0] - y).max() * self._gain > 10 * self.accuracy:
                with np.errstate(all="ignore"):
                    self(y)
            assert self._last is not None
            self._known[key] = self._last[1:]
        return self._known[key]

    def halfway(self, y: Floats) -> Floats:
        """How far half the cycle carries the state. It passes through 0 where a cycle is born of a shorter one."""
        return self._linear(y)[1]

    def _tangential(self, y: Floats) -> tuple[Floats, Floats]:
        """The monodromy matrix within the face, without the totals and the direction of motion, and its basis."""
        state, face = self.state(y), self.face
        motion = [] if self.is_forced else [self.setting.field(y[-1]).rates(state)[face.present] / face.units(state)]
        basis = face.level(state, *motion)
        return basis.T @ self._linear(y)[0] @ basis, basis

    def _transverse(self, y: Floats) -> Floats:
        """The monodromy matrix of the absent compartments."""
        absent, coordinates = self.face.absent, self.setting.coordinates
        if not len(absent):
            return np.zeros((0, 0))
        # Only the infected are followed to a relative accuracy.
        few = np.where(coordinates.infected, FEW, 1e-7)[absent] * coordinates.scale[absent]
        states = np.tile(self.state(y), (max(2, len(absent)), 1))
        states[range(len(absent)), absent] = few
        ends = self._run(states, y, [1.0])[: len(absent), 0]
        across, moved = ends[:, absent].T / few, self.face.coordinates(ends) - y[: self.face.size]
        # A few that cause a whole epidemic within the cycle have grown by more than can be measured.
        is_huge = (abs(moved) > 1e-2).any(axis=1)
        return np.where(is_huge, coordinates.infected[absent, None] / FEW, across)

    def multipliers(self, y: Floats, without: Mask | None = None) -> Complexes:
        """The Floquet multipliers by falling size; none where they could not be found.

        They are those of the face that lacks the absent compartments marked in `without`.
        """
        kept = np.ones(len(self.face.absent), bool) if without is None else ~without[self.face.absent]
        if (key := y.tobytes() + kept.tobytes()) in self._multipliers:
            return self._multipliers[key]
        across, infected = self._transverse(y), self.setting.coordinates.infected[self.face.absent]
        blocks = [self._tangential(y)[0], *(across[np.ix_(part, part)] for part in (kept & infected, kept & ~infected))]
        if not all(np.isfinite(block).all() for block in blocks):
            return np.zeros(0, complex)
        parts = [np.linalg.eigvals(block) for block in blocks]
        # Beside a huge multiplier, a small one is lost in rounding.
        found = np.concatenate([np.where(abs(m) > 1e-7 * abs(m).max(initial=0), m, 0j) for m in parts])
        return self._multipliers.setdefault(key, found[np.argsort(-abs(found), kind="stable")])

    def exponents(self, y: Floats) -> Complexes:
        found = self.multipliers(y)
        found = np.delete(found, np.argsort(abs(found - 1))[: self.face.neutral_directions])
        return by_real_part(np.log(np.where(abs(found) > 1e-300, found, 1e-300)))

    def noise(self, y: Floats, exponents: Complexes) -> float:
        return 1e-6

    def gain(self, y: Floats) -> float:
        """The most that one cycle magnifies an error."""
        return float(abs(self._linear(y)[0]).max(initial=0))

    def transverse_mode(self, y: Floats) -> tuple[float, Floats]:
        values, vectors = np.linalg.eig(self._transverse(y))
        nearest = abs(values - 1).argmin()
        return float(abs(values[nearest]) - 1), abs(vectors[:, nearest])

    def doubled(self, y: Floats) -> tuple["Shooting", Floats, Floats]:
        """At a period doubling: the problem of twice the length, this cycle in it, and the new branch's direction."""
        matrix, basis = self._tangential(y)
        values, vectors = np.linalg.eig(matrix)
        way, twice = np.zeros(len(y)), y.copy()
        way[: self.face.size] = basis @ vectors[:, abs(values + 1).argmin()].real
        if not self.is_forced:
            twice[-2] += math.log(2)
        return Shooting(self.setting, self.face, 2 * self.turns), twice, way / np.linalg.norm(way)

    def course(self, y: Floats) -> Floats:
        """The states through the cycle, evenly spaced, ending where it began."""
        rows = _ROWS * self.turns * (1 if self.is_forced else 8)
        return self._run(np.tile(self.state(y), (2, 1)), y, np.arange(1, rows + 1) / rows)[0]

    def extent(self, course: Floats) -> tuple[float, float]:
        """The lowest and the highest level of what is observed, along a `course`."""
        return extremes(np.pad(course @ self.setting.observed, 2, "wrap"))

    def aliases(self, y: Floats) -> list[Floats]:
        if not self.is_forced:
            return [y]
        states = self.course(y)[_ROWS - 1 : -1 : _ROWS]
        shifted = (self.polished(np.append(u, y[-1])) for u in self.face.coordinates(states))
        return [y, *(found.y for found in shifted if found)]


def extremes(course: Floats) -> tuple[float, float]:
    """The lowest and the highest of an evenly sampled curve, between its samples too."""

    def top(heights: Floats) -> float:
        i = int(heights.argmax())
        if not 1 < i < len(heights) - 2:
            return float(heights[i])
        bends = -np.diff(heights[i - 2 : i + 3], 2)
        is_smooth = bends.min() > 0.5 * bends.max() > 0  # not the edge of a pulse
        return float(heights[i] + ((heights[i + 1] - heights[i - 1]) ** 2 / (8 * bends[1]) if is_smooth else 0))

    if course.min() <= 0:
        return -top(-course), top(course)
    return math.exp(-top(-np.log(course))), math.exp(top(np.log(course)))
