"""`kermack bifurcate`."""

from typing import Annotated

import typer

from kermack.cli.delivery import Delivery
from kermack.cli.flags import Plot, Text, flag, split_list
from kermack.cli.options import CommonFlags, ModelName
from kermack.cli.policy_options import by_name
from kermack.errors import InputError

_FORM = "NAME=LO:HI or NAME=LO:HI:COUNT"
Vary = Annotated[
    list[str],
    flag("--vary", "NAME=LO:HI", "The range. Twice for a map. LO:HI:COUNT sets how many values are run, or rows made."),
]
Show = Annotated[Text, flag("--show", "NAME", "The compartment to draw, in place of all the infected.")]
Starts = Annotated[int, flag("--starts", "N", "Starts at each value of a periodic model; 3 unless given.")]
Cycles = Annotated[int, flag("--cycles", "N", "Periods in each run of a periodic model; 500 unless given.")]
Out = Annotated[Text, flag("--out", "F.csv", "Save the branches, or a map's stretches, as a table.")]
Log = Annotated[bool | None, typer.Option("--log/--linear", help="The scale of the levels in the figure.")]


def command(
    model: ModelName,
    vary: Vary,
    show: Show = None,
    starts: Starts = 3,
    cycles: Cycles = 500,
    plot: Plot = None,
    log: Log = None,
    out: Out = None,
    *,
    common: CommonFlags,
) -> None:
    """Follow steady states and cycles as a parameter varies, and find where they change.

    Try: kermack bifurcate seirs-nonlinear --vary beta=1:50
    """
    from kermack.analysis.bifurcation.bifurcate import bifurcate
    from kermack.simulation.vary import read_range
    from kermack.views.render.progress import progress_bar

    delivery, written = Delivery(common.json, plot=plot, out=out), by_name(vary, _FORM)
    opened, shown = common.open(model), ",".join(split_list([show])) if show else None
    ranges: dict[str, tuple[float, ...]] = {}
    for name, text in written.items():
        if not (span := read_range(opened, name, text)) or span.is_log:
            cure = "A share such as 20% will do too. Lists and :log are for `sweep`, distributions for `uncertainty`."
            raise InputError(f"--vary takes {_FORM}, with numbers, not `{name}={text[:80]}`", cure=cure)
        ranges[name] = (span.low, span.high) if span.count is None else (span.low, span.high, span.count)
    with progress_bar("Rows" if len(ranges) > 1 else "Runs") as tick:
        result = bifurcate(opened, ranges, show=shown, starts=starts, cycles=cycles, progress=tick)
    delivery.give(result, log=log)
