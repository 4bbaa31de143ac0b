"""One run."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.arrays import Floats
from kermack.display import Displayed
from kermack.engine.ode.solver import RawSolution
from kermack.errors import warn
from kermack.model import Model
from kermack.simulation.failures import cautions
from kermack.simulation.lowering import lower
from kermack.simulation.results import Batch, Peak, reported, time_label, units
from kermack.simulation.runner import Runner
from kermack.simulation.settings import horizon, output_times, settings_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Displayed):
    """The course of a model. `path["I"]` is a compartment, a total, a named flow or a definition, by `time`."""

    model: Model
    time: Floats
    warnings: tuple[str, ...]
    _columns: Mapping[str, int]
    _outcome: RawSolution

    def __getitem__(self, name: str) -> Floats:
        return self._outcome.rows[0, :, self._columns[name]] if name in self._columns else self._batch[name][0]

    @property
    def compartments(self) -> dict[str, Floats]:
        """With the totals over groups; stages and ages are given only as their totals."""
        return {name: self[name] for name in reported(self.model)}

    @property
    def flows(self) -> dict[str, Floats]:
        """Each named flow's count over the interval that ends at a row; 0 in the first."""
        return {name: self[name] for name in self.model.flow_names}

    @cached_property
    def peak(self) -> dict[str, Peak]:
        times, values = self._outcome.peak_times[0].tolist(), self._outcome.peaks[0].tolist()
        return {name: Peak(times[self._columns[name]], values[self._columns[name]]) for name in reported(self.model)}

    @property
    def final(self) -> dict[str, float]:
        return {name: float(course[-1]) for name, course in self.compartments.items()}

    @property
    def total(self) -> dict[str, float]:
        """Each named flow's count over the whole run."""
        return {name: float(counts.sum()) for name, counts in self.flows.items()}

    @property
    def infections(self) -> float:
        """The new infections of the whole run, whether or not their flows are named."""
        return float(self._outcome.states[0, -1])

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each time. Where the model has a `start`, the first column holds the dates."""
        import pandas as pd

        columns = {**self.compartments, **self.flows}
        table = pd.DataFrame(columns, index=pd.Index(self.time, name=time_label(self.model)))
        if self.model.start_date and self.model.days_per_unit and "date" not in columns:
            seconds = np.round(self.time * self.model.days_per_unit * 86400).astype("timedelta64[s]")
            table.insert(0, "date", np.datetime64(self.model.start_date, "s") + seconds)
        return table

    def to_xarray(self) -> "xr.Dataset":
        import xarray as xr

        time = time_label(self.model)
        courses = {name: (time, x, units(self.model.unit)) for name, x in {**self.compartments, **self.flows}.items()}
        return xr.Dataset(courses, {time: (time, self.time, units(self.model.time_unit))})

    @cached_property
    def _batch(self) -> Batch:
        flag, followers = np.zeros(1, bool), lower(self.model).followers
        run = self._outcome
        arrays = run.rows, run.peaks, run.peak_times, run.states[:, -1], np.zeros(1, np.int8)
        return Batch(self.model, self.time, {}, self._columns, followers, *arrays, flag, flag)

    def __repr__(self) -> str:
        return f"<Path of {self.model.name}: {len(self.time):,} rows to {self.time[-1]:g}>"


def simulate(
    model: Model,
    until: float | None = None,
    every: float | None = None,
    *,
    method: str = "auto",
    step: float | None = None,
    rtol: float | None = None,
    atol: Any = None,
) -> Trajectory:
    """Run from time 0 to `until`, reporting `every` so often. Neither bears on the accuracy.

    `method` is `auto` (`tsit5`, or SciPy's LSODA for a stiff model), `tsit5`, `dopri5`, `lsoda`, `radau` or `bdf`;
    or `euler` or `rk4` with a fixed `step`. `rtol` and `atol` are as in SciPy.
    """
    times = output_times(horizon(model, until), every)
    lowered, outcome = Runner(model, times, settings_of(method, step, rtol, atol)).one()
    if told := cautions(model, lowered, outcome):
        warn(told)
    return Trajectory(model, times, told, lowered.columns, outcome)
