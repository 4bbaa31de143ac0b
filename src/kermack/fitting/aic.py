"""Model comparison by Akaike's information criterion (AIC)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.display import Displayed
from kermack.errors import InputError
from kermack.fitting.noise import NOISES
from kermack.fitting.result import Fit

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Rank:
    """One row of a `Ranking`. `behind` is the fit's AIC less the best one, and `weight` is its Akaike weight."""

    label: str
    fit: Fit
    behind: float
    weight: float


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Displayed, Sequence[Rank]):
    """Fits to the same data in order of AIC, the best first. Iterating or indexing gives its rows.

    Attributes
    ----------
    rows : tuple
        Each has a `label`, the `fit`, how far its AIC is `behind` the best, and its Akaike `weight`. The weights add
        up to 1.
    warnings : tuple of str
        Those of the fits, each after its label.
    """

    rows: tuple[Rank, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"{row.label}: {warning}" for row in self.rows for warning in row.fit.warnings)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, position: int | slice) -> Any:
        return self.rows[position]

    def to_pandas(self) -> "pd.DataFrame":
        """A table with a row for each fit: `parameters`, `log_likelihood`, `aic`, `behind` and `weight`."""
        import pandas as pd

        rows = [(row.fit.parameters, row.fit.log_likelihood, row.fit.aic, row.behind, row.weight) for row in self]
        labels = pd.Index([row.label for row in self], name="model")
        return pd.DataFrame(rows, labels, ["parameters", "log_likelihood", "aic", "behind", "weight"])

    def __repr__(self) -> str:
        return f"<Ranking by AIC: {', '.join(f'{row.label} (+{row.behind:.2f})' for row in self)}>"


def rank(fits: Mapping[str, Fit] | Sequence[Fit]) -> Ranking:
    """Compare models that were fitted to the same data, by Akaike's information criterion.

    Parameters
    ----------
    fits : mapping of str to Fit, or sequence of Fit
        The results of `fit`, by label. In a sequence, each is labelled with its model's name.

    Returns
    -------
    Ranking
        The fits in order of AIC, the best first, with their Akaike weights.

    Raises
    ------
    InputError
        If the likelihoods do not compare: the observations differ, a series is taken as counts (Poisson or negative
        binomial noise) in one fit and as measurements (normal or log-normal) in another, or a fit is stochastic.

    Examples
    --------
    >>> import kermack as km
    >>> data = {"day": [1, 2, 3, 4, 5, 6], "cases": [21, 27, 25, 36, 34, 43]}
    >>> model = km.parse("-> X : a*exp(b*t) as cases\\na = 1\\nb = 0")
    >>> steady = km.fit(model, data, observe="cases", estimate="a", noise="poisson")
    >>> rising = km.fit(model, data, observe="cases", estimate="a,b", noise="poisson")
    >>> [(row.label, round(row.weight, 2)) for row in km.rank({"steady": steady, "rising": rising})]
    [('rising', 0.98), ('steady', 0.02)]
    """
    given = list(fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, Iterable) else ())
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise InputError(f"`rank` takes a list or a mapping of Fits, not {fits!r:.60}", cure="Make each with `fit`.")
    labels = list(map(str, fits)) if isinstance(fits, Mapping) else [fit.model.name for fit in given]
    aic = np.array([fit.aic for fit in given])
    if np.isnan(aic).any():
        raise InputError("a stochastic fit has no likelihood, and so no AIC")
    for label, fit in zip(labels, given, strict=True):
        if difference := _difference(given[0], fit):
            cure = "Fit each to the same rows, and do not set Poisson or negative binomial noise against the other two."
            cause = f"these fits cannot be compared by AIC: `{labels[0]}` and `{label}` {difference}"
            raise InputError(cause, cure=cure)
    behind = aic - aic.min()
    weights = np.exp(-behind / 2) / np.exp(-behind / 2).sum()
    return Ranking(tuple(sorted(map(Rank, labels, given, behind.tolist(), weights.tolist()), key=lambda r: r.behind)))


def _difference(one: Fit, other: Fit) -> str:
    """Why the likelihoods of two fits do not compare, or an empty string. A probability is no density."""
    discrete = {noise.words for noise in NOISES.values() if noise.discrete}

    def observations(fit: Fit) -> list[tuple[list[float], bool]]:
        counts = {column for noise in fit.noises if noise.noise in discrete for column in noise.columns}
        return sorted((series.values.tolist(), series.name in counts) for series in fit.data.series)

    ours, theirs = observations(one), observations(other)
    if [values for values, _ in ours] != [values for values, _ in theirs]:
        return "were fitted to different data"
    return "" if ours == theirs else "disagree on whether the data are counts or measurements"
