"""A trajectory as densities over age and time, and the discretisation error of its age cells."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.arrays import Floats
from kermack.compat import redirect
from kermack.display import Displayed
from kermack.errors import InputError, KermackError, KermackWarning, suggest
from kermack.expressions import Values, evaluate
from kermack.model import AgeGrid, Model
from kermack.simulation.results import UnknownName, time_label
from kermack.simulation.trajectory import Trajectory, simulate

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False)
class AgeTrajectory(Displayed):
    """A run as densities over continuous age and time, as `by_age` returns it.

    `result["I"]` is an array [time, age] of the people per unit of age, averaged over each age cell.

    Attributes
    ----------
    model : Model
        The model that was run.
    age : str
        The name of the age variable.
    time : ndarray
        The output times.
    ages : ndarray
        The midpoints of the age cells.
    densities : dict of str to ndarray
        The array of each compartment that runs over this age.
    warnings : tuple of str
        The cautions of the run.
    """

    model: Model
    age: str
    time: Floats
    ages: Floats
    densities: Mapping[str, Floats]
    warnings: tuple[str, ...] = field(default=(), repr=False)

    def __getitem__(self, name: str) -> Floats:
        if name not in self.densities:
            raise UnknownName(f"`{name}` does not run over `{self.age}`", cure=suggest(str(name), self.densities))
        return self.densities[name]

    def to_xarray(self) -> "xr.Dataset":
        """A Dataset of the densities over time and age."""
        import xarray as xr

        axes = time_label(self.model), self.age
        densities = {name: (axes, x) for name, x in self.densities.items()}
        return xr.Dataset(densities, {axes[0]: self.time, self.age: self.ages})

    def to_pandas(self) -> "pd.DataFrame":
        """A DataFrame with a row for each time and age. It needs xarray too."""
        return self.to_xarray().to_dataframe()


def by_age(path: Trajectory, age: str | None = None) -> AgeTrajectory:
    """Arrange a run of an age-structured model as densities over age and time.

    Parameters
    ----------
    path : Trajectory
        A run, from `simulate`, of a model with a continuous age.
    age : str, optional
        Which age variable, where the model has several; by default the first. The others are summed over.

    Returns
    -------
    AgeTrajectory
        The density of each compartment by time and age.

    Raises
    ------
    InputError
        If the model has no continuous age of that name.

    Examples
    --------
    >>> import kermack as km
    >>> run = km.simulate(km.load("sir-age"), until=2, every=1)
    >>> result = km.by_age(run)
    >>> width = result.ages[1] - result.ages[0]
    >>> len(result.time), round(float(result["S"][-1].sum() * width / run.final["S"]), 6)
    (3, 1.0)
    """
    if not isinstance(path, Trajectory):
        raise InputError(f"`by_age` takes a run, not {path!r:.60}", cure="Make one with `kermack.simulate`.")
    grids = {grid.name: grid for grid in path.model.ages}
    if not grids:
        raise InputError(f"{path.model.name} has no continuous age", cure="Declare one: `ages a: 0 to 100`.")
    if age is not None and age not in grids:
        raise InputError(f"`{age}` is not an age of {path.model.name}", cure=suggest(str(age), grids))
    grid = grids[age or path.model.ages[0].name]
    middles, width = cells_of(grid, path.model.values)
    densities = {name: per_cell(grid, name, path) / width for name in grid.cells}
    return AgeTrajectory(path.model, grid.name, path.time, middles, densities=densities, warnings=path.warnings)


def cells_of(grid: AgeGrid, values: Values) -> tuple[Floats, float]:
    """The midpoints of the age cells, and their width."""
    low, high = (float(evaluate(end, values)) for end in (grid.low, grid.high))
    width = (high - low) / grid.count
    return np.linspace(low + width / 2, high - width / 2, grid.count), width


def per_cell(grid: AgeGrid, shown: str, amounts: Any) -> Floats:
    """The sum of `amounts` in each age cell of the compartment `shown`, with age as the last axis."""
    return np.stack([sum(amounts[name] for name in cell) for cell in grid.cells[shown]], -1)


def grid_error(path: Trajectory) -> dict[str, float] | None:
    """For each compartment, the most that halving the number of cells changes it, as a share of its peak.

    On smooth profiles the true error is a third of that or less. None without ages, or if the coarser run fails.
    """
    if not path.model.ages or len(path.time) < 2:
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=KermackWarning):
            coarse = simulate(path.model.regridded(0.5), float(path.time[-1]), float(path.time[1]))
    except KermackError:
        return None
    changes = {
        name: abs(path[name] - np.interp(path.time, coarse.time, coarse[name])).max() for name in path.model.shown
    }
    return {name: float(change / (abs(path[name]).max() or 1)) for name, change in changes.items()}


redirect(__name__)
