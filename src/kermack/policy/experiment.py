"""Experiments: the outcomes of scenarios for many sets of values, which decisions and sensitivities are built on."""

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
from kermack.policy.scenario_runner import ScenarioReadings, ScenarioRunner, Trouble
from kermack.policy.scenarios import Arm, Scenario, Scenarios, arms, unlike_starts
from kermack.simulation import Settings, by_structure
from kermack.simulation.runner import Progress
from kermack.simulation.settings import DEFAULT_RTOL, horizon, positive
from kermack.simulation.threads import slices

Columns = Mapping[str, Floats]

_NUMBERS_AT_ONCE = 2**20
_TROUBLES = {
    Trouble.STOPPED: "a flow or a pulse found its source empty, and was stopped.",
    Trouble.DIPPED: "the infected fall below one person and return. A real outbreak would have ended.",
    Trouble.STILL_RISING: "the peak is at the very end, so a later `until` may find a higher one.",
}


@dataclass(frozen=True)
class Execution:
    """Where the runs are made, on threads or on a Dask cluster, and the callback for their progress."""

    threads: int | None = None
    scheduler: Any = None
    progress: Progress | None = None


@dataclass(frozen=True)
class Setup:
    """The scenarios of an experiment, with their base if they have one, the horizon and the willingness to pay.

    A scenario's own values hold against varied ones.
    """

    model: Model
    base: Arm | None
    scenarios: tuple[Arm, ...]
    until: float
    worth: float

    @property
    def arms(self) -> tuple[Arm, ...]:
        """The base, if there is one, and then the scenarios."""
        return (self.base, *self.scenarios) if self.base else self.scenarios

    @property
    def kinds(self) -> set[str]:
        """The kinds of account, such as `cost` or `qaly`, that any arm keeps."""
        return {account.kind for one in self.arms for account in one.model.economics.accounts}

    @property
    def is_priced(self) -> bool:
        """Whether there are costs and a base, and so a net benefit."""
        return self.base is not None and bool(self.kinds & {"cost", "spending"})

    def outcome(self, text: str) -> Outcome:
        """The outcome written as `text`. It is read against each scenario, so a name that one lacks is an error."""
        first, *_ = (read_outcome(text, one.model, self.base.model if self.base else None) for one in self.scenarios)
        return first

    def built_in(self, name: str) -> Outcome:
        """The built-in outcome `name`, even if the model has a name of its own like it."""
        found = self.outcome(f"{name}()")
        return Outcome(name, found.expr, found.readings)

    def usual_outcome(self) -> Outcome:
        """The default outcome: the net benefit, or else the cases averted, or else the cases."""
        return self.built_in("net_benefit" if self.is_priced else "averted" if self.base else "cases")


def set_up(
    model: Model, base: Scenario | None, scenarios: Scenarios | None, until: float | None, worth: float
) -> Setup:
    """The `Setup` for the arguments of a public function, checked."""
    first, *others = arms(model, base, scenarios)
    end = positive("until", horizon(model, until))
    return Setup(model, first if others else None, tuple(others or [first]), until=end, worth=checked_worth(worth))


@dataclass(frozen=True)
class Results:
    """The values that an experiment varied, the outcomes that it found, and the `Trouble` flags of each run."""

    varied: Columns
    values: Floats  # [scenario, outcome, run]; NaN where a run failed or an outcome does not exist
    trouble: NDArray[np.int8]


