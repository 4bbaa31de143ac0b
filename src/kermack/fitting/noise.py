"""Observation noise: the distribution of the data about the model.

Arrays are [lane, observation], and a `dispersion` (a standard deviation, or the k of a negative binomial) is [lane, 1].
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from scipy import special

from kermack.arrays import Floats, Mask
from kermack.errors import InputError, suggest

NoiseName = Literal["normal", "lognormal", "poisson", "negbin"]

_LOG_TWO_PI = math.log(2 * math.pi)
_ROOT_TWO_PI_E = math.sqrt(2 * math.pi * math.e)
_LEAST_MEAN = 1e-100  # a count where the model expects none is very unlikely, but a search must be able to leave there


class Noise(ABC):
    """A family of distributions. Users write its `name`, and read its `words` and its `dispersion_name`, if any."""

    name: str
    words: str
    dispersion_name = ""
    discrete = False

    @abstractmethod
    def cost(self, y: Floats, mean: Floats, dispersion: Floats) -> Floats:
        """Minus the log-likelihood of each observation."""

    @abstractmethod
    def standardise(self, y: Floats, mean: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
        """The residuals scaled to variance 1, and the square root of Fisher's information about the mean."""

    @abstractmethod
    def draw(self, mean: Floats, dispersion: Floats, random: np.random.Generator) -> Floats:
        """Random observations about `mean`."""

    def best_dispersion(self, y: Floats, mean: Floats, near: Floats | None, leverage: Floats | None = None) -> Floats:
        """The maximum likelihood dispersion; with each row's `leverage`, Cox and Reid's less biased one."""
        return np.ones((len(mean), 1))

    def variance_rate(self, mean: Floats, dispersion: float) -> Floats:
        """The derivative of each row's log variance in the noise's own measure of dispersion."""
        return np.ones_like(mean)

    def widened(self, dispersion: float, factor: Floats, rate: float) -> Floats:
        """The dispersion at which a row whose `variance_rate` is `rate` has `factor` times the variance."""
        return dispersion * np.sqrt(factor)

    def fit(self, y: Floats, mean: Floats, near: Floats | None) -> tuple[Floats, Floats, Floats, Floats]:
        """The total cost at the best dispersion, that dispersion, and the results of `standardise`."""
        dispersion = self.best_dispersion(y, mean, near)
        return self.cost(y, mean, dispersion).sum(1), dispersion, *self.standardise(y, mean, dispersion)

    def refuses(self, y: Floats) -> tuple[Mask, str]:
        """The values that cannot arise, and what the noise needs instead."""
        return (y < 0) | (np.abs(y - y.round()) > 1e-6), "whole numbers from 0 up"


