"""Numbers by group from a file, matched by label and never by position."""

import math
import re
from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from kermack.arrays import Floats
from kermack.errors import InputError, Place, suggest
from kermack.expressions import Expr
from kermack.formats.data.grid import Grid, Row, folded
from kermack.formats.data.numbers import Cell, as_number, is_missing, is_number, read_numbers
from kermack.formats.language.indices import Axis, label_of

if TYPE_CHECKING:
    from kermack.formats.data.table import DataTable

_TOTAL = re.compile(r"(grand)?(totals?|sum|all|allages|overall)")
_PLAIN_DECIMAL = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,30})?(e-[0-9]{1,3})?")

EntryCells = dict[tuple[int, ...], Cell]


def label_key(text: str) -> str:
    """A label as it is compared: letter case, spacing and the spelling of a number do not count."""
    value = as_number(text) if text[:1].isdigit() else None
    return repr(value) if value is not None else folded(label_of(text)).replace(" ", "")


class Tabled(Expr):
    """The node for `table("file.csv")`. Its shape is that of the name it is given to."""

    __slots__ = ("_arrays", "column", "grid", "place")

    def __init__(self, grid: Grid, column: str | None, place: Place) -> None:
        super().__init__((grid, column, place))
        self.grid, self.column, self.place = grid, column, place
        self._arrays: dict[tuple[tuple[str, ...], ...], Floats] = {}

    def labels(self) -> list[str]:
        """The labels in the named column or else the first, in the order of the file."""
        table = self._table()
        header, rows = table.headers[0], table.rows
        column = _column(table, self.column) if self.column else _first_label_column(header, rows)
        for row in rows:
            if not row[column].strip():
                raise InputError("a label is missing here", self.grid.place(row, column), "Name the group.")
        labels = [label_of(row[column]) for row in rows if not _TOTAL.fullmatch(label_key(row[column]))]
        if header[0] and is_number(header.cells[-1]) and label_of(header.cells[-1]) not in labels:
            raise InputError("a table of groups needs a header in words", self.grid.place(header))
        return list(dict.fromkeys(labels))

    def array(self, axes: Sequence[Axis]) -> Floats:
        """The numbers, in the order of the labels of `axes`."""
        key = tuple(axis.labels for axis in axes)
        if key not in self._arrays:
            try:
                self._arrays[key] = _numbers(self.grid, _entries(self._table(), axes, self.column), axes)
            except InputError as error:
                raise InputError(error.cause, error.place or self.place, error.cure) from None
        return self._arrays[key]

    def _table(self) -> "DataTable":
        from kermack.formats.data.table import labelled_table_in  # with the readers of dates, which few models need

        return labelled_table_in(self.grid)


class _LabelMatcher:
    """A matcher of a table's labels with the groups of one axis."""

    def __init__(self, grid: Grid, axis: Axis) -> None:
        self.grid, self.axis = grid, axis
        self.positions = {label_key(label): position for position, label in enumerate(axis.labels)}

    def count(self, texts: Sequence[str]) -> int:
        """How many of the groups are among `texts`."""
        return len(self.positions.keys() & map(label_key, set(texts)))

    def position(self, row: Row, column: int) -> int | None:
        """The position of the group that a cell names, or None for a total."""
        key = label_key(row[column])
        if key in self.positions or _TOTAL.fullmatch(key):
            return self.positions.get(key)
        cause = f"`{row[column][:60]}` is not a group of `{self.axis.name}`" if key else "a label is missing here"
        raise InputError(cause, self.grid.place(row, column), suggest(row[column], self.axis.labels))

    def match(self, cells: Sequence[Cell], what: str) -> dict[int, Cell]:
        """The cell that names each group, once each."""
        found: dict[int, Cell] = {}
        for cell in cells:
            if (position := self.position(*cell)) in found:
                raise InputError(f"`{cell[0][cell[1]]}` has a second {what} here", self.grid.place(*cell))
            if position is not None:
                found[position] = cell
        if missing := [label for position, label in enumerate(self.axis.labels) if position not in found]:
            raise InputError(f"{self.grid.name} has no {what} for `{'`, `'.join(missing[:8])}`")
        return found


def _first_label_column(header: Row, rows: Sequence[Row]) -> int:
    numbered = not header[0] and [row[0] for row in rows] in ([str(i + s) for i in range(len(rows))] for s in (0, 1))
    return int(numbered and not all(is_number(row[1]) for row in rows))


def _column(table: "DataTable", name: str) -> int:
    grid, header, found = table.grid, table.headers[0], table.find(name)
    if len(found) != 1:
        cause = f"{grid.name} has {f'{len(found)} columns' if found else 'no column'} named `{name[:60]}`"
        raise InputError(cause, grid.place(header), "" if found else suggest(name, filter(None, header.cells)))
    return found[0]


