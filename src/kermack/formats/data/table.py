"""The table within a grid: its header and its rows, with titles, units, notes and totals set aside."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import count, pairwise
from typing import Any

from kermack.errors import InputError, suggest
from kermack.formats.data.dates import is_date
from kermack.formats.data.grid import Grid, Row, Upload, cell_text, folded, read_grid
from kermack.formats.data.numbers import Cell, as_number, is_missing, is_number
from kermack.formats.data.options import option

_HEADER_WITHIN = 100
_TOTAL = re.compile(r"(grand |sub)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|insgesamt|all|overall)\b.{0,20}")


@dataclass(frozen=True)
class DataTable:
    """The header and the data rows of a Grid.

    `headers` are the rows that name the columns, the best first. `across` are the columns whose header is a time.
    """

    grid: Grid
    headers: tuple[Row, ...]
    rows: tuple[Row, ...]
    across: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each column, from the best header that has one for it."""
        columns = range(max(len(header.cells) for header in self.headers))
        return tuple(" ".join(next((h[c] for h in self.headers if h[c]), "").split()) for c in columns)

    def find(self, name: str) -> list[int]:
        """The columns of that name: as typed if there are any, else in any letter case, else without their units."""
        wanted = folded(name)
        tests = (name.__eq__, lambda n: folded(n) == wanted, lambda n: folded(re.split(r"[(\[]", n)[0]) == wanted)
        for test in tests:
            for header in self.headers:
                if found := [column for column, label in enumerate(header.cells) if label and test(label)]:
                    return found
        return []

    def column(self, name: str) -> int:
        """A column by its name, or by its position as in `#2`."""
        found = self.find(name)
        if not found and (position := re.fullmatch(r"#(\d{1,6})", name)) and 0 < int(position[1]) <= len(self.names):
            return int(position[1]) - 1
        if not found:
            known = [label for column, label in enumerate(self.names) if label and column not in self.across]
            raise InputError(f"{self.grid.name} has no column `{name[:80]}`", cure=suggest(name, known))
        if len(found) > 1:
            cure = f"Name it by its position: {' or '.join(f'#{column + 1}' for column in found[:5])}."
            raise InputError(f"{self.grid.name} has {len(found)} columns named `{name}`", cure=cure)
        return found[0]

    def series_column(self, name: str) -> int:
        """The column `name`, as by `column`, but refusing a heading that is merged over several columns."""
        column = self.column(name)
        upper = next((row for row in self.headers if folded(row[column]).startswith(folded(name))), None)
        for lower in self.headers:
            if upper and lower.line > upper.line and lower[column][:1] not in "([":
                end = next(c for c in count(column + 1) if upper[c] or not lower[c])
                if len(under := lower.cells[column:end]) > 1:
                    cause = f"`{name}` stands over {len(under)} columns of {self.grid.name}"
                    raise InputError(cause, cure=f"Name one of them: {some(under, 8)}.")
        return column

    def cells(self, column: int) -> list[Cell]:
        return [(row, column) for row in self.rows]

    def where(self, conditions: Mapping[str, Any]) -> "DataTable":
        """The rows that hold, in each named column, the value or one of the values given."""
        rows = self.rows
        for name, wanted in conditions.items():
            column = self.column(name)
            choices = [cell_text(v) for v in (wanted if isinstance(wanted, list | tuple | set) else [wanted])]
            present = dict.fromkeys(row[column] for row in rows)
            kept: set[str] = set()
            for choice in choices:
                if not (same := _matching(choice, list(present))):
                    cure = suggest(choice, filter(None, present))
                    raise InputError(f"no row of {self.grid.name} has `{name}` = `{choice[:80]}`", cure=cure)
                kept.update(same)
            rows = tuple(row for row in rows if row[column] in kept)
        passed = len(self.rows) - len(rows)
        note = f"{passed:,} other row{'s do' if passed > 1 else ' does'} not match {option('where')}."
        return replace(self, rows=rows, notes=(*self.notes, note) if passed else self.notes)


def _matching(choice: str, present: list[str]) -> list[str]:
    same, number = [text for text in present if folded(text) == folded(choice)], as_number(choice)
    return same or [text for text in present if number is not None and as_number(text) == number]


