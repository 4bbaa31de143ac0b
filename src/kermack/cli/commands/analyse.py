"""`kermack analyse`."""

from typing import Annotated

import typer

from kermack.cli import flags
from kermack.cli.options import Json, ModelName, Presets, Settings, open_model


def command(
    model: ModelName,
    critical: Annotated[
        list[str] | None,
        flags.flag("--critical", "NAME", "Find the value of a parameter at which R0 is 1. Repeatable."),
    ] = None,
    attack_rate: Annotated[
        float | None, flags.flag("--attack-rate", "SHARE", "Find the R0 that infects this share of the susceptible.")
    ] = None,
    lyapunov: Annotated[
        str | None, flags.flag("--lyapunov", "EXPR", "Check your own Lyapunov function; S_star is the steady S.")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Print the workings: matrices, polynomials, proofs.")] = False,
    numeric: Annotated[bool, typer.Option("--numeric", help="Numbers only: no formulas and no proofs.")] = False,
    preset: Presets = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Derive a model's R0, equilibria, stability and final size.

    Try: kermack analyse vsirs --critical u
    """
    from kermack.analysis.analyse import analyse
    from kermack.views.render.output import print_json
    from kermack.views.results.analysis import print_analysis
    from kermack.views.results.analysis.data import analysis_json

    subject = open_model(model, preset, settings)
    analysis = analyse(
        subject, critical=flags.split_list(critical), attack_rate=attack_rate, lyapunov=lyapunov, algebra=not numeric
    )
    if json:
        print_json(analysis_json(analysis))
    else:
        print_analysis(analysis, full)
