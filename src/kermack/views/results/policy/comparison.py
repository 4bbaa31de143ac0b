"""Comparisons, deterministic or stochastic, in words, tables and JSON."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from kermack.model import roles
from kermack.policy.comparison import Comparison, Contrast, Option
from kermack.policy.comparison_set import ComparisonSet
from kermack.policy.cost_effectiveness import Standing
from kermack.views.render.blocks import Block, Paragraph, Table, table_of
from kermack.views.render.output import percent
from kermack.views.render.words import listed, when
from kermack.views.results.policy.blocks import EFFECTS, in_currency, money, shown
from kermack.views.results.policy.comparison_figure import (
    across_figure,
    comparison_caption,
    comparison_figure,
    labelled_contrasts,
)
from kermack.views.view import View

_MOST_SIDE_BY_SIDE = 4
_KINDS = {"cost": "cost", "spending": "spending", "qaly": "QALYs lost"}
_TOTALS = {"cases": "cases", "deaths": "deaths", "peak": "peak of infected"}
_MEASURES = {
    "averted": "cases averted",
    "deaths_averted": "deaths averted",
    "peak_averted": "peak lowered by",
    "qalys_gained": "QALYs gained",
    "spending": "spending",
    "saving": "saving",
    "net_benefit": "net benefit",
    "return_ratio": "return ratio",
    "cost_per_case": "net cost per case averted",
    "cost_per_death": "net cost per death averted",
    "cost_per_qaly": "net cost per QALY",
}
_IN_MONEY = ("spending", "saving", "net_benefit", "cost_per_case", "cost_per_death", "cost_per_qaly")


def _option_json(result: Comparison, one: Option) -> dict[str, Any]:
    accounts: dict[str, dict[str, float]] = {}
    for (kind, name), due in one.means.accounts.items():
        accounts.setdefault(kind, {})[name] = due
    peak = {"time": one.means.peak_time, "value": one.means.peak}
    found = {"name": one.name, "cases": one.means.cases, "deaths": one.means.deaths, "peak": peak, "accounts": accounts}
    if result.is_stochastic:
        quantiles = dict(zip(("0.025", "0.5", "0.975"), one.case_quantiles, strict=True))
        found |= {"cases_quantiles": quantiles, "major": one.major}
    return found


def _contrast_json(one: Contrast) -> dict[str, Any]:
    if one.low and one.high:
        return {**one.as_floats(), "low": one.low.as_floats(), "high": one.high.as_floats()}
    static = one.static and {
        "method": one.static.method,
        **one.static.as_floats(),
        "cases": one.static.scenario.cases,
        "base_cases": one.static.base.cases,
    }
    herd = {"herd_protection": one.herd_protection, "herd_share": one.herd_share}
    return {**one.as_floats(), **herd, "static": static, "no_static": one.no_static or None}


def comparison_json(result: Comparison) -> dict[str, Any]:
    """The comparison as JSON. The first scenario's measures stand at the top as well."""
    own = ("runs", "seed", "threshold") if result.is_stochastic else ("best",)
    return {
        **_contrast_json(result.scenarios[0]),
        "until": result.until,
        "currency": result.model.economics.currency or None,
        **{key: getattr(result, key) for key in ("worth", "effect", *own)},
        "base": _option_json(result, result.base),
        "scenarios": [{**_option_json(result, one.option), **_contrast_json(one)} for one in result.scenarios],
        "frontier": [vars(standing) for standing in result.frontier],
        "warnings": result.warnings,
    }


def comparison_blocks(result: Comparison) -> list[Block]:
    """The verdicts, and then the tables. Of many scenarios, only the best has a verdict."""
    if result.is_stochastic:
        return _stochastic_blocks(result)
    few = result.scenarios
    if len(few) > _MOST_SIDE_BY_SIDE:
        few = tuple(one for one in few if one.name == result.best) or few[:1]
    blocks: list[Block] = [Paragraph(verdict(result, one, f"`{one.name}`")) for one in few]
    if len(result.scenarios) > 1:
        if result.best:
            valued = f"With a {EFFECTS[result.effect]} worth {money(result.model, result.worth)}"
            opening = valued if result.worth else "Counting money alone"
            blocks.insert(0, Paragraph(f"{opening}, `{result.best}` has the highest net benefit."))
        return [*blocks, _scenario_table(result), *_frontier_table(result), *_accounts_by_option(result)]
    return [*blocks, *_herd_protection(few[0]), _pair_table(result, few[0]), *_accounts_saved(result, few[0])]


def _stochastic_blocks(result: Comparison) -> list[Block]:
    few = result.scenarios[:_MOST_SIDE_BY_SIDE]
    sampling = (
        f"Each was run {result.runs:,} times, from seed {result.seed}. "
        f"A major outbreak has {result.threshold:,} or more new infections."
    )
    rows = [
        [one.name, one.means.cases, *one.case_quantiles, one.means.deaths, percent(one.major), found and found.averted]
        for one, found in zip(result.options, (None, *result.scenarios), strict=True)
    ]
    return [
        *(Paragraph(verdict(result, one, f"`{one.name}`")) for one in few),
        Paragraph(sampling),
        table_of(["", "mean cases", "2.5%", "median", "97.5%", "deaths", "major", "averted"], rows),
        *(_interval_table(result, one) for one in few),
    ]


