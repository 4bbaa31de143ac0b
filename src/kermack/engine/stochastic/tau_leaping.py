"""Midpoint tau-leaping, which fires many reactions in each step when counts are large.

No pool turns over, and no rate changes, by more than the tolerance within a leap. Rates are linear through their values
at its start and at its expected middle, so the error in the mean is of second order (Anderson, Ganguly and Kurtz 2011).
Channels that touch a small pool are critical, and fire one at a time (Cao, Gillespie and Petzold 2006).
"""

import math
from collections.abc import Iterator

from kermack.engine.codegen.builder import Array, Operand, Value
from kermack.engine.codegen.vector_math import sqrt
from kermack.engine.stochastic.gillespie import choose, is_an_instant, running_sums
from kermack.engine.stochastic.process import JumpOption
from kermack.engine.stochastic.runs import LaneRuns, Step
from kermack.engine.stochastic.well_mixed import add_changes
from kermack.expressions import subtract

FEWEST_LEAVING = 3.0  # in a leap, from a pool that is not small


class Leap(Step):
    """What the methods of leaping share. A leap's result is in `trial`, and one that is rejected is halved."""

    def __init__(self, runs: LaneRuns) -> None:
        self.code, self.runs, self.process = runs.code, runs, runs.process
        self.states = range(len(runs.process.system.states))
        self.trial, self.gains, self.losses = (runs.array(len(self.states)) for _ in range(3))
        self.arrival, self.tolerance = self.code.variable(0.0), runs.option(JumpOption.TOLERANCE)

    def _is_steady(self, variation: Value, rate: Value, length: Value) -> Value:
        """Whether a rate varies little enough in a leap of that length."""
        return variation * length <= self.tolerance * (3.0 * rate * length + self.tolerance * 0.1)

    def _may_meet_rule(self) -> Value:
        """The lanes in which a rule may be due somewhere on the straight way from the present state to `trial`."""
        code, runs = self.code, self.runs
        places = [runs.functions.addresses[name][1] for name in self.process.system.event_variables[1:]]
        slopes = runs.array(2 + 2 * len(places))
        slopes[0] = slopes[1] = 0.0
        for k in code.each(range(len(places))):
            i = code.index(places, k)
            slopes[2 * k + 2] = slopes[2 * k + 3] = self.trial[i] - runs.state[i]
        return runs.call(runs.functions.possible_events, runs.t, slopes) > 0

    def _is_sound(self, rates_are_valid: Value, events: Value, instant: Value) -> Value:
        """The lanes in which `trial` has no count below zero.

        Nor may the leap leave a rate below zero, or pass right over where a rule is due, unless it is of one reaction.
        """
        code, runs = self.code, self.runs
        valid = code.variable(rates_are_valid)
        if runs.state_events:
            is_due = runs.call(runs.functions.event_function, runs.t, state=self.trial) > 0
            valid.set(valid & (is_due | ~self._may_meet_rule()))
        valid.set(valid | (events <= 1.0) | instant)
        for i in code.each(range(self.process.pools)):
            valid.set(valid & (self.trial[i] >= 0))
        return valid.get()

    def _adapt_window(self, t: Value, end: Value, accepted: Value) -> None:
        grown = self.code.maximum(self.runs.window, (end - t) * 1.5)
        self.runs.window.set(self.code.select(accepted, grown, (end - t) * 0.5), where=end > t)

    def accept(self) -> None:
        for i in self.code.each(self.states):
            self.runs.state[i] = self.trial[i]


