"""The long run of a periodic model, seen once a cycle."""

import math
from dataclasses import replace

import numpy as np

from kermack.analysis.attractors.autonomous import VANISHED, is_fading
from kermack.analysis.attractors.classification import (
    DIES_OUT,
    UNKNOWN,
    extremes,
    fates,
    logarithms,
    lyapunov_exponent,
    scattered,
)
from kermack.analysis.bifurcation.axis import ParameterAxis
from kermack.analysis.bifurcation.problem import ContinuationSetting
from kermack.analysis.bifurcation.shooting import MOST_COMPARTMENTS, Shooting
from kermack.analysis.numerics.period_map import JUST_BEFORE
from kermack.analysis.numerics.periodicity import Forcing, assigned
from kermack.analysis.numerics.steady_states import pace_at
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.bifurcation import LongRun
from kermack.arrays import Floats
from kermack.engine.ode.solver import LANES
from kermack.model import Model
from kermack.model.transforms.without_delays import without_delays
from kermack.simulation.runner import Runner
from kermack.simulation.settings import Settings

_MOST_WORK = 4_000_000  # steps times compartments in one run, after which no longer one is tried
_SEEN = 200  # cycles
_ROWS = 128  # to a cycle
_SETTINGS = Settings("tsit5", rtol=1e-9)


def forced_run(model: Model, clock: Forcing) -> LongRun:
    """A model with a memory, or with changes that never repeat, can only be run from its start."""
    period, watch = clock.cycle or 0.0, np.isin(without_delays(model).compartments, model.infected).astype(float)
    setting = ContinuationSetting(model, ParameterAxis(), watch, period)
    can_restart = not (model.has_delays or clock.switches or clock.last_change)
    space, size = setting.space, len(model.compartments)
    pace = pace_at(space.reduced, space.reduced.base)
    skipped, cycles = math.ceil(max(clock.begins, clock.last_change) / period), _SEEN + 100
    while True:
        times = period * JUST_BEFORE * (skipped + np.arange(cycles - _SEEN, cycles + 1.0))
        strobed = _from_start(model, times)[None]
        turns = _fates(setting, strobed)[0]
        run = _verdict(setting, strobed[0, -1], turns, float(times[-1]), can_restart, cycles > 1000)
        if run or cycles * size * max(52, pace * period / 2) > _MOST_WORK:
            break
        cycles *= 4
    if run is None:
        run = LongRun("undetermined", f"after {cycles:,} cycles it neither repeats nor is shown to be chaotic")
    elif can_restart and run.kind != "undetermined" and size <= MOST_COMPARTMENTS and not assigned(model):
        run = replace(run, others=_others(setting, run, strobed[0, -1]))
    return replace(run, forcing_period=period, followed_for=float(times[-1] / JUST_BEFORE))


def _from_start(model: Model, times: Floats) -> Floats:
    outcome = Runner(model, np.append(0.0, times), _SETTINGS).one()[1]
    return outcome.rows[0, 1 : len(times) + 1, : len(without_delays(model).compartments)]


def _fates(setting: ContinuationSetting, strobed: Floats) -> list[int]:
    """One cycle is much like the next in a slow drift too, so a run must also be where it was long before."""
    found = fates(setting.space, strobed, lambda states: setting.advance(states, [1], setting.period)[:, 0]).tolist()
    return [
        0 if turns > 0 and abs(logs[-1] - logs[-1 - turns * (len(logs) // 2 // turns)]).max() > 3e-4 else turns
        for turns, logs in zip(found, logarithms(setting.space, strobed), strict=True)
    ]


def _verdict(
    setting: ContinuationSetting, state: Floats, turns: int, time: float, can_restart: bool, is_late: bool
) -> LongRun | None:
    """Of a run that is in `state` at `time`, the end of a cycle."""
    space, period = setting.space, setting.period or 0.0
    if turns == DIES_OUT:
        return LongRun("dies-out", low=0.0, high=0.0)
    if turns == UNKNOWN:
        if not VectorField(setting.twin).start[space.infected].any():
            return LongRun("dies-out", "nobody is infected at the start, but a few cases would spread", 0.0, 0.0)
        return LongRun("undetermined", VANISHED)
    if not turns and not (can_restart and is_late):
        return None
    shown = min(4 * turns, max(turns, 12)) if turns else 40
    shares = np.arange(1, shown * _ROWS + 1) / _ROWS
    if can_restart:
        course = setting.advance(np.tile(state, (2, 1)), shares, period)[0]
    else:
        course = _from_start(setting.model, time + period * shares)
    infected = course @ setting.watch
    low, high = extremes(infected)
    run = LongRun("cycles", "", low, high, turns * period, time=time + period * shares, infected=infected)
    run = replace(run, is_fading=is_fading(space, low))
    if not turns:
        parting = lyapunov_exponent(space, lambda states: setting.advance(states, [1], period)[:, 0], state[None], 500)
        lyapunov = float(parting.exponent[0] / period)
        return replace(run, kind="chaotic", period=None, lyapunov=lyapunov) if parting.is_chaotic[0] else None
    if high - low < 1e-7 * high:
        return LongRun("settles", low=high, high=high)
    problem = Shooting(setting, space.face(state, 0.0), turns)
    if can_restart and problem.face.size <= MOST_COMPARTMENTS:
        y = np.append(problem.face.coordinates(state), 0.0)
        if (found := problem.polished(y)) and abs(found.y - y).max() < 0.1:
            multipliers = problem.multipliers(found.y)
            lyapunov = math.log(abs(multipliers).max(initial=1e-300)) / (turns * period)
            # Below the error of their differences, multipliers are known only to be small.
            return replace(run, multipliers=multipliers, lyapunov=lyapunov if abs(multipliers[0]) > 1e-4 else None)
    return run


def _others(setting: ContinuationSetting, own: LongRun, state: Floats) -> tuple[LongRun, ...]:
    """What a few other starts lead to, if they soon repeat."""
    space, period = setting.space, setting.period or 0.0
    starts = scattered(space, state[None], VectorField(setting.twin).start[None], 2 * LANES)[0]
    strobed = setting.advance(starts, np.arange(400, 400 + _SEEN // 2), period, rtol=1e-7)
    found = [own]
    for turns, end in zip(_fates(setting, strobed), strobed[:, -1], strict=True):
        if turns == DIES_OUT:
            other = LongRun("dies-out", low=0.0, high=0.0)
        elif turns > 0:
            course = setting.advance(np.tile(end, (2, 1)), np.arange(1, turns * _ROWS + 1) / _ROWS, period)[0]
            low, high = extremes(np.pad(course @ setting.watch, 2, "wrap"))
            other = LongRun("cycles", "", low, high, turns * period, period, is_fading=is_fading(space, low))
            other = other if high - low > 1e-7 * high else LongRun("settles", low=high, high=high)
        else:
            continue
        found += [] if any(other.is_like(run) for run in found) else [other]
    return tuple(sorted(found[1:], key=lambda run: run.period or 0))
