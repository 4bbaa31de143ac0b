"""An analysis as sections of a report, in the terminal, and as JSON."""

from collections.abc import Sequence

from kermack.analysis.results import Analysis
from kermack.simulation.by_age import AgeCourse
from kermack.views.ages import ages_section, ages_sentences
from kermack.views.analysis.equilibria import equilibria_section
from kermack.views.analysis.pen import Pen
from kermack.views.analysis.posedness import posedness_section
from kermack.views.analysis.solutions import epidemic_section, logistic_section
from kermack.views.analysis.terminal import print_sections
from kermack.views.analysis.threshold import threshold_section
from kermack.views.sections import Paragraph, Section
from kermack.views.terminal import say
from kermack.views.words import title_of


def analysis_sections(analysis: Analysis, courses: Sequence[AgeCourse] = ()) -> list[Section]:
    """`courses` are those of a run over each continuous age, to be drawn."""
    sections = _sections(analysis, Pen(is_tex=True, is_full=True))
    return [*sections, ages_section(analysis.ages, list(courses))] if analysis.ages else sections


def print_analysis(analysis: Analysis, full: bool = False) -> None:
    """The answers in words, and then the detail; with `full`, the workings too."""
    say(title_of(analysis.model), "bold")
    sections = _sections(analysis, Pen(is_tex=False, is_full=full))
    if analysis.ages:
        sections.append(Section("Age", [Paragraph(told) for told in ages_sentences(analysis.ages)]))
    print_sections(sections)
    if not full:
        say()
        say("Add --full for the matrices, the reduced system and the proofs.", "dim")


def _sections(analysis: Analysis, pen: Pen) -> list[Section]:
    model = analysis.model
    sections = [
        threshold_section(analysis, pen),
        analysis.epidemic and epidemic_section(analysis, analysis.epidemic, pen),
        equilibria_section(analysis, pen),
        analysis.logistic and logistic_section(model, analysis.logistic, pen),
        analysis.well_posed and posedness_section(model, analysis.well_posed, pen),
    ]
    return [section for section in sections if section]
