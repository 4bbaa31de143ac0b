"""The arrays that a batch of runs leaves, and reading them by name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kermack.arrays import Floats, Mask
from kermack.compat import Upgradable
from kermack.display import Displayed
from kermack.errors import InputError, suggest
from kermack.expressions import Expr, Name, evaluate, has_delay
from kermack.expressions.dependencies import dependencies
from kermack.model import Model
from kermack.simulation.lowering import Dependents

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

CAUTIONS = ("stopped", "dipped", "vanished", "unresolved")
"""The fields of a `Batch` that mark the runs which need a warning."""

INVALID = -1
"""The status of a run whose values were out of bounds. The others are the engine's."""


@dataclass(frozen=True)
class Peak:
    """The maximum of a trajectory, found between the output rows too. For many runs, each attribute is an array.

    Attributes
    ----------
    time : float or ndarray
        When the maximum is first reached.
    value : float or ndarray
        The maximum.
    """

    time: Any
    value: Any


@dataclass(frozen=True)
class Batch(Upgradable):
    """The results of many runs of one model, as arrays by run. A failed run is NaN throughout."""

    model: Model
    time: Floats
    varied: Mapping[str, Floats]
    columns: Mapping[str, int]
    dependents: Dependents
    rows: Floats  # [run, time, column]
    peaks: Floats  # [run, column]
    peak_times: Floats
    infections: Floats  # the new infections of the whole run
    status: NDArray[np.int8]
    stopped: Mask  # a flow or a pulse found its source empty
    dipped: Mask  # the infected fell below one person and returned
    vanished: Any = field(default=False, kw_only=True)  # by run: they underflowed, and would have returned
    unresolved: Any = field(default=False, kw_only=True)  # by run: a step was too long for the forcing

    @property
    def failed(self) -> Mask:
        return self.status != 0

    def __getitem__(self, name: str) -> Floats:
        """A compartment, total, named flow, definition or parameter, by run and time."""
        if name in self.columns:
            return self.rows[:, :, self.columns[name]]
        known = [*self.columns, *self.model.definitions, *self.model.parameters]
        if name not in known:
            raise UnknownName(f"{self.model.name} has no `{name}`", cure=suggest(str(name), known))
        return self.evaluate(Name(name))

    def evaluate(self, expr: Expr) -> Floats:
        """The value of an expression of the model's names, by run and time. A named flow stands for its count."""
        model = self.model
        formulas = {name: e for name, e in (*self.dependents, *model.definitions.items()) if name not in self.columns}
        wanted = dependencies(formulas, expr.names)
        between = {name: formula for name, formula in formulas.items() if name in wanted}
        if model.has_delays and has_delay(expr, *between.values()):
            cure = "Name a flow with that rate instead."
            raise InputError("a delayed term cannot be read from a run's rows", cure=cure)
        values: dict[str, Any] = {"t": self.time, **model.values}
        if not wanted.isdisjoint(model.constants) and self.varied:
            values |= model.values_with({name: column[:, None] for name, column in self.varied.items()})
        values |= {name: self.rows[:, :, self.columns[name]] for name in wanted if name in self.columns}
        for name, definition in between.items():
            values[name] = evaluate(definition, values)
        return np.where(self.failed[:, None], np.nan, np.broadcast_to(evaluate(expr, values), self.rows.shape[:2]))


def blank_arrays(rows: Floats, states: int) -> dict[str, Any]:
    """The arrays of a `Batch` with these `rows`, by field, before its runs are made. Only `states` columns peak."""
    runs = len(rows)
    flags = {"status": np.zeros(runs, np.int8), **{name: np.zeros(runs, bool) for name in CAUTIONS}}
    peaks = {"peaks": np.empty((runs, states)), "peak_times": np.zeros((runs, states))}
    return {"rows": rows, "infections": np.empty(runs), **peaks, **flags}