def verdict(result: Comparison, one: Contrast, subject: str) -> str:
    """A few sentences on what one scenario averts and costs, in which it is called `subject`."""
    opening = f"Against `{result.base.name}`, up to {when(result.model, result.until)}, {subject}"
    sentences = [f"{opening} {_averts(one, result.base.means.cases)}."]
    if (among := roles.among(result.model)) and not result.model.economics.cases:
        sentences.append(f"Cases are those{among}.")
    if abs(one.option.major - result.base.major) > 0:
        sentences += [
            f"Major outbreaks go from {percent(result.base.major)} to {percent(one.option.major)} of the runs."
        ]
    return " ".join(sentences if math.isnan(one.net_cost) else [*sentences, *_costs(result, one)])


def _averts(one: Contrast, cases: float) -> str:
    """The predicate of a sentence on what the scenario does to the base's `cases`."""
    if math.isnan(one.averted):
        return "has no cases to count: name them with `cases:`"
    if one.low and one.high:
        low, high = one.low.averted, one.high.averted
        if low > 0:
            return f"averts {shown(one.averted)} ({shown(low)} to {shown(high)}) of {shown(cases)} cases on average"
        if high < 0:
            return f"adds {shown(-one.averted)} ({shown(-high)} to {shown(-low)}) cases on average"
        if low == high:
            return "has the same cases in every run"
        return f"differs by no more than luck in so few runs: it averts {shown(low)} to {shown(high)} cases on average"
    if one.averted > 0:
        deaths = f" and {shown(one.deaths_averted)} deaths" if one.deaths_averted > 0 else ""
        return f"averts {shown(one.averted)} of {shown(cases)} cases ({percent(one.averted / cases)}){deaths}"
    return f"adds {shown(-one.averted)} cases" if one.averted else "averts no cases"


def _costs(result: Comparison, one: Contrast) -> Iterator[str]:
    """Sentences on the scenario's spending, saving and net cost."""
    model, returns = result.model, f": a return of {shown(one.return_ratio, 3)}" if one.return_ratio > 0 else ""
    if result.is_stochastic:
        yield f"It spends {money(model, one.spending)} and saves {money(model, one.saving)}{returns}."
        return
    spends = money(model, abs(one.spending)) + (" less" if one.spending < 0 else "")
    saves = f"saves {money(model, one.saving)}" if one.saving >= 0 else f"adds costs of {money(model, -one.saving)}"
    yield f"It spends {spends} and {saves}{returns}."
    ratio = one.cost_per_qaly if result.effect == "qaly" else one.cost_per_case
    if abs(one.net_cost) <= 1e-6 * abs(one.spending):
        return
    if ratio > 0:
        yield f"That is a net {money(model, ratio)} for each {EFFECTS[result.effect]}."
    elif one.net_cost < 0 < one.spending:
        yield "It pays for itself."


def _herd_protection(one: Contrast) -> Iterator[Block]:
    if one.static is None:
        yield Paragraph(f"There is no static answer, because {one.no_static}.")
    elif one.averted > 0 <= one.static.averted:
        finds = f"A static model finds {shown(one.static.averted)} cases averted"
        finds += f" and a return of {shown(one.static.return_ratio, 3)}" if one.static.return_ratio > 0 else ""
        if one.herd_protection >= 0:
            rest = f"The other {shown(one.herd_protection)} ({percent(one.herd_share)}) are herd protection."
        else:
            rest = "That overstates the benefit."
        yield Paragraph(f"{finds}. {rest}")


def _measure_rows(result: Comparison, columns: list[Any], names: Iterable[str] = _MEASURES) -> list[list[Any]]:
    """A labelled row for each of the named measures, with a cell for each of `columns`: a `Measures`, or None."""
    labels = _MEASURES | {name: in_currency(result.model, _MEASURES[name]) for name in _IN_MONEY}
    return [[labels[name], *(found and getattr(found, name) for found in columns)] for name in names]


def _interval_table(result: Comparison, one: Contrast) -> Table:
    names = sorted((name for name in _MEASURES if name != "cost_per_death"), key=_IN_MONEY.__contains__)
    rows = _measure_rows(result, [one, one.low, one.high], names)
    return table_of(["", "mean", "from", "to"], rows, f"`{one.name}`, with 95% intervals for the mean")


def _pair_table(result: Comparison, one: Contrast) -> Table:
    """The base and its only scenario, by the dynamic model and by the static one."""
    static = (one.static.base, one.static.scenario) if one.static else (None, None)
    rows = [
        [f"{label} in `{option.name}`", getattr(option.means, part), totals and getattr(totals, part)]
        for part, label in _TOTALS.items()
        for option, totals in zip(result.options, static, strict=True)
    ]
    return table_of(["", "dynamic", "static"], rows + _measure_rows(result, [one, one.static]))


