"""Parameter sweeps: many deterministic runs of one model, with other values in each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kermack.arrays import Floats, Mask
from kermack.errors import InputError, KermackError, warn
from kermack.model import Model, require_model
from kermack.simulation.failures import UNRESOLVED, VANISHED, trough
from kermack.simulation.results import CAUTIONS, Batch, ManyRuns
from kermack.simulation.runner import Progress, Runner, paired
from kermack.simulation.settings import Settings, SolverMethod, Tolerance, horizon, numbers, output_times, require_room

if TYPE_CHECKING:
    import xarray as xr

EMPTIED = "a flow or a pulse found its source empty, and was stopped."


@dataclass(frozen=True)
class Execution:
    """Where runs are made, on threads or on a Dask cluster, and the callback for their progress."""

    threads: int | None = None
    scheduler: object = None
    progress: Progress | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(ManyRuns):
    """The runs of a parameter sweep, as `sweep` returns them.

    `result["I"]` is an array [run, time] of a compartment, total, named flow, definition or parameter, and
    `len(result)` is the number of runs.

    Attributes
    ----------
    model : Model
        The model that was run.
    time : ndarray
        The output times.
    varied : dict of str to ndarray
        The value of each varied name in each run.
    axes : dict of str to ndarray, or None
        The axes of a grid, of which the last varies fastest.
    failed : ndarray of bool
        Whether each run failed or had a value out of bounds. Such a run is NaN throughout.
    peak : dict of str to Peak
        The `time` and `value` of the maximum of each compartment and total, by run.
    final : dict of str to ndarray
        The last value of each compartment and total, by run.
    total : dict of str to ndarray
        Each named flow's count over the whole run, by run.
    infections : ndarray
        The new infections of each run, in the first host.
    has_courses : bool
        False if only the summaries were kept.
    warnings : tuple of str
        Cautions about the runs.
    """

    model: Model
    axes: Mapping[str, Floats] | None  # of a grid, in which the last varies fastest
    has_courses: bool
    warnings: tuple[str, ...]
    _batch: Batch
    _settings: Settings | None = None  # a pickle of release 0.1.0 has none

    def __getitem__(self, name: str) -> Floats:
        if not self.has_courses:
            raise InputError("this sweep kept summaries only", cure="Read `peak`, `final`, `total` or `infections`.")
        return self._batch[name]

    @property
    def varied(self) -> Mapping[str, Floats]:
        """The values of each run."""
        return self._batch.varied

    @property
    def failed(self) -> Mask:
        """Whether each run failed."""
        return self._batch.failed

    def to_xarray(self) -> "xr.Dataset":
        """A Dataset with a dimension for each axis of a grid, or else with one dimension of runs."""
        return self._dataset(self.axes)

    def _summaries(self, **others: Floats) -> dict[str, Any]:
        return {**super()._summaries(**others), self._label("failed"): self.failed}

    def _courses(self) -> dict[str, Floats]:
        return super()._courses() if self.has_courses else {}

    def __repr__(self) -> str:
        return f"<Sweep of {self.model.name}: {len(self):,} runs, {self.failed.sum():,} failed>"


def sweep(
    model: Model,
    vary: Mapping[str, ArrayLike],
    until: float | None = None,
    every: float | None = None,
    *,
    grid: bool = False,
    summary: bool = False,
    threads: int | None = None,
    scheduler: object = None,
    progress: Progress | None = None,
    method: SolverMethod = "auto",
    step: float | None = None,
    rtol: float | None = None,
    atol: Tolerance | None = None,
) -> Sweep:
    """Integrate a model for many sets of values.

    A run that fails, or has a value out of bounds, is marked and counted in a warning, and spoils no other.

    Parameters
    ----------
    model : Model
        The model, from `load` or `parse`.
    vary : mapping of str to array_like
        The values of each parameter, or of a starting value such as `"I(0)"`. The lists are paired run by run, and a
        single number serves every run. A number of stages or of age cells may take at most 200 values,
        and one that makes no model is an error.
    until : float, optional
        The end of the run, in the model's unit of time. By default the model's own.
    every : float, optional
        The time between output rows. By default 1, or the power of ten that gives from 50 to 50,000 rows.
    grid : bool, default False
        Run every combination of the values instead.
    summary : bool, default False
        Keep only the peaks, final values and totals, and no trajectories.
    threads : int, optional
        The number of threads; all cores by default. The result does not depend on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on. The results then go to temporary files, and can be larger than memory.
    progress : callable, optional
        Called now and then with the number of runs done and the number in all.
    method : {"auto", "tsit5", "dopri5", "rodas5p", "lsoda", "radau", "bdf", "rk4", "euler"}, default "auto"
        The integration method. `auto` is `tsit5`, and the implicit `rodas5p` wherever a run is stiff. `lsoda`, `radau`
        and `bdf` are SciPy's, and cannot follow delays.
    step : float, optional
        The fixed step of `rk4` and `euler`, which need one. The other methods choose their own.
    rtol : float, optional
        The relative tolerance, from 1e-14 to 0.1; 1e-8 by default.
    atol : float or sequence of float, optional
        The absolute tolerance as in SciPy, for all compartments or for each. By default it is scaled to the starting
        values, and the infected are held to `rtol` however few they are.

    Returns
    -------
    Sweep
        The trajectories and summaries, by run.

    Raises
    ------
    InputError
        If a name is not a parameter, the lists differ in length, or the results would be too large.

    Examples
    --------
    >>> import kermack as km
    >>> runs = km.sweep(km.load("sir"), {"beta": [0.5, 1.0]}, until=300)
    >>> (runs.final["R"] / 1e6).round(3).tolist()
    [0.583, 0.94]
    """
    until = horizon(require_model(model, "sweep"), until)
    if not hasattr(vary, "items") or not len(vary):
        raise InputError('a sweep needs names with their values, such as `{"beta": [0.2, 0.3]}`')
    axes = {name: numbers(name, values).copy() for name, values in vary.items()}
    columns = axes
    if grid:
        require_room(math.prod(map(len, axes.values())), 3, len(model.compartments), "Take fewer values.")
        columns = dict(zip(axes, (axis.ravel() for axis in np.meshgrid(*axes.values(), indexing="ij")), strict=True))
    runner = Runner(model, output_times(until, until if summary else every), Settings(method, step, rtol, atol))
    batch = run_batch(runner, columns, Execution(threads, scheduler, progress), last_row=summary)
    warn(warnings := _batch_warnings(runner, batch))
    return Sweep(model, axes if grid else None, not summary, warnings=warnings, _batch=batch, _settings=runner.settings)


def run_batch(runner: Runner, vary: Mapping[str, Floats], execution: Execution, last_row: bool) -> Batch:
    """`runner.many`, here or on a Dask cluster. A cluster's results go to temporary files."""
    if execution.scheduler is None or not vary:
        return runner.many(vary, execution.threads, last_row, execution.progress)
    from kermack.simulation.cluster import map_over_runs, on_disk

    columns, runs = paired(runner.model, vary)
    model, done = runner.model, 0
    arrays: dict[str, Any] = {}
    numbers_each = (len(runner.times) + 2) * (len(model.compartments) + len(model.flow_names))
    finished = map_over_runs(execution.scheduler, _run_part, (runner, last_row), columns, numbers_each)
    for part, (layout, results) in finished:
        arrays |= layout
        for name, values in results.items():
            if name not in arrays:
                arrays[name] = on_disk((runs, *values.shape[1:]), values.dtype)
            arrays[name][part] = values
        if execution.progress:
            execution.progress(done := done + part.stop - part.start, runs)
    return Batch(model=model, varied=columns, **arrays)


