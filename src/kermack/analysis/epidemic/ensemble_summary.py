"""Summary statistics of an ensemble: the distributions of its final sizes, peaks and times of extinction."""

import math
from dataclasses import dataclass

import numpy as np

from kermack.analysis.epidemic.outbreak_probability import Outbreak, outbreak
from kermack.arrays import Floats
from kermack.simulation.stochastic.ensembles import Ensemble

SHARES = (0.025, 0.25, 0.5, 0.75, 0.975)
_MOST_BINS = 60


@dataclass(frozen=True, eq=False)
class RunStatistics:
    """The distribution of one number over `count` runs. `counts[i]` of them lie from `edges[i]` to `edges[i + 1]`."""

    count: int
    mean: float
    sd: float
    quantiles: tuple[float, ...]  # at SHARES
    edges: Floats
    counts: Floats

    @property
    def median(self) -> float:
        return self.quantiles[SHARES.index(0.5)]


def run_statistics(values: Floats, whole: bool = True) -> RunStatistics | None:
    """The statistics of the values that are not NaN, if any. With `whole`, each bin spans equally many integers."""
    if not len(values := values[~np.isnan(values)]):
        return None
    bins = min(_MOST_BINS, max(10, round(2 * math.sqrt(len(values)))))
    if whole:
        width = math.ceil((np.ptp(values) + 1) / bins)
        edges = values.min() - 0.5 + width * np.arange(math.ceil((np.ptp(values) + 1) / width) + 1)
    else:
        edges = np.linspace(0, values.max() or 1.0, bins + 1)
    sd = float(values.std(ddof=1)) if len(values) > 1 else math.nan
    quantiles = tuple(np.quantile(values, SHARES, method="inverted_cdf").tolist())
    mean, counts = float(values.mean()), np.histogram(values, edges)[0]
    return RunStatistics(count=len(values), mean=mean, sd=sd, quantiles=quantiles, edges=edges, counts=counts)


@dataclass(frozen=True, eq=False)
class EnsembleSummary:
    """Quantile bands over time, and statistics over `every` run and over the `major` outbreaks.

    Their keys are `final_size`, `peak`, `peak_time` and `extinction`, where any run has one.
    """

    ensemble: Ensemble
    bands: dict[str, Floats]  # [share, time]
    outbreak: Outbreak | None
    every: dict[str, RunStatistics]
    major: dict[str, RunStatistics]


def summarise_ensemble(many: Ensemble, threshold: float | None = None) -> EnsembleSummary:
    """The summary of an ensemble. `threshold` is as for `outbreak`."""
    taking_off = outbreak(many, threshold) if many.model.new_infections or threshold is not None else None
    peak = many.infected_peak
    outcomes = {"final_size": many.infections} if taking_off else {}
    outcomes |= {"peak": peak.value, "peak_time": peak.time, "extinction": many.extinction}

    def among(chosen: slice | np.ndarray) -> dict[str, RunStatistics]:
        found = {name: run_statistics(x[chosen], name in ("final_size", "peak")) for name, x in outcomes.items()}
        return {name: statistics for name, statistics in found.items() if statistics}

    every, major = among(slice(None)), among(taking_off.is_major) if taking_off else {}
    return EnsembleSummary(ensemble=many, bands=many.quantile(SHARES), outbreak=taking_off, every=every, major=major)
