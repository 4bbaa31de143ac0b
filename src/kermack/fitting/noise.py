"""How observations scatter about the model. Arrays are [lane, observation], and a `spread` is [lane, 1]."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from kermack.arrays import Floats, Mask
from kermack.errors import InputError, suggest

_LOG_TWO_PI = math.log(2 * math.pi)
_ROOT_TWO_PI_E = math.sqrt(2 * math.pi * math.e)
_LEAST_MEAN = 1e-100  # a count where the model expects none is very unlikely, but a search must be able to leave there


class Noise(ABC):
    name: str
    words: str
    spread_name = ""
    discrete = False

    @abstractmethod
    def cost(self, y: Floats, mean: Floats, spread: Floats) -> Floats:
        """Minus the log-likelihood of each observation."""

    @abstractmethod
    def standardise(self, y: Floats, mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """Residuals of variance 1, and how fast they shrink as the mean rises: the root of Fisher's information."""

    @abstractmethod
    def draw(self, mean: Floats, spread: Floats, random: np.random.Generator) -> Floats: ...

    def best_spread(self, y: Floats, mean: Floats, near: Floats | None, leverage: Floats | None = None) -> Floats:
        """By maximum likelihood. With each row's `leverage`, by Cox and Reid's less biased adjustment."""
        return np.ones((len(mean), 1))

    def pace(self, mean: Floats, spread: float) -> Floats:
        """How fast the logarithm of each row's variance grows with the scatter, in a unit of the noise's own."""
        return np.ones_like(mean)

    def widened(self, spread: float, factor: Floats, pace: float) -> Floats:
        """The spread at which a row of that `pace` has `factor` times the variance."""
        return spread * np.sqrt(factor)

    def fit(self, y: Floats, mean: Floats, near: Floats | None) -> tuple[Floats, Floats, Floats, Floats]:
        """The total cost at the best spread, that spread, and the results of `standardise`."""
        spread = self.best_spread(y, mean, near)
        return self.cost(y, mean, spread).sum(1), spread, *self.standardise(y, mean, spread)

    def refuses(self, y: Floats) -> tuple[Mask, str]:
        """The values that cannot arise, and what the noise needs instead."""
        return (y < 0) | (np.abs(y - y.round()) > 1e-6), "whole numbers from 0 up"


