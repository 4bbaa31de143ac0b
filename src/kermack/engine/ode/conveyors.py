"""The contents of conveyors, recomputed after every step as integrals of their inflow over a moving window.

The equation y' = in(t) - in(t - lag) holds for y plus any constant, so by itself it keeps every error for ever. Here
the integral is summed from the records of the delay history, with no subtraction, by the two-stack algorithm for a
sliding window. Each record before the `split` holds the sum from itself up to there, and those after it have one
running sum. When the window's tail reaches the split, the split moves to the present and the sums are made again.
"""

import math
from collections.abc import Iterator
from itertools import groupby

from kermack.engine.codegen.builder import DOUBLE, Array, Code, Operand, Value, Variable
from kermack.engine.codegen.vector_math import exp, whole_power
from kermack.engine.ode.delay_history import INTERPOLANTS, INVERSE_H, START, DelayHistory, Ring, has_returned
from kermack.engine.ode.dense_output import quartic
from kermack.engine.system import VANISHED, Conveyor, System

_INSTANT = 1e-13  # of the time
_STEPS_OF_INFLOW = 30.0  # a step's inflow may be wrong by the tolerance on the inflow of so many
_MOST_STEPS_IN_LAG = 500  # enough for an inflow that falls by 1e-300 within it, and a limit where it is mere noise
_MOST_STEPS_IN_LIFETIME = 20  # the reciprocal of the leak's rate


class _Places:
    """Where the parts of `alike[i]` are, among the states, the held values and the fields of the history."""

    def __init__(self, code: Code, system: System, alike: list[Conveyor], i: Operand) -> None:
        states = {state.name: n for n, state in enumerate(system.states)}
        held = {name: n for n, name in enumerate(system.held)}
        fields = {name: INTERPOLANTS + 5 * n for n, name in enumerate(system.delayed)}

        def place(places: dict[str, int], part: str) -> Operand:
            return code.index([places[getattr(conveyor, part)] for conveyor in alike], i)

        self.number = place({conveyor.content: n for n, conveyor in enumerate(system.conveyors)}, "content")
        self.content, self.entered = place(states, "content"), place(states, "entered")
        self.lag, self.due, self.rest, self.underflow = (place(held, x) for x in ("lag", "due", "rest", "underflow"))
        self.entered_field, self.leaks = place(fields, "entered"), bool(alike[0].exposure)
        self.heirs = [code.index([states[c.heirs[n]] for c in alike], i) for n in range(len(alike[0].heirs))]
        if self.leaks:
            self.exposure, self.mark = place(states, "exposure"), place(states, "mark")
            self.mark_field = place(fields, "mark")


