"""A map of the long run over two parameters."""

from itertools import groupby, pairwise

import numpy as np

from kermack.analysis.bifurcation.branch_switching import BranchTracker
from kermack.analysis.bifurcation.orbit_diagram import orbit_diagram
from kermack.analysis.bifurcation.settings import setting_for
from kermack.analysis.bifurcation.special_points import TracedBranch
from kermack.analysis.bifurcation.starting_points import seed_steady_states
from kermack.analysis.continuation.problem import ParameterAxis
from kermack.analysis.continuation.pseudo_arclength import LENGTH
from kermack.analysis.numerics.periodicity import forcing
from kermack.analysis.results.bifurcation import DIES_OUT, UNKNOWN, RegimeMap, RegimeRow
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
    """The map, a row at a time: a diagram along `across`, or in a periodic model a line of runs from its own start."""
    is_whole = up.name in model.build_parameters
    typical = {axis.name: axis.typical for axis in ([across] if is_whole else [across, up])}
    is_forced = bool(forcing(model.set(typical)).cycle)
    notes: dict[str, None] = {}

    def row(value: float) -> RegimeRow:
        setting, row_notes = setting_for(model.set({up.name: value}), across)
        notes.update(dict.fromkeys(row_notes))
        if not setting.period:
            setting.is_coarse = True
            seed_steady_states(tracker := BranchTracker(setting, cycles=False), looks=1, scan=24)
            return _row(value, across, *_steady_regimes(tracker.branches))
        positions = np.linspace(0, LENGTH, counts[0] or 64)
        runs, _ = orbit_diagram(setting, across.value(positions), 1, cycles)
        edges = [0.0, *(positions[1:] + positions[:-1]) / 2, LENGTH]
        return _row(value, across, edges, list(map(_forced_regime, runs.turns[:, 0], runs.is_chaotic[:, 0])))

    values = _whole(up) if is_whole else _even_values(up, counts[1] or (40 if is_forced else 11))
    rows = []
    for value in values:
        rows.append(row(float(value)))
        if progress:
            progress(len(rows), len(values))
    for _ in range(0 if is_forced or is_whole else _HALVINGS):
        gaps = [(a.value, b.value) for a, b in pairwise(rows) if _differ(across, a, b)]
        rows += [row(float(up.value((up.position(a) + up.position(b)) / 2))) for a, b in gaps]
        rows.sort(key=lambda row: row.value)
    names, ranges = (across.name, up.name), ((across.low, across.high), (up.low, up.high))
    return RegimeMap(model, names, ranges=ranges, rows=tuple(rows), is_exact=not is_forced, notes=tuple(notes))


def _even_values(axis: ParameterAxis, count: int) -> list[float]:
    """`count` values along the axis. An end at 0 is drawn in a little, since that often makes another model."""
    return axis.value(np.linspace(1e-3 * (axis.low == 0), LENGTH - 1e-3 * (axis.high == 0), count)).tolist()


def _differ(axis: ParameterAxis, first: RegimeRow, second: RegimeRow) -> bool:
    moves = (abs(axis.position(a) - axis.position(b)) for a, b in zip(first.edges, second.edges, strict=True))
    return first.regimes != second.regimes or max(moves) > 0.08 * LENGTH


def _whole(axis: ParameterAxis) -> range:
    values = range(round(axis.low), round(axis.high) + 1)
    if len(values) > _MOST_SHAPES:
        raise InputError(f"`{axis.name}` changes the model's structure, and can take at most {_MOST_SHAPES} values")
    return values


def _row(value: float, axis: ParameterAxis, edges: list[float], regimes: list[str]) -> RegimeRow:
    """A row in which neighbouring intervals of one regime are merged."""
    firsts = [next(run) for _, run in groupby(range(len(regimes)), regimes.__getitem__)]
    positions = [*(edges[i] for i in firsts), LENGTH]
    return RegimeRow(value, tuple(float(axis.value(p)) for p in positions), tuple(regimes[i] for i in firsts))


def _steady_regimes(branches: list[TracedBranch]) -> tuple[list[float], list[str]]:
    marks = [at for branch in branches for at in branch.points if at.kind]
    marks += [branch.points[-side] for branch in branches for side in (0, 1) if not branch.meets[side]]
    inner = sorted(float(at.y[-1]) for at in marks if 1e-4 < at.y[-1] < LENGTH - 1e-4)
    edges = [0.0, *(b for a, b in pairwise([0.0, *inner]) if b - a > 1e-6), LENGTH]
    return edges, [_regime(branches, 0.45 * a + 0.55 * b) for a, b in pairwise(edges)]


def _regime(branches: list[TracedBranch], position: float) -> str:
    """The name of the regime at a position, from which steady states exist there and which are stable."""
    free: list[bool | None] = []
    endemic: list[bool | None] = []
    spirals = False
    for branch in branches:
        for (_, a), (_, b) in pairwise(branch.extended):
            if min(a.y[-1], b.y[-1]) <= position < max(a.y[-1], b.y[-1]):
                at = min((a, b), key=lambda at: (bool(at.kind), abs(at.y[-1] - position)))
                is_stable = not at.unstable if len(at.exponents) else None
                (endemic if branch.problem.face.has_infected else free).append(is_stable)
                spirals |= at.spirals_out
    if None in free + endemic:
        return "undetermined"
    if any(endemic):
        return "dies out or endemic" if any(free) else "endemic" if sum(map(bool, endemic)) == 1 else "several endemic"
    if any(free):
        return "only disease-free is stable" if endemic else "dies out"
    if any(branch.problem.face.is_neutral for branch in branches) and not endemic:
        return "one outbreak"
    return "oscillates" if spirals else "no stable state"


def _forced_regime(turns: int, is_chaotic: bool) -> str:
    if turns in (DIES_OUT, UNKNOWN):
        return "dies out" if turns == DIES_OUT else "undetermined"
    if not turns:
        return "chaotic" if is_chaotic else "not yet repeating"
    return f"period {turns}" if turns <= 4 else "period 5 or more"
