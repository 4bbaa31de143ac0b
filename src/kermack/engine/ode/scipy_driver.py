"""SciPy's LSODA, Radau and BDF, whose solution is served to the kernel in quartic pieces.

SciPy chooses and takes every step. Events, breakpoints, rows, peaks, signs and absolute tolerances are the kernel's.
"""

import ctypes
import itertools
import math
import threading
import warnings
from collections.abc import Generator, Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.integrate
from numpy.polynomial.chebyshev import chebpts2, chebvander
from scipy.sparse import diags_array

from kermack.arrays import Floats
from kermack.engine.codegen.calling import Flag, address
from kermack.engine.codegen.jit import Library, library
from kermack.engine.codegen.system_functions import SystemFunctions, unit_for
from kermack.engine.ode.jacobian import Jacobian
from kermack.engine.ode.scipy_stepper import Exchange, exchange_layout
from kermack.engine.ode.solver import NEVER, RawSolution, Solver
from kermack.engine.system import VANISHED, Report, SolverOption, Status, System

METHODS = {"lsoda": scipy.integrate.LSODA, "radau": scipy.integrate.Radau, "bdf": scipy.integrate.BDF}
MOST_STEPS = 500_000
_MOST_DENSE_STATES, _MOST_SPARSE_SHARE = 100, 0.1  # for a sparse Jacobian, in states and in nonzero entries
_STEPS_BETWEEN_RESCALINGS = 200
_STEPS_OF_A_STALL = 2_000
_DEGREE = 12  # the highest of SciPy's dense output: that of LSODA's Adams method
_MOST_PIECES = 64  # of one step
_NODES, _QUARTIC_NODES = ((chebpts2(degree + 1) + 1) / 2 for degree in (_DEGREE, 4))
_lock = threading.Lock()  # before SciPy 1.17, LSODA keeps its state in globals

Pieces = Generator[tuple[float, Floats], None, Status]
"""The end of each piece with its array for `exchange_layout`, and at last the reason why there are no more."""


def _interpolation(nodes: Floats, points: Floats) -> Floats:
    """The matrix from a polynomial's values at `nodes` to those at `points`, all between 0 and 1."""
    at_nodes, at_points = (chebvander(2 * x - 1, len(nodes) - 1) for x in (nodes, points))
    return at_points @ np.linalg.inv(at_nodes)


_MISFIT = np.eye(len(_NODES)) - _interpolation(_QUARTIC_NODES, _NODES) @ _interpolation(_NODES, _QUARTIC_NODES)


@cache
def _cutting(count: int) -> Floats:
    """The matrices from a step's values at `_NODES` to each of so many equal pieces."""
    to_piece = np.vstack([np.linalg.inv(np.vander(_QUARTIC_NODES, increasing=True))[2:], np.eye(5)[-1]])
    return np.array([to_piece @ _interpolation(_NODES, (k + _QUARTIC_NODES) / count) for k in range(count)])


def _steps(solver: scipy.integrate.OdeSolver, origin: float) -> Iterator[int]:
    """Advance a solver whose clock began at `origin`, and yield the number of each step, until it stalls."""
    earlier, states = 0.0, solver.y.copy()
    for steps in itertools.count(1):
        solver.step()
        if solver.status == "failed" or not solver.step_size:
            return
        if steps % _STEPS_OF_A_STALL == 0:  # it can creep for ever towards an invalid rate, by steps lost in rounding
            mean_step = (solver.t - earlier) / _STEPS_OF_A_STALL
            if mean_step < 1e-14 * (origin + solver.t) and np.allclose(solver.y, states, rtol=0.5, atol=0):
                return
            earlier, states = solver.t, solver.y.copy()
        yield steps


