"""Observed series on a model's clock, with an account of what was read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from kermack.arrays import Floats, Mask
from kermack.errors import InputError
from kermack.formats.data.options import option
from kermack.formats.data.periods import Period, usual_period
from kermack.formats.data.selection import ReadOptions, Selection, select
from kermack.formats.data.table import read_table, some
from kermack.formats.data.times import moment
from kermack.model import Model
from kermack.model.model import DAYS_IN


@dataclass(frozen=True)
class Clock:
    """Where model time t stands in the file: at `zero + t*unit`, in days if `dated` and else in its own numbers."""

    zero: float = 0.0
    unit: float = 1.0
    kind: Literal["numbers", "dates", "years"] = "numbers"

    @property
    def dated(self) -> bool:
        return self.kind != "numbers"

    @property
    def start_date(self) -> date | None:
        """The day of time 0, if that is the beginning of a day."""
        return moment(round(self.zero)).date() if self.kind == "years" or (self.dated and not self.zero % 1) else None

    def shown(self, time: Floats) -> NDArray[Any]:
        """Model times as dates, or as the file's own numbers."""
        at = self.zero + np.asarray(time) * self.unit
        if not self.dated:
            return at
        return np.datetime64("0001-01-01", "s") + ((at - 1) * 86400).round().astype("timedelta64[s]")

    def label(self, time: float) -> str:
        """One model time as a message writes it."""
        return _label(self.zero + time * self.unit, self.kind)


def _label(at: float, kind: str) -> str:
    if kind == "numbers":
        return f"{at:.10g}"
    return moment(round(at) if kind == "years" else at).isoformat(" ", "minutes").removesuffix(" 00:00")


@dataclass(frozen=True)
class Series:
    """One observed column: `values[i]` is a level at model time `end[i]` or, if `counted`, a count since `begin[i]`."""

    name: str
    counted: bool
    begin: Floats
    end: Floats
    values: Floats

    def only(self, kept: Mask) -> "Series":
        """The rows that are `kept`."""
        return Series(self.name, self.counted, begin=self.begin[kept], end=self.end[kept], values=self.values[kept])


@dataclass(frozen=True)
class Data:
    """The observed series on the model's clock, and an account of how they were read.

    `later` holds the rows after the option `to`, to set a forecast against. `gaps` are the periods that have no row.
    """

    source: str
    series: tuple[Series, ...]
    later: tuple[Series, ...]
    clock: Clock
    period: Period
    rows: int
    first: float
    last: float
    gaps: tuple[float, ...]
    spacing: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    blanks: tuple[float, ...] = ()  # the rows in which some value is missing

    @property
    def observations(self) -> int:
        """The number of values in all the series."""
        return sum(len(series.values) for series in self.series)

    def after(self, steps: int) -> Floats:
        """The ends of the periods that follow the last row."""
        zero, unit = self.clock.zero, self.clock.unit
        return np.array([(self.period.before(zero + self.last * unit, -n) - zero) / unit for n in range(1, steps + 1)])

    def periods_in(self, begin: Floats, end: Floats) -> Floats:
        """How many of the usual periods each count covers: 1, but for a running total's rise across a gap."""
        covered = (end - begin) * self.clock.unit / self.period.length
        return np.where(covered > 1.5, covered, 1.0)

    def summary(self) -> str:
        """A paragraph that says what was read."""
        label = self.clock.label
        lines = [
            f"Read {self.rows:,} rows of {self.source}: {self.spacing}, {label(self.first)} to {label(self.last)}."
        ]
        lines.append(f"No row for {some(map(label, self.gaps))}." if self.gaps else "No gaps.")
        lines += [f"Time 0 is {label(0)}."] if self.clock.dated or self.clock.zero else []
        return " ".join([*lines, *self.notes])


