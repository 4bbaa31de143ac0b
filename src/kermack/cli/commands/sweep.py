"""`kermack sweep`."""

from typing import Annotated

import typer

from kermack.cli.delivery import Delivery
from kermack.cli.flags import Every, Plot, Scheduler, SolverFlags, Text, Threads, Until, flag
from kermack.cli.options import CommonFlags, ModelName
from kermack.cli.policy_options import by_name
from kermack.errors import InputError

_FORM = "NAME=LO:HI:COUNT, with :log for equal ratios, or NAME=A,B,C"


def command(
    model: ModelName,
    vary: Annotated[
        list[str],
        flag("--vary", "NAME=LO:HI:COUNT", "Add :log for equal ratios; or A,B,C, or 20%. Repeat for a grid."),
    ],
    outcome: Annotated[
        Text,
        flag("--outcome", "OUTCOME", "What to draw, such as peak(E+I), peak_time(I), final(R), cases or R0."),
    ] = None,
    summary: Annotated[
        bool, typer.Option("--summary", help="Keep only peaks, ends and totals, not the courses.")
    ] = False,
    until: Until = None,
    every: Every = None,
    out: Annotated[Text, flag("--out", "F.csv", "Write every row; with --summary, a row for each run.")] = None,
    plot: Plot = None,
    *,
    solver: SolverFlags,
    threads: Threads = None,
    scheduler: Scheduler = None,
    common: CommonFlags,
) -> None:
    """Run a model for many values at once.

    Try: kermack sweep sir --vary beta=0.3:1:50 --plot sweep.png
    """
    from kermack.simulation.outcomes import read_sweep_outcome
    from kermack.simulation.sweeps import sweep
    from kermack.simulation.vary import read_grid
    from kermack.views.render.progress import progress_bar
    from kermack.views.results.sweep import course_of

    delivery, written = Delivery(common.json, out=out, plot=plot), by_name(vary, _FORM)
    if plot and len(written) > 2:
        cause = f"a figure shows one or two things varied, not {len(written)}"
        raise InputError(cause, cure="Save the runs with --out.")
    subject = common.open(model)
    axes = {name: read_grid(subject, name, text) for name, text in written.items()}
    drawn = course_of(subject, read_sweep_outcome(outcome or "", subject))
    keeps_courses = not summary and bool(out or common.json or (plot and len(axes) == 1))
    is_for_figure = keeps_courses and not (out or common.json or every or solver.step)  # only the figure needs rows
    if is_for_figure and drawn not in subject.flow_names and all(len(x) <= 2000 for x in axes.values()):
        every = (until or subject.until) / 500
    how = {"threads": threads, "scheduler": scheduler, **solver._asdict()}
    with progress_bar("Runs") as tick:
        many = sweep(subject, axes, until, every, grid=True, summary=not keeps_courses, progress=tick, **how)
    delivery.give(many, outcome=outcome or "", threads=threads, scheduler=scheduler)
