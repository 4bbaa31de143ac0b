"""The right side of a `groups` line: a list of labels, a table or a range of numbers."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import pairwise

from kermack.errors import InputError, Place
from kermack.expressions import ONE
from kermack.formats.data.grid import is_blank
from kermack.formats.language.ast import Groups
from kermack.formats.language.indices import EVERY, label_of
from kermack.formats.language.syntax import Reader
from kermack.formats.language.tables import Tabled, label_key

MOST_GROUPS = 5_000
HOW_TO_LIST = (
    "Part the labels with commas, as in `child, adult`, or number them, as in `1 to 20` or `0 to 80 by 5`. "
    "For one label just as it is, put it in quotes."
)

_ITEM = re.compile(r'(?:"[^"]*"|[^,"])+|(?<=,)(?=,)')
_QUOTED = re.compile(r'"[^"]*"')
_RANGE = re.compile(r"(?is)(.+?)\sto\s(.+?)(?:\sby\s(.+))?")
_PHRASE = re.compile(r"(?i)[^\W\d]{2,}\s+to\s+[^\W\d]{2,}|[0-9]+\s+to\s+[0-9]+(\+|\s+[^\W\d]+)")  # `18 to 64 years`
_BAND = re.compile(r"([0-9]{1,9})(?:\s*(to|[-–:]|\.\.)\s*([0-9]{1,9}))?")
_SHORTHAND = re.compile(r"(?is)\.\.|;|^etc\.?$|[0-9]\s+to\s.+\sby\s|^\w+\([^)]*$")  # even among other labels
_SERIES = re.compile(r'(?s)^-?[0-9]+\s*:\s*\w|^[\w.]*(range|seq)\w*\(|"\s+"|[/|].+[/|]|\sto\s')  # only alone
_JOINING = re.compile(r"(?i)\s(and|or|of|the|de|del|la|upon|on)\s")  # makes one name of several words
_COMPOUND = re.compile(r"[-–\s:./|&*^(){}、]|\+.|[0-9]to[0-9]|^(?![01]$)[0-9]+$")


def groups_in(name: str, read: Reader, offset: int, place: Place) -> Groups:
    """The set `name`, whose groups the line gives from `offset` on.

    A shorthand for several groups is read as meant or refused. What may as well be one label is that, and `doubtful`.
    """
    code, text = read.line.code, read.line.code[offset:].strip()
    if re.match(r"table\s*\(", text):
        if not isinstance(table := read.stretch(offset), Tabled):
            raise InputError("a table of groups stands alone", read.line.place(), 'Write `table("people.csv")`.')
        return Groups(name, _checked(name, table.labels(), place), place)
    if not re.search(r'["\[]|,(?![^(]*\))', text) and (parts := _RANGE.fullmatch(code, offset)):
        labels = (label_of(text),) if _PHRASE.fullmatch(text) else ()
        try:
            span = tuple(read.stretch(*parts.span(i)) if parts[i] else ONE for i in (1, 2, 3))
        except InputError as error:
            if not labels:
                raise InputError(error.cause, error.place, HOW_TO_LIST) from None
            span = ()
        return Groups(name, labels, place, span=span, doubtful=text)
    items = [item.strip() for item in _ITEM.findall(text)]
    bare, strays = [item for item in items if not _QUOTED.fullmatch(item)], _stray_bands(items)
    if items[1:]:
        several = [item for item in bare if _SHORTHAND.search(item) and not _BAND.fullmatch(item)]
        several += [band[0] for band in strays if band[2] not in "-–"]
        doubtful = [*(band[0] for band in strays), *(item for item in bare if item.startswith("and "))]
    else:
        several, doubtful = list(filter(_is_series, bare)), list(filter(_COMPOUND.search, bare))
    for item in several:
        raise _unclear(item, read.line.place(code.index(item, offset), len(item)))
    return Groups(name, _checked(name, list(map(label_of, items)), place), place, doubtful="".join(doubtful[:1]))


def is_numbered(groups: Groups, parameters: Collection[str]) -> bool:
    """Whether `groups` is a range. `low to high` is one if either end is a parameter, and otherwise a label."""
    for label in groups.labels:
        if (ends := re.fullmatch(r"[0-9]+_to_(\w+)", label)) and ends[1] in parameters:
            raise _unclear(label.replace("_to_", " to "), groups.place)
    return not groups.labels or any(name in parameters for end in groups.span for name in end.names)


def label_warnings(groups: Groups, parameters: Collection[str]) -> Iterator[str]:
    """Warnings about the labels that may not be meant as one group each."""
    if is_numbered(groups, parameters):
        return
    is_count = not groups.labels[1:] and groups.labels[0] in parameters and '"' not in groups.place.text
    if label := groups.labels[0] if is_count else groups.doubtful:
        yield f"{groups.place}: `{label[:60]}` was read as one group of `{groups.name}`. {HOW_TO_LIST}"
    for label in filter(is_blank, groups.labels if "table" in groups.place.text else ()):
        yield f"{groups.place}: `{label}` was read as a group of `{groups.name}`, though it may mark a missing label."


def _is_series(item: str) -> bool:
    """Whether the only item of a line plainly stands for several groups, as `1:5` and `a b c` do."""
    words = [word for word in item.partition("(")[0].split() if any(map(str.isalnum, word))]
    return bool(_SHORTHAND.search(item) or _SERIES.search(item) or (words[2:] and not _JOINING.search(item)))


def _unclear(label: str, place: Place) -> InputError:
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


def _stray_bands(items: list[str]) -> list[re.Match[str]]:
    """The `1 to 5` of `1 to 5, 7`. Bands of age, as in `0, 1 to 4, 5 to 9`, are told by leaving no gap."""
    found = [match for item in items if (match := _BAND.fullmatch(item))]
    bands = [match for match in found if match[2]]
    is_unbroken = all(int(b[1]) - int(a[3] or a[1]) in (0, 1) for a, b in pairwise(found))
    return [] if is_unbroken or len(found) < len(items) or len(bands) == len(items) else bands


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
