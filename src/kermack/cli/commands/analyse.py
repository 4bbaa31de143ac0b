"""`kermack analyse`."""

from typing import Annotated

import typer

from kermack.cli.delivery import Delivery
from kermack.cli.flags import Many, Text, flag, split_list
from kermack.cli.options import CommonFlags, ModelName


def command(
    model: ModelName,
    critical: Annotated[
        Many,
        flag("--critical", "NAME", "Find the value of a parameter at which R0 is 1. Repeatable."),
    ] = None,
    attack_rate: Annotated[
        float | None, flag("--attack-rate", "SHARE", "Find the R0 that infects this share of the susceptible.")
    ] = None,
    lyapunov: Annotated[
        Text, flag("--lyapunov", "EXPR", "Check your own Lyapunov function; S_star is the steady S.")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Print the workings: matrices, polynomials, proofs.")] = False,
    numeric: Annotated[bool, typer.Option("--numeric", help="Numbers only: no formulas and no proofs.")] = False,
    *,
    common: CommonFlags,
) -> None:
    """Derive a model's R0, equilibria, stability and final size.

    Try: kermack analyse vsirs --critical u
    """
    from kermack.analysis.analyse import analyse

    subject = common.open(model)
    analysis = analyse(
        subject, critical=split_list(critical), attack_rate=attack_rate, lyapunov=lyapunov, algebra=not numeric
    )
    Delivery(common.json).give(analysis, full=full)
