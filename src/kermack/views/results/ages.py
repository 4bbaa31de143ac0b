"""Continuous age: the age profiles of an analysis, and the view of a run over age and time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kermack.analysis.results.ages import AgeProfile, AgeStructure
from kermack.model import Model
from kermack.simulation.by_age import AgeTrajectory
from kermack.views.labelling import described, name_list
from kermack.views.render.blocks import Block, Paragraph, Picture, Section
from kermack.views.render.colours import colours
from kermack.views.render.output import attributes, readable
from kermack.views.render.style import Figure, evenly_spaced, new_figure, plain_numbers, styled, time_label
from kermack.views.render.words import listed, plural
from kermack.views.view import View

COARSE = 0.03
"""A change on halving the cells beyond which the error itself may pass 1%."""

_MOST_PANELS = 6
_MOST_TIMES = 800


def ages_json(result: AgeStructure) -> dict[str, Any]:
    keys = ("age", "ages", "densities", "force", "force_by_age", "mean_age_at_infection")
    return {
        "kind": result.equilibrium and result.equilibrium.kind,
        "cells": {grid.name: grid.count for grid in result.model.ages},
        "profiles": [attributes(profile, *keys) for profile in result.profiles],
        "grid_error": dict(result.grid_error),
    }


def ages_sentences(result: AgeStructure) -> list[str]:
    """Sentences on the force of infection and the mean age at infection, and last on the grid error."""
    unit, sentences = result.model.time_unit, []
    is_unstable = result.equilibrium and result.equilibrium.stable is False
    state = "the steady state, which is unstable" if is_unstable else "the steady state"
    for profile in result.profiles:
        for name, force in list(profile.force.items())[:8]:
            age = f"{readable(profile.mean_age_at_infection[name])} {plural(unit)}".strip()
            rate = f"{readable(force, 5)}{f' per {unit}' if unit else ''}"
            sentences.append(f"In {state}, the force of infection on {name} is {rate}, at a mean age of {age}.")
    return [*sentences, grid_sentence(result.model, result.grid_error)]


def grid_sentence(model: Model, errors: Mapping[str, float | None] | None) -> str:
    """A sentence on what halving the number of age cells changes, with the cure if that is much."""
    cells = listed(f"`{grid.name}` is cut into {grid.count} cells" for grid in model.ages)
    known = {name: error for name, error in (errors or {}).items() if error is not None}
    if not known or len(known) < len(errors or {}):
        return f"The age {cells}. The grid error is undetermined, because half as many give no answer to compare."
    worst = max(known, key=known.__getitem__)
    words = f"The age {cells}. With half as many, the largest change is {readable(100 * known[worst], 2)}%, in {worst}"
    if known[worst] < COARSE:
        return f"{words}; the grid error is about a third of that or less."
    return f"{words}. For a closer answer, end the `ages` line with `in {min(2000, 4 * model.ages[0].count)} cells`."


def ages_section(result: AgeStructure, courses: list[AgeTrajectory]) -> Section:
    """The section on age, with figures of the steady profiles and of the `courses`."""
    *findings, grid = ages_sentences(result)
    blocks: list[Block] = [Paragraph(sentence) for sentence in (*findings, grid)]
    for profile in result.profiles:
        if any(density.any() for density in profile.densities.values()):
            blocks.append(Picture(profile_figure(result.model, profile), f"The steady state by `{profile.age}`."))
    blocks += [Picture(surface_figure(course), _caption(course)) for course in courses]
    return Section("Age", blocks, summary=findings[:2])


def _caption(course: AgeTrajectory) -> str:
    return f"The course over `{course.age}` and time."


def _age_label(model: Model, age: str) -> str:
    return f"Age {age} ({plural(model.time_unit)})" if model.time_unit else f"Age {age}"


@styled
def surface_figure(course: AgeTrajectory, show: Sequence[str] = (), title: str = "") -> Figure:
    """A heat map of each compartment over age and time. A cohort runs along a diagonal."""
    model, names = course.model, ([name for name in show if name in course.densities] or list(course.densities))
    names = names[:_MOST_PANELS]
    figure = new_figure(8, 1.2 + 2.1 * len(names), title)
    panels = figure.subplots(len(names), squeeze=False, sharex=True)[:, 0]
    rows = evenly_spaced(len(course.time), _MOST_TIMES)
    for axes, name in zip(panels, names, strict=True):
        mesh = axes.pcolormesh(course.time[rows], course.ages, course[name][rows].T, vmin=0, rasterized=True)
        axes.set(title=described(model, name), ylabel=_age_label(model, course.age), xlim=course.time[[0, -1]])
        axes.grid(False)
        plain_numbers(figure.colorbar(mesh, ax=axes, pad=0.02, aspect=12).ax.yaxis)
    panels[-1].set_xlabel(time_label(model))
    density = f"{model.unit or 'size'} per {model.time_unit or 'unit'} of age"
    figure.supxlabel(f"Colour: {density.lower()}", fontsize=9)
    return figure


@styled
def profile_figure(model: Model, profile: AgeProfile) -> Figure:
    """The steady state by age, with a panel for each compartment, since the infected are often too few to see."""
    names, colour = list(profile.densities)[:_MOST_PANELS], colours(model)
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


def _surface(course: AgeTrajectory, title: str = "", *, show: Sequence[str] = ()) -> Figure:
    densities = {name: course[name] for name in name_list(show)}  # which refuses a name that has no age
    return surface_figure(course, list(densities), title)


def _trajectory_json(course: AgeTrajectory) -> dict[str, Any]:
    parts = attributes(course, "age", "time", "ages", "densities")
    return {"model": course.model.name, "time_unit": course.model.time_unit or None, **parts}


VIEW = View(title="Age", json=_trajectory_json, blocks=lambda _: [], figure=_surface, caption=_caption)