class Conveyors:
    """The writer of the code that keeps a System's conveyors. `peaks` has the peak of each reported state so far."""

    def __init__(self, history: DelayHistory, rtol: Value, peaks: Array) -> None:
        self.code, self.step, self.stepper = history.code, history.dense.step, history.dense.stepper
        self.history, self.rtol, self.peaks = history, rtol, peaks
        step = self.step
        for at in self._each():
            step.y[at.entered] = step.y[at.content]  # those there at the start enter at time 0
            for i in (at.entered, *((at.exposure, at.mark) if at.leaks else ())):
                step.atol[i] = math.inf  # the content's tolerance and `squared_error` stand in

    def _each(self) -> Iterator[_Places]:
        """Like `Code.each`, over the conveyors."""
        code, system = self.code, self.step.system

        def kind(conveyor: Conveyor) -> tuple[bool, int]:
            return bool(conveyor.exposure), len(conveyor.heirs)

        for _, group in groupby(sorted(system.conveyors, key=kind), kind):
            alike = list(group)
            for i in code.each(range(len(alike))):
                yield _Places(code, system, alike, i)

    def squared_error(self, h: Value) -> Value:
        """The largest squared error in a step's inflow, in units of its tolerance.

        An inflow that is nothing beside the content is all of it once the others have left, so it has a tolerance of
        its own.
        """
        code, step, stepper = self.code, self.step, self.stepper
        largest = code.variable(0.0)
        for at in self._each():
            inflow = h * code.maximum(abs(stepper.f[at.entered]), abs(stepper.f_new[at.entered]))
            ratio = stepper.error(h, at.entered) / (step.atol[at.content] + self.rtol * _STEPS_OF_INFLOW * inflow)
            length = h * _MOST_STEPS_IN_LAG / step.held[at.lag]  # in the shortest steps that this may ask for
            if at.leaks:
                length = length + abs(step.y_new[at.exposure] - step.y[at.mark]) * _MOST_STEPS_IN_LIFETIME
            ceiling = whole_power(length, 2 * stepper.order)
            largest.set(code.maximum(code.minimum(ratio * ratio, ceiling), largest))
        return largest.get()

    def advance(self, before: Value, t: Value, accepted: Value) -> tuple[Value, Value]:
        """Recompute the contents at `t`, the end of the step from `before`, which was last recorded.

        Returns the lanes in which a cohort is due to leave, and those whose derivative no longer holds.
        """
        code, step = self.code, self.step
        # A correction can undo an event that was just located, and would do so for ever once no time passes.
        has_moved = accepted & (t > before * (1 + _INSTANT))
        unsigned = [float(not state.signed) for state in step.system.reported]
        any_due, stale = code.variable(code.truth(False)), code.variable(code.truth(False))
        for at in self._each():
            # An inflow that has died away can be below zero by the solver's error, and an epidemic could grow from it.
            slack = 10.0 * (step.atol[at.content] + self.rtol * self.peaks[at.content])
            lowest = -VANISHED - slack * code.entry(unsigned, at.content)
            survival = exp(step.y[at.mark] - step.y[at.exposure]) if at.leaks else code.real(1.0)  # of this step
            found = [code.variable(0.0) for _ in range(3)]
            with code.lanes_where(accepted) as lane:
                exposure = step.y[at.exposure].lane(lane) if at.leaks else None
                window = _Window(self.history.ring(lane), at, t.lane(lane), step.held[at.lag].lane(lane), exposure)
                scalars = window.take_in(lowest.lane(lane), survival.lane(lane)), window.move_tail(), window.total()
                for variable, scalar in zip(found, scalars, strict=True):
                    variable.set(code.real(scalar), where=code.only(lane))
            dropped, due, rest = found
            rest.set(0.0, where=(rest > lowest) & (rest < VANISHED))
            step.held.set(at.underflow, 1.0, where=dropped > 0)
            step.held[at.due], step.held[at.rest] = due, rest
            step.y.set(at.entered, 0.0, where=accepted)
            self.stepper.f[at.entered] = self.stepper.f[at.entered] * survival  # the next step has a new mark
            any_due.set(any_due | (abs(due) > 0))
            stale.set(stale | self._settle(at, rest + due, has_moved, may_wait=due.equals(0)))
        for at in self._each():  # last, since conveyors may share these
            if at.leaks:
                step.y[at.mark] = step.y[at.exposure]
        return any_due.get(), stale.get()

    def _settle(self, at: _Places, content: Value, where: Value, may_wait: Value) -> Value:
        """Correct a content that is out of tolerance, and return the lanes in which it was far out.

        So that totals are conserved, the excess goes to the first heir to which it is slight. Failing that it waits
        where it is, if it is slight there, or else goes to the first heir that can bear it.
        """
        code, y, slight = self.code, self.step.y, 10.0 * self.rtol
        error = abs(y[at.content] - content)
        where = where & (error > code.select(may_wait, self.rtol * abs(content), 0.0))
        is_large = where & (error > slight * abs(content))
        with code.when(where, likely=False):
            excess = code.variable(code.select(where, y[at.content] - content, 0.0))

            def bequeath(share: Operand) -> None:
                for heir in at.heirs:
                    takes = abs(excess) < share * abs(y[heir])
                    y.set(heir, y[heir] + excess, where=takes)
                    excess.set(0.0, where=takes)

            bequeath(slight)
            waits = may_wait & ~is_large
            y.set(at.content, code.select(waits, content + excess, content), where=where)
            excess.set(0.0, where=waits)
            bequeath(0.5)
        return is_large


