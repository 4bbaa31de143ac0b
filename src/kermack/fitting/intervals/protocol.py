"""The four ways to an interval, behind one face."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.fitting.intervals.bootstrap import bootstrap
from kermack.fitting.intervals.mcmc import Posterior
from kermack.fitting.intervals.profile import Profile
from kermack.fitting.intervals.wald import Curvature, Quantity, curvature_at
from kermack.fitting.levenberg_marquardt import Optima
from kermack.fitting.likelihood import Likelihood
from kermack.fitting.prediction import Course, periods_for, predict
from kermack.fitting.transform import ParameterTransform
from kermack.formats.data.series import Data
from kermack.model import Model

METHODS = ("auto", "curvature", "profile", "bootstrap", "posterior")
_REPLICATES_FOR_BANDS, _DRAWS_FOR_BANDS = 300, 1000
_MOST_FOR_R0, _MOST_FOR_COSTLY_R0 = 4000, 400


@dataclass(frozen=True)
class Estimate:
    """`reason` says why there is no value, where there is none."""

    value: float
    low: float
    high: float
    reason: str = field(default="", repr=False)


def tails(level: float) -> list[float]:
    return [0.5 - level / 2, 0.5 + level / 2]


def _hull(intervals: Iterable[tuple[Any, Any]]) -> tuple[Floats, Floats]:
    lows, highs = zip(*intervals, strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0)


def _r0_in_lanes(model: Model, space: ParameterTransform) -> Quantity:
    from kermack.analysis.r0.reproduction_number import r0_values

    return lambda values: r0_values(model, dict(zip(space.names, values.T, strict=True)))


def _r0_is_costly(model: Model) -> bool:
    """Over a cycle it takes a run of its own, and over ages a large matrix."""
    from kermack.analysis.numerics.time_average import period_of

    return bool(model.ages or period_of(model))


def _r0_alone(model: Model) -> Estimate:
    from kermack.analysis.r0.reproduction_number import r0_number

    found = r0_number(model)
    return Estimate(math.nan if found.value is None else found.value, math.nan, math.nan, found.reason or "")


def r0_among(model: Model, space: ParameterTransform, samples: Floats, level: float) -> Estimate:
    """Its median and interval over [sample, estimated value]."""
    if not 0 < (alone := _r0_alone(model)).value < math.inf:
        return alone
    most = _MOST_FOR_COSTLY_R0 if _r0_is_costly(model) else _MOST_FOR_R0
    drawn = _r0_in_lanes(model, space)(samples[np.random.default_rng(0).permutation(len(samples))[:most]])
    if np.isnan(drawn).any():
        return alone
    return Estimate(*np.quantile(drawn, [0.5, *tails(level)], method="nearest").tolist())


@dataclass(eq=False)
class Intervals:
    likelihood: Likelihood
    best: Optima
    curvature: Curvature
    method: str
    level: float
    replicates: Floats | None = None
    posterior: Posterior | None = None
    rival: Optima | None = None  # another optimum that fits almost as well, and that intervals and draws take in

    @cached_property
    def profile(self) -> Profile:
        return Profile(self.likelihood, self.best, self.curvature)

    @cached_property
    def _profiles(self) -> list[Profile]:
        if self.rival is None:
            return [self.profile]
        left = self.curvature.rise - float(self.rival.cost[0] - self.best.cost[0])
        curvature = curvature_at(self.likelihood, self.rival, self.level)
        return [self.profile, Profile(self.likelihood, self.rival, curvature, left)]

    def bootstrap(self, count: int, seed: int) -> Floats:
        """A rival has a share of the refits in proportion to its likelihood."""
        random = np.random.default_rng(seed)
        if self.rival is None:
            return bootstrap(self.likelihood, self.best, count, random)
        theirs = math.ceil(count / (1 + math.exp(self.rival.cost[0] - self.best.cost[0])))
        shares = (self.best, count - theirs), (self.rival, theirs)
        return np.concatenate([bootstrap(self.likelihood, optimum, share, random) for optimum, share in shares])

    @property
    def _samples(self) -> Floats | None:
        return self.posterior.pooled[:, : len(self.curvature.values)] if self.posterior else self.replicates

    @property
    def _flat(self) -> list[bool]:
        return [margin.flat for margin in self.curvature.margins]

    @property
    def model(self) -> Model:
        return self.likelihood.forward.model

    @property
    def space(self) -> ParameterTransform:
        return self.likelihood.space

    @property
    def _thrift(self) -> int:
        """A stiff run has no lanes and takes a thousand times as long, so bands make do with fewer."""
        return 4 if self.likelihood.forward.is_stiff else 1

    def of_values(self) -> tuple[Floats, Floats, Floats]:
        """The estimates, and the low and high ends of their intervals."""
        space, values, samples = self.likelihood.space, self.curvature.values, self._samples
        if samples is None:
            ends = np.array([(margin.low, margin.high) for margin in self.curvature.margins]).T
            low, high = _hull(one.of_values() for one in self._profiles) if self.method == "profile" else ends
            return values, np.maximum(low, space.low), np.minimum(high, space.high)
        low, high = np.quantile(samples, tails(self.level), axis=0)
        if self.posterior:
            return np.median(samples, axis=0), low, high
        # Refits do not move along a flat direction, and would show it as certain.
        return values, np.where(self._flat, space.low, low), np.where(self._flat, space.high, high)

    def r0(self, fitted: Model) -> Estimate:
        if self.posterior:
            return r0_among(fitted, self.space, self.posterior.pooled[:, : len(self.space.names)], self.level)
        alone, quantity = _r0_alone(fitted), _r0_in_lanes(fitted, self.space)
        if not 0 < alone.value < math.inf:
            return alone
        if self.replicates is None:
            if self.method == "profile":
                low, high = _hull(one.of_quantity(quantity, _r0_is_costly(fitted)) for one in self._profiles)
                return Estimate(alone.value, float(low), float(high))
            return Estimate(alone.value, *self.curvature.interval_of(quantity))
        if any(self._flat) and self.curvature.interval_of(quantity)[1] == math.inf:
            return Estimate(alone.value, 0.0, math.inf)
        return replace(r0_among(fitted, self.space, self.replicates, self.level), value=alone.value)

    def courses(self, data: Data, best: Floats, ahead: int, past: bool, smooth: bool) -> tuple[Course, ...]:
        draws = self.draws(_DRAWS_FOR_BANDS // self._thrift, np.random.default_rng(0))
        return predict(self.likelihood, periods_for(data, ahead, past, smooth), best, *draws, tails(self.level))

    @cached_property
    def _refits(self) -> Floats:
        if self.replicates is not None:
            return self.replicates
        return self.bootstrap(_REPLICATES_FOR_BANDS // self._thrift, 0)

    def draws(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Values and noise spreads by lane. Where the curvature cannot be trusted, they come from the bootstrap."""
        likelihood, size = self.likelihood, len(self.curvature.values)
        if self.posterior:
            drawn = self.posterior.pooled[random.integers(len(self.posterior.pooled), size=count)]
            spreads = np.ones((count, len(likelihood.groups)))
            spreads[:, [bool(noise.spread_name) for noise, _ in likelihood.groups]] = drawn[:, size:]
            return drawn[:, :size], spreads
        if self.replicates is None and self.rival is None and self.curvature.trusted:
            values = self.curvature.draws(count, random)
        else:
            values = self._refits[random.permutation(max(count, len(self._refits)))[:count] % len(self._refits)]
        return values, self.curvature.allowance.plausible_spreads(count, random)
