"""The time of each row: plain numbers, decimal years, dates, weeks, or a date in several columns."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import Literal

from kermack.errors import InputError, argument
from kermack.formats.data import dates
from kermack.formats.data.grid import Grid, folded
from kermack.formats.data.numbers import LARGEST, Cell, as_number, is_missing, is_number, read_numbers
from kermack.formats.data.options import decimal_cure, option
from kermack.formats.data.table import DataTable, is_value

_YEAR = 365.25
_SPREADSHEET_ZERO = date(1899, 12, 30).toordinal()
_OPENING = re.compile(
    r"(week|wk) ?(begin|start|commenc|of\b)|(start|beginning) of (the )?week|\bw/[cb]\b|wochen(beginn|anfang)"
)
_COUNTED = re.compile(r"(day|week|wk|w|kw|month|hour)[ .]*([0-9]{1,3})", re.IGNORECASE)  # `Week 3`, `day 12`
_AMERICAN = re.compile(r"mmwr|epi ?week|\bcdc\b|fluview|ilinet|weighted ili")
_WORDS = {  # in order of precedence
    "date": r"dates?|datum|fecha|data|\w+datum|date\w+",
    "week": r"\w*weeks?|wk|kw|\w*woche|semaine|semana|settimana",
    "month": r"months?|mon|mm|\w*monat|mois|mes|mese|maand",
    "day": r"days?|dd|tag|jour|d[ií]a|giorno|dag",
    "year": r"years?|yr|yyyy|\w*jahr|ann[ée]e|año|anno|ano|jaar|rok",
    "time": r"t|times?|zeit|temps|tiempo|hours?|period",
}


@dataclass(frozen=True)
class Times:
    """The times of a table's rows.

    `at` counts days, but for plain numbers. `period` is 0 unless the spelling gives it.
    """

    kind: Literal["numbers", "dates", "years"]
    at: Sequence[float]
    period: float = 0.0
    note: str = ""
    weeks: str = "iso"
    order: str | None = None
    unit: str = ""  # of plain numbers, where the file names one

    def position(self, given: object, name: str, opening: bool = False) -> float:
        """The date or number `given` to the option `name`, on the scale of `at`.

        With `opening`, a year or a month means its beginning.
        """
        text = given.isoformat() if isinstance(given, date) else str(given).strip()
        number = as_number(text)
        if self.kind == "numbers":
            if number is None or abs(number) > LARGEST:
                raise InputError(f"{option(name)} takes a number, as the time column holds numbers, not `{text[:40]}`")
            return number
        if number is not None and 1000 <= number < 3000:
            if self.kind == "years" or not number.is_integer():
                return _from_year(number)
            return days(datetime(int(number), 1, 1) if opening else datetime(int(number), 12, 31))
        if week := dates.year_and_week(text):
            try:
                return days(dates.end_of_week(*week, self.weeks))
            except (ValueError, OverflowError):
                raise InputError(f"{option(name)}: {week[0]} has no {self.weeks.upper()} week {week[1]}") from None
        orders = [self.order] if self.order else dates.ORDERS[:2]
        found = {day for order in orders if (day := dates.as_date(text, order))}
        if "." in text and (day := dates.as_date(text, self.order or "dmy")):
            found = {day}
        if len(found) != 1:
            raise InputError(f"{option(name)} takes a date such as 2021-03-25, not `{text[:40]}`")
        day = found.pop()
        return days(day.replace(day=1) if opening and re.fullmatch(r"\d{4}-\d\d", text) else day)


def days(moment: datetime) -> float:
    """`moment` as a day number, counted as by `date.toordinal`, with the time of day as its fraction."""
    return moment.toordinal() + (moment.hour * 3600 + moment.minute * 60 + moment.second) / 86400


def moment(position: float) -> datetime:
    """The inverse of `days`, to the second and within the years that `datetime` knows."""
    return datetime.min + timedelta(seconds=round((min(max(position, 1), 3_652_000) - 1) * 86400))


def _from_year(year: float) -> float:
    """A decimal year as a day number.

    Years have equal length, so steps stay equal and dates are right to a day or so.
    """
    return date(2000, 1, 1).toordinal() + (year - 2000) * _YEAR


@lru_cache(maxsize=1024)
def role(name: str) -> str | None:
    """The part of a time that a column's name suggests: `date`, `week`, `month`, `day`, `year`, `time` or None."""
    words = re.findall(r"[^\W\d]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
    return next((kind for kind, pattern in _WORDS.items() if any(re.fullmatch(pattern, word) for word in words)), None)


def time_columns(table: DataTable, names: str | Sequence[str] | None, observed: Sequence[int]) -> list[int]:
    """The column, or the columns that together make a date, that `names` gives or else that is detected."""
    if isinstance(names, str):
        names = [names] if table.find(names) else re.split(r"\s*[,+]\s*", names)
    if names:
        return [table.column(name) for name in names]
    free = [column for column in range(len(table.names)) if column not in observed]
    if len(likely := _likely_time_columns(table, free)) != 1:
        listed = ", ".join(table.names[c] for c in ([columns[0] for columns in likely] or free)[:12])
        cure = f"Name it with {option('time')}: {listed}."
        raise InputError(f"it is not clear which column of {table.grid.name} holds the time", cure=cure)
    return likely[0]


def rate_time_column(table: DataTable, valued: int) -> int:
    """The time column of a model's `series`, whose values are in the column `valued`.

    The language promises the one called `t`, `time` or `date`, or else the first that has a name. Only where that
    first one holds no time at all is it detected, as for data.
    """
    if named := [column for name in ("t", "time", "date") for column in table.find(name) if column != valued]:
        return named[0]
    free = [column for column, name in enumerate(table.names) if name and column != valued]
    if not free and valued == 0:
        raise InputError(f"{table.grid.name} has no column of times", cure="Put the times in the first column.")
    if free and not any(is_value(row[free[0]]) or is_missing(row[free[0]]) for row in table.rows):
        match _likely_time_columns(table, free):
            case [[column]]:
                return column
    return free[0] if free else 0


def _likely_time_columns(table: DataTable, free: Sequence[int]) -> list[list[int]]:
    """The equally likely choices of time among the `free` columns, judged by their cells and then by their names."""
    sample = {c: [row[c] for row in table.rows[:50] if not is_missing(row[c])] for c in free}
    roles = {c: next(filter(None, (role(header[c]) for header in table.headers)), None) for c in free if sample[c]}
    dated = [c for c in roles if 2 * sum(not is_number(x) and dates.is_date(x) for x in sample[c]) > len(sample[c])]
    dated = [c for c in dated if len(set(sample[c])) > 1] or dated
    by_role = {kind: [c for c in roles if roles[c] == kind] for kind in _WORDS}
    if not dated and not by_role["date"]:
        for parts in (("year", "month", "day"), ("year", "week"), ("year", "month")):
            if all(len(by_role[part]) == 1 for part in parts):
                return [[by_role[part][0] for part in parts]]
    return [[column] for column in dated or by_role["date"] or [c for c in roles if roles[c]] or roles]


@dataclass(frozen=True)
class TimeReader:
    """A reader of time columns, with the user's options for spelling and whether the model counts in years."""

    grid: Grid
    order: str | None = None
    weeks: str | None = None
    decimal: str | None = None
    in_years: bool = False

    def read(self, columns: Sequence[Sequence[Cell]], names: Sequence[str]) -> Times:
        """The times in one column of cells, or in several that together make a date."""
        if len(columns) > 1:
            return self._from_parts(columns, names)
        cells, kind = columns[0], role(names[0])
        texts = [row[column] for row, column in cells]
        if weeks := _as_weeks(texts, kind == "week" or self.weeks is not None):
            return self._weeks(cells, weeks, names, spelled=bool(dates.year_and_week(texts[0])))
        if all(map(_COUNTED.fullmatch, texts)):
            counted = [_COUNTED.findall(text)[0] for text in texts]
            return self._numbers([float(number) for _, number in counted], role(counted[0][0]) or "week")
        is_compact_date = all(len(text) == 8 and text.isdigit() and dates.is_date(text) for text in texts)
        if is_compact_date or 2 * sum(map(is_number, texts)) <= len(texts):
            choices = argument("`dates='dmy'`, `'mdy'` or `'ymd'`", "`--dates dmy`, `mdy` or `ymd`")
            found = dates.read_dates(self.grid, cells, self.order, f"Say which with {choices}.")
            return _at_week_end(Times("dates", [days(day) for day in found], order=self.order), names[0])
        return _at_week_end(self._numbers(read_numbers(self.grid, cells, self.decimal, decimal_cure()), kind), names[0])

    def _numbers(self, numbers: list[float], kind: str | None) -> Times:
        low, high, whole = min(numbers), max(numbers), all(number.is_integer() for number in numbers)
        like_years = kind in ("year", "date") or (kind in ("time", None) and (self.in_years or not whole))
        if low >= 1300 and high < 2300 and like_years:
            if whole:
                ends = [days(datetime(int(year), 12, 31)) for year in numbers]
                return Times("dates", ends, note="Each row is a year.")
            return Times("years", [_from_year(year) for year in numbers], note="The times are decimal years.")
        if low > (3000 if kind == "date" else 30000) and high < 80000 and kind in ("date", "day", "week"):
            note = "The dates are a spreadsheet's serial numbers."
            return Times("dates", [_SPREADSHEET_ZERO + number for number in numbers], note=note)
        if kind == "week" and whole and high <= 53 and _wraps(numbers):
            cause = f"the weeks of {self.grid.name} run past the end of a year, and no column says which year"
            raise InputError(cause, cure="Add a column of years, or write the weeks as in 2021-W03.")
        return Times("numbers", numbers, unit=kind if kind in ("day", "week", "month", "year") else "")

    def _from_parts(self, columns: Sequence[Sequence[Cell]], names: Sequence[str]) -> Times:
        roles = [role(name) for name in names]
        if "date" in roles and len(roles) == 2 and "time" in roles:
            day, clock = columns[roles.index("date")], columns[roles.index("time")]
            first = self.read([day], ["date"])
            hours = self._each(clock, lambda i: dates.as_date(f"2000-01-01 {clock[i][0][clock[i][1]]}"), "time of day")
            return Times("dates", [at + math.modf(hour)[0] for at, hour in zip(first.at, hours, strict=True)])
        if None in roles and len(roles) == 3:
            roles = ["year", "month", "day"]
        parts = {kind: [self._part(cell, kind) for cell in cells] for kind, cells in zip(roles, columns, strict=True)}
        year, month, last = parts.get("year", []), parts.get("month", []), columns[-1]
        if len(parts) == len(columns):
            if parts.keys() == {"year", "week"}:
                return self._weeks(columns[roles.index("week")], list(zip(year, parts["week"], strict=True)), names)
            if parts.keys() == {"year", "month"}:
                return Times("dates", self._each(last, lambda i: dates.end_of_month(year[i], month[i]), "month"))
            if parts.keys() == {"year", "month", "day"}:
                return Times("dates", self._each(last, lambda i: datetime(year[i], month[i], parts["day"][i]), "date"))
        cure = "Give columns named year, month and day; or year and week; or year and month."
        raise InputError(f"the columns {', '.join(names)} do not make a date", cure=cure)

    def _part(self, cell: Cell, kind: str | None) -> int:
        text = cell[0][cell[1]]
        digits = re.fullmatch(r"(?:w|wk|kw|week)? ?(\d{1,4})(\.0*)?", text.lower())
        value = int(digits[1]) if digits else dates.month_number(text) if kind == "month" else None
        if value is None:
            raise InputError(f"`{text[:40]}` is not a {kind or 'part of a date'}", self.grid.place(*cell))
        return value + (2000 if value < 69 else 1900) if kind == "year" and value < 100 else value

    def _each(self, cells: Sequence[Cell], make: Callable[[int], datetime | None], what: str) -> list[float]:
        found = []
        for i, cell in enumerate(cells):
            try:
                made = make(i)
            except (ValueError, OverflowError):
                made = None
            if made is None:
                raise InputError(f"there is no such {what}", self.grid.place(*cell))
            found.append(days(made))
        return found

    def _weeks(
        self, cells: Sequence[Cell], weeks: list[tuple[int, int]], names: Sequence[str], spelled: bool = False
    ) -> Times:
        """The last days of (year, week) pairs, in the calendar that was asked for or that leaves the fewest gaps.

        ISO and MMWR weeks differ in the day on which a week ends, and in which years have a week 53.
        """

        def ends(system: str) -> list[float]:
            what = f"{system.upper()} week in that year"
            return self._each(cells, lambda i: dates.end_of_week(*weeks[i], system), what)

        def holes(system: str) -> float:
            try:
                return sum(b - a > 7 for a, b in pairwise(sorted(ends(system))))
            except InputError:
                return math.inf

        opening = (" ".join(row.cells) for row in (*self.grid.comments[:5], *self.grid.rows[:2]))
        heading = folded(" ".join([*names, *opening]))
        american = _AMERICAN.search(heading) and "iso" not in folded(" ".join(names))
        systems = ("mmwr", "iso") if american and not (spelled and "iso" in heading) else ("iso", "mmwr")
        system = self.weeks or min(systems, key=holes)
        ending, other = ("Sunday", "mmwr") if system == "iso" else ("Saturday", "iso")
        hint = "" if self.weeks else f" (or say {option('weeks', other)})"
        note = f"Weeks are {system.upper()} weeks, ending on {ending}{hint}."
        return Times("dates", ends(system), period=7.0, note=note, weeks=system)


def _wraps(weeks: Sequence[float]) -> bool:
    """Whether `weeks` run past a year's end, as in 51, 52, 1, 2, and are not several series of the same weeks."""
    return weeks[0] > 1 and any(a >= 51 and b <= 2 and b < weeks[0] for a, b in pairwise(weeks))


def _at_week_end(times: Times, name: str) -> Times:
    """`times` moved to the last day of each week, if the column's `name` is one such as `week beginning`."""
    if times.kind != "dates" or not _OPENING.search(folded(name)):
        return times
    note = f"{times.note} `{name}` is the first day of a week, so each row stands for the day 6 later."
    return replace(times, at=[at + 6 for at in times.at], period=7.0, note=note.strip())


def _as_weeks(texts: Sequence[str], expected: bool) -> list[tuple[int, int]]:
    """`texts` as (year, week) pairs, or empty if they are not weeks.

    `2020-05` and `202005` are weeks where those are `expected`, or where one of them cannot be a month.
    """
    if not (dates.year_and_week(texts[0]) or len(texts[0]) in (6, 7)):
        return []
    spelled = [week for text in texts if (week := dates.year_and_week(text))]
    if len(spelled) == len(texts):
        return spelled
    matches = [re.fullmatch(r"((?:19|20)\d\d)(?:[-/_ ](\d\d?)|(\d\d))", text) for text in texts]
    pairs = [(int(match[1]), int(match[2] or match[3])) for match in matches if match]
    return pairs if len(pairs) == len(texts) and (expected or any(week > 12 for _, week in pairs)) else []
