"""The attractor of an autonomous model, from runs of growing length."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kermack.analysis.attractors.classification import Oscillation, logarithms, lyapunov_exponent, oscillation
from kermack.analysis.attractors.invasion import LateCourse, late_course, with_invaders
from kermack.analysis.continuation.problem import ContinuationSetting
from kermack.analysis.continuation.shooting import MOST_COMPARTMENTS, Shooting, extremes
from kermack.analysis.equilibria.local_stability import sorted_spectrum
from kermack.analysis.numerics.conservation import reduce
from kermack.analysis.numerics.log_coordinates import LogCoordinates
from kermack.analysis.numerics.periodicity import Forcing
from kermack.analysis.numerics.steady_states import fastest_rate, newton, pseudo_transient
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import disease_free
from kermack.analysis.results.bifurcation import LongRun
from kermack.arrays import Floats
from kermack.model import Model
from kermack.model.transforms.frozen_at_start import frozen_at_start
from kermack.model.transforms.without_delays import without_delays
from kermack.simulation.lowering import one_person
from kermack.simulation.settings import Settings

_MOST_WORK = 3_000_000  # steps times compartments in one run, after which no longer one is tried
_MOST_RUNS = 24
_HUGE = 1e15  # times the starting population
_WAVES, _ROWS_A_WAVE = 48, 160  # in the stretch that is looked at
_LEAST = 1e-280
_GONE = 1e-7  # a share of the population
VANISHED = "the infected fall below 1e-290 before they can return, and a real outbreak would be long over"


@dataclass(frozen=True)
class RunTail(LateCourse):
    """The late part of a run, with its oscillation."""

    waves: Oscillation | None


def run_tails(model: Model, coordinates: LogCoordinates, after: float, factor: float) -> Iterator[RunTail]:
    """The tails of runs that each go `factor` times as far past the time `after`."""
    span, waves, size = model.until, None, len(coordinates.scale)
    settings = Settings(rtol=coordinates.reduced.field.tolerances.rtol, is_one_off=True)
    for _ in range(_MOST_RUNS):
        window = min(span / 2, _WAVES * waves.spacing if waves else math.inf)
        time = after + span - np.linspace(window, 0, _WAVES * _ROWS_A_WAVE // (1 + size // 100))
        late = late_course(model, time, settings)
        waves = oscillation(time, late.states @ coordinates.infected, logarithms(coordinates, late.states))
        yield RunTail(**vars(late), waves=waves)
        if late.steps * size > _MOST_WORK or (late.states[-1] > _HUGE * coordinates.scale).any():
            return
        span *= factor


def autonomous_long_run(model: Model, timing: Forcing) -> LongRun:
    """The attractor of a model with no periodic forcing, from the first run that is long enough to show it."""
    ode, coordinates = without_delays(model), LogCoordinates(model, 1.0 if model.events else None)
    free = disease_free(at_last := VectorField(ode, time=2 * timing.last_change + 1))
    # Where the susceptible were eliminated from the equations, what is left is no population, and may simply fade.
    is_bounded, is_whole = free.is_steady, bool(free.projection.applied(at_last)[coordinates.population].any())
    is_plain = not (timing.last_change or timing.switches or model.has_delays)
    before, late, has_collapsed = None, None, False
    for late in run_tails(model, coordinates, timing.last_change, 4 if is_bounded else 2):
        field = VectorField(ode, {name: float(x[-1]) for name, x in late.values.items()}, late.time[-1])
        verdict = _at_rest(model, field, late) or _unbounded(coordinates, field, late, is_bounded, is_whole)
        if not verdict and late.waves and before and before.waves:
            verdict = _cycle_or_chaos(model, coordinates, before.waves, late, is_plain)
        has_collapsed |= is_whole and _is_deserted(coordinates, late)
        if verdict and verdict.kind == "undetermined" and has_collapsed:
            break
        if verdict:
            return replace(with_invaders(model, verdict, late), followed_for=float(late.time[-1]))
        before = late
    assert late is not None
    doing = "oscillates, without repeating" if late.waves else "changes"
    reason = f"at time {late.time[-1]:,.0f} it still {doing}"
    if not late.states[-1, coordinates.infected].any() and coordinates.share_infected(VectorField(ode).start):
        reason = VANISHED
    if has_collapsed:
        reason = f"the whole population falls below {_GONE:g} of its starting size, and the infected with it"
    return LongRun("undetermined", reason, followed_for=float(late.time[-1]))


def _is_deserted(coordinates: LogCoordinates, late: RunTail) -> bool:
    """Whether next to nobody is left in the population, throughout the tail."""
    return bool((late.states < _GONE * coordinates.scale)[:, coordinates.population & coordinates.moving].all())


def _at_rest(model: Model, field: VectorField, late: RunTail) -> LongRun | None:
    """The `LongRun` of a run whose tail stays near an equilibrium that is not unstable; None for any other run.

    Stability is judged within the invariant face of the run: what is absent cannot lead it away.
    """
    end, infected = late.states[-1], field.infected
    present = np.setdiff1d(field.moving, np.flatnonzero(late.absent))
    reached = np.intersect1d(infected, present)
    has_vanished = late.states[:, infected].sum(axis=1).min() < _LEAST and not model.events
    for x in _without_disease(field, end) if has_vanished else _close_by(model, field, late):
        system = reduce(field, end, present)
        is_free, total = not x[infected].any(), float(x[field.positions(model.first_host.infected)].sum())
        jacobian = field.jacobian(x)
        if is_free and not np.isfinite(jacobian).all():
            jacobian = field.jacobian(np.maximum(x, 1e-30 * field.scale))
        block = jacobian[np.ix_(reached, reached)] if is_free else system.restrict(jacobian)
        # With a delay only the disease-free state is judged so; at another, the run's stillness must do.
        is_judged = np.isfinite(block).all() and block.size and (is_free or not model.has_delays)
        if not (is_judged and sorted_spectrum(np.linalg.eigvals(block), fastest_rate(system, x))[0].real > 0):
            return LongRun("dies-out" if is_free else "settles", low=total, high=total, state=x)
        if is_free and (has_vanished or not end[infected].any()):
            return LongRun("undetermined", VANISHED)
    return None


def _close_by(model: Model, field: VectorField, late: RunTail) -> Iterator[Floats]:
    """The steady states to which the whole tail lies close."""
    end, moving = late.states[-1], field.moving
    if (np.ptp(late.states, axis=0) > 2e-3 * abs(end) + _GONE * field.scale)[moving].any():
        return
    for x in newton(reduce(field, end), np.array([np.where(abs(end) < _GONE * field.scale, 0.0, end), end])):
        is_near = abs(late.states - x) <= (1e-5 if model.events or model.has_delays else 1e-3) * abs(x)
        if (is_near | ((x == 0) & (abs(late.states) <= _GONE * field.scale)))[:, moving].all():
            yield x


def _without_disease(field: VectorField, state: Floats) -> Iterator[Floats]:
    """The steady state that the population reaches once the infected underflow, unless it dies out."""
    state = state.copy()
    state[field.infected] = 0
    system = reduce(field, state, np.setdiff1d(field.moving, field.infected))
    if (rest := pseudo_transient(system, state)) is not None and rest[system.moving].any():
        yield rest


def _unbounded(
    coordinates: LogCoordinates, field: VectorField, late: RunTail, is_bounded: bool, may_shrink: bool
) -> LongRun | None:
    """The verdict if the population grows or shrinks for ever, at a rate that has stopped changing."""
    counted = coordinates.moving & ~coordinates.signed & coordinates.population
    thirds = late.states[np.linspace(0, len(late.time) - 1, 3).astype(int)]
    people, infected = thirds[:, counted].sum(axis=1), thirds @ coordinates.cases
    change = people[-1] / field.start[counted].sum()
    (first, second), (earlier, later) = np.diff(np.log(people)), np.diff(np.log(infected))
    # Where only shares count, the size cannot bring the pace to an end. Elsewhere it must have gone a long way.
    is_far = (change < 1e-2 or (change > 100 and not is_bounded)) and abs(second) > 0.1
    is_on_course = change > 1e-6 and abs(second) > 1e-5 and math.isclose(first, second, rel_tol=1e-2)
    if not (is_on_course and (may_shrink or second > 0) and (is_far or field.is_homogeneous(thirds[-1]))):
        return None
    growth = float(2 * second / np.ptp(late.time))
    shares = late.states @ coordinates.cases / late.states.dot(counted)
    if np.ptp(shares) < 1e-4 * shares[-1]:
        return LongRun("settles", low=float(shares[-1]), high=float(shares[-1]), population_growth=growth)
    if second > 0 and np.ptp(late.states @ coordinates.cases) < 1e-4 * infected[-1]:
        return LongRun("settles", "the population goes on growing", low=float(infected[-1]), high=float(infected[-1]))
    is_steady_pace = math.isclose(earlier, later, rel_tol=1e-3)
    if not infected[-1] or (later < min(0, second) and (is_steady_pace or later < earlier) and shares[-1] < _GONE):
        return LongRun("dies-out", low=0.0, high=0.0, population_growth=growth)
    return LongRun("grows", population_growth=growth) if is_steady_pace and later > 0 else None


def _cycle_or_chaos(
    model: Model, coordinates: LogCoordinates, before: Oscillation, late: RunTail, is_plain: bool
) -> LongRun | None:
    """A cycle if the amplitude is as it was far earlier, or else chaos if a Lyapunov exponent shows it."""
    waves, infected = late.waves, late.states @ coordinates.cases
    assert waves is not None
    setting = ContinuationSetting(frozen_at_start(model), coordinates.cases.astype(float)) if is_plain else None
    shown = late.time > late.time[-1] - (4 * waves.period if waves.period else 24 * waves.spacing)
    run = replace(cycling(coordinates, infected, waves.period), time=late.time[shown], infected=infected[shown])
    if waves.period and math.isclose(waves.amplitude, before.amplitude, rel_tol=1e-3):
        if setting and (found := cycle_through(setting, late, 0.0)):
            problem, y = found
            low, high = problem.extent(problem.course(y))
            if math.isclose(high, run.high or 0, rel_tol=1e-2):
                period, multipliers = float(problem.period(y)), problem.multipliers(y, late.absent)
                return replace(run, low=low, high=high, period=period, multipliers=multipliers)
        return run
    is_sustained = late.time[-1] > 400 * waves.spacing and waves.amplitude > 0.7 * before.amplitude
    if setting and not waves.period and is_sustained:
        advance = partial(setting.period_map.once, period=waves.spacing)
        divergence = lyapunov_exponent(coordinates, advance, late.states[-1:], 400)
        if divergence.is_chaotic[0]:
            return replace(run, kind="chaotic", lyapunov=float(divergence.exponent[0] / waves.spacing))
    return None


def cycle_through(setting: ContinuationSetting, late: RunTail, position: float) -> tuple[Shooting, Floats] | None:
    """The periodic orbit that the tail of a run has settled on, found by shooting from its highest peak."""
    coordinates, waves = setting.coordinates, late.waves
    if not (waves and waves.period) or coordinates.moving.sum() > MOST_COMPARTMENTS:
        return None
    last = late.states[late.time > late.time[-1] - waves.period]
    peak = last[(last @ coordinates.infected).argmax()]
    problem = Shooting(setting, coordinates.face(peak, 1e-14), waves.turns)
    found = problem.polished(np.append(problem.face.coordinates(peak), [math.log(waves.period), position]))
    return (problem, found.y) if found and abs(problem.halfway(found.y)).max() > 1e-4 else None


def cycling(coordinates: LogCoordinates, infected: Floats, period: float | None) -> LongRun:
    """The record of a cycle, from the number of infected at even times along it."""
    (low, high), size = extremes(infected), coordinates.scale[coordinates.cases].max()
    return LongRun("cycles", low=low, high=high, period=period, is_fading=low < one_person(size))


def are_alike(first: LongRun, second: LongRun) -> bool:
    """Whether two runs end on the same attractor: of one kind, and with period and peak the same within 1%."""
    if first.kind != second.kind or first.kind in ("dies-out", "chaotic"):
        return first.kind == second.kind
    pairs = (first.period, second.period), (first.high, second.high)
    return all(math.isclose(a or 0, b or 0, rel_tol=1e-2) for a, b in pairs)
