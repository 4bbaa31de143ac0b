"""The view of a fit, with its forecast and the other models that it was compared with."""

import math
from typing import Any

import numpy as np

from kermack.analysis.r0.mass_action import large_r0_warning
from kermack.fitting import Estimate, Fit, Prediction, Ranking
from kermack.fitting.prediction import Course
from kermack.fitting.result import MOST_AHEAD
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
from kermack.views.render.colours import GREY, INK, PALETTE, RED, colours
from kermack.views.render.output import percent, readable, readable_range
from kermack.views.render.spreadsheet import write_csv
from kermack.views.render.style import Axes, Figure, new_figure, plain_numbers, styled, time_axis, time_label
from kermack.views.render.words import listed
from kermack.views.results.prediction import MOST_PANELS, forecast_json, forecast_table, times_json
from kermack.views.results.ranking import estimate_json, ranking_json, ranking_table
from kermack.views.view import View


def headline(fit: Fit) -> str:
    """The fit in one sentence: R0 with its interval, or the estimates where there is no R0."""

    def stated(name: str, found: Estimate) -> str:
        return f"{name} = {readable(found.value, 3)} ({readable_range(found.low, found.high, 3)})"

    source = listed(series.name for series in fit.data.series)
    if math.isfinite(fit.r0.value):
        return f"Fitted to {source}, {stated('R0', fit.r0)}."
    return f"Fitted to {source}, {listed((stated(*item) for item in fit.estimates.items()), most=4)}."


def _method_sentences(fit: Fit) -> list[str]:
    """Sentences on the observations, the noise, the optimum, and where the intervals come from."""
    noises = [
        f"{one.noise} noise"
        + (f" ({one.dispersion_name} = {readable(one.dispersion, 3)})" if one.dispersion is not None else "")
        + (f" for {listed(one.columns)}" if len(fit.noises) > 1 else "")
        for one in fit.noises
    ]
    matched = [f"{item.column} {'counts' if item.counted else 'measures'} {item.text}" for item in fit.observed]
    summary, has_likelihood = fit.method_summary, not math.isnan(fit.log_likelihood)
    likelihood = f"Log-likelihood {fit.log_likelihood:.2f} from {fit.observations:,} observations; AIC {fit.aic:.2f}."
    sentences = [
        f"{listed(matched)}, with {listed(noises)}.",
        likelihood if has_likelihood else summary.sampling,
        f"{fit.agreed} of {fit.starts} starts found this optimum, by {fit.derivatives}." if fit.starts else "",
        f"The intervals come from {summary.source}, and take the model and its other values as right.",
        summary.sampling if has_likelihood else "",
        f"There is no R0: {fit.r0.reason}" if math.isnan(fit.r0.value) and fit.r0.reason else "",
        large_r0_warning(fit.model, fit.r0.value),
    ]
    return [sentence for sentence in sentences if sentence]


