"""Which assumptions decide an outcome."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.arrays import Floats
from kermack.display import Displayed
from kermack.errors import ComputationError, InputError, require, suggest, warn
from kermack.model import Model
from kermack.policy.assumptions import (
    Assumption,
    Vary,
    assumptions,
    checked_runs,
    generator,
    plain_parameters,
    sample,
    sign_cautions,
)
from kermack.policy.experiment import Execution, Experiment, Results, set_up
from kermack.policy.scenarios import Scenario
from kermack.simulation.runner import Progress

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("tornado", "prcc", "sobol")
_STEPS = 9  # across each range of a tornado, so that a turn inside it is seen
_USUAL_PRCC, _USUAL_SOBOL = 2_000, 4_096
_WELL_EXPLAINED = 0.7
_NOISE = 1e-6  # of an outcome's size: less than this may be the solver's error


@dataclass(frozen=True)
class Swing:
    """The outcome at the two ends of one parameter's range, and its least and most anywhere on it."""

    name: str
    low: float
    high: float
    at_low: float
    at_high: float
    least: float
    most: float


@dataclass(frozen=True)
class Correlation:
    """A partial rank correlation, with its 95% interval."""

    name: str
    value: float
    low: float
    high: float
    p_value: float


@dataclass(frozen=True)
class Share:
    """Sobol indices: the share of the variance due to a parameter alone, and with its interactions; 95% margins."""

    name: str
    first: float
    first_margin: float
    total: float
    total_margin: float


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Displayed):
    """`effects` run from the most influential down, and `result["beta"]` is one of them."""

    model: Model
    base: str | None
    outcome: str
    method: str
    effects: tuple[Any, ...]  # of Swing, Correlation or Share, by method
    centre: float  # the outcome at the model's own values for a tornado; otherwise its mean
    assumptions: dict[str, str]
    runs: int
    warnings: tuple[str, ...]

    def __getitem__(self, name: str) -> Any:
        named = {effect.name: effect for effect in self.effects}
        if name not in named:
            raise InputError(f"`{name}` was not varied", cure=suggest(str(name), named))
        return named[name]

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(map(vars, self.effects)).set_index("name")

    def __repr__(self) -> str:
        return f"<Sensitivity of {self.outcome} by {self.method}: {', '.join(e.name for e in self.effects[:8])}>"


