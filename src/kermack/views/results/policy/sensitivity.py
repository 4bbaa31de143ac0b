"""A ranking of parameters in words, JSON and a figure."""

from typing import Any

import numpy as np

from kermack.policy.sensitivity import Sensitivity
from kermack.views.labelling import counts_sentence
from kermack.views.render.blocks import Block, Paragraph, table_of
from kermack.views.render.colours import BLUE, GREY, INK, ORANGE, SKY
from kermack.views.render.output import percent
from kermack.views.render.style import Axes, Figure, new_figure, styled
from kermack.views.render.words import brief, listed
from kermack.views.results.policy.blocks import shown
from kermack.views.results.policy.drawing import finish
from kermack.views.view import View

_MOST_BARS = 20
_CAPTIONS = {
    "tornado": "The outcome with each parameter at the two ends of its range, and the others at their own values. "
    "A thin line spans all that it takes in between.",
    "prcc": "Partial rank correlations of the parameters with the outcome, and their 95% intervals.",
    "sobol": "The share of the outcome's variance due to each parameter, with 95% intervals.",
}
_SOURCES = {
    "tornado": [],
    "prcc": ["Marino, Hogue, Ray and Kirschner 2008, on partial rank correlations."],
    "sobol": ["Saltelli and others 2010, on Sobol indices; computed with SALib (Herman and Usher 2017)."],
}


def sensitivity_json(result: Sensitivity) -> dict[str, Any]:
    fields = {name: getattr(result, name) for name in ("outcome", "method", "base", "centre", "runs", "assumptions")}
    return {**fields, "effects": [vars(effect) for effect in result.effects], "warnings": result.warnings}


def sensitivity_blocks(result: Sensitivity) -> list[Block]:
    blocks = {"tornado": _tornado_blocks, "prcc": _prcc_blocks, "sobol": _sobol_blocks}[result.method]
    outcome = f"`{result.outcome}`" + (f" against `{result.base}`" if result.base else "")
    counted = [] if result.model.economics.cases else counts_sentence(result.model)
    return [*blocks(result, outcome), *map(Paragraph, counted)]


def _tornado_blocks(result: Sensitivity, outcome: str) -> list[Block]:
    moving, top = [one for one in result.effects if one.least != one.most], result.effects[0]
    words = f"{outcome} is {shown(result.centre)}."
    if moving:
        words += f" It depends most on `{top.name}`, which moves it between {shown(top.least)} and {shown(top.most)}."
    if still := [f"`{one.name}`" for one in result.effects if one.least == one.most]:
        words += f" It does not depend on {listed(still, 'or')}."
    rows = [[one.name, one.low, one.at_low, one.high, one.at_high, one.most - one.least] for one in moving]
    return [Paragraph(words), table_of(["", "low", "gives", "high", "gives", "swing"], rows)]


def _prcc_blocks(result: Sensitivity, outcome: str) -> list[Block]:
    top = result.effects[0]
    if top.low > 0 or top.high < 0:
        way = "rises" if top.value > 0 else "falls"
        words = f"{outcome} {way} most steadily with `{top.name}`: a partial rank correlation of {top.value:.2f}"
    else:
        words = f"{outcome} rises or falls steadily with none of the parameters"
    rows = [
        [one.name, result.assumptions[one.name], *(f"{x:.3f}" for x in (one.value, one.low, one.high))]
        for one in result.effects
    ]
    return [Paragraph(f"{words}, in {result.runs:,} runs."), table_of(["", "varied", "PRCC", "2.5%", "97.5%"], rows)]


def _sobol_blocks(result: Sensitivity, outcome: str) -> list[Block]:
    top = result.effects[0]
    alone, together = (percent(round(min(max(share, 0.0), 1.0), 2)) for share in (min(top.first, top.total), top.total))
    words = f"In {result.runs:,} runs, `{top.name}` explains the largest part of the variance of {outcome}"
    rows = [
        [e.name, result.assumptions[e.name], _margin(e.first, e.first_margin), _margin(e.total, e.total_margin)]
        for e in result.effects
    ]
    return [
        Paragraph(f"{words}: {alone} alone, and {together} with its interactions."),
        table_of(["", "varied", "alone (S1)", "in all (ST)"], rows),
    ]


def _margin(value: float, margin: float) -> str:
    return f"{round(value, 3) + 0.0:.3f} ± {margin:.3f}"


@styled
def sensitivity_figure(result: Sensitivity, title: str = "") -> Figure:
    """A tornado diagram, or bars of the partial rank correlations or of the Sobol indices."""
    effects = result.effects[:_MOST_BARS]
    if result.method == "tornado":
        effects = tuple(one for one in effects if one.least != one.most) or effects
    figure = new_figure(8, 1.7 + 0.34 * len(effects), title)
    axes, rows = figure.subplots(), np.arange(len(effects))
    column = {name: np.array([getattr(one, name) for one in effects]) for name in vars(effects[0])}
    names = [brief(one.name) for one in effects]
    if result.method == "tornado":
        _tornado(axes, rows, column, result.centre)
        names = [
            f"{name}  ({shown(one.low, 3)} to {shown(one.high, 3)})" for name, one in zip(names, effects, strict=True)
        ]
        label = brief(result.outcome, 70)
    elif result.method == "prcc":
        reach = [column["value"] - column["low"], column["high"] - column["value"]]
        colours = [ORANGE if value > 0 else BLUE for value in column["value"]]
        axes.barh(rows, column["value"], 0.65, xerr=np.abs(reach), color=colours, error_kw={"linewidth": 1})
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set_xlim(-1, 1)
        label = f"Partial rank correlation with {brief(result.outcome, 40)}"
    else:
        for shift, part, words, colour in ((-0.19, "total", "with interactions", BLUE), (0.19, "first", "alone", SKY)):
            margins: dict[str, Any] = {"xerr": column[f"{part}_margin"], "error_kw": {"linewidth": 1}}
            axes.barh(rows + shift, column[part], 0.36, color=colour, label=words, **margins)
        label = f"Share of the variance of {brief(result.outcome, 40)}"
    if result.method != "prcc":
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    axes.set_yticks(rows, names, color=INK)
    axes.set_ylim(len(effects) - 0.4, -0.6)
    axes.grid(False, axis="y")
    finish(axes, label)
    return figure


def _tornado(axes: Axes, rows: Any, column: dict[str, Any], centre: float) -> None:
    # Where both ends lie on one side, each bar takes half the row so that neither is hidden.
    shared = (column["at_low"] - centre) * (column["at_high"] - centre) > 0
    for shift, end, words, colour in ((-0.17, "at_low", "low end", BLUE), (0.17, "at_high", "high end", ORANGE)):
        heights = np.where(shared, 0.34, 0.68)
        axes.barh(rows + shift * shared, column[end] - centre, heights, centre, color=colour, label=words)
    axes.hlines(rows, column["least"], column["most"], color=INK, linewidth=0.7)
    axes.axvline(centre, color=INK, linewidth=0.9)
    axes.use_sticky_edges = False


SENSITIVITY = View(
    "Which assumptions decide it",
    json=sensitivity_json,
    blocks=sensitivity_blocks,
    figure=sensitivity_figure,
    caption=lambda result: _CAPTIONS[result.method],
    references=lambda result: _SOURCES[result.method],
)
