"""The history of a delay differential equation: each lane's recent dense output, and its discontinuities.

A discontinuity recurs one lag later in the next derivative, and steps end there. A record in a lane's ring buffer holds
a step's start, its inverse size, for how many more generations a discontinuity at its start is tracked, and then for
each delayed state its value and the four coefficients of its dense output. Last comes a sum for each conveyor.
"""

import math

from kermack.engine.codegen.builder import DOUBLE, INT, POINTER, Array, Code, Operand, Value
from kermack.engine.ode.dense_output import DenseOutput, quartic, quartic_derivative
from kermack.engine.system import System

START, INVERSE_H, GENERATIONS, INTERPOLANTS = range(4)
_TRACKED_GENERATIONS = 5  # by then a jump has moved to a derivative higher than the method's order
_NUDGE = 1e-12  # of the time: enough to be on one side of a jump despite rounding


def has_returned(time: Value, now: Value) -> Value:
    """Whether what recurs at `time` has done so by `now`, but for rounding."""
    return time <= now * (1 + _NUDGE / 2)


class Ring:
    """One lane's ring buffer.

    Its header holds the count of records, for each lag a cursor to read and to track, and four fields a conveyor.
    """

    def __init__(self, system: System, memory: Array, capacity: Value, lane: Operand) -> None:
        (self.width, header), self._lags = system.history_layout, len(system.lags)
        own = memory.from_((capacity * self.width + header) * lane)
        self.capacity, self.header, self.records = capacity, own.from_(0, INT), own.from_(header)

    def __getitem__(self, number: Operand) -> Array:
        return self.records.from_(((self.capacity - 1) & number) * self.width)

    def conveyor_header(self, number: Operand) -> Array:
        return self.header.from_(1 + 2 * self._lags + 4 * number)

    def find(self, lag_number: int, time: Value) -> Array:
        """The record that covers `time`. It is never far from the one found last."""
        code, cursor = time.code, time.code.variable(self.header[1 + 2 * lag_number])
        oldest = code.maximum(self.header[0] - self.capacity, 0)
        cursor.set(code.maximum(cursor, oldest))
        with code.loop() as only_while:
            only_while((cursor + 1 < self.header[0]) & (self[cursor + 1][START] <= time))
            cursor.set(cursor + 1)
        with code.loop() as only_while:
            only_while((cursor > oldest) & (self[cursor][START] > time))
            cursor.set(cursor - 1)
        self.header[1 + 2 * lag_number] = cursor
        return self[cursor]