def _entries(table: "DataTable", axes: Sequence[Axis], column: str | None) -> EntryCells:
    """The cell of each entry, whether the table is a matrix, one row, or has a row for each entry."""
    grid, header, rows = table.grid, table.headers[0], list(table.rows)
    matchers = [_LabelMatcher(grid, axis) for axis in axes]
    across = matchers[-1].count(header.cells[1:])
    if not any(matchers[0].count(row.cells) for row in (header, *rows)):
        cure = f"Tables are matched by label, so each row must name its group: {', '.join(axes[0].labels[:5])}."
        raise InputError(f"{grid.name} names no group of `{axes[0].name}`", grid.place((rows or [header])[0]), cure)
    if len(axes) == 2 and column is None and (len(header.cells) != 3 or across == 2 or len(rows) <= 2):
        return _wide(header, rows, *matchers)
    if len(axes) == 1 and len(rows) == 1 and across and column is None:
        cells = [(header, c) for c in range(len(header.cells)) if c or is_number(rows[0][0])]
        return {(position,): (rows[0], c) for position, (_, c) in matchers[0].match(cells, "column").items()}
    if is_number(header.cells[-1]) and matchers[0].count(header.cells[:-1]):
        rows.insert(0, header)  # there is none
    return _long(table, rows, matchers, column)


def _wide(header: Row, rows: list[Row], down: _LabelMatcher, across: _LabelMatcher) -> EntryCells:
    """The cells of a matrix with labels down one column and across the header.

    Columns of words, and an unnamed one before the labels, are passed over unless they are named after a group.
    """
    every = range(max(len(row.cells) for row in (header, *rows)))
    first = max(every, key=lambda c: 0 if c and across.count([header[c]]) else down.count([row[c] for row in rows]))
    numeric = [c for c in every if (header[c] or c > first) and any(is_number(row[c]) for row in rows)]
    labels = [(header, c) for c in every if c != first and (c in numeric or across.count([header[c]]))]
    columns = across.match(labels, "column")
    lines = down.match([(row, first) for row in rows], "row")
    return {(i, j): (row, column) for i, (row, _) in lines.items() for j, (_, column) in columns.items()}


def _long(table: "DataTable", rows: list[Row], matchers: list[_LabelMatcher], name: str | None) -> EntryCells:
    """The cells of a table with a column for each set, and one of values."""
    grid, header = table.grid, table.headers[0]
    free, labelled = list(range(len(header.cells))), []
    if len(free) <= len(matchers):
        raise InputError(f"{grid.name} needs a column for each of {len(matchers)} sets, and one of values")
    if name is not None:
        free.remove(_column(table, name))
    for matcher in matchers:
        fit = {c: (folded(header[c]) == folded(matcher.axis.name), matcher.count([r[c] for r in rows])) for c in free}
        labelled.append(max(free, key=fit.__getitem__))
        free.remove(labelled[-1])
    valued = _column(table, name) if name is not None else _only_numbers(grid, header, rows, free)
    for row in rows:
        if len(row.cells) > len(header.cells):
            cause = f"this row has {len(row.cells)} cells, and the header {len(header.cells)}"
            raise InputError(cause, grid.place(row))
    entries: EntryCells = {}
    for row in rows:
        found = [matcher.position(row, column) for matcher, column in zip(matchers, labelled, strict=True)]
        key = tuple(position for position in found if position is not None)
        if key in entries:
            raise InputError(f"`{', '.join(row[c] for c in labelled)}` has a second row here", grid.place(row))
        if len(key) == len(found):
            entries[key] = (row, valued)
    for key in product(*(range(len(matcher.axis.labels)) for matcher in matchers)):
        if key not in entries:
            labels = (matcher.axis.labels[position] for matcher, position in zip(matchers, key, strict=True))
            cure = "Each group needs a row with its label and a number."
            raise InputError(f"{grid.name} has no row for `{', '.join(labels)}`", cure=cure)
    return entries


def _only_numbers(grid: Grid, header: Row, rows: list[Row], free: list[int]) -> int:
    filled = [c for c in free if any(is_number(row[c]) for row in rows)] or free
    named = [c for c in filled if header[c]] or filled
    if len(named) > 1:
        cure = f'Name one, as in `table("...", "{header[named[-1]]}")`.'
        raise InputError(f"{grid.name} has {len(named)} columns of numbers", grid.place(header), cure)
    return named[0]


def _numbers(grid: Grid, entries: EntryCells, axes: Sequence[Axis]) -> Floats:
    cells = [entries[key] for key in sorted(entries)]
    shape, texts = [len(axis.labels) for axis in axes], [row[column] for row, column in cells]
    if any(text.startswith("0.") for text in texts) and all(map(_PLAIN_DECIMAL.fullmatch, texts)):
        return np.reshape(list(map(float, texts)), shape)  # the quick way, for a large matrix that a program wrote
    values = read_numbers(grid, cells)
    for (row, column), value in zip(cells, values, strict=True):
        if math.isnan(value) or row[column].endswith("%"):
            cause = "a value is missing here" if is_missing(row[column]) else "write a share here, not a percentage"
            raise InputError(cause, grid.place(row, column))
    return np.reshape(values, shape)
