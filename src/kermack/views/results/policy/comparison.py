"""A comparison in words, tables and JSON."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from kermack.policy.accounts import Totals
from kermack.policy.comparison import Across, Comparison, Contrast
from kermack.policy.cost_effectiveness import Measures, Standing
from kermack.views.render.blocks import Block, Paragraph, Table
from kermack.views.render.output import percent
from kermack.views.render.words import listed, when
from kermack.views.results.policy.blocks import EFFECTS, View, in_currency, money, shown, table_of
from kermack.views.results.policy.comparison_figure import across_figure, comparison_caption, comparison_figure

_MOST_SIDE_BY_SIDE = 4
_KINDS = {"cost": "cost", "spending": "spending", "qaly": "QALYs lost"}


def measures_json(found: Measures) -> dict[str, Any]:
    return {name: getattr(found, name) for name in Measures.__dataclass_fields__}


def _totals_json(totals: Totals) -> dict[str, Any]:
    accounts: dict[str, dict[str, float]] = {}
    for (kind, name), due in totals.accounts.items():
        accounts.setdefault(kind, {})[name] = due
    peak = {"time": totals.peak_time, "value": totals.peak}
    return {"cases": totals.cases, "deaths": totals.deaths, "peak": peak, "accounts": accounts}


def _contrast_json(one: Contrast) -> dict[str, Any]:
    static = one.static and {
        "method": one.static.method,
        **measures_json(one.static),
        "cases": one.static.scenario.cases,
        "base_cases": one.static.base.cases,
    }
    herd = {"herd_protection": one.herd_protection, "herd_share": one.herd_share}
    return {**measures_json(one), **herd, "static": static, "no_static": one.no_static or None}


def comparison_json(result: Comparison) -> dict[str, Any]:
    """The first scenario's measures stand at the top as well."""
    return {
        **_contrast_json(result.scenarios[0]),
        "until": result.time[-1],
        "currency": result.model.economics.currency or None,
        "worth": result.worth,
        "effect": result.effect,
        "best": result.best,
        "base": {"name": result.base.name, **_totals_json(result.base.totals)},
        "scenarios": [
            {"name": one.name, **_totals_json(one.option.totals), **_contrast_json(one)} for one in result.scenarios
        ],
        "frontier": [vars(standing) for standing in result.frontier],
        "warnings": result.warnings,
    }


def comparison_blocks(result: Comparison) -> list[Block]:
    few = result.scenarios
    if len(few) > _MOST_SIDE_BY_SIDE:
        few = tuple(one for one in few if one.name == result.best) or few[:1]
    blocks: list[Block] = [Paragraph(verdict(result, one, f"`{one.name}`")) for one in few]
    if len(result.scenarios) > 1:
        if result.best:
            valued = f"With a {EFFECTS[result.effect]} worth {money(result.model, result.worth)}"
            opening = valued if result.worth else "Counting money alone"
            blocks.insert(0, Paragraph(f"{opening}, `{result.best}` has the highest net benefit."))
        return [*blocks, _scenario_table(result), *_frontier_table(result), *_account_table(result)]
    return [*blocks, *_herd(result, few[0]), _pair_table(result, few[0]), *_levels_table(result, few[0])]


def verdict(result: Comparison, one: Contrast, subject: str) -> str:
    return " ".join(_sentences(result, one, subject))


def _sentences(result: Comparison, one: Contrast, subject: str) -> Iterator[str]:
    model, base = result.model, result.base
    opening = f"Against `{base.name}`, up to {when(model, result.time[-1])}, {subject}"
    if math.isnan(one.averted):
        yield f"{opening} has no cases to count: name them with `cases:`."
    elif one.averted > 0:
        deaths = f" and {shown(one.deaths_averted)} deaths" if one.deaths_averted > 0 else ""
        share = percent(one.averted / base.totals.cases)
        yield f"{opening} averts {shown(one.averted)} of {shown(base.totals.cases)} cases ({share}){deaths}."
    else:
        yield f"{opening} " + (f"adds {shown(-one.averted)} cases." if one.averted else "averts no cases.")
    if math.isnan(one.net_cost):
        return
    spends = f"It spends {money(model, abs(one.spending))}{' less' * (one.spending < 0)}"
    saves = f"saves {money(model, one.saving)}" if one.saving >= 0 else f"adds costs of {money(model, -one.saving)}"
    yield f"{spends} and {saves}" + (f": a return of {shown(one.return_ratio, 3)}." if one.return_ratio > 0 else ".")
    ratio = one.cost_per_qaly if result.effect == "qaly" else one.cost_per_case
    if abs(one.net_cost) <= 1e-6 * abs(one.spending):
        return
    if ratio > 0:
        yield f"That is a net {money(model, ratio)} for each {EFFECTS[result.effect]}."
    elif one.net_cost < 0 < one.spending:
        yield "It pays for itself."


def _herd(result: Comparison, one: Contrast) -> Iterator[Block]:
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


