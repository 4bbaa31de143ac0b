"""Comparison of scenarios with a base: cases averted, costs, and the cost-effectiveness frontier."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

import numpy as np

from kermack.arrays import Floats
from kermack.compat import Upgradable, upgraded
from kermack.display import Displayed
from kermack.errors import InputError, KermackError, suggest, warn
from kermack.model import Model, require_model
from kermack.policy.cost_effectiveness import Measures, Standing, checked_worth, frontier, kinds_in, measures
from kermack.policy.postponement import LATE, PUT_OFF, postpones_cases
from kermack.policy.scenarios import Arm, Scenario, Scenarios, arms, initial_state_warnings
from kermack.policy.static import by_shares, with_frozen_risk
from kermack.simulation import Runner, Settings
from kermack.simulation.accounts import CASES, INFECTED, Accounts, Totals, require_finite
from kermack.simulation.failures import moment, run_warnings
from kermack.simulation.outcomes import MEASURES
from kermack.simulation.runner import Progress
from kermack.simulation.settings import horizon, positive

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")

RTOL = 1e-10  # differences of totals are wanted, so tighter than for one trajectory
_NOISE = 10 * RTOL
_ROWS = 400


@dataclass(frozen=True, eq=False)
class Option(Upgradable):
    """The base or one scenario, with what its run or runs gave.

    Attributes
    ----------
    totals : Totals
        Cases, deaths, the peak and the accounts. In a stochastic comparison each is an array over the runs.
    infected, cases : ndarray or None
        Prevalence and cumulative cases at `Comparison.time`. Deterministic only.
    major, unfinished : float
        The share of runs that are a major outbreak, and that end with some still infected. Stochastic only.
    """

    name: str
    model: Model
    totals: Totals[float] | Totals[Floats]
    infected: Floats | None = field(default=None, repr=False)
    cases: Floats | None = field(default=None, repr=False)
    major: float = math.nan
    unfinished: float = math.nan

    @cached_property
    def means(self) -> Totals[float]:
        """The mean of `totals` over the runs, which for a deterministic run is `totals` itself."""
        return self.totals.each(lambda values: float(np.mean(values)))

    @cached_property
    def case_quantiles(self) -> tuple[float, ...]:
        """The 2.5%, 50% and 97.5% quantiles of the cases over the runs."""
        return tuple(np.quantile(self.totals.cases, [0.025, 0.5, 0.975], method="inverted_cdf").tolist())


@dataclass(frozen=True)
class Static(Measures[float]):
    """The measures of a static model, which has no herd protection, and the totals that they are taken between.

    `method` is `shares` for a fixed attack rate among the unprotected, or `frozen` for the base's force of infection.
    """

    method: Literal["shares", "frozen"]
    base: Totals[float]
    scenario: Totals[float]


@dataclass(frozen=True)
class Contrast(Measures[float]):
    """The measures of one scenario against the base.

    Attributes
    ----------
    option : Option
        The scenario's own totals.
    static : Static or None
        The static model's answer. Where a deterministic comparison has none, `no_static` says why.
    low, high : Measures or None
        The ends of each measure's 95% confidence interval, for Monte Carlo error alone. Stochastic only.
    """

    option: Option
    static: Static | None = None
    no_static: str = ""
    low: Measures[float] | None = None
    high: Measures[float] | None = None

    @property
    def name(self) -> str:
        return self.option.name

    @property
    def runs(self) -> Option:
        """Another name for `option`, which in a stochastic comparison holds the runs."""
        return self.option

    @property
    def herd_protection(self) -> float:
        """The cases averted beyond those that the static model finds."""
        return self.averted - self.static.averted if self.static else math.nan

    @property
    def herd_share(self) -> float:
        """`herd_protection` as a share of the cases averted."""
        return self.herd_protection / self.averted if self.averted > 0 else math.nan

    def __setstate__(self, state: dict[str, Any]) -> None:
        state.pop("name", None)  # release 0.1.0 stored it beside the option
        self.__dict__.update(upgraded(self, state))


class _OfFirstScenario(Generic[T]):
    """A descriptor that reads the attribute of its own name from a comparison's first scenario."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, comparison: "Comparison | None", owner: type) -> T:
        return getattr(comparison.scenarios[0], self.name) if comparison else self  # type: ignore[return-value]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Displayed):
    """Scenarios measured against a base, by one deterministic run of each or by the means of stochastic runs.

    `result["spain"]` is one scenario against the base. It has the attributes from `averted` to `high`, which on the
    comparison itself are those of the first scenario. A measure of something that the model does not count is NaN,
    and so is a ratio whose divisor is not positive.

    Attributes
    ----------
    averted, deaths_averted, peak_averted, qalys_gained : float
        The base's cases, deaths, peak prevalence and QALYs lost, less the scenario's.
    saving, spending, net_cost, net_benefit : float
        The fall in costs; the rise in spending; spending less saving; and the worth of the health gained less that.
    return_ratio, cost_per_case, cost_per_death, cost_per_qaly : float
        Saving over spending; and the net cost over what is averted or gained.
    static : Static or None
        The same measures by a static model, if there is one. Deterministic only.
    herd_protection, herd_share : float
        The cases averted beyond the static model's, and their share of all those averted.
    low, high : Measures or None
        The ends of each measure's 95% confidence interval, for Monte Carlo error alone. Stochastic only.
    base : Option
        The base, with its `name` and `totals`.
    scenarios : tuple of Contrast
        Each scenario against the base.
    best : str or None
        The name of the option with the highest net benefit; None for a model without costs.
    frontier : tuple of Standing
        Each option's dominance and incremental cost-effectiveness ratio, from the cheapest up.
    effect : {"qaly", "case"}
        The unit of health in `frontier` and `worth`.
    worth, until : float
        The willingness to pay for a unit of `effect`, and the time horizon.
    runs, seed, threshold : int or None
        The runs of each option, their seed, and the new infections that make a major outbreak. Stochastic only.
    warnings : tuple of str
        Cautions about the result.
    """

    model: Model
    base: Option
    scenarios: tuple[Contrast, ...]
    worth: float
    until: float
    warnings: tuple[str, ...]
    runs: int | None = None
    seed: int | None = None
    threshold: int | None = None

    averted = _OfFirstScenario[float]()
    deaths_averted = _OfFirstScenario[float]()
    peak_averted = _OfFirstScenario[float]()
    qalys_gained = _OfFirstScenario[float]()
    saving = _OfFirstScenario[float]()
    spending = _OfFirstScenario[float]()
    net_cost = _OfFirstScenario[float]()
    net_benefit = _OfFirstScenario[float]()
    return_ratio = _OfFirstScenario[float]()
    cost_per_case = _OfFirstScenario[float]()
    cost_per_death = _OfFirstScenario[float]()
    cost_per_qaly = _OfFirstScenario[float]()
    static = _OfFirstScenario[Static | None]()
    herd_protection = _OfFirstScenario[float]()
    herd_share = _OfFirstScenario[float]()
    low = _OfFirstScenario[Measures[float] | None]()
    high = _OfFirstScenario[Measures[float] | None]()

    def __getitem__(self, name: str) -> Contrast:
        named = {one.name: one for one in self.scenarios}
        if name not in named:
            raise InputError(f"there is no scenario `{name}`", cure=suggest(str(name), named))
        return named[name]

    @property
    def is_stochastic(self) -> bool:
        return self.runs is not None

    @property
    def options(self) -> tuple[Option, ...]:
        """The base, and then each scenario."""
        return self.base, *(one.option for one in self.scenarios)

    @cached_property
    def time(self) -> Floats:
        """The times at which a deterministic option's `infected` and `cases` are given."""
        return _times(self.until)

    @cached_property
    def effect(self) -> Literal["qaly", "case"]:
        return "qaly" if "qaly" in kinds_in(*(one.totals for one in self.options)) else "case"

    @cached_property
    def frontier(self) -> tuple[Standing, ...]:
        """Empty for a model without costs."""
        gain = "qalys_gained" if self.effect == "qaly" else "averted"
        points = [(self.base.name, 0.0, 0.0), *((one.name, one.net_cost, getattr(one, gain)) for one in self.scenarios)]
        return frontier(points) if all(math.isfinite(cost + effect) for _, cost, effect in points) else ()

    @property
    def best(self) -> str | None:
        benefits = {self.base.name: 0.0} | {one.name: one.net_benefit for one in self.scenarios}
        return max(benefits, key=benefits.__getitem__) if self.frontier else None

    def to_pandas(self) -> "pd.DataFrame":
        """A row for the base and for each scenario, without the columns that the model has nothing for."""
        import pandas as pd

        rows: dict[str, dict[str, float | str]] = {}
        for option in self.options:
            means = option.means
            accounts = {f"{kind} {name}": due for (kind, name), due in means.accounts.items()}
            further = {"major": option.major} if self.is_stochastic else {"peak_time": means.peak_time, **accounts}
            rows[option.name] = {"cases": means.cases, "deaths": means.deaths, "peak": means.peak, **further}
        for one in self.scenarios:
            ends = {"": one, "_low": one.low, "_high": one.high}
            rows[one.name] |= {name + end: getattr(x, name) for name in MEASURES for end, x in ends.items() if x}
            rows[one.name]["static_averted"] = one.averted - one.herd_protection
        for standing in () if self.is_stochastic else self.frontier:
            rows[standing.name] |= {"status": standing.status, "incremental_ratio": standing.ratio}
        table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="scenario"))
        return table.dropna(axis="columns", how="all")

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1.0 stored only the times of a deterministic comparison.
        self.__dict__.update(state, until=state.get("until") or float(state["time"][-1]))

    def __repr__(self) -> str:
        runs = f", by {self.runs:,} runs each" if self.is_stochastic else ""
        return f"<Comparison of {', '.join(one.name for one in self.scenarios[:6])} against {self.base.name}{runs}>"


