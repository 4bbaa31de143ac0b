"""R0 for each run of a sweep."""

from collections.abc import Mapping

import numpy as np

from kermack.arrays import Floats, Indices
from kermack.model import Model
from kermack.simulation import Sweep, by_structure


def r0_of_runs(sweep: Sweep, runs: Indices) -> Floats:
    """R0 in the chosen runs of a sweep; NaN in those that failed."""
    values, sound = np.full(len(runs), np.nan), ~sweep.failed[runs]
    if sound.any():
        values[sound] = r0_by_run(sweep.model, {name: column[runs][sound] for name, column in sweep.varied.items()})
    return values


def r0_by_run(model: Model, varied: Mapping[str, Floats]) -> Floats:
    """R0 for each position in the arrays of `varied`, which may change the structure; NaN where there is none."""
    from kermack.analysis.r0.reproduction_number import r0_values  # slow to import, and most outcomes do without

    values = np.empty(max(map(np.size, varied.values()), default=1))
    for fixed, rest, runs in by_structure(varied, model.structural_parameters):
        values[runs] = r0_values(model.set(fixed) if fixed else model, rest)
    return values
