"""A well-mixed population: counts, and a queue of leaving times for each pool with a fixed delay."""

import math
from collections.abc import Iterator

from kermack.engine.codegen.builder import DOUBLE, INT32, Array, Code, Operand, Value, Variable
from kermack.engine.stochastic.process import QUEUE_FIELDS, JumpOption, JumpStatus, Process
from kermack.engine.stochastic.runs import LaneRuns

_LEFT = -1.0  # marks the entry of one who has left the queue


def changes_of(code: Code, process: Process, channel: Value) -> Iterator[tuple[Value, Value]]:
    """Write a loop over the states that a channel changes, with the amounts. It is known only when the code runs."""
    starts, states, amounts = process.stoichiometry
    firsts = code.table(starts, INT32)
    with code.count(firsts[channel], firsts[channel + 1]) as k:
        yield code.table(states, INT32)[k], code.table(amounts)[k]


def add_changes(process: Process, channel: Value, times: Operand, state: Array, stride: int = 1) -> None:
    """Add to `state` so many firings of such a channel."""
    for changed, amount in changes_of(state.code, process, channel):
        state[changed * stride] = state[changed * stride] + amount * times


class WellMixed:
    """The effects of reactions on a well-mixed population. `GraphPopulation` has the same interface."""

    def __init__(self, runs: LaneRuns, memory: Value) -> None:
        self.code, self.runs, self.waits = runs.code, runs, runs.process.waits
        self.rings = self.code.view(memory, DOUBLE)

    def fire(self, choice: Value) -> None:
        """Fire in each lane the channel with that number, if there is one."""
        code, state, channels = self.code, self.runs.state, self.runs.process.channels
        if code.unit.unrolled:
            for number, channel in enumerate(channels):
                if channel.changes:
                    self._add(number, code.select(choice.equals(number), 1.0, 0.0))
            return
        with code.lanes_where((choice >= 0) & (choice < len(channels))) as lane:
            chosen = choice.lane(lane).truncated()
            add_changes(self.runs.process, chosen, 1.0, state.from_(0, DOUBLE).from_(lane), code.lanes)

    def fire_many(self, channel: Operand, times: Value, where: Value) -> None:
        """Fire one channel so many times, as a pulse does."""
        if isinstance(channel, Value):
            add_changes(self.runs.process, channel, self.code.select(where, times, 0.0), self.runs.state)
            return self.refresh()
        self._add(channel, self.code.select(where, times, 0.0))
        self.follow(*(state for state, _ in self.runs.process.channels[channel].changes))

    def _add(self, channel: int, times: Value) -> None:
        for state, amount in self.runs.process.channels[channel].changes:
            self.runs.state[state] = self.runs.state[state] + times * float(amount)

    def refresh(self) -> None:
        """Bring every queue up to date with its pool's count."""
        for wait in self.code.each(range(len(self.waits))):
            self._queue(wait).match()

    def follow(self, *changed: Operand) -> None:
        """Bring the queues up to date with states that a rule has changed."""
        if any(isinstance(state, Value) for state in changed):
            return self.refresh()
        for number, wait in enumerate(self.waits):
            if wait.state in changed:
                self._queue(number).match()

    def due(self, wait: Operand) -> Value:
        """The time at which the next individual ends that fixed delay, or infinity."""
        queue = self._queue(wait)
        return self.code.select(queue.waiting > 0, queue.due, math.inf)

    def release(self, wait: Operand, where: Value) -> None:
        """Take the first individual from a queue, before its channel fires."""
        with self.code.when(where):
            queue = self._queue(wait)
            queue.remove(queue.head.get(), where)

    def _queue(self, wait: Operand) -> "_Queue":
        return _Queue(self.runs, self.rings, wait)


class _Queue:
    """The times at which those in one pool will leave, the soonest first, in a ring buffer for each lane."""

    def __init__(self, runs: LaneRuns, rings: Array, wait: Operand) -> None:
        self.code, self.runs, self.wait = runs.code, runs, wait
        fields = (runs.queues.from_(wait * QUEUE_FIELDS + i) for i in range(QUEUE_FIELDS))
        self.head, self.tail, self.waiting, self.due = map(Variable, fields)
        self.length = runs.options[int(JumpOption.QUEUE)].truncated()
        self.rings = rings.from_(self.length * (wait * self.code.lanes))

    def match(self) -> None:
        """Add arrivals, or remove entries at random, until the queue is as long as the pool's count."""
        code, runs, waits = self.code, self.runs, self.runs.process.waits
        count = runs.state[code.index([wait.state for wait in waits], self.wait)]
        duration = runs.held[code.index(runs.process.system.held_places(wait.duration for wait in waits), self.wait)]
        with code.loop() as only_while:
            only_while(short := runs.running & (self.waiting < count))
            runs.end(JumpStatus.QUEUE_FULL, short & (self.tail - self.head >= runs.option(JumpOption.QUEUE)))
            self._write(self.tail, runs.t + duration, short)
            self.due.set(runs.t + duration, where=short & self.waiting.equals(0))
            self.tail.set(self.tail + 1.0, where=short)
            self.waiting.set(self.waiting + 1.0, where=short)
        with code.loop() as only_while:  # whoever left early was any one of those waiting
            only_while(over := runs.running & (self.waiting > count))
            at = self.head + (runs.random.uniform(over) * (self.tail - self.head)).floor()
            self.remove(at, over & (self._read(at, over) >= 0))

    def remove(self, at: Value, where: Value) -> None:
        """Mark an entry as gone, and move the head to the first that is not."""
        self._write(at, self.code.real(_LEFT), where)
        self.waiting.set(self.waiting - 1.0, where=where)
        moving = self.code.variable(where & at.equals(self.head))
        with self.code.loop() as only_while:
            only_while(moving)
            self.head.set(self.head + 1.0, where=moving)
            moving.set(moving & (self.head < self.tail))
            self.due.set(self._read(self.head, moving), where=moving)
            moving.set(moving & (self.due < 0))

    def _index(self, at: Value, lane: Value) -> Value:
        return lane * self.length + (at.lane(lane).truncated() & (self.length - 1))

    def _read(self, at: Value, where: Value) -> Value:
        found = self.code.variable(_LEFT)
        with self.code.lanes_where(where) as lane:
            found.set(self.code.real(self.rings[self._index(at, lane)]), where=self.code.only(lane))
        return found.get()

    def _write(self, at: Value, value: Value, where: Value) -> None:
        with self.code.lanes_where(where) as lane:
            self.rings[self._index(at, lane)] = value.lane(lane)