def compare(
    model: Model,
    base: Scenario | None = None,
    scenarios: Scenarios | None = None,
    *,
    until: float | None = None,
    worth: float = 0.0,
    stochastic: bool = False,
    runs: int | None = None,
    seed: int | None = None,
    method: Literal["exact", "leap"] | None = None,
    network: object = None,
    threads: int | None = None,
    scheduler: object = None,
    progress: Progress | None = None,
) -> Comparison:
    """Compare scenarios with a base: the cases that each averts, what it costs and saves, and which is best.

    A scenario is laid on top of the model. It is a preset's name, values such as `"doses=8000, start=5"` or
    `{"doses": 8000}`, or another `Model`. Text may begin with a label, as in `"early: start=2"`, and a value may be
    relative to the model's own, as in `"beta=0.7*beta"`.

    Parameters
    ----------
    model : Model
        The model. It is the first scenario if there is a `base`, and otherwise it is the base.
    base : str, mapping or Model, optional
        The scenario that the others are measured against.
    scenarios : scenario or sequence of scenarios, optional
        Further scenarios, up to 1,000.
    until : float, optional
        The time horizon. By default the model's own.
    worth : float, default 0
        The willingness to pay for a QALY, or for a case averted if the model counts no QALYs.
    stochastic : bool, default False
        Compare the means of stochastic runs, with common random numbers. The measures then have confidence intervals,
        and there is no static answer. The arguments below need this.
    runs : int, optional
        The number of runs of each option; 1,000 by default.
    seed : int, optional
        The seed of the random streams. By default a fresh one, which the result records.
    method : {"exact", "leap"}, optional
        Gillespie's exact method, which is the default, or tau-leaping.
    network : graph, path or str, optional
        A contact network to run on: anything that `kermack.network` takes.
    threads : int, optional
        The number of threads; all cores by default. The result does not depend on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on.
    progress : callable, optional
        Called with the number of runs done and the number in all.

    Returns
    -------
    Comparison
        The measures of each scenario against the base.

    Raises
    ------
    InputError
        If there is nothing to compare, or a scenario names a preset or a parameter that the model lacks.

    Examples
    --------
    >>> import kermack as km
    >>> result = km.compare(km.load("flu-campaign"), base="none", scenarios=["spain"], worth=100)
    >>> round(result.averted), round(result.static.averted), round(result.return_ratio, 2)
    (5300, 880, 1.4)
    >>> result.best, round(result["spain"].averted)
    ('spain', 11208)
    """
    sampling: dict[str, Any] = {"runs": runs, "seed": seed, "method": method, "network": network}
    sampling |= {"threads": threads, "scheduler": scheduler, "progress": progress}
    sampling = {name: value for name, value in sampling.items() if value is not None}
    if sampling and not stochastic:
        raise InputError(f"`{next(iter(sampling))}` is no argument of `compare`, unless it is for `stochastic=True`")
    found, worth = arms(require_model(model, "compare"), base, scenarios), checked_worth(worth)
    if len(found) < 2:
        cure = f"Name a base or a scenario: a preset, or values such as `beta=0.2`. {suggest('', model.presets)}"
        raise InputError("there is nothing to compare the model with", cure=cure.strip())
    until = positive("until", horizon(model, until))
    if stochastic:
        from kermack.policy.stochastic_comparison import compare_ensembles

        result = compare_ensembles(model, found, until, worth, **sampling)
    else:
        result = _compare_trajectories(model, found, until, worth)
    warn(result.warnings)
    return result


