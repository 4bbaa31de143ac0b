"""Profile likelihood: an interval holds the values that the likelihood-ratio test accepts, the others refitted."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kermack.arrays import Floats, Indices
from kermack.engine.marquardt import Optima, Trial, levenberg_marquardt
from kermack.fitting.intervals.curvature import Curvature, log_and_gradient
from kermack.fitting.intervals.maximum_likelihood import LikelihoodIntervals
from kermack.fitting.intervals.protocol import Estimate, FitProblem, Quantity
from kermack.fitting.intervals.wald import WaldIntervals
from kermack.fitting.likelihood import Likelihood
from kermack.model import Model

_FARTHEST = 11.0  # in coordinates: an interval that is still open at 60,000 times the estimate has no end
_FARTHEST_IN_QUANTITY = 7.0
_TOLERANCE = 1e-4

Refit = Callable[[list[int], Floats, Floats], Optima]
"""The constrained optima, from the numbers of some sides, their distances from the estimate, and starting points."""


@dataclass
class _ProfileSide:
    """The search for one end of one interval, by extrapolation and then false position.

    `inner` is the farthest distance known to be inside, and `outer` the nearest outside; `room` is that of the bound.
    A height is the root of twice the rise in cost, which for a parabola grows in proportion to the distance.
    """

    z: Floats
    direction: Floats
    distance: float
    room: float
    inner: float = 0.0
    inner_height: float = 0.0
    outer: float = math.inf
    outer_height: float = math.inf
    retries: int = 0
    ended: bool = False
    is_open: bool = False

    def update(self, z: Floats, height: float, goal: float) -> None:
        """Takes the refit at `distance`, and either ends the search or chooses the next distance."""
        if height < goal + 2e-3:
            self.direction = np.clip((z - self.z) / (self.distance - self.inner), -30, 30)
            self.z, self.inner, self.inner_height = z, self.distance, height
        else:
            self.outer, self.outer_height = self.distance, height
        if abs(height - goal) < 2e-3 or self.inner >= self.room:
            self.ended, self.is_open = True, height < goal - 2e-3
            return
        if self.inner > 0.998 * self.outer:
            # A cliff: runs fail beyond it, or the likelihood jumps, or the refit beyond it had lost its way.
            self.retries += 1
            if self.outer_height == math.inf or self.retries > 2:
                self.ended, self.is_open = True, self.outer_height == math.inf or self.inner > 0.99 * self.room
                return
            self.outer = self.outer_height = math.inf
        self.distance = min(self._next(goal), self.room)

    def _next(self, goal: float) -> float:
        if self.outer == math.inf:
            longest = 0.05 * self.inner if self.retries else min(max(self.inner, 0.3), 1.0)
            return min(self.inner * goal / max(self.inner_height, 1e-9), self.inner + longest)
        share = (goal - self.inner_height) / (self.outer_height - self.inner_height)
        return self.inner + (self.outer - self.inner) * (min(max(share, 0.1), 0.95) if share > 0.01 else 0.5)


class Profile:
    """The profile likelihood about one optimum. `lowest` is the best point met, which betters a false optimum."""

    def __init__(self, likelihood: Likelihood, best: Optima, curvature: Curvature, rise: float | None = None) -> None:
        """For a second optimum, `rise` is what is left of the rise in cost that the best one allows."""
        self.likelihood, self.best, self.curvature, self.lowest = likelihood, best, curvature, best
        self.goal = math.sqrt(2 * max(curvature.rise if rise is None else rise, 1e-4))

    def of_values(self) -> tuple[Floats, Floats]:
        """The low and high ends of each estimated value's interval."""
        transform, z, covariance = self.likelihood.transform, self.best.z[0], self.curvature.covariance
        size, (low, high) = len(z), transform.box
        which, signs = np.tile(np.arange(size), 2), np.repeat([-1.0, 1.0], size)
        rooms = np.concatenate([z - low, high - z])
        rooms = np.where(np.isfinite([*transform.low, *transform.high]), rooms, np.minimum(rooms, _FARTHEST))
        sides = [
            self._side(sign * covariance[j] / covariance[j, j], covariance[j, j], room)
            for j, sign, room in zip(which, signs, rooms, strict=True)
        ]

        def refit(chosen: list[int], distances: Floats, starts: Floats) -> Optima:
            held = np.eye(size, dtype=bool)[which[chosen]]
            target = (z[which[chosen]] + signs[chosen] * distances)[:, None]
            lows, highs = np.where(held, target, low), np.where(held, target, high)
            return levenberg_marquardt(self.likelihood.at, starts, lows, highs, tolerance=_TOLERANCE)

        self._follow(sides, refit)
        ends = np.array([transform.within(side.z)[j] for side, j in zip(sides, which, strict=True)])
        ends = np.where([side.is_open for side in sides], [*transform.low, *transform.high], ends)
        return ends[:size], ends[size:]

    def of_quantity(self, quantity: Quantity, is_costly: bool = False) -> tuple[float, float]:
        """The interval of a positive quantity, by the penalty method.

        A stiff quadratic penalty draws its logarithm to each target, and the optimum lies on the profile wherever it
        ends. A costly quantity is evaluated only where a refit begins, and is taken to be linear from there.
        """
        likelihood, transform = self.likelihood, self.likelihood.transform
        (centre,), (gradient,) = log_and_gradient(quantity, transform, self.best.z)
        variance, signs = gradient @ self.curvature.covariance @ gradient, np.array([-1.0, 1.0])
        if not variance > 1e-16:
            return (math.exp(centre),) * 2 if variance >= 0 else (math.nan, math.nan)
        stiffness = 10 / min(math.sqrt(variance), 0.3)
        direction = self.curvature.covariance @ gradient / variance
        sides = [self._side(sign * direction, variance, _FARTHEST_IN_QUANTITY) for sign in signs]

        def refit(chosen: list[int], distances: Floats, starts: Floats) -> Optima:
            targets = centre + signs[chosen] * distances
            starts = starts.clip(*transform.box)
            tangent = log_and_gradient(quantity, transform, starts) if is_costly else None

            def penalised(z: Floats, near: Floats | None, lanes: Indices) -> Trial:
                if tangent:
                    gradient = tangent[1][lanes]
                    value = tangent[0][lanes] + np.vecdot(gradient, z - starts[lanes])
                else:
                    value, gradient = log_and_gradient(quantity, transform, z)
                trial = likelihood.at(z, near)
                penalty = stiffness * np.column_stack([targets[lanes] - value, gradient])
                return Trial(trial.cost + penalty[:, 0] ** 2 / 2, np.dstack([trial.rows, penalty]), trial.dispersion)

            optima = levenberg_marquardt(penalised, starts, *transform.box, tolerance=_TOLERANCE)
            unpenalised = likelihood.costs(transform.values(optima.z))
            return optima._replace(cost=np.where(np.isfinite(optima.cost), unpenalised, math.inf))

        self._follow(sides, refit)
        reached = quantity(transform.within(np.array([side.z for side in sides])))
        # If the quantity did not follow the penalty, the bounds hold it back, and that is its end.
        followed = np.abs(np.log(reached) - centre) > 0.9 * np.array([side.inner for side in sides])
        low, high = np.where(followed & [side.is_open for side in sides], [0.0, math.inf], reached)
        return float(low), float(high)

    def _side(self, direction: Floats, variance: float, room: float) -> _ProfileSide:
        first, on_bound = min(self.goal * math.sqrt(variance), 0.3, room), room < 1e-9
        return _ProfileSide(self.best.z[0], np.clip(direction, -30, 30), first, room, ended=on_bound, is_open=on_bound)

    def _follow(self, sides: list[_ProfileSide], refit: Refit) -> None:
        """Advances all sides to their ends. Each refit starts from the last point inside and from its extrapolation."""
        for _ in range(100):
            if not (running := [i for i, side in enumerate(sides) if not side.ended]):
                return
            on = [sides[i] for i in running]
            starts = [side.z + ahead * side.direction * (side.distance - side.inner) for ahead in (0, 1) for side in on]
            points = refit(running * 2, np.array([side.distance for side in on] * 2), np.array(starts))
            better = points.cost.reshape(2, -1).argmin(0) * len(on) + np.arange(len(on))
            for side, lane in zip(on, better, strict=True):
                side.update(points.z[lane], math.sqrt(2 * max(points.cost[lane] - self.best.cost[0], 0)), self.goal)
            if points.cost.min() < self.lowest.cost[0]:
                self.lowest = points.lane(int(points.cost.argmin()))
        for side in sides:
            side.is_open |= not side.ended


