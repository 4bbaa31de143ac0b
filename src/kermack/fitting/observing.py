"""The observation model: which expression each column measures, and with what noise."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import cycle
from typing import Any

from kermack.errors import InputError, argument, suggest
from kermack.expressions import Expr, Name, has_delay
from kermack.fitting.noise import NOISES, Noise, noises_named
from kermack.formats.data.selection import ReadOptions
from kermack.formats.data.series import Data, read_data
from kermack.formats.loading import parse_expression
from kermack.model import Model, is_indexed

Observe = Mapping[str, str] | Iterable[str | tuple[str, str]] | str
"""Expressions with their columns. An expression alone is looked for in the column of its own name."""


@dataclass(frozen=True)
class Observed:
    """An observed expression with its column.

    One that names a flow is `counted` over each row's period; any other is read at the row's time.
    """

    text: str
    expr: Expr
    column: str
    counted: bool


def observed_in(model: Model, observe: Observe, extra: Iterable[str] = ()) -> tuple[Observed, ...]:
    """The observed expressions, parsed and checked. `extra` are parameters that only the observations have."""
    items = observe.items() if isinstance(observe, Mapping) else [observe] if isinstance(observe, str) else observe
    pairs = [(item, item) if isinstance(item, str) else item for item in items]
    if not pairs:
        example = argument("`observe={'I': 'cases'}`", "--observe I=cases")
        raise InputError("nothing is observed", cure=f"Say what the data measures, as in {example}.")
    known = [*model.flow_names, *model.totals, *model.compartments, *model.definitions, *model.constants, *extra, "t"]
    found = []
    for text, column in pairs:
        expr = Name(text) if text in known else _parsed(str(text))
        for name in sorted(expr.names.difference(known)):
            cure = suggest(name, known)
            if re.search(r"\bfor\b", str(text)):
                cure = "Write the sum as a definition in the model, and observe that."
            elif not isinstance(expr, Name) and not is_indexed(name):
                example = argument(f"`estimate={{{name!r}: 0.5}}`", f"--estimate {name}=0.5")
                cure += f" To estimate a new parameter, give it a first guess: {example}."
            raise InputError(f"`{name}` cannot be observed: {model.name} has no such name", cure=cure)
        if model.has_delays:
            _undelayed(model.inline(expr), text)
        found.append(Observed(text, expr, str(column), not expr.names.isdisjoint(model.flow_names)))
    return tuple(found)


@lru_cache(maxsize=64)
def _parsed(text: str) -> Expr:
    return _undelayed(parse_expression(text, argument("observe", "--observe")), text)


def _undelayed(expr: Expr, text: str) -> Expr:
    if has_delay(expr):
        raise InputError(f"`{text}` holds a delayed term", cure="Name a flow with that rate, and observe the flow.")
    return expr


def aligned(model: Model, source: Any, observed: Sequence[Observed], reading: ReadOptions) -> Data:
    """The data on the model's clock, one series for each of `observed`."""
    if isinstance(source, Data):
        if [(s.name, s.counted) for s in source.series] != [(o.column, o.counted) for o in observed]:
            raise InputError("this data was read for other observations", cure="Pass the file itself.")
        if reading != ReadOptions():
            raise InputError("this data has been read already", cure="To read it in another way, pass the file itself.")
        if source.clock.dated and source.clock.unit != model.days_per_unit:
            raise InputError("this data was read for another unit of time", cure="Pass the file itself.")
        return source
    if reading.cumulative and not any(item.counted for item in observed):
        such_as = f", such as `{model.flow_names[0]}`" if model.flow_names else ""
        cure = f"Observe a named flow{such_as}. A flow is named by ending its line with `as cases`."
        option = argument("`cumulative=True`", "--cumulative")
        raise InputError(f"{option} turns totals into counts, and only a flow has counts", cure=cure)
    return read_data(source, [(item.column, item.counted) for item in observed], model, reading)


def noises_for(data: Data, asked: str | Sequence[str] | None) -> list[Noise]:
    """One noise that all series share, or one for each. By default, counts are negative binomial."""
    if asked is None:
        noises = [NOISES["normal" if NOISES["negbin"].refuses(s.values)[0].any() else "negbin"] for s in data.series]
    else:
        noises = list(noises_named(asked))
    if len(noises) not in (1, len(data.series)):
        raise InputError(f"give one noise, or one for each of the {len(data.series)} observed series")
    for series, noise in zip(data.series, cycle(noises)):
        refused, need = noise.refuses(series.values)
        if refused.any():
            value, when = series.values[refused][0], data.clock.label(series.end[refused][0])
            others = [other.name for other in NOISES.values() if not other.refuses(series.values)[0].any()]
            cause = f"`{series.name}` is {value:g} at {when}, and {noise.words} noise needs {need}"
            choices = argument(" or ".join(f"`noise={o!r}`" for o in others), f"--noise {' or '.join(others)}")
            raise InputError(cause, cure=f"Take {choices}." if others else "")
    return noises