def _run_part(shared: tuple[Runner, bool], varied: dict[str, Floats]) -> tuple[Any, dict[str, Any]]:
    """One part of a sweep, run on a worker: the fields that all parts share, and the arrays by run."""
    runner, last_row = shared
    parts = dict(vars(runner.many(varied, 1, last_row)))
    del parts["model"], parts["varied"]
    return {name: parts.pop(name) for name in ("time", "columns", "dependents")}, parts


def first_failure(values: Mapping[str, float], error: KermackError | None) -> str:
    """A sentence, without its full stop, on the values of the first run that failed, and the cause if it is known."""
    where = ", ".join(f"{name} = {value:g}" for name, value in values.items())
    return f"The first had {where}: {error.cause}" if error else f"The first had {where}"


def _batch_warnings(runner: Runner, batch: Batch) -> tuple[str, ...]:
    """Warnings that count the runs which failed, emptied a source, or went through a trough that ends an outbreak."""
    warnings, runs = [], len(batch.status)
    if failed := np.count_nonzero(batch.status):
        first = int(batch.failed.argmax())
        at = {name: column[first] for name, column in batch.varied.items()}
        warnings.append(f"{failed:,} of {runs:,} runs failed. {first_failure(at, runner.error_at(at))}.")
    for field, words in zip(CAUTIONS, (EMPTIED, trough(runner.model), VANISHED, UNRESOLVED), strict=True):
        if count := np.count_nonzero(getattr(batch, field)):
            warnings.append(f"In {count:,} of {runs:,} runs {words}")
    return tuple(warnings)
