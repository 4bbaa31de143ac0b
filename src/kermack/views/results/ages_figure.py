"""Figures over continuous age."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from kermack.model import Model
from kermack.views.render.colours import colours
from kermack.views.render.style import evenly_spaced, new_figure, plain_numbers, styled, time_label
from kermack.views.render.words import plural
from kermack.views.roles import described

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kermack.analysis.results.ages import AgeProfile
    from kermack.simulation.by_age import AgeTrajectory

MOST_PANELS = 6
_MOST_TIMES = 800


def _age_label(model: Model, age: str) -> str:
    return f"Age {age} ({plural(model.time_unit)})" if model.time_unit else f"Age {age}"


def _density_label(model: Model) -> str:
    return f"{(model.unit or 'size').capitalize()} per {model.time_unit or 'unit'} of age"


@styled
def surface_figure(course: "AgeTrajectory", show: Sequence[str] = (), title: str = "") -> "Figure":
    """A heat map of each compartment over age and time. A cohort runs along a diagonal."""
    model, names = course.model, ([name for name in show if name in course.densities] or list(course.densities))
    names = names[:MOST_PANELS]
    figure = new_figure(8, 1.2 + 2.1 * len(names), title)
    panels = figure.subplots(len(names), squeeze=False, sharex=True)[:, 0]
    rows = evenly_spaced(len(course.time), _MOST_TIMES)
    for axes, name in zip(panels, names, strict=True):
        mesh = axes.pcolormesh(course.time[rows], course.ages, course[name][rows].T, vmin=0, rasterized=True)
        axes.set(title=described(model, name), ylabel=_age_label(model, course.age), xlim=course.time[[0, -1]])
        axes.grid(False)
        plain_numbers(figure.colorbar(mesh, ax=axes, pad=0.02, aspect=12).ax.yaxis)
    panels[-1].set_xlabel(time_label(model))
    figure.supxlabel(f"Colour: {_density_label(model).lower()}", fontsize=9)
    return figure


@styled
def profile_figure(model: Model, profile: "AgeProfile") -> "Figure":
    """The steady state by age, with a panel for each compartment, since the infected are often too few to see."""
    names, colour = list(profile.densities)[:MOST_PANELS], colours(model)
    curves = [(described(model, name), profile.densities[name], name) for name in names]
    curves += [(f"Force of infection on {n}", x, n) for n, x in profile.force_by_age.items() if n in names]
    columns = min(len(curves), 2)
    figure = new_figure(8, 0.8 + 2.0 * -(-len(curves) // columns))
    for i, (title, values, name) in enumerate(curves):
        axes = figure.add_subplot(-(-len(curves) // columns), columns, i + 1, title=title)
        axes.plot(profile.ages, values, color=colour.get(name))
        axes.set_ylim(0, 1.08 * np.nanmax(values) or 1)
        axes.set_ylabel(f"Per {model.time_unit or 'unit'} of {'age' if i < len(names) else 'time'}", fontsize=9)
        plain_numbers(axes.yaxis)
    figure.supxlabel(_age_label(model, profile.age), fontsize=10)
    return figure
