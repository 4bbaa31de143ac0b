"""Which sets each indexed name runs over, and which entries a statement covers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from math import prod

from kermack.errors import InputError, Place, nearest, suggest
from kermack.expressions import Expr, divide, evaluate, number, subtract
from kermack.expressions.dependencies import dependency_order
from kermack.formats.language import ast
from kermack.formats.language.groups import HOW_TO_LIST, is_numbered, label_warnings, numbered_labels
from kermack.formats.language.indices import Axis, Bindings, indices_in, join_name, shifted, split_name
from kermack.formats.language.names import MOST_COMPARTMENTS, require_plain, unknown_name, whole_number
from kermack.graphs import reachable
from kermack.model import Event, is_indexed

FEWEST_CELLS, MOST_CELLS = 8, 2_000

Domains = dict[str, tuple[Axis, Sequence[int]]]
"""The positions that each variable runs through."""
_Head = tuple[str, tuple[ast.Loop, ...], Place | None]  # a name on the left of a line, with the line's loops


class Families:
    """A model's `axes`, and the `shapes` of its indexed names. `fineness` multiplies the number of age cells."""

    def __init__(self, statements: list[ast.Statement], fineness: float) -> None:
        values = {value.name: value for value in ast.of_kind(ast.ValueStatement, statements)}
        self.compartments = dict.fromkeys(split_name(name)[0] for name in ast.compartments_in(statements))
        self.declared = {*self.compartments, *(split_name(name)[0] for name in values)}
        self.axes: dict[str, Axis] = {}
        for axis in statements:
            if isinstance(axis, ast.Groups | ast.Ages):
                if axis.name in self.axes or axis.name in self.declared:
                    raise InputError(f"`{axis.name}` already names something else", axis.place, "Choose another name.")
                self.axes[axis.name] = (
                    _set(axis, values) if isinstance(axis, ast.Groups) else _cells(axis, values, fineness)
                )
        self.warnings = [x for groups in ast.of_kind(ast.Groups, statements) for x in label_warnings(groups, values)]
        heads = list(_heads(statements))
        self.shapes = self._shapes(heads)
        for name, _, place in heads:
            if split_name(name)[0] in self.shapes:
                self.shape(name, place)

    def size(self, stem: str) -> int:
        return prod(len(axis.labels) for axis in self.shapes.get(stem, ()))

    def members(self, stem: str) -> Iterator[tuple[str, ...]]:
        """The labels of each member of the family `stem`."""
        return product(*(axis.labels for axis in self.shapes.get(stem, ())))

    def shape(self, name: str, place: Place | None) -> tuple[Axis, ...]:
        """The sets of an indexed name, once it is known to have one index for each."""
        stem, indices, suffix = split_name(name)
        if stem not in self.shapes:
            if stem in self.declared:
                cure = f"Write `{stem}{suffix}`, or give it groups everywhere."
                raise InputError(f"`{stem}` has no groups", place, cure)
            raise unknown_name(stem, place, self.declared)
        if len(indices) != len(axes := self.shapes[stem]):
            cure = f"Write `{join_name(stem, [axis.name for axis in axes], suffix)}`."
            raise InputError(f"`{stem}` runs over {' and '.join(f'`{axis.name}`' for axis in axes)}", place, cure)
        return axes

    def domain(self, text: str, place: Place | None) -> tuple[Axis, Sequence[int]]:
        """The axis and the positions that a loop runs through: a whole set, or labels in square brackets."""
        if not text.startswith("["):
            if text not in self.axes:
                cure = suggest(text, self.axes) or f"Declare it: `groups {text}: child, adult`."
                raise InputError(f"`{text}` is not a set of groups or an age", place, cure)
            return self.axes[text], range(len(self.axes[text].labels))
        labels = indices_in(text)
        sets = [axis for axis in self.axes.values() if not axis.is_continuous and labels[0] in axis.positions]
        sets = [axis for axis in sets if axis.positions.keys() >= set(labels)] or sets
        if len(sets) != 1:
            raise InputError(f"`{labels[0]}` is a group of {len(sets) or 'none'} of the sets", place)
        return sets[0], list(dict.fromkeys(sets[0].position(label, place) for label in labels))

    def domains(self, names: Iterable[str | None], loops: Iterable[ast.Loop] = ()) -> Domains:
        """The variables of a statement: those of its loops, and each set that stands as an index in `names`."""
        looped = {loop.variable: self.domain(loop.domain, loop.place) for loop in loops}
        indices = [shifted(index)[0] for name in names if name for index in split_name(name)[1]]
        return {index: self.domain(index, None) for index in indices if index in self.axes} | looped

    def _shapes(self, heads: list[_Head]) -> dict[str, tuple[Axis, ...]]:
        """The axes of each indexed name, inferred from the indices with which it stands on the left."""
        options: dict[str, list[list[Axis]]] = {}
        places: dict[str, list[Place | None]] = defaultdict(list)
        for name, loops, place in heads:
            stem, indices, _ = split_name(name)
            if indices:
                domains = self.domains([name], loops)
                found = [self._candidates(index, domains) for index in indices]
                known = options.setdefault(stem, found)
                places[stem].append(place)
                if len(known) == len(found):  # otherwise `shape` tells
                    options[stem] = [
                        [a for a in old if a in new] or old or new for old, new in zip(known, found, strict=True)
                    ]
        for stem, choices in options.items():
            if any(len(axes) != 1 for axes in choices):
                cure = (
                    "Write it once with the name of its set." if self.axes else "Add `groups age: child, adult`, say."
                )
                raise InputError(f"it is not clear which groups `{stem}` has", places[stem][0], cure)
        return {stem: tuple(axes[0] for axes in choices) for stem, choices in options.items()}

    def _candidates(self, index: str, domains: Domains) -> list[Axis]:
        if (variable := shifted(index)[0]) in domains:
            return [domains[variable][0]]
        ends = index in ("0", "end")
        found = [axis for axis in self.axes.values() if (ends if axis.is_continuous else index in axis.positions)]
        return found or list(self.axes.values())


