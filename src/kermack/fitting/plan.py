"""Running a model in the engine's lanes and reading observations from its rows, with as little else as can be."""

import math
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.engine.ode.solver import LANES, Flag, RawSolution
from kermack.engine.system import SolverOption
from kermack.expressions import Expr, Name, derivative, evaluate, substitute
from kermack.formats.data.series import Series
from kermack.model import Model
from kermack.model.transforms.sensitivities import sensitivity_name, with_sensitivities
from kermack.simulation import Settings
from kermack.simulation.lowering import lower
from kermack.simulation.solver_options import Job
from kermack.simulation.threads import on_threads, thread_count

_VALUES_AT_ONCE = 4_000_000
_LANES_AT_ONCE = 4096
_QUICK_WORK = 400_000  # steps times states; longer runs go to other threads, where Ctrl-C can reach them


class Schedule:
    """`times` as the engine takes them. For each series, the last row of each period, and its first if that differs."""

    def __init__(self, series: Sequence[Series]) -> None:
        edges = {0.0, math.inf}
        for one in series:
            edges.update(one.end.tolist(), one.begin.tolist() if one.counted else ())
        self.times = np.array(sorted(edges if len(edges) > 2 else {*edges, 1e-9}))
        self.rows: list[tuple[Any, Any]] = []
        for one in series:
            last = self.times.searchsorted(one.end)
            first = self.times.searchsorted(one.begin) + 1 if one.counted else last
            self.rows.append((None if first is last or (first == last).all() else first, last))


class Plan:
    """How to run one structure and read expressions from it. It holds no values, so that it can be kept."""

    def __init__(
        self, model: Model, names: tuple[str, ...], exprs: tuple[Expr, ...], sloped: bool, rtol: float
    ) -> None:
        whole = with_sensitivities(model, names, set().union(*(expr.names for expr in exprs))) if sloped else model
        self.fed = (*names, *(sensitivity_name(name, name) for name in names if sloped))
        self.lowered = lowered = lower(whole, self.fed)
        self.job = Job(whole, lowered, Settings(rtol=rtol))
        self.added = {name: 0.0 for name in whole.constants if name not in model.constants}
        self.following: dict[str, Expr] = {}
        self.bounds = []
        moving = set(self.fed)
        for name in whole.values:
            constant = whole.constants[name]
            if name not in moving and not moving.isdisjoint(constant.value.names):
                moving.add(name)
                self.following[name] = constant.value
                is_count = name not in whole.parameters and name.removesuffix("(0)") not in whole.signed
                low = max(constant.low, 0.0) if is_count else constant.low
                self.bounds += [(name, low, constant.high)] if low > -math.inf or constant.high < math.inf else []

        # Most of what a run is given is one of the fed values as it stands, and one product puts all those in place.
        self.placing, self.computed = np.zeros((len(self.fed), len(lowered.given))), []
        self.fixed: list[Expr | None] = []
        for column, expr in enumerate(lowered.given):
            self.fixed.append(expr if moving.isdisjoint(expr.names) else None)
            if isinstance(expr, Name) and expr.name in self.fed:
                self.placing[self.fed.index(expr.name), column] = 1.0
            elif self.fixed[-1] is None:
                self.computed.append((column, expr))

        followers: dict[str, Expr] = {}
        for name, expr in lowered.followers:
            followers[name] = substitute(expr, followers)
        known = {*lowered.columns, *whole.constants}
        self.readings: list[list[Expr]] = []  # for each series, its expression and then the slopes
        for expr in exprs:
            expr = substitute(model.inline(expr), followers)
            by = [
                {n: Name(sensitivity_name(n, p)) for n in expr.names if sensitivity_name(n, p) in known}
                for p in names
                if sloped
            ]
            self.readings.append([expr, *(derivative(expr, slopes) for slopes in by)])
        places = [
            [lowered.columns.get(e.name, -1) if isinstance(e, Name) else -1 for e in row] for row in self.readings
        ]
        self.places = np.array(places)[:, :, None] if min(map(min, places)) >= 0 else None


