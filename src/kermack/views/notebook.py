"""Models and results as the HTML that a notebook shows. Each view is imported only when it is needed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from kermack.views.render.blocks import Block, Heading, Items, Paragraph, Picture, Section
from kermack.views.render.html import block_html, section_html, stylesheet
from kermack.views.render.words import title_of

Parts = Sequence[Block | Section]


def html(thing: Any) -> str | None:
    """None leaves the notebook to show the plain `repr`."""
    view = _VIEWS.get(type(thing).__name__)
    if view is None or not (parts := view(thing)):
        return None
    body = "\n".join(section_html(part) if isinstance(part, Section) else block_html(part) for part in parts)
    return f'<style>{stylesheet()}</style><div class="kermack" style="max-width: 52em">{body}</div>'


def _model(model: Any) -> Parts:
    from kermack.views.results.model_summary import model_section

    return [Heading(title_of(model)), *model_section(model).blocks]


def _path(path: Any) -> Parts:
    from kermack.views.results.trajectory_figure import course_section

    return course_section(path).blocks


def _sweep(many: Any) -> Parts:
    from kermack.views.results.sweep import measure_of
    from kermack.views.results.sweep_figure import sweep_figure

    if len(many.varied) == 1:
        many = replace(many, axes=many.varied)
    elif len(many.axes or ()) != 2:
        return []
    return [Picture(sweep_figure(many, measure_of(many.model, "")), f"{len(many):,} runs.")]


def _analysis(analysis: Any) -> Parts:
    from kermack.views.results.analysis import analysis_sections

    sections = analysis_sections(analysis)
    return [Items([told for section in sections for told in section.summary]), *sections]


def _fit(fit: Any) -> Parts:
    from kermack.views.results.fit import fit_section

    return fit_section(fit).blocks


def _ensemble(many: Any) -> Parts:
    from kermack.analysis.epidemic.ensemble_summary import summarise_ensemble
    from kermack.views.results.ensemble import ensemble_section

    return ensemble_section(summarise_ensemble(many)).blocks


def _ensembles(result: Any) -> Parts:
    from kermack.views.results.policy.stochastic_comparison import ensembles_blocks, ensembles_figure

    return [*ensembles_blocks(result), Picture(ensembles_figure(result, titled=False), "")]


def _policy(result: Any) -> Parts:
    from kermack.views.results.policy.report import policy_section

    return policy_section(result).blocks


def _diagram(diagram: Any) -> Parts:
    from kermack.views.results.bifurcation.figures import diagram_figure
    from kermack.views.results.bifurcation.words import sentences

    return [Paragraph(" ".join(sentences(diagram))), Picture(diagram_figure(diagram), "")]


def _regimes(regimes: Any) -> Parts:
    from kermack.views.results.bifurcation.figures import map_figure

    return [Picture(map_figure(regimes), "")]


_VIEWS: dict[str, Callable[[Any], Parts]] = {
    "Model": _model,
    "Trajectory": _path,
    "Sweep": _sweep,
    "Analysis": _analysis,
    "Fit": _fit,
    "Ensemble": _ensemble,
    "EnsembleComparison": _ensembles,
    "BifurcationDiagram": _diagram,
    "RegimeMap": _regimes,
    **dict.fromkeys(("Comparison", "Decision", "Search", "Sensitivity", "Uncertainty"), _policy),
}
