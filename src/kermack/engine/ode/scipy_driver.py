"""One run by a SciPy solver, step by step, leaving the same outcome as the kernel does."""

import math
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.integrate
from scipy.optimize import brentq

from kermack.arrays import Floats
from kermack.engine.ode.callbacks import Calls, Pieces
from kermack.engine.ode.solver import Flag, RawSolution
from kermack.engine.system import MOST_EVENTS, VANISHED, Report, SolverOption, Status

METHODS = {"lsoda": "LSODA", "radau": "Radau", "bdf": "BDF"}
MOST_STEPS = 500_000
_FAINTEST = VANISHED * 1e25

_lock = threading.Lock()  # LSODA keeps its state in globals
Curve = Callable[[Any], Floats]


def solve(
    pieces: Pieces, method: str, given: Floats, times: Floats, options: Floats, into: RawSolution, cancel: Flag
) -> None:
    with _lock, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a failure comes back as a status
        run = _Run(pieces, given, times[:-1], options)
        status = run.integrate(getattr(scipy.integrate, METHODS[method]), cancel)
    levels, columns = run.levels, into.rows.shape[2]
    into.rows[0, :, :levels] = np.maximum(run.rows[:, :levels], run.lowest)
    places = {state.name: i for i, state in enumerate(pieces.system.levels)}
    for state in filter(lambda state: state.parts, pieces.system.levels):
        into.rows[0, :, places[state.name]] = into.rows[0][:, [places[part] for part in state.parts]].sum(axis=1)
    into.rows[0, :, levels:] = np.diff(run.rows[:, levels:columns], axis=0, prepend=0.0)
    into.report[0, : len(Report)] = status, run.t, run.steps, run.last_rule, run.deepest / (run.dip_level or 1.0)
    into.peaks[0], into.peak_times[0], into.states[0] = run.peaks, run.peak_times, run.y
    into.registers[0] = run.calls.held[len(pieces.system.inputs) + 1 :]


