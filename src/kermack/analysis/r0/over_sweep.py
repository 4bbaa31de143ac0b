"""R0 for each run of a sweep, and a sweep's outcome, which may read it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kermack.arrays import Floats, Indices
from kermack.errors import InputError, warn
from kermack.model import Model
from kermack.simulation import Sweep, by_structure
from kermack.simulation.outcome_runner import read_sweep
from kermack.simulation.outcomes import Outcome, read_sweep_outcome
from kermack.simulation.sweeps import Execution

_MOST_WITH_R0 = 20_000


@dataclass(frozen=True)
class SweepSummary:
    """A sweep with the `values` of one outcome by run. In `rising` runs, a peak that it reads is at the very end."""

    sweep: Sweep
    outcome: Outcome
    values: Floats
    rising: int


def summarise_sweep(sweep: Sweep, text: str, execution: Execution) -> SweepSummary:
    """The outcome written as `text` in each run. It is NaN where the run failed."""
    outcome = read_sweep_outcome(text, sweep.model)
    of_r0 = [one for one in outcome.statistics.values() if one.kind == "R0"]
    if of_r0 and len(sweep) > _MOST_WITH_R0:
        cause = f"R0 is worked out for at most {_MOST_WITH_R0:,} runs, not {len(sweep):,}"
        raise InputError(cause, cure="Take fewer values.")
    found, rising = read_sweep(sweep, [one for one in outcome.statistics.values() if one.kind != "R0"], execution)
    if of_r0:
        found[of_r0[0]] = r0_of_runs(sweep, np.arange(len(sweep)))
    warn(outcome.warnings)
    return SweepSummary(sweep, outcome, np.where(sweep.failed, np.nan, outcome.evaluate(found)), int(rising.sum()))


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