def estimates_table(fit: Fit) -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each estimate and for R0, with any columns that the method adds."""
    found = [*fit.estimates.items(), *([("R0", fit.r0)] if math.isfinite(fit.r0.value) else [])]
    rows = [[name, readable(one.value), readable_range(one.low, one.high)] for name, one in found]
    for column in (added := fit.method_summary.columns).values():
        for row, cell in zip(rows, [*column, ""], strict=False):
            row.append(cell)  # R0's is empty
    return ["", "estimate", f"{percent(fit.level)} interval", *added], rows


def fit_blocks(fit: Fit, prediction: Prediction | None = None, ranks: Ranking | None = None) -> list[TerminalBlock]:
    blocks: list[TerminalBlock] = [Paragraph(fit.data.summary()), BLANK, Paragraph(headline(fit), style="bold"), BLANK]
    blocks += [TextTable(*estimates_table(fit)), BLANK, *map(Paragraph, _method_sentences(fit))]
    blocks += [BLANK, TextTable(*forecast_table(prediction))] if prediction else []
    return [*blocks, BLANK, TextTable(*ranking_table(ranks))] if ranks else blocks


@styled
def fit_figure(fit: Fit, *, forecast: int = 0) -> Figure:
    """A panel and its residuals for each series, with so many periods of `forecast` against any rows held back."""
    courses = fit.predict(whole_number("forecast", forecast, 0, MOST_AHEAD), smooth=True).courses[:MOST_PANELS]
    across = 1 if len(courses) == 1 else 2 if len(courses) in (2, 4) else 3
    down = -(-len(courses) // across)
    figure = new_figure(4.4 + 3.6 * across, 1.0 + 4.2 * down, fit.model.title or fit.model.name)
    grid = figure.subplots(2 * down, across, squeeze=False, sharex=True, height_ratios=[3.2, 1] * down)
    palette = colours(fit.model)
    for i in range(down * across):
        upper, lower = grid[2 * (i // across) :, i % across][:2]
        if i >= len(courses):
            upper.set_axis_off()
            lower.set_axis_off()
            continue
        named = [palette[name] for name in sorted(fit.observed[i].expr.names) if name in palette]
        colour = named[0] if named and named[0] not in (GREY, INK) else RED if i == 0 else PALETTE[i % len(PALETTE)]
        _draw_course(upper, fit, i, courses[i], colour)
        _draw_residuals(lower, fit, i, colour)
    grid[0, 0].set_title(headline(fit), fontsize=10, color=GREY, wrap=True)
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))
    return figure


def _dot_size(count: int) -> float:
    return 5.0 if count < 60 else 3.2 if count < 250 else 2.0


def _draw_course(axes: Axes, fit: Fit, i: int, course: Course, colour: str) -> None:
    data, level = fit.data, percent(fit.level)
    shown, series, later = data.clock.shown, data.series[i], data.later[i]
    time, size = shown(course.time), _dot_size(len(series.end))
    covered, covered_later = data.periods_in(series.begin, series.end), data.periods_in(later.begin, later.end)
    bands = [course.value, course.low, course.high, course.data_low, course.data_high]
    value, low, high, data_low, data_high = bands / data.periods_in(course.begin, course.time)
    axes.plot(shown(series.end), series.values / covered, "o", color=INK, markersize=size, label="data", zorder=4)
    if (held := later.end <= course.time[-1] + 1e-9).any():
        hollow = {"color": INK, "markerfacecolor": "white", "markersize": size, "markeredgewidth": 0.9, "zorder": 4}
        axes.plot(shown(later.end[held]), (later.values / covered_later)[held], "o", label="not fitted", **hollow)  # type: ignore[arg-type]
    axes.plot(time, value, color=colour, label="fit", zorder=3)
    has_band = not np.isnan(course.low).all()  # without one, the outer band is that of the runs which were kept
    if has_band:
        axes.fill_between(time, low, high, color=colour, alpha=0.33, lw=0, label=f"{level} for the model")
    lowest = 0.0 if series.values.min() >= 0 and not (low < 0).any() else -np.inf
    data_low = np.maximum(data_low, lowest)
    outer = f"{level} for the data" if has_band else f"{level} of the kept runs"
    axes.fill_between(time, data_low, data_high, color=colour, alpha=0.13, lw=0, label=outer)
    if course.time[-1] > data.last + 1e-9:
        edge = shown(np.array([data.last]))[0]
        axes.axvline(edge, color=GREY, lw=0.9, ls="--")
        axes.text(edge, 0.98, " forecast", color=GREY, va="top", fontsize=9, transform=axes.get_xaxis_transform())
    if any(one.noise == "log-normal" and series.name in one.columns for one in fit.noises):
        axes.set_yscale("log")
    spacing = f", {data.spacing}" if series.counted and data.clock.dated and "uneven" not in data.spacing else ""
    gaps = "\n(averaged across gaps)" if covered.max() > 1 else ""
    axes.set_ylabel(series.name[:60] + spacing + gaps)
    plain_numbers(axes.yaxis)


def _draw_residuals(axes: Axes, fit: Fit, i: int, colour: str) -> None:
    clock, residuals = fit.data.clock, np.clip(fit.residuals[i], -1e6, 1e6)
    time = clock.shown(fit.data.series[i].end)
    axes.axhspan(-2, 2, color=colour, alpha=0.1, lw=0)
    axes.axhline(0, color=GREY, lw=0.8)
    axes.vlines(time, 0, residuals, color=GREY, lw=0.7)
    axes.plot(time, residuals, "o", color=INK, markersize=0.7 * _dot_size(len(time)))
    reach = max(3.0, 1.15 * np.abs(residuals).max())
    axes.set(ylim=(-reach, reach), ylabel="residual (sd)")
    axes.tick_params(labelbottom=True)
    time_axis(axes, clock.dated, time_label(fit.model))


def fit_section(
    fit: Fit, forecast: int = 0, prediction: Prediction | None = None, ranks: Ranking | None = None
) -> Section:
    """The fit's part of a report. `prediction` holds the `forecast` periods beyond the data."""
    caption = f"The data and the fitted model with its {percent(fit.level)} bands, and the residuals."
    blocks: list[Block] = [Paragraph(fit.data.summary()), Table(*estimates_table(fit)), Items(_method_sentences(fit))]
    blocks += [Paragraph(warning, caution=True) for warning in fit.warnings]
    blocks.append(Picture(fit_figure(fit, forecast=forecast), caption))
    if prediction:
        blocks += [Heading("Forecast"), Table(*forecast_table(prediction))]
    if ranks:
        blocks += [Heading("Other models"), Table(*ranking_table(ranks))]
    return Section("Fit to data", blocks, [headline(fit)])


def fit_json(fit: Fit, prediction: Prediction | None = None, ranks: Ranking | None = None) -> dict[str, Any]:
    """The fit as JSON. An end of an interval that nothing sets is null."""
    data, label = fit.data, fit.data.clock.label
    by_series = zip(fit.observed, data.series, fit.fitted, fit.residuals, strict=True)
    result: dict[str, Any] = {
        "estimates": {name: estimate_json(found) for name, found in fit.estimates.items()},
        "r0": {**estimate_json(fit.r0), "reason": fit.r0.reason or None},
        **{key: getattr(fit, key) for key in ("log_likelihood", "observations", "parameters", "aic", "aicc")},
        **{key: getattr(fit, key) for key in ("intervals", "level", "starts", "agreed", "derivatives")},
        "noise": [{"kind": one.noise, "columns": one.columns, "spread": one.dispersion} for one in fit.noises],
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
            for item, series, fitted, residuals in by_series
        ],
        "warnings": fit.warnings,
        **fit.method_summary.details,
    }
    return result | (forecast_json(prediction) if prediction else {}) | (ranking_json(ranks) if ranks else {})


VIEW = View(
    title="Fit to data",
    json=fit_json,
    blocks=fit_blocks,
    figure=fit_figure,
    table=lambda fit, forecast=0: fit.predict(forecast).to_pandas(),
    report=fit_section,
    files={"save": lambda fit, path: fit.save(path), "draws": lambda fit, path: write_csv(path, fit.draws())},
)
