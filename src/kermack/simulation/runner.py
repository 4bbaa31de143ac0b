"""A model made ready to run again and again with other values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kermack.arrays import Floats, Mask
from kermack.engine.ode.solver import LANES, Flag, RawSolution
from kermack.engine.system import Report
from kermack.errors import InputError, KermackError
from kermack.expressions import evaluate
from kermack.model import Model
from kermack.simulation.failures import DIP_WORTH_TELLING, explain
from kermack.simulation.lowering import Lowered, lower
from kermack.simulation.results import INVALID, Batch
from kermack.simulation.settings import Settings, numbers, require_room
from kermack.simulation.solver_options import Job
from kermack.simulation.threads import on_threads, thread_count

Progress = Callable[[int, int], object]
"""Told how many runs are done, and of how many."""

MOST_SHAPES = 200
_DEFAULTS, _NEVER = Settings(), np.array([math.inf])


class Runner:
    """Runs `model` and reports at `times`, which rise from 0."""

    def __init__(self, model: Model, times: Floats, settings: Settings = _DEFAULTS) -> None:
        self.model, self.times, self.settings = model, times, settings
        self._padded_times = np.concatenate((times, _NEVER))

    def one(self) -> tuple[Lowered, RawSolution]:
        """The model with its own values. A failure is raised."""
        lowered = lower(self.model)
        for needed in lowered.requirements:
            if not evaluate(needed.test, self.model.values):
                raise InputError(needed.cause, needed.place)
        require_room(1, len(self.times), len(lowered.columns), "Report less often.")
        job = self._job(lowered)
        outcome = job.solver.blank(1, len(self.times))
        job.solve_here(self._padded_times, lowered.given_by(self.model), outcome, 1)
        if outcome.report.item(0, Report.STATUS):
            raise explain(self.model, lowered, self.settings, outcome)
        return lowered, outcome

    def many(
        self,
        varied: Mapping[str, Any],
        threads: int | None = None,
        last_row: bool = False,
        progress: Progress | None = None,
    ) -> Batch:
        """One run for each position in the arrays of `varied`. With `last_row`, the earlier rows are not kept."""
        columns, runs = paired(self.model, varied)
        if self.model.hidden and (shaping := [name for name in columns if name in self.model.build_parameters]):
            return self._reshaped(columns, shaping, threads, last_row, progress)
        lowered = lower(self.model, columns)
        job, batch, padded = self._job(lowered), *self._blank(lowered, columns, runs, last_row)
        base, feed = lowered.given_by(self.model)[0], _Feed(self.model, lowered, columns)
        lanes = LANES if runs > 1 else 1

        def work(part: slice, cancel: Flag | None) -> None:
            given, valid = feed.given(base, part)
            outcome = job.solver.blank(len(given), len(self.times), None if last_row else padded[part])
            if cancel is None:
                job.solve_here(self._padded_times, given, outcome, lanes)
            else:
                job.solve(self._padded_times, given, outcome, lanes, cancel)
            _collect(batch, part, lowered, outcome, valid, last_row)

        workers = thread_count(threads)
        if runs <= 256 and (workers == 1 or runs <= 2 * LANES) and not progress:
            work(slice(0, runs), None)
            return batch
        job.solver.kernel(lanes)
        most = 2**20 // (lowered.system.report_width + last_row * len(self.times) * len(lowered.columns))
        size = -(-min(4096, most + 1, runs // (workers * (16 if progress else 4)) + 1) // LANES) * LANES
        parts = [slice(first, min(first + size, runs)) for first in range(0, runs, size)]
        on_threads(work, parts, workers, (lambda part: progress(part.stop, runs)) if progress else None)
        return batch

    def _reshaped(
        self,
        varied: dict[str, Floats],
        shaping: list[str],
        threads: int | None,
        last_row: bool,
        progress: Progress | None,
    ) -> Batch:
        """Each number of stages or cells is a model of its own. What they all list is gathered into one batch."""
        shapes, shape_of = np.unique(np.column_stack([varied[name] for name in shaping]), axis=0, return_inverse=True)
        if len(shapes) > MOST_SHAPES:
            raise InputError(f"`{shaping[0]}` changes the model's structure, and can take at most {MOST_SHAPES} values")
        lowered, done = lower(self.model, varied), 0
        common = [name for name in lowered.columns if name not in self.model.hidden]
        levels = [name for name in common if name not in self.model.flow_names]
        whole, _ = self._blank(
            replace(lowered, columns={name: i for i, name in enumerate(common)}), varied, len(shape_of), last_row
        )
        for number, shape in enumerate(shapes):
            runs = np.flatnonzero(shape_of == number)
            runner = Runner(self.model.set(dict(zip(shaping, shape, strict=True))), self.times, self.settings)
            part = runner.many({name: x[runs] for name, x in varied.items() if name not in shaping}, threads, last_row)
            whole.rows[runs] = part.rows[:, :, [part.columns[name] for name in common]]
            for field in ("peaks", "peak_times"):
                getattr(whole, field)[runs] = getattr(part, field)[:, [part.columns[name] for name in levels]]
            for field in ("infections", "status", "stopped", "dipped"):
                getattr(whole, field)[runs] = getattr(part, field)
            if progress:
                progress(done := done + len(runs), len(shape_of))
        return whole

    def error_of(self, batch: Batch, run: int) -> KermackError | None:
        """Why one of the batch's runs failed, found by running it alone."""
        try:
            values = {name: column[run] for name, column in batch.varied.items()}
            Runner(self.model.set(values), self.times, self.settings).one()
        except KermackError as error:
            return error
        return None

    def _job(self, lowered: Lowered) -> Job:
        job = lowered.kept.get(self.settings)
        if job is None:
            if len(lowered.kept) > 100:
                lowered.kept.clear()
            job = lowered.kept[self.settings] = Job(self.model, lowered, self.settings)
        return job

    def _blank(self, lowered: Lowered, varied: dict[str, Floats], runs: int, last_row: bool) -> tuple[Batch, Floats]:
        rows, width = 1 if last_row else len(self.times), len(lowered.columns)
        levels = width - len(lowered.system.counters)
        require_room(runs, rows + 2, width, "Keep summaries only, report less often, or take fewer runs.")
        padded = np.empty((runs, rows + (not last_row), width))
        flags = np.empty(runs, np.int8), np.empty(runs, bool), np.empty(runs, bool)
        arrays = padded[:, :rows], np.empty((runs, levels)), np.empty((runs, levels)), np.empty(runs), *flags
        return Batch(self.model, self.times[-rows:], varied, lowered.columns, lowered.followers, *arrays), padded


