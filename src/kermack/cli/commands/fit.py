"""`kermack fit`."""

import warnings
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kermack.cli.delivery import Delivery
from kermack.cli.flags import Many, Report, Seed, Text, flag
from kermack.cli.options import CommonFlags, ModelName, split_pair
from kermack.errors import InputError, warn

if TYPE_CHECKING:
    from kermack.fitting import Fit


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
    *,
    common: CommonFlags,
) -> None:
    """Estimate parameters and R0 from data, with intervals.

    Try: kermack fit sir cases.csv --observe infections=cases --estimate beta,I0
    """
    from kermack import fitting
    from kermack.fitting.fit import method_for
    from kermack.fitting.result import MOST_AHEAD
    from kermack.simulation.settings import whole_number
    from kermack.views.render.progress import progress_bar

    whole_number("--forecast", forecast, 0, MOST_AHEAD)
    method = method_for(intervals, stochastic, bool(prior), bool(starts))
    method.check_forecast(forecast)
    if against and not method.has_likelihood:
        raise InputError("--against compares by AIC, and a stochastic fit has none")
    files = {"save": save, "plot": plot, "out": out or None, "draws": draws or None, "report": report or None}
    delivery = Delivery(common.json, {"the data": data}, **files)
    asked: dict[str, Any] = {
        "observe": _observed(observe),
        "noise": [kind for given in noise for kind in given.split(",")] if noise else None,
        **{"time": time, "where": _conditions(where), "since": since, "to": to, "start": start, "add": add},
        **{"cumulative": cumulative, "period": period, "dates": dates, "weeks": weeks, "decimal": decimal},
        **{"sheet": sheet, "level": level, "starts": starts, "seed": seed},
    }
    priors = dict(split_pair(text, "--prior", "NAME=DISTRIBUTION") for text in prior or ())
    requested, subject = _requested(estimate), common.open(model)
    own: dict[str, Any] = {"intervals": intervals, "priors": priors, "samples": samples, "stochastic": stochastic}
    with progress_bar("Sampling") as tick:
        fit = fitting.fit(subject, data, estimate=requested, progress=tick, **own, **asked)
    ranks = None
    with delivery.deferring_failure():
        others = [_fit_other(text, common.settings, requested, data, asked) for text in against or ()]
        ranks = fitting.rank([fit, *others]) if others else None
    delivery.give(fit, forecast=forecast, prediction=fit.forecast(forecast) if forecast else None, ranks=ranks)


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


def _requested(given: Many) -> dict[str, Any]:
    """The names in --estimate, each with its guess or bounds, or None."""
    from kermack.formats.language.lines import plain
    from kermack.simulation.vary import split_outside_brackets

    requested: dict[str, Any] = {}
    for text in filter(None, split_outside_brackets(",".join(given or ()))):
        name, sign, guess = plain(text).replace(" ", "").partition("=")
        requested[name] = guess.split(":") if sign else None
    return requested


def _fit_other(text: str, settings: Many, requested: dict[str, Any], data: str, asked: dict[str, Any]) -> "Fit":
    """The fit of a model named by --against, with those of the --set values that it has."""
    from kermack.fitting import fit

    name, _, own = text.partition("=")
    known = CommonFlags().open(name).constants
    shared = [setting for setting in settings or () if split_pair(setting, "--set", "NAME=VALUE")[0] in known]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        other = CommonFlags(settings=shared).open(name)
        found = fit(other, data, estimate=_requested([own]) if own else requested, **asked)
    warn(f"{name}: {warning}" for warning in found.warnings if warning not in found.data.warnings)
    return found
