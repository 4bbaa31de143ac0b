"""The probability of a major outbreak, from an ensemble and from the branching-process approximation."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kermack.analysis.results.noted import NotedResult
from kermack.arrays import Mask
from kermack.errors import InputError
from kermack.model import Model, roles
from kermack.simulation.settings import positive
from kermack.simulation.stochastic.ensembles import Ensemble

if TYPE_CHECKING:
    import pandas as pd

_Z = 1.959963984540054
_IN_THE_GAP = 0.05  # more runs than this near the threshold, and there are no two kinds of outbreak to tell apart


@dataclass(frozen=True, eq=False, repr=False)
class Outbreak(NotedResult):
    """The probability of a major outbreak. `outbreak` returns it.

    Attributes
    ----------
    chance : float
        The share of the runs that were major outbreaks.
    low, high : float
        Wilson's 95% interval for `chance`.
    threshold : int
        The number of new infections from which an outbreak is major.
    is_major : ndarray of bool
        One entry for each run.
    undecided : int
        The runs that ended short of the threshold with some still infected. `high` counts them, and `chance` does not.
    branching : float or None
        The probability by the branching-process approximation (Whittle 1955).
    by_compartment : dict of str to float
        The same, from a single case in each infected compartment.
    reason : str or None
        Why `branching` is None.
    warnings : tuple of str
        Why the two probabilities may mislead or disagree. `notes` is the same.
    """

    chance: float
    low: float
    high: float
    threshold: int
    is_major: Mask
    undecided: int
    branching: float | None
    by_compartment: dict[str, float]
    reason: str | None
    notes: tuple[str, ...]

    def to_pandas(self) -> "pd.DataFrame":
        """One row: `chance`, `low`, `high`, `branching`, `threshold`, and the numbers of `runs` and `undecided`."""
        import pandas as pd

        row = {"chance": self.chance, "low": self.low, "high": self.high, "branching": self.branching}
        row |= {"threshold": self.threshold, "runs": len(self.is_major), "undecided": self.undecided}
        return pd.DataFrame([row]).astype({"branching": float})

    def __repr__(self) -> str:
        return f"<Outbreak: major with probability {self.chance:.3g} ({self.low:.3g} to {self.high:.3g})>"


def outbreak(many: Ensemble, threshold: float | None = None) -> Outbreak:
    """Estimate the probability of a major outbreak from stochastic runs, beside that of a branching process.

    Parameters
    ----------
    many : Ensemble
        The runs, from `ensemble`.
    threshold : float, optional
        The first host's new infections from which an outbreak is major. By default N^(2/3), where it numbers N.

    Returns
    -------
    Outbreak

    Examples
    --------
    With R0 = 2, one case starts a major outbreak with probability 1 - 1/R0.

    >>> import kermack as km
    >>> model = km.parse("S -> I : 2*S*I/1000\\nI -> R : I\\nS(0) = 999\\nI(0) = 1")
    >>> found = km.outbreak(km.ensemble(model, runs=1000, seed=1))
    >>> round(found.chance, 1), round(found.branching, 3)
    (0.5, 0.5)
    """
    from kermack.analysis.epidemic.branching_process import Branching, branching

    if not isinstance(many, Ensemble):
        raise InputError(f"an ensemble is needed, not {many!r:.40}", cure="Make one with `kermack.ensemble`.")
    model, sizes = many.model, many.infections
    if not model.new_infections:
        raise InputError(f"{model.name} has no new infections", cure="Name their flow in a line `new: ...`.")
    least = usual_threshold(model) if threshold is None else math.ceil(positive("threshold", threshold))
    is_major = sizes >= least
    major, undecided = int(is_major.sum()), int((~is_major & np.isnan(many.extinction)).sum())
    on_network = Branching(None, {}, "it is worked out only for a well-mixed population")
    theory = on_network if many.network else branching(model)

    notes = [theory.note] if theory.note else []
    if np.mean((sizes >= least / 1.5) & (sizes <= least * 1.5) & ~np.isnan(many.extinction)) > _IN_THE_GAP:
        notes.append("Many outbreaks end near the threshold, so minor and major ones are not distinct here.")
    elif theory.chance == 0 and major:
        notes.append(
            "Each case causes less than one more, so these outbreaks are large only by their many first cases."
        )
    return Outbreak(
        chance=major / len(many),
        low=wilson(major, len(many))[0],
        high=wilson(major + undecided, len(many))[1],
        threshold=least,
        is_major=is_major,
        undecided=undecided,
        branching=theory.chance,
        by_compartment=theory.by_compartment,
        reason=theory.reason,
        notes=tuple(notes),
    )


def usual_threshold(model: Model) -> int:
    """The default threshold, N^(2/3) among N people: the scale of a critical epidemic (Martin-Löf 1998)."""
    return max(1, round(roles.population(model) ** (2 / 3)))


def wilson(hits: int, tries: int) -> tuple[float, float]:
    """Wilson's (1927) 95% score interval for a proportion, which also holds near 0 and 1."""
    middle, reach = hits + _Z**2 / 2, _Z * math.sqrt(hits * (tries - hits) / tries + _Z**2 / 4)
    low, high = ((middle + sign * reach) / (tries + _Z**2) for sign in (-1, 1))
    return low if hits else 0.0, high if hits < tries else 1.0
