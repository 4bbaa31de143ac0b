"""What uncertain parameters do to the outcomes, and to the choice between scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.arrays import Floats
from kermack.compat import redirect
from kermack.display import Displayed
from kermack.errors import InputError, suggest, warn
from kermack.model import Model
from kermack.policy.accounts import INFECTED, Accounts
from kermack.policy.assumptions import TAILS, Vary, assumptions, sample, sign_cautions
from kermack.policy.experiment import Columns, Execution, Experiment, Setup, set_up
from kermack.policy.outcomes import Outcome
from kermack.policy.scenarios import Scenario, Scenarios
from kermack.simulation import Runner
from kermack.simulation.runner import Progress

if TYPE_CHECKING:
    import pandas as pd

LEVELS = (TAILS[0], 0.25, 0.5, 0.75, TAILS[1])
_USUAL_RUNS, _MOST_IN_A_BAND, _BAND_ROWS, _WORTHS = 2_000, 2_000, 201, 101


@dataclass(frozen=True)
class OutcomeSummary:
    """One outcome of one scenario over the draws. `low` and `high` hold 95% of those in which it has a value."""

    scenario: str
    outcome: str
    mean: float
    low: float
    median: float
    high: float
    undefined: int


@dataclass(frozen=True)
class Acceptability:
    """For each worth of a unit of `effect`, the share of draws in which each option has the highest net benefit.

    The rest is at the stated worth: `best` has the highest mean net benefit, and `value_of_information` is what
    choosing with the parameters known would gain on average.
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
    """`result["averted"]` is the first scenario's outcome in each draw, and `result["spain", "averted"]` another's."""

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
            raise InputError(
                f"there is no outcome `{key}`", cure=suggest(str(pair[-1]), {k[1]: 0 for k in self.values})
            )
        return self.values[pair]

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each draw."""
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
    draws: Any = None,
    base: Scenario | None = None,
    scenarios: Scenarios | None = None,
    band: str | None = None,
    runs: int | None = None,
    seed: int = 0,
    until: float | None = None,
    worth: float = 0.0,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Uncertainty:
    """Draw parameters from the distributions in `vary`, or take `draws` from a fit or a table, and run each set.

    The base and every scenario get the same draws. `band` names what to follow over time; all the infected if not.
    """
    setup, varied = set_up(model, base, scenarios, until, worth), assumptions(model, vary)
    texts = [outcomes] if isinstance(outcomes, str) else list(dict.fromkeys(outcomes or ()))
    asked = [setup.outcome(text) for text in texts] or _usual(setup)
    effect = "qaly" if "qaly" in setup.kinds else "case"
    is_judged = setup.is_priced and (effect == "qaly" or bool(model.new_infections or model.economics.cases))
    judging = ["net_cost", "qalys_gained" if effect == "qaly" else "averted"] if is_judged else []
    columns = sample(model, varied, draws, runs, _USUAL_RUNS, seed)
    study = Experiment(setup, [*asked, *map(setup.built_in, judging)], list(columns))
    time = np.linspace(0, setup.until, _BAND_ROWS)
    bands = _bands(study, columns, time, band, threads)

    results = study.run(columns, Execution(threads, scheduler, progress))
    told = study.cautions(results) + sign_cautions(model, varied, columns)
    values = {
        (one.name, outcome.text): results.values[i, j]
        for i, one in enumerate(setup.scenarios)
        for j, outcome in enumerate(asked)
    }
    spreads = tuple(_spread(*key, column) for key, column in values.items())
    judged = _acceptability(setup, effect, results.values[:, -2], results.values[:, -1]) if is_judged else None
    words = dict.fromkeys(columns, "drawn") | {one.name: one.words for one in varied}
    warn(told)
    named, followed = setup.base.name if setup.base else None, band or "infected"
    return Uncertainty(
        model, named, setup.worth, words, columns, values, spreads, time, followed, bands, judged, tuple(told)
    )


def _usual(setup: Setup) -> list[Outcome]:
    names = ["cases", "deaths", "peak", "peak_time", "cost", "qalys"]
    if setup.base:
        names = ["cases", "averted", "deaths_averted", "peak_averted", "qalys_gained", "spending", "saving"]
        names += ["net_benefit", "return_ratio"]
    found = []
    for name in names:
        try:
            found.append(setup.built_in(name))
        except InputError:  # the model does not count this one
            continue
    return found or [setup.outcome(f"final({name})") for name in setup.model.overview[:8]]


def _spread(scenario: str, outcome: str, values: Floats) -> OutcomeSummary:
    known = values[np.isfinite(values)]
    if not known.size:
        return OutcomeSummary(scenario, outcome, np.nan, np.nan, np.nan, np.nan, len(values))
    low, median, high = np.quantile(known, [TAILS[0], 0.5, TAILS[1]]).tolist()
    return OutcomeSummary(scenario, outcome, float(known.mean()), low, median, high, len(values) - len(known))


def _bands(
    study: Experiment, columns: Columns, time: Floats, band: str | None, threads: int | None
) -> dict[str, Floats]:
    bands = {}
    for one, free in zip(study.setup.arms, study.free, strict=True):
        model = one.model
        if band is None and not model.infected:
            continue
        runs = len(next(iter(columns.values())))
        most = min(_MOST_IN_A_BAND, max(200, 100_000 // len(model.compartments)))
        chosen = np.linspace(0, runs - 1, min(runs, most)).astype(int)
        # A transformed model cannot be built again for another structure, so then the infected are summed here.
        is_reshaped = not model.structural_parameters.isdisjoint(free)
        runner = Runner(model if band or is_reshaped else Accounts(model, time[-1]).counted, time)
        names = [band] if band else model.shown_for(model.infected) if is_reshaped else [INFECTED]
        parts = []
        for among in np.array_split(chosen, -(-len(chosen) * len(model.compartments) // 10_000)):
            batch = runner.many(one.given({name: columns[name][among] for name in free}), threads)
            parts.append(sum(batch[name] for name in names)[~batch.failed])  # type: ignore[index]
        if len(courses := np.concatenate(parts)):
            bands[one.name] = np.quantile(courses, LEVELS, axis=0)
    return bands


def _acceptability(setup: Setup, effect: str, net_cost: Floats, gain: Floats) -> Acceptability | None:
    """Fenwick and others 2001. The arrays are [scenario, draw]."""
    known = np.isfinite(net_cost + gain).all(axis=0)
    if not known.any():
        return None
    names = [one.name for one in setup.arms]
    costs, gains = (np.vstack([np.zeros(known.sum()), x[:, known]]) for x in (net_cost, gain))

    def chances(worth: float) -> Floats:
        return np.bincount((worth * gains - costs).argmax(axis=0), minlength=len(names)) / known.sum()

    most = _telling_worth(costs, gains, setup.worth)
    unit = 10.0 ** np.floor(np.log10(most)) / 2
    worths = np.linspace(0, np.ceil(most / unit) * unit, _WORTHS)
    curves = np.array([chances(worth) for worth in worths]).T
    benefits = setup.worth * gains - costs
    best = benefits.mean(axis=1).argmax()
    return Acceptability(
        effect,
        worths,
        dict(zip(names, curves, strict=True)),
        dict(zip(names, chances(setup.worth).tolist(), strict=True)),
        names[best],
        float((benefits.max(axis=0) - benefits[best]).mean()),
        dict(zip(names[1:], costs[1:], strict=True)),
        dict(zip(names[1:], gains[1:], strict=True)),
    )


def _telling_worth(costs: Floats, gains: Floats, stated: float) -> float:
    """One beyond which the choice has settled in most draws: the most effective option wins there."""
    costs, gains = costs[:, :10_000], gains[:, :10_000]
    top = gains.argmax(axis=0)[None]
    dearer, better = (np.take_along_axis(x, top, 0) - x for x in (costs, gains))
    switches = (dearer / np.where(better > 0, better, np.inf)).max(axis=0)
    settled = np.quantile(switches[switches > 0], 0.9) if (switches > 0).any() else 0.0
    return float(max(1.5 * settled, 2 * stated) or abs(costs).mean() / (abs(gains).mean() or 1.0) or 1.0)


redirect(__name__)
