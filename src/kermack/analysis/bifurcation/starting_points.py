"""Starting points for continuation: one on every branch, with no guess from the user."""

from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from kermack.analysis.attractors.autonomous import cycle_through, run_tails
from kermack.analysis.bifurcation.branch_switching import MOST_TURNS, BranchTracker
from kermack.analysis.bifurcation.special_points import BranchPoint, TracedBranch
from kermack.analysis.continuation.equilibrium_problem import LARGE, EquilibriumProblem
from kermack.analysis.continuation.pseudo_arclength import LENGTH
from kermack.analysis.continuation.shooting import Shooting
from kermack.analysis.numerics.conservation import reduce
from kermack.analysis.numerics.log_coordinates import Face
from kermack.analysis.numerics.period_map import restarted
from kermack.analysis.numerics.steady_states import random_shares, steady_states
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import disease_free
from kermack.analysis.results.bifurcation import OrbitDiagram
from kermack.arrays import Floats
from kermack.errors import KermackError
from kermack.model import transformed

_GENERIC_POSITIONS = LENGTH * np.array([0.4472, 0.9731, 0.0173])  # positions with nothing special about them


def seed_steady_states(tracker: BranchTracker, looks: int = 3, scan: int = 96) -> None:
    """Offer every steady state at `looks` values, then search quickly at `scan` values for isolated branches."""
    setting = tracker.setting
    size = int(setting.coordinates.moving.sum())
    for position in _GENERIC_POSITIONS[: 1 if size > LARGE else looks]:
        field = setting.field(position)
        free = disease_free(field, setting.projection)
        system = replace(setting.coordinates.reduced, field=field, base=field.start)
        for state in ([free.state] if free.is_steady else []) + steady_states(system):
            face = tracker.face(state)
            if face.has_infected or state is free.state or (face.size and not face.is_neutral):
                tracker.offer(EquilibriumProblem(setting, face), np.append(face.coordinates(state), position))
    if size > LARGE:
        return
    faces = [tracker.face(setting.coordinates.scale), *(branch.problem.face for branch in tracker.branches)]
    count, tries = (scan, 8) if size <= 16 else (scan // 4, 3)
    positions = np.repeat(np.linspace(1e-3, LENGTH - 1e-3, count), tries)
    for face in dict.fromkeys(face for face in faces if face.has_infected and not face.continuum_dimension):
        problem = EquilibriumProblem(setting, face)
        found = problem.search(positions, _guesses(face, len(positions)))
        for y in found[np.sort(np.unique(np.round(found, 4), axis=0, return_index=True)[1])]:
            if not tracker.is_near(face, 0, y, 0.02):
                tracker.offer(problem, y)


def _guesses(face: Face, count: int) -> Floats:
    """Random starts on a face. Every fourth has another size too."""
    random, scale = np.random.default_rng(3), face.ambient.scale
    shares = random_shares(random, count, face.size)
    states = np.zeros((count, len(scale)))
    states[:, face.present] = shares / shares.sum(axis=1, keepdims=True) * scale[face.present]
    states[::4] *= 10 ** random.uniform(-2, 2, (len(states[::4]), 1))
    return states


def seed_autonomous_cycles(tracker: BranchTracker) -> None:
    """Offer the cycles whose Hopf point lies outside the range, found by a run from beside an unstable focus."""
    setting = tracker.setting
    for branch in list(tracker.branches) if tracker.cycles else []:
        spirals = [at for at in branch.points if at.spirals_out and not branch.problem.turns]
        bare = [at for at in spirals if 0.05 < at.y[-1] < LENGTH - 0.05 and not _has_cycle(tracker.branches, at)]
        if bare:
            at = bare[len(bare) // 2]
            state = branch.problem.state(at.y)
            raised = state * np.where(setting.coordinates.infected, 1.3, 1)
            start = setting.coordinates.on_level(raised[None], state[None])[0]
            period = 2 * np.pi / abs(at.exponents[0].imag)
            model = transformed(restarted(setting.ode.set(setting.axis.varied(at.y[-1])), start), until=30 * period)
            try:
                runs = islice(run_tails(model, setting.coordinates, 0.0, 4), 5)
                found = next(filter(None, (cycle_through(setting, late, at.y[-1]) for late in runs)), None)
            except KermackError:
                continue
            if found:
                problem, y = found
                tracker.offer(problem.on(tracker.face(problem.state(y))), y)


def _has_cycle(branches: list[TracedBranch], at: BranchPoint) -> bool:
    """Whether a stable cycle is known at the position of `at`."""
    steps = (pair for branch in branches if branch.problem.turns for pair in pairwise(branch.points))
    near = 0.1  # cycles are first found a little way from their Hopf point
    spans = (sorted((a.y[-1], b.y[-1])) for a, b in steps if not a.unstable)
    return any(low - near <= at.y[-1] <= high + near for low, high in spans)


def seed_forced_cycles(tracker: BranchTracker, orbits: OrbitDiagram, states: Floats) -> None:
    """Offer the disease-free cycle, those near the frozen steady states, and all that the `orbits` ended on."""
    setting, coordinates = tracker.setting, tracker.setting.coordinates
    for position in _GENERIC_POSITIONS:
        varied, period = setting.axis.varied(position), setting.period_at(setting.axis.value(position))
        field = VectorField(setting.ode, varied, 0.25 * period)
        free = disease_free(field, setting.projection).state
        cleared = setting.period_map(np.array([free, free]), [200], period, varied)[0, 0]
        for state in [cleared, *(x for x in steady_states(reduce(field)) if x[coordinates.infected].any())]:
            if np.isfinite(state).all():
                _offer_cycle(tracker, state, 1, position)
    for turns in range(1, MOST_TURNS + 1):
        for value, start in np.random.default_rng(0).permutation(np.argwhere(orbits.turns == turns)):
            position = setting.axis.position(orbits.values[value])
            strobed = states[value, start, -turns:]
            face = tracker.face(strobed[-1])
            ys = (np.append(u, position) for u in face.coordinates(strobed))
            if 0 < position < LENGTH and not any(tracker.is_near(face, turns, y, 0.1) for y in ys):
                _offer_cycle(tracker, strobed[-1], turns, position)


def _offer_cycle(tracker: BranchTracker, state: Floats, turns: int, position: float) -> None:
    problem = Shooting(tracker.setting, face := tracker.face(state), turns)
    found = problem.polished(np.append(face.coordinates(state), position))
    if found and (turns % 2 or abs(problem.halfway(found.y)).max() > 1e-3):
        tracker.offer(problem, found.y)
