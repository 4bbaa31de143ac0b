"""One deterministic run: `simulate` and its `Trajectory`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kermack.arrays import Floats
from kermack.display import Displayed
from kermack.engine.ode.solver import RawSolution
from kermack.engine.system import Report
from kermack.errors import warn
from kermack.model import Model, require_model
from kermack.simulation.failures import UNRESOLVED, run_warnings
from kermack.simulation.lowering import lower
from kermack.simulation.results import Batch, Peak, blank_arrays, reported, time_label, units
from kermack.simulation.runner import Runner
from kermack.simulation.settings import Settings, SolverMethod, Tolerance, horizon, output_times, settings_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Displayed):
    """The solution of a model over time, as `simulate` returns it.

    `result["I"]` is the array over time of a compartment, total, named flow, definition or parameter.

    Attributes
    ----------
    model : Model
        The model that was run.
    time : ndarray
        The output times.
    compartments : dict of str to ndarray
        Each compartment and total over time.
    flows : dict of str to ndarray
        Each named flow's count over the interval that ends at a row; 0 in the first.
    peak : dict of str to Peak
        The `time` and `value` of the maximum of each compartment and total, found between the rows too.
    final : dict of str to float
        The last value of each compartment and total.
    total : dict of str to float
        Each named flow's count over the whole run.
    infections : float
        The new infections of the whole run, in the first host.
    warnings : tuple of str
        Cautions about the run, such as a flow that emptied its source.
    """

    model: Model
    time: Floats
    warnings: tuple[str, ...]
    _columns: Mapping[str, int]
    _outcome: RawSolution

    def __getitem__(self, name: str) -> Floats:
        return self._outcome.rows[0, :, self._columns[name]] if name in self._columns else self._batch[name][0]

    @property
    def compartments(self) -> dict[str, Floats]:
        """Each compartment and each total over groups, by time. Stages and ages are given only as their totals."""
        return {name: self[name] for name in reported(self.model)}

    @property
    def flows(self) -> dict[str, Floats]:
        """Each named flow's count over the interval that ends at a row; 0 in the first."""
        return {name: self[name] for name in self.model.flow_names}

    @cached_property
    def peak(self) -> dict[str, Peak]:
        """The peak of each compartment and total, found between the rows too."""
        times, values = self._outcome.peak_times[0].tolist(), self._outcome.peaks[0].tolist()
        return {name: Peak(times[self._columns[name]], values[self._columns[name]]) for name in reported(self.model)}

    @property
    def final(self) -> dict[str, float]:
        """The last value of each compartment and total."""
        return {name: float(course[-1]) for name, course in self.compartments.items()}

    @property
    def total(self) -> dict[str, float]:
        """Each named flow's count over the whole run."""
        return {name: float(counts.sum()) for name, counts in self.flows.items()}

    @property
    def infections(self) -> float:
        """The first host's new infections in the whole run, whether or not their flows are named."""
        return float(self._outcome.states[0, -1])

    def to_pandas(self) -> "pd.DataFrame":
        """A DataFrame with a row for each time. Where the model has a `start`, the first column holds the dates."""
        import pandas as pd

        columns = {**self.compartments, **self.flows}
        table = pd.DataFrame(columns, index=pd.Index(self.time, name=time_label(self.model)))
        if self.model.start_date and self.model.days_per_unit and "date" not in columns:
            seconds = np.round(self.time * self.model.days_per_unit * 86400).astype("timedelta64[s]")
            table.insert(0, "date", np.datetime64(self.model.start_date, "s") + seconds)
        return table

    def to_xarray(self) -> "xr.Dataset":
        """A Dataset of the compartments and named flows over time."""
        import xarray as xr

        time = time_label(self.model)
        courses = {name: (time, x, units(self.model.unit)) for name, x in {**self.compartments, **self.flows}.items()}
        return xr.Dataset(courses, {time: (time, self.time, units(self.model.time_unit))})

    @cached_property
    def _batch(self) -> Batch:
        """The rows as a batch of one, which can evaluate definitions and parameters."""
        arrays = blank_arrays(self._outcome.rows, states=0)
        return Batch(self.model, self.time, {}, self._columns, dependents=lower(self.model).dependents, **arrays)

    def __repr__(self) -> str:
        return f"<Trajectory of {self.model.name}: {len(self.time):,} rows to {self.time[-1]:g}>"


def simulate(
    model: Model,
    until: float | None = None,
    every: float | None = None,
    *,
    method: SolverMethod = "auto",
    step: float | None = None,
    rtol: float | None = None,
    atol: Tolerance | None = None,
) -> Trajectory:
    """Integrate a model's differential equations from time 0.

    Neither `until` nor `every` bears on the accuracy.

    Parameters
    ----------
    model : Model
        The model, from `load` or `parse`.
    until : float, optional
        The end of the run, in the model's unit of time. By default the model's own.
    every : float, optional
        The time between output rows. By default 1, or the power of ten that gives from 50 to 50,000 rows.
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
    Trajectory
        The compartments and named flows over time, with their peaks and totals.

    Raises
    ------
    InputError
        If an argument is wrong, a compartment falls below zero, a rate cannot be computed, or the solution blows up.
    ComputationError
        If the solver runs out of steps, or of memory for a delay.

    Examples
    --------
    >>> import kermack as km
    >>> run = km.simulate(km.load("sir"), until=100)
    >>> round(run.peak["I"].time, 1), round(run.peak["I"].value, -3)
    (18.4, 300000.0)
    """
    times = output_times(horizon(require_model(model, "simulate"), until), every)
    lowered, solution = Runner(model, times, settings_of(method, step, rtol, atol)).one()
    if warnings := run_warnings(model, lowered, solution):
        warn(warnings)
    return Trajectory(model=model, time=times, warnings=warnings, _columns=lowered.columns, _outcome=solution)


def quiet_run(model: Model, until: float | None = None, rows: int = 200, rtol: float | None = None) -> Trajectory:
    """A one-off simulation that gives no warnings, since the user did not ask for it.

    Its `warnings` hold only a doubt of its numbers, for the caller to pass on.
    """
    until = horizon(model, until or model.until)
    times = output_times(until, until / rows)
    lowered, solution = Runner(model, times, Settings(rtol=rtol, is_one_off=True)).one()
    doubts = (UNRESOLVED,) if solution.report.item(0, Report.UNRESOLVED) < math.inf else ()
    return Trajectory(model=model, time=times, warnings=doubts, _columns=lowered.columns, _outcome=solution)
