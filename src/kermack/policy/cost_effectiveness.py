"""Cost-effectiveness measures of a scenario against a base, and the efficiency frontier of several."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal

import numpy as np

from kermack.errors import InputError
from kermack.simulation.accounts import Amount, Totals
from kermack.simulation.outcomes import MEASURES

RATIOS = {
    "return_ratio": ("saving", "spending"),
    "cost_per_case": ("net_cost", "averted"),
    "cost_per_death": ("net_cost", "deaths_averted"),
    "cost_per_qaly": ("net_cost", "qalys_gained"),
}
"""The numerator and the denominator of each measure that is a ratio."""


@dataclass(frozen=True)
class Measures(Generic[Amount]):
    """The incremental effects and costs of a scenario against a base, as `Comparison` defines them.

    A ratio is NaN where its denominator is not positive.
    """

    averted: Amount
    deaths_averted: Amount
    peak_averted: Amount
    qalys_gained: Amount
    saving: Amount
    spending: Amount
    net_cost: Amount
    net_benefit: Amount
    return_ratio: Amount
    cost_per_case: Amount
    cost_per_death: Amount
    cost_per_qaly: Amount

    def as_floats(self) -> dict[str, Any]:
        """The measures by name, each as a Python float."""
        return {name: float(getattr(self, name)) for name in MEASURES}


def kinds_in(*totals: Totals) -> set[str]:
    """The kinds of account in any of the totals: `cost`, `spending` or `qaly`."""
    return {kind for one in totals for kind, _ in one.accounts}


def checked_worth(worth: Any) -> float:
    """The willingness to pay as a float, or an error if it is not a finite amount, 0 or more."""
    try:
        if 0 <= float(worth) < math.inf:
            return float(worth)
    except (TypeError, ValueError):
        pass
    raise InputError(f"`worth` must be an amount of money, 0 or more, not {worth!r:.40}")


def measures(base: Totals, scenario: Totals, worth: float = 0.0, noise: float = 0.0) -> Measures:
    """The measures of `scenario` against `base`, as numbers or as arrays over runs.

    `worth` is the willingness to pay for a QALY, or for a case averted where the model counts no QALYs. Totals that
    agree to the relative tolerance `noise` differ by 0, so that no ratio is built on the solver's error.
    """

    def difference(a: Any, b: Any) -> Any:
        return (a - b) * (abs(a - b) > noise * np.maximum(abs(a), abs(b))) + 0.0

    kinds = kinds_in(base, scenario)
    money, health = (1.0 if kinds & wanted else math.nan for wanted in ({"cost", "spending"}, {"qaly"}))
    found = {
        "averted": difference(base.cases, scenario.cases),
        "deaths_averted": difference(base.deaths, scenario.deaths),
        "peak_averted": difference(base.peak, scenario.peak),
        "qalys_gained": health * difference(base.qalys, scenario.qalys),
        "saving": money * difference(base.cost, scenario.cost),
        "spending": money * difference(scenario.spending, base.spending),
    }
    found["net_cost"] = found["spending"] - found["saving"]
    valued = worth * found["qalys_gained" if "qaly" in kinds else "averted"] if worth else 0.0
    for name, (top, bottom) in RATIOS.items():
        found[name] = found[top] / np.where(found[bottom] > 0, found[bottom], math.nan)
    return Measures(**found, net_benefit=valued - found["net_cost"])


@dataclass(frozen=True)
class Standing:
    """An option's place relative to the efficiency frontier.

    `status` is `extended` for extended dominance: by a mix of two others. `against` names the options that dominate
    this one, or the efficient one before it. `ratio` is the incremental cost-effectiveness ratio (ICER) over that one.
    """

    name: str
    net_cost: float
    effect: float
    status: Literal["efficient", "dominated", "extended"]
    against: tuple[str, ...] = ()
    ratio: float = math.nan


def frontier(options: Sequence[tuple[str, float, float]]) -> tuple[Standing, ...]:
    """The standing of each option, given as (name, cost, effect), from the cheapest up.

    The efficient options are the lower convex hull in the cost-effectiveness plane.
    """
    names, costs, effects = zip(*options, strict=True)
    tied = zip(names, _with_ties(costs), _with_ties(effects), strict=True)
    ordered = sorted(tied, key=lambda option: (option[1], -option[2]))
    standings: dict[str, Standing] = {}
    hull: list[tuple[str, float, float]] = []
    for option in ordered:
        if hull and option[2] <= hull[-1][2]:
            standings[option[0]] = Standing(*option, "dominated", (hull[-1][0],))
            continue
        while len(hull) > 1 and _icer(hull[-2], hull[-1]) > _icer(hull[-1], option) * (1 + 1e-9):
            hull.pop()
        hull.append(option)
    for i, option in enumerate(hull):
        before = ((hull[i - 1][0],), _icer(hull[i - 1], option)) if i else ((), math.nan)
        standings[option[0]] = Standing(*option, "efficient", *before)
    for option in ordered:
        if option[0] not in standings:
            i = next(i for i, other in enumerate(hull) if other[2] > option[2])
            standings[option[0]] = Standing(*option, "extended", (hull[i - 1][0], hull[i][0]))
    return tuple(standings[name] for name, _, _ in ordered)


def _with_ties(values: Sequence[float]) -> list[float]:
    """The values, with those that differ only by rounding made equal, so that rounding does not decide dominance."""
    tied: dict[float, float] = {}
    level = -math.inf
    for value in sorted(values):
        level = tied[value] = level if value - level <= 1e-9 * abs(value) else value
    return [tied[value] for value in values]


def _icer(cheaper: tuple[str, float, float], dearer: tuple[str, float, float]) -> float:
    return (dearer[1] - cheaper[1]) / (dearer[2] - cheaper[2])
