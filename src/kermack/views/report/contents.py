"""Which sections a report has, and in what order."""

from collections.abc import Sequence
from dataclasses import replace

from kermack.errors import ComputationError
from kermack.model import Model
from kermack.simulation import simulate
from kermack.views import statement
from kermack.views.course_figure import course_section
from kermack.views.sections import Paragraph, Section


def report_sections(model: Model, until: float | None = None, extra: Sequence[Section] = ()) -> list[Section]:
    """The `extra` sections, of a fit or a comparison, come straight after the model."""
    return [
        statement.model_section(model),
        *extra,
        course_section(simulate(model, until)),
        statement.text_section(model),
    ]
