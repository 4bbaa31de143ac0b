"""The small-sample correction: a dispersion that is estimated from few residuals is biased low, and uncertain."""

import math
from dataclasses import dataclass

import numpy as np

from kermack.arrays import Floats
from kermack.compat import Upgradable
from kermack.engine.marquardt import Optima
from kermack.fitting.likelihood import Likelihood
from kermack.fitting.noise import Noise


@dataclass(frozen=True)
class _Dispersion(Upgradable):
    """One noise's corrected dispersion, `value`, with its degrees of `freedom`.

    `variance_rate` is the noise's, averaged over its rows by leverage. `share` is their part of all leverage.
    """

    noise: Noise
    value: float
    variance_rate: float
    freedom: float
    share: float

    def draw(self, lanes: int, random: np.random.Generator) -> Floats:
        """Draws of the dispersion, for which the variance is scaled inverse chi-squared."""
        if self.freedom == math.inf:
            return np.full(lanes, self.value)
        return self.noise.widened(self.value, self.freedom / random.chisquare(self.freedom, lanes), self.variance_rate)


@dataclass(frozen=True, eq=False)
class SmallSampleCorrection(Upgradable):
    """The corrected dispersions, Fisher's `information` there, and the mean `inflation` of the variances."""

    information: Floats
    inflation: float
    dispersions: tuple[_Dispersion, ...]

    @property
    def freedom(self) -> float:
        """The degrees of freedom of Student's t, by Satterthwaite's rule. In least squares they are n - p."""
        inverse = sum(dispersion.share**2 / dispersion.freedom for dispersion in self.dispersions)
        return 1 / inverse if inverse else math.inf

    def draw_dispersions(self, lanes: int, random: np.random.Generator) -> Floats:
        """Plausible dispersions: [lane, noise]."""
        return np.column_stack([dispersion.draw(lanes, random) for dispersion in self.dispersions])


def correction_at(likelihood: Likelihood, best: Optima) -> SmallSampleCorrection:
    """The correction at the optimum `best`. It has a closed form for a single noise that is not negative binomial."""
    (noise, _), *others = likelihood.groups
    if others or (noise.discrete and noise.dispersion_name):
        return _by_leverage(likelihood, best)
    freedom = math.inf if noise.discrete else likelihood.freedom
    inflation = 1.0 if noise.discrete else likelihood.count / freedom
    value = best.dispersion.item() * math.sqrt(inflation)
    dispersion = _Dispersion(noise=noise, value=value, variance_rate=1.0, freedom=freedom, share=1.0)
    return SmallSampleCorrection(best.information[0] / inflation, inflation, (dispersion,))


def _by_leverage(likelihood: Likelihood, best: Optima) -> SmallSampleCorrection:
    """The correction by Cox and Reid's adjustment, for the leverage: the share of a row's variance that is fitted."""
    rows, y, groups = likelihood.forward.means_and_jacobian(best.z)[0], likelihood.y, likelihood.groups
    means, jacobian = rows[:1], rows[1:]

    def weighted(dispersions: Floats) -> Floats:
        parts = likelihood.by_noise(means, dispersions)
        weights = [np.broadcast_to(noise.standardise(y, mean, own)[1], mean.shape) for noise, y, mean, own in parts]
        return jacobian * np.hstack(weights)

    first = last = weighted(best.dispersion)
    for _ in range(2):
        leverage = _leverage(last)
        dispersions = [noise.best_dispersion(y[:, at], means[:, at], None, leverage[at]) for noise, at in groups]
        last = weighted(np.hstack(dispersions))
    leverage, found = _leverage(last), []
    for (noise, at), value in zip(groups, np.ravel(dispersions).tolist(), strict=True):
        own, rates = leverage[at], noise.variance_rate(means[0, at], value)
        rate = float(np.average(rates, weights=own))
        freedom = max(float((1 - own).dot((rates / rate) ** 2)), 1.0) if noise.dispersion_name else math.inf
        share = float(own.sum() / leverage.sum())
        found.append(_Dispersion(noise=noise, value=value, variance_rate=rate, freedom=freedom, share=share))
    inflations = ((first**2).sum(0) + 1e-200) / ((last**2).sum(0) + 1e-200)
    return SmallSampleCorrection(last @ last.T, float(np.average(inflations, weights=leverage)), tuple(found))


def _leverage(jacobian: Floats) -> Floats:
    """The diagonal of the hat matrix, from the standardised [value, observation] Jacobian. It is never quite 0."""
    scaled = jacobian / (np.linalg.norm(jacobian, axis=1)[:, None] + 1e-100)
    _, sizes, vectors = np.linalg.svd(scaled, full_matrices=False)
    return (vectors[sizes > 1e-5] ** 2).sum(0) + 1e-12
