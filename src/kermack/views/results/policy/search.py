"""The sets that meet a condition in words, JSON and a figure."""

from typing import Any

import numpy as np

from kermack.policy.search import Search
from kermack.views.render.blocks import Block, Paragraph, table_of
from kermack.views.render.colours import BLUE
from kermack.views.render.output import percent
from kermack.views.render.style import Figure, new_figure, styled
from kermack.views.render.words import brief
from kermack.views.results.policy.drawing import finish
from kermack.views.view import View

_IN_JSON, _IN_WORDS, _MOST_DRAWN, _MOST_DOTS = 1_000, 5, 4, 6_000
_PALE = "#CFCFCF"


def _first_sets(result: Search, most: int) -> list[dict[str, float]]:
    columns = {**result.varied, **result.outcomes}
    return [{name: float(x[i]) for name, x in columns.items()} for i in np.flatnonzero(result.meets)[:most]]


def search_json(result: Search) -> dict[str, Any]:
    """The search as JSON, with the first thousand sets. `--out` has them all."""
    extents = {name: dict(zip(("least", "median", "most"), x, strict=True)) for name, x in result.extents().items()}
    counts = {"tried": result.tried, "found": len(result), "undetermined": result.undetermined, "share": result.share}
    asked = {"where": result.condition, "assumptions": result.assumptions, **counts, "extents": extents}
    return {**asked, "sets": _first_sets(result, _IN_JSON), "warnings": result.warnings}


def search_blocks(result: Search) -> list[Block]:
    if len(result):
        words = f"{len(result):,} of {result.tried:,} sets ({percent(result.share)}) meet `{result.condition}`."
    else:
        words = f"None of {result.tried:,} sets meets `{result.condition}`. A very small region could have been missed."
    if result.undetermined:
        words += f" For {result.undetermined:,} it is undetermined: the run failed, or an outcome has no value."
    extents = result.extents(among_all=not len(result))
    rows = [[name, result.assumptions.get(name), *extent] for name, extent in extents.items()]
    caption = "In those sets" if len(result) else "In the sets tried"
    blocks: list[Block] = [Paragraph(words), table_of(["", "varied", "least", "median", "most"], rows, caption)]
    if sets := _first_sets(result, _IN_WORDS):
        rows = [[name, *(one[name] for one in sets)] for name in sets[0]]
        blocks.append(table_of(["", *(f"set {i + 1}" for i in range(len(sets)))], rows, "For example"))
    return blocks


@styled
def search_figure(result: Search, title: str = "") -> Figure:
    """A scatter plot of each pair of the first few parameters; or of a lone one against an outcome."""
    columns = dict(list(result.varied.items())[:_MOST_DRAWN])
    if len(columns) == 1:
        columns |= dict(list(result.outcomes.items())[:1]) or {"meets it": result.meets.astype(float)}
    names, side = list(columns), len(columns) - 1
    figure = new_figure(8, 5 if side == 1 else 7, title)
    grid = figure.subplots(side, side, squeeze=False, sharex="col", sharey="row")
    missed, found = np.flatnonzero(~result.meets[:_MOST_DOTS]), np.flatnonzero(result.meets[:_MOST_DOTS])
    if len(found) < 200:  # a rare region would hardly show
        found = np.flatnonzero(result.meets)[:200]
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.set_visible(False)
            continue
        x, y = columns[names[column]], columns[names[row + 1]]
        for among, colour, label in ((missed, _PALE, "the rest"), (found, BLUE, brief(result.condition, 60))):
            axes.scatter(x[among], y[among], 12 / side, color=colour, linewidths=0, rasterized=True, label=label)
        axes.grid(False)
        finish(axes, brief(names[column]), brief(names[row + 1]), 8 if side == 1 else 4)
        axes.tick_params(axis="x", labelrotation=30 * (side > 1))
        axes.label_outer()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2, markerscale=2 * side)
    return figure


SEARCH = View(
    "The values that meet a condition",
    json=search_json,
    blocks=search_blocks,
    figure=search_figure,
    caption=lambda result: f"Sets of values that were tried. Those in blue meet `{result.condition}`.",
)
