"""The age cells of an expanded model, and the flows that carry people through them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from kermack.errors import InputError
from kermack.expressions import Expr, Name, to_text
from kermack.formats.language.ast import Ages, Move
from kermack.formats.language.index_expansion import Expanded
from kermack.formats.language.indices import Axis, join_name, split_name
from kermack.formats.language.names import of_kind
from kermack.model import AgeGrid
from kermack.model.frozen import FrozenDict
from kermack.model.transforms.ageing import ageing_rate


def _rows(expanded: Expanded, axis: Axis) -> Iterator[list[str]]:
    """Each run of compartments from young to old."""
    for name in expanded.compartments:
        stem, labels, _ = split_name(name)
        for i, own in enumerate(expanded.shapes.get(stem, ())):
            if own is axis and labels[i] == axis.labels[0]:
                yield [join_name(stem, (*labels[:i], label, *labels[i + 1 :])) for label in axis.labels]


def ageing_moves(expanded: Expanded) -> Iterator[Move]:
    """The flows from each age cell to the next.

    Those who reach the end leave the model, unless an outlet takes them. An outlet arrives here with the name of its
    age as its rate.
    """
    outlets: dict[tuple[str | None, str], Move] = {}
    for move in of_kind(Move, expanded.statements):
        if move.kind == "outlet" and outlets.setdefault((move.source, to_text(move.rate)), move) is not move:
            raise InputError("those who reach this end already have a way out", move.place)
    for ages in of_kind(Ages, expanded.statements):
        axis = expanded.axes[ages.name]
        assert axis.width is not None
        for row in _rows(expanded, axis):
            onward = [Move(a, b, Name(a), place=ages.place) for a, b in zip(row, [*row[1:], None], strict=True)]
            onward[-1] = outlets.get((row[-1], ages.name), onward[-1])
            rates: list[Expr] = [ageing_rate(row, i, axis.width) for i in range(len(row))]
            yield from (replace(move, rate=rate, kind="outlet") for move, rate in zip(onward, rates, strict=True))


def age_grids(expanded: Expanded) -> Iterator[AgeGrid]:
    """The AgeGrid of each continuous age."""
    for ages in of_kind(Ages, expanded.statements):
        axis, rows = expanded.axes[ages.name], defaultdict(list)
        for row in _rows(expanded, axis):
            rows[expanded.hidden[row[0]] or ""].append(row)
        cells = {shown: tuple(zip(*own, strict=True)) for shown, own in rows.items()}
        yield AgeGrid(ages.name, low=ages.low, high=ages.high, count=len(axis.labels), cells=FrozenDict(cells))
