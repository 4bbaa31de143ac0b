"""Scenarios against a base, each run many times by chance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.analysis.epidemic.outbreak_probability import usual_threshold
from kermack.arrays import Floats
from kermack.display import Displayed
from kermack.errors import InputError, suggest, warn
from kermack.expressions import Expr, Name, add, evaluate, multiply
from kermack.model import Account, Model
from kermack.policy.accounts import INFECTED, Accounts, Totals
from kermack.policy.comparison import require_finite
from kermack.policy.cost_effectiveness import Measures, Standing, checked_worth, frontier, kinds_in, measures
from kermack.policy.scenarios import Arm, Scenario, Scenarios, arms, unlike_starts
from kermack.simulation.runner import Progress
from kermack.simulation.settings import horizon, output_times, positive
from kermack.simulation.stochastic.ensembles import cautions_of
from kermack.simulation.stochastic.runner import Sample, StochasticRunner, checked_runs, checked_seed

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_RUNS = 1000
_FEWEST_ROWS, _MOST_ROWS, _ROWS_A_DAY = 1000, 20_000, 4  # at which a changing price is read
_NUMBERS_AT_ONCE = 2**24
_RATIOS = {
    "return_ratio": ("saving", "spending"),
    "cost_per_case": ("net_cost", "averted"),
    "cost_per_death": ("net_cost", "deaths_averted"),
    "cost_per_qaly": ("net_cost", "qalys_gained"),
}


@dataclass(frozen=True, eq=False)
class StochasticOption:
    """The base or a scenario. `totals` holds an array over the runs for each thing, and `means` its mean."""

    name: str
    model: Model
    totals: Totals
    means: Totals
    spread: tuple[float, ...]  # of the cases: 2.5%, the median and 97.5%
    major: float  # the share of runs that are a major outbreak
    unfinished: float  # the share that end with some still infected


@dataclass(frozen=True)
class Expected(Measures):
    """One scenario's means against the base's. `low` to `high` is a 95% interval for the error of so few runs."""

    name: str
    runs: StochasticOption
    low: Measures
    high: Measures


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleComparison(Displayed):
    """`comparison["spain"]` is one scenario against the base. The first one's measures are attributes here too."""

    model: Model
    base: StochasticOption
    scenarios: tuple[Expected, ...]
    frontier: tuple[Standing, ...]
    effect: str  # `qaly` or `case`
    worth: float
    until: float
    runs: int
    seed: int
    threshold: int  # the new infections of a major outbreak
    warnings: tuple[str, ...]

    def __getitem__(self, name: str) -> Expected:
        named = {one.name: one for one in self.scenarios}
        if name not in named:
            raise InputError(f"there is no scenario `{name}`", cure=suggest(str(name), named))
        return named[name]

    def __getattr__(self, name: str) -> Any:
        if name in (*Measures.__dataclass_fields__, "low", "high"):
            return getattr(self.scenarios[0], name)
        raise AttributeError(f"a comparison of ensembles has no attribute {name!r}")

    def to_pandas(self) -> "pd.DataFrame":
        """A row for the base and for each scenario, without the columns that the model has nothing for."""
        import pandas as pd

        rows = {
            one.name: {"cases": one.means.cases, "deaths": one.means.deaths, "peak": one.means.peak, "major": one.major}
            for one in (self.base, *(one.runs for one in self.scenarios))
        }
        for one in self.scenarios:
            for name in Measures.__dataclass_fields__:
                ends = {name: one, f"{name}_low": one.low, f"{name}_high": one.high}
                rows[one.name] |= {label: getattr(found, name) for label, found in ends.items()}
        table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="scenario"))
        return table.dropna(axis="columns", how="all")

    def __repr__(self) -> str:
        names = ", ".join(one.name for one in self.scenarios[:6])
        return f"<Comparison of {names} against {self.base.name}, by {self.runs:,} runs each>"