def read_table(source: Any, sheet: str | None = None) -> DataTable:
    """The DataTable of a path, an Upload, a pandas DataFrame, or a mapping of column names to values."""
    if isinstance(source, str | os.PathLike | Upload):
        return table_in(read_grid(source, sheet))
    if hasattr(source, "reset_index"):
        numbered = source.index.name is None and source.index.dtype.kind in "iu"
        source = source.reset_index(drop=numbered).astype(object)
        source = source.where(source.notna(), None)
    try:
        columns = {cell_text(name): [cell_text(value) for value in values] for name, values in source.items()}
        rows = tuple(Row(line, cells) for line, cells in enumerate(zip(*columns.values(), strict=True), 1))
    except (AttributeError, TypeError, ValueError):
        raise InputError("data must be a path, a DataFrame, or a mapping of names to columns of one length") from None
    header = Row(0, tuple(columns))
    if not rows:
        raise InputError("the data has no rows")
    return DataTable(Grid("the data", (header, *rows)), (header,), rows, _dates_across(header, rows[0]))


def table_in(grid: Grid) -> DataTable:
    """The table of values over time in `grid`, with its header found among the titles, units and notes."""
    rows = grid.rows
    for i, (row, below) in enumerate(pairwise(rows[:_HEADER_WITHIN])):
        if across := _dates_across(row, below):
            return _with_body(DataTable(grid, (row,), rows[i + 1 :], across), across)
    valued = _valued_columns(rows)
    if not valued:
        raise InputError(f"{grid.name} has no column of numbers or dates", grid.place(rows[0]))
    first = next((i for i, row in enumerate(rows) if _is_data(row, valued)), len(rows))
    named = [i for i, row in enumerate(rows[:first]) if _is_header(row, valued)]
    if not named:
        return _with_body(_without_plain_header(grid, first, valued), valued)
    end = named[-1] + 1
    while end < len(rows) and not any(is_value(rows[end][column]) for column in valued):
        end += 1
    above = [row for row in rows[max(named[-1] - 2, 0) : end] if rows[named[-1]].line - row.line <= 2]
    headers = sorted(above, key=lambda row: -len({c for c in row.cells if c and c[0] not in "([" and not is_value(c)}))
    return _with_body(DataTable(grid, tuple(headers), rows[end:]), valued)


def labelled_table_in(grid: Grid) -> DataTable:
    """The table of numbers by group in `grid`, without titles, units and notes.

    Unlike in `table_in`, labels may be numbers, so the header is found by its width and not by its words, and the
    first row stands in for a missing one. Totals and rows of words stay, since only the labels can tell what they are.
    """
    widths = Counter(len(row.cells) for row in grid.rows if len(row.cells) > 1)
    if not widths:
        raise InputError(f"{grid.name} has no labels beside its numbers", cure="Put the groups in the first column.")
    width = max(widths, key=lambda width: (widths[width], width))
    rows = [row for row in grid.rows if len(row.cells) >= min(width, max(2, width - 1))]
    first = next((i for i, row in enumerate(rows[1:], 1) if any(map(is_number, row.cells[1:]))), 1)
    header = max(reversed(rows[max(0, first - 3) : first]), key=lambda row: len(row.cells) - _is_units(row) * width)
    numeric = {row.line for row in grid.rows if row.line > header.line and any(map(is_number, row.cells))}
    # Among the data, a full row without a number is a mistake and not a note.
    within = range(min(numeric, default=0), max(numeric, default=0))
    body = tuple(row for row in grid.rows if row.line in numeric or (row.line in within and len(row.cells) >= width))
    if len(header.cells) == width - 1 and all(len(row.cells) == width for row in body):
        header = Row(header.line, ("", *header.cells))  # R leaves the corner out
    return DataTable(grid, (header,), body)


def _is_units(row: Row) -> bool:
    return all(re.fullmatch(r"|-|[(\[][^\d]*[)\]]", text) for text in row.cells)


@lru_cache(maxsize=4096)
def is_value(text: str) -> bool:
    """Whether `text` is a number, a date or a week."""
    return any(map(str.isdigit, text)) and (is_number(text) or is_date(text) or bool(re.fullmatch(r"\d{4}.\d\d", text)))