def read_data(source: Any, columns: Sequence[tuple[str, bool]], model: Model, reading: ReadOptions) -> Data:
    """The Data in `source`, which is as for `read_table`. `columns` pairs each name with whether it is a count."""
    table = read_table(source, reading.sheet)
    found = select(table, [name for name, _ in columns], reading, model.time_unit == "year")
    at, kind = found.at, found.times.kind
    dated = kind != "numbers"
    unit = model.days_per_unit if dated else 1.0
    if unit is None:
        cure = "Give the model a unit such as `time: day`, or use a column of plain numbers."
        raise InputError(f"the data has dates, and no calendar knows the model's unit `{model.time_unit}`", cure=cure)
    period = Period(reading.period * unit) if reading.period else usual_period(at, found.times)
    _require_resolution(period.length, at, table.grid.name)
    begin = at - period.length if reading.period else period.beginnings(at)
    low, high = _window(found, reading, table.grid.name)
    inside = at[(at >= low) & (at <= high)]
    notes, warnings = found.notes, found.warnings
    if found.times.unit and model.time_unit in DAYS_IN and found.times.unit != model.time_unit:
        own, theirs = model.time_unit, found.times.unit
        warnings.append(
            f"The file counts time in {theirs}s and the model in {own}s, and numbers are model time: each {theirs}"
            f" is taken as one {own}. Give the rows dates, or give the model `time: {theirs}` and rates for a {theirs}."
        )
    if len(inside) < len(at):
        notes.append(f"{len(at) - len(inside):,} more lie outside {option('since')} and {option('to')}.")

    named = zip(columns, found.values, strict=True)
    whole = [Series(name, counted, begin=begin, end=at, values=values) for (name, counted), values in named]
    whole = [_without_missing(series, low, high, kind, notes) for series in whole]
    if reading.cumulative:
        whole = [_differenced(series, low, high, kind, warnings) if series.counted else series for series in whole]
    whole = [series.only(series.end >= low) for series in whole]
    openings = [series.begin[0] for series in whole if series.counted and len(series.end) and series.begin[0] > -np.inf]
    zero = _time_origin(found, reading, model, inside[0], min([period.before(inside[0]), *openings]), bool(openings))
    _require_resolution(period.length, at - zero, table.grid.name)
    clock = Clock(zero, unit, kind)
    timed = [_on_clock(series, clock, warnings) for series in whole]
    last = (inside[-1] - zero) / unit
    fitted = tuple(series.only(series.end <= last) for series in timed)
    for series in fitted:
        if not len(series.values):
            raise InputError(f"`{series.name}` has no value that can be used in these rows of {table.grid.name}")
        if series.counted and not reading.cumulative and _never_falls(series.values):
            cure = f"If it is a running total, add {option('cumulative', True)}."
            warnings.append(f"`{series.name}` never falls. {cure}")

    uneven, blanks = period.uneven(inside), at[np.isnan(found.values).any(0)]
    if uneven and not (reading.period or reading.cumulative) and any(series.counted for series in fitted):
        warnings.append(
            f"The rows are unevenly spaced. Each count is taken to cover the time since the row before, or after a gap"
            f" the usual {period.length / unit:.4g}. If each covers the same length of time, give it with"
            f" {option('period')}."
        )
    return Data(
        source=table.grid.name,
        series=fitted,
        later=tuple(series.only(series.end > last) for series in timed),
        clock=clock,
        period=period,
        rows=len(inside),
        first=(inside[0] - zero) / unit,
        last=last,
        gaps=() if uneven else tuple((gap - zero) / unit for gap in _gaps(inside, period)),
        spacing="unevenly spaced" if uneven else period.words(dated),
        notes=tuple(notes),
        warnings=tuple(warnings),
        blanks=() if uneven else tuple((blanks[(blanks >= low) & (blanks <= high)] - zero) / unit),
    )


def _require_resolution(period: float, at: Floats, source: str) -> None:
    if period < 1e-12 * (farthest := max(-at[0], at[-1], 1e-88)):
        cause = f"the times of {source} reach {farthest:.4g}, too far to tell rows apart that are {period:.4g} long"
        raise InputError(cause, cure=f"Look for a mistyped time, {option('start')} or {option('period')}.")


def _window(found: Selection, reading: ReadOptions, source: str) -> tuple[float, float]:
    """The earliest and the latest time to use, on the file's scale."""
    times, kind = found.times, found.times.kind
    low = -np.inf if reading.since is None else times.position(reading.since, "since", opening=True)
    high = np.inf if reading.to is None else times.position(reading.to, "to")
    if times.kind == "dates" and float(high).is_integer():
        high += 1 - 1e-6  # the whole of that day
    if not ((found.at >= low) & (found.at <= high)).any():
        cure = f"Its rows run from {_label(found.at[0], kind)} to {_label(found.at[-1], kind)}."
        raise InputError(f"no row of {source} lies between {option('since')} and {option('to')}", cure=cure)
    return low, high


