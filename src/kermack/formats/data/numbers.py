"""Cells as numbers, with either decimal mark and any grouping of thousands."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import islice

from kermack.errors import InputError
from kermack.formats.data.grid import Grid, Row

Cell = tuple[Row, int]

LARGEST = 1e100  # so that sums and squares stay finite

_MISSING = re.compile(
    r"|n\.?/?[ad]\.?|<na>|nan|nat|null|none|missing|unknown|x|\?|\*+|:|\.+|[-–—]+|#(n/a|div/0!|value!|ref!|num!|name\?|null!)",
    re.IGNORECASE,
)
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
    )
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN = {
    mark: re.compile(rf"-?[0-9]{{1,30}}(?:[{mark}][0-9]{{1,30}})?(?:[eE]-[0-9]{{1,3}}|[eE]\+?[0-6]?[0-9])?")
    for mark in ".,"
}


def is_missing(text: str) -> bool:
    """Whether `text` marks a missing value: empty, `NA`, a dash, a spreadsheet's error and the like."""
    return not text[:1].isdigit() and bool(_MISSING.fullmatch(text))


def as_number(text: str, decimal: str = ".") -> float | None:
    """`text` as a finite number with that decimal mark, or None. A percent sign or a footnote's * is ignored."""
    if text.isdecimal() and len(text) < 20:
        return float(text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = text.rstrip("*†‡").removesuffix("%").rstrip()
    if len(text) > 400 or not _FORMS[decimal].fullmatch(text) or text.count(decimal) > 1:
        return None
    value = float(re.sub(rf"[^-+0-9eE{decimal}]", "", text).replace(",", "."))
    return value if math.isfinite(value) else None


@lru_cache(maxsize=4096)
def is_number(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return as_number(text) is not None or as_number(text, ",") is not None


def read_numbers(grid: Grid, cells: Sequence[Cell], decimal: str | None = None, cure: str = "") -> list[float]:
    """The numbers in `cells`, with NaN where one is marked missing.

    Without `decimal`, the mark is found from these cells, then from the rest. `cure` tells the caller's user how to
    settle an ambiguous `1.234`.
    """
    texts = [row[column] for row, column in cells]
    numbers = numbers_by_text(grid, texts, cells.__getitem__, decimal, cure)
    return [numbers[text] for text in texts]


def numbers_by_text(
    grid: Grid, texts: Sequence[str], cell_at: Callable[[int], Cell], decimal: str | None = None, cure: str = ""
) -> dict[str, float]:
    """The number of each distinct text, as by `read_numbers`. `cell_at` finds one of `texts` in `grid`, for errors."""
    distinct = dict.fromkeys(texts)
    for mark in decimal or ".,":  # the quick way, for a large table that a program wrote
        if all(map(_PLAIN[mark].fullmatch, distinct)) and (decimal or mark in map(_mark_shown, distinct)):
            pointed = distinct if mark == "." else (text.replace(",", ".") for text in distinct)
            return dict(zip(distinct, map(float, pointed), strict=True))
    mark, numbers = decimal or _decimal_mark(grid, texts, cell_at, cure), {}
    for text in distinct:
        value = math.nan if is_missing(text) else as_number(text, mark)
        if value is None:
            other = f" with `{mark}` as the decimal mark" if is_number(text) else ""
            cause, place = f"`{text[:40]}` is not a number{other}", grid.place(*cell_at(texts.index(text)))
            raise InputError(cause, place, "Correct it, or write NA if it is not known.")
        if abs(value) > LARGEST:
            place = grid.place(*cell_at(texts.index(text)))
            raise InputError(f"`{text[:40]}` is beyond the limit of {LARGEST:g}", place)
        numbers[text] = value
    return numbers


def _mark_shown(text: str) -> str | None:
    """The decimal mark of a text that can be read in one way only."""
    fits = [mark for mark in ".," if as_number(text, mark) is not None] if "." in text or "," in text else []
    return fits[0] if len(fits) == 1 else None


def _marks_shown(texts: Iterable[str]) -> Counter[str]:
    """How many of `texts` show each decimal mark."""
    shown: Counter[str] = Counter()
    for text, count in Counter(texts).items():
        if mark := _mark_shown(text):
            shown[mark] += count
    return shown


def _decimal_mark(grid: Grid, texts: Sequence[str], cell_at: Callable[[int], Cell], cure: str) -> str:
    if shown := _marks_shown(texts):
        return max(".,", key=shown.__getitem__)
    distinct = dict.fromkeys(texts)
    if not (first := next((text for text in distinct if ("." in text or "," in text) and is_number(text)), None)):
        return "."
    # Every mark has three digits after it, so it may group thousands.
    sign = "." if "." in first else ","
    plain = [text.lstrip("+-") for text in distinct if text.lstrip("+-").isdecimal()]
    if any(len(text) > 3 for text in plain):
        return sign
    if not grid.separator or (grid.separator == "," and sign == ","):
        return "."
    if len(elsewhere := set(_marks_shown(cell for row in islice(grid.rows, 2000) for cell in row.cells))) == 1:
        return elsewhere.pop()
    if sign == "." and grid.separator != ";" and not any(text.strip("0") for text in plain):
        return "."
    cause = f"`{first}` may be {first.replace(sign, '')} or a little over {first.partition(sign)[0]}"
    place = grid.place(*cell_at(texts.index(first)))
    raise InputError(cause, place, cure or "Save the file without separators of thousands.")
