"""What a run leaves behind: its rows, its peaks and its deepest dip."""

import math

from kermack.engine.codegen.builder import INT, Array, Operand, Value
from kermack.engine.codegen.system_functions import Frame
from kermack.engine.ode.runge_kutta import RungeKuttaStep
from kermack.engine.system import System


class Rows:
    """Each lane fills in its own run's rows as its steps pass their times. The first row is the start."""

    def __init__(
        self, frame: Frame, system: System, step: RungeKuttaStep, times: Array, count: Value, outs: list[Array]
    ) -> None:
        code = self.code = frame.code
        self.step, self.times, self.count, self.outs = step, times, count, outs
        self.levels = range(len(system.levels))
        self.counters = range(self.levels.stop, self.levels.stop + len(system.counters))
        self.lowest = [-math.inf if state.signed else 0.0 for state in system.levels]
        # A tally's change is summed apart from its total, in which a small count late in a run would be lost.
        self.owed = frame.array(self.counters.stop)
        self.row = code.variable(code.from_lanes([code.integer(1)] * code.lanes))
        self.due = code.variable(code.real(times[1]))
        for i in code.each(range(self.counters.stop)):
            self.owed[i] = 0.0
            self._write(outs, i, step.y[i])

    def _write(self, rows: list[Array], i: Operand, value: Value) -> None:
        for lane, row in enumerate(rows):
            row[i] = value if len(rows) == 1 else value.lane(lane)

    @property
    def unfinished(self) -> Value:
        return self.row < self.count

    def fill(self, t: Value, per_length: Value, through: Value, end: Value) -> None:
        """The rows up to `through`, from the step that began at `t` and was kept as far as `end`."""
        code, step = self.code, self.step
        with code.loop() as only_while:
            ready = self.due <= through
            only_while(ready)
            theta = code.greatest((self.due - t) * per_length, 0.0)
            # A lane that is not ready scribbles on a row that it will write later, or on its spare last row.
            offset = self.row * self.counters.stop
            rows = [out.from_(offset.lane(lane)) for lane, out in enumerate(self.outs)]
            for i in code.in_fours(self.levels):
                self._write(rows, i, code.greatest(step.y[i] + step.rise(i, theta), code.entry(self.lowest, i)))
            for i in code.each(self.counters):
                rise = step.rise(i, theta)
                self._write(rows, i, self.owed[i] + rise)
                self.owed.set(i, -rise, where=ready)
            self.row.set(self.row + ready.convert("zext", INT))
            self.due.set(code.from_lanes([self.times[self.row.lane(lane)] for lane in range(code.lanes)]))
        for i in code.each(self.counters):
            self.owed.set(i, self.owed[i] + step.rise(i, end), where=through > -math.inf)

    def count_jump(self, before: Array) -> None:
        for i in self.code.each(self.counters):
            self.owed[i] = self.owed[i] + (self.step.y[i] - before[i])


class Peaks:
    """The highest value of each level, and when it was first reached."""

    def __init__(self, frame: Frame, system: System, step: RungeKuttaStep) -> None:
        self.code, self.step, self.levels = frame.code, step, range(len(system.levels))
        self.value, self.time = frame.array(len(self.levels)), frame.array(len(self.levels))
        for i in self.code.each(self.levels):
            self.value[i], self.time[i] = step.y[i], 0.0

    def _offer(self, i: Operand, value: Value, time: Value, where: Value) -> None:
        higher = where & (value > self.value[i])
        self.value.set(i, value, where=higher)
        self.time.set(i, time, where=higher)

    def see_within(self, t: Value, h: Value, end: Value, kept: Value) -> None:
        """Apart from the start, the end and the jumps, a peak can only be where a rise turns into a fall."""
        code, step = self.code, self.step
        turning = code.fold(code.greatest, self._turning, self.levels)
        with code.when(kept & ((turning > 0) | (end < 1.0)), likely=False):
            for i in code.each(self.levels):
                with code.when(kept & (step.curve[0][i] > 0) & ((self._turning(i) > 0) | (end < 1.0))):
                    theta = code.select(step.slope(i, end) < 0, step.crest(i, end), end)
                    self._offer(i, step.y[i] + step.rise(i, theta), t + theta * h, kept & (step.curve[0][i] > 0))

    def _turning(self, i: Operand) -> Value:
        """Positive where the level rises at the step's start, no longer does at its end, and is near its highest."""
        step, least = self.step, self.code.least
        headroom = step.y[i] + 2.0 * step.curve[0][i] - self.value[i]
        return least(least(step.k[0][i], 1e-300 - step.k[-1][i]), headroom)

    def see_state(self, t: Value, where: Value) -> None:
        for i in self.code.each(self.levels):
            self._offer(i, self.step.y[i], t, where)


class Dip:
    """The lowest that the watched sum falls between two times when it is at `level` or above."""

    def __init__(self, frame: Frame, system: System, step: RungeKuttaStep, level: Value) -> None:
        self.code, self.step, self.level = frame.code, step, level
        self.watched = [float(state.watched) for state in system.levels]
        self.since_high, self.deepest = self.code.variable(math.nan), self.code.variable(math.inf)

    def see_state(self) -> None:
        code = self.code
        if any(self.watched):
            total = code.variable(0.0)
            for i in code.each(range(len(self.watched))):
                if not isinstance(i, int) or self.watched[i]:
                    total.set(total.plus_any_order(self.step.y[i] * code.entry(self.watched, i)))
            high = total >= self.level
            self.deepest.set(code.least(self.since_high, self.deepest), where=high)
            self.since_high.set(code.select(high, total, code.least(total, self.since_high)))
