"""The fitted trajectory with its confidence and prediction bands, on the data's periods and beyond them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from kermack.arrays import Floats
from kermack.display import Displayed
from kermack.errors import ComputationError
from kermack.fitting.forward import Forward
from kermack.fitting.likelihood import Likelihood
from kermack.formats.data.series import Clock, Data, Series

if TYPE_CHECKING:
    import pandas as pd

_POINTS_ON_A_CURVE = 200
_NOISY_DRAWS = 8000


@dataclass(frozen=True, eq=False)
class Course:
    """One series of a `Prediction`. Each row is the period from `begin` to `time`."""

    name: str
    begin: Floats
    time: Floats
    value: Floats
    low: Floats
    high: Floats
    data_low: Floats
    data_high: Floats

    @classmethod
    def of(cls, series: Series, value: Floats, band: Floats, data_band: Floats) -> "Course":
        """The course on the rows of `series`. Each band is [low or high, row]."""
        bands = {"low": band[0], "high": band[1], "data_low": data_band[0], "data_high": data_band[1]}
        return cls(name=series.name, begin=series.begin, time=series.end, value=value, **bands)


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Displayed):
    """The fitted trajectory of each observed series with its bands, from `Fit.predict` or `Fit.forecast`.

    Attributes
    ----------
    courses : tuple
        One for each observed series, with its `name` and these arrays: `time`; the model's `value`, with its band
        from `low` to `high`; and the prediction interval for an observation, from `data_low` to `data_high`.
        A count is that of the period which ends at its time.
    level : float
        The probability that each band covers.
    warnings : tuple of str
        Those of the fit, and for a forecast any reason why its bands are too narrow.
    """

    courses: tuple[Course, ...]
    clock: Clock
    level: float
    warnings: tuple[str, ...] = ()

    def to_pandas(self) -> "pd.DataFrame":
        """A table with a row for each series and time, with dates if the data has them."""
        import pandas as pd

        def table(course: Course) -> "pd.DataFrame":
            dates = {"date": self.clock.shown(course.time)} if self.clock.dated else {}
            bands = {name: getattr(course, name) for name in ("value", "low", "high", "data_low", "data_high")}
            return pd.DataFrame({"series": course.name, **dates, "time": course.time, **bands})

        return pd.concat(map(table, self.courses), ignore_index=True)

    def __repr__(self) -> str:
        return f"<Prediction of {', '.join(course.name for course in self.courses)}: {len(self.courses[0].time)} rows>"


def periods_for(data: Data, ahead: int, past: bool, smooth: bool) -> list[Series]:
    """The rows to predict: with `past`, those of the data and of its gaps; and `ahead` more.

    With `smooth`, a series that is no count is read between the rows too.
    """
    future, found = data.after(ahead), []
    for series in data.series:
        begin, end = np.concatenate([[data.last], future])[:-1], future
        if past:
            gaps = np.array([gap for gap in (*data.gaps, *data.blanks) if not _covers(series, gap)])
            opening = gaps - data.period.length / data.clock.unit
            begin = np.concatenate([series.begin, opening[opening >= 0], begin])
            end = np.concatenate([series.end, gaps[opening >= 0], end])
        if smooth and not series.counted:
            begin = end = np.union1d(end, np.linspace(min(end), max(end), _POINTS_ON_A_CURVE))
        order = end.argsort()
        found.append(replace(series, begin=begin[order], end=end[order], values=np.zeros(len(end))))
    return found


def _covers(series: Series, time: float) -> bool:
    return bool((((series.begin < time) & (time < series.end)) | (series.end == time)).any())


def predict(
    fitted: Likelihood, series: Sequence[Series], best: Floats, draws: Floats, dispersions: Floats, tails: list[float]
) -> tuple[Course, ...]:
    """The trajectory at the `best` values, with bands from plausible `draws` of the values and their `dispersions`."""
    forward = Forward(fitted.forward.model, fitted.transform, fitted.forward.exprs, series)
    forward.allow_for(best)
    means, value = forward.patient_means(draws), forward.means(best[None])[0]
    ran = np.isfinite(means).all(1)
    if ran.mean() < 0.9 or not np.isfinite(value).all():
        cause = "the model cannot be run that far with the fitted values"
        raise ComputationError(cause, cure="Forecast fewer periods.")
    means, dispersions = means[ran], dispersions[ran]
    repeats, first, courses = max(1, min(_NOISY_DRAWS // len(means), 4_000_000 // means.size)), 0, []
    for one, g in zip(series, fitted.group_of, strict=True):
        part = slice(first, first := first + len(one.end))
        noise, dispersion = fitted.groups[g][0], np.tile(dispersions[:, g], repeats)
        # Every row has the same random numbers, which keeps the edges of the band smooth.
        noisy = [noise.draw(np.tile(row, repeats), dispersion, np.random.default_rng(0)) for row in means[:, part].T]
        bands = np.quantile(means[:, part], tails, axis=0), np.quantile(noisy, tails, axis=1)
        courses.append(Course.of(one, value[part], *bands))
    return tuple(courses)
