"""Which sections a report has, and in what order. A part that fails says why, and spoils no other."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from kermack.analysis.analyse import analyse
from kermack.analysis.epidemic.phase_portrait import portrait, spatial_axes, usual_axes
from kermack.analysis.results.analysis import Analysis
from kermack.analysis.results.equilibria import Equilibrium
from kermack.errors import ComputationError, KermackError, KermackWarning, warn
from kermack.model import Model
from kermack.simulation import simulate
from kermack.simulation.by_age import by_age
from kermack.simulation.settings import horizon, positive
from kermack.views.registry import present
from kermack.views.render.blocks import Paragraph, Section
from kermack.views.results import model_summary
from kermack.views.results.analysis import analysis_sections
from kermack.views.results.phase import phase_section


def report_sections(
    model: Model,
    until: float | None = None,
    extra: Sequence[Section] = (),
    analysed: Callable[[], Analysis] | None = None,
) -> list[Section]:
    """The sections of a model's report, with all their summaries gathered in the first.

    The `extra` sections, of a fit or a comparison, follow the model. `analysed` awaits an analysis under way.
    """
    until, path = positive("until", horizon(model, until)), None
    try:
        path = simulate(model, until)
        (course,) = present(path, solver={}).sections()
    except KermackError as failure:
        course = _failed("The course", failure)
    opening = model_summary.model_section(model)
    equilibria: Sequence[Equilibrium] | None = None
    try:
        analysis = analysed() if analysed else analyse(model)
        equilibria = analysis.equilibria
        if analysis.epidemic and path:  # its own answer gives the peak and the total
            course = replace(course, summary=())
        mathematics = analysis_sections(analysis, [by_age(path, grid.name) for grid in model.ages] if path else [])
    except KermackError as failure:
        mathematics = [_failed("The analysis", failure)]
    phase = _phase(model, equilibria) if path else []

    # The answers open with R0, though its section comes after the course.
    answers = [text for part in (*extra, *mathematics[:1], course, *mathematics[1:]) for text in part.summary]
    cautions = [Paragraph(text, caution=True) for text in model.warnings]
    rest = [replace(part, summary=()) for part in (*extra, course, *mathematics, *phase)]
    return [
        replace(opening, blocks=[*opening.blocks, *cautions], summary=answers),
        *rest,
        model_summary.text_section(model),
    ]


def policy_sections(model: Model, until: float | None = None, **asked: Any) -> list[Section]:
    """The sections on costs and benefits. `asked` are a `base`, `scenarios` and `worth`.

    Without them, a model that spends is set against doing nothing, and any other has no such sections.
    """
    if not (model.economics.accounts or asked.get("base") or asked.get("scenarios")):
        return []
    from kermack.policy.appraisal import appraise

    try:
        found = appraise(model, until=until, **asked)
        results = (found.comparison, found.break_even, found.tornado) if found else ()
        return [section for result in results if result is not None for section in present(result).sections()]
    except ComputationError as failure:
        return [_failed("The comparison", failure)]


def _phase(model: Model, equilibria: Sequence[Equilibrium] | None) -> list[Section]:
    """The phase portrait's section: in three dimensions too where two are not enough, and three are."""
    if len(model.overview) < 2:
        return []
    try:
        with warnings.catch_warnings(action="ignore", category=KermackWarning):  # the run has already given them
            portraits = [portrait(model, usual_axes(model), equilibria=equilibria)]
            if portraits[0].rates is None and portraits[0].dimension == 3 <= len(model.overview):
                portraits.append(portrait(model, [spatial_axes(model)], starts=6, equilibria=equilibria))
    except KermackError as failure:
        return [Section("Phase portrait", [Paragraph(f"There is none, because {failure.cause}.")])]
    return [phase_section(*portraits)]


def _failed(title: str, failure: KermackError) -> Section:
    """A section that says why it is left out, which is also given as a warning."""
    where = f" ({failure.place})" if failure.place else ""
    message = f"{title} is left out: {failure.cause}{where}. {failure.cure}".strip()
    warn([message])
    return Section(title, [Paragraph(message, caution=True)], [message])
