"""A run over age and time, and how much it owes to the size of the age cells."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.arrays import Floats
from kermack.compat import redirect
from kermack.errors import InputError, KermackError, KermackWarning, suggest
from kermack.expressions import Values, evaluate
from kermack.model import AgeGrid, Model
from kermack.simulation.results import UnknownName, time_label
from kermack.simulation.trajectory import Trajectory, simulate

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False)
class AgeTrajectory:
    """`course["I"][time, age]` is the people for each unit of age, averaged over the cell whose middle is in `ages`."""

    model: Model
    age: str
    time: Floats
    ages: Floats
    densities: Mapping[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        if name not in self.densities:
            raise UnknownName(f"`{name}` does not run over `{self.age}`", cure=suggest(str(name), self.densities))
        return self.densities[name]

    def to_xarray(self) -> "xr.Dataset":
        import xarray as xr

        axes = time_label(self.model), self.age
        return xr.Dataset(
            {name: (axes, x) for name, x in self.densities.items()}, {axes[0]: self.time, self.age: self.ages}
        )

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each time and age."""
        return self.to_xarray().to_dataframe()


def by_age(path: Trajectory, age: str | None = None) -> AgeTrajectory:
    """A run by continuous age. Where the model has several, name one; the others are summed."""
    if not isinstance(path, Trajectory):
        raise InputError(f"`by_age` takes a run, not {path!r:.60}", cure="Make one with `kermack.simulate`.")
    grids = {grid.name: grid for grid in path.model.ages}
    if not grids:
        raise InputError(f"{path.model.name} has no continuous age", cure="Declare one: `ages a: 0 to 100`.")
    if age is not None and age not in grids:
        raise InputError(f"`{age}` is not an age of {path.model.name}", cure=suggest(str(age), grids))
    grid = grids[age or path.model.ages[0].name]
    middles, width = cells_of(grid, path.model.values)
    return AgeTrajectory(
        path.model, grid.name, path.time, middles, {n: per_cell(grid, n, path) / width for n in grid.cells}
    )


def cells_of(grid: AgeGrid, values: Values) -> tuple[Floats, float]:
    """Their middles, and their width."""
    low, high = (float(evaluate(end, values)) for end in (grid.low, grid.high))
    width = (high - low) / grid.count
    return np.linspace(low + width / 2, high - width / 2, grid.count), width


def per_cell(grid: AgeGrid, shown: str, amounts: Any) -> Floats:
    """`amounts[name]` gathered by age, which is the last axis."""
    return np.stack([sum(amounts[name] for name in cell) for cell in grid.cells[shown]], -1)


def grid_error(path: Trajectory) -> dict[str, float] | None:
    """For each compartment, the most that halving the number of cells changes it, as a share of its peak.

    On smooth profiles the true error is a third of that or less. None without ages, or if the coarser run fails.
    """
    if not path.model.ages or len(path.time) < 2:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", KermackWarning)
            coarse = simulate(path.model.regridded(0.5), float(path.time[-1]), float(path.time[1]))
    except KermackError:
        return None
    changes = {
        name: abs(path[name] - np.interp(path.time, coarse.time, coarse[name])).max() for name in path.model.shown
    }
    return {name: float(change / (abs(path[name]).max() or 1)) for name, change in changes.items()}


redirect(__name__)
