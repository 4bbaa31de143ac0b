"""The age cells of a spread-out model, and the flows that carry people through them."""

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
from kermack.model.transforms.ageing import ageing_rate


def _rows(spread: Expanded, axis: Axis) -> Iterator[list[str]]:
    """Each run of compartments from young to old."""
    for name in spread.compartments:
        stem, labels, _ = split_name(name)
        for i, own in enumerate(spread.shapes.get(stem, ())):
            if own is axis and labels[i] == axis.labels[0]:
                yield [join_name(stem, (*labels[:i], label, *labels[i + 1 :])) for label in axis.labels]


def ageing_moves(spread: Expanded) -> Iterator[Move]:
    """Those who reach the end leave the model, unless an outlet takes them. An outlet's rate names its age."""
    outlets: dict[tuple[str | None, str], Move] = {}
    for move in of_kind(Move, spread.statements):
        if move.kind == "outlet" and outlets.setdefault((move.source, to_text(move.rate)), move) is not move:
            raise InputError("those who reach this end already have a way out", move.place)
    for ages in of_kind(Ages, spread.statements):
        axis = spread.axes[ages.name]
        assert axis.width is not None
        for row in _rows(spread, axis):
            onward = [Move(a, b, Name(a), place=ages.place) for a, b in zip(row, [*row[1:], None], strict=True)]
            onward[-1] = outlets.get((row[-1], ages.name), onward[-1])
            rates: list[Expr] = [ageing_rate(row, i, axis.width) for i in range(len(row))]
            yield from (replace(move, rate=rate, kind="outlet") for move, rate in zip(onward, rates, strict=True))


def age_grids(spread: Expanded) -> Iterator[AgeGrid]:
    for ages in of_kind(Ages, spread.statements):
        axis, rows = spread.axes[ages.name], defaultdict(list)
        for row in _rows(spread, axis):
            rows[spread.hidden[row[0]] or ""].append(row)
        cells = {shown: tuple(zip(*own, strict=True)) for shown, own in rows.items()}
        yield AgeGrid(ages.name, ages.low, ages.high, len(axis.labels), cells)
