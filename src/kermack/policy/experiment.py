"""Experiments: the outcomes of scenarios for many sets of values, which decisions and sensitivities are built on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kermack.analysis.r0.over_sweep import r0_by_run
from kermack.arrays import Floats
from kermack.errors import ComputationError, InputError, KermackError
from kermack.model import Model
from kermack.policy.assumptions import Assumption, negative_draw_warnings
from kermack.policy.cost_effectiveness import checked_worth, measures
from kermack.policy.postponement import LATE, PUT_OFF, postpones_cases
from kermack.policy.scenarios import Arm, Scenario, Scenarios, arms, initial_state_warnings
from kermack.simulation import Settings, by_structure
from kermack.simulation.failures import UNRESOLVED, VANISHED, trough
from kermack.simulation.outcome_runner import BatchStatistics, OutcomeRunner, Trouble
from kermack.simulation.outcomes import Outcome, read_condition, read_outcome
from kermack.simulation.settings import DEFAULT_RTOL, horizon, positive
from kermack.simulation.sweeps import EMPTIED, Execution, first_failure
from kermack.simulation.threads import slices

Columns = Mapping[str, Floats]

_NUMBERS_AT_ONCE = 2**20
_TROUBLES = {
    Trouble.STOPPED: EMPTIED,
    Trouble.STILL_RISING: "the peak is at the very end, so a later `until` may find a higher one.",
    Trouble.VANISHED: VANISHED,
    Trouble.UNRESOLVED: UNRESOLVED,
    Trouble.POSTPONED: f"a scenario ends with more infected than the base and is catching up: {PUT_OFF}",
}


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

    def condition(self, where: str | Sequence[str]) -> Outcome:
        """The condition written as `where`, or the conjunction of several."""
        return read_condition(where, self.model, self.base.model if self.base else None)

    def built_in(self, name: str) -> Outcome:
        """The built-in outcome `name`, even if the model has a name of its own like it."""
        return replace(self.outcome(f"{name}()"), text=name)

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
        self.statistics = list(dict.fromkeys(one for outcome in outcomes for one in outcome.statistics.values()))
        self._structural = {name for one in setup.arms for name in one.model.structural_parameters}
        self._runners: dict[tuple[int, tuple[Any, ...]], OutcomeRunner] = {}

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
            found = [self._read(i, structure, plain, threads) for i in range(len(self.free))]
            for one in found:
                trouble[among] |= np.asarray(one.trouble, np.int8)
            for i, own in enumerate(found[-len(self.setup.scenarios) :]):
                if found[0].late and own.late:
                    trouble[among] |= np.int8(Trouble.POSTPONED) * postpones_cases(
                        found[0].late, own.late, 10 * self.rtol
                    )
                for j, value in enumerate(self._outcomes(found[0], own)):
                    values[i, j, among] = value
        return values, trouble

    def _read(
        self, position: int, structure: Mapping[str, float], plain: Columns, threads: int | None
    ) -> BatchStatistics:
        """The statistics of the arm at `position`, R0 among them."""
        runner, varied = self._runner(position, structure), self.given(position, plain)
        found = runner.read(varied, Execution(threads))
        found.values.update({one: r0_by_run(runner.model, varied) for one in runner.statistics if one.kind == "R0"})
        return found

    def _runner(self, position: int, structure: Mapping[str, float]) -> OutcomeRunner:
        """The runner of the arm at `position`, with its structural parameters set. It is cached."""
        own = self.given(position, structure)
        if (key := (position, tuple(own.items()))) not in self._runners:
            model, is_base = self.setup.arms[position].model, self.setup.base is not None and position == 0
            model = model.set(own) if own else model
            statistics = [one for one in self.statistics if one.kind == "measure" or one.in_base == is_base]
            late = LATE if any(one.kind == "measure" or one.in_base for one in self.statistics) else 1.0
            self._runners[key] = OutcomeRunner(model, statistics, self.setup.until, Settings(rtol=self.rtol), late)
        return self._runners[key]

    def _outcomes(self, base: BatchStatistics, own: BatchStatistics) -> list[Any]:
        """Each outcome by run, from the statistics of the base and of one scenario; NaN where it has no value."""
        found = base.values | own.values
        if base.totals and own.totals and (wanted := [one for one in self.statistics if one.kind == "measure"]):
            with np.errstate(all="ignore"):
                between = measures(base.totals, own.totals, self.setup.worth, 10 * self.rtol)
            found |= {one: getattr(between, one.name) for one in wanted}
        return [outcome.evaluate(found) for outcome in self.outcomes]

    def warnings(self, results: Results, varied: Sequence[Assumption] = ()) -> list[str]:
        """The warnings about `results`, drawn from `varied`. If every run failed, the first run's error is raised."""
        runs, failed = len(results.trouble), (results.trouble & int(Trouble.FAILED)) > 0
        warnings = [text for outcome in self.outcomes for text in outcome.warnings]
        is_varied_apart = any(free != self.free[0] for free in self.free)
        warnings += initial_state_warnings(self.setup.arms, may_be_alike=is_varied_apart)
        if failed.any():
            values = {name: float(column[failed.argmax()]) for name, column in results.varied.items()}
            error = self._error_at(values)
            if failed.all():
                error = error or ComputationError("the solver gave up")
                raise type(error)(f"every run failed. {first_failure(values, error)}", error.place)
            first = first_failure(values, error)
            warnings.append(f"{failed.sum():,} of {runs:,} runs failed, and are left out. {first}.")
        if any(one.kind == "R0" for one in self.statistics):
            warnings += self._large_r0({name: float(x[failed.argmin()]) for name, x in results.varied.items()})
        for kind, words in {Trouble.DIPPED: trough(self.setup.model), **_TROUBLES}.items():
            if count := np.count_nonzero(results.trouble & int(kind)):
                warnings.append(f"In {count:,} of {runs:,} runs {words}" if runs > 1 else f"At the answer, {words}")
        return [*dict.fromkeys(warnings), *negative_draw_warnings(self.setup.model, varied, results.varied)]

    def _large_r0(self, values: Mapping[str, float]) -> list[str]:
        """The warning, if it is due, that the first arm's R0 at these values comes of a missing denominator."""
        from kermack.analysis.r0.mass_action import large_r0_warning  # slow to import, and most outcomes do without

        model = self.setup.arms[0].model.set(self.given(0, values))
        return list(filter(None, [large_r0_warning(model, r0_by_run(model, {})[0])]))

    def _error_at(self, values: Mapping[str, float]) -> KermackError | None:
        structure = {name: value for name, value in values.items() if name in self._structural}
        plain = {name: value for name, value in values.items() if name not in structure}
        errors = (self._runner(i, structure).runner.error_at(self.given(i, plain)) for i in range(len(self.free)))
        return next(filter(None, errors), None)
