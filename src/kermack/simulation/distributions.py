"""Probability distributions from text such as `normal(0.3, 0.05)`."""

import math
import re
from collections.abc import Callable
from typing import Any

from scipy import stats

from kermack.errors import InputError, suggest
from kermack.expressions import evaluate
from kermack.formats.loading import parse_expression

_FAMILIES: dict[str, tuple[str, Callable[..., Any]]] = {
    "normal": ("mean, sd", stats.norm),
    "lognormal": ("mean of the logarithm, sd of the logarithm", lambda mu, sd: stats.lognorm(sd, scale=math.exp(mu))),
    "halfnormal": ("sd", lambda sd: stats.halfnorm(scale=sd)),
    "uniform": ("low, high", lambda low, high: stats.uniform(low, high - low)),
    "loguniform": ("low, high", stats.loguniform),
    "triangular": (
        "low, mode, high",
        lambda low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
    ),
    "gamma": ("shape, rate", lambda shape, rate: stats.gamma(shape, scale=1 / rate)),
    "beta": ("a, b", stats.beta),
    "exponential": ("rate", lambda rate: stats.expon(scale=1 / rate)),
}
_CALL = re.compile(r"\s*([\w-]+)\s*\((.*)\)\s*")


def distribution_of(name: str, given: Any) -> tuple[str, Any]:
    """The description and the frozen SciPy distribution for the parameter `name`, given as text or by SciPy."""
    if all(hasattr(given, part) for part in ("logpdf", "support", "ppf", "dist")):
        numbers = [*(f"{x:g}" for x in given.args), *(f"{key}={x:g}" for key, x in given.kwds.items())]
        return f"{given.dist.name}({', '.join(numbers)})", given
    match = _CALL.fullmatch(str(given))
    if not match:
        raise InputError(f"a distribution for `{name}` is written as in `normal(0.3, 0.05)`, not {given!r:.60}")
    family = re.sub("[-_]", "", match[1].lower())
    if family not in _FAMILIES:
        raise InputError(f"there is no distribution `{match[1][:40]}`", cure=suggest(family, _FAMILIES))
    form, make = _FAMILIES[family]
    try:
        exprs = [parse_expression(part, f"the distribution of {name}") for part in match[2].split(",")]
        values = [math.nan if expr.names else float(evaluate(expr, {})) for expr in exprs]
        distribution = make(*values)
        if len(values) == form.count(",") + 1 and math.isfinite(distribution.ppf(0.5)):
            return f"{family}({', '.join(f'{value:g}' for value in values)})", distribution
    except (TypeError, ValueError, ArithmeticError):
        pass
    raise InputError(f"`{given!s:.60}` is no distribution for `{name}`", cure=f"Write {family}({form}).")
