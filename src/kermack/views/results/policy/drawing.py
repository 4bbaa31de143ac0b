"""What the policy figures share."""

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING

from kermack.views.render.colours import GREY, PALETTE
from kermack.views.render.style import plain_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS = 1_500
MOST_IN_A_LEGEND = 10


def option_colours(base: str | None, scenarios: Iterable[str]) -> dict[str, str]:
    """The base is grey."""
    return ({base: GREY} if base else {}) | dict(zip(scenarios, cycle(PALETTE[:-1])))


def brief(text: str, most: int = 28) -> str:
    """Matplotlib leaves a label that opens with `_` out of a legend."""
    return (text if len(text) <= most else f"{text[: most - 1]}…").replace("_", " _", text.startswith("_"))


def finish(axes: "Axes", x: str, y: str = "", ticks: int = 8) -> None:
    """Labels, and few plain numbers on each axis that has one. A narrow panel needs fewer `ticks` across."""
    axes.set(xlabel=x, ylabel=y)
    for axis, label in ((axes.xaxis, x), (axes.yaxis, y)):
        if label:
            axes.locator_params(axis="x" if axis is axes.xaxis else "y", nbins=ticks if axis is axes.xaxis else 6)
            plain_numbers(axis)
