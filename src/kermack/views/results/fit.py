"""The view of a fit, with its forecast and the other models that it was compared with."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from kermack.simulation.settings import whole_number
from kermack.views.render.blocks import (
    BLANK,
    Block,
    Heading,
    Items,
    Paragraph,
    Picture,
    Section,
    Table,
    TerminalBlock,
    TextTable,
)
from kermack.views.render.output import percent, readable, readable_range
from kermack.views.render.spreadsheet import write_csv
from kermack.views.render.words import listed
from kermack.views.results.prediction import forecast_json, forecast_table, times_json
from kermack.views.results.ranking import estimate_json, ranking_json, ranking_table
from kermack.views.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kermack.fitting.aic import Ranking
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


def headline(fit: "Fit") -> str:
    """The fit in one sentence: R0 with its interval, or the estimates where there is no R0."""

    def stated(name: str, found: "Estimate") -> str:
        return f"{name} = {readable(found.value, 3)} ({readable_range(found.low, found.high, 3)})"

    source = listed(series.name for series in fit.data.series)
    if math.isfinite(fit.r0.value):
        return f"Fitted to {source}, {stated('R0', fit.r0)}."
    return f"Fitted to {source}, {listed((stated(*item) for item in fit.estimates.items()), most=4)}."


def _method(fit: "Fit") -> list[str]:
    """Sentences on the observations, the noise, the optimum, and where the intervals come from."""
    noises = [
        f"{one.noise} noise"
        + (f" ({one.spread_name} = {readable(one.spread, 3)})" if one.spread is not None else "")
        + (f" for {listed(one.columns)}" if len(fit.scatter) > 1 else "")
        for one in fit.scatter
    ]
    matched = [f"{item.column} {'counts' if item.counted else 'measures'} {item.text}" for item in fit.observed]
    sentences = [f"{listed(matched)}, with {listed(noises)}."]
    if fit.kept_runs:
        found = fit.kept_runs.approximation
        sentences.append(
            f"Of {found.runs:,} runs by chance, {len(found.draws):,} were kept, within {readable(found.tolerance, 3)}"
            " of the data in the square roots of the counts. Estimates are their medians."
        )
    else:
        sentences.append(
            f"Log-likelihood {fit.log_likelihood:.2f} from {fit.observations:,} observations; AIC {fit.aic:.2f}."
        )
        sentences.append(f"{fit.agreed} of {fit.starts} starts found this optimum, by {fit.derivatives}.")
    sentences.append(
        f"The intervals come from {_WAYS[fit.intervals]}, and take the model and its other values as right."
    )
    if posterior := fit.posterior:
        sentences.append(f"Estimates are medians of {len(posterior.chains)} walkers after {posterior.steps:,} steps.")
    return sentences + ([f"There is no R0: {fit.r0.reason}"] if math.isnan(fit.r0.value) and fit.r0.reason else [])


def estimates_table(fit: "Fit") -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each estimate and for R0."""
    header = ["", "estimate", f"{percent(fit.level)} interval"]
    found = [*fit.estimates.items(), *([("R0", fit.r0)] if math.isfinite(fit.r0.value) else [])]
    rows: list[list[str]] = [[name, readable(one.value), readable_range(one.low, one.high)] for name, one in found]
    if posterior := fit.posterior:
        header += ["prior", "R-hat", "effective draws"]
        for row, name in zip(rows, fit.estimates, strict=False):
            row += [posterior.priors[name], f"{posterior.r_hat[name]:.3f}", f"{posterior.effective[name]:,.0f}"]
    if fit.kept_runs:
        header.append("prior")
        for row, prior in zip(rows, fit.kept_runs.priors.values(), strict=False):
            row.append(prior)
    return header, [row + [""] * (len(header) - len(row)) for row in rows]


def fit_blocks(
    fit: "Fit", prediction: "Prediction | None" = None, ranks: "Ranking | None" = None
) -> list[TerminalBlock]:
    blocks: list[TerminalBlock] = [Paragraph(fit.data.summary()), BLANK, Paragraph(headline(fit), style="bold"), BLANK]
    blocks += [TextTable(*estimates_table(fit)), BLANK, *map(Paragraph, _method(fit))]
    blocks += [BLANK, TextTable(*forecast_table(prediction))] if prediction else []
    return [*blocks, BLANK, TextTable(*ranking_table(ranks))] if ranks else blocks


def _figure(fit: "Fit", *, forecast: int = 0) -> "Figure":
    from kermack.fitting.result import MOST_AHEAD
    from kermack.views.results.fit_figure import fit_figure

    return fit_figure(fit, whole_number("forecast", forecast, 0, MOST_AHEAD))


def fit_section(
    fit: "Fit", forecast: int = 0, prediction: "Prediction | None" = None, ranks: "Ranking | None" = None
) -> Section:
    """The fit's part of a report. `prediction` holds the `forecast` periods beyond the data."""
    caption = f"The data and the fitted model with its {percent(fit.level)} bands, and the residuals."
    blocks: list[Block] = [Paragraph(fit.data.summary()), Table(*estimates_table(fit)), Items(_method(fit))]
    blocks += [Paragraph(warning, caution=True) for warning in fit.warnings]
    blocks.append(Picture(_figure(fit, forecast=forecast), caption))
    if prediction:
        blocks += [Heading("Forecast"), Table(*forecast_table(prediction))]
    if ranks:
        blocks += [Heading("Other models"), Table(*ranking_table(ranks))]
    return Section("Fit to data", blocks, [headline(fit)])


def fit_json(fit: "Fit", prediction: "Prediction | None" = None, ranks: "Ranking | None" = None) -> dict[str, Any]:
    """The fit as JSON. An end of an interval that nothing sets is null."""
    data, label, posterior = fit.data, fit.data.clock.label, fit.posterior
    result: dict[str, Any] = {
        "estimates": {name: estimate_json(found) for name, found in fit.estimates.items()},
        "r0": {**estimate_json(fit.r0), "reason": fit.r0.reason or None},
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
            {"column": item.column, "observes": item.text, **times_json(data.clock, series.end)}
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
    return result | (forecast_json(prediction) if prediction else {}) | (ranking_json(ranks) if ranks else {})


VIEW = View(
    title="Fit to data",
    json=fit_json,
    blocks=fit_blocks,
    figure=_figure,
    table=lambda fit, forecast=0: fit.predict(forecast).to_pandas(),
    report=fit_section,
    files={"save": lambda fit, path: fit.save(path), "draws": lambda fit, path: write_csv(path, fit.draws())},
)
