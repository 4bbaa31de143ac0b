"""Numbers by group from a file, matched by label and never by position."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kermack.arrays import Floats
from kermack.errors import InputError, Place, suggest
from kermack.expressions import Expr
from kermack.formats.data.grid import Grid, Row, folded
from kermack.formats.data.numbers import Cell, as_number, is_missing, is_number, numbers_by_text
from kermack.formats.language.indices import Axis, label_of

if TYPE_CHECKING:
    from kermack.formats.data.table import DataTable

_TOTAL = re.compile(r"(grand)?(totals?|sum|all|allages|overall)")
_ORIGIN = frozenset({"from", "orig", "origin", "source", "src"})
_DESTINATION = frozenset({"to", "dest", "destination", "target", "dst"})

MOST_ENTRIES = 100_000_000  # of a matrix that a list of links fills


class _Cells(NamedTuple):
    """The `texts` of a table's entries in their order, the `cell_at` each, and `where` they lie in the array."""

    texts: list[str]
    cell_at: Callable[[int], Cell]
    where: Any = slice(None)  # an index of the flattened array


def label_key(text: str) -> str:
    """A label as it is compared: letter case, spacing and the spelling of a number do not count."""
    value = as_number(text) if text[:1].isdigit() else None
    return repr(value) if value is not None else folded(label_of(text)).replace(" ", "")


class Tabled(Expr):
    """The node for `table("file.csv")`, or `links` if it `is_links`. Its shape is that of the name it is given to."""

    __slots__ = ("_arrays", "_last", "column", "grid", "is_links", "place")

    def __init__(self, grid: Grid, column: str | None, place: Place, is_links: bool = False) -> None:
        super().__init__((grid, column, place, is_links))
        self.grid, self.column, self.place, self.is_links = grid, column, place, is_links
        self._arrays: dict[tuple[tuple[str, ...], ...], Floats] = {}
        self._last: tuple[Sequence[Axis], Floats] | None = None  # spares hashing every label for each entry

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
        if self._last and self._last[0] == axes:
            return self._last[1]
        key = tuple(axis.labels for axis in axes)
        if key not in self._arrays:
            try:
                cells = (_links if self.is_links else _entries)(self._table(), axes, self.column)
                self._arrays[key] = _numbers(self.grid, cells, axes)
            except InputError as error:
                raise InputError(error.cause, error.place or self.place, error.cure) from None
        self._last = axes, self._arrays[key]
        return self._arrays[key]

    def _table(self) -> "DataTable":
        from kermack.formats.data.table import labelled_table_in  # with the readers of dates, which few models need

        return labelled_table_in(self.grid)


class _LabelMatcher:
    """A matcher of a table's labels with the groups of one axis."""

    def __init__(self, grid: Grid, axis: Axis) -> None:
        self.grid, self.axis, self.key = grid, axis, cache(label_key)
        self.positions = {self.key(label): position for position, label in enumerate(axis.labels)}

    def count(self, texts: Sequence[str]) -> int:
        """How many of the groups are among `texts`."""
        return len(self.positions.keys() & map(self.key, set(texts)))

    def fills(self, texts: Sequence[str]) -> bool:
        """Whether most of `texts` name a group."""
        return 2 * sum(n for text, n in Counter(texts).items() if self.key(text) in self.positions) > len(texts)

    def position(self, row: Row, column: int) -> int | None:
        """The position of the group that a cell names, or None for a total."""
        key = self.key(row[column])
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


def _entries(table: "DataTable", axes: Sequence[Axis], column: str | None) -> _Cells:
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
        return _listed([(rows[0], c) for _, (_, c) in sorted(matchers[0].match(cells, "column").items())])
    if is_number(header.cells[-1]) and matchers[0].count(header.cells[:-1]):
        rows.insert(0, header)  # there is none
    return _long(table, rows, matchers, column)


