"""Outcomes for many sets of values, on threads or on a cluster. Every decision and sensitivity is built on this."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kermack.arrays import Floats
from kermack.errors import ComputationError, InputError, KermackError
from kermack.expressions import evaluate
from kermack.model import Model
from kermack.policy.cost_effectiveness import checked_worth, measures
from kermack.policy.outcomes import Outcome, Statistic, read_outcome
from kermack.policy.scenario_runner import Gauged, ScenarioRunner, Trouble
from kermack.policy.scenarios import Arm, Scenario, Scenarios, arms, unlike_starts
from kermack.simulation import Settings, by_structure
from kermack.simulation.runner import Progress
from kermack.simulation.settings import DEFAULT_RTOL, horizon, positive

Columns = Mapping[str, Floats]

_NUMBERS_AT_ONCE = 2**20
_TROUBLES = {
    Trouble.STOPPED: "a flow or a pulse found its source empty, and was stopped.",
    Trouble.DIPPED: "the infected fall below one person and return. A real outbreak would have ended.",
    Trouble.STILL_RISING: "the peak is at the very end, so a later `until` may find a higher one.",
}


@dataclass(frozen=True)
class Execution:
    """Where the runs are made, and who is told of their progress."""

    threads: int | None = None
    scheduler: Any = None
    progress: Progress | None = None


@dataclass(frozen=True)
class Setup:
    """The scenarios, and their base if they have one. A scenario's own values hold against varied ones."""

    model: Model
    base: Arm | None
    scenarios: tuple[Arm, ...]
    until: float
    worth: float

    @property
    def arms(self) -> tuple[Arm, ...]:
        return (self.base, *self.scenarios) if self.base else self.scenarios

    @property
    def kinds(self) -> set[str]:
        """Of the accounts."""
        return {account.kind for one in self.arms for account in one.model.economics.accounts}

    @property
    def is_priced(self) -> bool:
        return self.base is not None and bool(self.kinds & {"cost", "spending"})

    def outcome(self, text: str) -> Outcome:
        """Read against each scenario, so that a name which one of them lacks is an error."""
        first, *_ = (read_outcome(text, one.model, self.base.model if self.base else None) for one in self.scenarios)
        return first

    def built_in(self, name: str) -> Outcome:
        """One of Kermack's own, even if the model uses its name."""
        found = self.outcome(f"{name}()")
        return Outcome(name, found.expr, found.readings)

    def usual_outcome(self) -> Outcome:
        return self.built_in("net_benefit" if self.is_priced else "averted" if self.base else "cases")


def set_up(
    model: Model, base: Scenario | None, scenarios: Scenarios | None, until: float | None, worth: float
) -> Setup:
    first, *others = arms(model, base, scenarios)
    end = positive("until", horizon(model, until))
    return Setup(model, first if others else None, tuple(others or [first]), end, checked_worth(worth))


@dataclass(frozen=True)
class Results:
    varied: Columns
    values: Floats  # [scenario, outcome, run]; NaN where a run failed or an outcome does not exist
    trouble: NDArray[np.int8]