class Sampler:
    """A plan with one model's values and one schedule."""

    def __init__(self, plan: Plan, model: Model, schedule: Schedule, lone: bool) -> None:
        self.plan, self.schedule, self.lone = plan, schedule, lone
        self.constants = {**model.values, **plan.added}
        self.base = np.array([0.0 if expr is None else evaluate(expr, self.constants) for expr in plan.fixed])
        self.options = plan.job.options.copy()
        width = len(plan.lowered.columns)
        self.most = max(1, min(_LANES_AT_ONCE, _VALUES_AT_ONCE // (width * len(schedule.times))) // LANES) * LANES
        self.picks = None  # where each result stands in a run's rows, if all are there as they are
        if plan.places is not None and all(first is None for first, _ in schedule.rows):
            blocks = [places + last * width for places, (_, last) in zip(plan.places, schedule.rows, strict=True)]
            self.picks = np.concatenate(blocks, axis=1)

    def limit(self, steps: float, may_be_stiff: bool) -> None:
        self.options[SolverOption.MOST_STEPS], self.options[SolverOption.MAY_BE_STIFF] = steps, may_be_stiff
        self.steps, self.may_be_stiff = steps, may_be_stiff

    def __call__(self, fed: Floats) -> Floats:
        """[lane, value or slope, observation], from [lane, fed constant]. NaN for a run that fails."""
        if len(fed) <= self.most:
            return self.part(fed)[0]
        return np.concatenate([self.part(fed[first : first + self.most])[0] for first in range(0, len(fed), self.most)])

    def part(self, fed: Floats) -> tuple[Floats, RawSolution]:
        plan, given = self.plan, fed.dot(self.plan.placing) + self.base
        values = self.constants
        if plan.following or plan.computed or plan.lowered.requirements or self.picks is None:
            values = values | dict(zip(plan.fed, fed.T, strict=True))
            self._complete(given, values)
        outcome = self._run(given)
        if self.picks is not None:
            found = outcome.padded.reshape(len(fed), -1).take(self.picks, axis=1)
        else:
            found = np.concatenate([self._read(outcome.padded, values, i) for i in range(len(plan.readings))], axis=2)
        if np.count_nonzero(status := outcome.report[:, 0]):
            found[status != 0] = math.nan
        return found, outcome

    def _complete(self, given: Floats, values: dict[str, Any]) -> None:
        """Works out what follows from the fed values. A run that is not allowed is given NaN, and ends at once."""
        for name, expr in self.plan.following.items():
            values[name] = evaluate(expr, values)
        for column, expr in self.plan.computed:
            given[:, column] = evaluate(expr, values)
        for name, low, high in self.plan.bounds:
            given[(values[name] < low) | (values[name] > high)] = math.nan
        for needed in self.plan.lowered.requirements:
            given[np.broadcast_to(evaluate(needed.test, values) == 0, len(given))] = math.nan

    def _run(self, given: Floats) -> RawSolution:
        job, times = self.plan.job, self.schedule.times
        outcome, lanes = job.solver.blank(len(given), len(times) - 1), 1 if self.lone and len(given) == 1 else LANES
        is_long = self.may_be_stiff or (self.steps * job.size > _QUICK_WORK and len(given) > 1)
        if not is_long and not job.solver.system.delays:
            job.solver.run(given, times, self.options, outcome, lanes)
            return outcome
        job = copy(job)  # it knows when a run needs a second attempt
        job.options = self.options
        if is_long:
            size = lanes * -(-len(given) // (lanes * (threads := thread_count(None))))
            job.solver.kernel(lanes)

            def work(first: int, cancel: Flag) -> None:
                job.solve(times, given[first : first + size], outcome.part(first, first + size), lanes, cancel)

            on_threads(work, list(range(0, len(given), size)), threads)
        else:
            job.solve(times, given, outcome, lanes, Flag(0))
        return outcome

    def _read(self, rows: Floats, constants: dict[str, Any], series: int) -> Floats:
        columns, readings, (first, last) = (
            self.plan.lowered.columns,
            self.plan.readings[series],
            self.schedule.rows[series],
        )
        values = {"t": self.schedule.times[last]}
        for name in set().union(*(expr.names for expr in readings)) - {"t"}:
            if name not in columns:
                values[name] = np.reshape(constants[name], (-1, 1))
            elif first is None or columns[name] < len(self.plan.lowered.system.levels):
                values[name] = rows[:, last, columns[name]]
            else:  # a period that other rows cut into pieces
                edges = np.column_stack([first, last + 1]).ravel()
                values[name] = np.add.reduceat(rows[:, :, columns[name]], edges, axis=1)[:, ::2]
        result = np.empty((len(rows), len(readings), len(last)))
        for i, expr in enumerate(readings):
            result[:, i] = evaluate(expr, values)
        return result
