"""Getting runs through: the solver's options, and the second attempt that some runs need."""

import numpy as np

from kermack.arrays import Floats
from kermack.engine.ode.solver import Flag, RawSolution, Solver
from kermack.engine.ode.tableaus import TABLEAUS
from kermack.engine.system import Report, SolverOption, Status
from kermack.errors import InputError
from kermack.model import Model
from kermack.simulation.lowering import Lowered
from kermack.simulation.settings import DEFAULT_RTOL, STIFF, Settings
from kermack.simulation.threads import on_threads

_STATE_STEPS = 100_000_000  # the limit of one run: some seconds
_STATE_STEPS_AT_A_STRETCH = 4_000_000  # what the calling thread may do without looking for Ctrl-C
_FIRST_HISTORY, _MOST_HISTORY = 1024, 2**27  # steps; doubles
_FINAL = frozenset(map(float, (Status.DONE, Status.STALLED, Status.NEGATIVE, Status.TOO_MANY_EVENTS)))


class Job:
    def __init__(self, model: Model, lowered: Lowered, settings: Settings) -> None:
        system, self.method = lowered.system, settings.method
        if system.delays and self.method in STIFF:
            raise InputError(f"the method `{self.method}` cannot follow delays", cure="Leave the method to Kermack.")
        self.solver = Solver(system, self.method if self.method in TABLEAUS else "tsit5")
        self.size, rtol = len(system.states), settings.rtol or DEFAULT_RTOL
        self.options = np.empty(len(SolverOption) + self.size)
        self.options[: len(SolverOption)] = (
            rtol,
            settings.atol is None,
            settings.step or settings.max_step or lowered.longest_step,
            max(1_000_000, _STATE_STEPS // self.size),
            self.method == "auto" and not system.delays,
            _FIRST_HISTORY,
        )
        tolerances = self.options[len(SolverOption) :]
        if settings.atol is None:
            tolerances[:] = [0.0 if state.name in lowered.relative else rtol for state in system.states]
        else:
            if np.size(settings.atol) not in (1, len(model.compartments)):
                raise InputError(
                    f"`atol` must be one number, or one for each of {len(model.compartments)} compartments"
                )
            tolerances[:] = np.max(settings.atol)
            tolerances[: len(model.compartments)] = settings.atol
        self._brief: dict[int, Floats] = {}

    def solve_here(self, times: Floats, given: Floats, into: RawSolution, lanes: int) -> None:
        """In this thread if that is soon over, which saves the cost of starting another."""
        batches = -(-len(given) // lanes)
        if batches not in self._brief:
            brief = self.options.copy()
            brief[SolverOption.MOST_STEPS] = _STATE_STEPS_AT_A_STRETCH // (self.size * batches)
            self._brief[batches] = brief
        if self.method not in STIFF:
            self.solver.run(given, times, self._brief[batches], into, lanes)
            if _FINAL.issuperset(into.report[:, 0].tolist()):
                return
        on_threads(lambda _, cancel: self.solve(times, given, into, lanes, cancel), [None], 1)

    def solve(self, times: Floats, given: Floats, into: RawSolution, lanes: int, cancel: Flag) -> None:
        status, options = into.report[:, Report.STATUS], self.options
        if self.method in STIFF:
            status[:] = Status.STIFF
        else:
            self.solver.run(given, times, options, into, lanes, cancel)
        width = self.solver.system.history_layout[0] * lanes
        while (status == Status.HISTORY_FULL).any() and 8 * options[SolverOption.HISTORY] * width <= _MOST_HISTORY:
            options = options.copy()
            options[SolverOption.HISTORY] *= 8
            self.solver.run(given, times, options, into, lanes, cancel)
        for run in np.flatnonzero(status == Status.STIFF).tolist():
            from kermack.engine.ode import scipy_driver

            method = self.method if self.method in STIFF else "lsoda"
            scipy_driver.solve(self.solver.pieces, method, given[run], times, options, into.part(run, run + 1), cancel)
