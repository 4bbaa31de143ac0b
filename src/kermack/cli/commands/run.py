"""`kermack run`."""

from typing import Annotated, Any

import typer

from kermack.cli import flags, stochastic_run
from kermack.cli.options import Json, ModelName, Presets, Settings, open_model
from kermack.errors import InputError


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
    surface: Annotated[
        str | None, flags.flag("--surface", "F.png", "With a continuous age: draw over age and time.")
    ] = None,
    method: flags.Method = "auto",
    step: flags.Step = None,
    rtol: flags.Rtol = None,
    atol: flags.Atol = None,
    stochastic: stochastic_run.Stochastic = False,
    runs: stochastic_run.Runs = None,
    seed: stochastic_run.Seed = None,
    tolerance: stochastic_run.Tolerance = None,
    major: stochastic_run.Major = None,
    summary: stochastic_run.Summary = False,
    network: stochastic_run.Network = None,
    directed: stochastic_run.Directed = False,
    per_edge: stochastic_run.PerEdge = False,
    place: stochastic_run.Place = None,
    threads: flags.Threads = None,
    scheduler: flags.Scheduler = None,
    preset: Presets = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Simulate a model: its R0, peak and totals, and a chart.

    Try: kermack run spanish-flu --plot flu.png
    """
    from kermack.simulation import simulate
    from kermack.simulation.by_age import by_age, grid_error
    from kermack.views.render import spreadsheet, style
    from kermack.views.render.output import print_json
    from kermack.views.render.words import title_of
    from kermack.views.results import trajectory

    spreadsheet.check_csv_path(out)
    style.check_figure_path(plot)
    style.check_figure_path(surface)
    subject = open_model(model, preset, settings)
    shown = flags.known_names(subject, show)
    how: dict[str, Any] = {"step": step, "rtol": rtol, "atol": atol}
    luck: dict[str, Any] = {"runs": runs, "seed": seed, "tolerance": tolerance, "major": major, "summary": summary}
    luck |= {"network": network, "directed": directed, "per_edge": per_edge, "place": place}
    luck |= {"threads": threads, "scheduler": scheduler}
    if stochastic_run.is_asked(stochastic, **luck):
        if stray := [name for name, value in (how | {"surface": surface}).items() if value is not None]:
            raise InputError(f"--{stray[0]} is for differential equations, not for runs by chance")
        return stochastic_run.run_by_chance(subject, until, every, shown, log, out, plot, json, method, **luck)
    path = simulate(subject, until, every, method=method, **how)
    smooth = trajectory.smoothed(path, method=method, **how) if plot or not json else path
    if surface:
        from kermack.views.results.ages_figure import surface_figure

        style.save(surface_figure(by_age(path), shown, title_of(subject)), surface)
    if out:
        spreadsheet.write_csv(out, path.to_pandas().assign(**{name: path[name] for name in shown}))
    if plot:
        from kermack.views.results.trajectory_figure import course_figure

        style.save(course_figure(path, shown, log, smooth), plot)
    errors = grid_error(path) if subject.ages else None
    if json:
        return print_json(trajectory.course_json(path, shown) | ({"grid_error": errors} if subject.ages else {}))
    from kermack.analysis.r0.reproduction_number import r0_number

    opening = [trajectory.r0_sentence(r0_number(subject))] if subject.infected else []
    trajectory.print_course(path, opening, shown, log, smooth)
    if subject.ages:
        from kermack.views.render.console import say
        from kermack.views.results.ages import grid_sentence

        say(grid_sentence(subject, errors), "dim")
    flags.tell_saved(out, plot, surface)
