"""Profile likelihood: how far a value can be moved, the others following, before the fit is plainly worse."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.fitting.intervals.wald import Curvature, Quantity, logarithm_and_slopes
from kermack.fitting.levenberg_marquardt import Optima, Trial, levenberg_marquardt
from kermack.fitting.likelihood import Likelihood

_FARTHEST = 11.0  # in coordinates: an interval that is still open at 60,000 times the estimate has no end
_FARTHEST_IN_QUANTITY = 7.0
_TOLERANCE = 1e-4

Refit = Callable[[list[int], Floats, Floats], Optima]
"""Given which walks, how far each has gone and where to begin: the best fit there."""


@dataclass
class _Walk:
    """One side of one interval. `inner` is the farthest distance known to be inside, and `outer` the nearest outside.

    A height is the root of twice the rise in cost, which for a parabola grows in proportion to the distance.
    """

    z: Floats
    heading: Floats
    distance: float
    room: float
    inner: float = 0.0
    inner_height: float = 0.0
    outer: float = math.inf
    outer_height: float = math.inf
    doubts: int = 0
    ended: bool = False
    is_open: bool = False

    def see(self, z: Floats, height: float, goal: float) -> None:
        if height < goal + 2e-3:
            self.heading = np.clip((z - self.z) / (self.distance - self.inner), -30, 30)
            self.z, self.inner, self.inner_height = z, self.distance, height
        else:
            self.outer, self.outer_height = self.distance, height
        if abs(height - goal) < 2e-3 or self.inner >= self.room:
            self.ended, self.is_open = True, height < goal - 2e-3
            return
        if self.inner > 0.998 * self.outer:
            # A cliff: runs fail beyond it, or the likelihood jumps, or the refit beyond it had lost its way.
            self.doubts += 1
            if self.outer_height == math.inf or self.doubts > 2:
                self.ended, self.is_open = True, self.outer_height == math.inf or self.inner > 0.99 * self.room
                return
            self.outer = self.outer_height = math.inf
        self.distance = min(self._next(goal), self.room)

    def _next(self, goal: float) -> float:
        if self.outer == math.inf:
            aimed = self.inner * goal / max(self.inner_height, 1e-9)
            return min(aimed, self.inner + (0.05 * self.inner if self.doubts else min(max(self.inner, 0.3), 1.0)))
        share = (goal - self.inner_height) / (self.outer_height - self.inner_height)
        return self.inner + (self.outer - self.inner) * (min(max(share, 0.1), 0.95) if share > 0.01 else 0.5)


class Profile:
    """`lowest` is the best point met on the way, which is better than the optimum if that was a false one."""

    def __init__(self, likelihood: Likelihood, best: Optima, curvature: Curvature, rise: float | None = None) -> None:
        """About a lesser optimum, `rise` is what is left of the rise in cost that the best one allows."""
        self.likelihood, self.best, self.curvature, self.lowest = likelihood, best, curvature, best
        self.goal = math.sqrt(2 * max(curvature.rise if rise is None else rise, 1e-4))

    def of_values(self) -> tuple[Floats, Floats]:
        space, z, covariance = self.likelihood.space, self.best.z[0], self.curvature.covariance
        size, (low, high) = len(z), space.box
        which, signs = np.tile(np.arange(size), 2), np.repeat([-1.0, 1.0], size)
        rooms = np.concatenate([z - low, high - z])
        rooms = np.where(np.isfinite([*space.low, *space.high]), rooms, np.minimum(rooms, _FARTHEST))
        walks = [
            self._walk(sign * covariance[j] / covariance[j, j], covariance[j, j], room)
            for j, sign, room in zip(which, signs, rooms, strict=True)
        ]

        def refit(chosen: list[int], distances: Floats, starts: Floats) -> Optima:
            held, target = (
                np.eye(size, dtype=bool)[which[chosen]],
                (z[which[chosen]] + signs[chosen] * distances)[:, None],
            )
            lows, highs = np.where(held, target, low), np.where(held, target, high)
            return levenberg_marquardt(self.likelihood.at, starts, lows, highs, tolerance=_TOLERANCE)

        self._follow(walks, refit)
        ends = np.array([space.within(walk.z)[j] for walk, j in zip(walks, which, strict=True)])
        ends = np.where([walk.is_open for walk in walks], [*space.low, *space.high], ends)
        return ends[:size], ends[size:]

    def of_quantity(self, quantity: Quantity, is_costly: bool = False) -> tuple[float, float]:
        """A stiff spring draws the quantity to each target. Wherever it comes to rest lies on the profile.

        A costly quantity is asked only where a refit begins, and is taken to be linear from there.
        """
        likelihood, space = self.likelihood, self.likelihood.space
        (centre,), (slopes,) = logarithm_and_slopes(quantity, space, self.best.z)
        variance, signs = slopes @ self.curvature.covariance @ slopes, np.array([-1.0, 1.0])
        if not variance > 1e-16:
            return (math.exp(centre),) * 2 if variance >= 0 else (math.nan, math.nan)
        stiffness = 10 / min(math.sqrt(variance), 0.3)
        heading = self.curvature.covariance @ slopes / variance
        walks = [self._walk(sign * heading, variance, _FARTHEST_IN_QUANTITY) for sign in signs]

        def refit(chosen: list[int], distances: Floats, starts: Floats) -> Optima:
            targets = centre + signs[chosen] * distances
            starts = starts.clip(*space.box)
            tangent = logarithm_and_slopes(quantity, space, starts) if is_costly else None

            def sprung(z: Floats, near: Floats | None, lanes: Any) -> Trial:
                if tangent:
                    slopes = tangent[1][lanes]
                    value = tangent[0][lanes] + np.vecdot(slopes, z - starts[lanes])
                else:
                    value, slopes = logarithm_and_slopes(quantity, space, z)
                trial = likelihood.at(z, near)
                pull = stiffness * np.column_stack([targets[lanes] - value, slopes])
                return Trial(trial.cost + pull[:, 0] ** 2 / 2, np.dstack([trial.rows, pull]), trial.spread)

            rest = levenberg_marquardt(sprung, starts, *space.box, tolerance=_TOLERANCE)
            return rest._replace(
                cost=np.where(np.isfinite(rest.cost), likelihood.costs(space.values(rest.z)), math.inf)
            )

        self._follow(walks, refit)
        reached = quantity(space.within(np.array([walk.z for walk in walks])))
        # If the quantity did not follow the spring, the bounds hold it back, and that is its end.
        followed = np.abs(np.log(reached) - centre) > 0.9 * np.array([walk.inner for walk in walks])
        low, high = np.where(followed & [walk.is_open for walk in walks], [0.0, math.inf], reached)
        return float(low), float(high)

    def _walk(self, heading: Floats, variance: float, room: float) -> _Walk:
        first = min(self.goal * math.sqrt(variance), 0.3, room)
        return _Walk(self.best.z[0], np.clip(heading, -30, 30), first, room, ended=room < 1e-9, is_open=room < 1e-9)

    def _follow(self, walks: list[_Walk], refit: Refit) -> None:
        """Each refit begins twice: from the last point inside, and from further along the way that it was heading."""
        for _ in range(100):
            if not (going := [i for i, walk in enumerate(walks) if not walk.ended]):
                return
            on = [walks[i] for i in going]
            starts = [walk.z + ahead * walk.heading * (walk.distance - walk.inner) for ahead in (0, 1) for walk in on]
            points = refit(going * 2, np.array([walk.distance for walk in on] * 2), np.array(starts))
            better = points.cost.reshape(2, -1).argmin(0) * len(on) + np.arange(len(on))
            for walk, lane in zip(on, better, strict=True):
                walk.see(points.z[lane], math.sqrt(2 * max(points.cost[lane] - self.best.cost[0], 0)), self.goal)
            if points.cost.min() < self.lowest.cost[0]:
                self.lowest = points.lane(int(points.cost.argmin()))
        for walk in walks:
            walk.is_open |= not walk.ended
