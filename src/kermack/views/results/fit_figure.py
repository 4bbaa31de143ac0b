"""The data, the fitted course with its bands, and the residuals, on the data's own dates."""

from typing import TYPE_CHECKING

import numpy as np

from kermack.views.render.colours import GREY, INK, PALETTE, RED, colours
from kermack.views.render.output import percent
from kermack.views.render.style import new_figure, plain_numbers, styled, time_axis, time_label
from kermack.views.render.words import printable
from kermack.views.results.fit import headline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from kermack.fitting.prediction import Course
    from kermack.fitting.result import Fit

MOST_PANELS = 12


@styled
def fit_figure(fit: "Fit", ahead: int = 0) -> "Figure":
    """A panel and its residuals for each series, with `ahead` periods of forecast against any rows held back."""
    courses = fit.predict(ahead, smooth=True).courses[:MOST_PANELS]
    across = 1 if len(courses) == 1 else 2 if len(courses) in (2, 4) else 3
    down = -(-len(courses) // across)
    figure = new_figure(4.4 + 3.6 * across, 1.0 + 4.2 * down, printable(fit.model.title or fit.model.name))
    grid = figure.subplots(2 * down, across, squeeze=False, sharex=True, height_ratios=[3.2, 1] * down)
    palette = colours(fit.model)
    for i in range(down * across):
        upper, lower = grid[2 * (i // across) :, i % across][:2]
        if i >= len(courses):
            upper.set_axis_off()
            lower.set_axis_off()
            continue
        named = [palette[name] for name in sorted(fit.observed[i].expr.names) if name in palette]
        colour = named[0] if named and named[0] not in (GREY, INK) else RED if i == 0 else PALETTE[i % len(PALETTE)]
        _draw_course(upper, fit, i, courses[i], colour)
        _draw_residuals(lower, fit, i, colour)
    grid[0, 0].set_title(printable(headline(fit)), fontsize=10, color=GREY, wrap=True)
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))
    return figure


def _dot(count: int) -> float:
    return 5.0 if count < 60 else 3.2 if count < 250 else 2.0


def _draw_course(axes: "Axes", fit: "Fit", i: int, course: "Course", colour: str) -> None:
    data, level = fit.data, percent(fit.level)
    shown, series, later = data.clock.shown, data.series[i], data.later[i]
    time, size = shown(course.time), _dot(len(series.end))
    covered, covered_later = data.periods_in(series.begin, series.end), data.periods_in(later.begin, later.end)
    bands = [course.value, course.low, course.high, course.data_low, course.data_high]
    value, low, high, data_low, data_high = bands / data.periods_in(course.begin, course.time)
    axes.plot(shown(series.end), series.values / covered, "o", color=INK, markersize=size, label="data", zorder=4)
    if (held := later.end <= course.time[-1] + 1e-9).any():
        hollow = {"color": INK, "markerfacecolor": "white", "markersize": size, "markeredgewidth": 0.9, "zorder": 4}
        axes.plot(shown(later.end[held]), (later.values / covered_later)[held], "o", label="not fitted", **hollow)  # type: ignore[arg-type]
    axes.plot(time, value, color=colour, label="fit", zorder=3)
    if not fit.kept_runs:
        axes.fill_between(time, low, high, color=colour, alpha=0.33, lw=0, label=f"{level} for the model")
    lowest = 0.0 if series.values.min() >= 0 and not (low < 0).any() else -np.inf
    data_low = np.maximum(data_low, lowest)
    outer = f"{level} of the kept runs" if fit.kept_runs else f"{level} for the data"
    axes.fill_between(time, data_low, data_high, color=colour, alpha=0.13, lw=0, label=outer)
    if course.time[-1] > data.last + 1e-9:
        edge = shown(np.array([data.last]))[0]
        axes.axvline(edge, color=GREY, lw=0.9, ls="--")
        axes.text(edge, 0.98, " forecast", color=GREY, va="top", fontsize=9, transform=axes.get_xaxis_transform())
    if any(one.noise == "log-normal" and series.name in one.columns for one in fit.scatter):
        axes.set_yscale("log")
    spacing = f", {data.spacing}" if series.counted and data.clock.dated and "uneven" not in data.spacing else ""
    gaps = "\n(averaged across gaps)" if covered.max() > 1 else ""
    axes.set_ylabel(printable(series.name[:60]) + spacing + gaps)
    plain_numbers(axes.yaxis)


def _draw_residuals(axes: "Axes", fit: "Fit", i: int, colour: str) -> None:
    clock, residuals = fit.data.clock, np.clip(fit.residuals[i], -1e6, 1e6)
    time = clock.shown(fit.data.series[i].end)
    axes.axhspan(-2, 2, color=colour, alpha=0.1, lw=0)
    axes.axhline(0, color=GREY, lw=0.8)
    axes.vlines(time, 0, residuals, color=GREY, lw=0.7)
    axes.plot(time, residuals, "o", color=INK, markersize=0.7 * _dot(len(time)))
    reach = max(3.0, 1.15 * np.abs(residuals).max())
    axes.set(ylim=(-reach, reach), ylabel="residual (sd)")
    axes.tick_params(labelbottom=True)
    time_axis(axes, clock.dated, time_label(fit.model))