class Normal(Noise):
    name, words, spread_name = "normal", "normal", "sd"

    def cost(self, y: Floats, mean: Floats, spread: Floats) -> Floats:
        return 0.5 * (((y - mean) / spread) ** 2 + _LOG_TWO_PI) + np.log(spread)

    def standardise(self, y: Floats, mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
        return (y - mean) / spread, 1 / spread

    def draw(self, mean: Floats, spread: Floats, random: np.random.Generator) -> Floats:
        return random.normal(mean, spread)

    def best_spread(self, y: Floats, mean: Floats, near: Floats | None, leverage: Floats | None = None) -> Floats:
        return self.fit(y, mean, near)[1] * _restored(leverage)

    def fit(self, y: Floats, mean: Floats, near: Floats | None) -> tuple[Floats, Floats, Floats, Floats]:
        # The floor is the solver's own error, which is all that is left of data without noise.
        miss, count = y - mean, y.shape[1]
        spread = np.sqrt(np.vecdot(miss, miss) * (1 / count) + (1e-14 * float(y[0].dot(y[0])) / count + 1e-200))
        cost, spread = count * np.log(spread * _ROOT_TWO_PI_E), spread[:, None]
        return cost, spread, miss / spread, np.reciprocal(spread)

    def refuses(self, y: Floats) -> tuple[Mask, str]:
        return ~np.isfinite(y), "finite values"


class LogNormal(Noise):
    """The model gives the median."""

    name, words, spread_name = "lognormal", "log-normal", "sd of the logarithm"

    def cost(self, y: Floats, mean: Floats, spread: Floats) -> Floats:
        return 0.5 * (self.standardise(y, mean, spread)[0] ** 2 + _LOG_TWO_PI) + np.log(spread * y)

    def standardise(self, y: Floats, mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
        mean = np.maximum(mean, _LEAST_MEAN)
        return np.log(y / mean) / spread, 1 / (spread * mean)

    def draw(self, mean: Floats, spread: Floats, random: np.random.Generator) -> Floats:
        return np.maximum(mean, _LEAST_MEAN) * np.exp(spread * random.standard_normal(mean.shape))

    def best_spread(self, y: Floats, mean: Floats, near: Floats | None, leverage: Floats | None = None) -> Floats:
        squares = np.log(y / np.maximum(mean, _LEAST_MEAN)) ** 2
        return np.sqrt(squares.mean(1, keepdims=True) + 1e-14) * _restored(leverage)

    def refuses(self, y: Floats) -> tuple[Mask, str]:
        return y <= 0, "values above 0"


class Poisson(Noise):
    name, words, discrete = "poisson", "Poisson", True

    def cost(self, y: Floats, mean: Floats, spread: Floats) -> Floats:
        mean = np.maximum(mean, _LEAST_MEAN)
        return mean - y * np.log(mean) + special.gammaln(y + 1)

    def standardise(self, y: Floats, mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
        mean = np.maximum(mean, _LEAST_MEAN)
        return _standardised(y - mean, mean)

    def draw(self, mean: Floats, spread: Floats, random: np.random.Generator) -> Floats:
        return random.poisson(np.clip(mean, 0, 1e18)).astype(float)


class NegativeBinomial(Noise):
    """The variance is mean + mean²/k."""

    name, words, spread_name, discrete = "negbin", "negative binomial", "dispersion k", True
    LEAST, MOST = 1e-3, 1e7

    def cost(self, y: Floats, mean: Floats, spread: Floats) -> Floats:
        mean, k = np.maximum(mean, _LEAST_MEAN), spread
        return special.betaln(k, y + 1) + np.log(k + y) + k * np.log1p(mean / k) + y * np.log1p(k / mean)

    def standardise(self, y: Floats, mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
        mean = np.maximum(mean, _LEAST_MEAN)
        return _standardised(y - mean, mean + mean * mean / spread)

    def draw(self, mean: Floats, spread: Floats, random: np.random.Generator) -> Floats:
        return random.poisson(np.minimum(random.gamma(spread, np.maximum(mean, 0) / spread), 1e18)).astype(float)

    def pace(self, mean: Floats, spread: float) -> Floats:
        """In 1/k."""
        return 1 / (1 / np.maximum(mean, _LEAST_MEAN) + 1 / spread)

    def widened(self, spread: float, factor: Floats, pace: float) -> Floats:
        return 1 / np.clip(1 / spread + (factor - 1) / max(pace, 0.1), 1 / self.MOST, 1 / self.LEAST)

    def best_spread(self, y: Floats, mean: Floats, near: Floats | None, leverage: Floats | None = None) -> Floats:
        """Newton's method on log k, from the last answer or else from the moments."""
        mean = np.maximum(mean, _LEAST_MEAN)
        if near is None:
            excess = (((y - mean) ** 2 - y) / (mean + y + 1) ** 2).mean(1, keepdims=True)
            near = 0.25 / np.maximum(excess, 1e-4)
        k = near
        for _ in range(8):
            pull = (mean - y) / (k + mean)
            slope = special.digamma(y + k) - special.digamma(k) - np.log1p(mean / k) + pull
            bend = _trigamma(y + k) - _trigamma(k) + (mean / k - pull) / (k + mean)
            if leverage is not None:
                taken = 0.5 * leverage * mean / (k * (k + mean))
                slope, bend = slope - taken, bend + taken * (1 / k + 1 / (k + mean))
            first = k * slope.sum(1, keepdims=True)
            second = first + k * k * bend.sum(1, keepdims=True)
            step = np.clip(first / np.maximum(-second, 1e-12), -2.0, 2.0)
            k, before = np.clip(k * np.exp(step), self.LEAST, self.MOST), k
            if not (np.abs(first * np.log(k / before)) > 1e-4).any():
                break
        return k


def _restored(leverage: Floats | None) -> float:
    """The root of n/(n - p), where the rows' leverage adds up to p."""
    return 1.0 if leverage is None else 1 / math.sqrt(max(1 - leverage.mean(), 0.01))


def _standardised(miss: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Where next to nothing is expected, the slopes are the solver's error, and must not pass for information."""
    sd = np.sqrt(np.maximum(variance, 1e-6))
    return miss * sd / variance, 1 / sd


def _trigamma(x: Floats) -> Floats:
    """To a part in 10,000, which is plenty for Newton's method, and many times quicker than SciPy's."""
    u = 1 / (x + 2)
    return 1 / x**2 + 1 / (x + 1) ** 2 + u * (1 + u * (0.5 + u * (1 / 6 - u * u / 30)))


NOISES: dict[str, Noise] = {noise.name: noise for noise in (Normal(), LogNormal(), Poisson(), NegativeBinomial())}


def noise_named(name: str) -> Noise:
    plain = "".join(filter(str.isalpha, str(name).lower())).replace("negativebinomial", "negbin")
    if plain not in NOISES:
        raise InputError(f"there is no noise `{name!s:.40}`", cure=suggest(str(name), NOISES))
    return NOISES[plain]
