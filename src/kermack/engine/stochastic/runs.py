"""Stochastic runs in SIMD lanes. A lane takes up the next run when its own ends, so a long one holds up none."""

import math
from dataclasses import replace

from kermack.engine.codegen.builder import DOUBLE, INT32, Array, Code, Operand, Value, Variable
from kermack.engine.codegen.system_functions import SystemFunctions
from kermack.engine.stochastic.process import AHEAD, BEHIND, JumpOption, JumpStatus, Process, Slot
from kermack.engine.stochastic.random import RandomStreams
from kermack.expressions import TIME, Expr, Name, add
from kermack.expressions.intervals import IntervalBounds


class LaneRuns:
    """The runs that the lanes hold: for each lane one record, in the parts of `RecordLayout`.

    `rates` are those of the channels, or of their groups if the process is incremental. Over the window of time,
    `rate_ranges` bounds each, and `triggers` is 0 only if no test in `state_events` can hold.
    """

    def __init__(self, code: Code, process: Process, options: Array, workspace: Array) -> None:
        self.code, self.process, self.options, self.workspace = code, process, options, workspace
        self.parts = [self.array(part.stop - part.start) for part in process.layout]
        self.slots, self.state, self.held, self.peaks, self.peak_times, self.queues = self.parts
        self.t, self.breakpoint = self.slot(Slot.TIME), self.slot(Slot.BREAKPOINT)
        self.window, self.row_time = self.slot(Slot.WINDOW), self.slot(Slot.ROW_TIME)
        self.status, self.random = self.slot(Slot.STATUS), RandomStreams(self.slots.from_(int(Slot.RANDOM_A)))
        self.number = code.variable(-1.0)
        window = Name(BEHIND) if process.incremental else TIME, Name(AHEAD)
        bounds = IntervalBounds(dict(process.system.definitions), {"t": window})
        self.rates = list(process.groups) if process.incremental else [channel.rate for channel in process.channels]
        self.state_events = process.system.state_events
        self.time_dependent = any(map(bounds.varies, (*self.rates, *self.state_events)))
        self.rate_ranges = [bounds.of(rate) for rate in self.rates]
        self.triggers = add(*(bounds.of(test)[1] for test in self.state_events))
        with_bounds = replace(process.system, definitions=tuple(bounds.definitions.items()))
        self.functions = SystemFunctions(code.unit, with_bounds)

    def array(self, length: int) -> Array:
        return self.code.array(length, self.workspace)

    def slot(self, which: Slot) -> Variable:
        return Variable(self.slots.from_(int(which)))

    def option(self, which: JumpOption) -> Value:
        return self.code.real(self.options[int(which)])

    def call(self, function: Code, time: Operand, *own: Operand, state: Array | None = None) -> Value:
        return self.code.call(function, time, state or self.state, self.held, self.workspace, *own)

    def value(self, expr: Expr) -> Value:
        """The value of an expression at the present time and state."""
        return self.functions.emitter(self.t.get(), self.state, self.held, self.workspace).value(expr)

    def look_ahead(self, exprs: list[Expr], end: Value) -> Array:
        """The values of expressions made of the bounds, over the time from now to `end`."""
        self.held[self.process.system.held.index(AHEAD)] = end
        self.call(self.functions.array_function("bounds", exprs), self.t, out := self.array(len(exprs)))
        return out

    def set_window(self, first: Value, end: Value) -> None:
        """Set the window of time of an incremental process."""
        behind, ahead = self.process.system.held_places([BEHIND, AHEAD])
        self.held[behind], self.held[ahead] = first, end

    @property
    def occupied(self) -> Value:
        return self.number >= 0

    @property
    def running(self) -> Value:
        return self.status.equals(JumpStatus.UNFINISHED)

    def end(self, status: JumpStatus, where: Value) -> None:
        """End the running lanes in `where` with that status."""
        self.status.set(status, where=where & self.running)

    def observe(self, until: Value, has_instants: bool) -> None:
        """Record the peaks, and the last time that the watched state is positive, for a state that holds `until`.

        A state that lasts no time is no peak: it is only half of what happens at one instant.
        """
        code, process = self.code, self.process
        lasts = until > self.t if has_instants else code.truth(True)
        for i in code.each(range(len(process.peaked))):
            value = self.state[code.index(process.peaked, i)]
            higher = (value > self.peaks[i]) & lasts
            self.peaks.set(i, value, where=higher)
            self.peak_times.set(i, self.t, where=higher)
        self.observe_watched(until)

    def observe_watched(self, until: Value) -> None:
        self.slot(Slot.LAST_SEEN).set(until, where=self.state[self.process.watched] > 0)

    def offer_peak(self, state: Operand, value: Value, time: Value) -> None:
        """Record a value of one state, if its peak is kept and this is higher. It is for one lane."""
        places = {peaked: i for i, peaked in enumerate(self.process.peaked)}
        i = self.code.table([places.get(each, -1) for each in range(len(self.process.system.states))], INT32)[state]
        with self.code.when(i >= 0), self.code.when(value > self.peaks[i]):
            self.peaks[i], self.peak_times[i] = value, time