def _times(until: float) -> Floats:
    return np.linspace(0, until, _ROWS + 1)


def _compare_trajectories(model: Model, found: list[Arm], until: float, worth: float) -> Comparison:
    """The comparison by one deterministic run of each of `found`, of which the first is the base."""
    warnings = initial_state_warnings(found)
    base, *others = (_option(one, until, warnings) for one in found)
    contrasts = tuple(_contrast(base, other, until, worth) for other in others)
    warnings += postponement_warnings(base, others, until)
    return Comparison(model=model, base=base, scenarios=contrasts, worth=worth, until=until, warnings=tuple(warnings))


def _run(accounts: Accounts) -> tuple[Totals[float], dict[str, Floats], tuple[str, ...]]:
    """The totals of one deterministic run, its trajectories by name, and its warnings."""
    lowered, solution = Runner(accounts.priced, _times(accounts.until), Settings(rtol=RTOL)).one()
    series = {name: solution.rows[0, :, column] for name, column in lowered.columns.items()}
    peak, peak_time = (part[0, lowered.columns[INFECTED]] for part in (solution.peaks, solution.peak_times))
    totals = accounts.totals(lambda name: series[name].sum(), peak, peak_time, accounts.model.values)
    return totals.each(float), series, run_warnings(accounts.priced, lowered, solution)


