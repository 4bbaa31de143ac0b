"""The past of a system with delays: each lane's recent steps in a ring, and the jumps that are still to come back.

A record holds a step's start, its inverse length, how many more times a jump at its start is tracked, and then for
each remembered state its value and the four coefficients of its curve.
"""

import math

from kermack.engine.codegen.builder import DOUBLE, INT, POINTER, Array, Code, Operand, Value
from kermack.engine.codegen.system_functions import Frame
from kermack.engine.ode.runge_kutta import RungeKuttaStep
from kermack.engine.system import System

_START, _PER_LENGTH, _ECHOES, _CURVES = range(4)
_TRACKED_ECHOES = 5  # by then a jump has moved to a derivative higher than the method's order
_NUDGE = 1e-12  # of the time: enough to be on one side of a jump despite rounding


class _Ring:
    """One lane's records, after a header: their count, and for each lag where reading and tracking have got to."""

    def __init__(self, system: System, memory: Array, capacity: Value, lane: int) -> None:
        self.width, header = system.history_layout
        own = memory.from_((capacity * self.width + header) * lane)
        self.capacity, self.header, self.records = capacity, own.from_(0, INT), own.from_(header)

    def __getitem__(self, number: Operand) -> Array:
        return self.records.from_(((self.capacity - 1) & number) * self.width)

    def find(self, lag_number: int, time: Value) -> Array:
        """The record that covers `time`. It is never far from the one found last."""
        code, cursor = time.code, time.code.variable(self.header[1 + 2 * lag_number])
        oldest = code.greatest(self.header[0] - self.capacity, 0)
        cursor.set(code.greatest(cursor, oldest))
        with code.loop() as only_while:
            only_while((cursor + 1 < self.header[0]) & (self[cursor + 1][_START] <= time))
            cursor.set(cursor + 1)
        with code.loop() as only_while:
            only_while((cursor > oldest) & (self[cursor][_START] > time))
            cursor.set(cursor - 1)
        self.header[1 + 2 * lag_number] = cursor
        return self[cursor]


class DelayHistory:
    def __init__(self, frame: Frame, system: System, step: RungeKuttaStep, memory: Array, capacity: Value) -> None:
        code = self.code = frame.code
        self.frame, self.system, self.step, self.memory, self.capacity = frame, system, step, memory, capacity
        self.rings = [_Ring(system, memory, capacity, lane) for lane in range(code.lanes)]
        self.lags = [frame.held[system.held.index(lag)] for lag in system.lags]
        names = [state.name for state in system.states]
        self.remembered = [names.index(name) for name in system.remembered]
        self.echoes = code.variable(float(_TRACKED_ECHOES))  # of a jump at the present time
        self.next_echo = code.variable(math.inf)
        self._recall = _write_recall(code, system)
        for lane, ring in enumerate(self.rings):  # before the start, everything stands still
            for field in range(1 + 2 * len(self.lags)):
                ring.header[field] = int(field == 0)
            with code.count(0, ring.width) as place:
                ring[0][place] = 0.0
            ring[0][_START] = -1e300
            for n, i in enumerate(self.remembered):
                ring[0][_CURVES + 5 * n] = step.y[i].lane(lane)

    def longest_step(self, otherwise: Value) -> Value:
        for lag in self.lags:
            otherwise = self.code.least(lag, otherwise)
        return otherwise

    def recall(self, time: Value, fraction: float) -> None:
        """Fills the delay registers. At a step's ends, a jump is seen from inside the step."""
        side = time * (_NUDGE if fraction < 0.5 else -_NUDGE)
        self.code.call(self._recall, time, side, self.frame.held, self.memory, self.capacity)

    def remember(self, t: Value, per_length: Value, kept: Value) -> Value:
        """Adds the step. Returns the lanes in which that pushed out a record that is still needed."""
        code, full = self.code, []
        for lane, ring in enumerate(self.rings):
            with code.when(kept.lane(lane)):
                record = ring[ring.header[0]]
                ring.header[0] = ring.header[0] + 1
                for field, value in ((_START, t), (_PER_LENGTH, per_length), (_ECHOES, self.echoes)):
                    record[field] = value.lane(lane)
                for n, i in enumerate(self.remembered):
                    for power, array in enumerate([self.step.y, *self.step.curve]):
                        record[_CURVES + 5 * n + power] = array[i].lane(lane)
            lost = code.variable(code.integer(0) > 0)
            for lag in self.lags:
                too_late = ring[ring.header[0]][_START] >= (t - lag).lane(lane)
                lost.set(lost | ((ring.header[0] > self.capacity) & too_late))
            full.append(lost.get())
        self.echoes.set(0.0, where=kept)
        return code.from_lanes(full) & kept

    def track(self, t: Value) -> Value:
        """Finds when a jump next comes back. Returns the lanes in which one has come back now."""
        code = self.code
        per_lane = [self._track(ring, lane, t.lane(lane)) for lane, ring in enumerate(self.rings)]
        arrived, soonest = (code.from_lanes(values) for values in zip(*per_lane, strict=True))
        self.echoes.set(code.greatest(arrived - 1.0, self.echoes))
        self.next_echo.set(soonest)
        return arrived > 0

    def _track(self, ring: _Ring, lane: int, t: Value) -> tuple[Value, Value]:
        code = self.code
        arrived, soonest = (code.variable(Value(code, DOUBLE(first))) for first in (0.0, math.inf))
        for number, lag in enumerate(self.lags):
            cursor = code.variable(ring.header[2 + 2 * number])
            with code.loop() as only_while:
                only_while(cursor < ring.header[0])
                echoes, returns = ring[cursor][_ECHOES], ring[cursor][_START] + lag.lane(lane)
                ahead = (echoes > 0) & (returns > t * (1 + _NUDGE / 2))
                soonest.set(code.least(returns, soonest), where=ahead)
                only_while(~ahead)
                arrived.set(code.greatest(echoes, arrived))
                cursor.set(cursor + 1)
            ring.header[2 + 2 * number] = cursor
        return arrived.get(), soonest.get()

    def note_jump(self, where: Value) -> None:
        self.echoes.set(float(_TRACKED_ECHOES), where=where)


def _write_recall(caller: Code, system: System) -> Code:
    code = caller.unit.function("recall", caller.unit.real, caller.unit.real, POINTER, POINTER, INT)
    time, side, held_at, memory, capacity = code.arguments
    held, remembered = code.view(held_at), system.remembered
    rings = [_Ring(system, code.view(memory, DOUBLE), capacity, lane) for lane in range(code.lanes)]
    for number, lag in enumerate(system.lags):
        then = time - held[system.held.index(lag)]
        records = [ring.find(number, (then + side).lane(lane)) for lane, ring in enumerate(rings)]

        def field(place: int, records: list[Array] = records) -> Value:
            return code.from_lanes([record[place] for record in records])

        theta = (then - field(_START)) * field(_PER_LENGTH)
        for delay in (delay for delay in system.delays if delay.lag == lag):
            y, a, b, c, d = (field(_CURVES + 5 * remembered.index(delay.state) + power) for power in range(5))
            if delay.slope:
                value = (a + theta * (2.0 * b + theta * (3.0 * c + theta * (4.0 * d)))) * field(_PER_LENGTH)
            else:
                value = y + theta * (a + theta * (b + theta * (c + theta * d)))
            held[system.held.index(delay.register)] = value
    return code.leave()
