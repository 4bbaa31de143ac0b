"""`kermack bifurcate`."""

from typing import Annotated

import typer

from kermack.cli.flags import Plot, flag, split_list, tell_saved, varied_number
from kermack.cli.options import Json, ModelName, Presets, Settings, open_model, split_pair
from kermack.errors import InputError

_FORM = "NAME=LO:HI or NAME=LO:HI:COUNT"
Vary = Annotated[
    list[str],
    flag("--vary", "NAME=LO:HI", "The range. Twice for a map. LO:HI:COUNT sets how many values are run, or rows made."),
]
Show = Annotated[str | None, flag("--show", "NAME", "The compartment to draw, in place of all the infected.")]
Starts = Annotated[int, flag("--starts", "N", "Starts at each value of a periodic model; 3 unless given.")]
Cycles = Annotated[int, flag("--cycles", "N", "Periods in each run of a periodic model; 500 unless given.")]
Out = Annotated[str | None, flag("--out", "F.csv", "Save the branches, or a map's stretches, as a table.")]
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
    preset: Presets = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Follow steady states and cycles as a parameter varies, and find where they change.

    Try: kermack bifurcate seirs-nonlinear --vary beta=1:50
    """
    from kermack.analysis.bifurcation.bifurcate import bifurcate
    from kermack.analysis.results.bifurcation import BifurcationDiagram
    from kermack.views.render.output import print_json
    from kermack.views.render.progress import progress_bar
    from kermack.views.render.spreadsheet import check_csv_path, write_csv
    from kermack.views.render.style import check_figure_path, save
    from kermack.views.results.bifurcation import data, figures, words

    check_figure_path(plot)
    check_csv_path(out)
    ranges = dict(map(_range, vary))
    if len(ranges) < len(vary):
        raise InputError("--vary names the same parameter twice")
    opened, shown = open_model(model, preset, settings), ",".join(split_list([show])) if show else None
    with progress_bar("Rows" if len(ranges) > 1 else "Runs") as tick:
        result = bifurcate(opened, ranges, show=shown, starts=starts, cycles=cycles, progress=tick)
    if plot:
        save(
            figures.diagram_figure(result, log)
            if isinstance(result, BifurcationDiagram)
            else figures.map_figure(result),
            plot,
        )
    if out:
        write_csv(out, result.to_pandas())
    if json:
        print_json(data.diagram_json(result) if isinstance(result, BifurcationDiagram) else data.map_json(result))
        return
    if isinstance(result, BifurcationDiagram):
        words.print_diagram(result)
    else:
        words.print_map(result)
    tell_saved(plot, out)


def _range(text: str) -> tuple[str, list[float]]:
    name, written = split_pair(text, "--vary", _FORM)
    parts = [part.strip() for part in written.split(":")]
    if len(parts) in (2, 3) and all(parts):
        return name, [varied_number(name, part, _FORM) for part in parts]
    raise InputError(f"--vary takes {_FORM}, with numbers, not `{text[:80]}`")
