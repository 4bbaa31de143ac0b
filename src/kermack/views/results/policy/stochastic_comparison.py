"""A comparison of ensembles in words, tables, JSON and a figure."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.policy.stochastic_comparison import EnsembleComparison, Expected, StochasticOption
from kermack.views.render.blocks import Block, Paragraph, Table
from kermack.views.render.colours import GREY, PALETTE
from kermack.views.render.output import percent
from kermack.views.render.style import new_figure, plain_numbers, styled
from kermack.views.render.words import title_of, when
from kermack.views.results.policy.blocks import in_currency, money, shown, table_of
from kermack.views.results.policy.comparison import measures_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_IN_FULL = 4
_COUNTS = {"averted": "cases averted", "deaths_averted": "deaths averted", "peak_averted": "peak lowered by"}
_COUNTS |= {"qalys_gained": "QALYs gained", "return_ratio": "return ratio"}
_MONEY = {"spending": "spending", "saving": "saving", "net_benefit": "net benefit"}
_MONEY |= {"cost_per_case": "net cost per case averted", "cost_per_qaly": "net cost per QALY"}


def _expected_json(one: Expected) -> dict[str, Any]:
    return {**measures_json(one), "low": measures_json(one.low), "high": measures_json(one.high)}


def _runs_json(one: StochasticOption) -> dict[str, Any]:
    accounts: dict[str, dict[str, float]] = {}
    for (kind, name), due in one.means.accounts.items():
        accounts.setdefault(kind, {})[name] = due
    return {
        "name": one.name,
        "cases": one.means.cases,
        "cases_quantiles": dict(zip(("0.025", "0.5", "0.975"), one.spread, strict=True)),
        "deaths": one.means.deaths,
        "peak": {"time": one.means.peak_time, "value": one.means.peak},
        "major": one.major,
        "accounts": accounts,
    }


def ensembles_json(result: EnsembleComparison) -> dict[str, Any]:
    """Means, under the keys of a deterministic comparison."""
    return {
        **_expected_json(result.scenarios[0]),
        **{key: getattr(result, key) for key in ("until", "runs", "seed", "threshold", "worth", "effect")},
        "currency": result.model.economics.currency or None,
        "base": _runs_json(result.base),
        "scenarios": [{**_runs_json(one.runs), **_expected_json(one)} for one in result.scenarios],
        "frontier": [vars(standing) for standing in result.frontier],
        "warnings": result.warnings,
    }


def _verdict(result: EnsembleComparison, one: Expected) -> Iterator[str]:
    model, base = result.model, result.base
    opening = f"Against `{base.name}`, up to {when(model, result.until)}, `{one.name}`"
    if math.isnan(one.averted):
        yield f"{opening} has no cases to count: name them with `cases:`."
    elif one.low.averted > 0:
        interval = f"{shown(one.low.averted)} to {shown(one.high.averted)}"
        yield f"{opening} averts {shown(one.averted)} ({interval}) of {shown(base.means.cases)} cases on average."
    elif one.high.averted < 0:
        interval = f"{shown(-one.high.averted)} to {shown(-one.low.averted)}"
        yield f"{opening} adds {shown(-one.averted)} ({interval}) cases on average."
    elif one.low.averted == one.high.averted:
        yield f"{opening} has the same cases in every run."
    else:
        interval = f"{shown(one.low.averted)} to {shown(one.high.averted)}"
        yield f"{opening} differs by no more than luck in so few runs: it averts {interval} cases on average."
    if abs(one.runs.major - base.major) > 0:
        yield f"Major outbreaks go from {percent(base.major)} to {percent(one.runs.major)} of the runs."
    if not math.isnan(one.net_cost):
        ratio = f": a return of {shown(one.return_ratio, 3)}" if one.return_ratio > 0 else ""
        yield f"It spends {money(model, one.spending)} and saves {money(model, one.saving)}{ratio}."


def _measures_table(result: EnsembleComparison, one: Expected) -> Table:
    labels = _COUNTS | {name: in_currency(result.model, label) for name, label in _MONEY.items()}
    rows = [[label, *(getattr(end, name) for end in (one, one.low, one.high))] for name, label in labels.items()]
    return table_of(["", "mean", "from", "to"], rows, f"`{one.name}`, with 95% intervals for the mean")


def ensembles_blocks(result: EnsembleComparison) -> list[Block]:
    few, options = result.scenarios[:_MOST_IN_FULL], [result.base, *(one.runs for one in result.scenarios)]
    setting = (
        f"Each was run {result.runs:,} times, from seed {result.seed}. "
        f"A major outbreak has {result.threshold:,} or more new infections."
    )
    rows = [
        [one.name, one.means.cases, *one.spread, one.means.deaths, percent(one.major), found and found.averted]
        for one, found in zip(options, (None, *result.scenarios), strict=True)
    ]
    return [
        *(Paragraph(" ".join(_verdict(result, one))) for one in few),
        Paragraph(setting),
        table_of(["", "mean cases", "2.5%", "median", "97.5%", "deaths", "major", "averted"], rows),
        *(_measures_table(result, one) for one in few),
    ]


@styled
def ensembles_figure(result: EnsembleComparison, titled: bool = True) -> "Figure":
    """How likely each option is to exceed any number of cases, and any peak."""
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    figure = new_figure(10, 4.4, title_of(result.model) if titled else "")
    options = [result.base, *(one.runs for one in result.scenarios)][: len(PALETTE)]
    shares = np.linspace(0, 1, min(result.runs, 500) + 1)
    for axes, part, label in zip(figure.subplots(1, 2), ("cases", "peak"), ("Cases", "Peak of infected"), strict=True):
        for one, colour in zip(options, (GREY, *PALETTE), strict=False):
            levels = np.quantile(getattr(one.totals, part), shares, method="inverted_cdf")
            axes.step(levels, 1 - shares, where="post", color=colour, label=one.name)
        axes.set(xlabel=label, ylabel="Share of runs with more", ylim=(0, 1.02))
        axes.set_xlim(left=0)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        plain_numbers(axes.xaxis)
    figure.legend(axes.lines, [one.name for one in options], loc="outside lower center", ncols=min(len(options), 5))
    return figure
