"""Approximate Bayesian computation by sequential Monte Carlo (ABC-SMC), which fits the stochastic model.

Values are kept if their stochastic runs come close to the data. Each generation is drawn near the last and must come
closer (Toni and others 2009; Beaumont and others 2009).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from kermack.arrays import Floats
from kermack.compat import Upgradable
from kermack.errors import ComputationError, InputError, argument
from kermack.fitting.forward import Schedule
from kermack.fitting.intervals.protocol import FitProblem, MethodSummary, SampledIntervals
from kermack.fitting.noise import noises_named
from kermack.fitting.observing import noises_for
from kermack.fitting.prediction import Course
from kermack.fitting.priors import Prior, priors_for
from kermack.fitting.result import Fit, NoiseEstimate
from kermack.formats.data.series import Data, Series
from kermack.model import Model
from kermack.simulation.stochastic.runner import StochasticRunner

DEFAULT_SAMPLES, MOST_SAMPLES = 1000, 10_000
MOST_EXACT = 20_000  # people; a larger population leaps
_KEPT = 0.4  # the share of one generation that is close enough for the next
_RAREST = 0.01  # a generation that keeps fewer of its runs is the last
_MOST_GENERATIONS = 40
_NUMBERS_AT_ONCE = 2**23


class AbcIntervals(SampledIntervals, Upgradable):
    """Medians and credible intervals of the approximate posterior. With no likelihood, all rests on the kept runs."""

    name, source = "approximate posterior", "approximate Bayesian computation"
    has_likelihood, takes_priors, takes_starts = False, True, False
    refusal = "a stochastic fit has no starts, and its intervals come from the approximate posterior"

    def __init__(self, problem: FitProblem, poisson: bool) -> None:
        super().__init__(problem)
        priors = priors_for(problem.transform, problem.priors)
        self.priors = problem.transform.named(prior.words for prior in priors)
        self.approximation = Approximation(problem, priors, poisson)

    @classmethod
    def fit(cls, problem: FitProblem) -> Fit:
        data, noises = problem.data, {noise.name for noise in noises_named(problem.noise or ())}
        if noises - {"poisson"}:
            cure = f"""Take {argument("`noise='poisson'`", "--noise poisson")}, or none."""
            raise InputError("a stochastic fit takes counts as exact, or as Poisson", cure=cure)
        if noises:
            noises_for(data, "poisson")  # refuses what is no count
        kept, columns = cls(problem, bool(noises)), tuple(series.name for series in data.series)
        pairs = kept._by_series(data)
        return Fit(
            estimates=kept.estimates(*kept.bounds()),
            intervals=cls.name,
            level=problem.level,
            log_likelihood=math.nan,
            data=data,
            observed=problem.observed,
            noises=(NoiseEstimate("Poisson" if noises else "no", columns, "", None),),
            fitted=tuple(runs.mean(0) for _, runs in pairs),
            # The variance of the kept runs is taken to be at least that of rounding.
            residuals=tuple((one.values - runs.mean(0)) / np.sqrt(runs.var(0) + 1 / 12) for one, runs in pairs),
            warnings=(*data.warnings, *kept.approximation.warnings),
            _method=kept,
        )

    @property
    def samples(self) -> Floats:
        return self.approximation.draws

    @classmethod
    def check_forecast(cls, ahead: int) -> None:
        if ahead:
            because = "fresh runs would not continue the outbreak that was seen"
            raise _refusal(f"a stochastic fit gives no forecast, because {because}")

    def courses(self, data: Data, best: Floats, ahead: int, past: bool, smooth: bool) -> tuple[Course, ...]:
        return tuple(
            Course.of(one, runs.mean(0), np.full((2, len(one.end)), math.nan), np.quantile(runs, self.tails, axis=0))
            for one, runs in self._by_series(data)
        )

    def log_likelihood(self, values: Floats) -> Floats:
        raise _refusal("a stochastic fit has no likelihood")

    def summary(self) -> MethodSummary:
        found, keys = self.approximation, ("tolerance", "generations", "runs", "effective", "method")
        tolerance = format(found.tolerance, ".3g" if found.tolerance < 100 else ",.0f")
        sampling = (
            f"Of {found.runs:,} runs by chance, {len(found.draws):,} were kept, within {tolerance}"
            " of the data in the square roots of the counts. Estimates are their medians."
        )
        details = {"approximation": {"priors": self.priors, **{key: getattr(found, key) for key in keys}}}
        return MethodSummary(self.source, sampling, {"prior": [*self.priors.values()]}, details)

    def _by_series(self, data: Data) -> list[tuple[Series, Floats]]:
        """Each series with its part of the kept runs: [run, row]."""
        edges = np.cumsum([len(one.end) for one in data.series])[:-1]
        return list(zip(data.series, np.split(self.approximation.matches, edges, axis=1), strict=True))


def _refusal(cause: str) -> InputError:
    return InputError(cause, cure=f"Fit without {argument('`stochastic=True`', '--stochastic')}.")


class _Simulator:
    """The observations that one stochastic run gives, for each set of values. `poisson` adds reporting noise."""

    def __init__(self, problem: FitProblem, poisson: bool) -> None:
        model, names, seed = problem.model, problem.transform.names, problem.seed
        if structural := [name for name in names if name in model.build_parameters]:
            raise InputError(f"`{structural[0]}` changes the model's structure, and cannot be estimated")
        self.names, self.observed, self.poisson = names, problem.observed, poisson
        self.schedule, self.runs, self.random = Schedule(problem.data.series), 0, np.random.default_rng([seed, 1])
        people = sum(model.start.values())
        method = "leap" if people > MOST_EXACT and not model.stays else "exact"
        limit = 1e5 if method == "leap" else 1e6 + 200 * people  # a wild draw must not hold up the rest
        self.runner = StochasticRunner(model, self.schedule.times[:-1], seed, method, most_steps=limit)
        self._check(model.set(problem.transform.named(problem.transform.guess.tolist())), people)

    def _check(self, model: Model, people: float) -> None:
        """Raises what stands in the way of any run, such as a start that is no whole number."""
        rounded = {
            name: round(value)
            for name, value in model.values.items()
            if name not in model.parameters and not model.ancestors([name]).isdisjoint(self.names)
        }
        if people < 2:
            rounded = {}  # these are shares, and no rounding can make people of them
        replace(self.runner, model=model.set(rounded), times=self.schedule.times[:2]).parts(1, 1)

    def __call__(self, values: Floats) -> Floats:
        """The observations as [run, observation], NaN for a failed run. No two runs share a random stream."""
        model, rows = self.runner.model, len(self.runner.times)
        size = 1 + _NUMBERS_AT_ONCE // (rows * (len(model.compartments) + len(model.flow_names) + 2))
        return np.concatenate([self._batch(values[i : i + size]) for i in range(0, len(values), size)])

    def _batch(self, values: Floats) -> Floats:
        runner = replace(self.runner, varied=dict(zip(self.names, values.T, strict=True)), first=self.runs)
        sample, parts = runner.many(len(values)), []
        self.runs += len(values)
        for item, (first, last) in zip(self.observed, self.schedule.rows, strict=True):
            course = sample.evaluate(item.expr)
            if first is None:
                parts.append(course[:, last])
            else:
                so_far = course.cumsum(axis=1)
                parts.append(so_far[:, last] - so_far[:, first - 1])
        seen = np.concatenate(parts, axis=1)
        if self.poisson:
            is_mean = (seen >= 0) & (seen < 1e18)
            return np.where(is_mean, self.random.poisson(np.where(is_mean, seen, 0)), math.nan)
        return seen


@dataclass(frozen=True)
class _Generation:
    """Weighted particles, each with its run's observations and their distance from the data."""

    z: Floats  # in the space's coordinates
    weights: Floats
    seen: Floats
    distances: Floats
    failed: float  # the share of the runs tried


