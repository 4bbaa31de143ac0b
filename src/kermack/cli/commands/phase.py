"""`kermack phase`."""

from typing import Annotated

from kermack.cli import flags
from kermack.cli.options import Json, ModelName, Presets, Settings, open_model


def command(
    model: ModelName,
    axes: Annotated[
        list[str] | None, flags.flag("--axes", "S,I", "Two or three compartments, or one that decides its own change.")
    ] = None,
    starts: Annotated[int, flags.flag("--starts", "N", "How many runs beside the model's own; 8 unless given.")] = 8,
    until: Annotated[
        float | None, flags.flag("--until", "T", "How long each runs; until it settles unless given.")
    ] = None,
    plot: flags.Plot = None,
    preset: Presets = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Draw a phase portrait, with nullclines and equilibria.

    Try: kermack phase sir-vital --preset spiral --plot phase.png
    """
    from kermack.analysis.epidemic.phase_portrait import portrait
    from kermack.views.render import style
    from kermack.views.render.output import print_json
    from kermack.views.results import phase
    from kermack.views.results.phase_figure import phase_figure

    style.check_figure_path(plot)
    subject = open_model(model, preset, settings)
    found = portrait(subject, [flags.split_list(axes)] if axes else phase.usual_axes(subject), until, starts)
    if plot:
        style.save(phase_figure(found), plot)
    if json:
        print_json(phase.portrait_json(found))
    else:
        phase.print_portrait(found)
        flags.tell_saved(plot)
