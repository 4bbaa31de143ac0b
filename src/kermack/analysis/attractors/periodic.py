"""The attractor of a periodically forced model, from its stroboscopic map."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from kermack.analysis.attractors.autonomous import VANISHED, are_alike, cycling
from kermack.analysis.attractors.classification import classify_runs, logarithms, lyapunov_exponent, scattered
from kermack.analysis.attractors.invasion import NEVER_SEEDED, LateCourse, late_course, with_invaders
from kermack.analysis.continuation.problem import ContinuationSetting
from kermack.analysis.continuation.shooting import MOST_COMPARTMENTS, Shooting
from kermack.analysis.numerics.period_map import JUST_BEFORE
from kermack.analysis.numerics.periodicity import Forcing
from kermack.analysis.numerics.steady_states import fastest_rate
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.bifurcation import DIES_OUT, UNKNOWN, LongRun
from kermack.arrays import Floats, Mask
from kermack.model import Model
from kermack.model.transforms.without_delays import without_delays
from kermack.simulation import LANES, Settings

_MOST_WORK = 4_000_000  # steps times compartments in one run, after which no longer one is tried
_SEEN = 200  # cycles
_ROWS = 128  # to a cycle
_SETTINGS = Settings(rtol=1e-9, is_one_off=True)


def periodic_long_run(model: Model, timing: Forcing, can_invade: bool = False) -> LongRun:
    """The attractor of a forced model, and those of a few other starts.

    A model with a memory, or with changes that never repeat, can only be run from its own start. `can_invade` says
    that R0 is above 1, so that the disease has not died out while the susceptible are still building up.
    """
    period = timing.cycle or 0.0
    observed = np.isin(without_delays(model).compartments, model.first_host.infected).astype(float)
    setting = ContinuationSetting(model, observed, period=period)
    can_restart = not (model.has_delays or timing.switches or timing.last_change)
    coordinates, size = setting.coordinates, len(model.compartments)
    fastest = fastest_rate(coordinates.reduced, coordinates.reduced.base)
    skipped, cycles = math.ceil(max(timing.begins, timing.last_change) / period), _SEEN + 100
    is_seeded = any(model.start[name] for name in model.infected)
    while True:
        times = period * JUST_BEFORE * (skipped + np.arange(cycles - _SEEN, cycles + 1.0))
        late = late_course(model, times, _SETTINGS)
        turns = _classify(setting, late.states[None], late.absent if is_seeded else None)[0]
        run: LongRun | None
        if turns == UNKNOWN:
            run = LongRun("undetermined", VANISHED) if is_seeded else LongRun("dies-out", NEVER_SEEDED, 0.0, 0.0)
        elif turns == DIES_OUT and can_invade and _is_building_up(setting, late):
            run = None
        else:
            run = _attractor(setting, late, turns, can_restart, cycles > 1000)
        steps = min(cycles * fastest * period / 2, 4 * late.steps)  # a stiff run takes fewer, and dearer
        if run or size * max(52 * cycles, steps) > _MOST_WORK:
            break
        cycles *= 4
    if run is None:
        doing = "it neither repeats nor is shown to be chaotic"
        doing = "the infected are few, but the uninfected are still changing" if turns == DIES_OUT else doing
        run = LongRun("undetermined", f"after {cycles:,} cycles {doing}")
    elif can_restart and run.kind != "undetermined" and size <= MOST_COMPARTMENTS and not model.event_parameters:
        run = replace(run, others=_others(setting, run, late.states[-1]))
    if late.absent.any() and not run.reason:
        shares = np.arange(1, 16 * max(turns, 1) * _ROWS + 1) / _ROWS
        run = with_invaders(model, run, late_course(model, times[-1] + period * shares, _SETTINGS))
    return replace(run, forcing_period=period, followed_for=float(times[-1] / JUST_BEFORE))


def _is_building_up(setting: ContinuationSetting, late: LateCourse) -> bool:
    """Whether any of the uninfected still grows from cycle to cycle, in a run that has held infected."""
    coordinates = setting.coordinates
    is_growing = late.states[-1] > (1 + 1e-5) * late.states[-_SEEN // 2 :].mean(axis=0)
    return bool(is_growing[coordinates.moving].any() and not late.absent[coordinates.infected].all())


def _classify(setting: ContinuationSetting, strobed: Floats, absent: Mask | None = None) -> list[int]:
    """`classify_runs`, but a run must also be where it was long before, since in a slow drift cycles are alike too."""
    once = partial(setting.period_map.once, period=setting.period)
    found = classify_runs(setting.coordinates, strobed, once, absent).tolist()
    return [
        0 if turns > 0 and abs(logs[-1] - logs[-1 - turns * (len(logs) // 2 // turns)]).max() > 3e-4 else turns
        for turns, logs in zip(found, logarithms(setting.coordinates, strobed), strict=True)
    ]


def _attractor(
    setting: ContinuationSetting, late: LateCourse, turns: int, can_restart: bool, is_late: bool
) -> LongRun | None:
    """The attractor of a run that is seen in `late` once a cycle; None if a longer run is needed."""
    coordinates, period = setting.coordinates, setting.period or 0.0
    state, time = late.states[-1], float(late.time[-1])
    if turns == DIES_OUT:
        return LongRun("dies-out", low=0.0, high=0.0)
    if not turns and not (can_restart and is_late):
        return None
    shown = min(4 * turns, max(turns, 12)) if turns else 40
    shares = np.arange(1, shown * _ROWS + 1) / _ROWS
    if can_restart:
        course = setting.period_map(np.tile(state, (2, 1)), shares, period)[0]
    else:
        course = late_course(setting.model, time + period * shares, _SETTINGS).states
    infected = course @ setting.observed
    run = replace(cycling(coordinates, infected, turns * period), time=time + period * shares, infected=infected)
    if not turns:
        divergence = lyapunov_exponent(coordinates, partial(setting.period_map.once, period=period), state[None], 500)
        lyapunov = float(divergence.exponent[0] / period)
        return replace(run, kind="chaotic", period=None, lyapunov=lyapunov) if divergence.is_chaotic[0] else None
    if (run := _unless_flat(run)).kind == "settles":
        return run
    problem = Shooting(setting, coordinates.face(state, 0.0), turns)
    if can_restart and problem.face.size <= MOST_COMPARTMENTS:
        y = np.append(problem.face.coordinates(state), 0.0)
        if (found := problem.polished(y)) and abs(found.y - y).max() < 0.1:
            multipliers = problem.multipliers(found.y, late.absent)
            lyapunov = math.log(abs(multipliers).max(initial=1e-300)) / (turns * period)
            # Below the error of their differences, multipliers are known only to be small.
            return replace(run, multipliers=multipliers, lyapunov=lyapunov if abs(multipliers[0]) > 1e-4 else None)
    return run


def _unless_flat(cycle: LongRun) -> LongRun:
    """`cycle` itself, or the verdict `settles` if the number infected is constant along it, to 1 part in 10^7."""
    low, high = cycle.low or 0.0, cycle.high or 0.0
    return LongRun("settles", low=high, high=high) if high - low <= 1e-7 * high else cycle


def _others(setting: ContinuationSetting, own: LongRun, state: Floats) -> tuple[LongRun, ...]:
    """The other attractors that a few scattered starts lead to, if they soon repeat."""
    coordinates, period = setting.coordinates, setting.period or 0.0
    starts = scattered(coordinates, state[None], VectorField(setting.ode).start[None], 2 * LANES)[0]
    strobed = setting.period_map(starts, np.arange(400, 400 + _SEEN // 2), period, rtol=1e-7)
    found = [own]
    for turns, end in zip(_classify(setting, strobed), strobed[:, -1], strict=True):
        if turns == DIES_OUT:
            other = LongRun("dies-out", low=0.0, high=0.0)
        elif turns > 0:
            course = setting.period_map(np.tile(end, (2, 1)), np.arange(1, turns * _ROWS + 1) / _ROWS, period)[0]
            cycle = cycling(coordinates, np.pad(course @ setting.observed, 2, "wrap"), turns * period)
            other = _unless_flat(replace(cycle, forcing_period=period))
        else:
            continue
        found += [] if any(are_alike(other, run) for run in found) else [other]
    return tuple(sorted(found[1:], key=lambda run: run.period or 0))
