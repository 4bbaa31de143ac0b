"""The forms in which a parameter is varied: a range `0.1:1:10:log`, a share `20%`, or a list `0.2,0.5`."""

import math
import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from kermack.arrays import Floats
from kermack.errors import InputError, argument
from kermack.expressions import evaluate
from kermack.formats.language.lines import plain
from kermack.formats.language.syntax import UnknownFunctionError
from kermack.formats.loading import parse_expression
from kermack.model import Model
from kermack.simulation.settings import numbers

_DEFAULT_COUNT, _MOST_VALUES = 50, 10_000_000
_SHARE = re.compile(r"(?:±|\+-|\+/-)?\s*(\d+\.?\d*|\.\d+)\s*%")


@dataclass(frozen=True)
class Range:
    """A range as it was written. Whether its ends must rise, or keep to the bounds, is for its user to say."""

    low: float
    high: float
    count: float | None = None
    is_log: bool = False
    is_date: bool = False  # both ends were dates
    is_whole: bool = False  # a share of a number of stages or cells


def read_range(model: Model, name: str, given: object) -> Range | None:
    """The range of the constant `name`: a pair, `LO:HI[:COUNT][:log]` or a share. None for any other form."""
    model.require_constant(name)
    if isinstance(given, tuple | list | np.ndarray) and np.ndim(given) == 1 and len(given) == 2:
        parts, is_log = list(given), False
    elif not isinstance(given, str):
        return None
    elif share := _SHARE.fullmatch(plain(given).strip()):
        return _around_value(model, name, float(share[1]) / 100)
    else:
        parts = [part.strip() for part in plain(given).split(":")]
        if is_log := parts[-1] == "log":
            parts.pop()
        if len(parts) not in (2, 3) or not all(parts):
            return None
    low, high, *count = (_value(model, name, part) for part in parts)
    return Range(low, high, count=count[0] if count else None, is_log=is_log, is_date=all(map(_as_date, parts[:2])))


def read_grid(model: Model, name: str, text: str) -> Floats:
    """The values that a sweep gives to the constant `name`: those listed, or those that span a range."""
    if found := read_range(model, name, text):
        return _spanning(found, name, text)
    cure = f"Write {name}=LO:HI:COUNT, with :log for equal ratios; a share such as 20%; or a list A,B,C."
    if ":" in text:
        raise InputError(f"`{name}` cannot be varied as {text!r:.60}", cure=cure)
    try:
        return np.array([_value(model, name, part) for part in split_outside_brackets(text)])
    except UnknownFunctionError as error:
        cause = f"a sweep needs values for `{name}`, not a distribution: {error.cause}"
        raise InputError(cause, error.place, f"{cure} `uncertainty` takes distributions.") from None


def bounds_of(model: Model, name: str) -> tuple[float, float]:
    """The bounds of a constant. A starting value is never negative."""
    constant = model.constants[name]
    return constant.low if name in model.parameters else max(constant.low, 0.0), constant.high


def is_count(model: Model, name: str) -> bool:
    """Whether the constant takes only whole numbers, as a number of stages or of age cells does."""
    return name in model.structural_parameters and model.values[name] == round(model.values[name])


def range_form(name: str) -> str:
    """How a range for `name` is written, for the cure of an error."""
    return argument(f"`vary={{{name!r}: (low, high)}}`", f"{name}=LO:HI")


def split_outside_brackets(text: str) -> list[str]:
    """The text split at its commas, except those inside brackets, as in `max(a, b)` or `C[child, old]`."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts]


def _value(model: Model, name: str, given: object) -> float:
    """One value for the constant `name`, given as a number, a date or an expression of constants."""
    if day := _as_date(given):
        if model.start_date is None or model.days_per_unit is None:
            raise InputError("a date needs the model's own start", cure="Add a line such as `start: 2020-03-01`.")
        return (day.toordinal() - model.start_date.toordinal()) / model.days_per_unit
    if not isinstance(given, str):
        return float(numbers(name, given)[0])
    if given.strip():
        expr = parse_expression(given.strip(), f"the range of {name}")
        for needed in expr.names:
            model.require_constant(needed)
        if math.isfinite(value := float(evaluate(expr, model.values))):
            return value
    cure = f"A range is written {range_form(name)}."
    raise InputError(f"`{name}` must be varied over finite numbers, not `{given[:80]}`", cure=cure)


def _around_value(model: Model, name: str, share: float) -> Range:
    """The range of `share` either way from the constant's own value, clipped to its bounds."""
    if not (value := model.values[name]):
        raise InputError(f"`{name}` is 0, which no percentage changes", cure=f"Give a range: {range_form(name)}.")
    least, most = bounds_of(model, name)
    low, high = max(value - abs(value) * share, least), min(value + abs(value) * share, most)
    if is_count(model, name):
        return Range(math.floor(low + 0.5), math.floor(high + 0.5), is_whole=True)
    return Range(low, high)


def _spanning(span: Range, name: str, text: str) -> Floats:
    """The values from one end of the range to the other, in equal steps or ratios."""
    count = _DEFAULT_COUNT if span.count is None else span.count
    if count != round(count) or not 2 <= count <= _MOST_VALUES:
        cause = f"the count in `{name}={text[:80]}` must be a whole number from 2 to {_MOST_VALUES:,}"
        raise InputError(cause, cure="It is how many values to take, not the step between them.")
    if span.is_log and min(span.low, span.high) <= 0:
        raise InputError(f"equal ratios need positive ends, and `{name}` has {min(span.low, span.high):g}")
    values = (np.geomspace if span.is_log else np.linspace)(span.low, span.high, int(count))
    if span.is_whole:
        return np.unique(values.round())
    return np.array([float(f"{x:.14g}") for x in values]) if count <= 10_000 else values  # 0.3, not 0.30000000000000004


def _as_date(end: object) -> date | None:
    if isinstance(end, str) and re.fullmatch(r"\s*\d{4}-\d\d-\d\d\s*", end):
        try:
            return date.fromisoformat(end.strip())
        except ValueError:
            raise InputError(f"`{end}` is not a date", cure="Write it as year-month-day: 2020-03-15.") from None
    return end if isinstance(end, date) else None
