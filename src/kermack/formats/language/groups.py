"""The right side of a `groups` line: a list of labels, a table or a range of numbers."""

import re
from collections import Counter
from itertools import pairwise

from kermack.errors import InputError, Place
from kermack.expressions import ONE
from kermack.formats.language.ast import Groups
from kermack.formats.language.indices import EVERY, label_of
from kermack.formats.language.syntax import Reader
from kermack.formats.language.tables import Tabled, label_key

MOST_GROUPS = 5_000
HOW_TO_LIST = (
    "Part the labels with commas, as in `child, adult`, or number them, as in `1 to 20` or `0 to 80 by 5`. "
    "For a label just as it is, put it in quotes."
)

_ITEM = re.compile(r'(?:"[^"]*"|[^,"])+|(?<=,)(?=,)')
_QUOTED = re.compile(r'"[^"]*"')
_RANGE = re.compile(r"(?is)(.+?)\sto\s(.+?)(?:\sby\s(.+))?")
_BAND = re.compile(r"([0-9]{1,9})(?:\s*(?:to|-|:)\s*([0-9]{1,9}))?")
_COMPOUND = re.compile(r"[-\s:;./|&*^(){}\"]|\+.|^(?![01]$)[0-9]+$")  # alone, it may stand for several labels
_SHORTHAND = re.compile(r"(?is)\.\.|;|^(and\s|etc\.?$)|\sto\s.+\sby\s|^\w+\([^)]*$")  # even among others


def groups_in(name: str, read: Reader, offset: int, place: Place) -> Groups:
    """The set `name`, whose groups the line gives from `offset` on."""
    code = read.line.code
    if re.match(r"\s*table\s*\(", code[offset:]):
        if not isinstance(table := read.stretch(offset), Tabled):
            raise InputError("a table of groups stands alone", read.line.place(), 'Write `table("people.csv")`.')
        return Groups(name, _checked(name, table.labels(), place), place)
    items = [item.strip() for item in _ITEM.findall(code[offset:].strip())]
    is_bare = not re.search(r'["\[]|,(?![^(]*\))', code[offset:])
    if is_bare and (parts := _RANGE.fullmatch(code, offset)):
        try:
            ends = [read.stretch(*parts.span(i)) if parts[i] else ONE for i in (1, 2, 3)]
        except InputError as error:
            raise InputError(error.cause, error.place, HOW_TO_LIST) from None
        return Groups(name, (), place, span=tuple(ends))
    for item in items:
        if not _QUOTED.fullmatch(item) and (_SHORTHAND if items[1:] else _COMPOUND).search(item):
            raise unclear(item, read.line.place(code.index(item, offset), len(item)))
    if band := _band_among_numbers(items):
        raise unclear(band, read.line.place(code.index(band, offset), len(band)))
    return Groups(name, _checked(name, list(map(label_of, items)), place), place)


def unclear(label: str, place: Place) -> InputError:
    """The error for a label that may be meant as more than one."""
    return InputError(f"it is not clear whether `{label[:60]}` is one group or several", place, HOW_TO_LIST)


def numbered_labels(first: float, last: float, step: float, place: Place) -> tuple[str, ...]:
    """The labels of `first to last by step`."""
    written = f"{first:g} to {last:g}" + (f" by {step:g}" if step != 1 else "")
    if not all(abs(x) < 1e15 and abs(x - round(x)) < 1e-9 for x in (first, last, step)):
        raise InputError(f"groups are numbered with whole numbers, not {written}", place, HOW_TO_LIST)
    numbers = range(round(first), round(last) + 1, round(step)) if round(step) > 0 else ()
    if not numbers:
        raise InputError(f"groups are numbered from low to high, not {written}", place, HOW_TO_LIST)
    _require_few(len(numbers), place)
    return tuple(map(str, numbers))


def _band_among_numbers(items: list[str]) -> str | None:
    """The `1 to 5` of `1 to 5, 7`. Bands of age, as in `0, 1 to 4, 5 to 9`, are told by leaving no gap."""
    found = [match for item in items if (match := _BAND.fullmatch(item))]
    bands = [match[0] for match in found if match[2]]
    if len(found) < len(items) or len(bands) in (0, len(items)):
        return None
    is_unbroken = all(int(b[1]) - int(a[2] or a[1]) in (0, 1) for a, b in pairwise(found))
    return None if is_unbroken else bands[0]


def _require_few(count: int, place: Place) -> None:
    if not 0 < count <= MOST_GROUPS:
        raise InputError(f"a set holds from 1 to {MOST_GROUPS:,} groups, not {count:,}", place)


def _checked(name: str, labels: list[str], place: Place) -> tuple[str, ...]:
    _require_few(len(labels), place)
    counts = Counter(map(label_key, labels))
    for label in labels:
        if label in ("", EVERY, name):
            raise InputError(f"a group of `{name}` cannot be called `{label}`", place, "Give it a name of its own.")
        if counts[label_key(label)] > 1:
            raise InputError(f"the group `{label}` stands twice in `{name}`", place)
    return tuple(labels)
