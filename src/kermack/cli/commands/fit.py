"""`kermack fit`."""

import os
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kermack.cli.flags import Many, Report, Seed, flag, tell_saved
from kermack.cli.options import Json, ModelName, Presets, Settings, open_model, split_pair
from kermack.errors import InputError

if TYPE_CHECKING:
    from kermack.fitting import Fit


Text = str | None


def command(
    model: ModelName,
    data: Annotated[str, typer.Argument(metavar="DATA", help="A CSV, TSV or Excel file.")],
    observe: Annotated[Many, flag("--observe", "EXPR=COL", "What a column measures: I=in_bed. Repeatable.")] = None,
    estimate: Annotated[Many, flag("--estimate", "A,B", "What to estimate; each may add =GUESS or =LO:HI.")] = None,
    noise: Annotated[
        Many,
        flag("--noise", "KIND", "normal, lognormal, poisson or negbin (the default for counts); or one a series."),
    ] = None,
    time: Annotated[Text, flag("--time", "COL", "The time column, or several: year,week. Found if left out.")] = None,
    where: Annotated[Many, flag("--where", "COL=VALUE", "Keep only such rows. Repeatable.")] = None,
    since: Annotated[Text, flag("--from", "D", "The first date or time to use.")] = None,
    to: Annotated[Text, flag("--to", "D", "The last date or time to use.")] = None,
    start: Annotated[Text, flag("--start", "D", "The date or time at which the model starts.")] = None,
    cumulative: Annotated[bool, typer.Option("--cumulative", help="The counts are running totals.")] = False,
    add: Annotated[bool, typer.Option("--sum", help="Add up the rows that share a time.")] = False,
    period: Annotated[
        float | None, flag("--period", "T", "The time that each count covers, in the model's unit.")
    ] = None,
    dates: Annotated[Text, flag("--dates", "dmy|mdy|ymd", "How to read 03/04/2021.")] = None,
    weeks: Annotated[Text, flag("--weeks", "iso|mmwr", "Which calendar numbers the weeks.")] = None,
    decimal: Annotated[Text, flag("--decimal", "MARK", "The decimal mark, where 1.234 is ambiguous.")] = None,
    sheet: Annotated[Text, flag("--sheet", "NAME", "The sheet of a workbook.")] = None,
    intervals: Annotated[str, flag("--intervals", "HOW", "curvature, profile, bootstrap or posterior.")] = "auto",
    level: Annotated[float, flag("--level", "P", "The level of the intervals; 0.95 unless given.")] = 0.95,
    prior: Annotated[
        Many, flag("--prior", "NAME=DIST", "Such as 'gamma=normal(0.5,0.1)'. Samples the posterior.")
    ] = None,
    samples: Annotated[int | None, flag("--samples", "N", "The bootstrap's refits, or the sampler's steps.")] = None,
    starts: Annotated[int | None, flag("--starts", "N", "How many starts; as many as it takes unless given.")] = None,
    seed: Seed = 0,
    stochastic: Annotated[bool, typer.Option("--stochastic", help="Fit runs by chance, for a small outbreak.")] = False,
    against: Annotated[Many, flag("--against", "MODEL[=A,B]", "Fit another model too, and compare by AIC.")] = None,
    forecast: Annotated[int, flag("--forecast", "N", "Predict N periods beyond the data.")] = 0,
    save: Annotated[Text, flag("--save", "F.epi", "Write the fitted model.")] = None,
    plot: Annotated[Text, flag("--plot", "F.png", "Draw the data, fit, bands and residuals.")] = None,
    out: Annotated[Text, flag("--out", "F.csv", "Write the fitted course and forecast, with bands.")] = None,
    draws: Annotated[Text, flag("--draws", "F.csv", "Write 1,000 plausible sets of the estimated values.")] = None,
    report: Report = None,
    preset: Presets = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Estimate parameters and R0 from data, with intervals.

    Try: kermack fit sir cases.csv --observe infections=cases --estimate beta,I0
    """
    from kermack import fitting
    from kermack.fitting.intervals.abc_result import refuse_forecast
    from kermack.fitting.result import MOST_AHEAD
    from kermack.simulation.settings import whole_number
    from kermack.views.render.output import print_json
    from kermack.views.render.progress import progress_bar
    from kermack.views.results import fit as views

    whole_number("--forecast", forecast, 0, MOST_AHEAD)
    if stochastic:
        refuse_forecast(forecast)
        if against:
            raise InputError("--against compares by AIC, and a stochastic fit has none")
    _check_destinations(data, save, plot, out, draws, report)
    asked: dict[str, Any] = {
        "observe": _observed(observe),
        "noise": [kind for given in noise for kind in given.split(",")] if noise else None,
        **{"time": time, "where": _conditions(where), "since": since, "to": to, "start": start, "add": add},
        **{"cumulative": cumulative, "period": period, "dates": dates, "weeks": weeks, "decimal": decimal},
        **{"sheet": sheet, "level": level, "starts": starts, "seed": seed},
    }
    priors, wished = dict(split_pair(text, "--prior", "NAME=DISTRIBUTION") for text in prior or ()), _wished(estimate)
    subject = open_model(model, preset, settings)
    own: dict[str, Any] = {"intervals": intervals, "priors": priors, "samples": samples, "stochastic": stochastic}
    with progress_bar("Sampling") as tick:
        fit = fitting.fit(subject, data, estimate=wished, progress=tick, **own, **asked)
    others = [_rival(text, settings, wished, data, asked) for text in against or ()]
    ranks = fitting.rank([fit, *others]) if others else []
    ahead = fit.forecast(forecast) if forecast else None
    _write(fit, forecast, save, plot, out, draws)
    if report:
        from kermack.reporting import write_report

        write_report(report, fit.model, [views.fit_section(fit, forecast, ranks)])
    if json:
        print_json(views.fit_json(fit, ahead, ranks))
    else:
        views.print_fit(fit, ahead, ranks)
        tell_saved(save, plot, out, draws, report)


def _observed(given: Many) -> list[str | tuple[str, str]]:
    pairs = [[part.strip() for part in text.partition("=")] for text in given or ()]
    return [(expr, column) if column else expr for expr, _, column in pairs]


def _conditions(given: Many) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for text in given or ():
        column, sign, value = text.partition("=")
        if not sign or not column.strip():
            raise InputError(f"--where takes COL=VALUE, not `{text[:80]}`")
        conditions.setdefault(column.strip(), []).append(value.strip())
    return conditions


def _wished(given: Many) -> dict[str, Any]:
    from kermack.fitting.transform import split_names
    from kermack.formats.language.lines import plain

    wished: dict[str, Any] = {}
    for text in split_names(",".join(given or ())):
        name, sign, wish = plain(text).replace(" ", "").partition("=")
        wished[name] = wish.split(":") if sign else None
    return wished


def _rival(text: str, settings: Many, wished: dict[str, Any], data: str, asked: dict[str, Any]) -> "Fit":
    """Another model, with those of the --set values that it has."""
    import warnings

    from kermack.errors import warn
    from kermack.fitting import fit

    name, _, own = text.partition("=")
    known = open_model(name, None, None).constants
    shared = [setting for setting in settings or () if split_pair(setting, "--set", "NAME=VALUE")[0] in known]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = fit(open_model(name, None, shared), data, estimate=_wished([own]) if own else wished, **asked)
    warn(f"{name}: {told}" for told in found.warnings if told not in found.data.warnings)
    return found


def _check_destinations(data: str, save: Text, plot: Text, out: Text, draws: Text, report: Text) -> None:
    from kermack.views.render.destinations import check_destination
    from kermack.views.render.spreadsheet import check_csv_path
    from kermack.views.render.style import check_figure_path

    check_destination(save, (".epi",), "a model")
    check_figure_path(plot)
    for table in filter(None, (out, draws)):
        check_csv_path(table)
        if os.path.exists(table) and os.path.exists(data) and os.path.samefile(table, data):
            raise InputError(f"writing {table} would replace the data", cure="Choose another name.")
    if out and draws and os.path.abspath(out) == os.path.abspath(draws):
        raise InputError("--out and --draws name the same file")
    if report:
        from kermack.reporting import check_report_path

        check_report_path(report)


def _write(fit: "Fit", forecast: int, save: Text, plot: Text, out: Text, draws: Text) -> None:
    from kermack.views.render import style
    from kermack.views.render.spreadsheet import write_csv
    from kermack.views.results.fit_figure import fit_figure

    if save:
        fit.save(save)
    if plot:
        style.save(fit_figure(fit, forecast), plot)
    if out:
        write_csv(out, fit.predict(forecast).to_pandas())
    if draws:
        write_csv(draws, fit.draws())  # type: ignore[arg-type]
