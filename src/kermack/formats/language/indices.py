"""Sets of groups and continuous ages, and the names that run over them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from kermack.errors import InputError, Place, nearest, suggest
from kermack.expressions import Expr

EVERY = "*"
_NAME = re.compile(r"([^\[(]*)(?:\[(.*)\])?(\(0\))?", re.DOTALL)
_SHIFTED = re.compile(r"([^\W\d]\w*)([-+]\d{1,6})")


@dataclass(frozen=True, eq=False)
class Axis:
    """A set of groups, or the cells of a continuous age, which alone has a `low` end and a `width` of each cell."""

    name: str
    labels: tuple[str, ...]
    low: Expr | None = None
    width: Expr | None = None

    @property
    def is_continuous(self) -> bool:
        return self.width is not None

    @cached_property
    def positions(self) -> Mapping[str, int]:
        return {label: position for position, label in enumerate(self.labels)}

    def position(self, label: str, place: Place | None) -> int:
        """The position of the group `label`, or an InputError."""
        if label in self.positions and not self.is_continuous:
            return self.positions[label]
        if self.is_continuous:
            cure = f"Write `[{self.name}]` for every age. A flow may enter at `[0]` and leave at `[end]`."
            raise InputError(f"`{label}` cannot stand for the age `{self.name}` here", place, cure)
        cure = suggest(label, known := [self.name, *self.labels])
        if label.isidentifier() and nearest(label, known) is None:
            cure += f" To run over the groups, add `for {label} in {self.name}`."
        raise InputError(f"`{label}` is not a group of `{self.name}`", place, cure)


Bindings = Mapping[str, tuple[Axis, int]]
"""Where each variable stands."""


def label_of(text: str) -> str:
    """A label as it stands in a name: `North East` as `North_East`, and R's `[0,5)` as `0-5`."""
    if text.isalnum():
        return text
    bare = re.sub(r'["\[\]()]', "", text).strip()
    return re.sub(r"\s+", "_", re.sub(r"\s*([-+])\s*", r"\1", re.sub("[,–—−]", "-", bare)))


def indices_in(brackets: str) -> tuple[str, ...]:
    """The indices of `[age, north]`."""
    return tuple(label_of(part) for part in brackets[1:-1].split(","))


@lru_cache(maxsize=4096)
def split_name(name: str) -> tuple[str, tuple[str, ...], str]:
    """`I[age,north](0)` as `I`, its indices, and `(0)`."""
    if not (match := _NAME.fullmatch(name)):
        return name, (), ""
    return match[1], () if match[2] is None else indices_in(f"[{match[2]}]"), match[3] or ""


def join_name(stem: str, indices: Iterable[str], suffix: str = "") -> str:
    """The inverse of `split_name`."""
    listed = tuple(indices)
    return f"{stem}[{','.join(listed)}]{suffix}" if listed else f"{stem}{suffix}"


def total_name(stem: str, indices: Sequence[str]) -> str:
    """The name of a sum over the indices that are `EVERY`: the bare stem if all are."""
    return stem if all(index == EVERY for index in indices) else join_name(stem, indices)


@lru_cache(maxsize=4096)
def shifted(index: str) -> tuple[str, int]:
    """`age+1` as `age` and 1."""
    match = _SHIFTED.fullmatch(index)
    return (match[1], int(match[2])) if match else (index, 0)


def locate(index: str, axis: Axis, bound: Bindings, place: Place | None) -> int | None:
    """The position that a variable or a label stands for; None if a shift leads off the end."""
    variable, step = shifted(index)
    if variable not in bound or (step and index in axis.positions):
        if variable == axis.name:
            word = "integral" if axis.is_continuous else "sum"
            cure = f"Add it up with `{word}(... for {axis.name})`, or put `[{axis.name}]` on the left."
            raise InputError(f"this line does not run over `{axis.name}`", place, cure)
        return axis.position(index, place)
    own, position = bound[variable]
    if own is not axis:
        raise InputError(f"`{variable}` runs over `{own.name}`, and this place is for `{axis.name}`", place)
    if step and axis.is_continuous:
        raise InputError(f"the age `{variable}` cannot be shifted", place, "People grow older by themselves.")
    return position + step if 0 <= position + step < len(axis.labels) else None
