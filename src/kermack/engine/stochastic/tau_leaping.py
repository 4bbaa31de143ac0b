"""Leaps over many events at once, for large counts.

No pool turns over, and no rate changes, by more than the tolerance within a leap. Rates run straight from their
values at its start through those at its expected middle, so the error in the mean is of second order (Anderson,
Ganguly and Kurtz 2011). Channels that touch a small pool happen one at a time (Cao, Gillespie and Petzold 2006).
"""

import math
from collections.abc import Iterator

from kermack.engine.codegen.builder import Array, Operand, Value
from kermack.engine.codegen.vector_math import sqrt
from kermack.engine.stochastic.gillespie import choose, is_an_instant, running_sums
from kermack.engine.stochastic.lanes import place
from kermack.engine.stochastic.process import JumpOption
from kermack.engine.stochastic.runs import LaneRuns
from kermack.engine.stochastic.well_mixed import Changes
from kermack.expressions import ZERO, add, subtract

_FEWEST_LEAVING = 3.0  # in a leap, from a pool that is not small


class TauLeap:
    def __init__(self, runs: LaneRuns) -> None:
        self.code, self.runs, self.process = code, _, process = runs.code, runs, runs.process
        self.channels, self.states = range(len(runs.rates)), range(len(process.system.states))
        self.rates, self.slopes, self.single, self.counts = (runs.array(len(self.channels)) for _ in range(4))
        self.ahead, self.gains, self.losses = (runs.array(len(self.states)) for _ in range(3))
        self.routine = runs.routines.listing("rates", runs.rates)
        self.arrival, self.tolerance = code.variable(0.0), runs.option(JumpOption.TOLERANCE)

    def propose(self, stop: Value | None) -> tuple[Value, Value]:
        """Returns the time up to which the present state holds, and the lanes whose rates are sound."""
        code, runs, t = self.code, self.runs, self.runs.t.get()
        wait, dice = runs.draws.exponential(), runs.draws.uniform()
        total, sound = self._check(t, runs.state)
        runs.call(self.routine, t, self.rates)
        limit = code.greatest(t, runs.row_time if stop is None else code.least(stop, runs.row_time))
        allowed = code.least(self._longest(), runs.window)
        end = code.least(t + allowed, limit)
        instant = is_an_instant(end - t, t)
        fits = runs.running & sound & (self._find_slopes(t, end, total) | instant)

        length, choice = self._first_single(wait, dice, code.select(fits, end - t, 0.0))
        for j in code.each(self.channels):
            many = runs.draws.poisson((1.0 - self.single[j]) * self._expected(j, length))
            self.counts[j] = many + code.select(choice.equals(self._number(j)), 1.0, 0.0)
        arrival = code.select(length < end - t, t + length, end)
        kept = fits & self._lands_well(arrival, instant)
        self.arrival.set(code.select(kept, arrival, t))
        for i in code.each(self.states):
            self.ahead.set(i, runs.state[i], where=~kept)
        grown = code.greatest(runs.window, (end - t) * 1.5)
        runs.window.set(code.select(kept, grown, (end - t) * 0.5), where=end > t)
        return t, sound & ((t + allowed > t) | (limit <= t))

    def _number(self, index: Operand) -> Operand:
        return self.code.entry(list(self.channels), index)

    def _check(self, time: Value, state: Array) -> tuple[Value, Value]:
        self.runs.call(self.routine, time, self.slopes, state=state)
        return running_sums(self.slopes, len(self.channels))

    def _touches(self) -> Iterator[tuple[Operand, Operand, Value]]:
        """Each channel with each influential pool that it changes, and by how much."""
        influential = set(self.process.influential)
        found = [(j, i, n) for j, c in enumerate(self.process.channels) for i, n in c.changes if i in influential]
        channels, pools, amounts = zip(*found, strict=True) if found else ((), (), ())
        for k in self.code.each(range(len(found))):
            amount = self.code.real(self.code.entry(amounts, k))
            yield place(self.code, channels, k), place(self.code, pools, k), amount

    def _longest(self) -> Value:
        """Marks the channels that must happen singly, and gives the longest leap that the others allow."""
        code, state, longest = self.code, self.runs.state, self.code.variable(math.inf)
        for j in code.each(self.channels):
            self.single[j] = 0.0
        for i in code.each(self.states):
            self.gains[i] = self.losses[i] = 0.0
        for j, i, amount in self._touches():
            self.single.set(j, 1.0, where=state[i] * self.tolerance < _FEWEST_LEAVING * abs(amount))
        for j, i, amount in self._touches():
            flow = (1.0 - self.single[j]) * self.rates[j] * amount
            self.gains[i] = self.gains[i] + code.greatest(flow, 0.0)
            self.losses[i] = self.losses[i] - code.least(flow, 0.0)
            longest.set(code.least(self.tolerance * state[i] / code.greatest(self.gains[i], self.losses[i]), longest))
        return longest.get()

    def _find_slopes(self, t: Value, end: Value, total: Value) -> Value:
        """Returns the lanes in which every rate changes little enough, and no rule is expected to come due."""
        code, runs, length = self.code, self.runs, end - t
        for j in code.each(self.channels):
            self.counts[j] = (1.0 - self.single[j]) * self.rates[j] * length * 0.5
        self._move()
        runs.call(self.routine, t + length * 0.5, self.slopes, state=self.ahead)
        fits, swings = code.variable(code.truth(True)), None
        if runs.clocked:  # the middle alone could miss a bump
            alarms = [high for _, high in runs.ranges[len(self.channels) :]]
            spans = [subtract(high, low) for low, high in runs.ranges[: len(self.channels)]]
            swings = runs.look_ahead([*spans, add(ZERO, *alarms)], end)
            fits.set(swings[len(self.channels)].equals(0))
        for j in code.each(self.channels):
            change = 2.0 * (self.slopes[j] - self.rates[j])
            swing = abs(change) + swings[j] if swings else abs(change)
            fits.set(fits & (swing * length <= self.tolerance * (3.0 * self.rates[j] * length + self.tolerance * 0.1)))
            self.slopes[j] = code.select(length > 0, code.greatest(change, -self.rates[j]) / length, 0.0)
        if runs.switches:
            for i in code.each(self.states):
                self.ahead[i] = 2.0 * self.ahead[i] - runs.state[i]
            quiet = runs.call(runs.routines.alarm, t, state=self.ahead).equals(0)
            fits.set(fits & (quiet | (total * length < 1.0)))
        return fits.get()

    def _expected(self, j: Operand, length: Value) -> Value:
        return (self.rates[j] + 0.5 * self.slopes[j] * length) * length

    def _first_single(self, wait: Value, dice: Value, longest: Value) -> tuple[Value, Value]:
        """The length of the leap, cut short by the first event that happens singly; and that event's channel."""
        code = self.code
        rate, slope = code.variable(0.0), code.variable(0.0)
        for j in code.each(self.channels):
            rate.set(rate + self.single[j] * self.rates[j])
            slope.set(slope + self.single[j] * self.slopes[j])
        first = 2.0 * wait / (rate + sqrt(rate * rate + 2.0 * slope * wait))
        length = code.least(first, longest)
        for j in code.each(self.channels):
            self.counts[j] = self.single[j] * (self.rates[j] + self.slopes[j] * length)
        total, _ = running_sums(self.counts, len(self.channels))
        return length, code.select(first < longest, choose(self.counts, len(self.channels), dice * total), -1.0)

    def _move(self) -> None:
        for i in self.code.each(self.states):
            self.ahead[i] = self.runs.state[i]
        with self.code.count(0, len(self.channels)) as j:
            Changes(self.runs).add(j, self.counts[j], self.ahead)

    def _lands_well(self, arrival: Value, instant: Value) -> Value:
        """No count may be below zero. Nor may a rate, unless a single event took it there."""
        code, events = self.code, self.code.variable(0.0)
        self._move()
        for j in code.each(self.channels):
            events.set(events + self.counts[j])
        well = code.variable(self._check(arrival, self.ahead)[1] | (events <= 1.0) | instant)
        for i in code.each(range(self.process.pools)):
            well.set(well & (self.ahead[i] >= 0))
        return well.get()

    def forget(self, where: Value) -> None:
        self.arrival.set(0.0, where=where)
        for i in self.code.each(self.states):
            self.ahead.set(i, self.runs.state[i], where=where)

    def take(self) -> None:
        self.runs.t.set(self.arrival)
        for i in self.code.each(self.states):
            self.runs.state[i] = self.ahead[i]
