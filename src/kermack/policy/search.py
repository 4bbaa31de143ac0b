"""Random search of parameter space for the sets of values that meet a condition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kermack.arrays import Floats, Mask
from kermack.display import Displayed
from kermack.errors import InputError, suggest, warn
from kermack.model import Model, require_model
from kermack.policy.assumptions import Vary, assumptions, sample
from kermack.policy.experiment import Columns, Experiment, set_up
from kermack.policy.scenarios import Scenario
from kermack.simulation.runner import Progress
from kermack.simulation.sweeps import Execution

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_RUNS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Search(Displayed):
    """The sets of parameter values that were tried, and which of them meet a condition. `search` returns it.

    `found["beta"]` is a parameter or an outcome in the sets that meet the condition, and `len(found)` counts those.

    Attributes
    ----------
    condition : str
        The condition.
    tried : int
        The number of sets tried.
    share : float
        The share of them that meet the condition.
    varied, outcomes : mapping of str to ndarray
        Each varied parameter, and each outcome, in every set tried.
    meets : ndarray of bool
        Whether each set tried meets the condition.
    undetermined : int
        The number of sets whose run failed, or in which something in the condition has no value.
    assumptions : dict of str to str
        The range or distribution of each varied parameter, in words.
    warnings : tuple of str
        Cautions about the result.
    """

    model: Model
    condition: str
    assumptions: dict[str, str]
    varied: Columns
    outcomes: Mapping[str, Floats]
    meets: Mask
    undetermined: int
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return int(np.count_nonzero(self.meets))

    def __getitem__(self, name: str) -> Floats:
        columns = {**self.varied, **self.outcomes}
        if name not in columns:
            raise InputError(f"the search has no `{name}`", cure=suggest(str(name), columns))
        return columns[name][self.meets]

    @property
    def tried(self) -> int:
        return len(self.meets)

    @property
    def share(self) -> float:
        return len(self) / self.tried

    def extents(self, among_all: bool = False) -> dict[str, tuple[float, float, float]]:
        """The minimum, median and maximum of each parameter and outcome.

        Parameters
        ----------
        among_all : bool, default False
            Take all the sets that were tried, and not only those found.
        """
        columns = {name: x if among_all else x[self.meets] for name, x in {**self.varied, **self.outcomes}.items()}
        known = {name: x[np.isfinite(x)] for name, x in columns.items()}
        return {name: (float(x.min()), float(np.median(x)), float(x.max())) for name, x in known.items() if x.size}

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each set that meets the condition."""
        import pandas as pd

        return pd.DataFrame({name: self[name] for name in {**self.varied, **self.outcomes}}, copy=False)

    def __repr__(self) -> str:
        return f"<Search of {self.model.name}: {len(self):,} of {self.tried:,} sets meet {self.condition}>"


def search(
    model: Model,
    where: str | Sequence[str],
    vary: Vary = None,
    outcomes: str | Sequence[str] | None = None,
    *,
    draws: object = None,
    base: Scenario | None = None,
    runs: int | None = None,
    seed: int = 0,
    until: float | None = None,
    worth: float = 0.0,
    threads: int | None = None,
    scheduler: object = None,
    progress: Progress | None = None,
) -> Search:
    """Sample sets of parameter values by Latin hypercube, and find those that meet a condition.

    Parameters
    ----------
    model : Model
        The model.
    where : str or sequence of str
        A condition on outcomes, such as `"R0 > 1 and peak(I) < 500"`; or several, which must all hold. Outcomes are
        written as for `sensitivity`.
    vary : mapping, sequence of str or str, optional
        The parameters to vary, with their ranges or distributions, as for `sensitivity`. Needed without `draws`.
    outcomes : str or sequence of str, optional
        Outcomes to keep for each set, beside those that the condition reads.
    draws : Fit, path, DataFrame or mapping, optional
        Sets of values drawn elsewhere, with a column for each parameter. Each row stays together.
    base : str, mapping or Model, optional
        The scenario that measures such as `averted` are taken against, as for `compare`.
    runs : int, optional
        The number of sets to try. By default 10,000, or one for each row of a table of `draws`.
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
    Search
        The sets tried, and those that meet the condition.

    Examples
    --------
    >>> import kermack as km
    >>> model = km.load("sir").set(gamma=0.25)
    >>> found = km.search(model, "R0 > 2", {"beta": (0.25, 1.25)}, runs=200)
    >>> len(found), round(float(found["beta"].min()), 1)
    (150, 0.5)
    """
    setup, varied = set_up(require_model(model, "search"), base, None, until, worth), assumptions(model, vary)
    condition = setup.condition(where)
    further = map(setup.outcome, [outcomes] if isinstance(outcomes, str) else outcomes or ())
    kept = list({outcome.text: outcome for outcome in (*condition.parts(), *further)}.values())
    columns = sample(model, varied, draws, runs, _DEFAULT_RUNS, seed)
    experiment = Experiment(setup, [condition, *kept], list(columns))
    results = experiment.run(columns, Execution(threads, scheduler, progress))
    verdicts, *values = results.values[0]
    warnings = experiment.warnings(results, varied)
    warn(warnings)
    return Search(
        model=model,
        condition=condition.text,
        assumptions=dict.fromkeys(columns, "drawn") | {one.name: one.words for one in varied},
        varied=columns,
        outcomes={outcome.text: column for outcome, column in zip(kept, values, strict=True)},
        meets=verdicts > 0,
        undetermined=int(np.isnan(verdicts).sum()),
        warnings=tuple(warnings),
    )