class _Window:
    """One conveyor's records in one lane's history, from the `tail`, which covers the time `t - lag`, to the newest.

    Every sum is of survivors: up to the split, as they were when the split was made, and after it as they are now.
    """

    def __init__(self, ring: Ring, at: _Places, t: Value, lag: Value, exposure: Value | None) -> None:
        self.code, self.ring, self.at, self.t, self.lag, self.exposure = t.code, ring, at, t, lag, exposure
        header, self.count = ring.conveyor_header(at.number), ring.header[0]
        self.tail, self.split = Variable(header), Variable(header.from_(1))
        self.after_split, self.exposure_at_split = (Variable(header.from_(i, DOUBLE)) for i in (2, 3))
        self.sum_field = ring.width - 1 - at.number

    def _surviving(self, amount: Value, record: Array) -> Value:
        """What is left now of an `amount` that was there as the record's step began."""
        return amount if self.exposure is None else amount * exp(record[self.at.mark_field] - self.exposure)

    def _inflow(self, record: Array, time: Value) -> Value:
        """What flowed in from the start of the record's step until `time`."""
        theta = self.code.maximum((time - record[START]) * record[INVERSE_H], 0.0)
        return quartic([record[self.at.entered_field + power] for power in range(1, 5)], theta)

    def take_in(self, lowest: Value, survival: Value) -> Value:
        """Add the newest record to the sums. An inflow from `lowest` up to an underflow is erased, and returned."""
        code, record = self.code, self.ring[self.count - 1]
        inflow = self._inflow(record, self.t)
        is_nothing = (inflow > lowest) & (inflow < VANISHED)
        for power in range(1, 5):
            record.set(self.at.entered_field + power, 0.0, where=is_nothing)
        record[self.sum_field] = record[self.at.entered_field] + code.select(is_nothing, 0.0, inflow)
        self.after_split.set((self.after_split + record[self.sum_field]) * survival)
        return code.select(is_nothing, inflow, 0.0)

    def move_tail(self) -> Value:
        """Move the tail up to the present, and return the survivors of the cohorts that it passes."""
        code, ring, tail = self.code, self.ring, self.tail
        due = code.variable(Value(code, DOUBLE(0.0)))
        with code.loop() as only_while:
            only_while((tail + 1 < self.count) & has_returned(ring[tail + 1][START] + self.lag, self.t))
            tail.set(tail + 1)
            with code.when(abs(cohort := ring[tail][self.at.entered_field]) > 0, likely=False):
                due.set(due + self._surviving(cohort, ring[tail]))
        with code.when(tail >= self.split):
            self._move_split()
        return due.get()

    def _move_split(self) -> None:
        code = self.code
        total = code.variable(Value(code, DOUBLE(0.0)))
        with code.count(1, self.count - self.tail) as age:
            record = self.ring[self.count - age]
            total.set(total + self._surviving(record[self.sum_field], record))
            record[self.sum_field] = total
        self.split.set(self.count)
        self.after_split.set(0.0)
        if self.exposure is not None:
            self.exposure_at_split.set(self.exposure)

    def total(self) -> Value:
        """The survivors of all who entered after `t - lag`."""
        code, oldest, following = self.code, self.ring[self.tail], self.ring[self.tail + 1]
        end = code.select(self.tail + 1 < self.count, following[START], self.t)
        in_oldest = self._surviving(self._inflow(oldest, end) - self._inflow(oldest, self.t - self.lag), oldest)
        before_split = code.select(self.tail + 1 < self.split, following[self.sum_field], 0.0)
        if self.exposure is not None:
            before_split = before_split * exp(self.exposure_at_split - self.exposure)
        return in_oldest + before_split + self.after_split
