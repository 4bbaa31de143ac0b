"""`fit`: checks its arguments, reads the data, and hands the problem to one of the `METHODS`."""

from collections.abc import Mapping, Sequence
from functools import cache
from pkgutil import resolve_name
from typing import Any, Literal

import numpy as np

from kermack.errors import InputError, suggest, warn
from kermack.fitting.intervals.protocol import FitProblem, Intervals
from kermack.fitting.multistart import MOST_STARTS
from kermack.fitting.noise import NoiseName
from kermack.fitting.observing import Observe, Observed, aligned, observed_in
from kermack.fitting.priors import read_priors
from kermack.fitting.result import Fit
from kermack.fitting.transform import FREE, Estimating, Requested, middle, read_estimate, transform_for
from kermack.formats.data.selection import Moment, ReadOptions
from kermack.formats.writing import with_parameter
from kermack.model import Model, require_model
from kermack.simulation.runner import Progress
from kermack.simulation.settings import whole_number

METHODS = {
    ("auto", False): "profile:AutomaticIntervals",
    ("curvature", False): "wald:WaldIntervals",
    ("profile", False): "profile:ProfileIntervals",
    ("bootstrap", False): "bootstrap:BootstrapIntervals",
    ("posterior", False): "mcmc:McmcIntervals",
    ("auto", True): "abc_smc:AbcIntervals",
    ("posterior", True): "abc_smc:AbcIntervals",
}
"""By the arguments `intervals` and `stochastic`, each method's module and class, which are imported on use."""


