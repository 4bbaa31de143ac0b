"""From a model and a file to a Fit."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from kermack.errors import InputError, suggest, warn
from kermack.fitting import cautions
from kermack.fitting.bootstrap import bootstrap
from kermack.fitting.curvature import curvature_at
from kermack.fitting.descent import descend
from kermack.fitting.forward import Forward
from kermack.fitting.likelihood import Likelihood
from kermack.fitting.noise import Array
from kermack.fitting.observing import Observe, Observed, aligned, noise_groups, observed_in
from kermack.fitting.posterior import sample
from kermack.fitting.result import Fit, Scatter, whole_number
from kermack.fitting.search import MOST_STARTS, Search, search
from kermack.fitting.space import Estimating, Wishes, middle, space_of, wishes
from kermack.fitting.uncertainty import METHODS, Estimate, Uncertainty
from kermack.formats.data.selection import Reading
from kermack.formats.writing import with_parameter
from kermack.model import Model

_READING = tuple(field.name for field in fields(Reading))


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
    **reading: Any,
) -> Fit:
    """Estimate some of a model's values from `data`: a path, a DataFrame, a mapping of columns, or a Fit's `data`.

    `observe` maps expressions to columns. `noise` is `normal`, `lognormal`, `poisson` or `negbin`, or one for each.
    `intervals` is `curvature`, `profile`, `bootstrap` or `posterior`; `auto` takes the first, or the second where that
    is needed, or the last if there are `priors`. `samples` counts the bootstrap's refits or the sampler's steps.
    `reading` is `time`, `where`, `since`, `to`, `start`, `cumulative`, `add`, `period`, `dates`, `weeks`, `decimal`
    and `sheet`, as the command's flags.
    """
    method = _checked(model, intervals, level, priors, reading)
    seed, starts = (
        whole_number("seed", seed, 0, 2**62),
        starts if starts is None else whole_number("starts", starts, 1, MOST_STARTS),
    )
    samples = samples if samples is None else whole_number("samples", samples, 100, 100_000)
    wished = wishes(estimate)
    model, observed = _with_observed(model, observe, wished)
    beliefs = _beliefs(model, priors, wished) if priors else {}
    space = space_of(model, wished)
    rows = aligned(model, data, observed, Reading(**reading))
    likelihood = Likelihood(
        Forward(model, space, tuple(o.expr for o in observed), rows.series, starts == 1), noise_groups(rows, noise)
    )
    if likelihood.freedom < 1:
        cure = "Estimate fewer values, or use more data."
        raise InputError(f"{likelihood.count} observations are too few to estimate {len(wished)} values", cure=cure)
    warn(rows.warnings)

    with np.errstate(all="ignore"):
        found = search(likelihood, starts, seed)
        found, uncertainty, (values, low, high) = _settled(likelihood, found, method, level, beliefs, samples, seed)
        means, noticed = likelihood.forward.alone(values)
        residuals = np.concatenate(
            [
                kind.standardise(likelihood.y[:, part], means[None, part], found.best.spread[:, g : g + 1])[0][0]
                for g, (kind, part) in enumerate(likelihood.groups)
            ]
        )
        told = (*_cautions(found, uncertainty, low, high, residuals), *noticed)
    warn(told)
    obstacle = likelihood.forward.obstacle or ("the model is stiff" if likelihood.forward.is_stiff else "")
    return Fit(
        dict(zip(space.names, map(Estimate, values.tolist(), low.tolist(), high.tolist()), strict=True)),
        uncertainty.method,
        level,
        -float(found.best.cost[0]),
        rows,
        observed,
        _scatter(uncertainty),
        tuple(means[part] for part in likelihood.parts),
        tuple(residuals[part] for part in likelihood.parts),
        found.starts,
        found.agreed,
        f"differences, because {obstacle}" if obstacle else "exact sensitivities",
        (*rows.warnings, *told),
        uncertainty,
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
    likelihood: Likelihood,
    found: Search,
    method: str,
    level: float,
    beliefs: Mapping[str, Any],
    samples: int | None,
    seed: int,
) -> tuple[Search, Uncertainty, tuple[Array, Array, Array]]:
    """The intervals. Should a profile come upon a better optimum, all begins again from there."""
    for attempt in range(4):
        curvature = curvature_at(likelihood, found.best, level)
        chosen = method if method != "auto" else "curvature" if curvature.trusted else "profile"
        uncertainty = Uncertainty(likelihood, found.best, curvature, chosen, level)
        if chosen == "bootstrap":
            uncertainty.replicates = bootstrap(likelihood, found.best, samples or 1000, np.random.default_rng(seed))
        elif chosen == "posterior":
            from kermack.fitting.priors import priors_for

            priors = priors_for(likelihood.space, beliefs)
            uncertainty.posterior = sample(
                likelihood, found.best, curvature, priors, _spread_names(likelihood), samples, seed
            )
        ends = uncertainty.of_values()
        if chosen != "profile" or attempt == 3 or uncertainty.profile.lowest.cost[0] > found.best.cost[0] - 0.01:
            break
        best = descend(likelihood.at, uncertainty.profile.lowest.z, *likelihood.space.box)
        found = replace(found, best=best, agreed=1, rival=None)
    return found, uncertainty, ends


def _columns(likelihood: Likelihood, group: int) -> tuple[str, ...]:
    return tuple(s.name for s, g in zip(likelihood.forward.series, likelihood.group_of, strict=True) if g == group)


def _spread_names(likelihood: Likelihood) -> list[str]:
    several = len(likelihood.groups) > 1
    return [
        f"noise {'k' if kind.discrete else 'sd'}{f' {g + 1}' * several}"
        for g, (kind, _) in enumerate(likelihood.groups)
        if kind.spread_name
    ]


def _scatter(uncertainty: Uncertainty) -> tuple[Scatter, ...]:
    likelihood, spreads = uncertainty.likelihood, uncertainty.best.spread[0].tolist()
    return tuple(
        Scatter(kind.words, _columns(likelihood, g), kind.spread_name, spreads[g] if kind.spread_name else None)
        for g, (kind, _) in enumerate(likelihood.groups)
    )


def _cautions(found: Search, uncertainty: Uncertainty, low: Array, high: Array, residuals: Array) -> list[str]:
    likelihood, curvature = uncertainty.likelihood, uncertainty.curvature
    if found.rival is not None:
        rival = likelihood.space.values(found.rival)
        found = replace(found, rival=None) if ((low <= rival) & (rival <= high)).all() else found
    told = list(cautions.about_search(found, likelihood))
    if uncertainty.posterior:
        told += cautions.about_posterior(uncertainty.posterior)
    told += cautions.about_estimates(curvature, low, high)
    if uncertainty.method == "curvature" and not curvature.trusted:
        told.append(
            "The likelihood is no parabola here, so its curvature gives poor intervals. Take --intervals profile."
        )
    return [*told, *cautions.about_residuals(likelihood, residuals)]
