"""The integrator: runs side by side in lanes, each with its own time, step and status."""

import math

from kermack.engine.codegen.builder import DOUBLE, INT, POINTER, Array, Code, Value, Variable
from kermack.engine.codegen.system_functions import Frame, Routines, unit_for
from kermack.engine.codegen.vector_math import rounded
from kermack.engine.ode.delay_history import DelayHistory
from kermack.engine.ode.recording import Dip, Peaks, Rows
from kermack.engine.ode.runge_kutta import RungeKuttaStep
from kermack.engine.ode.tableaus import Tableau
from kermack.engine.system import MOST_EVENTS, VANISHED, Report, SolverOption, Status, System

_ROUNDING = 1e-15  # two times this close, relative to their size, are the same time
_PROBES_IN_STEP = 4  # for rules that turn true and false again within one step
_STEPS_BEFORE_STIFF = 5_000
_STEPS_WORTH_HANDING_OVER = 200_000  # SciPy's steps cost so much more that mild stiffness is cheaper to sit out


def write_kernel(system: System, tableau: Tableau, lanes: int) -> str:
    """`integrate(runs, given, rows, times, options, out, report, workspace, cancel, order)`, as LLVM's text.

    `times` begins with 0 and has infinity after its last row. Each run has one spare row in `out`.
    With several lanes, runs are taken in the given `order`.
    """
    unit = unit_for(system, lanes)
    code = unit.function("integrate", INT, POINTER, INT, *[POINTER] * 7, export=True)
    runs, given, rows, times, options, out, report, workspace, cancel, order = code.arguments
    columns = len(system.levels) + len(system.counters)
    with code.count(0, runs, lanes) as first:
        # Lanes beyond the last run repeat it.
        numbers = [code.least(first + lane, runs - 1) for lane in range(lanes)]
        numbers = [code.view(order, INT)[number] for number in numbers] if lanes > 1 else numbers

        def by_run(pointer: Value, width: Value | int) -> list[Array]:
            return [code.view(pointer, DOUBLE).from_(number * width) for number in numbers]

        batch = _Batch(code, system, tableau, code.view(options, DOUBLE), code.view(workspace))
        batch.start(by_run(given, len(system.levels) + len(system.inputs)))
        batch.integrate(code.view(times, DOUBLE), rows, by_run(out, (rows + 1) * columns), cancel)
        batch.report(by_run(report, system.report_width))
    code.leave()
    return unit.finished()


