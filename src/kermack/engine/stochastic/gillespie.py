"""Gillespie's direct method. Rates that vary in time are thinned from a bound (Lewis and Shedler 1979)."""

import math

from kermack.engine.codegen.builder import Array, Value, Variable
from kermack.engine.stochastic.network import GraphPopulation
from kermack.engine.stochastic.process import NEGLIGIBLE, Slot
from kermack.engine.stochastic.runs import LaneRuns, Step
from kermack.engine.stochastic.well_mixed import WellMixed
from kermack.expressions import add, call, negate

_EVENTS_IN_WINDOW = 4.0


def is_an_instant(length: Value, t: Value) -> Value:
    """Whether an interval of that length is lost in the rounding of `t`."""
    return length <= t * 1e-13 + 1e-30


def running_sums(rates: Array, count: int) -> tuple[Value, Value]:
    """Turn the rates into their cumulative sums, and return the total and the lanes in which all are valid.

    A rate is valid if it is finite and not negative.
    """
    code = rates.code
    total, lowest = code.variable(rates[0]), code.variable(rates[0])
    for j in code.each(range(1, count)):
        lowest.set(code.minimum(rates[j], lowest))
        total.set(total + rates[j])
        rates[j] = total
    return total.get(), (lowest >= NEGLIGIBLE) & (total < math.inf)


def choose(sums: Array, count: int, target: Value) -> Value:
    """The index of the first cumulative sum above the target; `count` if there is none."""
    code = sums.code
    choice = code.variable(0.0)
    for j in code.each(range(count)):
        choice.set(choice + code.select(sums[j] > target, 0.0, 1.0))
    return choice.get()


def release_due(runs: LaneRuns, population: WellMixed | GraphPopulation, arrival: Value, choice: Variable) -> None:
    """Where no channel is chosen and a fixed delay ends by `arrival`, choose that of the delay."""
    code, waits = runs.code, runs.process.waits
    for i in code.each(range(len(waits))):
        leaves = runs.running & (choice < 0) & (population.due(i) <= arrival)
        population.release(i, leaves)
        choice.set(code.entry([wait.channel for wait in waits], i), where=leaves)


class Gillespie(Step):
    """The exact stochastic simulation algorithm. `propose` draws the next reaction, and `accept` fires it."""

    def __init__(self, runs: LaneRuns, population: WellMixed | GraphPopulation) -> None:
        self.code, self.runs, self.population = runs.code, runs, population
        self.count, self.sums = len(runs.rates), runs.array(len(runs.rates))
        self.function = runs.functions.array_function("rates", runs.rates)
        self.arrival, self.choice = self.code.variable(0.0), self.code.variable(-1.0)

    def propose(self, stop: Value | None) -> tuple[Value, Value]:
        """Draw the next reaction and its time, `arrival`, which is no later than `stop`.

        Returns the time up to which the present state holds, and the lanes whose rates are valid.
        """
        code, runs = self.code, self.runs
        wait, uniform = runs.slot(Slot.EXPONENTIAL).get(), runs.slot(Slot.UNIFORM).get()
        runs.slot(Slot.EXPONENTIAL).set(runs.random.exponential())
        runs.slot(Slot.UNIFORM).set(runs.random.uniform())
        if runs.time_dependent:
            valid = self._thin(wait, uniform, stop)
        else:
            total, valid = self._rates(runs.t.get())
            self.arrival.set(runs.t + wait / abs(total))
            self.choice.set(choose(self.sums, self.count, uniform * total))
            if stop is not None:  # waiting times are memoryless, so one may be redrawn after the breakpoint
                self.choice.set(-1.0, where=self.arrival >= stop)
                self.arrival.set(code.minimum(stop, self.arrival))
            self.arrival.set(runs.t, where=~valid)
        release_due(runs, self.population, self.arrival, self.choice)
        return self.arrival.get(), valid

    def _rates(self, time: Value) -> tuple[Value, Value]:
        self.runs.call(self.function, time, self.sums)
        return running_sums(self.sums, self.count)

    def _thin(self, wait: Value, uniform: Value, stop: Value | None) -> Value:
        """Draw by thinning, and return the lanes whose rates are valid.

        Reactions are proposed at a bound on the total rate over a window of time, and accepted in proportion to the
        true rate. The window adapts to hold a few reactions.
        """
        code, runs, t, window = self.code, self.runs, self.runs.t.get(), self.runs.window.get()
        end = t + window if stop is None else code.minimum(t + window, stop)
        # A rate that turns negative draws proposals too, and so is found out.
        sizes = [call("max", high, negate(low)) for low, high in runs.rate_ranges]
        bounds = runs.look_ahead([add(*sizes), runs.triggers], end)
        bound, instant = abs(bounds[0]), is_an_instant(window, t)
        usable = (bound < math.inf) & (bounds[1].equals(0) | instant)
        proposal = t + wait / bound
        proposed = usable & (proposal < end)
        self.arrival.set(code.select(proposed, proposal, code.select(usable, end, t)))
        total, valid = self._rates(self.arrival.get())
        accepted = proposed & (uniform * bound < total)
        self.choice.set(code.select(accepted, choose(self.sums, self.count, uniform * bound), -1.0))

        fitting = code.maximum(window * 0.5, code.minimum(window * 1.25, _EVENTS_IN_WINDOW / bound))
        passed = code.maximum((end - t) * 2.0, window)
        runs.window.set(code.select(accepted, fitting, code.select(usable & ~proposed, passed, window * 0.5)))
        runs.window.set(window, where=instant & (runs.window < window))
        return valid & (usable | ~instant)

    def reset(self, where: Value) -> None:
        """Drop the proposal in the lanes that have taken up a new run."""
        self.choice.set(-1.0, where=where)
        self.arrival.set(0.0, where=where)

    def accept(self) -> None:
        """Fire the proposed reaction."""
        self.population.fire(self.choice.get())