class TauLeap(Leap):
    """The tau-leaping step, with the interface of `Gillespie`."""

    def __init__(self, runs: LaneRuns) -> None:
        super().__init__(runs)
        self.channels = range(len(runs.rates))
        self.rates, self.derivatives, self.critical, self.counts = (runs.array(len(self.channels)) for _ in range(4))
        self.function = runs.functions.array_function("rates", runs.rates)

    def propose(self, stop: Value | None) -> tuple[Value, Value]:
        """Draw a leap that ends no later than `stop` or the next row, and put its result in `trial`.

        Returns the time up to which the present state holds, and the lanes whose rates are valid.
        """
        code, runs, t = self.code, self.runs, self.runs.t.get()
        wait, uniform = runs.random.exponential(), runs.random.uniform()
        total, valid = self._total_rate(t, runs.state)
        runs.call(self.function, t, self.rates)
        limit = code.maximum(t, runs.row_time if stop is None else code.minimum(stop, runs.row_time))
        allowed = code.minimum(self._select_tau(), runs.window)
        end = code.minimum(t + allowed, limit)
        instant = is_an_instant(end - t, t)
        fits = runs.running & valid & (self._estimate_derivatives(t, end, total) | instant)

        length, choice = self._first_critical(wait, uniform, code.select(fits, end - t, 0.0))
        for j in code.each(self.channels):
            many = runs.random.poisson((1.0 - self.critical[j]) * self._expected(j, length))
            self.counts[j] = many + code.select(choice.equals(code.entry(self.channels, j)), 1.0, 0.0)
        arrival = code.select(length < end - t, t + length, end)
        accepted = fits & self._post_leap_check(arrival, instant)
        self.arrival.set(code.select(accepted, arrival, t))
        for i in code.each(self.states):
            self.trial.set(i, runs.state[i], where=~accepted)
        self._adapt_window(t, end, accepted)
        return t, valid & ((t + allowed > t) | (limit <= t))

    def _total_rate(self, time: Value, state: Array) -> tuple[Value, Value]:
        """The total rate in that state, and the lanes whose rates are valid. It overwrites `derivatives`."""
        self.runs.call(self.function, time, self.derivatives, state=state)
        return running_sums(self.derivatives, len(self.channels))

    def _stoichiometry(self) -> Iterator[tuple[Operand, Operand, Value]]:
        """Each channel with each influential pool that it changes, and by how much."""
        influential = set(self.process.influential)
        found = [(j, i, n) for j, c in enumerate(self.process.channels) for i, n in c.changes if i in influential]
        channels, pools, amounts = zip(*found, strict=True) if found else ((), (), ())
        for k in self.code.each(range(len(found))):
            amount = self.code.real(self.code.entry(amounts, k))
            yield self.code.index(channels, k), self.code.index(pools, k), amount

    def _select_tau(self) -> Value:
        """Mark the critical channels, and return the longest leap that the others allow."""
        code, state, longest = self.code, self.runs.state, self.code.variable(math.inf)
        for j in code.each(self.channels):
            self.critical[j] = 0.0
        for i in code.each(self.states):
            self.gains[i] = self.losses[i] = 0.0
        for j, i, amount in self._stoichiometry():
            self.critical.set(j, 1.0, where=state[i] * self.tolerance < FEWEST_LEAVING * abs(amount))
        for j, i, amount in self._stoichiometry():
            flow = (1.0 - self.critical[j]) * self.rates[j] * amount
            self.gains[i] = self.gains[i] + code.maximum(flow, 0.0)
            self.losses[i] = self.losses[i] - code.minimum(flow, 0.0)
            longest.set(code.minimum(self.tolerance * state[i] / code.maximum(self.gains[i], self.losses[i]), longest))
        return longest.get()

    def _estimate_derivatives(self, t: Value, end: Value, total: Value) -> Value:
        """Estimate each rate's time derivative from the leap's midpoint.

        Returns the lanes in which every rate changes little enough, and no rule is expected to come due.
        """
        code, runs, length = self.code, self.runs, end - t
        for j in code.each(self.channels):
            self.counts[j] = (1.0 - self.critical[j]) * self.rates[j] * length * 0.5
        self._apply_counts()
        runs.call(self.function, t + length * 0.5, self.derivatives, state=self.trial)
        fits, variations = code.variable(code.truth(True)), None
        if runs.time_dependent:  # the middle alone could miss a bump
            spans = [subtract(high, low) for low, high in runs.rate_ranges]
            variations = runs.look_ahead([*spans, runs.triggers], end)
            fits.set(variations[len(self.channels)].equals(0))
        for j in code.each(self.channels):
            change = 2.0 * (self.derivatives[j] - self.rates[j])
            variation = abs(change) + variations[j] if variations else abs(change)
            fits.set(fits & self._is_steady(variation, self.rates[j], length))
            self.derivatives[j] = code.select(length > 0, code.maximum(change, -self.rates[j]) / length, 0.0)
        if runs.state_events:
            for i in code.each(self.states):
                self.trial[i] = 2.0 * self.trial[i] - runs.state[i]
            fits.set(fits & (~self._may_meet_rule() | (total * length < 1.0)))
        return fits.get()

    def _expected(self, j: Operand, length: Value) -> Value:
        """The expected number of firings of channel `j` in a leap of that length."""
        return (self.rates[j] + 0.5 * self.derivatives[j] * length) * length

    def _first_critical(self, wait: Value, uniform: Value, longest: Value) -> tuple[Value, Value]:
        """The length of the leap, cut short by the first critical reaction; and that reaction's channel, or -1."""
        code = self.code
        rate, derivative = code.variable(0.0), code.variable(0.0)
        for j in code.each(self.channels):
            rate.set(rate + self.critical[j] * self.rates[j])
            derivative.set(derivative + self.critical[j] * self.derivatives[j])
        first = 2.0 * wait / (rate + sqrt(rate * rate + 2.0 * derivative * wait))
        length = code.minimum(first, longest)
        for j in code.each(self.channels):
            self.counts[j] = self.critical[j] * (self.rates[j] + self.derivatives[j] * length)
        total, _ = running_sums(self.counts, len(self.channels))
        return length, code.select(first < longest, choose(self.counts, len(self.channels), uniform * total), -1.0)

    def _apply_counts(self) -> None:
        """Set `trial` to the state after each channel has fired `counts` times."""
        for i in self.code.each(self.states):
            self.trial[i] = self.runs.state[i]
        with self.code.count(0, len(self.channels)) as j:
            add_changes(self.process, j, self.counts[j], self.trial)

    def _post_leap_check(self, arrival: Value, instant: Value) -> Value:
        """Apply the counts, and return the lanes in which the result is sound."""
        events = self.code.variable(0.0)
        self._apply_counts()
        for j in self.code.each(self.channels):
            events.set(events + self.counts[j])
        return self._is_sound(self._total_rate(arrival, self.trial)[1], events, instant)

    def reset(self, where: Value) -> None:
        self.arrival.set(0.0, where=where)
        for i in self.code.each(self.states):
            self.trial.set(i, self.runs.state[i], where=where)
