"""Wald intervals: the normal approximation at the optimum, with the delta method for R0."""

from functools import cached_property

import numpy as np

from kermack.arrays import Floats
from kermack.errors import argument
from kermack.fitting.intervals.bootstrap import bootstrap
from kermack.fitting.intervals.maximum_likelihood import LikelihoodIntervals
from kermack.fitting.intervals.protocol import Estimate, resampled
from kermack.model import Model

_REPLICATES_FOR_DRAWS = 300


class WaldIntervals(LikelihoodIntervals):
    """Intervals from the curvature of the likelihood. Where that cannot be trusted, draws come from a bootstrap."""

    name, source = "curvature", "the curvature of the likelihood"

    def bounds(self) -> tuple[Floats, Floats, Floats]:
        low, high = np.array([(margin.low, margin.high) for margin in self.curvature.margins]).T
        return self.curvature.values, np.maximum(low, self.transform.low), np.minimum(high, self.transform.high)

    def r0(self, fitted: Model, point: Estimate) -> Estimate:
        return Estimate(point.value, *self.curvature.interval_of(self._r0_quantity(fitted)))

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        if self.second is None and self.curvature.trusted:
            return self.curvature.draws(count, random)
        return resampled(self._replicates, count, random)

    @cached_property
    def _replicates(self) -> Floats:
        return bootstrap(self, _REPLICATES_FOR_DRAWS, 0)

    def _warnings(self, low: Floats, high: Floats) -> list[str]:
        cure = argument("`intervals='profile'`", "--intervals profile")
        poor = f"The likelihood is no parabola here, so its curvature gives poor intervals. Take {cure}."
        return super()._warnings(low, high) + ([] if self.curvature.trusted else [poor])
