"""`kermack run`."""

from typing import Annotated

import typer

from kermack.cli import stochastic_run
from kermack.cli.delivery import Delivery
from kermack.cli.flags import Every, Many, Plot, SolverFlags, Text, Until, flag, split_list
from kermack.cli.options import CommonFlags, ModelName
from kermack.errors import InputError


def command(
    model: ModelName,
    until: Until = None,
    every: Every = None,
    show: Annotated[Many, flag("--show", "A,B", "What to draw: compartments, flows, definitions.")] = None,
    log: Annotated[bool, typer.Option("--log", help="Draw on a logarithmic scale.")] = False,
    out: Annotated[Text, flag("--out", "F.csv", "Write every row.")] = None,
    plot: Plot = None,
    surface: Annotated[Text, flag("--surface", "F.png", "With a continuous age: draw over age and time.")] = None,
    *,
    solver: SolverFlags,
    stochastic: stochastic_run.Stochastic = False,
    ensemble: stochastic_run.EnsembleFlags,
    common: CommonFlags,
) -> None:
    """Simulate a model: its R0, peak and totals, and a chart.

    Try: kermack run spanish-flu --plot flu.png
    """
    from kermack.simulation import simulate
    from kermack.views.labelling import known_names

    delivery, subject = Delivery(common.json, out=out, plot=plot, surface=surface), common.open(model)
    shown = known_names(subject, split_list(show))
    if stochastic_run.is_asked(stochastic, **ensemble._asdict()):
        for name, value in {**solver._asdict(), "surface": surface}.items():
            if value is not None and name != "method":
                raise InputError(f"--{name} is for differential equations, not for runs by chance")
        many = stochastic_run.run_ensemble(subject, until, every, solver.method, ensemble)
        delivery.give(many, show=shown, log=log, major=ensemble.major, summary=ensemble.summary)
    else:
        if surface and not subject.ages:
            raise InputError(f"{subject.name} has no continuous age", cure="Leave out --surface, and use --plot.")
        delivery.give(simulate(subject, until, every, **solver._asdict()), show=shown, log=log, solver=solver._asdict())
