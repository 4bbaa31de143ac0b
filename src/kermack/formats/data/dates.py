"""Cells as dates, in the usual spellings. A week, a month, a quarter or a span stands for its last day."""

import calendar
import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import lru_cache

from kermack.errors import InputError
from kermack.formats.data.grid import Grid
from kermack.formats.data.numbers import Cell

ORDERS = ("dmy", "mdy", "ymd")

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_CLOCK = re.compile(r"[t ,]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$")
_ISO = re.compile("[0-9]{4}-[0-9]{2}-[0-9]{2}")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_WEEK = re.compile(r"(\d{4})[-/ _]*(?:w|wk|kw|ew|week) ?(\d\d?)|(?:w|wk|kw|ew|week) ?(\d\d?)[-/ ,]+(\d{4})")
_SPAN = re.compile(r"(.{6,}?) (?:-|to|bis|au|al?) (.{6,})")
_QUARTER = re.compile(r"(\d{4})[-/ ]?q([1-4])|q([1-4])[-/ ]?(\d{4})")


def _plain(text: str) -> str:
    if text.isascii():
        return text[:80].lower().strip()
    letters = unicodedata.normalize("NFKD", text[:80]).casefold()
    return "".join(c for c in letters if not unicodedata.combining(c)).replace("–", "-").strip()


@lru_cache(maxsize=256)
def month_number(word: str) -> int | None:
    """The month, from 1, that `word` names or abbreviates in any of seven languages; None if no single one."""
    word = _plain(word).rstrip(".")
    found = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def end_of_month(year: int, month: int) -> datetime:
    return datetime(year, month, calendar.monthrange(year, month)[1])


def end_of_week(year: int, week: int, system: str = "iso") -> datetime:
    """The last day of a week: Sunday in ISO, Saturday in the CDC's `mmwr`. ValueError if there is no such week."""
    from epiweeks import Week

    last = Week(year, week, "cdc" if system == "mmwr" else "iso").enddate()
    return datetime(last.year, last.month, last.day)


def year_and_week(text: str) -> tuple[int, int] | None:
    """The parts of `2020-W05`, `2020w5` or `KW 5 2020`."""
    match = _WEEK.fullmatch(_plain(text))
    return (int(match[1] or match[4]), int(match[2] or match[3])) if match else None


def as_date(text: str, order: str = "dmy") -> datetime | None:
    """`text` as a date, or None. `order` counts only where the spelling leaves it open; a time zone is ignored."""
    try:
        if _ISO.fullmatch(text):
            return datetime.fromisoformat(text)
        text = _WEEKDAY.sub("", _plain(text))
        if week := year_and_week(text):
            return end_of_week(*week)
        if quarter := _QUARTER.fullmatch(text):
            return end_of_month(int(quarter[1] or quarter[4]), 3 * int(quarter[2] or quarter[3]))
        if (span := _SPAN.fullmatch(text)) and _day(span[1], order) and (last := _day(span[2], order)):
            return last
        if not (clock := _CLOCK.search(text)):
            return _day(text, order)
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        day = _day(text[: clock.start()], order)
        return day and day + timedelta(hours=hour, minutes=int(clock[2]), seconds=int(clock[3] or 0))
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=4096)
def is_date(text: str) -> bool:
    """Whether `text` is a date in any order of day, month and year."""
    return any(as_date(text, order) for order in ORDERS)


def _day(text: str, order: str) -> datetime | None:
    if re.fullmatch(r"(1[5-9]|2[01])\d{6}", text):
        return datetime(int(text[:4]), int(text[4:6]), int(text[6:]))
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|[年月日년월일]", " ", text)
    if not re.fullmatch(r"[0-9a-z][-0-9a-z./, ]*", text):
        return None
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    numbers = [part for part in parts if part.isdigit()]
    months = [month_number(part) for part in parts if not part.isdigit()]
    match numbers, months:
        case [year], [int(month)] if len(year) == 4:
            return end_of_month(int(year), month)
        case [a, b], [int(month)]:
            year, day = (a, b) if len(a) == 4 else (b, a)
            return datetime(_year(year), month, int(day))
        case [a, b], [] if re.fullmatch(r"\d{4}[-/]\d\d?|\d\d?[-/]\d{4}", text):
            return end_of_month(*sorted((int(a), int(b)), reverse=True))
        case [a, _, c], [] if "," not in text:
            if len(a) == 4 or (len(c) == 4 and order == "ymd"):
                order = "ymd" if len(a) == 4 else ""
            if order:
                year, month_text, day = (numbers[order.index(letter)] for letter in "ymd")
                return datetime(_year(year), int(month_text), int(day))
    return None


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


def read_dates(grid: Grid, cells: Sequence[Cell], order: str | None = None, cure: str = "") -> list[datetime]:
    """The dates in `cells`, read in `order` or else in the one order that all of them allow.

    `cure` tells the caller's user how to settle an ambiguous 03/04/2021.
    """
    texts = list(dict.fromkeys(row[column] for row, column in cells))
    ways = [order] if order else ["ymd"] if all(map(_ISO.fullmatch, texts)) else ORDERS
    readings = {way: {text: as_date(text, way) for text in texts} for way in ways}
    whole = {way: read for way, read in readings.items() if all(read.values())}
    if not whole:
        best = max(readings.values(), key=lambda read: sum(map(bool, read.values())))
        row, column = next(cell for cell in cells if not best[cell[0][cell[1]]])
        cause = f"`{row[column][:40]}` is not a date" + (" like the others" if is_date(row[column]) else "")
        raise InputError(cause, grid.place(row, column), "Write it as in 2021-03-25.")
    if "mdy" in whole and "dmy" in whole and all(re.match(r"\d\d?\. ?\d\d?\.", text) for text in texts):
        whole.pop("mdy", None)  # nobody writes the month first with points
    if "ymd" in whole and len(whole) > 1 and _span(whole["ymd"]) >= min(_span(whole[w]) for w in whole if w != "ymd"):
        del whole["ymd"]
    chosen, *others = whole.values()
    for other in others:
        for row, column in cells:
            if (one := chosen[row[column]]) != (another := other[row[column]]):
                cause = f"`{row[column]}` may be {one:%d %B %Y} or {another:%d %B %Y}, and no other date settles it"
                raise InputError(cause, grid.place(row, column), cure or "Write the dates as in 2021-03-25.")
    return [day for row, column in cells if (day := chosen[row[column]])]


def _span(read: dict[str, datetime | None]) -> timedelta:
    days = [day for day in read.values() if day]
    return max(days) - min(days) if days else timedelta()
