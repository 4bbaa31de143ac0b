"""The engine's solver with its options, and the retries for runs that are long, stiff or have long delays."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from kermack.arrays import Floats
from kermack.engine.codegen.calling import LANES, Flag
from kermack.engine.ode.solver import RawSolution, Solver
from kermack.engine.system import Report, SolverOption, Status, System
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
_SAT_OUT_ONCE = 100_000  # steps: some milliseconds
_MOST_ENTRIES_IN_LANES = 1_000_000  # of a factorisation
_FINAL = frozenset(map(float, (Status.DONE, Status.STALLED, Status.NEGATIVE, Status.TOO_MANY_EVENTS)))
_STIFF = float(Status.STIFF)
_FINAL_OR_STIFF = _FINAL | {_STIFF}
_NOT_CANCELLED = Flag(0)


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


class Integrator:
    """One lowered model under one `Settings`. It alone chooses the stepper, and decides when a run is tried again.

    In its methods, `times` ends with infinity, and `inputs` has a row for each run.
    """

    def __init__(self, model: Model, lowered: Lowered, settings: Settings) -> None:
        system, self.method = lowered.system, settings.method
        if system.delays and self.method in STIFF:
            raise InputError(f"the method `{self.method}` cannot follow delays", cure="Leave the method to Kermack.")
        stepper = "tsit5" if self.method == "auto" else self.method
        self.solver: Solver = lowered.cache.get(stepper) or lowered.cache.setdefault(stepper, _solver(system, stepper))
        self.size, rtol = len(system.states), settings.rtol or DEFAULT_RTOL
        self.max_steps, self._cache = settings.max_steps, lowered.cache
        self.options = np.empty(len(SolverOption) + self.size)
        self.options[: len(SolverOption)] = (
            rtol,
            settings.atol is None,
            settings.step or settings.max_step or math.inf,
            self.max_steps or max(1_000_000, _STATE_STEPS // self.size),
            2 + math.sqrt(self.size) if self.method == "auto" else math.inf,  # a guess, which needs no Jacobian
            _FIRST_HISTORY,
            _SAT_OUT_ONCE * settings.is_one_off,
        )
        tolerances, count = self.options[len(SolverOption) :], len(model.compartments)
        if settings.atol is None:
            tolerances[:] = [0.0 if state.name in lowered.relative else rtol for state in system.states]
        elif np.size(settings.atol) in (1, count):
            tolerances[:count], tolerances[count:] = settings.atol, np.max(settings.atol)
        else:
            raise InputError(f"`atol` must be one number, or one for each of {count} compartments")
        self._brief_options: dict[float, Floats] = {}

    def needs_threads(self, runs: int, threads: int | None) -> bool:
        """Whether so many runs are worth the cost of starting threads, or could keep Ctrl-C waiting without them."""
        if self.max_steps:
            return self.method in STIFF or (runs > 1 and self.max_steps * self.size > _QUICK_STATE_STEPS)
        return runs > (256 if thread_count(threads) == 1 else 2 * LANES)

    def solve_here(self, times: Floats, inputs: Floats, into: RawSolution, lanes: int) -> None:
        """Solve in the calling thread. Without `max_steps`, runs that prove long start again on another thread."""
        if self.max_steps and self.method not in STIFF:
            return self.solve(times, inputs, into, lanes, _NOT_CANCELLED)
        if self.method not in STIFF and not (self.method == "rodas5p" and self._implicit.is_huge):
            batches = -(-len(inputs) // lanes)
            if self.method == "rodas5p":
                self.solver.run(inputs, times, self._brief(batches * self._implicit.cost), into, lanes)
            else:
                self.solver.run(inputs, times, self._brief(batches), into, lanes)
            if _FINAL.issuperset(statuses := into.report[:, 0].tolist()):
                return None
            if _FINAL_OR_STIFF.issuperset(statuses) and not (self._second_look or self._implicit.is_huge):
                run, brief = self._implicit.switching.run, self._brief(batches * self._implicit.cost)
                _retry_stiff(lambda given, part: run(given, times, brief, part, lanes), inputs, into)
                if _FINAL.issuperset(into.report[:, 0].tolist()):
                    return None
        on_threads(lambda _, cancel: self.solve(times, inputs, into, lanes, cancel), [None], 1)

    def solve(self, times: Floats, inputs: Floats, into: RawSolution, lanes: int, cancel: Flag) -> None:
        """Solve until done or cancelled. The runs that prove stiff start again, with a stepper that can switch.

        Every run begins in the explicit kernel, so that none depends on what is known of other runs.
        """
        lanes = 1 if self.method == "rodas5p" and self._implicit.is_huge else lanes
        attempt = partial(_run_with_history, times, cancel)
        attempt(self.solver, self.options, lanes, inputs, into)
        if self.method == "auto" and _STIFF in into.report[:, 0]:
            if self._second_look:
                options = self.options.copy()
                options[SolverOption.IMPLICIT_COST] = self._implicit.cost
                _retry_stiff(partial(attempt, self.solver, options, lanes), inputs, into)
            own = 1 if self._implicit.is_huge else lanes
            _retry_stiff(partial(attempt, self._implicit.switching, self.options, own), inputs, into)

    def _brief(self, work: float) -> Floats:
        """The options that keep a call short, if one step of all its runs takes the `work` of so many explicit ones."""
        if work not in self._brief_options:
            brief = self.options.copy()
            brief[SolverOption.MOST_STEPS] = _STATE_STEPS_AT_A_STRETCH // (self.size * work)
            self._brief_options[work] = brief
        return self._brief_options[work]

    @cached_property
    def _implicit(self) -> _Implicit:
        if "implicit" not in self._cache:
            self._cache["implicit"] = _Implicit(self.solver.system)
        return self._cache["implicit"]

    @cached_property
    def _second_look(self) -> bool:
        """Whether an implicit step costs so much more than was guessed that stiff runs must be judged again."""
        return self._implicit.cost > 2 * self.options.item(SolverOption.IMPLICIT_COST)


def _solver(system: System, stepper: str) -> Solver:
    if stepper not in STIFF:
        return Solver(system, stepper)
    from kermack.engine.ode.scipy_driver import ScipySolver

    return ScipySolver(system, stepper)


def _run_with_history(
    times: Floats, cancel: Flag, solver: Solver, options: Floats, lanes: int, given: Floats, into: RawSolution
) -> None:
    """`Solver.run`, again with a longer delay history for as long as a run outgrows it."""
    solver.run(given, times, options, into, lanes, cancel)
    if solver.system.delays:
        status, width = into.report[:, Report.STATUS], solver.system.history_layout[0] * lanes
        while Status.HISTORY_FULL in status and 8 * options[SolverOption.HISTORY] * width <= _MOST_HISTORY:
            options = options.copy()
            options[SolverOption.HISTORY] *= 8
            solver.run(given, times, options, into, lanes, cancel)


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
