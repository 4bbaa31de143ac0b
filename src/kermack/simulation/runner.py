"""The deterministic runner: one run of a model, a batch of runs with other values, and their gradients."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from kermack.arrays import Floats, Indices
from kermack.engine.codegen.calling import LANES, Flag
from kermack.engine.ode.solver import RawSolution
from kermack.engine.system import Report
from kermack.errors import InputError, KermackError
from kermack.expressions import Expr, Values, evaluate
from kermack.model import Model, memoised
from kermack.model.transforms.sensitivities import obstacle
from kermack.simulation.failures import dip_worth_telling, explain, have_vanished
from kermack.simulation.integrator import integrator_of
from kermack.simulation.lowering import Lowered, lower
from kermack.simulation.plan import Plan, formula_key
from kermack.simulation.results import CAUTIONS, INVALID, Batch, blank_arrays
from kermack.simulation.settings import Settings, numbers, require_room
from kermack.simulation.threads import on_threads, thread_count

T = TypeVar("T")
Progress = Callable[[int, int], object]
"""A callback that is given the number of runs done, and the number in all."""

MOST_STRUCTURES = 200
_MOST_IN_A_PART, _NUMBERS_IN_A_PART = 4096, 2**20  # runs; doubles
DEFAULTS, _NEVER = Settings(), np.array([math.inf])


class Runner:
    """A model with its output `times`, which rise from 0, and the settings of its solver."""

    def __init__(self, model: Model, times: Floats, settings: Settings = DEFAULTS) -> None:
        self.model, self.times, self.settings = model, times, settings

    def one(self) -> tuple[Lowered, RawSolution]:
        """One run with the model's own values. A failure is raised, with its cause."""
        lowered = lower(self.model)
        for requirement in lowered.requirements:
            requirement.enforce(self.model.values)
        require_room(1, len(self.times), len(lowered.columns), "Report less often.")
        integrator = integrator_of(self.model, lowered, self.settings)
        solution = integrator.solver.allocate(1, len(self.times))
        integrator.solve_here(np.concatenate((self.times, _NEVER)), lowered.input_row(self.model.values), solution, 1)
        if solution.report.item(0, Report.STATUS):
            raise explain(self.model, lowered, self.settings, solution)
        return lowered, solution

    def many(
        self, varied: Values, threads: int | None = None, last_row: bool = False, progress: Progress | None = None
    ) -> Batch:
        """`BatchRunner.batch`, with one run for each position in the arrays of `varied`."""
        columns, _ = paired(self.model, varied)
        runner = BatchRunner(self.model, tuple(columns), self.times, self.settings)
        return runner.batch(_stacked(columns), threads, last_row, progress)

    def error_at(self, values: Mapping[str, float]) -> KermackError | None:
        """Why a run with these values fails, if it does. A batch only marks its failures."""
        try:
            Runner(self.model.set(values), self.times, self.settings).one()
        except KermackError as error:
            return error
        return None


class Reading(NamedTuple):
    """An expression of the model's names, without delayed terms, at some rows of the output times (counted from 0).

    A named flow stands for its count since the row before; or, with `first`, for its counts from those rows on.
    """

    expr: Expr
    rows: Indices
    first: Indices | None = None


