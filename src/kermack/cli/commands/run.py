"""`kermack run`."""

from typing import Annotated

import typer

from kermack.cli import flags
from kermack.cli.options import Json, ModelName, Presets, Settings, open_model


def command(
    model: ModelName,
    until: flags.Until = None,
    every: flags.Every = None,
    show: Annotated[
        list[str] | None, flags.flag("--show", "A,B", "What to draw: compartments, flows, definitions.")
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="Draw on a logarithmic scale.")] = False,
    out: Annotated[str | None, flags.flag("--out", "F.csv", "Write every row.")] = None,
    plot: flags.Plot = None,
    method: flags.Method = "auto",
    step: flags.Step = None,
    rtol: flags.Rtol = None,
    atol: flags.Atol = None,
    preset: Presets = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Simulate a model: its R0, peak and totals, and a chart.

    Try: kermack run spanish-flu --plot flu.png
    """
    from kermack.simulation import simulate
    from kermack.views import course, spreadsheet, style
    from kermack.views.output import print_json

    spreadsheet.check_csv_path(out)
    style.check_figure_path(plot)
    subject = open_model(model, preset, settings)
    shown = flags.known_names(subject, show)
    path = simulate(subject, until, every, method=method, step=step, rtol=rtol, atol=atol)
    if out:
        spreadsheet.write_csv(out, path.to_pandas().assign(**{name: path[name] for name in shown}))
    if plot:
        from kermack.views.course_figure import course_figure

        style.save(course_figure(path, shown, log), plot)
    if json:
        print_json(course.course_json(path, shown))
    else:
        course.print_course(path, (), shown, log)
        flags.tell_saved(out, plot)
