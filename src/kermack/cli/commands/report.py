"""`kermack report`."""

from typing import Annotated

import typer

from kermack.cli import flags
from kermack.cli.options import Json, ModelName, Presets, Settings, open_model


def command(
    model: ModelName,
    out: Annotated[
        str | None, flags.flag("--out", "F.html", "A page, or LaTeX in F.tex. MODEL.html unless given.", "-o")
    ] = None,
    until: flags.Until = None,
    preset: Presets = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Set all that is known of a model on one page.

    Try: kermack report spanish-flu -o flu.html
    """
    from kermack.views import report

    report.check_report_path(out)
    subject = open_model(model, preset, settings)
    report.save_report(out or f"{subject.name}.html", subject, report.report_sections(subject, until))
