"""The lines that give an indexed name its values, and which of them counts for each entry."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from operator import contains

from kermack.errors import InputError, Place
from kermack.expressions import Call, Expr, Name, add, rewrite
from kermack.expressions.dependencies import dependency_order
from kermack.formats.language.ast import Loop, ValueStatement
from kermack.formats.language.families import Families
from kermack.formats.language.indices import Axis, Bindings, join_name, shifted, split_name
from kermack.formats.language.names import Extent, extent
from kermack.formats.language.syntax import MOST_DEPTH
from kermack.formats.language.tables import Tabled

MOST_WRITTEN_OUT = 5_000  # operations in one entry, once the entries it names are put in


@dataclass(frozen=True)
class Cover:
    """The entries that one line gives: its `positions` along each set, and any variable that runs through them."""

    value: ValueStatement  # with a variable of its own for the second place of a matrix
    axes: tuple[Axis, ...]
    variables: tuple[str | None, ...]
    positions: tuple[Sequence[int], ...]

    @cached_property
    def rank(self) -> tuple[int, int]:
        """Its precedence: a later layer counts over an earlier one, and within a layer the narrower line counts."""
        return self.value.layer, -prod(map(len, self.positions))

    @cached_property
    def running(self) -> list[int]:
        """The places among its indices that hold a variable."""
        return [place for place, variable in enumerate(self.variables) if variable]

    def bound(self, entry: Sequence[int]) -> Bindings:
        """The bindings of its variables at `entry`."""
        return {v: (axis, at) for v, axis, at in zip(self.variables, self.axes, entry, strict=True) if v}

    def expression(self, entry: Sequence[int]) -> Expr:
        """The expression for `entry`, still to be expanded: the right side, or one item of it if it is a list."""
        if not is_list(self.value.expr):
            return self.value.expr
        return self.value.expr.args[self.positions[self.running[0]].index(entry[self.running[0]])]


def is_list(expr: Expr) -> bool:
    return isinstance(expr, Call) and expr.op == "list"


def cover_of(written: ValueStatement, families: Families) -> Cover:
    """The Cover of a line with indices on its left."""
    value = _with_second_variable(written, families)
    axes, domains = families.shape(value.name, value.place), families.domains([value.name], value.loops)
    indices = split_name(value.name)[1]
    for variable, (axis, _) in domains.items():
        if indices.count(variable) != 1 or axes[indices.index(variable)] is not axis:
            cure = f"Write `{join_name(split_name(value.name)[0], [axis.name for axis in axes])}`."
            cause = f"`{variable}` must stand once on the left, unshifted, in its own place"
            raise InputError(cause, value.place, cure)
    positions = [
        domains[i][1] if i in domains else [a.position(i, value.place)] for i, a in zip(indices, axes, strict=True)
    ]
    cover = Cover(value, axes, tuple(index if index in domains else None for index in indices), tuple(positions))
    if is_list(value.expr):
        if len(cover.running) != 1 or axes[cover.running[0]].is_continuous:
            cure = "For example: `C[child, age] = 9, 4, 1`."
            raise InputError("a list runs along one set of groups", value.place, cure)
        if len(value.expr.args) != (wanted := len(positions[cover.running[0]])):
            raise InputError(f"this list has {len(value.expr.args)} values for {wanted} groups", value.place)
    return cover


def _with_second_variable(value: ValueStatement, families: Families) -> ValueStatement:
    """`value` with a set that stands twice, as in `C[age, age]`, given a second variable, on both sides."""
    indices = split_name(value.name)[1]
    twice = [name for name in families.axes if indices.count(name) == 2]

    def renamed(name: str, place: Place | None) -> str:
        stem, own, suffix = split_name(name)
        for axis in twice:
            if [shifted(index)[0] for index in own or (stem,)].count(axis) == 1:
                cure = f"Name the second: `{split_name(value.name)[0]}[{axis}, b] = ... for b in {axis}`."
                raise InputError(f"it is not clear which `{axis}` is meant", place, cure)
        return join_name(stem, [f"{i}'" if i in twice and i in own[:n] else i for n, i in enumerate(own)], suffix)

    if not twice:
        return value
    expr = rewrite(value.expr, lambda n: Name(renamed(n.name, n.place), n.place) if isinstance(n, Name) else None)
    loops = (*value.loops, *(Loop(f"{axis}'", axis, value.place) for axis in twice))
    return replace(value, name=renamed(value.name, value.place), expr=expr, loops=loops)


class Entries:
    """The lines that give indexed names their values.

    Most entries become parameters or definitions. Whole matrices, and functions of age, are inlined where they are
    used.
    """

    def __init__(self, values: list[ValueStatement], assigned: set[str], families: Families) -> None:
        self.assigned = assigned
        self.covers: dict[str, list[Cover]] = defaultdict(list)
        self.by_line: dict[int, Cover] = {}
        self._single: dict[tuple[str, tuple[int, ...]], list[Cover]] = defaultdict(list)
        self.broad: dict[str, list[Cover]] = defaultdict(list)  # the lines that have a variable
        for value in values:
            stem, indices, suffix = split_name(value.name)
            if indices:
                self.covers[stem + suffix].append(cover := cover_of(value, families))
                self.by_line[id(value)] = cover
                if cover.running:
                    self.broad[stem + suffix].append(cover)
                else:
                    self._single[stem + suffix, tuple(at[0] for at in cover.positions)].append(cover)
        self.inlined = {stem for stem, covers in self.covers.items() if any(map(self.is_inlined, covers))}
        self._require_modest()

    def covering(self, stem: str, entry: tuple[int, ...]) -> list[Cover]:
        """The lines that cover an entry, the one that counts first."""
        broad = [cover for cover in self.broad[stem] if all(map(contains, cover.positions, entry))]
        covers = sorted([*self._single.get((stem, entry), ()), *broad], key=lambda cover: cover.rank, reverse=True)
        if covers[1:] and covers[0].rank == covers[1].rank:
            name = join_name(stem, (axis.labels[at] for axis, at in zip(covers[0].axes, entry, strict=True)))
            cure = f"It is also given by `{covers[0].value.name}`. Give it a line of its own."
            raise InputError(f"`{name}` is given twice", covers[1].value.place, cure)
        return covers

    def prevailing(self, stem: str) -> Cover | None:
        """The line that counts for all but a hundredth of the entries of `stem` that it covers, if the widest does."""
        if not (lines := self.broad[stem]):
            return None
        widest = min(lines, key=lambda cover: (cover.rank[1], -cover.rank[0]))
        overridden = sum(-cover.rank[1] for cover in lines if cover.rank > widest.rank)
        return widest if 100 * overridden <= -widest.rank[1] else None

    def is_inlined(self, cover: Cover) -> bool:
        """Whether a line's entries are written out where they are used, and get no names."""
        stem, _, suffix = split_name(cover.value.name)
        if suffix or stem in self.assigned:
            return False
        is_matrix = len(set(cover.axes)) < len(cover.axes) and len(cover.running) > 1
        return is_matrix or any(axis.is_continuous for axis in cover.axes)

    @cached_property
    def whole_tables(self) -> dict[str, Tabled]:
        """The table of each matrix that one table alone gives whole."""
        alone = {stem: self.covers[stem][0] for stem in self.inlined if len(self.covers[stem]) == 1}
        whole = {stem: c for stem, c in alone.items() if -c.rank[1] == prod(len(axis.labels) for axis in c.axes)}
        return {stem: c.value.expr for stem, c in whole.items() if isinstance(c.value.expr, Tabled)}

    def _require_modest(self) -> None:
        """Raise an InputError if an inlined name would be too large or too deep once written out."""
        written = {stem: [c.value for c in self.covers[stem] if self.is_inlined(c)] for stem in sorted(self.inlined)}
        needs = {
            stem: add(*(Name(split_name(name)[0]) for value in values for name in value.expr.names))
            for stem, values in written.items()
        }
        extents: dict[str, Extent] = {}
        for stem in dependency_order(needs, lambda stem: written[stem][0].place):
            own = [extent(value.expr, lambda name: extents.get(split_name(name)[0]), {}) for value in written[stem]]
            extents[stem] = Extent(*map(max, zip(*own, strict=True)))
            if extents[stem].size > MOST_WRITTEN_OUT or extents[stem].depth > MOST_DEPTH / 2:
                raise InputError(f"`{stem}` is too long once the names in it are written out", written[stem][0].place)