class _Batch:
    def __init__(self, code: Code, system: System, tableau: Tableau, options: Array, workspace: Array) -> None:
        self.code, self.system, self.options = code, system, options
        self.routines, self.frame = Routines(code.unit, system), Frame(code, system, workspace)
        self.step = RungeKuttaStep(self.frame, tableau, system)
        self.levels, self.adaptive = range(len(system.levels)), bool(tableau.error)
        self.rtol, self.longest = self.option(SolverOption.RTOL), self.option(SolverOption.LONGEST_STEP)
        self.t, self.h, self.stop = code.variable(0.0), code.variable(0.0), code.variable(math.inf)
        self.status, self.running = code.variable(Status.DONE), code.variable(code.truth(True))
        self.steps, self.events, self.last_rule, self.stiff_steps = (code.variable(0.0) for _ in range(4))
        self.history: DelayHistory | None = None

    def option(self, which: int) -> Value:
        return self.code.real(self.options[which])

    def fail(self, status: Status, where: Value) -> None:
        self.status.set(status, where=where & self.running)
        self.running.set(self.running & ~where)

    def rates(self, time: Value, state: Array, out: Array, fraction: float) -> None:
        if self.history:
            self.history.recall(time, fraction)
        self.frame.call(self.routines.rates, time, state, out)

    def start(self, given: list[Array]) -> None:
        code, system, step = self.code, self.system, self.step
        size, smallest = code.variable(0.0), code.variable(math.inf)
        for i in code.each(self.levels):
            step.y[i] = code.from_lanes([run[i] for run in given])
            counted = step.y[i] * code.entry([float(state.sized) for state in system.levels], i)
            size.set(size + counted)
            smallest.set(code.least(counted, smallest), where=counted > 0)
        for i in code.each(range(self.levels.stop, step.all.stop)):
            step.y[i] = 0.0
        for i in code.each(range(len(system.inputs))):
            self.frame.held[i] = code.from_lanes([run[i + self.levels.stop] for run in given])
        self.frame.held[len(system.inputs)] = size
        self.scale = code.select(size > 0, code.least(smallest, size * 1e-3), 1.0)
        unit = code.select(self.option(SolverOption.SCALED) > 0, self.scale, 1.0)
        for i in code.each(step.all):
            step.floor[i] = self.options[i + len(SolverOption)] * unit + VANISHED * 1e-10
        self.peaks = Peaks(self.frame, system, step)
        self.dip = Dip(self.frame, system, step, self.frame.call(self.routines.prepare, 0.0, step.y))
        self.dip.see_state()
        if system.delays:
            # The history follows the reals that this unit reserves, whose number is known only at the end.
            memory = self.frame.workspace.from_(0, DOUBLE).from_(code.call(code.unit.workspace_size))
            capacity = self.options[SolverOption.HISTORY].convert("fptosi", INT)
            self.history = DelayHistory(self.frame, system, step, memory, capacity)
            self.longest = self.history.longest_step(self.longest)

    def integrate(self, times: Array, rows: Value, outs: list[Array], cancel: Value) -> None:
        code, step = self.code, self.step
        self.rows, self.horizon = Rows(self.frame, self.system, step, times, rows, outs), code.real(times[rows - 1])
        self.jumps = bool(self.system.rules or self.system.stops or self.history)
        self.unsettled, self.stale = code.variable(code.truth(True)), code.variable(code.truth(True))
        if not self.jumps:
            self._refresh()
        with code.loop() as only_while:
            if self.jumps:
                with code.when((self.unsettled | self.stale) & self.running):
                    self._settle()
                    self._refresh()
            self._check_signs()
            self.running.set(self.running & self.rows.unfinished)
            only_while(self.running)
            self._advance()
            self.steps.set(self.steps + 1.0, where=self.running)
            cancelled = Value(code, code.ir.load_atomic(cancel.raw, "monotonic", 8, typ=INT)) > 0
            most = code.select(cancelled, 0.0, self.option(SolverOption.MOST_STEPS))
            self.fail(Status.TOO_MANY_STEPS, (self.steps > most) & self.rows.unfinished)
        self.peaks.see_state(self.t, code.truth(True))

    def _refresh(self) -> None:
        """The rates at the present state, where the last step's own no longer hold."""
        code, step = self.code, self.step
        self.rates(self.t.get(), step.y, step.k[1], 0.0)
        for i in code.each(step.all):
            step.k[0].set(i, step.k[1][i], where=self.stale | self.unsettled)
        if self.adaptive:
            self.h.set(step.first_length(self.rtol, self.rtol * self.scale), where=self.steps.equals(0))
        self.unsettled.set(code.truth(False))
        self.stale.set(code.truth(False))

    def _settle(self) -> None:
        code, step, where = self.code, self.step, self.unsettled & self.running
        if self.history:
            self.history.recall(self.t.get(), 0.0)
        self.peaks.see_state(self.t, where)
        for i in code.each(step.all):
            step.probe[i] = step.y[i]
        rule = self.frame.call(self.routines.settle, self.t, step.y, code.select(where, 1.0, 0.0))
        self.rows.count_jump(step.probe)
        self.peaks.see_state(self.t, where)
        self.dip.see_state()
        self.last_rule.set(abs(rule), where=abs(rule) > 0)
        self.events.set(self.events + 1.0, where=where)
        self.fail(Status.TOO_MANY_EVENTS, (rule < 0) | (self.events > MOST_EVENTS))
        self.stop.set(self.frame.call(self.routines.next_stop, self.t, step.y))
        if self.history:
            self.history.note_jump(where)

    def _check_signs(self) -> None:
        """What has all but vanished becomes 0. More than the error allowed below zero is a failure."""
        code, step = self.code, self.step
        unsigned = [float(not state.signed) for state in self.system.levels]
        with code.when(code.fold(code.least, step.y.__getitem__, self.levels) < VANISHED, likely=False):
            share = code.greatest(10.0 * self.rtol, 1e-6) if self.adaptive else 1e-12
            for i in code.each(self.levels):
                # Its slope goes too, or a trace of either sign would come back and could grow.
                gone = (abs(step.y[i]) < VANISHED) & (abs(step.k[0][i]) < VANISHED * 1e10)
                step.y.set(i, 0.0, where=gone)
                step.k[0].set(i, 0.0, where=gone)
                slack = 10.0 * step.floor[i] + share * code.greatest(self.scale, self.peaks.value[i])
                self.fail(Status.NEGATIVE, step.y[i] * code.entry(unsigned, i) < -slack)

    def _advance(self) -> None:
        """One attempt at a step. It may pass the horizon, so that the horizon has no bearing on earlier rows."""
        code, step, t = self.code, self.step, self.t.get()
        intended, (h, arrival) = self.h.get(), self._aim(t)
        step.take(self.rates, t, h)
        kept = self._judge(t, h)
        step.fit_curve(h, step.steering)
        per_length = 1.0 / h

        end = code.variable(code.select(arrival > self.horizon, (self.horizon - t) * per_length, 1.0))
        reached = code.variable(code.least(arrival, self.horizon))
        if self.jumps:
            self.unsettled.set(kept & (self.stop <= reached * (1 + _ROUNDING)))
            reached.set(self.stop, where=self.unsettled)
        if any(not rule.timed for rule in self.system.rules):
            alarmed = self._shorten_to_alarm(t, h, end, kept)
            reached.set(code.least(t + end * h, reached), where=alarmed)
            self.unsettled.set(self.unsettled | alarmed)
            self.h.set(code.least(intended, self.h), where=alarmed)  # or steps that never finish grow without bound
        with code.when(kept & (end < 1.0), likely=False):
            step.fit_curve(h, step.quadratures)
            for i in code.each(step.all):
                step.y_new.set(i, step.y[i] + step.rise(i, end), where=end < 1.0)

        # A row at the very time of a jump waits for the next step, and so shows what follows the jump.
        through = code.select(self.unsettled, reached * (1 - _ROUNDING), reached) if self.jumps else reached
        self.rows.fill(t, per_length, code.select(kept, through, -math.inf), end)
        self.peaks.see_within(t, h, end, kept)
        if self.history:
            self.fail(Status.HISTORY_FULL, self.history.remember(t, per_length, kept))
        for i in code.in_fours(step.all):
            step.y.set(i, step.y_new[i], where=kept)
            step.k[0].set(i, step.k[-1][i], where=kept)
        self.t.set(reached, where=kept)
        if summed := [i for i in self.levels if self.system.levels[i].parts]:
            self.frame.call(self.routines.sums, self.t, step.y, step.probe)
            for i in code.each(range(summed[0], self.levels.stop)):
                step.y.set(i, step.probe[i - summed[0]], where=kept)
        self.dip.see_state()
        if self.history:
            self.stale.set(self.history.track(self.t.get()))

    def _aim(self, t: Value) -> tuple[Value, Value]:
        """The length of the next step, and where it arrives."""
        code = self.code
        if self.adaptive:
            h = code.least(self.h, self.longest)
        else:  # back onto the grid of whole steps, wherever a jump left off
            fixed = self.option(SolverOption.LONGEST_STEP)
            h = code.least(rounded(t / fixed + (0.5 + 1e-9)) * fixed - t, self.longest * (1 + 2e-9))
        if not self.jumps:
            return h, t + h
        stop = code.least(self.history.next_echo, self.stop) if self.history else self.stop.get()
        hits = t + h >= stop
        return code.select(hits, stop - t, h), code.select(hits, stop, t + h)

    def _judge(self, t: Value, h: Value) -> Value:
        """Chooses the next length, and returns the lanes whose step is kept."""
        code, step = self.code, self.step
        if not self.adaptive:
            self.fail(Status.STALLED, ~step.is_finite())
            return self.running.get()
        error = step.squared_error(h, self.rtol, self.rtol * self.scale, is_tiny=self.h < t * 1e-10)
        good, proposed = error <= 1.0, h * step.growth(error)
        if self.jumps:  # a step cut short by a stop says little about the next
            proposed = code.select(good & (h < self.h * 0.5), self.h, proposed)
        self.h.set(proposed)
        self.fail(Status.STALLED, ~(proposed > t * 1e-14 + 1e-200))
        with code.when(self.steps * self.option(SolverOption.MAY_BE_STIFF) > _STEPS_BEFORE_STIFF, likely=False):
            tally = code.greatest(self.stiff_steps + code.select(step.looks_stiff(h), 1.0, -1.0), 0.0)
            self.stiff_steps.set(tally, where=good & (self.steps > _STEPS_BEFORE_STIFF))
            self.fail(Status.STIFF, (self.stiff_steps > 200) & (self.horizon - t > h * _STEPS_WORTH_HANDING_OVER))
        return good & self.running

    def _shorten_to_alarm(self, t: Value, h: Value, end: Variable, kept: Value) -> Value:
        """Moves `end` back to just after a rule first turns true, by bisection. Returns the lanes where one does."""
        code = self.code
        quiet, loud = code.variable(0.0), code.variable(math.inf)
        probes = code.variable(0.0)
        with code.loop() as only_while:
            searching = loud < math.inf
            only_while(kept & code.select(searching, loud - quiet > 1e-14, probes < _PROBES_IN_STEP))
            probes.set(probes + 1.0)
            scanned = code.least(code.least(probes * (1 / _PROBES_IN_STEP), 1.0), end)
            theta = code.select(searching, 0.5 * (quiet + loud), scanned)
            if self.history:
                self.history.recall(t + theta * h, 1.0)
            rings = self.frame.call(self.routines.alarm, t + theta * h, self.step.probe_at(theta)) > 0
            wanted = ~searching | (loud - quiet > 1e-14)
            loud.set(theta, where=rings & wanted)
            quiet.set(theta, where=~rings & wanted)
        alarmed = kept & (loud <= end)
        end.set(code.least(loud + 1e-13, end), where=alarmed)
        return alarmed

    def report(self, reports: list[Array]) -> None:
        code, system = self.code, self.system
        for column, value in zip(
            Report, (self.status, self.t, self.steps, self.last_rule, self.dip.deepest / self.dip.level), strict=True
        ):
            for lane, report in enumerate(reports):
                report[int(column)] = value.lane(lane)
        first = len(Report)
        for array, length in (
            (self.peaks.value, len(self.levels)),
            (self.peaks.time, len(self.levels)),
            (self.step.y, len(system.states)),
            (self.frame.held.from_(len(system.inputs) + 1), len(system.registers)),
        ):
            for i in code.each(range(length)):
                for lane, report in enumerate(reports):
                    report[i + first] = array[i].lane(lane)
            first += length
