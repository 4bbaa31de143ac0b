"""Pseudo-arclength continuation (Keller 1977): following the curve on which n equations in n + 1 unknowns hold.

The last unknown is the parameter's position, from 0 to `LENGTH`. The others are mostly logarithms, so that a step is
a relative change, and a compartment that empties leaves along a straight tail instead of turning negative.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from kermack.arrays import Floats

LENGTH = 10.0
_LONGEST_STEP, _FIRST_STEP, _CAREFUL_STEP, _SHORTEST_STEP = 0.8, 0.05, 0.005, 1e-5
_MOST_TRIES = 100


class Equations(ABC):
    """n equations in n + 1 unknowns, with the limits of the steps along their curve of solutions."""

    accuracy: float  # to which the unknowns can be found
    most_steps: int
    widest_turn: float  # radians in one step
    stride: float  # the most that one step moves the parameter

    @abstractmethod
    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """The residuals, and their derivatives in each unknown. NaN where they are not defined."""

    @property
    def edge_margin(self) -> float:
        """The distance from an end of the range within which a position may stand for that end."""
        return max(10 * self.accuracy, min(1e-4, 1e4 * self.accuracy))


class End(Enum):
    """Why a curve ends."""

    RANGE = "it leaves the range"
    LOOP = "it closes on itself"
    TAIL = "the parameter has stopped moving"
    BORN = "it starts on another curve"
    STOPPED = "the caller's test was met"
    LOST = "no step succeeded"
    TOO_LONG = "the steps ran out"


class Curve(NamedTuple):
    """The points of a curve of solutions, and why it ends on each side."""

    points: Floats  # [point, unknown]
    ends: tuple[End, End]


class CorrectedPoint(NamedTuple):
    """A solution with its unit tangent. `orientation` is the sign of det(Jacobian with the tangent as last row)."""

    y: Floats
    tangent: Floats
    orientation: float


Stop = Callable[[Floats, Floats], bool]
"""Given a point and the next: whether the curve ends between them."""


def along_parameter(size: int) -> Floats:
    """The unit vector in the direction of the parameter."""
    return np.eye(1, size, size - 1)[0]


def correct(equations: Equations, guess: Floats, normal: Floats, rounds: int = 7) -> CorrectedPoint | None:
    """The corrector: Newton's method in the plane through `guess`. The tangent lies on the side of `normal`."""
    y, sides, before = guess.copy(), np.zeros((len(guess), 2)), 0.0
    sides[-1, 1] = 1.0
    for _ in range(rounds):
        with np.errstate(all="ignore"):
            residual, jacobian = equations(y)
            sizes = np.abs(jacobian).max(axis=1)
            matrix, sides[:-1, 0] = np.vstack([jacobian / sizes[:, None], normal]), -residual / sizes
        if not (np.isfinite(matrix).all() and np.isfinite(sides).all()):
            return None
        try:
            move, tangent = np.linalg.solve(matrix, sides).T
        except np.linalg.LinAlgError:
            return None
        length = np.abs(move).max()
        y += move / max(1.0, length / 2)
        # The next move would be smaller than this one by at least as much as this was than the last.
        if length < equations.accuracy or (length < 1e-4 and length**2 < equations.accuracy * before):
            return CorrectedPoint(y, tangent / np.linalg.norm(tangent), np.linalg.slogdet(matrix)[0])
        before = length
    return None


def between(equations: Equations, first: Floats, second: Floats, share: float) -> CorrectedPoint | None:
    """The curve's point and tangent, that share of the way between two of its points."""
    chord = second - first
    return correct(equations, first + share * chord, chord / np.linalg.norm(chord))


def trace(equations: Equations, first: CorrectedPoint, stop: Stop) -> Curve:
    """The whole curve through `first`."""
    ahead, last = follow(equations, first, stop)
    if last is End.LOOP:
        return Curve(np.array(ahead), (last, last))
    behind, other = follow(equations, CorrectedPoint(first.y, -first.tangent, -first.orientation), stop)
    return Curve(np.array(behind[:0:-1] + ahead), (other, last))