class ProfileIntervals(WaldIntervals):
    """Profile likelihood intervals, which span a second optimum too. Draws are made as for Wald intervals."""

    name, source, spans_optima = "profile", "the profile likelihood", True

    def bounds(self) -> tuple[Floats, Floats, Floats]:
        lows, highs = zip(*(profile.of_values() for profile in self._profiles), strict=True)
        low = np.maximum(np.min(lows, axis=0), self.transform.low)
        high = np.minimum(np.max(highs, axis=0), self.transform.high)
        return self.curvature.values, low, high

    def better_optimum(self) -> Floats | None:
        lowest = self._profiles[0].lowest
        return None if lowest.cost[0] > self.best.cost[0] - 0.01 else lowest.z

    def r0(self, fitted: Model, point: Estimate) -> Estimate:
        quantity, is_costly = self._r0_quantity(fitted), self._r0_is_costly(fitted)
        lows, highs = np.array([profile.of_quantity(quantity, is_costly) for profile in self._profiles]).T
        return Estimate(point.value, float(lows.min()), float(highs.max()))

    @cached_property
    def _profiles(self) -> list[Profile]:
        profiles = [Profile(self.likelihood, self.best, self.curvature)]
        if second := self.second:
            left = self.curvature.rise - float(second.cost[0] - self.best.cost[0])
            profiles.append(Profile(self.likelihood, second, Curvature(self.likelihood, second, self.level), left))
        return profiles

    def _warnings(self, low: Floats, high: Floats) -> list[str]:
        return LikelihoodIntervals._warnings(self, low, high)  # a profile needs no parabola


class AutomaticIntervals(ProfileIntervals):
    """The choice of Wald intervals where they can be trusted, and otherwise of the profile."""

    def prepared(self, problem: FitProblem) -> LikelihoodIntervals:
        method = WaldIntervals if self.curvature.trusted and self.second is None else ProfileIntervals
        return method(problem, self.likelihood, self.best, self.curvature, self.second)
