"""Tau-leaping for a large process, in which the critical reactions happen within a leap and do not end it.

Among many regions some pool is always small, so `TauLeap` would take a leap for each of their events. Here the channels
are partitioned as there (compare Haseltine and Rawlings 2002). The critical ones are simulated exactly over the leap,
with the large pools at their expected middle. Each of the others then fires a Poisson number of times, whose mean is
its rate integrated along that path. Every rate is tilted linearly in time, as in `TauLeap`. The leap ends early if the
critical reactions undo what its length was chosen by.
"""

import math

from kermack.engine.codegen.builder import DOUBLE, Array, Operand, Value
from kermack.engine.codegen.vector_math import sqrt
from kermack.engine.stochastic.gillespie import is_an_instant
from kermack.engine.stochastic.propensities import Propensities
from kermack.engine.stochastic.runs import LaneRuns
from kermack.engine.stochastic.tau_leaping import FEWEST_LEAVING, Leap
from kermack.engine.stochastic.well_mixed import changes_of
from kermack.expressions import subtract

_MOST_STRAY = 8.0  # how far critical reactions may move a pool, in multiples of the turnover that a leap allows it
_FEWEST_DRIFTING = 0.05  # firings in a whole leap
_MOST_SHARED_OUT = 2.0  # firings for each link of a group; with more, each link draws its own count


