"""One scenario against a base, and several against each other. Every measure works on numbers and on arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kermack.errors import InputError
from kermack.policy.accounts import Totals


@dataclass(frozen=True)
class Measures:
    """A ratio is NaN where what it divides by is not positive. `net_benefit` values health at its given worth."""

    averted: Any
    deaths_averted: Any
    peak_averted: Any
    qalys_gained: Any
    saving: Any
    spending: Any
    net_cost: Any
    net_benefit: Any
    return_ratio: Any
    cost_per_case: Any
    cost_per_death: Any
    cost_per_qaly: Any


def kinds_in(*totals: Totals) -> set[str]:
    return {kind for one in totals for kind, _ in one.accounts}


def checked_worth(worth: Any) -> float:
    try:
        if 0 <= float(worth) < math.inf:
            return float(worth)
    except (TypeError, ValueError):
        pass
    raise InputError(f"`worth` must be an amount of money, 0 or more, not {worth!r:.40}")


def less(a: Any, b: Any, noise: float = 0.0) -> Any:
    """a - b; but 0 where the two agree to within the solver's error, which no ratio should be built on."""
    return (a - b) * (abs(a - b) > noise * np.maximum(abs(a), abs(b))) + 0.0


def measures(base: Totals, scenario: Totals, worth: float = 0.0, noise: float = 0.0) -> Measures:
    """`worth` is what would be paid for a QALY, or for a case averted where the model counts no QALYs."""
    kinds = kinds_in(base, scenario)
    money, health = (1.0 if kinds & wanted else math.nan for wanted in ({"cost", "spending"}, {"qaly"}))
    averted, deaths = less(base.cases, scenario.cases, noise), less(base.deaths, scenario.deaths, noise)
    qalys = health * less(base.qalys, scenario.qalys, noise)
    saving = money * less(base.cost, scenario.cost, noise)
    spending = money * less(scenario.spending, base.spending, noise)
    net_cost = spending - saving
    valued = worth * (qalys if "qaly" in kinds else averted) if worth else 0.0
    return Measures(
        averted=averted,
        deaths_averted=deaths,
        peak_averted=less(base.peak, scenario.peak, noise),
        qalys_gained=qalys,
        saving=saving,
        spending=spending,
        net_cost=net_cost,
        net_benefit=valued - net_cost,
        return_ratio=_per(saving, spending),
        cost_per_case=_per(net_cost, averted),
        cost_per_death=_per(net_cost, deaths),
        cost_per_qaly=_per(net_cost, qalys),
    )


def _per(amount: Any, count: Any) -> Any:
    return amount / np.where(count > 0, count, math.nan)


@dataclass(frozen=True)
class Standing:
    """An option's place among the others.

    `status` is `efficient`, `dominated` or `extended` (beaten by a mix of two others), and `against` names those that
    beat it, or the efficient option before it. `ratio` is the extra cost for each extra unit of effect over that one.
    """

    name: str
    net_cost: float
    effect: float
    status: str
    against: tuple[str, ...] = ()
    ratio: float = math.nan


def frontier(options: Sequence[tuple[str, float, float]]) -> tuple[Standing, ...]:
    """Options, each a name with its cost and effect, from the cheapest up."""
    names, costs, effects = zip(*options, strict=True)
    evened = zip(names, _evened(costs), _evened(effects), strict=True)
    ordered = sorted(evened, key=lambda option: (option[1], -option[2]))
    standings: dict[str, Standing] = {}
    hull: list[tuple[str, float, float]] = []
    for option in ordered:
        if hull and option[2] <= hull[-1][2]:
            standings[option[0]] = Standing(*option, "dominated", (hull[-1][0],))
            continue
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) > _slope(hull[-1], option) * (1 + 1e-9):
            hull.pop()
        hull.append(option)
    for i, option in enumerate(hull):
        before = ((hull[i - 1][0],), _slope(hull[i - 1], option)) if i else ((), math.nan)
        standings[option[0]] = Standing(*option, "efficient", *before)
    for option in ordered:
        if option[0] not in standings:
            i = next(i for i, other in enumerate(hull) if other[2] > option[2])
            standings[option[0]] = Standing(*option, "extended", (hull[i - 1][0], hull[i][0]))
    return tuple(standings[name] for name, _, _ in ordered)


def _evened(values: Sequence[float]) -> list[float]:
    """Values that differ only by rounding are made equal, so that rounding does not decide what dominates what."""
    evened: dict[float, float] = {}
    level = -math.inf
    for value in sorted(values):
        level = evened[value] = level if value - level <= 1e-9 * abs(value) else value
    return [evened[value] for value in values]


def _slope(cheaper: tuple[str, float, float], dearer: tuple[str, float, float]) -> float:
    return (dearer[1] - cheaper[1]) / (dearer[2] - cheaper[2])
