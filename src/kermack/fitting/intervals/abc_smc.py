"""Approximate Bayesian computation: keep the values whose runs by chance come close to the data.

Each generation is drawn near the last and must come closer (Toni and others 2009; Beaumont and others 2009).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from kermack.arrays import Floats
from kermack.errors import ComputationError, InputError
from kermack.fitting.observing import Observed
from kermack.fitting.plan import Schedule
from kermack.fitting.priors import Prior
from kermack.fitting.transform import ParameterTransform
from kermack.formats.data.series import Data, Series
from kermack.model import Model
from kermack.simulation.stochastic.runner import StochasticRunner

DEFAULT_SAMPLES, MOST_SAMPLES = 1000, 10_000
MOST_EXACT = 20_000  # people; a larger population leaps
_KEPT = 0.4  # the share of one generation that is close enough for the next
_RAREST = 0.01  # a generation that keeps fewer of its runs is the last
_MOST_GENERATIONS = 40
_NUMBERS_AT_ONCE = 2**23


@dataclass(frozen=True, eq=False)
class Approximation:
    """`draws[i, j]` are equally likely values, and `matches[i]` the run by which each was kept, all series end to end.

    Runs were kept within `tolerance` of the data: the root mean square difference of the counts' square roots.
    """

    draws: Floats
    matches: Floats
    tolerance: float
    generations: int
    runs: int
    effective: float  # the number of independent draws that these are worth
    method: str
    warnings: tuple[str, ...]


class Observer:
    """What one run by chance for each set of values would show in `series`. `poisson` adds reporting noise."""

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        observed: Sequence[Observed],
        series: Sequence[Series],
        seed: int,
        poisson: bool = False,
    ) -> None:
        if shaping := [name for name in names if name in model.build_parameters]:
            raise InputError(f"`{shaping[0]}` changes the model's structure, and cannot be estimated")
        self.model, self.names, self.observed, self.seed, self.poisson = model, names, observed, seed, poisson
        self.schedule, self.runs, self.people = Schedule(series), 0, sum(model.start.values())
        self.method = "leap" if self.people > MOST_EXACT and not model.stays else "exact"
        self.random = np.random.default_rng([seed, 1])

    def check(self, guess: Floats) -> None:
        """Raises what stands in the way of any run, such as a start that is no whole number."""
        model = self.model.set(dict(zip(self.names, guess.tolist(), strict=True)))
        rounded = {
            name: round(value)
            for name, value in model.values.items()
            if name not in model.parameters and not model.ancestors([name]).isdisjoint(self.names)
        }
        if self.people < 2:
            rounded = {}  # these are shares, and no rounding can make people of them
        StochasticRunner(model.set(rounded), self.schedule.times[:2], self.seed, self.method).parts(1, 1)

    def __call__(self, values: Floats) -> Floats:
        """[run, observation], NaN for a run that failed. No two calls share any luck."""
        times = self.schedule.times[:-1]
        size = 1 + _NUMBERS_AT_ONCE // (len(times) * (len(self.model.compartments) + len(self.model.flow_names) + 2))
        return np.concatenate([self._some(values[i : i + size], times) for i in range(0, len(values), size)])

    def _some(self, values: Floats, times: Floats) -> Floats:
        varied = dict(zip(self.names, values.T, strict=True))
        # A wild draw must not hold up the rest.
        limit = 1e5 if self.method == "leap" else 1e6 + 200 * self.people
        sampling = StochasticRunner(
            self.model, times, self.seed, self.method, varied=varied, first=self.runs, most_steps=limit
        )
        sample, parts = sampling.many(len(values)), []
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
    z: Floats  # in the space's coordinates
    weights: Floats
    seen: Floats
    distances: Floats
    tolerance: float
    tried: int
    failed: int


class _Sampler:
    def __init__(
        self, observer: Observer, y: Floats, space: ParameterTransform, priors: Sequence[Prior], count: int
    ) -> None:
        self.observer, self.y, self.space, self.count = observer, y, space, count
        self.priors, self.random = [prior.distribution for prior in priors], np.random.default_rng(observer.seed)

    def first(self) -> _Generation:
        def propose(size: int) -> Floats:
            bounds = zip(self.priors, self.space.low, self.space.high, strict=True)
            values = [prior.ppf(self.random.uniform(prior.cdf(a), prior.cdf(b), size)) for prior, a, b in bounds]
            return self.space.coordinates(np.column_stack(values))

        found = self._gather(propose, math.inf, lambda z: np.zeros(len(z)))
        if found is None:
            cure = "Narrow the bounds or the priors, and try the first guess with `run --stochastic`."
            raise ComputationError("almost no values that the priors allow give a run that ends well", cure=cure)
        return found

    def after(self, last: _Generation) -> _Generation | None:
        """None where the runs cannot come closer often enough."""
        closer = last.distances[last.distances < last.distances.max()]
        if not len(closer):
            return None
        tolerance = min(float(np.quantile(last.distances, _KEPT, method="lower")), closer.max())
        spread = np.atleast_2d(np.cov(last.z.T, aweights=last.weights, ddof=0))
        root = np.linalg.cholesky(spread + 1e-12 * np.diag(np.diag(spread) + 1e-12))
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
        space, values = self.space, self.space.values(z)
        density = sum(prior.logpdf(values[:, j]) for j, prior in enumerate(self.priors))
        is_inside = ((values >= space.low) & (values <= space.high)).all(axis=1)
        return np.where(is_inside, density + np.log(space.stretch(z)).sum(axis=1), -math.inf)

    def _gather(
        self, propose: Callable[[int], Floats], tolerance: float, log_weights: Callable[[Floats], Floats]
    ) -> _Generation | None:
        kept: list[tuple[Floats, Floats, Floats]] = []
        found = tried = failed = drawn = 0
        while found < self.count:
            if drawn >= 5 * self.count / _RAREST or (tried >= 20 / _RAREST and found < _RAREST * tried):
                return None
            size = min(round(1.1 * (self.count - found) * (drawn + 1) / (found + 1)) + 16, 10 * self.count)
            z, drawn = propose(size), drawn + size
            if len(z := z[np.isfinite(self._log_prior(z))]):
                seen = self.observer(self.space.within(z))
                distances = _distances(seen, self.y)
                close = np.isfinite(distances) & (distances <= tolerance)
                kept.append((z[close], seen[close], distances[close]))
                found, tried, failed = found + close.sum(), tried + len(z), failed + np.isnan(distances).sum()
        z, seen, distances = (np.concatenate(parts)[: self.count] for parts in zip(*kept, strict=True))
        logs = log_weights(z)
        return _Generation(z, np.exp(logs - logsumexp(logs)), seen, distances, tolerance, tried, failed)


def _distances(seen: Floats, y: Floats) -> Floats:
    """Roots give small and large counts about the same scatter."""
    gaps = np.sign(seen) * np.sqrt(abs(seen)) - np.sign(y) * np.sqrt(abs(y))
    return np.sqrt((gaps**2).mean(axis=-1))


def approximate(
    model: Model,
    data: Data,
    observed: Sequence[Observed],
    space: ParameterTransform,
    priors: Sequence[Prior],
    samples: int | None = None,
    seed: int = 0,
    poisson: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> Approximation:
    """`progress` is told the generations done, and how many there may be."""
    if (count := samples or DEFAULT_SAMPLES) > MOST_SAMPLES:
        raise InputError(f"approximate Bayesian computation keeps at most {MOST_SAMPLES:,} samples")
    observer = Observer(model, space.names, observed, data.series, seed, poisson)
    observer.check(space.guess)
    sampler = _Sampler(observer, np.concatenate([one.values for one in data.series]), space, priors, count)
    with np.errstate(all="ignore"):
        history = [sampler.first()]
        while len(history) < _MOST_GENERATIONS and (following := sampler.after(history[-1])):
            history.append(following)
            if progress:
                progress(len(history), _MOST_GENERATIONS)
        last = history[-1]
        evenly = (np.arange(count) + sampler.random.uniform()) / count
        chosen = sampler.random.permutation(np.minimum(last.weights.cumsum().searchsorted(evenly), count - 1))
        draws, effective = space.within(last.z[chosen]), float(1 / (last.weights**2).sum())
        told = _cautions(sampler, history, draws, effective)
    found = float(last.distances.max()), len(history), observer.runs, effective, observer.method
    return Approximation(draws, last.seen[chosen], *found, tuple(told))


def _cautions(sampler: _Sampler, history: list[_Generation], draws: Floats, effective: float) -> list[str]:
    last, told = history[-1], []
    if last.failed > 0.01 * last.tried:
        told.append(f"{last.failed / last.tried:.0%} of the last runs failed or took too long, and count as misses.")
    if effective < min(100, sampler.count / 4):
        told.append(f"The draws are worth only {effective:.0f} independent ones. Take more samples.")
    tail = math.ceil(len(draws) / 40)
    for name, column in zip(sampler.space.names, np.sort(draws, axis=0).T, strict=True):
        if min(len(set(column[:tail])), len(set(column[-tail:]))) < tail / 4:
            told.append(f"One end of the interval of `{name}` rests on very few runs. Take more samples.")
    if len(history) == _MOST_GENERATIONS:
        told.append("The runs were still coming closer to the data at the end, so the intervals are too wide.")
    if last.distances.max() > 0:
        # If the model is right, the data are one more of its runs, and others can be matched no better.
        own = sampler.observer(np.tile(draws, (-(-2000 // len(draws)), 1)))
        own = own[np.isfinite(own).all(axis=1)]
        stand_ins = own[np.argsort(_distances(own, sampler.y))[:100]]
        nearest = [np.quantile(_distances(own, one), 0.02) for one in (sampler.y, *stand_ins)] if len(own) else [0.0]
        if nearest[0] > 1.25 * max(nearest[1:], default=0.0):
            told.append(
                "The data are further from the model's runs than those are from each other. The model or the noise "
                "misses something, so the intervals say only which values come closest."
            )
    return told