def _valued_columns(rows: Sequence[Row]) -> tuple[int, ...]:
    """The columns that hold mostly numbers or dates, judged away from the titles where the table is long enough."""
    sample = rows[len(rows) // 3 :: len(rows) // 100 + 1]
    values: Counter[int] = Counter()
    words: Counter[int] = Counter()
    for row in sample:
        kinds = [is_value(text) for text in row.cells]
        for column, text in enumerate(row.cells if any(kinds) else ()):
            (values if kinds[column] else words)[column] += not is_missing(text)
    return tuple(sorted(column for column, found in values.items() if found > words[column]))


def _is_data(row: Row, valued: Sequence[int]) -> bool:
    values = sum(is_value(row[column]) for column in valued)
    return 2 * values > len(valued) and values + sum(is_missing(row[column]) for column in valued) == len(valued)


def _is_header(row: Row, valued: Sequence[int]) -> bool:
    words = sum(bool(row[column]) and not is_value(row[column]) for column in valued)
    if any(is_value(row[column]) for column in valued):
        return 2 * words > len(valued) and not any(is_missing(row[column]) or is_date(row[column]) for column in valued)
    return 2 * words >= len(valued)


def _dates_across(row: Row, below: Row) -> tuple[int, ...]:
    """The columns in which `row` holds dates above numbers, as it does where time runs across the header."""
    if len(row.cells) < 3 or not any(is_value(text) and not is_number(text) for text in row.cells[-2:]):
        return ()
    dated = tuple(column for column, text in enumerate(row.cells) if not is_number(text) and is_value(text))
    counted = all(is_number(below[column]) or not is_value(below[column]) for column in dated)
    return dated if len(dated) >= 3 and counted and any(is_number(below[column]) for column in dated) else ()


def _without_plain_header(grid: Grid, first: int, valued: tuple[int, ...]) -> DataTable:
    """The table whose header is a comment, or holds rising numbers such as years, or is absent."""
    rows = grid.rows
    while first and (first == len(rows) or any(is_value(rows[first - 1][column]) for column in valued)):
        first -= 1
    top, width = rows[first], max(len(row.cells) for row in rows[first : first + 20])
    for comment in reversed(grid.comments):
        if comment.line < top.line and len(comment.cells) == width and _is_header(comment, valued):
            return DataTable(grid, (comment,), rows[first:])
    numbers = [number for column in valued if (number := as_number(top[column])) is not None]
    if len(numbers) == len(valued) >= 3 and valued[0] > 0 and all(a < b for a, b in pairwise(numbers)):
        return DataTable(grid, (top,), rows[first + 1 :], valued)
    if any(top[column] and not is_value(top[column]) and not is_missing(top[column]) for column in valued):
        return DataTable(grid, (top,), rows[first + 1 :])
    header = Row(0, tuple(str(column + 1) for column in range(width)))
    return DataTable(grid, (header,), rows[first:], notes=("There is no header, so the columns are named 1, 2, ...",))


def _with_body(table: DataTable, valued: Sequence[int]) -> DataTable:
    """`table` without its totals and lines of words, and with notes that say which those were."""
    worded = {row.line for row in table.rows if not any(is_value(row[column]) for column in valued)}
    rows = [row for row in table.rows if row.line not in worded]
    if not rows:
        raise InputError(f"{table.grid.name} has a header but no rows of data")
    totals = {row.line for row in rows if any(_says_total(row[column]) for column in valued[:3])}
    for column, text in enumerate(rows[-1].cells):
        if len(rows) > 1 and _says_total(text) and sum(row[column] == text for row in rows) == 1:
            totals.add(rows[-1].line)
    notes = [f"Left out, as {why}: {lines_text(at)}." for why, at in (("text", worded), ("totals", totals)) if at]
    rows = [row for row in rows if row.line not in totals]
    return _aligned(replace(table, rows=tuple(rows), notes=(*table.notes, *notes)))


def _says_total(text: str) -> bool:
    return text[:1].isalpha() and bool(_TOTAL.fullmatch(folded(text)))


def _aligned(table: DataTable) -> DataTable:
    """`table` with its header shifted over R's row numbers. Any other row with a number too many is an error."""
    width = max(len(header.cells) for header in table.headers)
    longer = [row for row in table.rows if len(row.cells) > width]
    if longer and all(len(row.cells) > width and row[0] == str(n) for n, row in enumerate(table.rows, 1)):
        # R numbers its rows, and gives that column no header.
        return replace(table, headers=tuple(Row(h.line, ("", *h.cells)) for h in table.headers))
    for row in longer:
        if is_number(row[width]) or is_number(row[len(row.cells) - 1]):
            cause = f"this row has {len(row.cells)} cells, and the header {width}"
            cure = "A number or a text that holds the separator needs quotes around it."
            raise InputError(cause, table.grid.place(row, width), cure)
    return table


def lines_text(lines: Iterable[int]) -> str:
    """Line numbers for a message: `lines 3, 4, 9`."""
    ordered = sorted(set(lines))
    return f"{'lines' if len(ordered) > 1 else 'line'} {some(map(str, ordered))}"


def some(items: Iterable[str], shown: int = 4) -> str:
    """The first few `items` for a message, and how many more there are."""
    listed = list(items)
    return ", ".join(listed[:shown]) + (f" and {len(listed) - shown} more" if len(listed) > shown else "")
