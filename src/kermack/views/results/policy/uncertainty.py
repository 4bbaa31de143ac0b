"""Outcomes under uncertain parameters in words, JSON and a figure."""

from collections.abc import Iterator, Mapping
from typing import Any

from kermack.policy.uncertainty import DEFAULT_BAND, LEVELS, Acceptability, Uncertainty
from kermack.views.labelling import counts_sentence
from kermack.views.render.blocks import Block, Paragraph, Table, table_of
from kermack.views.render.colours import GREY
from kermack.views.render.output import percent
from kermack.views.render.style import Axes, Figure, amount_label, new_figure, styled, time_label
from kermack.views.render.words import brief, listed
from kermack.views.results.policy.blocks import EFFECTS, in_currency, money, shown
from kermack.views.results.policy.drawing import MOST_IN_A_LEGEND, MOST_POINTS, finish, option_colours
from kermack.views.view import View


def uncertainty_json(result: Uncertainty) -> dict[str, Any]:
    judged, kept = result.acceptability, ("effect", "worths", "curves", "chances", "best", "value_of_information")
    return {
        "runs": len(result),
        "base": result.base,
        "worth": result.worth,
        "assumptions": result.assumptions,
        "outcomes": [vars(one) for one in result.spreads],
        "bands": {"of": result.band, "time": result.time, "levels": LEVELS, "options": result.bands},
        "acceptability": judged and {name: getattr(judged, name) for name in kept},
        "warnings": result.warnings,
    }


def uncertainty_blocks(result: Uncertainty) -> list[Block]:
    first = next((one for one in result.spreads if one.outcome == "averted"), result.spreads[0])
    drawn = f"In {len(result):,} draws of {listed((f'`{name}`' for name in result.varied), most=6)}"
    whose = f" by `{first.scenario}` against `{result.base}`" if first.outcome == "averted" else ""
    words = f"{drawn}, `{first.outcome}`{whose} has a median of {shown(first.median)}"
    words += f", and lies between {shown(first.low)} and {shown(first.high)} in 95% of them."
    judged = result.acceptability
    counted = [] if result.model.economics.cases else counts_sentence(result.model)
    blocks: list[Block] = [Paragraph(" ".join([words, *counted, *(_choice(result, judged) if judged else ())]))]
    for scenario in dict.fromkeys(one.scenario for one in result.spreads):
        rows = [
            [one.outcome, one.mean, one.low, one.median, one.high, one.undefined or None]
            for one in result.spreads
            if one.scenario == scenario
        ]
        blocks.append(table_of(["", "mean", "2.5%", "median", "97.5%", "no value in"], rows, scenario))
    if judged:
        blocks.append(_curve_table(result, judged))
    return [*blocks, table_of(["", "varied"], result.assumptions.items())]


def _choice(result: Uncertainty, judged: Acceptability) -> Iterator[str]:
    valued = f"With a {EFFECTS[judged.effect]} worth {money(result.model, result.worth)}"
    yield f"{valued if result.worth else 'Counting money alone'}, `{judged.best}` has the highest mean net benefit,"
    yield f"and is the best option in {percent(judged.chances[judged.best])} of the draws."
    if judged.value_of_information:
        yield f"Knowing the parameters first would be worth {money(result.model, judged.value_of_information)}."


def _worth_label(result: Uncertainty, judged: Acceptability) -> str:
    return in_currency(result.model, f"Worth of a {EFFECTS[judged.effect]}")


def _curve_table(result: Uncertainty, judged: Acceptability) -> Table:
    steps = range(0, len(judged.worths), len(judged.worths) // 5)
    rows = [[name, *(percent(curve[i]) for i in steps)] for name, curve in judged.curves.items()]
    caption = f"Chance of being best, by the {_worth_label(result, judged).replace('W', 'w', 1)}"
    return table_of(["", *(shown(judged.worths[i], 3) for i in steps)], rows, caption)


def _caption(result: Uncertainty) -> str:
    bands = "The median course, with bands that hold 50% and 95% of the draws at each time. " if result.bands else ""
    judged = "Each draw's net cost and effect. The chance that each option is best, by what health is worth."
    return bands + (judged if result.acceptability else f"How `{result.spreads[0].outcome}` is spread.")


@styled
def uncertainty_figure(result: Uncertainty, title: str = "") -> Figure:
    """Bands over time, above the cost-effectiveness plane and acceptability curves or else a histogram."""
    judged = result.acceptability
    rows = [["plane", "curves"] if judged else ["histogram", "histogram"]]
    rows = [["bands", "bands"], *rows] if result.bands else rows
    figure = new_figure(8.5, 3.4 * len(rows), title)
    panels = figure.subplot_mosaic(rows)  # type: ignore[arg-type]
    colours = option_colours(result.base, dict.fromkeys(one.scenario for one in result.spreads))
    if result.bands:
        _bands(panels["bands"], result, colours)
    if judged:
        _acceptability(panels["plane"], panels["curves"], result, judged, colours)
        return figure
    outcome = result.spreads[0].outcome
    for one in result.spreads:
        if one.outcome == outcome and one.high > one.low + 1e-9 * abs(one.low):
            panels["histogram"].hist(result.values[one.scenario, outcome], 50, color=colours[one.scenario], alpha=0.7)
        elif one.outcome == outcome:
            panels["histogram"].axvline(one.median, color=colours[one.scenario])
    finish(panels["histogram"], brief(outcome, 70), "Draws")
    return figure


def _bands(axes: Axes, result: Uncertainty, colours: Mapping[str, str]) -> None:
    for name, (lowest, low, median, high, highest) in list(result.bands.items())[:MOST_IN_A_LEGEND]:
        axes.fill_between(result.time, lowest, highest, color=colours[name], alpha=0.12, linewidth=0)
        axes.fill_between(result.time, low, high, color=colours[name], alpha=0.22, linewidth=0)
        axes.plot(result.time, median, "--" if name == result.base else "-", color=colours[name], label=brief(name))
    axes.set_xlim(0, result.time[-1])
    what = DEFAULT_BAND.capitalize() if result.band == DEFAULT_BAND else result.band
    finish(axes, time_label(result.model), amount_label(result.model, what))
    if len(result.bands) > 1:
        axes.legend()


def _acceptability(
    plane: Axes, curves: Axes, result: Uncertainty, judged: Acceptability, colours: Mapping[str, str]
) -> None:
    plane.axhline(0, color=GREY, linewidth=0.8)
    for name, cost in judged.net_cost.items():
        gain = judged.gain[name][:MOST_POINTS]
        plane.scatter(gain, cost[:MOST_POINTS], 7, color=colours[name], alpha=0.35, linewidths=0, rasterized=True)
    finish(
        plane, "QALYs gained" if judged.effect == "qaly" else "Cases averted", in_currency(result.model, "Net cost"), 4
    )
    for name, curve in judged.curves.items():
        curves.plot(judged.worths, curve, "--" if name == result.base else "-", color=colours[name])
    if result.worth:
        curves.axvline(result.worth, color=GREY, linewidth=0.8)
    curves.set(xlim=(0, judged.worths[-1]), ylim=(-0.02, 1.02))
    finish(curves, _worth_label(result, judged), "Chance of being best", 4)


UNCERTAINTY = View(
    "How sure it is", json=uncertainty_json, blocks=uncertainty_blocks, figure=uncertainty_figure, caption=_caption
)
