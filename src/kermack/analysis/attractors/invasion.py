"""The invariant face that a run keeps to: which compartments stay empty, and which of those could invade."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.next_generation import irreducible_blocks
from kermack.analysis.results.bifurcation import LongRun
from kermack.arrays import Floats, Mask
from kermack.engine.system import Report
from kermack.expressions import ZERO, Name
from kermack.model import Assignment, Model
from kermack.model.transforms.without_delays import without_delays
from kermack.simulation.delay_failures import has_run_out
from kermack.simulation.runner import Runner
from kermack.simulation.settings import Settings

NEVER_SEEDED = "nobody is infected at the start, but a few cases would spread"
_MOST_SAMPLES, _MOST_ENTRIES = 2000, 4_000_000  # of the Jacobians along a course
_TRACE = 1e-30  # of a population, where the rates have no derivative at 0


@dataclass(frozen=True)
class LateCourse:
    """A late stretch of the run from a model's own start, at even times."""

    time: Floats
    states: Floats
    values: dict[str, Floats]  # of the parameters that events set
    absent: Mask  # compartments that are empty throughout, and not by underflow
    steps: float


def late_course(model: Model, time: Floats, settings: Settings) -> LateCourse:
    """The model's own run at the times `time`."""
    lowered, solution = Runner(model, np.append(0.0, time), settings).one()
    ode, rows = without_delays(model), solution.rows[0, 1 : len(time) + 1]
    size, values = len(ode.compartments), {name: rows[:, lowered.columns[name]] for name in model.event_parameters}
    actions = [action for event in ode.events for action in event.actions]
    emptied = [a.target for a in actions if isinstance(a, Assignment) and a.value == ZERO]
    emptied += [a.source for a in actions if not isinstance(a, Assignment) and a.source and a.rate == Name(a.source)]
    is_exact = (solution.peaks[0, :size] == 0) | np.isin(ode.compartments, emptied)
    is_infected = np.isin(ode.compartments, ode.infected)
    if not (is_exact[is_infected].all() or rows[:, :size][:, is_infected].any()):
        is_exact |= is_infected & has_run_out(model, lowered, solution)
    absent = is_exact & ~rows[:, :size].any(axis=0) & ~np.isin(ode.compartments, list(ode.signed))
    return LateCourse(time, rows[:, :size], values, absent, solution.report.item(0, Report.STEPS))


def with_invaders(model: Model, run: LongRun, course: LateCourse) -> LongRun:
    """`run`, with the absent compartments of which a few would multiply along `course` named in its `reason`."""
    ode = without_delays(model)
    if run.kind == "undetermined" or not course.absent.any() or not (found := _invaders(ode, run, course)):
        return run
    names = [f"`{name}`" for name in model.shown_for([name for name in found if name in model.infected] or found)]
    who = ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
    reason = (
        f"{who} {'are empty and stay' if len(names) > 1 else 'is empty and stays'} so, but a few there would invade"
    )
    if run.kind == "dies-out" and not any(model.start[name] for name in model.infected) and {*found} & {*ode.infected}:
        reason = NEVER_SEEDED
    return replace(run, reason="; ".join(filter(None, [run.reason, reason])), invaders=tuple(found))


def _invaders(ode: Model, run: LongRun, course: LateCourse) -> list[str]:
    """The absent compartments on a loop whose transverse Lyapunov exponent is positive."""
    size, absent = len(ode.compartments), np.flatnonzero(course.absent)
    stride = -(-len(course.time) // max(1, min(_MOST_SAMPLES, _MOST_ENTRIES // size**2)))
    rows = slice(None, None, stride) if run.state is None else slice(-1, None)
    field = VectorField(ode, {name: x[rows] for name, x in course.values.items()}, course.time[rows])
    states = course.states[rows] if run.state is None else run.state[None]
    jacobians = field.jacobian(np.where(course.absent, _TRACE * field.scale, states))[:, absent[:, None], absent]
    if not np.isfinite(jacobians).all():
        return []
    rounding = 1e-9 * (field.turnover(np.maximum(states, _TRACE)) / np.maximum(states, _TRACE))[:, absent].max()
    # What a pulse does to a few is not in the Jacobian.
    pulsed = {name for a in ode.pulses if any(e.every for e in ode.events) for name in (a.source, a.target)}
    found = []
    for loop in irreducible_blocks(abs(jacobians).max(axis=0) > _TRACE**0.5 * rounding):
        names, blocks = [ode.compartments[i] for i in absent[loop]], jacobians[:, loop[:, None], loop]
        exponent = _exponent(blocks, stride * (course.time[1] - course.time[0]))
        if pulsed.isdisjoint(names) and exponent > rounding + 0.01 * blocks.std(axis=0).max():
            found += names
    return found


def _exponent(matrices: Floats, step: float) -> float:
    """The growth rate of x' = A x, where A is each of `matrices` in turn for the time `step`."""
    size = matrices.shape[1]
    averaged = float(np.linalg.eigvals(matrices.mean(axis=0)).real.max())
    if len(matrices) == 1 or size == 1:
        return averaged
    x, logs = np.ones(size), []
    for flow in expm(step * (matrices - averaged * np.eye(size))):
        x = flow @ x
        logs.append(np.log(length := abs(x).max()))
        x /= length
    return averaged + float(np.mean(logs[len(logs) // 2 :])) / step  # the first half turns x the right way
