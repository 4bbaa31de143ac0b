"""What the policy figures share."""

from collections.abc import Iterable
from itertools import cycle

from kermack.views.render.colours import GREY, PALETTE
from kermack.views.render.style import Axes, plain_numbers

MOST_POINTS = 1_500
MOST_IN_A_LEGEND = 10


def option_colours(base: str | None, scenarios: Iterable[str]) -> dict[str, str]:
    """A colour for each option, with grey for the base."""
    return ({base: GREY} if base else {}) | dict(zip(scenarios, cycle(PALETTE[:-1])))


def finish(axes: Axes, x: str, y: str = "", ticks: int = 8) -> None:
    """Label the axes, and give few plain numbers to each that has a label. A narrow panel needs fewer `ticks`."""
    axes.set(xlabel=x, ylabel=y)
    for axis, label in ((axes.xaxis, x), (axes.yaxis, y)):
        if label:
            axes.locator_params(axis="x" if axis is axes.xaxis else "y", nbins=ticks if axis is axes.xaxis else 6)
            plain_numbers(axis)
