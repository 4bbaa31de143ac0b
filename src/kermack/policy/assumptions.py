"""Varied parameters: their ranges and distributions, Latin hypercube samples, and draws made elsewhere."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kermack.arrays import Floats
from kermack.errors import InputError, argument, suggest, warn
from kermack.model import Model
from kermack.policy.scenarios import constant_name
from kermack.simulation.settings import numbers, whole_number
from kermack.simulation.vary import Range, bounds_of, is_count, read_range, split_outside_brackets

MOST_RUNS = 100_000_000
MOST_VARIED = 200
_DEFAULT_SHARE = "10%"
TAILS = (0.025, 0.975)

Vary = Mapping[str, Any] | Sequence[str] | str | None
"""Names, each with `(low, high)`, `"low:high"`, `"20%"`, `"normal(2, 0.1)"`, a SciPy distribution, or nothing."""

_FORMS = "Write a range such as 0.1:0.5, a share such as 20%, or a distribution such as normal(0.3, 0.05)."


@dataclass(frozen=True)
class Assumption:
    """The range or the distribution of one varied parameter.

    `low` and `high` are the ends of the range, or of the distribution's central 95%. `words` describes it for users.
    """

    name: str
    words: str
    low: float
    high: float
    distribution: Any = None  # SciPy's; without one, uniform
    kept: tuple[float, float] = (0.0, 1.0)  # the CDF at the parameter's bounds, to which it is truncated
    is_whole: bool = False
    is_date: bool = False

    def quantile(self, shares: ArrayLike) -> Floats:
        """The inverse CDF at the probabilities `shares`."""
        shares = np.asarray(shares, float)
        if self.distribution is not None:
            within = np.clip(self.kept[0] + shares * (self.kept[1] - self.kept[0]), 1e-15, 1 - 1e-15)
            values = self.distribution.ppf(within)
            return np.round(values) if self.is_whole else values
        if self.is_whole:
            return np.minimum(np.floor(self.low + shares * (self.high - self.low + 1)), self.high)
        return np.minimum(self.low + shares * (self.high - self.low), self.high)


def assumptions(model: Model, vary: Vary) -> list[Assumption]:
    """The `vary` argument of a public function, read and checked against the model."""
    if isinstance(vary, str):
        vary = [vary]
    if vary is not None and not isinstance(vary, Mapping | list | tuple):
        raise InputError(f'`vary` takes names with ranges, such as `{{"beta": (0.2, 0.4)}}`, not {vary!r:.60}')
    given = vary.items() if isinstance(vary, Mapping) else [(name, None) for name in vary or ()]
    found = [_assumption(model, constant_name(model, name), how) for name, how in given]
    if len({one.name for one in found}) < len(found):
        raise InputError("a parameter is varied twice")
    if len(found) > MOST_VARIED:
        raise InputError(f"{len(found):,} varied parameters are over the limit of {MOST_VARIED}", cure="Name fewer.")
    return found


def plain_parameters(model: Model) -> list[str]:
    """The parameters that are varied by default: those given as numbers other than 0, and free to move."""
    return [
        name
        for name, parameter in model.parameters.items()
        if not parameter.value.names
        and model.values[name]
        and name not in model.build_parameters
        and parameter.low < parameter.high
    ]


def _assumption(model: Model, name: str, given: Any) -> Assumption:
    """One entry of `vary`, in any of the forms of `Vary`. A percentage is clipped to the bounds; a range is not."""
    span = read_range(model, name, _DEFAULT_SHARE if given is None else given)
    text = given if isinstance(given, str) else ""
    if span and span.count is None and not span.is_log:
        return _uniform(model, name, span)
    if span:
        cure = f"A count of values and :log are for `sweep`. Write {span.low:g}:{span.high:g}"
        cure += f", or the distribution loguniform({span.low:g}, {span.high:g})." if span.is_log else "."
    elif isinstance(given, tuple | list | np.ndarray) or len(split_outside_brackets(text)) > 1:
        cure = f"A list of values is for `sweep`. {_FORMS}"
    elif "(" in text or hasattr(given, "ppf"):
        return _truncated(name, given, *bounds_of(model, name), is_count(model, name))
    else:
        cure = _FORMS
    raise InputError(f"`{name}` cannot be varied as {given!r:.60}", cure=cure)


def _uniform(model: Model, name: str, span: Range) -> Assumption:
    """The uniform distribution over a range, which must rise and keep to the bounds."""
    low, high, (least, most), is_whole = span.low, span.high, bounds_of(model, name), is_count(model, name)
    if is_whole:
        low, high = math.floor(low + 0.5), math.floor(high + 0.5)
    if not low < high or not math.isfinite(high - low):
        raise InputError(f"the range of `{name}` must run from low to high, not from {low:g} to {high:g}")
    if low < least or high > most:
        cause = f"the range {low:g} to {high:g} goes outside the bounds of `{name}`, [{least:g}, {most:g}]"
        raise InputError(cause, model.constants[name].place)
    return Assumption(name, f"{_short(low)} to {_short(high)}", low, high, is_whole=is_whole, is_date=span.is_date)


def _short(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def _truncated(name: str, given: Any, least: float, most: float, is_whole: bool) -> Assumption:
    """The distribution `given`, truncated to the parameter's bounds."""
    from kermack.simulation.distributions import distribution_of

    words, distribution = distribution_of(name, given)
    kept = float(distribution.cdf(least)), float(distribution.cdf(most))
    if not kept[1] - kept[0] > 0.01:
        raise InputError(f"{words} lies almost wholly outside the bounds of `{name}`, [{least:g}, {most:g}]")
    if kept[1] - kept[0] < 0.999:
        words += f" within [{least:g}, {most:g}]"
    found = Assumption(name, words, least, most, distribution=distribution, kept=kept, is_whole=is_whole)
    low, high = found.quantile(TAILS).tolist()
    return replace(found, low=low, high=high)