class DelayHistory:
    """The ring buffers of all lanes, each of `capacity` steps. Of the stepper it needs only the dense output."""

    def __init__(self, dense: DenseOutput, memory: Array, capacity: Value) -> None:
        code, system = dense.code, dense.step.system
        self.code, self.dense, self.memory, self.capacity = code, dense, memory, capacity
        self.rings = [self.ring(lane) for lane in range(code.lanes)]
        self.lags = [dense.step.held[system.held.index(lag)] for lag in system.lags]
        places = {state.name: i for i, state in enumerate(system.states)}
        self.delayed = [places[name] for name in system.delayed]
        self.generations = code.variable(float(_TRACKED_GENERATIONS))  # of a jump at the present time
        self.next_discontinuity = code.variable(math.inf)
        self._reader = _write_reader(code, system)
        for lane, ring in enumerate(self.rings):  # the history before the start is constant
            with code.count(0, system.history_layout[1]) as field:
                ring.header[field] = 0
            ring.header[0] = 1
            with code.count(0, ring.width) as place:
                ring[0][place] = 0.0
            ring[0][START] = -1e300
            for n in code.each(range(len(self.delayed))):
                ring[0][INTERPOLANTS + 5 * n] = dense.step.y[code.index(self.delayed, n)].lane(lane)

    def ring(self, lane: Operand) -> Ring:
        return Ring(self.dense.step.system, self.memory, self.capacity, lane)

    def read_delays(self, time: Value, fraction: Operand) -> None:
        """Fill the delay registers for `time`. At a step's ends, a discontinuity is seen from inside the step."""
        side = time * self.code.select(self.code.real(fraction) < 0.5, _NUDGE, -_NUDGE)
        self.code.call(self._reader, time, side, self.dense.step.held, self.memory, self.capacity)

    def next_joint(self, time: Value, count: int = 1) -> Value:
        """The first time after `time` by which a delayed value has left `count` recorded steps."""
        code, soonest = self.code, self.code.variable(math.inf)
        for number, lag in enumerate(self.lags):
            then, starts = time - lag + time * _NUDGE, []
            for lane, ring in enumerate(self.rings):
                ring.find(number, then.lane(lane))
                following = ring.header[1 + 2 * number] + count
                starts.append(code.select(following < ring.header[0], ring[following][START], math.inf))
            soonest.set(code.minimum(code.from_lanes(starts) + lag, soonest))
        return soonest.get()

    def append(self, t: Value, inverse_h: Value, accepted: Value) -> Value:
        """Record the accepted step, and return the lanes in which that pushed out a record that is still needed."""
        code, full = self.code, []
        for lane, ring in enumerate(self.rings):
            with code.when(accepted.lane(lane)):
                record = ring[ring.header[0]]
                ring.header[0] = ring.header[0] + 1
                for field, value in ((START, t), (INVERSE_H, inverse_h), (GENERATIONS, self.generations)):
                    record[field] = value.lane(lane)
                for n in code.each(range(len(self.delayed))):
                    for power, array in enumerate([self.dense.step.y, *self.dense.coefficients]):
                        record[INTERPOLANTS + 5 * n + power] = array[code.index(self.delayed, n)].lane(lane)
            lost = code.variable(code.integer(0) > 0)
            for lag in self.lags:
                too_late = ring[ring.header[0]][START] >= (t - lag).lane(lane)
                lost.set(lost | ((ring.header[0] > self.capacity) & too_late))
            full.append(lost.get())
        self.generations.set(0.0, where=accepted)
        return code.from_lanes(full) & accepted

    def track_discontinuities(self, t: Value) -> Value:
        """Find when a discontinuity next recurs, and return the lanes in which one recurs at `t`."""
        code = self.code
        per_lane = [self._track(ring, lane, t.lane(lane)) for lane, ring in enumerate(self.rings)]
        arrived, soonest = (code.from_lanes(values) for values in zip(*per_lane, strict=True))
        self.generations.set(code.maximum(arrived - 1.0, self.generations))
        self.next_discontinuity.set(soonest)
        return arrived > 0

    def _track(self, ring: Ring, lane: int, t: Value) -> tuple[Value, Value]:
        code = self.code
        arrived, soonest = (code.variable(Value(code, DOUBLE(first))) for first in (0.0, math.inf))
        for number, lag in enumerate(self.lags):
            cursor = code.variable(ring.header[2 + 2 * number])
            with code.loop() as only_while:
                only_while(cursor < ring.header[0])
                generations, returns = ring[cursor][GENERATIONS], ring[cursor][START] + lag.lane(lane)
                ahead = (generations > 0) & ~has_returned(returns, t)
                soonest.set(code.minimum(returns, soonest), where=ahead)
                only_while(~ahead)
                arrived.set(code.maximum(generations, arrived))
                cursor.set(cursor + 1)
            ring.header[2 + 2 * number] = cursor
        return arrived.get(), soonest.get()

    def add_discontinuity(self, where: Value) -> None:
        """Mark the present time as a discontinuity, to be tracked through the lags."""
        self.generations.set(float(_TRACKED_GENERATIONS), where=where)


def _write_reader(caller: Code, system: System) -> Code:
    """The compiled function that interpolates every `Delay` from the history into its register."""
    code = caller.unit.function("read_delays", caller.unit.real, caller.unit.real, POINTER, POINTER, INT)
    time, side, held_at, memory, capacity = code.arguments
    held, delayed = code.view(held_at), {name: n for n, name in enumerate(system.delayed)}
    rings = [Ring(system, code.view(memory, DOUBLE), capacity, lane) for lane in range(code.lanes)]
    for number, lag in enumerate(system.lags):
        then = time - held[system.held.index(lag)]
        records = [ring.find(number, (then + side).lane(lane)) for lane, ring in enumerate(rings)]

        def field(place: Operand, records: list[Array] = records) -> Value:
            return code.from_lanes([record[place] for record in records])

        theta = (then - field(START)) * field(INVERSE_H)
        for is_derivative in (False, True):
            alike = [delay for delay in system.delays if (delay.lag, delay.is_derivative) == (lag, is_derivative)]
            fields = [INTERPOLANTS + 5 * delayed[delay.state] for delay in alike]
            registers = system.held_places(delay.register for delay in alike)
            for n in code.each(range(len(alike))):
                y, *coefficients = (field(code.index(fields, n) + power) for power in range(5))
                if is_derivative:
                    value = quartic_derivative(coefficients, theta) * field(INVERSE_H)
                else:
                    value = y + quartic(coefficients, theta)
                held[code.index(registers, n)] = value
    return code.ret()
