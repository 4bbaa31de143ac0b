"""Many runs of one model, with other values in each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.arrays import Floats, Mask
from kermack.display import Displayed
from kermack.errors import InputError, warn
from kermack.model import Model
from kermack.simulation.results import Batch, Peak, reported, time_label, units
from kermack.simulation.runner import Progress, Runner, paired
from kermack.simulation.settings import Settings, horizon, numbers, output_times, require_room

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Displayed):
    """`many["I"][run, time]` is a course. A run that failed is marked in `failed`, and is NaN throughout."""

    model: Model
    axes: Mapping[str, Floats] | None  # of a grid, in which the last varies fastest
    has_courses: bool
    warnings: tuple[str, ...]
    _batch: Batch

    def __getitem__(self, name: str) -> Floats:
        if not self.has_courses:
            raise InputError("this sweep kept summaries only", cure="Read `peak`, `final`, `total` or `infections`.")
        return self._batch[name]

    def __len__(self) -> int:
        return len(self._batch.status)

    @property
    def time(self) -> Floats:
        return self._batch.time

    @property
    def varied(self) -> Mapping[str, Floats]:
        """The values of each run."""
        return self._batch.varied

    @property
    def failed(self) -> Mask:
        return self._batch.failed

    @property
    def infections(self) -> Floats:
        """The new infections of each whole run."""
        return self._batch.infections

    @property
    def peak(self) -> dict[str, Peak]:
        times, values, columns = self._batch.peak_times, self._batch.peaks, self._batch.columns
        return {name: Peak(times[:, columns[name]], values[:, columns[name]]) for name in reported(self.model)}

    @property
    def final(self) -> dict[str, Floats]:
        return {name: self._batch[name][:, -1] for name in reported(self.model)}

    @property
    def total(self) -> dict[str, Floats]:
        """Each named flow's count over the whole run."""
        return {name: self._batch[name].sum(axis=1) for name in self.model.flow_names}

    def _summaries(self) -> dict[str, Any]:
        columns: dict[str, Any] = {"new infections": self.infections} if self.model.new_infections else {}
        for name, peak in self.peak.items():
            columns |= {f"peak {name}": peak.value, f"peak time {name}": peak.time}
        columns |= {f"final {name}": values for name, values in self.final.items()}
        columns |= {f"total {name}": values for name, values in self.total.items()}
        return {**columns, self._own("failed"): self.failed}

    def _courses(self) -> dict[str, Floats]:
        return (
            {name: self[name] for name in (*reported(self.model), *self.model.flow_names)} if self.has_courses else {}
        )

    def _own(self, label: str) -> str:
        """A label of ours, changed if the model has taken it."""
        return f"({label})" if label in self._batch.columns or label in self.varied else label

    def to_pandas(self, summary: bool = False) -> "pd.DataFrame":
        """A row for each run and time; or, for a `summary` or where no courses were kept, for each run."""
        import pandas as pd

        runs = pd.RangeIndex(len(self), name=self._own("run"))
        if summary or not self.has_courses:
            return pd.DataFrame({**self.varied, **self._summaries()}, index=runs)
        index = pd.MultiIndex.from_product([runs, self.time], names=[runs.name, time_label(self.model)])
        varied = {name: np.repeat(values, len(self.time)) for name, values in self.varied.items()}
        return pd.DataFrame({**varied, **{name: x.ravel() for name, x in self._courses().items()}}, index=index)

    def to_xarray(self) -> "xr.Dataset":
        """A grid has one dimension for each thing varied; otherwise there is one, of runs."""
        import xarray as xr

        time, run = time_label(self.model), self._own("run")
        dims, shape = (tuple(self.axes), tuple(map(len, self.axes.values()))) if self.axes else ((run,), (len(self),))
        coords: dict[str, Any] = {**self.axes} if self.axes else {name: (run, x) for name, x in self.varied.items()}
        data: dict[str, Any] = {name: (dims, values.reshape(shape)) for name, values in self._summaries().items()}
        for name, course in self._courses().items():
            data[name] = ((*dims, time), course.reshape(*shape, -1), units(self.model.unit))
            coords[time] = (time, self.time, units(self.model.time_unit))
        return xr.Dataset(data, coords)

    def __repr__(self) -> str:
        return f"<Sweep of {self.model.name}: {len(self):,} runs, {self.failed.sum():,} failed>"


