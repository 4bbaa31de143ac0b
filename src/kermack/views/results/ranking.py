"""Fits ranked by AIC as a table, as JSON and as a figure."""

from typing import Any

from kermack.fitting import Estimate, Ranking
from kermack.views.render.blocks import Table
from kermack.views.render.colours import BLUE, INK
from kermack.views.render.output import percent
from kermack.views.render.style import Figure, new_figure, styled
from kermack.views.render.words import brief
from kermack.views.view import View


def estimate_json(estimate: Estimate) -> dict[str, float]:
    return {"value": estimate.value, "low": estimate.low, "high": estimate.high}


def ranking_json(ranks: Ranking) -> dict[str, Any]:
    return {
        "models": [
            {"model": one.label, "aic": one.fit.aic, "behind": one.behind, "weight": one.weight}
            | {"estimates": {name: estimate_json(estimate) for name, estimate in one.fit.estimates.items()}}
            for one in ranks
        ]
    }


def ranking_table(ranks: Ranking) -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each fit."""
    rows = [
        [r.label, ", ".join(r.fit.estimates), f"{r.fit.aic:.2f}", f"{r.behind:.2f}", percent(r.weight)] for r in ranks
    ]
    return ["model", "estimated", "AIC", "behind", "weight"], rows


@styled
def ranking_figure(ranks: Ranking) -> Figure:
    """A bar for each fit's Akaike weight, labelled with its AIC."""
    figure = new_figure(8, 1.2 + 0.55 * len(ranks))
    axes, rows = figure.subplots(), range(len(ranks))
    bars = axes.barh(rows, [100 * one.weight for one in ranks], 0.6, color=BLUE)
    axes.bar_label(bars, [f"{percent(one.weight)}, AIC {one.fit.aic:.1f}" for one in ranks], padding=4, fontsize=9)
    names = [f"{brief(one.label)}\n{brief(', '.join(one.fit.estimates))}" for one in ranks]
    axes.set_yticks(rows, names, color=INK)
    axes.set(xlabel="Akaike weight (%)", xlim=(0, 130), xticks=range(0, 101, 25), ylim=(len(ranks) - 0.4, -0.6))
    axes.grid(False, axis="y")
    return figure


VIEW = View(
    title="Models compared by AIC",
    json=lambda ranking: {**ranking_json(ranking), "warnings": ranking.warnings},
    blocks=lambda ranking: [Table(*ranking_table(ranking))],
    figure=ranking_figure,
)
