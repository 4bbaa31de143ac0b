"""The small-sample correction: a dispersion that is estimated from few residuals is biased low, and uncertain."""

import math
from dataclasses import dataclass

import numpy as np

from kermack.arrays import Floats
from kermack.fitting.levenberg_marquardt import Optima
from kermack.fitting.likelihood import Likelihood
from kermack.fitting.noise import Noise


@dataclass(frozen=True)
class _Spread:
    """One noise's corrected dispersion, `value`, with its degrees of `freedom`.

    `pace` is the noise's `variance_rate`, averaged over its rows by leverage. `share` is their part of all leverage.
    """

    noise: Noise
    value: float
    pace: float
    freedom: float
    share: float

    def draw(self, lanes: int, random: np.random.Generator) -> Floats:
        """Draws of the dispersion, for which the variance is scaled inverse chi-squared."""
        if self.freedom == math.inf:
            return np.full(lanes, self.value)
        return self.noise.widened(self.value, self.freedom / random.chisquare(self.freedom, lanes), self.pace)


@dataclass(frozen=True, eq=False)
class Allowance:
    """The corrected dispersions, Fisher's `information` there, and the mean `inflation` of the variances."""

    information: Floats
    inflation: float
    spreads: tuple[_Spread, ...]

    @property
    def freedom(self) -> float:
        """The degrees of freedom of Student's t, by Satterthwaite's rule. In least squares they are n - p."""
        inverse = sum(dispersion.share**2 / dispersion.freedom for dispersion in self.spreads)
        return 1 / inverse if inverse else math.inf

    def draw_dispersions(self, lanes: int, random: np.random.Generator) -> Floats:
        """Plausible dispersions: [lane, noise]."""
        return np.column_stack([dispersion.draw(lanes, random) for dispersion in self.spreads])


def allowance_at(likelihood: Likelihood, best: Optima) -> Allowance:
    """The correction at the optimum `best`. It has a closed form for a single noise that is not negative binomial."""
    (noise, _), *others = likelihood.groups
    if others or (noise.discrete and noise.dispersion_name):
        return _by_leverage(likelihood, best)
    freedom = math.inf if noise.discrete else likelihood.freedom
    inflation = 1.0 if noise.discrete else likelihood.count / freedom
    value = best.dispersion.item() * math.sqrt(inflation)
    dispersion = _Spread(noise=noise, value=value, pace=1.0, freedom=freedom, share=1.0)
    return Allowance(best.information[0] / inflation, inflation, (dispersion,))


def _by_leverage(likelihood: Likelihood, best: Optima) -> Allowance:
    """The correction by Cox and Reid's adjustment, for the leverage: the share of a row's variance that is fitted."""
    rows, y, groups = likelihood.forward.sloped(best.z)[0], likelihood.y, likelihood.groups
    means, jacobian = rows[:1], rows[1:]

    def weighted(dispersions: list[Floats]) -> Floats:
        pairs = zip(groups, dispersions, strict=True)
        return np.hstack(
            [jacobian[:, at] * noise.standardise(y[:, at], means[:, at], s)[1] for (noise, at), s in pairs]
        )

    dispersions = list(best.dispersion.T[:, :, None])
    first = last = weighted(dispersions)
    for _ in range(2):
        leverage = _leverage(last)
        dispersions = [noise.best_dispersion(y[:, at], means[:, at], None, leverage[at]) for noise, at in groups]
        last = weighted(dispersions)
    leverage, found = _leverage(last), []
    for (noise, at), dispersion in zip(groups, dispersions, strict=True):
        own, paces = leverage[at], noise.variance_rate(means[0, at], dispersion.item())
        pace = float(np.average(paces, weights=own))
        freedom = max(float((1 - own).dot((paces / pace) ** 2)), 1.0) if noise.dispersion_name else math.inf
        share = float(own.sum() / leverage.sum())
        found.append(_Spread(noise=noise, value=dispersion.item(), pace=pace, freedom=freedom, share=share))
    inflations = ((first**2).sum(0) + 1e-200) / ((last**2).sum(0) + 1e-200)
    return Allowance(last @ last.T, float(np.average(inflations, weights=leverage)), tuple(found))


def _leverage(jacobian: Floats) -> Floats:
    """The diagonal of the hat matrix, from the standardised [value, observation] Jacobian. It is never quite 0."""
    _, sizes, vectors = np.linalg.svd(
        jacobian / (np.linalg.norm(jacobian, axis=1)[:, None] + 1e-100), full_matrices=False
    )
    return (vectors[sizes > 1e-5] ** 2).sum(0) + 1e-12
