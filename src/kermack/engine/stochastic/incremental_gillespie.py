"""Gillespie's direct method for a large process, in which an event updates only the rates that it changes.

Rates that vary in time are thinned from their bounds over a window, which holds many events.
"""

import math

from kermack.engine.codegen.builder import DOUBLE, Operand, Value
from kermack.engine.stochastic.gillespie import is_an_instant, release_due
from kermack.engine.stochastic.process import NEGLIGIBLE
from kermack.engine.stochastic.propensities import Propensities
from kermack.engine.stochastic.runs import LaneRuns, Step
from kermack.engine.stochastic.well_mixed import WellMixed, add_changes, changes_of
from kermack.expressions import call, negate


class IncrementalGillespie(Step):
    """The exact method for one lane, with the interface of `Gillespie`.

    It is `stale` when everything must be evaluated again, and `unseen` when any state may be at a new peak.
    """

    def __init__(self, runs: LaneRuns, population: WellMixed) -> None:
        self.code = code = runs.code
        self.runs, self.population = runs, population
        # A rate that turns negative draws proposals too, and so is found out.
        sizes = [high if low == high else call("max", high, negate(low)) for low, high in runs.rate_ranges]
        self.rates = Propensities(runs, [*sizes, runs.triggers])
        self.arrival, self.choice, self.closes, self.refused = (code.variable(0.0) for _ in range(4))
        self.stale, self.unseen, self.valid = (code.variable(code.truth(True)) for _ in range(3))
        self.fired = code.variable(code.integer(-1))

    @property
    def _triggered(self) -> Value:
        return ~self.rates.values[len(self.rates.groups)].equals(0)

    def may_be_due(self) -> Value:
        return self.stale | self._triggered

    def forget(self) -> None:
        self.stale.set(self.code.truth(True))
        self.unseen.set(self.code.truth(True))

    def _set_leaf(self, group: Operand) -> None:
        rate = self.rates.values[group] * self.rates.group_weights[group]
        self.valid.set(self.valid & ~(rate < NEGLIGIBLE))
        self.rates.tree.leaves[group] = self.code.maximum(0.0, rate)  # NaN is kept

    def propose(self, stop: Value | None) -> tuple[Value, Value]:
        """Draw the next reaction and its time, as `Gillespie.propose` does."""
        code, runs, rates, t = self.code, self.runs, self.rates, self.runs.t.get()
        with code.when(self.stale, likely=False):
            self._evaluate_all(t)
        usable, end = rates.tree.total < math.inf, code.real(math.inf) if stop is None else stop
        if runs.time_dependent:
            instant, end = is_an_instant(runs.window.get(), t), code.minimum(self.closes, end)
            usable = usable & (~self._triggered | instant)
        self.valid.set(self.valid & (usable | ~instant if runs.time_dependent else usable))
        proposal = t + runs.random.exponential() / abs(rates.tree.total)
        self.arrival.set(code.select(usable & self.valid, code.minimum(proposal, end), t))
        self.choice.set(-1.0)
        with code.when(usable & self.valid & (proposal < end)):
            group = rates.tree.draw(runs.random.uniform())
            channel = rates.draw_channel(group, rates.weight_sums, runs.random.uniform())
            happens = self._thin(group) if runs.time_dependent else code.truth(True)
            self.choice.set(channel.convert("sitofp", DOUBLE), where=happens)
        if runs.time_dependent:
            # A window is too long once its refusals have cost as much as opening another.
            is_loose = ~usable | (self.refused > 8 + len(rates.groups) / 16)
            has_passed = self.arrival >= self.closes
            runs.window.set(runs.window * code.select(has_passed, 2.0, code.select(is_loose & ~instant, 0.5, 1.0)))
            self.stale.set(is_loose | has_passed)
        release_due(runs, self.population, self.arrival, self.choice)
        return self.arrival.get(), self.valid.get()

    def _evaluate_all(self, t: Value) -> None:
        code, runs, rates = self.code, self.runs, self.rates
        self.stale.set(code.truth(False))
        self.valid.set(code.truth(True))
        if runs.time_dependent:
            self.closes.set(t + runs.window)
            self.refused.set(0.0)
            runs.set_window(t, self.closes)
            runs.call(runs.functions.array_function("rates", runs.rates), t, rates.values)
            for group in code.each(rates.groups):
                self.valid.set(self.valid & rates.is_valid(group))
        rates.evaluate(t, runs.state)
        for group in rates.every_group():
            self._set_leaf(group)

    def _thin(self, group: Value) -> Value:
        """Whether the group's proposal is taken, by its true rate at `arrival`."""
        runs = self.runs
        rate = runs.call(runs.functions.indexed_function("rate", runs.rates), self.arrival, group)
        self.valid.set(self.valid & self.rates.is_valid(group, rate))
        happens = runs.random.uniform() * self.rates.values[group] < rate
        self.refused.set(self.refused + 1.0, where=~happens)
        return happens

    def observe(self, has_instants: bool) -> None:
        """Record the peaks of the states that have changed."""
        code, runs = self.code, self.runs
        lasts = self.arrival > runs.t if has_instants else code.truth(True)
        with code.when(self.unseen, likely=False):
            runs.observe(self.arrival.get(), has_instants)
        with code.when(lasts & (self.fired >= 0)):
            for i, _ in changes_of(code, runs.process, self.fired):
                runs.offer_peak(i, runs.state[i], runs.t)
        runs.observe_watched(self.arrival.get())
        self.unseen.set(~lasts)

    def reset(self, where: Value) -> None:
        self.choice.set(-1.0)
        self.arrival.set(0.0)
        self.forget()

    def accept(self) -> None:
        """Fire the proposed reaction."""
        code, runs = self.code, self.runs
        self.fired.set(self.choice.truncated())
        with code.when(self.fired >= 0):
            add_changes(runs.process, self.fired.get(), 1.0, runs.state)
            for place in self.rates.after(self.fired.get(), runs.t.get(), runs.state):
                with code.when(code.integer(len(self.rates.groups)) > place):
                    self._set_leaf(place)
