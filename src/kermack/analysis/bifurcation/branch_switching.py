"""Branch switching: following each known curve, and those that leave it at its bifurcations."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from kermack.analysis.bifurcation.special_points import BranchPoint, TracedBranch, with_stability
from kermack.analysis.continuation.equilibrium_problem import EquilibriumProblem
from kermack.analysis.continuation.problem import ContinuationSetting, Problem
from kermack.analysis.continuation.pseudo_arclength import (
    LENGTH,
    Curve,
    End,
    correct,
    follow,
    onto_chords,
    passes,
    trace,
)
from kermack.analysis.continuation.shooting import MOST_COMPARTMENTS, Shooting
from kermack.analysis.numerics.log_coordinates import Face
from kermack.arrays import Floats

MOST_BRANCHES, MOST_TURNS = 40, 8
_MOST_MULTIPLIER = 300.0  # of a cycle of several turns that is followed further
_LONGEST = 20  # times its first period, for a cycle that is followed further
_DEEPEST = 400  # the logarithm of a share
_FIRST_SHARE = 1e-7  # the share of the population with which a new branch is started
_FIRST_AMPLITUDES = 0.03, 0.004
_MOST_GAIN = 1e4


class BranchTracker:
    """All the `branches` found so far, which grow with each solution that is offered.

    Without `cycles`, none are sought at a Hopf point.
    """

    def __init__(self, setting: ContinuationSetting, cycles: bool = True) -> None:
        self.setting, self.branches, self.is_cut_short = setting, list[TracedBranch](), False
        self.cycles = cycles and not setting.model.has_delays and setting.coordinates.moving.sum() <= MOST_COMPARTMENTS
        self.has_lines = False  # of endemic states, at one value
        self._faces: dict[tuple[int, ...], Face] = {}
        self._pending: list[tuple[TracedBranch, BranchPoint]] = []

    def face(self, state: Floats) -> Face:
        """The face of `state`, as one shared object for each."""
        face = self.setting.coordinates.face(state)
        return self._faces.setdefault(face.key, face)

    def _alike(self, face: Face, turns: int) -> list[TracedBranch]:
        return [branch for branch in self.branches if branch.problem.face is face and branch.problem.turns == turns]

    def is_near(self, face: Face, turns: int, y: Floats, share: float) -> bool:
        """Whether `y` is within that share of a step's length of a known branch: a cheap test, before `knows`."""
        return any((onto_chords(branch.curve, y)[1] < share).any() for branch in self._alike(face, turns))

    def knows(self, problem: Problem, y: Floats) -> bool:
        """Whether the solution `y` lies on a branch that has been followed."""
        alike = self._alike(problem.face, problem.turns)
        aliases = problem.aliases(y) if alike else []
        return any(passes(branch.problem, branch.curve, alias) for branch in alike for alias in aliases)

    def offer(self, problem: Problem, guess: Floats) -> None:
        """Follows the curve through the solution near `guess`, if there is one and it is new."""
        self._take(problem, guess)
        while self._pending:
            self._branch_off(*self._pending.pop(0))

    def _take(self, problem: Problem, guess: Floats, normal: Floats | None = None) -> None:
        if problem.face.continuum_dimension and problem.face.has_infected:
            self.has_lines = True
            return
        found = problem.polished(guess, normal)
        if found and _is_feasible(problem, found.y) and not self.knows(problem, found.y) and self._has_room():
            self._add(problem, trace(problem, found, partial(_must_stop, problem, found.y)))

    def _has_room(self) -> bool:
        self.is_cut_short |= len(self.branches) >= MOST_BRANCHES
        return not self.is_cut_short

    def _add(self, problem: Problem, curve: Curve) -> TracedBranch:
        branch = TracedBranch(problem, with_stability(problem, _without_tails(problem, curve)), curve.ends)
        self.branches.append(branch)
        self._pending += [(branch, at) for at in branch.points if at.kind]
        for side, end in ((0, curve.points[:2][::-1]), (1, curve.points[-2:])):
            if len(end) == 2 and curve.ends[side] in (End.TAIL, End.LOST) and 1e-7 < end[1, -1] < LENGTH - 1e-7:
                self._join_lower_face(branch, side, *end)
        for side in (0, 1):
            if curve.ends[side] is End.STOPPED and problem.turns and (birth := self._birthplace(branch, side)):
                _join(branch, side, *birth)
        return branch

    def _join_lower_face(self, branch: TracedBranch, side: int, before: Floats, last: Floats) -> None:
        """Join a branch whose compartments have emptied to the transcritical point on the face without them."""
        problem, size = branch.problem, branch.problem.face.size
        fall = (before - last)[:size]
        is_emptying = (fall > 0.2 * abs(fall).max(initial=0)) & (last[:size] < -5) & ~problem.face.signed
        if not is_emptying.any():
            return
        state = problem.state(last)
        state[problem.face.present[is_emptying]] = 0
        lower = problem.on(self.face(state))
        u = lower.face.coordinates(state)
        self._take(lower, np.append(u, last[size:]))
        for other, at in self._special("transcritical"):
            is_there = other.problem.face is lower.face and abs(at.y[-1] - last[-1]) < 1e-3
            if is_there and abs(at.y[: lower.face.size] - u).max(initial=0) < 0.05:
                _join(branch, side, other, at)
                return

    def _special(self, *kinds: str) -> Iterator[tuple[TracedBranch, BranchPoint]]:
        return ((branch, at) for branch in self.branches for at in branch.points if at.kind in kinds)

    def _birthplace(self, branch: TracedBranch, side: int) -> tuple[TracedBranch, BranchPoint] | None:
        """The Hopf point or the period doubling at which a curve of cycles has shrunk away."""
        problem, last = branch.problem, branch.points[-side].y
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

    def _branch_off(self, branch: TracedBranch, at: BranchPoint) -> None:
        problem = branch.problem
        if at.kind == "transcritical" and not at.children:
            self._switch_at_transcritical(problem, at.y)
        elif at.children or not self.cycles or 2 * problem.turns > MOST_TURNS:
            return
        elif at.kind == "hopf" and isinstance(problem, EquilibriumProblem):
            self._follow_cycles(branch, at, *_first_cycle(problem, at))
        elif at.kind == "period-doubling" and isinstance(problem, Shooting):
            self._follow_cycles(branch, at, *problem.doubled(at.y))

    def _switch_at_transcritical(self, problem: Problem, y: Floats) -> None:
        """Follow the branch on which the compartments of the critical transverse mode are present."""
        absent, scale, state = problem.face.absent, self.setting.coordinates.scale, problem.state(y)
        mix = problem.transverse_mode(y)[1]
        state[absent] = _FIRST_SHARE * np.where(mix > 1e-14 * mix.max(), mix, 0) / (mix / scale[absent]).max()
        upper = problem.on(self.face(state))
        guess = np.append(upper.face.coordinates(state), y[problem.face.size :])
        normal = np.append(np.isin(upper.face.present, absent).astype(float), np.zeros(len(y) - problem.face.size))
        self._take(upper, guess, normal / np.linalg.norm(normal))

    def _follow_cycles(self, parent: TracedBranch, at: BranchPoint, problem: Shooting, y: Floats, way: Floats) -> None:
        """Follows the cycles that are born at a point, away from it."""
        # The plane in which the first is sought must not meet the parent, which solves these equations too.
        i = parent.points.index(at)
        chord = parent.points[i + 1].y - parent.points[i - 1].y
        chord = np.insert(chord, -1, [0.0] * (len(y) - len(chord)))
        normal = way - chord * (way @ chord) / (chord @ chord)
        normal /= np.linalg.norm(normal)
        tries = (correct(problem, y + amplitude * way, normal, rounds=10) for amplitude in _FIRST_AMPLITUDES)
        found = next((first for first in tries if first and abs(problem.halfway(first.y)).max() > 1e-4), None)
        if found and 0 <= found.y[-1] <= LENGTH and self._has_room():
            points, end = follow(problem, found, partial(_must_stop, problem, found.y))
            at.children.append((parent, found.y))  # so that its far end is not taken to be here too
            branch = self._add(problem, Curve(np.array(points), (End.BORN, end)))
            at.children.pop(0)
            _join(branch, 0, parent, at)