def compare_ensembles(
    model: Model,
    base: Scenario | None = None,
    scenarios: Scenarios | None = None,
    *,
    runs: int | None = None,
    seed: int | None = None,
    until: float | None = None,
    worth: float = 0.0,
    method: str = "exact",
    network: Any = None,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> EnsembleComparison:
    """As `compare`, by the means of `runs` runs. Run k has the same luck in every scenario until they part ways."""
    found, worth = arms(model, base, scenarios), checked_worth(worth)
    if len(found) < 2:
        cure = f"Name a base or a scenario: a preset, or values such as `beta=0.2`. {suggest('', model.presets)}"
        raise InputError("there is nothing to compare the model with", cure=cure.strip())
    until, runs = positive("until", horizon(model, until)), checked_runs(DEFAULT_RUNS if runs is None else runs)
    if runs < 2:
        raise InputError("one run by chance says nothing of what a scenario does", cure="Take some hundreds of runs.")
    told, placements = unlike_starts(found), [None] * len(found)
    if network is not None:
        found, placements = _on_network(found, network, told)
    seed, threshold = checked_seed(seed), usual_threshold(found[0].model)
    done: list[StochasticOption] = []
    for arm, placement in zip(found, placements, strict=True):

        def tick(count: int, before: int = len(done) * runs) -> None:
            if progress:
                progress(before + count, len(found) * runs)

        ledger = Accounts(arm.model, until)
        sampling = StochasticRunner(ledger.counted, _times(ledger), seed, method, placement=placement)
        done.append(_run(arm, ledger, _in_parts(sampling, runs, threads, scheduler, tick), threshold, told))
    first, expected = done[0], tuple(_expected(done[0], other, worth) for other in done[1:])
    told += [
        f"`{one.name}` ends with some still infected in {one.unfinished:.0%} of its runs, against "
        f"{first.unfinished:.0%} for the base: some of the cases that it averts may only be put off."
        for one in done[1:]
        if one.unfinished > first.unfinished + 0.2 and one.means.cases < first.means.cases
    ][:3]
    effect = "qaly" if "qaly" in kinds_in(*(one.totals for one in done)) else "case"
    options = [(one.name, one.net_cost, one.qalys_gained if effect == "qaly" else one.averted) for one in expected]
    is_priced = all(math.isfinite(cost + gain) for _, cost, gain in options)
    standings = frontier([(first.name, 0.0, 0.0), *options]) if is_priced else ()
    warn(told)
    return EnsembleComparison(model, first, expected, standings, effect, worth, until, runs, seed, threshold, (*told,))


def _on_network(found: Any, source: Any, told: list[str]) -> tuple[list[Arm], list[Any]]:
    from kermack.simulation.stochastic.network import network
    from kermack.simulation.stochastic.placement import placed

    graph = network(source)
    models, placements, notes = zip(*(placed(arm.model, graph, None, False) for arm in found), strict=True)
    told += notes[0]
    return [replace(arm, model=model) for arm, model in zip(found, models, strict=True)], list(placements)


def _times(ledger: Accounts) -> Floats:
    if not ledger.weighed:
        return output_times(ledger.until, ledger.until)
    rows = np.clip(ledger.until * (ledger.model.days_per_unit or 1) * _ROWS_A_DAY, _FEWEST_ROWS, _MOST_ROWS)
    due = [_due(ledger.model, account) for account in ledger.weighed.values() if account.at is not None]
    return np.union1d(np.linspace(0, ledger.until, int(rows) + 1), np.clip(due, 0, ledger.until))


def _due(model: Model, account: Account) -> float:
    assert account.at is not None
    return float(evaluate(account.at, model.values))


def _in_parts(sampling: StochasticRunner, runs: int, threads: int | None, scheduler: Any, tick: Any) -> Any:
    """Fine rows are many, so only some runs' are held at a time."""
    size = 8 + _NUMBERS_AT_ONCE // (len(sampling.times) * len(sampling.scheme.columns))
    for first in range(0, runs, size):

        def progress(done: int, _: int, before: int = first) -> None:
            tick(before + done)

        yield replace(sampling, first=first).many(min(size, runs - first), threads, progress, scheduler)


def _run(arm: Arm, ledger: Accounts, samples: Any, threshold: int, told: list[str]) -> StochasticOption:
    gathered: dict[Any, list[Any]] = {}
    for sample in samples:
        column = sample.columns[INFECTED]
        found: dict[Any, Any] = {name: sample[name].sum(axis=1) for name in ledger.counted.flow_names}
        found |= {name: _weighed(sample, account, ledger.discount) for name, account in ledger.weighed.items()}
        found |= {(what,): happened for what, happened in sample.cautions.items()}
        found |= enumerate(
            (sample.peaks[:, column], sample.peak_times[:, column], sample.infections, sample.extinction)
        )
        for key, values in found.items():
            gathered.setdefault(key, []).append(values)
    whole = {key: np.concatenate(parts) for key, parts in gathered.items()}
    peak, peak_time, infections, extinction = (whole[i] for i in range(4))
    cautions = cautions_of({key[0]: happened for key, happened in whole.items() if isinstance(key, tuple)})
    told += [f"In `{arm.name}`: {text}" for text in cautions]
    totals = ledger.totals(whole.__getitem__, peak, peak_time, arm.model.values)
    means = totals.each(lambda values: float(np.mean(values)))
    require_finite(arm.model, means.accounts)
    spread = tuple(np.quantile(totals.cases, [0.025, 0.5, 0.975], method="inverted_cdf").tolist())
    major = float(np.mean(infections >= threshold)) if arm.model.new_infections else math.nan
    return StochasticOption(arm.name, arm.model, totals, means, spread, major, float(np.isnan(extinction).mean()))


def _weighed(sample: Sample, account: Account, discount: Expr) -> Any:
    """An account whose price changes on the way, or that falls due for time spent in a compartment."""
    model, price = sample.model, multiply(account.amount, discount)
    if account.at is not None:
        if not 0 <= (due := _due(model, account)) <= sample.time[-1]:
            return np.full(len(sample.status), math.nan if due < 0 else 0.0)
        return sample.evaluate(price)[:, sample.time.searchsorted(due)]
    if account.per in model.flow_names:
        prices = sample.evaluate(price)
        return (sample[str(account.per)][:, 1:] * (prices[:, 1:] + prices[:, :-1]) / 2).sum(axis=1)
    return np.trapezoid(sample.evaluate(multiply(price, add(*map(Name, model.parts(str(account.per)))))), sample.time)


def _expected(base: StochasticOption, other: StochasticOption, worth: float) -> Expected:
    from scipy.special import stdtrit

    means = {name: float(x) for name, x in vars(measures(base.means, other.means, worth, 1e-12)).items()}
    count = len(base.totals.population)
    each = {name: x + np.zeros(count) for name, x in vars(measures(base.totals, other.totals, worth)).items()}
    reach = float(stdtrit(count - 1, 0.975)) ** 2 / count
    ends = {
        name: _ratio_interval(each[_RATIOS[name][0]], each[_RATIOS[name][1]], reach)
        if name in _RATIOS
        else tuple(mean + sign * math.sqrt(reach * each[name].var(ddof=1)) for sign in (-1, 1))
        for name, mean in means.items()
    }
    low, high = (Measures(**_end(ends, side)) for side in (0, 1))
    return Expected(**means, name=other.name, runs=other, low=low, high=high)


def _end(ends: Mapping[str, tuple[float, ...]], side: int) -> dict[str, float]:
    return {name: pair[side] for name, pair in ends.items()}


def _ratio_interval(top: Floats, bottom: Floats, reach: float) -> tuple[float, float]:
    """By Fieller's theorem (1954). There is none where the denominator may be 0."""
    (tt, tb), (_, bb) = np.cov(top, bottom) * reach
    a, b, c = bottom.mean() ** 2 - bb, top.mean() * bottom.mean() - tb, top.mean() ** 2 - tt
    if not (a > 0 and bottom.mean() > 0):
        return math.nan, math.nan
    root = math.sqrt(max(b * b - a * c, 0.0))
    return float((b - root) / a), float((b + root) / a)
