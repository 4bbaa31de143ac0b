"""A fit in the terminal, as JSON and as a section of a report."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from kermack.views.render.blocks import Block, Heading, Items, Paragraph, Picture, Section, Table
from kermack.views.render.output import percent, readable
from kermack.views.render.words import listed

if TYPE_CHECKING:
    from kermack.fitting.aic import Rank
    from kermack.fitting.intervals.protocol import Estimate
    from kermack.fitting.prediction import Prediction
    from kermack.fitting.result import Fit

_WAYS = {
    "curvature": "the curvature of the likelihood",
    "profile": "the profile likelihood",
    "bootstrap": "a parametric bootstrap",
    "posterior": "the posterior",
    "approximate posterior": "approximate Bayesian computation",
}
_MOST_FORECAST_ROWS = 16

Cells = tuple[list[str], list[list[str]]]
"""A header and its rows."""


def _range(low: float, high: float, digits: int = 4) -> str:
    if math.isnan(low) or math.isnan(high) or (math.isinf(high) and low in (0, -math.inf)):
        return "undetermined"
    if math.isinf(low) or math.isinf(high):
        return f"below {readable(high, digits)}" if math.isinf(low) else f"above {readable(low, digits)}"
    return f"{readable(low, digits)} to {readable(high, digits)}"


def headline(fit: "Fit") -> str:
    def told(name: str, found: "Estimate") -> str:
        return f"{name} = {readable(found.value, 3)} ({_range(found.low, found.high, 3)})"

    source = listed(series.name for series in fit.data.series)
    if math.isfinite(fit.r0.value):
        return f"Fitted to {source}, {told('R0', fit.r0)}."
    return f"Fitted to {source}, {listed((told(*item) for item in fit.estimates.items()), most=4)}."


def _method(fit: "Fit") -> list[str]:
    noises = [
        f"{scatter.noise} noise"
        + (f" ({scatter.spread_name} = {readable(scatter.spread, 3)})" if scatter.spread is not None else "")
        + (f" for {listed(scatter.columns)}" if len(fit.scatter) > 1 else "")
        for scatter in fit.scatter
    ]
    matched = [f"{item.column} {'counts' if item.counted else 'measures'} {item.text}" for item in fit.observed]
    told = [f"{listed(matched)}, with {listed(noises)}."]
    if fit.kept_runs:
        found = fit.kept_runs.approximation
        told.append(
            f"Of {found.runs:,} runs by chance, {len(found.draws):,} were kept, within {readable(found.tolerance, 3)}"
            " of the data in the square roots of the counts. Estimates are their medians."
        )
    else:
        told.append(
            f"Log-likelihood {fit.log_likelihood:.2f} from {fit.observations:,} observations; AIC {fit.aic:.2f}."
        )
        told.append(f"{fit.agreed} of {fit.starts} starts found this optimum, by {fit.derivatives}.")
    told.append(f"The intervals come from {_WAYS[fit.intervals]}, and take the model and its other values as right.")
    if posterior := fit.posterior:
        told.append(f"Estimates are medians of {len(posterior.chains)} walkers after {posterior.steps:,} steps.")
    return told + ([f"There is no R0: {fit.r0.reason}"] if math.isnan(fit.r0.value) and fit.r0.reason else [])


def estimates_table(fit: "Fit") -> Cells:
    header = ["", "estimate", f"{percent(fit.level)} interval"]
    found = [*fit.estimates.items(), *([("R0", fit.r0)] if math.isfinite(fit.r0.value) else [])]
    rows: list[list[str]] = [[name, readable(one.value), _range(one.low, one.high)] for name, one in found]
    if posterior := fit.posterior:
        header += ["prior", "R-hat", "effective draws"]
        for row, name in zip(rows, fit.estimates, strict=False):
            row += [posterior.priors[name], f"{posterior.r_hat[name]:.3f}", f"{posterior.effective[name]:,.0f}"]
    if fit.kept_runs:
        header.append("prior")
        for row, prior in zip(rows, fit.kept_runs.priors.values(), strict=False):
            row.append(prior)
    return header, [row + [""] * (len(header) - len(row)) for row in rows]


def _forecast_table(forecast: "Prediction", most: int = _MOST_FORECAST_ROWS) -> Cells:
    rows: list[list[str]] = []
    for course in forecast.courses:
        last = len(course.time) - 1
        for i in range(last, -1, -(last // most + 1))[::-1]:
            bands = _range(course.low[i], course.high[i], 3), _range(course.data_low[i], course.data_high[i], 3)
            rows.append([course.name, forecast.clock.label(course.time[i]), readable(course.value[i], 3), *bands])
    level = percent(forecast.level)
    return (["forecast", "", "expected", f"{level} for the model", f"{level} for the data"], rows)


def _ranking_table(ranks: Sequence["Rank"]) -> Cells:
    rows: list[list[str]] = [
        [
            one.fit.model.name,
            ", ".join(one.fit.estimates),
            f"{one.fit.aic:.2f}",
            f"{one.behind:.2f}",
            percent(one.weight),
        ]
        for one in ranks
    ]
    return (["model", "estimated", "AIC", "behind", "weight"], rows)


def print_fit(fit: "Fit", forecast: "Prediction | None" = None, ranks: Sequence["Rank"] = ()) -> None:
    from kermack.views.render.console import print_table, say

    say(fit.data.summary() + "\n")
    say(headline(fit) + "\n", "bold")
    print_table(*estimates_table(fit))
    say("\n" + "\n".join(_method(fit)))
    for table in ([_forecast_table(forecast)] if forecast else []) + ([_ranking_table(ranks)] if ranks else []):
        say()
        print_table(*table)


def fit_section(fit: "Fit", ahead: int = 0, ranks: Sequence["Rank"] = ()) -> Section:
    from kermack.views.results.fit_figure import fit_figure

    caption = f"The data and the fitted model with its {percent(fit.level)} bands, and the residuals."
    blocks: list[Block] = [Paragraph(fit.data.summary()), Table(*estimates_table(fit)), Items(_method(fit))]
    blocks += [Paragraph(warning, caution=True) for warning in fit.warnings]
    blocks.append(Picture(fit_figure(fit, ahead), caption))
    if ahead:
        blocks += [Heading("Forecast"), Table(*_forecast_table(fit.forecast(ahead)))]
    if ranks:
        blocks += [Heading("Other models"), Table(*_ranking_table(ranks))]
    return Section("Fit to data", blocks, [headline(fit)])


def fit_json(fit: "Fit", forecast: "Prediction | None" = None, ranks: Sequence["Rank"] = ()) -> dict[str, Any]:
    """An end of an interval that nothing sets is null."""
    data, label, posterior = fit.data, fit.data.clock.label, fit.posterior

    def interval(found: "Estimate") -> dict[str, float]:
        return {"value": found.value, "low": found.low, "high": found.high}

    def dates(time: Any) -> dict[str, Any]:
        return {"time": time, **({"date": list(map(label, time))} if data.clock.dated else {})}

    result: dict[str, Any] = {
        "estimates": {name: interval(found) for name, found in fit.estimates.items()},
        "r0": {**interval(fit.r0), "reason": fit.r0.reason or None},
        **{key: getattr(fit, key) for key in ("log_likelihood", "observations", "parameters", "aic", "aicc")},
        **{key: getattr(fit, key) for key in ("intervals", "level", "starts", "agreed", "derivatives")},
        "noise": [{"kind": one.noise, "columns": one.columns, "spread": one.spread} for one in fit.scatter],
        "data": {
            "rows": data.rows,
            "spacing": data.spacing,
            "period": data.period.length / data.clock.unit,
            **{"first": label(data.first), "last": label(data.last), "start": label(0)},
            "gaps": list(map(label, data.gaps)),
            "notes": data.notes,
        },
        "series": [
            {"column": item.column, "observes": item.text, **dates(series.end)}
            | {"observed": series.values, "fitted": fitted, "residuals": residuals}
            for item, series, fitted, residuals in zip(
                fit.observed, data.series, fit.fitted, fit.residuals, strict=True
            )
        ],
        "warnings": fit.warnings,
    }
    if posterior:
        keys: Sequence[str] = ("priors", "r_hat", "effective", "acceptance", "steps", "converged")
        result["posterior"] = {key: getattr(posterior, key) for key in keys}
    if kept := fit.kept_runs:
        keys = ("tolerance", "generations", "runs", "effective", "method")
        result["approximation"] = {"priors": kept.priors, **{key: getattr(kept.approximation, key) for key in keys}}
    if forecast:
        bands = ("value", "low", "high", "data_low", "data_high")
        result["forecast"] = [
            {"column": course.name, **dates(course.time), **{key: getattr(course, key) for key in bands}}
            for course in forecast.courses
        ]
    if ranks:
        result["models"] = [
            {"model": one.fit.model.name, "aic": one.fit.aic, "behind": one.behind, "weight": one.weight}
            | {"estimates": {name: interval(found) for name, found in one.fit.estimates.items()}}
            for one in ranks
        ]
    return result
