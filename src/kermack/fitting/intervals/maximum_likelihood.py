"""Maximum likelihood estimation, from which the Wald, profile, bootstrap and MCMC intervals all begin."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from kermack.arrays import Floats
from kermack.engine.marquardt import Optima, levenberg_marquardt
from kermack.fitting import diagnostics
from kermack.fitting.forward import Forward
from kermack.fitting.intervals.curvature import Curvature
from kermack.fitting.intervals.protocol import Estimate, FitProblem, Intervals
from kermack.fitting.likelihood import Likelihood
from kermack.fitting.multistart import multistart
from kermack.fitting.observing import noises_for
from kermack.fitting.prediction import Course, periods_for, predict
from kermack.fitting.result import Fit, NoiseEstimate
from kermack.formats.data.series import Data

_DRAWS_FOR_BANDS = 1000
_MOST_RESTARTS = 3


class LikelihoodIntervals(Intervals):
    """Intervals about the maximum of the likelihood, `best`.

    `second` is another optimum that fits almost as well. If the method `spans_optima`, intervals and draws take it in.
    """

    spans_optima: ClassVar[bool] = False

    def __init__(
        self, problem: FitProblem, likelihood: Likelihood, best: Optima, curvature: Curvature, second: Optima | None
    ) -> None:
        super().__init__(problem)
        self.likelihood, self.best, self.curvature, self.second = likelihood, best, curvature, second

    def prepared(self, problem: FitProblem) -> "LikelihoodIntervals":
        """The intervals ready for use: these, once any sampling is done, or those of another method."""
        return self

    def better_optimum(self) -> Floats | None:
        """The coordinates of a point better than `best`, if `bounds` came upon one."""
        return None

    @classmethod
    def fit(cls, problem: FitProblem) -> Fit:
        data, exprs = problem.data, tuple(item.expr for item in problem.observed)
        forward = Forward(problem.model, problem.transform, exprs, data.series, problem.starts == 1)
        likelihood = Likelihood(forward, noises_for(data, problem.noise))
        search = multistart(likelihood, problem.starts, problem.seed)
        for restarts in range(_MOST_RESTARTS + 1):
            curvature = Curvature(likelihood, search.best, problem.level)
            intervals = cls(problem, likelihood, search.best, curvature, None).prepared(problem)
            values, low, high = intervals.bounds()
            if restarts == _MOST_RESTARTS or (better := intervals.better_optimum()) is None:
                break
            best = levenberg_marquardt(likelihood.at, better, *problem.transform.box)
            search = search._replace(best=best, agreed=1, second=None)
        second = search.second if search.second and intervals._leaves_out(search.second, low, high) else None
        if second and cls.spans_optima:
            intervals = cls(problem, likelihood, search.best, curvature, second).prepared(problem)
            values, low, high = intervals.bounds()
        means, run_warnings = forward.means_and_warnings(values)
        residuals = likelihood.residuals(means, search.best.dispersion)
        return Fit(
            estimates=intervals.estimates(values, low, high),
            intervals=intervals.name,
            level=problem.level,
            log_likelihood=-float(search.best.cost[0]),
            data=data,
            observed=problem.observed,
            noises=intervals._noise_estimates(),
            fitted=tuple(means[part] for part in likelihood.parts),
            residuals=tuple(residuals[part] for part in likelihood.parts),
            warnings=(
                *data.warnings,
                *diagnostics.about_search(search, second, problem.transform, cls.spans_optima),
                *intervals._warnings(low, high),
                *diagnostics.about_residuals(likelihood, residuals),
                *run_warnings,
            ),
            _method=intervals,
            starts=search.starts,
            agreed=search.agreed,
            derivatives=f"differences, because {forward.obstacle}" if forward.obstacle else "exact sensitivities",
        )

    def courses(self, data: Data, best: Floats, ahead: int, past: bool, smooth: bool) -> tuple[Course, ...]:
        draws = self._joint_draws(_DRAWS_FOR_BANDS, np.random.default_rng(0))
        return predict(self.likelihood, periods_for(data, ahead, past, smooth), best, *draws, self.tails)

    def log_likelihood(self, values: Floats) -> Floats:
        return -np.concatenate([self.likelihood.costs(values[i : i + 2048]) for i in range(0, len(values), 2048)])

    def draw_warnings(self, estimates: Mapping[str, Estimate]) -> list[str]:
        """A warning if the draws understate the uncertainty of a value that the data does not identify.

        The bootstrap's refits do not move where the likelihood is flat, so they show such a value as known.
        """
        pairs = zip(self.curvature.margins, estimates.values(), strict=True)
        loose = ", ".join(f"`{one.name}`" for one, found in pairs if one.flat or math.isinf(found.high - found.low))
        effect = "draws and forecasts leave out much of that doubt. Priors would take it in."
        return [f"The data does not pin down {loose}, and {effect}"] if loose else []

    def _joint_draws(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Plausible [draw, estimated value], and the [draw, noise] dispersions that go with them."""
        return self.draws(count, random), self.curvature.correction.draw_dispersions(count, random)

    def _warnings(self, low: Floats, high: Floats) -> list[str]:
        return list(diagnostics.about_estimates(self.curvature, low, high))

    def _leaves_out(self, other: Optima, low: Floats, high: Floats) -> bool:
        """Whether the `other` optimum passes the likelihood-ratio test and yet lies outside the intervals."""
        values, is_close = self.transform.within(other.z[0]), other.cost[0] - self.best.cost[0] < self.curvature.rise
        return bool(is_close and ((values < low) | (values > high)).any())

    def _noise_estimates(self) -> tuple[NoiseEstimate, ...]:
        likelihood, found = self.likelihood, []
        for g, (noise, _) in enumerate(likelihood.groups):
            columns = [s.name for s, of in zip(likelihood.forward.series, likelihood.group_of, strict=True) if of == g]
            dispersion = self.best.dispersion.item(g) if noise.dispersion_name else None
            found.append(NoiseEstimate(noise.words, tuple(columns), noise.dispersion_name, dispersion))
        return tuple(found)
