"""A map of the long run over two parameters."""

from itertools import groupby, pairwise

import numpy as np

from kermack.analysis.attractors.classification import DIES_OUT, UNKNOWN
from kermack.analysis.bifurcation.axis import ParameterAxis
from kermack.analysis.bifurcation.branch_switching import BranchTracker
from kermack.analysis.bifurcation.continuation import LENGTH
from kermack.analysis.bifurcation.orbit_diagram import survey
from kermack.analysis.bifurcation.settings import setting_for
from kermack.analysis.bifurcation.special_points import BranchPoint, TracedBranch
from kermack.analysis.bifurcation.starting_points import seed_steady_states
from kermack.analysis.numerics.periodicity import forcing
from kermack.analysis.results.bifurcation import RegimeMap, RegimeRow
from kermack.errors import InputError
from kermack.model import Model
from kermack.simulation.runner import Progress

_MOST_SHAPES = 60
_HALVINGS = 2  # of the gap between two rows that differ much


def regime_map(
    model: Model,
    across: ParameterAxis,
    up: ParameterAxis,
    counts: tuple[int | None, int | None],
    cycles: int,
    progress: Progress | None,
) -> RegimeMap:
    """Each row is a diagram along the first parameter; in a periodic model, a line of runs from its own start."""
    is_forced = bool(forcing(model.set({across.name: across.typical, **_typical(model, up)})).cycle)
    notes: dict[str, None] = {}

    def row(value: float) -> RegimeRow:
        setting, told = setting_for(model.set({up.name: value}), across)
        notes.update(dict.fromkeys(told))
        if not setting.period:
            setting.is_hurried = True
            seed_steady_states(explorer := BranchTracker(setting, cycles=False), looks=1, scan=24)
            return _row(value, across, *_steady_regimes(explorer.trails))
        positions = np.linspace(0, LENGTH, counts[0] or 64)
        grid = across.value(positions)
        runs = survey(setting, {across.name: grid}, setting.period_at(grid), 1, cycles)
        edges = [0.0, *(positions[1:] + positions[:-1]) / 2, LENGTH]
        return _row(value, across, edges, list(map(_forced_regime, runs.turns[:, 0], runs.is_chaotic[:, 0])))

    values = _whole(up) if up.name in model.build_parameters else _spread(up, counts[1] or (40 if is_forced else 11))
    rows = []
    for value in values:
        rows.append(row(float(value)))
        if progress:
            progress(len(rows), len(values))
    for _ in range(0 if is_forced or up.name in model.build_parameters else _HALVINGS):
        gaps = [(a.value, b.value) for a, b in pairwise(rows) if _differ(across, a, b)]
        rows += [row(float(up.value((up.position(a) + up.position(b)) / 2))) for a, b in gaps]
        rows.sort(key=lambda row: row.value)
    ranges = (across.low, across.high), (up.low, up.high)
    return RegimeMap(model, (across.name, up.name), ranges, tuple(rows), not is_forced, tuple(notes))


def _spread(axis: ParameterAxis, count: int) -> list[float]:
    """An end at 0 is drawn in a little, since that often makes another model."""
    return axis.value(np.linspace(1e-3 * (axis.low == 0), LENGTH - 1e-3 * (axis.high == 0), count)).tolist()


def _differ(axis: ParameterAxis, first: RegimeRow, second: RegimeRow) -> bool:
    moves = (abs(axis.position(a) - axis.position(b)) for a, b in zip(first.edges, second.edges, strict=True))
    return first.regimes != second.regimes or max(moves) > 0.08 * LENGTH


def _typical(model: Model, axis: ParameterAxis) -> dict[str, float]:
    return {} if axis.name in model.build_parameters else {axis.name: axis.typical}


def _whole(axis: ParameterAxis) -> range:
    values = range(round(axis.low), round(axis.high) + 1)
    if len(values) > _MOST_SHAPES:
        raise InputError(f"`{axis.name}` changes the model's structure, and can take at most {_MOST_SHAPES} values")
    return values


def _row(value: float, axis: ParameterAxis, edges: list[float], regimes: list[str]) -> RegimeRow:
    firsts = [next(run) for _, run in groupby(range(len(regimes)), regimes.__getitem__)]
    positions = [*(edges[i] for i in firsts), LENGTH]
    return RegimeRow(value, tuple(float(axis.value(p)) for p in positions), tuple(regimes[i] for i in firsts))


def _steady_regimes(trails: list[TracedBranch]) -> tuple[list[float], list[str]]:
    marks = [at for trail in trails for at in trail.stations if at.kind]
    marks += [trail.stations[-side] for trail in trails for side in (0, 1) if not trail.meets[side]]
    inner = sorted(float(at.y[-1]) for at in marks if 1e-4 < at.y[-1] < LENGTH - 1e-4)
    edges = [0.0, *(b for a, b in pairwise([0.0, *inner]) if b - a > 1e-6), LENGTH]
    return edges, [_regime(trails, 0.45 * a + 0.55 * b) for a, b in pairwise(edges)]


def _regime(trails: list[TracedBranch], position: float) -> str:
    """By which steady states there are, and which of them are stable."""
    free: list[bool | None] = []
    endemic: list[bool | None] = []
    spirals = False
    for trail in trails:
        first, last = ([meeting[1]] if meeting else [] for meeting in trail.meets)
        for a, b in pairwise([*first, *trail.stations, *last]):
            if min(a.y[-1], b.y[-1]) <= position < max(a.y[-1], b.y[-1]):
                at = min((a, b), key=lambda at: (bool(at.kind), abs(at.y[-1] - position)))
                (endemic if trail.problem.face.has_infected else free).append(_holds(at))
                spirals |= bool(at.unstable and at.exponents[0].imag)
    if None in free + endemic:
        return "undetermined"
    if any(endemic):
        return "dies out or endemic" if any(free) else "endemic" if sum(map(bool, endemic)) == 1 else "several endemic"
    if any(free):
        return "only disease-free is stable" if endemic else "dies out"
    if any(trail.problem.face.is_neutral for trail in trails) and not endemic:
        return "one outbreak"
    return "oscillates" if spirals else "no stable state"


def _holds(at: BranchPoint) -> bool | None:
    return not at.unstable if len(at.exponents) else None


def _forced_regime(turns: int, is_chaotic: bool) -> str:
    if turns in (DIES_OUT, UNKNOWN):
        return "dies out" if turns == DIES_OUT else "undetermined"
    if not turns:
        return "chaotic" if is_chaotic else "not yet repeating"
    return f"period {turns}" if turns <= 4 else "period 5 or more"
