"""What every view shares: strict JSON, a console that takes text as text, and numbers fit to read."""

import json
import math
import sys
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console

MISSING = "-"
_WIDEST = 110


def strict(value: Any) -> Any:
    """`value` in the types of strict JSON, with None for NaN and infinity.

    A dataclass becomes an object of its fields, a complex number one of `re` and `im`, and a SymPy formula its text.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, complex):
        return strict({"re": value.real, "im": value.imag})
    if is_dataclass(value):
        return {field.name: strict(getattr(value, field.name)) for field in fields(value)}
    return formula_text(value) if hasattr(value, "free_symbols") else value


def attributes(result: object, *names: str) -> dict[str, Any]:
    """These attributes of a result, in this order, for its JSON."""
    return {name: getattr(result, name) for name in names}


def formula_text(formula: Any) -> str:
    """A SymPy formula as text in the model language."""
    from kermack.analysis.symbolic.conversion import text_of

    return text_of(formula)


def print_json(value: Any) -> None:
    print(json.dumps(strict(value), allow_nan=False))


def console(stderr: bool = False) -> "Console":
    """A Rich console with markup off, since `I[child]` is a name and a title may hold anything."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def has_unicode() -> bool:
    """Whether the terminal can show Braille dots, box lines and Greek letters."""
    try:
        "⣿─β▁".encode(sys.stdout.encoding or "utf-8")
    except (UnicodeError, LookupError):
        return False
    return not console().legacy_windows


def width() -> int:
    """The columns that output may fill."""
    return min(console().width, _WIDEST)


def readable(value: float, digits: int = 4) -> str:
    """A number rounded for reading: 232,068 for a large one, 1.437 for a small one, 4.037e-69 for a tiny one."""
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def readable_range(low: float, high: float, digits: int = 4) -> str:
    """An interval in words: `1.2 to 3.4`, `above 1.2`, `below 3.4` or `undetermined`."""
    if math.isnan(low) or math.isnan(high) or (math.isinf(high) and low in (0, -math.inf)):
        return "undetermined"
    if math.isinf(low) or math.isinf(high):
        return f"below {readable(high, digits)}" if math.isinf(low) else f"above {readable(low, digits)}"
    return f"{readable(low, digits)} to {readable(high, digits)}"


def percent(share: float) -> str:
    """A share as a percentage to three digits, but never 0% or 100% for what is only close to it."""
    if math.isnan(share):
        return MISSING
    if 0 < share < 1e-5 or 1 - 1e-5 < share < 1:
        return "under 0.001%" if share < 0.5 else "over 99.999%"
    if 0.99 < share < 1:
        return f"{100 * share:.{1 - math.floor(math.log10(1 - share))}g}%"
    return f"{readable(100 * share, 3)}%"