def _option(arm: Arm, until: float, warnings: list[str]) -> Option:
    totals, series, of_run = _run(Accounts(arm.model, until))
    warnings += [f"In `{arm.name}`: {text}" for text in of_run]
    require_finite(arm.model, totals)
    cases = totals.first_cases + series.get(CASES, np.zeros(_ROWS + 1)).cumsum()
    return Option(name=arm.name, model=arm.model, totals=totals, infected=series[INFECTED], cases=cases)


def _contrast(base: Option, option: Option, until: float, worth: float) -> Contrast:
    dynamic = measures(base.means, option.means, worth, _NOISE).as_floats()
    try:
        if has_shares := bool(option.model.economics.protected):
            before, after = by_shares(option.model, base.means, option.means)
        else:
            before, after = base.means, _run(with_frozen_risk(base.model, Accounts(option.model, until)))[0]
    except KermackError as error:
        return Contrast(**dynamic, option=option, no_static=error.cause)
    between = measures(before, after, worth, _NOISE).as_floats()
    static = Static(**between, method="shares" if has_shares else "frozen", base=before, scenario=after)
    return Contrast(**dynamic, option=option, static=static)


def postponement_warnings(base: Option, others: Sequence[Option], until: float) -> list[str]:
    """Warnings about the first few deterministic scenarios that only delay some of the cases that they avert."""
    return [
        f"At {moment(base.model, until)}, `{other.name}` has more infected than the base and is catching up: {PUT_OFF}"
        for other in others
        if postpones_cases(_late(base), _late(other), _NOISE)
    ][:3]


def _late(option: Option) -> tuple[Floats, Floats]:
    """The cumulative cases and the infected at the times `LATE`."""
    assert option.cases is not None and option.infected is not None
    rows = np.round(LATE * _ROWS).astype(int)
    return option.cases[rows], option.infected[rows]