def _is_feasible(problem: Problem, y: Floats) -> bool:
    """Whether `y` is in range and has the right totals, even those of which the face holds nothing."""
    coordinates = problem.setting.coordinates
    gaps = (problem.state(y) - problem.setting.starts(problem.face, y[-1:])) @ coordinates.totals.T
    return bool(0 <= y[-1] <= LENGTH and (abs(gaps) < 1e-5 * abs(coordinates.totals) @ coordinates.scale).all())


def _join(branch: TracedBranch, side: int, other: TracedBranch, at: BranchPoint) -> None:
    branch.meets[side] = other, at
    at.children.append((branch, branch.points[-side].y))


def _first_cycle(problem: EquilibriumProblem, at: BranchPoint) -> tuple[Shooting, Floats, Floats]:
    """At a Hopf point: the shooting problem, its cycle of amplitude 0, and the direction in which that opens."""
    cycles, frequency = Shooting(problem.setting, problem.face, 1), abs(at.critical.imag)
    values, vectors = np.linalg.eig(problem(at.y)[1][:, :-1])
    hopf_eigenvector, face = vectors[:, abs(values - 1j * frequency).argmin()], problem.face
    phase = cycles.phase_weights[face.present] * face.units(problem.state(at.y)) @ hopf_eigenvector
    way = np.append((hopf_eigenvector * phase.conjugate()).real, [0, 0])
    return cycles, np.insert(at.y, -1, math.log(2 * math.pi / frequency)), way / np.linalg.norm(way)


def _must_stop(problem: Problem, first: Floats, here: Floats, ahead: Floats) -> bool:
    """Whether a branch ends before `ahead`: a share too small, or a cycle too unstable, long or back at its parent."""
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


def _without_tails(problem: Problem, curve: Curve) -> Floats:
    """The curve's points without its far tails, where the parameter moves by less than its error."""
    points, axis = curve.points, problem.setting.axis
    values, kept = axis.value(points[:, -1]), np.ones(len(points), bool)
    for side, way in ((0, 1), (-1, -1)):
        if curve.ends[side] in (End.TAIL, End.LOST) and 1e-7 < points[side, -1] < LENGTH - 1e-7:
            reach = max(1e-6, 100 * problem.accuracy) * min(axis.high - axis.low, abs(values[side]))
            kept &= ~np.logical_and.accumulate((abs(values - values[side]) < reach)[::way])[::way]
    return points[kept] if kept.any() else points