class Experiment:
    def __init__(
        self, setup: Setup, outcomes: Sequence[Outcome], names: Sequence[str], rtol: float = DEFAULT_RTOL
    ) -> None:
        self.setup, self.outcomes, self.rtol = setup, tuple(outcomes), rtol
        self.free = [[name for name in names if not one.fixes(name)] for one in setup.arms]
        for name in names:
            if not any(name in free for free in self.free):
                raise InputError(f"varying `{name}` changes nothing, since every scenario has its own value for it")
        self.readings = list(dict.fromkeys(r for outcome in outcomes for r in outcome.readings.values()))
        self._structural = {name for one in setup.arms for name in one.model.structural_parameters}
        self._gauges: dict[tuple[int, tuple[Any, ...]], ScenarioRunner] = {}

    def run(self, varied: Columns, means: Execution) -> Results:
        runs = len(next(iter(varied.values())))
        shape = len(self.setup.scenarios), len(self.outcomes), runs
        if means.scheduler is None:
            results = Results(varied, np.empty(shape), np.empty(runs, np.int8))
            finished = self._here(varied, runs, means.threads)
        else:
            from kermack.simulation.cluster import on_disk

            results = Results(varied, on_disk(shape), on_disk((runs,), np.int8))
            finished = self._on_cluster(varied, runs, means.scheduler)
        done = 0
        for part, (values, trouble) in finished:
            results.values[:, :, part], results.trouble[part] = values, trouble
            if means.progress:
                means.progress(done := done + part.stop - part.start, runs)
        return results

    def given(self, position: int, varied: Mapping[str, Any]) -> dict[str, Any]:
        """What the base or scenario at that position makes of the varied values."""
        return self.setup.arms[position].given({name: x for name, x in varied.items() if name in self.free[position]})

    def _width(self) -> int:
        return sum(len(one.model.compartments) + len(one.model.economics.accounts) for one in self.setup.arms)

    def _here(self, varied: Columns, runs: int, threads: int | None) -> Iterator[tuple[slice, Any]]:
        size = max(256, _NUMBERS_AT_ONCE // self._width())
        firsts = range(0, max(runs - 1, 1), size)
        for part in map(slice, firsts, [*firsts[1:], runs]):
            yield part, self._part((part, {name: x[part] for name, x in varied.items()}), threads)

    def _on_cluster(self, varied: Columns, runs: int, scheduler: Any) -> Iterator[tuple[slice, Any]]:
        from kermack.simulation.cluster import connected, cut, map_on_cluster

        with connected(scheduler) as client:
            parts = ((part, {name: x[part] for name, x in varied.items()}) for part in cut(client, runs, self._width()))
            for (part, _), found in map_on_cluster(client, Experiment._part, self, parts):
                yield part, found

    def _part(self, part: tuple[slice, Columns], threads: int | None = 1) -> tuple[Floats, NDArray[np.int8]]:
        varied, runs = part[1], part[0].stop - part[0].start
        values, trouble = np.empty((len(self.setup.scenarios), len(self.outcomes), runs)), np.zeros(runs, np.int8)
        for shape, plain, among in by_structure(varied, self._structural):
            gauged = [self._gauge(i, shape).read(self.given(i, plain), threads) for i in range(len(self.free))]
            for one in gauged:
                trouble[among] |= np.asarray(one.trouble, np.int8)
            for i, own in enumerate(gauged[-len(self.setup.scenarios) :]):
                for j, value in enumerate(self._outcomes(gauged[0], own)):
                    values[i, j, among] = value
        return values, trouble

    def _gauge(self, position: int, shape: Mapping[str, float]) -> ScenarioRunner:
        own = self.given(position, shape)
        if (key := (position, tuple(own.items()))) not in self._gauges:
            model, is_base = self.setup.arms[position].model, self.setup.base is not None and position == 0
            readings = [r for r in self.readings if r.kind == "measure" or r.in_base == is_base]
            self._gauges[key] = ScenarioRunner(
                model.set(own) if own else model, readings, self.setup.until, Settings(rtol=self.rtol)
            )
        return self._gauges[key]

    def _outcomes(self, base: Gauged, own: Gauged) -> Iterator[Any]:
        found: dict[Statistic, Any] = {**base.readings, **own.readings}
        if base.totals and own.totals and (wanted := [r for r in self.readings if r.kind == "measure"]):
            with np.errstate(all="ignore"):
                between = measures(base.totals, own.totals, self.setup.worth, 10 * self.rtol)
            found |= {reading: getattr(between, reading.name) for reading in wanted}
        for outcome in self.outcomes:
            read = {name: found[reading] for name, reading in outcome.readings.items()}
            value = evaluate(outcome.expr, read)
            # A comparison with NaN is false, which is not the same as known to be false.
            is_unknown = np.isnan(sum(read.values(), 0.0)) & ((value == 0) | (not outcome.is_condition))
            yield np.where(is_unknown | np.isinf(value), np.nan, value)

    def cautions(self, results: Results) -> list[str]:
        """Raises if every run failed."""
        runs, failed = len(results.trouble), (results.trouble & int(Trouble.FAILED)) > 0
        told = [text for outcome in self.outcomes for text in outcome.cautions]
        told += unlike_starts(self.setup.arms, may_be_alike=any(free != self.free[0] for free in self.free))
        if failed.any():
            values = {name: float(column[failed.argmax()]) for name, column in results.varied.items()}
            error = self._error_at(values)
            where = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            if failed.all():
                raised, cause = (type(error), error.cause) if error else (ComputationError, "the solver gave up")
                raise raised(f"every run failed. The first had {where}: {cause}", error.place if error else None)
            told.append(
                f"{failed.sum():,} of {runs:,} runs failed, and are left out. The first had {where}"
                + (f": {error.cause}." if error else ".")
            )
        for kind, words in _TROUBLES.items():
            if count := np.count_nonzero(results.trouble & int(kind)):
                told.append(f"In {count:,} of {runs:,} runs {words}" if runs > 1 else f"At the answer, {words}")
        return list(dict.fromkeys(told))

    def _error_at(self, values: Mapping[str, float]) -> KermackError | None:
        shape = {name: value for name, value in values.items() if name in self._structural}
        plain = {name: value for name, value in values.items() if name not in shape}
        errors = (self._gauge(i, shape).runner.error_at(self.given(i, plain)) for i in range(len(self.free)))
        return next(filter(None, errors), None)
