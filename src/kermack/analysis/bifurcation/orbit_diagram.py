"""Orbit diagrams: long runs of a periodic model at many values, from several starts, seen once a cycle."""

import numpy as np

from kermack.analysis.attractors.classification import classify_runs, lyapunov_exponent, scattered
from kermack.analysis.continuation.problem import ContinuationSetting
from kermack.analysis.numerics.period_map import JUST_BEFORE, PeriodMap
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.bifurcation import DIES_OUT, IRREGULAR, UNKNOWN, OrbitDiagram
from kermack.arrays import Floats
from kermack.simulation.runner import Progress, Runner
from kermack.simulation.settings import Settings, require_room

SEEN = 96  # the cycles that are kept, at the end of each run
_RTOL = 1e-6


def orbit_diagram(
    setting: ContinuationSetting, values: Floats, starts: int, cycles: int, progress: Progress | None = None
) -> tuple[OrbitDiagram, Floats]:
    """The orbit diagram at these `values` of the parameter, and the states behind it by value, start and cycle.

    A model with delays needs a history, so it is run from its own start alone.
    """
    coordinates, model = setting.coordinates, setting.model
    varied, periods, size = {setting.axis.name: values}, setting.period_at(values), len(coordinates.scale)
    starts = 1 if model.has_delays else starts
    require_room(len(values) * starts, SEEN, size, "Take fewer values or fewer starts.")
    each = {name: np.repeat(column, starts) for name, column in varied.items()}
    period, advance = np.repeat(np.broadcast_to(periods, len(values)), starts), PeriodMap(setting.ode, threads=None)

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
        own = np.broadcast_to(VectorField(setting.ode, varied).start, (len(values), size))
        states = own[:, None]
        if starts > 1:
            centres = advance(own, [10], periods, varied, _RTOL)[:, 0]
            states = np.concatenate([states, scattered(coordinates, np.nan_to_num(centres), own, starts - 1)], axis=1)
        states = advance(states.reshape(-1, size), [cycles - SEEN], period, each, _RTOL, progress)[:, 0]
        exponent, is_chaotic, strobed = lyapunov_exponent(coordinates, once, states, SEEN)
        lyapunov = exponent / period
    turns = classify_runs(coordinates, strobed, once)
    lyapunov[(turns == DIES_OUT) | (turns == UNKNOWN)] = np.nan
    shape = len(values), starts
    strobed = strobed.reshape(*shape, SEEN, size)
    return OrbitDiagram(
        values=values,
        strobed=strobed @ setting.observed,
        turns=turns.reshape(shape),
        lyapunov=lyapunov.reshape(shape),
        is_chaotic=(is_chaotic & (turns == IRREGULAR)).reshape(shape),
        cycles=cycles,
    ), strobed