class _Run:
    def __init__(self, pieces: Pieces, given: Floats, times: Floats, options: Floats) -> None:
        system = pieces.system
        self.pieces, self.times, self.levels = pieces, times, len(system.levels)
        self.t, self.y = 0.0, np.concatenate([given[: self.levels], np.zeros(pieces.size - self.levels)])
        sized = self.y[[state.sized for state in system.states]]
        self.calls = Calls(pieces, given[self.levels :], sized.sum())
        self.scale = min(sized[sized > 0].min(), sized.sum() * 1e-3) if sized.any() else 1.0
        # SciPy's multistep methods gather more error over a run than Runge-Kutta at the same tolerance.
        self.rtol = max(options[SolverOption.RTOL] * (0.01 if options[SolverOption.SCALED] else 1.0), 3e-14)
        self.floor = options[len(SolverOption) :] * (self.scale * 0.01 if options[SolverOption.SCALED] else 1.0)
        self.longest = options[SolverOption.LONGEST_STEP]
        self.lowest = np.array([-math.inf if state.signed else 0.0 for state in system.levels])
        self.watched = np.array([state.watched for state in system.states])
        self.has_alarms = any(not rule.timed for rule in system.rules)
        self.rows, self.filled = np.tile(self.y, (len(times), 1)), 1
        self.peaks, self.peak_times = self.y[: self.levels].copy(), np.zeros(self.levels)
        self.dip_level, self.since_high, self.deepest = self.calls("prepare", 0.0, self.y), math.nan, math.inf
        self.steps, self.last_rule, self.wary_of = 0, 0.0, math.inf

    def integrate(self, method: Any, cancel: Flag) -> Status:
        self._see_state()
        for _ in range(MOST_EVENTS // 50):  # a restart here costs that much more than in the kernel
            self.y, rule = self.calls.settle(self.t, self.y)
            self.last_rule = abs(rule) or self.last_rule
            if rule < 0:
                break
            if not np.isfinite([self.y, self.calls.rates(self.t, self.y)]).all():
                return Status.STALLED
            if not self._see_state():
                return Status.NEGATIVE
            if self.t >= self.times[-1]:
                self.rows[self.filled :] = self.y
                return Status.DONE
            if (status := self._stretch(method, cancel)) != Status.DONE:
                return status
        return Status.TOO_MANY_EVENTS

    def _stretch(self, method: Any, cancel: Flag) -> Status:
        """As far as the next stop or alarm, or until the tolerances need to change."""
        stop = self.calls("next_stop", self.t, self.y)
        stop = min(stop if stop <= self.times[-1] * (1 + 1e-15) else self.times[-1], self.wary_of)
        self.wary_of = math.inf
        if stop - self.t <= 1e-14 * stop:
            self.t = stop
            return Status.DONE
        relative = np.flatnonzero(self.floor[: self.levels] == 0)
        empty = (self.y == 0) & (self.floor == 0)
        atol = np.where(empty, self.rtol * self.scale, self.floor + VANISHED * 1e10)
        jacobian = self.calls.jacobian if self.pieces.has_jacobian else None
        solver = method(
            self.calls.rates, self.t, self.y, stop, max_step=self.longest, rtol=self.rtol, atol=atol, jac=jacobian
        )
        while solver.status == "running":
            solver.step()
            self.steps += 1
            if solver.status == "failed" or solver.t <= self.t:
                return Status.STALLED
            if not np.isfinite(solver.y).all():  # LSODA does not step back from NaN by itself
                self.wary_of = (self.t + solver.t) / 2
                return Status.DONE if solver.t - self.t > 1e-12 * self.t + 1e-100 else Status.STALLED
            if self.steps > MOST_STEPS or cancel.value:
                return Status.TOO_MANY_STEPS
            curve, before = solver.dense_output(), self.y
            alarm = self._first_alarm(curve, solver.t) if self.has_alarms else None
            self._record(curve, alarm or solver.t, curve(alarm) if alarm else solver.y.copy())
            if 0 < np.abs(self.y[relative]).max(initial=0) < _FAINTEST and (self.y[relative] < before[relative]).any():
                self.y[relative] = 0.0  # or the solver's noise, of either sign, could grow again
                break
            if alarm or (self.y[empty] > atol[empty]).any():
                break
            if not self._see_state():
                return Status.NEGATIVE
        self._see_state()
        return Status.DONE

    def _first_alarm(self, curve: Curve, end: float) -> float | None:
        quiet = self.t
        for loud in np.linspace(self.t, end, 5)[1:]:
            if self.calls("alarm", loud, curve(loud)):
                while quiet < (middle := (quiet + loud) / 2) < loud:
                    quiet, loud = (quiet, middle) if self.calls("alarm", middle, curve(middle)) else (middle, loud)
                return float(loud)
            quiet = loud
        return None

    def _record(self, curve: Curve, end: float, y_new: Floats) -> None:
        filled = int(np.searchsorted(self.times, end * (1 - 1e-15)))
        if filled > self.filled:
            self.rows[self.filled : filled] = curve(self.times[self.filled : filled]).T
            self.filled = filled
        # Slopes are taken from the curve: in a stiff model the rates magnify its error.
        gap = (end - self.t) * 1e-4
        around = curve(np.array([self.t - gap, self.t + gap, end - gap, end + gap]))[: self.levels]
        near_top = np.maximum(self.y, y_new)[: self.levels] + np.abs(around[:, 1] - around[:, 0]) * 1e4 > self.peaks
        for i in np.flatnonzero((around[:, 1] > around[:, 0]) & (around[:, 3] < around[:, 2]) & near_top):
            try:
                time = brentq(lambda t, i=i: curve(t + gap)[i] - curve(t - gap)[i], self.t, end)
            except ValueError:  # flat to within rounding
                continue
            if curve(time)[i] > self.peaks[i]:
                self.peaks[i], self.peak_times[i] = curve(time)[i], time
        self.t, self.y = end, y_new

    def _see_state(self) -> bool:
        """Notes peaks and dips, and tells whether the signs are in order."""
        levels = self.y[: self.levels]
        higher = levels > self.peaks
        self.peaks[higher], self.peak_times[higher] = levels[higher], self.t
        total = self.y[self.watched].sum()
        if total >= self.dip_level:
            self.deepest, self.since_high = min(self.deepest, self.since_high), total
        else:
            self.since_high = min(self.since_high, total)
        slack = 10 * self.floor[: self.levels] + max(10 * self.rtol, 1e-6) * np.maximum(self.scale, self.peaks)
        return bool((levels >= self.lowest - slack).all())
