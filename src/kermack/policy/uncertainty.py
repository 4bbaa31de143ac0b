"""Uncertainty analysis: what uncertain parameters do to the outcomes, and to the choice between scenarios."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kermack.arrays import Floats
from kermack.compat import redirect
from kermack.display import Displayed
from kermack.errors import InputError, suggest, warn
from kermack.model import Model, require_model
from kermack.policy.assumptions import TAILS, Vary, assumptions, sample
from kermack.policy.experiment import Columns, Experiment, Setup, set_up
from kermack.policy.scenarios import Scenario, Scenarios
from kermack.simulation import Runner
from kermack.simulation.accounts import INFECTED, Accounts
from kermack.simulation.outcomes import Outcome
from kermack.simulation.runner import Progress
from kermack.simulation.sweeps import Execution

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_BAND = "infected"  # all of them together
LEVELS = (TAILS[0], 0.25, 0.5, 0.75, TAILS[1])
_USUAL_RUNS, _MOST_IN_A_BAND, _BAND_ROWS, _WORTHS = 2_000, 2_000, 201, 101


@dataclass(frozen=True)
class OutcomeSummary:
    """The distribution of one scenario's outcome over the draws.

    `low` to `high` is the central 95% of the draws in which it has a value, and `undefined` counts the others.
    """

    scenario: str
    outcome: str
    mean: float
    low: float
    median: float
    high: float
    undefined: int


@dataclass(frozen=True)
class Acceptability:
    """Cost-effectiveness acceptability curves, and the best option at the stated worth.

    Attributes
    ----------
    effect : str
        The unit that a worth is the price of: `qaly` or `case`.
    worths : ndarray
        The values of the willingness to pay at which the curves are given.
    curves : dict of str to ndarray
        For each option, the share of draws in which it has the highest net benefit, by worth.
    chances : dict of str to float
        The same shares at the stated worth.
    best : str
        The option with the highest mean net benefit at the stated worth.
    value_of_information : float
        The expected value of perfect information: what choosing with the parameters known would gain on average.
    net_cost, gain : dict of str to ndarray
        Each scenario's net cost and effect against the base, by draw.
    """

    effect: str
    worths: Floats
    curves: Mapping[str, Floats]
    chances: Mapping[str, float]
    best: str
    value_of_information: float
    net_cost: Mapping[str, Floats]
    gain: Mapping[str, Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty(Displayed):
    """The distribution of outcomes over draws of the parameters, as `uncertainty` returns it.

    `result["averted"]` is the first scenario's outcome in each draw, and `result["spain", "averted"]` is that of
    another. `len(result)` is the number of draws.

    Attributes
    ----------
    model : Model
        The model.
    base : str or None
        The name of the base scenario.
    worth : float
        The willingness to pay.
    assumptions : dict of str to str
        The distribution of each varied parameter, in words.
    varied : dict of str to ndarray
        The value of each varied parameter in each draw.
    values : dict of (str, str) to ndarray
        Each scenario's outcomes by draw; NaN where a run failed or the outcome has no value.
    spreads : tuple of OutcomeSummary
        The `mean`, `median` and central 95% (`low`, `high`) of each `scenario` and `outcome`.
    time : ndarray
        The times of the bands.
    band : str
        What the bands follow.
    bands : dict of str to ndarray
        For each option, the 2.5%, 25%, 50%, 75% and 97.5% quantiles, as an array [quantile, time].
    acceptability : Acceptability or None
        The acceptability curves, the best option and the value of information, if there are costs and a base.
    warnings : tuple of str
        Cautions about the draws and the runs.
    """

    model: Model
    base: str | None
    worth: float
    assumptions: dict[str, str]
    varied: Columns
    values: Mapping[tuple[str, str], Floats]
    spreads: tuple[OutcomeSummary, ...]
    time: Floats
    band: str  # what `bands` follow
    bands: Mapping[str, Floats]  # by option: [one of LEVELS, time]
    acceptability: Acceptability | None
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(next(iter(self.varied.values())))

    def __getitem__(self, key: str | tuple[str, str]) -> Floats:
        pair = (self.spreads[0].scenario, key) if isinstance(key, str) else key
        if pair not in self.values:
            cure = suggest(str(pair[-1]), dict.fromkeys(outcome for _, outcome in self.values))
            raise InputError(f"there is no outcome `{key}`", cure=cure)
        return self.values[pair]

    def to_pandas(self) -> "pd.DataFrame":
        """A DataFrame with a row for each draw: its parameters and its outcomes."""
        import pandas as pd

        is_alone = len({scenario for scenario, _ in self.values}) == 1
        columns = {key[1] if is_alone else ": ".join(key): values for key, values in self.values.items()}
        return pd.DataFrame({**self.varied, **columns}, copy=False)

    def __repr__(self) -> str:
        return f"<Uncertainty of {self.model.name}: {len(self):,} draws of {', '.join(list(self.varied)[:8])}>"


def uncertainty(
    model: Model,
    vary: Vary = None,
    outcomes: str | Sequence[str] | None = None,
    *,
    draws: object = None,
    base: Scenario | None = None,
    scenarios: Scenarios | None = None,
    band: str | None = None,
    runs: int | None = None,
    seed: int = 0,
    until: float | None = None,
    worth: float = 0.0,
    threads: int | None = None,
    scheduler: object = None,
    progress: Progress | None = None,
) -> Uncertainty:
    """Propagate the uncertainty in parameters to the outcomes, by running the model for each of many draws.

    The base and every scenario get the same draws. Those from `vary` form a Latin hypercube.

    Parameters
    ----------
    model : Model
        The model.
    vary : mapping, sequence of str or str, optional
        The uncertain parameters. Each maps to a distribution, such as `"normal(0.3, 0.05)"` or one of SciPy's, or to
        a uniform range, as `(low, high)` or a share of its value such as `"20%"`. A bare name moves by 10% either way.
    outcomes : str or sequence of str, optional
        The outcomes, written as for `sensitivity`. By default the built-in ones that the model counts.
    draws : Fit, path, DataFrame or mapping, optional
        Sets of values drawn elsewhere, with a column for each parameter. Their correlations are kept.
    base : str, mapping or Model, optional
        The scenario that measures such as `averted` are taken against, as for `compare`.
    scenarios : str, mapping or sequence, optional
        The scenarios, as for `compare`. By default the model itself.
    band : str, optional
        The compartment, named flow or definition to follow over time; all the infected by default.
    runs : int, optional
        The number of draws. By default 2,000, or one for each row of a table of `draws`.
    seed : int, default 0
        The seed of the draws.
    until : float, optional
        The time horizon. By default the model's own.
    worth : float, default 0
        The willingness to pay for a QALY, or for a case averted if the model counts no QALYs.
    threads : int, optional
        The number of threads; all cores by default. The result does not depend on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on.
    progress : callable, optional
        Called now and then with the number of runs done and the number in all.

    Returns
    -------
    Uncertainty
        The outcomes by draw, their intervals, bands over time and, with costs, the acceptability curves.

    Raises
    ------
    InputError
        If nothing is varied, or a distribution or an outcome cannot be read.

    Examples
    --------
    >>> import kermack as km
    >>> model = km.load("sir").set(gamma=0.25)
    >>> found = km.uncertainty(model, {"beta": (0.25, 0.75)}, "R0", runs=400).spreads[0]
    >>> round(found.mean, 2), round(found.low, 2), round(found.high, 2)
    (2.0, 1.05, 2.95)
    """
    require_model(model, "uncertainty")
    setup, varied = set_up(model, base, scenarios, until, worth), assumptions(model, vary)
    texts = [outcomes] if isinstance(outcomes, str) else list(dict.fromkeys(outcomes or ()))
    asked = [setup.outcome(text) for text in texts] or _usual(setup)
    effect = "qaly" if "qaly" in setup.kinds else "case"
    is_judged = setup.is_priced and (effect == "qaly" or bool(model.new_infections or model.economics.cases))
    judging = ["net_cost", "qalys_gained" if effect == "qaly" else "averted"] if is_judged else []
    columns = sample(model, varied, draws, runs, _USUAL_RUNS, seed)
    experiment = Experiment(setup, [*asked, *map(setup.built_in, judging)], list(columns))
    time = np.linspace(0, setup.until, _BAND_ROWS)
    bands = _bands(experiment, columns, time, band, threads)

    results = experiment.run(columns, Execution(threads, scheduler, progress))
    warnings = experiment.warnings(results, varied)
    values = {
        (one.name, outcome.text): results.values[i, j]
        for i, one in enumerate(setup.scenarios)
        for j, outcome in enumerate(asked)
    }
    judged = _acceptability(setup, effect, results.values[:, -2], results.values[:, -1]) if is_judged else None
    warn(warnings)
    return Uncertainty(
        model=model,
        base=setup.base.name if setup.base else None,
        worth=setup.worth,
        assumptions=dict.fromkeys(columns, "drawn") | {one.name: one.words for one in varied},
        varied=columns,
        values=values,
        spreads=tuple(_summary(*key, column) for key, column in values.items()),
        time=time,
        band=band or DEFAULT_BAND,
        bands=bands,
        acceptability=judged,
        warnings=tuple(warnings),
    )


def _usual(setup: Setup) -> list[Outcome]:
    """The default outcomes: those of the built-in ones that the model counts, or else its final state."""
    names = ["cases", "deaths", "peak", "peak_time", "cost", "qalys"]
    if setup.base:
        names = ["cases", "averted", "deaths_averted", "peak_averted", "qalys_gained", "spending", "saving"]
        names += ["net_benefit", "return_ratio"]
    found = []
    for name in names:
        with suppress(InputError):  # the model does not count this one
            found.append(setup.built_in(name))
    return found or [setup.outcome(f"final({name})") for name in setup.model.overview[:8]]


def _summary(scenario: str, outcome: str, values: Floats) -> OutcomeSummary:
    known = values[np.isfinite(values)]
    low, median, high = np.quantile(known, [TAILS[0], 0.5, TAILS[1]]).tolist() if known.size else [np.nan] * 3
    mean, undefined = float(known.mean()) if known.size else np.nan, len(values) - len(known)
    return OutcomeSummary(scenario, outcome, mean=mean, low=low, median=median, high=high, undefined=undefined)


def _bands(
    experiment: Experiment, columns: Columns, time: Floats, band: str | None, threads: int | None
) -> dict[str, Floats]:
    """The quantiles `LEVELS` over time of `band`, or of the first host's infected, for each arm, from some draws."""
    bands = {}
    for one, free in zip(experiment.setup.arms, experiment.free, strict=True):
        model = one.model
        if band is None and not model.infected:
            continue
        runs = len(next(iter(columns.values())))
        most = min(_MOST_IN_A_BAND, max(200, 100_000 // len(model.compartments)))
        chosen = np.linspace(0, runs - 1, min(runs, most)).astype(int)
        # A transformed model cannot be built again for another structure, so then the infected are summed here.
        is_structural = not model.structural_parameters.isdisjoint(free)
        runner = Runner(model if band or is_structural else Accounts(model, time[-1]).counted, time)
        names = [band] if band else model.shown_for(model.first_host.infected) if is_structural else [INFECTED]
        parts = []
        for among in np.array_split(chosen, -(-len(chosen) * len(model.compartments) // 10_000)):
            batch = runner.many(one.given({name: columns[name][among] for name in free}), threads)
            parts.append(sum(batch[name] for name in names)[~batch.failed])  # type: ignore[index]
        if len(courses := np.concatenate(parts)):
            bands[one.name] = np.quantile(courses, LEVELS, axis=0)
    return bands


def _acceptability(setup: Setup, effect: str, net_cost: Floats, gain: Floats) -> Acceptability | None:
    """The acceptability curves (Fenwick and others 2001), from arrays [scenario, draw]. None if no draw has values."""
    known = np.isfinite(net_cost + gain).all(axis=0)
    if not known.any():
        return None
    names = [one.name for one in setup.arms]
    costs, gains = (np.vstack([np.zeros(known.sum()), x[:, known]]) for x in (net_cost, gain))

    def chances(worth: float) -> Floats:
        return np.bincount((worth * gains - costs).argmax(axis=0), minlength=len(names)) / known.sum()

    most = _highest_worth(costs, gains, setup.worth)
    unit = 10.0 ** np.floor(np.log10(most)) / 2
    worths = np.linspace(0, np.ceil(most / unit) * unit, _WORTHS)
    curves = np.array([chances(worth) for worth in worths]).T
    benefits = setup.worth * gains - costs
    best = benefits.mean(axis=1).argmax()
    return Acceptability(
        effect=effect,
        worths=worths,
        curves=dict(zip(names, curves, strict=True)),
        chances=dict(zip(names, chances(setup.worth).tolist(), strict=True)),
        best=names[best],
        value_of_information=float((benefits.max(axis=0) - benefits[best]).mean()),
        net_cost=dict(zip(names[1:], costs[1:], strict=True)),
        gain=dict(zip(names[1:], gains[1:], strict=True)),
    )


def _highest_worth(costs: Floats, gains: Floats, stated: float) -> float:
    """The worth at which the curves should end: one beyond which the most effective option wins in most draws."""
    costs, gains = costs[:, :10_000], gains[:, :10_000]
    top = gains.argmax(axis=0)[None]
    dearer, better = (np.take_along_axis(x, top, 0) - x for x in (costs, gains))
    switches = (dearer / np.where(better > 0, better, np.inf)).max(axis=0)
    settled = np.quantile(switches[switches > 0], 0.9) if (switches > 0).any() else 0.0
    return float(max(1.5 * settled, 2 * stated) or abs(costs).mean() / (abs(gains).mean() or 1.0) or 1.0)


redirect(__name__)
