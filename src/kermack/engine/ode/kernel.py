"""The ODE kernel: the integration loop around a `Stepper`, with events, breakpoints and delays.

Runs go side by side in SIMD lanes, each with its own time, step size and status.
"""

import math
from collections.abc import Callable
from functools import partial

from kermack.engine.codegen.builder import DOUBLE, INT, POINTER, Array, Code, Value, Variable
from kermack.engine.codegen.reductions import extreme_passes
from kermack.engine.codegen.system_functions import unit_for
from kermack.engine.codegen.vector_math import rounded
from kermack.engine.ode.compensated_rates import compensated_rates
from kermack.engine.ode.conveyors import Conveyors
from kermack.engine.ode.delay_history import DelayHistory
from kermack.engine.ode.dense_output import DenseOutput
from kermack.engine.ode.event_location import EventLocator
from kermack.engine.ode.recording import Dip, Peaks, Rows
from kermack.engine.ode.rosenbrock import Rosenbrock
from kermack.engine.ode.runge_kutta import RungeKutta
from kermack.engine.ode.scipy_stepper import ScipyStepper
from kermack.engine.ode.step_limit import StepLimit
from kermack.engine.ode.step_size_controller import initial_step, squared_error, step_factor
from kermack.engine.ode.stepper import Progress, Stepper, StepState
from kermack.engine.ode.stiffness import Switching, WatchfulTsitouras
from kermack.engine.ode.tableaus import TABLEAUS
from kermack.engine.ode.tolerances import Tolerances
from kermack.engine.system import (
    MOST_EVENTS,
    MOST_SCIPY_EVENTS,
    VANISHED,
    Report,
    SolverOption,
    Status,
    System,
)

STEPPERS: dict[str, Callable[[StepState], Stepper]] = {name: partial(RungeKutta, t) for name, t in TABLEAUS.items()}
"""The compiled methods, by name. Each row builds a `Stepper`."""
STEPPERS |= {"tsit5": WatchfulTsitouras, "rodas5p": Rosenbrock, "switching": Switching, "scipy": ScipyStepper}

_ROUNDING = 1e-15  # two times this close, relative to their size, are the same time
_MOST_INSTANTS = 20_000  # steps in a row that are too short for the clock, as a stiff transient at a late time needs


def write_kernel(system: System, method: str, lanes: int) -> str:
    """The LLVM IR of `integrate(runs, given, rows, times, options, out, report, workspace, cancel, order)`.

    `times` begins with 0 and has infinity after its last row. Each run has one spare row in `out`. With several lanes,
    runs are taken in the given `order`.
    """
    unit = unit_for(system, lanes)
    code = unit.function("integrate", INT, POINTER, INT, *[POINTER] * 7, export=True)
    runs, given, rows, times, options, out, report, workspace, cancel, order = code.arguments
    columns = len(system.reported) + len(system.counters)
    with code.count(0, runs, lanes) as first:
        # Lanes beyond the last run repeat it.
        numbers = [code.minimum(first + lane, runs - 1) for lane in range(lanes)]
        numbers = [code.view(order, INT)[number] for number in numbers] if lanes > 1 else numbers

        def by_run(pointer: Value, width: Value | int) -> list[Array]:
            return [code.view(pointer, DOUBLE).from_(number * width) for number in numbers]

        writer = _ScipyIntegrator if method == "scipy" else _Integrator
        batch = writer(code, system, method, code.view(options, DOUBLE), code.view(workspace))
        batch.start(by_run(given, len(system.reported) + len(system.inputs)))
        batch.integrate(code.view(times, DOUBLE), rows, by_run(out, (rows + 1) * columns), cancel)
        batch.report(by_run(report, system.report_width))
    code.ret()
    return unit.finished()