class PartitionedLeap(Leap):
    """The tau-leaping step for one lane. `theta` is the fraction of the leap that has gone by.

    By state: `middle` is what the rates read, `trial` counts whole firings, and `shares` is what one individual is of
    an influential pool. `highs` is the peak by critical firings alone; what they add is `critical_ups`, and what the
    others add is `leaping_ups`. `leapt` is how far the others move it, up and down together.
    By group: `latest` is the rate, `overcounted` what its integral would be too large by had it always been that, and
    `room` the greatest integral that turns over no large pool. By link, there are running sums of the weights of the
    `critical` and of the `leaping` channels in each group.
    """

    def __init__(self, runs: LaneRuns) -> None:
        super().__init__(runs)
        code, process, count = self.code, self.process, len(runs.rates)
        spans = [subtract(high, low) for low, high in runs.rate_ranges] if runs.time_dependent else []
        self.rates = Propensities(runs, [*runs.rates, runs.triggers, *spans])
        self.groups, self.spans = self.rates.groups, self.rates.values.from_(count + 1)
        by_state = (runs.array(len(self.states)) for _ in range(5))
        self.middle, self.drift, self.shares, self.highs, self.high_times = by_state
        self.critical_ups, self.leaping_ups, self.leapt = (runs.array(len(self.states)) for _ in range(3))
        self.latest, self.tilts, self.overcounted, self.room = (runs.array(count) for _ in range(4))
        self.critical, self.leaping = (runs.array(len(process.channels)) for _ in range(2))
        influential = set(process.influential)
        self.influential = code.table([i in influential for i in self.states])
        self.theta, self.stopped, self.accepted = (code.variable(x) for x in (0.0, *[code.truth(False)] * 2))

    def propose(self, stop: Value | None) -> tuple[Value, Value]:
        """Draw a leap, as `TauLeap.propose` does."""
        code, runs, t = self.code, self.runs, self.runs.t.get()
        valid, leaping_rate = self._are_valid(t, runs.state), self._partition()
        limit = code.maximum(t, runs.row_time if stop is None else code.minimum(stop, runs.row_time))
        allowed = code.minimum(self._select_tau(), runs.window)
        end = code.minimum(t + allowed, limit)
        length, instant = end - t, is_an_instant(end - t, t)
        self.accepted.set(code.truth(False))
        self.arrival.set(t)
        with code.when(runs.running & valid & (self._look_ahead(t, end, leaping_rate) | instant)):
            self._fire_critical(t, length)
            arrival = code.select(self.theta < 1.0, t + self.theta * length, end)
            events = self._fire_leaping(length)
            self.accepted.set(self._is_sound(self._are_valid(arrival, self.trial), events, instant))
            self.arrival.set(arrival, where=self.accepted)
            self._draw_peaks(t)
        self._adapt_window(t, end, self.accepted)
        return t, valid & ((t + allowed > t) | (limit <= t))

    def _are_valid(self, time: Value, state: Array) -> Value:
        """Evaluate the rates in that state, and return whether all are finite and not negative."""
        self.runs.set_window(time, time)
        self.rates.evaluate(time, state)
        valid = self.code.variable(self.code.truth(True))
        for group in self.code.each(self.groups):
            valid.set(valid & self.rates.is_valid(group))
        return valid.get()

    def _partition(self) -> Value:
        """Find the critical channels and the flux through each state, and return the total rate of the others."""
        code, rates, state, total = self.code, self.rates, self.runs.state, self.code.variable(0.0)
        for i in code.each(self.states):
            self.gains[i] = self.losses[i] = self.drift[i] = 0.0
            self.shares[i] = self.influential[i] / state[i]
        for group in code.each(self.groups):
            self.latest[group] = rate = code.maximum(rates.values[group], 0.0)
            critical, leaping, least = code.variable(0.0), code.variable(0.0), code.variable(0.0)
            with code.count(rates.starts[group], rates.starts[group + 1]) as link:
                weight, channel, steepest = rates.weights[link], rates.channels[link], code.variable(0.0)
                for i, amount in changes_of(code, self.process, channel):  # the greatest share of a pool that it moves
                    steepest.set(code.maximum(abs(amount) * self.shares[i], steepest))
                leaps = code.select(steepest * FEWEST_LEAVING > self.tolerance, 0.0, 1.0)
                for i, amount in changes_of(code, self.process, channel):
                    flux = rate * weight * amount
                    self.gains[i] = self.gains[i] + code.maximum(flux, 0.0)
                    self.losses[i] = self.losses[i] - code.minimum(flux, 0.0)
                    self.drift[i] = self.drift[i] + leaps * flux
                least.set(code.maximum(weight * steepest, least), where=leaps > 0)
                critical.set(critical + (1.0 - leaps) * weight)
                leaping.set(leaping + leaps * weight)
                self.critical[link], self.leaping[link] = critical, leaping
            self.room[group] = self.tolerance / least
            total.set(total + rate * leaping)
        return total.get()

    def _turnover(self, i: Operand) -> Value:
        """How many may be expected to enter or to leave a pool in one leap."""
        return self.code.maximum(self.tolerance * self.runs.state[i], FEWEST_LEAVING)

    def _select_tau(self) -> Value:
        code, longest = self.code, self.code.variable(math.inf)
        for i in code.each(range(self.process.pools)):
            flux = self.influential[i] * code.maximum(self.gains[i], self.losses[i])
            longest.set(code.minimum(self._turnover(i) / abs(flux), longest))
        return longest.get()

    def _look_ahead(self, t: Value, end: Value, leaping_rate: Value) -> Value:
        """Evaluate the rates at the leap's middle, and return whether it fits as in `TauLeap`."""
        code, runs, rates, length = self.code, self.runs, self.rates, end - t
        # Where a fraction of a person more would make a rate invalid, a leap in which hardly anything happens must fit.
        half = code.select(leaping_rate * length < _FEWEST_DRIFTING, 0.0, length * 0.5)
        for i in code.each(self.states):
            self.middle[i] = runs.state[i] + self.drift[i] * half
            self.trial[i] = runs.state[i] + self.drift[i] * length
        runs.set_window(t, end)
        rates.evaluate(t + length * 0.5, self.middle)
        fits = code.variable(code.truth(True))
        if runs.state_events:
            is_near = self._may_meet_rule() & (leaping_rate * length >= 1.0)
            fits.set(~is_near & (rates.values[len(self.groups)].equals(0) | (not runs.time_dependent)))
        for group in rates.every_group():
            rate, change = rates.values[group], rates.values[group] - self.latest[group]
            variation = 2.0 * abs(change) + self.spans[group] if runs.time_dependent else 2.0 * abs(change)
            fits.set(fits & self._is_steady(variation, self.latest[group], length * rates.group_weights[group]))
            self.tilts[group] = code.select(rate > 0, code.maximum(change / rate, -1.0), 0.0)
            self.overcounted[group] = 0.0
            self._take_rate(group, length)
        return fits.get()

    def _take_rate(self, group: Operand, length: Value) -> None:
        """Make the group's value its `latest` rate, and its leaf a bound on its critical firings in a whole leap."""
        rates = self.rates
        self.latest[group] = rate = self.code.select(
            self.rates.is_valid(group), self.code.maximum(rates.values[group], 0), 0
        )
        rates.tree.leaves[group] = rate * rates.share(group, self.critical) * (1.0 + abs(self.tilts[group])) * length

    def _elapsed(self, group: Operand) -> Value:
        """The integral of the group's tilt up to `theta`."""
        return self.theta * (1.0 + self.tilts[group] * (self.theta - 1.0))

    def _fire_critical(self, t: Value, length: Value) -> None:
        """Simulate the critical channels into `trial`, until `theta` is 1 or the leap is `stopped`."""
        code, runs, rates = self.code, self.runs, self.rates
        for i in code.each(self.states):
            self.trial[i] = self.highs[i] = runs.state[i]
            self.high_times[i] = t
            self.critical_ups[i] = self.leaping_ups[i] = self.leapt[i] = 0.0
        self.theta.set(0.0)
        self.stopped.set(code.truth(False))
        proposals = code.variable(code.integer(0))
        with code.loop() as only_while:
            only_while(~self.stopped & (proposals < 16 * len(self.states)))  # so that a run can be cancelled
            proposals.set(proposals + 1)
            self.theta.set(code.minimum(self.theta + runs.random.exponential() / abs(rates.tree.total), 1.0))
            only_while(self.theta < 1.0)
            group = rates.tree.draw(runs.random.uniform())
            tilt = self.tilts[group]
            with code.when(runs.random.uniform() * (1.0 + abs(tilt)) < 1.0 + tilt * (2.0 * self.theta - 1.0)):
                self._fire(rates.draw_channel(group, self.critical, runs.random.uniform()), t, length)

    def _fire(self, channel: Value, t: Value, length: Value) -> None:
        """Fire one critical channel at `theta`."""
        code, runs, rates, watched = self.code, self.runs, self.rates, self.process.watched
        for i, amount in changes_of(code, self.process, channel):
            self.trial[i], self.middle[i] = self.trial[i] + amount, self.middle[i] + amount
            self.critical_ups[i] = self.critical_ups[i] + code.maximum(amount, 0.0)
            self._stop_if(self.influential[i] * abs(self.trial[i] - runs.state[i]) > _MOST_STRAY * self._turnover(i))
        self._stop_if((self.trial[watched] > 0) ^ (runs.state[watched] > 0))  # the time of extinction is exact
        for place in rates.after(channel, t + length * 0.5, self.middle):
            with code.when(code.integer(len(self.groups)) > place):
                before = self.latest[place]
                self._take_rate(place, length)
                change = self.latest[place] - before
                self.overcounted[place] = self.overcounted[place] + change * self._elapsed(place)
                self._stop_if(~self.rates.is_valid(place) | (self.latest[place] * length > 2.0 * self.room[place]))
                if runs.time_dependent:
                    weight = length * rates.group_weights[place]
                    self._stop_if(~self._is_steady(0.5 * self.spans[place], self.latest[place], weight))
        self._stop_if(~rates.values[len(self.groups)].equals(0))
        for i, _ in changes_of(code, self.process, channel):
            with code.when(~self.stopped & (self.trial[i] > self.highs[i])):
                self.highs[i], self.high_times[i] = self.trial[i], t + self.theta * length

    def _stop_if(self, test: Value) -> None:
        self.stopped.set(self.stopped | test)

    def _fire_leaping(self, length: Value) -> Value:
        """Add the firings of the other channels up to `theta` to `trial`, and return their number."""
        code, rates, random, events = self.code, self.rates, self.runs.random, self.code.variable(0.0)
        for group in code.each(self.groups):
            integral = (self.latest[group] * self._elapsed(group) - self.overcounted[group]) * length
            first, stop, mean = (
                rates.starts[group],
                rates.starts[group + 1],
                integral * rates.share(group, self.leaping),
            )
            is_few = mean < _MOST_SHARED_OUT * (stop - first - 1).convert("sitofp", DOUBLE)
            with code.when(is_few):
                events.set(events + (count := random.poisson(mean)))
                with code.count(0, count.truncated()):
                    self._add(rates.draw_channel(group, self.leaping, random.uniform()), 1.0)
            with code.when(~is_few & (mean > 0)):
                before = code.variable(0.0)
                with code.count(first, stop) as link:
                    events.set(events + (count := random.poisson(integral * (self.leaping[link] - before))))
                    self._add(rates.channels[link], count)
                    before.set(self.leaping[link])
        return events.get()

    def _add(self, channel: Value, times: Operand) -> None:
        for i, amount in changes_of(self.code, self.process, channel):
            self.trial[i], self.leapt[i] = self.trial[i] + amount * times, self.leapt[i] + abs(amount) * times
            self.leaping_ups[i] = self.leaping_ups[i] + self.code.maximum(amount, 0.0) * times

    def _draw_peaks(self, t: Value) -> None:
        """Where leaping channels moved a state, make `highs` the top of a Brownian bridge with as many steps.

        One draw serves all states, so that a total agrees with a part that is all of it. A state that a trigger reads
        gets none, lest its peak pass a threshold that the trigger never saw.
        """
        code, runs, system = self.code, self.runs, self.process.system
        tested, draw = set(system.event_variables), runs.random.exponential()
        is_free = code.table([state.name not in tested for state in system.states])
        for i in code.each(self.states):
            with code.when(self.leapt[i] > 0):
                ups, rise = self.critical_ups[i] + self.leaping_ups[i], self.trial[i] - runs.state[i]
                steps = 2.0 * ups - rise + 1.0  # with one more, the bridge is close to a short walk too
                top = ((rise + sqrt(rise * rise + 2.0 * steps * draw)) * 0.5).floor()
                high = code.minimum(runs.state[i] + code.minimum(top, ups), self.highs[i] + self.leaping_ups[i])
                self.highs[i] = code.select(high > self.trial[i], high * is_free[i], 0.0)
                self.high_times[i] = t + (self.arrival - t) * top / (2.0 * top - rise)

    def reset(self, where: Value) -> None:
        self.arrival.set(0.0)
        self.accepted.set(self.code.truth(False))

    def accept(self) -> None:
        with self.code.when(self.accepted):
            super().accept()
            for i in self.code.each(self.states):
                self.runs.offer_peak(i, self.highs[i], self.high_times[i])
