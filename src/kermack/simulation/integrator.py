"""The engine's solver with its options, and the retries for runs that are long, stiff or have long delays."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from kermack.arrays import Floats
from kermack.engine.codegen.calling import LANES, Flag
from kermack.engine.ode.solver import NEVER, RawSolution, Solver
from kermack.engine.system import Report, SolverOption, Status, System
from kermack.errors import InputError
from kermack.model import Model
from kermack.simulation.lowering import Lowered
from kermack.simulation.settings import DEFAULT_RTOL, SCIPY_METHODS, Settings
from kermack.simulation.threads import on_threads, thread_count

# Work is counted in steps times states.
_STATE_STEPS_AT_A_STRETCH = 4_000_000  # what the calling thread may do without looking for Ctrl-C
_QUICK_STATE_STEPS = 400_000  # runs that are capped below this are not worth a thread
_FIRST_HISTORY, _MOST_HISTORY = 1024, 2**27  # steps; doubles
_ONE_OFF_THRESHOLD = 100_000  # explicit steps, some milliseconds, that a single run takes rather than compile
_MOST_ENTRIES_IN_LANES = 1_000_000  # of a factorisation
_FINAL = frozenset(map(float, (Status.DONE, Status.STALLED, Status.NEGATIVE, Status.TOO_MANY_EVENTS)))
_STIFF = float(Status.STIFF)
_FINAL_OR_STIFF = _FINAL | {_STIFF}


class _Implicit:
    """What implicit steps take for one System: their `cost` in explicit ones, and the solver that is `switching`.

    The factorisation of one that `is_huge` gets one lane, and is never made in the thread that waits for Ctrl-C.
    """

    def __init__(self, system: System) -> None:
        from kermack.engine.ode.iteration_matrix import linear_cost
        from kermack.engine.ode.rosenbrock import relative_cost

        linear = linear_cost(system)
        self.cost, self.is_huge = relative_cost(linear), linear.entries > _MOST_ENTRIES_IN_LANES
        self.switching = Solver(system, "switching")


class _Attempt:
    """One way to solve: a solver and its options. `cost` and `is_huge` are as in `_Implicit`."""

    def __init__(self, solver: Solver, options: Floats, cost: float = 1.0, is_huge: bool = False) -> None:
        self.solver, self.options, self.cost, self.is_huge = solver, options, cost, is_huge
        self._brief_options: dict[int, Floats] = {}

    def run(self, times: Floats, lanes: int, cancel: Flag, given: Floats, into: RawSolution) -> None:
        """Solve until done or cancelled, again with a longer delay history for as long as a run outgrows it."""
        solver, options, lanes = self.solver, self.options, 1 if self.is_huge else lanes
        solver.run(given, times, options, into, lanes, cancel)
        if solver.system.delays:
            status, width = into.report[:, Report.STATUS], solver.system.history_layout[0] * lanes
            while Status.HISTORY_FULL in status and 8 * options[SolverOption.HISTORY] * width <= _MOST_HISTORY:
                options = options.copy()
                options[SolverOption.HISTORY] *= 8
                solver.run(given, times, options, into, lanes, cancel)

    def run_briefly(self, times: Floats, lanes: int, given: Floats, into: RawSolution) -> None:
        """Solve within so few steps that Ctrl-C need not wait."""
        batches = -(-len(given) // lanes)
        if batches not in self._brief_options:
            brief, work = self.options.copy(), len(self.solver.system.states) * batches * self.cost
            brief[SolverOption.MOST_STEPS] = _STATE_STEPS_AT_A_STRETCH // work
            self._brief_options[batches] = brief
        self.solver.run(given, times, self._brief_options[batches], into, lanes)


class Integrator:
    """One lowered model under one `Settings`. It alone chooses the stepper, and decides when a run is tried again.

    In its methods, `times` ends with infinity, and `inputs` has a row for each run.
    """

    def __init__(self, model: Model, lowered: Lowered, settings: Settings) -> None:
        system, self.method = lowered.system, settings.method
        if system.delays and self.method in SCIPY_METHODS:
            raise InputError(f"the method `{self.method}` cannot follow delays", cure="Leave the method to Kermack.")
        stepper = self.method if self.method != "auto" else "switching" if settings.is_stiff else "tsit5"
        self.solver: Solver = lowered.cache.get(stepper) or lowered.cache.setdefault(stepper, _solver(system, stepper))
        self.size, rtol = len(system.states), settings.rtol or DEFAULT_RTOL
        self.max_steps, self._cache = settings.max_steps, lowered.cache
        self.options = np.empty(len(SolverOption) + self.size)
        self.options[: len(SolverOption)] = (
            rtol,
            settings.atol is None,
            settings.step or settings.max_step or math.inf,
            self.max_steps or system.most_steps,
            2 + math.sqrt(self.size) if self.method == "auto" else math.inf,  # a guess, which needs no Jacobian
            _FIRST_HISTORY,
            _ONE_OFF_THRESHOLD * settings.is_one_off,
        )
        tolerances, count = self.options[len(SolverOption) :], len(model.compartments)
        if settings.atol is None:
            tolerances[:] = [0.0 if state.name in lowered.relative else rtol for state in system.states]
        elif np.size(settings.atol) in (1, count):
            tolerances[:count], tolerances[count:] = settings.atol, np.max(settings.atol)
        else:
            raise InputError(f"`atol` must be one number, or one for each of {count} compartments")
        implicit = (self._implicit.cost, self._implicit.is_huge) if stepper in ("rodas5p", "switching") else ()
        self._first = _Attempt(self.solver, self.options, *implicit)

    def needs_threads(self, runs: int, threads: int | None) -> bool:
        """Whether so many runs are worth the cost of starting threads, or could keep Ctrl-C waiting without them."""
        if self.max_steps:
            return self.method in SCIPY_METHODS or (runs > 1 and self.max_steps * self.size > _QUICK_STATE_STEPS)
        return runs > (256 if thread_count(threads) == 1 else 2 * LANES)

    def solve_here(self, times: Floats, inputs: Floats, into: RawSolution, lanes: int) -> None:
        """Solve in the calling thread. Without `max_steps`, runs that prove long start again on another thread."""
        if self.max_steps and self.method not in SCIPY_METHODS:
            return self.solve(times, inputs, into, lanes, NEVER)
        if self.method not in SCIPY_METHODS and not self._first.is_huge:
            self._first.run_briefly(times, lanes, inputs, into)
            if _FINAL.issuperset(statuses := into.report[:, 0].tolist()):
                return None
            if _FINAL_OR_STIFF.issuperset(statuses) and not self._implicit.is_huge:
                for retry in self._retries:
                    _retry_stiff(partial(retry.run_briefly, times, lanes), inputs, into)
                if _FINAL.issuperset(into.report[:, 0].tolist()):
                    return None
        on_threads(lambda _, cancel: self.solve(times, inputs, into, lanes, cancel), [None], 1)

    def solve(self, times: Floats, inputs: Floats, into: RawSolution, lanes: int, cancel: Flag) -> None:
        """Solve until done or cancelled. The runs that prove stiff start again, with a stepper that can switch.

        The settings alone say in which kernel a run begins, so that none depends on what is known of other runs.
        """
        self._first.run(times, lanes, cancel, inputs, into)
        if self.method == "auto" and _STIFF in into.report[:, 0]:
            for retry in self._retries:
                _retry_stiff(partial(retry.run, times, lanes, cancel), inputs, into)

    @cached_property
    def _implicit(self) -> _Implicit:
        if "implicit" not in self._cache:
            self._cache["implicit"] = _Implicit(self.solver.system)
        return self._cache["implicit"]

    @cached_property
    def _retries(self) -> list[_Attempt]:
        """The attempts for runs that end as stiff, which are judged again if the cost was guessed far too low."""
        implicit = self._implicit
        switching = _Attempt(implicit.switching, self.options, implicit.cost, implicit.is_huge)
        if implicit.cost <= 2 * self.options[SolverOption.IMPLICIT_COST]:
            return [switching]
        options = self.options.copy()
        options[SolverOption.IMPLICIT_COST] = implicit.cost
        return [_Attempt(self.solver, options), switching]


def _solver(system: System, stepper: str) -> Solver:
    if stepper not in SCIPY_METHODS:
        return Solver(system, stepper)
    from kermack.engine.ode.scipy_driver import ScipySolver

    return ScipySolver(system, stepper)


def _retry_stiff(run: Callable[[Floats, RawSolution], None], given: Floats, solution: RawSolution) -> None:
    """Solve again by `run` the runs of `solution` that ended as stiff, gathered to fill the lanes."""
    stiff = [i for i, status in enumerate(solution.report[:, 0].tolist()) if status == _STIFF]
    if len(stiff) == len(given):
        run(given, solution)
    elif stiff:
        part = RawSolution(solution.system, np.empty((len(stiff), *solution.padded.shape[1:])), solution.report[stiff])
        run(given[stiff], part)
        solution.padded[stiff], solution.report[stiff] = part.padded, part.report


def integrator_of(model: Model, lowered: Lowered, settings: Settings) -> Integrator:
    """The `Integrator` for these settings, which is cached with the lowered model."""
    integrator = lowered.cache.get(settings)
    if integrator is None:
        if len(lowered.cache) > 100:
            lowered.cache.clear()
        integrator = lowered.cache[settings] = Integrator(model, lowered, settings)
    return integrator
