"""Orbit diagrams: long runs of a periodic model at many values, from several starts, seen once a cycle."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kermack.analysis.attractors.classification import DIES_OUT, IRREGULAR, UNKNOWN, fates, lyapunov_exponent, scattered
from kermack.analysis.bifurcation.problem import ContinuationSetting
from kermack.analysis.numerics.period_map import JUST_BEFORE, PeriodMap
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.bifurcation import OrbitDiagram
from kermack.arrays import Floats
from kermack.simulation.runner import Progress, Runner
from kermack.simulation.settings import Settings, require_room

SEEN = 96  # the cycles that are kept, at the end of each run
_RTOL = 1e-6


@dataclass(frozen=True, eq=False)
class Survey:
    """By value and start."""

    values: Floats
    strobed: Floats  # [value, start, cycle, compartment]
    turns: Any
    lyapunov: Floats
    is_chaotic: Any
    cycles: int

    def orbits(self, watch: Floats) -> OrbitDiagram:
        return OrbitDiagram(self.values, self.strobed @ watch, self.turns, self.lyapunov, self.is_chaotic, self.cycles)


def survey(
    setting: ContinuationSetting,
    varied: Mapping[str, Floats],
    periods: Any,
    starts: int,
    cycles: int,
    progress: Progress | None = None,
) -> Survey:
    """`varied` holds arrays of one length. A model with delays has a past, and is run from its own start alone."""
    space, model = setting.space, setting.model
    values, size = varied[setting.axis.name], len(space.scale)
    starts = 1 if model.has_delays else starts
    require_room(len(values) * starts, SEEN, size, "Take fewer values or fewer starts.")
    each = {name: np.repeat(column, starts) for name, column in varied.items()}
    period, advance = np.repeat(np.broadcast_to(periods, len(values)), starts), PeriodMap(setting.twin, threads=None)

    def once(states: Floats) -> Floats:
        copies = len(states) // len(period)
        given = {name: np.tile(column, copies) for name, column in each.items()}
        return advance(states, [1], np.tile(period, copies), given, _RTOL)[:, 0]

    if model.has_delays:
        times = np.append(0, np.arange(cycles - SEEN + 1, cycles + 1) * period[0] * JUST_BEFORE)
        runner = Runner(model, times, Settings(rtol=_RTOL / 10))
        strobed = runner.many(each, progress=progress).rows[:, 1:, :size]
        lyapunov, is_chaotic = np.full(len(period), np.nan), np.zeros(len(period), bool)
    else:
        own = np.broadcast_to(VectorField(setting.twin, varied).start, (len(values), size))
        states = own[:, None]
        if starts > 1:
            centres = advance(own, [10], periods, varied, _RTOL)[:, 0]
            states = np.concatenate([states, scattered(space, np.nan_to_num(centres), own, starts - 1)], axis=1)
        states = advance(states.reshape(-1, size), [cycles - SEEN], period, each, _RTOL, progress)[:, 0]
        parting = lyapunov_exponent(space, once, states, SEEN)
        strobed, lyapunov, is_chaotic = parting.states, parting.exponent / period, parting.is_chaotic
    turns = fates(space, strobed, once)
    lyapunov[(turns == DIES_OUT) | (turns == UNKNOWN)] = np.nan
    shape = len(values), starts
    return Survey(
        values,
        strobed.reshape(*shape, SEEN, size),
        turns.reshape(shape),
        lyapunov.reshape(shape),
        (is_chaotic & (turns == IRREGULAR)).reshape(shape),
        cycles,
    )
