"""Which of several fits the data favours, by Akaike's criterion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kermack.errors import InputError
from kermack.fitting.noise import NOISES
from kermack.fitting.result import Fit


@dataclass(frozen=True)
class Rank:
    """`behind` is the AIC above the best one's, and `weight` Akaike's: its share of the evidence."""

    fit: Fit
    behind: float
    weight: float


def rank(fits: Sequence[Fit]) -> list[Rank]:
    """The best first. Likelihoods compare only on the same observations, all taken as counts or all as measurements."""
    if any(fit.kept_runs for fit in fits):
        raise InputError("a stochastic fit has no likelihood, and so no AIC")
    discrete = {noise.words for noise in NOISES.values() if noise.discrete}

    def evidence(fit: Fit) -> list[tuple[bool, list[float]]]:
        counts = {column for scatter in fit.scatter if scatter.noise in discrete for column in scatter.columns}
        return sorted((series.name in counts, series.values.tolist()) for series in fit.data.series)

    if not fits or any(evidence(fit) != evidence(fits[0]) for fit in fits):
        cure = "Fit each to the same rows, and do not set Poisson or negative binomial noise against the other two."
        raise InputError("these fits cannot be compared by AIC", cure=cure)
    behind = np.array([fit.aic for fit in fits]) - min(fit.aic for fit in fits)
    weights = np.exp(-behind / 2) / np.exp(-behind / 2).sum()
    return sorted(map(Rank, fits, behind.tolist(), weights.tolist()), key=lambda one: one.behind)