def _heads(statements: list[ast.Statement]) -> Iterator[_Head]:
    """The names that stand on the left."""
    for statement in statements:
        for part in statement.actions if isinstance(statement, Event) else [statement]:
            match part:
                case ast.Move():
                    yield from ((end, part.loops, part.place) for end in (part.source, part.target) if end)
                case ast.ValueStatement():
                    yield part.name, part.loops, part.place
                case ast.Equation():
                    yield part.compartment, part.loops, part.place
                case ast.Change():
                    yield part.target, part.loops, part.place


def bindings(domains: Domains, within: Bindings | None = None) -> Iterator[Bindings]:
    """Each combination of positions of the variables in `domains`, but for those that `within` fixes."""
    free = {variable: domain for variable, domain in domains.items() if variable not in (within or ())}
    for chosen in product(*([(axis, position) for position in positions] for axis, positions in free.values())):
        yield {**(within or {}), **dict(zip(free, chosen, strict=True))}


def _set(groups: ast.Groups, values: dict[str, ast.ValueStatement]) -> Axis:
    """The Axis of a set of groups."""
    if is_numbered(groups, values):
        ends = (_plain_number(expr, values, groups.place, "number groups", HOW_TO_LIST) for expr in groups.span)
        first, last, step = ends
        return Axis(groups.name, numbered_labels(first, last, step, groups.place))
    return Axis(groups.name, groups.labels)


def _cells(ages: ast.Ages, values: dict[str, ast.ValueStatement], fineness: float) -> Axis:
    """The Axis of a continuous age."""
    low, high, count = (_plain_number(x, values, ages.place, "shape an age") for x in (ages.low, ages.high, ages.count))
    if not low < high < float("inf"):
        raise InputError(f"`{ages.name}` must run from low to high, not from {low:g} to {high:g}", ages.place)
    count = whole_number(count, FEWEST_CELLS, MOST_CELLS, "the number of cells", ages.place) * fineness
    if not 1.5 <= count <= MOST_COMPARTMENTS:
        raise InputError(f"`{ages.name}` cannot be cut into {count:g} cells, but into 2 to {MOST_COMPARTMENTS:,}")
    cells = round(count)
    width = divide(subtract(ages.high, ages.low), number(cells))
    return Axis(ages.name, tuple(f"{ages.name}.{i + 1}" for i in range(cells)), ages.low, width)


def _plain_number(expr: Expr, values: dict[str, ast.ValueStatement], place: Place, use: str, cure: str = "") -> float:
    """The value of an expression in parameters without groups, before there is a model. Errors tell of its `use`."""
    needs, needed = {name: value.expr.names for name, value in values.items() if not is_indexed(name)}, {}
    for name in sorted(reachable(expr.names, needs)):
        if name not in needs:
            cure = cure if cure and not nearest(name, values) else suggest(name, values)
            raise InputError(f"`{name}` is not a plain parameter, so it cannot {use}", place, cure)
        needed[name] = values[name].expr
    known: dict[str, float] = {}
    for name in dependency_order(needed, lambda name: values[name].place):
        require_plain(needed[name], place=values[name].place)
        known[name] = evaluate(needed[name], known)
    require_plain(expr, place=place)
    return float(evaluate(expr, known))