class BatchRunner:
    """Runs of one model, prepared once for the constants in `names` and then called with arrays [run, name].

    A call returns the `readings`, and `batch` returns everything. Constants that depend on the varied ones follow
    them. A run that fails, or has a value out of bounds, is NaN throughout and spoils no other.

    With `gradients`, the readings come with their exact derivatives in each name, by the forward sensitivity
    equations. Where those do not hold, `gradient_obstacle` says why, and asking for them is an `InputError`.

    `trusted` skips the checks on the varied values themselves: the caller vouches that they leave the structure alone
    and keep their bounds but for rounding, as an optimiser's do. Without `scalar_kernel`, a single run uses the
    kernel of `LANES` runs, which is slower but saves compiling another.
    """

    def __init__(
        self,
        model: Model,
        names: tuple[str, ...],
        times: Floats,
        settings: Settings = DEFAULTS,
        readings: Sequence[Reading] = (),
        *,
        gradients: bool = False,
        trusted: bool = False,
        scalar_kernel: bool = True,
    ) -> None:
        self.model, self.names, self.times, self.settings, self.readings = model, names, times, settings, readings
        self.gradients, self.scalar_kernel = gradients, scalar_kernel
        self._is_split = not (trusted or model.structural_parameters.isdisjoint(names))
        if gradients and self._is_split:
            raise InputError(f"exact sensitivities do not hold, because {gradient_obstacle(model, names)}")
        asked = names, tuple([reading.expr for reading in readings]), gradients, trusted
        self._plan = plan = memoised(model, ("plan", asked, formula_key(model)), lambda model: Plan(model, *asked))
        self.lowered, width = plan.lowered, len(plan.lowered.columns)
        self._integrator = integrator_of(model, plan.lowered, settings)
        self._constants = {**model.values, **plan.added}
        self._base, self._padded_times = plan.lowered.input_row(self._constants), np.concatenate((times, _NEVER))
        self._most = _part_size(plan.lowered.system.report_width + len(times) * width)
        self._picks = None  # where each result stands among a run's numbers, if all are there as they are
        if plan.columns is not None and all(reading.first is None for reading in readings):
            pairs = zip(plan.columns.reshape(len(readings), -1, 1), readings, strict=True)
            self._picks = np.concatenate([columns + reading.rows * width for columns, reading in pairs], axis=1)

    def __call__(self, values: Floats, scales: Floats | None = None, threads: int | None = None) -> Floats:
        """The readings end to end: [run, 0, i] is the i-th value, and [run, 1 + j, i] its derivative in `names[j]`.

        `scales` [run, name] multiply the derivatives, which is the chain rule for other coordinates. They also
        set the units in which the solver controls the derivatives' error.
        """
        if self._is_split:
            found = np.empty((len(values), 1, sum(len(reading.rows) for reading in self.readings)))
            for runner, rest, runs in self._by_structure(values):
                found[runs] = runner(rest, threads=threads)
            return found
        parts = self._in_parts(self._fed(values, scales), self._read, self._most, threads)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def inspect(self, values: Floats) -> tuple[Floats, RawSolution]:
        """The readings of one run, with the solver's report on it. It is for a runner of one structure."""
        assert not self._is_split
        solution, constants = self._solve(self._fed(values[None]), 1 if self.scalar_kernel else LANES)
        return self._read(slice(0, 1), solution, constants)[0], solution

    def batch(
        self, values: Floats, threads: int | None = None, last_row: bool = False, progress: Progress | None = None
    ) -> Batch:
        """The rows, peaks and status of each run. With `last_row`, earlier rows are not kept."""
        if self._is_split:
            return self._gathered(values, threads, last_row, progress)
        batch, padded = self._blank(values, self.lowered.columns, last_row)
        cautions = list(self.lowered.cautions)

        def collect(part: slice, solution: RawSolution, constants: Values) -> None:
            if last_row:
                batch.rows[part, 0] = solution.rows[:, -1]
            batch.peaks[part], batch.peak_times[part] = solution.peaks, solution.peak_times
            batch.infections[part], batch.status[part] = solution.states[:, -1], solution.report[:, Report.STATUS]
            batch.stopped[part] = bool(cautions) and (solution.registers[:, cautions] < math.inf).any(1)
            batch.dipped[part] = solution.report[:, Report.DIP] < dip_worth_telling(self.model)
            batch.vanished[part] = have_vanished(self.model, self.lowered, solution, constants)
            batch.unresolved[part] = solution.report[:, Report.UNRESOLVED] < math.inf
            if (failed := batch.status[part] != 0).any():
                for array in (batch.rows, batch.peaks, batch.peak_times, batch.infections):
                    array[part][failed] = math.nan
                batch.stopped[part][failed] = batch.dipped[part][failed] = batch.unresolved[part][failed] = False

        most = self._most if last_row else _part_size(self.lowered.system.report_width)
        self._in_parts(self._fed(values), collect, most, threads, progress, None if last_row else padded)
        return batch

    def _fed(self, values: Floats, scales: Floats | None = None) -> Floats:
        """The values, followed by the scales of their derivatives if there are gradients."""
        if not self.gradients:
            return values
        return np.concatenate((values, np.ones(values.shape) if scales is None else scales), axis=1)

    def _in_parts(
        self,
        values: Floats,
        collect: Callable[[slice, RawSolution, Values], T],
        most: int,
        threads: int | None,
        progress: Progress | None = None,
        padded: Floats | None = None,
    ) -> list[T]:
        """What `collect` makes of each part of at most `most` runs. The rows are written into `padded`, if given."""
        runs = len(values)
        lanes = 1 if runs == 1 and self.scalar_kernel else LANES
        if not (progress or runs > most or self._integrator.needs_threads(runs, threads)):
            return [collect(slice(0, runs), *self._solve(values, lanes, padded))]

        def work(part: slice, cancel: Flag) -> T:
            return collect(part, *self._solve(values[part], lanes, None if padded is None else padded[part], cancel))

        workers = thread_count(threads)
        self._integrator.solver.kernel(lanes)  # compiled once, and not by each thread
        size = min(most, (runs // (workers * (16 if progress else 4) * LANES) + 1) * LANES)
        parts = [slice(first, min(first + size, runs)) for first in range(0, runs, size)]
        return on_threads(work, parts, workers, (lambda part: progress(part.stop, runs)) if progress else None)

    def _solve(
        self, fed: Floats, lanes: int, padded: Floats | None = None, cancel: Flag | None = None
    ) -> tuple[RawSolution, Values]:
        """The solution of each run, and the constants that it had. A thread of the pool passes its `cancel` flag."""
        inputs, constants, invalid = self._plan.inputs(fed, self._base, self._constants)
        solution = self._integrator.solver.allocate(len(fed), len(self.times), padded)
        if cancel is None:
            self._integrator.solve_here(self._padded_times, inputs, solution, lanes)
        else:
            self._integrator.solve(self._padded_times, inputs, solution, lanes, cancel)
        if invalid is not None:
            solution.report[invalid, Report.STATUS] = INVALID
        return solution, constants

    def _read(self, _: slice, solution: RawSolution, constants: Values) -> Floats:
        rows = solution.padded
        if self._picks is not None:
            found = rows.reshape(len(rows), -1).take(self._picks, axis=1)
        else:
            pairs = zip(self.readings, self._plan.outputs, strict=True)
            found = np.concatenate([self._evaluated(*pair, rows, constants) for pair in pairs], axis=2)
        if np.count_nonzero(status := solution.report[:, 0]):
            found[status != 0] = math.nan
        return found

    def _evaluated(self, reading: Reading, exprs: list[Expr], rows: Floats, constants: Values) -> Floats:
        """One reading's expression and derivatives, as [run, expression, row]."""
        columns, values = self.lowered.columns, {"t": self.times[reading.rows]}
        for name in set().union(*(expr.names for expr in exprs)) - {"t"}:
            if name not in columns:
                values[name] = np.reshape(constants[name], (-1, 1))
            elif reading.first is None or columns[name] < len(self.lowered.system.reported):
                values[name] = rows[:, reading.rows, columns[name]]
            else:  # a period that other rows cut into pieces
                edges = np.column_stack([reading.first, reading.rows + 1]).ravel()
                values[name] = np.add.reduceat(rows[:, :, columns[name]], edges, axis=1)[:, ::2]
        result = np.empty((len(rows), len(exprs), len(reading.rows)))
        for i, expr in enumerate(exprs):
            result[:, i] = evaluate(expr, values)
        return result

    def _by_structure(self, values: Floats) -> Iterator[tuple["BatchRunner", Floats, Indices | slice]]:
        """A runner for each structure among `values`, what is left for it to vary, and which runs those are."""
        varied = dict(zip(self.names, values.T, strict=True))
        for fixed, rest, runs in by_structure(varied, self.model.structural_parameters):
            runner = BatchRunner(self.model.set(fixed), tuple(rest), self.times, self.settings, self.readings)
            yield runner, _stacked(rest), runs

    def _gathered(self, values: Floats, threads: int | None, last_row: bool, progress: Progress | None) -> Batch:
        """The batches of several structures as one, without single stages or age cells. An absent group is NaN."""
        common, done = [name for name in self.lowered.columns if name not in self.model.hidden], 0
        whole, _ = self._blank(values, {name: i for i, name in enumerate(common)}, last_row)
        for runner, rest, runs in self._by_structure(values):
            part = runner.batch(rest, threads, last_row)
            columns = [part.columns.get(name, 0) for name in common]
            absent = np.array([1.0 if name in part.columns else np.nan for name in common])
            states = columns[: whole.peaks.shape[1]]
            whole.rows[runs] = part.rows[:, :, columns] * absent
            whole.peaks[runs] = part.peaks[:, states] * absent[: len(states)]
            whole.peak_times[runs] = part.peak_times[:, states] * absent[: len(states)]
            for field in ("infections", "status", *CAUTIONS):
                getattr(whole, field)[runs] = getattr(part, field)
            if progress:
                progress(done := done + len(values[runs]), len(values))
        return whole

    def _blank(self, values: Floats, columns: Mapping[str, int], last_row: bool) -> tuple[Batch, Floats]:
        """An unfilled batch, and its rows with the spare last one that the kernel needs."""
        runs, rows = len(values), 1 if last_row else len(self.times)
        states = len(columns) - len(self.lowered.system.counters)
        require_room(runs, rows + 2, len(columns), "Keep summaries only, report less often, or take fewer runs.")
        padded = np.empty((runs, rows + (not last_row), len(columns)))
        varied, arrays = dict(zip(self.names, values.T, strict=True)), blank_arrays(padded[:, :rows], states)
        batch = Batch(self.model, self.times[-rows:], varied, columns, dependents=self.lowered.dependents, **arrays)
        return batch, padded


def gradient_obstacle(model: Model, names: tuple[str, ...], trusted: bool = False) -> str | None:
    """Why a `BatchRunner` has no gradients in `names`, as a clause such as "the model has events"; None if it has."""
    if not trusted and (structural := model.structural_parameters.intersection(names)):
        return f"`{min(structural)}` changes the model's structure"
    return memoised(model, ("obstacle", names, formula_key(model)), lambda model: obstacle(model, names))


def by_structure(
    varied: Mapping[str, Floats], structural: Collection[str]
) -> Iterator[tuple[dict[str, float], dict[str, Floats], Indices | slice]]:
    """A batch split by its `structural` parameters, since each number of stages or cells is a model of its own.

    Each item is the values to `set`, the other columns of those runs, and the index of the runs in the batch.
    """
    names = [name for name in varied if name in structural]
    if not names:
        yield {}, dict(varied), slice(None)
        return
    distinct, which = np.unique(np.column_stack([varied[name] for name in names]), axis=0, return_inverse=True)
    if len(distinct) > MOST_STRUCTURES:
        raise InputError(f"`{names[0]}` changes the model's structure, and can take at most {MOST_STRUCTURES} values")
    for number, row in enumerate(distinct.tolist()):
        runs = np.flatnonzero(which == number)
        yield dict(zip(names, row, strict=True)), {n: x[runs] for n, x in varied.items() if n not in names}, runs


def paired(model: Model, varied: Values) -> tuple[dict[str, Floats], int]:
    """The values to vary as arrays of one length, and that length. A single number serves every run."""
    columns = {name: numbers(name, values) for name, values in varied.items()}
    for name in columns:
        model.require_constant(name)
    runs = max(map(len, columns.values()), default=1)
    if any(len(column) not in (1, runs) for column in columns.values()):
        lengths = ", ".join(f"{len(column):,} for `{name}`" for name, column in columns.items())
        cure = "Values are paired run by run. For every combination, pass `grid=True`."
        raise InputError(f"the lists of values differ in length: {lengths}", cure=cure)
    return {name: column if len(column) == runs else np.full(runs, column[0]) for name, column in columns.items()}, runs


def _stacked(columns: Mapping[str, Floats]) -> Floats:
    """Columns as an array [run, name]. No columns make one run."""
    return np.array(list(columns.values())).T if columns else np.empty((1, 0))


def _part_size(numbers_each: int) -> int:
    """The most runs to solve at once, in whole sets of lanes, if each needs so many numbers of scratch space."""
    return min(_MOST_IN_A_PART, (_NUMBERS_IN_A_PART // (numbers_each * LANES) + 1) * LANES)
