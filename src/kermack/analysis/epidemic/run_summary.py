"""What is computed to show one deterministic run: a finer grid of rows, R0, and the error of an age grid."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.errors import KermackError, KermackWarning
from kermack.simulation.by_age import grid_error
from kermack.simulation.trajectory import Trajectory, simulate

if TYPE_CHECKING:
    from kermack.analysis.results.r0 import R0

_AGREEMENT = 1e-4  # of a compartment's peak: less than a figure can show


class RunSummary:
    """A run, with what its view needs besides. Each part is computed when it is first read.

    `solver` holds the `method`, `step`, `rtol` and `atol` that made the run, where they are known.
    """

    def __init__(self, path: Trajectory, solver: Mapping[str, Any] | None = None) -> None:
        self.path, self._solver = path, solver

    @cached_property
    def smooth(self) -> Trajectory:
        """The same run with rows enough to draw. A fixed-step method keeps its corners.

        Where the solver is not known the default one is used, and its run is taken only if it has the same peaks and
        the same final state, so that a figure never shows another solution than the result holds.
        """
        path, solver = self.path, self._solver or {}
        rows = 600 if len(path.model.compartments) > 50 else 2000
        if len(path.time) > rows / 2 or solver.get("step"):
            return path
        try:
            with warnings.catch_warnings(action="ignore", category=KermackWarning):  # the run itself has given them
                finer = simulate(path.model, path.time[-1], path.time[-1] / rows, **solver)
        except KermackError:
            return path
        return finer if self._solver is not None or _agree(path, finer) else path

    @cached_property
    def r0(self) -> "R0 | None":
        """The numerical R0; None for a model without infected compartments."""
        from kermack.analysis.r0.reproduction_number import r0_number

        return r0_number(self.path.model, by_host=False) if self.path.model.infected else None

    @cached_property
    def grid_error(self) -> dict[str, float] | None:
        """What halving the number of age cells changes in each compartment, as a share of its peak."""
        return grid_error(self.path)


def _agree(path: Trajectory, other: Trajectory) -> bool:
    ours, theirs = (np.array([[run.peak[name].value, run[name][-1]] for name in run.peak]) for run in (path, other))
    return bool((abs(ours - theirs) <= _AGREEMENT * abs(ours).max(axis=1, keepdims=True)).all())