def sweep(
    model: Model,
    vary: Mapping[str, Any],
    until: float | None = None,
    every: float | None = None,
    *,
    grid: bool = False,
    summary: bool = False,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    method: str = "auto",
    step: float | None = None,
    rtol: float | None = None,
    atol: Any = None,
) -> Sweep:
    """Run once for each position in the lists of `vary`, or with `grid` for every combination.

    With `summary`, only peaks, final values and totals are kept. `progress(done, runs)` is called now and then.
    With `scheduler`, a Dask client or an address, the runs go to that cluster and their results to disk.
    The other arguments are those of `simulate`.
    """
    until = horizon(model, until)
    if not hasattr(vary, "items") or not len(vary):
        raise InputError('a sweep needs names with their values, such as `{"beta": [0.2, 0.3]}`')
    axes = {name: numbers(name, values).copy() for name, values in vary.items()}
    columns = axes
    if grid:
        require_room(math.prod(map(len, axes.values())), 3, len(model.compartments), "Take fewer values.")
        columns = dict(zip(axes, (axis.ravel() for axis in np.meshgrid(*axes.values(), indexing="ij")), strict=True))
    runner = Runner(model, output_times(until, until if summary else every), Settings(method, step, rtol, atol))
    if scheduler is None:
        batch = runner.many(columns, threads, summary, progress)
    else:
        batch = _on_cluster(runner, columns, summary, scheduler, progress)
    told = batch_cautions(runner, batch)
    warn(told)
    return Sweep(model, axes if grid else None, not summary, told, batch)


def _on_cluster(
    runner: Runner, vary: Mapping[str, Any], summary: bool, scheduler: Any, progress: Progress | None
) -> Batch:
    from kermack.simulation.cluster import connected, cut, map_on_cluster, on_disk

    columns, runs = paired(runner.model, vary)
    model, done = runner.model, 0
    arrays: dict[str, Any] = {}
    with connected(scheduler) as client:
        slices = cut(client, runs, (len(runner.times) + 2) * (len(model.compartments) + len(model.flow_names)))
        parts = ((part, {name: column[part] for name, column in columns.items()}) for part in slices)
        for (part, _), (layout, results) in map_on_cluster(client, _run_part, (runner, summary), parts):
            arrays |= layout
            for name, values in results.items():
                if name not in arrays:
                    arrays[name] = on_disk((runs, *values.shape[1:]), values.dtype)
                arrays[name][part] = values
            if progress:
                progress(done := done + part.stop - part.start, runs)
    return Batch(model=model, varied=columns, **arrays)


def _run_part(shared: tuple[Runner, bool], part: tuple[slice, dict[str, Floats]]) -> tuple[Any, dict[str, Any]]:
    """On a worker: what all parts have in common, and the arrays by run."""
    runner, summary = shared
    parts = dict(vars(runner.many(part[1], 1, summary)))
    del parts["model"], parts["varied"]
    return {name: parts.pop(name) for name in ("time", "columns", "followers")}, parts


def batch_cautions(runner: Runner, batch: Batch) -> tuple[str, ...]:
    told, runs = [], len(batch.status)
    if failed := np.count_nonzero(batch.status):
        first = int(batch.failed.argmax())
        at = {name: column[first] for name, column in batch.varied.items()}
        values, error = ", ".join(f"{name} = {value:g}" for name, value in at.items()), runner.error_at(at)
        why = f": {error.cause}" if error else ""
        told.append(f"{failed:,} of {runs:,} runs failed. The first had {values}{why}.")
    if stopped := np.count_nonzero(batch.stopped):
        told.append(f"In {stopped:,} of {runs:,} runs a flow or a pulse found its source empty, and was stopped.")
    if dipped := np.count_nonzero(batch.dipped):
        told.append(
            f"In {dipped:,} of {runs:,} runs the infected fall below one person and return. "
            "A real outbreak would have ended."
        )
    return tuple(told)
