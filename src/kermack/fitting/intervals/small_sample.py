"""A spread that is estimated from few residuals is too small, and uncertain. This allows for both."""

import math
from dataclasses import dataclass

import numpy as np

from kermack.arrays import Floats
from kermack.fitting.levenberg_marquardt import Optima
from kermack.fitting.likelihood import Likelihood
from kermack.fitting.noise import Noise


@dataclass(frozen=True)
class _Spread:
    """`pace` is the noise's, averaged over the rows that decide the fit. `share` is their part of all the leverage."""

    noise: Noise
    value: float
    pace: float
    freedom: float
    share: float

    def plausible(self, lanes: int, random: np.random.Generator) -> Floats:
        if self.freedom == math.inf:
            return np.full(lanes, self.value)
        return self.noise.widened(self.value, self.freedom / random.chisquare(self.freedom, lanes), self.pace)


@dataclass(frozen=True, eq=False)
class Allowance:
    """`information` is Fisher's at the corrected spreads, where variances are on average `inflation` times as large."""

    information: Floats
    inflation: float
    spreads: tuple[_Spread, ...]

    @property
    def freedom(self) -> float:
        """Of Student's t, by Satterthwaite's rule. In least squares it is n - p."""
        doubt = sum(spread.share**2 / spread.freedom for spread in self.spreads)
        return 1 / doubt if doubt else math.inf

    def plausible_spreads(self, lanes: int, random: np.random.Generator) -> Floats:
        """[lane, noise]."""
        return np.column_stack([spread.plausible(lanes, random) for spread in self.spreads])


def allowance_at(likelihood: Likelihood, best: Optima) -> Allowance:
    (noise, _), *others = likelihood.groups
    if others or (noise.discrete and noise.spread_name):
        return _by_leverage(likelihood, best)
    inflation, freedom = (
        (1.0, math.inf) if noise.discrete else (likelihood.count / likelihood.freedom, likelihood.freedom)
    )
    spread = _Spread(noise, best.spread.item() * math.sqrt(inflation), 1.0, freedom, 1.0)
    return Allowance(best.information[0] / inflation, inflation, (spread,))


def _by_leverage(likelihood: Likelihood, best: Optima) -> Allowance:
    """The fit takes up a share of each row's scatter, its leverage, and each spread is estimated again knowing that."""
    rows, y, groups = likelihood.forward.sloped(best.z)[0], likelihood.y, likelihood.groups
    means, slopes = rows[:1], rows[1:]

    def weighted(spreads: list[Floats]) -> Floats:
        pairs = zip(groups, spreads, strict=True)
        return np.hstack([slopes[:, at] * noise.standardise(y[:, at], means[:, at], s)[1] for (noise, at), s in pairs])

    spreads = list(best.spread.T[:, :, None])
    first = last = weighted(spreads)
    for _ in range(2):
        leverage = _leverage(last)
        spreads = [noise.best_spread(y[:, at], means[:, at], None, leverage[at]) for noise, at in groups]
        last = weighted(spreads)
    leverage, found = _leverage(last), []
    total = leverage.sum()
    for (noise, at), spread in zip(groups, spreads, strict=True):
        own, paces = leverage[at], noise.pace(means[0, at], spread.item())
        pace = float(np.average(paces, weights=own))
        freedom = max(float((1 - own).dot((paces / pace) ** 2)), 1.0) if noise.spread_name else math.inf
        found.append(_Spread(noise, spread.item(), pace, freedom, float(own.sum() / total)))
    inflations = ((first**2).sum(0) + 1e-200) / ((last**2).sum(0) + 1e-200)
    return Allowance(last @ last.T, float(np.average(inflations, weights=leverage)), tuple(found))


def _leverage(slopes: Floats) -> Floats:
    """The diagonal of the hat matrix, from standardised [value, observation] slopes. It is never quite 0."""
    _, sizes, vectors = np.linalg.svd(slopes / (np.linalg.norm(slopes, axis=1)[:, None] + 1e-100), full_matrices=False)
    return (vectors[sizes > 1e-5] ** 2).sum(0) + 1e-12