def checked_size(runs: object, columns: int, least: int = 10) -> int:
    """`runs`, once it is known that a sample of so many rows and `columns` is within the limits."""
    return whole_number("runs", runs, least, min(MOST_RUNS, 4 * MOST_RUNS // max(columns, 1)))


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))


def latin_hypercube(varied: Sequence[Assumption], runs: int, random: np.random.Generator) -> dict[str, Floats]:
    """A Latin hypercube sample: one value from each of `runs` equally likely strata (McKay and others 1979)."""
    return {one.name: one.quantile((random.permutation(runs) + random.random(runs)) / runs) for one in varied}


def sample(
    model: Model, varied: Sequence[Assumption], draws: Any, runs: int | None, default_runs: int, seed: int
) -> dict[str, Floats]:
    """A column of values for each parameter: a Latin hypercube over `varied`, beside the columns of `draws`.

    The rows of `draws` stay together, so that their correlations hold. Without `runs`, each of them is used once.
    """
    random, count = generator(seed), None if runs is None else checked_size(runs, len(varied))
    drawn = {} if draws is None else _draw_columns(model, draws, count or default_runs, seed)
    if both := [one.name for one in varied if one.name in drawn]:
        raise InputError(f"`{both[0]}` is among the draws, and is given a range or a distribution as well")
    if not drawn and not varied:
        example = argument("`vary={'beta': '20%'}`", "`--vary beta=20%`")
        raise InputError("nothing is varied", cure=f"Name a parameter, as in {example}. {_FORMS}")
    rows = len(next(iter(drawn.values()))) if drawn else default_runs
    count = count or rows
    order = np.resize(random.permutation(rows), count) if drawn and count != rows else slice(None)
    return {name: column[order] for name, column in drawn.items()} | latin_hypercube(varied, count, random)


def _draw_columns(model: Model, draws: Any, count: int, seed: int) -> dict[str, Floats]:
    """The columns of `draws`, which is a fit, a file, a DataFrame or a mapping. A fit is asked for `count` rows."""
    if callable(getattr(draws, "draws", None)):
        draws = draws.draws(count, seed)
    elif isinstance(draws, str | os.PathLike):
        draws = _read_draws(draws, model)
    if not hasattr(draws, "items"):
        raise InputError(f"draws come from a fit, a file or a table with a column for each name, not {draws!r:.60}")
    columns = {constant_name(model, name): numbers(name, values) for name, values in draws.items()}
    for name, column in columns.items():
        model.require_constant(name)
        if not np.isfinite(column).all():
            raise InputError(f"draw {np.isfinite(column).argmin() + 1:,} of `{name}` is missing or not finite")
    lengths = set(map(len, columns.values()))
    if len(lengths) != 1 or min(lengths) < 10:
        raise InputError("the draws need columns of one length, with 10 rows or more")
    return columns


def _read_draws(path: str | os.PathLike[str], model: Model) -> dict[str, list[float]]:
    """The columns of a file that name constants. Others are left out, so that a saved search can be read back."""
    from kermack.formats.data.numbers import read_numbers
    from kermack.formats.data.table import read_table

    table = read_table(path)
    names = [constant_name(model, name) for name in table.names]
    known = {name: i for i, name in enumerate(names) if name in model.constants}
    if not known:
        cure = f"Its first row must name them as the model does. {suggest(names[0], model.constants)}"
        raise InputError(f"no column of {path} is a parameter", cure=cure)
    if twice := [name for name in known if names.count(name) > 1]:
        raise InputError(f"{path} has two columns named `{twice[0]}`")
    if others := [f"`{name[:40]}`" for name in names if name not in known]:
        warn([f"These columns of {path} are no parameters, and are left out: {', '.join(others[:12])}."])
    return {name: read_numbers(table.grid, table.cells(i)) for name, i in known.items()}


def negative_draw_warnings(model: Model, varied: Sequence[Assumption], columns: Mapping[str, Floats]) -> list[str]:
    """Warnings about negative draws of positive parameters.

    A normal distribution has no lower bound, and a negative price fails no run, so nothing else would tell of them.
    """
    return [
        f"{count:,} draws of `{one.name}` are negative. Give it bounds in the model, or a distribution such as gamma."
        for one in varied
        if one.distribution is not None
        and one.quantile(0.25) > 0 < model.values[one.name]
        and (count := np.count_nonzero(columns[one.name] < 0))
    ]
