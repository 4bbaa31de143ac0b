"""The parametric bootstrap: many data sets are drawn from the fitted model, and each is fitted again in a lane."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from kermack.arrays import Floats
from kermack.engine.marquardt import Optima, levenberg_marquardt
from kermack.errors import ComputationError
from kermack.fitting.intervals.maximum_likelihood import LikelihoodIntervals
from kermack.fitting.intervals.protocol import Estimate, FitProblem, SampledIntervals
from kermack.fitting.intervals.small_sample import correction_at
from kermack.fitting.likelihood import Likelihood
from kermack.model import Model

_REPLICATES = 1000
_VALUES_AT_ONCE = 4_000_000


class BootstrapIntervals(LikelihoodIntervals, SampledIntervals):
    """Percentile intervals of the refits, about the maximum likelihood estimates.

    Refits do not move along a flat direction of the likelihood, and would show it as certain. What varies along one is
    given its whole range instead.
    """

    name, source, spans_optima = "bootstrap", "a parametric bootstrap", True

    def prepared(self, problem: FitProblem) -> LikelihoodIntervals:
        self.replicates = bootstrap(self, problem.samples or _REPLICATES, problem.seed)
        return self

    @property
    def samples(self) -> Floats:
        return self.replicates

    def bounds(self) -> tuple[Floats, Floats, Floats]:
        (_, low, high), flat = super().bounds(), [margin.flat for margin in self.curvature.margins]
        return self.curvature.values, np.where(flat, self.transform.low, low), np.where(flat, self.transform.high, high)

    def r0(self, fitted: Model, point: Estimate) -> Estimate:
        is_flat = any(margin.flat for margin in self.curvature.margins)
        if is_flat and self.curvature.interval_of(self._r0_quantity(fitted))[1] == math.inf:
            return Estimate(point.value, 0.0, math.inf)
        return replace(super().r0(fitted, point), value=point.value)


def bootstrap(about: LikelihoodIntervals, count: int, seed: int) -> Floats:
    """The refits: [replicate, estimated value]. A second optimum has a share in proportion to its likelihood."""
    best, second, random = about.best, about.second, np.random.default_rng(seed)
    if second is None:
        return _refits(about.likelihood, best, count, random)
    share = math.ceil(count / (1 + math.exp(second.cost[0] - best.cost[0])))
    return np.concatenate([_refits(about.likelihood, *one, random) for one in ((best, count - share), (second, share))])


def _refits(likelihood: Likelihood, optimum: Optima, count: int, random: np.random.Generator) -> Floats:
    transform, correction = likelihood.transform, correction_at(likelihood, optimum)
    means = likelihood.forward.means(transform.values(optimum.z))
    most = max(8, _VALUES_AT_ONCE // (likelihood.count * (1 + 2 * len(transform.names))))
    found = []
    for lanes in np.diff([*range(0, count, most), count]):
        y = likelihood.drawn(np.repeat(means, lanes, axis=0), correction.draw_dispersions(lanes, random), random)
        starts = np.repeat(optimum.z, lanes, axis=0)
        refitted = levenberg_marquardt(partial(likelihood.at, y=y), starts, *transform.box, tolerance=1e-4)
        found.append(transform.within(refitted.z[np.isfinite(refitted.cost)]))
    if len(replicates := np.concatenate(found)) < 0.99 * count:
        raise ComputationError(f"{count - len(replicates)} of the bootstrap's {count} fits failed")
    return replicates