def _wide(header: Row, rows: list[Row], down: _LabelMatcher, across: _LabelMatcher) -> _Cells:
    """The cells of a matrix with labels down one column and across the header.

    Columns of words, and an unnamed one before the labels, are passed over unless they are named after a group.
    """
    every = range(max(len(row.cells) for row in (header, *rows)))
    first = max(every, key=lambda c: 0 if c and across.count([header[c]]) else down.count([row[c] for row in rows]))
    numeric = {c for c in every if (header[c] or c > first) and any(is_number(row[c]) for row in rows)}
    labels = [(header, c) for c in every if c != first and (c in numeric or across.count([header[c]]))]
    columns = [column for _, (_, column) in sorted(across.match(labels, "column").items())]
    lines = [row for _, (row, _) in sorted(down.match([(row, first) for row in rows], "row").items())]
    texts: list[str] = []
    for row in lines:
        texts += map((row.cells + ("",) * (len(every) - len(row.cells))).__getitem__, columns)
    return _Cells(texts, lambda i: (lines[i // len(columns)], columns[i % len(columns)]))


def _long(table: "DataTable", rows: list[Row], matchers: list[_LabelMatcher], name: str | None) -> _Cells:
    """The cells of a table with a column for each set, and one of values."""
    grid, header = table.grid, table.headers[0]
    free, labelled = _free_columns(table, len(matchers), name), []
    for matcher in matchers:
        fit = {c: (folded(header[c]) == folded(matcher.axis.name), matcher.count([r[c] for r in rows])) for c in free}
        labelled.append(max(free, key=fit.__getitem__))
        free.remove(labelled[-1])
    valued = _column(table, name) if name is not None else _only_numbers(grid, header, rows, free)
    entries, cells = _rows_by_entry(table, rows, matchers, labelled), []
    for key in product(*(range(len(matcher.axis.labels)) for matcher in matchers)):
        if key not in entries:
            labels = (matcher.axis.labels[position] for matcher, position in zip(matchers, key, strict=True))
            cure = "Each group needs a row with its label and a number."
            if len(matchers) > 1:
                cure += " If the pairs that are left out are 0, write `links` in place of `table`."
            raise InputError(f"{grid.name} has no row for `{', '.join(labels)}`", cure=cure)
        cells.append((entries[key], valued))
    return _listed(cells)


def _links(table: "DataTable", axes: Sequence[Axis], name: str | None) -> _Cells:
    """The cells of a list of links: a row for each entry that is not 0.

    Such a list need not name every group, so how many a column names says nothing. The columns of one set stand in the
    order of the indices, unless their names say that `to` stands before `from`.
    """
    grid, header, rows = table.grid, table.headers[0], list(table.rows)
    shape, matchers = [len(axis.labels) for axis in axes], [_LabelMatcher(grid, axis) for axis in axes]
    if len(axes) < 2:
        raise InputError("`links` gives a value to pairs of groups", cure='Write `M[town, town] = links("trips.csv")`.')
    if math.prod(shape) > MOST_ENTRIES:
        raise InputError(f"this matrix has more than the limit of {MOST_ENTRIES:,} entries, zeros included")
    if (is_number(header.cells[-1]) or is_missing(header.cells[-1])) and matchers[0].count(header.cells[:-1]):
        rows.insert(0, header)  # there is none
    free, labelled = [c for c in _free_columns(table, len(axes), name) if header[c]], list[int]()
    for matcher in matchers:
        if not (fitting := [c for c in free if matcher.fills([row[c] for row in rows])]):
            for c, row in product(free, rows):
                if not is_number(row[c]) and not is_missing(row[c]):
                    matcher.position(row, c)  # names the label that is no group
            cause = f"{grid.name} has no {'further ' * bool(labelled)}column of the groups of `{matcher.axis.name}`"
            raise InputError(cause, grid.place(header), "A list of links has the columns from, to and value.")
        is_alone = axes.count(matcher.axis) == 1
        labelled.append(max(fitting, key=lambda c: is_alone and folded(header[c]) == folded(matcher.axis.name)))
        free.remove(labelled[-1])
    if name is None and not free:
        raise InputError(f"{grid.name} has no named column of values", grid.place(header))
    valued = _column(table, name) if name is not None else _only_numbers(grid, header, rows, free)
    for c in (c for c in free if c < valued):
        if any(matcher.fills([row[c] for row in rows]) for matcher in matchers):
            cause = f"{grid.name} has more than {len(axes)} columns that could name groups"
            raise InputError(cause, grid.place(header, c), "Remove those that do not.")
    for i, j in combinations(range(len(axes)), 2):
        if axes[i] is axes[j] and _direction(header[labelled[i]]) > _direction(header[labelled[j]]):
            labelled[i], labelled[j] = labelled[j], labelled[i]
    # A link whose value is missing looks like a note, and must not pass for 0.
    lines, named = {row.line for row in rows}, list(zip(matchers, labelled, strict=True))
    rows += [row for row in grid.rows if row.line not in lines and all(m.count([row[c]]) for m, c in named)]
    entries = sorted(_rows_by_entry(table, rows, matchers, labelled).items())
    where = np.ravel_multi_index(tuple(np.array([key for key, _ in entries], int).reshape(-1, len(axes)).T), shape)
    return _listed([(row, valued) for _, row in entries])._replace(where=where)


def _direction(heading: str) -> int:
    """1 if a word of `heading` names a destination, as in `town_to` or `ToTown`, -1 if an origin, and otherwise 0."""
    words = set(re.findall("[a-z]+", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading))))
    return bool(words & _DESTINATION) - bool(words & _ORIGIN)


def _free_columns(table: "DataTable", sets: int, name: str | None) -> list[int]:
    """The columns that may hold the labels of so many `sets`: all but the one that is named for its values."""
    if len(every := range(len(table.headers[0].cells))) <= sets:
        raise InputError(f"{table.grid.name} needs a column for each of {sets} sets, and one of values")
    valued = None if name is None else _column(table, name)
    return [c for c in every if c != valued]


def _rows_by_entry(
    table: "DataTable", rows: list[Row], matchers: list[_LabelMatcher], labelled: list[int]
) -> dict[tuple[int, ...], Row]:
    """The row of each entry that the `labelled` columns name."""
    grid, header = table.grid, table.headers[0]
    for row in rows:
        if len(row.cells) > len(header.cells):
            cause = f"this row has {len(row.cells)} cells, and the header {len(header.cells)}"
            raise InputError(cause, grid.place(row))
    entries: dict[tuple[int, ...], Row] = {}
    first = matchers[labelled.index(leftmost := min(labelled))]
    for row in rows:
        if first.position(row, leftmost) is None:
            continue  # a total, whose other labels may be blank
        found = [matcher.position(row, column) for matcher, column in zip(matchers, labelled, strict=True)]
        key = tuple(position for position in found if position is not None)
        if key in entries:
            raise InputError(f"`{', '.join(row[c] for c in labelled)}` has a second row here", grid.place(row))
        if len(key) == len(found):
            entries[key] = row
    return entries


def _listed(cells: list[Cell]) -> _Cells:
    return _Cells([row[column] for row, column in cells], cells.__getitem__)


def _only_numbers(grid: Grid, header: Row, rows: list[Row], free: list[int]) -> int:
    filled = [c for c in free if any(is_number(row[c]) for row in rows)] or free
    named = [c for c in filled if header[c]] or filled
    if len(named) > 1:
        cure = f'Name one, as in `table("...", "{header[named[-1]]}")`.'
        raise InputError(f"{grid.name} has {len(named)} columns of numbers", grid.place(header), cure)
    return named[0]


def _numbers(grid: Grid, cells: _Cells, axes: Sequence[Axis]) -> Floats:
    numbers = numbers_by_text(grid, cells.texts, cells.cell_at)
    for text, value in numbers.items():
        if math.isnan(value) or text[-1] == "%":
            cause = "a value is missing here" if is_missing(text) else "write a share here, not a percentage"
            raise InputError(cause, grid.place(*cells.cell_at(cells.texts.index(text))))
    array = np.zeros([len(axis.labels) for axis in axes])
    array.reshape(-1)[cells.where] = np.fromiter(map(numbers.__getitem__, cells.texts), float, len(cells.texts))
    return array