def follow(equations: Equations, first: CorrectedPoint, stop: Stop) -> tuple[list[Floats], End]:
    """The points in one direction, and why they end."""
    start, tangent, orientation = first
    scale = max(1.0, np.sqrt(len(start) / 4))  # a step is shared among the unknowns
    points, step = [start], _FIRST_STEP * scale**1.5
    while len(points) < equations.most_steps:
        here = points[-1]
        longest = _LONGEST_STEP * scale * (4 if abs(tangent[-1]) < 2e-3 else 1)
        step = min(step, longest, equations.stride / max(abs(tangent[-1]), 1e-9))
        room = (LENGTH - here[-1] if tangent[-1] > 0 else here[-1]) / max(abs(tangent[-1]), 1e-300)
        if room < 1e-9:
            return points, End.RANGE
        found = _stepped(equations, here, tangent, min(step, room), to_edge=step >= room)
        # The orientation turns over where two curves cross, but also after a jump to the far side of a fold.
        if found is None or (found.orientation != orientation and step > _CAREFUL_STEP):
            if step >= room and room * abs(tangent[-1]) < equations.edge_margin:
                return points, End.RANGE  # a compartment empties at the very edge, which its logarithm never reaches
            step = min(step, room) / 2.5
            if step > _SHORTEST_STEP:
                continue
            if (found := _round_corner(equations, here, tangent)) is None:
                return points, End.RANGE if min(here[-1], LENGTH - here[-1]) < 1e-4 else End.LOST
            step = _FIRST_STEP
        else:
            step *= np.clip(0.6 * equations.widest_turn / max(_angle(found.tangent, tangent), 1e-9), 0.6, 2.0)
        if stop(here, found.y):
            return points, End.STOPPED
        if len(points) > 8 and passes(equations, np.array([here, found.y]), start):
            return [*points, start], End.LOOP
        points.append(found.y)
        _, tangent, orientation = found
        if _is_tail(points, equations.accuracy):
            return points, End.TAIL
    return points, End.TOO_LONG


def _stepped(equations: Equations, here: Floats, tangent: Floats, step: float, to_edge: bool) -> CorrectedPoint | None:
    """One predictor-corrector step; None if it bends so much that it may have jumped to another curve."""
    guess, normal = here + step * tangent, tangent
    if to_edge:
        guess[-1], normal = LENGTH * (tangent[-1] > 0), along_parameter(len(here)) * np.sign(tangent[-1])
    found = correct(equations, guess, normal, rounds=5)
    if found is None or not -1e-9 <= found.y[-1] <= LENGTH + 1e-9:
        return None
    if _angle(found.tangent, tangent) > equations.widest_turn:
        return None
    return found if np.linalg.norm(found.y - guess) <= equations.widest_turn * step + 10 * equations.accuracy else None


def _round_corner(equations: Equations, here: Floats, tangent: Floats) -> CorrectedPoint | None:
    """The first point past a corner, which a `min` or a `max` in a rate makes and where the curve may turn back."""
    reach = 30 * _SHORTEST_STEP
    with np.errstate(all="ignore"):
        jacobian = equations(here + reach * tangent)[1]
    if not np.isfinite(jacobian).all():
        return None
    beyond = np.linalg.svd(jacobian)[2][-1]
    if _angle(beyond * np.sign(beyond @ tangent), tangent) < equations.widest_turn / 2:
        return None
    for way in (beyond, -beyond):
        found = correct(equations, here + 20 * reach * way, way)
        if found is not None and _angle(found.tangent, way) < equations.widest_turn / 3 and 0 <= found.y[-1] <= LENGTH:
            return found
    return None


def last_with(
    equations: Equations, start: Floats, way: Floats, reach: float, holds: Callable[[Floats], bool]
) -> CorrectedPoint | None:
    """The last point of which `holds` is true, from `start` in the direction `way`, in steps of at most `reach`.

    It is approached from one side only, so the curve may have a corner there, or end.
    """
    here, step = correct(equations, start, way / np.linalg.norm(way)), reach
    for _ in range(_MOST_TRIES):
        if here is None or step < equations.accuracy:
            break
        found = _stepped(equations, here.y, here.tangent, step, to_edge=False)
        here, step = (found, step) if found and holds(found.y) else (here, step / 3)
    return here


def _angle(first: Floats, second: Floats) -> float:
    return float(np.arccos(np.clip(first @ second, -1.0, 1.0)))


def _is_tail(points: Sequence[Floats], accuracy: float) -> bool:
    """Whether a long stretch of the curve has left the parameter where it was."""
    recent = np.array(points[-3:])
    is_leaving = np.linalg.norm(recent[-1]) > np.linalg.norm(recent[0]) + 0.5
    return bool(is_leaving and np.ptp(recent[:, -1]) < 10 * accuracy)


def onto_chords(points: Floats, y: Floats) -> tuple[Floats, Floats]:
    """For each chord between `points`, how far along it `y` projects, and how far `y` is from it, in its lengths."""
    chords, offsets = np.diff(points, axis=0), y - points[:-1]
    lengths = np.maximum(np.linalg.norm(chords, axis=1), 1e-150)
    shares = np.einsum("ij,ij->i", offsets, chords) / lengths**2
    return shares, np.linalg.norm(np.clip(shares, 0, 1)[:, None] * chords - offsets, axis=1) / lengths


def passes(equations: Equations, points: Floats, y: Floats) -> bool:
    """Whether the curve through `points` goes through `y`, which solves the equations."""
    if np.abs(points - y).max(axis=1).min() < 1e3 * equations.accuracy:
        return True
    shares, gaps = onto_chords(points, y)
    for i in np.flatnonzero((gaps < 0.1) & (np.abs(shares - 0.5) < 0.55)):
        found = between(equations, points[i], points[i + 1], shares[i])
        if found is not None and np.abs(found.y - y).max() < 1e3 * equations.accuracy:
            return True
    return False
