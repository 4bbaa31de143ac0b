"""Stability along a branch, and the detection and location of its bifurcations."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from kermack.analysis.continuation.equilibrium_problem import LARGE
from kermack.analysis.continuation.problem import Problem
from kermack.analysis.continuation.pseudo_arclength import LENGTH, End, between, last_with, onto_chords
from kermack.analysis.results.bifurcation import PointKind
from kermack.arrays import Complexes, Floats


@dataclass(eq=False)
class BranchPoint:
    """A point of a curve. Where an exponent changes sign it has a `kind`, and that is `critical` unless it jumps."""

    y: Floats
    exponents: Complexes
    noise: float
    kind: PointKind | None = None
    critical: complex = 0j
    children: list[tuple["TracedBranch", Floats]] = field(default_factory=list)  # that meet it, with a point near it

    @property
    def signs(self) -> Floats:
        real = self.exponents.real
        return np.where(abs(real) > self.noise, np.sign(real), 0)

    @property
    def is_judged(self) -> bool:
        """Whether its exponents were found, and are finite."""
        return bool(len(self.exponents) and np.isfinite(self.exponents).all())

    @property
    def unstable(self) -> int:
        """The number of exponents with a positive real part."""
        return int((self.signs > 0).sum())

    @property
    def spirals_out(self) -> bool:
        """Whether the leading exponent is unstable and complex."""
        return bool(self.unstable and self.exponents[0].imag)

    def real(self, k: int) -> float:
        """The real part of exponent k, or of the last: a delay's roots are listed only as far as they matter."""
        return float(self.exponents[min(k, len(self.exponents) - 1)].real)


@dataclass(eq=False)
class TracedBranch:
    """A curve with its stability. `meets` holds, for each end, the special point of another curve where it stops."""

    problem: Problem
    points: list[BranchPoint]
    ends: tuple[End, End]
    meets: list[tuple["TracedBranch", BranchPoint] | None] = field(default_factory=lambda: [None, None])

    @property
    def curve(self) -> Floats:
        return np.array([at.y for at in self.points])

    @property
    def extended(self) -> list[tuple["TracedBranch", BranchPoint]]:
        """Its points and, at the ends, those where it meets others, each with the branch that it belongs to."""
        return [pair for pair in (self.meets[0], *((self, at) for at in self.points), self.meets[1]) if pair]

    def is_stable(self, at: BranchPoint) -> bool | None:
        """Whether one of its points is stable. None at the edge of stability, and where the exponents cannot decide."""
        if at.kind:
            return False if (at.exponents.real > max(at.noise, 2 * abs(at.critical.real))).any() else None
        if at.unstable:
            return False
        return True if len(at.exponents) and (at.signs < 0).all() and not self.problem.face.is_neutral else None


class _Lost(Exception):
    """The curve was not found between two of its points."""


def _point_at(problem: Problem, y: Floats) -> BranchPoint:
    exponents = problem.exponents(y)
    return BranchPoint(y, exponents, problem.noise(y, exponents))


def _point_between(problem: Problem, first: BranchPoint, second: BranchPoint, share: float) -> BranchPoint:
    if share in (0.0, 1.0):
        return second if share else first
    found = between(problem, first.y, second.y, share)
    if found is None or not len((middle := _point_at(problem, found.y)).exponents):
        raise _Lost
    return middle


def with_stability(problem: Problem, ys: Floats) -> list[BranchPoint]:
    """Each point with its exponents, and between them a special point wherever one crosses zero."""
    points = _judged_points(problem, ys)
    points = points if len(problem.setting.observed) > LARGE else _with_near_misses(problem, points)
    found = points[:1]
    for i, (first, second) in enumerate(pairwise(points)):
        if first.is_judged and second.is_judged:
            found += _crossings(problem, first, second, points[max(i - 1, 0) : i + 3])
        found.append(second)
    return found


def _judged_points(problem: Problem, ys: Floats) -> list[BranchPoint]:
    """Each point with its exponents. In a large model, points between two that agree are taken to be like them."""
    every = 8 if len(problem.setting.observed) > LARGE else 1
    judged = {i: _point_at(problem, ys[i]) for i in {*range(0, len(ys), every), len(ys) - 1}}
    pending = list(pairwise(sorted(judged)))
    while pending:
        first, last = pending.pop()
        moves = np.sign(np.diff(ys[first : last + 1, -1]))
        if judged[first].unstable == judged[last].unstable and np.ptp(moves) == 0:
            like = judged[first]
            judged |= {i: BranchPoint(ys[i], like.exponents, like.noise) for i in range(first + 1, last)}
        elif last - first > 1:
            middle = (first + last) // 2
            judged[middle] = _point_at(problem, ys[middle])
            pending += [(first, middle), (middle, last)]
    return [judged[i] for i in range(len(ys))]


def _with_near_misses(problem: Problem, points: list[BranchPoint]) -> list[BranchPoint]:
    """The points, with one added where a real part turns back so close to zero that it may have crossed twice."""
    extra: dict[int, BranchPoint] = {}
    for i in range(1, len(points) - 1):
        three, count = points[i - 1 : i + 2], points[i].unstable
        if not all(at.is_judged and at.unstable == count for at in three):
            continue
        for k, sign in [(count, -1), (count - 1, 1)] if count else [(0, -1)]:
            before, here, after = (sign * at.real(k) for at in three)
            if points[i].noise < here < min(before, after) and here < 0.5 * max(before, after):
                side = i - 1 if before < after else i
                if (nearest := _overshoot(problem, points[side], points[side + 1], k, sign)) is not None:
                    extra[side] = nearest
    return [at for i, own in enumerate(points) for at in (own, extra.get(i)) if at]