def _without_missing(series: Series, low: float, high: float, kind: str, notes: list[str]) -> Series:
    """`series` without its missing values, of which those between `low` and `high` are added to `notes`."""
    missing = np.isnan(series.values)
    if not missing.any():
        return series
    if len(absent := series.end[missing & (series.end >= low) & (series.end <= high)]):
        notes.append(f"`{series.name}` has no value for {some(_label(at, kind) for at in absent)}.")
    return series.only(~missing)


def _differenced(totals: Series, low: float, high: float, kind: str, warnings: list[str]) -> Series:
    """Running `totals` as counts, each since the last known total. The first counts from the model's start."""
    rises = np.diff(totals.values, prepend=0.0)
    begin = np.concatenate([[-np.inf], totals.end[:-1]])[: len(rises)]
    inside = (totals.end >= low) & (totals.end <= high)
    if len(fell := np.flatnonzero(inside & (rises < 0))):
        when = some(f"{_label(totals.end[i], kind)} (by {-rises[i]:,.10g})" for i in fell)
        warnings.append(f"The total `{totals.name}` falls at {when}. Those periods are left out.")
        if 4 * len(fell) > inside.sum() >= 8:
            cure = f"Leave out {option('cumulative')}."
            raise InputError(f"`{totals.name}` falls {len(fell)} times, so it is no running total", cure=cure)
    if len(rises) > 3 and inside[0] and rises[0] > 5 * max(rises[1:4].max(), 1):
        since = option("since", _label(totals.end[1], kind))
        warnings.append(
            f"`{totals.name}` already stands at {rises[0]:,.10g} in the first row, all counted from time 0."
            f" If it built up earlier, give {option('start')}, or begin with {since}."
        )
    return replace(totals, begin=begin, values=rises).only(rises >= 0)


def _time_origin(
    found: Selection, reading: ReadOptions, model: Model, first: float, opening: float, counts: bool
) -> float:
    """The time in the file at which the model's time is 0.

    `first` is the first row that is used, and `opening` the beginning of its period, which matters if there are
    `counts`.
    """
    if reading.start is not None:
        zero = found.times.position(reading.start, "start", opening=True)
        if model.start_date and found.times.kind == "dates" and zero != model.start_date.toordinal():
            effect = f"with {option('start')}, any dates in it move too"
            found.warnings.append(f"The model's own start is {model.start_date}: {effect}.")
        return zero
    if found.times.kind != "numbers":
        return model.start_date.toordinal() if model.start_date else opening
    if first >= 0:
        return 0.0
    zero = opening if counts else first
    if not model.is_autonomous:
        since, start = option("since", "0"), option("start", f"{zero:.10g}")
        cure = f"Leave those rows out with {since}, or move the model's start with {start}."
        raise InputError(f"the data begins at {first:.10g}, before the model starts at 0", cure=cure)
    effect = f"the model's starting values are taken to hold at {zero:.10g}"
    found.warnings.append(f"The data begins before time 0, so {effect}.")
    return zero


def _on_clock(series: Series, clock: Clock, warnings: list[str]) -> Series:
    """`series` in model time, without the rows that reach back before 0."""
    begin, end = ((at - clock.zero) / clock.unit for at in (series.begin, series.end))
    begin[(begin == -np.inf) | (np.abs(begin) < 1e-9 * (end - begin))] = 0.0
    timed = replace(series, begin=begin if series.counted else end, end=end)
    early = (timed.begin < 0) | ((end <= 0) & series.counted)
    if not early.any():
        return timed
    # A count of 0 at time 0 is how a run's own output begins.
    if (early & ((end != 0) | (series.values != 0))).any():
        warnings.append(
            f"`{series.name}` at {some(map(clock.label, end[early]))} is left out, as it reaches back before the model"
            f" starts. To use it, add {option('start', clock.label(min(timed.begin[0], end[0])))}."
        )
    return timed.only(~early)


def _never_falls(values: Floats) -> bool:
    return len(values) >= 5 and values[-1] > values[0] and bool((values[1:] >= values[:-1]).all())


def _gaps(at: Floats, period: Period) -> list[float]:
    missed = ((at[1:] - at[:-1]) / period.length).round().astype(int) - 1
    return [period.before(at[i], -step) for i in np.flatnonzero(missed > 0) for step in range(1, missed[i] + 1)]
