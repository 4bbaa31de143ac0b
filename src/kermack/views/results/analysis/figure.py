"""An analysis as a figure: R over time, the elasticities of R0, and the eigenvalues of the equilibria."""

from collections.abc import Callable
from functools import partial
from itertools import cycle

from kermack.analysis.results.analysis import Analysis, ROverTime
from kermack.errors import InputError
from kermack.model import Model
from kermack.views.render.colours import BLUE, GREY, INK, ORANGE, PALETTE
from kermack.views.render.output import readable
from kermack.views.render.style import Axes, Figure, new_figure, plain_numbers, styled, time_label
from kermack.views.render.words import per_time
from kermack.views.results.phase_figure import kind_of

_MOST_BARS = 12


@styled
def analysis_figure(analysis: Analysis, title: str = "") -> Figure:
    """Panels of R over time, the elasticities of R0 and the eigenvalues, as far as the analysis has them."""
    panels: dict[str, Callable[[Axes], None]] = {}
    if course := analysis.r_over_time:
        panels["Reproduction number over time"] = partial(_r_over_time, model=analysis.model, course=course)
    if any(analysis.r0.elasticities.values()):
        panels[f"What moves R0 = {readable(analysis.r0.value or 0)}"] = partial(_elasticities, analysis=analysis)
    if any(len(one.eigenvalues) for one in analysis.equilibria):
        panels["Eigenvalues"] = partial(_eigenvalues, analysis=analysis)
    if not panels:
        cause = f"the analysis of {analysis.model.name} has no R over time, elasticities or eigenvalues to draw"
        raise InputError(cause, cure="Draw a run instead: `kermack.simulate(model).plot()`.")
    figure = new_figure(max(7, 4.2 * len(panels)), 4.4, title)
    for axes, (name, draw) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        draw(axes)
        axes.set_title(name)
    return figure


@styled
def r_over_time_figure(model: Model, course: ROverTime) -> Figure:
    """The effective reproduction number over time, for a report."""
    figure = new_figure(8, 2.8)
    _r_over_time(figure.subplots(), model, course)
    return figure


def _r_over_time(axes: Axes, model: Model, course: ROverTime) -> None:
    axes.axhline(1, color=GREY, linewidth=1, linestyle="--")
    axes.plot(course.time, course.value, color=INK)
    axes.set(xlabel=time_label(model), ylabel="R (cases per case)", xlim=(0, course.time[-1]), ylim=(0, None))
    plain_numbers(axes.yaxis)


def _elasticities(axes: Axes, analysis: Analysis) -> None:
    moving = [(name, x) for name, x in analysis.r0.elasticities.items() if x]
    names, values = zip(*sorted(moving, key=lambda item: -abs(item[1]))[:_MOST_BARS], strict=True)
    axes.barh(names, values, 0.6, color=[ORANGE if x > 0 else BLUE for x in values])
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Elasticity: % of R0 for 1% of the value", ylim=(max(len(names), 4) - 0.4, -0.6))
    axes.tick_params(axis="y", labelcolor=INK)
    axes.locator_params(axis="x", nbins=5)
    axes.grid(False, axis="y")


def _eigenvalues(axes: Axes, analysis: Analysis) -> None:
    axes.axvline(0, color=GREY, linewidth=1, linestyle="--")
    for one, colour, marker in zip(analysis.equilibria, cycle(PALETTE), cycle("ox+s")):
        axes.plot(one.eigenvalues.real, one.eigenvalues.imag, marker, color=colour, label=kind_of(one))
    axes.set(xlabel=f"Real part ({per_time(analysis.model)})", ylabel="Imaginary part")
    axes.locator_params(nbins=5)
    axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside lower right", ncols=2)