def sensitivity(
    model: Model,
    outcome: str | None = None,
    vary: Vary = None,
    *,
    method: str = "tornado",
    base: Scenario | None = None,
    draws: Any = None,
    runs: int | None = None,
    seed: int = 0,
    until: float | None = None,
    worth: float = 0.0,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """Rank parameters by their effect on `outcome`, by the method `tornado`, `prcc` or `sobol`.

    Without `vary`, every parameter that is given as a number moves by 10% either way. `draws`, from a fit or a
    table, serve `prcc` only.
    """
    if method not in METHODS:
        raise InputError(f"there is no method `{method}`", cure=suggest(str(method), METHODS))
    if draws is not None and method != "prcc":
        cure = "Use the method `prcc`, or give each parameter a distribution."
        raise InputError(f"`{method}` moves parameters independently, which draws do not allow", cure=cure)
    setup, means = set_up(model, base, None, until, worth), Execution(threads, scheduler, progress)
    asked = setup.usual_outcome() if outcome is None else setup.outcome(outcome)
    varied = assumptions(model, vary or (plain_parameters(model) if draws is None else None))
    if not varied and draws is None:
        raise InputError(f"{model.name} has no parameters to vary", cure="Name a starting value, such as `I(0)`.")
    if method == "prcc":
        columns = sample(model, varied, draws, runs, _USUAL_PRCC, seed)
    else:
        columns = _one_at_a_time(model, varied) if method == "tornado" else _saltelli(varied, runs, seed)

    study = Experiment(setup, [asked], list(columns))
    results = study.run(columns, means)
    told, values = study.cautions(results) + sign_cautions(model, varied, columns), results.values[0, 0]
    if np.isnan(values).all():
        cure = "Look for a division by zero. Where R0 does not exist, `analyse` says why."
        raise ComputationError(f"`{asked.text}` has no value in any run", cure=cure)
    effects: Sequence[Any]
    if method == "tornado":
        effects = _swings(varied, results, told)
    elif np.nanmax(values) - np.nanmin(values) <= _NOISE * np.nanmax(abs(values)):
        raise ComputationError(f"`{asked.text}` is {np.nanmean(values):.6g} in every run, so there is nothing to rank")
    elif method == "prcc":
        effects = partial_rank_correlations(dict(columns), values, told)
    else:
        effects = _shares(varied, values, seed, told)
    warn(told)
    words = dict.fromkeys(columns, "drawn") | {one.name: one.words for one in varied}
    centre = float(values[0] if method == "tornado" else np.nanmean(values))
    named = setup.base.name if setup.base else None
    return Sensitivity(model, named, asked.text, method, tuple(effects), centre, words, len(values), tuple(told))


def _one_at_a_time(model: Model, varied: Sequence[Assumption]) -> dict[str, Floats]:
    """The model's own values, and then each range in turn. A parameter that depends on the one moved follows it."""
    columns = {one.name: np.full(1 + _STEPS * len(varied), model.values[one.name]) for one in varied}
    for i, one in enumerate(varied):
        steps = np.linspace(one.low, one.high, _STEPS)
        values = model.values_with({one.name: np.round(steps) if one.is_whole else steps})
        for name, column in columns.items():
            column[1 + i * _STEPS : 1 + (i + 1) * _STEPS] = values[name]
    return columns


def _swings(varied: Sequence[Assumption], results: Results, told: list[str]) -> list[Swing]:
    centre, swings, turning = results.values[0, 0, 0], [], []
    for one, values in zip(varied, results.values[0, 0, 1:].reshape(-1, _STEPS), strict=True):
        known, ends = values[np.isfinite(values)], values[[0, -1]].tolist()
        least, most = (float(known.min()), float(known.max())) if known.size else (math.nan, math.nan)
        if most - least <= _NOISE * abs(centre) and known.size == _STEPS:
            ends, least, most = [float(centre)] * 2, float(centre), float(centre)
        elif known.size < _STEPS:
            told.append(f"The outcome has no value on part of the range of `{one.name}`.")
        elif most - least > 1.02 * abs(ends[1] - ends[0]):
            turning.append(f"`{one.name}`")
        swings.append(Swing(one.name, one.low, one.high, ends[0], ends[1], least, most))
    if turning:
        told.append(f"The outcome turns within the range of {', '.join(turning)}, so the ends understate the swing.")
    return sorted(swings, key=lambda swing: np.nan_to_num(swing.least - swing.most))


def partial_rank_correlations(columns: dict[str, Floats], values: Floats, told: list[str]) -> list[Correlation]:
    """From the inverse of the ranks' correlation matrix (Marino and others 2008), with Fisher's interval."""
    from scipy import stats

    known = np.isfinite(values)
    freedom = int(known.sum()) - len(columns) - 1
    if freedom < 5:
        raise InputError(f"{known.sum():,} runs with a value are too few to rank {len(columns)} parameters")
    if not known.all():
        told.append(f"The outcome has no value in {(~known).sum():,} runs. The ranking holds only for the rest.")
    if fixed := [name for name, column in columns.items() if not np.ptp(column[known])]:
        raise InputError(f"`{fixed[0]}` has the same value in every run", cure="Leave it out.")
    correlations = np.corrcoef([stats.rankdata(x[known]) for x in (*columns.values(), values)])
    if np.linalg.eigvalsh(correlations[:-1, :-1])[0] < 1e-9:
        raise InputError("some of the parameters rise and fall in step, so their effects cannot be told apart")
    # An outcome that follows one parameter exactly would leave the matrix singular.
    inverse = np.linalg.inv(correlations + np.diag([0.0] * len(columns) + [1e-12]))
    if (explained := 1 - 1 / inverse[-1, -1]) < _WELL_EXPLAINED:
        told.append(
            f"Steady rises and falls explain only {explained:.0%} of the outcome's ranks, so a parameter that matters "
            "may show no correlation. Sobol indices do not need them."
        )
    found = []
    for i, name in enumerate(columns):
        r = float(np.clip(-inverse[i, -1] / math.sqrt(inverse[i, i] * inverse[-1, -1]), -1 + 1e-15, 1 - 1e-15))
        low, high = (math.tanh(math.atanh(r) + z / math.sqrt(freedom - 1)) for z in (-1.959964, 1.959964))
        p_value = 2 * stats.t.sf(abs(r) * math.sqrt(freedom / (1 - r * r)), freedom)
        found.append(Correlation(name, r, low, high, float(p_value)))
    return sorted(found, key=lambda one: -abs(one.value))


def _problem(varied: Sequence[Assumption]) -> dict[str, Any]:
    return {"num_vars": len(varied), "names": [one.name for one in varied], "bounds": [[0, 1]] * len(varied)}


def _salib_seed(seed: int) -> int:
    return int(generator(seed).integers(1, 2**31))  # it takes 0 for no seed


def _saltelli(varied: Sequence[Assumption], runs: int | None, seed: int) -> dict[str, Floats]:
    sobol, each = require("SALib.sample.sobol", "SALib", "computing Sobol indices"), len(varied) + 2
    size = _USUAL_SOBOL if runs is None else 2 ** math.ceil(math.log2(checked_runs(runs, 4 * each, 16 * each) / each))
    shares = sobol.sample(_problem(varied), size, calc_second_order=False, seed=_salib_seed(seed))
    return {one.name: one.quantile(column) for one, column in zip(varied, shares.T, strict=True)}


def _shares(varied: Sequence[Assumption], values: Floats, seed: int, told: list[str]) -> list[Share]:
    if missing := np.count_nonzero(np.isnan(values)):
        cause = f"Sobol indices need every run, and {missing:,} of {len(values):,} have no value"
        raise ComputationError(cause, cure=" ".join([*told[:1], "Narrow the ranges, or use the method `prcc`."]))
    sobol = require("SALib.analyze.sobol", "SALib", "computing Sobol indices")
    resamples = int(np.clip(2**22 * (len(varied) + 2) // len(values), 20, 100))  # each holds a copy of the sample
    found = sobol.analyze(
        _problem(varied), np.array(values), calc_second_order=False, num_resamples=resamples, seed=_salib_seed(seed)
    )
    columns = (found[key].tolist() for key in ("S1", "S1_conf", "ST", "ST_conf"))
    shares = [Share(one.name, *row) for one, *row in zip(varied, *columns, strict=True)]
    if (widest := max(max(one.first_margin, one.total_margin) for one in shares)) > 0.1:
        told.append(f"An index is known only to within {widest:.2f}. Take more `runs`.")
    return sorted(shares, key=lambda one: -one.total)
