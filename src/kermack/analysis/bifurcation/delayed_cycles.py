"""The stable cycles of a model with delays, whose state is a whole past. They are found by long runs."""

import math
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from kermack.analysis.attractors.classification import logarithms, oscillation
from kermack.analysis.bifurcation.special_points import TracedBranch
from kermack.analysis.bifurcation.summary import named
from kermack.analysis.continuation.problem import ContinuationSetting
from kermack.analysis.continuation.pseudo_arclength import LENGTH
from kermack.analysis.continuation.shooting import extremes
from kermack.analysis.results.bifurcation import Branch, SpecialPoint
from kermack.arrays import Floats
from kermack.simulation.runner import Runner
from kermack.simulation.settings import Settings

_VALUES, _WAVES, _SEEN, _ROWS = 48, 240, 16, 2048
Cycle = tuple[float, Floats, float, float, float]
"""The parameter's value, the state at a peak, the lowest, the highest and the period."""


def delayed_cycles(
    setting: ContinuationSetting, branches: list[TracedBranch], special: list[SpecialPoint]
) -> list[Branch]:
    """Branches of stable cycles, from runs of the model's own start where a steady state spirals outwards, and near."""
    spirals = [at for branch in branches for at in branch.points if at.spirals_out]
    if not spirals:
        return []
    known = np.array([(at.y[-1], 2 * math.pi / abs(at.exponents[0].imag)) for at in spirals])
    hopf = [point for point in special if point.kind == "hopf" and point.is_edge_of_stability]
    positions = np.linspace(max(0, known[:, 0].min() - 1), min(LENGTH, known[:, 0].max() + 1), _VALUES)
    beside = [setting.axis.position(point.value) + step for point in hopf for step in (-0.1, -0.04, 0.04, 0.1)]
    positions = np.unique(np.clip(np.append(positions, beside), 0, LENGTH))
    periods = known[abs(positions[:, None] - known[:, 0]).argmin(axis=1), 1]
    found: list[Cycle | None] = []
    for first in range(0, len(positions), 8):
        found += _sustained(setting, positions[first : first + 8], periods[first : first + 8].max())
    runs = [list(filter(None, run)) for is_cycle, run in groupby(found, key=bool) if is_cycle]
    return [_branch(setting, cycles, hopf) for cycles in runs]


def _sustained(setting: ContinuationSetting, positions: Floats, period: float) -> Iterator[Cycle | None]:
    """At each position the cycle, if its amplitude is the same at the end of a run as it was halfway."""
    coordinates, window = setting.coordinates, np.linspace(-_SEEN * period, 0, _ROWS)
    times = np.concatenate([[0], 0.6 * _WAVES * period + window, _WAVES * period + window])
    rows = Runner(setting.model, times, Settings(rtol=1e-8)).many(setting.axis.varied(positions)).rows
    for position, run in zip(positions, rows[:, 1:, : len(coordinates.scale)], strict=True):
        halves = np.split(run, 2)
        early, late = (oscillation(window, x @ coordinates.infected, logarithms(coordinates, x)) for x in halves)
        if early and late and late.period and math.isclose(early.amplitude, late.amplitude, rel_tol=5e-3):
            levels = halves[1] @ setting.observed
            yield setting.axis.value(position), halves[1][levels.argmax()], *extremes(levels), late.period
        else:
            yield None


def _branch(setting: ContinuationSetting, cycles: list[Cycle], hopf: list[SpecialPoint]) -> Branch:
    """The branch of these cycles, extended to a Hopf point that lies just past its end."""
    values, states, low, high, period = (np.array(column) for column in zip(*cycles, strict=True))
    state = named(setting, states)
    for point in hopf:
        gaps = abs(np.array([setting.axis.position(v) for v in values]) - setting.axis.position(point.value))
        if gaps.min() < 0.3 and not values[0] < point.value < values[-1]:
            at = 0 if point.value <= values[0] else len(values)
            values, period = np.insert(values, at, point.value), np.insert(period, at, point.period or math.nan)
            low, high = np.insert(low, at, point.level), np.insert(high, at, point.level)
            state = {name: np.insert(sizes, at, point.state[name]) for name, sizes in state.items()}
    stable = (True,) * len(values)
    return Branch(kind="cycle", values=values, stable=stable, low=low, high=high, state=state, period=period)