class ScipySolver(Solver):
    """The solver of one System by a method of `METHODS`, one run at a time.

    Use it off the main thread, where Ctrl-C could be raised on the way into a callback and be lost.
    """

    def __init__(self, system: System, method: str) -> None:
        super().__init__(system, "scipy")
        self.ode_solver, states = METHODS[method], system.reported
        places = {state.name: i for i, state in enumerate(states)}
        self.totals = np.flatnonzero([bool(state.parts) for state in states])
        self.parts = np.array([places[part] for state in states for part in state.parts])
        self.first_parts = np.cumsum([0, *(len(states[i].parts) for i in self.totals[:-1])])

    def kernel(self, lanes: int) -> tuple[Library, Any]:
        return super().kernel(1)

    def run(
        self, given: Floats, times: Floats, options: Floats, into: RawSolution, lanes: int, cancel: Flag = NEVER
    ) -> None:
        for i in range(len(given)):
            if cancel.value:
                into.report[i:, Report.STATUS] = Status.TOO_MANY_STEPS
                return
            run = _ScipyRun(self, options)
            callback = ctypes.CFUNCTYPE(None)(run.serve)
            run.scalars.view(np.uint64)[Exchange.CALLBACK] = ctypes.cast(callback, ctypes.c_void_p).value or 0
            with _lock, warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")  # a failure comes back as a status
                super().run(given[i : i + 1], times, run.options, into.part(i, i + 1), 1, cancel)
            if run.exception:
                raise run.exception

    @cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self.system)

    @cached_property
    def functions(self) -> Library:
        """The machine code of `rates`, and of the Jacobian's `partials`."""

        def write() -> str:
            functions = SystemFunctions(unit_for(self.system, 1), self.jacobian.system, export=True)
            functions.array_function("partials", self.jacobian.partials)
            return functions.rates.unit.finished()

        return library(("rates and partials", self.system), write)

    @cached_property
    def is_sparse(self) -> bool:
        """Whether the Jacobian is best given as a sparse array, which LSODA cannot take."""
        size = len(self.system.states)
        if size <= _MOST_DENSE_STATES or self.ode_solver is scipy.integrate.LSODA:
            return False
        return self.jacobian.matrix(np.ones(len(self.jacobian.partials))).nnz < _MOST_SPARSE_SHARE * size**2


class _RightHandSide:
    """The compiled rates and Jacobian of one run, on a clock that begins at `origin`."""

    def __init__(self, solver: ScipySolver, held: Floats) -> None:
        self.solver, self.origin, code = solver, 0.0, solver.functions
        self._state, self._workspace = np.empty(len(solver.system.states)), np.empty(code.workspace + 1)
        self._addresses = address(self._state), address(held), address(self._workspace)
        signature = None, ctypes.c_double, *[ctypes.c_void_p] * 4
        self._rates, self._partials = (code.function(name, *signature) for name in ("rates", "partials"))

    def rates(self, t: float, y: Floats) -> Floats:
        self._state[:], out = y, np.empty(len(y))
        self._rates(self.origin + t, *self._addresses, address(out))
        return out

    def jacobian(self, t: float, y: Floats) -> Any:
        self._state[:], partials = y, np.empty(len(self.solver.jacobian.partials))
        self._partials(self.origin + t, *self._addresses, address(partials))
        matrix = self.solver.jacobian.matrix(partials, dense=not self.solver.is_sparse)
        # Rounding in Newton's method must not seed what is absent, such as a second strain.
        is_absent, diagonal = (y == 0) & (self.rates(t, y) == 0), diags_array if self.solver.is_sparse else np.diag
        return matrix * np.where(is_absent, 0.0, 1.0) + diagonal(matrix.diagonal() * is_absent)