class _SmcSampler:
    """Draws generations of `count` particles, each within a smaller tolerance of the data."""

    def __init__(self, problem: FitProblem, simulator: _Simulator, priors: Sequence[Prior], count: int) -> None:
        self.simulator, self.transform, self.count = simulator, problem.transform, count
        self.y = np.concatenate([series.values for series in problem.data.series])
        self.priors, self.random = [prior.distribution for prior in priors], np.random.default_rng(problem.seed)

    def first(self) -> _Generation:
        """A generation drawn from the priors, of any runs that end well."""

        def propose(size: int) -> Floats:
            bounds = zip(self.priors, self.transform.low, self.transform.high, strict=True)
            values = [prior.ppf(self.random.uniform(prior.cdf(a), prior.cdf(b), size)) for prior, a, b in bounds]
            return self.transform.coordinates(np.column_stack(values))

        found = self._gather(propose, math.inf, lambda z: np.zeros(len(z)))
        if found is None:
            run = argument("`ensemble`", "`run --stochastic`")
            cure = f"Narrow the bounds or the priors, and try the first guess with {run}."
            raise ComputationError("almost no values that the priors allow give a run that ends well", cure=cure)
        return found

    def after(self, last: _Generation) -> _Generation | None:
        """The next generation, or None if runs come within its tolerance too seldom."""
        closer = last.distances[last.distances < last.distances.max()]
        if not len(closer):
            return None
        tolerance = min(float(np.quantile(last.distances, _KEPT, method="lower")), closer.max())
        covariance = np.atleast_2d(np.cov(last.z.T, aweights=last.weights, ddof=0))
        root = np.linalg.cholesky(covariance + 1e-12 * np.diag(np.diag(covariance) + 1e-12))
        # Short steps alone would leave the ends of an interval to a few heavy draws.
        widths, shares = np.array([1.0, 2.5]), np.array([0.6, 0.4])

        def propose(size: int) -> Floats:
            steps = self.random.standard_normal((size, len(root))) * self.random.choice(widths, (size, 1), p=shares)
            return self.random.choice(last.z, size, p=last.weights) + steps @ root.T

        def log_weights(z: Floats) -> Floats:
            old, new = (np.linalg.solve(root, points.T).T for points in (last.z, z))
            proposed = [
                logsumexp(-cdist(part, old, "sqeuclidean") / (2 * width**2), axis=1, b=last.weights * share)
                - len(root) * math.log(width)
                for width, share in zip(widths, shares, strict=True)
                for part in np.array_split(new, 1 + len(new) // 500)
            ]
            return self._log_prior(z) - logsumexp(np.concatenate(proposed).reshape(len(widths), -1), axis=0)

        return self._gather(propose, tolerance, log_weights)

    def _log_prior(self, z: Floats) -> Floats:
        transform, values = self.transform, self.transform.values(z)
        density = sum(prior.logpdf(values[:, j]) for j, prior in enumerate(self.priors))
        is_inside = ((values >= transform.low) & (values <= transform.high)).all(axis=1)
        return np.where(is_inside, density + np.log(transform.derivative(z)).sum(axis=1), -math.inf)

    def _gather(
        self, propose: Callable[[int], Floats], tolerance: float, log_weights: Callable[[Floats], Floats]
    ) -> _Generation | None:
        """Rejection sampling of `count` particles within `tolerance`, or None if too few are accepted."""
        kept: list[tuple[Floats, Floats, Floats]] = []
        found = tried = failed = drawn = 0
        while found < self.count:
            if drawn >= 5 * self.count / _RAREST or (tried >= 20 / _RAREST and found < _RAREST * tried):
                return None
            size = min(round(1.1 * (self.count - found) * (drawn + 1) / (found + 1)) + 16, 10 * self.count)
            z, drawn = propose(size), drawn + size
            if len(z := z[np.isfinite(self._log_prior(z))]):
                seen = self.simulator(self.transform.within(z))
                distances = _distances(seen, self.y)
                close = np.isfinite(distances) & (distances <= tolerance)
                kept.append((z[close], seen[close], distances[close]))
                found, tried, failed = found + close.sum(), tried + len(z), failed + np.isnan(distances).sum()
        z, seen, distances = (np.concatenate(parts)[: self.count] for parts in zip(*kept, strict=True))
        logs = log_weights(z)
        weights = np.exp(logs - logsumexp(logs))
        return _Generation(z=z, weights=weights, seen=seen, distances=distances, failed=failed / tried)


def _distances(seen: Floats, y: Floats) -> Floats:
    """The root mean square difference of square roots, which give small and large counts about the same variance."""
    gaps = np.sign(seen) * np.sqrt(abs(seen)) - np.sign(y) * np.sqrt(abs(y))
    return np.sqrt((gaps**2).mean(axis=-1))


class Approximation:
    """A sample of the approximate posterior: the last generation that can be reached, resampled systematically.

    `draws[i]` are equally likely values, and `matches[i]` the run by which they were kept, all series end to end.
    Runs were kept within `tolerance` of the data: the root mean square difference of the counts' square roots. The
    draws are worth `effective` independent ones.
    """

    def __init__(self, problem: FitProblem, priors: Sequence[Prior], poisson: bool) -> None:
        if (count := problem.samples or DEFAULT_SAMPLES) > MOST_SAMPLES:
            raise InputError(f"approximate Bayesian computation keeps at most {MOST_SAMPLES:,} samples")
        simulator = _Simulator(problem, poisson)
        sampler = _SmcSampler(problem, simulator, priors, count)
        last, self.generations = sampler.first(), 1
        while self.generations < _MOST_GENERATIONS and (following := sampler.after(last)):
            last, self.generations = following, self.generations + 1
            if problem.progress:
                problem.progress(self.generations, _MOST_GENERATIONS)
        evenly = (np.arange(count) + sampler.random.uniform()) / count
        chosen = sampler.random.permutation(np.minimum(last.weights.cumsum().searchsorted(evenly), count - 1))
        self.draws, self.matches = problem.transform.within(last.z[chosen]), last.seen[chosen]
        self.tolerance, self.effective = float(last.distances.max()), float(1 / (last.weights**2).sum())
        self.warnings = tuple(self._diagnose(sampler, last))
        self.runs, self.method = simulator.runs, simulator.runner.method  # the diagnosis makes runs too

    def _diagnose(self, sampler: _SmcSampler, last: _Generation) -> Iterator[str]:
        """Warnings about the `last` generation, and about a model that cannot reproduce the data."""
        if last.failed > 0.01:
            yield f"{last.failed:.0%} of the last runs failed or took too long, and count as misses."
        if self.effective < min(100, sampler.count / 4):
            yield f"The draws are worth only {self.effective:.0f} independent ones. Take more samples."
        tail = math.ceil(len(self.draws) / 40)
        for name, column in zip(sampler.transform.names, np.sort(self.draws, axis=0).T, strict=True):
            if min(len(set(column[:tail])), len(set(column[-tail:]))) < tail / 4:
                yield f"One end of the interval of `{name}` rests on very few runs. Take more samples."
        if self.generations == _MOST_GENERATIONS:
            yield "The runs were still coming closer to the data at the end, so the intervals are too wide."
        if last.distances.max() > 0:
            # If the model is right, the data are one more of its runs, and others can be matched no better.
            own = sampler.simulator(np.tile(self.draws, (-(-2000 // len(self.draws)), 1)))
            own = own[np.isfinite(own).all(axis=1)]
            pseudo_data = own[np.argsort(_distances(own, sampler.y))[:100]]
            nearest = [np.quantile(_distances(own, one), 0.02) for one in (sampler.y, *pseudo_data) if len(own)]
            if nearest and nearest[0] > 1.25 * max(nearest[1:]):
                yield (
                    "The data are further from the model's runs than those are from each other. The model or the noise "
                    "misses something, so the intervals say only which values come closest."
                )
