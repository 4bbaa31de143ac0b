"""Following every curve that is known of, and those that branch from them."""

import math
from collections.abc import Iterator

import numpy as np

from kermack.analysis.bifurcation.continuation import (
    LENGTH,
    Curve,
    End,
    Stop,
    along_parameter,
    correct,
    follow,
    passes,
    trace,
)
from kermack.analysis.bifurcation.equilibrium_problem import EquilibriumProblem
from kermack.analysis.bifurcation.problem import ContinuationSetting, Problem
from kermack.analysis.bifurcation.shooting import MOST_COMPARTMENTS, Shooting
from kermack.analysis.bifurcation.special_points import BranchPoint, TracedBranch, examined
from kermack.analysis.numerics.log_coordinates import Face
from kermack.arrays import Floats

MOST_TRAILS, MOST_TURNS = 40, 8
_MOST_MULTIPLIER = 300.0  # of a cycle of several turns that is followed further
_LONGEST = 20  # times its first period, for a cycle that is followed further
_DEEPEST = 400  # the logarithm of a share
_SEEDLING = 1e-7  # the share of the population with which a new branch is started
_FIRST_SWINGS = 0.03, 0.004
_MOST_GAIN = 1e4


class BranchTracker:
    """`trails` grows with each solution that it is offered. Without `cycles`, none are sought at a Hopf point."""

    def __init__(self, setting: ContinuationSetting, cycles: bool = True) -> None:
        self.setting, self.trails, self.is_cut_short = setting, list[TracedBranch](), False
        self.cycles = cycles and not setting.model.has_delays and setting.space.moving.sum() <= MOST_COMPARTMENTS
        self.has_lines = False  # of endemic states, at one value
        self._faces: dict[tuple[int, ...], Face] = {}
        self._pending: list[tuple[TracedBranch, BranchPoint]] = []

    def face(self, state: Floats, least: float = 0.0) -> Face:
        face = self.setting.space.face(state, least)
        return self._faces.setdefault(face.key, face)

    def knows(self, problem: Problem, y: Floats) -> bool:
        alike = [t for t in self.trails if (t.problem.face.key, t.problem.turns) == (problem.face.key, problem.turns)]
        aliases = problem.aliases(y) if alike else []
        return any(passes(trail.problem, trail.points, alias) for trail in alike for alias in aliases)

    def offer(self, problem: Problem, guess: Floats) -> None:
        """Follows the curve through the solution near `guess`, if there is one and it is new."""
        self._take(problem, guess, along_parameter(len(guess)))
        while self._pending:
            self._branch_off(*self._pending.pop(0))

    def _take(self, problem: Problem, guess: Floats, normal: Floats) -> None:
        if problem.face.freedom and problem.face.has_infected:
            self.has_lines = True
            return
        found = correct(problem, guess, normal, rounds=12)
        if found and _is_feasible(problem, found.y) and not self.knows(problem, found.y) and self._has_room():
            self._add(problem, trace(problem, found, _stop(problem, found.y)))

    def _has_room(self) -> bool:
        self.is_cut_short |= len(self.trails) >= MOST_TRAILS
        return not self.is_cut_short

    def _add(self, problem: Problem, curve: Curve) -> TracedBranch:
        trail = TracedBranch(problem, examined(problem, _without_tails(problem, curve)), curve.ends)
        self.trails.append(trail)
        self._pending += [(trail, at) for at in trail.stations if at.kind]
        for side, end in ((0, curve.points[:2][::-1]), (1, curve.points[-2:])):
            if len(end) == 2 and curve.ends[side] in (End.TAIL, End.LOST) and 1e-7 < end[1, -1] < LENGTH - 1e-7:
                self._come_down(trail, side, *end)
        for side in (0, 1):
            if curve.ends[side] is End.STOPPED and problem.turns and (birth := self._birthplace(trail, side)):
                _join(trail, side, *birth)
        return trail

    def _come_down(self, trail: TracedBranch, side: int, before: Floats, last: Floats) -> None:
        """A curve whose compartments have emptied ends on one that is without them."""
        problem, size = trail.problem, trail.problem.face.size
        fall = (before - last)[:size]
        is_emptying = (fall > 0.2 * abs(fall).max(initial=0)) & (last[:size] < -5) & ~problem.face.signed
        if not is_emptying.any():
            return
        state = problem.state(last)
        state[problem.face.present[is_emptying]] = 0
        lower = problem.on(self.face(state))
        self._take(
            lower,
            np.append(lower.face.coordinates(state), last[size:]),
            along_parameter(lower.face.size + len(last) - size),
        )
        for other, at in self._special("transcritical"):
            is_there = other.problem.face is lower.face and abs(at.y[-1] - last[-1]) < 1e-3
            if is_there and abs(at.y[: lower.face.size] - lower.face.coordinates(state)).max(initial=0) < 0.05:
                _join(trail, side, other, at)
                return

    def _special(self, *kinds: str) -> Iterator[tuple[TracedBranch, BranchPoint]]:
        return ((trail, at) for trail in self.trails for at in trail.stations if at.kind in kinds)

    def _birthplace(self, trail: TracedBranch, side: int) -> tuple[TracedBranch, BranchPoint] | None:
        """The Hopf point or the period doubling at which a curve of cycles has shrunk away."""
        problem, last = trail.problem, trail.stations[-side].y
        assert isinstance(problem, Shooting)
        if abs(problem.halfway(last)).max() > 2:
            return None
        parents = [
            (abs(at.y[-1] - last[-1]), other, at)
            for other, at in self._special("hopf", "period-doubling")
            if other.problem.face is problem.face and other.problem.turns == problem.turns // 2 and not at.children
        ]
        gap, other, at = min(parents, key=lambda parent: parent[0], default=(math.inf, None, None))
        return (other, at) if other and at and gap < 1.5 * problem.stride else None

    def _branch_off(self, trail: TracedBranch, at: BranchPoint) -> None:
        problem = trail.problem
        if at.kind == "transcritical" and not at.children:
            self._invade(problem, at.y)
        elif at.children or not self.cycles or 2 * problem.turns > MOST_TURNS:
            return
        elif at.kind == "hopf" and isinstance(problem, EquilibriumProblem):
            self._grow(trail, at, *_first_cycle(problem, at))
        elif at.kind == "period-doubling" and isinstance(problem, Shooting):
            self._grow(trail, at, *problem.doubled(at.y))

    def _invade(self, problem: Problem, y: Floats) -> None:
        absent, scale, state = problem.face.absent, self.setting.space.scale, problem.state(y)
        mix = problem.invader(y)[1]
        state[absent] = _SEEDLING * np.where(mix > 1e-14 * mix.max(), mix, 0) / (mix / scale[absent]).max()
        upper = problem.on(self.face(state))
        guess = np.append(upper.face.coordinates(state), y[problem.face.size :])
        normal = np.append(np.isin(upper.face.present, absent).astype(float), np.zeros(len(y) - problem.face.size))
        self._take(upper, guess, normal / np.linalg.norm(normal))

    def _grow(self, parent: TracedBranch, at: BranchPoint, problem: Shooting, y: Floats, way: Floats) -> None:
        """Follows the cycles that are born at a point, away from it."""
        # The plane in which the first is sought must not meet the parent, which solves these equations too.
        i = parent.stations.index(at)
        chord = parent.stations[i + 1].y - parent.stations[i - 1].y
        chord = np.insert(chord, -1, [0.0] * (len(y) - len(chord)))
        normal = way - chord * (way @ chord) / (chord @ chord)
        tries = (
            correct(problem, y + swing * way, normal / np.linalg.norm(normal), rounds=10) for swing in _FIRST_SWINGS
        )
        found = next((first for first in tries if first and abs(problem.halfway(first.y)).max() > 1e-4), None)
        if found and 0 <= found.y[-1] <= LENGTH and self._has_room():
            points, end = follow(problem, found, _stop(problem, found.y))
            at.children.append((parent, found.y))  # so that its far end is not taken to be here too
            trail = self._add(problem, Curve(np.array(points), (End.BORN, end)))
            at.children.pop(0)
            _join(trail, 0, parent, at)


