"""Finding a point of every curve, with no guess from the user."""

from itertools import islice, pairwise

import numpy as np

from kermack.analysis.attractors.autonomous import cycle_through, stretches
from kermack.analysis.bifurcation.branch_switching import MOST_TURNS, BranchTracker
from kermack.analysis.bifurcation.continuation import LENGTH
from kermack.analysis.bifurcation.equilibrium_problem import LARGE, EquilibriumProblem
from kermack.analysis.bifurcation.orbit_diagram import Survey
from kermack.analysis.bifurcation.shooting import Shooting
from kermack.analysis.bifurcation.special_points import BranchPoint, TracedBranch
from kermack.analysis.numerics.conservation import reduce
from kermack.analysis.numerics.log_coordinates import Face
from kermack.analysis.numerics.period_map import restarted
from kermack.analysis.numerics.steady_states import steady_states
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import disease_free
from kermack.arrays import Floats
from kermack.errors import KermackError
from kermack.model import transformed

_LOOKS = LENGTH * np.array([0.4472, 0.9731, 0.0173])  # positions with nothing special about them
_SCAN = 96  # positions at which isolated branches are sought


def seed_steady_states(explorer: BranchTracker, looks: int = 3, scan: int = _SCAN) -> None:
    """Every steady state at a few values; then a quick search at many, for curves that lie between those."""
    setting = explorer.setting
    size = int(setting.space.moving.sum())
    for position in _LOOKS[: 1 if size > LARGE else looks]:
        field = setting.field(position)
        free = disease_free(field, setting.emptying)
        for state in [free.state] * free.is_steady + steady_states(setting.space.reduced.varying(field)):
            face = explorer.face(state)
            if face.has_infected or state is free.state or (face.size and not face.is_neutral):
                explorer.offer(EquilibriumProblem(setting, face), np.append(face.coordinates(state), position))
    if size > LARGE:
        return
    faces = [explorer.face(setting.space.scale), *(trail.problem.face for trail in explorer.trails)]
    count, tries = (scan, 8) if size <= 16 else (scan // 4, 3)
    positions = np.repeat(np.linspace(1e-3, LENGTH - 1e-3, count), tries)
    for face in dict.fromkeys(face for face in faces if face.has_infected and not face.freedom):
        problem = EquilibriumProblem(setting, face)
        found = problem.search(positions, _guesses(face, len(positions)))
        for y in found[np.sort(np.unique(np.round(found, 4), axis=0, return_index=True)[1])]:
            steady = (t for t in explorer.trails if t.problem.face is face and not t.problem.turns)
            if not any(_is_beside(trail.points, y, 0.02) for trail in steady):
                explorer.offer(problem, y)


def _guesses(face: Face, count: int) -> Floats:
    """Populations shared out at random, evenly in some and over many powers of ten in others."""
    random, scale = np.random.default_rng(3), face.space.scale
    shares = 10 ** (-random.uniform(0, 5, (count, 1)) * random.uniform(0, 1, (count, face.size)))
    states = np.zeros((count, len(scale)))
    states[:, face.present] = shares / shares.sum(axis=1, keepdims=True) * scale[face.present]
    states[::4] *= 10 ** random.uniform(-2, 2, (len(states[::4]), 1))
    return states


def _is_beside(points: Floats, y: Floats, share: float) -> bool:
    """Within that share of a step's length of the curve. A cheap test, which leaves the doubtful to the exact one."""
    chords = np.diff(points, axis=0)
    lengths = np.maximum((chords**2).sum(axis=1), 1e-300)
    along = np.clip(((y - points[:-1]) * chords).sum(axis=1) / lengths, 0, 1)
    return bool((((points[:-1] + along[:, None] * chords - y) ** 2).sum(axis=1) < share**2 * lengths).any())


def seed_free_cycles(explorer: BranchTracker) -> None:
    """Cycles whose Hopf point lies outside the range, found by a run from beside an unstable focus."""
    setting = explorer.setting
    for trail in list(explorer.trails) if explorer.cycles else []:
        spirals = [at for at in trail.stations if at.unstable and at.exponents[0].imag and not trail.problem.turns]
        bare = [at for at in spirals if 0.05 < at.y[-1] < LENGTH - 0.05 and not _has_cycle(explorer.trails, at)]
        if bare:
            at = bare[len(bare) // 2]
            state = trail.problem.state(at.y)
            start = setting.space.on_level((state * np.where(setting.space.infected, 1.3, 1))[None], state[None])[0]
            period = 2 * np.pi / abs(at.exponents[0].imag)
            model = transformed(restarted(setting.twin.set(setting.axis.varied(at.y[-1])), start), until=30 * period)
            try:
                runs = islice(stretches(model, setting.space, 0.0, 4), 5)
                found = next(filter(None, (cycle_through(setting, late, at.y[-1]) for late in runs)), None)
            except KermackError:
                continue
            if found:
                problem, y = found
                explorer.offer(problem.on(explorer.face(problem.state(y))), y)


def _has_cycle(trails: list[TracedBranch], at: BranchPoint) -> bool:
    """Whether a stable one is known at that position."""
    steps = (pair for trail in trails if trail.problem.turns for pair in pairwise(trail.stations))
    near = 0.1  # cycles are first found a little way from their Hopf point
    return any(
        not a.unstable and min(a.y[-1], b.y[-1]) - near <= at.y[-1] <= max(a.y[-1], b.y[-1]) + near for a, b in steps
    )


def seed_forced_cycles(explorer: BranchTracker, survey: Survey) -> None:
    """The disease-free cycle, those near the steady states of a moment, and all that the survey's runs ended on."""
    setting, space = explorer.setting, explorer.setting.space
    for position in _LOOKS:
        varied, period = setting.axis.varied(position), setting.period_at(setting.axis.value(position))
        field = VectorField(setting.twin, varied, 0.25 * period)
        free = disease_free(field, setting.emptying).state
        cleared = setting.advance(np.array([free, free]), [200], period, varied)[0, 0]
        for state in [cleared, *(x for x in steady_states(reduce(field)) if x[space.infected].any())]:
            if np.isfinite(state).all():
                _offer_cycle(explorer, state, 1, position)
    for turns in range(1, MOST_TURNS + 1):
        for value, start in np.random.default_rng(0).permutation(np.argwhere(survey.turns == turns)):
            position = setting.axis.position(survey.values[value])
            strobed = survey.strobed[value, start, -turns:]
            if 0 < position < LENGTH and not _is_followed(explorer, strobed, position):
                _offer_cycle(explorer, strobed[-1], turns, position)


def _offer_cycle(explorer: BranchTracker, state: Floats, turns: int, position: float) -> None:
    problem = Shooting(explorer.setting, face := explorer.face(state), turns)
    found = problem.polished(np.append(face.coordinates(state), position))
    if found and (turns % 2 or abs(problem.halfway(found.y)).max() > 1e-3):
        explorer.offer(problem, found.y)


def _is_followed(explorer: BranchTracker, strobed: Floats, position: float) -> bool:
    for trail in explorer.trails:
        if trail.problem.turns == len(strobed) and trail.problem.face is explorer.face(strobed[-1]):
            ys = np.column_stack([trail.problem.face.coordinates(strobed), np.full(len(strobed), position)])
            if any(_is_beside(trail.points, y, 0.1) for y in ys):
                return True
    return False