class _ScipyRun:
    """The Python side of one run. `y`, `atol` and the `scalars` are the kernel's, as of its latest call."""

    def __init__(self, solver: ScipySolver, options: Floats) -> None:
        *starts, end = exchange_layout(solver.system)
        self.solver, self.options = solver, np.append(options, np.zeros(end - len(options)))
        self.options[SolverOption.MOST_STEPS] = math.inf  # the kernel would count pieces
        _, self.scalars, self.y, self.atol, held, piece = np.split(self.options, starts)
        self.piece, self.right_hand_side = piece.reshape(4, -1), _RightHandSide(solver, held)
        # SciPy's multistep methods gather more error over a run than Runge-Kutta at the same tolerance.
        self.tightening = 0.01 if options[SolverOption.SCALED] else 1.0
        self.rtol = max(options[SolverOption.RTOL] * self.tightening, 3e-14)
        self.steps = 0
        self.exception: BaseException | None = None

    def serve(self) -> None:
        """The kernel's callback, which stores the next piece or a status. No exception can pass through the kernel."""
        scalars = self.scalars
        try:
            if scalars[Exchange.RESTART]:
                self.pieces = self._until_next_event()
            scalars[Exchange.ARRIVAL], self.piece[:] = next(self.pieces)
        except StopIteration as stop:
            scalars[Exchange.STATUS] = stop.value
        except BaseException as exception:
            scalars[Exchange.STATUS], self.exception = Status.STALLED, exception

    def _until_next_event(self) -> Pieces:
        """The solution from the kernel's present state, by as many of SciPy's solvers as that takes."""
        self.retry_until, status = math.inf, Status.DONE
        while status == Status.DONE:
            end, self.retry_until = min(self.scalars.item(Exchange.STOP), self.retry_until), math.inf
            status = yield from self._segment(end)
        return status

    def _segment(self, end: float) -> Pieces:
        """The solution by one solver, up to `end` or until it needs other options, which it cannot be given."""
        y, f, origin = self.y, self.right_hand_side, self.scalars.item(Exchange.TIME)
        # Its clock starts at 0, or its first steps in a stiff model are lost in the rounding of a late time.
        f.origin = origin
        if not np.isfinite([y, slopes := f.rates(0.0, y)]).all():
            return Status.STALLED
        if end - origin <= 1e-14 * end:
            yield max(origin, end), np.vstack([np.zeros((3, len(y))), y])
            return Status.DONE
        # No relative tolerance can be met from 0, so an empty state has an absolute one until it has outgrown that.
        empty, filled = (np.flatnonzero((self.atol < VANISHED) & which) for which in (y == 0, y != 0))
        atol, max_step = self.atol * self.tightening, self.scalars.item(Exchange.MAX_STEP)
        atol[empty] = self.rtol * self.scalars[Exchange.LEAST_SCALE]
        atol = np.maximum(atol, abs(slopes) * 1e-100)  # or SciPy's norms overflow
        faded = abs(y[filled]) * 1e-40  # from there that floor would hide a trough, and what is flushed would be noise
        options = {"rtol": self.rtol, "atol": atol, "max_step": max_step, "jac": f.jacobian}
        solver = self.solver.ode_solver(f.rates, 0.0, y.copy(), end - origin, **options)
        for steps in _steps(solver, origin):
            self.steps += 1
            if self.steps > MOST_STEPS:
                return Status.TOO_MANY_STEPS
            t, h, allowed = origin + solver.t_old, solver.step_size, self.scalars.item(Exchange.MAX_STEP)
            if h > 1.001 * allowed and allowed < max_step:  # it may have passed a bump in a rate
                return Status.DONE
            pieces = self._quartics(solver.dense_output()(solver.t_old + h * _NODES), atol)
            if not np.isfinite(pieces).all():  # LSODA does not step back from NaN by itself
                self.retry_until = t + h / 2
                return Status.DONE if h > 1e-12 * t + 1e-100 else Status.STALLED
            arrival = min(origin + solver.t, end) if solver.status == "running" else end
            for k in range(1, len(pieces)):
                yield min(t + h * k / len(pieces), arrival), pieces[k - 1]
            yield arrival, pieces[-1]
            if (
                solver.status == "finished"
                or (len(empty) and (y[empty] > atol[empty]).any())
                or (len(filled) and (abs(y[filled]) <= faded).any())
                or (steps % _STEPS_BETWEEN_RESCALINGS == 0 and (self.atol * self.tightening > 100 * atol).any())
                or (allowed >= 16 * max_step and 2 * h > max_step)
            ):
                return Status.DONE
        return Status.STALLED

    def _quartics(self, samples: Floats, atol: Floats) -> Floats:
        """Equal pieces that follow a step to a tenth of its tolerance, from its states at `_NODES`."""
        solver = self.solver
        if len(solver.totals):  # SciPy's own have only an absolute accuracy
            samples[solver.totals] = np.add.reduceat(samples[solver.parts], solver.first_parts)
        changes = samples.T - samples[:, -1]
        misfit = (abs(_MISFIT @ changes) / (atol + self.rtol * abs(samples).max(axis=1))).max()
        pieces = _cutting(int(min(_MOST_PIECES - 1, (10 * misfit) ** (1 / 5))) + 1) @ changes
        pieces[:, -1] += samples[:, -1]
        return pieces
