"""Sensitivity analysis: tornado diagrams, partial rank correlation coefficients (PRCC) and Sobol indices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from kermack.arrays import Floats
from kermack.display import Displayed
from kermack.errors import ComputationError, InputError, require, suggest, warn
from kermack.model import Model, require_model
from kermack.policy.assumptions import Assumption, Vary, assumptions, checked_size, generator, plain_parameters, sample
from kermack.policy.experiment import Experiment, set_up
from kermack.policy.scenarios import Scenario
from kermack.simulation.runner import Progress
from kermack.simulation.sweeps import Execution

if TYPE_CHECKING:
    import pandas as pd

Method = Literal["tornado", "prcc", "sobol"]
METHODS = get_args(Method)
_STEPS = 9  # across each range of a tornado, so that a turn inside it is seen
_DEFAULT_PRCC, _DEFAULT_SOBOL = 2_000, 4_096
_WELL_EXPLAINED = 0.7
_NOISE = 1e-6  # of an outcome's size: less than this may be the solver's error


@dataclass(frozen=True)
class Swing:
    """One bar of a tornado: the outcome at the two ends of a parameter's range, and its extremes anywhere on it."""

    name: str
    low: float
    high: float
    at_low: float
    at_high: float
    least: float
    most: float


@dataclass(frozen=True)
class Correlation:
    """A partial rank correlation coefficient, with its 95% confidence interval."""

    name: str
    value: float
    low: float
    high: float
    p_value: float


@dataclass(frozen=True)
class Share:
    """A parameter's first-order and total Sobol indices, each with the half-width of its 95% confidence interval."""

    name: str
    first: float
    first_margin: float
    total: float
    total_margin: float


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Displayed):
    """Parameters ranked by their effect on one outcome. `sensitivity` returns it.

    `result["beta"]` is one parameter's entry in `effects`.

    Attributes
    ----------
    outcome : str
        The outcome.
    method : {"tornado", "prcc", "sobol"}
        The method.
    effects : tuple
        An entry for each parameter, from the most influential down. Each has the parameter's `name`, and by method:

        - tornado: the range `low` to `high`, the outcome `at_low` and `at_high`, and its `least` and `most` between;
        - prcc: the coefficient `value`, its 95% interval `low` to `high`, and its `p_value`;
        - sobol: the indices `first` and `total`, with the 95% margins `first_margin` and `total_margin`.
    centre : float
        The outcome at the model's own values for a tornado, and otherwise its mean over the runs.
    base : str or None
        The name of the base, if there is one.
    assumptions : dict of str to str
        The range or distribution of each varied parameter, in words.
    runs : int
        The number of sets of values that were run.
    warnings : tuple of str
        Cautions about the result.
    """

    model: Model
    base: str | None
    outcome: str
    method: Method
    effects: tuple[Any, ...]  # of Swing, Correlation or Share, by method
    centre: float
    assumptions: dict[str, str]
    runs: int
    warnings: tuple[str, ...]

    def __getitem__(self, name: str) -> Any:
        named = {effect.name: effect for effect in self.effects}
        if name not in named:
            raise InputError(f"`{name}` was not varied", cure=suggest(str(name), named))
        return named[name]

    def to_pandas(self) -> "pd.DataFrame":
        """`effects` as a table, with a row for each parameter."""
        import pandas as pd

        return pd.DataFrame(map(vars, self.effects)).set_index("name")

    def __repr__(self) -> str:
        return f"<Sensitivity of {self.outcome} by {self.method}: {', '.join(e.name for e in self.effects[:8])}>"


