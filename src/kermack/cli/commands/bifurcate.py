"""`kermack bifurcate`."""

from typing import Annotated

import typer

from kermack.cli.delivery import Delivery
from kermack.cli.flags import Plot, Text, flag, split_list, varied_number
from kermack.cli.options import CommonFlags, ModelName, split_pair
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
    from kermack.views.render.progress import progress_bar

    delivery = Delivery(common.json, plot=plot, out=out)
    ranges = dict(map(_range, vary))
    if len(ranges) < len(vary):
        raise InputError("--vary names the same parameter twice")
    opened, shown = common.open(model), ",".join(split_list([show])) if show else None
    with progress_bar("Rows" if len(ranges) > 1 else "Runs") as tick:
        result = bifurcate(opened, ranges, show=shown, starts=starts, cycles=cycles, progress=tick)
    delivery.give(result, log=log)


def _range(text: str) -> tuple[str, list[float]]:
    name, written = split_pair(text, "--vary", _FORM)
    parts = [part.strip() for part in written.split(":")]
    if len(parts) in (2, 3) and all(parts):
        return name, [varied_number(name, part, _FORM) for part in parts]
    raise InputError(f"--vary takes {_FORM}, with numbers, not `{text[:80]}`")
