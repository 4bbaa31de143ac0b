"""The stretch of time that each row covers. A row stands for the end of its period."""

import calendar
from dataclasses import dataclass
from datetime import MAXYEAR, MINYEAR, datetime

import numpy as np

from kermack.arrays import Floats
from kermack.formats.data.times import Times, days, moment

_MONTH = 365.25 / 12
_MOST_GAPS = 100_000
_NAMES = {1 / 24: "hourly", 1.0: "daily", 7.0: "weekly", 14.0: "fortnightly"}
_MONTH_NAMES = {1: "monthly", 3: "quarterly", 12: "yearly"}


@dataclass(frozen=True)
class Period:
    """The usual step between rows, in days where there is a calendar. `months` is 0 unless it is whole months."""

    length: float
    months: int = 0

    def before(self, at: float, steps: int = 1) -> float:
        """The time `steps` periods before `at`, by the calendar where the period is whole months."""
        if not self.months:
            return at - steps * self.length
        day = moment(at)
        year, month = divmod(day.year * 12 + day.month - 1 - steps * self.months, 12)
        if not MINYEAR <= year <= MAXYEAR:
            return at - steps * self.length
        last = calendar.monthrange(year, month + 1)[1]
        return days(datetime(year, month + 1, last if _ends_month(day) else min(day.day, last)))

    def beginnings(self, at: Floats) -> Floats:
        """The beginning of each row's period: the row before or, after a gap, one period back."""
        begin = at - self.length if not self.months else np.array([self.before(end) for end in at])
        follows = np.flatnonzero(at[1:] - at[:-1] < 1.5 * self.length)
        begin[follows + 1] = at[follows]
        return begin

    def uneven(self, at: Floats) -> bool:
        """Whether any step is not a whole number of periods, or the gaps are too many to list."""
        steps = (at[1:] - at[:-1]) / self.length
        if steps.sum() > len(at) + _MOST_GAPS:
            return True
        return bool((np.abs(steps - np.maximum(steps.round(), 1)) > (0.11 if self.months else 0.05)).any())

    def words(self, dated: bool) -> str:
        """The period as a summary names it: `weekly`, or `every 3 days`."""
        if self.months:
            return _MONTH_NAMES.get(self.months, f"every {self.months} months")
        named = [name for length, name in _NAMES.items() if dated and abs(self.length / length - 1) < 0.005]
        return named[0] if named else f"every {self.length:.4g}{' days' if dated else ''}"


def _ends_month(day: datetime) -> bool:
    return day.day == calendar.monthrange(day.year, day.month)[1]


def usual_period(at: Floats, times: Times) -> Period:
    """The commonest step between the rising times `at`, and the shortest of those that tie."""
    if times.period or len(at) < 2:
        return Period(times.period or 1.0)
    steps = np.sort(at[1:] - at[:-1])
    if times.kind == "dates" and steps[0] >= 28:
        dates = [moment(end) for end in at]
        if all(map(_ends_month, dates)) or len({day.day for day in dates}) == 1:
            months = int(np.bincount((steps / _MONTH).round().astype(int)).argmax())
            return Period(months * _MONTH, months)
    # Decimal years and the like are rounded, so steps within a twentieth count as the same.
    ends = steps.searchsorted(steps * 1.05, side="right")
    first = int((ends - np.arange(len(steps))).argmax())
    return Period(float(f"{steps[first : ends[first]].mean():.12g}"))