def sensitivity(
    model: Model,
    outcome: str | None = None,
    vary: Vary = None,
    *,
    method: Method = "tornado",
    base: Scenario | None = None,
    draws: object = None,
    runs: int | None = None,
    seed: int = 0,
    until: float | None = None,
    worth: float = 0.0,
    threads: int | None = None,
    scheduler: object = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """Rank parameters by their effect on an outcome, by a tornado, partial rank correlations or Sobol indices.

    Parameters
    ----------
    model : Model
        The model.
    outcome : str, optional
        An expression of `peak(I)`, `peak_time(I)`, `final(R/N)`, `total(H)`, named flows, parameters, `R0`, and
        `infections`, `cases`, `deaths`, `peak`, `peak_time`, `cost`, `spending` or `qalys`. With a base it can also use
        `base(peak(I))` and any measure of a `Comparison`, such as `averted`. By default the net benefit if there are
        costs and a base, the cases averted if there is only a base, and otherwise the cases.
    vary : mapping, sequence of str or str, optional
        The parameters to vary. Each maps to a range `(low, high)`, a share of its value such as `"20%"`, or a
        distribution, such as `"normal(0.3, 0.05)"` or one of SciPy's. A bare name moves by 10% either way, and by
        default so does every parameter that is given as a number other than 0.
    method : {"tornado", "prcc", "sobol"}, default "tornado"
        `tornado` moves one parameter at a time, and misses interactions. `prcc` needs an outcome that is monotone in
        each parameter. `sobol` needs independent parameters, and the package SALib.
    base : str, mapping or Model, optional
        The scenario that measures such as `averted` are taken against, as for `compare`.
    draws : Fit, path, DataFrame or mapping, optional
        Sets of values drawn elsewhere, with a column for each parameter. For `prcc` only.
    runs : int, optional
        The size of the sample. By default 2,000 for `prcc`, or one for each row of a table of `draws`; and
        4,096 (k + 2) for `sobol` with k parameters, which rounds it up to fit its design. A tornado takes 9 for each
        parameter.
    seed : int, default 0
        The seed of the sample.
    until : float, optional
        The time horizon. By default the model's own.
    worth : float, default 0
        The willingness to pay for a QALY, or for a case averted if the model counts no QALYs.
    threads : int, optional
        The number of threads; all cores by default. The result does not depend on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on.
    progress : callable, optional
        Called with the number of runs done and the number in all.

    Returns
    -------
    Sensitivity
        The effect of each parameter, from the most influential down.

    Raises
    ------
    ComputationError
        If the outcome has no value in any run; if it is constant, for `prcc` and `sobol`; or if a run fails, for
        `sobol`.

    Examples
    --------
    >>> import kermack as km
    >>> model = km.load("sir").set(beta=0.5, gamma=0.25)
    >>> ranking = km.sensitivity(model, "R0", {"beta": (0.25, 1.0), "gamma": "10%"})
    >>> [(one.name, round(one.at_low, 2), round(one.at_high, 2)) for one in ranking.effects]
    [('beta', 1.0, 4.0), ('gamma', 2.22, 1.82)]
    """
    if method not in METHODS:
        raise InputError(f"there is no method `{method}`", cure=suggest(str(method), METHODS))
    if draws is not None and method != "prcc":
        cure = "Use the method `prcc`, or give each parameter a distribution."
        raise InputError(f"`{method}` moves parameters independently, which draws do not allow", cure=cure)
    setup = set_up(require_model(model, "sensitivity"), base, None, until, worth)
    asked = setup.usual_outcome() if outcome is None else setup.outcome(outcome)
    varied = assumptions(model, vary or (plain_parameters(model) if draws is None else None))
    if not varied and draws is None:
        raise InputError(f"{model.name} has no parameters to vary", cure="Name a starting value, such as `I(0)`.")
    if method == "prcc":
        columns = sample(model, varied, draws, runs, _DEFAULT_PRCC, seed)
    else:
        columns = _one_at_a_time(model, varied) if method == "tornado" else _saltelli(varied, runs, seed)

    experiment = Experiment(setup, [asked], list(columns))
    results = experiment.run(columns, Execution(threads, scheduler, progress))
    warnings, values = experiment.warnings(results, varied), results.values[0, 0]
    if np.isnan(values).all():
        cure = "Look for a division by zero. Where R0 does not exist, `analyse` says why."
        raise ComputationError(f"`{asked.text}` has no value in any run", cure=cure)
    effects: Sequence[Any]
    if method == "tornado":
        effects = _swings(varied, values, warnings)
    elif np.nanmax(values) - np.nanmin(values) <= _NOISE * np.nanmax(abs(values)):
        raise ComputationError(f"`{asked.text}` is {np.nanmean(values):.6g} in every run, so there is nothing to rank")
    elif method == "prcc":
        effects = partial_rank_correlations(dict(columns), values, warnings)
    else:
        effects = _sobol_indices(varied, values, seed, warnings)
    warn(warnings)
    return Sensitivity(
        model=model,
        base=setup.base.name if setup.base else None,
        outcome=asked.text,
        method=method,
        effects=tuple(effects),
        centre=float(values[0] if method == "tornado" else np.nanmean(values)),
        assumptions=dict.fromkeys(columns, "drawn") | {one.name: one.words for one in varied},
        runs=len(values),
        warnings=tuple(warnings),
    )


def _one_at_a_time(model: Model, varied: Sequence[Assumption]) -> dict[str, Floats]:
    """The one-at-a-time design: the model's own values, and then each range in turn.

    A parameter that depends on the one moved follows it.
    """
    columns = {one.name: np.full(1 + _STEPS * len(varied), model.values[one.name]) for one in varied}
    for i, one in enumerate(varied):
        steps = np.linspace(one.low, one.high, _STEPS)
        values = model.values_with({one.name: np.round(steps) if one.is_whole else steps})
        for name, column in columns.items():
            column[1 + i * _STEPS : 1 + (i + 1) * _STEPS] = values[name]
    return columns


def _swings(varied: Sequence[Assumption], outcome: Floats, warnings: list[str]) -> list[Swing]:
    """The bars of a tornado from the widest down, given the `outcome` in each run of the one-at-a-time design."""
    centre, swings, non_monotone = outcome[0], [], []
    for one, values in zip(varied, outcome[1:].reshape(-1, _STEPS), strict=True):
        known, ends = values[np.isfinite(values)], values[[0, -1]].tolist()
        least, most = (float(known.min()), float(known.max())) if known.size else (math.nan, math.nan)
        if most - least <= _NOISE * abs(centre) and known.size == _STEPS:
            ends, least, most = [float(centre)] * 2, float(centre), float(centre)
        elif known.size < _STEPS:
            warnings.append(f"The outcome has no value on part of the range of `{one.name}`.")
        elif most - least > 1.02 * abs(ends[1] - ends[0]):
            non_monotone.append(f"`{one.name}`")
        swings.append(Swing(one.name, one.low, one.high, at_low=ends[0], at_high=ends[1], least=least, most=most))
    if non_monotone:
        warnings.append(
            f"The outcome turns within the range of {', '.join(non_monotone)}, so the ends understate the swing."
        )
    return sorted(swings, key=lambda swing: np.nan_to_num(swing.least - swing.most))


def partial_rank_correlations(columns: dict[str, Floats], values: Floats, warnings: list[str]) -> list[Correlation]:
    """The PRCC of each column with `values`, from the strongest down (Marino and others 2008).

    They are read from the inverse of the ranks' correlation matrix. Intervals are by Fisher's z-transform.
    """
    from scipy import stats

    known = np.isfinite(values)
    degrees = int(known.sum()) - len(columns) - 1
    if degrees < 5:
        raise InputError(f"{known.sum():,} runs with a value are too few to rank {len(columns)} parameters")
    if not known.all():
        warnings.append(f"The outcome has no value in {(~known).sum():,} runs. The ranking holds only for the rest.")
    if fixed := [name for name, column in columns.items() if not np.ptp(column[known])]:
        raise InputError(f"`{fixed[0]}` has the same value in every run", cure="Leave it out.")
    correlations = np.corrcoef([stats.rankdata(x[known]) for x in (*columns.values(), values)])
    if np.linalg.eigvalsh(correlations[:-1, :-1])[0] < 1e-9:
        raise InputError("some of the parameters rise and fall in step, so their effects cannot be told apart")
    # An outcome that follows one parameter exactly would leave the matrix singular.
    inverse = np.linalg.inv(correlations + np.diag([0.0] * len(columns) + [1e-12]))
    if (explained := 1 - 1 / inverse[-1, -1]) < _WELL_EXPLAINED:
        warnings.append(
            f"Steady rises and falls explain only {explained:.0%} of the outcome's ranks, so a parameter that matters "
            "may show no correlation. Sobol indices do not need them."
        )
    found = []
    for i, name in enumerate(columns):
        r = float(np.clip(-inverse[i, -1] / math.sqrt(inverse[i, i] * inverse[-1, -1]), -1 + 1e-15, 1 - 1e-15))
        low, high = (math.tanh(math.atanh(r) + z / math.sqrt(degrees - 1)) for z in (-1.959964, 1.959964))
        p_value = 2 * stats.t.sf(abs(r) * math.sqrt(degrees / (1 - r * r)), degrees)
        found.append(Correlation(name=name, value=r, low=low, high=high, p_value=float(p_value)))
    return sorted(found, key=lambda one: -abs(one.value))


def _salib_problem(varied: Sequence[Assumption]) -> dict[str, Any]:
    return {"num_vars": len(varied), "names": [one.name for one in varied], "bounds": [[0, 1]] * len(varied)}


def _salib_seed(seed: int) -> int:
    return int(generator(seed).integers(1, 2**31))  # it takes 0 for no seed


def _saltelli(varied: Sequence[Assumption], runs: int | None, seed: int) -> dict[str, Floats]:
    """Saltelli's design for k parameters: n (k + 2) sets, where n is a power of two that gives at least `runs`."""
    sobol, each = require("SALib.sample.sobol", "SALib", "computing Sobol indices"), len(varied) + 2
    size = _DEFAULT_SOBOL if runs is None else 2 ** math.ceil(math.log2(checked_size(runs, 4 * each, 16 * each) / each))
    shares = sobol.sample(_salib_problem(varied), size, calc_second_order=False, seed=_salib_seed(seed))
    return {one.name: one.quantile(column) for one, column in zip(varied, shares.T, strict=True)}


def _sobol_indices(varied: Sequence[Assumption], values: Floats, seed: int, warnings: list[str]) -> list[Share]:
    """The Sobol indices by total index, from the outcome's `values` over Saltelli's design, with bootstrap margins."""
    if missing := np.count_nonzero(np.isnan(values)):
        cause = f"Sobol indices need every run, and {missing:,} of {len(values):,} have no value"
        raise ComputationError(cause, cure=" ".join([*warnings[:1], "Narrow the ranges, or use the method `prcc`."]))
    sobol = require("SALib.analyze.sobol", "SALib", "computing Sobol indices")
    resamples = int(np.clip(2**22 * (len(varied) + 2) // len(values), 20, 100))  # each holds a copy of the sample
    found = sobol.analyze(
        _salib_problem(varied),
        np.array(values),
        calc_second_order=False,
        num_resamples=resamples,
        seed=_salib_seed(seed),
    )
    keys = {"first": "S1", "first_margin": "S1_conf", "total": "ST", "total_margin": "ST_conf"}
    shares = [Share(one.name, **{k: float(found[key][i]) for k, key in keys.items()}) for i, one in enumerate(varied)]
    if (widest := max(max(one.first_margin, one.total_margin) for one in shares)) > 0.1:
        warnings.append(f"An index is known only to within {widest:.2f}. Take more `runs`.")
    return sorted(shares, key=lambda one: -one.total)
