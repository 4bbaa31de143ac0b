"""The driver of SciPy's stiff solvers, which adds events, peaks and checks of sign as the kernel has them."""

import ctypes
import math
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.integrate
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from numpy.polynomial.polynomial import polyval
from scipy.optimize import brentq

from kermack.arrays import Floats
from kermack.engine.codegen.calling import Flag, address
from kermack.engine.ode.recording import EQUAL_PEAKS
from kermack.engine.ode.solver import HIGHEST_DEGREE, CompiledSystem, RawSolution
from kermack.engine.system import (
    LEAST_SCALE,
    LEAST_SHARE,
    MOST_EVENTS,
    ROUNDING_SCALE,
    VANISHED,
    Report,
    SolverOption,
    Status,
)

METHODS = {"lsoda": "LSODA", "radau": "Radau", "bdf": "BDF"}
MOST_STEPS = 500_000
_STEPS_BETWEEN_RESCALINGS = 200
_UNDERFLOW = VANISHED * 1e25

_lock = threading.Lock()  # LSODA keeps its state in globals
Interpolant = Callable[[Any], Floats]

# Samples of a step give its Chebyshev series, and that its powers of theta. In one matrix, rounding would ruin them.
_NODES = (chebyshev.chebpts2(HIGHEST_DEGREE + 1) + 1) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, HIGHEST_DEGREE))
_TO_POWERS = np.column_stack(
    [
        np.pad(Chebyshev.basis(n, (0, 1)).convert(kind=Polynomial).coef, (0, HIGHEST_DEGREE - n))
        for n in range(len(_NODES))
    ]
)


def solve(
    compiled: CompiledSystem,
    method: str,
    given: Floats,
    times: Floats,
    options: Floats,
    into: RawSolution,
    cancel: Flag,
) -> None:
    """Integrate one run by a method of `METHODS`, and fill `into` as `Solver.run` does."""
    with _lock, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a failure comes back as a status
        run = _ScipyRun(compiled, given, times[:-1], options)
        status = run.integrate(getattr(scipy.integrate, METHODS[method]), cancel)
    reported, columns, system = run.reported, into.rows.shape[2], compiled.system
    into.rows[0, :, :reported] = np.maximum(run.rows[:, :reported], run.lowest)
    places = {state.name: i for i, state in enumerate(system.reported)}
    for state in filter(lambda state: state.parts, system.reported):
        into.rows[0, :, places[state.name]] = into.rows[0][:, [places[part] for part in state.parts]].sum(axis=1)
    into.rows[0, :, reported:] = np.diff(run.rows[:, reported:columns], axis=0, prepend=0.0)
    dip = run.deepest / run.dip_level if run.dip_level else math.inf
    into.report[0, : len(Report)] = status, run.t, run.steps, run.last_rule, dip
    into.peaks[0], into.peak_times[0], into.states[0] = run.peaks, run.peak_times, run.y
    into.registers[0] = run.callbacks.held[len(system.inputs) + 1 :]


def _from(origin: float, dense_output: Interpolant) -> Interpolant:
    """The dense output of a solver whose clock began at `origin`, in the run's time."""
    return lambda t: dense_output(t - origin)


class _Callbacks:
    """The functions of a `CompiledSystem`, bound to one run's inputs and registers."""

    def __init__(self, compiled: CompiledSystem, inputs: Floats, size: float) -> None:
        self._compiled = compiled
        self.held = np.zeros(len(compiled.system.held))
        self.held[: len(inputs) + 1] = (*inputs, size)
        self._state, self._workspace = np.zeros(compiled.size), np.empty(compiled.code.workspace + 1)
        self._addresses = address(self._state), address(self.held), address(self._workspace)
        real, pointer = ctypes.c_double, ctypes.c_void_p
        own = {"rates": (None, pointer), "jacobian": (None, pointer), "apply_events": (real, real)}  # result, argument
        signatures = {"prepare": (real,), "next_breakpoint": (real,), "locate_event": (real, real, pointer), **own}
        self._functions = {
            name: compiled.code.function(name, result, real, pointer, pointer, pointer, *arguments)
            for name, (result, *arguments) in signatures.items()
        }

    def __call__(self, name: str, t: float, y: Floats, *own: Any) -> float:
        """The result of the function of that name in `SystemFunctions`."""
        self._state[:] = y
        return self._functions[name](t, *self._addresses, *own)

    def rates(self, t: float, y: Floats) -> Floats:
        out = np.empty(len(y))
        self("rates", t, y, address(out))
        return out

    def jacobian(self, t: float, y: Floats) -> Floats:
        entries, matrix = np.empty(len(self._compiled.places[0]) + 1), np.zeros((len(y), len(y)))
        self("jacobian", t, y, address(entries))
        # A root has no finite derivative at 0, and Newton's method needs only a fair matrix.
        matrix[self._compiled.places] = np.nan_to_num(entries[:-1], posinf=0.0, neginf=0.0)
        # Rounding in Newton's method must not seed what is absent, such as a second strain.
        absent = np.flatnonzero((y == 0) & (self.rates(t, y) == 0))
        own = matrix[absent, absent]
        matrix[:, absent] = 0.0
        matrix[absent, absent] = own
        return matrix

    def apply_events(self, t: float, y: Floats) -> tuple[Floats, float]:
        """The state after all rules that are due, and the result of `SystemFunctions.apply_events`."""
        rule = self("apply_events", t, y, 1.0)
        return self._state.copy(), rule

    def locate_event(self, t: float, h: float, polynomial: Floats) -> tuple[float, Floats]:
        """The time of a step's first event or else infinity, and the states then: NaN for those that no test reads."""
        time = self("locate_event", t, np.full(polynomial.shape[1], math.nan), h, address(polynomial))
        return time, self._state


