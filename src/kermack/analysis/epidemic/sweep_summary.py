"""One outcome, which may read R0, in each run of a sweep."""

from dataclasses import dataclass

import numpy as np

from kermack.analysis.r0.over_sweep import r0_of_runs
from kermack.arrays import Floats, Indices
from kermack.errors import InputError, warn
from kermack.simulation import Sweep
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


def warning_of_runs(sweep: Sweep, runs: Indices, r0: Floats) -> list[str]:
    """The warning, if it is due, that the largest `r0` of these runs comes of a missing denominator."""
    from kermack.analysis.r0.mass_action import large_r0_warning  # slow to import, and most outcomes do without

    if np.isnan(r0).all():
        return []
    worst = sweep.model.set({name: column[runs[np.nanargmax(r0)]] for name, column in sweep.varied.items()})
    return list(filter(None, [large_r0_warning(worst, np.nanmax(r0))]))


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
