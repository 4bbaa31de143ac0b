"""Comparison of scenarios by the means of stochastic runs, with common random numbers."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from kermack.analysis.epidemic.outbreak_probability import usual_threshold
from kermack.arrays import Floats
from kermack.errors import InputError
from kermack.expressions import Expr, Name, add, evaluate, multiply
from kermack.model import Account, Model
from kermack.policy.comparison import Comparison, Contrast, Option
from kermack.policy.cost_effectiveness import RATIOS, Measures, measures
from kermack.policy.scenarios import Arm, initial_state_warnings
from kermack.simulation.accounts import INFECTED, Accounts, require_finite
from kermack.simulation.runner import Progress
from kermack.simulation.settings import output_times
from kermack.simulation.stochastic.ensembles import sample_warnings
from kermack.simulation.stochastic.runner import Sample, StochasticRunner, checked_runs, checked_seed

_FEWEST_ROWS, _MOST_ROWS, _ROWS_A_DAY = 1000, 20_000, 4  # at which a changing price is read
_NUMBERS_AT_ONCE = 2**24


def compare_ensembles(
    model: Model,
    found: list[Arm],
    until: float,
    worth: float,
    *,
    runs: int = 1000,
    seed: int | None = None,
    method: str = "exact",
    network: object = None,
    threads: int | None = None,
    scheduler: object = None,
    progress: Progress | None = None,
) -> Comparison:
    """The comparison by `runs` stochastic runs of each of `found`, of which the first is the base.

    Run k has the same random stream in every scenario, so paired runs agree until the scenarios first differ.
    """
    if (runs := checked_runs(runs)) < 2:
        raise InputError("one run by chance says nothing of what a scenario does", cure="Take some hundreds of runs.")
    warnings, placements = initial_state_warnings(found), [None] * len(found)
    if network is not None:
        found, placements = _on_network(found, network, warnings)
    seed, threshold = checked_seed(seed), usual_threshold(found[0].model)

    def batches(runner: StochasticRunner, runs_before: int) -> Iterator[Sample]:
        """The runs in batches, since all of them would not fit in memory where the rows are many."""
        size = 8 + _NUMBERS_AT_ONCE // (len(runner.times) * len(runner.lowered.columns))
        for first in range(0, runs, size):

            def advance(done: int, _: int, before: int = runs_before + first) -> None:
                if progress:
                    progress(before + done, len(found) * runs)

            yield replace(runner, first=first).many(min(size, runs - first), threads, advance, scheduler)

    options: list[Option] = []
    for arm, placement in zip(found, placements, strict=True):
        accounts = Accounts(arm.model, until)
        runner = StochasticRunner(accounts.counted, _times(accounts), seed, method, placement=placement)
        options.append(_option(arm.name, accounts, batches(runner, len(options) * runs), threshold, warnings))
    base, *others = options
    warnings += [
        f"`{one.name}` ends with some still infected in {one.unfinished:.0%} of its runs, against "
        f"{base.unfinished:.0%} for the base: some of the cases that it averts may only be put off."
        for one in others
        if one.unfinished > base.unfinished + 0.2 and one.means.cases < base.means.cases
    ][:3]
    return Comparison(
        model=model,
        base=base,
        scenarios=tuple(_contrast(base, other, worth, runs) for other in others),
        worth=worth,
        until=until,
        warnings=tuple(warnings),
        runs=runs,
        seed=seed,
        threshold=threshold,
    )


def _on_network(found: list[Arm], source: object, warnings: list[str]) -> tuple[list[Arm], list[Any]]:
    """The scenarios resized to the network's nodes, and the placement of each on it."""
    from kermack.simulation.stochastic.network import network
    from kermack.simulation.stochastic.placement import placed

    graph = network(source)
    models, placements, notes = zip(*(placed(arm.model, graph, None, False) for arm in found), strict=True)
    warnings += notes[0]
    return [replace(arm, model=model) for arm, model in zip(found, models, strict=True)], list(placements)


