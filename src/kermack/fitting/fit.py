"""From a model and a file to a Fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.errors import InputError, suggest, warn
from kermack.fitting import diagnostics
from kermack.fitting.forward import Forward
from kermack.fitting.intervals.abc_result import KeptRuns, adds_poisson
from kermack.fitting.intervals.mcmc import sample
from kermack.fitting.intervals.protocol import METHODS, Estimate, Intervals
from kermack.fitting.intervals.wald import curvature_at
from kermack.fitting.levenberg_marquardt import Optima, levenberg_marquardt
from kermack.fitting.likelihood import Likelihood
from kermack.fitting.multistart import MOST_STARTS, Multistart, multistart
from kermack.fitting.observing import Observe, Observed, aligned, noise_groups, observed_in
from kermack.fitting.result import Fit, NoiseEstimate
from kermack.fitting.transform import Estimating, ParameterTransform, Wishes, middle, space_of, wishes
from kermack.formats.data.selection import ReadOptions
from kermack.formats.data.series import Data
from kermack.formats.writing import with_parameter
from kermack.model import Model
from kermack.simulation.runner import Progress
from kermack.simulation.settings import whole_number

_READING = tuple(field.name for field in fields(ReadOptions))


def fit(
    model: Model,
    data: Any,
    *,
    observe: Observe,
    estimate: Estimating,
    noise: str | Sequence[str] | None = None,
    intervals: str = "auto",
    level: float = 0.95,
    priors: Mapping[str, Any] | None = None,
    samples: int | None = None,
    starts: int | None = None,
    seed: int = 0,
    stochastic: bool = False,
    progress: Progress | None = None,
    **reading: Any,
) -> Fit:
    """Estimate some of a model's values from `data`: a path, a DataFrame, a mapping of columns, or a Fit's `data`.

    `observe` maps expressions to columns. `noise` is `normal`, `lognormal`, `poisson` or `negbin`, or one for each.
    `intervals` is `curvature`, `profile`, `bootstrap` or `posterior`; `auto` takes the first, or the second where that
    is needed, or the last if there are `priors`. `samples` counts the bootstrap's refits or the sampler's steps.
    With `stochastic`, the model's runs by chance are fitted, by approximate Bayesian computation.
    `reading` is `time`, `where`, `since`, `to`, `start`, `cumulative`, `add`, `period`, `dates`, `weeks`, `decimal`
    and `sheet`, as the command's flags.
    """
    method = _checked(model, intervals, level, priors, reading)
    if stochastic and (intervals not in ("auto", "posterior") or starts):
        raise InputError("a stochastic fit has no starts, and its intervals come from the approximate posterior")
    seed = whole_number("seed", seed, 0, 2**62)
    starts = starts if starts is None else whole_number("starts", starts, 1, MOST_STARTS)
    samples = samples if samples is None else whole_number("samples", samples, 100, 100_000)
    wished = wishes(estimate)
    model, observed = _with_observed(model, observe, wished)
    beliefs = _beliefs(model, priors, wished) if priors else {}
    space = space_of(model, wished)
    rows = aligned(model, data, observed, ReadOptions(**reading))
    warn(rows.warnings)
    if rows.observations <= len(wished):
        cure = "Estimate fewer values, or use more data."
        raise InputError(f"too few observations: {rows.observations}, with {len(wished)} to estimate", cure=cure)
    task = _Task(model, space, observed, rows, noise, beliefs, level, samples, seed, progress)
    with np.errstate(all="ignore"):
        found = _by_chance(task) if stochastic else _by_likelihood(task, method, starts)
    warn(found.warnings[len(rows.warnings) :])
    return found


@dataclass(frozen=True)
class _Task:
    model: Model
    space: ParameterTransform
    observed: tuple[Observed, ...]
    data: Data
    noise: str | Sequence[str] | None
    beliefs: Mapping[str, Any]
    level: float
    samples: int | None
    seed: int
    progress: Progress | None

    def priors(self) -> list[Any]:
        from kermack.fitting.priors import priors_for

        return priors_for(self.space, self.beliefs)

    def estimates(self, values: Floats, low: Floats, high: Floats) -> dict[str, Estimate]:
        return dict(zip(self.space.names, map(Estimate, values.tolist(), low.tolist(), high.tolist()), strict=True))


def _by_likelihood(task: _Task, method: str, starts: int | None) -> Fit:
    forward = Forward(task.model, task.space, tuple(o.expr for o in task.observed), task.data.series, starts == 1)
    likelihood = Likelihood(forward, noise_groups(task.data, task.noise))
    found = multistart(likelihood, starts, task.seed)
    found, uncertainty, (values, low, high) = _settled(task, likelihood, found, method)
    means, noticed = forward.alone(values)
    residuals = likelihood.residuals(means, found.best.spread)
    obstacle = forward.obstacle or ("the model is stiff" if forward.is_stiff else "")
    return Fit(
        task.estimates(values, low, high),
        uncertainty.method,
        task.level,
        -float(found.best.cost[0]),
        task.data,
        task.observed,
        _scatter(uncertainty),
        tuple(means[part] for part in likelihood.parts),
        tuple(residuals[part] for part in likelihood.parts),
        (*task.data.warnings, *_cautions(found, uncertainty, low, high, residuals), *noticed),
        uncertainty,
        found.starts,
        found.agreed,
        f"differences, because {obstacle}" if obstacle else "exact sensitivities",
    )


def _by_chance(task: _Task) -> Fit:
    from kermack.fitting.intervals.abc_smc import approximate

    model, data, space, priors, poisson = task.model, task.data, task.space, task.priors(), adds_poisson(task.noise)
    if poisson:
        noise_groups(data, "poisson")  # refuses what is no count
    found = approximate(model, data, task.observed, space, priors, task.samples, task.seed, poisson, task.progress)
    kept = KeptRuns(model, space, found, {n: p.words for n, p in zip(space.names, priors, strict=True)}, task.level)
    return Fit(
        task.estimates(*kept.of_values()),
        "approximate posterior",
        task.level,
        math.nan,
        data,
        task.observed,
        (NoiseEstimate("Poisson" if poisson else "no", tuple(series.name for series in data.series), "", None),),
        tuple(runs.mean(0) for runs in kept.by_series(data)),
        kept.residuals(data),
        (*data.warnings, *found.warnings),
        kept,
    )


def _checked(model: Model, intervals: str, level: float, priors: object, reading: Mapping[str, Any]) -> str:
    if not isinstance(model, Model):
        raise InputError(f"a Model is needed, not {model!r:.40}", cure="Make one with `kermack.load`.")
    for name in reading.keys() - _READING:
        raise InputError(f"`fit` has no argument `{name}`", cure=suggest(name, _READING))
    if intervals not in METHODS:
        raise InputError(f"there are no intervals by `{intervals!s:.40}`", cure=suggest(str(intervals), METHODS))
    if not (isinstance(level, float) and 0.5 <= level <= 0.999):
        raise InputError(f"`level` must lie between 0.5 and 0.999, not {level!r:.40}")
    if priors and intervals not in ("auto", "posterior"):
        raise InputError(f"intervals by {intervals} take no priors", cure="Leave them out, or sample the posterior.")
    return "posterior" if priors else intervals


def _with_observed(model: Model, observe: Observe, wished: Wishes) -> tuple[Model, tuple[Observed, ...]]:
    """A name that comes with a guess or bounds and stands in an observed expression becomes a parameter."""
    new = [name for name, wish in wished.items() if name not in model.constants and wish != (-np.inf, None, np.inf)]
    observed = observed_in(model, observe, new)
    for name in new:
        taken = {"t", *model.compartments, *model.definitions, *model.flow_names, *model.totals}
        if name not in taken and any(name in item.expr.names for item in observed):
            low, guess, high = wished[name]
            model = with_parameter(model, name, middle(low, high) if guess is None else guess)
    return model, observed


def _beliefs(model: Model, priors: Mapping[str, Any], wished: Wishes) -> dict[str, Any]:
    """Reads the priors, and narrows the bounds in `wished` to where they allow a value."""
    from kermack.fitting.priors import prior_of

    beliefs = {}
    for name, given in priors.items():
        if name not in wished:
            raise InputError(f"`{name}` has a prior but is not estimated", cure=suggest(name, wished))
        beliefs[name] = prior_of(name, given)
        (low, guess, high), (least, most) = wished[name], beliefs[name].distribution.support()
        low, high = max(low, float(least)), min(high, float(most))
        if not low < high:
            raise InputError(f"the prior of `{name}` allows no value within its bounds")
        wished[name] = low, guess if guess is not None and low <= guess <= high else None, high
    return beliefs


def _settled(
    task: _Task, likelihood: Likelihood, found: Multistart, method: str
) -> tuple[Multistart, Intervals, tuple[Floats, Floats, Floats]]:
    """The intervals. Should a profile come upon a better optimum, all begins again from there."""
    for attempt in range(4):
        curvature = curvature_at(likelihood, found.best, task.level)
        chosen = method if method != "auto" else "curvature" if curvature.trusted else "profile"
        uncertainty = Intervals(likelihood, found.best, curvature, chosen, task.level)
        if chosen == "bootstrap":
            uncertainty.replicates = uncertainty.bootstrap(task.samples or 1000, task.seed)
        elif chosen == "posterior":
            sampling = task.priors(), _spread_names(likelihood), task.samples, task.seed, task.progress
            uncertainty.posterior = sample(likelihood, found.best, curvature, *sampling)
        ends = uncertainty.of_values()
        if chosen != "profile" or attempt == 3 or uncertainty.profile.lowest.cost[0] > found.best.cost[0] - 0.01:
            break
        best = levenberg_marquardt(likelihood.at, uncertainty.profile.lowest.z, *likelihood.space.box)
        found = replace(found, best=best, agreed=1, rival=None)
    if found.rival is None or not _rivals(found.rival, uncertainty, *ends[1:]):
        return replace(found, rival=None), uncertainty, ends
    if method in ("auto", "profile", "bootstrap"):
        uncertainty = replace(uncertainty, method="profile" if method == "auto" else method, rival=found.rival)
        if method == "bootstrap":
            uncertainty.replicates = uncertainty.bootstrap(task.samples or 1000, task.seed)
        ends = uncertainty.of_values()
    return found, uncertainty, ends


def _rivals(other: Optima, uncertainty: Intervals, low: Floats, high: Floats) -> bool:
    """Whether another optimum is not plainly worse, and yet lies outside the intervals."""
    values = uncertainty.space.within(other.z[0])
    is_close = other.cost[0] - uncertainty.best.cost[0] < uncertainty.curvature.rise
    return bool(is_close and ((values < low) | (values > high)).any())


def _columns(likelihood: Likelihood, group: int) -> tuple[str, ...]:
    return tuple(s.name for s, g in zip(likelihood.forward.series, likelihood.group_of, strict=True) if g == group)


def _spread_names(likelihood: Likelihood) -> list[str]:
    several = len(likelihood.groups) > 1
    return [
        f"noise {'k' if kind.discrete else 'sd'}{f' {g + 1}' * several}"
        for g, (kind, _) in enumerate(likelihood.groups)
        if kind.spread_name
    ]


def _scatter(uncertainty: Intervals) -> tuple[NoiseEstimate, ...]:
    likelihood, spreads = uncertainty.likelihood, uncertainty.best.spread[0].tolist()
    return tuple(
        NoiseEstimate(kind.words, _columns(likelihood, g), kind.spread_name, spreads[g] if kind.spread_name else None)
        for g, (kind, _) in enumerate(likelihood.groups)
    )


def _cautions(found: Multistart, uncertainty: Intervals, low: Floats, high: Floats, residuals: Floats) -> list[str]:
    likelihood, curvature = uncertainty.likelihood, uncertainty.curvature
    told = list(diagnostics.about_search(found, likelihood, uncertainty.rival is not None))
    if uncertainty.posterior:
        told += diagnostics.about_posterior(uncertainty.posterior)
    told += diagnostics.about_estimates(curvature, low, high)
    if uncertainty.method == "curvature" and not curvature.trusted:
        told.append(
            "The likelihood is no parabola here, so its curvature gives poor intervals. Take --intervals profile."
        )
    return [*told, *diagnostics.about_residuals(likelihood, residuals)]
