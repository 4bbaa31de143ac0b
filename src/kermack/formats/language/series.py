"""A rate read from a table over time."""

import math
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import pairwise

from kermack.errors import InputError, Place, suggest
from kermack.expressions import TIME, Expr, Lookup, add, multiply, subtract
from kermack.formats.data.dates import read_dates, year_and_week
from kermack.formats.data.grid import Grid
from kermack.formats.data.numbers import is_number, read_numbers
from kermack.formats.data.table import DataTable, table_in
from kermack.formats.data.times import rate_time_column

MOST_ROWS = 100_000
_FIRST_SERIAL_DAY = 10_000
_JOINS = ("steps", "linear")

TimeOf = Callable[[datetime, Place], float]


def series(grid: Grid, words: list[str], place: Place, time_of: TimeOf) -> Expr:
    """The expression in `t` for `series(file, *words)`, where `words` are the column and perhaps `linear`.

    Each value holds from its own time on. The first also holds before the table, and the last after it.
    """
    if not 1 <= len(words) <= 2:
        cure = 'For example: `series("contacts.csv", "beta")` or `series("contacts.csv", "beta", "linear")`.'
        raise InputError("`series` takes a file and the name of a column", place, cure)
    join = words[1] if words[1:] else _JOINS[0]
    if join not in _JOINS:
        cause = f"a series is joined by `steps` or is `linear`, not `{join[:40]}`"
        raise InputError(cause, place, suggest(join, _JOINS))
    table = table_in(grid)
    if len(table.rows) > MOST_ROWS:
        raise InputError(f"{grid.name} has more than the limit of {MOST_ROWS:,} rows for a series", place)
    column = table.column(words[0])
    timing = rate_time_column(table, column)
    times, values = _times(table, timing, place, time_of), read_numbers(grid, table.cells(column))
    for row, moment, value in zip(table.rows, times, values, strict=True):
        if math.isnan(moment + value):
            at = grid.place(row, timing if math.isnan(moment) else column)
            raise InputError("a series cannot have a missing entry", at, "Fill it in, or remove the row.")
    order = sorted(range(len(times)), key=times.__getitem__)
    for earlier, later in pairwise(order):
        if times[earlier] == times[later]:
            cause = f"this time was already given on line {table.rows[earlier].line}"
            raise InputError(cause, grid.place(table.rows[later], timing))
    knots, levels = tuple(times[i] for i in order), tuple(values[i] for i in order)
    return _linear(knots, levels) if join == "linear" else Lookup(knots, levels, TIME)


def _times(table: DataTable, column: int, place: Place, time_of: TimeOf) -> list[float]:
    """The model time from which each row holds."""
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
    """Linear interpolation between the knots, built from step functions, and level beyond the ends."""
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(zip(knots, levels, strict=True))]
    padded = (knots[0] - max(1.0, abs(knots[0])), *knots)  # a level stretch leads in
    level, slope = Lookup(padded, (levels[0], *levels), TIME), Lookup(padded, (0.0, *slopes, 0.0), TIME)
    return add(level, multiply(slope, subtract(TIME, Lookup(padded, padded, TIME))))
