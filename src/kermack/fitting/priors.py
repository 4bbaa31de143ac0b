"""What is believed of each value before the data is seen."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from kermack.errors import InputError, suggest
from kermack.fitting.space import Space

Density = Callable[..., Any]

# The log densities lack their constants and their support. SciPy's own took a sampler longer than the model's runs.
_FAMILIES: dict[str, tuple[str, Callable[..., Any], Density]] = {
    "normal": ("mean, sd", stats.norm, lambda mean, sd, x: -0.5 * ((x - mean) / sd) ** 2),
    "lognormal": (
        "mean of the logarithm, sd of the logarithm",
        lambda mu, sd: stats.lognorm(sd, scale=math.exp(mu)),
        lambda mu, sd, x: -0.5 * ((np.log(x) - mu) / sd) ** 2 - np.log(x),
    ),
    "halfnormal": ("sd", lambda sd: stats.halfnorm(scale=sd), lambda sd, x: -0.5 * (x / sd) ** 2),
    "uniform": ("low, high", lambda low, high: stats.uniform(low, high - low), lambda low, high, x: 0 * x),
    "loguniform": ("low, high", stats.loguniform, lambda low, high, x: -np.log(x)),
    "gamma": (
        "shape, rate",
        lambda shape, rate: stats.gamma(shape, scale=1 / rate),
        lambda shape, rate, x: (shape - 1) * np.log(x) - rate * x,
    ),
    "beta": ("a, b", stats.beta, lambda a, b, x: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x)),
    "exponential": ("rate", lambda rate: stats.expon(scale=1 / rate), lambda rate, x: -rate * x),
}


@dataclass(frozen=True)
class Prior:
    """`distribution` is one of SciPy's, with its parameters given. A value's bounds cut it off."""

    words: str
    distribution: Any
    log_density: Density  # up to a constant, within the support


def prior_of(name: str, given: Any) -> Prior:
    """From text such as `normal(0.3, 0.05)`, or a SciPy distribution."""
    if all(hasattr(given, part) for part in ("logpdf", "support", "ppf", "dist")):
        numbers = [*(f"{x:g}" for x in given.args), *(f"{key}={x:g}" for key, x in given.kwds.items())]
        return Prior(f"{given.dist.name}({', '.join(numbers)})", given, given.logpdf)
    match = re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", str(given))
    if not match:
        raise InputError(f"the prior of `{name}` is written as in `normal(0.3, 0.05)`, not {given!r:.60}")
    family = re.sub("[-_]", "", match[1].lower())
    if family not in _FAMILIES:
        raise InputError(f"there is no prior `{match[1][:40]}`", cure=suggest(family, _FAMILIES))
    form, make, density = _FAMILIES[family]
    try:
        values = [_number(part) for part in match[2].split(",")]
        distribution = make(*values)
        if len(values) == form.count(",") + 1 and math.isfinite(distribution.ppf(0.5)):
            words = f"{family}({', '.join(f'{value:g}' for value in values)})"
            return Prior(words, distribution, partial(density, *values))
    except (TypeError, ValueError, ArithmeticError):
        pass
    raise InputError(f"`{given!s:.60}` is no distribution for `{name}`", cure=f"Write {family}({form}).")


def _number(text: str) -> float:
    from kermack.expressions import evaluate
    from kermack.formats.loading import parse_expression

    expr = parse_expression(text, "--prior")
    return math.nan if expr.names else float(evaluate(expr, {}))


def priors_for(space: Space, given: Mapping[str, Prior]) -> list[Prior]:
    """Where none is given: uniform between two bounds, and otherwise very wide about the first guess."""
    priors = []
    for name, guess, low, high in zip(space.names, space.guess, space.low, space.high, strict=True):
        if name in given:
            priors.append(given[name])
        elif math.isfinite(high - low):
            priors.append(prior_of(name, f"uniform({float(low)!r}, {float(high)!r})"))
        elif low >= 0 and guess > 0:
            priors.append(prior_of(name, f"lognormal({math.log(guess):.3g}, 3)"))
        else:
            priors.append(prior_of(name, f"normal({guess:g}, {100 * (abs(guess) or 1):g})"))
    return priors
