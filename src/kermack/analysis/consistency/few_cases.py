"""The growth rate of a few cases, measured on a run of the model itself. Nothing here knows of F, V or R0."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kermack.analysis.numerics.log_coordinates import FEW
from kermack.analysis.numerics.period_map import PeriodMap, restarted
from kermack.analysis.numerics.vector_field import VectorField
from kermack.arrays import Floats
from kermack.engine.system import Report
from kermack.errors import ComputationError, KermackError
from kermack.model import Model
from kermack.model.transforms.frozen_at_start import frozen_at_start
from kermack.simulation.runner import Runner
from kermack.simulation.settings import Settings

_ROWS = 64  # of a run, whose last two quarters are compared
_MOST_RUNS = 16
_MOST_WORK = 400_000  # steps times compartments in one run, after which no longer one is tried
_MOST_UNLIMITED = 60  # compartments, whose runs need no limit of their own on steps
_CEILING, _FLOOR = 1e-20, 1e-250  # the shares of a population between which cases are few, and well held in a number
_COARSE = 1e-11  # the share that is seeded where `FEW` is lost in rounding, as in 1 - exp(-beta*I)
_SHARP = 0.02  # the width of a bracket, against the rate
_STILL = 1e-4
_CHANGING = "the population is still changing"

_Run = Callable[[float], tuple[Floats, float]]  # the states at even times up to a time, and the steps that it took


class Growth(NamedTuple):
    """A bracket on the exponential growth rate of a few cases, and how the uninfected moved meanwhile."""

    low: float
    high: float
    end: Floats  # the last state
    doubt: str = ""  # why a rate that is not the expected one would prove nothing

    @property
    def is_sharp(self) -> bool:
        return self.high - self.low < _SHARP * min(abs(self.low), abs(self.high))


def growth_of_few(
    model: Model, field: VectorField, state: Floats, period: float | None, is_brief: bool = False
) -> Growth:
    """The growth of a few cases put into `state`, from runs of growing length. `field` is that of the ODE equivalent.

    A periodic model runs with its seasons and pulses, and any other with its rates as at time 0 and its true delays.
    `is_brief` leaves out the longest runs, for cases that are expected neither to grow nor to decline.
    """
    few = field.is_infected * field.scale
    new = list(model.new_infections)
    is_lost = ((field.flows(state + FEW * few) == 0) & (field.flows(state + _COARSE * few) > 0))[new].any()
    seeds, ceiling = (_COARSE * few, 1e-3) if is_lost else (FEW * few, _CEILING)
    rates = np.nan_to_num(field.turnover(state + seeds)[field.infected] / seeds[field.infected], posinf=0)
    is_changing = False
    if period:
        (run, is_changing), span = _over_cycles(field, state, seeds, period, rates.max()), 4 * period
    else:
        run, span = _at_fixed_rates(model, field, state + seeds, rates.max()), 8 / (rates.max() or 1.0)
    seen: list[Growth] = []
    for _ in range(_MOST_RUNS // 2 if is_brief else _MOST_RUNS):
        try:
            states, steps = run(span)
        except KermackError:
            if not seen:
                raise
            break
        found, is_final = _measured(model, field, states, span, ceiling)
        seen.append(found)
        if is_final or steps * len(state) > _MOST_WORK:
            break
        span *= 4
    if is_changing:
        found = found._replace(doubt=_CHANGING)
    if ((found.end < 1e-3 * state) & field.is_count).any():
        found = found._replace(doubt="the population dies away")
    if found.doubt:  # a population that never rests is nearest to `state` early on
        found = next((each for each in seen if each.is_sharp), found)._replace(end=found.end, doubt=found.doubt)
    return found._replace(doubt="so few cases are lost in the rounding of its rates") if is_lost else found


def _at_fixed_rates(model: Model, field: VectorField, start: Floats, fastest: float) -> _Run:
    """Runs of `model` from `start`, with the rates of time 0."""
    subject = restarted(frozen_at_start(model), np.append(start, np.zeros(len(model.compartments) - len(start))))
    size = len(start)

    def run(span: float) -> tuple[Floats, float]:
        if size <= _MOST_UNLIMITED and not model.has_delays:
            settings = Settings(is_one_off=True)
        else:
            settings = Settings(
                rtol=max(field.tolerances.rtol, 1e-8), max_steps=40 * _MOST_WORK / size, is_one_off=True
            )
        solution = Runner(subject, np.linspace(0, span, _ROWS + 1), settings).one()[1]
        return solution.rows[0, 1 : _ROWS + 1, :size], solution.report.item(0, Report.STEPS)

    return run


def _over_cycles(field: VectorField, state: Floats, seeds: Floats, period: float, fastest: float) -> tuple[_Run, bool]:
    """Runs seen once a cycle, seeded once the uninfected have found their own cycle; and if they are too slow to."""
    period_map, steps = PeriodMap(field.model), max(52, fastest * period / 3)

    def strobed(start: Floats, cycles: Floats) -> Floats:
        states = period_map(np.array([start, start]), cycles, period, rtol=1e-8)[0]  # two, on the long run's kernel
        if not np.isfinite(states).all():
            raise ComputationError("the run failed")
        return states

    cycles = 2
    while True:
        before, state = strobed(state, np.array([cycles / 2, cycles]))
        cycles *= 4
        is_unbounded = (state > 1e3 * field.scale)[field.moving].any()
        if is_unbounded or not _has_moved(field, before, state, 1e-3 * _STILL):
            break
        if cycles * steps * len(state) > 4 * _MOST_WORK:
            break

    def run(span: float) -> tuple[Floats, float]:
        cycles = round(span / period)
        return strobed(state + seeds, np.linspace(0, cycles, min(cycles, _ROWS) + 1)[1:]), cycles * steps

    return run, _has_moved(field, before, state, _STILL)


def _has_moved(field: VectorField, before: Floats, after: Floats, share: float) -> bool:
    """Whether any of the uninfected, but for the sinks, differs by more than that share of itself."""
    is_apart = abs(after - before) > share * (np.maximum(abs(before), abs(after)) + 1e-3 * field.scale)
    return bool(is_apart[np.setdiff1d(field.moving, field.infected)].any())


def _measured(model: Model, field: VectorField, states: Floats, span: float, ceiling: float) -> tuple[Growth, bool]:
    """The growth that one run shows, and whether a longer one could add nothing.

    While they are few the infected are a cooperative linear system, so the growth rate lies between those of the
    slowest and the fastest compartment (Collatz and Wielandt). Where some lag for good, as a weaker strain does, or
    where there is a past or an age to forget, it is that of the fastest once this has stopped changing.
    """
    cases = states[:, field.infected] / field.scale[field.infected]
    if model.ages:
        names = np.array([model.hidden.get(name, name) for name in model.infected])
        cases = cases @ (names[:, None] == np.unique(names))
    is_many = (cases > ceiling).any(axis=1)
    last = int(is_many.argmax()) - 1 if is_many.any() else len(states) - 1
    end = states[max(last, 0)]
    doubt = _CHANGING if _has_moved(field, states[max(2 * last // 3, 0)], end, _STILL) else ""
    if is_many.any():
        return Growth(math.log(2) / span, math.inf, end, doubt), True
    quarters = cases[len(cases) // 4 :].reshape(3, -1, cases.shape[1]).mean(axis=1)
    # What only two cases together can feed, as the co-infected, stays far below the rest but grows twice as fast.
    is_left = (quarters > _FLOOR).all(axis=0) & (quarters[-1] > 1e-12 * quarters[-1].max())
    if not is_left.any():
        return Growth(-math.inf, -math.log(2) / span, end, doubt), True
    folds = np.diff(np.log(quarters[:, is_left]), axis=0)
    earlier, later = folds.max(axis=1)
    if min(abs(earlier), abs(later)) > 2 and math.isclose(earlier, later, rel_tol=_SHARP):
        low, high = sorted((earlier, later))
    elif not (model.has_delays or model.ages):
        low, high = folds[1].min() - 1e-6, later + 1e-6
    else:
        low, high = 1 if min(earlier, later) > 2 else -math.inf, -1 if max(earlier, later) < -2 else math.inf
    found = Growth(4 * low / span, 4 * high / span, end, doubt)
    return found, (found.is_sharp or abs(later) > 8) and not doubt
