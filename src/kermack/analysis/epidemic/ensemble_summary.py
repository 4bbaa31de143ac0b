"""An ensemble summed up: how its final sizes, peaks and endings are spread."""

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
    """One number from each of `count` runs. `counts[i]` of them lie from `edges[i]` to `edges[i + 1]`."""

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
    """Without the NaNs. Each bin of `whole` numbers holds equally many of them."""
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
    return RunStatistics(len(values), float(values.mean()), sd, quantiles, edges, np.histogram(values, edges)[0])


@dataclass(frozen=True, eq=False)
class EnsembleSummary:
    """`every` has `final_size`, `peak`, `peak_time` and `extinction`, where any run has one; `major` likewise."""

    ensemble: Ensemble
    bands: dict[str, Floats]  # [share, time]
    outbreak: Outbreak | None
    every: dict[str, RunStatistics]
    major: dict[str, RunStatistics]


def summarise_ensemble(many: Ensemble, threshold: float | None = None) -> EnsembleSummary:
    taking_off = outbreak(many, threshold) if many.model.new_infections or threshold is not None else None
    peak = many.infected_peak
    outcomes = {"final_size": many.infections} if taking_off else {}
    outcomes |= {"peak": peak.value, "peak_time": peak.time, "extinction": many.extinction}

    def among(chosen: slice | np.ndarray) -> dict[str, RunStatistics]:
        spreads = {name: run_statistics(x[chosen], name in ("final_size", "peak")) for name, x in outcomes.items()}
        return {name: spread for name, spread in spreads.items() if spread}

    major = among(taking_off.is_major) if taking_off else {}
    return EnsembleSummary(many, many.quantile(SHARES), taking_off, among(slice(None)), major)
