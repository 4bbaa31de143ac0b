"""One scenario, prepared to give the statistics that outcomes need for many sets of values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntFlag
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.expressions import ZERO, Expr, Name, add, evaluate, substitute
from kermack.model import Flow, Model, start_name, transformed
from kermack.policy.accounts import INFECTED, Accounts, Totals, changing_names
from kermack.policy.outcomes import Statistic, as_sum
from kermack.simulation import Runner, Settings


class Trouble(IntFlag):
    """The flags that mark what went wrong in a run, or needs a caution."""

    FAILED = 1
    STOPPED = 2
    DIPPED = 4
    STILL_RISING = 8  # a peak that was asked for lies at the very end


@dataclass(frozen=True)
class ScenarioReadings:
    """The statistics, totals and `Trouble` of a scenario: arrays by run, or of one entry if one run served all."""

    readings: dict[Statistic, Any]
    totals: Totals | None
    trouble: Any


class ScenarioRunner:
    """A scenario's model, extended by the totals and counters that give its `readings` exactly, with its runner."""

    def __init__(self, model: Model, readings: Iterable[Statistic], until: float, settings: Settings) -> None:
        self.model, self.readings = model, tuple(dict.fromkeys(readings))
        self.accounts = Accounts(model, until)
        self.labels = {reading: f"<reading {i}>" for i, reading in enumerate(self.readings)}
        self.factors: dict[Statistic, Expr] = {}
        priced = self.accounts.priced
        totals, flows = dict(priced.totals), list(priced.flows)
        for reading, label in self.labels.items():
            if reading.kind in ("peak", "peak_time") and (found := as_sum(model, reading.of)):
                self.factors[reading], totals[label] = found
            elif reading.kind == "total" and isinstance(reading.of, Name) and reading.name in model.flow_names:
                self.labels[reading] = reading.name
            elif reading.kind == "total":
                sums = {name: add(*map(Name, model.totals[name])) for name in reading.of.names if name in model.totals}
                flows.append(Flow(None, None, substitute(reading.of, sums), label))
        self.runner = Runner(transformed(priced, totals=totals, flows=tuple(flows)), np.array([0.0, until]), settings)

    def read(self, varied: Mapping[str, Floats], threads: int | None) -> ScenarioReadings:
        """The readings for each set of values. The model is run only if some reading needs a run."""
        values = self.model.values_with(varied)
        found = {r: values[r.name] for r in self.readings if r.kind == "constant"}
        found |= {r: _r0(self.model, varied) for r in self.readings if r.kind == "R0"}
        if len(found) == len(self.readings):
            return ScenarioReadings(found, None, 0)

        batch = self.runner.many(self._influential(varied, values), threads, last_row=True)
        column, end = batch.columns, self.accounts.until

        def count(name: str) -> Floats:
            return batch.rows[:, 0, column[name]]

        with np.errstate(all="ignore"):
            peak, peak_time = batch.peaks[:, column[INFECTED]], batch.peak_times[:, column[INFECTED]]
            totals = self.accounts.totals(count, peak, peak_time, values)
        rising = np.zeros(len(batch.status), bool)
        for reading, label in self.labels.items():
            if reading.kind in ("peak", "peak_time"):
                factor, times = evaluate(self.factors[reading], values), batch.peak_times[:, column[label]]
                value = factor * batch.peaks[:, column[label]] if reading.kind == "peak" else times
                found[reading], rising = np.where(factor >= 0, value, np.nan), rising | (times >= end)
            elif reading.kind == "final":
                found[reading] = batch.evaluate(reading.of)[:, 0]
            elif reading.kind == "total":
                found[reading] = count(label)
            elif reading.kind == "run":
                found[reading] = getattr(totals, reading.name)
            if reading.kind in ("run", "measure") and reading.name.startswith("peak"):
                rising |= totals.peak_time >= end
        troubles = (batch.failed, batch.stopped, batch.dipped, rising)
        return ScenarioReadings(
            found, totals, sum(int(kind) * had for kind, had in zip(Trouble, troubles, strict=True))
        )

    def _influential(self, varied: Mapping[str, Floats], values: Mapping[str, Any]) -> Mapping[str, Floats]:
        """`varied`, or nothing if one run serves all: when only prices vary, or the dates of an empty campaign."""
        model = self.runner.model
        changing = changing_names(model)
        zeros = {name: ZERO for name, x in values.items() if name not in changing and np.ndim(x) == 0 and x == 0}
        exprs = (*model.expressions(), *(reading.of for reading in self.readings if reading.kind == "final"))
        read = set().union(*(substitute(expr, zeros).names for expr in exprs))
        is_within = all(np.all((c.low <= values[n]) & (values[n] <= c.high)) for n, c in model.constants.items())
        influential = model.ancestors([*read, *map(start_name, model.compartments)])
        return {} if is_within and influential.isdisjoint(varied) else varied


def _r0(model: Model, varied: Mapping[str, Floats]) -> Floats:
    from kermack.analysis.r0.reproduction_number import r0_values

    return r0_values(model, varied)