def _is_feasible(problem: Problem, y: Floats) -> bool:
    """In range, and with the right totals, even those of which the face holds nothing."""
    space = problem.setting.space
    gaps = (problem.state(y) - problem.setting.starts(problem.face, y[-1:])) @ space.totals.T
    return bool(0 <= y[-1] <= LENGTH and (abs(gaps) < 1e-5 * abs(space.totals) @ space.scale).all())


def _join(trail: TracedBranch, side: int, other: TracedBranch, at: BranchPoint) -> None:
    trail.meets[side] = other, at
    at.children.append((trail, trail.stations[-side].y))


def _first_cycle(problem: EquilibriumProblem, at: BranchPoint) -> tuple[Shooting, Floats, Floats]:
    """At a Hopf point: a cycle of no size, and the way in which it opens when it starts at a peak."""
    cycles, speed = Shooting(problem.setting, problem.face, 1), abs(at.critical.imag)
    wave, face = problem.wave(at.y, speed), problem.face
    phase = cycles.peaking[face.present] * face.units(problem.state(at.y)) @ wave
    way = np.append((wave * phase.conjugate()).real, [0, 0])
    return cycles, np.insert(at.y, -1, math.log(2 * math.pi / speed)), way / np.linalg.norm(way)


def _stop(problem: Problem, first: Floats) -> Stop:
    def stop(here: Floats, ahead: Floats) -> bool:
        if abs(ahead[: problem.face.size]).max(initial=0) > _DEEPEST:
            return True
        if not isinstance(problem, Shooting):
            return False
        if problem.turns > 1 and abs(problem.multipliers(ahead)).max(initial=0) > _MOST_MULTIPLIER:
            return True
        if problem.gain(ahead) > _MOST_GAIN:
            return True
        if not problem.is_forced and problem.period(ahead) > _LONGEST * problem.period(first):
            return True
        is_offspring = problem.turns % 2 == 0 or not problem.is_forced
        return is_offspring and bool(problem.halfway(here) @ problem.halfway(ahead) < 0)

    return stop


def _without_tails(problem: Problem, curve: Curve) -> Floats:
    """Far down a tail the parameter moves by less than its error, and the last exponent is only noise."""
    points, axis = curve.points, problem.setting.axis
    values, kept = axis.value(points[:, -1]), np.ones(len(points), bool)
    for side, way in ((0, 1), (-1, -1)):
        if curve.ends[side] in (End.TAIL, End.LOST) and 1e-7 < points[side, -1] < LENGTH - 1e-7:
            reach = max(1e-6, 100 * problem.accuracy) * min(axis.high - axis.low, abs(values[side]))
            kept &= ~np.logical_and.accumulate((abs(values - values[side]) < reach)[::way])[::way]
    return points[kept] if kept.any() else points
