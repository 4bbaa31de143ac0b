"""The probability of a major outbreak in words, as JSON and as a figure."""

from typing import Any

from kermack.analysis.epidemic.outbreak_probability import Outbreak
from kermack.views.render.blocks import Paragraph
from kermack.views.render.colours import GREY, INK, RED
from kermack.views.render.output import attributes, percent
from kermack.views.render.style import Figure, new_figure, styled
from kermack.views.view import View

_MOST_BARS = 12


def outbreak_json(outbreak: Outbreak) -> dict[str, Any]:
    keys = ("chance", "low", "high", "threshold", "undecided", "branching", "by_compartment", "reason", "notes")
    return attributes(outbreak, *keys)


def major_outbreak(outbreak: Outbreak) -> str:
    """The phrase `a major outbreak`, with what counts as one."""
    return f"a major outbreak ({outbreak.threshold:,} or more new infections)"


def outbreak_sentence(outbreak: Outbreak) -> str:
    interval = f"{percent(outbreak.low)} to {percent(outbreak.high)}"
    return f"{percent(outbreak.chance)} of the runs are {major_outbreak(outbreak)}; its chance lies from {interval}."


@styled
def outbreak_figure(outbreak: Outbreak) -> Figure:
    """The share of major outbreaks with its 95% interval, above the probabilities from the branching process."""
    theory = {} if outbreak.branching is None else {"branching process": outbreak.branching}
    theory |= {f"from one case in {name}": x for name, x in list(outbreak.by_compartment.items())[:_MOST_BARS]}
    chances = {f"{len(outbreak.is_major):,} runs, with 95% interval": outbreak.chance, **theory}
    figure = new_figure(8, 1.2 + 0.45 * len(chances))
    axes, labels = figure.subplots(), [f"{name}: {percent(chance)}" for name, chance in chances.items()]
    axes.barh(labels, [100 * x for x in chances.values()], 0.6, color=[RED, *[GREY] * len(theory)], alpha=0.7)
    axes.plot([100 * outbreak.low, 100 * outbreak.high], [0, 0], "|-", color=INK, linewidth=1.3, clip_on=False)
    axes.set(xlabel=f"Chance of {major_outbreak(outbreak)}, %", xlim=(0, 100), ylim=(len(chances) - 0.4, -0.6))
    axes.tick_params(axis="y", labelcolor=INK)
    axes.grid(False, axis="y")
    return figure


VIEW = View("Major outbreaks", outbreak_json, lambda one: [Paragraph(outbreak_sentence(one))], outbreak_figure)