def fit(
    model: Model,
    data: Any,
    *,
    observe: Observe,
    estimate: Estimating,
    noise: NoiseName | Sequence[NoiseName] | None = None,
    intervals: Literal["auto", "curvature", "profile", "bootstrap", "posterior"] = "auto",
    level: float = 0.95,
    priors: Mapping[str, Any] | None = None,
    samples: int | None = None,
    starts: int | None = None,
    seed: int = 0,
    stochastic: bool = False,
    progress: Progress | None = None,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    since: Moment | None = None,
    to: Moment | None = None,
    start: Moment | None = None,
    cumulative: bool = False,
    add: bool = False,
    period: float | None = None,
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
    weeks: Literal["iso", "mmwr"] | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> Fit:
    """Estimate a model's parameters and starting values from data, with intervals.

    Parameters
    ----------
    model : Model
        The model. What is not estimated keeps its value.
    data : path, DataFrame, mapping of columns, or the `data` of a Fit
        A table with a time column and the observed columns. A file may be CSV, TSV or Excel.
    observe : mapping of str to str, str, or list of str or of pairs
        Each observed expression with its column, as in `{"I": "in_bed"}`. An expression alone is looked for in the
        column of its own name. One that names a flow is counted over each row's period; any other is read at the
        row's time.
    estimate : str, list of str, or mapping
        The parameters and starting values to estimate, as in `"beta,I(0)"`. A mapping gives each of them None, a first
        guess, bounds `(low, high)`, or `(low, guess, high)`. The model's value is the default guess, and its bounds are
        kept. A value without bounds stays at or above 0, unless its first guess is negative. A name that only an
        observed expression has becomes a parameter once it is given a guess or bounds.
    noise : {"normal", "lognormal", "poisson", "negbin"} or a list of them, optional
        The distribution of an observation about the model's value. Its dispersion is estimated too. One name is shared
        by all series, dispersion included; a list gives each its own. By default each series is negative binomial if
        it holds whole numbers from 0 up, and otherwise normal.
    intervals : {"auto", "curvature", "profile", "bootstrap", "posterior"}, default "auto"
        Wald intervals, the profile likelihood, a parametric bootstrap, or MCMC (which needs the `bayes` extra). "auto"
        takes the posterior if there are `priors`, the curvature where it can be trusted, and otherwise the profile.
    level : float, default 0.95
        The level of the intervals and bands, from 0.5 to 0.999.
    priors : mapping, optional
        For any estimated value, a text such as `"normal(0.5, 0.1)"` or a frozen SciPy distribution. A value without
        one is uniform between its bounds, or else very wide about its first guess.
    samples : int, optional
        The bootstrap's refits (1,000 by default), the steps of MCMC (by default, until it converges), or the runs that
        a stochastic fit keeps (1,000 by default).
    starts : int, optional
        The number of starting points of the optimiser. By default, more are added until the best optimum stands.
    seed : int, default 0
        The seed of the starting points and of all sampling.
    stochastic : bool, default False
        Fit the stochastic model, by approximate Bayesian computation. Counts are exact unless `noise` is "poisson".
        Such a fit has no likelihood, no AIC and no forecast.
    progress : callable, optional
        Called during MCMC or a stochastic fit with the work done and the work foreseen.
    time : str or list of str, optional
        The time column, or several such as year and week. It is found if left out.
    where : mapping, optional
        Keep only the rows in which each of these columns has the given value, or one of a list of values.
    since : str, float or date, optional
        The first time or date to use.
    to : str, float or date, optional
        The last time or date to use.
    start : str, float or date, optional
        The time or date at which the model's time is 0.
    cumulative : bool, default False
        Whether the counts are running totals.
    add : bool, default False
        Add up the rows that share a time.
    period : float, optional
        The time that each count covers, in the model's unit. By default it is the spacing of the rows.
    dates : {"dmy", "mdy", "ymd"}, optional
        How to read an ambiguous date such as 03/04/2021.
    weeks : {"iso", "mmwr"}, optional
        The calendar that numbers the weeks.
    decimal : {".", ","}, optional
        The decimal mark, where 1.234 is ambiguous.
    sheet : str, optional
        The sheet of a workbook.

    Returns
    -------
    Fit
        The estimates and R0 with their intervals, the fitted model, and forecasts from it.

    Raises
    ------
    InputError
        If an argument or the data cannot be used.
    ComputationError
        If the model cannot be run from any start, or the sampling fails.

    Examples
    --------
    >>> import kermack as km
    >>> school = km.load("sir").set(N=763, I0=1)
    >>> data = {"day": range(1, 15), "in_bed": [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]}
    >>> found = km.fit(school, data, observe={"I": "in_bed"}, estimate="beta,gamma", noise="normal")
    >>> round(found.estimates["beta"].value, 2), round(found.r0.low, 1), round(found.r0.high, 1)
    (1.67, 3.5, 4.0)
    """
    require_model(model, "fit")
    method = method_for(str(intervals), bool(stochastic), bool(priors), bool(starts))
    if not (isinstance(level, float) and 0.5 <= level <= 0.999):
        raise InputError(f"`level` must lie between 0.5 and 0.999, not {level!r:.40}")
    seed = whole_number("seed", seed, 0, 2**62)
    starts = starts if starts is None else whole_number("starts", starts, 1, MOST_STARTS)
    samples = samples if samples is None else whole_number("samples", samples, 100, 100_000)
    requested = read_estimate(estimate)
    model, observed = _with_observed(model, observe, requested)
    given_priors = read_priors(priors or {}, requested)
    transform = transform_for(model, requested)
    options = ReadOptions(
        time=time,
        where=where or {},
        since=since,
        to=to,
        start=start,
        cumulative=cumulative,
        add=add,
        period=period,
        dates=dates,
        weeks=weeks,
        decimal=decimal,
        sheet=sheet,
    )
    rows = aligned(model, data, observed, options)
    warn(rows.warnings)
    if rows.observations <= len(requested):
        cure = "Estimate fewer values, or use more data."
        raise InputError(f"too few observations: {rows.observations}, with {len(requested)} to estimate", cure=cure)
    problem = FitProblem(
        model=model,
        transform=transform,
        observed=observed,
        data=rows,
        noise=noise,
        priors=given_priors,
        level=level,
        samples=samples,
        starts=starts,
        seed=seed,
        progress=progress,
    )
    with np.errstate(all="ignore"):
        found = method.fit(problem)
    warn(found.warnings[len(rows.warnings) :])
    return found


@cache
def method_for(intervals: str, stochastic: bool = False, priors: bool = False, starts: bool = False) -> type[Intervals]:
    """The method of estimation that these arguments of `fit` ask for. `priors` and `starts` say if any are given."""
    if intervals not in (known := dict.fromkeys(name for name, _ in METHODS)):
        raise InputError(f"there are no intervals by `{intervals:.40}`", cure=suggest(intervals, known))
    address = METHODS.get(("posterior" if priors and intervals == "auto" else intervals, stochastic))
    method = resolve_name(f"kermack.fitting.intervals.{address}") if address else None
    if priors and not (method and method.takes_priors):
        raise InputError(f"intervals by {intervals} take no priors", cure="Leave them out, or sample the posterior.")
    if method is None or (starts and not method.takes_starts):
        raise InputError((method or method_for("auto", stochastic)).refusal)
    return method


def _with_observed(model: Model, observe: Observe, requested: Requested) -> tuple[Model, tuple[Observed, ...]]:
    """The observed expressions, and the model with a parameter for each new name in them that has a guess or bounds."""
    new = [name for name, asked in requested.items() if name not in model.constants and asked != FREE]
    observed = observed_in(model, observe, new)
    for name in new:
        taken = {"t", *model.compartments, *model.definitions, *model.flow_names, *model.totals}
        if name not in taken and any(name in item.expr.names for item in observed):
            low, guess, high = requested[name]
            model = with_parameter(model, name, middle(low, high) if guess is None else guess)
    return model, observed
