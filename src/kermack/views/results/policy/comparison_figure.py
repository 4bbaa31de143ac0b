"""Figures of comparisons: prevalence, cases averted and the cost-effectiveness plane; or exceedance curves."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from kermack.policy.comparison import Comparison, Contrast
from kermack.policy.comparison_set import ComparisonSet
from kermack.views.render.colours import BLUE, GREY, INK, PALETTE, SKY
from kermack.views.render.style import Axes, Figure, amount_label, new_figure, plain_numbers, styled, time_label
from kermack.views.render.words import brief
from kermack.views.results.policy.blocks import in_currency, shown
from kermack.views.results.policy.drawing import MOST_IN_A_LEGEND, finish, option_colours

_MOST_BARS = 16


def comparison_caption(result: Comparison) -> str:
    if result.is_stochastic:
        return "How likely each option is to exceed any number of cases, and any peak."
    plane = " Net cost against effect, with a line through the efficient options and the others hollow."
    return "The infected over time. The cases that each scenario averts." + (plane if result.frontier else "")


@styled
def comparison_figure(result: Comparison, title: str = "") -> Figure:
    """Prevalence, the cases averted and the cost-effectiveness plane; or, if stochastic, exceedance curves."""
    if result.is_stochastic:
        return _exceedance_figure(result, title)
    figure = new_figure(8.5, 6.6, title)
    panels = figure.subplot_mosaic(
        [["prevalence", "prevalence"], ["averted", "plane" if result.frontier else "averted"]]
    )
    colours = option_colours(result.base.name, (one.name for one in result.scenarios))
    prevalence = panels["prevalence"]
    for i, option in enumerate(result.options):
        label = brief(option.name) if i < MOST_IN_A_LEGEND else None
        assert option.infected is not None
        prevalence.plot(result.time, option.infected, "-" if i else "--", color=colours[option.name], label=label)
    prevalence.set(xlim=(0, result.until), ylim=(0, None))
    finish(prevalence, time_label(result.model), amount_label(result.model, "Infected"))
    prevalence.legend()
    _averted(panels["averted"], {one.name: one for one in result.scenarios})
    if result.frontier:
        _plane(panels["plane"], result, colours)
    return figure


def _exceedance_figure(result: Comparison, title: str) -> Figure:
    """Each option's empirical survival function over the runs, of the cases and of the peak."""
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    figure, options = new_figure(10, 4.4, title), result.options[: len(PALETTE)]
    shares = np.linspace(0, 1, min(result.runs or 1, 500) + 1)
    for axes, part, label in zip(figure.subplots(1, 2), ("cases", "peak"), ("Cases", "Peak of infected"), strict=True):
        for one, colour in zip(options, (GREY, *PALETTE), strict=False):
            quantiles = np.quantile(getattr(one.totals, part), shares, method="inverted_cdf")
            axes.step(quantiles, 1 - shares, where="post", color=colour, label=one.name)
        axes.set(xlabel=label, ylabel="Share of runs with more", ylim=(0, 1.02))
        axes.set_xlim(left=0)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        plain_numbers(axes.xaxis)
    figure.legend(axes.lines, [one.name for one in options], loc="outside lower center", ncols=min(len(options), 5))
    return figure


def _averted(axes: Axes, contrasts: Mapping[str, Contrast]) -> None:
    """Draw bars of the cases averted, by the dynamic model and by the static one."""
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


def _plane(axes: Axes, result: Comparison, colours: Mapping[str, str]) -> None:
    """Draw the cost-effectiveness plane, with the frontier as a line and dominated options hollow."""
    efficient = [one for one in result.frontier if one.status == "efficient"]
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot([one.effect for one in efficient], [one.net_cost for one in efficient], color=INK, linewidth=1)
    for one in result.frontier:
        colour = colours[one.name]
        face = colour if one.status == "efficient" else "white"
        axes.plot(one.effect, one.net_cost, "o", color=colour, markerfacecolor=face, markersize=8, markeredgewidth=1.8)
        if len(result.frontier) <= MOST_IN_A_LEGEND or one.status == "efficient":
            place, side = (one.effect, one.net_cost), "right" if one.effect > 0 else "left"
            axes.annotate(brief(one.name, 16), place, (-3, 8), textcoords="offset points", ha=side, fontsize=8)
    axes.margins(0.16)
    effect = "QALYs gained" if result.effect == "qaly" else "Cases averted"
    finish(axes, effect, in_currency(result.model, "Net cost"), 4)


def labelled_contrasts(across: ComparisonSet) -> Iterator[tuple[str, Comparison, Contrast]]:
    """Each scenario in each setting, after its label and the comparison that it belongs to."""
    for setting, result in across.comparisons.items():
        for one in result.scenarios:
            yield setting if len(result.scenarios) == 1 else f"{setting}: {one.name}", result, one


@styled
def across_figure(across: ComparisonSet, title: str = "") -> Figure:
    """Bars of the cases averted in each setting."""
    contrasts = {label: one for label, _, one in labelled_contrasts(across)}
    figure = new_figure(8, 1.6 + 0.5 * min(len(contrasts), _MOST_BARS), title)
    _averted(figure.subplots(), contrasts)
    return figure