def _accounts_saved(result: Comparison, one: Contrast) -> Iterator[Table]:
    """Each account in the base and in its only scenario, and the saving by the dynamic model and by the static one."""
    base, own = result.base.means.accounts, one.option.means.accounts
    rows = []
    for key in {**base, **own}:
        before, after = base.get(key, 0.0), own.get(key, 0.0)
        static = one.static and one.static.base.accounts.get(key, 0.0) - one.static.scenario.accounts.get(key, 0.0)
        rows.append([f"{_KINDS[key[0]]}: {key[1]}", before, after, before - after, static])
    if rows:
        yield table_of(
            ["", result.base.name, one.name, "saved", "static"], rows, in_currency(result.model, "By account")
        )


def _row(one: Contrast, names: Iterable[str]) -> list[Any]:
    """The scenario's cases and the named measures, among which `static` is the static model's cases averted."""
    static = one.static.averted if one.static else None
    return [one.option.means.cases, *(static if name == "static" else getattr(one, name) for name in names)]


def _scenario_table(result: Comparison) -> Table:
    """A column for each option; or, where they are many, a row for each."""
    if len(result.scenarios) > _MOST_SIDE_BY_SIDE:
        names = {"averted": "averted", "static": "static", "deaths_averted": "deaths", "spending": "spending"}
        names |= {"saving": "saving", "return_ratio": "return"}
        rows = [[one.name, *_row(one, names)] for one in result.scenarios]
        base = [result.base.name, result.base.means.cases, *[None] * len(names)]
        return table_of(["", "cases", *names.values()], [base, *rows], "What each averts, spends and saves")
    rows = [[label, *(getattr(option.means, part) for option in result.options)] for part, label in _TOTALS.items()]
    rows += _measure_rows(result, [None, *result.scenarios])
    static = _measure_rows(result, [None, *(one.static for one in result.scenarios)], ["averted", "return_ratio"])
    rows += [[f"static: {label}", *cells] for label, *cells in static]
    rows.append(["herd protection", None, *(one.herd_protection for one in result.scenarios)])
    return table_of(["", *(option.name for option in result.options)], rows)


def _standing_words(standing: Standing) -> str:
    others = listed(standing.against)
    if standing.status == "efficient":
        return f"over {others}" if standing.against else "the cheapest"
    return f"dominated by {others}" if standing.status == "dominated" else f"dominated by a mix of {others}"


def _frontier_table(result: Comparison) -> Iterator[Table]:
    effect = "QALYs gained" if result.effect == "qaly" else "averted"
    rows = [[one.name, one.net_cost, one.effect, one.ratio, _standing_words(one)] for one in result.frontier]
    if rows:
        caption = in_currency(result.model, f"Extra cost for each extra {EFFECTS[result.effect]}")
        yield table_of(["", "net cost", effect, "ratio", ""], rows, caption)


def _accounts_by_option(result: Comparison) -> Iterator[Table]:
    options = result.options
    keys = dict.fromkeys(key for option in options for key in option.means.accounts)
    if keys and len(result.scenarios) <= _MOST_SIDE_BY_SIDE:
        rows = [[f"{_KINDS[k[0]]}: {k[1]}", *(option.means.accounts.get(k, 0.0) for option in options)] for k in keys]
        yield table_of(["", *(option.name for option in options)], rows, in_currency(result.model, "By account"))


def across_json(across: ComparisonSet) -> dict[str, Any]:
    """The comparison in each setting as JSON. The first setting's stands at the top as well."""
    found = {name: comparison_json(result) for name, result in across.comparisons.items()}
    return {**next(iter(found.values())), "across": [{"setting": name, **one} for name, one in found.items()]}


def across_blocks(across: ComparisonSet) -> list[Block]:
    """One table, with a row for each setting and scenario."""
    first = next(iter(across.comparisons.values()))
    names = {"averted": "averted", "static": "static", "saving": "saving", "return_ratio": "return"}
    rows = [
        [label, result.base.means.cases, *_row(one, names), one.static and one.static.return_ratio]
        for label, result, one in labelled_contrasts(across)
    ]
    return [
        Paragraph(
            f"Each setting is compared with its own `{first.base.name}`, up to {when(first.model, first.until)}. "
            "Each `static` column gives the static model's answer for the column before it."
        ),
        table_of(["", "base", "cases", *names.values(), "static"], rows),
    ]


_TITLE = "What the policy averts and costs"

COMPARISON = View(
    title=lambda result: f"{_TITLE}, by chance" if result.is_stochastic else _TITLE,
    json=comparison_json,
    blocks=comparison_blocks,
    figure=comparison_figure,
    caption=comparison_caption,
)
ACROSS = View(
    title=_TITLE,
    json=across_json,
    blocks=across_blocks,
    figure=across_figure,
    caption=lambda _: "Cases averted in each setting, by the dynamic model and by the static one.",
    model=lambda across: next(iter(across.comparisons.values())).model,
)
