"""Gillespie's direct method. Rates that vary in time are thinned from a bound (Lewis and Shedler 1979)."""

import math

from kermack.engine.codegen.builder import Array, Value
from kermack.engine.stochastic.network import Graph
from kermack.engine.stochastic.process import NEGLIGIBLE, Slot
from kermack.engine.stochastic.runs import LaneRuns
from kermack.engine.stochastic.well_mixed import WellMixed
from kermack.expressions import ZERO, add, call, negate

_EVENTS_IN_WINDOW = 4.0


def is_an_instant(length: Value, t: Value) -> Value:
    return length <= t * 1e-13 + 1e-30


def running_sums(rates: Array, count: int) -> tuple[Value, Value]:
    """Turns the rates into their running sums. Returns the total, and the lanes in which all were sound."""
    code = rates.code
    total, lowest = code.variable(rates[0]), code.variable(rates[0])
    for j in code.each(range(1, count)):
        lowest.set(code.least(rates[j], lowest))
        total.set(total + rates[j])
        rates[j] = total
    return total.get(), (lowest >= NEGLIGIBLE) & (total < math.inf)


def choose(sums: Array, count: int, target: Value) -> Value:
    """The number of the first running sum above the target; `count` if there is none."""
    code = sums.code
    choice = code.variable(0.0)
    for j in code.each(range(count)):
        choice.set(choice + code.select(sums[j] > target, 0.0, 1.0))
    return choice.get()


class Gillespie:
    """`propose` finds what happens next and when, and `take` makes it so."""

    def __init__(self, runs: LaneRuns, people: WellMixed | Graph) -> None:
        self.code, self.runs, self.people = runs.code, runs, people
        self.count, self.sums = len(runs.rates), runs.array(len(runs.rates))
        self.routine = runs.routines.listing("rates", runs.rates)
        self.arrival, self.choice = self.code.variable(0.0), self.code.variable(-1.0)

    def propose(self, stop: Value | None) -> tuple[Value, Value]:
        """Returns the time up to which the present state holds, and the lanes whose rates are sound."""
        code, runs = self.code, self.runs
        wait, dice = runs.slot(Slot.WAIT).get(), runs.slot(Slot.DICE).get()
        runs.slot(Slot.WAIT).set(runs.draws.exponential())
        runs.slot(Slot.DICE).set(runs.draws.uniform())
        if runs.clocked:
            sound = self._thin(wait, dice, stop)
        else:
            total, sound = self._rates(runs.t.get())
            self.arrival.set(runs.t + wait / abs(total))
            self.choice.set(choose(self.sums, self.count, dice * total))
            if stop is not None:  # a wait has no memory, so it may begin afresh after the stop
                self.choice.set(-1.0, where=self.arrival >= stop)
                self.arrival.set(code.least(stop, self.arrival))
            self.arrival.set(runs.t, where=~sound)
        waits = runs.process.waits
        for i in code.each(range(len(waits))):
            leaves = runs.running & (self.choice < 0) & (self.people.due(i) <= self.arrival)
            self.people.release(i, leaves)
            self.choice.set(code.entry([wait.channel for wait in waits], i), where=leaves)
        return self.arrival.get(), sound

    def _rates(self, time: Value) -> tuple[Value, Value]:
        self.runs.call(self.routine, time, self.sums)
        return running_sums(self.sums, self.count)

    def _thin(self, wait: Value, dice: Value, stop: Value | None) -> Value:
        """Events are proposed at a rate that none in the window exceeds, and kept in proportion to the true one."""
        code, runs, t, window = self.code, self.runs, self.runs.t.get(), self.runs.window.get()
        end = t + window if stop is None else code.least(t + window, stop)
        # A rate that turns negative draws proposals too, and so is found out.
        sizes = [call("max", high, negate(low)) for low, high in runs.ranges[: self.count]]
        alarms = [high for _, high in runs.ranges[self.count :]]
        bounds = runs.look_ahead([add(*sizes), add(ZERO, *alarms)], end)
        ceiling, instant = abs(bounds[0]), is_an_instant(window, t)
        usable = (ceiling < math.inf) & (bounds[1].equals(0) | instant)
        proposal = t + wait / ceiling
        proposed = usable & (proposal < end)
        self.arrival.set(code.select(proposed, proposal, code.select(usable, end, t)))
        total, sound = self._rates(self.arrival.get())
        kept = proposed & (dice * ceiling < total)
        self.choice.set(code.select(kept, choose(self.sums, self.count, dice * ceiling), -1.0))

        fitting = code.greatest(window * 0.5, code.least(window * 1.25, _EVENTS_IN_WINDOW / ceiling))
        passed = code.greatest((end - t) * 2.0, window)
        runs.window.set(code.select(kept, fitting, code.select(usable & ~proposed, passed, window * 0.5)))
        runs.window.set(window, where=instant & (runs.window < window))
        return sound & (usable | ~instant)

    def forget(self, where: Value) -> None:
        self.choice.set(-1.0, where=where)
        self.arrival.set(0.0, where=where)

    def take(self) -> None:
        self.runs.t.set(self.arrival)
        self.people.fire(self.choice.get())
