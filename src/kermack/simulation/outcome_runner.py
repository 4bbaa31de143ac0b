"""The statistics that outcomes read, for many sets of values: from runs made for them, or from a finished sweep."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntFlag
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kermack.arrays import Floats, Mask
from kermack.errors import InputError
from kermack.expressions import ZERO, Expr, Name, add, evaluate, substitute
from kermack.model import Flow, Model, start_name, transformed
from kermack.simulation.accounts import CASES, INFECTED, Accounts, Totals, time_varying_names
from kermack.simulation.outcomes import OF_THE_PEAK, PEAKS, Statistic, as_sum
from kermack.simulation.runner import Runner, by_structure
from kermack.simulation.settings import Settings
from kermack.simulation.sweeps import Execution, Sweep, run_batch


class Trouble(IntFlag):
    """The flags that mark what went wrong in a run, or needs a warning."""

    FAILED = 1
    STOPPED = 2
    DIPPED = 4
    STILL_RISING = 8  # a peak that was asked for lies at the very end
    VANISHED = 16
    UNRESOLVED = 32
    POSTPONED = 64  # a scenario is catching up with its base


@dataclass(frozen=True)
class BatchStatistics:
    """The statistics, totals and `Trouble` of a batch: arrays by run, or of one entry if one run served all."""

    values: dict[Statistic, Any]
    totals: Totals[Floats] | None
    trouble: Any
    late: tuple[Floats, Floats] | None = None  # the cumulative cases and the infected, by run and time


class OutcomeRunner:
    """A model extended by the totals and counters that give its `statistics` exactly, with its runner.

    R0 and the measures against a base are left to the caller. The extended model has one structure. The
    epidemic is also read at the shares `late` of the horizon, which end with 1.
    """

    def __init__(
        self, model: Model, statistics: Iterable[Statistic], until: float, settings: Settings, late: ArrayLike = 1.0
    ) -> None:
        self.model, self.statistics, self.accounts = model, tuple(statistics), Accounts(model, until)
        self.labels = {one: f"<statistic {i}>" for i, one in enumerate(self.statistics) if one.kind != "R0"}
        self.factors: dict[Statistic, Expr] = {}
        priced = self.accounts.priced
        totals, flows = dict(priced.totals), list(priced.flows)
        for one, label in self.labels.items():
            if one.kind in PEAKS and (found := as_sum(model, one.of)):
                self.factors[one], totals[label] = found
            elif one.kind == "total" and one.is_recorded(model):
                self.labels[one] = one.name
            elif one.kind == "total":
                sums = {name: add(*map(Name, model.totals[name])) for name in one.of.names if name in model.totals}
                flows.append(Flow(None, None, substitute(one.of, sums), label))
        times = until * np.append(0.0, late)
        self.runner = Runner(transformed(priced, totals=totals, flows=tuple(flows)), times, settings)

    def read(self, varied: Mapping[str, Floats], execution: Execution) -> BatchStatistics:
        """The statistics for each set of values. The model is run only if some statistic needs a run."""
        values = self.model.values_with(varied)
        found = {one: values[one.name] for one in self.labels if one.kind == "constant"}
        if len(found) == len(self.labels):
            return BatchStatistics(found, None, 0)

        has_late = len(self.runner.times) > 2
        batch = run_batch(self.runner, self._influential(varied, values), execution, last_row=not has_late)
        column, end = batch.columns, self.accounts.until

        def count(name: str) -> Floats:
            return batch.rows[:, :, column[name]].sum(axis=1)

        with np.errstate(all="ignore"):
            peak, peak_time = batch.peaks[:, column[INFECTED]], batch.peak_times[:, column[INFECTED]]
            totals = self.accounts.totals(count, peak, peak_time, values)
        rising = np.zeros(len(batch.status), bool)
        for one, label in self.labels.items():
            if one.kind in PEAKS:
                factor, times = evaluate(self.factors[one], values), batch.peak_times[:, column[label]]
                value = factor * batch.peaks[:, column[label]] if one.kind == "peak" else times
                found[one], rising = np.where(factor >= 0, value, np.nan), rising | (times >= end)
            elif one.kind == "final":
                found[one] = batch.evaluate(one.of)[:, -1]
            elif one.kind == "total":
                found[one] = count(label)
            elif one.kind == "infections":
                found[one] = batch.infections
            elif one.kind == "run":
                found[one] = getattr(totals, one.name)
            if one.kind in ("run", "measure") and one.name in OF_THE_PEAK:
                rising |= totals.peak_time >= end
        troubles = (batch.failed, batch.stopped, batch.dipped, rising, batch.vanished, batch.unresolved)
        trouble = sum(int(kind) * had for kind, had in zip(Trouble, troubles, strict=False))
        if not (has_late and CASES in column):
            return BatchStatistics(found, totals, trouble)
        cases = np.reshape(totals.first_cases, (-1, 1)) + batch[CASES].cumsum(axis=1)
        return BatchStatistics(found, totals, trouble, late=(cases[:, 1:], batch[INFECTED][:, 1:]))

    def _influential(self, varied: Mapping[str, Floats], values: Mapping[str, Any]) -> Mapping[str, Floats]:
        """`varied`, or nothing if one run serves all: when only prices vary, or the dates of an empty campaign."""
        model = self.runner.model
        changing = time_varying_names(model)
        zeros = {name: ZERO for name, x in values.items() if name not in changing and np.ndim(x) == 0 and x == 0}
        exprs = (*model.expressions(), *(one.of for one in self.labels if one.kind == "final"))
        read = set().union(*(substitute(expr, zeros).names for expr in exprs))
        is_within = all(np.all((c.low <= values[n]) & (values[n] <= c.high)) for n, c in model.constants.items())
        influential = model.ancestors([*read, *map(start_name, model.compartments)])
        return {} if is_within and influential.isdisjoint(varied) else varied


def read_sweep(
    sweep: Sweep, statistics: Sequence[Statistic], execution: Execution
) -> tuple[dict[Statistic, Floats], Mask]:
    """The statistics in each run of a sweep, and whether a peak among them lies at the very end.

    A sweep's outcome is chosen after its runs. For what they did not record, such as the peak of a sum, they are made
    again with the same settings.
    """
    model, until, rising = sweep.model, float(sweep.time[-1]), np.zeros(len(sweep), bool)
    found, missing = {}, {one: np.empty(len(sweep)) for one in statistics if not one.is_recorded(model)}
    for one in (one for one in statistics if one not in missing):
        if one.kind in PEAKS:
            peak = sweep.peak[one.name]
            found[one], rising = peak.value if one.kind == "peak" else peak.time, rising | (peak.time >= until)
        else:
            found[one] = sweep.infections if one.kind == "infections" else getattr(sweep, one.kind)[one.name]
    for fixed, rest, runs in by_structure(sweep.varied, model.structural_parameters) if missing else ():
        if sweep._settings is None:
            cause = "this outcome needs the runs again, and a sweep pickled by release 0.1.0 does not name its solver"
            raise InputError(cause, cure="Make the sweep again.")
        runner = OutcomeRunner(model.set(fixed) if fixed else model, missing, until, sweep._settings)
        part = runner.read(rest, execution)
        rising[runs] |= (part.trouble & int(Trouble.STILL_RISING)) > 0
        for one, values in part.values.items():
            missing[one][runs] = values
    return found | missing, rising