class _ScipyRun:
    """One run, integrated in segments between events, with a new SciPy solver for each."""

    def __init__(self, compiled: CompiledSystem, given: Floats, times: Floats, options: Floats) -> None:
        system = compiled.system
        self.compiled, self.times, self.reported = compiled, times, len(system.reported)
        self.t, self.y = 0.0, np.concatenate([given[: self.reported], np.zeros(compiled.size - self.reported)])
        sized = self.y[[state.sized for state in system.states]]
        self.callbacks = _Callbacks(compiled, given[self.reported :], sized.sum())
        self.scale = min(sized[sized > 0].min(), sized.sum() * 1e-3) if sized.any() else 1.0
        # SciPy's multistep methods gather more error over a run than Runge-Kutta at the same tolerance.
        self.rtol = max(options[SolverOption.RTOL] * (0.01 if options[SolverOption.SCALED] else 1.0), 3e-14)
        self.atol = options[len(SolverOption) :] * (self.scale * 0.01 if options[SolverOption.SCALED] else 1.0)
        # `atol` is for states of the run's scale. The `sizes` are the largest that each has had.
        self.least_scale = min(self.scale * LEAST_SHARE, LEAST_SCALE)
        self.dip_level, self.since_high, self.deepest = self.callbacks("prepare", 0.0, self.y), math.nan, math.inf
        is_noise = np.array([bool(state.term_size) for state in system.states]) & (self.y == 0)
        terms = np.fmin(self.callbacks.held[system.held_places(x.term_size for x in system.states)], sized.sum())
        least = self.least_scale + is_noise * ROUNDING_SCALE * terms
        self.sizes = least if options[SolverOption.SCALED] else np.full(compiled.size, self.scale)
        self.max_step = options[SolverOption.MAX_STEP]
        self.lowest = np.array([-math.inf if state.signed else 0.0 for state in system.reported])
        margins = [state.margin for state in system.reported]
        self.margins = self.callbacks.held[system.held_places(margins)] * np.array([*map(bool, margins)])
        self.watched = np.array([state.watched for state in system.states])
        self.has_state_events = bool(system.state_events)
        self.rows, self.filled = np.tile(self.y, (len(times), 1)), 1
        self.peaks, self.peak_times = self.y[: self.reported].copy(), np.zeros(self.reported)
        self.steps, self.last_rule, self.retry_until = 0, 0.0, math.inf

    def integrate(self, method: Any, cancel: Flag) -> Status:
        self._observe_state()
        for _ in range(MOST_EVENTS // 50):  # a restart here costs that much more than in the kernel
            self.y, rule = self.callbacks.apply_events(self.t, self.y)
            self.last_rule = abs(rule) or self.last_rule
            if rule < 0:
                break
            if not np.isfinite([self.y, self.callbacks.rates(self.t, self.y)]).all():
                return Status.STALLED
            if not self._observe_state():
                return Status.NEGATIVE
            if self.t >= self.times[-1]:
                self.rows[self.filled :] = self.y
                return Status.DONE
            if (status := self._integrate_segment(method, cancel)) != Status.DONE:
                return status
        return Status.TOO_MANY_EVENTS

    def _integrate_segment(self, method: Any, cancel: Flag) -> Status:
        """Integrate as far as the next breakpoint or event, or until the tolerances need to change."""
        end = self.callbacks("next_breakpoint", self.t, self.y)
        end = min(end if end <= self.times[-1] * (1 + 1e-15) else self.times[-1], self.retry_until)
        self.retry_until = math.inf
        if end - self.t <= 1e-14 * end:
            self.t = end
            return Status.DONE
        relative = np.flatnonzero(self.atol[: self.reported] == 0)
        empty = (self.y == 0) & (self.atol == 0)
        atol, first_step = np.where(empty, self.rtol * self.least_scale, self._tolerances()), self.steps
        # The solver's clock starts at 0, or its first steps in a stiff model are lost in the rounding of a late time.
        origin, callbacks = self.t, self.callbacks
        jacobian = (lambda s, y: callbacks.jacobian(origin + s, y)) if self.compiled.has_jacobian else None
        options = {"max_step": self.max_step, "rtol": self.rtol, "atol": atol, "jac": jacobian}
        solver = method(lambda s, y: callbacks.rates(origin + s, y), 0.0, self.y, end - origin, **options)
        while solver.status == "running":
            elapsed = solver.t
            solver.step()
            self.steps += 1
            if solver.status == "failed" or solver.t <= elapsed:
                return Status.STALLED
            arrival = min(origin + solver.t, end) if solver.status == "running" else end
            if not np.isfinite(solver.y).all():  # LSODA does not step back from NaN by itself
                self.retry_until = (self.t + arrival) / 2
                return Status.DONE if arrival - self.t > 1e-12 * self.t + 1e-100 else Status.STALLED
            if self.steps > MOST_STEPS or cancel.value:
                return Status.TOO_MANY_STEPS
            dense_output, before, h = solver.dense_output(), self.y, solver.t - elapsed
            event = self._locate_event(dense_output(elapsed + h * _NODES).T, h) if self.has_state_events else None
            time, state = event or (arrival, solver.y.copy())
            self._record(_from(origin, dense_output), min(time, end), state)
            if 0 < np.abs(self.y[relative]).max(initial=0) < _UNDERFLOW and (self.y[relative] < before[relative]).any():
                self.y[relative] = 0.0  # or the solver's noise, of either sign, could grow again
                break
            if event or (self.y[empty] > atol[empty]).any():
                break
            if not self._observe_state():
                return Status.NEGATIVE
            if (self.steps - first_step) % _STEPS_BETWEEN_RESCALINGS == 0 and (self._tolerances() > 100 * atol).any():
                break
        self._observe_state()
        return Status.DONE

    def _tolerances(self) -> Floats:
        """Each state's absolute tolerance, for the sizes so far."""
        return self.atol * np.minimum(self.sizes / self.scale, 1.0) + VANISHED * 1e10

    def _locate_event(self, samples: Floats, h: float) -> tuple[float, Floats] | None:
        """The first time in a step at which a rule is due, if any, and the state then. `samples` are at `_NODES`."""
        polynomial = _TO_POWERS @ (_TO_SERIES @ (samples - samples[0]))
        # Dense output may miss the step's start by its error, and so undo the event that has just been passed.
        polynomial[0] = self.y
        polynomial[1] += samples[0] - self.y
        time, read = self.callbacks.locate_event(self.t, h, polynomial)
        if time == math.inf:
            return None
        return time, np.where(np.isnan(read), polyval(min((time - self.t) / h, 1.0), polynomial), read)

    def _record(self, dense_output: Interpolant, end: float, y_new: Floats) -> None:
        """Record the rows and the peaks of the step up to `end`, and move there."""
        filled = int(np.searchsorted(self.times, end * (1 - 1e-15)))
        if filled > self.filled:
            self.rows[self.filled : filled] = dense_output(self.times[self.filled : filled]).T
            self.filled = filled
        # Derivatives are differences of the dense output: in a stiff model the rates magnify its error.
        gap = (end - self.t) * 1e-4
        around = dense_output(np.array([self.t - gap, self.t + gap, end - gap, end + gap]))[: self.reported]
        near_top = np.maximum(self.y, y_new)[: self.reported] + np.abs(around[:, 1] - around[:, 0]) * 1e4 > self.peaks
        for i in np.flatnonzero((around[:, 1] > around[:, 0]) & (around[:, 3] < around[:, 2]) & near_top):
            try:
                time = brentq(lambda t, i=i: dense_output(t + gap)[i] - dense_output(t - gap)[i], self.t, end)
            except ValueError:  # flat to within rounding
                continue
            if dense_output(time)[i] > self.peaks[i]:
                self.peaks[i], self.peak_times[i] = dense_output(time)[i], time
        self.t, self.y = end, y_new

    def _observe_state(self) -> bool:
        """Record the present sizes, peaks and dips, and return whether no unsigned state is too far below zero."""
        y = self.y[: self.reported]
        np.maximum(self.sizes, abs(self.y), out=self.sizes)
        self.peak_times[y - self.peaks > EQUAL_PEAKS * abs(y)] = self.t
        np.fmax(self.peaks, y, out=self.peaks)
        total = self.y[self.watched].sum()
        if total >= self.dip_level:
            self.deepest, self.since_high = min(self.deepest, self.since_high), total
        else:
            self.since_high = min(self.since_high, total)
        slack = 10 * self.atol[: self.reported] + max(10 * self.rtol, 1e-6) * np.maximum(self.scale, self.peaks)
        return bool((y >= self.lowest - slack - self.margins).all())
