"""The output of the ODE kernel: rows at the requested times, each state's peak, and the deepest dip."""

import math

from kermack.engine.codegen.builder import INT, Array, Four, Operand, Value
from kermack.engine.codegen.reductions import extreme_passes
from kermack.engine.codegen.vector_math import transposed
from kermack.engine.ode.dense_output import DenseOutput, quartic, quartic_derivative
from kermack.engine.ode.stepper import StepState

EQUAL_PEAKS = 1e-12  # peaks that a trigger cuts off at one level differ by rounding, and the first gives the time


class Rows:
    """The output rows, which each lane interpolates as its steps pass their times. The first is the initial state."""

    def __init__(self, dense: DenseOutput, times: Array, count: Value, outs: list[Array]) -> None:
        code, step, system = dense.code, dense.step, dense.step.system
        self.code, self.dense, self.times, self.count, self.outs = code, dense, times, count, outs
        self.counters = range(step.reported.stop, step.reported.stop + len(system.counters))
        self.lowest = [-math.inf if state.signed else 0.0 for state in system.reported]
        # A counter's change since the last row is summed apart from its total, which would swamp a small late count.
        self.pending = step.array(self.counters.stop)
        self.row = code.variable(code.from_lanes([code.integer(1)] * code.lanes))
        self.due = code.variable(code.real(times[1]))
        for i in code.each(range(self.counters.stop)):
            self.pending[i] = 0.0
            self._write(outs, i, step.y[i])

    def _write(self, rows: list[Array], i: Operand, value: Value) -> None:
        for lane, row in enumerate(rows):
            row[i] = value if len(rows) == 1 else value.lane(lane)

    def _write_states(self, rows: list[Array], theta: Value) -> None:
        """Write the reported states at `theta`. With several lanes, each lane's row takes four in one store."""
        code, reported = self.code, self.dense.step.reported

        def state(i: Operand) -> Value:
            return code.maximum(self.dense.interpolate(i, theta), code.entry(self.lowest, i))

        fours = len(reported) // 4 if code.lanes % 4 == 0 else 0
        for four in code.each(range(fours)):
            for row, values in zip(rows, transposed(*(state(4 * four + j) for j in range(4))), strict=True):
                row.from_(4 * four)[Four(0)] = values
        for i in code.in_fours(reported[4 * fours :]):
            self._write(rows, i, state(i))

    @property
    def unfinished(self) -> Value:
        return self.row < self.count

    def fill(self, t: Value, inverse_h: Value, through: Value, end: Value) -> None:
        """Write the rows up to time `through`, from the step that began at `t` and is used up to the fraction `end`."""
        code, dense = self.code, self.dense
        with code.loop() as only_while:
            ready = self.due <= through
            only_while(ready)
            theta = code.maximum((self.due - t) * inverse_h, 0.0)
            # A lane that is not ready scribbles on a row that it will write later, or on its spare last row.
            offset = self.row * self.counters.stop
            rows = [out.from_(offset.lane(lane)) for lane, out in enumerate(self.outs)]
            self._write_states(rows, theta)
            for i in code.each(self.counters):
                change = quartic(dense[i], theta)
                self._write(rows, i, self.pending[i] + change)
                self.pending.set(i, -change, where=ready)
            self.row.set(self.row + ready.convert("zext", INT))
            self.due.set(code.from_lanes([self.times[self.row.lane(lane)] for lane in range(code.lanes)]))
        for i in code.each(self.counters):
            self.pending.set(i, self.pending[i] + quartic(dense[i], end), where=through > -math.inf)

    def count_jump(self, before: Array) -> None:
        """Add to the counters what the events have changed since the state `before`."""
        for i in self.code.each(self.counters):
            self.pending[i] = self.pending[i] + (self.dense.step.y[i] - before[i])


class Peaks:
    """The maximum of each reported state, and the time at which it was first reached."""

    def __init__(self, dense: DenseOutput) -> None:
        step = self.step = dense.step
        self.code, self.dense, self.reported = step.code, dense, step.reported
        self.value, self.time = (step.array(len(self.reported)) for _ in range(2))
        for i in self.code.each(self.reported):
            self.value[i], self.time[i] = step.y[i], 0.0

    def _offer(self, i: Operand, value: Value, time: Value, where: Value) -> None:
        self.time.set(i, time, where=where & (value - self.value[i] > EQUAL_PEAKS * self.code.maximum(value, -value)))
        self.value.set(i, value, where=where & (value > self.value[i]))

    def observe_step(self, t: Value, h: Value, end: Value, accepted: Value) -> None:
        """Look for maxima inside a step. Apart from its ends, one can only be where a rise turns into a fall."""
        code, dense, rise = self.code, self.dense, self.dense.coefficients[0]
        turning = extreme_passes(code, code.maximum, self._turning, self.reported, lambda x: x > 0)
        with code.when(accepted & (turning | (end < 1.0)), likely=False):
            for i in code.each(self.reported):
                with code.when(accepted & (rise[i] > 0) & ((self._turning(i) > 0) | (end < 1.0))):
                    theta = code.select(quartic_derivative(dense[i], end) < 0, dense.locate_maximum(i, end), end)
                    self._offer(i, dense.interpolate(i, theta), t + theta * h, accepted & (rise[i] > 0))

    def _turning(self, i: Operand) -> Value:
        """Positive where the state rises at the step's start, no longer does at its end, and is near its maximum."""
        stepper, minimum = self.dense.stepper, self.code.minimum
        headroom = self.step.y[i] + 2.0 * self.dense.coefficients[0][i] - self.value[i]
        return minimum(minimum(stepper.f[i], 1e-300 - stepper.f_new[i]), headroom)

    def observe_state(self, t: Value, where: Value) -> None:
        """Take the present state as a candidate, as at an event or at the end of the run."""
        for i in self.code.each(self.reported):
            self._offer(i, self.step.y[i], t, where)


class Dip:
    """The minimum of the sum of the watched states between two times at which it is at `level` or above."""

    def __init__(self, step: StepState, level: Value) -> None:
        self.code, self.step, self.level = step.code, step, level
        self.watched = [float(state.watched) for state in step.system.reported]
        self.since_high, self.deepest = self.code.variable(math.nan), self.code.variable(math.inf)

    def observe_state(self) -> None:
        code = self.code
        if any(self.watched):
            total = code.variable(0.0)
            for i in code.each(self.step.reported):
                if not isinstance(i, int) or self.watched[i]:
                    total.set(total.plus_any_order(self.step.y[i] * code.entry(self.watched, i)))
            high = total >= self.level
            self.deepest.set(code.minimum(self.since_high, self.deepest), where=high)
            self.since_high.set(code.select(high, total, code.minimum(total, self.since_high)))