def paired(model: Model, varied: Mapping[str, Any]) -> tuple[dict[str, Floats], int]:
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


class _Feed:
    """Works out what each run is given, and whether that is allowed."""

    def __init__(self, model: Model, lowered: Lowered, varied: dict[str, Floats]) -> None:
        self.model, self.lowered, self.varied = model, lowered, varied
        self.affected: dict[str, None] = {}
        for name in model.values:
            if name in varied or not self.affected.keys().isdisjoint(model.constants[name].value.names):
                self.affected[name] = None
        self.changed = [(i, e) for i, e in enumerate(lowered.given) if not self.affected.keys().isdisjoint(e.names)]

    def given(self, base: Floats, part: slice) -> tuple[Floats, Mask]:
        model = self.model
        values: dict[str, Any] = dict(model.values)
        given, valid = np.empty((part.stop - part.start, len(base))), np.ones(part.stop - part.start, bool)
        for name in self.affected:
            constant = model.constants[name]
            value = values[name] = self.varied[name][part] if name in self.varied else evaluate(constant.value, values)
            is_count = name not in model.parameters and name.removesuffix("(0)") not in model.signed
            valid &= (value >= max(constant.low, 0.0 if is_count else -1e308)) & (value <= min(constant.high, 1e308))
        for needed in self.lowered.requirements:
            valid &= evaluate(needed.test, values) > 0
        given[:] = base
        for column, expr in self.changed:
            given[:, column] = evaluate(expr, values)
        if not valid.all():
            given[~valid] = math.nan  # such a run ends at once
        return given, valid


def _collect(batch: Batch, part: slice, lowered: Lowered, outcome: RawSolution, valid: Any, last_row: bool) -> None:
    if last_row:
        batch.rows[part, 0] = outcome.rows[:, -1]
    batch.peaks[part], batch.peak_times[part] = outcome.peaks, outcome.peak_times
    batch.infections[part] = outcome.states[:, -1]
    batch.status[part] = np.where(valid, outcome.report[:, Report.STATUS], INVALID)
    batch.stopped[part] = bool(lowered.cautions) and (outcome.registers[:, list(lowered.cautions)] < math.inf).any(1)
    batch.dipped[part] = outcome.report[:, Report.DIP] < DIP_WORTH_TELLING
    if (failed := batch.status[part] != 0).any():
        for array in (batch.rows, batch.peaks, batch.peak_times, batch.infections):
            array[part][failed] = math.nan
        batch.stopped[part][failed] = batch.dipped[part][failed] = False
