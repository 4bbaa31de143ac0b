"""Continuous age: the age profiles of an analysis, and the view of a run over age and time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from kermack.model import Model
from kermack.views.render.blocks import Block, Paragraph, Picture, Section
from kermack.views.render.output import readable
from kermack.views.render.words import listed, plural
from kermack.views.results.ages_figure import profile_figure, surface_figure
from kermack.views.roles import name_list
from kermack.views.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kermack.analysis.results.ages import AgeStructure
    from kermack.simulation.by_age import AgeTrajectory

COARSE = 0.03
"""A change on halving the cells beyond which the error itself may pass 1%."""


def ages_json(result: "AgeStructure") -> dict[str, Any]:
    keys = ("age", "ages", "densities", "force", "force_by_age", "mean_age_at_infection")
    return {
        "kind": result.equilibrium and result.equilibrium.kind,
        "cells": {grid.name: grid.count for grid in result.model.ages},
        "profiles": [{key: getattr(profile, key) for key in keys} for profile in result.profiles],
        "grid_error": dict(result.grid_error),
    }


def ages_sentences(result: "AgeStructure") -> list[str]:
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


def ages_section(result: "AgeStructure", courses: "list[AgeTrajectory]") -> Section:
    *findings, grid = ages_sentences(result)
    blocks: list[Block] = [Paragraph(sentence) for sentence in (*findings, grid)]
    for profile in result.profiles:
        if any(density.any() for density in profile.densities.values()):
            blocks.append(Picture(profile_figure(result.model, profile), f"The steady state by `{profile.age}`."))
    blocks += [Picture(surface_figure(course), _caption(course)) for course in courses]
    return Section("Age", blocks, summary=findings[:2])


def _caption(course: "AgeTrajectory") -> str:
    return f"The course over `{course.age}` and time."


def _surface(course: "AgeTrajectory", title: str = "", *, show: Sequence[str] = ()) -> "Figure":
    densities = {name: course[name] for name in name_list(show)}  # which refuses a name that has no age
    return surface_figure(course, list(densities), title)


def _course_json(course: "AgeTrajectory") -> dict[str, Any]:
    parts = {key: getattr(course, key) for key in ("age", "time", "ages", "densities")}
    return {"model": course.model.name, "time_unit": course.model.time_unit or None, **parts}


VIEW = View(title="Age", json=_course_json, blocks=lambda _: [], figure=_surface, caption=_caption)