class ManyRuns(Displayed):
    """What a `Sweep` and an `Ensemble` share: the summaries of a `Batch`, by name and run."""

    model: Model
    _batch: Batch

    def __len__(self) -> int:
        return len(self._batch.status)

    @property
    def time(self) -> Floats:
        """The output times."""
        return self._batch.time

    @property
    def infections(self) -> Floats:
        """The new infections of each whole run, without those infected at the start."""
        return self._batch.infections

    @property
    def peak(self) -> dict[str, Peak]:
        """The peak of each compartment and total in each run, found between the rows too."""
        return {name: self._peak(name) for name in reported(self.model)}

    @property
    def final(self) -> dict[str, Floats]:
        """The last value of each compartment and total in each run."""
        return {name: self._batch[name][:, -1] for name in reported(self.model)}

    @property
    def total(self) -> dict[str, Floats]:
        """Each named flow's count over each whole run."""
        return {name: self._batch[name].sum(axis=1) for name in self.model.flow_names}

    def to_pandas(self, summary: bool = False) -> "pd.DataFrame":
        """A DataFrame with a row for each run and time, or for each run if no rows were kept.

        Parameters
        ----------
        summary : bool, default False
            Give a row for each run instead.
        """
        import pandas as pd

        runs, varied = pd.RangeIndex(len(self), name=self._label("run")), self._batch.varied
        if summary or not (courses := self._courses()):
            return pd.DataFrame({**varied, **self._summaries()}, index=runs)
        index = pd.MultiIndex.from_product([runs, self.time], names=[runs.name, time_label(self.model)])
        repeated = {name: np.repeat(values, len(self.time)) for name, values in varied.items()}
        return pd.DataFrame({**repeated, **{name: x.ravel() for name, x in courses.items()}}, index=index)

    def _dataset(self, axes: Mapping[str, Floats] | None) -> "xr.Dataset":
        """The summaries and trajectories, with a dimension for each of `axes`, or else with one of runs."""
        import xarray as xr

        time, run = time_label(self.model), self._label("run")
        dims, shape = (tuple(axes), tuple(map(len, axes.values()))) if axes else ((run,), (len(self),))
        coords: dict[str, Any] = {**axes} if axes else {name: (run, x) for name, x in self._batch.varied.items()}
        data: dict[str, Any] = {name: (dims, values.reshape(shape)) for name, values in self._summaries().items()}
        for name, course in self._courses().items():
            data[name] = ((*dims, time), course.reshape(*shape, -1), units(self.model.unit))
            coords[time] = (time, self.time, units(self.model.time_unit))
        return xr.Dataset(data, coords)

    def _peak(self, name: str) -> Peak:
        column = self._batch.columns[name]
        return Peak(self._batch.peak_times[:, column], self._batch.peaks[:, column])

    def _courses(self) -> dict[str, Floats]:
        return {name: self._batch[name] for name in (*reported(self.model), *self.model.flow_names)}

    def _summaries(self, **others: Floats) -> dict[str, Any]:
        """The columns of a table with a row for each run. `others` come before the peaks."""
        columns = {"new infections": self.infections, **others} if self.model.new_infections else others
        for name, peak in self.peak.items():
            columns |= {f"peak {name}": peak.value, f"peak time {name}": peak.time}
        columns |= {f"final {name}": values for name, values in self.final.items()}
        return columns | {f"total {name}": values for name, values in self.total.items()}

    def _label(self, label: str) -> str:
        """The label of a column that is not the model's, in brackets if the model has taken that name."""
        return f"({label})" if label in self._batch.columns or label in self._batch.varied else label


class UnknownName(InputError, KeyError):
    """A name that a result does not have. It is also a KeyError, as a failed look-up should be."""


def reported(model: Model) -> tuple[str, ...]:
    """The compartments and totals that a result lists."""
    return tuple(dict.fromkeys((*model.shown, *model.totals)))


def time_label(model: Model) -> str:
    """The label of the time axis: `time`, or `t` if the model has taken that name. It cannot take `t`."""
    return "t" if "time" in (*model.compartments, *model.totals, *model.flow_names, *model.parameters) else "time"


def units(unit: str) -> dict[str, str]:
    """The xarray attributes that state a unit, if there is one."""
    return {"units": unit} if unit else {}
