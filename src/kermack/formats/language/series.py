"""A rate read from a table over time."""

import math
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import pairwise
from typing import TYPE_CHECKING

from kermack.errors import InputError, Place, suggest
from kermack.expressions import TIME, Expr, Lookup, add, multiply, subtract

if TYPE_CHECKING:
    from kermack.formats.data.grid import Grid
    from kermack.formats.data.table import DataTable

MOST_ROWS = 100_000
_FIRST_SERIAL_DAY = 10_000
_JOINS = ("steps", "linear")
_TIME_COLUMNS = ("t", "time", "date")

Clock = Callable[[datetime, Place], float]


def series(grid: "Grid", words: list[str], place: Place, time_of: Clock) -> Expr:
    """Each value holds from its own time on. The first also holds before the table, and the last after it."""
    from kermack.formats.data.numbers import read_numbers
    from kermack.formats.data.table import table_in

    if not 1 <= len(words) <= 2:
        cure = 'For example: `series("contacts.csv", "beta")` or `series("contacts.csv", "beta", "linear")`.'
        raise InputError("`series` takes a file and the name of a column", place, cure)
    join = words[1] if words[1:] else _JOINS[0]
    if join not in _JOINS:
        raise InputError(
            f"a series is joined by `steps` or is `linear`, not `{join[:40]}`", place, suggest(join, _JOINS)
        )
    table = table_in(grid)
    if len(table.rows) > MOST_ROWS:
        raise InputError(f"{grid.name} has more than the limit of {MOST_ROWS:,} rows for a series", place)
    column = table.column(words[0])
    clock = _time_column(table, column)
    times, values = _times(table, clock, place, time_of), read_numbers(grid, table.cells(column))
    for row, moment, value in zip(table.rows, times, values, strict=True):
        if math.isnan(moment + value):
            at = grid.place(row, clock if math.isnan(moment) else column)
            raise InputError("a series cannot have a missing entry", at, "Fill it in, or remove the row.")
    order = sorted(range(len(times)), key=times.__getitem__)
    for earlier, later in pairwise(order):
        if times[earlier] == times[later]:
            cause = f"this time was already given on line {table.rows[earlier].line}"
            raise InputError(cause, grid.place(table.rows[later], clock))
    knots, levels = tuple(times[i] for i in order), tuple(values[i] for i in order)
    return _linear(knots, levels) if join == "linear" else Lookup(knots, levels, TIME)


def _time_column(table: "DataTable", valued: int) -> int:
    """The one that is called so, or else the first that has a name."""
    named = [column for name in _TIME_COLUMNS for column in table.find(name)]
    others = [column for column in (*named, *range(len(table.names))) if column != valued and table.names[column]]
    if not others and valued == 0:
        raise InputError(f"{table.grid.name} has no column of times", cure="Put the times in the first column.")
    return others[0] if others else 0


def _times(table: "DataTable", column: int, place: Place, time_of: Clock) -> list[float]:
    from kermack.formats.data.dates import read_dates, year_and_week
    from kermack.formats.data.numbers import is_number, read_numbers

    first = table.rows[0][column]
    if is_number(first) and not re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", first):
        times = read_numbers(table.grid, table.cells(column))
        if column in table.find("date") and min(times) > _FIRST_SERIAL_DAY:
            cure = "Save them as dates; or, if they are the model's own times, call the column `t`."
            cause = "these dates are numbers, as a spreadsheet stores them"
            raise InputError(cause, table.grid.place(table.rows[0], column), cure)
        return times
    days = read_dates(table.grid, table.cells(column), cure="Write the dates as year-month-day.")
    # A week or a month is read as its last day, and its value holds from its first.
    if year_and_week(first):
        days = [day - timedelta(days=6) for day in days]
    elif not re.search(rf"(?<!\d)0?{days[0].day}(?!\d)|\d{{8}}", first):
        days = [day.replace(day=1) for day in days]
    return [time_of(day, place) for day in days]


def _linear(knots: tuple[float, ...], levels: tuple[float, ...]) -> Expr:
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(zip(knots, levels, strict=True))]
    padded = (knots[0] - max(1.0, abs(knots[0])), *knots)  # a level stretch leads in
    level, slope = Lookup(padded, (levels[0], *levels), TIME), Lookup(padded, (0.0, *slopes, 0.0), TIME)
    return add(level, multiply(slope, subtract(TIME, Lookup(padded, padded, TIME))))