class Experiment:
    """Some outcomes of a `Setup`, prepared for varying `names`. `free` lists, by arm, those that it does not fix."""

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
        self._runners: dict[tuple[int, tuple[Any, ...]], ScenarioRunner] = {}

    def run(self, varied: Columns, execution: Execution) -> Results:
        """The outcomes of every scenario for each position in the arrays of `varied`."""
        runs = len(next(iter(varied.values())))
        size = len(self.setup.scenarios), len(self.outcomes), runs
        width = sum(len(one.model.compartments) + len(one.model.economics.accounts) for one in self.setup.arms)
        finished: Iterator[tuple[slice, tuple[Floats, NDArray[np.int8]]]]
        if execution.scheduler is None:
            results = Results(varied, np.empty(size), np.empty(runs, np.int8))
            parts = slices(runs, max(256, _NUMBERS_AT_ONCE // width))
            finished = ((p, self._part({n: x[p] for n, x in varied.items()}, execution.threads)) for p in parts)
        else:
            from kermack.simulation.cluster import map_over_runs, on_disk

            results = Results(varied, on_disk(size), on_disk((runs,), np.int8))
            finished = map_over_runs(execution.scheduler, Experiment._part, self, varied, width)
        done = 0
        for part, (values, trouble) in finished:
            results.values[:, :, part], results.trouble[part] = values, trouble
            if execution.progress:
                execution.progress(done := done + part.stop - part.start, runs)
        return results

    def given(self, position: int, varied: Mapping[str, Any]) -> dict[str, Any]:
        """The values that the arm at `position` takes for the varied ones, without those that it fixes."""
        return self.setup.arms[position].given({name: x for name, x in varied.items() if name in self.free[position]})

    def _part(self, varied: Columns, threads: int | None = 1) -> tuple[Floats, NDArray[np.int8]]:
        """The outcomes and the trouble of one part of a batch. A worker of a cluster runs it on one thread."""
        runs = len(next(iter(varied.values())))
        values, trouble = np.empty((len(self.setup.scenarios), len(self.outcomes), runs)), np.zeros(runs, np.int8)
        for structure, plain, among in by_structure(varied, self._structural):
            found = [self._runner(i, structure).read(self.given(i, plain), threads) for i in range(len(self.free))]
            for one in found:
                trouble[among] |= np.asarray(one.trouble, np.int8)
            for i, own in enumerate(found[-len(self.setup.scenarios) :]):
                for j, value in enumerate(self._outcomes(found[0], own)):
                    values[i, j, among] = value
        return values, trouble

    def _runner(self, position: int, structure: Mapping[str, float]) -> ScenarioRunner:
        """The runner of the arm at `position`, with its structural parameters set. It is cached."""
        own = self.given(position, structure)
        if (key := (position, tuple(own.items()))) not in self._runners:
            model, is_base = self.setup.arms[position].model, self.setup.base is not None and position == 0
            model = model.set(own) if own else model
            readings = [r for r in self.readings if r.kind == "measure" or r.in_base == is_base]
            self._runners[key] = ScenarioRunner(model, readings, self.setup.until, Settings(rtol=self.rtol))
        return self._runners[key]

    def _outcomes(self, base: ScenarioReadings, own: ScenarioReadings) -> Iterator[Any]:
        """Each outcome by run, from the readings of the base and of one scenario; NaN where it has no value."""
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
        """The warnings about `results`. If every run failed, the first run's error is raised instead."""
        runs, failed = len(results.trouble), (results.trouble & int(Trouble.FAILED)) > 0
        warnings = [text for outcome in self.outcomes for text in outcome.cautions]
        warnings += unlike_starts(self.setup.arms, may_be_alike=any(free != self.free[0] for free in self.free))
        if failed.any():
            values = {name: float(column[failed.argmax()]) for name, column in results.varied.items()}
            error = self._error_at(values)
            where = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            if failed.all():
                raised, cause = (type(error), error.cause) if error else (ComputationError, "the solver gave up")
                raise raised(f"every run failed. The first had {where}: {cause}", error.place if error else None)
            warnings.append(
                f"{failed.sum():,} of {runs:,} runs failed, and are left out. The first had {where}"
                + (f": {error.cause}." if error else ".")
            )
        for kind, words in _TROUBLES.items():
            if count := np.count_nonzero(results.trouble & int(kind)):
                warnings.append(f"In {count:,} of {runs:,} runs {words}" if runs > 1 else f"At the answer, {words}")
        return list(dict.fromkeys(warnings))

    def _error_at(self, values: Mapping[str, float]) -> KermackError | None:
        structure = {name: value for name, value in values.items() if name in self._structural}
        plain = {name: value for name, value in values.items() if name not in structure}
        errors = (self._runner(i, structure).runner.error_at(self.given(i, plain)) for i in range(len(self.free)))
        return next(filter(None, errors), None)
