"""A comparison as a figure: the courses, the share of herd protection, and cost against effect."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from kermack.policy.comparison import Across, Comparison, Contrast
from kermack.views.render.colours import BLUE, GREY, INK, SKY
from kermack.views.render.style import amount_label, new_figure, styled, time_label
from kermack.views.results.policy.blocks import in_currency, shown
from kermack.views.results.policy.drawing import MOST_IN_A_LEGEND, brief, finish, option_colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS = 16


def comparison_caption(result: Comparison) -> str:
    plane = " Net cost against effect, with a line through the efficient options and the others hollow."
    return "The infected over time. The cases that each scenario averts." + plane * bool(result.frontier)


@styled
def comparison_figure(result: Comparison, title: str = "") -> "Figure":
    figure = new_figure(8.5, 6.6, title)
    panels = figure.subplot_mosaic([["course", "course"], ["averted", "plane" if result.frontier else "averted"]])
    colours = option_colours(result.base.name, (one.name for one in result.scenarios))
    course = panels["course"]
    for i, option in enumerate((result.base, *(one.option for one in result.scenarios))):
        label = brief(option.name) if i < MOST_IN_A_LEGEND else None
        course.plot(result.time, option.infected, "-" if i else "--", color=colours[option.name], label=label)
    course.set(xlim=(0, result.time[-1]), ylim=(0, None))
    finish(course, time_label(result.model), amount_label(result.model, "Infected"))
    course.legend()
    _averted(panels["averted"], {one.name: one for one in result.scenarios})
    if result.frontier:
        _plane(panels["plane"], result, colours)
    return figure


def _averted(axes: "Axes", contrasts: Mapping[str, Contrast]) -> None:
    names = list(contrasts)[:_MOST_BARS]
    series = {"dynamic": ([contrasts[name].averted for name in names], BLUE)}
    static = [contrasts[name].averted - contrasts[name].herd_protection for name in names]
    if not all(map(math.isnan, static)):
        series["static"] = static, SKY
    height = 0.8 / len(series)
    for i, (label, (values, colour)) in enumerate(series.items()):
        rows = [row + (i - (len(series) - 1) / 2) * height for row in range(len(names))]
        bars = axes.barh(rows, values, height * 0.92, color=colour, label=label)
        axes.bar_label(bars, [shown(value, 3) for value in values], padding=3, fontsize=8, color=INK)
    axes.set_yticks(range(len(names)), [brief(name, 20) for name in names], color=INK)
    axes.set_ylim(max(len(names), 2) - 0.4, -0.6)
    axes.margins(x=0.22)
    axes.grid(False, axis="y")
    finish(axes, "Cases averted", ticks=4)
    if len(series) > 1:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)


def _plane(axes: "Axes", result: Comparison, colours: Mapping[str, str]) -> None:
    efficient = [one for one in result.frontier if one.status == "efficient"]
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot([one.effect for one in efficient], [one.net_cost for one in efficient], color=INK, linewidth=1)
    for one in result.frontier:
        colour = colours[one.name]
        face = colour if one.status == "efficient" else "white"
        axes.plot(one.effect, one.net_cost, "o", color=colour, markerfacecolor=face, markersize=8, markeredgewidth=1.8)
        if len(result.frontier) <= MOST_IN_A_LEGEND or one.status == "efficient":
            place = one.effect, one.net_cost
            axes.annotate(
                brief(one.name, 16),
                place,
                (-3, 8),
                textcoords="offset points",
                ha="right" if one.effect > 0 else "left",
                fontsize=8,
            )
    axes.margins(0.16)
    finish(
        axes, "QALYs gained" if result.effect == "qaly" else "Cases averted", in_currency(result.model, "Net cost"), 4
    )


@styled
def across_figure(across: Across, title: str = "") -> "Figure":
    contrasts = {
        setting if len(result.scenarios) == 1 else f"{setting}: {one.name}": one
        for setting, result in across.comparisons.items()
        for one in result.scenarios
    }
    figure = new_figure(8, 1.6 + 0.5 * min(len(contrasts), _MOST_BARS), title)
    _averted(figure.subplots(), contrasts)
    return figure
