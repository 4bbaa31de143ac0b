"""From a table to one value a time for each column asked for, whichever way the table runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.errors import InputError, argument, suggest
from kermack.formats.data.dates import ORDERS, month_number
from kermack.formats.data.grid import Row, folded
from kermack.formats.data.numbers import LARGEST, as_number, is_missing, is_number, read_numbers
from kermack.formats.data.options import decimal_cure, option
from kermack.formats.data.table import DataTable, lines_text, some
from kermack.formats.data.times import TimeReader, Times, role, time_columns

Moment = str | float | date


@dataclass(frozen=True)
class ReadOptions:
    """The options of `fit` for reading data. `since` and `to` include their ends; `start` is where model time is 0."""

    time: str | Sequence[str] | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    since: Moment | None = None
    to: Moment | None = None
    start: Moment | None = None
    cumulative: bool = False
    add: bool = False
    period: float | None = None
    dates: str | None = None
    weeks: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (("dates", ORDERS), ("weeks", ("iso", "mmwr")), ("decimal", (".", ","))):
            if getattr(self, name) not in (None, *choices):
                listed = " or ".join(f"`{choice}`" for choice in choices)
                raise InputError(f"{option(name)} takes {listed}, not `{getattr(self, name)!s:.40}`")
        if self.period is not None and not 0 < self.period < LARGEST:
            raise InputError(f"{option('period')} must be a positive length of time, not {self.period}")


@dataclass(frozen=True)
class Selection:
    """The columns that were asked for: `values[column, row]` at the rising times `at`, with NaN where missing.

    Each later step of the reading adds to `notes` and `warnings`.
    """

    times: Times
    at: Floats
    values: Floats
    notes: list[str]
    warnings: list[str]


def select(table: DataTable, columns: Sequence[str], reading: ReadOptions, in_years: bool) -> Selection:
    """The named `columns` of `table` over time. `in_years` says that the model counts time in years."""
    reader = TimeReader(table.grid, reading.dates, weeks=reading.weeks, decimal=reading.decimal, in_years=in_years)
    return (_time_in_header if table.across else _time_in_column)(table, columns, reading, reader)


def _time_in_column(whole: DataTable, columns: Sequence[str], reading: ReadOptions, reader: TimeReader) -> Selection:
    table = whole.where(reading.where)
    observed = [table.series_column(name) for name in columns]
    timing = time_columns(table, reading.time, [*observed, *map(table.column, reading.where)])
    if len(timing) > 1 and not all(row[column] for row in table.rows for column in timing):
        table = _years_filled(whole, timing).where(reading.where)
    undated = {row.line for row in table.rows if any(is_missing(row[column]) for column in timing)}
    rows = [row for row in table.rows if row.line not in undated]
    if not rows:
        raise InputError(f"no row of {table.grid.name} has a time")
    times = reader.read([[(row, column) for row in rows] for column in timing], [table.names[c] for c in timing])
    cells = [[(row, column) for row in rows] for column in observed]
    values = np.array([read_numbers(table.grid, own, reading.decimal, decimal_cure()) for own in cells])
    at = np.array(times.at)
    notes = [*table.notes, times.note]
    if not (at[1:] > at[:-1]).all():
        at, first, group = np.unique(at, return_index=True, return_inverse=True)
        if len(at) < len(rows) and not reading.add:
            again = min(set(range(len(rows))) - set(first))
            raise _repeated_time_error(table, rows[first[group[again]]], rows[again], timing, observed)
        notes += [f"{len(rows)} rows were added up to {len(at)}."] if len(at) < len(rows) else []
        values = np.array([np.bincount(group, weights=column) for column in values])
    warnings = [f"Left out of {table.grid.name}, for want of a time: {lines_text(undated)}."] if undated else []
    return Selection(times, at, values, notes=list(filter(None, notes)), warnings=warnings)


def _years_filled(table: DataTable, timing: Sequence[int]) -> DataTable:
    """`table` with empty years and months filled from above, as they are often written only where they change."""
    roles = {role(table.names[column]): column for column in timing}
    parts = [roles[kind] for kind in ("year", "month", "week", "day") if kind in roles]
    rows, filled = list(table.rows), set()
    for i in range(1, len(rows)):
        cells, above = list(rows[i].cells), rows[i - 1]
        for column, finer in reversed(list(pairwise(parts))):
            # Where the finer part starts again, the coarser one has changed, and nothing says to what.
            if not rows[i][column] and above[column] and 0 < _part(above[finer]) <= _part(Row(0, tuple(cells))[finer]):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = above[column]
                filled.add(column)
        rows[i] = Row(rows[i].line, tuple(cells))
    notes = [f"An empty `{table.names[column]}` is taken from the row above." for column in sorted(filled)]
    return replace(table, rows=tuple(rows), notes=(*table.notes, *notes))


def _part(text: str) -> float:
    return as_number(text) or month_number(text) or 0


def _repeated_time_error(
    table: DataTable, one: Row, other: Row, timing: Sequence[int], observed: Sequence[int]
) -> InputError:
    cause = f"this row has the same time as line {one.line}"
    differing = [c for c in range(len(table.names)) if one[c] != other[c] and c not in (*timing, *observed)]
    return InputError(cause, table.grid.place(other, timing[0]), _cure_for_several_series(table, table.rows, differing))


def _cure_for_several_series(table: DataTable, rows: Sequence[Row], differing: Sequence[int]) -> str:
    """The cure for several series in one table: the column of labels that tells them apart."""
    if not differing:
        return f"Remove one of them, or add them up with {option('add', True)}."
    labels = {column: list(dict.fromkeys(row[column] for row in rows)) for column in differing}
    column = min(differing, key=lambda c: (all(map(is_number, filter(None, labels[c]))), len(labels[c])))
    name, choices = table.names[column], [label for label in labels[column] if label]
    where = argument(f"`where={ {name: choices[0]} }`", f'--where "{name}={choices[0]}"')
    pick = f"Pick one series, as in {where} ({some(choices, 8)}), or add them up with {option('add', True)}."
    parts = argument("`time=['YEAR', 'WEEK']`", "--time YEAR,WEEK")
    return f"{pick} If the time runs over several columns, name them all: {parts}." if is_number(choices[0]) else pick


def _time_in_header(whole: DataTable, columns: Sequence[str], reading: ReadOptions, reader: TimeReader) -> Selection:
    table, header = whole.where(reading.where), whole.headers[0]
    times = reader.read([[(header, column) for column in table.across]], [header[table.across[0] - 1] or "time"])
    at, first = np.unique(times.at, return_index=True)
    if len(at) < len(table.across):
        again = table.across[min(set(range(len(table.across))) - set(first))]
        raise InputError("this time stands twice in the header", table.grid.place(header, again))
    values, notes = [], [*table.notes, "Time runs across the header.", times.note]
    for name in columns:
        rows = _rows_named(table, name, alone=len(columns) == 1, add=reading.add)
        cells = [(row, table.across[i]) for row in rows for i in first]
        numbers = read_numbers(table.grid, cells, reading.decimal, decimal_cure())
        values.append(np.reshape(numbers, (len(rows), -1)).sum(0))
        notes.append(f"`{name}` is {'the sum of ' if len(rows) > 1 else ''}{lines_text(row.line for row in rows)}.")
    return Selection(times, at, np.array(values), notes=list(filter(None, notes)), warnings=[])


def _rows_named(table: DataTable, name: str, alone: bool, add: bool) -> Sequence[Row]:
    """The rows labelled `name`. A single series may go by any name, once `where` has picked it."""
    labelling = [column for column in range(len(table.names)) if column not in table.across]
    rows = [row for row in table.rows if any(folded(row[column]) == folded(name) for column in labelling)]
    shared = any(len({row[column] for row in table.rows}) == 1 and table.rows[0][column] for column in labelling)
    if not rows and not (alone and (shared or not add)):
        labels = dict.fromkeys(row[c] for row in table.rows for c in labelling if row[c] and not is_number(row[c]))
        raise InputError(f"no row of {table.grid.name} is labelled `{name[:80]}`", cure=suggest(name, labels))
    rows = rows or list(table.rows)
    if len(rows) > 1 and not add:
        differing = [column for column in labelling if len({row[column] for row in rows}) > 1]
        cause = f"{table.grid.name} holds {len(rows)} series here"
        raise InputError(cause, cure=_cure_for_several_series(table, rows, differing))
    return rows