class Normal(Noise):
    """Normal noise of constant variance, for which the fit is least squares."""

    name, words, dispersion_name = "normal", "normal", "sd"

    def cost(self, y: Floats, mean: Floats, dispersion: Floats) -> Floats:
        return 0.5 * (((y - mean) / dispersion) ** 2 + _LOG_TWO_PI) + np.log(dispersion)

    def standardise(self, y: Floats, mean: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
        return (y - mean) / dispersion, 1 / dispersion

    def draw(self, mean: Floats, dispersion: Floats, random: np.random.Generator) -> Floats:
        return random.normal(mean, dispersion)

    def best_dispersion(self, y: Floats, mean: Floats, near: Floats | None, leverage: Floats | None = None) -> Floats:
        return self.fit(y, mean, near)[1] * _bias_factor(leverage)

    def fit(self, y: Floats, mean: Floats, near: Floats | None) -> tuple[Floats, Floats, Floats, Floats]:
        # The floor is the solver's own error, which is all that is left of data without noise.
        residual, count = y - mean, y.shape[1]
        sd = np.sqrt(np.vecdot(residual, residual) * (1 / count) + (1e-14 * float(y[0].dot(y[0])) / count + 1e-200))
        cost, sd = count * np.log(sd * _ROOT_TWO_PI_E), sd[:, None]
        return cost, sd, residual / sd, np.reciprocal(sd)

    def refuses(self, y: Floats) -> tuple[Mask, str]:
        return ~np.isfinite(y), "finite values"


class LogNormal(Noise):
    """Log-normal noise, of which the model gives the median."""

    name, words, dispersion_name = "lognormal", "log-normal", "sd of the logarithm"

    def cost(self, y: Floats, mean: Floats, dispersion: Floats) -> Floats:
        return 0.5 * (self.standardise(y, mean, dispersion)[0] ** 2 + _LOG_TWO_PI) + np.log(dispersion * y)

    def standardise(self, y: Floats, mean: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
        mean = np.maximum(mean, _LEAST_MEAN)
        return np.log(y / mean) / dispersion, 1 / (dispersion * mean)

    def draw(self, mean: Floats, dispersion: Floats, random: np.random.Generator) -> Floats:
        return np.maximum(mean, _LEAST_MEAN) * np.exp(dispersion * random.standard_normal(mean.shape))

    def best_dispersion(self, y: Floats, mean: Floats, near: Floats | None, leverage: Floats | None = None) -> Floats:
        squares = np.log(y / np.maximum(mean, _LEAST_MEAN)) ** 2
        return np.sqrt(squares.mean(1, keepdims=True) + 1e-14) * _bias_factor(leverage)

    def refuses(self, y: Floats) -> tuple[Mask, str]:
        return y <= 0, "values above 0"


class Poisson(Noise):
    """Poisson counts, which have no dispersion to estimate."""

    name, words, discrete = "poisson", "Poisson", True

    def cost(self, y: Floats, mean: Floats, dispersion: Floats) -> Floats:
        mean = np.maximum(mean, _LEAST_MEAN)
        return mean - y * np.log(mean) + special.gammaln(y + 1)

    def standardise(self, y: Floats, mean: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
        mean = np.maximum(mean, _LEAST_MEAN)
        return _standardised(y - mean, mean)

    def draw(self, mean: Floats, dispersion: Floats, random: np.random.Generator) -> Floats:
        return random.poisson(np.clip(mean, 0, 1e18)).astype(float)


class NegativeBinomial(Noise):
    """Negative binomial counts, whose variance is mean + mean²/k."""

    name, words, dispersion_name, discrete = "negbin", "negative binomial", "dispersion k", True
    LEAST, MOST = 1e-3, 1e7

    def cost(self, y: Floats, mean: Floats, dispersion: Floats) -> Floats:
        mean, k = np.maximum(mean, _LEAST_MEAN), dispersion
        return special.betaln(k, y + 1) + np.log(k + y) + k * np.log1p(mean / k) + y * np.log1p(k / mean)

    def standardise(self, y: Floats, mean: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
        mean = np.maximum(mean, _LEAST_MEAN)
        return _standardised(y - mean, mean + mean * mean / dispersion)

    def draw(self, mean: Floats, dispersion: Floats, random: np.random.Generator) -> Floats:
        rates = random.gamma(dispersion, np.maximum(mean, 0) / dispersion)
        return random.poisson(np.minimum(rates, 1e18)).astype(float)

    def variance_rate(self, mean: Floats, dispersion: float) -> Floats:
        """The derivative of each row's log variance in 1/k."""
        return 1 / (1 / np.maximum(mean, _LEAST_MEAN) + 1 / dispersion)

    def widened(self, dispersion: float, factor: Floats, rate: float) -> Floats:
        return 1 / np.clip(1 / dispersion + (factor - 1) / max(rate, 0.1), 1 / self.MOST, 1 / self.LEAST)

    def best_dispersion(self, y: Floats, mean: Floats, near: Floats | None, leverage: Floats | None = None) -> Floats:
        """The best k, by Newton's method on its logarithm, from `near` or else from the method of moments."""
        mean = np.maximum(mean, _LEAST_MEAN)
        if near is None:
            excess = (((y - mean) ** 2 - y) / (mean + y + 1) ** 2).mean(1, keepdims=True)
            near = 0.25 / np.maximum(excess, 1e-4)
        k = near
        for _ in range(8):
            pull = (mean - y) / (k + mean)
            score = special.digamma(y + k) - special.digamma(k) - np.log1p(mean / k) + pull
            hessian = _trigamma(y + k) - _trigamma(k) + (mean / k - pull) / (k + mean)
            if leverage is not None:
                taken = 0.5 * leverage * mean / (k * (k + mean))
                score, hessian = score - taken, hessian + taken * (1 / k + 1 / (k + mean))
            first = k * score.sum(1, keepdims=True)
            second = first + k * k * hessian.sum(1, keepdims=True)
            step = np.clip(first / np.maximum(-second, 1e-12), -2.0, 2.0)
            k, before = np.clip(k * np.exp(step), self.LEAST, self.MOST), k
            if not (np.abs(first * np.log(k / before)) > 1e-4).any():
                break
        return k


def _bias_factor(leverage: Floats | None) -> float:
    """The root of n/(n - p), where the rows' leverage adds up to p."""
    return 1.0 if leverage is None else 1 / math.sqrt(max(1 - leverage.mean(), 0.01))


def _standardised(residual: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """`Noise.standardise` for counts, with a floor under the variance.

    Where next to nothing is expected, the derivatives are the solver's error, and must not pass for information.
    """
    sd = np.sqrt(np.maximum(variance, 1e-6))
    return residual * sd / variance, 1 / sd


def _trigamma(x: Floats) -> Floats:
    """The trigamma function to a part in 10,000: plenty for Newton's method, and many times quicker than SciPy's."""
    u = 1 / (x + 2)
    return 1 / x**2 + 1 / (x + 1) ** 2 + u * (1 + u * (0.5 + u * (1 / 6 - u * u / 30)))


NOISES: dict[str, Noise] = {noise.name: noise for noise in (Normal(), LogNormal(), Poisson(), NegativeBinomial())}


def noises_named(names: str | Sequence[str]) -> Iterator[Noise]:
    """The noise for one name or for each of several. Case and punctuation do not matter."""
    for name in [names] if isinstance(names, str) else names:
        plain = "".join(filter(str.isalpha, str(name).lower())).replace("negativebinomial", "negbin")
        if plain not in NOISES:
            raise InputError(f"there is no noise `{name!s:.40}`", cure=suggest(str(name), NOISES))
        yield NOISES[plain]