def _labels(result: Comparison) -> dict[str, str]:
    def priced(label: str) -> str:
        return in_currency(result.model, label)

    return {
        "averted": "cases averted",
        "deaths_averted": "deaths averted",
        "peak_averted": "peak lowered by",
        "qalys_gained": "QALYs gained",
        "spending": priced("spending"),
        "saving": priced("saving"),
        "net_benefit": priced("net benefit"),
        "return_ratio": "return ratio",
        "cost_per_case": priced("net cost per case averted"),
        "cost_per_death": priced("net cost per death averted"),
        "cost_per_qaly": priced("net cost per QALY"),
    }


def _pair_table(result: Comparison, one: Contrast) -> Table:
    pairs = [(result.base.totals, one.option.totals), *([(one.static.base, one.static.scenario)] if one.static else [])]
    rows = [
        [f"{label} in `{name}`", *(getattr(pair[i], part) for pair in pairs)]
        for part, label in (("cases", "cases"), ("deaths", "deaths"), ("peak", "peak of infected"))
        for i, name in enumerate((result.base.name, one.name))
    ]
    answers = [one, one.static][: len(pairs)]
    rows += [[label, *(getattr(found, name) for found in answers)] for name, label in _labels(result).items()]
    return table_of(["", "dynamic", "static"][: 1 + len(pairs)], rows)


def _levels_table(result: Comparison, one: Contrast) -> Iterator[Table]:
    base, own = result.base.totals.accounts, one.option.totals.accounts
    rows = []
    for key in {**base, **own}:
        before, after = base.get(key, 0.0), own.get(key, 0.0)
        static = one.static and one.static.base.accounts.get(key, 0.0) - one.static.scenario.accounts.get(key, 0.0)
        rows.append([f"{_KINDS[key[0]]}: {key[1]}", before, after, before - after, static])
    if rows:
        yield table_of(["", result.base.name, one.name, "saved", "static"], rows, _accounts_caption(result))


def _accounts_caption(result: Comparison) -> str:
    return in_currency(result.model, "By account")


def _row(one: Contrast, names: Mapping[str, str]) -> list[Any]:
    static = one.static.averted if one.static else None
    return [one.option.totals.cases, *(static if name == "static" else getattr(one, name) for name in names)]


def _scenario_table(result: Comparison) -> Table:
    if len(result.scenarios) > _MOST_SIDE_BY_SIDE:
        names = {"averted": "averted", "static": "static", "deaths_averted": "deaths", "spending": "spending"}
        names |= {"saving": "saving", "return_ratio": "return"}
        rows = [[one.name, *_row(one, names)] for one in result.scenarios]
        base = [result.base.name, result.base.totals.cases, *[None] * len(names)]
        return table_of(["", "cases", *names.values()], [base, *rows], "What each averts, spends and saves")
    options = [result.base, *(one.option for one in result.scenarios)]
    rows = [
        [label, *(getattr(option.totals, part) for option in options)]
        for part, label in (("cases", "cases"), ("deaths", "deaths"), ("peak", "peak of infected"))
    ]
    rows += [
        [label, None, *(getattr(one, name) for one in result.scenarios)] for name, label in _labels(result).items()
    ]
    for name, label in (("averted", "static: cases averted"), ("return_ratio", "static: return ratio")):
        rows.append([label, None, *(one.static and getattr(one.static, name) for one in result.scenarios)])
    rows.append(["herd protection", None, *(one.herd_protection for one in result.scenarios)])
    return table_of(["", *(option.name for option in options)], rows)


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


def _account_table(result: Comparison) -> Iterator[Table]:
    options = [result.base, *(one.option for one in result.scenarios)]
    keys = dict.fromkeys(key for option in options for key in option.totals.accounts)
    if keys and len(result.scenarios) <= _MOST_SIDE_BY_SIDE:
        rows = [[f"{_KINDS[k[0]]}: {k[1]}", *(option.totals.accounts.get(k, 0.0) for option in options)] for k in keys]
        yield table_of(["", *(option.name for option in options)], rows, _accounts_caption(result))


def across_json(across: Across) -> dict[str, Any]:
    """The first setting's comparison stands at the top as well."""
    found = {name: comparison_json(result) for name, result in across.comparisons.items()}
    return {**next(iter(found.values())), "across": [{"setting": name, **one} for name, one in found.items()]}


def across_blocks(across: Across) -> list[Block]:
    results = across.comparisons
    first = next(iter(results.values()))
    names = {"averted": "averted", "static": "static", "saving": "saving", "return_ratio": "return"}
    rows = [
        [
            setting if len(result.scenarios) == 1 else f"{setting}: {one.name}",
            result.base.totals.cases,
            *_row(one, names),
            one.static and one.static.return_ratio,
        ]
        for setting, result in results.items()
        for one in result.scenarios
    ]
    return [
        Paragraph(
            f"Each setting is compared with its own `{first.base.name}`, up to {when(first.model, first.time[-1])}. "
            "Each `static` column gives the static model's answer for the column before it."
        ),
        table_of(["", "base", "cases", *names.values(), "static"], rows),
    ]


_TITLE = "What the policy averts and costs"
_SIDE_BY_SIDE = "Cases averted in each setting, by the dynamic model and by the static one."

COMPARISON = View(_TITLE, comparison_json, comparison_blocks, comparison_figure, comparison_caption)
ACROSS = View(_TITLE, across_json, across_blocks, across_figure, lambda _: _SIDE_BY_SIDE)
