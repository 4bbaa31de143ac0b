"""`kermack show`."""

from typing import Annotated

import typer

from kermack.cli.delivery import Delivery
from kermack.cli.flags import Text, flag
from kermack.cli.options import CommonFlags, ModelName
from kermack.errors import InputError


def command(
    model: ModelName,
    text: Annotated[bool, typer.Option("--text", help="Print only the model's text.")] = False,
    latex: Annotated[bool, typer.Option("--latex", help="Print only its equations, as LaTeX.")] = False,
    out: Annotated[Text, flag("--out", "F.epi", "Save the model's text, to start one of your own.")] = None,
    plot: Annotated[Text, flag("--plot", "F.png", "Save the flow diagram: PNG, SVG or PDF.")] = None,
    *,
    common: CommonFlags,
) -> None:
    """Show a model's flow diagram, equations and values.

    Try: kermack show spanish-flu
    """
    from kermack.formats.writing import model_text
    from kermack.views.results.model_summary import equations_latex

    if text + latex + common.json > 1:
        raise InputError("--text, --latex and --json each print one thing and nothing else", cure="Choose one.")
    delivery, subject = Delivery(common.json, save=out, plot=plot), common.open(model)
    if text or latex:
        delivery.give(subject, text=model_text(subject).expandtabs(4).rstrip() if text else equations_latex(subject))
    else:
        delivery.give(subject)
