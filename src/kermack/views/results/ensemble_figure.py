"""An ensemble as a figure: bands over time, and under them how the runs ended."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kermack.analysis.epidemic.ensemble_summary import SHARES, EnsembleSummary
from kermack.model import roles
from kermack.views import labelling
from kermack.views.render.colours import GREY, INK, colours, shade
from kermack.views.render.output import percent
from kermack.views.render.style import (
    Axes,
    Figure,
    amount_label,
    label_axes,
    new_figure,
    plain_numbers,
    styled,
    time_label,
)

_ACROSS, _MOST_PANELS, _RUNS_DRAWN, _MOST_POINTS = 3, 6, 8, 2000


@styled
def ensemble_figure(found: EnsembleSummary, title: str = "", *, show: Sequence[str] = (), log: bool = False) -> Figure:
    """Panels of quantile bands over time, above histograms of the final size, the peak and the extinction time."""
    many, model = found.ensemble, found.ensemble.model
    lead, show = roles.lead(model), labelling.known_names(model, show)
    usual = [name for name in model.overview if name in [lead, *model.overview][: _MOST_PANELS + 1]][:_MOST_PANELS]
    usual = usual if lead in usual else [*usual[:-1], lead]
    names = (show or usual) if len(many.time) > 2 or len(many) == 1 else []
    outcomes = [name for name in ("final_size", "peak", "extinction") if name in found.every and len(many) > 1]
    across = 2 if len(names) == 4 else min(len(names), _ACROSS)
    heights = [height for height in (math.ceil(len(names) / max(across, 1)), bool(outcomes)) if height]
    figure = new_figure(11 if max(across, len(outcomes)) > 1 else 8, 1.0 + 3.0 * sum(heights), title)
    parts = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    if names:
        grid = parts[0].subgridspec(heights[0], across)
        for i, name in enumerate(names):
            _bands(axes := figure.add_subplot(grid[i]), found, name, log)
        if len(many) > 1:
            figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    if outcomes:
        grid = parts[-1].subgridspec(1, len(outcomes))
        for i, name in enumerate(outcomes):
            _histogram(figure.add_subplot(grid[i]), found, name)
    return figure


def _bands(axes: Axes, found: EnsembleSummary, name: str, log: bool) -> None:
    many, model = found.ensemble, found.ensemble.model
    rows = slice(int(name in model.flow_names), None, 1 + len(many.time) // _MOST_POINTS)
    time, courses, colour = many.time[rows], many[name][:, rows], colours(model).get(name, INK)
    if len(many) == 1:
        axes.plot(time, courses[0], color=colour, linewidth=1.4)
    else:
        band: Any = found.bands[name][:, rows] if name in found.bands else np.quantile(courses, SHARES, axis=0)
        axes.fill_between(time, band[0], band[4], color=shade(colour, 0.8), linewidth=0, label="95% of runs")
        axes.fill_between(time, band[1], band[3], color=shade(colour, 0.55), linewidth=0, label="half of runs")
        axes.plot(time, courses[:_RUNS_DRAWN].T, color=shade(colour, -0.3), linewidth=0.5, alpha=0.6)
        axes.lines[0].set_label("single runs")
        axes.plot(time, courses.mean(axis=0), color=INK, linewidth=1.7, label="mean")
    title = f"{name} in each interval" if name in model.flow_names else labelling.described(model, name)
    axes.set(title=title, xlim=(0, many.time[-1]))
    if log and (courses > 0).any():
        axes.set_yscale("log", nonpositive="clip")
        axes.set_ylim(bottom=0.8 * courses[courses > 0].min())
    elif not (courses < 0).any():
        axes.set_ylim(bottom=0)
    label_axes(axes, model)


def _histogram(axes: Axes, found: EnsembleSummary, name: str) -> None:
    from matplotlib.ticker import MaxNLocator

    many, model, statistics = found.ensemble, found.ensemble.model, found.every[name]
    colour = colours(model)[roles.lead(model)]
    axes.stairs(statistics.counts / len(many), statistics.edges, fill=True, color=shade(colour, 0.25), linewidth=0)
    title, label = {
        "final_size": ("Final size", "New infections"),
        "peak": ("Peak", amount_label(model, "Most infected at once" if model.infected else "Largest population")),
        "extinction": (f"Extinction, in {percent(statistics.count / len(many))} of runs", time_label(model)),
    }[name]
    axes.set(title=title, xlabel=label, ylabel="Share of runs")
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=name != "extinction"))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    plain_numbers(axes.xaxis)
    if name == "final_size" and (outbreak := found.outbreak):
        if statistics.edges[0] < outbreak.threshold < statistics.edges[-1]:
            axes.axvline(outbreak.threshold - 0.5, color=GREY, linestyle="--", linewidth=1)
        theory = f", theory {percent(outbreak.branching)}" if outbreak.branching else ""
        axes.set_title(f"Final size: {percent(outbreak.chance)} major{theory}")