class Step:
    """A method of simulation. `propose` draws what happens next, at the time `arrival`, and `accept` makes it so."""

    runs: LaneRuns
    arrival: Variable

    def may_be_due(self) -> Value:
        """The lanes in which the rules that are not timed must be tested."""
        return self.runs.code.truth(True)

    def forget(self) -> None:
        """Note that rules may have changed anything."""

    def observe(self, has_instants: bool) -> None:
        """Record the present state, which holds until `arrival`."""
        self.runs.observe(self.arrival.get(), has_instants)


class RecordExchange:
    """The transfer of records and output rows between the lanes and the caller's arrays."""

    def __init__(self, runs: LaneRuns, count: Value, records: Array, rows: Value, times: Array, out: Array) -> None:
        self.runs, self.records, self.rows, self.times, self.out = runs, records, rows, times, out
        self.code = code = runs.code
        self.next, self.count, self.busy = (code.variable(x) for x in (code.integer(0), count, code.integer(0)))
        for array, part in zip(runs.parts, runs.process.layout, strict=True):
            for i in code.each(range(part.stop - part.start)):
                array[i] = 0.0
        self.swap(code.truth(True))

    def write_rows(self, through: Value) -> None:
        """Write the present state to every row up to the time `through`, and end the runs that have all their rows."""
        code, runs, columns = self.code, self.runs, self.runs.process.columns
        with code.lanes_where(runs.running & (through >= runs.row_time)) as lane:
            row, limit = code.variable(runs.slot(Slot.ROW).lane(lane).truncated()), through.lane(lane)
            first = runs.number.lane(lane).truncated() * self.rows
            with code.loop() as only_while:
                out = self.out.from_((first + row) * len(columns))
                for i in code.each(range(len(columns))):
                    out[i] = runs.state[code.index(columns, i)].lane(lane)
                row.set(row + 1)
                only_while(self.times[row] <= limit)
            runs.slot(Slot.ROW).set(code.real(row.convert("sitofp", DOUBLE)), where=code.only(lane))
            runs.row_time.set(code.real(self.times[row]), where=code.only(lane))
        runs.end(JumpStatus.DONE, ~(runs.row_time >= 0))  # NaN follows the last time

    def swap(self, ended: Value) -> None:
        """Store the records of the lanes that have ended, and load the next runs into them."""
        code, runs = self.code, self.runs
        with code.lanes_where(ended) as lane:
            here, number = code.only(lane), runs.number.lane(lane).truncated()
            with code.when(number >= 0):
                self._copy(number, lane, None)
                self.busy.set(self.busy - 1)
                failed = ~runs.status.lane(lane).equals(JumpStatus.DONE)
                self.count.set(0, where=failed & (runs.options[int(JumpOption.GIVE_UP)] > 0))
            runs.number.set(-1.0, where=here)
            runs.row_time.set(math.nan, where=here)
            with code.when(self.next < self.count):
                self._copy(self.next.get(), lane, here)
                runs.number.set(code.real(self.next.convert("sitofp", DOUBLE)), where=here)
                self.next.set(self.next + 1)
                self.busy.set(self.busy + 1)

    def _copy(self, number: Value, lane: Value, into: Value | None) -> None:
        """Copy a run's record into the lane that `into` masks; or, without `into`, out of `lane`."""
        code, layout = self.code, self.runs.process.layout
        record = self.records.from_(number * layout[-1].stop)
        for array, part in zip(self.runs.parts, layout, strict=True):
            for i in code.each(range(part.stop - part.start)):
                if into is None:
                    record[i + part.start] = array[i].lane(lane)
                else:
                    array.set(i, code.real(record[i + part.start]), where=into)