class _Integrator:
    """The writer of the code that integrates one batch of runs, one in each lane.

    A lane is `at_event` when its rules must be tested before the next step, and `stale` when a delayed discontinuity
    has just changed its derivative.
    """

    most_events = MOST_EVENTS

    def __init__(self, code: Code, system: System, method: str, options: Array, workspace: Array) -> None:
        self.code, self.system, self.options = code, system, options
        self.step = StepState(code, system, workspace)
        self.functions, self.stepper = self.step.functions, STEPPERS[method](self.step)
        self.rate_function = compensated_rates(self.functions) if self.stepper.implicit else self.functions.rates
        self.dense_output = DenseOutput(self.step, self.stepper)
        self.step_limit = StepLimit(self.functions, self.step)
        self.reported, self.adaptive = self.step.reported, self.stepper.adaptive
        self.at_start = {which: self.option(which) for which in SolverOption}  # loaded once, outside the loop
        self.rtol, self.max_step = self.at_start[SolverOption.RTOL], self.at_start[SolverOption.MAX_STEP]
        self.t, self.h, self.breakpoint = code.variable(0.0), code.variable(0.0), code.variable(math.inf)
        self.status, self.running = code.variable(Status.DONE), code.variable(code.truth(True))
        self.steps, self.events, self.last_rule, self.last_jump, self.instants = (code.variable(0.0) for _ in range(5))
        self.history: DelayHistory | None = None
        self.conveyors: Conveyors | None = None

    def option(self, which: int) -> Value:
        return self.code.real(self.options[which])

    def fail(self, status: Status | Value, where: Value) -> None:
        """End the running lanes in `where` with that status."""
        self.status.set(status, where=where & self.running)
        self.running.set(self.running & ~where)

    def rates(self, time: Value, state: Array, out: Array, fraction: float) -> None:
        """The right-hand side, with its delayed values read first. See `stepper.Rates`."""
        if self.history:
            self.history.read_delays(time, fraction)
        self.step.call(self.rate_function, time, state, out)

    def start(self, given: list[Array]) -> None:
        """Load the initial states and the inputs, and set the absolute tolerances, the registers and the history."""
        code, system, step = self.code, self.system, self.step
        size, smallest = code.variable(0.0), code.variable(math.inf)
        for i in code.each(self.reported):
            step.y[i] = code.from_lanes([run[i] for run in given])
            counted = step.y[i] * code.entry([float(state.sized) for state in system.reported], i)
            size.set(size + counted)
            smallest.set(code.minimum(counted, smallest), where=counted > 0)
        for i in code.each(range(self.reported.stop, step.all.stop)):
            step.y[i] = 0.0
        for i in code.each(range(len(system.inputs))):
            step.held[i] = code.from_lanes([run[i + self.reported.stop] for run in given])
        step.held[len(system.inputs)] = size
        self.dip = Dip(step, step.call(self.functions.prepare, 0.0, step.y))
        self.tolerances = Tolerances(step, self.options, size.get(), smallest.get())
        self.peaks = Peaks(self.dense_output)
        self.dip.observe_state()
        if system.delays:
            # The history follows the reals that this unit reserves, whose number is known only at the end.
            memory = step.workspace.from_(0, DOUBLE).from_(code.call(code.unit.workspace_size))
            capacity = self.options[SolverOption.HISTORY].truncated()
            self.history = DelayHistory(self.dense_output, memory, capacity)
            for lag in self.history.lags:  # no step may read its own interval (the method of steps)
                self.max_step = code.minimum(lag, self.max_step)
            self.conveyors = Conveyors(self.history, self.rtol, self.peaks.value) if system.conveyors else None

    def integrate(self, times: Array, rows: Value, outs: list[Array], cancel: Value) -> None:
        """The main loop, which steps until every lane has filled its rows or failed."""
        code = self.code
        self.rows, self.horizon = Rows(self.dense_output, times, rows, outs), code.real(times[rows - 1])
        self.discontinuous = bool(self.system.rules or self.system.breakpoints or self.history)
        self.at_event, self.stale = code.variable(code.truth(True)), code.variable(code.truth(True))
        for lag in self.history.lags if self.history else ():
            self.fail(Status.TOO_MANY_STEPS, (lag > 0) & (self.horizon > lag * self.option(SolverOption.MOST_STEPS)))
        if not self.discontinuous:
            self._restart()
        with code.loop() as only_while:
            if self.discontinuous:
                with code.when((self.at_event | self.stale) & self.running):
                    self._apply_events()
                    self._restart()
            self._check_signs()
            self.running.set(self.running & self.rows.unfinished)
            only_while(self.running)
            self._advance()
            self.steps.set(self.steps + 1.0, where=self.running)
            most = code.select(code.is_set(cancel), 0.0, self.option(SolverOption.MOST_STEPS))
            self.fail(Status.TOO_MANY_STEPS, (self.steps > most) & self.rows.unfinished)
        self.peaks.observe_state(self.t, code.truth(True))

    def _restart(self) -> None:
        """Renew the derivative where that of the last step no longer holds, and choose the first step size."""
        code, step = self.code, self.step
        derivative = self.stepper.restart(self.rates, self.t.get())
        for i in code.each(step.all):
            self.stepper.f.set(i, derivative[i], where=self.stale | self.at_event)
        if self.adaptive:
            self.h.set(self._first_step(), where=self.steps.equals(0))
        self.at_event.set(code.truth(False))
        self.stale.set(code.truth(False))

    def _first_step(self) -> Value:
        return initial_step(self.step, self.stepper, self.rtol, self.rtol * self.tolerances.scale)

    def _apply_events(self) -> None:
        """Apply the rules that are due, record the jump, and find the next breakpoint."""
        code, step, where = self.code, self.step, self.at_event & self.running
        if self.history:
            self.history.read_delays(self.t.get(), 0.0)
        self.peaks.observe_state(self.t, where)
        for i in code.each(step.all):
            step.scratch[i] = step.y[i]
        rule = step.call(self.functions.apply_events, self.t, step.y, code.select(where, 1.0, 0.0))
        self.rows.count_jump(step.scratch)
        self.step_limit.forget(where)
        self.peaks.observe_state(self.t, where)
        self.dip.observe_state()
        self.last_rule.set(abs(rule), where=abs(rule) > 0)
        self.events.set(self.events + 1.0, where=where)
        self.last_jump.set(self.t, where=where)
        self.fail(Status.TOO_MANY_EVENTS, (rule < 0) | (self.events > self.most_events))
        self.breakpoint.set(step.call(self.functions.next_breakpoint, self.t, step.y))
        if self.history:
            self.history.add_discontinuity(where)

    def _check_signs(self) -> None:
        """Flush underflowing states to 0, and fail where an unsigned one is below zero by more than the tolerance."""
        code, step = self.code, self.step
        is_low = extreme_passes(code, code.minimum, step.y.__getitem__, self.reported, lambda y: y < VANISHED)
        with code.when(is_low, likely=False):
            share = code.maximum(10.0 * self.rtol, 1e-6) if self.adaptive else 1e-12
            is_negative = code.variable(code.truth(False))
            for i in code.each(self.reported):
                # Its derivative goes too, or a trace of either sign would come back and could grow.
                gone = (abs(step.y[i]) < VANISHED) & (abs(self.stepper.f[i]) < VANISHED * 1e10)
                step.y.set(i, 0.0, where=gone)
                self.stepper.f.set(i, 0.0, where=gone)
                is_negative.set(is_negative | self.tolerances.is_negative(i, share, self.peaks.value[i]))
            self.fail(Status.NEGATIVE, is_negative.get())

    def _advance(self) -> None:
        """Attempt one step, cut it short at the first event or the horizon, and record it where it is accepted.

        The step itself may pass the horizon, so that the horizon has no bearing on earlier rows. `end` is the fraction
        of it that is used.
        """
        code, step, t = self.code, self.step, self.t.get()
        if self.adaptive:
            self.step_limit.keep_pace(t, self.steps.get(), self.horizon)
            self.h.set(self.step_limit.ahead(t, self.h.get(), self.stepper, self.history, self.running.get()))
        intended, (h, arrival) = self.h.get(), self._next_step(t)
        self.stepper.attempt(self.rates, t, h)
        accepted = self._control_error(t, h)
        self.dense_output.build_interpolant(h, step.controlled)
        inverse_h = 1.0 / h

        end = code.variable(code.select(arrival > self.horizon, (self.horizon - t) * inverse_h, 1.0))
        reached = code.variable(code.minimum(arrival, self.horizon))
        if self.discontinuous:
            self.at_event.set(accepted & (self.breakpoint <= reached * (1 + _ROUNDING)))
            reached.set(self.breakpoint, where=self.at_event)
        if self.system.state_events:
            triggered = self._locate_event(t, h, end, accepted)
            reached.set(code.minimum(t + end * h, reached), where=triggered)
            self.at_event.set(self.at_event | triggered)
            if self.adaptive:
                # At rest on a level, a step too long to be stable is accepted, and its dense output crosses at once.
                longest = code.maximum(intended * code.maximum(10.0 * end, 0.5), t * 1e-6)
                self.h.set(code.minimum(code.minimum(longest, intended), self.h), where=triggered)
        with code.when(accepted & (end < 1.0), likely=False):
            self.dense_output.build_interpolant(h, step.quadratures)
            for i in code.each(step.all):
                step.y_new.set(i, self.dense_output.interpolate(i, end), where=end < 1.0)
        if self.system.state_events and self.adaptive:
            accepted = accepted & ~self._reject_cut(t, h, end, triggered)

        self._record(t, h, inverse_h, end, reached, accepted)
        self._accept(t, reached, accepted)

    def _record(self, t: Value, h: Value, inverse_h: Value, end: Variable, reached: Value, accepted: Value) -> None:
        """Fill the rows, the peaks and the delay history from the part of the step that is used."""
        code = self.code
        # A row at the very time of a jump waits for the next step, and so shows what follows the jump.
        # A conveyor may jump at the end of any step.
        jumps = self.at_event | (reached > t) if self.conveyors else self.at_event
        through = code.select(jumps, reached * (1 - _ROUNDING), reached) if self.discontinuous else reached
        self.rows.fill(t, inverse_h, code.select(accepted, through, -math.inf), end)
        self.peaks.observe_step(t, h, end, accepted)
        if self.history:
            self.fail(Status.HISTORY_FULL, self.history.append(t, inverse_h, accepted))

    def _accept(self, t: Value, reached: Value, accepted: Value) -> None:
        """Move the `accepted` lanes on from `t` to the time `reached`, with all that follows their states."""
        code, step = self.code, self.step
        self.stepper.accept(accepted)
        if self.adaptive:
            self.tolerances.follow_sizes()
        self.t.set(reached, where=accepted)
        if self.history:
            self.stale.set(self.history.track_discontinuities(self.t.get()))
        if self.conveyors:
            due, corrected = self.conveyors.advance(t, self.t.get(), accepted)
            self.at_event.set(self.at_event | due)
            self.stale.set(self.stale | corrected)
        if summed := [i for i in self.reported if self.system.reported[i].parts]:
            step.call(self.functions.sums, self.t, step.y, step.scratch)
            for i in code.each(range(summed[0], self.reported.stop)):
                step.y.set(i, step.scratch[i - summed[0]], where=accepted)
        self.dip.observe_state()
        if self.stepper.implicit:  # its slope may change sign between two steps
            self.peaks.observe_state(self.t, accepted)

    def _next_step(self, t: Value) -> tuple[Value, Value]:
        """The size of the next step and the time at which it ends, which is no later than the next breakpoint."""
        code = self.code
        if self.adaptive:
            h = code.minimum(self.h, self.max_step)
        else:  # back onto the grid of whole steps, wherever a jump left off
            fixed = self.option(SolverOption.MAX_STEP)
            h = code.minimum(rounded(t / fixed + (0.5 + 1e-9)) * fixed - t, self.max_step * (1 + 2e-9))
        if not self.discontinuous:
            return h, t + h
        history = self.history
        limit = code.minimum(history.next_discontinuity, self.breakpoint) if history else self.breakpoint.get()
        hits = t + h >= limit
        return code.select(hits, limit - t, h), code.select(hits, limit, t + h)

    def _control_error(self, t: Value, h: Value) -> Value:
        """Choose the next step size, and return the lanes whose step is accepted. A stalled or stiff lane fails."""
        code, step = self.code, self.step
        if not self.adaptive:
            self.fail(Status.STALLED, ~step.mean_square(lambda i: step.y_new[i] * 0.0).equals(0))
            return self.running.get()
        error = self._squared_error(t, h)
        if self.conveyors:
            error = code.maximum(self.conveyors.squared_error(h), error)
        acceptable, proposed = error <= 1.0, h * step_factor(error, self.stepper.order)
        if self.discontinuous:  # a step cut short by a breakpoint says little about the next
            proposed = code.select(acceptable & (h < self.h * 0.5), self.h, proposed)
        self.h.set(proposed)
        self.fail(Status.STALLED, self._is_stalled(t, proposed))
        self._watch_stiffness(t, h, acceptable)
        return self._resolves_forcing(t, h, acceptable & self.running)

    def _is_stalled(self, t: Value, h: Value) -> Value:
        """The lanes whose next step `h` is too short for the clock, and is no part of a stiff transient.

        An explicit method meets a transient only just after a jump. Elsewhere such steps could cross a singularity.
        """
        is_instant = ~(h > t * 1e-14 + 1e-200)
        if not (self.stepper.implicit or self.discontinuous):
            return is_instant
        # Steps that hop to and fro over a pole are a little longer than instants, and count as such.
        self.instants.set(self.code.select(h > t * 1e-11 + 1e-200, 0.0, self.instants + 1.0))
        stalled = (self.instants > _MOST_INSTANTS) | ~(h > t * 1e-24 + 1e-200)
        return stalled if self.stepper.implicit else stalled | (is_instant & (t > self.last_jump * (1 + 1e-10)))

    def _resolves_forcing(self, t: Value, h: Value, where: Value) -> Value:
        """The lanes of `where` whose attempt has resolved the forcing. The others are given a shorter step."""
        if not self.step_limit.forcing.states:
            return where
        resolved = self.step_limit.in_hindsight(t, h, where)
        self.h.set(resolved, where=resolved < h)
        return where & ~(resolved < h)

    def _watch_stiffness(self, t: Value, h: Value, acceptable: Value) -> None:
        """Tell the stepper how the runs stand, so that it can change its method or give them up."""
        code = self.code
        room = code.minimum(self.breakpoint - t, self.max_step) if self.discontinuous else self.max_step
        if self.step_limit.forcing.functions:  # a step far shorter than its error allows was set by the forcing
            room = code.select(self.h > 3.0 * h, h, room)
        leeway, give_up = partial(self._leeway, t), partial(self.fail, Status.STIFF)
        self.stepper.watch_stiffness(
            Progress(h, room, self.horizon - t, self.steps, acceptable, self.running, self.at_start, leeway, give_up)
        )

    def _leeway(self, t: Value) -> Value:
        return self.code.select(self.h < t * 1e-10, self.rtol * self.tolerances.scale, 0.0)

    def _squared_error(self, t: Value, h: Value) -> Value:
        leeway = self._leeway(t)
        return squared_error(self.step, self.stepper, h, self.rtol, self.rtol * self.tolerances.least_scale, leeway)

    def _reject_cut(self, t: Value, h: Value, end: Variable, triggered: Value) -> Value:
        """Reject the steps that an event has cut short and that are far out of tolerance there, and return the lanes.

        Past the event a state may grow hugely, and the error was measured against that.
        """
        code = self.code
        rejected = code.variable(code.truth(False))
        with code.when(triggered, likely=False):
            rejected.set(triggered & (end < 0.5) & (h > t * 1e-8) & (self._squared_error(t, h) > 100.0))
            self.h.set(h * code.maximum(1.5 * end, 0.1), where=rejected)
            self.at_event.set(self.at_event & ~rejected)
        return rejected.get()

    def _locate_event(self, t: Value, h: Value, end: Variable, accepted: Value) -> Value:
        """Move `end` back to just after a rule first turns true, and return the lanes where one does."""
        theta = EventLocator(self.dense_output, t, h, self.history).first_event(end.get(), accepted)
        triggered = theta < math.inf
        end.set(theta, where=triggered)
        return triggered

    def report(self, reports: list[Array]) -> None:
        """Store each lane's report, in the columns that `Report` describes."""
        code, system = self.code, self.system
        dip = code.select(self.dip.level > 0, self.dip.deepest / self.dip.level, math.inf)
        scalars = self.status, self.t, self.steps, self.last_rule, dip, self.step_limit.first_unresolved
        for column, value in zip(Report, scalars, strict=True):
            for lane, report in enumerate(reports):
                report[int(column)] = value.lane(lane)
        first = len(Report)
        for array, length in (
            (self.peaks.value, len(self.reported)),
            (self.peaks.time, len(self.reported)),
            (self.step.y, len(system.states)),
            (self.step.held.from_(len(system.inputs) + 1), len(system.registers)),
        ):
            for i in code.each(range(length)):
                for lane, report in enumerate(reports):
                    report[i + first] = array[i].lane(lane)
            first += length


class _ScipyIntegrator(_Integrator):
    """The writer for `ScipyStepper`. SciPy chooses the steps and controls their error, and `h` only limits them."""

    most_events = MOST_SCIPY_EVENTS
    stepper: ScipyStepper

    def _first_step(self) -> Value:
        return self.horizon

    def _next_step(self, t: Value) -> tuple[Value, Value]:
        code = self.code
        longest = code.minimum(self.h, self.max_step)
        stop = code.select(self.breakpoint <= self.horizon * (1 + _ROUNDING), self.breakpoint, self.horizon)
        h, arrival, status = self.stepper.fetch(self.options, t, stop, longest, self.tolerances.least_scale)
        self.fail(status, status > 0)
        return h, arrival

    def _control_error(self, t: Value, h: Value) -> Value:
        self.h.set(self.code.minimum(16.0 * self.h, self.horizon))
        return self._resolves_forcing(t, h, self.running.get())
