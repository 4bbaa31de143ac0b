"""The sparsity of expressions over pairs of groups, read from their tables so that the zeros are never visited."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass, replace
from itertools import combinations

from kermack.expressions import ZERO, Call, Expr, Name, Number, walk
from kermack.formats.language.ast import Move
from kermack.formats.language.entries import Cover, Entries
from kermack.formats.language.families import Domains, Families, bindings
from kermack.formats.language.indices import Axis, Bindings, shifted, split_name
from kermack.formats.language.tables import Tabled
from kermack.graphs import strong_components
from kermack.model import Flow

Support = Set[int] | None
"""The positions outside which an expression is written out as 0, or None if it may be anything anywhere."""
Line = tuple[int | None, ...]
"""A row or a column of a matrix: an entry, with None in the place that runs."""


@dataclass(frozen=True)
class _Along:
    """A `variable` that runs along `axis`, where others are `bound` or yet `unbound`, on the right of any `cover`."""

    variable: str
    axis: Axis
    bound: Bindings
    unbound: Set[str] = frozenset()
    cover: Cover | None = None


class Sparsity:
    """The supports of expressions. Only an inlined matrix has zeros: an entry with a name may be given any value."""

    def __init__(self, families: Families, entries: Entries) -> None:
        self.families, self.entries = families, entries
        self._lines: dict[tuple[str, Line], Support] = {}
        self._tabled: dict[str, bool] = {}
        self._named: dict[tuple[str, Line], set[int]] = defaultdict(set)
        for stem in entries.inlined:
            for cover in (cover for cover in entries.covers[stem] if not cover.running):
                entry = tuple(along[0] for along in cover.positions)
                for place, at in enumerate(entry):
                    self._named[stem, (*entry[:place], None, *entry[place + 1 :])].add(at)

    def support(self, expr: Expr, variable: str, axis: Axis, bound: Bindings) -> Support:
        """The Support of `expr` as `variable` runs along `axis`."""
        return None if axis.is_continuous else self._support(expr, _Along(variable, axis, bound))

    def of_line(self, stem: str, line: Line) -> Support:
        """The Support of a row or a column of the inlined matrix `stem`."""
        if (stem, line) not in self._lines:
            place, covers = line.index(None), self.entries.broad[stem]
            covers = [c for c in covers if all(at is None or at in x for at, x in zip(line, c.positions, strict=True))]
            parts = [self._named.get((stem, line), set()), *(self._given_by(cover, line) for cover in covers)]
            is_whole = any(len(cover.positions[place]) == len(cover.axes[place].labels) for cover in covers)
            self._lines[stem, line] = _union(parts) if is_whole else None
        return self._lines[stem, line]

    def links(self, move: Move, domains: Domains, pair: tuple[str, str], within: Bindings) -> Iterator[Bindings]:
        """The bindings at which the rate of `move` may not be 0, and those that are `on_ring`, in the usual order."""
        (first, second), variables = pair, list(domains)
        axis, positions = domains[second]
        before = {variable: domains[variable] for variable in variables[: variables.index(second)]}
        after = {v: domains[v] for v in variables[variables.index(second) + 1 :] if v not in within}
        for outer in bindings(before, within):
            support = self._support(move.rate, _Along(second, axis, outer, after.keys()))
            for at in positions if support is None else sorted({*support, (outer[first][1] + 1) % len(positions)}):
                bound = {**outer, second: (axis, at)}
                yield from bindings(after, bound) if after else (bound,)

    def reads_table(self, expr: Expr) -> bool:
        """Whether `expr` reads a matrix that may have a Support: from a table, or 0 but for its named entries."""
        return any(self._is_tabled(split_name(name)[0]) for name in expr.names)

    def _is_tabled(self, stem: str) -> bool:
        if stem in self.entries.inlined and stem not in self._tabled:
            exprs = [cover.value.expr for cover in self.entries.broad[stem] if self.entries.is_inlined(cover)]
            is_given = ZERO in exprs or any(isinstance(node, Tabled) for node in walk(*exprs))
            self._tabled[stem] = is_given or any(map(self.reads_table, exprs))
        return self._tabled.get(stem, False)

    def _support(self, expr: Expr, along: _Along) -> Support:
        match expr:
            case Name():
                return self._of_name(expr, along)
            case Call(op="*"):
                known = [part for arg in expr.args if (part := self._support(arg, along)) is not None]
                return set(known[0]).intersection(*known[1:]) if known else None
            case Call(op="+" | "neg" | "min" | "max" | "abs" | "sqrt"):
                return _union(self._support(arg, along) for arg in expr.args)
            case Call(op="if", args=(test, then, otherwise)):
                return _union(self._support(branch, along) for branch in (Call("*", (test, then)), otherwise))
            case Call(op="^" | ">" | ">=", args=(left, Number(value=n))) if n > 0 or (n == 0 and expr.op == ">"):
                return self._support(left, along)
            case Call(op="sum" | "integral", args=(body, Name(name=inner), _)) if inner != along.variable:
                return self._support(body, replace(along, unbound={*along.unbound, inner}))
            case Tabled() if (cover := along.cover) and not any(axis.is_continuous for axis in cover.axes):
                variables = filter(None, cover.variables)
                where = tuple(slice(None) if name == along.variable else along.bound[name][1] for name in variables)
                return set(expr.array(tuple(cover.axes[i] for i in cover.running))[where].nonzero()[0].tolist())
        return set() if expr == ZERO else None

    def _of_name(self, node: Name, along: _Along) -> Support:
        stem, indices, suffix = split_name(node.name)
        if stem + suffix not in self.entries.inlined or indices.count(along.variable) != 1:
            return None
        axes, line = self.families.shapes[stem], list[int | None]()
        if len(axes) != len(indices) or not along.unbound.isdisjoint(indices):
            return None
        for index, axis in zip(indices, axes, strict=True):
            own, at = (along.axis, None) if index == along.variable else along.bound.get(index, (None, None))
            if own is not axis:  # a label, a shift, a total or a mistake
                return None
            line.append(at)
        return self.of_line(stem, tuple(line))

    def _given_by(self, cover: Cover, line: Line) -> Set[int]:
        """The positions in `line` to which `cover` may give anything but 0."""
        place = line.index(None)
        variable, positions, support = cover.variables[place], cover.positions[place], None
        if variable and self.entries.is_inlined(cover) and not cover.axes[place].is_continuous:
            along = _Along(variable, cover.axes[place], cover.bound([at or 0 for at in line]), cover=cover)
            support = self._support(cover.value.expr, along)
        return set(positions) if support is None else {at for at in support if at in positions}


def paired_variables(move: Move, domains: Domains, fixed: Iterable[str] = ()) -> tuple[str, str] | None:
    """The two variables by which a flow runs over all pairs of groups of one set; of the largest, if it has several."""
    indices = (index for end in (move.source, move.target, *move.among) if end for index in split_name(end)[1])
    if move.kind != "rate" or any(shifted(index)[1] for index in indices):
        return None
    whole = {v: axis for v, (axis, at) in domains.items() if len(at) == len(axis.labels) and not axis.is_continuous}
    pairs = [(a, b) for a, b in combinations(whole, 2) if whole[a] is whole[b] and b not in fixed]
    return max(pairs, key=lambda pair: len(whole[pair[0]].labels), default=None)


def on_ring(pair: tuple[str, str], bound: Bindings) -> bool:
    """Whether the second of `pair` stands at the group after the first, counting round from the last."""
    (axis, first), (_, second) = bound[pair[0]], bound[pair[1]]
    return second == (first + 1) % len(axis.labels)


def without_idle(flows: list[Flow]) -> list[Flow]:
    """The `flows` of one line, without those at the rate 0 whose ends the others join anyway.

    The infected and the hosts are inferred for generic values, at which every pair has a link. So flows at the rate 0
    stay along the ring wherever the groups would fall apart without them. That also leaves every group its count.
    """
    onward: dict[str | None, list[str | None]] = defaultdict(list)
    for flow in flows:
        if flow.rate is not ZERO:
            onward[flow.source].append(flow.target)
    component = {name: members for members in strong_components(onward, onward) for name in members}
    return [
        flow
        for flow in flows
        if flow.rate is not ZERO
        or not (flow.target in component.get(flow.source, ()) or flow.target in onward[flow.source])
    ]


def _union(supports: Iterable[Support]) -> Support:
    found: set[int] = set()
    for support in supports:
        if support is None:
            return None
        found |= support
    return found