def _overshoot(problem: Problem, first: BranchPoint, second: BranchPoint, k: int, sign: int) -> BranchPoint | None:
    """A point between two at which exponent k has the opposite of `sign`, if there is one."""

    def height(share: float) -> float:
        return sign * _point_between(problem, first, second, share).real(k)

    try:
        best = minimize_scalar(height, bounds=(0, 1), options={"xatol": 1e-2})
        return _point_between(problem, first, second, best.x) if best.fun < -first.noise else None
    except _Lost:
        return None


def _crossings(problem: Problem, first: BranchPoint, second: BranchPoint, near: list[BranchPoint]) -> list[BranchPoint]:
    """The special points between two neighbours. `near` are the points around them."""
    found: list[tuple[float, BranchPoint]] = []
    k, last = sorted((first.unstable, second.unstable))
    while k < last:
        # An exponent that only touches zero, as at the end of the range, does not cross.
        if any(at.is_judged and at.real(k) < -at.noise for at in near):
            share, at = _crossing(problem, first, second, k)
            is_off_zero = abs(at.real(k)) > 1e-4 * min(abs(first.real(k)), abs(second.real(k))) + 1e3 * at.noise
            if is_off_zero and not problem.turns and (corner := _corner(problem, first, second, near, k)):
                share, at = float(onto_chords(np.array([first.y, second.y]), corner.y)[0][0]), corner
            else:
                at.critical = complex(at.exponents[min(k, len(at.exponents) - 1)])
                at.kind = _kind(problem, at, first, second)
            is_noise = problem.turns and abs(at.critical.real) > 1e-3
            if not is_noise and not any(abs(share - other) < 1e-6 and at.kind == known.kind for other, known in found):
                found.append((share, at))
            k += at.kind in ("hopf", "torus")
        k += 1
    return [at for _, at in sorted(found, key=lambda pair: pair[0]) if 1e-9 < at.y[-1] < LENGTH - 1e-9]


def _crossing(problem: Problem, first: BranchPoint, second: BranchPoint, k: int) -> tuple[float, BranchPoint]:
    """The point between two at which the real part of exponent k is zero, and its share of the way."""
    tried = {0.0: first, 1.0: second}

    def real(share: float) -> float:
        if share not in tried:
            tried[share] = _point_between(problem, first, second, share)
        return tried[share].real(k)

    if first.real(k) * second.real(k) < 0:
        with suppress(
            _Lost
        ):  # where two curves cross, Newton's method fails on the very point; the nearest tried is close
            brentq(real, 0, 1, xtol=problem.accuracy)
    share = min(tried, key=lambda share: abs(real(share)))
    return share, BranchPoint(tried[share].y, tried[share].exponents, tried[share].noise)


def _corner(
    problem: Problem, first: BranchPoint, second: BranchPoint, near: list[BranchPoint], k: int
) -> BranchPoint | None:
    """The point between two at which exponent k jumps over zero, as at the corner of a `min`; None if it crosses.

    The branch turns back there, in a non-smooth fold, or else it persists (di Bernardo and others 2008).
    """
    sides, headings = [], []
    for end, other in ((first, second), (second, first)):
        behind = 2 * near.index(end) - near.index(other)  # round a sharp corner, the chord points the wrong way
        way = end.y - near[behind].y if 0 <= behind < len(near) else other.y - end.y

        def is_alike(y: Floats, sign: float = end.real(k)) -> bool:
            return (at := _point_at(problem, y)).is_judged and at.real(k) * sign > 0

        if (last := last_with(problem, end.y, way, float(np.linalg.norm(other.y - end.y)), is_alike)) is None:
            return None
        sides.append(_point_at(problem, last.y))
        headings.append(last.tangent[-1])
    if abs(sides[0].real(k) - sides[1].real(k)) < 1e-3 * abs(first.real(k) - second.real(k)):
        return None
    at = min(sides, key=lambda side: side.unstable)
    at.kind = "fold" if headings[0] * headings[1] > 0 else "border-collision"
    return at


def _kind(problem: Problem, at: BranchPoint, first: BranchPoint, second: BranchPoint) -> PointKind:
    """The type of the bifurcation, from its critical exponent and the shape of the curve."""
    frequency = abs(at.critical.imag)
    if problem.turns and frequency > math.pi - 1e-3:
        return "period-doubling"
    if problem.turns and frequency > 1e-3:
        return "torus"
    if not problem.turns and frequency > 1e3 * at.noise:
        return "hopf"
    if len(problem.face.absent) and problem.transverse_mode(at.y)[0] < 1e3 * problem.accuracy:
        return "transcritical"
    # At a fold the parameter stands still, and then goes back the way it came.
    ends = (between(problem, first.y, second.y, share) for share in (-0.02, 1.02))
    drifts = [found.tangent[-1] for found in ends if found]
    return "branch" if len(drifts) == 2 and drifts[0] * drifts[1] > 0 else "fold"