def _times(accounts: Accounts) -> Floats:
    """The output times: only the two ends, or else a fine grid for the quadrature, with each single payment's time."""
    model, until = accounts.model, accounts.until
    if not accounts.integrated:
        return output_times(until, until)
    rows = np.clip(until * (model.days_per_unit or 1) * _ROWS_A_DAY, _FEWEST_ROWS, _MOST_ROWS)
    due = []
    for account in accounts.integrated.values():
        if account.at is not None:
            model.require_unassigned(account.at.names, "with whole people, the time of a payment", account.place)
            due.append(evaluate(account.at, model.values))
    return np.union1d(np.linspace(0, until, int(rows) + 1), np.clip(due, 0, until))


def _option(name: str, accounts: Accounts, samples: Iterable[Sample], threshold: int, warnings: list[str]) -> Option:
    """One scenario's totals in every run. Each of `samples` is reduced to a few numbers a run as it comes."""
    model, counts, cautions, summaries = accounts.model, [], [], []
    for sample in samples:
        column = sample.columns[INFECTED]
        integrals = {key: _integral(sample, account, accounts.discount) for key, account in accounts.integrated.items()}
        counts.append({flow: sample[flow].sum(axis=1) for flow in accounts.counted.flow_names} | integrals)
        cautions.append(sample.cautions)
        summaries.append([sample.peaks[:, column], sample.peak_times[:, column], sample.infections, sample.extinction])
    peak, peak_time, infections, extinction = np.hstack(summaries)
    warnings += [f"In `{name}`: {text}" for text in sample_warnings(_concatenated(cautions))]
    totals = accounts.totals(_concatenated(counts).__getitem__, peak, peak_time, model.values)
    major = float(np.mean(infections >= threshold)) if model.new_infections else math.nan
    option = Option(name=name, model=model, totals=totals, major=major, unfinished=float(np.isnan(extinction).mean()))
    require_finite(model, option.means)
    return option


def _concatenated(batches: list[dict[str, Any]]) -> dict[str, Any]:
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


def _integral(sample: Sample, account: Account, discount: Expr) -> Any:
    """The discounted amount in each run of an account in `Accounts.integrated`, by the trapezoidal rule over rows."""
    model, price = sample.model, multiply(account.amount, discount)
    if account.at is not None:
        if not 0 <= (due := float(evaluate(account.at, model.values))) <= sample.time[-1]:
            return np.full(len(sample.status), math.nan if due < 0 else 0.0)
        return sample.evaluate(price)[:, sample.time.searchsorted(due)]
    if account.per in model.flow_names:
        prices = sample.evaluate(price)
        return (sample[str(account.per)][:, 1:] * (prices[:, 1:] + prices[:, :-1]) / 2).sum(axis=1)
    return np.trapezoid(sample.evaluate(multiply(price, add(*map(Name, model.parts(str(account.per)))))), sample.time)


def _contrast(base: Option, other: Option, worth: float, runs: int) -> Contrast:
    """The measures between the means, with paired t intervals for differences and Fieller intervals for ratios."""
    from scipy.special import stdtrit

    means = measures(base.means, other.means, worth, 1e-12).as_floats()
    by_run = {name: x + np.zeros(runs) for name, x in vars(measures(base.totals, other.totals, worth)).items()}
    scale = float(stdtrit(runs - 1, 0.975)) ** 2 / runs
    ends = {
        name: _fieller_interval(by_run[RATIOS[name][0]], by_run[RATIOS[name][1]], scale)
        if name in RATIOS
        else tuple(mean + sign * math.sqrt(scale * by_run[name].var(ddof=1)) for sign in (-1, 1))
        for name, mean in means.items()
    }
    low, high = (Measures(**{name: pair[side] for name, pair in ends.items()}) for side in (0, 1))
    return Contrast(**means, option=other, low=low, high=high)


def _fieller_interval(top: Floats, bottom: Floats, scale: float) -> tuple[float, float]:
    """The confidence interval of a ratio of means (Fieller 1954); NaN where the denominator may be 0.

    `scale` is the squared t quantile over the number of runs.
    """
    (tt, tb), (_, bb) = np.cov(top, bottom) * scale
    a, b, c = bottom.mean() ** 2 - bb, top.mean() * bottom.mean() - tb, top.mean() ** 2 - tt
    if not (a > 0 and bottom.mean() > 0):
        return math.nan, math.nan
    root = math.sqrt(max(b * b - a * c, 0.0))
    return float((b - root) / a), float((b + root) / a)
