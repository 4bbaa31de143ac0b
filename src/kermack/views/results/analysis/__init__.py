"""An analysis as sections of a report, in the terminal, and as JSON."""

from collections.abc import Sequence

from kermack.analysis.results.analysis import Analysis
from kermack.analysis.results.bifurcation import LongRun
from kermack.simulation.by_age import AgeTrajectory
from kermack.views.render.blocks import BLANK, Heading, Items, Paragraph, Section, TerminalBlock
from kermack.views.render.words import title_of
from kermack.views.results.ages import ages_section, ages_sentences
from kermack.views.results.analysis import long_run
from kermack.views.results.analysis.checks import checks_section
from kermack.views.results.analysis.data import analysis_json
from kermack.views.results.analysis.equilibria import equilibria_section, settles_at_equilibrium
from kermack.views.results.analysis.figure import analysis_figure
from kermack.views.results.analysis.global_stability import check_lines, check_section, proof_section
from kermack.views.results.analysis.notation import Notation, blocks_of
from kermack.views.results.analysis.posedness import posedness_section
from kermack.views.results.analysis.solutions import epidemic_section, logistic_section
from kermack.views.results.analysis.threshold import threshold_section
from kermack.views.view import View


def analysis_sections(analysis: Analysis, courses: Sequence[AgeTrajectory] = ()) -> list[Section]:
    """The sections of a report on an analysis. `courses` are runs over each continuous age, to be drawn."""
    model, judged = analysis.model, [each for each in analysis.equilibria if each.globally]
    others = [
        proof_section(judged, [each.globally for each in judged if each.globally]) if judged else None,
        check_section(analysis.lyapunov) if analysis.lyapunov else None,
        long_run.section(model, run) if (run := _informative_run(analysis)) else None,
        ages_section(analysis.ages, list(courses)) if analysis.ages else None,
    ]
    return _sections(analysis, Notation(is_tex=True, is_full=True), others)


def analysis_blocks(analysis: Analysis, full: bool = False) -> list[TerminalBlock]:
    """The terminal's blocks: the answers in words, and then the detail. `full` adds the derivations and proofs."""
    model, check = analysis.model, analysis.lyapunov
    others = [
        Section("Your Lyapunov function", blocks_of(check_lines(check))) if check else None,
        Section("The long run", [], long_run.sentences(model, run)) if (run := _informative_run(analysis)) else None,
        Section("Age", blocks_of(ages_sentences(analysis.ages))) if analysis.ages else None,
    ]
    sections = _sections(analysis, Notation(is_tex=False, is_full=full), others)
    blocks: list[TerminalBlock] = [Paragraph(title_of(model), style="bold"), BLANK]
    blocks += [Paragraph(answer) for section in sections for answer in section.summary]
    for section in sections:
        blocks += [Heading(section.title.upper()), *section.blocks] if section.blocks else []
    hint = Paragraph("Add --full for the matrices, the reduced system and the proofs.", style="dim")
    return blocks if full else [*blocks, BLANK, hint]


def _sections(analysis: Analysis, notation: Notation, others: Sequence[Section | None]) -> list[Section]:
    """All the sections in order. `others` are those that a terminal and a report word differently."""
    model = analysis.model
    sections = [
        threshold_section(analysis, notation),
        analysis.epidemic and epidemic_section(analysis, analysis.epidemic, notation),
        equilibria_section(analysis, notation),
        *others,
        analysis.logistic and logistic_section(model, analysis.logistic, notation),
        analysis.well_posed and posedness_section(model, analysis.well_posed, notation),
        checks_section(analysis),
    ]
    return [section for section in sections if section]


def _informative_run(analysis: Analysis) -> LongRun | None:
    """The long run, unless the equilibria already say all that it does."""
    run = analysis.long_run
    adds_nothing = run and settles_at_equilibrium(analysis) and not (run.others or run.is_fading or run.invaders)
    return None if adds_nothing else run


def _notebook(analysis: Analysis) -> list[Items | Section]:
    sections = analysis_sections(analysis)
    return [Items([answer for section in sections for answer in section.summary]), *sections]


VIEW = View(
    "The analysis", analysis_json, analysis_blocks, analysis_figure, report=analysis_sections, notebook=_notebook
)
