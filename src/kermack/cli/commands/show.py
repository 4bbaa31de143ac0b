"""`kermack show`."""

from typing import Annotated

import typer

from kermack.cli import flags
from kermack.cli.options import Json, ModelName, Presets, Settings, open_model
from kermack.errors import InputError


def command(
    model: ModelName,
    text: Annotated[bool, typer.Option("--text", help="Print only the model's text.")] = False,
    latex: Annotated[bool, typer.Option("--latex", help="Print only its equations, as LaTeX.")] = False,
    out: Annotated[str | None, flags.flag("--out", "F.epi", "Save the model's text, to start one of your own.")] = None,
    plot: Annotated[str | None, flags.flag("--plot", "F.png", "Save the flow diagram: PNG, SVG or PDF.")] = None,
    preset: Presets = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Show a model's flow diagram, equations and values.

    Try: kermack show spanish-flu
    """
    from kermack.formats.writing import model_text, save_model
    from kermack.views import diagram
    from kermack.views.render import style
    from kermack.views.render.destinations import check_destination
    from kermack.views.render.output import print_json
    from kermack.views.render.words import printable
    from kermack.views.results import model_summary

    if text + latex + json > 1:
        raise InputError("--text, --latex and --json each print one thing and nothing else", cure="Choose one.")
    style.check_figure_path(plot)
    check_destination(out, (".epi",), "a model")
    subject = open_model(model, preset, settings)
    if plot:
        style.save(diagram.diagram_figure(subject), plot)
    if out:
        save_model(subject, out)
    if json:
        print_json(model_summary.statement_json(subject))
    elif text or latex:
        print(printable(model_text(subject).expandtabs(4).rstrip() if text else model_summary.equations_latex(subject)))
    else:
        model_summary.print_statement(subject)
        flags.tell_saved(out, plot)
