"""The engine's solver with its options, and the retries for runs that are long, stiff or have long delays."""

import numpy as np

from kermack.arrays import Floats
from kermack.engine.codegen.calling import LANES, Flag
from kermack.engine.ode.solver import RawSolution, Solver
from kermack.engine.system import Report, SolverOption, Status
from kermack.errors import InputError
from kermack.model import Model
from kermack.simulation.lowering import Lowered
from kermack.simulation.settings import DEFAULT_RTOL, STIFF, Settings
from kermack.simulation.threads import on_threads, thread_count

# Work is counted in steps times states.
_STATE_STEPS = 100_000_000  # the limit of one run: some seconds
_STATE_STEPS_AT_A_STRETCH = 4_000_000  # what the calling thread may do without looking for Ctrl-C
_QUICK_STATE_STEPS = 400_000  # runs that are capped below this are not worth a thread
_FIRST_HISTORY, _MOST_HISTORY = 1024, 2**27  # steps; doubles
_FINAL = frozenset(map(float, (Status.DONE, Status.STALLED, Status.NEGATIVE, Status.TOO_MANY_EVENTS)))
_NOT_CANCELLED = Flag(0)


class Integrator:
    """One lowered model under one `Settings`. It alone chooses the stepper, and decides when a run is tried again.

    In its methods, `times` ends with infinity, and `inputs` has a row for each run.
    """

    def __init__(self, model: Model, lowered: Lowered, settings: Settings) -> None:
        system, self.method = lowered.system, settings.method
        if system.delays and self.method in STIFF:
            raise InputError(f"the method `{self.method}` cannot follow delays", cure="Leave the method to Kermack.")
        stepper = "tsit5" if self.method in ("auto", *STIFF) else self.method
        self.solver: Solver = lowered.cache.setdefault(stepper, Solver(system, stepper))
        self.size, rtol = len(system.states), settings.rtol or DEFAULT_RTOL
        self.max_steps, detects_stiffness = settings.max_steps, self.method == "auto" and not system.delays
        self.may_be_stiff = detects_stiffness or self.method in STIFF
        self.options = np.empty(len(SolverOption) + self.size)
        self.options[: len(SolverOption)] = (
            rtol,
            settings.atol is None,
            settings.step or settings.max_step or lowered.longest_step,
            self.max_steps or max(1_000_000, _STATE_STEPS // self.size),
            detects_stiffness,
            _FIRST_HISTORY,
        )
        tolerances, count = self.options[len(SolverOption) :], len(model.compartments)
        if settings.atol is None:
            tolerances[:] = [0.0 if state.name in lowered.relative else rtol for state in system.states]
        elif np.size(settings.atol) in (1, count):
            tolerances[:count], tolerances[count:] = settings.atol, np.max(settings.atol)
        else:
            raise InputError(f"`atol` must be one number, or one for each of {count} compartments")
        self._brief_options: dict[int, Floats] = {}

    def needs_threads(self, runs: int, threads: int | None) -> bool:
        """Whether so many runs are worth the cost of starting threads, or could keep Ctrl-C waiting without them."""
        if self.max_steps:
            return self.may_be_stiff or (runs > 1 and self.max_steps * self.size > _QUICK_STATE_STEPS)
        return runs > (256 if thread_count(threads) == 1 else 2 * LANES)

    def solve_here(self, times: Floats, inputs: Floats, into: RawSolution, lanes: int) -> None:
        """Solve in the calling thread. Without `max_steps`, runs that prove long start again on another thread."""
        if self.max_steps:
            return self.solve(times, inputs, into, lanes, _NOT_CANCELLED)
        batches = -(-len(inputs) // lanes)
        if batches not in self._brief_options:
            brief = self.options.copy()
            brief[SolverOption.MOST_STEPS] = _STATE_STEPS_AT_A_STRETCH // (self.size * batches)
            self._brief_options[batches] = brief
        if self.method not in STIFF:
            self.solver.run(inputs, times, self._brief_options[batches], into, lanes)
        if self.method in STIFF or not _FINAL.issuperset(into.report[:, 0].tolist()):
            on_threads(lambda _, cancel: self.solve(times, inputs, into, lanes, cancel), [None], 1)

    def solve(self, times: Floats, inputs: Floats, into: RawSolution, lanes: int, cancel: Flag) -> None:
        """Solve until done or cancelled, with a longer delay history or the stiff solver for the runs that need one."""
        options = self.options
        if self.method in STIFF:
            into.report[:, Report.STATUS] = Status.STIFF
        else:
            self.solver.run(inputs, times, options, into, lanes, cancel)
        if self.solver.system.delays:
            status, width = into.report[:, Report.STATUS], self.solver.system.history_layout[0] * lanes
            while Status.HISTORY_FULL in status and 8 * options[SolverOption.HISTORY] * width <= _MOST_HISTORY:
                options = options.copy()
                options[SolverOption.HISTORY] *= 8
                self.solver.run(inputs, times, options, into, lanes, cancel)
        elif self.may_be_stiff:
            for run in np.flatnonzero(into.report[:, Report.STATUS] == Status.STIFF).tolist():
                from kermack.engine.ode import scipy_driver

                method, own = self.method if self.method in STIFF else "lsoda", into.part(run, run + 1)
                scipy_driver.solve(self.solver.compiled, method, inputs[run], times, options, own, cancel)


def integrator_of(model: Model, lowered: Lowered, settings: Settings) -> Integrator:
    """The `Integrator` for these settings, which is cached with the lowered model."""
    integrator = lowered.cache.get(settings)
    if integrator is None:
        if len(lowered.cache) > 100:
            lowered.cache.clear()
        integrator = lowered.cache[settings] = Integrator(model, lowered, settings)
    return integrator
